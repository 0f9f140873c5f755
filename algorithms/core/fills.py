"""Values that stand for NoData without being declared: one repeated value, cut off from the terrain by a cliff."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .designs import is_design

# From a shore, three cells inland are about three ordinary steps higher. A cliff is several times that.
_CLIFF_STEPS = 10
# Whole numbers up to 0 are what software writes for nothing. A DEM's bias lifts a coast by less than this (m).
_LEAST_GAP_TO_BLANK = 10.0
# Any other level could be a lake among the tallest trees, or a flat roof, up to this far from the ground (m).
_LEAST_GAP = 50.0
# Metres. The tallest building is 828 m high.
_TALLEST_BUILDING = 900.0
# Metres. The deepest open mine is about 1,200 m deep.
_DEEPEST_PIT = 1300.0
# A shore is a contour line, but a collar cuts across the terrain, so that its rim varies by this many steps.
_COLLAR_RIM_STEPS = 5
# Cubic resampling mixes a fill into the terrain over this many cells.
FRINGE = 3
# On a sharp rim, the step behind the cliff is a far smaller share of the cliff than this.
_SMEARED_SHARE = 0.2
# A profile across a rim passes the fringe, and then shows the terrain's ordinary step.
_PROFILE_CELLS = FRINGE + 3
# A few equal cells at any other value may be a mast or a blunder, which the robust fits deal with.
_LEAST_CELLS_OF_ANY_VALUE = 9
# A file that was merged from several sources has a few NoData values, never many.
_MOST_FILLS = 8
# Samples of these sizes give the quantiles of a rim and of the terrain well enough.
_MOST_RIM_CELLS = 5_000
_MOST_TERRAIN_CELLS = 50_000
# The terrain's range leaves out a hundredth at each end, which may be blunders.
_TERRAIN_QUANTILES = (0.01, 0.99)
_LOWER_QUARTILE, _UPPER_QUARTILE = 0.25, 0.75


@dataclass(frozen=True)
class Fill:
    """``smeared`` fills were resampled with the terrain, so that the cells beside them are false too."""

    value: float
    smeared: bool = False


@dataclass(frozen=True)
class _Rim:
    """Sizes in metres, along profiles that lead from a value's cells into the terrain."""

    cliff: float
    ordinary_step: float
    variation: float
    smeared: bool


def find_fills(values: np.ndarray, unit: float = 1.0, elevations: bool = True, has_nodata: bool = False) -> list[Fill]:
    """The fills among ``values``, which are NaN where nothing is known, and ``unit`` metres each.

    Unless they are ``elevations``, zero is an ordinary value and nothing is a roof or a floor. A file that
    ``has_nodata`` of its own has less need of a fill.

    >>> heights = 500.0 + np.add.outer(np.arange(30), np.arange(30))
    >>> heights[:, :4], heights[20:23, 20:23] = 0, -999
    >>> [fill.value for fill in find_fills(heights)]
    [-999.0, 0.0]
    """
    fills: list[Fill] = []
    while len(fills) < _MOST_FILLS:
        judged = (judge_fill(values, value, unit, elevations, has_nodata) for value in _candidates(values))
        fill = next(filter(None, judged), None)
        if fill is None:
            break
        fills.append(fill)
        values = np.where(fill_cells(values, fill), np.nan, values)
    return fills


def fill_cells(values: np.ndarray, fill: Fill) -> np.ndarray:
    """The cells that hold this value, and those beside them that resampling has mixed with it."""
    cells = values == np.float32(fill.value)
    return grown(cells, FRINGE) if fill.smeared and cells.any() else cells


def grown(cells: np.ndarray, steps: int) -> np.ndarray:
    """Dilation by a square. Shifted slices are several times faster at this than scipy's filters."""
    cells = cells.copy()
    for lines in (cells, cells.T) * steps:
        lines[1:] |= lines[:-1]
        lines[:-1] |= lines[1:]
    return cells


def judge_fill(
    values: np.ndarray,
    value: float,
    unit: float = 1.0,
    elevations: bool = True,
    has_nodata: bool = False,
    is_block: bool = False,
) -> Fill | None:
    """Whether the cells that hold ``value`` are a fill. The edges of a block are not those of its raster."""
    cells = values == np.float32(value)
    if np.count_nonzero(cells) < 2 or (value == 0 and not elevations):
        return None
    rim = _rim(values, cells, value, unit)
    if rim is None or rim.cliff <= _CLIFF_STEPS * rim.ordinary_step:
        return None
    low, high = _terrain_range(values, cells)
    below = (low - value) * unit
    above = (value - high) * unit
    is_blank = value <= 0 and value == round(value)
    is_rare = np.count_nonzero(cells) < _LEAST_CELLS_OF_ANY_VALUE
    if is_rare and not is_blank and max(below, above) < _TALLEST_BUILDING:
        return None
    is_enclosed = elevations and (is_block or not (cells[[0, -1]].any() or cells[:, [0, -1]].any()))
    if above > 0:
        could_be_roof = is_enclosed and above < _TALLEST_BUILDING and _is_one_patch(cells)
        is_fill = above > _LEAST_GAP and not could_be_roof
    elif is_blank:
        # The floor of a dock or a quarry may lie at 0 too.
        could_be_floor = is_enclosed and has_nodata and not is_rare
        is_fill = below > (_LEAST_GAP if could_be_floor else _LEAST_GAP_TO_BLANK)
    else:
        is_fill = below > (_DEEPEST_PIT if is_enclosed else _LEAST_GAP)
    if value == 0:
        in_every_corner = cells[[0, 0, -1, -1], [0, -1, 0, -1]].all()
        is_collar = in_every_corner and rim.variation > _COLLAR_RIM_STEPS * rim.ordinary_step
        is_collar = is_collar and not is_design(np.where(cells, np.nan, values) * unit)  # a floor around a graded pit
        is_fill = is_fill or is_collar or rim.cliff > _LEAST_GAP
    return Fill(value, rim.smeared) if is_fill else None


def _candidates(values: np.ndarray) -> list[float]:
    """The extremes, zero, and the values that cover most ground without a change."""
    extremes = [np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)]
    lines = values[::4]
    repeated, counts = np.unique(lines[:, 1:][lines[:, 1:] == lines[:, :-1]], return_counts=True)
    commonest = repeated[np.argsort(-counts, kind="stable")[:3]]
    return [float(value) for value in dict.fromkeys([*extremes, *commonest, 0.0]) if np.isfinite(value)]


def _rim(values: np.ndarray, cells: np.ndarray, value: float, unit: float) -> _Rim | None:
    profiles = (_profiles(values, cells).astype(np.float64) - value) * unit
    profiles = profiles[np.isfinite(profiles[:, 0])]
    if not len(profiles):
        return None
    first = profiles[:, 0]
    behind_fringe = profiles[:, FRINGE - 1]
    rise = np.abs(np.where(np.isnan(behind_fringe), first, behind_fringe))
    ordinary_step = _quantile(np.abs(profiles[:, -1] - profiles[:, -2]), 0.5, mean_if_zero=True)
    second_step = _quantile(np.abs(profiles[:, 1] - first), _UPPER_QUARTILE)
    return _Rim(
        cliff=_quantile(rise, _LOWER_QUARTILE),
        ordinary_step=ordinary_step,
        variation=_quantile(first, _UPPER_QUARTILE) - _quantile(first, _LOWER_QUARTILE),
        smeared=second_step > _SMEARED_SHARE * _quantile(rise, 0.5),
    )


def _profiles(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A row for each edge of the ``cells``: the values met on walking straight away from it."""
    found = []
    for turns in range(4):
        turned = np.rot90(values, turns)
        inside = np.rot90(cells, turns)
        row, column = np.nonzero(inside[:, :-1] & ~inside[:, 1:])
        stride = len(row) // _MOST_RIM_CELLS + 1
        row, column = row[::stride, None], column[::stride, None] + np.arange(1, _PROFILE_CELLS + 1)
        on_grid = column < turned.shape[1]
        column = np.where(on_grid, column, 0)
        found.append(np.where(on_grid & ~inside[row, column], turned[row, column], np.nan))
    return np.concatenate(found)


def _quantile(values: np.ndarray, share: float, mean_if_zero: bool = False) -> float:
    """Zero if no value is known. In whole metres most steps are zero, and only their mean shows the slope."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0
    quantile = float(np.quantile(values, share))
    return float(np.minimum(values, 1.0).mean()) if mean_if_zero and not quantile else quantile


def _terrain_range(values: np.ndarray, cells: np.ndarray) -> tuple[float, float]:
    known = np.isfinite(values)
    clear = known & ~grown(cells, FRINGE)
    terrain = values[clear if clear.any() else known & ~cells]
    low, high = np.quantile(terrain[:: len(terrain) // _MOST_TERRAIN_CELLS + 1].astype(np.float64), _TERRAIN_QUANTILES)
    return float(low), float(high)


def _is_one_patch(cells: np.ndarray) -> bool:
    from scipy import ndimage

    return bool(ndimage.label(cells)[1] == 1)
