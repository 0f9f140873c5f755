"""Closing the crack that opens between two abutting DEMs when co-registration moves them apart."""

from __future__ import annotations

import numpy as np

# An interpolated height is uncertain by about this share of how far the slopes beside the crack would lead from it.
_SIGMA_PER_DEPARTURE = 0.5


def close_cracks(heights: np.ndarray, variance: np.ndarray, present: np.ndarray, widest: int) -> None:
    """Fill in place each run of at most ``widest`` void cells, in a row or column, whose ends share no source.

    ``present`` is (layers, rows, columns). The fill is the cubic that continues the slopes at both ends.
    """
    if np.isfinite(heights).all():
        return
    along_rows = _fills(heights, variance, present, widest)
    column, row, *values = _fills(heights.T, variance.T, present.transpose(0, 2, 1), widest)
    # Where both directions give a height, that with the lower variance is written last.
    row, column, filled, variances = (np.concatenate(parts) for parts in zip(along_rows, (row, column, *values)))
    order = np.argsort(-variances, kind="stable")
    heights[row[order], column[order]] = filled[order]
    variance[row[order], column[order]] = variances[order]


def _fills(heights: np.ndarray, variance: np.ndarray, present: np.ndarray, widest: int) -> tuple[np.ndarray, ...]:
    """Rows, columns, heights and variances of the cells in cracks that rows cross."""
    valid = np.isfinite(heights)
    columns = np.arange(heights.shape[1])
    left = np.maximum.accumulate(np.where(valid, columns, -1), axis=1)
    right = np.minimum.accumulate(np.where(valid, columns, len(columns))[:, ::-1], axis=1)[:, ::-1]
    row, column = np.nonzero(~valid & (left > 0) & (right < len(columns) - 1) & (right - left <= widest + 1))
    left, right = left[row, column], right[row, column]
    between_sources = ~(present[:, row, left] & present[:, row, right]).any(axis=0)
    row, column, left, right = (values[between_sources] for values in (row, column, left, right))
    first = heights[row, left]
    last = heights[row, right]
    span = right - left
    share = (column - left) / span
    chord = (last - first) / span
    # By how much the slope at each end exceeds that of the straight line between them, per cell.
    entering = np.nan_to_num(first - heights[row, left - 1] - chord)
    leaving = np.nan_to_num(heights[row, right + 1] - last - chord)
    reach = span * share * (1 - share)
    filled = first + (last - first) * share + reach * (entering * (1 - share) - leaving * share)
    departure = reach * np.hypot(entering, leaving)
    ends = np.maximum(variance[row, left], variance[row, right])
    return row, column, filled, ends + (_SIGMA_PER_DEPARTURE * departure) ** 2
