"""Bare earth as the last step of a correction: trees are kept out of the bias, and then removed as trees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.grid import Window
from ...core.open_ground import LEAST_COVER
from ...core.points import Points
from ...core.text import tr
from ...io.geodesy.crs import to_grid
from ...io.rasters.raster import Raster, open_raster
from ..bareearth.terrain_model import BareEarth, Cover, TerrainOutputs, TerrainSettings, ground_control, to_bare_earth
from ..control.marks import Marks
from ..control.placed import Control
from ..control.reference import Reference
from ..control.residuals import residual_layer
from ..control.sampling import sample, sample_terrain
from ..runtime.blocks import write_blocks
from ..runtime.job import Job
from ..runtime.scratch import Scratch, lossless, scratch_beside
from .corrected import CorrectedDem
from .find import FoundCorrection
from .writing import RasterOutputs, write_corrected

# Metres. Ground under a lower canopy counts as open, as it does by default for the points' own canopy height.
_OPEN_CANOPY = 5.0
# In a closed forest, this share of the points with the lowest canopy stands in for open ground; and so many at least.
_LEAST_OPEN_SHARE = 0.15
_LEAST_OPEN_POINTS = 100


def outside_the_forest(control: Control, canopy: Raster, job: Job) -> Control:
    """Without the points where a map of canopy heights shows trees."""
    points = control.points
    heights = np.nan_to_num(sample(canopy, *to_grid(canopy.grid, points.x, points.y, points.crs), job))
    share = min(max(_LEAST_OPEN_SHARE, _LEAST_OPEN_POINTS / len(control)), 1.0)
    is_open = heights <= max(_OPEN_CANOPY, np.quantile(heights, share))
    job.info(tr("{count:,} points lie under the trees of {name}.", count=int((~is_open).sum()), name=canopy.name))
    return control.take(is_open)


@dataclass(frozen=True)
class Stripped:
    """The removal of trees and buildings, and its check points with their differences from the input and the output.

    ``lift`` is what the open ground still needed, in metres, once it was known where the trees are. ``survey`` has the
    surveyed points with their differences from the output.
    """

    earth: BareEarth
    lift: float
    checks: Control
    dh_before: np.ndarray
    dh_after: np.ndarray
    residuals: Points
    survey: Marks | None


def write_bare_earth(
    found: FoundCorrection, reference: Reference, cover: Cover, outputs: RasterOutputs, job: Job, keep_grid: bool
) -> Stripped:
    """Write the corrected DEM without its trees and buildings."""
    corrected = found.corrected
    dem = found.corrected.dem
    # Where the correction saw no open ground, it may have taken a closed forest for it.
    expected = 0.0 if found.estimate.covered >= LEAST_COVER else found.shift.dz
    with scratch_beside(outputs.dem) as scratch:
        dsm = _as_raster(corrected, scratch, lossless(job.part(0, 0.2)), keep_grid)
        reference = replace(reference, dem_datum=dem.datum)
        control = ground_control(dsm, reference, job.part(0.2, 0.25).silenced())
        working = TerrainOutputs(
            scratch.path("dtm"), sigma=scratch.path("sigma") if outputs.sigma or outputs.uncertainty else None
        )
        settings = TerrainSettings(expected=expected, corrects=True)
        earth = to_bare_earth(control.dem, control, cover, working, lossless(job.part(0.25, 0.9)), settings)
        lift = -earth.offset if earth.learnt else 0.0
        dtm = replace(open_raster(working.dtm), lift=lift)
        sigma = open_raster(working.sigma) if working.sigma else None
        task = partial(_block, corrected, dtm, sigma, bool(outputs.uncertainty))
        write_blocks(task, outputs.specs(dem, dsm.grid), job.part(0.9, 1))
        return _checked(earth, lift, found, control.dem, dtm, job.part(1, 1))


def _as_raster(corrected: CorrectedDem, scratch: Scratch, job: Job, keep_grid: bool) -> Raster:
    if corrected.moved is not None and not keep_grid:
        return corrected.moved
    write_corrected(corrected, RasterOutputs(scratch.path("dsm")), job, corrected.dem.grid if keep_grid else None)
    return replace(open_raster(scratch.path("dsm"), name=corrected.dem.name), datum=corrected.dem.datum)


def _block(
    corrected: CorrectedDem, dtm: Raster, sigma: Raster | None, in_all: bool, window: Window
) -> list[np.ndarray | None]:
    """The bare earth's own sigma comes from its check points. No height is surer than the corrected surface was."""
    heights = dtm.read(window)
    own = sigma.read(window) if sigma else None
    whole = (
        np.maximum(own, corrected.sigmas_on(dtm.grid, window, "extended")[1]) if in_all and own is not None else None
    )
    return [heights, heights - corrected.dem.read(window), own, whole]


def _checked(earth: BareEarth, lift: float, found: FoundCorrection, dsm: Raster, dtm: Raster, job: Job) -> Stripped:
    """By the cross-validation of the learnt heights. If none were learnt, that of the correction still holds."""

    def at(raster: Raster, control: Control) -> np.ndarray:
        points = control.points
        return sample(raster, *to_grid(raster.grid, points.x, points.y, points.crs), job)

    survey = found.survey
    if survey is not None:
        survey = replace(survey, dh_after=survey.dh + at(dtm, survey.control) - at(dsm, survey.control))
    if earth.lesson is not None and earth.lesson.errors is not None:
        checks = earth.lesson.control.take(earth.lesson.screened.kept)
        after = earth.lesson.errors
        survey = None if survey is None else survey.with_control_checked(checks, after)
    elif survey is not None:
        checks = survey.control.take(survey.is_judged)
        after = survey.dh[survey.is_judged]
    else:
        checks = found.control
        after = found.dh_after + at(dtm, found.control) - at(dsm, found.control)
    before = at(found.corrected.dem, checks) - checks.points.z
    both = np.isfinite(before + after + checks.dh)
    checks = checks.take(both)
    before = before[both]
    after = after[both]
    points = checks.points
    terrain = sample_terrain(dtm, *to_grid(dtm.grid, points.x, points.y, points.crs), job)
    return Stripped(earth, lift, checks, before, after, residual_layer(checks, after, terrain, before), survey)
