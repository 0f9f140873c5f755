"""How far a DSM lies from the reference on open ground. That offset belongs to the datum or the DSM, not to trees.

Trees and buildings only ever add height, so open ground is the lowest population among the differences. In a wooded
region it may be a few per cent of the points, which a median or a mode would miss, so a Gaussian mixture is fitted.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from ..correction.samples import group_means, thin
from ..progress import checkpoint
from ..squares import square_keys
from ..statistics import location, nmad

# Open ground, low vegetation, trees and buildings.
_MOST_POPULATIONS = 4
# A sample of this size and this many rounds of expectation–maximisation place the populations well enough.
_MOST_POINTS = 3000
_ROUNDS = 60
# A population of open ground holds at least this share and number of the points; fewer may be blunders.
_LEAST_SHARE, _LEAST_POINTS = 0.02, 5
# No population is narrower than this, in metres and as a share of the whole scatter.
_LEAST_SCATTER, _LEAST_RELATIVE_SCATTER = 0.1, 0.02
# The share of blunders that the mixture allows for, spread evenly over the range.
_BLUNDERS = 0.005
# Points this many standard deviations from a population do not belong to it.
_APART = 3.0
# Two Gaussians that are nearer than this many standard deviations make a single peak.
_SAME_PEAK = 2.0
# A population is a chance bump if another, at most this many times as wide, has this share of its density at its mean.
_LIKE_WIDTH, _FLANK_SHARE = 4.0, 0.3
# Cover comes and goes within this many metres, where a warp of the DSM hardly changes. Over that distance the
# differences must scatter this much more than on open ground, or else stand this many scatters clear of it.
_NEARBY, _ROUGHER, _CLEAR = 300.0, 1.6, 5.0
# Low vegetation and mixed cells join open ground to the trees without a trough. If the flank from two to four
# scatters above the peak holds this share of what the peak does, they have moved it up by about this many scatters.
_FILLED_FLANK, _LIFT = 0.15, 0.75
# Differences whose lowest reach down to zero, within this share of a median of at least these metres, are cover on a
# DSM without an offset, even if open ground is too rare to form a peak.
_FLOOR_SHARE, _LEAST_COVER = 0.25, 2.0
# A tilt or dome of the DSM is accepted if removing it makes the peak of open ground this much sharper.
_SHARPER = 1.5
# The trend is refitted to the lowest population this many times. With fewer points it would fit chance.
_TREND_ROUNDS, _LEAST_TREND_POINTS = 4, 100
# A term of the trend that is weaker than this share of the best is not fixed, as across a single track.
_SINGULAR = 1e-4
# The raised points stand clear if all but this share of them do.
_NOT_CLEAR = 0.1
# The populations start evenly spread over the quantiles up to this one.
_HIGHEST_START = 0.85
# Keeps a far point's density from becoming zero.
_LARGEST_EXPONENT = 50


@dataclass(frozen=True)
class Population:
    """A Gaussian in metres, and the share of the points that it holds."""

    mean: float
    scatter: float
    share: float

    @property
    def peak(self) -> float:
        return self.share / self.scatter

    def density(self, height: float) -> float:
        """On the scale of `peak`."""
        return self.peak * float(np.exp(-(((height - self.mean) / self.scatter) ** 2) / 2))


@dataclass(frozen=True)
class OpenLevel:
    """``DSM − reference`` on open ground and its scatter, in metres; and whether other points stand above it."""

    offset: float
    scatter: float
    raised: bool


@dataclass(frozen=True)
class _Mixture:
    populations: list[Population]
    log_likelihood: float

    def bic(self, count: int) -> float:
        """Schwarz's criterion ``k·ln n − 2·ln L``, with a mean, a scatter and a share for each population."""
        return float(3 * len(self.populations) * np.log(count) - 2 * self.log_likelihood)


def find_open_level(places: np.ndarray, dh: np.ndarray) -> OpenLevel:
    """The lowest population if something stands above it, and else the middle of all the differences.

    ``places`` are rows of two coordinates in metres.

    >>> random = np.random.default_rng(0)
    >>> dh = np.append(random.normal(30, 0.5, 100), random.normal(45, 3, 900))
    >>> level = find_open_level(random.uniform(0, 2000, (1000, 2)), dh)
    >>> round(level.offset), level.raised
    (30, True)
    """
    lowest = _lowest_population(dh)
    scores = (dh - lowest.mean) / lowest.scatter
    above = scores[scores > _APART]
    one_sided = len(above) >= _APART * np.sum(scores < -_APART) + max(_LEAST_SHARE * len(dh), _LEAST_POINTS)
    floor, middle = np.quantile(dh, [_LEAST_SHARE, 0.5])
    from_zero = middle > _LEAST_COVER and abs(floor) < _FLOOR_SHARE * middle
    if one_sided and (np.quantile(above, _NOT_CLEAR) > _CLEAR or _local_scatter(places, scores) > _ROUGHER):
        if np.sum(np.abs(scores - _APART) < 1) < _FILLED_FLANK * np.sum(np.abs(scores) < 1):
            return OpenLevel(lowest.mean, lowest.scatter, True)
        offset = lowest.mean - _LIFT * lowest.scatter
        return OpenLevel(0.0 if from_zero or abs(offset) < lowest.scatter else offset, lowest.scatter, True)
    if from_zero:
        return OpenLevel(0.0, lowest.scatter, True)
    return OpenLevel(location(dh), nmad(dh), False)


def _local_scatter(places: np.ndarray, values: np.ndarray) -> float:
    """The standard deviation about the means of squares `_NEARBY` metres wide, or wider where points are sparse."""
    side = _NEARBY
    while True:
        square = np.unique(square_keys(places[:, 0], places[:, 1], side), return_inverse=True)[1]
        freedom = len(values) - (square.max() + 1)
        if freedom >= len(values) / 4 or side > np.ptp(places):
            return float(np.sqrt(np.sum((values - group_means(values, square)) ** 2) / max(freedom, 1)))
        side *= 2


def open_trend(places: np.ndarray, dh: np.ndarray) -> np.ndarray:
    """Per point, a tilt or dome of the DSM with a mean of zero; all zeros unless open ground clearly shows one."""
    if len(dh) < _LEAST_TREND_POINTS:
        return np.zeros(len(dh))
    u, v = ((axis - axis.mean()) / (np.ptp(axis) + 1) for axis in places.T)
    design = np.column_stack([np.ones(len(dh)), u, v, u * u, u * v, v * v])
    chosen = np.ones(len(dh), bool)
    for _ in range(_TREND_ROUNDS):
        trend = design @ np.linalg.lstsq(design[chosen], dh[chosen], rcond=_SINGULAR)[0]
        lowest = _lowest_population(dh - trend)
        chosen = np.abs(dh - trend - lowest.mean) < _APART * lowest.scatter
    before = _lowest_population(dh)
    sharper = lowest.peak > _SHARPER * before.peak and lowest.scatter < before.scatter
    return trend - trend.mean() if sharper else np.zeros(len(dh))


def _lowest_population(dh: np.ndarray) -> Population:
    """Of the mixture that Schwarz's criterion prefers. A wide population under a sharper one is only its tails."""
    dh = dh[thin(len(dh), _MOST_POINTS)]
    fits = [_fit_mixture(dh, count) for count in range(1, _MOST_POPULATIONS + 1)]
    populations = min(fits, key=lambda fit: fit.bic(len(dh))).populations
    large = [one for one in populations if one.share >= max(_LEAST_SHARE, _LEAST_POINTS / len(dh))] or populations
    peaks = [one for one in large if not any(_is_tail(one, other) for other in large)]
    lowest = min(peaks, key=lambda one: one.mean)
    return _merged([one for one in peaks if one.mean - lowest.mean < _SAME_PEAK * min(one.scatter, lowest.scatter)])


def _merged(populations: list[Population]) -> Population:
    means, scatters, shares = np.array([astuple(one) for one in populations]).T
    mean = np.average(means, weights=shares)
    variance = np.average(scatters**2 + (means - mean) ** 2, weights=shares)
    return Population(float(mean), float(np.sqrt(variance)), float(shares.sum()))


def _is_tail(one: Population, other: Population) -> bool:
    """Whether ``one`` is only the wide base of a sharper peak, or a bump on the flank of a peak of like width."""
    if other.peak <= one.peak:
        return False
    is_base = other.scatter < one.scatter and other.mean - one.mean < _APART * one.scatter
    is_bump = other.scatter < _LIKE_WIDTH * one.scatter and other.density(one.mean) > _FLANK_SHARE * one.peak
    return is_base or is_bump


def _fit_mixture(dh: np.ndarray, count: int) -> _Mixture:
    """Expectation–maximisation. One population starts at the very bottom."""
    checkpoint()
    floor = max(_LEAST_SCATTER, _LEAST_RELATIVE_SCATTER * nmad(dh))
    means = np.quantile(dh, np.linspace(_LEAST_SHARE, _HIGHEST_START, count))[:, None]
    scatters = np.full((count, 1), max(nmad(dh) / count, floor))
    shares = np.full((count, 1), 1 / count)
    if count > 1:
        scatters[0] = max(np.ptp(np.quantile(dh, [_BLUNDERS, 2 * _LEAST_SHARE])) / 2, floor)
    background = _BLUNDERS / (np.ptp(dh) + floor)
    for _ in range(_ROUNDS):
        exponent = np.minimum(((dh - means) / scatters) ** 2 / 2, _LARGEST_EXPONENT)
        density = shares * np.exp(-exponent) / (scatters * np.sqrt(2 * np.pi))
        total = density.sum(axis=0) + background
        weights = density / total
        sums = weights.sum(axis=1, keepdims=True)
        means = (weights @ dh)[:, None] / sums
        scatters = np.maximum(np.sqrt((weights * (dh - means) ** 2).sum(axis=1, keepdims=True) / sums), floor)
        shares = sums / sums.sum()
    populations = [Population(*row) for row in np.hstack([means, scatters, shares]).tolist()]
    return _Mixture(populations, float(np.log(total).sum()))
