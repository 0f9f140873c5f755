"""A stereo point cloud, written tile by tile."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, Callable

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.points import Points
from ...core.progress import checkpoint
from ...core.text import tr
from ..geodesy.crs import spatial_reference
from ..system.files import PathLike, staged
from ..vectors.geopackage import create_points

CloudWriter = Callable[[np.ndarray], None]
_CHUNK = 50_000
_LAS_HEADER = struct.Struct("<4s2H16x2B32s32s3H2IBH24x12d2QIQQ112x")
_LAS_POINT = np.dtype([("xyz", "<i4", 3), ("intensity", "<u2"), ("returns", "u1"), ("rest", "V15")])


@contextmanager
def create_cloud(path: PathLike, grid: Grid) -> Iterator[CloudWriter]:
    """Yield a function that appends rows of (x, y, z, sigma) to a LAS, text or GeoPackage file."""
    extension = os.path.splitext(path)[1].lower()
    formats = {".las": _las, ".gpkg": _geopackage, **dict.fromkeys((".csv", ".txt", ".xyz"), _text)}
    if extension not in formats:
        raise AltiDemError(tr("{path}: a point cloud is written as .las, .gpkg, .csv or .xyz.", path=path))
    with staged(path) as scratch, formats[extension](scratch, grid) as append:

        def in_chunks(points: np.ndarray) -> None:
            for start in range(0, len(points), _CHUNK):
                checkpoint()
                append(points[start : start + _CHUNK])

        yield in_chunks


@contextmanager
def _text(path: str, grid: Grid) -> Iterator[CloudWriter]:
    table = path.lower().endswith(".csv")
    line, width = ("%.3f,%.3f,%.3f,%.3f\n", 4) if table else ("%.3f %.3f %.3f\n", 3)
    with open(path, "w", encoding="ascii") as stream:
        stream.write("x,y,height,sigma\n" if table else "")

        def append(points: np.ndarray) -> None:
            stream.write(line * len(points) % tuple(points[:, :width].ravel().tolist()))

        yield append
    with open(os.path.splitext(path)[0] + ".prj", "w", encoding="utf-8") as stream:
        stream.write(_old_wkt(grid.crs))


def _old_wkt(crs: str) -> str:
    """WKT 1, which LAS and .prj files ask for."""
    return str(spatial_reference(crs).ExportToWkt())


@contextmanager
def _geopackage(path: str, grid: Grid) -> Iterator[CloudWriter]:
    def points(rows: np.ndarray) -> Points:
        x, y, z, sigma = rows.T
        return Points(x, y, z, grid.crs, {"height": z, "sigma": sigma})

    with create_points(path, points(np.empty((0, 4))), "cloud", indexed=False) as append:
        yield lambda rows: append(points(rows))


@contextmanager
def _las(path: str, grid: Grid) -> Iterator[CloudWriter]:
    """LAS 1.4, point format 6, in millimetres. It is written here because QGIS ships no library that can."""
    origin = np.round([*grid.to_map(*grid.centre), 0.0])
    wkt = _old_wkt(grid.crs).encode() + b"\0"
    record = struct.pack("<2x16s2H32x", b"LASF_Projection", 2112, len(wkt)) + wkt
    corners: list[np.ndarray] = []
    start = _LAS_HEADER.size + len(record)

    def append(points: np.ndarray) -> None:
        rows = np.zeros(len(points), _LAS_POINT)
        rows["xyz"] = np.round((points[:, :3] - origin) * 1000)
        rows["returns"] = 0x11
        corners.extend(origin + ends / 1000 for ends in (rows["xyz"].max(axis=0), rows["xyz"].min(axis=0)))
        stream.write(rows.tobytes())

    stream: BinaryIO
    with open(path, "wb") as stream:
        stream.write(bytes(_LAS_HEADER.size) + record)
        yield append
        count = (stream.tell() - start) // _LAS_POINT.itemsize
        box = np.column_stack([np.max(corners or [origin], axis=0), np.min(corners or [origin], axis=0)]).ravel()
        layout = (_LAS_HEADER.size, start, 1, 6, _LAS_POINT.itemsize, 0.001, 0.001, 0.001, *origin, *box)
        stream.seek(0)
        stream.write(_LAS_HEADER.pack(b"LASF", 0, 16, 1, 4, b"OTHER", b"AltiDEM", 0, 0, *layout, 0, 0, 0, count, count))
