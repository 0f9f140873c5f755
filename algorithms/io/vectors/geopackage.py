"""Points into a GeoPackage: GDAL lays out the file, and SQLite takes the rows in bulk.

That is several times faster than feature by feature, through QGIS or GDAL. Paths are staged by the caller.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, Callable

import numpy as np
from osgeo import ogr

from ...core.points import Points, as_list, times_as_text
from ...core.progress import Progress, checkpoint
from ..geodesy.crs import spatial_reference
from ..system.files import write_failure
from ..system.gdal_errors import guarded, need, succeed
from .spatial_index import fill_index, index_entries
from .sql import insert_columns, quoted

_CHUNK = 25_000
_CACHE_KILOBYTES = 40_000
# A GeoPackage header without an envelope, then an ISO WKB PointZ, all little-endian.
_GEOMETRY = np.dtype([("magic", "S4"), ("srs", "<i4"), ("order", "u1"), ("type", "<u4"), ("position", "<f8", 3)])


def write_points(path: str, points: Points, layer: str, indexed: bool = True, progress: Progress | None = None) -> None:
    """PointZ with every attribute."""
    with create_points(path, points, layer, indexed) as append:
        for start in range(0, len(points), _CHUNK):
            checkpoint()
            if progress:
                progress.step(start / len(points))
            append(points.take(slice(start, start + _CHUNK)))


@contextmanager
def create_points(path: str, like: Points, layer: str, indexed: bool) -> Iterator[Callable[[Points], None]]:
    """Yield a function that appends points with the CRS and the attributes of ``like``."""
    # GDAL refuses other names.
    layer = layer if layer[:1].isalnum() and not layer.lower().startswith(("gpkg", "sqlite_")) else f"_{layer}"
    names = _column_names(like)
    with closing(sqlite3.connect(":memory:")) as probe:
        indexed = indexed and bool(probe.execute("SELECT sqlite_compileoption_used('ENABLE_RTREE')").fetchone()[0])
    _lay_out(path, like, layer, names, indexed)
    try:
        with closing(sqlite3.connect(path)) as database:
            table = _FeatureWriter(database, layer, list(names), indexed)
            yield table.append
            table.finish()
    except sqlite3.Error as error:
        raise write_failure(path, error) from error


def _column_names(points: Points) -> dict[str, str]:
    """By attribute. SQLite ignores letter case, and ``fid`` is the key, which copied values need not suit."""
    names = {}
    taken = {"geom"}
    for attribute in (name for name in points.fields if name.lower() != "fid"):
        name = attribute
        while name.lower() in taken:
            name += "_"
        names[attribute] = name
        taken.add(name.lower())
    return names


def _lay_out(path: str, like: Points, layer_name: str, names: dict[str, str], indexed: bool) -> None:
    with guarded(lambda reason: write_failure(path, reason)):
        dataset = need(ogr.GetDriverByName("GPKG").CreateDataSource(path))
        reference = spatial_reference(like.crs or 'LOCAL_CS["Undefined Cartesian SRS"]')
        options = [f"SPATIAL_INDEX={'YES' if indexed else 'NO'}"]
        layer = need(dataset.CreateLayer(layer_name, reference, ogr.wkbPoint25D, options))
        for attribute, name in names.items():
            succeed(layer.CreateField(_field(name, like.fields[attribute].dtype)))
        layer = dataset = None


def _field(name: str, dtype: np.dtype) -> Any:
    whole = ogr.OFTInteger if np.can_cast(dtype, np.int32) else ogr.OFTInteger64
    kinds = {"f": ogr.OFTReal, "M": ogr.OFTDateTime, **dict.fromkeys("iub", whole)}
    field = ogr.FieldDefn(name, kinds.get(dtype.kind, ogr.OFTString))
    if dtype.kind == "b":
        field.SetSubType(ogr.OFSTBoolean)
    return field


class _FeatureWriter:
    """The triggers call functions that only GDAL defines, so they are taken off, and their work is done here."""

    def __init__(self, database: sqlite3.Connection, layer: str, attributes: list[str], indexed: bool) -> None:
        self._database = database
        self._layer = layer
        self._attributes = attributes
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
        database.execute(f"PRAGMA cache_size = -{_CACHE_KILOBYTES}")
        self._triggers = dict(database.execute("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'"))
        for name in self._triggers:
            database.execute(f"DROP TRIGGER {quoted(name)}")
        (self._srs,) = database.execute("SELECT srs_id FROM gpkg_geometry_columns").fetchone()
        self._index = f"rtree_{layer}_geom" if indexed else ""
        self._index_entries: list[np.ndarray] = []
        self._count = 0
        self._corners = np.empty((0, 2))

    def append(self, points: Points) -> None:
        keys = np.arange(len(points)) + self._count + 1
        blobs = np.zeros(len(points), _GEOMETRY)
        blobs["magic"] = b"GP\0\1"
        blobs["srs"] = self._srs
        blobs["order"] = 1
        blobs["type"] = 1001
        blobs["position"] = np.column_stack([points.x, points.y, points.z])
        geometries = list(map(bytearray, blobs.view(f"V{_GEOMETRY.itemsize}").tolist()))  # binds faster than bytes
        columns = (_values(points.fields[name]) for name in self._attributes)
        insert_columns(self._database, self._layer, [keys.tolist(), geometries, *columns])
        self._count += len(points)
        placed = np.isfinite(points.x + points.y)
        plan = blobs["position"][placed, :2]
        if self._index:
            self._index_entries.append(index_entries(keys[placed], plan[:, 0], plan[:, 1]))
        if len(plan):
            self._corners = np.vstack([self._corners, plan.min(axis=0), plan.max(axis=0)])

    def finish(self) -> None:
        fill_index(self._database, self._index, self._index_entries)
        if len(self._corners):
            bounds = [*self._corners.min(axis=0).tolist(), *self._corners.max(axis=0).tolist()]
            self._database.execute("UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ?", bounds)
        self._database.execute("UPDATE gpkg_ogr_contents SET feature_count = ?", (self._count,))
        for statement in self._triggers.values():
            self._database.execute(statement)
        self._database.commit()


def _values(column: np.ndarray) -> list[Any]:
    return as_list(times_as_text(column) if column.dtype.kind == "M" else column)
