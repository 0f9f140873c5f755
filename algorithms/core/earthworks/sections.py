"""Where cross-sections lie, and the areas between two surfaces along them. Lengths are metres."""

from __future__ import annotations

import math

import numpy as np

# A last station that lies nearer than this share of the interval to the one before is the same.
_SAME_STATION = 1e-3


def line_length(line: np.ndarray) -> float:
    """Of a line whose rows are (x, y), in the unit of those."""
    return float(np.hypot(*np.diff(line, axis=0).T).sum())


def stations_on(line: np.ndarray, interval: float) -> np.ndarray:
    """Distances along a line of (east, north) rows: every ``interval``, and its end.

    >>> stations_on(np.array([[0.0, 0], [0, 25]]), 10).tolist()
    [0.0, 10.0, 20.0, 25.0]
    """
    length = line_length(line)
    return np.append(np.arange(max(math.ceil(length / interval - _SAME_STATION), 1)) * float(interval), length)


def places_at(line: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """Rows of (east, north) at distances along a line."""
    reached = np.append(0, np.cumsum(np.hypot(*np.diff(line, axis=0).T)))
    return np.column_stack([np.interp(stations, reached, axis) for axis in line.T])


def places_across(line: np.ndarray, stations: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Shaped (stations, offsets, 2). Offsets are positive to the right, and at a corner they halve its angle.

    >>> places_across(np.array([[0.0, 0], [0, 25]]), np.array([10.0]), np.array([2.0])).round(6).tolist()
    [[[2.0, 10.0]]]
    """
    nudge = _SAME_STATION * min(line_length(line), 1.0)
    east, north = (places_at(line, stations + nudge) - places_at(line, stations - nudge)).T
    right = np.column_stack([north, -east]) / np.hypot(east, north)[:, None]
    return places_at(line, stations)[:, None] + offsets[:, None] * right[:, None]


def area_above(along: np.ndarray, depths: np.ndarray) -> float:
    """The area in m² where the depths, which are straight between their places, are positive. NaN is a gap.

    >>> area_above(np.array([0.0, 2, 4]), np.array([1.0, -1, np.nan]))
    0.5
    """
    first, second = depths[:-1], depths[1:]
    positive = np.maximum(first, 0) + np.maximum(second, 0)
    sizes = np.abs(first) + np.abs(second)
    return float(np.nansum(np.diff(along) * positive**2 / np.where(sizes > 0, sizes, np.nan)) / 2)


def end_area_volumes(stations: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The volume in m³ from the station before to each, by the mean of their areas in m²."""
    return np.append(0, np.diff(stations) * (areas[1:] + areas[:-1]) / 2)
