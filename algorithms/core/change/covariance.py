"""How the errors of a difference are correlated, from next-door cells to the whole extent.

Pairs of cells give the short ranges. They cannot give the long ones: a term with 1 % of the variance is lost among
them, yet may rule the error of a volume, and removing a tilt or a dome hides a part of it. So the long ranges come from
the means of squares, by restricted maximum likelihood (REML), which allows for what was removed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import orth

from ..progress import checkpoint
from ..variogram import Variogram
from .squares import Squares

# Fewer squares than this, beyond one per fitted coefficient, say less than the pairs of cells do.
_LEAST_FREE_SQUARES = 20
# From one long range to the next.
_RANGE_RATIO = 2.0
# Rounds of the fixed-point iteration for restricted maximum likelihood.
_ROUNDS = 25
# As a share of the variance, for DEMs without noise: it keeps the covariance matrix invertible.
_LEAST_NUGGET = 1e-3
# A fitted function that adds less than this share to the others is no function of its own.
_DEPENDENT = 1e-6


def with_long_ranges(
    variogram: Variogram, squares: Squares, errors: np.ndarray, sigma: np.ndarray, fitted: np.ndarray
) -> Variogram:
    """The variogram of ``errors / sigma``, with its terms that are longer than a square estimated anew.

    All arguments are per cell. ``fitted`` has a column for each function that was fitted and removed. The shorter terms
    keep their proportions, and are scaled together.
    """
    size = squares.means(sigma)
    means = squares.means(errors) / size
    removed = orth(squares.means(fitted) / size[:, None], rcond=_DEPENDENT)
    if len(squares) - removed.shape[1] < _LEAST_FREE_SQUARES or not np.ptp(means) > 0:
        return variogram
    short = [(sill, reach) for sill, reach in zip(variogram.sills, variogram.ranges) if reach < squares.side / 2]
    extent = max(float(np.ptp(squares.centre, axis=1).max()), squares.side)
    count = round(np.log(2 * extent / squares.side) / np.log(_RANGE_RATIO)) + 1
    long_ranges = np.geomspace(squares.side / 2, extent, count).tolist()

    components = [squares.correlation(reach) for reach in long_ranges]
    start = [float(means.var()) / count] * count
    if short:
        components.append(np.sum([sill * _short_correlation(squares, reach) for sill, reach in short], axis=0))
        start.append(1.0)
    nugget = max(variogram.nugget, _LEAST_NUGGET * variogram.variance)
    scales = _reml(means, removed, np.diag(nugget / squares.counts), components, start).tolist()
    sills = [scales[-1] * sill for sill, _ in short] + scales[:count]
    return Variogram(variogram.nugget, tuple(sills), (*(reach for _, reach in short), *long_ranges))


def _short_correlation(squares: Squares, reach: float) -> np.ndarray:
    """Among the few cells of a sparse square, each cell's pair with itself counts too."""
    correlation = squares.correlation(reach)
    np.fill_diagonal(correlation, np.maximum(correlation.diagonal(), 1 / squares.counts))
    return correlation


def _reml(
    values: np.ndarray, removed: np.ndarray, known: np.ndarray, components: Sequence[np.ndarray], start: Sequence[float]
) -> np.ndarray:
    """The scales sₖ under which ``values`` y are most likely, if their covariance is ``V = known + Σ sₖ·Cₖ``.

    Any multiple of the columns X in ``removed`` is ignored. With ``P = V⁻¹ − V⁻¹X(XᵀV⁻¹X)⁻¹XᵀV⁻¹``, the likelihood is
    stationary where ``yᵀPCₖPy = tr(PCₖ)``. Each round multiplies sₖ by the ratio of the two, which keeps it positive.
    """
    scales, stacked = np.array(start), np.array(components)
    for _ in range(_ROUNDS):
        checkpoint()
        inverse = np.linalg.inv(known + np.tensordot(scales, stacked, 1))
        weighted = inverse @ removed
        projector = inverse - weighted @ np.linalg.solve(removed.T @ weighted, weighted.T)
        whitened = projector @ values
        scales *= np.maximum(stacked @ whitened @ whitened, 0) / np.tensordot(stacked, projector, 2)
    return scales
