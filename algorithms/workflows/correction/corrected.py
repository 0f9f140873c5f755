"""A DEM under a correction, read on any grid with at most one resampling."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.correction.model import Model
from ...core.correction.places import EAST, NORTH, UP, Places
from ...core.grid import Grid, Window, invert
from ...core.interpolate import cubic_displaced
from ...core.progress import checkpoint
from ...core.registration.shift import Shift
from ...core.terrain import one_sided_gradient
from ...io.geodesy.crs import ground_scale, same_horizontal, to_grid
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import cell_offset, positions_on, read_at, read_on, reduction
from ..registration.apply import shifted
from .correction import Correction
from .layers import FilteredDem

# Cells along the side of a piece that fits in the processor's cache.
_PIECE = 256


@dataclass(frozen=True)
class CorrectedDem:
    """``dem`` under a ``correction``, which may need the rasters ``covariates``. Picklable."""

    dem: Raster
    correction: Correction
    covariates: Mapping[str, Raster] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.correction.model

    @property
    def frame(self) -> Grid:
        return self.correction.grid

    @cached_property
    def _source(self) -> Raster:
        return FilteredDem.of(self.dem, self.model, self.covariates)

    @cached_property
    def _translated(self) -> Raster:
        """The DEM under the horizontal shift alone."""
        return self._under(Shift(*self.model.translation[:2]))

    def _under(self, shift: Shift) -> Raster:
        return shifted(self._source, shift, None if self.frame == self.dem.grid else self.frame)

    @property
    def resamples(self) -> bool:
        return not self.model.is_constant(EAST)

    @property
    def grid(self) -> Grid:
        """The DEM's own cells: moved by a constant shift, or left in place if they must be resampled anyway."""
        return self.dem.grid if self.resamples else self._translated.grid

    @property
    def moved(self) -> Raster | None:
        """The corrected DEM as a raster, if the correction is a plain shift."""
        return self._under(Shift(*self.model.translation)) if self.model.is_plain_shift else None

    def read_on(self, grid: Grid, window: Window, method: str = "cubic", to_edges: bool = True) -> np.ndarray:
        """Corrected heights at a window of any grid. The last two arguments are those of `regrid.read_on`."""
        moved = self.moved
        if moved is not None:
            return read_on(moved, grid, window, method, to_edges)
        places = self.places_over(grid, window)
        heights = self._uncorrected(grid, window, places, method, to_edges)
        for piece in _pieces(heights):
            heights[piece] += self.correction.along(UP, replace(_cut(places, piece), height=heights[piece]))
        return heights

    def at(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Corrected heights at compact two-dimensional arrays of pixel positions on `grid`."""
        position = self._on_frame(self.grid, column, row)
        places = self.correction.places(*position)
        heights = read_at(self._source, *self._sources(self.dem.grid, position, places), "extended")
        return heights + np.float32(self.correction.along(UP, replace(places, height=heights)))

    def sigmas_on(self, grid: Grid, window: Window, method: str = "cubic") -> tuple[np.ndarray, np.ndarray]:
        """The standard error in metres of the correction, and of the corrected height; NaN where there is none."""
        uncertainty = self.correction.uncertainty
        if uncertainty is None:
            raise ValueError("This correction was stored without its uncertainty.")
        wider = window.padded(1)
        heights = replace(self, correction=self._unfiltered)._uncorrected(
            grid, wider, self.places_over(grid, wider), method
        )
        rises = np.nan_to_num(one_sided_gradient(heights, ground_scale(grid).inverse_over(*window.pixels())))
        places = replace(self.places_over(grid, window), height=heights[1:-1, 1:-1])
        variance = np.where(np.isnan(places.height), np.float32("nan"), uncertainty.of_correction(places, *rises))
        return np.sqrt(variance), np.sqrt(variance + uncertainty.of_noise(*rises))

    @property
    def _unfiltered(self) -> Correction:
        """The noise was learnt against the slopes of the DEM as it is."""
        return replace(self.correction, model=Model(tuple(part for part in self.model.parts if not part.basis.layers)))

    def places(self, grid: Grid, column: np.ndarray, row: np.ndarray) -> Places:
        """Pixel positions on any grid, as the model takes them; without heights."""
        return self.correction.places(*self._on_frame(grid, column, row))

    def _uncorrected(
        self, grid: Grid, window: Window, places: Places, method: str, to_edges: bool = True
    ) -> np.ndarray:
        """The DEM's heights under the horizontal correction alone."""
        if not self.resamples:
            return read_on(self._translated, grid, window, method, to_edges)
        offset = cell_offset(self.dem.grid, grid)
        if offset is not None and cell_offset(self.frame, grid) is not None and to_edges:
            return self._displaced(Window(window.column + offset[0], window.row + offset[1], *window[2:]), places)
        factor = reduction(self.dem.grid, grid)
        sources = self._sources(self.dem.grid.coarsened(factor), positions_on(self.frame, grid, window), places)
        return read_at(self._source, *sources, "extended", to_edges, factor)

    def _displaced(self, window: Window, places: Places) -> np.ndarray:
        across, down, heights = np.empty((3, *window.shape), np.float32)
        for piece in _pieces(heights):
            across[piece], down[piece] = self._cells_back(_cut(places, piece))
        ends = [
            np.array([values.min(), values.max() + size], float) for values, size in zip((across, down), window[2:])
        ]
        needed = Window.around(ends[0] + window.column, ends[1] + window.row).padded(3)
        values = self._source.read(needed)
        for piece in _pieces(heights):
            corner = window.column - needed.column + piece[1].start, window.row - needed.row + piece[0].start
            heights[piece] = cubic_displaced(values, corner, across[piece], down[piece])
        return heights

    def _cells_back(self, places: Places) -> tuple[Any, Any]:
        """How many columns and rows of the frame it is from each place to where its terrain lay before."""
        east, north = self.correction.along(EAST, places), self.correction.along(NORTH, places)
        (a, b), (c, d) = (-invert(ground_scale(self.frame).matrix)).tolist()
        return a * east + b * north, c * east + d * north

    def _sources(self, grid: Grid, position: tuple[Any, Any], places: Places) -> tuple[np.ndarray, np.ndarray]:
        across, down = self._cells_back(places)
        return to_grid(grid, *self.frame.to_map(position[0] + across, position[1] + down), self.frame.crs)

    def _on_frame(self, grid: Grid, column: Any, row: Any) -> tuple[np.ndarray, np.ndarray]:
        return to_grid(self.frame, *grid.to_map(column, row), grid.crs)

    def places_over(self, grid: Grid, window: Window) -> Places:
        """As one row and one column where the grid runs along the frame's axes, which is much faster."""
        turn = invert(self.frame.matrix) @ grid.matrix
        if not same_horizontal(grid.crs, self.frame.crs) or abs(turn[0, 1]) + abs(turn[1, 0]) > 1e-12:
            return self.correction.places(*positions_on(self.frame, grid, window))
        columns, rows = window.pixels()
        if grid == self.frame:
            return self.correction.places(columns, rows)
        return self.correction.places(self._on_frame(grid, columns, 0)[0], self._on_frame(grid, 0, rows)[1])


def _pieces(values: np.ndarray) -> Iterator[tuple[slice, slice]]:
    whole = Window(0, 0, values.shape[1], values.shape[0])
    for piece in whole.tiles(_PIECE, _PIECE):
        checkpoint()
        yield piece.within(whole)


def _cut(places: Places, piece: tuple[slice, slice]) -> Places:
    if not places.is_grid:
        return places.take(piece)
    zone = places.zone[piece] if np.ndim(places.zone) else places.zone
    return Places(places.x[:, piece[1]], places.y[piece[0]], zone=zone)
