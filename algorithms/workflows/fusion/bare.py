"""Before fusion, if asked: bring the surface models to bare earth, as `dsmtodtm` would."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...core.grid import Window
from ...core.points import concatenate
from ...core.text import tr
from ...io.rasters.raster import Raster
from ..bareearth.learnt_cover import Lesson
from ..bareearth.terrain_model import Cover, TerrainOutputs, ground_control, to_bare_earth
from ..control.reference import NoControl, Reference
from ..control.sampling import sample
from ..runtime.job import Job
from ..runtime.scratch import Scratch, lossless
from . import weights
from .checkpoints import POOL_INDEX, Optimism
from .prepare import Prepared
from .sources import Source


def on_bare_earth(prepared: Prepared, scratch: Scratch, job: Job) -> Prepared:
    """Every source that is not known to be a terrain model is lowered to the ground, and takes the sigma of that.

    The points under trees join the others, to learn from and to check the result.
    """
    if prepared.pool is None:
        return prepared
    points = concatenate([prepared.pool.points, prepared.pool.under_trees])
    points = points.with_fields(**{POOL_INDEX: np.arange(len(points))})
    sources = list(prepared.aligned)
    optimism = list(prepared.optimism)
    reference = Reference(points, datum=prepared.datum)
    for index, source in enumerate(sources):
        if source.shows_trees is False:
            continue
        part = job.part(index / len(sources), (index + 1) / len(sources))
        try:
            sources[index], optimism[index] = _lowered(source, reference, scratch, part)
        except NoControl:
            job.warn(tr("No reference point lies on {name}, so its trees are not removed.", name=source.name))
            sources[index] = replace(source, shows_trees=True)
    return replace(prepared, aligned=sources, pool=replace(prepared.pool, points=points), optimism=optimism)


def _lowered(source: Source, reference: Reference, scratch: Scratch, job: Job) -> tuple[Source, Optimism]:
    written, _ = scratch.write(partial(_heights, source), source.dem.grid, job.part(0, 0.1))
    dsm = _in_place_of(source, written.path)
    control = ground_control(replace(dsm, datum=source.datum), reference, job.part(0.1, 0.2).silenced())
    dtm, sigma = (scratch.path(f"{name} {source.number}") for name in ("dtm", "sigma"))
    earth = to_bare_earth(control.dem, control, Cover(), TerrainOutputs(dtm, sigma=sigma), lossless(job.part(0.2, 1)))
    job.info(f"{source.name}: {earth.summary}")
    lowered = replace(
        source,
        dem=_in_place_of(source, dtm),
        sigma_raster=Raster(sigma, source.name, source.cells),
        correction=None,
        steps=(*source.steps, tr("Bare earth")),
        shows_trees=False,
        tree_rms=0.0,
    )
    return weights.stated(lowered), _optimism(earth.lesson, lowered.dem, job.part(1, 1))


def _optimism(lesson: Lesson | None, dtm: Raster, job: Job) -> Optimism:
    if lesson is None or lesson.errors is None:
        return Optimism()
    control = lesson.control.take(lesson.screened.kept)
    fitted = sample(dtm, control.column, control.row, job) - control.points.z
    return Optimism(control.points.fields[POOL_INDEX], lesson.errors - fitted)


def _heights(source: Source, window: Window) -> tuple[np.ndarray]:
    """Where its sigma raster says that a cell is not to be used, it is void."""
    heights = source.heights(source.cells, window, source.datum)
    if source.sigma_raster is not None:
        heights[np.isnan(source.sigmas(source.cells, window, heights))] = np.nan
    return (heights,)


def _in_place_of(source: Source, path: str) -> Raster:
    return Raster(path, source.name, source.dem.grid, unit=1.0, datum=source.dem.datum)
