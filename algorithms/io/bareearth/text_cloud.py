"""A point cloud in a text table: its columns and its CRS, and a copy of it with other positions."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...core import columns
from ...core.errors import AltiDemError
from ...core.progress import Progress
from ...core.text import tr
from ..geodesy.crs import WGS84, is_geographic
from ..geodesy.units import UnitClaim
from ..laser.table_positions import side_file_crs
from ..system.files import staged
from ..tables.axes import to_crs_unit, x_is_northing
from ..tables.cells import decimal_places
from ..tables.heights import unit_claims
from ..tables.table_layout import open_table
from ..tables.tables import Rows, Table
from .las import Move

_PAIRS = (
    (columns.EASTING_NAMES, columns.NORTHING_NAMES),
    (columns.X_NAMES, columns.Y_NAMES),
    (columns.LONGITUDE_NAMES, columns.LATITUDE_NAMES),
)
# Moved positions are written to a millimetre at least: in metres or feet, and in degrees.
_LEAST_DECIMALS = 3
_LEAST_DECIMALS_OF_DEGREES = 8
# Heights that stand for none.
FILL = -9999


@dataclass(frozen=True)
class TextCloud:
    """``names`` are the columns of x, y and the height, and ``factors`` bring each into the unit of the ``crs``."""

    table: Table
    names: Sequence[str]
    crs: str
    factors: Sequence[float]

    @classmethod
    def open(cls, path: str, chosen: tuple[str, str, str], crs: str, likely_crs: str = "") -> TextCloud:
        """``chosen`` are the user's columns. If it has no CRS, the ``likely_crs`` tells which axis comes first."""
        table = open_table(path)
        x, y, z = _coordinate_columns(table, chosen, crs)
        crs = crs or side_file_crs(table) or (WGS84 if columns.plain_name(x) in columns.LONGITUDE_NAMES else "")
        plan = crs or likely_crs
        if not plan or is_geographic(plan):
            return cls(table, (x, y, z), crs, (1.0, 1.0, 1.0))
        first, second = (table.first_rows.numbers(name) * to_crs_unit(name, plan) for name in (x, y))
        if not any(chosen[:2]) and x_is_northing(table.name, [x, y, z], first, second, plan):
            x, y = y, x
        return cls(table, (x, y, z), crs, (to_crs_unit(x, plan), to_crs_unit(y, plan), 1.0))

    @property
    def claims(self) -> list[UnitClaim]:
        return list(unit_claims(self.names[2], self.crs))

    def positions(self, rows: Rows) -> list[np.ndarray]:
        return [rows.numbers(name) * factor for name, factor in zip(self.names, self.factors)]

    def write_moved(self, path: str, move: Move, progress: Progress) -> None:
        """With the file's own heading, encoding, delimiter and decimal marks. Other cells keep their text."""
        table = self.table
        with staged(path) as partial, open(partial, "w", encoding=table.encoding, errors="replace", newline="") as copy:
            with open(table.path, encoding=table.encoding, errors="replace", newline="") as stream:
                copy.writelines(islice(stream, table.first_line - 1))
                ending = "\r\n" if stream.readline().endswith("\r\n") else "\n"
            writer = csv.writer(copy, delimiter=table.delimiter, lineterminator=ending)
            for rows in table.chunks(progress):
                writer.writerows(zip(*{**rows.cells, **self._moved_cells(rows, move)}.values()))

    def _moved_cells(self, rows: Rows, move: Move) -> dict[str, list[str]]:
        """A point without a position or a height stays as it is."""
        x, y, z = self.positions(rows)
        known = np.flatnonzero(np.isfinite(x + y + z) & (z != FILL))
        if not len(known):
            return {}
        in_degrees = np.abs([x[known], y[known]]).max() <= 360 and (not self.crs or is_geographic(self.crs))
        moved = {}
        for name, factor, values in zip(self.names, self.factors, move(x[known], y[known], z[known])):
            least = _LEAST_DECIMALS_OF_DEGREES if in_degrees and name != self.names[2] else _LEAST_DECIMALS
            decimals = max(least, *map(decimal_places, self.table.first_rows.cells[name][:100]))
            mark = self.table.decimals[name][0]
            cells = np.array(rows.cells[name], object)
            cells[known] = [f"{value:.{decimals}f}".replace(".", mark) for value in (values / factor).tolist()]
            moved[name] = cells.tolist()
        return moved


def _coordinate_columns(table: Table, chosen: tuple[str, str, str], crs: str) -> list[str]:
    found: list[str | None] = [None] * 3
    if table.has_header:
        for pair in reversed(_PAIRS) if crs and is_geographic(crs) else _PAIRS:
            if not all(chosen[:2]) and not found[0] and all(columns.first_column(table.names, k) for k in pair):
                found[0] = columns.sole_column(table.names, pair[0], table.name, tr("longitude or easting"), "X_FIELD")
                found[1] = columns.sole_column(table.names, pair[1], table.name, tr("latitude or northing"), "Y_FIELD")
        found[2] = columns.height_column(table.names, table.name, chosen[2])
    elif len(table.names) >= 3:
        found = list(table.names[:3])
    names = [
        columns.chosen_column(table.names, name, table.name, parameter) if name else default
        for name, default, parameter in zip(chosen, found, ("X_FIELD", "Y_FIELD", "HEIGHT_FIELD"))
    ]
    if len(set(filter(None, names))) < 3:
        raise AltiDemError(
            tr(
                "{name} needs three columns for x, y and height; it has: {names}. Name or number them in X_FIELD, "
                "Y_FIELD and HEIGHT_FIELD.",
                name=table.name,
                names=", ".join(table.names)[:500],
            )
        )
    return list(filter(None, names))
