"""The estimate for the part of a zone that was not measured."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..statistics import TINY
from ..variogram import empirical_variogram, fit_variogram, gaussian
from .bins import AREA, CHANGE, SQUARES, VOID, SquareSums

# Fewer measured bins give no variogram.
_LEAST_KRIGED = 30
# Voids are kriged from this many nearest bins, and a sample of the others. The cost grows with their cube.
_NEAREST = 300
_OTHERS = 150
# Kriging takes change to be equally rough everywhere. On simulated pits its errors had four times its variance.
_UNEVEN_ROUGHNESS = 4.0


def fill_voids(bins: SquareSums) -> tuple[float, float]:
    """The volume (m³) estimated for the zone's voids, and its variance.

    A void takes the mean change of its bin. Empty bins are kriged as one block, under the variogram of the change.
    """
    sums = bins.sums
    known = sums[AREA] > 0
    area = sums[AREA][known]
    void = sums[VOID][known]
    means = sums[CHANGE][known] / area
    within = np.maximum(sums[SQUARES][known] / area - means**2, 0)
    volume = float(void @ means)
    variance = float(void**2 @ np.maximum(within, within.mean()))
    empty = np.where(known, 0, sums[VOID])
    if not empty.any():
        return volume, variance
    if len(means) < _LEAST_KRIGED:
        mean = float(np.average(means, weights=area))
        doubt = float(means.var() + within.mean()) * (1 + 1 / len(means))
    else:
        mean, doubt = _krige_block(bins, known, means, empty / empty.sum())
    return volume + mean * float(empty.sum()), variance + doubt * float(empty.sum()) ** 2


def _krige_block(bins: SquareSums, known: np.ndarray, values: np.ndarray, block: np.ndarray) -> tuple[float, float]:
    """Ordinary kriging of the ``block``-weighted mean: the estimate and its variance."""
    places = np.stack(np.meshgrid(bins.centres(0), bins.centres(1)), axis=-1)
    variogram = fit_variogram(empirical_variogram(places[known, 0], places[known, 1], values), float(values.var()))
    order = np.argsort(cKDTree(places[block > 0]).query(places[known])[0], kind="stable")
    used = np.concatenate([order[:_NEAREST], order[_NEAREST :: len(order) // _OTHERS + 1]])
    # The variogram is that of bins' means, so here bins are points.
    spread = np.zeros(block.shape)
    for sill, reach in zip(variogram.sills, variogram.ranges):
        across, down = (gaussian(np.subtract.outer(*[bins.centres(axis)] * 2) ** 2, reach) for axis in (0, 1))
        spread += sill * (down @ block @ across)
    nugget = max(variogram.stable_nugget, TINY)
    system = np.ones((len(used) + 1,) * 2)
    centres = places[known][used]
    system[:-1, :-1] = variogram.covariance(cdist(centres, centres, "sqeuclidean")) + nugget * np.eye(len(used))
    system[-1, -1] = 0
    target = np.append(spread[known][used], 1)
    weights = np.linalg.solve(system, target)
    variance = float((block * (spread + nugget * block)).sum() - weights @ target)
    mean = float(np.clip(weights[:-1] @ values[used], values.min(), values.max()))
    return mean, _UNEVEN_ROUGHNESS * max(variance, 0.0)
