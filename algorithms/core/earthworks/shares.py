"""The exact share of each cell that a polygon covers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..grid import Window

Polygon = Sequence[Sequence[np.ndarray]]


def cell_shares(polygon: Polygon, window: Window) -> np.ndarray:
    """For a valid polygon: parts of closed rings of (column, row), each with its outer ring first.

    >>> square = np.array([[0.0, 0], [1, 0], [1, 0.5], [0, 0.5], [0, 0]])
    >>> cell_shares([[square]], Window(0, 0, 2, 1)).tolist()
    [[0.25, 0.25]]
    """
    steps = np.zeros((window.height, window.width + 1), np.float32)
    for rings in polygon:
        for number, ring in enumerate(rings):
            corners = ring + 0.5 - window[:2]
            _add_edges(steps, corners, -np.sign(ring_area(corners)) * (-1 if number else 1))
    return np.clip(np.cumsum(steps[:, :-1], axis=1), 0, 1)


def ring_area(ring: np.ndarray) -> float:
    """By the shoelace formula. Its sign tells the ring's direction."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def _add_edges(steps: np.ndarray, corners: np.ndarray, sign: float) -> None:
    """A piece of an edge covers all that lies to its right, so a running sum along the rows gives the shares."""
    size = np.array([steps.shape[1] - 1, steps.shape[0]])
    cuts = [np.arange(len(corners), dtype=float)]
    for axis, limit in enumerate(size):
        start, end = corners[:-1, axis], corners[1:, axis]
        first = np.clip(np.ceil(np.minimum(start, end)), 0, limit + 1).astype(int)
        counts = np.clip(np.ceil(np.maximum(start, end)), 0, limit + 1).astype(int) - first
        edge = np.repeat(np.arange(len(start)), counts)
        line = first[edge] + np.arange(len(edge)) - np.repeat(np.cumsum(counts) - counts, counts)
        cuts.append(edge + (line - start[edge]) / (end - start)[edge])
    along = np.sort(np.concatenate(cuts))
    x, y = (np.clip(np.interp(along, cuts[0], corners[:, axis]), 0, size[axis]) for axis in (0, 1))
    x = (x[1:] + x[:-1]) / 2
    rise = sign * np.diff(y)
    y = (y[1:] + y[:-1]) / 2
    column, row = np.minimum(x.astype(int), size[0] - 1), np.minimum(y.astype(int), size[1] - 1)
    np.add.at(steps, (row, column), rise * (1 - (x - column)))
    np.add.at(steps, (row, column + 1), rise * (x - column))
