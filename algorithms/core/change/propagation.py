"""The error of a volume: what the correction may have missed over the zone, and the noise of the zone's own cells.

The first is the estimator's posterior, so it grows with the distance from stable ground.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ..correction.places import EAST, NORTH, UP, Places
from ..correction.uncertainty import ErrorModes
from ..variogram import Variogram
from .bins import AREA, CELLS, RISE_EAST, RISE_NORTH, SIGMA, VOID, WATER, SquareSums

# In a long series the other corrections add little, and are taken to be like these.
_MOST_CORRECTIONS = 8


@dataclass(frozen=True)
class CorrectionError:
    """Of one DEM against the anchor. ``places`` puts columns and rows on that DEM."""

    places: Callable[[np.ndarray, np.ndarray], Places]
    vertical: ErrorModes
    horizontal: ErrorModes | None
    variogram: Variogram

    def variances(self, bins: SquareSums, parts: np.ndarray) -> np.ndarray:
        """Of the volume of each part of the bins, in m⁶."""
        row, column = np.nonzero(bins.sums[CELLS])
        sums = bins.sums[:, row, column]
        shares = parts[:, row, column]
        places = self.places(bins.centres(0)[column] / bins.cell[0], bins.centres(1)[row] / bins.cell[1])
        places = replace(places, height=bins.mean_heights[row, column])
        variances = self.vertical.of_sums(places, {UP: shares * (sums[AREA] + sums[VOID] - sums[WATER])})
        if self.horizontal is None:
            return variances
        # An error of the shift moves the terrain's slopes sideways.
        rises = {EAST: shares * sums[RISE_EAST], NORTH: shares * sums[RISE_NORTH]}
        return variances + self.horizontal.of_sums(places, rises)


@dataclass(frozen=True)
class VolumeErrors:
    """For a change that is ``Σ fᵢ·heightᵢ`` over the anchor and the DEMs that were corrected onto it.

    ``factors`` are those f, the anchor's first: −1 and 1 for a difference. Half the variance of each correction is
    taken to be the anchor's, which all corrections share.
    """

    corrections: Sequence[CorrectionError]
    factors: np.ndarray

    def variances(self, bins: SquareSums, parts: np.ndarray) -> np.ndarray:
        """The variance in m⁶ of the volume in each of the ``parts`` of a zone, which hold a share of each bin."""
        weights = (self.factors[1:] ** 2 + self.factors[0] ** 2 / len(self.corrections)) / 2
        largest = np.argsort(-weights, kind="stable")[:_MOST_CORRECTIONS]
        corrections = [self.corrections[index] for index in largest]
        of_corrections = np.average([each.variances(bins, parts) for each in corrections], 0, weights[largest])
        of_noise = np.mean([_of_noise(each.variogram, bins, parts) for each in corrections], axis=0)
        return weights.sum() * of_corrections + of_noise


def _of_noise(variogram: Variogram, bins: SquareSums, parts: np.ndarray) -> np.ndarray:
    """``Σᵢ Σⱼ aᵢσᵢ aⱼσⱼ ρ(dᵢⱼ)`` over the cells. Each term of the variogram is separable, so it takes two products."""
    sums = bins.sums
    whole = sums[SIGMA] + sums[VOID] * bins.total(SIGMA) / bins.total(AREA)
    weights = parts * whole
    variances = variogram.nugget * (weights * whole / np.maximum(sums[CELLS], 1)).sum(axis=(1, 2))
    for sill, reach in zip(variogram.sills, variogram.ranges):
        across, down = bins.correlation(0, reach), bins.correlation(1, reach)
        variances += sill * (weights * (down @ weights @ across)).sum(axis=(1, 2))
    # The nugget holds all ranges below a square's side. A smaller zone is no worse than its cells are.
    return np.minimum(variances, weights.sum(axis=(1, 2)) ** 2 * max(sum(variogram.sills), 1))
