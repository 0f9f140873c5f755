"""Numbers in a result file, which may have been edited. Whatever is wrong with them raises a ValueError."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

# No coordinate, size or shift on the Earth comes near this.
_LARGEST_NUMBER = 1e10
# More values than this are stored as little-endian float32 in Base64, which is a fifth of the size.
_MOST_LISTED = 1000


def require(condition: Any) -> None:
    """Raise ValueError, which marks a stored record as damaged, unless the condition holds."""
    if not condition:
        raise ValueError


def numbers(values: Any, count: int) -> tuple[Any, ...]:
    """Exactly ``count`` finite numbers, from a list or from what `packed` gives."""
    if isinstance(values, str):
        values = np.frombuffer(base64.b64decode(values, validate=True), "<f4")
    found = tuple(float(value) for value in values)
    require(len(found) == count and all(abs(number) < _LARGEST_NUMBER for number in found))
    return found


def named_numbers(record: Any, *names: str) -> tuple[Any, ...]:
    """The record's entries of these names, checked as `numbers` checks them."""
    return numbers([record[name] for name in names], len(names))


def packed(values: np.ndarray) -> Any:
    """An array as JSON can hold it: a list, or a text if it is long."""
    if values.size <= _MOST_LISTED:
        return values.ravel()
    return base64.b64encode(values.astype("<f4").tobytes()).decode("ascii")
