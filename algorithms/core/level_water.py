"""Seas and lakes that a DEM stores as one constant height. They are no measurement of the ground."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .fills import grown
from .statistics import height_step

# In rounded heights, a cell at the water's level is water if it lies within this many cells of open water.
_INLET_CELLS = 3
HALO = _INLET_CELLS + 1
# A square of 5 × 5 cells has this many with eight equal neighbours. Smaller level patches are left as ground.
_LEAST_LEVEL_CELLS = 9
# Whole metres and nearest-neighbour resampling make terraces at every height. Water is this much larger than they.
_TIMES_A_TERRACE = 5
# With fewer different heights than this, terraces and water look alike.
_LEAST_HEIGHTS = 8
# A roof is level too, but this share of its edge drops by over a storey (m).
_ROOF_EDGE_SHARE = 0.75
_STOREY = 2.0
# A DEM made from a map is level between the bends of one contour. Among lakes, hardly ever do this many of the
# largest, and this share of them, lie at multiples of a map's contour interval.
_CONTOUR_INTERVALS = (5, 10, 20, 25, 40, 50, 100)
_LEAST_CONTOURS = 8
_CONTOUR_SHARE = 0.8
# Below this share of level cells on land, any level patch elsewhere in the DEM is water too.
_RARE = 1e-3
# A sample of this many heights shows whether the DEM is rounded.
_MOST_COMPARED = 100_000


@dataclass(frozen=True)
class LevelWater:
    """The ``levels`` that were seen, largest water first. With ``any_level``, every level patch is water.

    If the heights are ``rounded``, dry ground has those levels too. Otherwise every cell that has one is water.
    """

    levels: tuple[float, ...]
    any_level: bool = False
    rounded: bool = False

    def cells(self, values: np.ndarray) -> np.ndarray:
        """Which cells of a block are this water."""
        at_a_level = np.isin(values, np.array(self.levels, values.dtype))
        if not (self.rounded or self.any_level):
            return at_a_level
        centres = _level_centres(values)
        if not self.any_level:
            centres &= at_a_level
        if self.rounded:
            at_a_level &= grown(centres, _INLET_CELLS)
        return at_a_level | grown(centres, 1)


def find_level_water(values: np.ndarray, unit: float = 1.0, whole: bool = True) -> LevelWater | None:
    """The water among ``values``, which are the ``whole`` DEM or samples of it, and ``unit`` metres each.

    >>> heights = np.maximum(np.add.outer(np.arange(30) * 0.37, np.arange(30) * 0.11), 4.0)
    >>> find_level_water(heights).levels
    (4.0,)
    """
    levels, sizes = np.unique(values[_level_centres(values)], return_counts=True)
    if not len(levels) or sizes.max() < _LEAST_LEVEL_CELLS:
        return None
    known = values[np.isfinite(values)]
    heights = np.union1d(known[:: len(known) // _MOST_COMPARED + 1], levels)
    if len(heights) < _LEAST_HEIGHTS:
        return None if heights.any() else LevelWater((0.0,))
    is_water = (sizes >= _LEAST_LEVEL_CELLS) & (sizes > _TIMES_A_TERRACE * _terrace_sizes(heights, levels, sizes))
    if is_water.any():
        found = levels[is_water]
        is_land = _are_roofs(values, found, unit) | _are_contours(found, sizes[is_water])
        is_water[is_water] = ~is_land | (found == 0)
    if not is_water.any():
        return None
    largest_first = levels[is_water][np.argsort(-sizes[is_water], kind="stable")]
    land_is_never_level = sizes[~is_water].sum() < _RARE * (len(known) - sizes[is_water].sum())
    rounded = height_step(known[~np.isin(known, largest_first)]) > 0
    return LevelWater(tuple(largest_first.tolist()), bool(land_is_never_level and not whole), rounded)


def _level_centres(values: np.ndarray) -> np.ndarray:
    """The cells whose eight neighbours all have their value."""
    centres = np.zeros(values.shape, bool)
    middle = values[:, 1:-1]
    level_across = (middle == values[:, :-2]) & (middle == values[:, 2:])
    if level_across.any():
        level_down = (middle[1:-1] == middle[:-2]) & (middle[1:-1] == middle[2:])
        centres[1:-1, 1:-1] = level_down & level_across[:-2] & level_across[1:-1] & level_across[2:]
    return centres


def _terrace_sizes(heights: np.ndarray, levels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each level, the usual size of the level ground at the heights next to it, or at all heights if larger."""
    position = np.searchsorted(heights, levels)
    size_by_height = np.zeros(len(heights))
    size_by_height[position] = sizes
    padded = np.pad(size_by_height, 2, mode="reflect")
    beside = np.median(padded[position[:, None] + [0, 1, 3, 4]], axis=1)
    return np.maximum(beside, np.median(size_by_height))


def _are_roofs(values: np.ndarray, levels: np.ndarray, unit: float) -> np.ndarray:
    edges = np.zeros(len(levels))
    drops = np.zeros(len(levels))
    is_level = np.isin(values, levels)
    for turns in range(4):
        turned = np.rot90(values, turns)
        inner = turned[:, :-1]
        outer = turned[:, 1:]
        edge = np.rot90(is_level, turns)[:, :-1] & (inner != outer) & np.isfinite(outer)
        level = np.searchsorted(levels, inner[edge])
        edges += np.bincount(level, minlength=len(levels))
        drops += np.bincount(level, (inner[edge] - outer[edge]) * unit > _STOREY, len(levels))
    return drops > _ROOF_EDGE_SHARE * edges


def _are_contours(levels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    largest = levels[np.argsort(-sizes, kind="stable")[: 2 * _LEAST_CONTOURS]]
    for interval in _CONTOUR_INTERVALS:
        if np.count_nonzero(largest % interval == 0) >= max(_LEAST_CONTOURS, _CONTOUR_SHARE * len(largest)):
            return np.asarray(levels % interval == 0)
    return np.zeros(len(levels), bool)
