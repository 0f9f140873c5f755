"""How errors are correlated in space: an empirical variogram over all scales, and a nested model of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import cKDTree

from .progress import checkpoint

# A larger sample would cost time and hardly change the semivariances.
_MOST_POINTS = 200_000
# At each thinning, this many points are paired with this many neighbours each.
_ANCHORS = 4_000
_NEIGHBOURS = 12
# Among this many points every pair is taken, which gives the long lags.
_ALL_PAIRS = 700
# The mean of fewer squares is uncertain by over a third.
_LEAST_PAIRS = 20
# From one lag class to the next, and from one range to the next.
_LAG_RATIO = 2**0.5
# Further out, a Gaussian is zero for our purposes, and its exponential would be a slow denormal number.
_MOST_EXPONENT = 50.0
# The ranges run from this many times the shortest lag to this share of the longest; beyond them a range is not seen.
_SHORTEST_RANGE = 1.5
_LONGEST_RANGE = 0.75
# The relative error of a semivariance is at least the first share, and at the longest lag the second: long lags have
# many pairs, but few that are independent.
_LEAST_ERROR = 0.02
_LONG_LAG_ERROR = 0.2
# A semivariance or a sill under this share of the largest is zero but for rounding.
_NEGLIGIBLE = 1e-6
# Regular points lie 1, √2 and 2 spacings apart. This share of a class keeps those distances off the classes' limits.
_LAG_OFFSET = 0.25
# Gaussian terms alone make a nearly singular matrix, so a system has a nugget of at least this share of the variance.
_LEAST_NUGGET = 1e-3


def gaussian(squared_distance: Any, reach: Any) -> np.ndarray:
    """The correlation ``exp(−h² / reach²)`` of one term of a `Variogram`."""
    return np.exp(np.maximum(squared_distance * (-1 / reach**2), -_MOST_EXPONENT))


@dataclass(frozen=True)
class Lags:
    """Per lag class: mean distance in metres, semivariance ``mean((a − b)²) / 2``, and the number of pairs."""

    distance: np.ndarray
    semivariance: np.ndarray
    pairs: np.ndarray


@dataclass(frozen=True)
class Variogram:
    """``γ(h) = nugget + Σ sill·(1 − exp(−h² / range²))``, with ``h`` and the ranges in metres.

    A sum of Gaussians can take the shape of the exponential and Matérn models too, and each term is separable in
    x and y. A term's correlation falls to 5 % at √3 times its range.

    >>> float(Variogram(1.0, (3.0,), (100.0,))(1e6))
    4.0
    """

    nugget: float
    sills: tuple[float, ...] = ()
    ranges: tuple[float, ...] = ()

    @property
    def variance(self) -> float:
        """The total sill, with the nugget, in the square of the values' unit."""
        return self.nugget + sum(self.sills)

    @property
    def stable_nugget(self) -> float:
        """The nugget to put on the diagonal of a matrix of covariances."""
        return max(self.nugget, _LEAST_NUGGET * self.variance)

    def covariance(self, squared_distance: Any) -> np.ndarray:
        """The covariance of two different points, which leaves the nugget out."""
        total = np.zeros(np.shape(squared_distance))
        for sill, reach in zip(self.sills, self.ranges):
            total += sill * gaussian(squared_distance, reach)
        return total

    def __call__(self, distance: Any) -> np.ndarray:
        return self.variance - self.covariance(np.square(distance))


def empirical_variogram(x: np.ndarray, y: np.ndarray, values: np.ndarray) -> Lags:
    """Semivariances out to half the points' extent, in lag classes that grow by √2. Remove blunders first.

    Random pairs would all be far apart, so pairs are near neighbours within ever thinner samples of the points.
    """
    order = np.random.default_rng(0).permutation(len(x))[:_MOST_POINTS]
    places = np.column_stack([x[order], y[order]])
    values = values[order].astype(np.float64)
    first, second = _pairs(places)
    distance = np.hypot(*(places[first] - places[second]).T)
    longest = float(np.hypot(*np.ptp(places, axis=0))) / 2 if len(places) else 0.0
    kept = (distance > 0) & (distance <= longest)
    if not kept.any():
        return Lags(np.zeros(0), np.zeros(0), np.zeros(0, np.intp))
    distance = distance[kept]
    squares = (values[first[kept]] - values[second[kept]]) ** 2 / 2
    shortest = np.percentile(distance, 0.5)
    classes_from_shortest = np.log(np.maximum(distance / shortest, 1)) / np.log(_LAG_RATIO)
    lag = (classes_from_shortest + _LAG_OFFSET).astype(np.intp)
    pairs = np.bincount(lag)
    full = pairs >= _LEAST_PAIRS
    distance, semivariance = (np.bincount(lag, sums)[full] / pairs[full] for sums in (distance, squares))
    return Lags(distance, semivariance, pairs[full])


def _pairs(places: np.ndarray) -> np.ndarray:
    found = [np.array(np.triu_indices(min(len(places), _ALL_PAIRS), 1))]
    count = len(places)
    while count > _ALL_PAIRS:
        checkpoint()
        anchors = min(count, _ANCHORS)
        near = cKDTree(places[:count], balanced_tree=False).query(places[:anchors], _NEIGHBOURS + 1)[1][:, 1:]
        found.append(np.array([np.repeat(np.arange(anchors), _NEIGHBOURS), near.ravel()]))
        count //= 3
    return np.concatenate(found, axis=1)


def fit_variogram(lags: Lags, variance: float) -> Variogram:
    """Non-negative least squares on a ladder of ranges, which needs no first guess and keeps few of them.

    Misfits count relative to the semivariance. With too few lag classes, ``variance`` is returned as a pure nugget.
    """
    if len(lags.distance) < 3 or not lags.semivariance.max() > 0:
        return Variogram(variance)
    shortest = _SHORTEST_RANGE * lags.distance[0]
    longest = _LONGEST_RANGE * lags.distance[-1]
    ranges = np.geomspace(shortest, longest, max(int(np.log(longest / shortest) / np.log(_LAG_RATIO)), 0) + 1)
    shapes = np.column_stack([np.ones(len(lags.distance)), -np.expm1(-((lags.distance[:, None] / ranges) ** 2))])
    spread = np.sqrt(4 / lags.pairs + _LEAST_ERROR**2 + (_LONG_LAG_ERROR * lags.distance / lags.distance[-1]) ** 2)
    weights = 1 / (spread * np.maximum(lags.semivariance, _NEGLIGIBLE * lags.semivariance.max()))
    sills = nnls(shapes * weights[:, None], lags.semivariance * weights, maxiter=100 * len(ranges) + 100)[0]
    kept = sills[1:] > _NEGLIGIBLE * sills.sum()
    return Variogram(float(sills[0]), tuple(sills[1:][kept].tolist()), tuple(ranges[kept].tolist()))
