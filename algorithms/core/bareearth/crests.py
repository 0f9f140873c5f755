"""Lines along which a DSM is convex, at scales that double, with the cross-section at each of their cells.

Levees and terraces have such crests, and so have hedges and roofs. `embankments` tells them apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..interpolate import nearest_filled
from ..progress import checkpoint
from .scales import smooth_step

# A cross-section reaches this many strides to each side of its crest, and is kept at every half stride.
REACH = 4
OFFSETS = np.arange(-2 * REACH, 2 * REACH + 1) / 2
MIDDLE = 2 * REACH
# Metres. The longest stride spans the foot of a dam that is 50 m high.
_LONGEST_STRIDE = 40.0
# Metres. A lower form is hardly ever taken for an object.
_LEAST_HEIGHT = 0.6
# Smoothing leaves at least this share of a form's height as its second difference.
_BEND_PER_HEIGHT = 0.25
# Along a crest, the surface bends by at most this share of its bend across.
_MOST_ALONG = 0.5
# A crest is broken where it dips by this share of its height within so many strides, as between two houses.
_DIP_SHARE = 0.22
_DIP_STRIDES = 3
# A form stands on the terrain if one of its feet was lowered by less than this share of what its top was.
_OPEN_FOOT_SHARE = 0.3
# Metres. A form that has lost less needs no mending. Where more is removed all along one side, a forest ends.
LEAST_LOST = 0.3
_HIGHEST_TERRACE = 6.0
# Crests are looked at only beside a square of so many strides in which so many of their cells have lost height.
_NEARBY_STRIDES = 12
_LEAST_LOSSES = 4
# The strides at which a section is first read.
_ROUGH_OFFSETS = np.array([-REACH, -REACH / 2, 0, REACH / 2, REACH])
# The DSM's noise is about so many times this quantile of its finest detail, which lies on open ground.
_NOISE_PER_DETAIL = 4.0
_OPEN_QUANTILE = 0.25


@dataclass(frozen=True)
class Crests:
    """Cells of crests. ``place`` (column, row), the unit ``normal`` and the ``stride`` of the scale are in cells.

    The others are in metres: the ``section`` at `OFFSETS`, the smoothed height of the ``top`` and of the lower
    ``foot``, the form's ``height``, the steepest ``fall`` from one cell to the next, and what bare earth has ``lost``.
    The user has drawn a line along those that are ``marked``.
    """

    place: np.ndarray
    normal: np.ndarray
    stride: np.ndarray
    section: np.ndarray
    top: np.ndarray
    foot: np.ndarray
    height: np.ndarray
    fall: np.ndarray
    lost: np.ndarray
    marked: np.ndarray

    def __len__(self) -> int:
        return len(self.stride)

    def take(self, selection: Any) -> Crests:
        """Those that an index array, a mask or a slice selects."""
        return Crests(*(values[selection] for values in vars(self).values()))

    def moved(self, columns: int, rows: int) -> Crests:
        """The same crests on a grid where their places are so many columns and rows further."""
        return replace(self, place=self.place + np.array([columns, rows]))

    @classmethod
    def joined(cls, parts: Sequence[Crests]) -> Crests:
        """The cells of all parts, in order."""
        return cls(*(np.concatenate(values) for values in zip(*(vars(part).values() for part in parts))))


def strides_for(cell: float) -> list[int]:
    """The scales in cells, for cells of so many metres.

    >>> strides_for(10.0), strides_for(90.0)
    ([1, 2, 4], [1])
    """
    return [2**octave for octave in range(max(int(np.log2(_LONGEST_STRIDE / cell)), 0) + 1)]


def crest_halo(cell: float) -> int:
    """Cells. It is a whole number of every stride, so that tiles see the same thinned cells."""
    return (REACH + 2) * strides_for(cell)[-1]


def descending(sections: np.ndarray) -> np.ndarray:
    """Rows that never rise away from their middle, which cuts off what stands beside a form.

    >>> descending(np.array([[9, 0, 3, 1, 2]])).tolist()
    [[0, 0, 3, 1, 1]]
    """
    middle = sections.shape[1] // 2
    before = np.minimum.accumulate(sections[:, middle::-1], axis=1)
    after = np.minimum.accumulate(sections[:, middle:], axis=1)
    return np.hstack([before[:, :0:-1], after])


@dataclass(frozen=True)
class _CrestSurface:
    heights: np.ndarray
    smooth: np.ndarray
    removed: np.ndarray
    marks: np.ndarray
    noise: float


def find_crests(heights: np.ndarray, removed: np.ndarray, marks: np.ndarray, cell: float) -> Crests:
    """The unbroken crests that stand on the terrain, and all along the user's ``marks``.

    ``removed`` is the height in metres that bare earth has taken off each cell. Some height must be finite.
    """
    heights = nearest_filled(heights, np.isfinite(heights))
    smooth = smooth_step(heights, 1)
    noise = _NOISE_PER_DETAIL * float(np.quantile(np.abs(heights - smooth)[::3, ::3], _OPEN_QUANTILE))
    surface = _CrestSurface(heights, smooth, np.nan_to_num(removed), marks, noise)
    found = []
    level = surface.smooth
    for stride in strides_for(cell):
        checkpoint()
        place, normal = _crest_cells(level)
        found.append(_described(surface, place * stride, normal, stride))
        level = smooth_step(np.ascontiguousarray(smooth_step(level, 1)[::2, ::2]), 1)
    return Crests.joined(found)


def _crest_cells(level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the surface bends down most across a line, and little along it: the places, and the normals."""
    padded = np.pad(level, 1, "edge")
    xx = padded[1:-1, 2:] + padded[1:-1, :-2] - 2 * level
    yy = padded[2:, 1:-1] + padded[:-2, 1:-1] - 2 * level
    xy = (padded[2:, 2:] + padded[:-2, :-2] - padded[2:, :-2] - padded[:-2, 2:]) / 4
    mean = (xx + yy) / 2
    half_range = np.sqrt(np.square(xx - mean) + np.square(xy))
    across = half_range - mean
    is_long = np.abs(half_range + mean) < _MOST_ALONG * across
    row, column = np.nonzero(is_long & (across > _BEND_PER_HEIGHT * _LEAST_HEIGHT))

    angle = np.arctan2(-2 * xy[row, column], (yy - xx)[row, column]) / 2
    normal = np.column_stack([np.cos(angle), np.sin(angle)])
    place = np.column_stack([column, row]).astype(float)
    before, after = _along(across, place, normal, np.array([-1, 1])).T
    own = across[row, column]
    is_peak = (own > before) & (own >= after)
    # The vertex of the parabola through the three values.
    shift = (after - before)[is_peak] / (2 * (2 * own - before - after)[is_peak])
    return place[is_peak] + shift[:, None] * normal[is_peak], normal[is_peak]


def _along(values: np.ndarray, place: np.ndarray, direction: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A row for each place: the values so many cells from it in its direction."""
    column, row = (place[:, axis, None] + direction[:, axis, None] * cells for axis in (0, 1))
    return ndimage.map_coordinates(values, [row, column], np.float32, order=1, mode="nearest")


def _described(surface: _CrestSurface, place: np.ndarray, normal: np.ndarray, stride: int) -> Crests:
    is_marked = _is_marked(surface, place, normal, stride)
    chosen = is_marked | _near_losses(surface, place, normal, stride)
    place = place[chosen]
    normal = normal[chosen]
    is_marked = is_marked[chosen]
    # Most crests are trees. A few values at each are enough to drop them, before whole sections are read.
    rough = _along(surface.smooth, place, normal, stride * _ROUGH_OFFSETS)
    height = _height(rough)
    chosen = np.flatnonzero(is_marked | (height > _LEAST_HEIGHT / 2))
    is_whole = _dip(surface, place[chosen], normal[chosen], stride) < _DIP_SHARE * height[chosen] + surface.noise / 2
    chosen = chosen[is_whole | is_marked[chosen]]
    place = place[chosen]
    normal = normal[chosen]
    is_marked = is_marked[chosen]

    cells = np.arange(-2 * REACH * stride, 2 * REACH * stride + 1) / 2
    sections = _along(surface.heights, place, normal, cells)
    flanks = descending(sections)
    middle = len(cells) // 2
    feet = cells[
        np.column_stack([middle - flanks[:, middle::-1].argmin(axis=1), middle + flanks[:, middle:].argmin(axis=1)])
    ]
    crests = Crests(
        place=place,
        normal=normal,
        stride=np.full(len(place), stride, np.int16),
        section=sections[:, ::stride],
        top=rough[chosen, 2],
        foot=rough[chosen][:, [0, -1]].min(axis=1),
        height=_height(sections),
        fall=np.abs(flanks[:, 2:] - flanks[:, :-2]).max(axis=1),
        lost=_along(surface.removed, place, normal, np.array([-1, -0.5, 0, 0.5, 1])).max(axis=1),
        marked=is_marked,
    )
    at_feet = np.where(feet == 0, np.inf, _along(surface.removed, place, normal, feet))
    is_joined = at_feet.min(axis=1) <= _OPEN_FOOT_SHARE * np.minimum(crests.height, crests.lost) + surface.noise / 2
    return crests.take(is_marked | (is_joined & (crests.height > _LEAST_HEIGHT)))


def _near_losses(surface: _CrestSurface, place: np.ndarray, normal: np.ndarray, stride: int) -> np.ndarray:
    """Whether several crest cells nearby were lowered without their feet. Bare hills and closed forest have none."""
    column, row = (
        np.clip(np.rint(place[:, axis, None] + normal[:, axis, None] * stride * _ROUGH_OFFSETS), 0, size - 1).astype(
            int
        )
        for axis, size in enumerate(surface.removed.shape[::-1])
    )
    removed = surface.removed[row, column]
    lost = removed[:, 2]
    sides = np.sort([removed[:, :2].min(axis=1), removed[:, 3:].min(axis=1)], axis=0)
    is_joined = sides[0] <= lost / 2 + surface.noise
    is_forest_edge = sides[1] > np.maximum(lost / 2, _HIGHEST_TERRACE)

    square = (np.column_stack([row[:, 2], column[:, 2]]) // (_NEARBY_STRIDES * stride)).T
    losses = np.zeros(square.max(axis=1, initial=0) + 1)
    np.add.at(losses, tuple(square), is_joined & ~is_forest_edge & (lost > LEAST_LOST))
    return ndimage.maximum_filter(losses >= _LEAST_LOSSES, 3)[tuple(square)] & ~is_forest_edge


def _height(sections: np.ndarray) -> np.ndarray:
    """Of the middle above the chord of the ends, or above the higher foot where something stands on an end."""
    middle = sections.shape[1] // 2
    higher_foot = np.maximum(sections[:, :middle].min(axis=1), sections[:, middle:].min(axis=1))
    chord = (sections[:, 0] + sections[:, -1]) / 2
    return sections[:, middle] - np.minimum(chord, higher_foot)


def _dip(surface: _CrestSurface, place: np.ndarray, normal: np.ndarray, stride: int) -> np.ndarray:
    """How far the crest falls below each place nearby, apart from its own slope."""
    cells = np.arange(-_DIP_STRIDES * stride, _DIP_STRIDES * stride + 1, max(stride // 2, 1))
    line = _along(surface.smooth, place, normal[:, ::-1] * np.array([1, -1]), cells)
    return line[:, len(cells) // 2] - (line + line[:, ::-1]).min(axis=1) / 2


def _is_marked(surface: _CrestSurface, place: np.ndarray, normal: np.ndarray, stride: int) -> np.ndarray:
    """Whether a mark runs along the form: it lies on the upper half of its section, and not all across it."""
    if not surface.marks.any():
        return np.zeros(len(place), bool)
    cells = np.arange(-2 * stride, 2 * stride + 0.1, 0.5)
    is_under = _along(surface.marks, place, normal, cells) > 0.25
    flanks = descending(_along(surface.smooth, place, normal, cells))
    is_upper = flanks > (flanks.max(axis=1, keepdims=True) + flanks.min(axis=1, keepdims=True)) / 2
    return (is_under & is_upper).any(axis=1) & ~(is_under[:, 0] & is_under[:, -1])
