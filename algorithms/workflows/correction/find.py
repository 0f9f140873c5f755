"""Finding what is wrong with a DEM, and checking the correction on points that it was not fitted to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ...core.correction import steps
from ...core.correction.components import COMPONENTS
from ...core.correction.components.base import PartView, Site
from ...core.correction.estimate import MOST_POINTS, Choice, Estimate, adjusted, conclude
from ...core.correction.local import Plan, local_bias
from ...core.correction.model import Model
from ...core.correction.places import EAST, NORTH, UP, Places
from ...core.correction.samples import Area, Coverage, Samples, thin
from ...core.correction.starts import likely_shifts
from ...core.correction.validation import HoldOut, hold_out
from ...core.holdout import spatial_blocks
from ...core.points import Points
from ...core.registration.fit import LEAST_POINTS as LEAST_TO_REGISTER
from ...core.registration.methods import Settings
from ...core.registration.records import ShiftObservations as Differences
from ...core.registration.shift import Shift
from ...core.registration.vertical import shows_other_ground
from ...core.statistics import Accuracy
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.vectors.shapes import Shapes
from ..control.errors import NoControl
from ..control.independence import note_fit
from ..control.marks import Marks
from ..control.placed import Control
from ..control.reference import Reference, load_control
from ..control.residuals import residual_layer
from ..control.sampling import read_patches, sample, sample_terrain
from ..registration.find import fit_shift, usable
from ..runtime.job import Job
from .area import area_of
from .corrected import CorrectedDem
from .correction import Correction, StoredHeights
from .layers import sample_layers
from .observations import observations_of, places_of, zone_at
from .zones import Zoning, zones_with_points

LEAST_POINTS = 3
SEARCH_CELLS = 25
# Local kriging has about half as many bins, so more points would add time and no detail.
MOST_CHECKED = 500_000
# The errors that are left are compared between about this many blocks of ground.
_BLOCKS = 30
# So many points show how closely kriging follows them.
_CLOSENESS_POINTS = 300


@dataclass(frozen=True)
class Search:
    """What to look for: the ``choice`` of steps, polygons that may each have their own shift, and the longest shift.

    ``covariates`` are rasters, and ``terrain`` names measures of the DEM, that the bias may follow. ``area`` is the
    ground to correct, if that is not the whole DEM. Unless it is ``robust``, the fit takes every point for open ground.
    It is fitted to at most ``most_points``.
    """

    choice: Choice = field(default_factory=Choice)
    zones: Shapes | None = None
    cells: int = SEARCH_CELLS
    covariates: Mapping[str, Raster] = field(default_factory=dict)
    terrain: tuple[str, ...] = ()
    area: Area | None = None
    track_field: str = "track"
    robust: bool = True
    most_points: int = MOST_POINTS

    @property
    def margin(self) -> int:
        return self.cells if steps.SHIFT in self.choice.applied else 0


@dataclass(frozen=True)
class Checks:
    """All control points, as the models see them."""

    control: Control
    places: Places
    holdout: HoldOut
    job: Job

    def differences(self, models: list[Model], owner: np.ndarray | None = None) -> np.ndarray:
        """Corrected DEM − reference, with each point under the model that ``owner`` names; by default its fold's."""
        owner = self.holdout.fold if owner is None else owner
        members = [np.flatnonzero(owner == number) for number in range(len(models))]
        east, north = (values.copy() for values in self.control.metres)
        for model, own in zip(models, members):
            self.job.check()
            east[own] -= model.along(EAST, self.places.take(own))
            north[own] -= model.along(NORTH, self.places.take(own))
        dem = self.control.ground
        column, row = dem.scale.to_pixel(east, north)
        heights = sample(dem, column, row, self.job)
        layers = {**self.places.layers, **sample_layers(dem, models[0].layers, column, row, self.job)}
        places = replace(self.places, height=heights, layers=layers)
        dh = heights - self.control.points.z
        for model, own in zip(models, members):
            self.job.check()
            dh[own] += model.along(UP, places.take(own))
        return np.where(np.isfinite(self.control.dh), dh, np.nan)

    def under(self, model: Model) -> np.ndarray:
        """`differences` under one model for all points."""
        return self.differences([model], np.zeros(len(self.control), np.intp))


@dataclass(frozen=True)
class FoundCorrection:
    """A correction and its evidence.

    ``dh_after`` is each point's difference under one that was fitted without it. ``is_ground`` says which points lie on
    open ground and are no gross error. ``survey`` has the points of every role, if they have roles.
    """

    corrected: CorrectedDem
    dh_after: np.ndarray
    is_ground: np.ndarray
    estimate: Estimate
    checks: Checks
    area: Area
    coverage: Coverage
    survey: Marks | None = None

    @property
    def marks(self) -> Marks | None:
        return self.survey.if_few if self.survey else None

    @property
    def correction(self) -> Correction:
        return self.corrected.correction

    @property
    def control(self) -> Control:
        return self.checks.control

    @property
    def model(self) -> Model:
        return self.correction.model

    @property
    def shift(self) -> Shift:
        """The mean correction over the DEM."""
        return self.correction.shift

    @property
    def steps(self) -> tuple[str, ...]:
        return tuple(steps.named(self.model))

    @property
    def shift_is_unknown(self) -> bool:
        """Whether the points fix no horizontal shift, as on flat ground. One that is near zero is known."""
        return math.isnan(self.shift.sigma_x)

    @property
    def why_no_shift(self) -> str:
        """A sentence if no horizontal shift is applied, and otherwise empty."""
        if self.model.has(steps.SHIFT):
            return ""
        if self.shift_is_unknown:
            return tr("The points do not determine a horizontal shift: the ground is too flat, or they are too few.")
        return tr("No significant horizontal shift was found.")

    def with_correction(self, correction: Correction) -> FoundCorrection:
        return replace(self, corrected=replace(self.corrected, correction=correction))

    @property
    def dh_before(self) -> np.ndarray:
        return np.where(np.isfinite(self.dh_after), self.control.dh, np.nan)

    @cached_property
    def before(self) -> Accuracy:
        return Accuracy.of(self.dh_before)

    @cached_property
    def after(self) -> Accuracy:
        return Accuracy.of(self.dh_after)

    def sizes(self) -> dict[str, str]:
        """For each step, how large it is over the DEM, in words."""
        scale = self.control.dem.scale
        view = PartView(self.estimate.probes, scale.axes, self.shift, self.estimate.effects)
        return {step: COMPONENTS[step].describe(parts, view) for step, parts in steps.named(self.model).items()}

    def accuracy_by_step(self) -> list[Accuracy]:
        """At the check points, after the first step, after the first two, and so on."""
        named = list(steps.named(self.model).values())
        found = []
        for count in range(1, len(named)):
            applied = [part.step for parts in named[:count] for part in parts.parts]
            dh = self.checks.differences([fold.only(*applied) for fold in self.estimate.folds])
            # The offset was fitted together with the later steps, so it lacks their mean.
            later = self.model.without(*applied).along(UP, self.estimate.probes)
            found.append(Accuracy.of((dh + np.mean(later))[np.isfinite(self.dh_after)]))
        return [*found, self.after]

    def differences(self, control: Control) -> np.ndarray:
        """Corrected DEM − reference at any points."""
        return self._checks_at(control).under(self.model)

    def _checks_at(self, control: Control) -> Checks:
        places = places_of(control, self.corrected.covariates, "track", self.checks.job)
        if self.correction.zoning is not None:
            zone = zone_at(self.correction.zoning, control.dem.scale, places, *self.model.translation[:2])
            places = replace(places, zone=zone)
        return replace(self.checks, control=control, places=places)

    def residuals(self) -> Points:
        """The points with their differences before and after, and the corrected DEM's slope and aspect."""
        checks = self.checks
        dh = self.dh_after
        if self.survey is not None:
            checks = self._checks_at(self.survey.control)
            dh = self.survey.dh
        control = checks.control
        east, north = (at - self.model.along(axis, checks.places) for at, axis in zip(control.metres, (EAST, NORTH)))
        terrain = sample_terrain(control.dem, *control.dem.scale.to_pixel(east, north), checks.job)
        return residual_layer(control, dh, terrain, control.dh)


def find_correction(dem: Raster, reference: Reference, search: Search, job: Job) -> FoundCorrection:
    """Fit the chosen steps. A vertical offset is always fitted."""
    control = load_control(dem, reference, job.part(0, 0.2), margin=search.margin, least=LEAST_POINTS)
    return fit_steps(control, search, job.part(0.2, 1))


def fit_steps(control: Control, search: Search, job: Job) -> FoundCorrection:
    """`find_correction` on control that is already loaded."""
    control = usable(control, search.margin)
    if len(control) > MOST_CHECKED:
        job.info(tr("A random {most:,} of the {count:,} points are used.", most=MOST_CHECKED, count=len(control)))
        control = control.take(thin(len(control), MOST_CHECKED))
    area = search.area or area_of(control.ground, job.part(0, 0.05))
    zoning = zones_with_points(search.zones, control, job) if search.zones is not None else None
    places = places_of(control, search.covariates, search.track_field, job.part(0.05, 0.05))
    samples = Samples(
        places.x,
        places.y,
        control.dh,
        control.tracks(search.track_field)[0],
        spatial_blocks(places.x, places.y, _BLOCKS),
    )
    coverage = Coverage.of(places.x, places.y, area)
    checks = Checks(control, places, hold_out(samples, area, control.passes), job.untracked())

    estimate = _estimate(checks, search, area, zoning, coverage, job.part(0.05, 0.8))
    if zoning is not None:
        zone = zone_at(zoning, control.dem.scale, places, *estimate.model.translation[:2])
        checks = replace(checks, places=replace(places, zone=zone))
    dh_after = replace(checks, job=job.part(0.8, 0.85)).differences(estimate.folds)

    dem = control.dem_to_correct
    zoning = zoning if estimate.model.has(steps.ZONES, steps.ZONE_OFFSETS) else None
    heights = StoredHeights(control.dem.unit, control.dem.datum, control.label)
    correction = Correction(estimate.shift, estimate.model, dem.grid, zoning, estimate.uncertainty, heights)
    is_ground = estimate.is_open(dh_after, checks.places, thin(len(control), search.most_points))
    found = FoundCorrection(
        CorrectedDem(dem, correction, search.covariates), dh_after, is_ground, estimate, checks, area, coverage
    )
    if search.margin:
        _refuse_other_ground(found, search.cells, job.part(0.85, 0.85))
    if steps.LOCAL_KRIGING in search.choice.applied:
        found = _with_local_bias(found, search.most_points, job.part(0.85, 1))
    if not control.cell and found.model.has(steps.BROAD_KRIGING, steps.LOCAL_KRIGING):
        _note_closeness(found, job)
    job.step(1)
    return found


def _note_closeness(found: FoundCorrection, job: Job) -> None:
    some = np.flatnonzero(found.is_ground)
    some = some[thin(len(some), _CLOSENESS_POINTS)]
    checks = replace(found.checks, control=found.control.take(some), places=found.checks.places.take(some))
    note_fit(checks.under(found.model), found.dh_after[some], job)


def _estimate(
    checks: Checks, search: Search, area: Area, zoning: Zoning | None, coverage: Coverage, job: Job
) -> Estimate:
    chosen = thin(len(checks.control), search.most_points)
    control = checks.control.take(chosen)
    waiting = job.part(0, 0)
    points = observations_of(control, checks.places.take(chosen), area, zoning, waiting)
    points = replace(points, terrain=search.terrain, has_blunders=search.robust)
    read = partial(read_patches, control.ground, job=waiting)
    shifts = likely_shifts(read, control.dem.scale, points.east, points.north, points.up, search.margin)
    fit, rivals = adjusted(Site(points, coverage.inner_gap), search.choice, shifts, job)
    if not fit.valid.any():
        raise NoControl(
            tr(
                "No point of {reference} has valid cells of {dem} all around it. Use points away from the DEM's edges "
                "and NoData cells.",
                reference=control.points.name,
                dem=control.dem.name,
            )
        )
    splits = [(held[chosen], training[chosen]) for held, training in checks.holdout.splits]
    return conclude(fit, rivals, search.choice, splits)


def _refuse_other_ground(found: FoundCorrection, cells: int, job: Job) -> None:
    """If the corrected DEM still does not follow the reference, the co-registration says whether any place fits."""
    some = thin(len(found.control), MOST_POINTS)
    control = found.control.take(some)
    dh = found.dh_after[some]
    is_open = found.is_ground[some]
    differences = Differences(*control.metres, control.points.z, dh, control.tracks()[0], control.passes)
    if is_open.sum() >= LEAST_TO_REGISTER and shows_other_ground(differences, is_open):
        fit_shift(control, Settings(search=cells, fallback=True), job.silenced())


def _with_local_bias(found: FoundCorrection, most_points: int, job: Job) -> FoundCorrection:
    checks = found.checks
    estimate = found.estimate
    gap = found.coverage.inner_gap
    if not estimate.is_correlated:
        return found
    dh = checks.under(Model((*found.model.parts, *estimate.of_control.parts)))
    of_dem = dh - estimate.of_control.along(UP, checks.places)
    dh[~estimate.is_open(of_dem, checks.places, thin(len(dh), most_points))] = np.nan
    local = local_bias(
        checks.places.x, checks.places.y, dh, checks.holdout, found.area, Plan.for_errors(found.area, gap), job
    )
    if local is None:
        return found
    order = list(COMPONENTS)
    model = Model(tuple(sorted((*found.model.parts, local.part), key=lambda part: order.index(part.step))))
    correction = replace(found.correction, model=model, uncertainty=local.within(estimate.uncertainty))
    return replace(found.with_correction(correction), dh_after=found.dh_after + local.held_out)
