"""Whether trees have grown between two surface models, even if that is lost in the noise of single cells.

Both DEMs step up at the edge of a wood, and if it has grown, so does their difference. A difference in sharpness also
follows the surface, but it does so most in the finest detail.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..squares import CellGroups
from ..statistics import TINY

# Standard errors by which the difference must follow the surface.
_SIGNIFICANCE = 3.3
# Metres per metre of the surface's steps. Less is of no account, and what adds more is new and has not grown.
_LEAST_GROWTH, _MOST_GROWTH = 0.01, 0.4
# Growth shows this many times more in the squares than in the detail, where the terrain's own roughness hides it.
_BROAD_RATIO = 2.0
# The detail is that of squares of this many cells a side, among so many of the cells.
_DETAIL_SIDE, _DETAIL_CELLS = 2, 40_000
# The differences are held within these percentiles, so that blunders do not decide.
_CLIP_PERCENTILES = (1, 99)
# Fewer squares cannot reach that significance.
_LEAST_SQUARES = 50


def has_grown(column: np.ndarray, row: np.ndarray, squares: CellGroups, dh: np.ndarray, surface: np.ndarray) -> int:
    """1 if what stands on the ``surface`` is higher in the DEM than in its reference, −1 if lower, and else 0."""
    growth, score = _following(column, row, squares, dh, surface)
    if abs(score) < _SIGNIFICANCE or not _LEAST_GROWTH < abs(growth) < _MOST_GROWTH:
        return 0
    column, row, dh, surface = (values[:_DETAIL_CELLS] for values in (column, row, dh, surface))
    in_detail, _ = _following(column, row, CellGroups.of(column, row, len(row), _DETAIL_SIDE), dh, surface)
    return int(np.sign(growth)) if _BROAD_RATIO * in_detail / growth < 1 else 0


def _following(
    column: np.ndarray, row: np.ndarray, squares: CellGroups, dh: np.ndarray, surface: np.ndarray
) -> tuple[float, float]:
    """The regression of how a square's difference stands out from its four neighbours' on how its surface does.

    It returns the slope, and that over its standard error.
    """
    if len(squares) < _LEAST_SQUARES:
        return 0.0, 0.0
    centres = np.column_stack([squares.means(column), squares.means(row)]) / squares.side
    around = cKDTree(centres, balanced_tree=False).query(centres, 5)[1][:, 1:]
    is_surrounded = np.abs(centres[around].mean(axis=1) - centres).max(axis=1) < 1 / squares.side / 4
    if is_surrounded.sum() < _LEAST_SQUARES:
        return 0.0, 0.0
    means = squares.means(dh), squares.means(surface)
    of_dh, of_surface = ((values - values[around].mean(axis=1))[is_surrounded] for values in means)
    products = np.clip(of_dh, *np.percentile(of_dh, _CLIP_PERCENTILES)) * of_surface
    total = float(products.sum())
    return total / max(float(of_surface @ of_surface), TINY), total / max(float(np.linalg.norm(products)), TINY)
