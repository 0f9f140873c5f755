"""Smoothing that keeps breaks of slope.

A plane or a quadratic is fitted to every square of cells, in several sizes. A cell's new height is the mean of what
the squares that hold it predict, each weighted by its precision and by how well noise alone explains its misfit.
A square that straddles a bank or a crest fits badly and drops out, so each side is smoothed from its own cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage, special

from ..progress import checkpoint
from ..statistics import nmad

# The side of each square in cells, and the degree of its polynomial.
_MODELS = ((3, 1), (5, 1), (5, 2), (9, 1), (9, 2), (15, 1), (15, 2))
# Cells. The largest squares and the search for steps together reach no farther.
HALO = 40
# Cells. Noise is measured between cells up to this far apart.
_LONGEST_LAG = 12
# In metres. Patches that are higher are hummocks.
_MOST_PATCHY_NOISE = 2.0
# In units of the noise: the reach of a mode, the least step, the largest change, and the least spike.
_BANDWIDTH = 3.0
_STEP = 1.7
_LIMIT = 3.5
_SPIKE = 3.0
# A cell climbs to a mode among the cells of this disc.
_DISC_RADIUS = 2
_DISC = np.hypot(*(np.indices((2 * _DISC_RADIUS + 1,) * 2) - _DISC_RADIUS)) < _DISC_RADIUS + 0.5
# The scatter has levelled off if it changes by less than this ratio while the lag doubles.
_LEVEL_RATIO = 1.2
# Third differences along both axes have this many times the sigma of white noise: 1² + 3² + 3² + 1².
_THIRD_DIFFERENCE_GAIN = 20
# Fewer differences give no scatter.
_LEAST_DIFFERENCES = 16
# The weight of a cell's own height, beside 1/3 for each of the smallest squares that fits.
_OWN_WEIGHT = 0.02
# Per unit of noise, how quickly a change fades out about `_LIMIT`.
_FADE = 4
# Steps are ignored where a square of this many cells has a mean jump of half the noise.
_UNREST_WINDOW = 7
# The local slope is a Gaussian mean with this sigma in cells, cut at this many sigmas.
_SLOPE_SIGMA = 2.5
_SLOPE_REACH = 2.4
# Where no neighbour counts, these weights keep the former slope and the former mode.
_FORMER_SLOPE_WEIGHT = 1e-3
_FORMER_MODE_WEIGHT = 1e-6
# A void is given this height, which is beyond the reach of any mode.
_FAR = 1e9
# Keeps the weight of a square that fits badly from underflowing, which is slow.
_LARGEST_EXPONENT = 60
# A spike stands off its neighbours' plane by this many times their own range, besides the noise.
_SPIKE_RANGES = 2.5
# Keeps the line through a single cell level.
_DAMPING = 1e-6


def measure_noise(patches: Sequence[np.ndarray]) -> float:
    """The noise's standard deviation, from third differences along both axes, in which relief nearly cancels.

    Noise that comes in patches shows only between cells farther apart. It is told from relief, which keeps growing
    with the distance, by levelling off.
    """
    scatter = np.array([_scatter(patches, lag) for lag in range(1, _LONGEST_LAG + 1)])
    for lag in range(1, _LONGEST_LAG // 2 + 1):
        level = scatter[lag - 1 : max(2 * lag, 3)]
        if level.max() < _LEVEL_RATIO * level.min() and level[0] < _MOST_PATCHY_NOISE:
            return float(level[0])
    return float(np.nan_to_num(scatter[0]))


def _scatter(patches: Sequence[np.ndarray], lag: int) -> float:
    samples = []
    for patch in patches:
        for start in range(0, lag, 2):
            thinned = patch[start::lag, start::lag].astype(np.float64)
            third = np.diff(np.diff(thinned, 3, axis=0), 3, axis=1) / _THIRD_DIFFERENCE_GAIN
            # Flattened water has no noise, and would hide that of the rest.
            samples.append(third[(third != 0) & np.isfinite(third)])
    return nmad(np.concatenate(samples)) if sum(map(len, samples)) >= _LEAST_DIFFERENCES else np.nan


def smooth(heights: np.ndarray, noise: float, largest: int = 15) -> np.ndarray:
    """``noise`` is the standard deviation in metres; squares are at most ``largest`` cells wide. Voids stay."""
    valid = np.isfinite(heights)
    values = np.where(valid, heights, 0).astype(np.float64) / noise
    steps = _find_steps(np.where(valid, values, np.nan))
    total = np.zeros(values.shape)
    weights = np.zeros(values.shape)
    for side, degree in _MODELS:
        if side <= largest:
            checkpoint()
            _add_predictions(values, _unbroken(valid, steps, side), side, degree, total, weights)
    # A cell that no square explains keeps its height.
    estimate = (total + _OWN_WEIGHT * values) / (weights + _OWN_WEIGHT)
    # Noise rarely moves a cell this far, so a change that large is more likely a feature's corner being cut.
    change = estimate - values
    change *= special.expit(_FADE * (_LIMIT - np.abs(change)))
    return heights + noise * change


def _find_steps(values: np.ndarray) -> list[np.ndarray]:
    """Where a step lies between a cell and the next one down, and the next one across. The noise is 1.

    A square that a step only clips still fits well, so steps are placed first: each cell climbs to the nearest
    mode of its neighbours' heights, less the slope, and what difference then remains is a step.
    """
    modes = values
    slopes = _slopes(values, np.inf)
    for _ in range(2):
        checkpoint()
        modes = _shift_to_modes(values, modes, slopes)
        slopes = _slopes(modes, _STEP, slopes)
    jumps = [np.nan_to_num(np.abs(_ahead(modes, axis) - slopes[axis])) for axis in (0, 1)]
    # On rough or sharply curved ground jumps are everywhere, and mean nothing.
    unrest = ndimage.uniform_filter(np.minimum(jumps[0], 1) + np.minimum(jumps[1], 1), _UNREST_WINDOW) / 2
    return [(jump > _STEP) & (unrest < 0.5) for jump in jumps]


def _ahead(values: np.ndarray, axis: int) -> np.ndarray:
    return np.diff(values, axis=axis, append=np.nan).astype(np.float32)


def _slopes(values: np.ndarray, limit: float, former: Sequence[Any] = (0.0, 0.0)) -> list[np.ndarray]:
    """The local mean rise per row and per column, without the rises that are far from the former mean."""
    slopes = []
    for axis in (0, 1):
        rise = _ahead(values, axis)
        used = np.abs(rise - former[axis]) < limit
        total = ndimage.gaussian_filter(np.where(used, rise, 0), _SLOPE_SIGMA, truncate=_SLOPE_REACH)
        count = ndimage.gaussian_filter(used.astype(np.float32), _SLOPE_SIGMA, truncate=_SLOPE_REACH)
        slopes.append((total + _FORMER_SLOPE_WEIGHT * former[axis]) / (count + _FORMER_SLOPE_WEIGHT))
    return slopes


def _shift_to_modes(values: np.ndarray, modes: np.ndarray, slopes: list[np.ndarray]) -> np.ndarray:
    rows, columns = values.shape
    padded = np.pad(np.nan_to_num(values, nan=_FAR), _DISC_RADIUS, constant_values=_FAR)
    total = np.zeros(values.shape, np.float32)
    weights = np.full(values.shape, _FORMER_MODE_WEIGHT, np.float32)
    for down, across in np.argwhere(_DISC).tolist():
        offset = (padded[down : down + rows, across : across + columns] - modes).astype(np.float32)
        offset -= (down - _DISC_RADIUS) * slopes[0] + (across - _DISC_RADIUS) * slopes[1]
        weight = np.square(np.maximum(1 - np.square(offset / _BANDWIDTH), 0))
        total += weight * offset
        weights += weight
    return modes + total / weights


def _unbroken(valid: np.ndarray, steps: list[np.ndarray], side: int) -> np.ndarray:
    """The centres of the squares that hold no void and no step."""
    usable = ndimage.minimum_filter(valid, side, mode="constant", cval=False)
    for step, size in zip(steps, ((side - 1, side), (side, side - 1))):
        usable &= ~ndimage.maximum_filter(step, size, mode="constant", cval=False)
    return usable


def _add_predictions(
    values: np.ndarray, usable: np.ndarray, side: int, degree: int, total: np.ndarray, weights: np.ndarray
) -> None:
    def along(array: np.ndarray, kernel: np.ndarray, axis: int) -> np.ndarray:
        return ndimage.correlate1d(array, kernel, axis, mode="constant")

    basis = np.linalg.qr(np.vander(np.arange(side) - side // 2, degree + 1, increasing=True))[0].T
    by_row = [along(values, kernel, 1) for kernel in basis]
    terms = {(i, j): along(by_row[i], basis[j], 0) for i in range(degree + 1) for j in range(degree + 1 - i)}
    ones = np.ones(side)
    freedom = side * side - len(terms)
    misfit = along(along(values * values, ones, 1), ones, 0) - sum(term * term for term in terms.values())
    # Under noise alone the misfit is χ² distributed. This is its excess in standard deviations.
    excess = np.maximum((misfit - freedom) / (2 * freedom) ** 0.5, 0)
    weight = np.exp(-np.minimum(excess * excess / 3, _LARGEST_EXPONENT)) * (side / 3) ** 2 / len(terms)
    weight *= usable
    for i in range(degree + 1):
        column = sum(along(weight * terms[i, j], basis[j][::-1], 0) for j in range(degree + 1 - i))
        total += along(np.asarray(column), basis[i][::-1], 1)
    weights += along(along(weight, ones, 1), ones, 0)


def despike(heights: np.ndarray, noise: float) -> np.ndarray:
    """Replace single cells that stand far off the plane on which their eight neighbours agree."""
    padded = np.pad(heights, 1, constant_values=np.nan)
    rows, columns = heights.shape

    def shifted(down: int, across: int) -> np.ndarray:
        return padded[1 + down : 1 + down + rows, 1 + across : 1 + across + columns]

    east, south = (shifted(0, 1) - shifted(0, -1)) / 2, (shifted(1, 0) - shifted(-1, 0)) / 2
    steps = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]
    levelled = np.stack([shifted(down, across) - down * south - across * east for down, across in steps])
    low, high = levelled.min(axis=0), levelled.max(axis=0)
    spike = np.maximum(heights - high, low - heights) > _SPIKE * noise + _SPIKE_RANGES * (high - low)
    return np.where(spike, levelled.mean(axis=0), heights)


def blur(heights: np.ndarray, inside: np.ndarray, sigmas: tuple[float, float]) -> np.ndarray:
    """A Gaussian mean of the cells inside, by straight-line fits along each axis, so slopes stay true at the edges."""
    result = np.where(inside, heights, 0).astype(np.float64)
    present = inside.astype(np.float64)
    for axis, sigma in enumerate(sigmas):
        steps = np.arange(-int(3 * sigma), int(3 * sigma) + 1)
        kernel = np.exp(-0.5 * (steps / sigma) ** 2)
        s0, s1, s2 = (ndimage.correlate1d(present, kernel * steps**power, axis, mode="constant") for power in range(3))
        t0, t1 = (ndimage.correlate1d(result, kernel * steps**power, axis, mode="constant") for power in range(2))
        s2 += _DAMPING
        result = np.where(inside, (s2 * t0 - s1 * t1) / np.where(inside, s0 * s2 - s1 * s1, 1), 0)
    return np.where(inside, result, heights)
