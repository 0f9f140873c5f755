"""The error of a volume: the DEMs' errors in the zone, less what the fit on stable ground took away or added.

With the cells' areas a and errors e, a volume is wrong by ``Σ aᵢeᵢ − Σ λⱼeⱼ``. The first sum is over the zone. The
second is over stable ground, and is the volume of the fitted level, tilt, dome and waves: ``λ = WX(XᵀWX)⁻¹m``, where X
holds those functions on stable ground, W the weights, and m their integrals over the zone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist

from ..correction.samples import thin
from ..variogram import Lags, Variogram, empirical_variogram, fit_variogram
from .covariance import with_long_ranges
from .noise import OUTLIER
from .squares import Squares
from .volume import AREA, CELLS, SIGMA, VOID, WATER, Bins

# A median of independent normal errors has this many times the variance of their mean.
_MEDIAN_INEFFICIENCY = np.pi / 2
# The mean covariance of the stable ground is taken among all pairs of this many cells.
_PAIRED_CELLS = 500
# A combination of the fitted functions that is weaker than this share of the strongest is not fixed by the cells.
_SINGULAR = 1e-10


@dataclass(frozen=True)
class StableErrors:
    """Errors about zero at a sample of stable cells, each with its ``sigma``; ``cell`` is in metres along x and y.

    ``fitted`` has a column per function that was fitted to them and removed, the constant first. ``fit_count`` of the
    cells served for the other functions.
    """

    column: np.ndarray
    row: np.ndarray
    cell: tuple[float, float]
    values: np.ndarray
    sigma: np.ndarray
    fitted: np.ndarray
    fit_count: int


@dataclass(frozen=True)
class ErrorModel:
    """``error = sigma·z``, where z has the ``variogram``; and how those errors entered the fitted functions.

    ``influence`` has a row per square: what a z of 1 all over it adds to each function's coefficient.
    ``uncorrelated`` is the covariance of the coefficients that the errors of single cells cause.
    """

    lags: Lags
    variogram: Variogram
    squares: Squares
    influence: np.ndarray
    uncorrelated: np.ndarray

    @classmethod
    def learn(cls, stable: StableErrors) -> ErrorModel:
        """The variogram of the standardised errors on stable ground, and the error of what was fitted there."""
        kept = np.abs(stable.values) <= OUTLIER * stable.sigma
        errors, sigma, fitted = stable.values[kept], stable.sigma[kept].astype(float), stable.fitted[kept]
        squares = Squares.of(stable.column[kept], stable.row[kept], stable.cell)
        lags = empirical_variogram(squares.places[0], squares.places[1], errors / sigma)
        of_pairs = fit_variogram(lags, float(np.var(errors / sigma)))
        variogram = with_long_ranges(of_pairs, squares, errors, sigma, fitted)

        # A median weights cells by 1/σ, so the errors σ·z enter with the weights z.
        inverse = np.linalg.pinv(fitted.T @ (fitted / sigma[:, None]), rcond=_SINGULAR, hermitian=True)
        uncorrelated = inverse @ (fitted.T @ fitted) @ inverse
        of_level = 1 / (len(sigma) * np.mean(1 / sigma) ** 2)
        uncorrelated[0, 0] -= of_level
        uncorrelated *= variogram.variance * max(len(sigma) / stable.fit_count, 1)
        uncorrelated[0, 0] += of_level * variogram.variance * _median_variance(variogram, squares.places.T)
        return cls(lags, variogram, squares, squares.sums(fitted) @ inverse, uncorrelated)

    @cached_property
    def _among_squares(self) -> np.ndarray:
        """The covariance of the coefficients that the correlated errors cause."""
        terms = zip(self.variogram.sills, self.variogram.ranges)
        covariance = sum(
            (sill * self.squares.correlation(reach) for sill, reach in terms), np.zeros((len(self.squares),) * 2)
        )
        return self.influence.T @ covariance @ self.influence

    def variances(self, bins: Bins, parts: np.ndarray, fitted: np.ndarray | None) -> np.ndarray:
        """The variance in m⁶ of the volume in each of the ``parts`` of a zone, which are masks of its bins.

        ``fitted`` holds the functions at the bins as (rows, columns, functions), or is None if nothing was removed.
        Each term of the variogram is separable, so ``Σᵢ Σⱼ aᵢσᵢ aⱼσⱼ ρ(dᵢⱼ)`` is two small matrix products.
        """
        sums, cells = bins.sums, np.maximum(bins.sums[CELLS], 1)
        weights = parts * (sums[SIGMA] + sums[VOID] * sums[SIGMA].sum() / sums[AREA].sum())
        correlated, shared = np.zeros(len(parts)), np.zeros((len(parts), len(self.squares)))
        for sill, reach in zip(self.variogram.sills, self.variogram.ranges):
            across, down = bins.correlation(0, reach), bins.correlation(1, reach)
            # The cells of a partly filled bin lie closer together than those of a full one.
            full = across[0, 0] * down[0, 0]
            closer = np.minimum(full * bins.factor**2 / cells, 1) - full
            correlated += sill * (weights * (down @ weights @ across + weights * closer)).sum(axis=(1, 2))
            if fitted is not None:
                near_x, near_y = (self.squares.along(i, bins.centres(i), bins.spread(i), reach) for i in (0, 1))
                shared += sill * ((near_y @ weights) * near_x).sum(axis=2)
        independent = self.variogram.nugget * (weights**2 / cells).sum(axis=(1, 2))
        if fitted is None:
            return correlated + independent
        integrals = np.tensordot(parts * (sums[AREA] + sums[VOID] - sums[WATER]), fitted, 2)
        correlated += ((integrals @ self._among_squares - 2 * shared @ self.influence) * integrals).sum(axis=1)
        independent += (integrals @ self.uncorrelated * integrals).sum(axis=1)
        return np.maximum(correlated, 0) + independent


def _median_variance(variogram: Variogram, places: np.ndarray) -> float:
    """What the variance of a median has beyond the correlated part of a mean's, in units of ``σ²/n``.

    The signs of normal errors with the correlation ρ have the correlation ``(2/π)·arcsin ρ``. So a median has the
    variance ``σ²·mean(arcsin ρ)`` over all pairs of cells, where a mean has ``σ²·mean(ρ)``.
    """
    if not variogram.variance > 0:
        return _MEDIAN_INEFFICIENCY
    some = places[thin(len(places), _PAIRED_CELLS)]
    correlation = np.minimum(variogram.covariance(pdist(some, "sqeuclidean")) / variogram.variance, 1)
    return _MEDIAN_INEFFICIENCY + len(places) * float(np.mean(np.arcsin(correlation) - correlation))
