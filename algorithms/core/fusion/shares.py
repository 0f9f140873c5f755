"""Each source's share of a cell. Shares vary smoothly, since a step in them would be a step in the terrain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .bands import FIRST_LONG, reach, smoothed
from .filters import dilated
from .layer import FusionLayer

# A source that lost a conflict gets its share back over these levels of smoothing, from the edge of its blunder.
_RAMP_LEVELS = 2
RAMP = 2 * reach(_RAMP_LEVELS)
# Where all sources are close to blunders of their own, this trust lets them share the cell.
_LEAST_TRUST = np.float32(1e-3)
# These keep shares defined in single precision, where a cell has no other source and where it has none at all.
_LEAST_OTHERS = np.float32(1e-12)
_NO_WEIGHT = np.float32(1e-36)
# No disagreement counts as more than this many times the expected one, or a spike would discredit its surroundings.
_MOST_POWER = 36.0


def trust_around(lost: np.ndarray) -> np.ndarray | None:
    """0 where a source has lost, rising to 1 within `RAMP` cells: a blunder has a skirt. None if it lost nowhere."""
    if not lost.any():
        return None
    near = smoothed(dilated(lost, reach(_RAMP_LEVELS)).astype(np.float32), _RAMP_LEVELS)
    return np.maximum(1 - near, _LEAST_TRUST)


def shares_of(weights: Sequence[Any], trusts: Sequence[np.ndarray | None]) -> list[Any]:
    """``wᵢ / Σ wᵢ``. A source that is trusted by half has half of that share, however large its weight is.

    >>> [round(float(share), 2) for share in shares_of([np.float32(9), np.float32(1)], [np.float32(0.5), None])]
    [0.45, 0.55]
    """
    lowered = list(weights)
    if any(trust is not None for trust in trusts):
        trusted = [weight if trust is None else weight * trust for weight, trust in zip(weights, trusts)]
        for index, trust in enumerate(trusts):
            if trust is not None:
                others = sum(trusted[:index] + trusted[index + 1 :], _LEAST_OTHERS)
                lowered[index] = trusted[index] * others / (others + (1 - trust) * weights[index])
    inverse = 1 / sum(lowered, _NO_WEIGHT)
    return [weight * inverse for weight in lowered]


def weighted_mean(heights: Sequence[np.ndarray], shares: Sequence[Any]) -> np.ndarray:
    """The inverse-variance mean of Wang et al. (2025), ``Σ wᵢ·hᵢ / Σ wᵢ`` with ``wᵢ = 1/σᵢ²``. No height may be NaN.

    A share is ``wᵢ / Σ wᵢ``. Heights of 100 m ± 1 m and 105 m ± 2 m:

    >>> weighted_mean([np.array([100.0]), np.array([105.0])], [0.8, 0.2])
    array([101.])
    """
    total = heights[0] * shares[0]
    for values, share in zip(heights[1:], shares[1:]):
        total += values * share
    return total


def with_local_variances(
    layers: Sequence[FusionLayer], departures: Sequence[np.ndarray], shares: Sequence[Any]
) -> list[FusionLayer]:
    """The layers with larger variances where they depart from their mean by more than expected, and smaller elsewhere.

    That is the best linear estimate of a local variance from the local mean square. It falls on the source that has the
    smaller share, since that is the one whose error its departure shows.
    """
    mean = weighted_mean(departures, shares)
    adapted = list(layers)
    for index, (layer, departure, share) in enumerate(zip(layers, departures, shares)):
        if layer.role.errors.unevenness:
            # Where it has no share, or all of it, nothing is seen and its variance stays.
            seen = np.minimum(2 * (1 - share), 1) * (share > 0)
            expected = layer.variance * np.maximum(1 - share, _LEAST_TRUST)
            excess = smoothed(seen * (np.minimum((departure - mean) ** 2 / expected, _MOST_POWER) - 1), FIRST_LONG)
            adapted[index] = replace(layer, scale=layer.scale * (1 + layer.role.errors.unevenness * excess))
    return adapted
