"""One DEM of a stack, under the correction that aligns it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.correction.model import Model
from ...core.correction.places import EAST, UP, Places
from ...core.grid import Grid, Window
from ...core.registration.shift import Shift
from ...io.rasters.raster import Raster
from ..correction.corrected import CorrectedDem
from ..correction.correction import Correction

_UNCHANGED = Model(())


@dataclass(frozen=True)
class EpochLayer:
    """A DEM that is moved by the ``horizontal`` model, and then lifted by the ``vertical`` one.

    The two stay apart because a sea that all DEMs store at one height is not lifted. ``shift`` is their mean.
    """

    dem: Raster
    shift: Shift = field(default_factory=Shift)
    horizontal: Model = _UNCHANGED
    vertical: Model = _UNCHANGED

    @property
    def name(self) -> str:
        return self.dem.name

    def moved_by(self, model: Model, shift: Shift) -> EpochLayer:
        """Under the horizontal parts of a model."""
        sideways = Model(tuple(part for part in model.parts if EAST in part.axes))
        return replace(self, horizontal=sideways, shift=replace(shift, dz=0.0))

    @cached_property
    def moved(self) -> CorrectedDem:
        return CorrectedDem(self.dem, Correction(self.shift, self.horizontal, self.dem.grid))

    @cached_property
    def moved_land(self) -> CorrectedDem:
        return replace(self.moved, dem=self.dem.land)

    def places(self, grid: Grid, column: np.ndarray, row: np.ndarray) -> Places:
        return self.moved.places(grid, column, row)

    def lift_over(self, grid: Grid, window: Window, heights: np.ndarray) -> Any:
        if self.vertical.is_constant(UP):
            return self.vertical.translation[UP]
        return self.vertical.along(UP, replace(self.moved.places_over(grid, window), height=heights))

    def lift_at(self, grid: Grid, column: np.ndarray, row: np.ndarray, heights: np.ndarray) -> Any:
        if self.vertical.is_constant(UP):
            return self.vertical.translation[UP]
        return self.vertical.along(UP, replace(self.places(grid, column, row), height=heights))
