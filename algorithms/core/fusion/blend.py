"""The inverse-variance mean ``Σ ωᵢDᵢ / Σ ωᵢ``, ``ωᵢ = 1/σᵢ²``, of the sources that agree, band by band."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..grid import Window
from ..progress import checkpoint
from . import bands, patches
from .conflicts import BETTER, STRIDE, TIE, Settlement, settle, stride, top_ranked
from .cracks import close_cracks
from .feather import continued
from .layer import FusionLayer, Role
from .shares import RAMP, shares_of, trust_around, weighted_mean, with_local_variances

# Stands for a layer that is used in every cell.
_ALL = np.float32(1)


@dataclass(frozen=True)
class Rules:
    """How to blend. ``limit`` is the conflict limit in sigmas; the other numbers are in cells.

    ``square`` is the side of the squares that patches of conflict and their ``rulings`` are made of. Cracks between
    sources are closed if they are no wider than ``crack``.
    """

    limit: float
    feather: int
    square: int = 8
    crack: int = 0
    rulings: tuple[patches.Ruling, ...] = ()

    def reach(self, roles: Iterable[Role]) -> int:
        """How many cells away an input can change the result."""
        roles = [role for role in roles if role.comparable]
        coarsest = max(role.blur for role in roles)
        of_conflicts = stride(coarsest) + STRIDE
        of_variances = bands.reach(bands.FIRST_LONG) * any(role.errors.unevenness for role in roles)
        of_blend = RAMP + of_variances + self.feather + bands.reach(len(roles[0].errors.own) - 1)
        return of_conflicts + max(of_blend + self.crack + bool(self.crack), patches.rim_reach(coarsest))


@dataclass(frozen=True)
class Blend:
    """``shares`` are the layers' in the longest band, as arrays or numbers."""

    heights: np.ndarray
    sigma: np.ndarray
    shares: list[Any]
    settled: Settlement


def blend(given: Mapping[int, FusionLayer], window: Window, rules: Rules) -> Blend:
    """Fuse the layers of one window of the grid. Their keys are the numbers by which rulings name them."""
    layers = list(given.values())
    ruled_out, ruled, is_doubted = patches.overrule(given, rules.rulings, window, rules.square, rules.limit)
    settled = settle(layers, ruled_out, rules.limit)
    np.copyto(settled.verdict, ruled, where=ruled > 0)
    trusts = [trust_around(lost) for lost in settled.lost]
    used = [_ALL if kept.all() else kept for kept in settled.kept]

    # The sums are of departures from one height, so that equal inputs come back exactly in single precision.
    base = _any_height(layers, settled.kept)
    departures = [_departure(layer, base) for layer in layers]
    overall = _shares(layers, used, trusts, None)
    if len(layers) > 1 and any(layer.role.errors.unevenness for layer in layers):
        layers = with_local_variances(layers, departures, overall)
        overall = _shares(layers, used, trusts, None)
    by_band = _by_band(layers, used, trusts) or [overall]
    variance = _variance(layers, by_band, overall) + 0 * base

    if rules.feather and len(layers) > 1:
        covered = np.isfinite(base)
        longer = [continued(index, layers, overall, settled, covered, rules.feather) for index in range(len(layers))]
        if any(longer):
            departures = [_departure(each[0], base) if each else own for each, own in zip(longer, departures)]
            fades = np.array([each[1] if each else kept for each, kept in zip(longer, settled.kept)], np.float32)
            fades *= top_ranked(layers, fades > 0)
            extended = [each[0] if each else layer for each, layer in zip(longer, layers)]
            by_band = _by_band(extended, fades, trusts) or [_shares(extended, fades, trusts, None)]
    checkpoint()
    means = [weighted_mean(departures, shares) for shares in by_band]
    heights = base + bands.joined([means[0] + 0 * base, *means[1:]] if len(means) > 1 else means)

    is_doubted |= (settled.verdict == BETTER) | (settled.verdict == TIE)
    _add_doubt(variance, heights, layers, settled.kept, is_doubted)
    if rules.crack and len(layers) > 1:
        close_cracks(heights, variance, np.array([layer.present for layer in layers]), rules.crack)
    return Blend(heights, np.sqrt(variance), by_band[-1], settled)


def _any_height(layers: Sequence[FusionLayer], kept: np.ndarray) -> np.ndarray:
    base = layers[-1].heights
    for layer, is_kept in zip(layers[-2::-1], kept[-2::-1]):
        base = layer.heights if is_kept.all() else np.where(is_kept, layer.heights, base)
    return base


def _departure(layer: FusionLayer, base: np.ndarray) -> np.ndarray:
    departure = layer.heights - base
    np.copyto(departure, 0, where=np.isnan(departure))
    return departure


def _shares(
    layers: Sequence[FusionLayer], used: Any, trusts: Sequence[np.ndarray | None], band: int | None
) -> list[Any]:
    """In one band, or over all wavelengths. ``used`` holds a factor for each layer's weight."""
    models = [layer.role.errors for layer in layers]
    typical = np.array([model.overall_weight if band is None else model.weights[band] for model in models])
    typical = (typical / typical.max()).astype(np.float32)
    return shares_of([_times(own, weight / layer.scale) for own, weight, layer in zip(used, typical, layers)], trusts)


def _times(factor: Any, values: Any) -> Any:
    return values if factor is _ALL else factor * values


def _by_band(layers: Sequence[FusionLayer], used: Any, trusts: Sequence[np.ndarray | None]) -> list[list[Any]]:
    """The shares in each band; none if the bands need not be told apart."""
    count = len(layers[0].role.errors.own)
    return [_shares(layers, used, trusts, band) for band in range(count)] if min(count, len(layers)) > 1 else []


def _variance(layers: Sequence[FusionLayer], by_band: Sequence[Sequence[Any]], overall: Sequence[Any]) -> Any:
    """Own errors add in squares, and shared ones add in full."""
    own: Any = np.float32(0)
    shared: Any = np.float32(0)
    for index, layer in enumerate(layers):
        errors = layer.role.errors
        variances = errors.own if len(by_band) > 1 else (errors.variance,)
        own = own + layer.scale * sum(shares[index] ** 2 * each for shares, each in zip(by_band, variances))
        if errors.shared or layer.role.further_variance:
            shared = shared + overall[index] * (layer.scale * errors.shared + layer.role.further_variance) ** 0.5
    return np.asarray(own + shared**2, np.float32)


def _add_doubt(
    variance: np.ndarray, heights: np.ndarray, layers: Sequence[FusionLayer], kept: np.ndarray, is_doubted: np.ndarray
) -> None:
    """Where no evidence settled a conflict the dropped height may be the right one, so two sigmas must reach it."""
    cells = np.divmod(np.flatnonzero(is_doubted), heights.shape[1])
    kept = kept[(slice(None), *cells)]
    shows_trees = np.array([[layer.role.shows_trees] for layer in layers])
    rivals = ~kept & (shows_trees == (kept & shows_trees).any(axis=0))
    distances = np.abs(np.array([layer.heights[cells] for layer in layers]) - heights[cells])
    variance[cells] += (np.fmax.reduce(distances * rivals, axis=0) / 2) ** 2
