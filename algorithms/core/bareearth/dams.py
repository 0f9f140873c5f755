"""Dams and weirs inside a water outline: steep zones below which both the water and its banks are lower.

Bridges and overhanging trees are steep too, but the water is as high on both sides of them. A blunder of image
matching can be deep, but the banks do not follow it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..progress import checkpoint
from ..squares import members_by_key
from ..statistics import nmad, scale_about_zero
from .water import SHORE_QUANTILE, Water

# Metres. A lower step is a part of the river's fall.
_LEAST_FALL = 1.5
# The smoothed surface is steep where it changes per cell by these metres, and by this many times its usual change.
_STEEP_METRES = 0.2
_STEEP_SIGMAS = 4.0
_SMOOTHING_ROUNDS = 2
# A cell is at a pool's level to within these metres, or this many times the pool's noise.
_LEVEL_METRES = 0.4
_LEVEL_SIGMAS = 2.0
# A dam stands above its water by at most these metres, plus this share of its fall. Trees stand higher.
_FREEBOARD_METRES = 3.0
_FREEBOARD_SHARE = 0.3
# The top and the foot of a zone are these quantiles of its heights.
_TOP = 0.9
_FOOT = 0.05
# A pool's level is taken from so many cells beside the zone, since a river falls.
_BESIDE_CELLS = 5


def find_dams(water: Water) -> np.ndarray:
    """The cells of dams and weirs. Water whose level is given has none."""
    channel = water.channel
    dams = np.zeros(channel.count, bool)
    links = sparse.csr_matrix((np.ones(len(channel.first)), (channel.first, channel.second)), (channel.count,) * 2)
    links = links + links.T + sparse.identity(channel.count)
    is_steep = _steep_cells(water, links) & np.isnan(water.level)
    if not is_steep.any():
        return dams

    # The crest of a dam is level too, but it is smaller than the slopes around it.
    pieces = channel.pieces(is_steep)
    first, second = pieces[channel.first], pieces[channel.second]
    pairs = np.unique(np.column_stack([np.append(first, second), np.append(second, first)]), axis=0)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    areas = np.bincount(pieces)
    is_pool = ~is_steep & (areas > np.bincount(pairs[:, 0], areas[pairs[:, 1]], len(areas)) / 4)[pieces]

    zones = channel.pieces(is_pool)
    pools = np.where(is_pool, zones, -1)
    for cells in members_by_key(zones):
        if not is_pool[cells[0]] and np.isfinite(water.shore[cells]).sum() > 1:
            checkpoint()
            dams[_dam_in(cells, water, links, pools)] = True
    return dams


def split_at(water: Water, dams: np.ndarray) -> Water:
    """The water with no link to or through these cells, so that each side is levelled by itself."""
    channel = water.channel
    kept = ~(dams[channel.first] | dams[channel.second])
    return replace(water, channel=channel.part(np.arange(channel.count), np.flatnonzero(kept)))


def _steep_cells(water: Water, links: sparse.csr_matrix) -> np.ndarray:
    channel = water.channel
    is_known = np.isfinite(water.own)
    total = np.where(is_known, water.own, 0)
    weight = is_known.astype(float)
    for _ in range(_SMOOTHING_ROUNDS):
        total = links @ total
        weight = links @ weight
    smooth = total / np.where(is_known, weight, np.nan)
    change = np.abs(smooth[channel.first] - smooth[channel.second]) / channel.lengths
    is_steep = np.zeros(channel.count, bool)
    if np.isfinite(change).any():
        steep = change > max(_STEEP_METRES, _STEEP_SIGMAS * scale_about_zero(change))
        is_steep[channel.first[steep]] = is_steep[channel.second[steep]] = True
    return is_steep


def _dam_in(zone: np.ndarray, water: Water, links: sparse.csr_matrix, pools: np.ndarray) -> np.ndarray:
    """The cells of the dam that a steep zone holds, if it holds one. ``pools`` labels the other cells."""
    near = zone
    for _ in range(_BESIDE_CELLS):
        near = np.unique(links[near].indices)
    near = near[pools[near] >= 0]
    noise = nmad(water.own[np.isin(pools, pools[near])])
    sides = [(near[members], *_level(water, near[members], noise)) for members in members_by_key(pools[near])]
    sides = sorted((side for side in sides if np.isfinite(side[1])), key=lambda side: side[1])
    if not sides or np.isnan(water.own[zone]).all():
        return zone[:0]

    upper_cells, upper, tolerance = sides[-1]
    foot, top = np.nanquantile(water.own[zone], [_FOOT, _TOP])
    fall = upper - (sides[0][1] if len(sides) > 1 else foot)
    banks = water.shore[np.concatenate([zone, *(cells for cells, _, _ in sides[:-1])])]
    banks_fall = np.nanquantile(banks, _FOOT) < upper - fall / 2
    banks_hold = not np.isfinite(water.shore[upper_cells]).any() or _lowest_bank(water, upper_cells) > upper - fall / 2
    is_low = top - upper < _FREEBOARD_METRES + _FREEBOARD_SHARE * fall
    if not (fall > _LEAST_FALL and banks_fall and banks_hold and is_low):
        return zone[:0]

    # The crest may run on beside the water, and smoothing has spread the zone over some of the water.
    is_dam = np.zeros(len(pools), bool)
    is_dam[zone] = True
    is_dam[_grown(zone, water.own > upper + tolerance, links)] = True
    above = _grown(upper_cells, is_dam & (np.abs(water.own - upper) < tolerance), links)
    is_dam[above] = False
    lower_cells, lower, allowed = sides[0]
    is_below = is_dam & (np.abs(water.own - lower) < allowed)
    is_below[links[np.append(above, upper_cells)].indices] = False
    is_dam[_grown(lower_cells, is_below, links)] = False

    # What is left apart from the dam is noise.
    cells = np.flatnonzero(is_dam)
    piece = connected_components(links[cells][:, cells], directed=False)[1]
    return cells[piece == np.bincount(piece, minlength=1).argmax()]


def _level(water: Water, cells: np.ndarray, noise: float) -> tuple[float, float]:
    """Of some cells of a pool, in metres; and how far its cells stray from that, at most by the whole's ``noise``."""
    own = water.own[cells]
    if np.isfinite(own).mean() < 0.25:
        return _lowest_bank(water, cells), _LEVEL_METRES
    return float(np.nanmedian(own)), max(_LEVEL_METRES, _LEVEL_SIGMAS * min(nmad(own), noise))


def _lowest_bank(water: Water, cells: np.ndarray) -> float:
    banks = water.shore[cells]
    return float(np.nanquantile(banks, SHORE_QUANTILE)) if np.isfinite(banks).any() else np.nan


def _grown(cells: np.ndarray, is_allowed: np.ndarray, links: sparse.csr_matrix) -> np.ndarray:
    """The allowed cells that can be reached from these."""
    is_reached = np.zeros(len(is_allowed), bool)
    while len(cells):
        cells = np.unique(links[cells].indices)
        cells = cells[is_allowed[cells] & ~is_reached[cells]]
        is_reached[cells] = True
    return np.flatnonzero(is_reached)
