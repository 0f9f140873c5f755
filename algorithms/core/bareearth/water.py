"""Heights of water surfaces from their shores: lakes are level, and rivers fall towards their outlet."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial import cKDTree

from ..progress import checkpoint
from ..statistics import nmad
from .channels import Channel

UNKNOWN = 0
LAKE = 1
RIVER = 2

# A river is at least this many times longer than wide.
_ELONGATION = 6.0
# Trees, walls and cliffs only ever raise a shore, so a low quantile is taken.
SHORE_QUANTILE = 0.3
# A lake is level already if this share of its cells, and at least this many, lie within these metres of their median.
_LEVEL_SHARE = 0.7
_LEAST_LEVEL_CELLS = 5
_LEVEL_TOLERANCE = 1.0
# Trees can raise a whole shore by this many metres. A level surface that lies deeper is a fill value.
_TALLEST_SHORE = 50.0
# A shore's height is the median of this many cells along it, which removes noise and single trees.
_SHORE_NEIGHBOURS = 7
# A long river has longer reaches, so that the linear program stays small.
_MOST_REACHES = 1500
# A stretch that is this many times wider than the river may be a reservoir.
_RESERVOIR_WIDTHS = 4.0
# Beside a reach's weight of about 1, this holds a lake at its level.
_LAKE_WEIGHT = 1e4
# Rounds of averaging for all reaches, and before that for those whose shores are hidden.
_SMOOTHING_ROUNDS = 8
_HIDDEN_ROUNDS = 200
# Metres over the fitted water at which a shore is taken for trees or a bridge.
_HIDDEN = 1.0
# A stretch that seems too high is far likelier, under trees or a bridge, than one that seems too low.
_RAISING_COST = 6.0
# A steeper bank is a wall or a row of trees, whose slope does not go on to the water.
_STEEPEST_BANK = 0.6
# Cells. A shorter body shows no fall.
_SHORTEST_RIVER = 8
# A river's shores differ by these metres on average, and a steady fall leaves less than this share of that.
_LEAST_FALL = 0.03
_UNEXPLAINED_SHARE = 0.5
# A reach without a shore has this weight, which only keeps its height defined.
_UNSEEN_WEIGHT = 1e-4
# The standard error of a median over that of a mean: √(π/2).
_MEDIAN_ERROR = 1.25
# A lake that moves by less than a micrometre keeps its level exactly.
_LEVEL_DIGITS = 6
# A reservoir's shores lie within `_LEVEL_TOLERANCE` of each other, from this quantile to the median.
_LOW_SHORE_QUANTILE = 0.05


@dataclass(frozen=True)
class Water:
    """Per cell: its body, its own height, and its shore's (NaN where there is none); its kind and level if given."""

    channel: Channel
    body: np.ndarray
    own: np.ndarray
    shore: np.ndarray
    kind: np.ndarray
    level: np.ndarray

    def parts(self, labels: np.ndarray) -> Iterator[tuple[np.ndarray, Water]]:
        """The cells of each label, and the same as a water of their own."""
        first, second = labels[self.channel.first], labels[self.channel.second]
        count = labels.max() + 1
        for cells, pairs in zip(_groups(labels, count), _groups(np.where(first == second, first, count), count)):
            checkpoint()
            values = (array[cells] for array in (self.body, self.own, self.shore, self.kind, self.level))
            yield cells, Water(self.channel.part(cells, pairs), *values)


def _groups(labels: np.ndarray, count: int) -> list[np.ndarray]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count + 1)))[:count]


def _quantiles(labels: np.ndarray, values: np.ndarray, count: int, share: float) -> np.ndarray:
    """Per label, a quantile of its finite values; NaN if it has none."""
    labels = labels[np.isfinite(values)]
    values = values[np.isfinite(values)]
    ordered = np.append(values[np.lexsort((values, labels))], np.nan)
    sizes = np.bincount(labels, minlength=count)
    place = np.where(sizes > 0, np.cumsum(sizes) - sizes + share * (sizes - 1), len(values))
    return (ordered[np.floor(place).astype(int)] + ordered[np.ceil(place).astype(int)]) / 2


def waterline(places: np.ndarray, bank: np.ndarray, beyond: np.ndarray, cell: float) -> np.ndarray:
    """Heights at the water's edge, half a cell down the slope from the bank's cells, with noise taken out.

    ``beyond`` is the cell behind each bank cell, and ``places`` are rows of (column, row).
    """
    nearest = cKDTree(places).query(places, list(range(1, min(_SHORE_NEIGHBOURS, len(places)) + 1)))[1]
    rise = np.median(np.nan_to_num(beyond - bank)[nearest], axis=1)
    return np.median(bank[nearest], axis=1) - np.clip(rise, 0, _STEEPEST_BANK * cell) / 2


def water_surface(water: Water, dry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per cell, its height (NaN if nothing tells it) and whether it flows. No link may lead to a ``dry`` cell."""
    heights = np.full(water.channel.count, np.nan)
    flows = np.zeros(water.channel.count, bool)
    for cells, system in water.parts(np.where(dry, 0, water.channel.pieces(dry) + 1)):
        if len(cells) and not dry[cells[0]]:
            heights[cells], flows[cells] = _system_surface(system)
    return heights, flows


def _system_surface(water: Water) -> tuple[np.ndarray, np.ndarray]:
    """Bodies that touch are solved together, so a river meets its lake and its next stretch without a rise."""
    bodies = water.channel.pieces(water.body)
    levels = np.full(len(bodies), np.nan)
    flows = np.zeros(len(bodies), bool)
    for cells, body in water.parts(bodies):
        if _is_river(body):
            flows[cells] = True
            if bodies.max() == 0:
                break
        else:
            levels[cells] = _lake_level(body)
    if not flows.any() or not np.isfinite(water.shore).any():
        # A polygon within others has no shore of its own.
        return np.where(np.isnan(levels), _lake_level(water), levels), np.zeros(len(bodies), bool)
    return _river_surface(replace(water, body=bodies), levels)


def _own_level(water: Water) -> float:
    """The height of a surface that the DEM already shows as level and that its shore allows; else NaN."""
    own = water.own[np.isfinite(water.own)]
    shore = water.shore[np.isfinite(water.shore)]
    if len(own) < max(len(water.own) / 2, _LEAST_LEVEL_CELLS) or not len(shore):
        return float("nan")
    level = float(np.median(own))
    is_level = np.mean(np.abs(own - level) <= _LEVEL_TOLERANCE) >= _LEVEL_SHARE
    shore_above = np.quantile(shore, SHORE_QUANTILE) - level
    return level if is_level and -_LEVEL_TOLERANCE <= shore_above <= _TALLEST_SHORE else float("nan")


def _lake_level(water: Water) -> float:
    """The level that is given, else the lake's own if it is level already, else that of its shore."""
    own_level = _own_level(water)
    if np.isfinite(own_level) and not np.isfinite(water.level).any():
        return own_level
    for values, share in ((water.level, 0.5), (water.shore, SHORE_QUANTILE), (water.own, 0.5)):
        if np.isfinite(values).any():
            return float(np.nanquantile(values, share))
    return float("nan")


def _is_river(water: Water) -> bool:
    """Long, narrow, and with shores that a steady fall explains far better than one level does."""
    channel = water.channel
    if np.isfinite(water.level).any() or np.isfinite(water.shore).sum() < 2:
        return False
    if water.kind.any():
        return bool(water.kind.max() == RIVER)
    # Branches and braids add area but no length, so the second measure is by the shoreline.
    slender = channel.length**2 >= _ELONGATION * channel.count or channel.length >= 2 * _ELONGATION * channel.width
    if channel.length < _SHORTEST_RIVER or not slender:
        return False
    reaches = _Reaches(water, _from_outlet(water))
    fitted = reaches.fit(raising=1)
    seen = np.isfinite(reaches.observed)
    spread = np.abs(reaches.observed[seen] - np.median(reaches.observed[seen])).mean()
    misfit = np.abs(reaches.observed - fitted)[seen].mean()
    return bool(spread > _LEAST_FALL and misfit < _UNEXPLAINED_SHARE * spread)


class _Reaches:
    """Stretches of half a width, each with the height that it shows and the stretches next upstream."""

    def __init__(self, water: Water, distance: np.ndarray) -> None:
        channel = water.channel
        self.step = max(channel.width / 2, 3.0, channel.count / channel.width / _MOST_REACHES)
        self.position = (distance - distance.min()) / self.step
        band = self.position.astype(int)
        self.label = channel.pieces(band)
        self.count = int(self.label.max()) + 1
        rising = band[channel.second] > band[channel.first]
        pairs = np.where(rising, [channel.first, channel.second], [channel.second, channel.first])
        self.lower, self.upper = np.unique(self.label[pairs[:, band[channel.first] != band[channel.second]]], axis=1)
        shore = _quantiles(self.label, water.shore, self.count, SHORE_QUANTILE)
        self.area = np.bincount(self.label)
        # A channel that the DEM already shows, deep between its banks, is not filled to their top.
        own = _at_most(self.label, water.own, self.area)
        self.observed = np.where(np.isnan(shore), np.nan, np.fmin(shore, own))
        self.weights = np.minimum(np.bincount(self.label, np.isfinite(water.shore)) / self.step, 2)

    def fit(self, raising: float = _RAISING_COST) -> np.ndarray:
        """The heights that never fall upstream and are nearest, in the sum of absolute differences, to those seen."""
        checkpoint()
        seen = np.isfinite(self.observed)
        target = np.where(seen, self.observed, np.nanmedian(self.observed))
        if not len(self.lower):
            return target
        rows = np.arange(len(self.lower))
        order = sparse.csr_matrix(
            (np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.append(self.lower, self.upper))),
            (len(rows), self.count),
        )
        cost = np.where(seen, self.weights, 0) + _UNSEEN_WEIGHT
        solution = linprog(
            np.append(raising * cost, cost), sparse.hstack([order, -order]), -order @ target, method="highs"
        )
        return target + solution.x[: self.count] - solution.x[self.count :]

    def neighbours(self, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The highest reach next downstream and the lowest next upstream; NaN at the ends."""
        below = np.full(self.count, np.nan)
        above = np.full(self.count, np.nan)
        np.fmax.at(below, self.upper, heights[self.lower])
        np.fmin.at(above, self.lower, heights[self.upper])
        return below, above


def _at_most(labels: np.ndarray, heights: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Per label, the median height plus three standard errors; NaN where half of its cells are void."""
    counts = np.bincount(labels, np.isfinite(heights))
    medians = _quantiles(labels, heights, len(areas), 0.5)
    margin = 3 * _MEDIAN_ERROR * nmad(heights - medians[labels]) / np.sqrt(np.maximum(counts, 1))
    return np.where(counts > areas / 2, medians + margin, np.nan)


def _from_outlet(water: Water) -> np.ndarray:
    """Distances from the end towards which the shores fall most consistently."""

    def misfit(distance: np.ndarray) -> float:
        reaches = _Reaches(water, distance)
        lowering = reaches.observed - reaches.fit()
        return float(np.nansum(reaches.weights * np.maximum(lowering, -_RAISING_COST * lowering)))

    return min(water.channel.from_ends(), key=misfit)


def _river_surface(water: Water, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``levels`` is NaN at the cells that flow."""
    distance = _from_outlet(water)
    levels = _with_reservoirs(water, _Reaches(water, distance), levels)
    reaches = _Reaches(water, water.channel.squared_up(distance))
    still = np.bincount(reaches.label, np.isfinite(levels)) > 0
    reaches.observed[still] = _quantiles(reaches.label, levels, reaches.count, 0.5)[still]
    reaches.weights[still] = _LAKE_WEIGHT
    heights = reaches.fit()
    # A lake gives way only to another lake that it would otherwise run up into.
    lakes = water.channel.pieces(levels)
    moved = _quantiles(lakes, (heights - reaches.observed)[reaches.label], lakes.max() + 1, 0.5)[lakes]
    levels = levels + np.where(np.isnan(water.level), np.round(moved, _LEVEL_DIGITS), 0)
    # The fit is a staircase. This mean of its neighbours evens it out, and cannot make it rise.
    # Where the shores say nothing of use, it goes on until the fall is even.
    hidden = ~(reaches.observed < heights + _HIDDEN)
    for number in range(_HIDDEN_ROUNDS + _SMOOTHING_ROUNDS):
        below, above = reaches.neighbours(heights)
        held = still | (~hidden & (number < _HIDDEN_ROUNDS))
        heights = np.where(held | np.isnan(below + above), heights, (below + 2 * heights + above) / 4)
    return np.where(np.isnan(levels), _ramps(reaches, heights, still), levels), np.isnan(levels)


def _ramps(reaches: _Reaches, heights: np.ndarray, still: np.ndarray) -> np.ndarray:
    """Per cell: each reach slopes from halfway to the next one down to halfway to the next one up, or to a lake."""
    below, above = reaches.neighbours(heights)
    below, above = (
        np.where(np.isnan(below), 2 * heights - above, below),
        np.where(np.isnan(above), 2 * heights - below, above),
    )
    foot, head = (np.where(np.isnan(other), heights, (heights + other) / 2) for other in (below, above))
    foot[reaches.upper[still[reaches.lower]]] = below[reaches.upper[still[reaches.lower]]]
    foot[still] = heights[still]
    following = reaches.neighbours(foot)[1]
    head = np.where(still, heights, np.where(np.isnan(following), head, following))
    return foot[reaches.label] + (head - foot)[reaches.label] * (reaches.position % 1)


def _with_reservoirs(water: Water, reaches: _Reaches, levels: np.ndarray) -> np.ndarray:
    """Level the stretches that are several times wider than the river, unless the user called all of it a river."""
    widths = (reaches.area / np.median(reaches.area))[reaches.label]
    wide = (widths > _RESERVOIR_WIDTHS / 2) & np.isnan(levels) & (water.kind == UNKNOWN)
    pools = water.channel.pieces(wide)
    wide &= np.isin(pools, pools[widths > _RESERVOIR_WIDTHS])
    shares = _LOW_SHORE_QUANTILE, SHORE_QUANTILE, 0.5
    low, level, high = (_quantiles(pools, water.shore, pools.max() + 1, share)[pools] for share in shares)
    # A braided plain is wide too, but its shores fall.
    levels = np.where(wide & (high - low < _LEVEL_TOLERANCE), level, levels)
    for cells, pool in water.parts(np.where(wide, pools + 1, 0)) if wide.any() else ():
        if len(cells) and wide[cells[0]] and np.isfinite(levels[cells[0]]):
            levels[cells] = _lake_level(pool)
    return levels
