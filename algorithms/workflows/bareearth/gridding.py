"""The DTM of a classified cloud, in the cloud's CRS and height unit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.bareearth.gridding import Constraints, cell_means, grid_ground, in_window
from ...core.bareearth.tiles import Cloud, CloudTiles
from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.points import Points
from ...core.squares import AROUND
from ...core.text import tr
from ...io.bareearth.clouds import withheld
from ...io.geodesy.crs import horizontal, is_geographic, spatial_reference
from ...io.geodesy.datums import declared_datum, declared_unit
from ...io.rasters.raster_writer import RasterSpec
from ...io.system.files import PathLike
from ...io.vectors.shapes import Shapes
from ..runtime.blocks import write_blocks
from ..runtime.job import Job
from .constraints import ConstraintSite, place_constraints

MAX_CELLS = 2_000_000_000
_TILE = 512
_SQUARE = 6
# A square this many spacings either side of a control point holds enough ground points to compare it with.
_NEAR_SPACINGS = 2
_RESOLUTIONS = [step * 10.0**power for power in range(6) for step in (0.25, 0.5, 1, 2)]


@dataclass(frozen=True)
class DtmSettings:
    """In metres: the cell size (0 takes it from the points' spacing) and the widest gap to bridge."""

    resolution: float = 0.0
    gap: float = 250.0
    breaklines: Shapes | None = None
    control: Points | None = None


@dataclass(frozen=True)
class _GroundRings:
    """The ground points in rings, each with how far from a tile it is needed. Lengths are cells."""

    grid: Grid
    rings: list[tuple[CloudTiles, int]]
    constraints: Constraints
    gap: float
    spacing: float

    def pixels(self, tiles: CloudTiles, window: Window, halo: int) -> np.ndarray:
        outer = window.padded(halo)
        cloud = tiles.cloud
        x, y = self.grid.to_map(
            outer.column - 0.5 + np.array([0, outer.width]), outer.row - 0.5 + np.array([outer.height, 0])
        )
        chosen = tiles.within(np.column_stack(cloud.plan(x, y)))
        return np.column_stack(
            [*self.grid.to_pixel(cloud.x[chosen], cloud.y[chosen]), cloud.z[chosen] * cloud.scale[2]]
        )


def write_dtm(
    path: PathLike, points: Points, cloud: Cloud, ground: np.ndarray, spacing: float, settings: DtmSettings, job: Job
) -> float:
    """Grid the points with the indices ``ground``, and return the cell size in metres."""
    if (
        len(ground) < 3
        or np.linalg.matrix_rank(np.cov(cloud.metres(ground[:: len(ground) // 50_000 + 1])[:, :2].T), 1e-5) < 2
    ):
        raise AltiDemError(
            tr(
                "The ground points of {name} lie on one line or at one place, so they define no DTM. Leave DTM out, or "
                "use points that cover an area.",
                name=points.name,
            )
        )
    cell = settings.resolution or next(size for size in _RESOLUTIONS if size >= 0.8 * spacing)
    grid = _grid(points, cloud, cell)
    square = _SQUARE * max(cell, spacing)
    gap = max(settings.gap, square)
    rings = _rings(cloud, ground, square, gap, cell)
    site = ConstraintSite(grid, rings[0][0], _NEAR_SPACINGS * spacing, declared_datum(points.crs))
    constraints, datum = place_constraints(site, settings.breaklines, settings.control, job)
    source = _GroundRings(grid, rings, constraints, gap / cell, spacing / cell)
    spec = RasterSpec(path, grid, unit=cloud.scale[2] if points.crs else None, datum=datum)
    windows = list(grid.window.tiles(_TILE, _TILE))
    write_blocks(partial(_grid_tile, source), [spec], replace(job, local=True), needs_data=points.name, windows=windows)
    return cell


def _grid(points: Points, cloud: Cloud, cell: float) -> Grid:
    """Cells on whole multiples of their size, over all points that are not withheld."""
    deleted = withheld(points)
    x, y = (cloud.x[~deleted], cloud.y[~deleted]) if deleted.any() else (cloud.x, cloud.y)
    width, height = cell / cloud.scale[0], cell / cloud.scale[1]
    if not (points.crs and is_geographic(points.crs)):
        width = height = round(width, 9)
    left, top = math.floor(x.min() / width), math.floor(y.max() / height) + 1
    columns, rows = math.floor(x.max() / width) + 1 - left, top - math.floor(y.min() / height)
    if columns * rows > MAX_CELLS:
        raise AltiDemError(
            tr(
                "The DTM of {name} would have {columns:,} × {rows:,} cells, over the limit of {limit:,}. Raise "
                "RESOLUTION, or remove stray points that lie far from the rest.",
                name=points.name,
                columns=columns,
                rows=rows,
                limit=MAX_CELLS,
            )
        )
    return Grid(columns, rows, (left * width, width, 0.0, top * height, 0.0, -height), _storable(points.crs))


def _storable(crs: str) -> str:
    """GeoTIFF holds a vertical CRS only by its code, and GDAL reads any other back as one in metres."""
    is_registered = declared_unit(crs) is None or spatial_reference(crs).GetAuthorityCode("VERT_CS")
    return crs if is_registered else horizontal(crs)


def _rings(cloud: Cloud, ground: np.ndarray, square: float, gap: float, cell: float) -> list[tuple[CloudTiles, int]]:
    """A triangle reaches far only over an empty circle, so far from a tile only points beside wide gaps matter."""
    side = max(_TILE * cell / 2, gap / 2)
    chosen = ground
    rings = [(CloudTiles(cloud, ground, side), math.ceil(4 * square / cell))]
    while 4 * square < 2 * gap:
        occupied = np.unique(cloud.keys(ground, square))
        enclosed = np.all([np.isin(occupied + step, occupied) for step in AROUND], axis=0)
        chosen = chosen[~enclosed[np.searchsorted(occupied, cloud.keys(chosen, square))]]
        square *= 2
        rings.append((CloudTiles(cloud, chosen, side), math.ceil(min(4 * square, 2 * gap) / cell)))
    return rings


def _grid_tile(source: _GroundRings, window: Window) -> tuple[np.ndarray]:
    parts = []
    inner = Window(0, 0, 0, 0)
    for tiles, halo in source.rings:
        points = source.pixels(tiles, window, halo)
        parts.append(points[~in_window(points, inner)])
        inner = window.padded(halo)
    ground = np.concatenate(parts)
    constraints = source.constraints.near(window.padded(math.ceil(2 * source.gap)))
    return (grid_ground(cell_means(ground), constraints, window, source.gap, source.spacing).astype(np.float32),)
