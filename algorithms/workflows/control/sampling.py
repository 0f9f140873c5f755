"""A raster's values at scattered pixel positions, reading only the blocks that hold some."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.grid import Window
from ...core.interpolate import bilinear, nearest
from ...core.squares import cell_keys, members_by_key
from ...core.terrain import aspect_degrees, ground_gradient, pixel_gradient, slope_degrees
from ...io.rasters.raster import Raster
from ..runtime.blocks import block_shape, run_blocks
from ..runtime.job import Job

PointTask = Callable[[Raster, np.ndarray, np.ndarray], np.ndarray]


def map_points(
    task: PointTask,
    raster: Raster,
    column: np.ndarray,
    row: np.ndarray,
    result: np.ndarray,
    job: Job,
    margin: float = 0,
) -> np.ndarray:
    """Fill ``result`` with ``task(raster, columns, rows)``, a block at a time; points off the raster are skipped."""
    near = np.flatnonzero(raster.grid.contains(column, row, margin))
    width, height = block_shape(job, raster)
    blocks = cell_keys(np.floor(column[near] / width), np.floor(row[near] / height))
    groups = [near[members] for members in members_by_key(blocks)]
    positions = [(column[group], row[group]) for group in groups]
    for index, (_, values) in enumerate(run_blocks(partial(_call, task, raster), positions, job)):
        result[groups[index]] = values
    return result


def _call(task: PointTask, raster: Raster, positions: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return task(raster, *positions)


def sample(raster: Raster, column: np.ndarray, row: np.ndarray, job: Job, interpolate: bool = True) -> np.ndarray:
    """Bilinear values, or the nearest cell's; NaN at voids and off the raster."""
    return map_points(partial(_sample, interpolate), raster, column, row, np.full(len(column), np.nan), job)


def _sample(interpolate: bool, raster: Raster, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    window = Window.around(column, row)
    return (bilinear if interpolate else nearest)(raster.read(window), column - window.column, row - window.row)


def read_patches(raster: Raster, column: np.ndarray, row: np.ndarray, radius: int, job: Job) -> np.ndarray:
    """The square of side ``2·radius + 2`` around each position, starting ``radius`` cells before its floor."""
    side = 2 * radius + 2
    patches = np.full((len(column), side, side), np.nan, np.float32)
    return map_points(partial(_patches, radius), raster, column, row, patches, job, margin=radius)


def _patches(radius: int, raster: Raster, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    window = Window.around(column, row)
    squares = sliding_window_view(raster.read(window.padded(radius)), (2 * radius + 2,) * 2)
    return squares[np.floor(row).astype(int) - window.row, np.floor(column).astype(int) - window.column]


@dataclass(frozen=True)
class TerrainSample:
    """Height, and rise per metre east and north (Horn's), at points."""

    height: np.ndarray
    east: np.ndarray
    north: np.ndarray

    @property
    def slope(self) -> np.ndarray:
        return slope_degrees(self.east, self.north)

    @property
    def aspect(self) -> np.ndarray:
        return aspect_degrees(self.east, self.north)


def sample_terrain(dem: Raster, column: np.ndarray, row: np.ndarray, job: Job) -> TerrainSample:
    return TerrainSample(*map_points(_terrain, dem, column, row, np.full((len(column), 3), np.nan), job).T)


def _terrain(dem: Raster, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    patches = _patches(1, dem, column, row).astype(np.float64)

    def between(cells: np.ndarray) -> np.ndarray:
        # Side by side, the 2×2 squares are one array that `bilinear` can read.
        return bilinear(cells.transpose(1, 0, 2).reshape(2, -1), 2 * np.arange(len(cells)) + column % 1, row % 1)

    inverse = dem.scale.inverse_at(column, row)
    per_column, per_row = map(between, pixel_gradient(patches))
    east, north = ground_gradient(per_column, per_row, list(inverse))
    return np.column_stack([between(patches[:, 1:3, 1:3]), east, north])
