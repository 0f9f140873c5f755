"""The laser filters, applied to any reference points that carry their attributes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.laser import rules
from ...core.laser.products import ATL03, ATL08, TABLE, rows_of
from ...core.laser.rules import EVERY_PRODUCT, FilterSettings, Rule
from ...core.laser.screening import Removal, Screening, screen
from ...core.points import Points, factorise
from ...core.text import tr
from ...io.geodesy.crs import WGS84, nominal_lonlat
from ...io.rasters.raster import Raster
from ..laser.filtering import DEM_HEIGHT, decoded, log_removals, passed_before, warn_of_skipped
from ..runtime.job import Job
from .errors import NoControl
from .sampling import sample

# The DEM is tried at this many places each way around a point that seems a gross error.
_PLACES_EACH_WAY = 5


@dataclass(frozen=True)
class PlacedPoints:
    """Where points lie on a DEM, its heights there, and how many cells (``margin``) the DEM may be misplaced."""

    dem: Raster
    column: np.ndarray
    row: np.ndarray
    heights: np.ndarray
    margin: float


@dataclass(frozen=True)
class Filtering:
    """What the filters did. ``removals`` are the rules that ran, in order; ``not_applied`` lacked their attribute.

    ``passed_before`` points kept the limits of filteratl08 or filtergedi. The ``rejected`` have no attributes.
    """

    settings: FilterSettings
    removals: tuple[Removal, ...]
    not_applied: tuple[str, ...]
    passed_before: int
    rejected: Points


def filter_control(
    points: Points, settings: FilterSettings, placed: PlacedPoints | None, job: Job, least: int = 1
) -> tuple[Screening, Filtering]:
    """Test the points, and log what each rule did. Leaving fewer than ``least`` on the DEM is an error."""
    products = _products(points)
    passed = passed_before(points)
    screening, skipped = _screen(points, settings, placed, products, passed, job)
    on_dem = np.ones(len(points), bool) if placed is None else np.isfinite(placed.heights)
    left = int((screening.kept & on_dem).sum())
    wooded = int((screening.failing_only("MAX_CANOPY") & on_dem).sum())
    # ATL08 loses the ground under dense trees, but GEDI and surveys reach it, and may have no other points.
    if left < least <= left + wooded and settings.is_default("MAX_CANOPY") and ATL08 not in products:
        job.warn(
            tr(
                'Nearly all points of {name} lie under trees, so "Maximum canopy height" (MAX_CANOPY) was not applied. '
                "If the DEM shows the treetops, the result is wrong by their height.",
                name=points.name,
            )
        )
        return filter_control(points, replace(settings, max_canopy=None), placed, job, least)
    rejected = replace(points, fields={}).take(~screening.kept)
    labels = tuple(f"{rule.label} ({rule.parameter})" for rule in skipped)
    filtering = Filtering(settings, screening.removals, labels, int(passed.sum()), rejected)
    warn_of_skipped([rule for rule in skipped if not settings.is_default(rule.parameter)], job)
    log_removals(screening.removals, job)
    for note in filtering_notes(filtering):
        job.info(note)
    if left < least <= on_dem.sum():
        raise _too_few_pass(points.name, screening)
    return screening, filtering


def _screen(
    points: Points,
    settings: FilterSettings,
    placed: PlacedPoints | None,
    products: set[str],
    passed: np.ndarray,
    job: Job,
) -> tuple[Screening, list[Rule]]:
    """The outcome, and the rules that these products' users would expect to have run, but that could not.

    Points that ``passed`` a filter before are tested only against limits that the user has changed.
    """
    chosen = [*rules.atl08_rules(settings), *rules.gedi_rules(settings), *rules.quality_rules(settings)]
    chosen += rules.acquisition_rules(settings)
    tested = decoded(_in_degrees(points) if ATL03 in products else points)
    # A laser's gross errors are clouds. Those of a survey are for its owner to see, unless a limit was set.
    is_laser = points.column("product") is not None or products != {TABLE}
    if is_laser or settings.max_dem_distance is not None:
        if placed is not None and settings.against_dem:
            heights = _closest_heights(points, placed, settings.max_dem_distance, job)
            tested = tested.with_fields(**{DEM_HEIGHT: heights})
        chosen.append(rules.distance_rule(settings, DEM_HEIGHT if DEM_HEIGHT in tested.fields else ""))
    if passed.all():
        chosen = [rule for rule in chosen if not settings.is_default(rule.parameter)]
    chosen = [rule for rule in chosen if rule.needs or products & set(rule.products)]
    widened = [_for_any_product(rule, bool(passed.any()) and settings.is_default(rule.parameter)) for rule in chosen]
    screening = screen(tested, widened)
    skipped = [rule for rule, wide in zip(chosen, widened) if wide in screening.skipped and rule.needs]
    expected = [
        rule for rule in skipped if products & {*rule.products, TABLE} or not settings.is_default(rule.parameter)
    ]
    return screening, expected


def filtering_notes(filtering: Filtering) -> list[str]:
    """What the table of removals does not show, for the log and the report."""
    notes = []
    if filtering.passed_before:
        notes.append(
            tr(
                "{count:,} points have passed filteratl08 or filtergedi, and keep the limits chosen there.",
                count=filtering.passed_before,
            )
        )
    if filtering.not_applied:
        notes.append(
            tr(
                "These filters could not be applied, because the points do not have the attributes: {filters}.",
                filters="; ".join(filtering.not_applied),
            )
        )
    return notes


def _too_few_pass(name: str, screening: Screening) -> NoControl:
    return NoControl(
        tr(
            "Too few of the {total:,} points of {name} pass the filters: {causes}. Loosen that filter, add other "
            'passes, or turn off "Filter the points by their laser attributes" (FILTER_POINTS).',
            total=len(screening.kept),
            name=name,
            causes=screening.blame(),
        )
    )


def _for_any_product(rule: Rule, spare_passed: bool) -> Rule:
    """A rule that tests an attribute needs no more than that attribute."""

    def fails(points: Points) -> np.ndarray | None:
        failing = rule.fails(points)
        return failing & ~passed_before(points) if spare_passed and failing is not None else failing

    return replace(rule, fails=fails, products=EVERY_PRODUCT if rule.needs else rule.products)


def _products(points: Points) -> set[str]:
    column = points.column("product")
    examples = points.take([0] if column is None else np.unique(factorise(column)[0], return_index=True)[1])
    return {product for product in EVERY_PRODUCT if rows_of(examples, (product,)).any()}


def _in_degrees(points: Points) -> Points:
    longitude, latitude = nominal_lonlat(points.x, points.y, points.crs)
    return replace(points, x=longitude, y=latitude, crs=WGS84)


def _closest_heights(points: Points, placed: PlacedPoints, limit: float | None, job: Job) -> np.ndarray:
    """The DEM at the points; for those that seem gross errors, its most agreeable height within the margin."""
    heights = placed.heights.copy()
    centre, most = rules.distance_limit(heights - points.z, limit)
    doubtful = np.flatnonzero(np.abs(heights - points.z - centre) > most)
    if len(doubtful) and placed.margin:
        steps = np.linspace(-placed.margin, placed.margin, _PLACES_EACH_WAY)
        across, down = (offsets.ravel() for offsets in np.meshgrid(steps, steps))
        places = (placed.column[doubtful, None] + across).ravel(), (placed.row[doubtful, None] + down).ravel()
        around = sample(placed.dem, *places, job).reshape(len(doubtful), -1)
        heights[doubtful] = np.clip(points.z[doubtful] + centre, np.nanmin(around, 1), np.nanmax(around, 1))
    return heights
