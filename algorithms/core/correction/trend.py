"""A bias that is linear in terms of position and terrain, and that levels off beyond what the points have seen."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from ..progress import checkpoint
from ..statistics import TINY
from ..variogram import Variogram
from .covariates import ELEVATION
from .samples import Area, Samples, group_means

ALONG, ACROSS = "along", "across"
# A term is a product of variables, each scaled so that the points span −1 to 1.
Term = tuple[str, ...]
PLANE: list[Term] = [(ALONG,), (ACROSS,)]
QUADRATIC: list[Term] = [*PLANE, (ALONG, ALONG), (ALONG, ACROSS), (ACROSS, ACROSS)]

# In half spans of the points, from their middle: a term runs on to the first distance, and is level beyond it.
# A linear term may run on to the second. It gains a half span for each of this many misfits in its effect.
_REACH, _FARTHEST_REACH, _EFFECT_PER_REACH = 1.4, 7.0, 5.0
# A term is dropped if less of it is left when the terms before it are taken out.
_LEAST_OWN_SPREAD = 0.05
# Standard errors. Chance gives a larger coefficient about once in eighty.
_LEAST_SIGNIFICANCE = 2.5
# More points hardly change a trend. Decorrelating costs more, so it takes fewer, in groups of at most `_LEAF`.
_MOST_POINTS, _MOST_WHITENED, _LEAF = 50_000, 10_000, 200
# The range of a variable leaves out a few stray points at each end.
_RANGE_PERCENTILES = (0.2, 99.8)
# Points fix a tilt across them if their width is this share of their length, or this share of the area's width.
_LEAST_WIDTH_TO_LENGTH, _LEAST_WIDTH_TO_AREA = 0.05, 0.25
# A variable that varies by less than this share of its size, or of the least size, is constant but for rounding.
_ROUNDING, _LEAST_SIZE = 1e-5, 1e-3
# Square metres and metres; these keep the fit defined on data without noise.
_LEAST_NUGGET, _LEAST_MISFIT = 1e-8, 1e-6


@dataclass(frozen=True)
class Scale:
    """Maps the sampled range of a variable onto ±1, and holds it at ``±reach``. Missing values become ``typical``."""

    middle: float
    half: float
    typical: float = 0.0
    reach: float = _REACH

    def __call__(self, values: np.ndarray) -> np.ndarray:
        scaled = np.clip((values - self.middle) * (1 / self.half), -self.reach, self.reach)
        scaled[np.isnan(scaled)] = self.typical
        return scaled


@dataclass(frozen=True)
class Trend:
    """``constant + Σ coefficient·term`` in metres, kept within ``limits``.

    ``direction`` is the unit vector of the points' long axis. ``undetermined`` lists terms that they cannot fix.
    """

    constant: float
    coefficients: dict[Term, float] = field(default_factory=dict)
    scales: dict[str, Scale] = field(default_factory=dict)
    direction: tuple[float, float] = (1.0, 0.0)
    limits: tuple[float, float] = (-np.inf, np.inf)
    undetermined: tuple[Term, ...] = ()

    @property
    def variables(self) -> set[str]:
        return {name for term in self.coefficients for name in term}

    @property
    def middle(self) -> tuple[float, float]:
        """The (x, y) at which both terms of position are zero."""
        along, across = (self.scales[name].middle if name in self.scales else 0.0 for name in (ALONG, ACROSS))
        c, s = self.direction
        return c * along - s * across, s * along + c * across

    def terms(self, terms: Sequence[Term], x: Any, y: Any, covariates: Mapping[str, Any]) -> Iterator[np.ndarray]:
        """The value of each term at these places: a scaled variable, or the product of two."""
        needed, (c, s) = {name for term in terms for name in term}, self.direction
        axes = {name: a * x + b * y for name, a, b in ((ALONG, c, s), (ACROSS, -s, c)) if name in needed}
        scaled = {name: self.scales[name](axes[name] if name in axes else covariates[name]) for name in needed}
        for first, *others in terms:
            if others:
                yield np.clip(scaled[first], -_REACH, _REACH) * np.clip(scaled[others[0]], -_REACH, _REACH)
            else:
                yield scaled[first]

    def __call__(self, x: np.ndarray, y: np.ndarray, covariates: Mapping[str, np.ndarray]) -> np.ndarray:
        total = np.full(np.broadcast(x, y).shape, self.constant, x.dtype)
        for coefficient, values in zip(self.coefficients.values(), self.terms([*self.coefficients], x, y, covariates)):
            total += coefficient * values
        return np.clip(total, *self.limits, out=total)

    def at(self, samples: Samples) -> np.ndarray:
        return self(samples.x, samples.y, samples.covariates)


def terrain_terms(samples: Samples) -> list[Term]:
    """A plane and every covariate; elevation also squared."""
    names = list(samples.covariates)
    # On level ground the DEM's heights are its errors, and a fit to them would flatten it.
    if ELEVATION in names and np.std(samples.covariates[ELEVATION] - samples.dh) < 3 * _scatter(samples):
        names.remove(ELEVATION)
    return [*PLANE, *((name,) for name in names), *([(ELEVATION, ELEVATION)] if ELEVATION in names else [])]


def _scatter(samples: Samples) -> float:
    """The standard deviation of ``dh`` about the means of the blocks."""
    return float(np.std(samples.dh - group_means(samples.dh, samples.block)))


def fit_trend(samples: Samples, terms: Sequence[Term], area: Area, variogram: Variogram | None = None) -> Trend:
    """Least squares on those terms that the points determine; terrain terms must also be significant.

    With a variogram the fit is generalised least squares, so that a warp is not taken for an effect of the terrain.
    """
    samples = samples.thinned(_MOST_WHITENED if variogram else _MOST_POINTS)
    frame = frame_of(samples, area)
    usable = determined_terms(frame, terms, samples)
    design = _design(frame, usable, samples)
    system = np.column_stack([design, samples.dh])
    if variogram:
        system = _whiten(system, samples.places, variogram)
    optional = np.array([False, *(term not in QUADRATIC for term in usable)])
    solution = _solve(system[:, :-1], system[:, -1], samples.block, optional)
    fitted = design @ solution
    # Each leaf weighs its own mean, which leaves the overall level a little off.
    level = float(np.mean(samples.dh - fitted))
    coefficients = {term: float(value) for term, value in zip(usable, solution[1:]) if value}
    undetermined = tuple(term for term in terms if term in QUADRATIC and term not in usable)
    trend = replace(frame, constant=float(solution[0]) + level, coefficients=coefficients, undetermined=undetermined)
    return _bounded(trend, fitted + level, samples)


def frame_of(samples: Samples, area: Area) -> Trend:
    """The axes and the scales of all variables that vary enough among the points."""
    places = samples.places
    c, s = np.linalg.eigh(np.cov(places.T))[1][:, 1].tolist()
    axes, scales = np.array([[c, -s], [s, c]]), {}
    low, high = np.percentile(places @ axes, _RANGE_PERCENTILES, axis=0)
    spans, wanted = high - low, np.ptp(area.probes @ axes, axis=0)
    for index, name in enumerate((ALONG, ACROSS)):
        # Collinear points, or a pair of beams, unless the area is a strip about as narrow.
        least_span = min(_LEAST_WIDTH_TO_LENGTH * spans[0], _LEAST_WIDTH_TO_AREA * wanted[index])
        if spans[index] > max(area.cell, least_span):
            scales[name] = Scale(float(low[index] + high[index]) / 2, float(spans[index]) / 2)
    for name, values in samples.covariates.items():
        values = values[np.isfinite(values)]
        least, most = np.percentile(values, _RANGE_PERCENTILES).tolist() if len(values) else (0.0, 0.0)
        if most - least > _ROUNDING * max(abs(least), abs(most), _LEAST_SIZE):
            scale = Scale((least + most) / 2, (most - least) / 2)
            scales[name] = replace(scale, typical=float(scale(values).mean()))
    return Trend(0.0, scales=scales, direction=(c, s))


def determined_terms(frame: Trend, terms: Sequence[Term], samples: Samples) -> list[Term]:
    """Those of the terms that the points can tell apart from the ones before them."""
    usable = [term for term in terms if all(name in frame.scales for name in term)]
    return [usable[index - 1] for index in _independent_columns(_design(frame, usable, samples))[1:]]


def _design(frame: Trend, terms: Sequence[Term], samples: Samples) -> np.ndarray:
    return np.column_stack([np.ones(len(samples)), *frame.terms(terms, samples.x, samples.y, samples.covariates)])


def _independent_columns(design: np.ndarray) -> list[int]:
    """The columns that those kept before them do not nearly reproduce."""
    products, kept = design.T @ design / len(design), [0]
    for index in range(1, design.shape[1]):
        shared = products[kept, index]
        own = products[index, index] - shared @ np.linalg.solve(products[np.ix_(kept, kept)], shared)
        if own > _LEAST_OWN_SPREAD**2:
            kept.append(index)
    return kept


def _whiten(system: np.ndarray, places: np.ndarray, variogram: Variogram) -> np.ndarray:
    """Decorrelate the rows within compact leaves of points; leaves count as independent."""
    if len(places) > _LEAF:
        order = np.argsort(places[:, np.argmax(np.ptp(places, axis=0))], kind="stable")
        result = np.empty_like(system)
        for half in np.array_split(order, 2):
            result[half] = _whiten(system[half], places[half], variogram)
        return result
    checkpoint()
    covariance = variogram.covariance(cdist(places, places, "sqeuclidean"))
    covariance[np.diag_indices(len(places))] += max(variogram.stable_nugget, _LEAST_NUGGET)
    return solve_triangular(cholesky(covariance, lower=True), system, lower=True)


def _solve(design: np.ndarray, values: np.ndarray, block: np.ndarray, optional: np.ndarray) -> np.ndarray:
    """Drop the least significant optional column until all pass; standard errors treat a block as one observation."""
    kept = np.ones(design.shape[1], bool)
    while True:
        columns = design[:, kept]
        inverse = np.linalg.pinv(columns.T @ columns)
        solution = np.zeros(len(kept))
        solution[kept] = inverse @ (columns.T @ values)
        if not (optional & kept).any():
            return solution
        residuals = values - design @ solution
        scores = np.array([np.bincount(block, column * residuals) for column in columns.T])
        variance = np.maximum(((inverse @ scores) ** 2).sum(axis=1), np.diag(inverse) * residuals.var())
        significance = np.full(len(kept), np.inf)
        significance[kept] = np.abs(solution[kept]) / np.sqrt(variance + TINY)
        significance[~optional] = np.inf
        if significance.min() >= _LEAST_SIGNIFICANCE:
            return solution
        kept[np.argmin(significance)] = False


def reach_of(effect: float, misfit: float) -> float:
    """How far a linear term runs on, in half spans of the points, if its effect at their ends is ``effect`` metres.

    A bend that hides in the ``misfit`` of whole blocks does less harm out to there than the term does good.
    """
    return float(np.clip(effect / max(misfit, _LEAST_MISFIT) / _EFFECT_PER_REACH, _REACH, _FARTHEST_REACH))


def _bounded(trend: Trend, fitted: np.ndarray, samples: Samples) -> Trend:
    """Let a tilt run on past the points as far as it stands out from the misfit of whole blocks."""
    misfit = float(np.std(group_means(samples.dh - fitted, samples.block)))
    scales, slack = dict(trend.scales), (_REACH - 1) / 2 * float(np.ptp(fitted))
    for name in (ALONG, ACROSS):
        tilt = abs(trend.coefficients.get((name,), 0.0))
        if tilt:
            scales[name] = replace(scales[name], reach=reach_of(tilt, misfit))
            slack += tilt * (scales[name].reach - 1)
    return replace(trend, scales=scales, limits=(float(fitted.min()) - slack, float(fitted.max()) + slack))
