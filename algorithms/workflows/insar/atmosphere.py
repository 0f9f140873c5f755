"""Taking the atmosphere out of geocoded radar heights, as far as control shows it. The estimator does the work."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Callable

import numpy as np

from ...core import interpolate
from ...core.correction import steps
from ...core.correction.estimate import Choice
from ...core.grid import Window
from ...core.insar.atmosphere import along_the_sight
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import heights_like, values_on
from ...io.system.files import PathLike
from ..control.errors import NoControl
from ..control.reference import Reference
from ..control.sampling import sample
from ..correction import CorrectedDem, FoundCorrection, Search, find_correction
from ..runtime.blocks import write_blocks
from ..runtime.job import Job
from .blending import RadarHeights

# The covariate says how much of what the DEM has removed was the DEM's own error.
_ATMOSPHERE = Choice((steps.TILT, steps.COVARIATES, steps.BROAD_KRIGING, steps.LOCAL_KRIGING))
# Cells. No cell is moved further along the line of sight, and a shorter move is not worth resampling.
_LONGEST_MOVE = 48
_SHORTEST_MOVE = 0.05
_TILE = 512

# The columns and rows by which a point of a window moves for each metre that it rises.
Sight = Callable[[Window], tuple[float, float]]


@dataclass(frozen=True)
class Geocoded:
    """Heights on a map. Each lies where it would if it had the height that ``placed_at`` gives; by default its own."""

    radar: RadarHeights
    sight: Sight
    coherence: Raster | None = None
    placed_at: Callable[[Window], np.ndarray] | None = None


@dataclass(frozen=True)
class _Output:
    """``at_points`` is the mean variance in m² that the radar's own sigma claims where the control has measured it."""

    geocoded: Geocoded
    corrected: CorrectedDem | None
    at_points: float
    unremoved: float


def fit_atmosphere(radar: RadarHeights, reference: Reference, job: Job) -> FoundCorrection | None:
    """None if too little of the control lies on the heights."""
    search = Search(_ATMOSPHERE, covariates={"removed": radar.removed} if radar.removed else {})
    try:
        # The control has been explained once, when it tied the phase.
        return find_correction(radar.heights, replace(reference, dem_datum=radar.heights.datum), search, job.silenced())
    except NoControl:
        return None


def write_heights(
    geocoded: Geocoded, found: FoundCorrection | None, unremoved: float, paths: Sequence[PathLike | None], job: Job
) -> None:
    """The heights, their standard error and the coherence. ``unremoved`` metres of error are added to the second."""
    heights = geocoded.radar.heights
    at_points = 0.0
    if found:
        sigmas = sample(geocoded.radar.sigma, found.control.column, found.control.row, job.part(0, 0))
        at_points = float(np.nanmedian(sigmas)) ** 2
    specs = [heights_like(paths[0] or "", heights), *(values_on(p, heights.grid) if p else None for p in paths[1:])]
    task = partial(_block, _Output(geocoded, found.corrected if found else None, at_points, unremoved))
    write_blocks(task, specs, job, windows=list(heights.grid.window.tiles(_TILE, _TILE)))


def _block(output: _Output, window: Window) -> list[np.ndarray]:
    geocoded = output.geocoded
    around = window.padded(_LONGEST_MOVE)
    heights = geocoded.radar.heights.read(around)
    variance = geocoded.radar.sigma.read(around) ** 2
    before = geocoded.placed_at(around) if geocoded.placed_at else heights
    if output.corrected:
        grid = output.corrected.grid
        heights = output.corrected.read_on(grid, around)
        # The control gives the level of the errors, and the coherence gives their pattern.
        total = output.corrected.sigmas_on(grid, around)[1] ** 2
        variance = np.maximum(total + variance - output.at_points, variance * np.minimum(total / output.at_points, 1))
    coherence = geocoded.coherence.read(around) if geocoded.coherence else heights
    layers = [heights, np.sqrt(variance + output.unremoved**2), coherence]

    per_metre = geocoded.sight(window)
    inner = window.within(around)
    most = _LONGEST_MOVE / np.hypot(*per_metre)
    rise = np.clip(heights - before, -most, most)
    if not np.any(np.abs(rise) * np.hypot(*per_metre) > _SHORTEST_MOVE):
        return [layer[inner] for layer in layers]
    row, column = along_the_sight(rise, per_metre)[(..., *inner)]
    moved = [interpolate.extended(heights, column, row)]
    moved += [interpolate.bilinear(layer, column, row, to_edges=True) for layer in layers[1:]]
    return [np.where(np.isnan(moved[0] + moved[1]), np.nan, layer) for layer in moved]
