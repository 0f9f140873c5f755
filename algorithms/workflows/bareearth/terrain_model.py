"""From a DSM to a DTM. What is marked or found by the ground filter goes first; ground points then teach the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ...core.bareearth.cover_model import CoverModel
from ...core.bareearth.objects import COARSEST, unchecked_sigma
from ...core.bareearth.stands import STEP_HALO, without_steps
from ...core.bareearth.towns import COARSE_CELL
from ...core.bareearth.unseen import Unseen
from ...core.correction.places import Places
from ...core.grid import Window
from ...core.text import tr
from ...io.bareearth.exact import exact_like, with_changes
from ...io.rasters.raster import Raster, open_raster
from ...io.rasters.raster_writer import RasterSpec, values_on
from ...io.reports.report import Report
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ..control.placed import Control
from ..control.reference import Reference, load_control
from ..runtime.blocks import write_blocks
from ..runtime.job import Job, Records
from ..runtime.scratch import Scratch, lossless, scratch_beside
from .cover import Cover, PlacedCover, place_cover
from .cutting import TerrainSettings, cut_cover, with_few_workers
from .embankments import Restored, find_embankments
from .evidence import Describer, filled_surface, without_buildings
from .forest import Forest, marked_forest
from .infill import Infill, fixed_tiles
from .keep import Keep
from .layers import layer_sources
from .learnt_cover import Lesson, learn_from_points, usable_points
from .summary import add_relief
from .terrain_report import BareEarth

__all__ = ["BareEarth", "Cover", "TerrainOutputs", "TerrainSettings", "dsm_to_dtm", "ground_control", "to_bare_earth"]

# The ground filter may have cut rock if this share of what it lowered by over these metres lies on such slopes.
_NOTABLE_CLIFF_SHARE = 0.25
_TALL = 5.0
_CLIFF_SLOPE = 0.8
# On coarse cells, it may also if that covers under this share of the DSM, and this share of it lies on such slopes.
_SCATTERED_SHARE = 0.01
_NOTABLE_HILLSIDE_SHARE = 0.5
_HILLSIDE_SLOPE = 0.2
_DEFAULTS = TerrainSettings()


@dataclass(frozen=True)
class TerrainOutputs:
    """The DTM and, if wanted, the DSM's heights above it and its standard error."""

    dtm: PathLike
    heights: PathLike | None = None
    sigma: PathLike | None = None


@dataclass(frozen=True)
class _GroundReader:
    """``read`` gives the ground's heights and their standard errors on each of the ``tiles``.

    ``unseen`` gives, from a tile's ground, the standard error that cover without points adds.
    """

    read: Callable[[Window], tuple[np.ndarray, np.ndarray]]
    tiles: list[Window]
    tree_height_from: str | None
    may_cut_rock: bool = False
    unseen: Callable[[Window, np.ndarray], np.ndarray] | None = None


class _Counts(NamedTuple):
    """Of cells. Those that were lowered by more than `_TALL` are ``tall``, and the last two are among them."""

    valid: int
    lowered: int
    tall: int
    on_hillsides: int
    on_cliffs: int

    def suggest_rock(self, cell_size: float) -> bool:
        """Crags stand alone on steep ground, while woods and towns cover more."""
        is_scattered = cell_size >= COARSE_CELL and self.tall < _SCATTERED_SHARE * self.valid
        on_hillsides = self.on_hillsides > _NOTABLE_HILLSIDE_SHARE * self.tall
        return self.on_cliffs > _NOTABLE_CLIFF_SHARE * self.tall or (is_scattered and on_hillsides)


def ground_control(dsm: Raster, reference: Reference, job: Job) -> Control:
    """The reference with its points under trees, however far below the DSM they lie."""
    return load_control(dsm, reference.keeping_trees().keeping_blunders(), job)


def dsm_to_dtm(
    dsm: Raster,
    reference: Reference | None,
    cover: Cover,
    settings: TerrainSettings,
    outputs: TerrainOutputs,
    records: Records,
    job: Job,
) -> Result:
    control = ground_control(dsm, reference, job.part(0, 0.05)) if reference else None
    earth = to_bare_earth(dsm, control, cover, outputs, job.part(0.05, 1), settings)
    inputs = {"dsm": dsm.path, **cover.describe(), **(reference.describe() if reference else {})}
    chosen = {"filter": settings, "tree_height": cover.tree_height, "tree_height_from": earth.tree_height_from}

    def compose() -> Report:
        report = Report(tr("DSM to DTM"))
        report.verdict(earth.summary, good=not job.warnings)
        earth.add_to(report)
        add_relief(report, dsm, outputs.dtm)
        return report

    return records.write(Result("dsmtodtm", inputs, chosen, earth.figures, earth.details), compose, job)


def to_bare_earth(
    dsm: Raster,
    control: Control | None,
    cover: Cover,
    outputs: TerrainOutputs,
    job: Job,
    settings: TerrainSettings = _DEFAULTS,
) -> BareEarth:
    """Write the DTM, in the DSM's own datum. ``control`` comes from `ground_control` on this very DSM."""
    dsm = dsm if control is None else control.dem
    placed = place_cover(cover, dsm, job)
    usable = None if control is None else usable_points(control, placed, job)
    job = with_few_workers(job)
    with scratch_beside(outputs.dtm) as scratch:
        if usable is None:
            ground = _without_points(dsm.land, placed, settings, None, scratch, job.part(0, 0.6))
            lesson = None
        else:
            ground, lesson = _with_points(usable, placed, settings, scratch, job.part(0, 0.6))
        if outputs.sigma and lesson is None:
            job.warn(tr("Without ground points, the standard error (SIGMA) is only a rough estimate."))
        first = _written(ground, dsm, bool(outputs.sigma), scratch, job.part(0.6, 0.8))
        votes = lesson.votes if lesson else None
        restored = find_embankments(dsm.land, first[0], placed, votes, scratch, job.part(0.8, 0.9))
        extras = [values_on(path, dsm.grid, unit=1.0) if path else None for path in (outputs.heights, outputs.sigma)]
        task = partial(_finish, dsm, *first, restored, placed.keep)
        counts = write_blocks(task, [exact_like(outputs.dtm, dsm), *extras], job.part(0.9, 1), like=dsm)
        if lesson and (restored or placed.keep):
            lesson = lesson.with_ground_put_back(first[0], open_raster(outputs.dtm), job.part(1, 1))
    total = _Counts(*np.sum(counts, axis=0).tolist())
    if ground.may_cut_rock and total.suggest_rock(dsm.scale.cell_size):
        job.warn(
            tr(
                "{count:,} cells on steep ground were lowered by more than {height:.0f} m. Without ground points, "
                "trees and buildings cannot be told from rock there. Give laser ground points (POINTS), or set the "
                "ground filter (FILTER) to never if the ground is bare.",
                count=total.on_hillsides,
                height=_TALL,
            )
        )
    earth = BareEarth(
        total.lowered, total.valid, ground.tree_height_from, lesson, restored.kept_metres if restored else 0.0
    )
    earth = earth.checked_at(control, outputs.dtm, job.part(1, 1))
    job.info(earth.summary)
    return earth


def _with_points(
    control: Control, cover: PlacedCover, settings: TerrainSettings, scratch: Scratch, job: Job
) -> tuple[_GroundReader, Lesson]:
    """The layers are evidence here, not instructions: only a tree height that the user has stated is taken as read."""
    land = control.dem.land
    sources = layer_sources(cover, control, job.part(0, 0.02))
    stated = cover.given.tree_height is not None
    forest = marked_forest(land, cover, settings.filters(land, cover.has_buildings), job) if stated else None
    filters = settings.filters(land, stated and cover.has_buildings)
    split = 0.6 if filters else 0.1
    infill = cut_cover(land, cover, forest, settings, scratch, job.part(0.02, 0.8 * split))
    surface = filled_surface(land, infill, scratch, job.part(0.8 * split, split))
    top = land
    if cover.has_buildings:
        top = without_buildings(land, surface, cover.buildings, scratch, job.part(split, split))
    describer = Describer(top, surface, filters or stated, sources)
    lesson = learn_from_points(describer, control, settings, job.part(split, 1))
    ground = _ground_after(lesson, describer, infill, forest, cover, settings, scratch, job.part(1, 1))
    if lesson.unseen:
        ground = replace(ground, unseen=partial(_unseen_sigma, describer, lesson.unseen))
    return ground, lesson


def _ground_after(
    lesson: Lesson,
    describer: Describer,
    infill: Infill,
    forest: Forest | None,
    cover: PlacedCover,
    settings: TerrainSettings,
    scratch: Scratch,
    job: Job,
) -> _GroundReader:
    """By the learnt model; or, if the points have shown no cover, as without them."""
    land = lesson.control.dem.land
    stated = cover.given.tree_height is not None
    if lesson.model:
        return _GroundReader(partial(_learnt_ground, describer, lesson.model), describer.tiles, "reference")
    marked = cover.has_stands or cover.given.canopy
    if marked and not (stated or lesson.refutes_marks):
        job.warn(
            tr("Too few points lie under trees to learn their height. The forest is lowered as it is without points.")
        )
        return _without_points(land, cover, settings, lesson, scratch, job)
    job.warn(
        tr(
            "The points show no trees or buildings on the DSM, so no height is learnt. If there are some, add points "
            "under them, and do not filter the points by canopy height."
        )
    )
    if lesson.refutes_filter and not stated:
        return _without_points(land, cover.without_trees(), replace(settings, automatic=False), lesson, scratch, job)
    read = partial(_cut_ground, land, infill, lesson.screened.scatter)
    filters = settings.filters(land, stated and cover.has_buildings)
    return _GroundReader(read, fixed_tiles(land.grid), forest.source if forest else None, filters)


def _without_points(
    land: Raster, cover: PlacedCover, settings: TerrainSettings, lesson: Lesson | None, scratch: Scratch, job: Job
) -> _GroundReader:
    forest = marked_forest(land, cover, settings.filters(land, cover.has_buildings), job.part(0, 0.1))
    if land.scale.cell_size > COARSEST and settings.automatic is not False:
        message = tr(
            "Cells of {size:.0f} m are too coarse to tell buildings and trees from relief, so only marked buildings "
            "and forest are removed. Give laser ground points (POINTS) to remove the rest.",
            size=land.scale.cell_size,
        )
        (job.info if forest or cover.has_buildings else job.warn)(message)
    unusable = [raster.name for raster in filter(None, (cover.given.landcover, *cover.given.covariates))]
    if unusable:
        job.warn(tr("These layers are of use only with ground points under trees: {names}.", names=", ".join(unusable)))
    infill = cut_cover(land, cover, forest, settings, scratch, job.part(0.1, 1))
    read = partial(_cut_ground, land, infill, lesson.screened.scatter if lesson else None)
    filters = settings.filters(land, forest is not None and cover.has_buildings)
    return _GroundReader(read, fixed_tiles(land.grid), forest.source if forest else None, filters and forest is None)


def _cut_ground(land: Raster, infill: Infill, noise: float | None, window: Window) -> tuple[np.ndarray, np.ndarray]:
    surface = land.read(window)
    ground = np.minimum(infill.over(window, np.isfinite(surface) & np.isnan(infill.raster.read(window))), surface)
    return ground, unchecked_sigma(surface - ground, land.scale.cell_size, noise)


def _learnt_ground(describer: Describer, model: CoverModel, window: Window) -> tuple[np.ndarray, np.ndarray]:
    outer = window.padded(STEP_HALO).intersection(describer.land.grid.window)
    surface = describer.land.read(outer)
    inner = window.within(outer)
    if np.isnan(surface).all():
        return surface[inner], model.rest.noise_at(np.zeros(window.shape))
    x, y = (metres.astype(np.float32) for metres in describer.land.scale.along_axes(*outer.pixels()))
    heights, sigma = model.over(describer.rows_over(outer)[0], Places(x, y))
    heights = without_steps(surface, heights.astype(np.float32), describer.land.scale.cell_size)
    return (surface - heights)[inner], sigma[inner]


def _unseen_sigma(describer: Describer, unseen: Unseen, window: Window, ground: np.ndarray) -> np.ndarray:
    removed = np.nan_to_num(describer.land.read(window) - ground).ravel()
    return unseen.sigma(*describer.rows_over(window), removed).reshape(window.shape)


def _written(
    ground: _GroundReader, dsm: Raster, with_sigma: bool, scratch: Scratch, job: Job
) -> tuple[Raster, Raster | None]:
    """The ground and, if it is wanted, its standard error."""
    paths = [scratch.path("first ground"), scratch.path("first sigma") if with_sigma else None]
    specs = [RasterSpec(path, replace(dsm.grid, crs=""), nodata=None) if path else None for path in paths]
    write_blocks(partial(_with_sigma, ground, with_sigma), specs, lossless(job), windows=ground.tiles)
    heights = Raster(scratch.path("first ground"), dsm.name, dsm.grid)
    return heights, replace(heights, path=paths[1]) if paths[1] else None


def _with_sigma(ground: _GroundReader, is_wanted: bool, window: Window) -> tuple[np.ndarray, np.ndarray]:
    heights, sigma = ground.read(window)
    return heights, np.hypot(sigma, ground.unseen(window, heights)) if is_wanted and ground.unseen else sigma


def _finish(
    dsm: Raster, first: Raster, first_sigma: Raster | None, restored: Restored | None, keep: Keep, window: Window
) -> tuple[np.ndarray, np.ndarray, np.ndarray, _Counts]:
    """The three outputs, with the embankments and the user's ground put back; and the counts of cells.

    Level water has no ground of its own, and stays as it is.
    """
    surface = dsm.read(window)
    ground = first.read(window)
    sigma = first_sigma.read(window) if first_sigma else np.zeros(window.shape, np.float32)
    if restored:
        ground, in_doubt = restored.mend(window, surface, ground)
        sigma = np.hypot(sigma, in_doubt)
    if keep:
        ground = np.where(keep.cells(window), surface, ground)
    valid = np.isfinite(surface)
    lowered = ground < surface
    heights = np.where(lowered, surface - ground, np.where(valid, 0, np.nan))
    tall = heights > _TALL
    slope = np.hypot(*np.gradient(np.pad(ground, 1, "edge")))[1:-1, 1:-1] / dsm.scale.cell_size
    counted = valid, lowered, tall, tall & (slope > _HILLSIDE_SLOPE), tall & (slope > _CLIFF_SLOPE)
    counts = _Counts(*map(np.count_nonzero, counted))
    return (
        with_changes(dsm, window, ground, lowered | (ground > surface)),
        heights,
        np.where(valid, sigma, np.nan),
        counts,
    )
