"""Points with heights and attributes, held as columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .earth import HEIGHT_LIMIT
from .errors import AltiDemError
from .text import tr
from .units import UnitDoubt

# No product's real values come near this; their float fills (3.4028235e38, however rounded) lie beyond it.
FILL_LIMIT = 1e30
# The customary height of a point that has none.
_NO_HEIGHT = -9999


@dataclass(frozen=True)
class Points:
    """Coordinates in ``crs`` (WKT or ``EPSG:n``), heights ``z``, and one array per attribute.

    A missing value is NaN in floats, NaT in ``datetime64`` (UTC), masked in integers and None in text. Text is an
    object array, so that a million points of one track share one string.
    """

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    crs: str
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    name: str = ""
    unit_doubt: UnitDoubt | None = None

    def __len__(self) -> int:
        return len(self.x)

    def take(self, selection: Any) -> Points:
        """Those that an index array, a mask or a slice selects."""
        fields = {name: values[selection] for name, values in self.fields.items()}
        return replace(self, x=self.x[selection], y=self.y[selection], z=self.z[selection], fields=fields)

    def with_fields(self, **fields: np.ndarray) -> Points:
        """The same points with these attributes added or replaced."""
        return replace(self, fields={**self.fields, **fields})

    def column(self, *names: str) -> np.ndarray | None:
        """The first of these attributes that exists, in any letter case."""
        name = find_name(list(self.fields), names)
        return None if name is None else self.fields[name]

    def numbers(self, *names: str) -> np.ndarray | None:
        """As :meth:`column`, as floats with NaN for missing values and fills."""
        values = self.column(*names)
        return None if values is None else as_numbers(values)


def find_name(present: Sequence[str], wanted: Sequence[str]) -> str | None:
    """The first wanted name that is present, as it is spelt there. Letter case and outer spaces do not count."""
    folded = {name.strip().casefold(): name for name in reversed(present)}
    for name in wanted:
        if name in present:
            return name
        if name.strip().casefold() in folded:
            return folded[name.strip().casefold()]
    return None


def as_numbers(values: np.ndarray) -> np.ndarray:
    """A column as float64, with NaN for what is missing, a fill or not a number."""
    if values.dtype.kind in "OUS":
        numbers = np.array([_number(value) for value in values], np.float64)
    else:
        numbers = np.ma.filled(values.astype(np.float64), np.nan)
    numbers[np.abs(numbers) > FILL_LIMIT] = np.nan
    return numbers


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return float("nan")


def times_as_text(times: np.ndarray) -> np.ndarray:
    """A text column in ISO 8601, to the millisecond."""
    texts = np.datetime_as_string(times, "ms", "UTC").astype(object)
    texts[np.isnat(times)] = None
    return texts


def are_heights(values: np.ndarray, unit: float = 1.0) -> np.ndarray:
    """Which values, in units of so many metres, can be heights on the Earth and are no NoData value.

    >>> are_heights(np.array([8848.0, -9999.0, 3.4e38, np.nan])).tolist()
    [True, False, False, False]
    """
    return (np.abs(values) < HEIGHT_LIMIT / unit) & (values != _NO_HEIGHT)


def as_list(values: np.ndarray) -> list[Any]:
    """A column of numbers or text as Python's values, with None for what is missing or not finite."""
    if values.dtype.kind == "f":
        return list((values if np.isfinite(values).all() else np.ma.masked_invalid(values)).tolist())
    if values.dtype.kind in "iub":
        return list((values.astype(np.int64) if values.dtype.kind == "u" else values).tolist())
    return [None if value is None else str(value) for value in values.tolist()]


def factorise(values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A code per value, and the sorted labels that the codes index. Missing values share the label ''."""
    items = values.tolist()
    seen = {value: code for code, value in enumerate(dict.fromkeys(items))}
    codes = np.fromiter(map(seen.__getitem__, items), np.int32, len(items))
    texts = ["" if value is None or value != value else str(value) for value in seen]
    labels, order = np.unique(texts, return_inverse=True)
    return order.astype(np.int32)[codes], [str(label) for label in labels]


def missing_like(values: np.ndarray, count: int) -> np.ndarray:
    """A column of the same kind that holds only missing values."""
    if values.dtype.kind in "iub":
        return np.ma.masked_array(np.zeros(count, values.dtype), mask=True)
    if values.dtype.kind in "fM":
        return np.full(count, np.nan if values.dtype.kind == "f" else "NaT", values.dtype)
    return np.full(count, None, object)


def concatenate(parts: Sequence[Points]) -> Points:
    """Join point sets of one CRS. An attribute that a part lacks is missing there."""
    if len({part.crs for part in parts}) > 1:
        raise AltiDemError(tr("Point sets in different CRSs cannot be joined. Reproject them to one CRS first."))
    if len(parts) == 1:
        return parts[0]
    examples = {name: values for part in parts for name, values in part.fields.items()}
    fields = {
        name: _join([part.fields[name] if name in part.fields else missing_like(like, len(part)) for part in parts])
        for name, like in examples.items()
    }
    x, y, z = (np.concatenate([getattr(part, axis) for part in parts]) for axis in "xyz")
    return Points(x, y, z, parts[0].crs, fields, parts[0].name)


def _join(columns: list[np.ndarray]) -> np.ndarray:
    kinds = {column.dtype.kind for column in columns}
    if kinds <= set("iub"):
        # numpy would join uint64 and int64 as floats, which loses the last digits of a GEDI shot number.
        wide = np.result_type(*columns).kind == "f"
        columns = [column.astype(np.int64) if wide else column for column in columns]
        return np.ma.concatenate(columns) if any(map(np.ma.isMaskedArray, columns)) else np.concatenate(columns)
    if kinds <= set("iubf"):
        return np.concatenate([c if c.dtype.kind == "f" else as_numbers(c) for c in columns])
    if kinds == {"M"}:
        return np.concatenate(columns)
    texts = [None if v is None or v != v else str(v) for column in columns for v in column.tolist()]
    return np.array(texts, object)
