"""Where the surface is, roughly: the densest sloping layer, and the noise around it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

# Metres of track over which the ground is taken to be straight.
COLUMN = 20.0
# Across its footprint, a Gaussian of about this standard deviation, a pulse meets a slope at different heights.
FOOTPRINT = 3.0
# Metres of height. Two bins make the box that is searched for.
_BIN = 8.0
# Bins about the surface in which noise is counted, and in which the surface is searched for.
_BINS = 48
_SEARCHED = 32
# The slopes of the box, up to 50°. Of equal boxes the first wins, so the gentle ones come first.
_SLOPES = (0.0, -0.2, 0.2, -0.4, 0.4, -0.65, 0.65, -0.9, 0.9, -1.2, 1.2)
# Metres of height that are searched; more than any telemetry window.
_TALLEST = 16_000.0
# Afterpulses and the tail of the pulse put a few photons below the ground even at night: per metre of height, this
# share of the signal.
_STRAY_SHARE = 0.001
# The rough search adds the counts of five columns with these weights.
_COLUMN_WEIGHTS = (0.5, 0.75, 1, 0.75, 0.5)
# Noise is averaged over this many columns, and only this many bins or more from the surface, clear of the trees.
_POOLED_COLUMNS = 5
_SURFACE_BINS = 5
# A mean count under this is zero but for rounding.
_NO_PHOTONS = 1e-9
# Photons a metre. Even a weak beam on dark ground is expected to return this many.
_LEAST_SIGNAL = 0.3
# The area under exp(−x²/2).
ROOT_TWO_PI = 2.507


@dataclass(frozen=True)
class PhotonLayer:
    """Per column of 20 m: the height of the densest layer at its middle, and the noise in photons per m².

    ``signal`` is the typical number of surface photons per metre along the track.
    """

    height: np.ndarray
    noise: np.ndarray
    signal: float

    @property
    def background(self) -> np.ndarray:
        """The noise together with the stray photons of the signal."""
        return self.noise + _STRAY_SHARE * self.signal


def columns_of(along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each photon's column, and its distance from the column's middle."""
    column = (along / COLUMN).astype(np.intp)
    return column, along - (column + 0.5) * COLUMN


def histogram(
    column: np.ndarray, place: np.ndarray, shape: tuple[int, int], weights: np.ndarray | None = None
) -> np.ndarray:
    """Photons per column and bin. ``place`` is in bins; what lies outside them is not counted."""
    stride = shape[1] + 2
    index = np.minimum(np.maximum(place + 1, 0), stride - 1).astype(np.intp)
    index += column * stride
    return np.bincount(index, weights, shape[0] * stride).reshape(-1, stride)[:, 1:-1]


def densest_layer(along: np.ndarray, height: np.ndarray, trusted: np.ndarray) -> PhotonLayer:
    """The box of 60 m by 16 m, at any of several slopes, that holds most photons. ``trusted`` ones count double."""
    column, offset = columns_of(along)
    count = int(column.max()) + 1
    weights = 1.0 + trusted
    base = _rough_height(column, height, count, weights) - _SEARCHED * _BIN / 2
    best = np.zeros(count)
    middle = base.copy()
    # A photon also counts in the columns before and after its own, at half weight.
    sides = [(np.clip(column + side, 0, count - 1), offset - side * COLUMN) for side in (0, -1, 1)]
    place = np.concatenate([(height - base[near]) / _BIN for near, _ in sides]).astype(np.float32)
    inside = (place > -4) & (place < _SEARCHED + 4)
    near, distance = (np.concatenate(parts)[inside] for parts in zip(*sides))
    place = place[inside]
    distance = (distance / _BIN).astype(np.float32)
    weights = np.concatenate([weights, weights / 2, weights / 2])[inside]
    for slope in _SLOPES:
        counts = histogram(near, place - np.float32(slope) * distance, (count, _SEARCHED), weights)
        pairs = counts[:, 1:] + counts[:, :-1]
        better = pairs.max(axis=1) > best
        best[better] = pairs.max(axis=1)[better]
        middle[better] = (base + (pairs.argmax(axis=1) + 1) * _BIN)[better]
    return PhotonLayer(middle, *_rates(column, height - middle[column], count))


def _rough_height(column: np.ndarray, height: np.ndarray, count: int, weights: np.ndarray) -> np.ndarray:
    """Good to about 100 m, which is enough to bound the search in a telemetry window of kilometres."""
    size = 4 * _BIN
    floor = max(float(height.min()), float(np.median(height)) - _TALLEST / 2)
    bins = int(min(height.max() - floor, _TALLEST) / size) + 2
    counts = histogram(column, (height - floor) / size, (count, bins), weights)
    counts = ndimage.convolve1d(counts, _COLUMN_WEIGHTS, axis=0, mode="constant")
    return floor + ((counts[:, 1:] + counts[:, :-1]).argmax(axis=1) + 1) * size


def _rates(column: np.ndarray, above: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Noise from the bins that the telemetry window covers and the surface does not; signal from what is left."""
    half = _BINS // 2
    counts = histogram(column, above / _BIN + half, (count, _BINS))
    pooled = ndimage.uniform_filter1d(counts.astype(float), _POOLED_COLUMNS, axis=0, mode="reflect")
    seen = pooled > _NO_PHOTONS
    covered = np.maximum.accumulate(seen, axis=1) & np.maximum.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    covered = ndimage.binary_erosion(covered, np.ones((1, 3)), border_value=1)
    surface = np.abs(np.arange(_BINS) + 0.5 - half) < _SURFACE_BINS
    background = covered & ~surface
    noise = (pooled * background).sum(axis=1) / np.maximum(background.sum(axis=1), 1)
    # In a window hardly taller than the trees, the emptiest bin has to stand for the noise.
    narrow = (background.sum(axis=1) < 2) & (covered.sum(axis=1) >= 4)
    noise = np.where(narrow, np.where(covered, pooled, np.inf).min(axis=1), noise) / (COLUMN * _BIN)
    excess = counts[:, surface].sum(axis=1) / COLUMN - noise * surface.sum() * _BIN
    return noise, max(float(excess[counts.any(axis=1)].mean()), _LEAST_SIGNAL)
