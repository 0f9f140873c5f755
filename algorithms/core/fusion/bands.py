"""Bands of wavelength, an octave each, by the à trous wavelet transform (Holschneider et al. 1989).

Level l smooths by 1:2:1 with 2ˡ cells between the taps. Band 0 is what the first level takes away, and the last band
is what the last level leaves. Voids are skipped, and stay voids.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

# These levels average over about 25 cells, beyond which a longer band would gain little. They reach 15 cells.
LEVELS = 4
# The bands from this one on are "long": their wavelengths are over about `LONG_WAVELENGTH` cells.
FIRST_LONG = 3
LONG_WAVELENGTH = 17
# A DEM shows the band k only if 2ᵏ is more than this many of its cells.
_RESOLVED = 1.34


def reach(levels: int) -> int:
    """How many cells away a value can change the result of so many levels."""
    return 2**levels - 1


def first_resolved(blur: int) -> int:
    """The finest band that a DEM shows, whose cells are ``blur`` cells wide.

    >>> [first_resolved(blur) for blur in (0, 2, 3, 30)]
    [0, 2, 3, 6]
    """
    return int(np.log2(_RESOLVED * blur)) + 1 if blur else 0


def smoothed(values: np.ndarray, levels: int) -> np.ndarray:
    """The local mean under the first so many levels."""
    for level in range(levels):
        values = _smoothed_once(values, 2**level)
    return values


def split(values: np.ndarray, levels: int) -> np.ndarray:
    """The ``levels + 1`` bands, which add up to the values."""
    bands = []
    for level in range(levels):
        values, finer = _smoothed_once(values, 2**level), values
        bands.append(finer - values)
    return np.array([*bands, values])


def joined(versions: Sequence[np.ndarray]) -> np.ndarray:
    """The surface that has its band k from ``versions[k]``. Only their differences are filtered, not the terrain.

    >>> detail = np.tile(np.float32([1, -1]), (8, 4))
    >>> joined([detail + 5, 0 * detail])[3, 2:6].tolist()
    [1.0, -1.0, 1.0, -1.0]
    """
    longer: Any = np.float32(0)
    for level in reversed(range(len(versions) - 1)):
        longer = _smoothed_once(versions[level + 1] - versions[level] + longer, 2**level)
    return versions[0] + longer


def _smoothed_once(values: np.ndarray, spacing: int) -> np.ndarray:
    is_void = np.isnan(values)
    if is_void.any():
        weights = _summed(_summed((~is_void).astype(np.float32), spacing).T, spacing).T
        weights[is_void] = np.nan
        values = np.where(is_void, np.float32(0), values)
    else:
        weights = np.outer(*(_summed(np.ones(size, np.float32), spacing) for size in values.shape))
    sums = _summed(_summed(values, spacing).T, spacing).T
    sums /= weights
    return sums


def _summed(values: np.ndarray, spacing: int) -> np.ndarray:
    sums = values + values
    sums[spacing:] += values[:-spacing]
    sums[:-spacing] += values[spacing:]
    return sums
