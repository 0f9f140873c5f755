"""From the posterior of all terms to the correction that is applied.

A term whose effect is negligible is left out, so that a plain shift stays plain. What it might have been is still part
of the uncertainty.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy.linalg import block_diag

from ..statistics import CHI_SQUARED_95, TINY, rms
from .adjustment import Adjustment
from .bases import Constant, Polynomial
from .components import COMPONENTS
from .model import Model
from .places import EAST, NORTH, UP, UPWARDS, Places
from .samples import thin
from .terms import Term
from .validation import Split
from .variances import posterior_mean

# A term with a smaller RMS effect, as a share of the error that is left, would lower the RMSE by under 0.5 %.
_NEGLIGIBLE = 0.1
# A step that may well be absent must have up to this effect, which is 6 % of the RMSE, or a plain shift would not stay
# plain. The demand rises between these chances of being absent.
_NEGLIGIBLE_IF_DOUBTFUL = 0.35
_DOUBTFUL = (0.1, 0.5)
# A rank-deficient covariance is factorised with this share added to its diagonal.
_RIDGE = 1e-9


class Applied:
    """Which terms of a settled fit are applied, and the models that follow.

    ``terms`` are the fit's own, and say which may be applied. ``probes`` are places all over the DEM.
    The ``required`` steps are applied however small they are.
    """

    def __init__(self, fit: Adjustment, terms: list[Term], probes: Places, required: Collection[str]) -> None:
        self._fit = fit
        self._terms = terms
        self._at_probes = [term.columns(probes) for term in self._terms]
        some = fit.places.take(np.flatnonzero(fit.is_open)[thin(int(fit.is_open.sum()), len(probes.x))])
        self._at_points = [term.columns(some) for term in self._terms]
        self._posterior = fit.with_fears()
        self._full = self._posterior.mean
        self._variances = fit.variances
        self._is_applied = [term.applied and not (term.prior and term.prior.only_feared) for term in self._terms]
        rises = fit.rises[fit.is_open]
        self.rise_moments = rises.T @ rises / max(len(rises), 1)

        design = self._over_probes(UP)
        doubts = np.sum((design @ fit.posterior.covariance) * design, axis=1), fit.doubt
        self._left = np.sqrt([fit.noise.sigma**2 + np.median(doubt) for doubt in doubts])
        steps = np.array([term.step if applied else "" for term, applied in zip(terms, self._is_applied)])
        absence = [np.prod(1 - np.array(fit.presence)[steps == step]) for step in steps]
        self._negligible = np.interp(absence, _DOUBTFUL, [_NEGLIGIBLE, _NEGLIGIBLE_IF_DOUBTFUL])

        self._values = posterior_mean(fit.matrix, fit.vector, self._variances)
        while (index := self._least(required)) is not None:
            self._is_applied[index] = False
            self._variances[fit.spans[index]] = 0
            self._values = posterior_mean(fit.matrix, fit.vector, self._variances)

    def _least(self, required: Collection[str]) -> int | None:
        """The applied term of least worth, if that is negligible."""
        optional = [
            index
            for index, term in enumerate(self._terms)
            if self._is_applied[index] and term.prior and term.step not in required and not self._is_needed(index)
        ]
        worth = [self._worth(index) for index in optional]
        return optional[int(np.argmin(worth))] if optional and min(worth) < 1 else None

    def _worth(self, index: int) -> float:
        """A term's effect over one that is negligible: all over the DEM, or where the points are."""
        least = COMPONENTS[self._terms[index].step].least_effect * self._fit.observations.area.cell
        effects = self._effect([index], at_points=False), self._effect([index], at_points=True)
        return float(np.max(effects / np.maximum(self._negligible[index] * self._left, least)))

    def _is_needed(self, index: int) -> bool:
        """The shift stays if it is significant, or if the DEM is moved sideways in other ways too."""
        if not isinstance(self._terms[index].basis, Constant):
            return False
        sideways = [number for number, term in enumerate(self._terms) if EAST in term.axes and not term.of_control]
        if any(self._is_applied[number] for number in sideways if number != index):
            return True
        return self.significance > CHI_SQUARED_95

    @property
    def significance(self) -> float:
        """χ² of the mean horizontal shift, with two degrees of freedom."""
        mean = np.array([self._over_probes(axis).mean(axis=0) for axis in (EAST, NORTH)])
        shift = mean @ self._full
        return float(shift @ np.linalg.solve(mean @ self._posterior.covariance @ mean.T + TINY * np.eye(2), shift))

    def _over_probes(self, axis: int) -> np.ndarray:
        """A row per probe and a column per value, for the errors of the DEM."""
        design = np.zeros((len(self._at_probes[0][UP]), len(self._full)))
        for term, columns, span in zip(self._terms, self._at_probes, self._fit.spans):
            if axis in columns and not term.of_control:
                design[:, span] = columns[axis]
        return design

    def _effect(self, indices: list[int], at_points: bool = False) -> float:
        """By how many metres (RMS) some terms of one step change the heights, apart from a constant."""
        fit = self._fit
        first = self._terms[indices[0]]
        columns = self._at_points if at_points or first.basis.layers else self._at_probes
        moves = np.array([sum(columns[i][axis] @ self._values[fit.spans[i]] for i in indices) for axis in first.axes])
        if first.axes == UPWARDS:
            return float(np.std(moves))
        if not isinstance(first.basis, Constant):
            moves = moves - moves.mean(axis=1, keepdims=True)
        return rms(np.sqrt(np.maximum(np.sum(moves * (self.rise_moments @ moves), axis=0), 0)))

    @property
    def effects(self) -> dict[str, float]:
        """The RMS effect in metres of each applied step."""
        applied = [(index, term.step) for index, term in enumerate(self._terms) if self._is_applied[index]]
        return {step: self._effect([index for index, own in applied if own == step]) for _, step in applied}

    def _with_trend_of_the_rest(self, values: np.ndarray) -> np.ndarray:
        """The applied offset, tilt and dome also take what they can of the errors that stay in the DEM."""
        spans = self._fit.spans
        values = values.copy()
        vertical = [i for i, term in enumerate(self._terms) if term.axes == UPWARDS and not term.of_control]
        rest = [self._at_probes[i][UP] @ values[spans[i]] for i in vertical if not self._terms[i].applied]
        trend = [i for i in vertical if self._is_applied[i] and _is_trend(self._terms[i])]
        if rest:
            design = np.hstack([self._at_probes[index][UP] for index in trend])
            values[np.r_[tuple(spans[index] for index in trend)]] += np.linalg.lstsq(design, sum(rest), rcond=None)[0]
        return values

    def _model(self, values: np.ndarray) -> Model:
        values = self._with_trend_of_the_rest(values)
        fitted = zip(self._terms, self._fit.spans, self._is_applied)
        parts = [term.part(values[span]) for term, span, is_applied in fitted if is_applied]
        return Model(tuple(COMPONENTS[part.step].finished(part, self._fit) for part in parts))

    @property
    def model(self) -> Model:
        """The sum of the applied terms, in metres."""
        return self._model(self._values)

    @property
    def of_control(self) -> Model:
        """What the passes would need, as if it were added to the DEM under them."""
        fitted = zip(self._terms, self._fit.spans)
        return Model(tuple(term.part(self._values[span]) for term, span in fitted if term.of_control))

    def without(self, split: Split) -> Model:
        """The model from the training points of one fold alone, under the same variances."""
        fit = self._fit
        # A point's equation also holds the neighbours that predict it.
        is_out = (abs(fit.whitening) @ ~split[1]) > 0
        free = np.flatnonzero(self._variances)
        rows = fit.whitened[np.ix_(is_out, free)]
        matrix = fit.matrix[np.ix_(free, free)] - rows.T @ rows
        vector = fit.vector[free] - rows.T @ fit.innovations[is_out]
        values = np.zeros(len(self._variances))
        values[free] = posterior_mean(matrix, vector, self._variances[free])
        return self._model(values)

    def errors(self, rivals: np.ndarray) -> tuple[Model, np.ndarray]:
        """All terms of the DEM, and a root of the mean squared error of their coefficients as they are applied.

        That is the posterior covariance, the prior of the unseen modes, what is not applied, and the `Start.rivals`.
        """
        fit = self._fit
        own = [index for index, term in enumerate(self._terms) if not term.of_control]
        rows = np.r_[tuple(fit.spans[index] for index in own)]
        covariance = self._posterior.covariance[np.ix_(rows, rows)]
        applied = fit.only(self._is_applied, self._with_trend_of_the_rest(self._values))
        seen = np.column_stack([_root(covariance), (self._full - applied)[rows]])

        terms = [self._terms[index] for index in own]
        model = Model(tuple(term.part() for term in terms))
        blocks = np.split(seen, np.cumsum([len(term.values) for term in terms])[:-1])
        seen = np.vstack([term.modes @ block for term, block in zip(terms, blocks)])
        unseen = block_diag(*(term.unseen * np.sqrt(term.variance) for term in terms))
        elsewhere = np.zeros((model.size, len(rivals)))
        for part, span in model.spans():
            if isinstance(part.basis, Constant):
                elsewhere[span] = rivals[:, list(part.axes)].T
        return model, np.hstack([seen, unseen, elsewhere])


def _is_trend(term: Term) -> bool:
    basis = term.basis
    return isinstance(basis, Constant) or (isinstance(basis, Polynomial) and not basis.needs_height)


def _root(covariance: np.ndarray) -> np.ndarray:
    sigmas = np.sqrt(np.maximum(np.diag(covariance), TINY**2))
    correlation = covariance / sigmas / sigmas[:, None]
    try:
        return sigmas[:, None] * np.linalg.cholesky(correlation + _RIDGE * np.eye(len(sigmas)))
    except np.linalg.LinAlgError:
        variances, directions = np.linalg.eigh(correlation)
        return sigmas[:, None] * directions * np.sqrt(np.maximum(variances, 0))
