"""Interpolation into voids of any size, in bounded memory.

Near its rim a void is solved cell by cell. Its middle comes from the same solution on a grid four times coarser, and
so on. The tiles are fixed to the grid, so the job's block size has no say in the result.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from ...core.bareearth.spline import block_centres, solve_spline
from ...core.grid import Grid, Window
from ...core.interpolate import cubic
from ...io.rasters.raster import Raster
from ..runtime.job import Job
from ..runtime.scratch import Scratch

_TILE = 256
_HALO = 56
_BAND = 20
_FACTOR = 4


def fixed_tiles(grid: Grid) -> list[Window]:
    """The windows that `Infill.over` is to be asked for."""
    return list(grid.window.tiles(_TILE, _TILE))


@dataclass(frozen=True)
class Infill:
    """A raster with voids, and a coarser copy without."""

    raster: Raster
    stiffness: float
    aspect: float
    coarse: Raster | None = None

    def over(self, window: Window, wanted: np.ndarray) -> np.ndarray:
        """A tile's values, with at least the wanted voids filled."""
        if not wanted.any():
            return self.raster.read(window)
        outer = window.padded(_HALO).intersection(self.raster.grid.window)
        wide = self.raster.read(outer.padded(_BAND))
        inner = outer.within(outer.padded(_BAND))
        place = window.within(outer)
        values = wide[inner].astype(np.float64)
        unknown = np.isnan(wide[inner])
        far = ndimage.minimum_filter(np.isnan(wide), 2 * _BAND + 1)[inner]
        # The halo's outer cells are held too, where the raster goes on: left free they would level off.
        held = np.ones(outer.shape, bool)
        held[window.padded(_HALO - 2).intersection(outer).within(outer)] = False
        far |= held & unknown
        if self.coarse is not None and far.any():
            values[far] = self._from_coarse(self.coarse, outer, far)
            unknown &= ~far
        # Voids with a single valid cell between them share terms of the spline.
        labels = ndimage.label(ndimage.maximum_filter(unknown, 3))[0]
        unknown &= np.isin(labels, np.unique(labels[place][wanted]))
        return solve_spline(values, unknown, self.stiffness, self.aspect)[place]

    @staticmethod
    def _from_coarse(coarse: Raster, window: Window, cells: np.ndarray) -> np.ndarray:
        row, column = np.nonzero(cells)
        column = np.clip((column + window.column + 0.5) / _FACTOR - 0.5, 0, coarse.grid.width - 1)
        row = np.clip((row + window.row + 0.5) / _FACTOR - 0.5, 0, coarse.grid.height - 1)
        around = Window.around(column, row).padded(2)
        return cubic(coarse.read(around), column - around.column, row - around.row)


def prepare_infill(raster: Raster, stiffness: float, scratch: Scratch, job: Job, aspect: float = 0.0) -> Infill:
    """``stiffness`` is in cells, as `solve_spline` takes it."""
    if not aspect:
        across, down = np.hypot(*raster.scale.matrix)
        aspect = float(down / across)
    infill = Infill(raster, stiffness, aspect)
    if max(raster.grid.width, raster.grid.height) <= 2 * _BAND:
        return infill
    grid = raster.grid.coarsened(_FACTOR)
    coarse, voids = scratch.write(partial(_coarsen, raster), grid, job.part(0, 0.4), windows=fixed_tiles(grid))
    if not any(voids):
        return replace(infill, coarse=coarse)
    above = prepare_infill(coarse, stiffness / _FACTOR, scratch, job.part(0.4, 0.5), aspect)
    filled = scratch.write(partial(_fill_all, above), grid, job.part(0.5, 1), windows=fixed_tiles(grid))[0]
    return replace(infill, coarse=filled)


def _coarsen(raster: Raster, window: Window) -> tuple[np.ndarray, bool]:
    centres = block_centres(raster.read(Window(*(_FACTOR * number for number in window.padded(1)))), _FACTOR)[
        1:-1, 1:-1
    ]
    return centres, bool(np.isnan(centres).any())


def _fill_all(infill: Infill, window: Window) -> tuple[np.ndarray]:
    return (infill.over(window, np.isnan(infill.raster.read(window))),)
