"""Values between cell centres. Positions are pixel coordinates in the array; no data is NaN."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .grid import Window
from .statistics import TINY

# Positions that have been through a reprojection miss a cell's centre by about this much.
_SNAP = 1e-6
# Cells of NaN around an array, into which the 4×4 cells of a position off the array fall.
_CUBIC_MARGIN = 5


def _split(position: Any, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The cell at or before each position, and the fraction past it. NaN goes outside the array."""
    position = np.fmin(np.fmax(np.asarray(position, np.float64), -3.0), size + 2.0)
    whole = np.floor(position + _SNAP)
    fraction = position - whole
    fraction *= fraction >= _SNAP
    return whole.astype(np.intp), fraction


def _take(values: np.ndarray, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    height, width = values.shape
    inside = (column >= 0) & (column < width) & (row >= 0) & (row < height)
    return np.where(inside, values[np.clip(row, 0, height - 1), np.clip(column, 0, width - 1)], np.nan)


def nearest(values: np.ndarray, column: Any, row: Any) -> np.ndarray:
    """The value of the cell that holds each position; NaN off the array."""
    height, width = values.shape
    return _take(values, _split(np.add(column, 0.5), width)[0], _split(np.add(row, 0.5), height)[0])


def nearest_known(known: np.ndarray) -> tuple[np.ndarray, ...]:
    """An index that gives each cell the value of the nearest known one."""
    from scipy import ndimage  # late, since most runs that interpolate need no scipy

    return tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))


def nearest_filled(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Every cell that is not known takes the value of the nearest that is. If all are, it is ``values`` itself."""
    return values if known.all() else values[nearest_known(known)]


def bilinear(values: np.ndarray, column: Any, row: Any, to_edges: bool = False) -> np.ndarray:
    """Bilinear interpolation; NaN where a cell that it needs has no data.

    With ``to_edges`` a value is given wherever the nearest cell has one, from the neighbours that exist. That keeps
    a resampled raster's outline, but is biased on slopes: do not measure accuracy with it.
    """
    left, across = _split(column, values.shape[1])
    top, down = _split(row, values.shape[0])
    right, bottom = left + (across > 0), top + (down > 0)
    corners = (
        (_take(values, left, top), (1 - across) * (1 - down)),
        (_take(values, right, top), across * (1 - down)),
        (_take(values, left, bottom), (1 - across) * down),
        (_take(values, right, bottom), across * down),
    )
    if not to_edges:
        return np.asarray(sum(value * weight for value, weight in corners))
    total = sum(np.nan_to_num(value) * weight for value, weight in corners)
    weights = sum(np.isfinite(value) * weight for value, weight in corners)
    return np.where(np.isfinite(nearest(values, column, row)), total / np.maximum(weights, TINY), np.nan)


def bilinear_layers(layers: np.ndarray, column: np.ndarray, row: np.ndarray) -> list[np.ndarray]:
    """Each of several arrays without NaN at the same positions, level beyond the edges. Faster than `bilinear`."""
    height, width = layers.shape[1:]
    column, row = (np.fmin(np.fmax(at, 0), size - 1 - _SNAP) for at, size in ((column, width), (row, height)))
    left, top = column.astype(np.intp), row.astype(np.intp)
    across, down = (column - left).astype(np.float32), (row - top).astype(np.float32)
    corner = top * width + left
    found = []
    for values in layers.reshape(len(layers), -1):
        upper, lower = values.take(corner), values[width:].take(corner)
        upper += across * (values[1:].take(corner) - upper)
        lower += across * (values[width + 1 :].take(corner) - lower)
        found.append(upper + down * (lower - upper))
    return found


def cubic_weights(fraction: np.ndarray) -> list[np.ndarray]:
    """Cubic convolution weights for the cells at −1, 0, 1 and 2 (Keys 1981, with a = −½).

    >>> np.ravel(cubic_weights(np.array(0.5))).tolist()
    [-0.0625, 0.5625, 0.5625, -0.0625]
    """
    t = fraction
    t2 = fraction**2
    t3 = fraction**3
    return [-0.5 * t3 + t2 - 0.5 * t, 1.5 * t3 - 2.5 * t2 + 1, -1.5 * t3 + 2 * t2 + 0.5 * t, 0.5 * (t3 - t2)]


def cubic(values: np.ndarray, column: Any, row: Any, to_edges: bool = False) -> np.ndarray:
    """Cubic convolution, which blurs less than :func:`bilinear` and falls back on it beside voids and edges."""
    column, row = np.broadcast_arrays(np.atleast_1d(column), np.atleast_1d(row))
    left, across = _split(column, values.shape[1])
    top, down = _split(row, values.shape[0])
    padded = np.pad(values, _CUBIC_MARGIN, constant_values=np.nan)
    stride = padded.shape[1]
    flat = padded.ravel()
    corner = (top - 1 + _CUBIC_MARGIN) * stride + left - 1 + _CUBIC_MARGIN
    weights = [_outer_weights(fraction.astype(values.dtype)) for fraction in (across, down)]
    lines = [_cubic_between([flat[j * stride + i :].take(corner) for i in range(4)], weights[0]) for j in range(4)]
    result = _cubic_between(lines, weights[1])
    lost = np.isnan(result)
    if lost.any():
        result[lost] = bilinear(values, column[lost], row[lost], to_edges)
    return result


def cubic_over(values: np.ndarray, columns: np.ndarray, rows: np.ndarray, to_edges: bool = False) -> np.ndarray:
    """:func:`cubic` at every crossing of these columns and rows, in float32. One axis at a time is much faster."""
    result = _cubic_along(_cubic_along(values.astype(np.float32, copy=False), columns, 1), rows, 0)
    lost = np.isnan(result)
    if lost.any():
        lost &= _on_data(values, columns, rows)
        row, column = np.nonzero(lost)
        result[lost] = bilinear(values, columns[column], rows[row], to_edges)
    return result


def extended_over(values: np.ndarray, columns: np.ndarray, rows: np.ndarray, to_edges: bool = True) -> np.ndarray:
    """:func:`extended` at every crossing of these columns and rows, as :func:`cubic_over`."""
    result = cubic_over(values, columns, rows)
    if to_edges and np.isnan(result).any():
        row, column = np.nonzero(np.isnan(result) & _on_data(values, columns, rows))
        if len(row):
            result[row, column] = bilinear(_grown(values), columns[column] + 1, rows[row] + 1, to_edges=True)
    return result


def _on_data(values: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether the nearest cell to each crossing has a value."""
    height, width = values.shape
    padded = np.pad(np.isfinite(values), 4)
    return padded[_split(rows + 0.5, height)[0] + 4][:, _split(columns + 0.5, width)[0] + 4]


def _cubic_along(values: np.ndarray, position: np.ndarray, axis: int) -> np.ndarray:
    whole, fraction = _split(position, values.shape[axis])
    weights = np.array(cubic_weights(fraction), np.float32)
    weights[:, (whole < 1) | (whole > values.shape[axis] - 3)] = np.nan
    # Summing differences from one of the cells keeps float32's rounding far below that of the heights themselves.
    base = np.take(values, whole, axis, mode="clip")
    total = np.zeros_like(base)
    for offset in (-1, 1, 2):
        term = np.take(values, whole + offset, axis, mode="clip")
        term -= base
        term *= weights[offset + 1] if axis else weights[offset + 1][:, None]
        total += term
    total += base
    return total


def cubic_displaced(values: np.ndarray, corner: tuple[int, int], across: np.ndarray, down: np.ndarray) -> np.ndarray:
    """:func:`extended` for a block of cells that are each displaced by a few columns and rows, and five times as fast.

    The block's first cell is at the (column, row) ``corner`` of ``values``, which must reach two cells past every
    displaced position.

    >>> ramp = np.tile(np.arange(8, dtype=np.float32), (8, 1))
    >>> cubic_displaced(ramp, (3, 3), np.float32([[0.25, -0.5]]), np.float32([[0.0, 1.0]]))
    array([[3.25, 3.5 ]], dtype=float32)
    """
    height, width = across.shape
    columns = np.floor(across)
    rows = np.floor(down)
    if np.ptp(columns) == 0 and np.ptp(rows) == 0:  # as in most blocks: the neighbours are then slices
        left, top = corner[0] + int(columns[0, 0]) - 1, corner[1] + int(rows[0, 0]) - 1
        lines = [[values[top + j :, left + i :][:height, :width] for i in range(4)] for j in range(4)]
    else:
        flat = values.ravel()
        stride = values.shape[1]
        first = (rows.astype(np.intp) + np.arange(height)[:, None] + (corner[1] - 1)) * stride
        first += columns.astype(np.intp) + np.arange(width) + (corner[0] - 1)
        lines = [[flat[j * stride + i :].take(first, mode="wrap") for i in range(4)] for j in range(4)]
    weights = _outer_weights(across - columns)
    result = _cubic_between([_cubic_between(line, weights) for line in lines], _outer_weights(down - rows))
    rim = np.isnan(result)
    if rim.any():
        row, column = np.nonzero(rim)
        column, row = column + across[rim].astype(float) + corner[0], row + down[rim].astype(float) + corner[1]
        around = Window.around(column, row).padded(3).intersection(Window(0, 0, values.shape[1], values.shape[0]))
        near = values[around.row :, around.column :][: around.height, : around.width]
        result[rim] = extended(near, column - around.column, row - around.row) if np.isfinite(near).any() else np.nan
    return result


def _outer_weights(fraction: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`cubic_weights` for the cells at −1, 1 and 2, in fewer operations."""
    bend = 0.5 * fraction * (fraction - 1)
    last = bend * fraction
    return bend - last, fraction + bend - 3 * last, last


def _cubic_between(cells: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> np.ndarray:
    """Summed as differences from the second cell, so that level water stays exactly level in float32."""
    total = (cells[0] - cells[1]) * weights[0]
    for cell, weight in zip(cells[2:], weights[1:]):
        term = cell - cells[1]
        term *= weight
        total += term
    total += cells[1]
    return total


def extended(values: np.ndarray, column: Any, row: Any, to_edges: bool = True) -> np.ndarray:
    """As :func:`cubic`, but the slope is continued to the edges, where :func:`bilinear` levels off and is biased."""
    column, row = np.broadcast_arrays(np.atleast_1d(column), np.atleast_1d(row))
    result = cubic(values, column, row)
    rim = np.isnan(result)
    if to_edges and rim.any():
        rim[rim] = np.isfinite(nearest(values, column[rim], row[rim]))
        if rim.any():
            result[rim] = bilinear(_grown(values), column[rim] + 1, row[rim] + 1, to_edges=True)
    return result


def _grown(values: np.ndarray) -> np.ndarray:
    """The array padded by one cell, with the voids beside data filled along every line of two cells that meets them."""
    padded = np.pad(values, 3, constant_values=np.nan)
    grown = padded[2:-2, 2:-2].copy()
    row, column = np.nonzero(np.isnan(grown))
    total = np.zeros(len(row))
    count = np.zeros(len(row))
    for down, across in ((0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)):
        near, far = (padded[row + 2 + step * down, column + 2 + step * across] for step in (1, 2))
        total += np.nan_to_num(2 * near - far)
        count += np.isfinite(near + far)
    grown[row, column] = total / np.where(count > 0, count, np.nan)
    return grown


def block_mean(values: np.ndarray, factor: int) -> np.ndarray:
    """The mean of each ``factor`` × ``factor`` block; NaN where under half of it has data."""
    blocks = values.reshape(values.shape[0] // factor, factor, values.shape[1] // factor, factor)
    valid = np.isfinite(blocks)
    count = valid.sum(axis=(1, 3))
    total = np.where(valid, blocks, 0).sum(axis=(1, 3), dtype=np.float64)
    return np.where(2 * count >= factor * factor, total / np.maximum(count, 1), np.nan).astype(values.dtype)
