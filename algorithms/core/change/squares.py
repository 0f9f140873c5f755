"""A sample of cells grouped into squares of ground. Their means show errors far smaller than one cell's noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..squares import square_keys
from ..variogram import gaussian

# A covariance matrix of this size is inverted in milliseconds.
_MOST_SQUARES = 320
# In cells. Smaller squares would hardly average anything.
_LEAST_SIDE = 2


@dataclass(frozen=True)
class Squares:
    """A ``label`` (0, 1, …) per cell, and the squares' ``side`` in metres.

    The other arrays have a row for x and for y, in metres: the cells' ``places``, and their mean (``centre``) and
    variance (``spread``) in each square.
    """

    label: np.ndarray
    side: float
    places: np.ndarray
    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, column: np.ndarray, row: np.ndarray, cell: tuple[float, float]) -> Squares:
        """The smallest squares of 2ⁿ cells that are few enough. ``cell`` is in metres along columns and rows."""
        side, column, row = _LEAST_SIDE, column.astype(np.int64), row.astype(np.int64)
        # No square holds more than side² cells, so smaller sides need not be tried.
        while side**2 * _MOST_SQUARES < len(row):
            side *= 2
        while True:
            keys, label = np.unique(square_keys(column, row, side), return_inverse=True)
            if len(keys) <= _MOST_SQUARES:
                break
            side *= 2
        counts, places = np.bincount(label), np.array([column * cell[0], row * cell[1]])
        centre = np.array([np.bincount(label, values) / counts for values in places])
        spread = np.array([np.bincount(label, values**2) / counts for values in places - centre[:, label]])
        return cls(label, side * max(cell), places, centre, spread)

    def __len__(self) -> int:
        return self.centre.shape[1]

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.label)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """A row per square, from one value or one row of values per cell."""
        if values.ndim == 1:
            return np.bincount(self.label, values)
        return np.column_stack([self.sums(column) for column in values.T])

    def means(self, values: np.ndarray) -> np.ndarray:
        return (self.sums(values).T / self.counts).T

    def correlation(self, reach: float) -> np.ndarray:
        """The mean of ``exp(−d²/reach²)`` over the pairs of cells of every two squares."""
        across, down = (self.along(axis, self.centre[axis], self.spread[axis], reach) for axis in (0, 1))
        return across * down

    def along(self, axis: int, centres: np.ndarray, spreads: np.ndarray | float, reach: float) -> np.ndarray:
        """That mean along one axis, between each square (rows) and other groups of cells (columns).

        Positions in a group are taken as normal, with the variance s². The mean is then a wider Gaussian,
        ``(r/R)·exp(−d²/R²)`` with ``R² = r² + 2·(s₁² + s₂²)``.
        """
        widened = np.sqrt(reach**2 + 2 * (self.spread[axis][:, None] + spreads))
        return reach / widened * gaussian((self.centre[axis][:, None] - centres) ** 2, widened)
