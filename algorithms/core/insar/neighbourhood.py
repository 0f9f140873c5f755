"""Local estimates that the phase filters, the unwrapper and the height sigma share. No data is NaN."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

CYCLE = 2 * np.pi
# Cells over which the local fringe rate is estimated.
RATE_WINDOW = 11
# Keeps a mean defined where a square holds no data.
_LEAST_SHARE = 1e-6
# With two samples or fewer, the equation for the coherence has no single root.
_LEAST_SAMPLES = 2.5


def wrap(phase: np.ndarray) -> np.ndarray:
    """The same phase within ±π."""
    return phase - CYCLE * np.round(phase / CYCLE)


def phasors(phase: np.ndarray) -> np.ndarray:
    """``exp(i·phase)`` in single precision; zero where there is no phase."""
    known = np.isfinite(phase)
    angle = np.where(known, wrap(phase), 0).astype(np.float32)
    result = np.empty(phase.shape, np.complex64)
    result.real = np.cos(angle) * known
    result.imag = np.sin(angle)
    return result


def box_mean(values: np.ndarray, size: int) -> np.ndarray:
    """The mean over a square, with zeros beyond the edges; complex values too."""
    if np.iscomplexobj(values):
        return box_mean(values.real, size) + 1j * box_mean(values.imag, size)
    return ndimage.uniform_filter(values, size, mode="constant")


def local_mean(values: np.ndarray, size: int) -> np.ndarray:
    """The mean of the cells with data in a square; NaN where the central cell has none."""
    known = np.isfinite(values)
    total = box_mean(np.where(known, values, 0), size)
    return np.where(known, total / np.maximum(box_mean(known.astype(total.dtype), size), _LEAST_SHARE), np.nan)


def fringe_rates(signal: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean phase step in radians across and down, over a square, on the sides between cells."""
    across, down = signal[:, 1:] * signal[:, :-1].conj(), signal[1:] * signal[:-1].conj()
    return np.angle(box_mean(across, size)), np.angle(box_mean(down, size))


def true_coherence(coherence: np.ndarray, samples: float, size: int = 3) -> np.ndarray:
    """Coherence averaged over a square, without the bias of an estimate from so many independent samples.

    It solves ``E[γ̂²] ≈ γ² + (1 − γ²)² / samples``, which is exact at γ = 0 and γ = 1.
    """
    samples = max(samples, _LEAST_SAMPLES)
    loss = np.clip(1 - local_mean(coherence**2, size), 0, 1 - 1 / samples)
    return np.sqrt(np.maximum(1 - 2 * loss / (1 + np.sqrt(1 - 4 * loss / samples)), 0))
