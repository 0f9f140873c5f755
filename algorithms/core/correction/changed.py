"""Ground that has really changed between a DEM and its reference DEM.

A smooth error scatters about zero everywhere. A glacier or a quarry is a patch that lies far out on one side.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..squares import CellGroups
from ..statistics import LEAST_SCALE, scale_about_zero
from .adjustment import Adjustment
from .places import Places

# A patch has a core this many sigmas out, and extends over the adjoining squares beyond the second limit.
_CORE = 6.0
_FRINGE = 2.0
# The core must also lie this many times the noise of single cells out, which correlated errors rarely do.
_CORE_CELL_SIGMAS = 2.5
# In sides of a square: this reaches the diagonal neighbours.
_ADJOINING = 1.6
# Squares this few hold enough points for a level.
_MOST_SQUARES = 320


def changed_points(fit: Adjustment) -> np.ndarray:
    """Which points lie in such patches of what a fit of the rigid components leaves."""
    rows = np.flatnonzero(fit.valid)
    cell = fit.observations.area.cell
    changed = np.zeros(len(fit.valid), bool)
    if len(rows):
        column, row = fit.places.x[rows] / cell, fit.places.y[rows] / cell
        squares = CellGroups.of(column, row, _MOST_SQUARES)
        levels = np.asarray(ndimage.median(fit.residuals[rows], squares.label, np.arange(len(squares))), float)
        is_unchanged = squares.means(fit.open[rows]) >= min(0.5, squares.means(fit.open[rows]).max())
        sigma = max(scale_about_zero(levels[is_unchanged]), fit.observations.step, LEAST_SCALE)
        centres = np.column_stack([squares.means(column), squares.means(row)]) / squares.side
        changed[rows] = _patches(centres, levels, sigma, fit.noise.sigma)[squares.label]
    return changed


def _patches(centres: np.ndarray, levels: np.ndarray, sigma: float, cell_noise: float) -> np.ndarray:
    """Patches of squares whose ``levels`` lie on one side of zero. Unchanged squares scatter by ``sigma``."""
    side = np.sign(levels) * (np.abs(levels) > _FRINGE * sigma)
    adjoining = cdist(centres, centres) < _ADJOINING
    patch = connected_components(adjoining & (side[:, None] * side > 0), directed=False)[1]
    is_core = np.abs(levels) > max(_CORE * sigma, _CORE_CELL_SIGMAS * cell_noise)
    return np.isin(patch, patch[is_core])


def changed_near(known: Places, changed: np.ndarray, places: Places) -> np.ndarray:
    """Whether the nearest of the ``known`` points to each place lies on ground that has ``changed``."""
    if not changed.any():
        return np.zeros(places.shape, bool)
    tree = cKDTree(np.column_stack([known.x, known.y]), balanced_tree=False)
    return changed[tree.query(np.column_stack([places.x, places.y]))[1]]
