"""Choosing the steps of a correction: forward selection by cross-validation, and then backward elimination."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ..progress import Progress
from . import steps
from .adjustment import Adjustment, Observations, adjust
from .bases import Places
from .candidates import Candidates
from .covariates import ELEVATION
from .model import EAST, Model
from .samples import Area, Samples
from .uncertainty import coefficient_covariance, noise_added
from .validation import Gain, compare

# Steps with a few unknowns get their turn first, since the flexible ones can imitate them, but less exactly.
_SIMPLE = (
    steps.SHIFT,
    steps.ROTATION,
    steps.ZONES,
    steps.ZONE_OFFSETS,
    steps.TILT,
    steps.DOME,
    steps.ELEVATION,
    steps.UNDULATION,
)
_FLEXIBLE = (steps.VARYING_SHIFT, steps.BROAD_KRIGING)
# Rounds of adjustment that show whether a step gains enough to be fitted to the end.
_TRIAL_ROUNDS = {**dict.fromkeys(_SIMPLE, 3), **dict.fromkeys(_FLEXIBLE, 1)}
# An upper limit: the search ends as soon as no step helps.
_MOST_STEPS = 12
# χ² of two unknowns at 99 %: a shift beyond it stays, however little it adds at held-out points.
_CERTAIN_SHIFT = 9.21
# The number of steps is not known beforehand, so the progress bar leaves this share of the rest after each.
_WORK_LEFT = 0.6


def choose_steps(
    start: Model, observations: Observations, area: Area, allowed: Collection[str], progress: Progress
) -> Adjustment:
    """Add the allowed step that wins most at held-out points while any does, and drop those that others replace."""
    current = adjust(start, observations)
    ground = current.points.is_ground
    if not ground.any():
        return current
    places, block = current.points.places.take(ground), observations.holdout.block[ground]
    samples = Samples(places.x, places.y, current.points.dh[ground], {ELEVATION: places.height}, block, block)
    search = _Search(Candidates(observations, samples, area), allowed)
    added = 0
    while added < _MOST_STEPS:
        progress.step(1 - _WORK_LEFT**added)
        better = search.improved(current, _SIMPLE) or search.improved(current, _FLEXIBLE)
        if better is None:
            break
        current, added = better, added + 1
    return search.pruned(current) if added else current


@dataclass(frozen=True)
class _Search:
    candidates: Candidates
    allowed: Collection[str]

    @property
    def observations(self) -> Observations:
        return self.candidates.observations

    def improved(self, current: Adjustment, offered: Collection[str]) -> Adjustment | None:
        """The best of the models with one more of these steps, if it beats the current one."""
        trials = []
        for step in (step for step in offered if step in self.allowed):
            model = self.candidates.extended(current, step)
            if model is not None:
                trial = adjust(model, self.observations, _TRIAL_ROUNDS[step])
                gain = self._gain(current, trial)
                if gain.matters:
                    trials.append((gain.ratio, trial.model))
        for _, model in sorted(trials, key=lambda trial: trial[0]):
            settled = adjust(model, self.observations)
            if self._beats(settled, current):
                return settled
        return None

    def pruned(self, current: Adjustment) -> Adjustment:
        """The model without the steps that it no longer needs, which are dropped from the least useful up."""
        while True:
            simpler = [adjust(model, self.observations, 3) for model in self._simpler_models(current)]
            equals = [other for other in simpler if not self._gain(other, current).significant]
            if not equals:
                return current
            best = max(equals, key=lambda other: self._gain(other, current).ratio)
            current = adjust(best.model, self.observations)

    def _simpler_models(self, current: Adjustment) -> list[Model]:
        model = current.model
        found = [
            Model((*model.parts[:index], *model.parts[index + 1 :]))
            for index, part in enumerate(model.parts)
            if part.step not in (steps.OFFSET, steps.SHIFT)
        ]
        if model.has(steps.DOME) and steps.TILT in self.allowed:
            tilted = self.candidates.extended(replace(current, model=model.without(steps.DOME)), steps.TILT)
            found += [tilted] if tilted else []
        if model.has(steps.SHIFT) and model.is_constant(EAST) and not self._shift_is_certain(current):
            found.append(model.without(steps.SHIFT))
        return found

    def _shift_is_certain(self, current: Adjustment) -> bool:
        part, span = next((part, span) for part, span in current.model.spans() if part.step == steps.SHIFT)
        covariance, shift = coefficient_covariance(current, self.observations)[span, span], part.coefficients.ravel()
        return bool(shift @ np.linalg.pinv(covariance) @ shift > _CERTAIN_SHIFT)

    def _gain(self, before: Adjustment, after: Adjustment) -> Gain:
        """At the points that either takes for ground. Trees and clouds would only dilute the comparison."""
        is_ground = before.points.is_ground | after.points.is_ground
        return compare(np.where(is_ground, before.held_out, np.nan), after.held_out, self.observations.holdout)

    def _beats(self, challenger: Adjustment, current: Adjustment) -> bool:
        """It must win at held-out points, and by more than the noise that it spreads over the rest of the DEM."""
        gain = self._gain(current, challenger)
        if not (gain.decisive if self.observations.holdout.flatters else gain.significant):
            return False
        area = self.candidates.area
        probes = Places(area.probes[:, 0], area.probes[:, 1], np.nan if area.heights is None else area.heights)
        return noise_added(challenger, probes) - noise_added(current, probes) < gain.variance
