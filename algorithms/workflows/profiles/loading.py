"""Control points with the DEM around them, ready to be matched."""

from __future__ import annotations

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import invert
from ...core.profiles.match import LEAST_POINTS
from ...core.profiles.search import SearchSettings
from ...core.profiles.terrain import DemTiles, LaserProfile
from ...core.text import tr
from ...io.rasters.raster import Raster
from ..control.placed import Control
from ..control.reference import Reference, load_control
from ..control.sampling import read_patches
from ..runtime.job import Job

_MOST_CELLS = 100_000_000
_MOST_REACH = 1000
_RASTER_POINTS = 20_000


def _reach(dem: Raster, settings: SearchSettings) -> tuple[int, int]:
    """How many columns and rows from its cell a point's interpolation may draw on."""
    columns, rows = np.ceil(np.abs(invert(dem.scale.matrix)).sum(axis=1) * settings.reach).astype(int) + 1
    if max(columns, rows) > _MOST_REACH:
        raise AltiDemError(
            tr(
                "RANGE spans over {most:,} cells of {name}. Use a smaller range, or a coarser copy of the DEM.",
                most=_MOST_REACH,
                name=dem.name,
            )
        )
    return int(columns), int(rows)


def load_points(dem: Raster, reference: Reference, settings: SearchSettings, job: Job) -> Control:
    _reach(dem, settings)
    return load_control(dem, reference, job, least=LEAST_POINTS, cells=_RASTER_POINTS)


def load_profile(
    dem: Raster, column: np.ndarray, row: np.ndarray, height: np.ndarray, settings: SearchSettings, job: Job
) -> LaserProfile:
    """Read a square of the DEM for each group of neighbouring points.

    If the squares would not fit in memory, evenly spread ones are read, and the other points find only voids.
    """
    reach = _reach(dem, settings)
    half = max(max(reach) // 2, 4)
    radius = half + max(reach) + 2
    left = np.floor(column)
    top = np.floor(row)
    side = 2 * radius + 2
    keys, tile = np.unique((top + 1) // (2 * half) + 1j * ((left + 1) // (2 * half)), return_inverse=True)
    centres = np.array([keys.imag, keys.real]) * 2 * half + half - 1
    stride = -(-len(keys) * side**2 // _MOST_CELLS)
    if stride > 1:
        job.warn(tr("To save memory, the search uses one in {count} stretches of the tracks.", count=stride))
    # The last square lies off the DEM, and so is all void.
    wanted = np.column_stack([centres[:, ::stride], [-2.0 * side] * 2])
    tiles = DemTiles.of(read_patches(dem, wanted[0], wanted[1], radius, job), reach, invert(dem.scale.matrix))
    across, down = (np.array([left, top]) - centres[:, tile] + radius).astype(np.intp)
    tile = np.where(tile % stride, len(tiles.heights) - 1, tile // stride)
    cell = (tile * side + down) * side + across
    across, down, height = (values.astype(np.float32) for values in (column - left, row - top, height))
    return LaserProfile(tiles, cell, across, down, height, *dem.scale.to_metres(column, row))
