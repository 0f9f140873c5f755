"""One integer key for each square of a lattice, so that squares can be grouped and looked up without a raster."""

from __future__ import annotations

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
