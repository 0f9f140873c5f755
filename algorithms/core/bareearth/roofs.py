"""Roofs that are too wide for the ground filter's openings. Walls are the evidence: they drop all around a roof."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..progress import checkpoint
from .objects import shifted
from .scales import spread

# Metres. On finer cells a wall is blurred over several, so they are thinned to this size first.
ROOF_CELL = 2.0
# A wall rises within two cells by these metres, plus this slope, more than the surface beside it does.
_WALL_METRES = 2.5
_WALL_SLOPE = 0.5
# Metres. A higher drop is the cliff of a table mountain.
_HIGHEST_WALL = 80.0
# Square metres. The ground filter finds smaller roofs.
_LEAST_AREA = 2500.0
# Walls line at least this share of a roof's outline. The rest may be a ramp, a void, or the DSM's edge.
_WALLED_SHARE = 0.6
# A roof departs from a plane by less than this share of its walls' height (RMS). A hill within cliffs does not.
_MOST_RELIEF = 0.3
# Cells from the edge of a roof's top to the foot of its wall.
_WALL_CELLS = 3
# A hall is seen to be walled once the higher one beside it is gone.
_STOREYS = 2


def find_roofs(heights: np.ndarray, cell: float) -> np.ndarray:
    """The cells of wide roofs, with what stands on them. Heights and ``cell`` are in metres.

    >>> yard = np.zeros((80, 80)); yard[20:60, 10:70] = 12
    >>> bool((find_roofs(yard, 2.0) == (yard > 0)).all())
    True
    """
    heights = heights.copy()
    roofs = np.zeros(heights.shape, bool)
    for _ in range(_STOREYS):
        found = _lower_roofs(heights, cell)
        roofs |= found
        if not found.any():
            break
    return roofs


def _lower_roofs(heights: np.ndarray, cell: float) -> np.ndarray:
    """The roofs, whose ``heights`` are set to the foot of their walls."""
    found = np.zeros(heights.shape, bool)
    least_wall = _WALL_METRES + _WALL_SLOPE * cell
    # The gap of a narrow ramp is closed, so that it does not join a roof to the ground.
    labels, _ = ndimage.label(~spread(_walls(heights, least_wall), np.maximum, 1) & np.isfinite(heights))
    areas = np.bincount(labels.ravel()) * cell**2
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        at_edges = sum((part.start == 0) + (part.stop == size) for part, size in zip(box, heights.shape))
        if areas[label] < _LEAST_AREA or at_edges > 2:
            continue
        checkpoint()
        box = tuple(slice(max(part.start - 2 * _WALL_CELLS, 0), part.stop + 2 * _WALL_CELLS) for part in box)
        _lower_if_walled(heights[box], labels[box] == label, least_wall, found[box])
    return found


def _walls(heights: np.ndarray, least: float) -> np.ndarray:
    walls = np.zeros(heights.shape, bool)
    for down, across in ((0, 1), (1, 0)):
        rise = np.abs(shifted(heights, down, across) - shifted(heights, -down, -across))
        beside = np.fmax(shifted(rise, 2 * down, 2 * across), shifted(rise, -2 * down, -2 * across))
        walls |= rise - beside > least
    return walls


def _lower_if_walled(heights: np.ndarray, top: np.ndarray, least_wall: float, found: np.ndarray) -> None:
    whole = ndimage.binary_fill_holes(top)
    outline = whole & ~ndimage.binary_erosion(whole)
    size = 2 * _WALL_CELLS + 3
    foot = ndimage.minimum_filter(np.where(whole | np.isnan(heights), np.inf, heights), size)[outline]
    drops = heights[outline] - foot
    wall = float(np.median(drops))
    if np.mean(drops > least_wall) < _WALLED_SHARE or wall > _HIGHEST_WALL:
        return
    row, column = np.nonzero(top)
    design = np.column_stack([np.ones(len(row)), row, column])
    plane = np.linalg.lstsq(design, heights[top], rcond=None)[0]
    if np.std(heights[top] - design @ plane) > _MOST_RELIEF * wall:
        return
    row, column = np.indices(top.shape)
    ground = plane[0] + plane[1] * row + plane[2] * column - wall
    # A courtyard is as low as the ground, and stays.
    roof = ndimage.maximum_filter(whole, size) & (heights > ground + wall / 2)
    found |= roof
    heights[roof] = ground[roof]
