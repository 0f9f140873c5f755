"""The estimator from start to end: all components of a DEM's error, fitted together, and how sure they are."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..progress import Progress
from ..registration.shift import Shift
from ..statistics import TINY
from . import steps
from .adjustment import Adjustment
from .applied import Applied
from .changed import changed_near, changed_points
from .components import COMPONENTS, Component
from .components.base import Site
from .model import Model
from .noise import Noise
from .places import EAST, NORTH, UP, Places
from .starts import best_start, is_cover, revise
from .terms import Term
from .uncertainty import ErrorModes, Uncertainty
from .validation import Split

# The fit has some hundred unknowns, so more points would add time and no accuracy.
MOST_POINTS = 10_000
# Upper limits for the rounds of one adjustment, and for the searches after it. Both end once nothing changes.
_ROUNDS = 8
_SEARCHES = 3
# A standard deviation that ignores a tenth of outliers, but sees a third of the DEM that is out of place.
_WIDE_PERCENTILE = 90
_WIDE_SIGMAS = 1.645
# Neighbouring points that share less of their noise show no smooth error that is worth kriging.
_LEAST_CORRELATION = 0.05
# The mean correction, and where it is least sure, are measured at this many places.
_PROBES = 600
# Cells. A shift that is not applied, and has a larger standard error, is known little better than beforehand.
_UNKNOWN_SHIFT = 1.1


@dataclass(frozen=True)
class Choice:
    """The steps that may be ``applied``, those of them that are ``required``, and others that are only ``fitted``."""

    applied: Collection[str] = steps.ALL
    required: Collection[str] = ()
    fitted: Collection[str] = ()

    @property
    def components(self) -> list[Component]:
        """Those that take part in the fit, in the order of `COMPONENTS`."""
        wanted = {steps.OFFSET, steps.CONTROL, *self.applied, *self.fitted}
        return [component for step, component in COMPONENTS.items() if step in wanted]

    def without(self, *unwanted: str) -> Choice:
        """The same choice, in which these steps are not applied."""
        return replace(self, applied=[step for step in self.applied if step not in unwanted])

    def of(self, term: Term) -> Term:
        """The term as this choice treats it: left in the DEM, if its step is fitted but not applied."""
        if term.step in self.required and term.prior:
            return replace(term, prior=replace(term.prior, chance=1.0))
        return term.left_in() if term.step in self.fitted and term.step not in self.applied else term


@dataclass(frozen=True)
class _Verdicts:
    """Which of the fitted points are open and which lie on changed ground, under ``everything`` that was fitted."""

    is_open: np.ndarray
    changed: np.ndarray
    everything: Model


@dataclass(frozen=True)
class Estimate:
    """The ``model`` to apply, its mean ``shift`` over the DEM, and the models that were fitted without each fold.

    ``sigmas`` are the standard errors in metres of the corrected heights at the ``probes``, noise apart, and one more
    point would lower them most at the probe ``best_probe``. Of the points, the share ``changed`` lies on ground that
    has changed, and the share ``covered`` lies under trees or roofs. That share is
    negative if it is the points that lie on them.
    """

    model: Model
    shift: Shift
    folds: list[Model]
    of_control: Model
    effects: dict[str, float]
    uncertainty: Uncertainty
    modes: ErrorModes
    noise: Noise
    probes: Places
    sigmas: np.ndarray
    best_probe: int
    changed: float
    covered: float
    is_correlated: bool
    in_fit: _Verdicts

    def is_open(self, dh: np.ndarray, places: Places, fitted: np.ndarray) -> np.ndarray:
        """Which points lie on open ground, from their differences after the correction. The rows ``fitted`` were."""
        found = np.zeros(len(dh), bool)
        if len(fitted) < len(dh):
            not_applied = self.in_fit.everything.along(UP, places) - self.model.along(UP, places)
            found = self.noise.is_open(dh + not_applied)
            found &= ~changed_near(places.take(fitted), self.in_fit.changed, places)
        found[fitted] = self.in_fit.is_open
        return found & np.isfinite(dh)


def adjusted(site: Site, choice: Choice, shifts: np.ndarray, progress: Progress) -> tuple[Adjustment, np.ndarray]:
    """The settled fit of all chosen components from the best of these ``shifts``, and the `Start.rivals`."""
    components = choice.components
    start = best_start(site, components, shifts)
    progress.step(0.25)
    fit = start.fit
    if fit.observations is not site.points:
        fit = Adjustment(site.points, fit.terms, fit.noise)
        fit.settle(1, in_full=False)
    if not fit.valid.any():
        return fit, start.rivals
    if site.points.is_raster:
        fit.ignore(changed_points(fit))

    site = replace(site, fit=fit)
    terms = fit.terms + [term for component in components if not component.rigid for term in component.terms(site)]
    _widen_noise(fit)
    fit.use([choice.of(term) for component in components for term in terms if term.step == component.step])
    for done in range(_SEARCHES + 1):
        fit.settle(_ROUNDS)
        progress.step(1 - 0.5 ** (done + 1))
        count = len(fit.spans)
        if done == _SEARCHES or not fit.valid.any() or not revise(site, components, fit):
            break
        if done and len(fit.spans) <= count:  # the same terms, placed a little better
            fit.settle(_ROUNDS)
            break
    return fit, start.rivals


def _widen_noise(fit: Adjustment) -> None:
    """Take back the points that only the rigid components could not explain, such as a second scene."""
    residuals = fit.residuals[fit.valid & ~is_cover(fit)]
    sigma = float(np.percentile(np.abs(residuals), _WIDE_PERCENTILE)) / _WIDE_SIGMAS
    if sigma > 2 * fit.noise.sigma and not fit.observations.is_few:
        fit.noise = Noise.of(sigma)


def conclude(fit: Adjustment, rivals: np.ndarray, choice: Choice, splits: Sequence[Split]) -> Estimate:
    """What to apply of a settled fit, and how sure that is."""
    points = fit.observations
    east, north, _ = fit.model.translation
    probes = points.probes(east, north).take(slice(_PROBES))
    applied = Applied(fit, [choice.of(term) for term in fit.terms], probes, choice.required)
    model = applied.model
    everything, root = applied.errors(rivals)
    modes = [everything.design(axis, probes) @ root for axis in (EAST, NORTH, UP)]

    dx, dy, dz = (float(np.mean(model.along(axis, probes))) for axis in (EAST, NORTH, UP))
    sigma_x, sigma_y, sigma_z = (float(np.linalg.norm(each.mean(axis=0))) for each in modes)
    has_no_shift = not model.has(steps.SHIFT)
    if has_no_shift and (
        not everything.has(steps.SHIFT) or max(sigma_x, sigma_y) > _UNKNOWN_SHIFT * Site(points, 0.0).cell
    ):
        sigma_x = sigma_y = float("nan")

    # The covariance of the corrected heights, on ground of typical steepness.
    covariance = modes[UP] @ modes[UP].T
    variances = np.diag(covariance) + sum(applied.rise_moments[a, a] * np.sum(modes[a] ** 2, 1) for a in (EAST, NORTH))
    gains = np.sum(covariance**2, axis=0) / (variances + fit.noise.sigma**2)

    noise = fit.noise
    relief = min(float(np.trace(applied.rise_moments)) / max(float(np.mean(fit.tangent[fit.is_open] ** 2)), TINY), 1.0)
    uncertainty = Uncertainty.of(
        everything, root, points.area, relief, noise.level * noise.tails, noise.steep * noise.tails
    )
    return Estimate(
        model,
        Shift(dx, dy, dz, sigma_x, sigma_y, sigma_z),
        [applied.without(split) for split in splits],
        applied.of_control,
        applied.effects,
        uncertainty,
        ErrorModes(everything, root),
        noise,
        probes,
        np.sqrt(variances),
        int(gains.argmax()),
        float(fit.ignored.mean()),
        float(np.sign(fit.residuals[is_cover(fit)]).sum() / fit.valid.sum()),
        sum(fit.correlation.shares) > _LEAST_CORRELATION,
        _Verdicts(fit.is_open, fit.ignored, Model(tuple(term.part() for term in fit.terms))),
    )
