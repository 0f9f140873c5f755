"""The point layers that GDAL reads, presented as tables whose first column is the geometry."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from osgeo import gdal, ogr

from ...core.errors import AltiDemError
from ...core.progress import Progress, checkpoint
from ...core.text import tr
from ..geodesy.crs import to_wkt
from ..system.gdal_errors import guarded, need
from ..tables.tables import Rows, Table
from .drawings import DRAWING_DRIVERS, text_of, with_names
from .selection import NotLaser

GEOMETRY = "$geometry"
# These drivers read text tables less well than we do, follow a file to other files or to servers, or start programs.
_UNWANTED_DRIVERS = (
    *("CSV", "OGR_VRT", "GDALG", "GTI", "ADBC", "GPSBabel", "GMLAS", "NAS"),
    *("HTTP", "WFS", "OAPIF", "OGCAPI", "CSW"),
)
# Without them GDAL would write a schema beside a GML file, or download one. The @ spares other drivers a warning.
_OPEN_OPTIONS = ["@WRITE_GFS=NO", "@DOWNLOAD_SCHEMA=NO"]
# A drawing's symbol then comes as the point where it is inserted, and not as its lines.
_SETTINGS = {"DXF_INLINE_BLOCKS": "FALSE"}
# The only layer with marks. The others hold a drawing's symbols, or the path that a receiver was carried along.
_LAYER_OF_MARKS = {"DXF": "entities", "GPX": "waypoints"}
_POINT_TYPES = (ogr.wkbPoint, ogr.wkbMultiPoint, ogr.wkbUnknown, ogr.wkbGeometryCollection)
_BATCH = 10_000


@dataclass(frozen=True)
class LayerTable(Table):
    """An empty ``layer`` is the file's first."""

    crs: str = ""
    layer: str = ""

    def chunks(self, progress: Progress | None = None) -> Iterator[Rows]:
        done = 0
        with _opened(self.path, self.name) as dataset:
            layer = _layer(dataset, self.layer)
            total = max(layer.GetFeatureCount(), 1)
        rows = self._rows_of(layer, dataset.GetDriver().ShortName in DRAWING_DRIVERS)
        while True:
            with _reading(self.name):
                batch = list(islice(rows, _BATCH))
            columns = list(zip(*batch)) or [()] * len(self.names)
            yield Rows(self, dict(zip(self.names, columns)), range(done + 1, done + len(batch) + 1))
            done += len(batch)
            checkpoint()
            if progress:
                progress.step(done / total)
            if len(batch) < _BATCH:
                return

    def _rows_of(self, layer: Any, is_drawing: bool) -> Iterator[list[str]]:
        """A row for each point. Lines and areas are passed over in a layer that mixes them with points."""
        layer.ResetReading()
        features = iter(layer.GetNextFeature, None)
        if GEOMETRY not in self.names:
            yield from map(_cells, features)
        elif is_drawing:
            marks = ((feature, point) for feature in features for point in _points(feature.GetGeometryRef()))
            yield from with_names([(text_of(feature), point, _cells(feature)) for feature, point in marks])
        else:
            has_points = ogr.GT_Flatten(layer.GetGeomType()) in _POINT_TYPES
            for feature in features:
                geometry = feature.GetGeometryRef()
                if geometry is None or geometry.IsEmpty():
                    yield ["", *_cells(feature)]
                else:
                    parts = _points(geometry) if has_points else [geometry]
                    yield from ([part.ExportToIsoWkt(), *_cells(feature)] for part in parts)


def _cells(feature: Any) -> list[str]:
    values = (feature.GetField(index) for index in range(feature.GetFieldCount()))
    return ["" if value is None else str(value) for value in values]


def _points(geometry: Any) -> list[Any]:
    kind = None if geometry is None or geometry.IsEmpty() else ogr.GT_Flatten(geometry.GetGeometryType())
    if kind in (ogr.wkbMultiPoint, ogr.wkbGeometryCollection):
        return [point for part in geometry for point in _points(part)]
    return [geometry.Clone()] if kind == ogr.wkbPoint else []


def is_layer_file(path: str) -> bool:
    """Whether one of GDAL's vector drivers opens it."""
    with suppress(AltiDemError), _opened(path, path) as dataset:
        return bool(dataset.GetLayerCount())
    return False


def point_layers(path: str) -> list[str]:
    """The names of the layers that may hold points. If there is none, or an error, `open_layer` says so for ''."""
    with suppress(AltiDemError), _opened(path, path) as dataset:
        layers = list(map(dataset.GetLayer, range(dataset.GetLayerCount())))
        kinds = [(layer, ogr.GT_Flatten(layer.GetGeomType())) for layer in layers]
        names = [layer.GetName() for layer, kind in kinds if kind in _POINT_TYPES and layer.GetFeatureCount()]
        marks = _LAYER_OF_MARKS.get(dataset.GetDriver().ShortName, "")
        return [marks] if marks in names else names or [""]
    return [""]


def open_layer(path: str, name: str, layer_name: str = "") -> LayerTable:
    if gdal.GetDriverByName("Parquet") is None and _is_parquet(path):
        raise NotLaser(
            tr(
                "{name} is GeoParquet, and the GDAL of this QGIS has no Parquet driver. Save it as CSV or "
                "GeoPackage, or use a QGIS whose GDAL has that driver.",
                name=name,
            )
        )
    with _opened(path, name) as dataset:
        layer = _layer(dataset, layer_name)
        reference = layer.GetSpatialRef()
        placed = layer.GetLayerDefn().GetGeomFieldCount() > 0
        labelled = ["name"] if dataset.GetDriver().ShortName in DRAWING_DRIVERS else []
        names = (*[GEOMETRY] * placed, *labelled, *(field.GetName() for field in layer.schema))
        crs = to_wkt(reference) if reference is not None and "Undefined" not in reference.GetName() else ""
    decimals = dict.fromkeys(names, (".", True))
    return LayerTable(path, name, "", "", names, names, 1, decimals, False, crs=crs, layer=layer_name)


def _is_parquet(path: str) -> bool:
    with suppress(OSError), open(path, "rb") as stream:
        return stream.read(4) == b"PAR1"
    return False


def _layer(dataset: Any, name: str) -> Any:
    layer = dataset.GetLayerByName(name) if name else dataset.GetLayer(0)
    if layer is None:
        raise RuntimeError(tr("it has no such layer") if name else tr("it has no layer"))
    return layer


@contextmanager
def _opened(path: str, name: str) -> Iterator[Any]:
    drivers = (gdal.GetDriver(index) for index in range(gdal.GetDriverCount()))
    vector = [driver.ShortName for driver in drivers if driver.GetMetadataItem(gdal.DCAP_VECTOR)]
    allowed = [driver for driver in vector if driver not in _UNWANTED_DRIVERS]
    with _reading(name):
        yield need(gdal.OpenEx(path, gdal.OF_VECTOR, allowed, _OPEN_OPTIONS))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    with guarded(lambda reason: _unreadable(name, reason)), configured(_SETTINGS):
        yield


@contextmanager
def configured(settings: Mapping[str, str]) -> Iterator[None]:
    """GDAL's configuration options, for this thread and this block alone."""
    before = {key: gdal.GetThreadLocalConfigOption(key, None) for key in settings}
    for key, value in settings.items():
        gdal.SetThreadLocalConfigOption(key, value)
    try:
        yield
    finally:
        for key, earlier in before.items():
            gdal.SetThreadLocalConfigOption(key, earlier)


def _unreadable(name: str, reason: str) -> AltiDemError:
    return AltiDemError(
        tr("The layer {name} cannot be read: {reason}. Check that the file is whole.", name=name, reason=reason)
    )
