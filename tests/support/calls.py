"""A row of `cases.CASES`, ready to run with every destination, and what it leaves on disk."""

import json
import re

import numpy as np
import pytest
from osgeo import gdal

from . import headless
from .cases import CASES
from .files import read_features, read_raster


class Call:
    def __init__(self, name, inputs, folder, reports=False, prefix=""):
        from qgis.core import QgsApplication

        self.name, self.case, self.folder = name, CASES[name], folder / "输出 out"
        self.folder.mkdir(exist_ok=True)
        self.parameters, self.outputs, self.steps = self.case.parameters(inputs), {}, 0
        self.algorithm = QgsApplication.processingRegistry().algorithmById(f"altidem:{name}")
        for definition in self.algorithm.destinationParameterDefinitions():
            key = definition.name()
            usual = "" if definition.type() == "folderDestination" else f".{definition.defaultFileExtension()}"
            if reports or usual != ".html":
                extension = self.case.extensions.get(key, usual)
                self.outputs[key] = self.folder / f"{prefix}结果 {key}{extension}"

    def run(self, on_progress=None, **changes):
        """``on_progress(feedback)`` is called at every report of progress; ``steps`` counts them."""

        def count(feedback):
            self.steps += 1
            if on_progress:
                on_progress(feedback)

        return headless.run(self.name, _feedback(count), **{**self.parameters, **self.outputs, **changes})

    def prepared(self, on_progress):
        """Do what QGIS's dialog does on the main thread, and return the part that it runs on another."""
        from qgis.core import QgsProcessingContext

        algorithm, context, feedback = self.algorithm.create(), QgsProcessingContext(), _feedback(on_progress)
        parameters = {key: headless.plain(value) for key, value in {**self.parameters, **self.outputs}.items()}
        assert algorithm.checkParameterValues(parameters, context)[0]
        assert algorithm.prepare(parameters, context, feedback)
        return lambda: algorithm.runPrepared(parameters, context, feedback)

    def refusal(self, on_progress=None, **changes):
        """The message of a run that must fail, and leave the folder as it was."""
        from qgis.core import QgsProcessingException

        before = self.files()
        with pytest.raises(QgsProcessingException) as caught:
            self.run(on_progress, **changes)
        message = str(caught.value)
        assert not re.search(r"Traceback|\.altidem-", message), message
        assert self.files() == before
        return message

    def leave_earlier_outputs(self):
        for path in self.outputs.values():
            if path.suffix:
                path.write_bytes(b"an earlier output")

    def files(self, hidden=True):
        """Every entry under the folder, with its bytes."""
        paths = (path for path in self.folder.rglob("*") if hidden or ".altidem-" not in str(path))
        return {path: path.read_bytes() if path.is_file() else None for path in paths}

    def contents(self):
        """What the outputs hold, reports aside, by output and part."""
        return {
            (key, part): values
            for key, path in self.outputs.items()
            if path.exists() and path.suffix != ".html"
            for part, values in _content(path).items()
        }


def _feedback(on_progress):
    from qgis.core import QgsProcessingFeedback
    from qgis.PyQt.QtCore import Qt

    class Feedback(QgsProcessingFeedback):
        def setProgress(self, percent):
            on_progress(self)

    feedback = Feedback()
    # An algorithm calls the method above at every step; a model's progress comes only as this signal.
    feedback.progressChanged.connect(feedback.setProgress, Qt.ConnectionType.DirectConnection)
    return feedback


def _content(path):
    if path.is_dir():
        # The ids in an SVG file are random. The same figure is there as PNG.
        return {file.name: file.read_text("utf-8", "replace") for file in path.iterdir() if file.suffix != ".svg"}
    if path.suffix == ".tif":
        bands = range(1, gdal.Open(str(path)).RasterCount + 1)
        return {"grid": read_raster(path).transform, **{band: read_raster(path, band).values for band in bands}}
    if path.suffix == ".gpkg":
        table = read_features(path)
        return {**table, "geometry": [shape.GetEnvelope() for shape in table["geometry"] if shape]}
    if path.suffix == ".json":
        record = json.loads(path.read_text("utf-8"))
        if isinstance(record, list):  # a camera file
            return {name: shot["translation"] for name, shot in record[0]["shots"].items()}
        return record["figures"]
    if path.suffix == ".csv":
        return {"rows": np.loadtxt(path, delimiter=",", skiprows=1)}
    return {"bytes": np.frombuffer(path.read_bytes(), np.uint8)}


def assert_same(found, expected):
    """To a few steps of Float32 at mountain heights."""
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        if np.asarray(values).dtype.kind == "f":
            np.testing.assert_allclose(found[key], values, rtol=0, atol=2e-4, err_msg=str(key))
        else:
            np.testing.assert_array_equal(found[key], values, err_msg=str(key))
