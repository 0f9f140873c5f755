"""Height sigmas from measures of quality. A cell that is not to be used gets NaN."""

from __future__ import annotations

import numpy as np

from ..phase_noise import height_sigma
from ..progress import checkpoint
from .filters import box_share

# A box holds few cells, so with many more levels nearly every cell would have its own.
GREY_LEVELS = 32
# A sigma of zero would be an infinite weight.
_HIGHEST_COHERENCE = 0.999
# Even the worst cell keeps a finite sigma, ten times the best.
_LEAST_QUALITY = 0.01
# Keeps the scale finite in single precision, for an image of one value.
_LEAST_CONTRAST = 1e-30


def coherence_sigma(coherence: np.ndarray, looks: float, ambiguity: float, cutoff: float) -> np.ndarray:
    """``σ_φ · ambiguity / 2π`` in metres, where σ_φ is the scatter of multilook phase; NaN below the cut-off.

    >>> coherence_sigma(np.array([0.8, 0.1]), looks=16, ambiguity=50.0, cutoff=0.2).round(1)
    array([1.1, nan])
    """
    sigma = height_sigma(np.minimum(coherence, _HIGHEST_COHERENCE), looks, ambiguity)
    return np.where(coherence >= cutoff, sigma, np.nan)


def confidence_sigma(confidence: np.ndarray, best: float, cutoff: float) -> np.ndarray:
    """``best / √confidence``, so that the weight is in proportion to a confidence from 0 to 1."""
    return np.where(confidence >= cutoff, best / np.sqrt(np.clip(confidence, _LEAST_QUALITY, 1)), np.nan)


def entropy_sigma(entropy: np.ndarray, best: float, threshold: float) -> np.ndarray:
    """``best`` at or above the threshold, and doubled for each bit below it, as for half the contrast."""
    return best * np.exp2(np.maximum(threshold - entropy, 0))


def local_entropy(image: np.ndarray, low: float, high: float, size: int) -> np.ndarray:
    """``−Σ p·log₂ p`` in bits over a box of ``size`` cells, with ``low`` to ``high`` cut into GREY_LEVELS levels.

    Values beyond that range go on in levels of the same width, for half the range again on either side. This is the
    texture measure of Wang et al. (2025). Three grey levels in equal shares hold log₂ 3 bits:

    >>> round(float(local_entropy(np.tile([0.0, 5.0, 10.0], (3, 1)), low=0, high=10, size=3)[1, 1]), 2)
    1.58
    """
    valid = np.isfinite(image)
    scaled = (np.where(valid, image, low) - low) * (GREY_LEVELS / max(high - low, _LEAST_CONTRAST))
    # Values beyond the range keep levels of their own, for half the range on each side.
    levels = np.floor(np.clip(scaled, -GREY_LEVELS / 2, GREY_LEVELS + GREY_LEVELS / 2)).astype(np.int8)
    counts = np.arange(size * size + 1)
    table = (counts * np.log2(np.maximum(counts, 1))).astype(np.float32)

    def count(mask: np.ndarray) -> np.ndarray:
        return (box_share(mask, size) * (size * size) + 0.5).astype(np.int32)

    total = np.zeros(image.shape, np.float32)
    for level in np.unique(levels[valid]):
        checkpoint()
        total += table[count(valid & (levels == level))]
    cells = count(valid)
    return np.where(valid, np.maximum(table[cells] - total, 0) / np.maximum(cells, 1), np.nan)
