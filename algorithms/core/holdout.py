"""Groups of neighbouring points, for held-out accuracy and for uncertainty under correlated errors."""

from __future__ import annotations

import numpy as np

from .squares import square_keys

# Squares start just larger than the points' extent, and shrink by this factor in at most this many rounds.
_FIRST_SIDE = 1.0001
_SHRINKING = 1.2
_MOST_ROUNDS = 60
# Metres, for points that all lie in one place.
_LEAST_EXTENT = 1e-6
# More points than these occupy hardly any more squares.
_COUNTED_POINTS = 200_000


def spatial_blocks(east: np.ndarray, north: np.ndarray, count: int) -> np.ndarray:
    """Label points 0, 1, … by the square that they fall in, sized so that about ``count`` squares are occupied.

    Squares cut each track into along-track blocks, and keep paired beams and repeat passes together, which share
    the DEM's errors. The labels do not depend on the points' order.
    """
    if not len(east):
        return np.zeros(0, np.intp)
    east, north = east - east.min(), north - north.min()
    side = max(float(east.max()), float(north.max()), _LEAST_EXTENT) * _FIRST_SIDE
    stride = max(len(east) // _COUNTED_POINTS, 1)
    for _ in range(_MOST_ROUNDS):
        if len(np.unique(square_keys(east[::stride], north[::stride], side))) >= min(count, len(east)):
            break
        side /= _SHRINKING
    return np.unique(square_keys(east, north, side), return_inverse=True)[1]


def folds(groups: np.ndarray, count: int = 5, seed: int = 0) -> np.ndarray:
    """Assign whole groups (blocks or tracks, labelled 0, 1, …) at random to ``count`` folds; a fold per point.

    >>> fold = folds(np.array([0, 0, 1, 1]), count=2)
    >>> bool(fold[0] == fold[1] != fold[2] == fold[3])
    True
    """
    if not len(groups):
        return groups
    return (np.random.default_rng(seed).permutation(int(groups.max()) + 1) % count)[groups]
