"""Stands of trees in a DSM, judged without laser points: their height at the edge, their gaps and their rims."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from .objects import COARSEST, SIDES, bends_of, shifted
from .scales import smooth_step, smoothed, spread

# The median of fewer steps is too uncertain to be a stand's own height.
_LEAST_IN_STAND = 5
# Gaps are looked for between crowns up to this many metres wide, and judged over squares this wide.
_CROWN_WIDTH = 30.0
_JUDGED_WIDTH = 100.0
# The DSM shows the ground where the crowns stand this share of the trees' height above the gaps. The top of a closed
# canopy varies by less.
_SEEN_SHARE = 0.3
# A canopy raster that takes away all but this share of the DSM's roughness shows the very crowns of the DSM.
_ROUGHNESS_LEFT = 0.4
# The cover has an edge where its height changes by this many metres within three cells.
_EDGE_JUMP = 5.0
# The ground has a step there if it bends by these metres plus this many times the mean of the bends nearby. On coarse
# cells real ridges bend as sharply, and the lower ratio would smooth them away.
_STEP_METRES = 0.5
_STEP_RATIO = 1.5
_COARSE_STEP_RATIO = 3.0
# Each round evens a step out over one more cell. Finding the steps looks up to ten cells away.
_RELAXATIONS = 4
STEP_HALO = 10 + _RELAXATIONS
# Lowering a forest has left a cliff where the surface bends by these metres, plus this share of the cell size.
_CLIFF_METRES = 0.5
_CLIFF_SLOPE = 0.15


def stand_heights(steps: np.ndarray, stand: np.ndarray, count: int) -> np.ndarray:
    """The median step of each of ``count`` stands, or of all where a stand has too few; and last that of all."""
    heights = np.full(count + 1, np.median(steps))
    sampled = np.flatnonzero(np.bincount(stand) >= _LEAST_IN_STAND)
    if len(sampled):
        heights[sampled] = ndimage.median(steps, stand, sampled)
    return heights


def gap_halo(cell: float) -> int:
    """The reach of `seen_through` in cells."""
    return math.ceil((_CROWN_WIDTH + _JUDGED_WIDTH / 2) / cell) + 2


def seen_through(heights: np.ndarray, trees: np.ndarray, cell: float) -> np.ndarray:
    """Where gaps reach so far down that the ground filter does better than subtracting the height of the ``trees``."""
    crown, judged = (2 * max(round(width / cell / 2), 1) + 1 for width in (_CROWN_WIDTH, _JUDGED_WIDTH))
    wooded = (trees > 0) & np.isfinite(heights)

    def mean(values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(np.where(wooded & np.isfinite(values), values, 0.0), judged)

    gaps = ndimage.grey_opening(np.where(np.isnan(heights), np.inf, heights), crown)
    same_crowns = mean(bends_of(heights - trees)) < _ROUGHNESS_LEFT * mean(bends_of(heights))
    return (mean(heights - gaps) > _SEEN_SHARE * mean(trees)) & ~same_crowns


def edge_steps(heights: np.ndarray, forest: np.ndarray, reach: int) -> np.ndarray:
    """Per cell on the forest's edge, how far the canopy ``reach`` cells in stands over the open ground's line."""
    inside = np.where(forest, heights, np.nan)
    outside = np.where(forest, np.nan, heights)
    steps = np.full(heights.shape, np.nan)
    for down, across in SIDES:
        canopy = shifted(inside, (1 - reach) * down, (1 - reach) * across)
        near, far = (shifted(outside, cells * down, cells * across) for cells in (reach, 3 * reach - 1))
        on_edge = forest & (shifted(forest.astype(np.float32), down, across) == 0)
        steps = np.where(on_edge & np.isnan(steps), canopy - 2 * near + far, steps)
    return steps


def broken_edge(lowered: np.ndarray, forest: np.ndarray, width: int, cell: float) -> np.ndarray:
    """The forest's outer ``width`` cells, wherever lowering it has left a cliff."""
    belt = forest & ndimage.maximum_filter(~forest & np.isfinite(lowered), 2 * width + 1)
    cliff = belt & (bends_of(lowered) > _CLIFF_METRES + _CLIFF_SLOPE * cell)
    return belt & ndimage.maximum_filter(cliff, 2 * width + 1)


def without_steps(surface: np.ndarray, heights: np.ndarray, cell: float) -> np.ndarray:
    """The ``heights`` of the cover, changed where subtracting them would leave a wall or a trench along its edge.

    There the covered cells relax towards their neighbours. Both arrays need a halo of `STEP_HALO` cells.
    """
    ground = surface - heights
    covered = heights > 0
    bends = np.nan_to_num(bends_of(ground))
    jump = spread(spread(heights, np.maximum, 1) - spread(heights, np.minimum, 1), np.maximum, 1)
    ratio = _COARSE_STEP_RATIO if cell > COARSEST else _STEP_RATIO
    stepped = (jump > _EDGE_JUMP) & (bends > _STEP_METRES + ratio * smoothed(bends, 3))
    free = spread(stepped, np.maximum, 1) & covered
    for _ in range(_RELAXATIONS if free.any() else 0):
        relaxed = smooth_step(ground, 1)
        np.copyto(ground, relaxed, where=free & np.isfinite(relaxed))
    change = np.clip(surface - ground - heights, -jump / 2, jump / 2)
    return np.where(free, np.maximum(heights + change, 0), heights)
