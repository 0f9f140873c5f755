"""The inverse-variance mean ``Σ ωᵢDᵢ / Σ ωᵢ``, ``ωᵢ = 1/σᵢ²``, of the sources that agree in each cell."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..grid import Window
from ..progress import checkpoint
from . import patches
from .conflicts import BETTER, TIE, Settlement, settle
from .cracks import close_cracks
from .feather import seam_correction
from .filters import box_mean
from .layer import Layer, Role
from .wavelengths import FILTER_REACH, with_common_shape

# Local power must pass the finer source's noise by this factor to count as relief.
_NOISE_MARGIN = 1.25
# Square metres; keeps the share defined where two sources are equal.
_LEAST_POWER = 1e-6


@dataclass(frozen=True)
class Rules:
    """How to blend. ``limit`` is the conflict limit in sigmas; the other numbers are in cells.

    ``long_spacing`` is that of the lattice of long waves, or 0 for one weight at all wavelengths. ``square`` is the
    side of the squares that patches of conflict and their ``rulings`` are made of. Cracks between sources are
    closed if they are no wider than ``crack``.
    """

    limit: float
    feather: int
    long_spacing: int = 0
    square: int = 8
    crack: int = 0
    rulings: tuple[patches.Ruling, ...] = ()

    def reach(self, roles: Iterable[Role]) -> int:
        """How many cells away an input can change the result."""
        blurs = {role.blur for role in roles if role.comparable and role.blur}
        coarsest = max(blurs, default=0)
        reach = self.feather + 4 * sum(blurs) + coarsest + FILTER_REACH * self.long_spacing
        if self.crack:
            reach += self.crack + 1
        if self.rulings:
            reach += patches.MARGIN + coarsest
        return max(reach, patches.rim_reach(coarsest))


@dataclass(frozen=True)
class Blend:
    heights: np.ndarray
    sigma: np.ndarray
    settled: Settlement


def blend(given: Mapping[int, Layer], window: Window, rules: Rules) -> Blend:
    """Fuse the layers of one window of the grid. Their keys are the numbers by which rulings name them."""
    layers, ruled = patches.overrule(given, rules.rulings, window, rules.square, rules.limit)
    settled = settle(layers, rules.limit)
    kept, verdict = settled.kept, settled.verdict
    np.copyto(verdict, ruled, where=ruled > 0)
    long_variance: Any = np.float32(0)
    if rules.long_spacing and len(layers) > 1:
        layers, long_variance = with_common_shape(layers, kept, window, rules.long_spacing)
    weights = [layer.weight * keep for layer, keep in zip(layers, kept)]
    with np.errstate(divide="ignore", invalid="ignore"):
        total = sum(weights[1:], weights[0])
        sharpened, least = _sharpen(layers, weights, total)
        shares = [weight / total for weight in weights]
        heights = weighted_mean(sharpened, shares)
        variance = np.maximum(1 / total, least) + long_variance
    variance[total == 0] = np.nan
    errors = [layer.shared + layer.role.tree_variance for layer in layers]
    if common := [np.sqrt(np.fmax(error, 0)) * share for error, share in zip(errors, shares) if np.any(error)]:
        variance += sum(common) ** 2
    _add_unsettled(variance, heights, list(given.values()), settled)
    if rules.feather and len(layers) > 1:
        heights += seam_correction(heights, layers, sharpened, shares, verdict, rules.feather)
    if rules.crack and len(layers) > 1:
        close_cracks(heights, variance, np.array([layer.present for layer in given.values()]), rules.crack)
    return Blend(heights, np.sqrt(variance), settled)


def _add_unsettled(variance: np.ndarray, heights: np.ndarray, layers: Sequence[Layer], settled: Settlement) -> None:
    """Where no evidence settled a conflict the dropped height may be the right one, so two sigmas must reach it."""
    cells = np.divmod(np.flatnonzero((settled.verdict == BETTER) | (settled.verdict == TIE)), heights.shape[1])
    kept = settled.kept[(slice(None), *cells)]
    shows_trees = np.array([[layer.role.shows_trees] for layer in layers])
    rivals = ~kept & (shows_trees == (kept & shows_trees).any(axis=0))
    distances = np.abs(np.array([layer.heights[cells] for layer in layers]) - heights[cells])
    variance[cells] += (np.fmax.reduce(distances * rivals, axis=0) / 2) ** 2


def weighted_mean(heights: Sequence[np.ndarray], shares: Sequence[np.ndarray]) -> np.ndarray:
    """The inverse-variance mean of Wang et al. (2025), ``Σ wᵢ·hᵢ / Σ wᵢ`` with ``wᵢ = 1/σᵢ²``.

    A share is ``wᵢ / Σ wᵢ``. The sum is of departures from one height, so that equal inputs come back exactly in
    single precision. Heights of 100 m ± 1 m and 105 m ± 2 m:

    >>> weighted_mean([np.array([100.0]), np.array([105.0])], [np.array([0.8]), np.array([0.2])])
    array([101.])
    """
    if all(np.isfinite(values).all() for values in heights):
        return heights[0] + sum((values - heights[0]) * share for values, share in zip(heights, shares))
    base = np.full(shares[0].shape, np.nan, np.float32)
    for values, share in zip(heights, shares):
        np.copyto(base, values, where=share > 0)
    departure = np.zeros_like(base)
    for values, share in zip(heights, shares):
        np.add(departure, (values - base) * share, out=departure, where=share > 0)
    return base + departure


def _sharpen(layers: Sequence[Layer], weights: Sequence[np.ndarray], total: np.ndarray) -> tuple[list[np.ndarray], Any]:
    """Each coarse layer's heights with the finer layers' detail added, and the variance that the detail brings."""
    heights = [layer.heights for layer in layers]
    least: Any = np.float32(0)
    for blur in sorted({layer.role.blur for layer in layers if layer.role.comparable})[1:]:
        finer = [index for index, layer in enumerate(layers) if layer.role.blur < blur]
        weight = sum((weights[index] for index in finer), np.zeros_like(total))
        fine = weighted_mean([heights[index] for index in finer], [weights[index] / weight for index in finer])
        for index, layer in enumerate(layers):
            if layer.role.blur == blur:
                checkpoint()
                difference = np.where(weights[index] > 0, fine - layer.heights, np.nan)
                detail, gain = _detail(difference, 1 / weight, layer.own, blur)
                heights[index] = layer.heights + np.nan_to_num(gain * detail)
                least = np.fmax(least, (gain + (1 - gain) * weight / total) ** 2 / weight)
    return heights, least


def _detail(difference: np.ndarray, fine: np.ndarray, coarse: Any, blur: int) -> tuple[np.ndarray, np.ndarray]:
    """The short waves of fine − coarse, and the share of them to keep, given both variances.

    All is kept unless the fine source is the less accurate. Then the share grows as the waves rise above its noise.
    """
    detail = difference - box_mean(box_mean(difference, 2 * blur + 1), 2 * blur + 1)
    gain = np.where(np.isfinite(detail), coarse / fine, np.nan)
    if (gain < 1).any():
        power = np.maximum(box_mean(detail**2, 4 * blur + 1), _LEAST_POWER)
        gain = np.maximum(gain, 1 - (_NOISE_MARGIN * fine / power) ** 2)
    return detail, np.minimum(gain, 1).astype(np.float32)
