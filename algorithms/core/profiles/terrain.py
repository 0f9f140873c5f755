"""The DEM around laser points, held so that their height differences under many shifts come quickly."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..interpolate import nearest_known
from ..progress import checkpoint

# This many differences stay in the processor's cache.
_CACHED_VALUES = 80_000
# Radians. A grid that is turned by less has its rows and columns along the shifts.
_UNROTATED = 1e-9


@dataclass(frozen=True)
class DemTiles:
    """Squares of the DEM, shaped (tiles, side, side), whose ``voids`` have been filled from their surroundings.

    ``clear`` cells have no void within the search's reach. ``per_metre`` turns (east, north) into (columns, rows).
    """

    heights: np.ndarray
    voids: np.ndarray
    clear: np.ndarray
    per_metre: np.ndarray

    @classmethod
    def of(cls, heights: np.ndarray, reach: tuple[int, int], per_metre: np.ndarray) -> DemTiles:
        """Fills ``heights`` in place. ``reach`` is in columns and rows."""
        voids = np.isnan(heights)
        clear = ~voids
        for index in np.flatnonzero(voids.any(axis=(1, 2)) & clear.any(axis=(1, 2))):
            checkpoint()
            tile = heights[index]
            void = voids[index]
            clear[index] = ~ndimage.maximum_filter(void, (2 * reach[1] + 1, 2 * reach[0] + 1))
            tile[:] = tile[nearest_known(~void)]
            for _ in range(3):
                tile[void] = ndimage.uniform_filter(tile, 3)[void]
        return cls(heights, voids, clear, per_metre)

    @property
    def cell_size(self) -> float:
        """The side of a square of a cell's area, in metres."""
        return float(abs(np.linalg.det(self.per_metre)) ** -0.5)


@dataclass(frozen=True)
class LaserProfile:
    """Laser points on tiles: each lies ``across`` a column and ``down`` a row from the flat index ``cell``.

    ``east`` and ``north`` are in metres from the DEM's centre.
    """

    tiles: DemTiles
    cell: np.ndarray
    across: np.ndarray
    down: np.ndarray
    height: np.ndarray
    east: np.ndarray
    north: np.ndarray

    def __len__(self) -> int:
        return len(self.cell)

    def take(self, selection: Any) -> LaserProfile:
        """Those that an index array, a mask or a slice selects."""
        return replace(self, **{name: value[selection] for name, value in vars(self).items() if name != "tiles"})

    @property
    def clear(self) -> np.ndarray:
        """Which points stay on data under every shift."""
        return self.tiles.clear.take(self.cell)

    def on_data(self, dx: float, dy: float) -> np.ndarray:
        """Which points have four valid cells around them once the DEM has moved."""
        columns, rows = self.tiles.per_metre @ (-dx, -dy)
        side = self.tiles.heights.shape[2]
        corner = self.cell + (np.floor(self.down + rows) * side + np.floor(self.across + columns)).astype(np.intp)
        return ~np.any([self.tiles.voids.take(corner + step) for step in (0, 1, side, side + 1)], axis=0)

    def at(self, dx: float, dy: float) -> np.ndarray:
        """DEM − laser once the DEM has moved by (dx, dy) metres, bilinear."""
        return next(self.differences(np.array([dx]), np.array([dy])))[2][0]

    def differences(self, dx: np.ndarray, dy: np.ndarray) -> Iterator[tuple[slice, int, np.ndarray]]:
        """The same for every pair of shifts, as (part of ``dy``, index in ``dx``, differences by shift and point)."""
        (a, b), (c, d) = self.tiles.per_metre
        if abs(b) + abs(c) < _UNROTATED * abs(a):
            yield from self._lattice(-a * dx, -d * dy)
            return
        for j, i in np.ndindex(len(dy), len(dx)):
            columns, rows = self.tiles.per_metre @ (-dx[i], -dy[j])
            yield slice(j, j + 1), i, next(self._lattice(np.array([columns]), np.array([rows])))[2]

    def _lattice(self, columns: np.ndarray, rows: np.ndarray) -> Iterator[tuple[slice, int, np.ndarray]]:
        """A shift takes all points past the same whole cells or one more, so three cells each way serve them all.

        Between them the height is ``h₀ + t·(h₁ − h₀) + max(t − 1, 0)·(h₂ − 2h₁ + h₀)``, and no point needs an index
        of its own.
        """
        whole = np.floor(rows).astype(np.intp)
        needed = np.unique(whole[:, None] + np.arange(3))
        first = np.searchsorted(needed, whole)
        cells = self.cell + needed[:, None] * self.tiles.heights.shape[2]
        down = self.down + (rows - whole).astype(np.float32)[:, None]
        past = np.maximum(down - 1, 0)
        parts = _parts(first, max(_CACHED_VALUES // len(self), 1))
        held: dict[int, np.ndarray] = {}
        for index, column in enumerate(columns.tolist()):
            checkpoint()
            left = int(column // 1)
            held = {
                key: held[key] if key in held else self.tiles.heights.take(cells + key) - self.height
                for key in range(left, left + 3)
            }
            across = self.across + np.float32(column - left)
            h0, h1, h2 = held.values()
            strip = h0 + (h1 - h0) * np.minimum(across, 1) + (h2 - h1) * np.maximum(across - 1, 0)
            rise = strip[1:] - strip[:-1]
            bend = rise[1:] - rise[:-1]
            for part, top in parts:
                values = rise[top] * down[part]
                values += strip[top]
                values += bend[top] * past[part]
                yield part, index, values


def _parts(first: np.ndarray, size: int) -> list[tuple[slice, Any]]:
    """Runs of shifts that fit in the cache, with their rows. A run that shares one row needs no copy of it."""
    changes = (np.flatnonzero(np.diff(first)) + 1).tolist()
    edges = [0, *(changes if 2 * len(changes) * size <= 3 * len(first) else []), len(first)]
    parts = [slice(i, min(i + size, end)) for start, end in zip(edges, edges[1:]) for i in range(start, end, size)]
    return [(part, first[part.start] if np.ptp(first[part]) == 0 else first[part]) for part in parts]
