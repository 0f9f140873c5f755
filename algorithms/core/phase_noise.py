"""The scatter of interferometric phase, from coherence and the number of looks."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

# The size of the table in which sigma is interpolated.
_NODES = 257
# The integrals over power and over phase take so many steps. That over power leaves out this chance at each end.
_POWER_STEPS = 200
_PHASE_STEPS = 1000
_NEGLECTED_TAIL = 1e-9
# Signal-to-noise ratios. Under them the phase is uniform, and over them its variance is 1 / (2·ratio).
_RATIOS = np.geomspace(1e-8, 1e3, 500)


def phase_sigma(coherence: Any, looks: float) -> np.ndarray:
    """The standard deviation in radians of phase averaged over ``looks`` (one or more) independent looks.

    It is exact for distributed scatterers: π/√3 at zero coherence, and with many looks the Cramér–Rao bound
    ``√(1 − γ²) / (γ·√(2L))``, which with few looks is too small by a factor of two or more. NaN stays NaN.

    >>> phase_sigma([0.0, 0.8, 1.0], 1).round(2)
    array([1.81, 0.92, 0.  ])
    """
    coherence = np.clip(coherence, 0, 1)
    noise = 1 - coherence**2
    place = np.sqrt(noise) / (np.sqrt(noise) + coherence * looks**0.5)
    return np.interp(place, np.linspace(0, 1, _NODES), _table(float(looks)))


def height_sigma(coherence: Any, looks: float, ambiguity: Any) -> np.ndarray:
    """In metres, ``|ambiguity| · σ_φ / 2π``; the height of ambiguity is the height of one fringe."""
    return phase_sigma(coherence, looks) * np.abs(ambiguity) / (2 * np.pi)


@lru_cache(maxsize=32)
def _table(looks: float) -> np.ndarray:
    """Sigma at even steps of ``1 / (1 + √(L·γ² / (1 − γ²)))``, along which it is smooth for any number of looks.

    Given the primary's summed power P, which is Gamma(L) distributed, the interferogram is a constant phasor in
    circular Gaussian noise with the signal-to-noise ratio ``P·γ² / (1 − γ²)``. So its variance is that phasor's,
    averaged over P.
    """
    place = np.linspace(0, 1, _NODES)[1:]
    weakest, strongest = special.gammaincinv(looks, [_NEGLECTED_TAIL, 1 - _NEGLECTED_TAIL])
    power = np.geomspace(weakest, strongest, _POWER_STEPS)
    chance = special.softmax(looks * np.log(power) - power)
    variance = _phasor_variance(((1 / place - 1) ** 2)[:, None] * power / looks) @ chance
    return np.concatenate([[0.0], np.sqrt(variance)])


def _phasor_variance(ratio: np.ndarray) -> np.ndarray:
    """The variance of the phase of a constant phasor in noise, by integrating its density."""
    known = _RATIOS
    phase = (np.arange(_PHASE_STEPS) + 0.5) * np.pi / _PHASE_STEPS
    along = np.sqrt(known)[:, None] * np.cos(phase)
    peak = np.sqrt(np.pi) * along * np.exp(along**2 - known[:, None]) * special.erfc(-along)
    variance = ((np.exp(-known)[:, None] + peak) * phase**2).mean(axis=1)
    ratio = np.maximum(ratio, known[0])
    return np.where(ratio > known[-1], 0.5 / ratio, np.exp(np.interp(np.log(ratio), np.log(known), np.log(variance))))
