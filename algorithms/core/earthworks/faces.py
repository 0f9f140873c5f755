"""A design surface of triangles."""

from __future__ import annotations

import numpy as np

from ..grid import Window

# Cells. A centre on an edge belongs to both of its triangles.
_ON_EDGE = 1e-6


def faces_over(triangles: np.ndarray, window: Window) -> np.ndarray:
    """The heights at a window's cells, NaN beside the triangles. Those are shaped (faces, 3, 3): column, row, height.

    >>> faces_over(np.array([[[0.0, 0, 0], [2, 0, 4], [0, 2, 0]]]), Window(0, 1, 3, 1)).tolist()
    [[0.0, 2.0, nan]]
    """
    corners = triangles - (*window[:2], 0)
    normal = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    meets = (corners[..., 0].max(axis=1) >= 0) & (corners[..., 0].min(axis=1) < window.width)
    chosen = meets & (np.abs(normal[:, 2]) > _ON_EDGE)
    corners = corners[chosen]
    normal = normal[chosen]

    face, row = _whole_numbers(corners[..., 1].min(axis=1), corners[..., 1].max(axis=1), window.height)
    start, end = corners[face], np.roll(corners[face], 1, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        along = (row[:, None] - start[..., 1]) / (end - start)[..., 1]
        x = np.where(np.abs(along - 0.5) <= 0.5 + _ON_EDGE, start[..., 0] + along * (end - start)[..., 0], np.nan)
    span, column = _whole_numbers(np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1), window.width)
    face = face[span]
    row = row[span]

    heights = np.full(window.shape, np.nan, np.float32)
    origin = corners[face, 0]
    normal = normal[face]
    rise = normal[:, 0] * (column - origin[:, 0]) + normal[:, 1] * (row - origin[:, 1])
    heights[row, column] = origin[:, 2] - rise / normal[:, 2]
    return heights


def _whole_numbers(low: np.ndarray, high: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Those from 0 to ``size − 1`` in each range: the range's index, and the number."""
    first = np.clip(np.ceil(np.nan_to_num(low) - _ON_EDGE), 0, size).astype(int)
    counts = np.maximum(np.clip(np.floor(np.nan_to_num(high, nan=-1) + _ON_EDGE) + 1, 0, size).astype(int) - first, 0)
    index = np.repeat(np.arange(len(first)), counts)
    return index, first[index] + np.arange(len(index)) - np.repeat(np.cumsum(counts) - counts, counts)
