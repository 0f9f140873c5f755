"""The top of a pile: what hangs over it or stands on it, and its holes. Lengths are metres."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..bareearth.morphology import look_for_walls
from ..bareearth.spline import block_centres, solve_spline
from ..interpolate import bilinear
from ..statistics import nmad

# A survey blurs an edge over about this length, so things are looked for on cells of that size; and on none larger.
_EDGE_BLUR = 0.3
_COARSEST = 2.0
# A side is sheer if it drops from one such cell to the next by this much, plus this slope, which no heap has.
_SHEER = 0.4
_STEEPEST_HEAP = 1.2
# A conveyor or a machine is at most this wide.
WIDEST_THING = 6.0
# Holes with more cells are solved on a coarser grid.
_MOST_SOLVED = 40_000
# Cells over which the slope of a hole's rim is carried into it.
_STIFFNESS = 10.0
# A filled hole is off by this share of its radius, times the slope around it. A cone's missing tip is.
_FILL_ERROR = 0.08
# The noise of a survey is correlated over about this many cells, and its second differences show only a part of it.
_NOISE_CELLS = 25
_NOISE_PER_BEND = 1.5


def find_things(heights: np.ndarray, cell: float) -> np.ndarray:
    """The cells of narrow things with a sheer drop on both sides. The dug face of a pile has only one."""
    step = max(round(_EDGE_BLUR / cell), 1)
    thinned = heights[::step, ::step]
    wall = _SHEER + _STEEPEST_HEAP * step * cell
    if cell > _COARSEST or not any((np.abs(np.diff(thinned, axis=axis)) > wall).any() for axis in (0, 1)):
        return np.zeros(heights.shape, bool)
    # A wall that is blurred over two cells is met as one drop, since the first of them already counts.
    found = look_for_walls(thinned, wall, 0, WIDEST_THING / (step * cell)).spans >= 2
    found = ndimage.maximum_filter(found, 3).repeat(step, axis=0).repeat(step, axis=1)
    return ndimage.maximum_filter(found[: heights.shape[0], : heights.shape[1]], step) & np.isfinite(heights)


def enclosed_holes(heights: np.ndarray) -> np.ndarray:
    """The voids with data all around them. The others are the margin of the survey."""
    is_void = np.isnan(heights)
    return ndimage.binary_fill_holes(~is_void) & is_void if is_void.any() else is_void


def filled(heights: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """With the ``holes`` filled by a spline in tension."""
    factor = math.ceil((holes.sum() / _MOST_SOLVED) ** 0.5)
    if factor <= 1:
        return solve_spline(heights, holes, _STIFFNESS) if factor else heights
    padding = [(0, -size % factor) for size in heights.shape]
    coarse = block_centres(np.pad(np.where(holes, np.nan, heights), padding, constant_values=np.nan), factor)
    coarse = solve_spline(coarse, np.isnan(coarse), _STIFFNESS)
    row, column = ((axis + 0.5) / factor - 0.5 for axis in np.nonzero(holes))
    result = heights.copy()
    result[holes] = bilinear(coarse, column, row, to_edges=True)
    return result


def fill_variance(heights: np.ndarray, holes: np.ndarray, areas: np.ndarray, cell: float) -> float:
    """Of the volume in m⁶ that `filled` has given. Each cell counts with so many m² of ``areas``."""
    if not holes.any():
        return 0.0
    labels, count = ndimage.label(holes)
    numbers = np.arange(count) + 1
    radius = np.asarray(ndimage.maximum(ndimage.distance_transform_edt(holes), labels, numbers)) * cell
    slope = np.asarray(ndimage.mean(np.nan_to_num(np.hypot(*np.gradient(heights, cell))), labels, numbers))
    return float(np.sum((np.bincount(labels[holes], areas[holes])[1:] * _FILL_ERROR * radius * slope) ** 2))


def noise_variance(heights: np.ndarray, areas: np.ndarray) -> float:
    """Of a volume in m⁶, from the noise of its cells, which have so many m² of ``areas``."""
    rows = heights[:: max(len(heights) // _NOISE_CELLS, 1)]
    bends = np.diff(rows, 2, axis=1)
    sigma = _NOISE_PER_BEND * nmad(bends) if np.isfinite(bends).any() else 0.0
    return float(sigma**2 * min(_NOISE_CELLS * np.vdot(areas, areas), float(areas.sum()) ** 2))
