"""Our columns of points and shapes, written as QGIS features."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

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
from ..core.points import Points, as_list, times_as_text
from ..core.progress import checkpoint
from ..core.text import tr
from ..io.system.files import check_room, write_failure
from ..io.system.gdal_errors import guarded, need
from ..io.tables.writing import defused
from ..io.vectors.geopackage import write_points
from ..io.vectors.shapes import Shapes
from . import compat

_BATCH = 20_000
_SPREADSHEETS = (".csv", ".tsv")
_TEXT_FORMATS = (*_SPREADSHEETS, ".geojson")
# These undo or abandon a write that fails, so the disk has room again afterwards.
_CHECKED_DRIVERS = ("GPKG", "SQLite", "FlatGeobuf", "ESRI Shapefile")


def write_file(path: str, content: Points | Shapes, context: Any, kind: str = "") -> None:
    stem, extension = os.path.splitext(os.path.basename(path))
    if extension.lower() == ".gpkg" and isinstance(content, Points):
        write_points(path, content, stem)
    else:
        FeatureTable(content, kind, extension.lower()).save(path, context)


class FeatureTable:
    """Points or shapes, ready to be written as features: to a sink, or to a file with this ``extension``."""

    def __init__(self, content: Points | Shapes, kind: str = "", extension: str = "") -> None:
        self.content = content
        self.extension = extension
        self.geometry_type = getattr(QgsWkbTypes.Type, "PointZ" if isinstance(content, Points) else kind)
        self.crs = QgsCoordinateReferenceSystem(content.crs)
        self.columns = []
        self.fields = QgsFields()
        for name, values in content.fields.items():
            if name.lower() == "fid":  # a GeoPackage takes it for its key, which copied values need not suit
                continue
            # QGIS 3.22 would write whole seconds, in which a laser moves 7 km.
            values = times_as_text(values) if values.dtype.kind == "M" and extension in _TEXT_FORMATS else values
            self.columns.append(values)
            self.fields.append(compat.new_field(defused(name) if self._spreadsheet else name, _field_kind(values)))

    @property
    def _spreadsheet(self) -> bool:
        return self.extension in _SPREADSHEETS

    def save(self, path: str, context: Any) -> None:
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = QgsVectorFileWriter.driverForExtension(self.extension)
        options.fileEncoding = "UTF-8"
        if not options.driverName:
            raise AltiDemError(tr("{path}: QGIS knows no layer format with this extension. Use .gpkg.", path=path))
        options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(options.driverName)
        options.layerOptions = QgsVectorFileWriter.defaultLayerOptions(options.driverName)
        if self._spreadsheet:
            options.layerOptions = ["GEOMETRY=AS_WKT", "WRITE_BOM=YES"]
        checked = options.driverName in _CHECKED_DRIVERS
        writer = QgsVectorFileWriter.create(
            path, self.fields, self.geometry_type, self.crs, context.transformContext(), options
        )
        try:
            if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
                raise write_failure(path, writer.errorMessage())
            self.write_to(writer, path)
            # Much is written only as the file closes, and QGIS drops any error from that.
            with guarded(lambda reason: write_failure(path, reason)) if checked else nullcontext():
                writer = None
        finally:
            del writer
        check_room(path)
        if checked and len(self.content) and not _reads_back(path, len(self.content)):
            raise write_failure(path, tr("the file came out incomplete"))

    def write_to(self, sink: Any, target: str) -> None:
        if sink is None:
            raise write_failure(target, tr("QGIS could not create the layer"))
        for start in range(0, len(self.content), _BATCH):
            checkpoint()
            rows = slice(start, start + _BATCH)
            columns = [_attribute_values(values[rows], self._spreadsheet) for values in self.columns]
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


def _field_kind(values: np.ndarray) -> str:
    if values.dtype.kind in "iu":
        return "int" if np.can_cast(values.dtype, np.int32) else "long"
    return {"f": "float", "b": "bool", "M": "time"}.get(values.dtype.kind, "text")


def _attribute_values(values: np.ndarray, defuse: bool) -> list[Any]:
    if values.dtype.kind == "M":
        stamps = values.astype("datetime64[ms]").astype(np.int64).tolist()
        utc = Qt.TimeSpec.UTC
        return [None if no else QDateTime.fromMSecsSinceEpoch(ms, utc) for ms, no in zip(stamps, np.isnat(values))]
    items = as_list(values)
    return [defused(item) if isinstance(item, str) else item for item in items] if defuse else items
