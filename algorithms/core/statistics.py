"""Robust location and scale of height differences, and their accuracy figures.

Differences of DEMs in whole metres take only a few values. Their plain median is then a whole metre, and their median
absolute deviation is 0 or 1. The estimators here notice the rounding and allow for it; on other data they are the
usual ones. They skip NaNs, and give NaN if nothing else is left.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# The standard deviation of normal errors over their median absolute deviation (Höhle and Höhle 2009).
MAD_TO_SIGMA = 1.4826
# 95 % of a normal distribution lies within this many standard deviations.
Z95 = 1.96
# The 95 % quantile of χ² with two degrees of freedom. A horizontal shift beyond it is significant.
CHI_SQUARED_95 = 5.99
# A value that lies this many standard deviations out is a blunder; one this many NMADs out is a gross error.
BLUNDER_SIGMAS = 5.0
GROSS_NMADS = 6
# Huber's weights are 95 % efficient on normal errors if they start to fall at this many sigmas.
_HUBER_LIMIT = 1.345
# Tukey's bisquare is 95 % efficient on normal errors if its weights reach zero at this many sigmas.
TUKEY_LIMIT = 4.685
# Metres. Keeps weights defined on noise-free data.
LEAST_SCALE = 1e-3
# Keeps a quotient defined where its divisor is zero.
TINY = 1e-12

# Metres. Float32 heights on the highest mountains are exact to half of this.
_TIE = 1e-3
# Metres. Finer rounding does no harm, and DEMs are not stored more coarsely than in whole metres.
_FINEST_STEP = 0.05
_COARSEST_STEP = 1.0
# Rounding is looked for in this many values, which shows a value that 1 in 500 takes.
_STEP_SAMPLE = 2000
# Two equal values may be chance.
_LEAST_TIES = 3
# Interpolation blurs some differences of rounded heights, so only this share must be whole steps apart.
_LEAST_SHARE_ON_STEPS = 1 / 3
# Errors that scatter by less than a step of rounding are outliers beyond this many steps.
_NEAR_STEPS = 2.5
# The steps next to the median's are never outliers.
_INLIER_STEPS = 1.5
# Its multiples spread evenly over 0 to 1, however many are taken.
GOLDEN_RATIO = (1 + 5**0.5) / 2
# Enough for the mean to settle from the median, and to halve a step down to a millionth of it.
_BISQUARE_ROUNDS = 5
_BISECTIONS = 20


def _finite(values: np.ndarray) -> np.ndarray:
    values = np.asarray(values)
    return values[np.isfinite(values)]


def _sorted_sample(values: np.ndarray) -> np.ndarray:
    values = np.ravel(values)
    return np.sort(_finite(values[:: len(values) // _STEP_SAMPLE + 1]).astype(np.float64))


def rms(values: np.ndarray) -> float:
    """``√(Σx² / n)``. Unlike the robust figures, it does not skip NaNs.

    >>> rms(np.array([1.0, -7.0]))
    5.0
    """
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else float("nan")


def rounding_variance(step: float) -> float:
    """``q²/12``, the variance of the errors of rounding to a step q."""
    return step**2 / 12


def rounding_step(differences: np.ndarray) -> float:
    """The step in metres between the values that differences of rounded heights take; 0 if they are not rounded.

    >>> rounding_step(np.repeat([-0.75, 0.25, 1.25], [20, 70, 10])), rounding_step(np.linspace(0, 3, 100))
    (1.0, 0.0)
    """
    values = _sorted_sample(differences)
    if len(values) < 2 * _LEAST_TIES:
        return 0.0

    def within(reach: float) -> np.ndarray:
        return np.searchsorted(values, values + reach, "right") - np.searchsorted(values, values - reach)

    ties = within(_TIE)
    is_spike = (ties >= _LEAST_TIES) & (2 * ties > within(_FINEST_STEP / 2))
    distance = np.abs(values - values[ties.argmax()])
    neighbours = is_spike & (distance >= _FINEST_STEP) & (distance <= _COARSEST_STEP + _TIE)
    if not (is_spike[ties.argmax()] and neighbours.any()):
        return 0.0
    step = float(distance[neighbours & (2 * ties >= ties[neighbours].max())].min())
    steps = np.round(distance / step)
    on_steps = np.abs(distance - steps * step) <= _TIE * (1 + np.minimum(steps, _LEAST_TIES))
    return step if on_steps.mean() >= _LEAST_SHARE_ON_STEPS else 0.0


def height_step(heights: np.ndarray) -> float:
    """The step in metres to which these heights were rounded; 0 if they were not, or if they are too few to tell.

    >>> height_step(np.round(np.linspace(500, 560, 300)))
    1.0
    """
    return rounding_step(np.diff(_sorted_sample(heights)))


def median(values: np.ndarray) -> float:
    """The median; for values rounded to a step q, the m that solves ``Σ clip((x − m)/q, −1, 1) = 0``.

    That is the mid-distribution median, which lies between the steps as the unrounded one would.

    >>> round(median(np.repeat([0.0, 1.0], [70, 30])), 3)
    0.3
    """
    values = _finite(values)
    return _median(values, rounding_step(values)) if values.size else float("nan")


def _median(values: np.ndarray, step: float) -> float:
    plain = float(np.median(values))
    if not step:
        return plain
    levels, counts = np.unique(np.clip(values - plain, -2 * step, 2 * step), return_counts=True)
    low, high = -step, step
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_too_low = counts @ np.clip(levels - middle, -step, step) > 0
        low, high = (middle, high) if is_too_low else (low, middle)
    return plain + (low + high) / 2


def nmad(values: np.ndarray) -> float:
    """1.4826 × the median absolute deviation: the standard deviation, were there no outliers.

    >>> round(nmad(np.repeat([-1.0, 0.0, 1.0], [15, 70, 15])), 1)
    0.5
    """
    values = _finite(values)
    if not values.size:
        return float("nan")
    step = rounding_step(values)
    return _scale(values - _median(values, step), step)


def scale_about_zero(errors: np.ndarray) -> float:
    """1.4826 × the median size of errors: as `nmad`, but a bias counts too."""
    errors = _finite(errors)
    return _scale(errors, rounding_step(errors)) if errors.size else float("nan")


def _scale(errors: np.ndarray, step: float) -> float:
    """Rounded errors are first spread evenly over their step q, which adds a variance of q²/12.

    Where they take only two or three values, their RMS is used. It is never below that of the rounding itself.
    """
    if not step:
        return float(MAD_TO_SIGMA * np.median(np.abs(errors)))
    spread_out = np.sort(errors) + step * (np.arange(len(errors)) * GOLDEN_RATIO % 1 - 0.5)
    of_rounding = rounding_variance(step)
    variance = (MAD_TO_SIGMA * np.median(np.abs(spread_out))) ** 2 - of_rounding
    if variance < step**2:
        variance = np.mean(np.square(errors[np.abs(errors) < _NEAR_STEPS * step]))
    return float(np.sqrt(max(variance, of_rounding)))


def bisquare(standardised: np.ndarray) -> np.ndarray:
    """Tukey's weights ``(1 − (u/4.685)²)²``, and zero beyond."""
    return np.maximum(1 - (standardised / TUKEY_LIMIT) ** 2, 0) ** 2


def huber(standardised: np.ndarray) -> np.ndarray:
    """Huber's weights ``min(1, 1.345 / |u|)``. They never reach zero, so a fit from a poor start finds its way."""
    return _HUBER_LIMIT / np.maximum(np.abs(standardised), _HUBER_LIMIT)


def location(values: np.ndarray, least_scale: float = LEAST_SCALE) -> float:
    """The bisquare mean: as precise as the mean on clean data, and less moved than the median by one-sided errors.

    >>> round(location(np.array([2.9, 3.0, 3.1, 250.0])), 2)
    3.0
    """
    values = _finite(values)
    if not values.size:
        return float("nan")
    step = rounding_step(values)
    centre = _median(values, step)
    scale = max(_scale(values - centre, step), step, least_scale)
    for _ in range(_BISQUARE_ROUNDS):
        centre = float(np.average(values, weights=bisquare((values - centre) / scale)))
    return centre


def inliers(values: np.ndarray, limit: float = 3.0, floor: float = LEAST_SCALE) -> np.ndarray:
    """Which values lie within ``limit`` NMADs of the median, or within a step of rounding and a half.

    ``floor`` is the least NMAD, for noise-free data.
    """
    finite = np.isfinite(values)
    if not finite.any():
        return finite
    step = rounding_step(values[finite])
    deviations = values - _median(values[finite], step)
    return np.abs(deviations) <= max(limit * max(_scale(deviations[finite], step), floor), _INLIER_STEPS * step)


@dataclass(frozen=True)
class Accuracy:
    """Figures in metres of ``dh = DEM − reference``. LE90 is the 90th percentile of ``|dh|``."""

    count: int
    me: float
    median: float
    rmse: float
    std: float
    nmad: float
    le90: float

    @classmethod
    def of(cls, dh: np.ndarray) -> Accuracy:
        """From differences in metres. NaNs are skipped."""
        dh = np.asarray(dh, np.float64)
        dh = dh[np.isfinite(dh)]
        if not dh.size:
            return cls(count=0, me=np.nan, median=np.nan, rmse=np.nan, std=np.nan, nmad=np.nan, le90=np.nan)
        step = rounding_step(dh)
        centre = _median(dh, step)
        return cls(
            count=int(dh.size),
            me=float(dh.mean()),
            median=centre,
            rmse=rms(dh),
            std=float(dh.std(ddof=1)) if dh.size > 1 else float("nan"),
            nmad=_scale(dh - centre, step),
            le90=float(np.percentile(np.abs(dh), 90)),
        )
