"""Finding a DEM's shift, and measuring the gain on points that the fit did not see."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...core.correction.samples import thin
from ...core.laser.overpasses import are_gedi
from ...core.points import Points
from ...core.registration.fit import LEAST_POINTS
from ...core.registration.methods import Settings
from ...core.registration.misfit import Misfit, find_misfit
from ...core.registration.records import ShiftFit, ShiftObservations
from ...core.registration.register import LEAST_MARKS, register
from ...core.registration.shift import Shift
from ...core.statistics import Accuracy
from ...core.text import tr
from ...io.rasters.raster import Raster
from ..control.marks import Marks, fit_survey
from ..control.placed import Control
from ..control.reference import Reference, load_control
from ..control.residuals import residual_layer
from ..control.sampling import TerrainSample, read_patches, sample, sample_terrain
from ..runtime.job import Job

MOST_SHOWN = 500_000
# Metres on each axis: GEDI's version 2 footprints are about 10 m RMS out of place, alike along an orbit.
_GEDI_ORBIT_ERROR = 7.0
# Fewer orbits than this say too little about their own error.
_LEAST_ORBITS = 3
# With a larger share of the points on data, or more points, those that a shift may add are not needed.
_MOST_SHARE_ON_DATA = 0.9
_ENOUGH_POINTS = 2000


@dataclass(frozen=True)
class Registration:
    """A fit and its evidence. The evidence is computed when first asked for, since it reads the DEM again."""

    control: Control
    settings: Settings
    fit: ShiftFit
    job: Job
    survey: Marks | None = None

    @property
    def marks(self) -> Marks | None:
        return self.survey.if_few if self.survey else None

    @property
    def shift(self) -> Shift:
        return self.fit.shift

    @property
    def dem(self) -> Raster:
        """The input DEM, with its datum and height unit settled."""
        return self.control.dem

    @cached_property
    def _origins(self) -> np.ndarray:
        """Column, row and height on the input DEM of each point, under the shift that was fitted without it."""
        origins = np.array([*self.control.metres, self.control.points.z])
        for number, shift in enumerate(self.fit.held_out):
            members = self.fit.fold == number
            origins[:, members] = shift.undo(*origins[:, members])
        origins[:2] = self.dem.scale.to_pixel(origins[0], origins[1])
        return origins

    @cached_property
    def dh_after(self) -> np.ndarray:
        """Held-out DEM − reference; NaN unless the point has a value both before and after."""
        column, row, up = self._origins
        dh = sample(self.control.ground, column, row, self.job) - up
        return np.where(np.isfinite(self.control.dh), dh, np.nan)

    @property
    def dh_before(self) -> np.ndarray:
        return np.where(np.isfinite(self.dh_after), self.control.dh, np.nan)

    @cached_property
    def terrain(self) -> TerrainSample:
        """The corrected DEM's slope and aspect at the points."""
        return sample_terrain(self.dem, self._origins[0], self._origins[1], self.job)

    @cached_property
    def before(self) -> Accuracy:
        return self.survey.before if self.survey else Accuracy.of(self.dh_before)

    @cached_property
    def after(self) -> Accuracy:
        return self.survey.after if self.survey else Accuracy.of(self.dh_after)

    def on_open_ground(self, dh: np.ndarray) -> Accuracy | None:
        """None unless open ground was chosen from the residuals. The choice flatters `dh_after` a little."""
        ground = self.fit.ground
        return None if ground is None else Accuracy.of(dh[self.fit.sample[ground.is_open]])

    @cached_property
    def after_on_open_ground(self) -> Accuracy | None:
        return self.on_open_ground(self.dh_after)

    @property
    def open_share(self) -> float:
        """The share of the points on the DEM that were taken for open ground."""
        ground = self.fit.ground
        measured = np.isfinite(self.dh_after[self.fit.sample])
        return 1.0 if ground is None else float(np.mean(ground.is_open[measured]))

    @cached_property
    def misfit(self) -> Misfit | None:
        return find_misfit(self.fit)

    @cached_property
    def shown(self) -> Registration:
        """The same fit on the points that plots and tables by class are made from: all, or a seeded sample."""
        if len(self.control) <= MOST_SHOWN:
            return self
        chosen = thin(len(self.control), MOST_SHOWN)
        return replace(self, control=self.control.take(chosen), fit=replace(self.fit, fold=self.fit.fold[chosen]))

    def differences(self, control: Control) -> np.ndarray:
        """Shifted DEM − reference at any points."""
        east, north, up = self.shift.undo(*control.metres, control.points.z)
        return sample(control.ground, *self.dem.scale.to_pixel(east, north), self.job) - up

    def residuals(self) -> Points:
        """The points with their differences before and after, and the shifted DEM's slope and aspect."""
        if self.survey is None:
            return residual_layer(self.control, self.dh_after, self.terrain, self.dh_before)
        control = self.survey.control
        east, north, _ = self.shift.undo(*control.metres, control.points.z)
        terrain = sample_terrain(self.dem, *self.dem.scale.to_pixel(east, north), self.job)
        return residual_layer(control, self.survey.dh, terrain, control.dh)


def find_shift(dem: Raster, reference: Reference, settings: Settings, job: Job) -> Registration:
    """Raises `NoHorizontalSolution` where only a vertical correction is possible, unless ``settings.fallback``.

    Even then it raises if the DEM and the reference show different ground.
    """
    least = LEAST_MARKS if settings.fallback and reference.raster is None else LEAST_POINTS
    control = load_control(dem, reference, job.part(0, 0.4), margin=settings.search, least=least)
    found, marks = fit_survey(control, lambda used, part: fit_shift(used, settings, part), least, job.part(0.4, 1))
    return replace(found, survey=marks)


def usable(control: Control, search: int) -> Control:
    """Points just off the DEM, or over its voids, count only if a ``search`` for a shift may bring many onto data."""
    on_data = np.flatnonzero(np.isfinite(control.dh))
    may_gain = search and len(on_data) <= min(_MOST_SHARE_ON_DATA * len(control), _ENOUGH_POINTS)
    return control if may_gain or len(on_data) == len(control) else control.take(on_data)


def fit_shift(control: Control, settings: Settings, job: Job) -> Registration:
    """`find_shift` on control that was loaded with a margin of ``settings.search`` cells."""
    job.check()
    dem = control.ground
    waiting = job.part(0.2, 0.2)
    control = usable(control, settings.search)

    def heights_at(east: np.ndarray, north: np.ndarray) -> np.ndarray:
        return sample(dem, *dem.scale.to_pixel(east, north), waiting)

    tracks = control.tracks()[0]
    job.check()  # among millions of points, each of these steps takes a second
    points = ShiftObservations(*control.metres, control.points.z, control.dh, tracks, control.passes)
    is_gedi = are_gedi(control.points)
    job.check()
    fit = register(partial(read_patches, dem, job=waiting), heights_at, dem.scale, points, settings, is_gedi)
    orbits = int(points.passes.max()) + 1
    if orbits < _LEAST_ORBITS and is_gedi:
        least = _GEDI_ORBIT_ERROR / math.sqrt(orbits)
        sigma_x, sigma_y = np.maximum([fit.shift.sigma_x, fit.shift.sigma_y], least).tolist()
        fit = replace(fit, shift=replace(fit.shift, sigma_x=sigma_x, sigma_y=sigma_y))
    sigma = max(fit.shift.sigma_x, fit.shift.sigma_y)
    if sigma > max(0.5 * dem.scale.cell_size, 1.0):
        job.warn(
            tr(
                "The horizontal shift of {name} is weakly determined (±{sigma:.1f} m). Add points from more passes, "
                "on slopes that face different ways.",
                name=dem.name,
                sigma=sigma,
            )
        )
    if fit.disagreement:
        job.warn(
            tr(
                "Fine terrain and broad slopes point to shifts {gap:.1f} m apart; the fine terrain's is used. Some "
                "ground has probably changed, or the DEM is tilted: set EXCLUDE, or correct the bias afterwards.",
                gap=fit.disagreement,
            )
        )
    job.step(1)
    return Registration(control, settings, fit, job.part(1, 1))
