"""Polygons, and rasters of classes such as land cover, that mark the ground where control may lie."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.grid import Grid, Window
from ...core.points import Points
from ...core.text import tr
from ...io.geodesy.crs import to_grid
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import read_on
from ...io.vectors.shapes import Outlines, Shapes, outlines_on
from ..runtime.job import Job
from .sampling import sample


@dataclass(frozen=True)
class Mask:
    """The classes ``values`` are left out, or all but 0 if none is named. NoData and ground off the raster are kept."""

    raster: Raster
    values: tuple[float, ...] = ()

    def covers(self, points: Points, job: Job) -> np.ndarray:
        """Which points lie in a cell of an excluded class. The raster may have any grid and CRS."""
        column, row = to_grid(self.raster.grid, points.x, points.y, points.crs)
        if not self.raster.grid.contains(column, row).any():
            job.warn(
                tr(
                    "The mask {name} (EXCLUDE_RASTER) does not overlap the reference, so it excludes nothing. Check "
                    "its CRS and its extent.",
                    name=self.raster.name,
                )
            )
        covered = self._excluded(sample(self.raster, column, row, job, interpolate=False))
        job.info(
            tr("{count:,} points lie in the excluded classes of {name}.", count=covered.sum(), name=self.raster.name)
        )
        return covered

    def cells(self, grid: Grid, window: Window) -> np.ndarray:
        """Which cells of a window on any grid are excluded."""
        return self._excluded(read_on(self.raster, grid, window, "nearest"))

    def _excluded(self, classes: np.ndarray) -> np.ndarray:
        if not self.values:
            return np.abs(classes) > 0
        return np.isin(classes.astype(np.float32), np.array(self.values, np.float32))


@dataclass(frozen=True)
class StablePolygons:
    """Control is taken inside ``stable``, if that is given, and outside ``exclude``."""

    stable: Shapes | None = None
    exclude: Shapes | None = None

    @property
    def given(self) -> bool:
        return self.stable is not None or self.exclude is not None

    def holds(self, grid: Grid, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Which pixel positions on a grid lie on stable ground."""
        is_stable = np.ones(len(column), bool)
        for outlines, is_wanted in self.outlines(grid):
            is_stable &= (outlines.label_points(column, row) >= 0) == is_wanted
        return is_stable

    def outlines(self, grid: Grid) -> list[tuple[Outlines, bool]]:
        """Those that are given, each with whether its inside is the stable ground."""
        both = ((self.stable, True), (self.exclude, False))
        return [(outlines_on(shapes, grid), is_wanted) for shapes, is_wanted in both if shapes is not None]
