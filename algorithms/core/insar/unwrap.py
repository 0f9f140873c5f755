"""Phase unwrapping of one tile, and the regions within which its result can be trusted."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..interpolate import nearest_known
from .filters import goldstein
from .flow import cheapest_cycles
from .neighbourhood import CYCLE, RATE_WINDOW, fringe_rates, local_mean, phasors, true_coherence

# Cells. A smaller region could not be tied to known heights.
SMALLEST_COMPONENT = 64
# How far, in radians squared, the terrain's own phase steps stray from their local mean.
_TERRAIN_VARIANCE = 0.15
# The weight of a step in a void, through which a cut is nearly free.
_VOID_WEIGHT = 0.02
# Beyond these a cell is in no component: signal-to-noise ratio, scatter (radians squared), and radians per cell.
_LEAST_SIGNAL = 0.5
_MOST_SCATTER = 1.3
_STEEPEST = 0.85 * np.pi
# The least length of a denoised phasor, and the length that a void's phasor has in the fringe rate.
_WEAKEST = 1e-3
_VOID_SIGNAL = 1e-2
# Cells over which coherence and scatter are averaged: for a cell's own noise, and for that of its wider surroundings.
_LOCAL_WINDOW = 5
_WIDE_WINDOW = 9
# A coherence of 0 or 1 would give no weight or all of it. So the local one, and a cell's own, are held within these.
_LEAST_LOCAL = 0.15
_LEAST_OWN = 0.01
_MOST_COHERENCE = 0.99
# A break is a chain of so many cells, each under this coherence and well under the mean of a square this wide.
_BREAK_CELLS = 5
_BREAK_COHERENCE = 0.7
_BREAK_WINDOW = 11
# At this signal-to-noise ratio the small and the large patches count equally. The margin keeps the ratio finite.
_EVEN_SIGNAL = 0.3
_ABOVE_ONE = 1.001
# The strength of Goldstein's filter and its patch in cells, for good and for noisy phase.
_GENTLE_FILTER = (2.0, 16)
_STRONG_FILTER = (4.0, 32)
# The share of a cell's own phasor that is added to the filtered one.
_OWN_SHARE = 0.04


def unwrap_cycles(phase: np.ndarray, coherence: np.ndarray, looks: float) -> np.ndarray:
    """The whole cycles to add to each cell. Cells where either input is NaN carry almost no weight.

    A denoised copy of the phase is unwrapped, and each cell takes the cycle nearest to it. In that copy a step
    between neighbours costs ``(step − local fringe rate)² / variance``, and minimum-cost flow finds the cheapest
    steps that add up to zero round every loop.
    """
    known = np.isfinite(phase) & np.isfinite(coherence)
    if not known.any():
        return np.zeros(phase.shape, np.int32)
    fill = ... if known.all() else nearest_known(known)
    if min(phase.shape) == 1:
        return _cycles_between(phase[fill], np.unwrap(phase[fill].ravel()).reshape(phase.shape))
    known &= ~_breaks(np.where(known, coherence, np.nan), looks)
    guide = _denoise(np.where(known, phase, np.nan), np.where(known, coherence, np.nan), looks)
    variance = 1 / np.maximum(np.abs(guide), _WEAKEST) + _TERRAIN_VARIANCE
    weights = [
        np.where(known[first] & known[second], 1 / (variance[first] + variance[second]), _VOID_WEIGHT)
        for first, second in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[1:], np.s_[:-1]))
    ]
    smooth = np.angle(guide)[fill]
    rates = fringe_rates(np.where(known, guide, _VOID_SIGNAL * phasors(smooth)), RATE_WINDOW)
    return _cycles_between(phase[fill], smooth + CYCLE * _integrate(smooth, rates, (weights[0], weights[1])))


def _breaks(coherence: np.ndarray, looks: float) -> np.ndarray:
    """Lines of cells far less coherent than their surroundings, as where a steep slope hides cycles in one cell.

    Averaging would lose them. ``atanh γ̂`` scatters by about ``1/√(2L)``, and chance seldom puts five in a row.
    """
    level = np.arctanh(np.minimum(coherence, _MOST_COHERENCE))
    low = (local_mean(level, _BREAK_WINDOW) - level > 2 / np.sqrt(2 * looks)) & (coherence < _BREAK_COHERENCE)
    chains = ndimage.label(low, np.ones((3, 3)))[0]
    return low & (np.bincount(chains.ravel()) >= _BREAK_CELLS)[chains]


def _cycles_between(phase: np.ndarray, unwrapped: np.ndarray) -> np.ndarray:
    return np.round((unwrapped - phase) / CYCLE).astype(np.int32)


def _denoise(phase: np.ndarray, coherence: np.ndarray, looks: float) -> np.ndarray:
    """Phasors whose length is about one over the variance of their phase.

    A cell's phase has the concentration ``2·L·γ·γ̂ / (1 − γ²)``, from the local coherence γ and its own γ̂. Where that
    is high the cell speaks for itself, so that clean but rough phase is not smoothed. Where the neighbourhood is
    close to noise, larger patches are needed to find its fringes.
    """
    local = np.clip(true_coherence(coherence, looks, _LOCAL_WINDOW), _LEAST_LOCAL, _MOST_COHERENCE)
    own = np.maximum(coherence, _LEAST_OWN)
    concentration = np.nan_to_num(2 * looks * local * own / (1 - local**2)).astype(np.float32)
    signal = phasors(phase) * concentration
    evened = signal / (1 + concentration / 3)
    squared = np.nan_to_num(true_coherence(coherence, looks, _WIDE_WINDOW)) ** 2
    noisy = 1 / (1 + (looks * squared / (_ABOVE_ONE - squared) / _EVEN_SIGNAL) ** 2)
    gently = goldstein(evened, *_GENTLE_FILTER) + _OWN_SHARE * signal
    return (1 - noisy) * gently + noisy * goldstein(evened, *_STRONG_FILTER)


def _integrate(
    phase: np.ndarray, rates: tuple[np.ndarray, np.ndarray], weights: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    excess = [(np.diff(phase, axis=axis) - rate) / CYCLE for axis, rate in zip((1, 0), rates)]
    across, down = (-np.round(steps).astype(np.int32) for steps in excess)
    charges = across[:-1] + down[:, 1:] - across[1:] - down[:, :-1]
    more = cheapest_cycles(charges, (excess[0] + across, excess[1] + down), weights)
    cycles = np.zeros(phase.shape, np.int32)
    cycles[1:, 0] = np.cumsum(down[:, 0] + more[1][:, 0])
    cycles[:, 1:] = across + more[0]
    return np.cumsum(cycles, axis=1, dtype=np.int32)


def components(unwrapped: np.ndarray, coherence: np.ndarray, looks: float) -> np.ndarray:
    """Label 1, 2, … the regions in which no cycle is likely to have been lost; 0 elsewhere.

    They end at voids, at noise, at breaks and at fringes too dense to count. A neck under three cells wide joins
    nothing.
    """
    unwrapped = np.where(np.isfinite(coherence), unwrapped, np.nan).astype(np.float64)
    squared = true_coherence(np.where(np.isfinite(unwrapped), coherence, np.nan), looks, _LOCAL_WINDOW) ** 2
    good = looks * squared >= _LEAST_SIGNAL * (1 - squared)
    good &= local_mean((unwrapped - local_mean(unwrapped, 3)) ** 2, _LOCAL_WINDOW) <= _MOST_SCATTER
    good &= ~_breaks(coherence, looks)
    for axis in (0, 1):
        good &= ~(np.abs(local_mean(np.diff(unwrapped, axis=axis, append=np.nan), 3)) > _STEEPEST)
    square = np.ones((3, 3), bool)
    labels = ndimage.label(ndimage.binary_erosion(good, square, border_value=1))[0]
    labels = np.where(good, ndimage.maximum_filter(labels, 3), 0)
    large = np.bincount(labels.ravel()) >= min(SMALLEST_COMPONENT, labels.size // 4 + 1)
    large[0] = False
    return (np.cumsum(large) * large).astype(np.int32)[labels]
