"""Taking out of each residual what its neighbours predict, for generalised least squares (Vecchia 1988).

A DEM's errors are correlated over hundreds of metres, and plain least squares mistakes the part that happens to follow
the slopes for a shift. What a point adds to its neighbours is nearly free of that.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..statistics import nmad

# Of this many nearest points, half predict a point's error.
_NEIGHBOURS = 8
# Fewer points give no usable variogram.
_LEAST_POINTS = 200
# Some error is always a point's own. Assuming less would magnify the DEM's interpolation error.
_SHARES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
# The variogram is measured around about this many points, in this many classes of distance.
_PROBES = 3000
_LAG_CLASSES = 12
# If the nearest points' semivariance is over this share of the variance, too little is correlated to gain from.
_MOSTLY_NUGGET = 0.75
# The correlation lengths that are tried, as multiples of the longest lag.
_LENGTHS = np.geomspace(0.05, 20, 25)
# These keep a division and a logarithm finite for residuals that are all equal.
_LEAST_NMAD = 1e-9
_LEAST_SEMIVARIANCE = 1e-3


@dataclass(frozen=True)
class Whitening:
    """For the points ``members``: their predecessors, the weights that predict them, and the scatter that is left."""

    members: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    scatter: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Innovations of a value per point; NaN for points that are not members."""
        result = np.full(len(values), np.nan)
        predicted = np.einsum("nk,nk->n", values[self.neighbours], self.weights)
        result[self.members] = (values[self.members] - predicted) / self.scatter
        return result


def fit_whitening(east: np.ndarray, north: np.ndarray, standardised: np.ndarray) -> Whitening | None:
    """Learn the correlation from residuals of unit scatter; None if there is too little to matter."""
    members = np.flatnonzero(np.abs(standardised) < 3)
    if len(members) < _LEAST_POINTS:
        return None
    from scipy.spatial import cKDTree

    members = members[np.lexsort((east[members], north[members]))]
    places = np.column_stack([east[members], north[members]])
    values = standardised[members]
    tree = cKDTree(places, balanced_tree=False)
    probes = np.arange(0, len(members), len(members) // _PROBES + 1)
    distances, others = (found[:, 1:] for found in tree.query(places[probes], 2 * _NEIGHBOURS + 1))
    model = _fit_correlation(
        distances.ravel(), (values[others] - values[probes, None]).ravel() / max(nmad(values), _LEAST_NMAD)
    )
    if model is None:
        return None
    nearest = tree.query(places, _NEIGHBOURS + 1)[1]
    # Only points earlier in the order may predict, which makes the innovations independent of each other.
    own = np.arange(len(members))[:, None]
    nearest = np.take_along_axis(nearest, np.argsort(nearest >= own, axis=1, kind="stable")[:, : _NEIGHBOURS // 2], 1)
    earlier = nearest < own
    nearest = np.where(earlier, nearest, own)
    offsets = (places[nearest] - places[:, None]).astype(np.float32)
    between = np.hypot(*(offsets[:, :, None, axis] - offsets[:, None, :, axis] for axis in (0, 1)))
    among = _correlation(between, *model) * (earlier[:, :, None] & earlier[:, None, :])
    among[:, np.arange(among.shape[1]), np.arange(among.shape[1])] = 1
    towards = _correlation(np.hypot(offsets[..., 0], offsets[..., 1]), *model) * earlier
    weights = np.linalg.solve(among, towards[..., None])[..., 0].astype(np.float64)
    return Whitening(members, members[nearest], weights, np.sqrt(1 - (weights * towards).sum(axis=1)))


def _correlation(distance: np.ndarray, share: float, length: float, power: int) -> np.ndarray:
    return share * np.exp(-((distance / length) ** power))


def _fit_correlation(distances: np.ndarray, differences: np.ndarray) -> tuple[float, float, int] | None:
    classes = np.array_split(np.argsort(distances), _LAG_CLASSES)
    lags = np.array([distances[members].mean() for members in classes])
    variogram = np.maximum([np.mean(differences[members] ** 2) / 2 for members in classes], _LEAST_SEMIVARIANCE)
    if variogram[:2].mean() > _MOSTLY_NUGGET or lags[-1] <= 0:
        return None
    lengths = (lags[-1] * _LENGTHS).tolist()
    return min(
        product(_SHARES, lengths, (1, 2)),
        key=lambda model: float(np.sum(np.log((1 - _correlation(lags, *model)) / variogram) ** 2)),
    )
