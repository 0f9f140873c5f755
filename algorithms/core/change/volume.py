"""A zone's change as sums over coarse bins of its cells, and the estimate for its voids."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..statistics import TINY, rounding_variance
from ..variogram import empirical_variogram, fit_variogram, gaussian

# The layers of `Bins.sums`. CELLS counts the zone's cells, and VOID is the area of those without a value. The others
# are sums of area × quantity over the measured cells: of 1, the change, its square, its sigma, the height, and the rise
# per metre east and north. WATER is the measured area that is the same constant water in all DEMs.
LAYERS = CELLS, VOID, AREA, CHANGE, SQUARES, SIGMA, HEIGHT, RISE_EAST, RISE_NORTH, WATER = range(10)
# Fewer measured bins give no variogram.
_LEAST_KRIGED = 30
# Voids are kriged from this many nearest bins, and a sample of the others. The cost grows with their cube.
_NEAREST, _OTHERS = 300, 150
# Kriging takes change to be equally rough everywhere. On simulated pits its errors had twice the variance it gave.
_UNEVEN_ROUGHNESS = 2.0


@dataclass(frozen=True)
class Bins:
    """Sums (layers, rows, columns) over squares of ``factor`` cells a side.

    ``corner`` is the first cell's centre and ``cell`` its size, as (x, y) in metres along columns and rows.
    """

    sums: np.ndarray
    factor: int
    corner: tuple[float, float]
    cell: tuple[float, float]

    def centres(self, axis: int) -> np.ndarray:
        """Of the bins along x (axis 0) or y (axis 1)."""
        steps = np.arange(self.sums.shape[2 - axis]) * self.factor + (self.factor - 1) / 2
        return self.corner[axis] + steps * self.cell[axis]

    def spread(self, axis: int) -> float:
        """The variance in m² of the positions of a bin's cells along one axis."""
        return rounding_variance(self.factor * self.cell[axis]) - rounding_variance(self.cell[axis])

    def correlation(self, axis: int, reach: float) -> np.ndarray:
        """The mean of ``exp(−d²/reach²)`` over all pairs of cells of two bins, along one axis."""
        count, offsets = self.sums.shape[2 - axis], np.arange(1 - self.factor, self.factor)
        distances = (np.arange(count)[:, None] * self.factor + offsets) * self.cell[axis]
        by_lag = gaussian(distances**2, reach) @ ((self.factor - np.abs(offsets)) / self.factor**2)
        return by_lag[np.abs(np.subtract.outer(np.arange(count), np.arange(count)))]


def fill_voids(bins: Bins) -> tuple[float, float]:
    """The volume (m³) estimated for the zone's voids, and its variance.

    A void takes the mean change of its bin. Empty bins are kriged as one block, under the variogram of the change.
    """
    sums = bins.sums
    known = sums[AREA] > 0
    area, void = sums[AREA][known], sums[VOID][known]
    means = sums[CHANGE][known] / area
    within = np.maximum(sums[SQUARES][known] / area - means**2, 0)
    volume, variance = float(void @ means), float(void**2 @ np.maximum(within, within.mean()))
    empty = np.where(known, 0, sums[VOID])
    if not empty.any():
        return volume, variance
    if len(means) < _LEAST_KRIGED:
        mean = float(np.average(means, weights=area))
        doubt = float(means.var() + within.mean()) * (1 + 1 / len(means))
    else:
        mean, doubt = _krige_block(bins, known, means, empty / empty.sum())
    return volume + mean * float(empty.sum()), variance + doubt * float(empty.sum()) ** 2


def _krige_block(bins: Bins, known: np.ndarray, values: np.ndarray, block: np.ndarray) -> tuple[float, float]:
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
    return float(np.clip(weights[:-1] @ values[used], values.min(), values.max())), _UNEVEN_ROUGHNESS * max(
        variance, 0.0
    )
