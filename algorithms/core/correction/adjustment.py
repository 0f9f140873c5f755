"""The joint adjustment of all terms, horizontal and vertical, since each biases the other.

A point's difference after a small change of the correction is ``dh − g·Δ(east, north) + Δup``, where g is the DEM's
gradient (Rosenholm and Torlegård 1988). That is linear in the coefficients. Each round reads the DEM where the present
correction puts it, weighs the points by their leave-one-out residuals, solves, and learns the terms' variances.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..progress import checkpoint
from ..registration.fit import longest_step
from ..registration.surface import Terrain
from ..statistics import TINY, nmad, scale_about_zero
from .layers import DETAIL, TERRAIN
from .model import Model
from .neighbours import Correlation
from .noise import Membership, Noise
from .observations import Observations
from .places import EAST, NORTH, UP
from .slopes import Slopes, Trial
from .terms import Term, per_value, spans_of
from .variances import Posterior, least_variance

# Square metres: the variance of a term without a prior. No offset comes near its root.
_FREE_VARIANCE = 1e8
# The fit has settled when a round changes the heights, and the noise, by less than this share of the noise.
_TOLERANCE = 0.04
# The slopes are calibrated once in this many rounds.
_CALIBRATION_ROUNDS = 3
# However heavy the tails, the points keep this share of the information that their weights claim.
_LEAST_EFFICIENCY = 0.3
# A point that fixes more of its own fitted value cannot be judged by the others.
_MOST_LEVERAGE = 0.98
# Where the DEM is this many times rougher or steeper than is typical of open ground, a point beside trees has half its
# weight. The weight falls with this power, since the slope of a forest's edge would outweigh all gentle ground.
_EDGE_ROUGHNESS = 2.0
_EDGE_STEEPNESS = 3.0
_SHARPNESS = 8
# With this share of the points under trees, rough places are taken for their edges in full.
_WOODED_SHARE = 0.1
# Cells. The layers of the DEM are read again when the points have moved this far on it.
_STALE_CELLS = 0.05
# A term is evident if the points fix about this many of its modes.
_EVIDENT_MODES = 6
# A quantile's weights stop growing at so many times its scale: at first early, or the nearest points would pin it.
_QUANTILE_SMOOTHING = (6.0, 0.3)
# That scale takes no residual as larger than this percentile of them.
_QUANTILE_TRIM = 80


class Adjustment:
    """The state of one fit. Unlike all that it is given and all that it gives, it changes.

    ``residuals`` are DEM − reference under the present ``values`` of all terms, and 0 where a point is not ``valid``.
    ``presence`` is the chance that each term is there at all. ``doubt`` is the variance of the fitted surface at each
    point. ``matrix`` and ``vector`` are the normal equations.
    """

    def __init__(self, observations: Observations, terms: list[Term], noise: Noise | None = None) -> None:
        self.observations = observations
        self.slopes = Slopes()
        self.correlation = Correlation()
        self.ignored = np.zeros(len(observations), bool)
        self.weights = np.zeros(len(observations))
        self.open = np.ones(len(observations))
        self.raised = np.zeros(len(observations))
        self.doubt = np.zeros(len(observations))
        self._by_detail = np.zeros(len(observations))
        self._efficiency = 1.0
        self.noise = noise or Noise.of(observations.least_noise)
        self.scatter = self.noise.sigma
        self.use(terms)

    def use(self, terms: list[Term]) -> None:
        """Go on with these terms, from the values that they hold. One that has no variance yet starts as absent."""
        self._terms = terms
        self.spans = spans_of(terms)
        self.values = np.concatenate([term.values for term in terms])
        self._variances = [term.variance or self._first_variance(term) for term in terms]
        self._last_move = np.zeros((2, len(self.observations)))
        self._relaxation = 1.0
        self.presence = [1.0] * len(terms)

        # Zones follow the translation alone, as they do when the correction is applied.
        self.places = self.observations.placed(*self.model.translation[:2])
        self.places = replace(self.places, height=self.observations.broad_heights)
        self._columns = [term.columns(self.places) for term in terms]
        self._layers_at = np.full((2, len(self.observations)), np.inf)
        self._read()

    def _first_variance(self, term: Term) -> float:
        return _FREE_VARIANCE if term.prior is None else least_variance(term.prior.median(self.scatter))

    @property
    def terms(self) -> list[Term]:
        """With their present values and variances."""
        fitted = zip(self._terms, self.spans, self._variances)
        return [replace(term, values=self.values[span], variance=variance) for term, span, variance in fitted]

    @property
    def model(self) -> Model:
        """The present values of all errors of the DEM."""
        return Model(tuple(term.part() for term in self.terms if not term.of_control))

    @property
    def variances(self) -> np.ndarray:
        """The prior variance of each value."""
        return per_value(self._terms, self._variances)

    @property
    def is_open(self) -> np.ndarray:
        """Which points are more likely open ground than not; the likeliest, if none is."""
        return self.valid & (self.open >= min(0.5, self.open.max()))

    def shows(self, term: Term) -> bool:
        """Whether the points fix several of a fitted term's modes, and it is not just left to its prior."""
        return bool(term.values @ term.values > _EVIDENT_MODES * term.variance)

    def along(self, axis: int, values: np.ndarray | None = None) -> np.ndarray:
        """What all terms add at the points along one axis, with the present values or with others."""
        values = self.values if values is None else values
        total = np.zeros(len(self.observations))
        for columns, span in zip(self._columns, self.spans):
            if axis in columns:
                total += columns[axis] @ values[span]
        return total

    def only(self, is_wanted: list[bool], values: np.ndarray | None = None) -> np.ndarray:
        """The present values of some terms, or other values of theirs, and zero for the rest."""
        return (self.values if values is None else values) * per_value(self._terms, is_wanted)

    def ignore(self, points: np.ndarray) -> None:
        """Leave these points out from now on, unless that would leave none."""
        if (self.valid & ~points).any():
            self.ignored = points
            self._read()

    @property
    def horn_tangent(self) -> np.ndarray:
        """The tangent of the slope over three cells, whichever gradient the fit uses."""
        return _tangent(self.observations.ground.terrain(self.source[0], self.source[1]))

    def _read(self) -> None:
        checkpoint()
        points = self.observations
        self.source = np.array([points.east - self.along(EAST), points.north - self.along(NORTH)])
        if np.abs(self.source - self._layers_at).mean() > _STALE_CELLS * points.area.cell:
            self._read_layers()
        self._terrain = points.ground.terrain(self.source[0], self.source[1], self.slopes.wide)
        self.valid = np.isfinite(np.sum(self._terrain, axis=0)) & ~self.ignored
        lift = self.along(UP) + self._follow_detail()
        self.residuals = np.where(self.valid, self._terrain.heights + lift - points.up, 0)
        filtered = self.along(UP, self.only([bool(term.basis.layers) for term in self._terms]))
        self._unfiltered = self.residuals - self.valid * filtered
        self.tangent = self.horn_tangent if self.slopes.wide else _tangent(self._terrain)

    def _follow_detail(self) -> np.ndarray:
        """What a bias that follows the height adds beyond its columns, which know only the broad heights.

        Only half of each change is taken up at once, or the rounds could overshoot.
        """
        by_height = Model(tuple(term.part() for term in self.terms if term.basis.needs_height))
        exact = by_height.along(UP, replace(self.places, height=self._terrain.heights))
        self._by_detail = (self._by_detail + exact - by_height.along(UP, self.places)) / 2
        return self._by_detail

    def _read_layers(self) -> None:
        self._layers_at = self.source
        names = {name for term in self._terms for name in term.basis.layers} & {*DETAIL, *TERRAIN}
        layers = self.observations.ground.layers(self.source[0], self.source[1], names)
        self.places = replace(self.places, layers={**self.places.layers, **layers})
        for index, term in enumerate(self._terms):
            if term.basis.layers:
                self._columns[index] = term.columns(self.places)

    def follow_quantile(self, quantile: float, rounds: int) -> None:
        """Fit a quantile of the differences, which needs no noise to start from, and then guess the noise."""
        least = self.observations.least_noise
        self.scatter = max(nmad(self.residuals[self.valid]), least)
        for index, term in enumerate(self._terms):
            if term.prior and not term.prior.only_feared:
                self._variances[index] = term.prior.median(self.scatter) ** 2
        self.values[0] -= np.quantile(self.residuals[self.valid], quantile)
        self._read()
        for smoothing in np.geomspace(*_QUANTILE_SMOOTHING, rounds):
            residuals = self._left_out()[0]
            side = np.where(residuals > 0, quantile, 1 - quantile)
            sizes = np.minimum(np.abs(residuals), np.percentile(np.abs(residuals[self.valid]), _QUANTILE_TRIM))
            scale = max(float(np.mean((side * sizes)[self.valid])), least / 2)
            # Reweighted least squares for the asymmetric Laplace distribution, whose mode is that quantile.
            precision = side / (scale * np.maximum(np.abs(residuals), smoothing * scale))
            self.weights = self.valid * precision * self.noise.level
            self._solve(sparse.diags(np.sqrt(self.valid * precision)), learn=False)
            if not self.valid.any():
                return
        residuals = self._left_out()[0][self.valid]
        outer = residuals[residuals * (quantile - 0.5) >= 0]
        sigma = max(scale_about_zero(outer) if len(outer) else 0.0, least)
        self.weights *= sigma**2 / self.noise.level
        self.noise = Noise.of(sigma)

    def settle(self, rounds: int, in_full: bool = True) -> None:
        """Adjust until little changes. Unless ``in_full``, the noise is taken as independent."""
        for done in range(rounds):
            if not self.valid.any():
                return
            before = self.noise.sigma
            self.weigh()
            sigma = np.sqrt(self.noise.variance(self.tangent))
            whitening = sparse.diags(np.sqrt(self.weights * self._efficiency) / sigma)
            if in_full:
                neighbours = self.observations.neighbours
                self.correlation = neighbours.correlation(self.residuals / sigma, self._counts)
                whitening = neighbours.whitening(self.correlation, sigma / np.sqrt(self._efficiency), self.weights)
            if done % _CALIBRATION_ROUNDS == 0 and any(EAST in term.axes for term in self._terms):
                self._calibrate(whitening)
            change = self._solve(whitening, learn=True)
            if done and max(change, abs(self.noise.sigma - before)) < _TOLERANCE * self.noise.sigma:
                return

    def in_full(self) -> Adjustment:
        """The fit with the noise that neighbours share. If it took the noise as independent, that is a copy."""
        if self.correlation.shares:
            return self
        trial = copy(self)
        trial._columns = list(self._columns)
        trial.settle(1)
        return trial

    def _calibrate(self, whitening: Any) -> None:
        """On the DEM as it is: a filter would hide that its gradients are noise."""
        self.slopes = Trial(self.observations, self.source, self._unfiltered, self.weights, whitening).calibrated()
        self._read()

    def _left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each point's residual had it been left out of the fit, and the share of it that stays in the fit."""
        leverage = self._efficiency * self.weights * self.doubt / self.noise.variance(self.tangent)
        stays = 1 - np.minimum(leverage, _MOST_LEVERAGE)
        return self.residuals / stays, stays

    def weigh(self) -> None:
        """Expectation-maximisation: each point's classes under the present noise, and then the noise under them."""
        valid = self.valid
        residuals, stays = self._left_out()
        classes, noise = self.noise.classify(residuals[valid], self.tangent[valid], (self.doubt / stays)[valid])
        if not self.observations.has_blunders:
            classes = Membership.all_open(int(valid.sum()))
            noise = self.noise
        self.open, self.raised, self.weights = np.zeros((3, len(valid)))
        self.open[valid] = classes.open
        self.raised[valid] = classes.raised
        self._roughness = np.nan_to_num(self.observations.ground.roughness(self.source[0], self.source[1]))
        trust = self.trust(self._roughness, self.tangent)
        self.weights[valid] = classes.weight * trust[valid]

        lift = self.along(UP, self.only([not term.of_control for term in self._terms]))
        shares = (self.open + TINY) / np.sum(self.open + TINY)
        self.scatter = float(np.sqrt(noise.sigma**2 + shares @ (lift - shares @ lift) ** 2))
        squares = self.weights * self.residuals**2
        self._counts = self.open * trust
        freedom = self._counts * stays
        # These weights find the best fit, but with heavy tails they overstate its Fisher information.
        by_size = squares[valid] @ classes.weight / max(squares.sum(), TINY)
        self._efficiency = float(
            np.clip(by_size * freedom.sum() / max(self.weights @ stays, TINY), _LEAST_EFFICIENCY, 1)
        )
        self.noise = noise.refitted(squares, freedom, self.tangent, self.scatter, self.observations.least_noise)

    def trust(self, roughness: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        """A weight for points where the DEM is so rough and so steep. Beside trees its slope is not the ground's."""
        least = self.observations.least_noise
        is_open = self.is_open
        rough = roughness / (_EDGE_ROUGHNESS * max(np.median(self._roughness[is_open]), least))
        steep = tangent / (_EDGE_STEEPNESS * max(np.median(self.tangent[is_open]), least / self.observations.area.cell))
        wooded = min(float(np.mean(self.raised)) / _WOODED_SHARE, 1.0) ** _SHARPNESS
        return 1 / (1 + wooded * np.maximum(rough, steep) ** _SHARPNESS)

    def _solve(self, whitening: Any, learn: bool) -> float:
        """One Gauss–Newton step. It returns by how many metres (RMS) that has changed the heights at the points."""
        self.rises = self.slopes.of(self._terrain, self.weights)
        design = self._design()
        self.whitening = whitening
        self.whitened = whitening @ design
        self.innovations = whitening @ (self.residuals + design @ self.values)
        checkpoint()
        self.matrix = self.whitened.T @ self.whitened
        self.vector = self.whitened.T @ self.innovations
        self.posterior = Posterior.of(self.matrix, self.vector, self.variances)
        if learn:
            self._variances, self.presence = self.posterior.learn(self._terms, self._variances, self.scatter)
        self.doubt = np.maximum(np.einsum("ij,ij->i", design @ self.posterior.covariance, design), 0)

        step = self.posterior.mean - self.values
        self.values = self.values + step * self._share_of(step)
        self._read()
        return float(np.sqrt(self.weights @ (design @ step) ** 2 / max(self.weights.sum(), TINY)))

    def _design(self) -> np.ndarray:
        """By how much each value lowers each point's residual."""
        design = np.empty((len(self.observations), len(self.values)))
        for columns, span in zip(self._columns, self.spans):
            if UP in columns:
                np.negative(columns[UP], out=design[:, span])
            else:
                design[:, span] = columns[EAST] * self.rises[:, :1] + columns[NORTH] * self.rises[:, 1:]
        return design

    def _share_of(self, step: np.ndarray) -> float:
        """The terrain is not linear over a long step, and one that takes back most of the last one would oscillate."""
        move = np.array([self.along(EAST, step), self.along(NORTH, step)])
        if np.sum(move * self._last_move) < -np.sum(self._last_move**2) / 2:
            self._relaxation /= 2
        else:
            self._relaxation = min(1.5 * self._relaxation, 1.0)
        self._last_move = move
        longest = longest_step(self.observations.area.cell)
        return min(self._relaxation, longest / max(float(np.hypot(*move).max()), TINY))

    def with_fears(self) -> Posterior:
        """The posterior if the errors that are only feared may be present too."""
        variances = [
            term.prior.median(self.scatter) ** 2 if term.prior and term.prior.only_feared else variance
            for term, variance in zip(self._terms, self._variances)
        ]
        posterior = Posterior.of(self.matrix, self.vector, per_value(self._terms, variances))
        posterior.learn(self._terms, variances, self.scatter, feared=True)
        return posterior

    def evidence(self) -> float:
        """The logarithm of the marginal likelihood, in Laplace's approximation. Points on voids count as average."""
        if not self.valid.any():
            return -np.inf
        classes = self.noise.classify(self.residuals[self.valid], self.tangent[self.valid], rounds=0)[0]
        fit = len(self.valid) * float(classes.density.mean())
        surprise = sum(term.prior.surprise(term.variance, self.scatter) for term in self.terms if term.prior)
        complexity = self.posterior.complexity + self.noise.complexity(len(self.valid))
        return fit - (float(self.values**2 @ (1 / self.variances)) + complexity) / 2 - surprise


def _tangent(terrain: Terrain) -> np.ndarray:
    return np.nan_to_num(np.hypot(terrain.rise_east, terrain.rise_north))
