"""Lines as arrays of vertices."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from osgeo import ogr

from ...core.grid import Grid
from ..geodesy.crs import to_grid
from .shapes import Shapes, need_crs


def vertices(geometry: Any) -> Iterator[np.ndarray]:
    """Rows of (x, y), with z if it has one, for every line and every polygon ring of a geometry without curves."""
    for index in range(geometry.GetGeometryCount()):
        yield from vertices(geometry.GetGeometryRef(index))
    if not geometry.GetGeometryCount() and not geometry.IsEmpty():
        yield np.array(geometry.GetPoints())[:, :3]


def are_polygons(shapes: Shapes) -> np.ndarray:
    return np.array([bool(wkb) and ogr.CreateGeometryFromWkb(wkb).GetDimension() == 2 for wkb in shapes.wkb], bool)


def lines_on(shapes: Shapes, grid: Grid) -> list[list[np.ndarray]]:
    """For each shape, its parts as rows of (column, row). A part that cannot be placed on the grid is left out."""
    need_crs(shapes)
    placed = []
    for wkb in shapes.wkb:
        parts = vertices(ogr.CreateGeometryFromWkb(wkb).GetLinearGeometry()) if wkb else ()
        lines = (np.column_stack(to_grid(grid, part[:, 0], part[:, 1], shapes.crs)) for part in parts)
        placed.append([line for line in lines if len(line) > 1 and np.isfinite(line).all()])
    return placed
