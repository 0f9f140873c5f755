"""How smooth a fused DEM is: steps across seams, jumps, and slopes beside those of its sources."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..terrain import ground_gradient, pixel_gradient, slope_degrees
from .seams import excess_rise

# A cell that lies this many sigmas from the median of its neighbourhood is a jump.
_JUMP_SIGMAS = 5.0


def seam_cells(heights: np.ndarray, present: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """Where a cell and the next along an axis both have a height, but not from the same set of layers."""
    changes = np.any([np.diff(own, axis=axis) for own in present], axis=0)
    changes &= np.isfinite(np.diff(heights, axis=axis))
    return np.pad(changes, [(0, int(axis == 0)), (0, int(axis == 1))])


def seam_steps(heights: np.ndarray, present: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """`excess_rise` in metres across each seam, and two cells away on its fuller and its thinner side; else NaN."""
    depth = np.sum(present, axis=0)
    padded = np.pad(heights, [(1, 2) if own == axis else (0, 0) for own in (0, 1)], constant_values=np.nan)
    rise = excess_rise(sliding_window_view(padded, 4, axis))
    seam = seam_cells(heights, present, axis)
    clear = np.where(ndimage.maximum_filter1d(seam, 3, axis), np.nan, rise)
    before, after = np.roll(clear, 2, axis), np.roll(clear, -2, axis)
    thinning = np.roll(depth, -1, axis) < depth
    return np.where(seam, [rise, np.where(thinning, before, after), np.where(thinning, after, before)], np.nan)


def slopes(heights: np.ndarray, inverse: Sequence[Any]) -> np.ndarray:
    """In degrees, and NaN at the edges. ``inverse`` is `GroundScale.inverse_over`."""
    return slope_degrees(*ground_gradient(*pixel_gradient(np.pad(heights, 1, constant_values=np.nan)), inverse))


def jumps(heights: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The height in metres of each jump, 0 for other cells, and NaN beside voids."""
    jump = np.abs(heights - ndimage.median_filter(np.nan_to_num(heights), 3))
    is_inner = ndimage.minimum_filter(np.isfinite(heights), 3, mode="constant")
    return np.where(is_inner, jump * (jump > _JUMP_SIGMAS * sigma), np.nan)
