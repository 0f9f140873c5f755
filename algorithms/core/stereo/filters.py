"""Fast filters of Float32 images and disparity maps in which NaN is no data."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..interpolate import cubic_weights, nearest_known

# Under this share of known values, a mean is rounding error.
_LEAST_SHARE = 1e-4
# Pixels. The pyramid ends at this size.
_SMALLEST_LEVEL = 8
# Contrast is not raised where the local variance is under this share of the mean, or where the image is blank.
_FAINT = 1e-3
_BLANK = 1e-30
# A position stays this many pixels before the last, so that it has a next one.
_INSIDE = 0.001


def along_rows(image: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Each row's values at fractional columns, by cubic convolution; NaN beyond the row's ends."""
    padded = np.pad(image, ((0, 0), (4, 4)), constant_values=np.nan)
    columns = np.clip(np.nan_to_num(columns, nan=-3), -3, image.shape[1] + 1)
    whole = np.floor(columns)
    first = whole.astype(np.intp) + (np.arange(len(image)) * padded.shape[1] + 3)[:, None]
    flat = padded.ravel()
    weights = cubic_weights((columns - whole).astype(np.float32))
    return np.asarray(sum(flat[step:].take(first) * weight for step, weight in enumerate(weights)))


def blur(values: np.ndarray, side: int) -> np.ndarray:
    """The mean under a tent, made of two boxes of this side. Adding slices is thrice as fast as scipy's filters."""
    total = np.pad(values, side - 1, mode="edge")
    for _ in range(4):
        length = len(total) - side + 1
        box = total[:length] + total[1 : length + 1]
        for step in range(2, side):
            box += total[step : length + step]
        total = box.T
    return total / np.float32(side**4)


def blur_known(values: np.ndarray, side: int) -> np.ndarray:
    """As `blur`, of the values that are not NaN; NaN where there are none."""
    known = np.isfinite(values)
    if known.all():
        return blur(values, side)
    weight = blur(known.astype(np.float32), side)
    total = blur(np.where(known, values, np.float32(0)), side)
    return total / np.where(weight > _LEAST_SHARE, weight, np.float32(np.nan))


def filled(values: np.ndarray) -> np.ndarray:
    """With each NaN replaced by the nearest value."""
    return values[nearest_known(~np.isnan(values))]


def bridged(values: np.ndarray) -> np.ndarray:
    """With each hole spanned by a membrane: filled from a pyramid, and relaxed a little at each level."""
    unknown = np.isnan(values)
    if not unknown.any() or min(values.shape) < _SMALLEST_LEVEL:
        return filled(values)
    rows, columns = ((np.arange(size) + 0.5) / 2 - 0.5 for size in values.shape)
    quads = np.pad(values, [(0, size % 2) for size in values.shape], mode="edge")
    quads = quads.reshape(len(quads) // 2, 2, -1, 2)
    count = np.isfinite(quads).sum(axis=(1, 3), dtype=np.float32)
    half = np.nansum(quads, axis=(1, 3)) / np.where(count > 0, count, np.float32(np.nan))
    result = np.where(unknown, enlarged(bridged(half), columns, rows), values)
    for _ in range(4):
        result = np.where(unknown, blur(result, 2), values)
    return result


def median_of_neighbours(values: np.ndarray) -> np.ndarray:
    """The median of each 3 × 3 square. It closes a gap of which at least five neighbours are known."""
    height, width = values.shape
    padded = np.pad(np.where(np.isnan(values), np.float32(np.inf), values), 1, constant_values=np.inf)
    layers = [padded[row : row + height, column : column + width] for row, column in np.ndindex(3, 3)]
    count = sum(np.isfinite(layer).view(np.uint8) for layer in layers)
    for sweep in range(9):  # an odd–even sorting network, many times faster than a sort per pixel
        for i in range(sweep % 2, 8, 2):
            layers[i], layers[i + 1] = np.minimum(layers[i], layers[i + 1]), np.maximum(layers[i], layers[i + 1])
    median = np.where(count == 9, layers[4], np.where(count >= 7, layers[3], layers[2]))
    return np.where(count >= 5, median, np.where(count >= 3, values, np.float32(np.nan)))


def patches(values: np.ndarray, step: float) -> np.ndarray:
    """Numbers from 1 for the areas within which neighbours differ by at most ``step``; 0 for NaN."""
    joined = np.zeros((2 * values.shape[0] - 1, 2 * values.shape[1] - 1), bool)
    joined[::2, ::2] = np.isfinite(values)
    joined[1::2, ::2] = np.abs(np.diff(values, axis=0)) <= step
    joined[::2, 1::2] = np.abs(np.diff(values, axis=1)) <= step
    return ndimage.label(joined)[0][::2, ::2]


def without_specks(values: np.ndarray, least: int, step: float = 1.0) -> np.ndarray:
    """NaN in place of `patches` of fewer than ``least`` pixels. ``step`` is in the unit of the values."""
    labels = patches(values, step)
    return np.where(np.bincount(labels.ravel())[labels] >= least, values, np.float32(np.nan))


def contrast(image: np.ndarray, side: int = 5) -> np.ndarray:
    """The image less its local mean, over its local spread: the same for both views whatever their exposure."""
    if not np.isfinite(image).any():
        return image
    level = np.float32(np.mean(image[np.isfinite(image)]))
    detail = image - level - blur_known(image - level, side)
    power = blur_known(detail * detail, side + 1)
    floor = _FAINT * np.mean(power[np.isfinite(power)]) + _BLANK
    return detail / np.sqrt(np.maximum(power, 0) + np.float32(floor))


def spread(values: np.ndarray) -> np.ndarray:
    """The range of each 5 × 5 square."""
    ends = []
    for extreme in (np.fmax, np.fmin):
        part = np.pad(values, 2, mode="edge")
        for _ in range(2):
            pairs = extreme(part[:-1], part[1:])
            part = extreme(extreme(pairs[:-3], pairs[2:-1]), part[4:]).T
        ends.append(part)
    return ends[0] - ends[1]


def enlarged(values: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Bilinear values at every combination of these columns and rows."""
    for places in (rows, columns):
        places = np.clip(places, 0, len(values) - (1 + _INSIDE))
        whole = places.astype(int)
        share = (places % 1).astype(np.float32)[:, None]
        values = (values[whole] * (1 - share) + values[whole + 1] * share).T
    return np.ascontiguousarray(values)
