"""What the columns of a table without headings hold: PENZD, PNEZD, ENZ, CASS's name, code, E, N, Z, and the like."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.progress import declare
from ...core.text import tr
from ..geodesy.crs import is_geographic
from ..tables.angles import can_be_packed, holds_latitudes, parse_angle, unpacked
from ..tables.axes import axis_order, count_on, only_order, swapped_by_area_of_use
from ..tables.cells import decimal_places, is_missing, looks_numeric
from ..tables.tables import Rows, Table

# So many cells show what a column holds.
_CELLS_CHECKED = 200


def coordinate_columns(table: Table, crs: str, likely: Sequence[str], extent: Grid | None) -> tuple[str, ...]:
    """The easting's and the northing's column; none if nothing shows them.

    They stand side by side, before the height. Letters of the hemisphere settle their order, else the ``extent`` in one
    of the ``likely`` CRSs, else the area in which the stated ``crs`` is used.
    """
    rows = table.first_rows
    pairs = _pairs(rows)
    for first, second in pairs:
        sides = holds_latitudes(rows.cells[first]), holds_latitudes(rows.cells[second])
        if set(sides) == {True, False}:
            return _declared(table, (first, second), bool(sides[0]), tr("the letters of the hemisphere"))
    for pair in pairs:
        x, y = (rows.numbers(name, angles=True) for name in pair)
        for tried in likely:
            is_packed = extent is not None and is_packed_on(extent, x, y, tried)
            east, north = (unpacked(x), unpacked(y)) if is_packed else (x, y)
            straight, swapped = _counts_on(extent, east, north, tried) if extent else (0, 0)
            if straight and swapped:
                raise both_orders(table.name, *(str(table.names.index(name) + 1) for name in pair))
            if straight or swapped:
                return _declared(table, pair, bool(swapped), only_order())
    if pairs and crs and not is_geographic(crs):
        x, y = (rows.numbers(name, angles=True) for name in pairs[0])
        is_swapped = swapped_by_area_of_use(x, y, crs) if np.nanmax(np.abs([x, y])) > 360 else None
        if is_swapped is not None:
            return _declared(table, pairs[0], is_swapped, tr("the area of use of the CRS"))
    return ()


def _counts_on(extent: Grid, x: np.ndarray, y: np.ndarray, crs: str) -> tuple[int, int]:
    return count_on(extent, x, y, crs), count_on(extent, y, x, crs)


def is_packed_on(extent: Grid, x: np.ndarray, y: np.ndarray, crs: str) -> bool:
    """Whether the numbers lie in the extent only if 51.3026 stands for 51°30'26"."""
    if not (is_geographic(crs) and can_be_packed(x, y)) or any(_counts_on(extent, x, y, crs)):
        return False
    return any(_counts_on(extent, unpacked(x), unpacked(y), crs))


def both_orders(name: str, first: str, second: str) -> AltiDemError:
    return AltiDemError(
        tr(
            "{name}: the points fall on the DEM whether column {first} or column {second} is the easting. Give the "
            "easting's column in X_FIELD and the northing's in Y_FIELD.",
            name=name,
            first=first,
            second=second,
        )
    )


def _declared(table: Table, pair: tuple[str, str], is_swapped: bool, source: str) -> tuple[str, ...]:
    easting, northing = pair[::-1] if is_swapped else pair
    declare(table.name, axes=axis_order(easting, northing, source))
    return easting, northing


def _pairs(rows: Rows) -> list[tuple[str, str]]:
    """Neighbouring columns of numbers. Those that start with whole numbers, as point numbers are, come last."""
    names = rows.table.names
    is_numeric = [_is_numeric(rows, name) for name in names]
    pairs = [(names[place], names[place + 1]) for place in range(len(names) - 2) if all(is_numeric[place : place + 3])]
    return sorted(pairs, key=lambda pair: _is_whole(rows, pair[0]) and _counts_points(rows, pair[0]))


def _filled(rows: Rows, name: str) -> list[str]:
    return [cell for cell in rows.cells[name][:_CELLS_CHECKED] if not is_missing(cell)]


def _is_numeric(rows: Rows, name: str) -> bool:
    """Most cells suffice, so that a mistyped one is later named by its line."""
    cells = _filled(rows, name)
    return 2 * sum(looks_numeric(cell) or parse_angle(cell) is not None for cell in cells) > len(cells)


def _is_whole(rows: Rows, name: str) -> bool:
    return all(looks_numeric(cell) and not decimal_places(cell) for cell in _filled(rows, name))


def _counts_points(rows: Rows, name: str) -> bool:
    """Whether three more columns of numbers follow, so that this one can be a point's number or code."""
    following = rows.table.names[rows.table.names.index(name) + 1 :][:3]
    return len(following) == 3 and all(_is_numeric(rows, other) for other in following)


def height_after(table: Table, position: Sequence[str]) -> str | None:
    """The only other column, else the one after the coordinates, unless that may be a code beside the true height."""
    free = [name for name in table.names if name not in position]
    if len(free) == 1:
        return free[0]
    rows = table.first_rows
    after = max(map(table.names.index, position)) + 1
    numeric = [name for name in free if _is_numeric(rows, name)]
    if after == len(table.names) or table.names[after] not in numeric:
        return None
    is_code = _is_whole(rows, table.names[after]) and not all(_is_whole(rows, name) for name in numeric)
    return None if is_code else table.names[after]


def label_columns(table: Table, measured: Sequence[str]) -> dict[str, str]:
    """The columns that stand for "name" and "description", under those words."""
    rows = table.first_rows
    free = [name for name in table.names if name not in measured]
    labels = [name for name in free if name == table.names[0] or _is_whole(rows, name) or not _is_numeric(rows, name)]
    cells = _filled(rows, labels[0]) if labels else []
    is_named = bool(cells) and (labels[0] == table.names[0] or len(set(cells)) == len(cells) > 1)
    return dict(zip(labels, ("name", "description") if is_named else ("description",)))
