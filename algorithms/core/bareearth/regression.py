"""A ridge regression on groups of features, each weighed at held-out points, and a network for what it leaves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..correction.penalised import NormalEquations, fold_equations, solve_symmetric
from ..correction.samples import thin
from ..correction.validation import Split
from ..progress import checkpoint
from ..statistics import TINY
from .features import Group
from .network import NeuralNetwork, fit_network

# Ridge penalties per point on standardised features, from nearly none to one that halves a coefficient.
_PENALTIES = 10.0 ** np.arange(-4, 0.1, 2 / 3)
# A group stays only if it lowers the held-out mean square error by this share, and by more than chance does:
# about this many parts in the number of points.
_LEAST_GAIN = 0.005
_CHANCE_GAIN = 4.0
# Each group is weighed again once all the others have been.
_SWEEPS = 2
# A feature may run this many times its sampled range beyond that range, as on the tallest buildings.
_EXTRAPOLATION = 1.0
# A cell is unlike any point if the variance of its prediction exceeds this share of the residual variance. All
# such cells together weigh at most as this share of the points.
_NOVEL_LEVERAGE = 0.5
_SMOOTHNESS_SHARE = 0.05
# More points than these hardly change a fit.
_MOST_POINTS = 30_000
_MOST_NETWORK_POINTS = 8_000
# A network has about as many weights, so on fewer points it would learn their noise.
_LEAST_NETWORK_POINTS = 300
# A feature that varies by less than this share of its size is constant but for rounding.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class CellProbes:
    """The ``features`` of cells spread over the DSM, and how far each cell stands above the mean of four around it.

    That bend is given for each feature and for the surface, in arrays shaped (lags, cells, …).
    """

    features: np.ndarray
    feature_bends: np.ndarray
    surface_bends: np.ndarray

    def take(self, chosen: np.ndarray) -> CellProbes:
        """Those that an index array, a mask or a slice selects."""
        return CellProbes(self.features[chosen], self.feature_bends[:, chosen], self.surface_bends[:, chosen])


@dataclass(frozen=True)
class Scaling:
    """Standardises features, and holds them near the range that has been sampled."""

    mean: np.ndarray
    factor: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray) -> Scaling:
        """From the mean, the spread and the range of each column of sampled features."""
        low, high = features.min(axis=0), features.max(axis=0)
        varies = high - low > _ROUNDING * np.maximum(np.abs(high), 1)
        factor = varies / np.where(varies, features.std(axis=0, dtype=np.float64), 1)
        slack = _EXTRAPOLATION * (high - low)
        mean = features.mean(axis=0, dtype=np.float64)
        return cls(mean.astype(np.float32), factor.astype(np.float32), low - slack, high + slack)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        scaled = np.maximum(features, self.low)
        np.minimum(scaled, self.high, out=scaled)
        scaled -= self.mean
        scaled *= self.factor
        return scaled


@dataclass(frozen=True)
class Regression:
    """``constant + x·coefficients + network(x)``, where ``x`` is the scaled ``columns`` of the kept ``groups``."""

    groups: tuple[Group, ...]
    scaling: Scaling
    coefficients: np.ndarray
    constant: float
    network: NeuralNetwork | None = None

    def __call__(self, features: np.ndarray) -> np.ndarray:
        scaled = self.scaling(features[:, _columns(self.groups)])
        linear = scaled @ self.coefficients + self.constant
        return linear + self.network(scaled) if self.network else linear

    def slopes(self, group: Group) -> np.ndarray:
        """The linear coefficients of a group, per unit of its features; zeros if it was dropped."""
        if group not in self.groups:
            return np.zeros(len(group.columns))
        return (self.coefficients * self.scaling.factor)[np.isin(_columns(self.groups), group.columns)]


@dataclass(frozen=True)
class FoldedRegression:
    """A regression, and per fold what the same fit without that fold predicts at all points."""

    regression: Regression
    by_fold: np.ndarray


def held_out(by_fold: np.ndarray, splits: Sequence[Split]) -> np.ndarray:
    """Per point, the prediction of the fold that held it out."""
    fold = np.argmax([held for held, _ in splits], axis=0)
    return by_fold[fold, np.arange(len(fold))]


def _columns(groups: Sequence[Group]) -> np.ndarray:
    return np.array([column for group in groups for column in group.columns], np.intp)


def fit_regression(
    features: np.ndarray,
    target: np.ndarray,
    groups: Sequence[Group],
    splits: Sequence[Split],
    usable: np.ndarray | None = None,
    probes: CellProbes | None = None,
) -> FoldedRegression:
    """Learn from the ``usable`` points, by default all. Groups that do not help at held-out points are dropped.

    With ``probes`` the fit is meant for all cells of the DSM: it is steadied on those, and may have a network.
    """
    rows = np.arange(len(target)) if usable is None else np.flatnonzero(usable)
    rows = rows[thin(len(rows), _MOST_POINTS)]
    own_splits = [(held[rows], training[rows]) for held, training in splits]
    seen = features[rows] if probes is None else np.vstack([features[rows], probes.features])
    scaling = Scaling.of(seen)
    ridge = _Ridge(scaling(features[rows]), target[rows], own_splits)
    if probes is not None:
        ridge.ask_for_smooth_ground(probes, scaling)
    penalties = ridge.weigh(groups)
    columns = _columns(list(penalties))
    scaling = Scaling.of(seen[:, columns])
    whole = ridge.solve(ridge.whole, penalties)
    regression = Regression(tuple(penalties), scaling, whole[:-1].astype(np.float32), float(whole[-1]))
    scaled = scaling(features[:, columns])
    solutions = np.array([ridge.solve(equations, penalties) for equations in ridge.folds], np.float32)
    by_fold = solutions[:, :-1] @ scaled.T + solutions[:, -1:]
    if probes is None or not len(columns) or len(rows) < _LEAST_NETWORK_POINTS:
        return FoldedRegression(regression, by_fold)
    network, rests = _fit_networks(scaled, target - by_fold, rows, splits)
    return FoldedRegression(replace(regression, network=network), by_fold + rests)


class _Ridge:
    """The normal equations of all points and of each fold, from which any choice of groups is solved."""

    def __init__(self, scaled: np.ndarray, target: np.ndarray, splits: Sequence[Split]) -> None:
        design = np.column_stack([scaled, np.ones(len(target))])
        self.count = len(target)
        self.whole = NormalEquations.of(design, target)
        self.folds = fold_equations(design, target, None, splits)
        self.checks = [NormalEquations.of(design[held], target[held]) for held, _ in splits]
        self.squares = float(target @ target)

    def ask_for_smooth_ground(self, probes: CellProbes, scaling: Scaling) -> None:
        """At cells unlike any point, add the observation that the ground does not bend.

        Tracks may cross few edges of a forest. A fit is then free to dig a trench or leave a wall along the others.
        """
        design = np.column_stack([scaling(probes.features), np.ones(len(probes.features))])
        penalised = self.whole.matrix + _PENALTIES[0] * self.count * np.eye(design.shape[1])
        leverage = np.sum(design * solve_symmetric(penalised, design.T).T, axis=1)
        novel = probes.take(leverage > _NOVEL_LEVERAGE)
        if not len(novel.features):
            return
        bends = np.pad(np.concatenate(novel.feature_bends) * scaling.factor, ((0, 0), (0, 1))).astype(np.float64)
        weight = min(_SMOOTHNESS_SHARE * self.count / len(bends), 1.0)
        smooth = NormalEquations.of(bends, novel.surface_bends.ravel(), np.full(len(bends), weight))
        self.whole, self.folds = _sum(self.whole, smooth), [_sum(fold, smooth) for fold in self.folds]
        # They count in the choice of groups too, which would else drop a layer that matters only along edges.
        self.checks = [_sum(checks, smooth, 1 / len(self.checks)) for checks in self.checks]
        self.squares += weight * float(np.sum(np.square(novel.surface_bends)))

    def solve(self, equations: NormalEquations, penalties: dict[Group, float]) -> np.ndarray:
        """The coefficients of these groups' columns, and last the constant, which has no penalty."""
        diagonal = [penalty * self.count for group, penalty in penalties.items() for _ in group.columns]
        return _part(equations, penalties).solve(np.diag([*diagonal, 0.0]))

    def error(self, penalties: dict[Group, float]) -> float:
        """The sum of squared errors at held-out points: ``yᵀy − 2·xᵀAᵀy + xᵀAᵀAx`` over the folds."""
        checkpoint()
        total = self.squares
        for equations, checks in zip(self.folds, self.checks):
            solution = self.solve(equations, penalties)
            held = _part(checks, penalties)
            total += float(solution @ (held.matrix @ solution - 2 * held.vector))
        return total

    def weigh(self, groups: Sequence[Group]) -> dict[Group, float]:
        """The best penalty for each group in turn. A group that is no help under any penalty is left out."""
        needed = 1 / (1 + max(_LEAST_GAIN, _CHANCE_GAIN / self.count))
        penalties: dict[Group, float] = {}
        for group in [*groups] * _SWEEPS:
            penalties.pop(group, None)
            errors = [self.error({**penalties, group: penalty}) for penalty in _PENALTIES]
            if min(errors) < needed * self.error(penalties):
                penalties[group] = float(_PENALTIES[np.argmin(errors)])
        return {group: penalties[group] for group in groups if group in penalties}


def _sum(first: NormalEquations, second: NormalEquations, weight: float = 1.0) -> NormalEquations:
    return NormalEquations(first.matrix + weight * second.matrix, first.vector + weight * second.vector)


def _part(equations: NormalEquations, penalties: dict[Group, float]) -> NormalEquations:
    columns = np.append(_columns(list(penalties)), -1)
    return NormalEquations(equations.matrix[columns][:, columns], equations.vector[columns])


def _fit_networks(
    scaled: np.ndarray, residuals: np.ndarray, rows: np.ndarray, splits: Sequence[Split]
) -> tuple[NeuralNetwork | None, np.ndarray]:
    """The mean of one network per fold, scaled down as far as held-out points ask, and each one's predictions.

    ``residuals`` has a row per fold. Only the points in ``rows`` are learnt from.
    """
    networks = []
    for number, (_, training) in enumerate(splits):
        chosen = np.random.default_rng(number).permutation(rows[training[rows]])[:_MOST_NETWORK_POINTS]
        if not len(chosen):
            return None, np.zeros_like(residuals)
        networks.append(fit_network(scaled[chosen], residuals[number, chosen], number))
    by_fold = np.array([network(scaled) for network in networks])
    predicted = held_out(by_fold, splits)[rows]
    wanted = held_out(residuals, splits)[rows]
    weight = float(np.clip(predicted @ wanted / (predicted @ predicted + TINY), 0, 1))
    if np.mean((wanted - weight * predicted) ** 2) > (1 - _LEAST_GAIN) * np.mean(wanted**2):
        return None, np.zeros_like(residuals)
    return NeuralNetwork.mean_of(networks).scaled(weight), weight * by_fold
