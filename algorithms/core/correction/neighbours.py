"""Noise that neighbouring points share, for generalised least squares.

Each residual is replaced by what its neighbours do not predict of it (Vecchia 1988). Points that lie close together
then count as fewer, and an error of some hundred metres is not taken for a shift.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.spatial import cKDTree

from ..statistics import TINY
from ..variogram import gaussian

# Of this many nearest points, so many predict a point.
_NEAREST = 20
_PREDICTORS = 8
# Fewer points show no correlation.
_LEAST_POINTS = 60
# Some noise is always a point's own. Assuming less would magnify the error of interpolating the DEM.
_LEAST_NUGGET = 0.15
# The correlation is measured in this many classes of distance, and fitted with Gaussians of this many ranges.
_LAGS = 12
_RANGES = 5
# No residual counts as larger, so that a few do not decide the correlation.
_MOST_SIGMAS = 3.0
# A point that has no weight still needs a finite variance.
_LEAST_WEIGHT = 1e-8


@dataclass(frozen=True)
class Correlation:
    """``Σ share·exp(−d²/range²)`` between two different points that are d metres apart."""

    shares: tuple[float, ...] = ()
    ranges: tuple[float, ...] = ()

    def __call__(self, squared_distance: np.ndarray) -> np.ndarray:
        terms = zip(self.shares, self.ranges)
        return sum((share * gaussian(squared_distance, reach) for share, reach in terms), 0 * squared_distance)


class Neighbours:
    """The nearest points to each of a fixed set, and those of them that come earlier in an order of all."""

    def __init__(self, east: np.ndarray, north: np.ndarray) -> None:
        places = np.column_stack([east, north])
        own = np.arange(len(places))[:, None]
        distance, nearest = cKDTree(places, balanced_tree=False).query(places, np.arange(min(_NEAREST, len(own))) + 1)
        self.nearest = nearest[:, 1:]
        self._distance = distance[:, 1:]

        # Only earlier points may predict, which makes the innovations independent. No track runs across this order.
        rank = np.argsort(np.argsort(north + east / np.pi, kind="stable"))
        is_later = rank[nearest] >= rank[own]
        chosen = np.argsort(is_later, axis=1, kind="stable")[:, :_PREDICTORS]
        self._is_used = ~np.take_along_axis(is_later, chosen, 1)
        self._predictors = np.take_along_axis(nearest, chosen, 1)
        offsets = (places[self._predictors] - places[own]).astype(np.float32)
        self._towards = np.sum(offsets**2, axis=-1)
        self._among = np.sum((offsets[:, :, None] - offsets[:, None]) ** 2, axis=-1)

    def correlation(self, standardised: np.ndarray, weights: np.ndarray) -> Correlation:
        """That of residuals at the distances between neighbours, by non-negative least squares."""
        if weights.sum() < _LEAST_POINTS or not self._distance.any():
            return Correlation()
        apart = self._distance > 0
        shortest, longest = np.percentile(self._distance[apart], (2, 98))
        edges = np.geomspace(shortest, longest * (1 + TINY), _LAGS + 1)[1:-1]
        lag = np.searchsorted(edges, self._distance.ravel())
        pairs = (weights[:, None] * weights[self.nearest]).ravel()
        standardised = np.clip(standardised, -_MOST_SIGMAS, _MOST_SIGMAS)
        first, second = standardised[:, None], standardised[self.nearest]

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(lag, pairs * np.ravel(values), _LAGS)

        counts = np.bincount(lag, pairs, _LAGS)
        # What a heavy tail adds to the variance is each point's own, and the weights allow for it.
        measured = summed(first * second) / np.maximum(np.minimum(summed(first**2 + second**2) / 2, counts), TINY)
        distances = summed(self._distance) / np.maximum(counts, TINY)
        ranges = np.geomspace(shortest, 2 * longest, _RANGES)
        trust = np.sqrt(counts)
        shares = nnls(gaussian(distances[:, None] ** 2, ranges) * trust[:, None], measured * trust, maxiter=1000)[0]
        shares *= min(1, (1 - _LEAST_NUGGET) / max(shares.sum(), TINY))
        return Correlation(tuple(shares[shares > 0].tolist()), tuple(ranges[shares > 0].tolist()))

    def whitening(self, correlation: Correlation, sigma: np.ndarray, weights: np.ndarray) -> sparse.csr_matrix:
        """The matrix that turns residuals into independent values of unit variance.

        A point of weight w has the variance ``sigma²/w``, and the excess over ``sigma²`` is its own.
        """
        count = len(sigma)
        if not correlation.shares:
            return sparse.diags(np.sqrt(weights) / sigma, format="csr")
        variance = 1 / np.maximum(weights, _LEAST_WEIGHT)
        used = self._is_used
        diagonal = np.arange(self._predictors.shape[1])
        among = (correlation(self._among) * (used[:, :, None] & used[:, None, :])).astype(float)
        among[:, diagonal, diagonal] = variance[self._predictors]
        towards = (correlation(self._towards) * used).astype(float)
        prediction = np.linalg.solve(among, towards[..., None])[..., 0] * (weights[self._predictors] > 0)
        scale = (weights > 0) / np.sqrt(variance - np.sum(prediction * towards, axis=1))

        columns = np.column_stack([np.arange(count), self._predictors])
        entries = np.column_stack([np.ones(count), -prediction]) * scale[:, None] / sigma[columns]
        starts = np.arange(count + 1) * columns.shape[1]
        return sparse.csr_matrix((entries.ravel(), columns.ravel(), starts), (count, count))
