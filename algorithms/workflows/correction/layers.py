"""The parts of a correction that follow layers: the DEM's own detail and terrain, and the user's covariates."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.correction.layers import DETAIL, HALO, TERRAIN, derive, layers_at
from ...core.correction.model import Model
from ...core.correction.places import UP, Places
from ...core.grid import Window
from ...core.interpolate import bilinear
from ...core.progress import checkpoint
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import read_on
from ..control.sampling import map_points
from ..runtime.job import Job

# The blur is a matrix product, whose cost per cell grows with the side of a piece.
_PIECE = 128
# The squares around so many points are held at once.
_CHUNK = 2000


@dataclass(frozen=True, eq=False)
class FilteredDem(Raster):
    """A DEM that is read with those parts added, so that whatever moves or resamples it need not know of them."""

    parts: Model = field(default_factory=lambda: Model(()))
    covariates: Mapping[str, Raster] = field(default_factory=dict)

    @classmethod
    def of(cls, dem: Raster, model: Model, covariates: Mapping[str, Raster]) -> Raster:
        """The DEM itself, if no part of the model needs a layer."""
        parts = Model(tuple(part for part in model.parts if part.basis.layers))
        plain = {item.name: getattr(dem, item.name) for item in fields(Raster)}
        return cls(**plain, parts=parts, covariates=covariates) if parts.parts else dem

    def read(self, window: Window | None = None) -> np.ndarray:
        window = self.grid.window if window is None else window
        around = window.padded(HALO)
        names = self.parts.layers
        padded = super().read(around)
        heights = padded[window.within(around)].copy()
        given = {
            name: read_on(self.covariates[name], self.grid, window, "bilinear") for name in names & {*self.covariates}
        }
        for piece in window.tiles(_PIECE, _PIECE):
            checkpoint()
            columns, rows = piece.pixels()
            layers = derive(padded[piece.padded(HALO).within(around)], self.scale.inverse_over(columns, rows), names)
            layers.update((name, values[piece.within(window)]) for name, values in given.items())
            heights[piece.within(window)] += self.parts.along(UP, Places(columns, rows, layers=layers))
        return heights


def sample_layers(
    dem: Raster, names: Collection[str], column: np.ndarray, row: np.ndarray, job: Job
) -> dict[str, np.ndarray]:
    """Those of the named layers that come from the DEM, interpolated bilinearly as its heights are checked."""
    own = [name for name in (*DETAIL, *TERRAIN) if name in names]
    table = np.full((len(column), len(own)), np.nan, np.float32)
    return dict(zip(own, map_points(partial(_layers, own), dem, column, row, table, job).T)) if own else {}


def _layers(names: list[str], dem: Raster, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    window = Window.around(column, row)
    squares = sliding_window_view(dem.read(window.padded(HALO)), (2 * HALO + 2,) * 2)
    table = np.empty((len(column), len(names)), np.float32)
    for rows in np.array_split(np.arange(len(column)), len(column) // _CHUNK + 1):
        own = squares[np.floor(row[rows]).astype(int) - window.row, np.floor(column[rows]).astype(int) - window.column]
        layers = layers_at(own, column[rows], row[rows], dem.scale, names)
        table[rows] = np.column_stack([layers[name] for name in names])
    return table


def sample_covariate(raster: Raster, dem: Raster, column: np.ndarray, row: np.ndarray, job: Job) -> np.ndarray:
    """At pixel positions on the DEM, by way of its cells, which is how the correction will read it."""
    return map_points(partial(_covariate, raster), dem, column, row, np.full(len(column), np.nan), job)


def _covariate(raster: Raster, dem: Raster, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    window = Window.around(column, row)
    return bilinear(read_on(raster, dem.grid, window, "bilinear"), column - window.column, row - window.row, True)
