"""A short fingerprint of a set of points, from which a later run can tell how many of its points were among them.

Each point is hashed, and only the lowest hashes are kept (a bottom-k sketch; Cohen and Kaplan 2007). They are a random
sample of the points that is the same in every run, and they do not reveal where the points lie.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

# With this many hashes, a share of a tenth is measured to about ±0.03.
SIZE = 128
# Coordinates are compared in millionths of their unit: 0.1 m in degrees.
_STEPS_PER_UNIT = 1e6
# Odd constants with well mixed bits, from the SplitMix64 generator.
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)
_WORD_BITS = 64
_HALF_WORD = np.uint64(_WORD_BITS // 2)
# Enough that two places hardly ever share a hash, and few enough to be exact as a number in JSON.
_KEPT_BITS = 40


def _hashes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    x_steps, y_steps = (np.round(axis * _STEPS_PER_UNIT).astype(np.int64).view(np.uint64) for axis in (x, y))
    mixed = x_steps * _MIXERS[0] + y_steps * _MIXERS[1]
    mixed ^= mixed >> _HALF_WORD
    return (mixed * _MIXERS[2]) >> np.uint64(_WORD_BITS - _KEPT_BITS)


def fingerprint(x: np.ndarray, y: np.ndarray) -> set[int]:
    """The lowest hashes of these points."""
    hashes = _hashes(x, y)
    lowest = np.partition(hashes, SIZE)[:SIZE] if len(hashes) > SIZE else hashes
    return set(lowest.tolist())


def shared_fraction(known: Collection[int], x: np.ndarray, y: np.ndarray) -> float:
    """The estimated share of these points that are among those of the fingerprint ``known``.

    >>> x, y = np.random.default_rng(0).uniform(0, 1000, (2, 4000))
    >>> first_half = fingerprint(x[:2000], y[:2000])
    >>> round(shared_fraction(first_half, x, y), 1), shared_fraction(first_half, x[2000:], y[2000:])
    (0.5, 0.0)
    """
    hashes = _hashes(x, y)
    lowest = np.array(sorted(known)[:SIZE], np.uint64)
    comparable = hashes[hashes <= lowest[-1]] if len(lowest) == SIZE else hashes
    return float(np.isin(comparable, lowest).mean()) if len(comparable) else 0.0
