"""One DEM of a stack, and what was added to align it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.correction import steps
from ...core.correction.model import Model
from ...core.correction.places import UP
from ...core.grid import Grid, Window
from ...core.registration.shift import Shift
from ...io.rasters.raster import Raster
from ..correction.corrected import CorrectedDem
from ..registration import shifted


@dataclass(frozen=True)
class Surface:
    """The tilt, dome and waves of a correction, in metres to add. They were fitted to ``count`` cells.

    ``sizes`` says in words how large each step is.
    """

    correction: CorrectedDem
    count: int
    sizes: dict[str, str]

    @cached_property
    def model(self) -> Model:
        return self.correction.model.without(steps.OFFSET, steps.SHIFT)

    def over(self, grid: Grid, window: Window) -> np.ndarray:
        return self.model.along(UP, self.correction.places_over(grid, window))

    def at(self, grid: Grid, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self.model.along(UP, self.correction.places(grid, column, row))

    def functions(self, grid: Grid, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """A row per cell, and a column per fitted coefficient."""
        return self.model.design(UP, self.correction.places(grid, column, row))


@dataclass(frozen=True)
class Layer:
    """``dem`` is moved by the horizontal part of ``shift``. Its ``dz`` and the ``surface`` are added to the heights."""

    dem: Raster
    shift: Shift = field(default_factory=Shift)
    surface: Surface | None = None

    @property
    def name(self) -> str:
        return self.dem.name

    @cached_property
    def moved(self) -> Raster:
        return shifted(self.dem, replace(self.shift, dz=0.0))

    def lift_over(self, grid: Grid, window: Window) -> Any:
        return self.shift.dz + (self.surface.over(grid, window) if self.surface else 0.0)

    def lift_at(self, grid: Grid, column: np.ndarray, row: np.ndarray) -> Any:
        return self.shift.dz + (self.surface.at(grid, column, row) if self.surface else 0.0)
