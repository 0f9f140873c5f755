"""QGIS's point-cloud layers, and the PDAL that it brings."""

from __future__ import annotations

import os
import shutil
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from qgis.core import QgsApplication, QgsPointCloudLayer, QgsProcessingParameterPointCloudLayer, QgsProcessingUtils
from qgis.PyQt.QtCore import QProcess

from ...core.errors import AltiDemError
from ...core.progress import checkpoint
from ...core.text import tr

if TYPE_CHECKING:
    from ...io.bareearth.laz import Converter
    from ...io.geodesy.units import UnitClaim
    from ..run import Run

# Milliseconds between two looks at Cancel while PDAL runs.
_POLL = 200


@dataclass(frozen=True)
class CloudLayer:
    """The file behind a layer, with the CRS and the height unit that the layer adds to it in QGIS."""

    path: str
    crs: str = ""
    unit: UnitClaim | None = None


def layer_parameter(name: str, label: str) -> Any:
    return QgsProcessingParameterPointCloudLayer(name, label, optional=True)


def is_path(value: object) -> bool:
    return isinstance(value, str) and os.path.isfile(value)


def read_layer(run: Run, name: str) -> CloudLayer:
    """A file that is not in the project is read as it is: QGIS would index it, and cannot open it without PDAL."""
    value = run.parameters[name]
    if is_path(value):
        layer = QgsProcessingUtils.mapLayerFromString(value, run.context, False)
    else:
        layer = run.algorithm.parameterAsPointCloudLayer(run.parameters, name, run.context)
        if layer is None:
            raise AltiDemError(tr("The layer in {name} cannot be opened. Check that the file is whole.", name=name))
    found = _describe(layer) if isinstance(layer, QgsPointCloudLayer) else CloudLayer(value)
    if not (os.path.isfile(found.path) and found.path.lower().endswith((".las", ".laz"))):
        raise AltiDemError(
            tr(
                "{path} is not a LAS, LAZ or COPC file on this computer. Export the layer, or the part that you need, "
                "as one LAZ file first.",
                path=found.path,
            )
        )
    run.outputs.protect([found.path])
    return found


def _describe(layer: Any) -> CloudLayer:
    from ..layer_heights import crs_text, elevation_scale, whole_crs

    if hasattr(layer, "subsetString") and layer.subsetString():  # from QGIS 3.26
        raise AltiDemError(
            tr(
                "The point cloud layer {name} has a filter, but its whole file would be classified. Clear the filter, "
                "or export the filtered points as a LAZ file first.",
                name=layer.name(),
            )
        )
    provider = layer.dataProvider()
    crs = whole_crs(crs_text(layer.crs()), layer)
    assigned = crs if provider is None or crs != crs_text(provider.crs()) else ""
    return CloudLayer(layer.source(), assigned, elevation_scale(layer))


def find_pdal() -> Converter | None:
    """PDAL's own program if QGIS can see it, else pdal_wrench, which QGIS has from version 3.32."""
    if program := shutil.which("pdal"):
        return partial(_translate_with_pdal, program)
    program = shutil.which("pdal_wrench", path=QgsApplication.libexecPath())
    return partial(_translate_with_wrench, program) if program else None


def _translate_with_pdal(program: str, source: str, target: str) -> None:
    # The plain reader keeps the order of a COPC file's points; the options keep every record and attribute.
    options = ["--reader=readers.las", "--writers.las.forward=all", "--writers.las.extra_dims=all"]
    _run(program, ["translate", f"--input={source}", f"--output={target}", *options], source)


def _translate_with_wrench(program: str, source: str, target: str) -> None:
    _run(program, ["translate", f"--input={source}", f"--output={target}"], source)


def _run(program: str, arguments: list[str], source: str) -> None:
    from ...io.bareearth.las import failure

    process = QProcess()
    process.start(program, arguments)
    if not process.waitForStarted():
        raise failure(os.path.basename(source), f"PDAL: {process.errorString()}")
    try:
        while process.state() != QProcess.ProcessState.NotRunning:
            checkpoint()
            process.waitForFinished(_POLL)
    finally:
        process.kill()
        process.waitForFinished()
    if process.exitCode() or process.exitStatus() != QProcess.ExitStatus.NormalExit:
        said = bytes(process.readAllStandardError()).decode(errors="replace")
        raise failure(os.path.basename(source), " ".join(said.split())[:300].rstrip(".") or "PDAL")
