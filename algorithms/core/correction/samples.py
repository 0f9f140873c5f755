"""Height differences to fit a bias to, and the ground that the fit must serve.

Positions ``x, y`` are metres along the DEM's columns and rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

# Under this many points, as with surveyed GCPs, each is held out by itself.
FEW_POINTS = 30
# More points than the first do not change a hull, and more than the second do not change a mean distance.
_ENOUGH_POINTS = 20_000
_ENOUGH_FOR_THE_GAP = 100_000
# Points are widened by this share of the area's shorter side, which gives a single straight track a hull too.
_HULL_MARGIN = 0.03


@dataclass(frozen=True)
class Samples:
    """``dh = DEM − reference`` in metres, with a track and a spatial block per point."""

    x: np.ndarray
    y: np.ndarray
    dh: np.ndarray
    track: np.ndarray
    block: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    @property
    def places(self) -> np.ndarray:
        """Rows of (x, y) in metres."""
        return np.column_stack([self.x, self.y])

    def take(self, selection: Any) -> Samples:
        """Those that an index array, a mask or a slice selects."""
        return Samples(*(values[selection] for values in vars(self).values()))


@dataclass(frozen=True)
class Area:
    """The ground to correct: its bounds (left, top, right, bottom), the cell size, and places spread over it.

    ``heights`` are the DEM's at those places, where they have been read.
    """

    bounds: tuple[float, float, float, float]
    cell: float
    probes: np.ndarray
    heights: np.ndarray | None = None

    @property
    def span(self) -> float:
        """The longer side in metres."""
        left, top, right, bottom = self.bounds
        return float(max(right - left, bottom - top))

    @property
    def middle(self) -> tuple[float, float]:
        """The (x, y) of the middle of its bounds, in metres."""
        left, top, right, bottom = self.bounds
        return float(left + right) / 2, float(top + bottom) / 2


def thin(count: int, most: int) -> np.ndarray:
    """Sorted indices of a seeded sample of at most ``most``."""
    return np.arange(count) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def relief_about_plane(x: np.ndarray, y: np.ndarray, heights: np.ndarray) -> float:
    """The standard deviation of heights about their best plane."""
    plane = np.column_stack([np.ones(len(x)), x - x.mean(), y - y.mean()])
    return float(np.std(heights - plane @ np.linalg.lstsq(plane, heights, rcond=None)[0]))


def width_across(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The extent of places across their long axis, and along it."""
    centred = np.column_stack([x - x.mean(), y - y.mean()])
    across, along = np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1], axis=0).tolist()
    return across, along


@dataclass(frozen=True)
class Coverage:
    """How control lies over an area.

    ``enclosed`` is the share of the area inside the points' convex hull, and ``one_sided`` says that the middle of the
    area lies outside it. ``gap`` is the mean distance in metres to the nearest point, and ``inner_gap`` is its lower
    quartile inside the hull, which a glacier or a lake among the points does not widen.
    """

    enclosed: float
    gap: float
    one_sided: bool
    inner_gap: float

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, area: Area) -> Coverage:
        """For points at ``x`` and ``y``, in the metres of the area."""
        places = np.column_stack([x, y])[thin(len(x), _ENOUGH_FOR_THE_GAP)]
        distance = cKDTree(places, balanced_tree=False).query(area.probes)[0]
        pad = max(area.cell, _HULL_MARGIN * float(np.ptp(area.probes, axis=0).min()))
        steps = pad * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
        widened = (places[thin(len(places), _ENOUGH_POINTS), None] + steps).reshape(-1, 2)
        sides = ConvexHull(widened).equations
        asked = np.vstack([area.probes, area.probes.mean(axis=0)])
        *inside, holds_middle = (asked @ sides[:, :2].T + sides[:, 2] <= 0).all(axis=1)
        inner = distance[inside] if any(inside) else distance
        return cls(float(np.mean(inside)), float(distance.mean()), not holds_middle, float(np.percentile(inner, 25)))
