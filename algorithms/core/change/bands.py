"""Change summed by elevation band."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Automatic band heights in metres. Each divides the next, so that bands found in one block can be joined later.
_HEIGHTS = (0.25, 0.5, 1.0, 5.0, 10.0, 50.0, 100.0)
# More bands would not fit a table or a plot.
_MOST_AUTOMATIC = 30


@dataclass(frozen=True)
class BandSums:
    """Per band, from ``number·height`` up to the next: the area, the measured area, and ``Σ a·dh`` and ``Σ a·dh²``.

    >>> heights, area, dh = np.array([[1210.0, 1240.0, 1260.0], [1.0, 1.0, 1.0], [-4.0, np.nan, -1.0]])
    >>> bands = BandSums.of(heights, area, dh, 50.0)
    >>> bands.number * bands.height, bands.area, bands.change
    (array([1200., 1250.]), array([2., 1.]), array([-4., -1.]))
    """

    height: float
    number: np.ndarray
    area: np.ndarray
    measured: np.ndarray
    change: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, heights: np.ndarray, area: np.ndarray, dh: np.ndarray, height: float | None) -> BandSums:
        """From at least one cell with finite ``heights``; ``dh`` is NaN at voids. A ``height`` of None is automatic."""
        height = height or _automatic_height(float(heights.min()), float(heights.max()))
        measured = area * np.isfinite(dh)
        dh = np.where(np.isfinite(dh), dh, 0)
        number = np.floor(heights.astype(np.float64) / height).astype(np.int64)
        return cls._summed(height, number, [area, measured, measured * dh, measured * dh * dh])

    @classmethod
    def joined(cls, parts: Sequence[BandSums], height: float | None) -> BandSums:
        """The sums of several blocks, in bands of ``height`` metres; None chooses it from their range."""
        middles = np.concatenate([(part.number + 0.5) * part.height for part in parts])
        height = height or _automatic_height(float(middles.min()), float(middles.max()))
        columns = np.hstack([[part.area, part.measured, part.change, part.squares] for part in parts])
        return cls._summed(height, np.floor(middles / height).astype(np.int64), list(columns))

    @classmethod
    def _summed(cls, height: float, number: np.ndarray, columns: Sequence[np.ndarray]) -> BandSums:
        lowest = number.min()
        sums = np.array([np.bincount(number - lowest, column) for column in columns])
        used = np.flatnonzero(sums[0] > 0)
        return cls(height, used + lowest, *sums[:, used])


def _automatic_height(low: float, high: float) -> float:
    return next((height for height in _HEIGHTS if high // height - low // height < _MOST_AUTOMATIC), _HEIGHTS[-1])
