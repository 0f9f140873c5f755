"""The plane waves that stand out in values at scattered places."""

from __future__ import annotations

import numpy as np
from scipy.fft import next_fast_len, rfft2

from ..progress import checkpoint
from ..statistics import TINY

# The values are summed in at most this many bins along the longer side. A wave must span three of them.
_MOST_BINS = 384
_BINS_PER_WAVE = 3
# A longer wave does not repeat among the places, and is a smooth error.
_LEAST_CYCLES = 2.0
# Lower peaks than this share of the highest are not looked at.
_LEAST_POWER = 0.1


def _spacing(x: np.ndarray, y: np.ndarray, cell: float) -> tuple[float, float]:
    """The longer side of the places, and the side of a bin. Few places do not resolve short waves."""
    span = max(float(np.ptp(x)), float(np.ptp(y)), cell)
    return span, max(cell, span / min(_MOST_BINS, len(x)))


def band(x: np.ndarray, y: np.ndarray, cell: float) -> tuple[float, float]:
    """The least and the greatest wavenumber that is searched, in radians per metre."""
    span, spacing = _spacing(x, y, cell)
    return 2 * np.pi * _LEAST_CYCLES / span, 2 * np.pi / (_BINS_PER_WAVE * spacing)


def peaks(x: np.ndarray, y: np.ndarray, values: np.ndarray, weights: np.ndarray, cell: float, count: int) -> np.ndarray:
    """Rows of wave vectors: the highest peaks first, and then the longest waves among the high ones.

    Parallel tracks give a wave many aliases that are as high, of which the longest is the likeliest.

    >>> x, y = np.random.default_rng(0).uniform(0, 5000, (2, 500))
    >>> found = peaks(x, y, np.sin(2 * np.pi * y / 1000), np.ones(500), 10.0, 2)
    >>> int(np.round(2 * np.pi / np.hypot(*found[0]), -2))
    1000
    """
    return _peaks(x, y, values, weights, cell, count, band(x, y, cell)[0])


def aliases(
    x: np.ndarray, y: np.ndarray, wavenumber: np.ndarray, weights: np.ndarray, cell: float, count: int
) -> np.ndarray:
    """Rows of wave vectors, of any length, that look most like this one at the places."""
    offsets = np.column_stack([x - x.mean(), y - y.mean()])
    phase = offsets @ wavenumber
    design = np.column_stack([offsets, np.ones(len(x))]) * np.sqrt(weights)[:, None]
    found = _peaks(x, y, np.cos(phase), weights, cell, count, TINY)
    for alias in found:
        # A peak is only as exact as its bin. The beat with the wave, or with its opposite, shows the rest.
        beats = np.exp(1j * (offsets @ alias + np.outer([-1, 1], phase)))
        beat = beats[np.abs(beats @ weights).argmax()]
        drift = np.angle(beat * np.conj(beat @ weights))
        alias -= np.linalg.lstsq(design, drift * np.sqrt(weights), rcond=None)[0][:2]
    return found


def _peaks(
    x: np.ndarray, y: np.ndarray, values: np.ndarray, weights: np.ndarray, cell: float, count: int, least: float
) -> np.ndarray:
    checkpoint()
    spacing = _spacing(x, y, cell)[1]
    column, row = (np.round((v - v.min()) / spacing).astype(np.intp) for v in (x, y))
    # Padding to twice the size samples every peak near its top.
    height, width = (next_fast_len(2 * int(index.max()) + 2, real=True) for index in (row, column))
    centred = values - weights @ values / max(weights.sum(), TINY)
    sums = np.bincount(row * width + column, weights * centred, height * width).reshape(height, width)
    power = np.abs(rfft2(sums.astype(np.float32))) ** 2
    along_x, along_y = 2 * np.pi * np.fft.rfftfreq(width, spacing), 2 * np.pi * np.fft.fftfreq(height, spacing)
    wavenumber = np.hypot(along_x.astype(np.float32), along_y.astype(np.float32)[:, None])
    is_searched = (wavenumber >= least) & (wavenumber <= band(x, y, cell)[1])

    row, column = np.nonzero(is_searched & (power > _LEAST_POWER * np.max(power, where=is_searched, initial=0)))
    is_peak = np.ones(len(row), bool)
    for down, across in np.ndindex(3, 3):
        beside = (row + down - 1) % height, np.clip(column + across - 1, 0, len(along_x) - 1)
        is_peak &= power[row, column] >= power[beside]
    row, column = row[is_peak], column[is_peak]
    by_power = np.argsort(-power[row, column], kind="stable")
    highest = by_power[: count // 2]
    others = by_power[count // 2 :]
    longest = others[np.argsort(-(power[row, column] / wavenumber[row, column])[others], kind="stable")[: count // 2]]
    chosen = np.concatenate([highest, longest])
    return np.column_stack([along_x[column[chosen]], along_y[row[chosen]]])
