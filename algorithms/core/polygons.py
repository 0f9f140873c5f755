"""Which points lie in a polygon."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

# Pairs of an edge and a point that are tested together, which bounds the memory.
_PAIRS_AT_ONCE = 2_000_000


def inside_rings(rings: Sequence[np.ndarray], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The even–odd rule over closed rings of (x, y) rows, so holes and self-crossing outlines need no repair."""
    inside = np.zeros(len(x), bool)
    start, end = np.concatenate([r[:-1] for r in rings]), np.concatenate([r[1:] for r in rings])
    if not len(start):
        return inside
    left, bottom = start.min(axis=0)
    right, top = start.max(axis=0)
    near = np.flatnonzero((x >= left) & (x <= right) & (y >= bottom) & (y <= top))
    near = near[np.argsort(y[near])]
    # Sorted by y, the points level with an edge are one run, so only those pairs are formed.
    first = np.searchsorted(y[near], np.minimum(start[:, 1], end[:, 1]))
    counts = np.searchsorted(y[near], np.maximum(start[:, 1], end[:, 1])) - first
    crossings = np.zeros(len(near), np.int64)
    for edges in np.array_split(np.arange(len(start)), int(counts.sum()) // _PAIRS_AT_ONCE + 1):
        edge = np.repeat(edges, counts[edges])
        rank = first[edge] + np.arange(len(edge)) - np.repeat(np.cumsum(counts[edges]) - counts[edges], counts[edges])
        along = (y[near[rank]] - start[edge, 1]) / (end[edge, 1] - start[edge, 1])
        crossed = x[near[rank]] < start[edge, 0] + along * (end[edge, 0] - start[edge, 0])
        crossings += np.bincount(rank[crossed], minlength=len(near))
    inside[near] = crossings % 2 == 1
    return inside
