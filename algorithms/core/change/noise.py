"""The size of the errors of a difference of DEMs, learnt on stable ground after Hugonnet et al. (2022)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..statistics import LEAST_SCALE, Z95, inliers, median, nmad, rounding_step, rounding_variance, scale_about_zero

# Beyond this many sigmas a difference on supposedly stable ground is taken for change or a blunder.
OUTLIER = 5.0
# The level is taken from the differences within this many NMADs of it.
_LEVEL_NMADS = 4.0
# Outliers are dropped and the figure is taken again, this many times.
_TRIMMINGS = 3
# Differences within this many steps of rounding are never outliers.
_NEAR_STEPS = 2.5
# The classes of slope end at these quantiles, if each then holds enough cells.
_QUANTILES = (0.2, 0.4, 0.6, 0.8, 0.92, 0.98)
_LEAST_CLASS = 200
# The usual confidence of a level of detection.
_DETECTION_PERCENTILE = 95


def stable_level(dh: np.ndarray, step: float = 0.0) -> float:
    """The median, taken again without outliers so that change which nobody marked does not drag it.

    The DEMs' heights may be rounded to a ``step``. If that is not lost in their noise, the median clings to a whole
    step, even after resampling, and the mean is used.

    >>> stable_level(np.repeat([2.0, 3.0, 50.0], [75, 25, 5]), step=1.0)
    2.25
    """
    step = step or rounding_step(dh)
    for _ in range(_TRIMMINGS):
        dh = dh[inliers(dh, _LEVEL_NMADS, floor=max(_NEAR_STEPS * step / _LEVEL_NMADS, LEAST_SCALE))]
    return float(np.mean(dh, dtype=float)) if nmad(dh) < _NEAR_STEPS * step else median(dh)


def robust_sigma(errors: np.ndarray, step: float = 0.0) -> float:
    """1.4826 × the median size of errors about zero, taken again without outliers; their RMS if a ``step`` rules it."""
    sigma = np.inf
    for _ in range(_TRIMMINGS):
        sigma = max(scale_about_zero(errors[np.abs(errors) <= OUTLIER * sigma]), LEAST_SCALE)
    if sigma >= step:
        return sigma
    near = errors[np.abs(errors) < _NEAR_STEPS * step]
    return float(np.sqrt(max(np.mean(np.square(near)), rounding_variance(step))))


def detection_sigmas(standardised: np.ndarray) -> float:
    """The number of sigmas that 95 % of the errors stay under; never fewer than for normal errors."""
    sizes = np.abs(standardised)
    return max(float(np.percentile(sizes[sizes <= OUTLIER], _DETECTION_PERCENTILE)), Z95)


@dataclass(frozen=True)
class SlopeSigma:
    """The standard deviation in classes of slope (degrees): linear between them, and level beyond."""

    slopes: tuple[float, ...]
    sigmas: tuple[float, ...]

    def __call__(self, slope: np.ndarray) -> np.ndarray:
        """An unknown slope counts as the steepest."""
        return np.interp(np.nan_to_num(slope, nan=90.0), self.slopes, self.sigmas).astype(np.float32)

    @classmethod
    def fit(cls, errors: np.ndarray, slope: np.ndarray, step: float = 0.0) -> SlopeSigma:
        """A robust sigma for each class of slope in degrees (Hugonnet et al. 2022)."""
        slope = np.nan_to_num(slope, nan=90.0)
        # Whole degrees keep a level plain in one class, where rounding noise would cut it into several.
        edges, size = np.unique(np.ceil(np.quantile(slope, _QUANTILES))), len(slope)
        below, kept = np.searchsorted(np.sort(slope), edges), [0]
        for count in below.tolist():
            if min(count - kept[-1], size - count) >= _LEAST_CLASS:
                kept.append(count)
        classes = np.split(np.argsort(slope, kind="stable"), kept[1:])
        return cls(
            tuple(float(np.median(slope[members])) for members in classes),
            tuple(robust_sigma(errors[members], step) for members in classes),
        )
