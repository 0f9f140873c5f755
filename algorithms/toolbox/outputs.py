"""An algorithm's destinations. Files are written beside their targets and renamed together when the run succeeds."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingOutputLayerDefinition, QgsProcessingUtils

from ..core.errors import AltiDemError
from ..core.points import Points
from ..core.progress import Progress
from ..core.text import tr
from ..io.system.files import (
    Publication,
    check_writable,
    is_held_open,
    refuse_held_open,
    refuse_overwrite,
    refuse_repeat,
)
from ..io.vectors.shapes import Shapes
from . import compat
from .feature_table import FeatureTable, write_file
from .loaded_layers import released
from .styles import Style, style_on_load


class Outputs:
    """``written`` maps output ids to what Processing is told at the end."""

    def __init__(self, algorithm: Any, parameters: dict[str, Any], context: Any) -> None:
        self._algorithm = algorithm
        self._parameters = parameters
        self._context = context
        self._publication = Publication()
        self._inputs: list[str] = []
        self._targets: list[str] = []
        self._staged: dict[str, str] = {}
        self.written: dict[str, str] = {}

    @contextmanager
    def transaction(self, progress: Progress) -> Iterator[None]:
        loading = set(self._context.layersToLoadOnCompletion())
        for definition in self._algorithm.destinationParameterDefinitions():
            if self.wanted(definition.name()) and (path := self._path(definition.name())):
                self._check_target(path)
        try:
            with self._publication:
                yield
                progress.step(1)
                for name, path in self._staged.items():
                    if not os.path.exists(path):  # an optional output that the job had nothing for
                        self._unload({self.written.pop(name)})
                with released(self._targets, self._context) as shown:
                    self._publication.publish()
                self._unload(shown)
        except BaseException:
            self._unload(set(self._context.layersToLoadOnCompletion()) - loading)
            raise

    def _check_target(self, path: str) -> None:
        """Fail before the work rather than after it."""
        check_writable(path)
        if is_held_open(path):
            with released([path], self._context):
                refuse_held_open(path)

    def _unload(self, sources: set[str]) -> None:
        loading = self._context.layersToLoadOnCompletion()
        if sources & set(loading):
            self._context.setLayersToLoadOnCompletion({k: v for k, v in loading.items() if k not in sources})

    def protect(self, inputs: Iterable[str]) -> None:
        """Note input files, which no output may replace."""
        inputs = list(inputs)
        self._inputs += inputs
        for target in self._targets:
            refuse_overwrite(target, inputs)

    def wanted(self, name: str) -> bool:
        value = self._parameters.get(name)
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            return bool(value.sink.valueAsString(self._context.expressionContext())[0])
        return not compat.is_null(value) and value != ""

    def raster(self, name: str, style: Style | None = None) -> str:
        """The path to write a raster output to."""
        path = self.optional_raster(name, style)
        if path is None:
            raise AltiDemError(tr("Give a file name for the output {name}.", name=name))
        return path

    def optional_raster(self, name: str, style: Style | None = None) -> str | None:
        if not self.wanted(name):
            return None
        target = self._algorithm.parameterAsOutputLayer(self._parameters, name, self._context)
        if style and name != "OUTPUT" and self._is_raster("OUTPUT") and self.wanted("OUTPUT"):
            style = replace(style, hidden=True)  # it would cover the main result
        style_on_load(self._context, target, style)
        return self._stage(name, target)

    def main_raster(self) -> str:
        """Where the raster OUTPUT is while the run lasts; empty if there is none."""
        path = self._staged.get("OUTPUT", "") if self._is_raster("OUTPUT") else ""
        return path if os.path.isfile(path) else ""

    def _is_raster(self, name: str) -> bool:
        definition = self._algorithm.parameterDefinition(name)
        return definition is not None and definition.type() == "rasterDestination"

    def optional_file(self, name: str) -> str | None:
        if not self.wanted(name):
            return None
        return self._stage(name, self._algorithm.parameterAsFileOutput(self._parameters, name, self._context))

    def file_like(self, name: str, original: str) -> str:
        """The path to write a file output to. A temporary one has the extension of the ``original``."""
        if self.wanted(name) and self._path(name):
            return self._stage(name, self._algorithm.parameterAsFileOutput(self._parameters, name, self._context))
        return self._stage(name, QgsProcessingUtils.generateTempFilename(name + os.path.splitext(original)[1]))

    def folder(self, name: str) -> str:
        """The folder to write files to. Ask for it before other outputs, so that those may lie inside it."""
        if not self.wanted(name):
            raise AltiDemError(tr("Give a file name for the output {name}.", name=name))
        target = self._algorithm.parameterAsFileOutput(self._parameters, name, self._context)
        self._targets.append(target)
        self.written[name] = target
        return self._publication.folder(target, self._inputs)

    def _stage(self, name: str, target: str) -> str:
        refuse_overwrite(target, self._inputs)
        refuse_repeat(target, self._targets)
        self._targets.append(target)
        self.written[name] = target
        self._staged[name] = self._publication.file(target)
        return self._staged[name]

    def features(self, name: str, content: Points | Shapes, style: Style | None = None, kind: str = "") -> None:
        """Write points (as PointZ) or shapes to a feature output, if it is wanted.

        For shapes, ``kind`` is the geometry type: Point, LineString, Polygon, their Multi forms, or NoGeometry.
        """
        if not self.wanted(name):
            return
        target = self._file_target(name)
        if target:
            write_file(self._stage(name, target), content, self._context, kind)
            self._load_later(name, target)
        else:
            table = FeatureTable(content, kind)
            sink, target = self._algorithm.parameterAsSink(
                self._parameters, name, self._context, table.fields, table.geometry_type, table.crs
            )
            table.write_to(sink, target)
            self.written[name] = target
        style_on_load(self._context, target, style)

    def feature_file(self, name: str, extensions: tuple[str, ...], style: Style | None = None) -> str | None:
        """The path to write to, if a feature output names a file of a format that the caller writes by itself."""
        target = self._file_target(name) if self.wanted(name) else ""
        if not target.lower().endswith(extensions):
            return None
        self._load_later(name, target)
        style_on_load(self._context, target, style)
        return self._stage(name, target)

    def _file_target(self, name: str) -> str:
        """The file that a feature output names, with the default extension if it has none."""
        path = self._path(name)
        extension = self._algorithm.parameterDefinition(name).defaultFileExtension()
        return f"{path}.{extension}" if path and not os.path.splitext(path)[1] else path

    def _path(self, name: str) -> str:
        """Empty for temporary outputs, memory layers, databases and appending."""
        value = self._parameters[name]
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            if value.useRemapping():
                return ""
            value = value.sink
        if hasattr(value, "valueAsString"):
            value = value.valueAsString(self._context.expressionContext())[0]
        path = str(value)
        return "" if path == "TEMPORARY_OUTPUT" or "|" in path or path.find(":") > 1 else path

    def _load_later(self, name: str, target: str) -> None:
        value = self._parameters[name]
        if isinstance(value, QgsProcessingOutputLayerDefinition) and value.destinationProject:
            title = value.destinationName or self._algorithm.parameterDefinition(name).description()
            hint = QgsProcessingUtils.LayerHint.Vector
            details = QgsProcessingContext.LayerDetails(title, value.destinationProject, name, hint)
            self._context.addLayerToLoadOnCompletion(target, details)
