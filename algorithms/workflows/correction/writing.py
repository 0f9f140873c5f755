"""Writing a corrected DEM, what was added to it, and the uncertainty of that."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.grid import Grid, Window
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import RasterSpec, heights_like, values_on
from ...io.system.files import PathLike
from ..runtime.blocks import write_blocks
from ..runtime.job import Job
from .corrected import CorrectedDem


@dataclass(frozen=True)
class RasterOutputs:
    """The corrected DEM and, if wanted, each cell's change, its standard error, and that of the height, in metres."""

    dem: PathLike
    correction: PathLike | None = None
    sigma: PathLike | None = None
    uncertainty: PathLike | None = None

    def specs(self, dem: Raster, grid: Grid) -> list[RasterSpec | None]:
        further = (self.correction, self.sigma, self.uncertainty)
        return [heights_like(self.dem, dem, grid), *(values_on(path, grid) if path else None for path in further)]


def write_corrected(corrected: CorrectedDem, outputs: RasterOutputs, job: Job, grid: Grid | None = None) -> None:
    """Without a ``grid``, a constant horizontal shift moves the georeference, and any other keeps the DEM's cells."""
    dem = corrected.dem
    grid = grid or corrected.grid
    task = partial(_block, corrected, grid, outputs)
    write_blocks(task, outputs.specs(dem, grid), job, like=dem, needs_data=dem.name)


def _block(corrected: CorrectedDem, grid: Grid, outputs: RasterOutputs, window: Window) -> list[np.ndarray | None]:
    heights = corrected.read_on(grid, window, "extended")
    change = heights - corrected.dem.read(window) if outputs.correction else None
    sigmas = corrected.sigmas_on(grid, window, "extended") if outputs.sigma or outputs.uncertainty else (None, None)
    return [heights, change, *sigmas]
