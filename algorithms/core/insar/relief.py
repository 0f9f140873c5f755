"""Terrain as a side-looking radar sees it, one azimuth line at a time.

A *foot* is the column at which a point would appear if it were moved vertically to a fixed level.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..interpolate import nearest_known
from .neighbourhood import local_mean

VISIBLE, UNSURVEYED, LAYOVER, SHADOW = range(4)
# A cell that covers this many times more ground than on the level is a slope that all but lies over.
_MOST_STRETCH = 5.0
# A void is smoothed by boxes of these sizes in turn, from its middle to its rim.
_BRIDGE_BOXES = (9, 7, 5, 5, 3, 3, 3)
# A cell is surveyed only if practically all the ground in it is.
_SURVEYED_SHARE = 0.99
# The stretch is measured, so it may fall to this share of the least that can be seen.
_STRETCH_MARGIN = 0.7
# Columns. Keeps a share defined between two equal feet.
_LEAST_STEP = 1e-9


def bridge_voids(values: np.ndarray, fade: float = np.inf) -> np.ndarray:
    """Voids filled smoothly, falling to zero ``fade`` cells from the data: a step would be one in the phase too."""
    known = np.isfinite(values)
    if not known.any():
        return np.zeros(values.shape)
    nearest = nearest_known(known)
    filled = values[nearest] * np.maximum(1 - np.hypot(*(np.indices(values.shape) - nearest)) / fade, 0)
    for size in _BRIDGE_BOXES:
        filled = np.where(known, values, ndimage.uniform_filter(filled, size, mode="nearest"))
    return filled


def view_profiles(
    rise: np.ndarray, distance: np.ndarray, incidence: np.ndarray, look: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Range and look angle of points ``rise`` metres above places that have these ranges and angles."""
    along, across = distance - rise * np.cos(incidence), rise * np.sin(incidence)
    return np.hypot(along, across), look + np.arctan2(across, along)


def to_slant(
    heights: np.ndarray, surveyed: np.ndarray, columns: np.ndarray, looks: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Heights and visibility in each cell of slant range, from ground profiles that run away from the radar.

    ``columns`` and ``looks`` say where each sample is seen. Ground is in shadow where a nearer point has a larger
    look angle, and a cell is in layover where a profile passes through it backwards.
    """
    cells = np.arange(width, dtype=np.float64)
    result = np.empty((len(heights), width), np.float32)
    state = np.zeros((len(heights), width), np.uint8)
    farthest, nearest = _running_extremes(columns)
    hidden = looks < np.maximum.accumulate(looks, axis=1)
    for row, (line, order) in enumerate(zip(state, (farthest + nearest) / 2)):
        result[row] = np.interp(cells, order, heights[row])
        line[np.interp(cells, order, hidden[row]) > 0.5] = SHADOW
        folded = columns[row] < farthest[row]
        if folded.any():
            starts, ends = (np.clip(np.rint(c[row][folded]), -1, width).astype(int) + 1 for c in (columns, farthest))
            depth = np.cumsum(np.bincount(starts, minlength=width + 3) - np.bincount(ends + 1, minlength=width + 3))
            line[depth[1 : width + 1] > 0] = LAYOVER
        line[np.interp(cells, order, surveyed[row]) < _SURVEYED_SHARE] = UNSURVEYED
    return result, state


def _running_extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest value so far along each row, and the smallest still to come."""
    return np.fmax.accumulate(values, axis=1), np.fmin.accumulate(values[:, ::-1], axis=1)[:, ::-1]


def order_feet(feet: np.ndarray, noise: np.ndarray, incidence: float) -> tuple[np.ndarray, np.ndarray]:
    """Measured feet made to rise along each row, and each cell's ground length over that of a level cell.

    Feet are NaN where the radar cannot have seen such a surface, allowing for ``noise`` (in columns): where it folds
    back, nearly lies over, or falls away more steeply than the line of sight, at a stretch of ``sin²(incidence)``.
    """
    steps = np.diff(feet, axis=1, prepend=np.nan, append=np.nan)
    before, after = steps[:, :-1], steps[:, 1:]
    stretch = local_mean((np.fmin(before, after) + np.fmax(before, after)) / 2, 3)
    least_stretch = _STRETCH_MARGIN * np.sin(incidence) ** 2
    feet = np.where((stretch < _MOST_STRETCH + noise) & (stretch > least_stretch - noise), feet, np.nan)
    farthest, nearest = _running_extremes(feet)
    in_order = np.maximum(farthest - feet, feet - nearest) < 1 + 4 * noise
    farthest, nearest = _running_extremes(np.where(in_order, feet, np.nan))
    return np.where(in_order, (farthest + nearest) / 2, np.nan), stretch


def find_columns(feet: np.ndarray, foot: np.ndarray, row: np.ndarray) -> np.ndarray:
    """The columns at which ``feet``, rising along each row, have these values; NaN where that is in a void."""
    rows, columns = np.nonzero(np.isfinite(feet))
    if len(rows) < 2:
        return np.full(foot.shape, np.nan)
    least = min(np.nanmin(feet), foot.min())
    period = max(np.nanmax(feet), foot.max()) - least + 1
    keys = feet[rows, columns].astype(np.float64) - least + rows * period
    above = np.floor(row)
    found = []
    for line in (above, above + 1):
        wanted = foot - least + line * period
        index = np.clip(np.searchsorted(keys, wanted) - 1, 0, len(keys) - 2)
        share = (wanted - keys[index]) / np.maximum(keys[index + 1] - keys[index], _LEAST_STEP)
        adjacent = (rows[index] == line) & (rows[index + 1] == line) & (columns[index + 1] == columns[index] + 1)
        found.append(np.where(adjacent, columns[index] + share, np.nan))
    return found[0] + (found[1] - found[0]) * (row - above)


def stretch_lattice(values: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Bilinear values on the lattice of these pixel positions, level beyond the outer cells."""
    for axis, positions in ((0, np.ravel(rows)), (1, np.ravel(columns))):
        last = values.shape[axis] - 1
        positions = np.clip(positions, 0, last)
        low = positions.astype(int)
        first, second = values.take(low, axis), values.take(np.minimum(low + 1, last), axis)
        values = first + (second - first) * np.expand_dims(positions - low, 1 - axis)
    return values
