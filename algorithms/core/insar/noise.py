"""The noise of measured phase, and how the heights of several baselines are combined."""

from __future__ import annotations

import numpy as np

from ..holdout import spatial_blocks
from ..phase_noise import phase_sigma
from ..statistics import TINY, nmad
from .filters import remaining_noise
from .neighbourhood import true_coherence

# Pairs that share one of their two images share this much of their noise and their atmosphere.
_SHARED = 0.5
# The sign of the phase is judged in about so many blocks of control.
_SIGN_BLOCKS = 30

# The share of the pixels of an oversampled image that are independent looks.
INDEPENDENT_SHARE = 0.7


def measured_noise(phase: np.ndarray, coherence: np.ndarray, samples: float, looks: float, least: float) -> np.ndarray:
    """The standard error in radians of each cell's phase; NaN where the coherence is under the ``least``.

    So many independent ``samples`` went into a cell's coherence, and so many ``looks`` into its phase.
    """
    local = true_coherence(coherence, samples)
    # A noisy cell among good ones, at a shore say, must not borrow their coherence.
    local = np.minimum(local, coherence + 2 * (1 - local**2) / np.sqrt(2 * samples))
    return np.where(local >= least, remaining_noise(phase, phase_sigma(local, max(looks, 1))), np.nan)


def combine_baselines(
    heights: np.ndarray, sigma: np.ndarray, others: np.ndarray, other_sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best estimate from two with one primary image, and its standard error, in metres. Either may be NaN.

    >>> [values.round(2).tolist() for values in combine_baselines(*np.array([[10.0], [1], [12], [1]]))]
    [[11.0], [0.87]]
    """
    covariance = _SHARED * sigma * other_sigma
    share = np.clip((sigma**2 - covariance) / (sigma**2 + other_sigma**2 - 2 * covariance), 0, 1)
    variance = ((1 - share) * sigma) ** 2 + (share * other_sigma) ** 2 + 2 * share * (1 - share) * covariance
    choices = [np.isnan(heights), np.isnan(others)]
    return (
        np.select(choices, [others, heights], heights + share * (others - heights)),
        np.select(choices, [other_sigma, sigma], np.sqrt(variance)),
    )


def beyond_noise(differences: np.ndarray, sigmas: np.ndarray) -> float:
    """The metres of error that differences from control show, apart from cells' own standard errors."""
    return float(np.sqrt(np.fmax(nmad(differences) ** 2 - np.nanmedian(sigmas) ** 2, 0)))


def sign_evidence(rise: np.ndarray, true_rise: np.ndarray, x: np.ndarray, y: np.ndarray) -> float:
    """By how many standard errors the radar's heights above a DEM follow the true ones, at places in metres.

    Each block of points counts once, since the atmosphere is alike in all of it.
    """
    known = np.isfinite(rise + true_rise)
    if known.sum() < _SIGN_BLOCKS:
        return 0.0
    blocks = np.unique(spatial_blocks(x[known], y[known], _SIGN_BLOCKS), return_inverse=True)[1]
    rise, true_rise = (values[known] - np.median(values[known]) for values in (rise, true_rise))
    # A blunder among the points cannot count for more than the radar has seen there.
    products = np.sign(rise * true_rise) * np.minimum(np.abs(rise), np.abs(true_rise)) ** 2
    sums = np.bincount(blocks, products)
    return float(sums.sum() / (nmad(sums) * np.sqrt(len(sums)) + TINY))
