"""Separate weights for long and short wavelengths: one DEM often has the better shape, and another the better detail.

Each DEM's error variance is split at one wavelength, by its variogram. In the blend every DEM is first given the long
waves of the mean that has the long-wave weights. What then remains of its error is short, and is weighted as such.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..grid import Window
from ..progress import checkpoint
from .collocation import OwnError
from .layer import Layer

# The spacings, in cells, of the lattices that may carry the long waves. Wider ones would need too large a halo.
_SPACINGS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
# `long_waves` is close to a Gaussian filter with a sigma of this many spacings, and it reaches this many.
_FILTER_SIGMA, FILTER_REACH = 0.87, 3
# Half of a wave's amplitude passes that filter at a wavelength of this many spacings.
HALF_WAVELENGTH = 4.6
# A variogram does not show less than this share of a variance.
_LEAST_SHARE = 0.02
# A split must promise to lower the variance to this share, which chance in the variograms does not.
_WORTH_SPLITTING = 0.85
# The narrowest filter is taken whose variance is within this factor of the least.
_NEARLY_BEST = 1.05
# The mean under the filter is taken at this many distances of equal weight.
_INTEGRAL_STEPS = 200


@dataclass(frozen=True)
class Split:
    """The spacing in cells of the lattice of long waves, and each source's share of error variance in those waves."""

    spacing: int
    long_shares: tuple[float, ...]


def long_share(error: OwnError, filter_sigma: float, cell: float) -> float:
    """The share of an error's variance that passes a Gaussian filter. Lengths are in metres.

    What does not pass is the variogram's mean under the filter: ``∫ γ(h) · h/σ² · exp(−h² / 2σ²) dh``.
    """
    quantiles = (np.arange(_INTEGRAL_STEPS) + 0.5) / _INTEGRAL_STEPS
    distance = filter_sigma * np.sqrt(-2 * np.log(quantiles))
    semivariance = np.interp(distance, error.lags.distance, error.lags.semivariance)
    semivariance[np.pi * distance**2 < cell**2] = 0  # the cell itself
    return float(np.clip(1 - semivariance.mean() / error.variance, _LEAST_SHARE, 1 - _LEAST_SHARE))


def choose_split(errors: Sequence[OwnError], variances: np.ndarray, cell: float, least_spacing: int) -> Split | None:
    """The split that promises the least error for sources of these typical variances; None if it gains little."""
    if not all(len(error.lags.distance) for error in errors):
        return None
    # The variograms say nothing of waves much shorter than the distance between points.
    resolved = max(error.lags.distance[0] for error in errors) / (2 * _FILTER_SIGMA * cell)
    promises = {}
    for spacing in (spacing for spacing in _SPACINGS if spacing >= max(least_spacing, resolved)):
        shares = np.array([long_share(error, _FILTER_SIGMA * spacing * cell, cell) for error in errors])
        bands = shares * variances, (1 - shares) * variances
        promises[Split(spacing, tuple(shares.tolist()))] = sum(1 / np.sum(1 / band) for band in bands)
    least = min(promises.values(), default=np.inf)
    if least > _WORTH_SPLITTING / np.sum(1 / variances):
        return None
    return next(split for split, variance in promises.items() if variance <= _NEARLY_BEST * least)


def with_common_shape(
    layers: Sequence[Layer], kept: np.ndarray, window: Window, spacing: int
) -> tuple[list[Layer], np.ndarray]:
    """The layers with their long waves replaced by those of their long-wave mean, and the variance of that mean.

    Each returned layer keeps only the short-wave part of its own variance.
    """
    weights = [layer.weight * keep / np.float32(layer.role.long_share) for layer, keep in zip(layers, kept)]
    total = sum(weights[1:], weights[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = sum(np.where(keep, layer.heights, 0) * (w / total) for layer, keep, w in zip(layers, kept, weights))
        variance = 1 / total
    reshaped = []
    for layer, keep in zip(layers, kept):
        checkpoint()
        heights = layer.heights - long_waves(layer.heights - mean, keep, window, spacing)
        reshaped.append(replace(layer, heights=heights, own=layer.own * (1 - layer.role.long_share)))
    return reshaped, variance


def long_waves(values: np.ndarray, valid: np.ndarray, window: Window, spacing: int) -> np.ndarray:
    """The local mean of the valid values, and zero far from any. The cost does not grow with the filter's width.

    Values are summed in squares that are fixed to the grid, smoothed 1:2:1 over the squares, and interpolated.
    """
    sums = np.stack([np.where(valid, values, np.float32(0)), valid.astype(np.float32)])
    axes = (2, window.column, window.width), (1, window.row, window.height)
    for axis, first, size in axes:
        starts = np.arange(-(first % spacing), size, spacing).clip(min=0)
        sums = np.add.reduceat(sums, starts, axis)
    sums = np.pad(sums, ((0, 0), (2, 2), (2, 2)))
    sums = sums[:, :-2] + 2 * sums[:, 1:-1] + sums[:, 2:]
    sums = sums[:, :, :-2] + 2 * sums[:, :, 1:-1] + sums[:, :, 2:]
    means = sums[0] / np.maximum(sums[1], 1)
    for axis, first, size in axes:
        # One node lies before the window's first square.
        position = (first % spacing + np.arange(size) + 0.5) / spacing + 0.5
        node, fraction = position.astype(np.intp), (position % 1).astype(np.float32)
        rise = np.diff(means, axis=axis - 1).take(node, axis - 1)
        means = means.take(node, axis - 1) + rise * (fraction if axis == 2 else fraction[:, None])
    return means
