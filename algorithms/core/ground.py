"""How many metres on the ground a grid's cells are, whatever its CRS."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .grid import invert
from .interpolate import bilinear


@dataclass(frozen=True)
class GroundScale:
    """Metres (east, north) per step in (column, row), as 2×2 matrices on a lattice that spans the grid.

    East and north run along the CRS's axes. A lattice of one node means that the scale is the same everywhere.
    """

    lattice: np.ndarray
    width: int
    height: int

    @property
    def uniform(self) -> bool:
        """Whether one matrix serves the whole grid."""
        return self.lattice.shape[:2] == (1, 1)

    def at(self, column: Any, row: Any) -> np.ndarray:
        """The matrices at these pixel positions, shaped (..., 2, 2); one matrix if the scale is uniform."""
        if self.uniform:
            return self.lattice[0, 0]
        down, across = self.lattice.shape[0] - 1, self.lattice.shape[1] - 1
        u = np.clip(np.asarray(column, np.float64) / max(self.width - 1, 1), 0, 1) * across
        v = np.clip(np.asarray(row, np.float64) / max(self.height - 1, 1), 0, 1) * down
        parts = [bilinear(self.lattice[:, :, i, j], u, v) for i in (0, 1) for j in (0, 1)]
        return np.stack(parts, axis=-1).reshape((*parts[0].shape, 2, 2))

    def inverse_at(self, column: Any, row: Any) -> np.ndarray:
        """The four terms of `inverse_over` at pixel positions, shaped (4, points); (4, 1) if the scale is uniform."""
        return invert(self.at(column, row)).reshape(-1, 4).T

    def inverse_over(self, columns: np.ndarray, rows: np.ndarray) -> list[Any]:
        """Columns per metre east, columns per metre north, rows per metre east and rows per metre north.

        ``columns`` and ``rows`` are as :meth:`Window.pixels` gives them; each result broadcasts to that window.
        """
        if self.uniform:
            return [float(value) for value in invert(self.lattice[0, 0]).ravel()]
        across = _linear_weights(columns.ravel(), self.width, self.lattice.shape[1])
        down = _linear_weights(rows.ravel(), self.height, self.lattice.shape[0])
        a, b, c, d = ((down @ self.lattice[:, :, i, j] @ across.T).astype(np.float32) for i in (0, 1) for j in (0, 1))
        determinant = a * d - b * c
        determinant[determinant == 0] = np.nan
        return [d / determinant, -b / determinant, -c / determinant, a / determinant]

    @property
    def matrix(self) -> np.ndarray:
        """The matrix at the grid's centre, which defines the flat frame of :meth:`to_metres`."""
        return self.lattice[self.lattice.shape[0] // 2, self.lattice.shape[1] // 2]

    @property
    def axes(self) -> np.ndarray:
        """The metres east and north per metre along the columns and along the rows."""
        return self.matrix / np.hypot(*self.matrix)

    @property
    def cell_size(self) -> float:
        """The side in metres of a square as large as the central cell."""
        return float(np.sqrt(abs(np.linalg.det(self.matrix))))

    def to_metres(self, column: Any, row: Any) -> tuple[np.ndarray, np.ndarray]:
        """Pixel positions as metres east and north of the grid's centre."""
        (a, b), (c, d) = self.matrix
        column, row = np.asarray(column) - (self.width - 1) / 2, np.asarray(row) - (self.height - 1) / 2
        return a * column + b * row, c * column + d * row

    def along_axes(self, column: Any, row: Any) -> tuple[np.ndarray, np.ndarray]:
        """Pixel positions as metres along the columns and the rows, a frame in which distances are separable."""
        across, down = np.hypot(*self.matrix)
        return np.multiply(column, across), np.multiply(row, down)

    def to_pixel(self, east: Any, north: Any) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of :meth:`to_metres`."""
        column, row = self.cells(east, north)
        return column + (self.width - 1) / 2, row + (self.height - 1) / 2

    def cells(self, east: Any, north: Any) -> tuple[np.ndarray, np.ndarray]:
        """A displacement in metres as one in columns and rows."""
        (a, b), (c, d) = invert(self.matrix)
        return a * np.asarray(east) + b * np.asarray(north), c * np.asarray(east) + d * np.asarray(north)


def _linear_weights(positions: np.ndarray, cells: int, nodes: int) -> np.ndarray:
    place = np.clip(positions / max(cells - 1, 1), 0, 1) * (nodes - 1)
    return np.maximum(1 - np.abs(place[:, None] - np.arange(nodes)), 0)
