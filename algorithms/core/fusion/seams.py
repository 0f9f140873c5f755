"""Differences between two DEMs where they overlap, and steps where they abut."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..grid import invert
from ..statistics import inliers
from .filters import box_mean, box_share

# A mean must pass this many of its own standard errors, which chance does about once in two million cells.
_CHANCE = 5.0
# Cells. Steps are averaged along a short and a long stretch of seam, in a strip this wide, since a seam may wind.
_STEP_LENGTHS = (25, 121)
_STRIP_WIDTH = 5
# Terrain is not independent from cell to cell, so the noise of such a mean is taken to be this much larger.
_NOISE_MARGIN = 1.5
# A shift of fewer cells than this is not worth the resampling.
LEAST_SHIFT = 0.02
# One linear step is trusted with this many cells, if this share of their relief is common to both DEMs, and if its
# standard error is under this many cells.
_LEAST_FOR_A_SHIFT = 100
_LEAST_COMMON_RELIEF = 0.25
_PRECISE_SHIFT = 0.03
# A step is compared with the terrain in this many cells on each side of it.
STEP_HALO = 4
STEP_REACH = max(_STEP_LENGTHS) // 2 + STEP_HALO + 1


def excess_rise(cells: np.ndarray) -> np.ndarray:
    """Of four heights in a line (the last axis), the middle rise less the mean of the outer two.

    It is zero on any quadric, and a step's height across a step.
    """
    return 1.5 * (cells[..., 2] - cells[..., 1]) - 0.5 * (cells[..., 3] - cells[..., 0])


@dataclass(frozen=True)
class Steps:
    """First − second at the last cells of the first DEM, going one ``way`` (±1) along one axis.

    ``beside`` is the same measure inside each DEM, a column for each: what the terrain alone gives.
    """

    row: np.ndarray
    column: np.ndarray
    step: np.ndarray
    beside: np.ndarray
    axis: int
    way: int

    @property
    def beyond(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns of the second DEM's first cells."""
        return self.row + self.way * (1 - self.axis), self.column + self.way * self.axis


def abutting_steps(first: np.ndarray, second: np.ndarray) -> list[Steps]:
    """The steps where one DEM ends and the other begins without overlap, in each of the four directions."""
    found = []
    only_first, only_second = np.isfinite(first) & np.isnan(second), np.isfinite(second) & np.isnan(first)
    if not (only_first.any() and only_second.any()):
        return []
    joined = np.pad(np.where(only_second, second, first), STEP_HALO, constant_values=np.nan)
    for axis in (0, 1):
        for way in (1, -1):
            ahead = np.roll(np.pad(only_second, 1), -way, axis)[1:-1, 1:-1]
            row, column = np.nonzero(only_first & ahead)
            along = way * np.arange(1 - STEP_HALO, STEP_HALO + 1)
            line = joined[row[:, None] + STEP_HALO + along * (1 - axis), column[:, None] + STEP_HALO + along * axis]
            inside_first, across, inside_second = -excess_rise(sliding_window_view(line, 4, axis=1)[:, ::2]).T
            known = np.isfinite(across)
            if known.any():
                beside = np.nan_to_num(np.column_stack([inside_first, inside_second]))
                found.append(Steps(row[known], column[known], across[known], beside[known], axis, way))
    return found


class SlightShift(NamedTuple):
    """By how many columns and rows the first DEM lies beyond the second, and the standard error of either."""

    cells: np.ndarray
    error: float


def slight_shift(difference: np.ndarray, first: np.ndarray, second: np.ndarray) -> SlightShift | None:
    """The shift from one linear step, if that shows that two DEMs lie within a small part of a cell of each other.

    ``first`` and ``second`` hold each DEM's gradient per cell, in two rows. Only the relief that both show counts,
    so that noise on flat ground does not pass for it.
    """
    sound = inliers(difference)
    if sound.sum() < _LEAST_FOR_A_SHIFT:
        return None
    values = np.vstack([difference, first, second]).compress(sound, axis=1)
    values -= values.mean(axis=1, keepdims=True)
    products = values @ values.T
    across = products[1:3, 3:]
    normal = (across + across.T) / 2
    whole = (products[1:3, 1:3] + products[3:, 3:] + across + across.T) / 4
    weakest = np.linalg.eigvalsh(normal)[0]
    if weakest <= _LEAST_COMMON_RELIEF * np.linalg.eigvalsh(whole)[0]:
        return None
    # Doubled, since neighbouring cells' errors are not independent.
    error = 2 * np.sqrt(products[0, 0] / sound.sum() / weakest)
    cells = -invert(normal) @ (products[0, 1:3] + products[0, 3:]) / 2
    slight = error < _PRECISE_SHIFT and np.hypot(*cells) < max(LEAST_SHIFT, 3 * error)
    return SlightShift(cells, float(error)) if slight else None


def excess(difference: np.ndarray, limit: Any, noise: Any, size: tuple[int, int]) -> np.ndarray:
    """Which cells fail. ``noise`` is the scatter of one cell's difference.

    A cell past the limit fails if the mean in a box of ``size`` cells about it is past it too, or if chance cannot
    explain it. With a box of one cell, every cell past the limit fails.
    """
    apart = np.abs(difference)
    cells = size[0] * size[1]
    beyond = apart > limit
    if cells == 1 or not beyond.any():
        return beyond
    count = np.maximum(box_share(np.isfinite(difference), size) * cells, 1)
    lasting = np.abs(box_mean(difference, size)) > np.maximum(limit, _CHANCE * noise / np.sqrt(count))
    return beyond & (lasting | (apart > _CHANCE * noise + limit))


def failing_steps(steps: Steps, limit: np.ndarray) -> np.ndarray:
    """Which steps fail, singly or averaged along the seam. Their noise is what the terrain beside the seam gives."""
    row, column = steps.row - steps.row.min(), steps.column - steps.column.min()

    def spread(values: np.ndarray) -> np.ndarray:
        field = np.full((row.max() + 1, column.max() + 1), np.nan, np.float32)
        field[row, column] = values
        return field

    step = spread(steps.step)
    limits = spread(limit)
    power = spread((steps.beside**2).mean(axis=1))
    failing = np.zeros(step.shape, bool)
    for length in _STEP_LENGTHS:
        size = (length, _STRIP_WIDTH) if steps.axis else (_STRIP_WIDTH, length)
        noise = _NOISE_MARGIN * np.sqrt(np.maximum(box_mean(power, size), 0))
        failing |= excess(step, limits, noise, size)
    return failing[row, column]
