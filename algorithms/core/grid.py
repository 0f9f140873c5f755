"""Raster geometry.

Pixel coordinates are ``(column, row)`` with whole numbers at cell centres, so that ``values[row, column]`` is the
height at exactly that position. GDAL's pixel coordinates are these plus 0.5.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .errors import AltiDemError
from .text import tr

# This many cells fill 200 GB. A larger grid comes from a wrong cell size or extent.
MAX_CELLS = 50_000_000_000


def invert(matrices: np.ndarray) -> np.ndarray:
    """Inverses of 2×2 matrices in the last two axes. LAPACK wakes its threads for each, and waits if cores are busy."""
    a, b, c, d = (matrices[..., i, j] for i in (0, 1) for j in (0, 1))
    adjugate = np.stack([d, -b, -c, a], axis=-1).reshape(matrices.shape)
    with np.errstate(divide="ignore", invalid="ignore"):  # at a pole
        return adjugate / np.asarray(a * d - b * c)[..., None, None]


class Window(NamedTuple):
    """A rectangle of cells. It may reach outside its grid."""

    column: int
    row: int
    width: int
    height: int

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns, as numpy orders them."""
        return self.height, self.width

    @property
    def empty(self) -> bool:
        """Whether it holds no cell."""
        return self.width <= 0 or self.height <= 0

    def padded(self, halo: int) -> Window:
        """Wider by ``halo`` cells on every side."""
        return Window(self.column - halo, self.row - halo, self.width + 2 * halo, self.height + 2 * halo)

    def intersection(self, other: Window) -> Window:
        """The cells that lie in both; it may be empty."""
        column, row = max(self.column, other.column), max(self.row, other.row)
        right = min(self.column + self.width, other.column + other.width)
        bottom = min(self.row + self.height, other.row + other.height)
        return Window(column, row, max(right - column, 0), max(bottom - row, 0))

    def within(self, outer: Window) -> tuple[slice, slice]:
        """Where this window lies in an array that holds ``outer``."""
        row, column = self.row - outer.row, self.column - outer.column
        return slice(row, row + self.height), slice(column, column + self.width)

    def pixels(self) -> tuple[np.ndarray, np.ndarray]:
        """Columns (1, width) and rows (height, 1), which broadcast to the window."""
        columns = np.arange(self.column, self.column + self.width, dtype=np.float64)
        rows = np.arange(self.row, self.row + self.height, dtype=np.float64)
        return columns[None, :], rows[:, None]

    def check_size(self, cure: str = "") -> None:
        """Refuse an output of more than `MAX_CELLS` cells."""
        if self.width * self.height > MAX_CELLS:
            cause = tr(
                "The output would have {width:,} × {height:,} cells, over the limit of {limit:,}.",
                width=self.width,
                height=self.height,
                limit=MAX_CELLS,
            )
            raise AltiDemError(f"{cause} {cure or tr('Choose larger cells or a smaller extent.')}")

    def tiles(self, width: int, height: int) -> Iterator[Window]:
        """Every loop over a whole grid starts here, so here one that is too large is refused."""
        self.check_size()
        for row in range(self.row, self.row + self.height, height):
            for column in range(self.column, self.column + self.width, width):
                yield Window(column, row, width, height).intersection(self)

    @classmethod
    def around(cls, columns: np.ndarray, rows: np.ndarray) -> Window:
        """The smallest window that has cell centres on all sides of these finite pixel positions."""
        column, row = math.floor(np.min(columns)), math.floor(np.min(rows))
        return cls(column, row, math.floor(np.max(columns)) - column + 2, math.floor(np.max(rows)) - row + 2)


@dataclass(frozen=True)
class Grid:
    """Size, GDAL geotransform and CRS (as WKT, empty if there is none)."""

    width: int
    height: int
    transform: tuple[float, ...] = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
    crs: str = ""

    @property
    def window(self) -> Window:
        """All of its cells."""
        return Window(0, 0, self.width, self.height)

    @property
    def centre(self) -> tuple[float, float]:
        """The column and row of its middle."""
        return (self.width - 1) / 2, (self.height - 1) / 2

    @property
    def matrix(self) -> np.ndarray:
        """Map units (x, y) per step in (column, row)."""
        _, x_per_column, x_per_row, _, y_per_column, y_per_row = self.transform
        return np.array([[x_per_column, x_per_row], [y_per_column, y_per_row]])

    @cached_property
    def _inverse(self) -> list[list[float]]:
        return list(invert(self.matrix).tolist())

    def to_map(self, column: Any, row: Any) -> tuple[np.ndarray, np.ndarray]:
        """Map coordinates of pixel positions, which are whole numbers at cell centres.

        >>> [float(value) for value in Grid(2, 2, (100, 10, 0, 500, 0, -10)).to_map(0, 0)]
        [105.0, 495.0]
        """
        left, x_per_column, x_per_row, top, y_per_column, y_per_row = self.transform
        column, row = np.asarray(column, np.float64) + 0.5, np.asarray(row, np.float64) + 0.5
        return left + column * x_per_column + row * x_per_row, top + column * y_per_column + row * y_per_row

    def to_pixel(self, x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of :meth:`to_map`."""
        (a, b), (c, d) = self._inverse
        x, y = np.asarray(x, np.float64) - self.transform[0], np.asarray(y, np.float64) - self.transform[3]
        return a * x + b * y - 0.5, c * x + d * y - 0.5

    def contains(self, column: np.ndarray, row: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """Which pixel positions fall on a cell, or within ``margin`` cells of one."""
        edge = 0.5 + margin
        return (column >= -edge) & (column < self.width - 1 + edge) & (row >= -edge) & (row < self.height - 1 + edge)

    def outline(self, per_side: int = 33) -> tuple[np.ndarray, np.ndarray]:
        """Map coordinates around the outer edge, dense enough to be reprojected."""
        ramp = np.linspace(0, 1, per_side)
        zero = np.zeros(per_side)
        one = np.ones(per_side)
        across, down = np.concatenate([ramp, one, 1 - ramp, zero]), np.concatenate([zero, ramp, one, 1 - ramp])
        return self.to_map(across * self.width - 0.5, down * self.height - 0.5)

    def moved(self, columns: float, rows: float) -> Grid:
        """The same cells, with the georeference moved by this many cells."""
        x, y = self.to_map(columns - 0.5, rows - 0.5)
        _, x_per_column, x_per_row, _, y_per_column, y_per_row = self.transform
        return replace(self, transform=(float(x), x_per_column, x_per_row, float(y), y_per_column, y_per_row))

    def cut(self, window: Window) -> Grid:
        """The grid of a window's cells."""
        return replace(self.moved(window.column, window.row), width=window.width, height=window.height)

    def coarsened(self, factor: int) -> Grid:
        """A grid with the same corner whose cells each cover ``factor`` × ``factor`` of ours."""
        left, x_per_column, x_per_row, top, y_per_column, y_per_row = self.transform
        transform = (left, x_per_column * factor, x_per_row * factor, top, y_per_column * factor, y_per_row * factor)
        return Grid(math.ceil(self.width / factor), math.ceil(self.height / factor), transform, self.crs)
