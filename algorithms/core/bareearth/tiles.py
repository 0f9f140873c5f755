"""A point cloud in metres, and its points by square tile."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..progress import checkpoint
from ..squares import NEXT_ROW, column_and_row, square_keys

# Points whose squares are worked out at once.
_CHUNK = 1_000_000
# Spacing is measured in boxes that start this many metres wide, and double until they hold this many points each.
_FIRST_BOX = 6.0
_POINTS_PER_BOX = 8


@dataclass(frozen=True)
class Cloud:
    """Coordinates as stored. Less ``origin`` and times ``scale`` they are metres, none east or north negative."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    origin: tuple[float, float] = (0.0, 0.0)
    scale: tuple[float, float, float] = (1.0, 1.0, 1.0)

    def plan(self, x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        """Stored coordinates as metres east and north."""
        return (x - self.origin[0]) * self.scale[0], (y - self.origin[1]) * self.scale[1]

    def metres(self, chosen: Any) -> np.ndarray:
        """Rows of east, north and height."""
        return np.column_stack([*self.plan(self.x[chosen], self.y[chosen]), self.z[chosen] * self.scale[2]])

    def keys(self, chosen: np.ndarray, side: float) -> np.ndarray:
        """The square of each chosen point, as `square_keys` numbers it."""
        keys = np.empty(len(chosen), np.int64)
        for start in range(0, len(chosen), _CHUNK):
            checkpoint()
            part = chosen[start : start + _CHUNK]
            keys[start : start + _CHUNK] = square_keys(*self.plan(self.x[part], self.y[part]), side)
        return keys

    def spacing(self, chosen: np.ndarray) -> float:
        """The side in metres of the area that one point has to itself, not counting gaps in the cloud."""
        side = _FIRST_BOX
        while True:
            boxes = len(np.unique(self.keys(chosen, side)))
            if len(chosen) >= _POINTS_PER_BOX * boxes or boxes <= 4:
                return side * (boxes / len(chosen)) ** 0.5
            side *= 2


class CloudTiles:
    """Some of a cloud's points, by index. Only tiles that hold points exist, so stray points cost nothing."""

    def __init__(self, cloud: Cloud, chosen: np.ndarray, side: float) -> None:
        self.cloud = cloud
        self.side = side
        keys = cloud.keys(chosen, side)
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        self.members = dict(zip(keys[starts].tolist(), np.split(chosen[order], starts[1:])))

    def box(self, key: int, halo: float) -> np.ndarray:
        """The south-west and north-east corners of a tile with its halo."""
        corner = np.array(column_and_row(key)) * self.side
        return np.array([corner - halo, corner + self.side + halo])

    def within(self, box: np.ndarray) -> np.ndarray:
        """The indices of the points inside a `box`."""
        (left, bottom), (right, top) = (box // self.side).astype(np.int64).tolist()
        keys = (row * NEXT_ROW + column for row in range(bottom, top + 1) for column in range(left, right + 1))
        near = np.concatenate([np.zeros(0, np.intp), *(self.members[key] for key in keys if key in self.members)])
        east, north = self.cloud.plan(self.cloud.x[near], self.cloud.y[near])
        return near[(east >= box[0, 0]) & (east <= box[1, 0]) & (north >= box[0, 1]) & (north <= box[1, 1])]

    def around(self, key: int, halo: float) -> tuple[np.ndarray, np.ndarray]:
        """The points of a tile and its halo, and which of them are the tile's own."""
        near = self.within(self.box(key, halo))
        return near, self.cloud.keys(near, self.side) == key
