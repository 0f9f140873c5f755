"""How a design surface is told from a survey: it is made of planes."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .statistics import height_step

# Metres. A design is flat to within this, or to within its rounding if that is no coarser than the second.
_FLAT = 0.002
_COARSEST_ROUNDING = 0.01
# This share of a design's cells lies in one plane with its neighbours. The others are on breaklines.
_PLANAR_SHARE = 0.7
# Breaklines are narrower than so many cells. Where they meet, they are wider on at most this share of their length.
_BREAKLINE_CELLS = 5
_WIDE_SHARE = 0.1


def is_design(heights: np.ndarray) -> bool:
    """Whether these heights in metres are made of planes. A survey with a level sea is not.

    >>> ramp = np.add.outer(np.zeros(20), np.clip(np.arange(40.0), 5, 30) / 8)
    >>> is_design(ramp), is_design(ramp + np.random.default_rng(0).normal(0, 0.02, ramp.shape))
    (True, False)
    """
    known = heights[np.isfinite(heights)]
    if min(heights.shape) < 3 or (len(np.unique(known)) > 2 and not np.any(known % 1)):  # a plain in whole metres
        return False
    step = height_step(heights)
    tolerance = _FLAT + 2 * step * (step <= _COARSEST_ROUNDING + _FLAT)
    middle = heights[1:-1, 1:-1]
    west, east, north, south = heights[1:-1, :-2], heights[1:-1, 2:], heights[:-2, 1:-1], heights[2:, 1:-1]
    bends = np.maximum(np.abs(west + east - 2 * middle), np.abs(north + south - 2 * middle))
    is_bent = bends >= tolerance
    is_rough = ndimage.minimum_filter(is_bent, _BREAKLINE_CELLS, mode="constant")
    is_mostly_planar = np.sum(bends < tolerance) > _PLANAR_SHARE * np.isfinite(bends).sum()
    return bool(is_mostly_planar and is_rough.sum() <= _WIDE_SHARE * is_bent.sum())
