"""Triple collocation: the errors of three measurements of the same ground, from their differences alone.

If the errors of a, b and c are independent, the variance of a's is the mean of ``(a − b)·(a − c)``. The same holds for
the change from one place to another, which gives the variogram of each error. One of the three may be the reference.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..holdout import spatial_blocks
from ..statistics import inliers
from ..variogram import Lags, empirical_variogram

# Differences beyond this many NMADs are blunders. They are left to the conflict rule, and are no part of a sigma.
_BLUNDER_NMADS = 5.0
# The scatter between this many squares gives the standard error of a variance.
_SQUARES = 30
# Errors that two DEMs share make both look better than they are, so neither is believed to have a smaller part than
# this of the variance of their difference.
_LEAST_SHARE = 0.02
# No source is taken to be better than a millimetre, so that its weight is finite.
_LEAST_VARIANCE = 1e-3**2


@dataclass(frozen=True)
class OwnError:
    """The error that one measurement does not share with the others: its variance (m²) and its variogram."""

    variance: float
    lags: Lags


def collocate(east: np.ndarray, north: np.ndarray, heights: np.ndarray) -> list[OwnError]:
    """The own error of each of three rows of finite ``heights``, at places given in metres.

    A variance is never given as smaller than its standard error, so that no DEM takes all the weight by chance.

    >>> random = np.random.default_rng(0)
    >>> heights = np.array([[1.0], [2.0], [3.0]]) * random.standard_normal((3, 20_000))
    >>> [round(own.variance**0.5) for own in collocate(*random.uniform(0, 1000, (2, 20_000)), heights)]
    [1, 2, 3]
    """
    # Row k is the difference between the two measurements other than k.
    opposite = np.roll(heights, -1, axis=0).astype(np.float64) - np.roll(heights, -2, axis=0)
    sound = np.all([inliers(row, _BLUNDER_NMADS) for row in opposite], axis=0)
    east, north, opposite = east[sound], north[sound], opposite[:, sound]
    squares = (opposite - opposite.mean(axis=1, keepdims=True)) ** 2
    products = _corners(squares)
    lags = [empirical_variogram(east, north, row) for row in opposite]
    semivariances = _corners(np.array([pair.semivariance for pair in lags]))
    square = spatial_blocks(east, north, _SQUARES)
    errors = []
    for corner, (own, semivariance) in enumerate(zip(products, semivariances)):
        standard_error = np.linalg.norm(np.bincount(square, own - own.mean())) / len(own)
        closest = np.delete(squares.mean(axis=1), corner).min()
        variance = max(own.mean(), standard_error, _LEAST_SHARE * closest, _LEAST_VARIANCE)
        errors.append(OwnError(float(variance), Lags(lags[0].distance, semivariance, lags[0].pairs)))
    return errors


def _corners(opposite: np.ndarray) -> np.ndarray:
    """The three-cornered hat: ``σa² = (σab² + σac² − σbc²) / 2`` for each row, from the rows σbc², σca² and σab²."""
    return opposite.sum(axis=0) / 2 - opposite
