"""Weights that keep canopy, cloud and blunders out of a fit."""

from __future__ import annotations

import numpy as np

from ..statistics import LEAST_SCALE, MAD_TO_SIGMA, TUKEY_LIMIT, bisquare, nmad

# Slopes over this many times the upper quartile are edges: of cliffs and buildings, or of clouds and fills.
_EDGE_RATIO = 4.0
# A class of slope needs about this many points for its scatter to be known to a tenth. A sample is enough for all.
_POINTS_PER_CLASS = 150
_MOST_CLASSES = 8
_SAMPLE = 10_000
# No class of slope is taken as more exact than this share of the noisiest, or a level lake would outweigh all else.
_LEAST_SCALE_SHARE = 0.1
# Tangents that differ by less are one slope, through which no line can be fitted.
_SAME_SLOPE = 1e-6


def flat_topped(standardised: np.ndarray) -> np.ndarray:
    """Weights ``(1 − (u/4)⁴)²``: they reject sooner than Tukey's, yet cost only 2 % of efficiency on normal errors.

    >>> flat_topped(np.array([0.0, 2.0, 4.0])).round(2)
    array([1.  , 0.88, 0.  ])
    """
    return np.maximum(1 - np.square(np.square(standardised / 4)), 0) ** 2


def scale_by_slope(
    dh: np.ndarray, tangent: np.ndarray, least: float = LEAST_SCALE, among: np.ndarray | None = None
) -> np.ndarray:
    """Each point's expected scatter: 1.4826 × the median ``|dh|`` at similar slopes, of all points or those ``among``.

    One scale for all would reject the steep points, which are noisier and carry the horizontal information.
    """
    sizes, slopes = (np.abs(dh), tangent) if among is None else (np.abs(dh[among]), tangent[among])
    stride = len(sizes) // _SAMPLE + 1
    order = np.argsort(slopes[::stride])
    sizes = sizes[::stride][order]
    slopes = slopes[::stride][order]
    least_edge = _EDGE_RATIO * slopes[3 * len(slopes) // 4]
    ordinary = int(np.searchsorted(slopes, least_edge, "right"))
    classes = np.array_split(np.arange(ordinary), int(np.clip(ordinary // _POINTS_PER_CLASS, 1, _MOST_CLASSES)))
    middles = [slopes[members].mean() for members in classes]
    scales = np.array([MAD_TO_SIGMA * np.median(sizes[members]) for members in classes])
    if len(scales) > 2 and np.ptp(middles) > _SAME_SLOPE:  # a line through the classes is steadier than each alone
        scales = np.clip(np.polyval(np.polyfit(middles, scales, 1), middles), scales.min(), None)
    scatter = np.interp(tangent, middles, np.maximum(scales, max(_LEAST_SCALE_SHARE * scales.max(), least)))
    if ordinary == len(slopes):
        return scatter
    # An edge has great leverage, so it counts only as far as the reference shows such edges too.
    misplacement = MAD_TO_SIGMA * np.median(sizes[ordinary:] / slopes[ordinary:])
    return np.where(tangent > least_edge, np.maximum(scatter, misplacement * tangent), scatter)


def location_scores(dh: np.ndarray, least_scale: float) -> tuple[np.ndarray, np.ndarray]:
    """For residuals about `statistics.location`: each point's pull on it, and the rate at which that pull changes.

    These are Tukey's ``ψ(u) = u·(1 − v)²`` and ``ψ′(u) = (1 − v)·(1 − 5v)``, with ``v = (u / 4.685)²``.
    """
    standardised = dh / max(nmad(dh), least_scale)
    square = np.minimum((standardised / TUKEY_LIMIT) ** 2, 1)
    return bisquare(standardised) * dh, (1 - square) * (1 - 5 * square)
