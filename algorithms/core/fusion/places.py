"""Failing cells gathered into squares, and touching squares into places, so that no mask need be held whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..grid import Window
from ..progress import checkpoint
from ..squares import AROUND, NEXT_ROW, position_in, square_keys
from .network import groups


def squares_in(keys: np.ndarray, window: Window, side: int) -> bool:
    """Whether any of these squares (sorted keys) has a cell in the window."""
    rows = np.arange(window.row, window.row + window.height + side - 1, side).clip(max=window.row + window.height - 1)
    first, last = (square_keys(np.array(c), rows, side) for c in (window.column, window.column + window.width - 1))
    return bool((np.searchsorted(keys, last, "right") > np.searchsorted(keys, first)).any())


def with_neighbours(keys: np.ndarray) -> np.ndarray:
    """The sorted keys of these squares and of the eight around each."""
    return np.unique(keys[:, None] + AROUND)


def label_places(keys: np.ndarray) -> np.ndarray:
    """For sorted keys, a label from 0 that is the same for squares that touch at a side or a corner."""
    if not len(keys):
        return np.zeros(0, int)
    beside = position_in(keys, keys + np.array([[1], [NEXT_ROW - 1], [NEXT_ROW], [NEXT_ROW + 1]]))
    return groups(len(keys), np.column_stack([np.nonzero(beside >= 0)[1], beside[beside >= 0]]))


@dataclass(frozen=True)
class FailingSquares:
    """Per square, of its failing cells: their bounds (left, top, right, bottom), their count, the sums of their
    differences and of their limits, and the extreme differences.
    """

    key: np.ndarray
    bounds: np.ndarray
    count: np.ndarray
    total: np.ndarray
    limit: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def of(
        cls, column: np.ndarray, row: np.ndarray, difference: np.ndarray, limit: np.ndarray, side: int
    ) -> FailingSquares:
        """From failing cells, with their differences and limits in metres. ``side`` is in cells."""
        key = square_keys(column, row, side)
        values = difference.astype(np.float64)
        bounds = np.column_stack([column, row, column, row])
        return cls(key, bounds, np.ones(len(key), np.int64), values, limit.astype(np.float64), values, values)._merged()

    @classmethod
    def joined(cls, parts: Sequence[FailingSquares]) -> FailingSquares:
        """The squares of all blocks. A square that spans two blocks becomes one."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))._merged()

    def _take(self, indices: np.ndarray) -> FailingSquares:
        return FailingSquares(*(values[indices] for values in vars(self).values()))

    def _merged(self) -> FailingSquares:
        if not len(self.key):
            return self
        own = self._take(np.argsort(self.key, kind="stable"))
        key, starts = np.unique(own.key, return_index=True)
        corners = np.minimum.reduceat(own.bounds[:, :2], starts), np.maximum.reduceat(own.bounds[:, 2:], starts)
        count, total, limit = (np.add.reduceat(values, starts) for values in (own.count, own.total, own.limit))
        extremes = np.minimum.reduceat(own.lowest, starts), np.maximum.reduceat(own.highest, starts)
        return FailingSquares(key, np.hstack(corners), count, total, limit, *extremes)

    def places(self) -> Iterator[FailingSquares]:
        """Groups of squares that touch at a side or a corner."""
        labels = label_places(self.key)
        for label in np.unique(labels):
            checkpoint()
            yield self._take(np.flatnonzero(labels == label))
