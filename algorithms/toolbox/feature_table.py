"""Our columns of points and shapes, written as QGIS features."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Callable

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureSink,
    QgsFields,
    QgsGeometry,
    QgsPoint,
    QgsVectorFileWriter,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDateTime, Qt

from ..core.errors import AltiDemError
from ..core.points import Points, times_as_text
from ..core.progress import checkpoint
from ..core.text import tr
from ..io.files import check_room, write_failure
from ..io.gdal_errors import guarded, need
from ..io.geopackage import write_points
from ..io.shapes import Shapes
from . import compat

_BATCH = 20_000
_SPREADSHEETS = (".csv", ".tsv")
_TEXT_FORMATS = (*_SPREADSHEETS, ".geojson")
# These undo or abandon a write that fails, so the disk has room again afterwards.
_CHECKED_DRIVERS = ("GPKG", "SQLite", "FlatGeobuf", "ESRI Shapefile")


class FeatureTable:
    """Points or shapes, ready to be written as features."""

    def __init__(self, content: Points | Shapes, kind: str = "") -> None:
        self.content, self.kind = content, kind
        self.geometry_type = getattr(QgsWkbTypes.Type, "PointZ" if isinstance(content, Points) else kind)
        self.crs = QgsCoordinateReferenceSystem(content.crs)
        # A GeoPackage takes a field called fid for its key, which copied values need not suit.
        self.columns = {name: values for name, values in content.fields.items() if name.lower() != "fid"}
        self.fields = self._fields(str)

    def _fields(self, spelt: Callable[[str], str]) -> QgsFields:
        fields = QgsFields()
        for name, values in self.columns.items():
            fields.append(compat.new_field(spelt(name), _field_kind(values)))
        return fields

    def write_file(self, path: str, context: Any) -> None:
        stem, extension = os.path.splitext(os.path.basename(path))
        if extension.lower() == ".gpkg" and isinstance(self.content, Points):
            write_points(path, self.content, stem)
        else:
            table = self._with_text_times() if extension.lower() in _TEXT_FORMATS else self
            table._write_features(path, extension.lower(), context)

    def _with_text_times(self) -> FeatureTable:
        """QGIS 3.22 would write whole seconds, in which a laser moves 7 km."""
        fields = {name: times_as_text(each) if each.dtype.kind == "M" else each for name, each in self.columns.items()}
        return FeatureTable(replace(self.content, fields=fields), self.kind)

    def _write_features(self, path: str, extension: str, context: Any) -> None:
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = QgsVectorFileWriter.driverForExtension(extension)
        options.fileEncoding = "UTF-8"
        if not options.driverName:
            raise AltiDemError(tr("{path}: QGIS knows no layer format with this extension. Use .gpkg.", path=path))
        options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(options.driverName)
        options.layerOptions = QgsVectorFileWriter.defaultLayerOptions(options.driverName)
        fields = self.fields
        if extension in _SPREADSHEETS:
            options.layerOptions = ["GEOMETRY=AS_WKT", "WRITE_BOM=YES"]
            fields = self._fields(_defused)
        checked = options.driverName in _CHECKED_DRIVERS
        writer = QgsVectorFileWriter.create(
            path, fields, self.geometry_type, self.crs, context.transformContext(), options
        )
        try:
            if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
                raise write_failure(path, writer.errorMessage())
            self.write_to(writer, path, defuse=extension in _SPREADSHEETS)
            # Much is written only as the file closes, and QGIS drops any error from that.
            with guarded(lambda reason: write_failure(path, reason)) if checked else nullcontext():
                writer = None
        finally:
            del writer
        check_room(path)
        if checked and len(self.content) and not _reads_back(path, len(self.content)):
            raise write_failure(path, tr("the file came out incomplete"))

    def write_to(self, sink: Any, target: str, defuse: bool = False) -> None:
        """``defuse`` keeps a spreadsheet from running text that starts like a formula."""
        if sink is None:
            raise write_failure(target, tr("QGIS could not create the layer"))
        for start in range(0, len(self.content), _BATCH):
            checkpoint()
            rows = slice(start, start + _BATCH)
            columns = [_attribute_values(values[rows], defuse) for values in self.columns.values()]
            features = []
            for geometry, *attributes in zip(self._geometries(rows), *columns):
                feature = QgsFeature()
                feature.setGeometry(geometry)
                feature.setAttributes(attributes)
                features.append(feature)
            if not sink.addFeatures(features, QgsFeatureSink.Flag.FastInsert):
                raise write_failure(target, sink.lastError())
        if not sink.flushBuffer():
            raise write_failure(target, sink.lastError())

    def _geometries(self, rows: slice) -> Iterator[QgsGeometry]:
        content = self.content
        if isinstance(content, Points):
            for x, y, z in zip(content.x[rows].tolist(), content.y[rows].tolist(), content.z[rows].tolist()):
                yield QgsGeometry(QgsPoint(x, y, z, wkbType=self.geometry_type))
            return
        for wkb in content.wkb[rows]:
            geometry = QgsGeometry()
            if wkb and self.geometry_type != QgsWkbTypes.Type.NoGeometry:
                geometry.fromWkb(wkb)
                if QgsWkbTypes.isMultiType(self.geometry_type):
                    geometry.convertToMultiType()
            yield geometry


def _reads_back(path: str, count: int) -> bool:
    """Whether the file has this many features, and its last one can be read."""
    with guarded(lambda reason: write_failure(path, reason)):
        dataset = need(gdal.OpenEx(path, gdal.OF_VECTOR))
        layer = need(dataset.GetLayer(0))
        if layer.GetFeatureCount() != count:
            return False
        layer.SetNextByIndex(count - 1)
        return layer.GetNextFeature() is not None


def _defused(text: str) -> str:
    return "'" + text if text.startswith(tuple("=+-@\t\r")) else text


def _field_kind(values: np.ndarray) -> str:
    if values.dtype.kind in "iu":
        return "int" if np.can_cast(values.dtype, np.int32) else "long"
    return {"f": "float", "b": "bool", "M": "time"}.get(values.dtype.kind, "text")


def _attribute_values(values: np.ndarray, defuse: bool) -> list[Any]:
    if values.dtype.kind == "M":
        stamps = values.astype("datetime64[ms]").astype(np.int64).tolist()
        utc = Qt.TimeSpec.UTC
        return [None if no else QDateTime.fromMSecsSinceEpoch(ms, utc) for ms, no in zip(stamps, np.isnat(values))]
    if values.dtype.kind == "f":
        return list(np.ma.masked_invalid(values).tolist())
    if values.dtype.kind in "iub":
        return list(values.tolist())
    texts = [None if value is None else str(value) for value in values.tolist()]
    return [text and _defused(text) for text in texts] if defuse else texts
