"""Sparse matching of rectified images: corners, normalised cross-correlation and least-squares matching."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..grid import Window
from ..progress import checkpoint
from .filters import blur, contrast

# Pixels from a template's centre to its edge.
RADIUS = 7
_SIDE = 2 * RADIUS + 1
# The correlation that a match needs at whole pixels, and after least-squares matching.
_LEAST_PEAK = 0.55
_LEAST_FITTED = 0.72
# It must also lead the next peak by this much, which repeated patterns do not.
_LEAD = 0.08
# Pixels that are transformed at once.
_BATCH_CELLS = 1_000_000
# Pixels: the tent over which the structure tensor is averaged, and the smallest cell that gets a corner.
_TENSOR_SIDE = 5
_SMALLEST_CELL = 8
# A patch with a smaller norm or variance is blank.
_BLANK = 1e-3
_FIT_ROUNDS = 6
# For the shifts across and down, the stretch and the shear: their damping, and the most that a sound match has.
_DAMPING = (1e-4, 1e-4, 0.1, 0.1)
_LIMITS = (2, 1.5, 0.7, 0.7)
# Central differences understate the gradient of fine texture, so a full step would overshoot.
_STEP_SHARE = 0.7


def find_corners(image: np.ndarray, per_side: int) -> np.ndarray:
    """(column, row) of the best corner in each of ``per_side``² cells, by the structure tensor's lesser eigenvalue."""
    if min(image.shape) <= _SIDE + 4 or not np.isfinite(image).any():
        return np.empty((0, 2))
    down, across = np.gradient(image)
    a, b, c = (blur(product, _TENSOR_SIDE) for product in (across * across, across * down, down * down))
    strength = np.nan_to_num(a + c - np.hypot(a - c, 2 * b))
    inner = Window(0, 0, *image.shape[::-1]).padded(-RADIUS - 2)
    side = max(int(np.ceil(np.sqrt(inner.width * inner.height) / per_side)), _SMALLEST_CELL)
    corners = []
    for cell in inner.tiles(side, side):
        part = strength[cell.row : cell.row + cell.height, cell.column : cell.column + cell.width]
        row, column = np.unravel_index(np.argmax(part), part.shape)
        if part[row, column] > 0:
            corners.append((cell.column + column, cell.row + row))
    return np.array(corners, float).reshape(-1, 2)


def correlate(left: np.ndarray, right: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For (column, row) in ``left``, what to add to reach the same place in ``right``; NaN without a clear match.

    Every position of the left image inside the right one is searched, so the right is larger by the range.
    """
    found = np.full(points.shape, np.nan)
    whole = np.round(np.nan_to_num(points, nan=-1)).astype(int)
    inside = np.flatnonzero(((whole >= RADIUS) & (whole < np.array(left.shape[::-1]) - RADIUS)).all(axis=1))
    if not len(inside) or not np.isfinite(left).any() or not np.isfinite(right).any():
        return found
    templates = sliding_window_view(contrast(left, RADIUS), (_SIDE, _SIDE))[tuple((whole[inside] - RADIUS).T[::-1])]
    templates = _unit(templates)
    usable = np.isfinite(templates).all(axis=(1, 2))
    inside = inside[usable]
    templates = templates[usable]
    right = contrast(right, RADIUS)
    peaks = _peaks(templates, right, whole[inside], np.subtract(right.shape, left.shape) + 1)
    clear = np.isfinite(peaks[:, 0])
    if clear.any():
        inside = inside[clear]
        centres = whole[inside] + peaks[clear]
        found[inside] = _fit(templates[clear], right, centres, points[inside] - whole[inside]) - points[inside]
    return found


def _unit(patches: np.ndarray) -> np.ndarray:
    patches = patches - patches.mean(axis=(1, 2), keepdims=True)
    norm = np.sqrt((patches * patches).sum(axis=(1, 2), keepdims=True))
    return patches / np.where(norm > _BLANK, norm, np.nan)


def _peaks(templates: np.ndarray, right: np.ndarray, centres: np.ndarray, reach: np.ndarray) -> np.ndarray:
    values = np.nan_to_num(right)
    variance = ndimage.uniform_filter(values * values, _SIDE) - ndimage.uniform_filter(values, _SIDE) ** 2
    unusable = ndimage.maximum_filter(np.isnan(right), _SIDE) | (variance < _BLANK)
    gains = np.where(unusable, np.float32(0), 1 / (_SIDE * np.sqrt(np.maximum(variance, _BLANK))))
    strips = sliding_window_view(values, tuple(reach + _SIDE - 1))
    gains = sliding_window_view(gains, tuple(reach))
    size = [fft.next_fast_len(int(length), real=True) for length in strips.shape[2:]]
    peaks = np.full(centres.shape, np.nan)
    batch = max(_BATCH_CELLS // (size[0] * size[1]), 1)
    for start in range(0, len(centres), batch):
        checkpoint()
        column, row = centres[start : start + batch].T
        spectrum = fft.rfft2(strips[row - RADIUS, column - RADIUS], size)
        spectrum *= fft.rfft2(templates[start : start + batch], size).conj()
        scores = fft.irfft2(spectrum, size)[:, : reach[0], : reach[1]] * gains[row, column]
        for index, score in enumerate(scores, start):
            down, across = divmod(int(np.argmax(score)), score.shape[1])
            best = score[down, across]
            score[max(down - 2, 0) : down + 3, max(across - 2, 0) : across + 3] = 0
            interior = 0 < down < reach[0] - 1 and 0 < across < reach[1] - 1
            if interior and best > max(_LEAST_PEAK, score.max() + _LEAD):
                peaks[index] = across, down
    return peaks


def _fit(templates: np.ndarray, right: np.ndarray, centres: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """Gauss–Newton on a shift, and on the stretch and shear along rows that sloping ground causes.

    Returns where the point that lies ``fraction`` from each template's centre falls.
    """
    spline = ndimage.spline_filter(np.nan_to_num(right), output=np.float32, mode="mirror")
    down, across = np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1]
    state = np.zeros((len(centres), 4))
    for _ in range(_FIT_ROUNDS):
        shift, drop, stretch, shear = state.T[:, :, None, None]
        columns = centres[:, :1, None] + across + shift + stretch * across + shear * down
        rows = centres[:, 1:, None] + down + drop
        patches = ndimage.map_coordinates(spline, [rows, columns], prefilter=False, mode="mirror")
        patches = np.nan_to_num(_unit(patches))
        per_row, per_column = np.gradient((patches + templates) / 2, axis=(1, 2))
        design = np.stack([per_column, per_row, per_column * across, per_column * down], axis=1)
        design = design.reshape(len(centres), 4, -1)
        misfit = (templates - patches).reshape(len(centres), -1, 1)
        normal = design @ design.transpose(0, 2, 1) + np.diag(_DAMPING)
        state += _STEP_SHARE * np.linalg.solve(normal, design @ misfit)[..., 0]
    good = ((patches * templates).sum(axis=(1, 2)) > _LEAST_FITTED) & (np.abs(state) < _LIMITS).all(axis=1)
    placed = centres + state[:, :2] + fraction
    placed[:, 0] += (state[:, 2:] * fraction).sum(axis=1)
    return np.where(good[:, None], placed, np.nan)


def agreeing(values: np.ndarray, tolerance: float) -> np.ndarray:
    """The values within ``tolerance`` of the one that has most such neighbours. NaN never agrees."""
    near = np.abs(values[:, None] - values) <= tolerance
    return near[np.argmax(near.sum(axis=1))] if len(values) else np.zeros(0, bool)
