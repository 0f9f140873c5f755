"""Phase filters. They work on phasors, so the jump from π to −π does no harm."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..phase_noise import phase_sigma
from ..progress import checkpoint
from .neighbourhood import RATE_WINDOW, box_mean, local_mean, phasors, true_coherence, wrap

# The phase noise in radians above which the mean is taken over 3×3, 5×5 and 7×7 cells.
_NOISE_STEPS = (0.15, 0.4, 0.8)
# Cells over which the removed variance is judged.
_TEST_WINDOW = 11
# A window is too wide for the terrain where it removes this many times the variance that is noise.
_MOST_REMOVED = 1.5
# Cells. The filter's windows together reach no farther.
MEAN_HALO = 16
_WINDOWS = (3, 5, 7)
# Cells over which the coherence is averaged to choose a window, and over which the remaining noise is measured.
_COHERENCE_WINDOW = 5
_NOISE_WINDOW = 7
# A filter also smooths the terrain, so it is taken to leave at least this share of the noise.
_LEAST_NOISE_LEFT = 0.4
# These keep quotients defined where there is no noise, or no signal.
_NO_NOISE = 1e-9
_NO_SIGNAL = 1e-20


def _widest_windows(coherence: np.ndarray, looks: float) -> np.ndarray:
    """The widest window that `mean_filter` gives each cell: 1, 3, 5 or 7."""
    noise = phase_sigma(true_coherence(coherence, looks, _COHERENCE_WINDOW), looks)
    return 1 + 2 * np.digitize(np.nan_to_num(noise), _NOISE_STEPS)


def mean_filter(phase: np.ndarray, coherence: np.ndarray, looks: float, keep_relief: bool = True) -> np.ndarray:
    """Wang et al.'s complex mean, over a window that widens as coherence falls.

    The mean follows the local fringes, which a plain one would flatten or reverse. With ``keep_relief`` a window is
    not used where it would take away more than the noise that ``looks`` and the coherence account for.
    """
    phase = np.where(np.isfinite(coherence), phase, np.nan)
    signal = phasors(phase) * np.nan_to_num(coherence)
    widest = _widest_windows(coherence, looks)
    steps = signal[:, 1:] * signal[:, :-1].conj(), signal[1:] * signal[:-1].conj()
    turns = [_turn_per_cell(steps[0], 1), _turn_per_cell(steps[1], 0)]
    noise = local_mean(phase_sigma(true_coherence(coherence, looks), looks) ** 2, _TEST_WINDOW)
    result = wrap(phase)
    for size in _WINDOWS:
        checkpoint()
        chosen = np.isfinite(phase) & (widest >= size)
        if not chosen.any():
            break
        mean = np.angle(_sum_along(_sum_along(signal, turns[0], size, 1), turns[1], size, 0))
        if keep_relief:
            chosen &= local_mean(wrap(phase - mean) ** 2, _TEST_WINDOW) <= _MOST_REMOVED * noise
        result[chosen] = mean[chosen]
    return result


def remaining_noise(unwrapped: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """What is left of the phase noise ``sigma`` after whatever filter there was, judged by the phase's roughness."""
    roughness = local_mean((unwrapped - local_mean(unwrapped.astype(np.float64), 3)) ** 2, _NOISE_WINDOW)
    variance = np.maximum(local_mean(sigma**2, _NOISE_WINDOW), _NO_NOISE)
    return sigma * np.sqrt(np.clip(2 * roughness / variance, _LEAST_NOISE_LEFT**2, 1))


def _turn_per_cell(steps: np.ndarray, axis: int) -> np.ndarray:
    """The local fringe rate as a unit phasor, from the steps on both sides of each cell."""
    both = sum(np.pad(steps, [ends if index == axis else (0, 0) for index in (0, 1)]) for ends in ((0, 1), (1, 0)))
    return phasors(np.angle(box_mean(np.asarray(both), RATE_WINDOW)))


def _sum_along(signal: np.ndarray, turn: np.ndarray, size: int, axis: int) -> np.ndarray:
    signal = np.moveaxis(signal, axis, 0)
    turn = np.moveaxis(turn, axis, 0)
    total = signal.copy(order="K")
    power = np.ones_like(turn)
    for lag in range(1, size // 2 + 1):
        power = power * turn
        total[lag:] += signal[:-lag] * power[lag:]
        total[:-lag] += signal[lag:] * power[:-lag].conj()
    return np.moveaxis(total, 0, axis)


def goldstein(signal: np.ndarray, strength: np.ndarray | float, patch: int = 32, smoothing: int = 3) -> np.ndarray:
    """Goldstein and Werner's (1998) filter: each patch's spectrum Z becomes ``Z · (smoothed |Z|) ^ strength``.

    Tapered patches start every quarter of a patch from the array's corner; each takes its cells' mean strength.
    """
    step = patch // 4
    margins = [(patch - step, patch - step + -size % step) for size in signal.shape]
    padded = np.pad(signal.astype(np.complex64), margins)
    strengths = np.pad(np.broadcast_to(np.float32(strength), signal.shape), margins, mode="edge")
    taper = np.sin(np.pi * (np.arange(patch, dtype=np.float32) + 0.5) / patch)
    taper = np.outer(taper, taper)
    result = np.zeros_like(padded)
    for top in range(0, len(padded) - patch + 1, step):
        checkpoint()
        patches, powers = (
            sliding_window_view(values[top : top + patch], (patch, patch))[0, ::step] for values in (padded, strengths)
        )
        spectra = fft.fft2(patches * taper)
        response = ndimage.uniform_filter(np.abs(spectra), (1, smoothing, smoothing), mode="wrap")
        response = np.maximum(response / np.maximum(response.max(axis=(1, 2), keepdims=True), _NO_SIGNAL), 0)
        filtered = fft.ifft2(spectra * response ** powers.mean(axis=(1, 2), keepdims=True)) * taper
        for first in range(4):
            row = filtered[first::4].transpose(1, 0, 2).reshape(patch, -1)
            result[top : top + patch, first * step : first * step + row.shape[1]] += row
    top = patch - step
    return result[top : top + signal.shape[0], top : top + signal.shape[1]] / 4
