"""Buildings in a DSM whose cells are nearly as large as a house, so that no wall is sharp and no roof is smooth.

Openings of growing radius wear a hill down a little at each step, by its slope times the cell size. A building drops
all at once, when the opening no longer fits on its roof.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..interpolate import nearest_filled
from .morphology import opening_drops

# From this cell size in metres the point-cloud filter begins to miss buildings.
COARSE_CELL = 4.0
# An opening of this radius (metres, and least cells) removes houses but not hills, so it shows the ground's slope.
_HOUSE_RADIUS = 20.0
_LEAST_HOUSE_CELLS = 3
# The ground's slope, and whether it is built up, are judged over squares this many metres wide.
_DISTRICT = 200.0
# Steeper steps in that opening are the walls of large buildings, and count as no more than this slope.
_STEEPEST = 0.5
# A district is built up if this share of it drops at once by these metres plus this many times the ground's rise.
_BUILT_SHARE = 0.03
_SURE_METRES = 2.5
_SURE_RISES = 4.0
# There, a drop of this many times the ground's rise per cell, plus half an object's least height, is an object too.
_OBJECT_RISES = 2.0
# Where more than this share of a wider area drops, that is the land itself, between gullies or cuttings.
_MOST_COVERED = 0.7
# Keeps a mean defined where a square holds no data.
_LEAST_SHARE = 1e-3


def town_reach(radius: float) -> float:
    """How far in metres `find_buildings` looks."""
    return 2 * radius + _DISTRICT


def find_buildings(heights: np.ndarray, cell: float, radius: float, least: float) -> np.ndarray:
    """The cells of buildings and trees up to ``2·radius`` wide and at least ``least`` high, in built-up districts."""
    valid = np.isfinite(heights)
    filled = nearest_filled(heights, valid)
    largest, sudden, envelope = _drops(filled, cell, radius)

    def mean(values: np.ndarray, width: float) -> np.ndarray:
        size = 2 * round(width / cell / 2) + 1
        total, share = (ndimage.uniform_filter(np.float32(part), size) for part in (values * valid, valid))
        return total / np.maximum(share, _LEAST_SHARE)

    rise = mean(np.minimum(np.hypot(*np.gradient(envelope)), _STEEPEST * cell), _DISTRICT)
    built_up = mean(sudden > _SURE_METRES + _SURE_RISES * rise, _DISTRICT) > _BUILT_SHARE
    raised = largest > least / 2 + _OBJECT_RISES * rise
    objects = raised & built_up & valid & (mean(raised, 2 * _DISTRICT) < _MOST_COVERED)
    return objects & (heights - ndimage.minimum_filter(filled, 2 * math.ceil(radius / cell) + 1) >= least)


class _Drops(NamedTuple):
    """Per cell: its largest drop, the most by which a drop exceeds those two steps away, and the houses' opening."""

    largest: np.ndarray
    sudden: np.ndarray
    envelope: np.ndarray


def _drops(heights: np.ndarray, cell: float, radius: float) -> _Drops:
    none = np.zeros_like(heights)
    largest = none
    sudden = none
    envelope = heights
    recent = [none] * 4
    for step, drop in opening_drops(heights, max(round(radius / cell), 1) + 2):
        largest = np.maximum(largest, recent[2])
        sudden = np.maximum(sudden, recent[2] - np.maximum(recent[0], drop))
        recent = [*recent[1:], drop]
        if step <= max(round(_HOUSE_RADIUS / cell), _LEAST_HOUSE_CELLS):
            envelope = envelope - drop
    return _Drops(largest, sudden, envelope)
