"""One integer key for each square of a lattice, so that squares can be grouped and looked up without a raster."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# Keys rise by 1 from column to column, and by this from row to row.
NEXT_ROW = 2**32
# What to add to a key to get that square itself, and then the eight around it.
AROUND = np.array([down * NEXT_ROW + across for down in (0, -1, 1) for across in (0, -1, 1)])


def cell_keys(column: Any, row: Any) -> np.ndarray:
    """The keys of whole columns and rows."""
    return np.asarray(row, np.int64) * NEXT_ROW + np.asarray(column, np.int64)


def square_keys(x: Any, y: Any, side: float) -> np.ndarray:
    """The key of the square of this side that each position lies in.

    >>> column_and_row(square_keys(np.array([5.0, 25.0]), np.array([12.0, 19.0]), side=10))
    (array([0, 2]), array([1, 1]))
    """
    return cell_keys(np.floor(x / side), np.floor(y / side))


def column_and_row(keys: Any) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `cell_keys`, for columns that are not negative."""
    row, column = np.divmod(keys, NEXT_ROW)
    return column, row


def position_in(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted key stands among the sorted ``keys``; −1 if it is not there.

    >>> position_in(np.array([3, 8]), np.array([8, 5])).tolist()
    [1, -1]
    """
    position = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[position] == wanted, position, -1)


def members_by_key(keys: np.ndarray) -> list[np.ndarray]:
    """The indices of the items that share each key, such as a square's or a track's, in the order of the keys.

    >>> [members.tolist() for members in members_by_key(np.array([7, 2, 7]))]
    [[1], [0, 2]]
    """
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


@dataclass(frozen=True)
class CellGroups:
    """Cells grouped into squares of ``side`` cells, with a ``label`` (0, 1, …) per cell.

    >>> groups = CellGroups.of(np.array([0, 1, 2, 3]), np.zeros(4, int), most=2)
    >>> groups.side, groups.means(np.array([1.0, 3.0, 5.0, 9.0]))
    (2, array([2., 7.]))
    """

    label: np.ndarray
    side: int

    @classmethod
    def of(cls, column: np.ndarray, row: np.ndarray, most: int, side: int = 2) -> CellGroups:
        """The smallest squares of which there are at most ``most``, starting from this side and doubling it."""
        while side**2 * most < len(row):
            side *= 2
        while True:
            keys, label = np.unique(square_keys(column, row, side), return_inverse=True)
            if len(keys) <= most:
                return cls(label, side)
            side *= 2

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of cells in each group."""
        return np.bincount(self.label)

    def means(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Per square. It is NaN if none of its cells has a weight."""
        if weights is None:
            return np.bincount(self.label, values) / self.counts
        total = np.bincount(self.label, weights)
        return np.bincount(self.label, values * weights) / np.where(total > 0, total, np.nan)

    def medians(self, values: np.ndarray) -> np.ndarray:
        """Per square; of an even number of values, the upper of the middle two."""
        order = np.argsort(self.label * (np.ptp(values) + 1.0) + values)
        return values[order[np.cumsum(self.counts) - (self.counts + 1) // 2]]
