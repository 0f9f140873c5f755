"""A triangulated surface. Coordinates are rows of (east, north, height) in metres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay, cKDTree

from ..progress import checkpoint
from ..statistics import TINY

# Metres by which vertices are nudged; far less than any survey resolves.
_JITTER = 1e-4
# The frame lies this many metres, plus this many times the vertices' extent, away. So it hardly bends their hull.
_FAR = 20_000.0
_FAR_EXTENTS = 10
# A walk from the nearest vertex takes a few steps. This limit ends one that rounding sends in a circle.
_MOST_STEPS = 2000
# A triangle is a sliver if its height comes from this many times as far as the nearest vertex, plus these metres.
_SLIVER = 6.0
_SLIVER_METRES = 0.01
# The fraction of a large multiple of a sine is as good as random. The numbers are arbitrary.
_NUDGE_WAVES = np.array([[12.9898, 39.3468], [78.233, 11.135]])
_NUDGE_GAIN = 43758.5453
# Beyond the hull a plane is fitted to this many vertices. This share of their spread holds it level across a line.
_PLANE_VERTICES = 8
_PLANE_DAMPING = 0.01
# Square metres: the spread that is given to a single vertex, and the area within which a position is on an edge.
_LEAST_SPREAD = 1e-6
_ON_EDGE = 1e-9


@dataclass(frozen=True)
class Facets:
    """Per position: its triangle's corners, the surface's height and gradient, and the distance to the nearest vertex.

    Outside the hull ``inside`` is False. There, and in slivers, the nearest vertices' slope is continued.
    """

    corners: np.ndarray
    height: np.ndarray
    gradient: np.ndarray
    inside: np.ndarray
    distance: np.ndarray

    @property
    def slope(self) -> np.ndarray:
        """Rise over run."""
        return np.hypot(self.gradient[:, 0], self.gradient[:, 1])


class Tin:
    """The Delaunay triangulation of one or more vertices, which may be collinear, repeated or on a regular grid."""

    def __init__(self, vertices: np.ndarray) -> None:
        checkpoint()
        self.vertices = vertices
        self._centre = (vertices[:, :2].min(axis=0) + vertices[:, :2].max(axis=0)) / 2
        # Four points on a circle have two triangulations. A nudge that depends on position alone picks the same one in
        # every tile, and spares Qhull its slow handling of ties.
        nudge = np.sin(vertices[:, :2] @ _NUDGE_WAVES) * _NUDGE_GAIN % 1 - 0.5
        plan = vertices[:, :2] - self._centre + _JITTER * nudge
        # A frame keeps every position inside some triangle.
        frame = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * (_FAR + _FAR_EXTENTS * np.abs(plan).max())
        self._plan = np.concatenate([plan, frame])
        mesh = Delaunay(self._plan, qhull_options="Qbb Qc Qz Q12 Q5")
        self._triangles = mesh.simplices
        self._neighbours = mesh.neighbors
        self._start = np.zeros(len(self._plan), np.intp)
        self._start[self._triangles] = np.arange(len(self._triangles))[:, None]
        self._tree = cKDTree(vertices[:, :2], balanced_tree=False, compact_nodes=False)

    def locate(self, positions: np.ndarray) -> Facets:
        """The surface at these positions, linear within each triangle.

        >>> ramp = Tin(np.array([[0.0, 0, 0], [10, 0, 5], [0, 10, 0]]))
        >>> round(float(ramp.locate(np.array([[4.0, 2.0]])).height[0]), 2)
        2.0
        """
        distance, nearest = self._tree.query(positions[:, :2])
        plan = positions[:, :2] - self._centre
        corners = self._triangles[self._walk(plan, self._start[nearest])]
        inside = corners.max(axis=1) < len(self.vertices)
        corners = np.where(corners < len(self.vertices), corners, nearest[:, None])
        x, y = (self._plan[:, axis][corners] - plan[:, axis, None] for axis in (0, 1))
        z = self.vertices[:, 2][corners]
        (ax, bx), (ay, by), (az, bz) = ((values[:, 1:] - values[:, :1]).T for values in (x, y, z))
        area = ax * by - ay * bx
        area[~inside | (area == 0)] = np.inf
        gradient = np.column_stack([az * by - ay * bz, ax * bz - az * bx]) / area[:, None]
        height = z[:, 0] - gradient[:, 0] * x[:, 0] - gradient[:, 1] * y[:, 0]
        weights = _opposite_areas(x, y) / area[:, None]
        # A sliver draws its height from far along the hull, though a vertex is close by.
        loose = np.isinf(area) | ((weights * np.hypot(x, y)).sum(axis=1) > _SLIVER * distance + _SLIVER_METRES)
        if loose.any():
            height[loose], gradient[loose] = self._continue(positions[loose])
        return Facets(corners, height, gradient, inside, distance)

    def _continue(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The plane through the nearest vertex that fits the next ones, followed for as far as they spread."""
        nearest = self._tree.query(positions[:, :2], list(range(1, min(len(self.vertices), _PLANE_VERTICES) + 1)))[1]
        anchor = self.vertices[nearest[:, 0]]
        steps = self.vertices[nearest] - anchor[:, None]
        sums = steps.transpose(0, 2, 1) @ steps / nearest.shape[1]
        spread = sums[:, 0, 0] + sums[:, 1, 1] + _LEAST_SPREAD
        normal = sums[:, :2, :2] + _PLANE_DAMPING * spread[:, None, None] * np.eye(2)
        gradient = np.linalg.solve(normal, sums[:, :2, 2:])[..., 0]
        away = positions[:, :2] - anchor[:, :2]
        share = np.minimum(np.sqrt(spread / ((away**2).sum(axis=1) + TINY)), 1)
        return anchor[:, 2] + share * (gradient * away).sum(axis=1), gradient

    def _walk(self, plan: np.ndarray, triangle: np.ndarray) -> np.ndarray:
        """Step across the edge that each position lies beyond. scipy's own search first inverts every triangle."""
        moving = np.arange(len(plan))
        for _ in range(_MOST_STEPS):
            if not len(moving):
                break
            checkpoint()
            corners = self._triangles[triangle[moving]]
            x, y = (self._plan[:, axis][corners] - plan[moving, axis, None] for axis in (0, 1))
            areas = _opposite_areas(x, y)
            onward = self._neighbours[triangle[moving], areas.argmin(axis=1)]
            beyond = (areas.min(axis=1) < -_ON_EDGE) & (onward >= 0)
            moving = moving[beyond]
            triangle[moving] = onward[beyond]
        return triangle


def _opposite_areas(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Twice the signed area between the origin and the edge opposite each corner."""
    return x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - x[:, [2, 0, 1]] * y[:, [1, 2, 0]]
