"""A robust line through each cell's heights over time. Heights are (dates, cells) arrays, with NaN for voids."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ..correction.noise import Noise
from ..progress import checkpoint
from ..statistics import BLUNDER_SIGMAS, LEAST_SCALE, median, nmad, rounding_variance, scale_about_zero

# Sigmas. A residual beyond the first starts a search for outliers, which are beyond the second.
_SUSPECT = 2.5
_OUTLIER = 3.5
# Sigmas. Chance makes a larger change between two dates in 1 of 16,000 cells.
_ANOMALY = 4.0
# Among this many dates, two blunders are a clear minority.
_LONG_SERIES = 7
# Lines through this many pairs of dates are tried, or through three pairs a date if that is more.
_MOST_PAIRS = 60
# Values of all lines, dates and cells that are held at once.
_PAIR_VALUES = 1_000_000
# Dates closer than this share of the whole span check each other's heights, but say nothing of the rate.
_SAME_VISIT = 0.02
# Fewer cells give no usable scatter.
_LEAST_CELLS = 30
# In a short series that goes up and down, the outlier limit may widen by at most this factor.
_WIDEST_TOLERANCE = 1.5
# A series goes one way if it turns back by at most this share of its range.
_REVERSAL_SHARE = 0.1
# Checked cells show which rates are plausible if they are at least this share of all.
_LEAST_CHECKED_SHARE = 0.1
# A rate is plausible between these percentiles, widened by this share of their range and this many spreads.
_PLAUSIBLE_PERCENTILES = (0.5, 99.5)
_RANGE_MARGIN = 0.25
_SPREAD_MARGIN = 5
# The dates' sigmas settle within these rounds. None is under this share of their median, or it would draw the line.
_SIGMA_ROUNDS = 10
_LEAST_SIGMA_SHARE = 0.3
# A date's sigma leaves out its blunders, so many times over.
_TRIMMINGS = 3
# The noise is known up to the slope that this percentage of the ground stays under.
_STEEPEST_PERCENTILE = 99
# A height with more leverage than this fixes the line by itself, so its residual says nothing.
_MOST_LEVERAGE = 0.99
# These keep the arithmetic finite in cells that are void, or whose line passes exactly through a height.
_NO_WEIGHT = 1e-20
_ANY_TOLERANCE = 1e9
_LEAST_REDUNDANCY = 1e-4


@dataclass(frozen=True)
class RateLine:
    """Weighted least squares per cell. ``spread`` is ``Σ w·(t − t̄)²``, the inverse of the rate's variance."""

    rate: np.ndarray
    spread: np.ndarray
    residuals: np.ndarray
    leverage: np.ndarray

    @classmethod
    def fit(cls, years: np.ndarray, heights: np.ndarray, weights: np.ndarray) -> RateLine:
        """``heights`` must be finite; a void has zero weight."""
        total = np.maximum(weights.sum(axis=0), _NO_WEIGHT)
        times = years[:, None] - (weights * years[:, None]).sum(axis=0) / total
        centred = heights - (weights * heights).sum(axis=0) / total
        moments = weights * times
        spread = np.maximum((moments * times).sum(axis=0), _NO_WEIGHT)
        rate = (moments * centred).sum(axis=0) / spread
        return cls(rate, spread, centred - rate * times, weights / total + moments * times / spread)


@dataclass(frozen=True)
class Rates:
    """Per cell, the rate and its standard error in m/yr; and which heights were ``used``.

    A rate is ``checked`` if three visits confirm it, and ``dropped`` if it has only two and is not plausible.
    """

    rate: np.ndarray
    sigma: np.ndarray
    used: np.ndarray
    checked: np.ndarray
    dropped: np.ndarray


@dataclass(frozen=True)
class DateSeries:
    """Sorted ``years`` from their mean, and each date's error in metres: its ``sigmas`` times that of the ``noise``.

    ``usual`` is the median rate and its spread. A rate that no third visit checks is kept only within ``plausible``.
    """

    years: np.ndarray
    sigmas: np.ndarray
    noise: Noise
    steepest: float
    usual: tuple[float, float] = (0.0, 1.0)
    plausible: tuple[float, float] = (-np.inf, np.inf)

    @cached_property
    def visits(self) -> list[int]:
        """The index of the first date of each group of nearly equal dates."""
        starts = [0]
        for index, year in enumerate(self.years):
            if year - self.years[starts[-1]] > _SAME_VISIT * np.ptp(self.years):
                starts.append(index)
        return starts

    def by_slope(self, tangent: np.ndarray) -> np.ndarray:
        """It is level beyond the ``steepest`` tangent, since such a slope is more likely a blunder's."""
        return self.noise.sigma_at(np.minimum(tangent, self.steepest))

    @property
    def factors(self) -> np.ndarray:
        """Per year. Where all dates have a height, the rate is the sum of the heights times these."""
        weights = self.sigmas.astype(float) ** -2
        times = self.years - np.average(self.years, weights=weights)
        return weights * times / (weights @ times**2)

    def rates(self, heights: np.ndarray, tangent: np.ndarray) -> Rates:
        """Least squares on the heights that agree with the best line through any two of them."""
        valid = np.isfinite(heights)
        heights = _about_top(heights)
        weights = valid / (self.sigmas[:, None] * self.by_slope(tangent)) ** 2
        line = RateLine.fit(self.years, heights, weights)
        rate = line.rate
        spread = line.spread
        squares = weights * line.residuals**2
        used = valid.copy()
        suspects = np.flatnonzero((squares.max(axis=0) > _SUSPECT**2) & (valid.sum(axis=0) > 2))
        pairs = self._pairs
        for part in np.array_split(suspects, len(suspects) * len(pairs) * len(heights) // _PAIR_VALUES + 1):
            checkpoint()
            used[:, part] = self._consensus(heights[:, part], weights[:, part], pairs)
            again = RateLine.fit(self.years, heights[:, part], weights[:, part] * used[:, part])
            rate[part] = again.rate
            spread[part] = again.spread
            squares[:, part] = weights[:, part] * again.residuals**2
        # The dates' sigmas count as four observations beside the cell's own misfit, in which an outlier is capped.
        misfit = np.where(used, squares, np.minimum(squares, _OUTLIER**2)).sum(axis=0)
        sigma = np.sqrt(np.maximum((misfit + 4) / (valid.sum(axis=0, dtype=np.float32) + 2), 1) / spread)
        visits = sum(group.any(axis=0).astype(np.int16) for group in np.split(used, self.visits[1:]))
        kept = (visits > 2) | ((visits == 2) & (rate >= self.plausible[0]) & (rate <= self.plausible[1]))
        rate[~kept] = sigma[~kept] = np.nan
        return Rates(rate, sigma, used, visits > 2, (visits == 2) & ~kept)

    @cached_property
    def _pairs(self) -> np.ndarray:
        visit = np.searchsorted(self.visits, np.arange(len(self.years)), side="right")
        pairs = np.array([(i, j) for i, j in combinations(range(len(visit)), 2) if visit[i] != visit[j]])
        most = max(_MOST_PAIRS, 3 * len(visit))
        return pairs if len(pairs) <= most else np.random.default_rng(0).permutation(pairs)[:most]

    def _consensus(self, heights: np.ndarray, weights: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Which heights lie near the line with the least capped misfit. Of equal lines the most usual rate wins."""
        first, second = pairs.T
        years = self.years
        valid = weights > 0
        rates = (heights[second] - heights[first]) / (years[second] - years[first])[:, None]
        times = (years - years[first][:, None])[:, :, None]
        misses = np.abs(heights - heights[first][:, None] - rates[:, None] * times) * np.sqrt(weights)
        possible = valid[first] & valid[second]
        # Where no line fits most heights, the ground may move unevenly, and the tolerance grows to suit. But a short
        # series that goes up and down more likely holds two blunders.
        trusted = (valid.sum(axis=0) >= _LONG_SERIES) | _one_way(np.where(valid, heights, np.nan))
        ranked = np.sort(np.where(valid, misses, np.inf), axis=1)
        majority = np.take_along_axis(ranked, (valid.sum(axis=0) // 2)[None, None], axis=1)[:, 0]
        widest = np.where(trusted, _ANY_TOLERANCE, _WIDEST_TOLERANCE)
        limit = _OUTLIER * np.clip(np.where(possible, majority, np.inf).min(axis=0), 1, widest)
        cost = (np.minimum(misses / limit, 1) ** 2).sum(axis=1) * _OUTLIER**2
        cost += 2 * np.log1p(((rates - self.usual[0]) / self.usual[1]) ** 2)
        best = np.where(possible, cost, np.inf).argmin(axis=0)
        return valid & ((limit >= misses[best, :, np.arange(len(best))].T) | ~possible.any(axis=0))

    def anomalies(self, heights: np.ndarray, tangent: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """Per interval, the change beyond ``rate`` in metres where that is over four sigmas; else 0, or NaN at voids.

        An interval that starts in a void reaches back to the cell's last height.
        """
        level = heights - rate * self.years[:, None]
        scale = self.by_slope(tangent)
        last = level[0]
        variance = np.full(len(rate), self.sigmas[0] ** 2, np.float32)
        excess = np.empty_like(level[1:])
        for index, (now, sigma) in enumerate(zip(level[1:], self.sigmas[1:])):
            step = now - last
            excess[index] = step * (np.abs(step) > _ANOMALY * scale * np.sqrt(variance + sigma**2))
            last = np.where(np.isnan(now), last, now)
            variance = np.where(np.isnan(now), variance, sigma**2)
        return excess


def fit_cells(
    series: DateSeries, heights: np.ndarray, tangent: np.ndarray, counted: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Rows of the rate, its sigma, the most anomalous interval and its excess; and a tally of the ``counted`` cells.

    The tally has a column per date, and rows for heights with a rate, rejected ones, ones without, and anomalies.
    """
    found = series.rates(heights, tangent)
    valid = np.isfinite(heights)
    excess = series.anomalies(heights, tangent, found.rate)
    worst, size = np.where(np.isfinite(found.rate), np.zeros((2, len(tangent)), np.float32), np.nan)
    for number, row in enumerate(excess, 1):
        larger = np.abs(row) > np.abs(size)
        worst[larger] = number
        size[larger] = row[larger]
    fitted = valid & (np.isfinite(found.rate) & counted)
    masks = fitted, fitted & ~found.used, valid & (found.dropped & counted), (np.abs(excess) > 0) & counted
    tally = [[0] * (len(heights) - len(mask)) + [np.count_nonzero(row) for row in mask] for mask in masks]
    return np.array([found.rate, found.sigma, worst, size]), np.array(tally)


def _one_way(heights: np.ndarray) -> np.ndarray:
    """Whether each cell only rises or only falls, but for a tenth of its range."""
    fall = np.fmax.reduce(np.fmax.accumulate(heights) - heights)
    rise = np.fmax.reduce(heights - np.fmin.accumulate(heights))
    return np.minimum(fall, rise) <= _REVERSAL_SHARE * np.maximum(fall, rise)


def _about_top(heights: np.ndarray) -> np.ndarray:
    """Small numbers, which keep their precision in float32 sums, with zero for voids."""
    heights = heights - np.fmax.reduce(heights, axis=0)
    heights[np.isnan(heights)] = 0
    return heights


def learn_series(
    years: np.ndarray,
    stable: tuple[np.ndarray, np.ndarray],
    everywhere: tuple[np.ndarray, np.ndarray],
    strict: bool,
    step: float = 0.0,
) -> DateSeries:
    """Errors from one sample of (heights, tangents of the slope), and the usual rates from another.

    ``strict`` limits the plausible rates. ``step`` is what the heights were rounded to, in metres.
    """
    years = (years - years.mean()).astype(np.float32)
    steepest = float(np.percentile(np.nan_to_num(stable[1]), _STEEPEST_PERCENTILE))
    series = DateSeries(years, *_errors(years, *stable, step), steepest)
    for _ in range(2):
        found = series.rates(*everywhere)
        known = found.checked if found.checked.sum() >= _LEAST_CELLS else np.isfinite(found.rate)
        if not known.any():
            return series
        rates = found.rate[known]
        spread = max(nmad(rates), float(np.median(found.sigma[known])))
        series = replace(series, usual=(float(np.median(rates)), spread))
    if not strict or found.checked.sum() < _LEAST_CHECKED_SHARE * np.isfinite(found.rate).sum():
        return series
    low, high = np.percentile(rates, _PLAUSIBLE_PERCENTILES).tolist()
    margin = _RANGE_MARGIN * (high - low) + _SPREAD_MARGIN * spread
    return replace(series, plausible=(low - margin, high + margin))


def _errors(years: np.ndarray, heights: np.ndarray, tangent: np.ndarray, step: float) -> tuple[np.ndarray, Noise]:
    """Each date's sigma is scaled until its studentised residuals have unit spread."""
    valid = np.isfinite(heights)
    sigmas = np.ones(len(years), np.float32)
    if (valid.sum(axis=0) > 2).sum() < _LEAST_CELLS:
        return sigmas, _errors_of_pairs(heights, tangent, step)
    heights = _about_top(heights)
    if step:  # most residuals of rounded heights are equal, which hides the rounding
        heights += step * np.random.default_rng(0).uniform(-0.5, 0.5, heights.shape).astype(np.float32)
    for _ in range(_SIGMA_ROUNDS):
        checkpoint()
        line = RateLine.fit(years, heights, valid / sigmas[:, None] ** 2)
        telling = valid & (line.leverage < _MOST_LEVERAGE) & (valid.sum(axis=0) > 2)
        scores = line.residuals / np.sqrt(np.maximum(1 - line.leverage, _LEAST_REDUNDANCY))
        seen = telling.sum(axis=1) >= _LEAST_CELLS // 2
        if not seen.any():
            return np.ones_like(sigmas), _errors_of_pairs(np.where(valid, heights, np.nan), tangent, step)
        sigmas[seen] = [_trimmed_sigma(row[mask]) for row, mask in zip(scores[seen], telling[seen])]
        sigmas[~seen] = sigmas[seen].max()
        sigmas = np.maximum(sigmas, max(_LEAST_SIGMA_SHARE * float(np.median(sigmas)), LEAST_SCALE))
    return sigmas, Noise.learnt((scores / sigmas[:, None])[telling], np.broadcast_to(tangent, telling.shape)[telling])


def _trimmed_sigma(errors: np.ndarray) -> float:
    """About zero, since a date's offset is an error too; taken again without the blunders."""
    sigma = np.inf
    for _ in range(_TRIMMINGS):
        sigma = max(scale_about_zero(errors[np.abs(errors) <= BLUNDER_SIGMAS * sigma]), LEAST_SCALE)
    return sigma


def _errors_of_pairs(heights: np.ndarray, tangent: np.ndarray, step: float) -> Noise:
    """With two heights a cell there are no residuals, so the spread of their differences stands in."""
    valid = np.isfinite(heights)
    cells = np.arange(heights.shape[1])
    changes = heights[len(heights) - 1 - valid[::-1].argmax(axis=0), cells] - heights[valid.argmax(axis=0), cells]
    least = max(np.sqrt(rounding_variance(step)), LEAST_SCALE)
    return Noise.learnt((changes - median(changes)) / np.sqrt(2), tangent, least)
