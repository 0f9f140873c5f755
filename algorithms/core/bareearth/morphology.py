"""What stands out of a raster of heights without voids."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..progress import checkpoint

# Wide openings cost most and differ least, so the radius grows by one part in this many.
_RADIUS_STEPS = 10
# An octagon is nearest to a disc if √2 − 1 of its rings are squares.
_SQUARE_RINGS = 0.414


def opening_drops(heights: np.ndarray, largest: int) -> Iterator[tuple[int, np.ndarray]]:
    """Per radius in cells, how much further an opening by that octagon lowers the surface than the one before."""
    eroded = previous = heights
    last = 0
    for radius in range(1, largest + 1):
        checkpoint()
        opened = eroded = _spread(eroded, np.minimum, radius)
        if radius < min(last + last // _RADIUS_STEPS, largest):
            continue
        for ring in range(1, radius + 1):
            opened = _spread(opened, np.maximum, ring)
        yield radius, previous - opened
        previous = opened
        last = radius


def _spread(values: np.ndarray, choose: np.ufunc, ring: int) -> np.ndarray:
    """One ring of an octagon: a 3×3 square or a cross."""
    result = values.copy()
    choose(result[1:], values[:-1], out=result[1:])
    choose(result[:-1], values[1:], out=result[:-1])
    is_square = round(ring * _SQUARE_RINGS) > round((ring - 1) * _SQUARE_RINGS)
    source = result.copy() if is_square else values
    choose(result[:, 1:], source[:, :-1], out=result[:, 1:])
    choose(result[:, :-1], source[:, 1:], out=result[:, :-1])
    return result


@dataclass(frozen=True)
class Walls:
    """Per cell: of eight rays, how many first meet a wall that drops; of four lines, how many drop at both ends."""

    drops: np.ndarray
    spans: np.ndarray


def look_for_walls(heights: np.ndarray, wall: float, reach: float, span: float) -> Walls:
    """A wall is a step of over ``wall`` metres between cells. Rays run ``reach`` cells, and lines ``span`` in all."""
    padded = np.pad(heights, 1, constant_values=np.nan)
    drops = np.zeros(padded.size, np.uint8)
    spans = np.zeros(padded.size, np.uint8)
    flat = padded.ravel()
    width = padded.shape[1]
    for stride, length in ((1, 1.0), (width, 1.0), (width - 1, 2**0.5), (width + 1, 2**0.5)):
        checkpoint()
        behind = length * _steps_to_drop(flat, stride, wall)
        ahead = length * _steps_to_drop(flat[::-1], stride, wall)[::-1]
        drops += behind < reach
        drops += ahead < reach
        spans += behind + ahead < span
    return Walls(*(counts.reshape(padded.shape)[1:-1, 1:-1] for counts in (drops, spans)))


def _steps_to_drop(flat: np.ndarray, stride: int, wall: float) -> np.ndarray:
    """Strides back to the last wall if it was climbed; infinity if it was descended, or if the edge comes first."""
    lines = np.pad(flat, (0, -len(flat) % stride), constant_values=np.nan).reshape(-1, stride)
    rise = np.diff(lines, axis=0, prepend=np.float32(np.nan))
    index = np.arange(len(lines), dtype=np.int32)[:, None]
    # A wall is coded as twice its index, plus one if it is climbed, so that a running maximum carries both along.
    last = np.maximum.accumulate(np.where(np.abs(rise) <= wall, 0, 2 * index + (rise > wall)), axis=0)
    was_climbed = last & 1
    wall_index = last >> 1
    return np.where(was_climbed, (index - wall_index).astype(np.float32), np.float32(np.inf)).ravel()[: len(flat)]
