"""Rectification of one tile, for any two sensors.

Both images are projected on a level plane near the ground, which undoes their differences in scale, rotation,
obliquity and distortion. On that plane epipolar curves form a fan of straight lines: exactly for frame cameras, and to
a small fraction of a pixel over a tile for pushbroom sensors. The rectified rows ``v`` are those lines, ``u`` runs
along them, and the disparity ``u_second − u_first`` is zero on the plane and grows with height.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ..grid import Window
from ..statistics import TINY
from .sensor import Sensor, lean

# Pixels between the nodes at which the sensor models are evaluated exactly.
_NODE_SPACING = 12
# A smaller ratio of base to height is no parallax.
_LEAST_PARALLAX = 1e-6
# The fan is measured this share of the tile's reach to each side.
_FAN_SIDES = np.array([-0.25, 0.25])
# If the tile reaches this share of the way to the epipole, the base points at it and heights cannot be measured.
_NEAREST_EPIPOLE = 0.9
# Where the rows have closed up to this share of their spacing, a position has no row.
_LEAST_SPREAD = 0.05


@dataclass(frozen=True, eq=False)
class Epipolar:
    """``ground = origin + cell · (u · along + v · (1 + fan · u) · across)`` on the plane at ``height``.

    ``drift`` is the row at which the second image shows what the first has in row 0: what the models leave unexplained.
    """

    sensors: tuple[Sensor, Sensor]
    origin: np.ndarray
    height: float
    cell: float
    along: np.ndarray
    fan: float
    base_to_height: float
    drift: float = 0.0

    @classmethod
    def at(cls, sensors: tuple[Sensor, Sensor], place: Any, cell: float, reach: float) -> Epipolar | None:
        """For the ground within ``reach`` metres of the point (x, y, z); None where the two views give no parallax."""
        origin = np.array(place[:2], float)
        height = float(place[2])

        def parallax(point: np.ndarray) -> np.ndarray:
            return lean(sensors[0], point[0], point[1], height) - lean(sensors[1], point[0], point[1], height)

        central = parallax(origin)
        ratio = float(np.hypot(*central))
        if not ratio > _LEAST_PARALLAX:
            return None
        along = central / ratio
        across = np.array([along[1], -along[0]])
        sides = _FAN_SIDES * reach
        beside = parallax(origin[:, None] + across[:, None] * sides)
        fans = (across @ beside) / (along @ beside) / sides
        fan = float(fans[np.isfinite(fans)].mean()) if np.isfinite(fans).any() else 0.0
        if not abs(fan) * reach < _NEAREST_EPIPOLE:
            return None
        return cls(sensors, origin, height, cell, along, fan * cell, ratio)

    def ground(self, u: Any, v: Any) -> tuple[np.ndarray, np.ndarray]:
        """Map coordinates on the plane of rectified positions."""
        forward = u * self.cell
        sideways = v * (1 + self.fan * u) * self.cell
        east, north = self.along
        return self.origin[0] + forward * east + sideways * north, self.origin[1] + forward * north - sideways * east

    def to_image(self, side: int, u: Any, v: Any) -> tuple[np.ndarray, np.ndarray]:
        """Pixels of the first (0) or second (1) image at rectified positions."""
        return self.sensors[side].project(*self.ground(u, v + side * self.drift), self.height)

    def from_image(self, side: int, column: Any, row: Any) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of :meth:`to_image`."""
        x, y = self.sensors[side].locate(column, row, self.height)
        x, y = (x - self.origin[0]) / self.cell, (y - self.origin[1]) / self.cell
        u = x * self.along[0] + y * self.along[1]
        spread = 1 + self.fan * u
        v = (x * self.along[1] - y * self.along[0]) / np.where(spread > _LEAST_SPREAD, spread, np.nan)
        return u, v - side * self.drift

    def from_ground(self, side: int, x: Any, y: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
        """Where ground points appear in the rectified image of one side, in its cells."""
        return self.from_image(side, *self.sensors[side].project(x, y, z))

    def disparity(self, u: Any, v: Any, z: Any) -> np.ndarray:
        """The disparity that the first image's positions would have at the heights ``z``."""
        return self.from_ground(1, *self.sensors[0].locate(*self.to_image(0, u, v), z), z)[0] - u

    def image_positions(self, side: int, window: Window) -> np.ndarray:
        """The columns and rows of an image for every rectified pixel of a window."""
        return on_lattice(window, lambda u, v: np.stack(self.to_image(side, u, v)))

    def leans(self, side: int, u: Any, v: Any) -> np.ndarray:
        """The `lean` of one side's view at rectified positions."""
        return lean(self.sensors[side], *self.ground(u, v + side * self.drift), self.height)

    def intersect(self, u: Any, v: Any, disparity: Any, leans: Any = None) -> tuple[np.ndarray, ...]:
        """Where two lines of sight come closest: x, y and z, and the base-to-height ratio there.

        A line of sight is ``ground + lean · (z − height)``. The ``leans`` of both images can be handed in.
        """
        first, second = (self.leans(0, u, v), self.leans(1, u + disparity, v)) if leans is None else leans
        x, y = self.ground(u, v)
        far_x, far_y = self.ground(u + disparity, v)
        east, north = first - second
        square = np.maximum(east * east + north * north, TINY)
        rise = ((far_x - x) * east + (far_y - y) * north) / square
        return x + first[0] * rise, y + first[1] * rise, self.height + rise, np.sqrt(square)


def on_lattice(window: Window, exact: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """Smooth functions of (u, v) over a window, shaped (functions, rows, columns), linear between sparse nodes."""
    u, v = (np.arange(size // _NODE_SPACING + 2) * float(_NODE_SPACING) for size in (window.width, window.height))
    values = exact(*np.meshgrid(u + window.column, v + window.row))
    share = np.arange(_NODE_SPACING) / _NODE_SPACING
    values = (values[..., :-1, None] + np.diff(values, axis=2)[..., None] * share).reshape(len(values), len(v), -1)
    values = values[:, :-1, None, : window.width] + np.diff(values, axis=1)[:, :, None, : window.width] * share[:, None]
    return values.reshape(len(values), -1, window.width)[:, : window.height]
