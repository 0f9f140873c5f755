"""Where a table's rows lie: which columns say so, in which CRS, and whether that can be true."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...core import columns
from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.meaning import Answer, assumed
from ...core.progress import declare, running_job, warn
from ...core.text import tr
from ...core.units import split_heading
from ..geodesy.crs import (
    WGS84,
    crs_name,
    horizontal,
    is_geographic,
    on_earth,
    same_horizontal,
    spatial_reference,
    transform,
)
from ..geodesy.datums import declared_unit, with_vertical_of
from ..geodesy.definitions import crs_label
from ..geodesy.noted_frames import imported_lonlat
from ..tables.angles import holds_latitudes, is_headed_as_packed, parse_angle, unpacked
from ..tables.axes import axis_order, count_on, degrees_outside, may_be_swapped, only_order, to_crs_unit, x_is_northing
from ..tables.cells import is_missing
from ..tables.tables import Rows, Table
from ..tables.titles import crs_in_title
from .column_order import both_orders, coordinate_columns, is_packed_on
from .selection import NotLaser
from .vector_tables import GEOMETRY, LayerTable

_POINT = re.compile(
    r"\s*(?:SRID=\d+;)?(?:MULTI)?POINT\s*(ZM|Z|M)?\s*\(+\s*([^\s(),]+)\s+([^\s(),]+)(?:\s+([^\s(),]+))?[^(),]*\)+\s*",
    re.IGNORECASE,
)
_PAIRS = {
    "degrees": (columns.LONGITUDE_NAMES, columns.LATITUDE_NAMES),
    "projected": (columns.EASTING_NAMES, columns.NORTHING_NAMES),
    "plain": (columns.X_NAMES, columns.Y_NAMES),
}
# Degrees by which points may lie outside their CRS's area of use: zones are often stretched over a neighbour.
_STRETCH = 10.0
# This many rows show whether a table lies in that area.
_SAMPLE = 1000
# Metres. A national frame and WGS 84 differ by less, and the coordinates of two different datums or zones by more.
_SAME_PLACE = 5.0


@dataclass
class Positions:
    """``names`` are two coordinate columns or one of WKT. ``crs`` is what is declared, and may be empty.

    The first rows that have coordinates settle their horizontal CRS, ``plan``, and complete ``crs`` from EWKT. Unless
    the columns were ``chosen``, by the user or ``by_order``, they also settle which is the easting. A survey is
    expected on its ``dem``, which then helps to settle both.
    """

    table: Table
    names: tuple[str, ...]
    crs: str
    dem: Grid | None = None
    chosen: bool = False
    by_order: bool = False
    plan: str = ""
    is_on_dem: bool = False
    is_packed: bool = False

    def read(self, rows: Rows, extent: Grid | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Coordinates in ``plan``, NaN where they are missing, and the geometry's Z if it has one."""
        if len(self.names) == 1:
            x, y, z = self._parse_wkt(rows)
        else:
            x, y, z = rows.numbers(self.names[0], angles=True), rows.numbers(self.names[1], angles=True), None
        placed = np.isfinite(x) & np.isfinite(y) & ~np.isin(x, (-9999, -999999)) & ~np.isin(y, (-9999, -999999))
        x, y = np.where(placed, x, np.nan), np.where(placed, y, np.nan)
        if not placed.any():
            return x, y, z
        if not self.plan and self._are_packed(rows, x[placed], y[placed]):
            self.is_packed = True
            running_job().info(tr("{name}: an angle such as 51.3026 is read as 51°30'26\".", name=self.table.name))
        if self.is_packed:
            x, y = unpacked(x), unpacked(y)
            self._check_unpacked(rows, placed & np.isnan(x + y))
        if not self.plan and self._settle(rows, x[placed], y[placed], extent):
            x, y, self.names = y, x, self.names[::-1]
        if is_geographic(self.plan):
            self._check_degrees(rows, x, y)
            return np.where(x > 180, x - 360, x), y, z
        x, y = self._in_unit_of(self.plan, x, y)
        if on_earth(self.plan) and not self.is_on_dem:
            stride = placed.sum() // _SAMPLE + 1
            self._check_area(x[placed][::stride], y[placed][::stride])
        return x, y, z

    def first_heights(self) -> np.ndarray | None:
        """The Z of the first geometries."""
        return self._parse_wkt(self.table.first_rows)[2]

    def _are_packed(self, rows: Rows, x: np.ndarray, y: np.ndarray) -> bool:
        """Whether plain numbers stand for degrees, minutes and seconds, by their heading or by where the DEM lies."""
        if len(self.names) == 1 or columns.is_easting(self.names[0]):
            return False
        if is_headed_as_packed(self.names[0]):
            return not any(map(parse_angle, rows.cells[self.names[0]]))
        likely = likely_crss(self.crs, self.dem)
        if self.dem is None or any(count_on(self.dem, x, y, crs) for crs in likely):
            return False
        return any(is_packed_on(self.dem, x, y, crs) for crs in likely)

    def _check_unpacked(self, rows: Rows, is_wrong: np.ndarray) -> None:
        if is_wrong.any():
            raise AltiDemError(
                tr(
                    "{name}, line {line}: an angle has 60 or more minutes or seconds. Correct it; if the angles are "
                    "decimal degrees, head their columns Longitude and Latitude.",
                    name=self.table.name,
                    line=rows.lines[int(is_wrong.argmax())],
                )
            )

    def _in_unit_of(self, crs: str, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(self.names) == 1 or is_geographic(crs):
            return x, y
        return x * to_crs_unit(self.names[0], crs), y * to_crs_unit(self.names[1], crs)

    def _settle(self, rows: Rows, x: np.ndarray, y: np.ndarray, extent: Grid | None) -> bool:
        """Settle ``plan``, and say whether the first column is the northing."""
        self.crs = _own_or_given(self._embedded_crs(rows), self.crs)
        is_open = len(self.names) == 2 and not self.chosen
        is_swapped = self._place_on(self.dem, x, y, is_open) if self.dem else None
        self.is_on_dem = is_swapped is not None
        self.plan = self.plan or self._stated_plan(x, y)
        if is_geographic(self.plan):
            self._warn_if_rounded(x, y)
        if is_swapped is not None or not is_open:
            return bool(is_swapped)
        if is_geographic(self.plan):
            return bool(holds_latitudes(rows.cells[self.names[0]]))
        return x_is_northing(self.table.name, self.names, *self._in_unit_of(self.plan, x, y), self.plan, extent)

    def _place_on(self, dem: Grid, x: np.ndarray, y: np.ndarray, is_open: bool) -> bool | None:
        """Take the first likely CRS that puts points on the DEM, and say whether that takes a swap; else None."""
        first = self.names[0]
        name = self.table.name
        if columns.is_longitude(first):
            return None
        is_open = is_open and not columns.is_easting(first)
        for crs in likely_crss(self.crs, dem):
            east, north = self._in_unit_of(crs, x, y)
            straight = count_on(dem, east, north, crs)
            swapped = count_on(dem, north, east, crs) if is_open else 0
            if straight and swapped and (swapped > straight or may_be_swapped(self.names, crs)):
                raise both_orders(name, *self.names)
            if straight or swapped:
                self.plan = _taken(name, crs, self.crs)
                if not straight:
                    declare(name, axes=axis_order(self.names[1], first, only_order()))
                return not straight
        return None

    def _parse_wkt(self, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        values = np.full((len(rows), 3), np.nan)
        for index, cell in enumerate(rows.cells[self.names[0]]):
            match = _POINT.fullmatch(cell)
            try:
                if match:
                    height = match[4] if match[4] and match[1] not in ("M", "m") else "nan"
                    values[index] = float(match[2]), float(match[3]), float(height)
                elif not (is_missing(cell) or cell.strip().upper().endswith("EMPTY")):
                    raise ValueError(cell)
            except ValueError:
                raise NotLaser(
                    tr(
                        "{name}, line {line}: '{value}' is not a point. Give points, or name the coordinate columns in "
                        "X_FIELD and Y_FIELD.",
                        name=self.table.name,
                        line=rows.lines[index],
                        value=cell[:60],
                    )
                ) from None
        return values[:, 0], values[:, 1], values[:, 2] if np.isfinite(values[:, 2]).any() else None

    def _embedded_crs(self, rows: Rows) -> str:
        """The CRS in EWKT's ``SRID=``, if there is one."""
        found = re.search(r"SRID=([1-9]\d*);", "".join(rows.cells[self.names[0]]), re.IGNORECASE)
        return f"EPSG:{found[1]}" if found else ""

    def _stated_plan(self, x: np.ndarray, y: np.ndarray) -> str:
        """The horizontal CRS of the coordinates, by what is declared and by their size."""
        first = self.names[0]
        name = self.table.name
        if self.crs and not on_earth(self.crs) and not columns.is_longitude(first):
            return horizontal(self.crs)
        linear = columns.is_easting(first) or split_heading(first)[1] is not None
        angular = max(np.median(np.abs(x)), np.median(np.abs(y))) <= 360 and not linear
        if self.dem and not (self.crs or on_earth(self.dem.crs) or columns.is_longitude(first)):
            return horizontal(self.dem.crs)
        if not angular and (not self.crs or is_geographic(self.crs)):
            raise AltiDemError(
                tr(
                    "{name}: the coordinates in {columns} ({x:.0f}, {y:.0f}) are projected and not degrees. Set CRS to "
                    "the projected system that they are in, such as EPSG:32611.",
                    name=name,
                    columns=", ".join(self.names),
                    x=x[0],
                    y=y[0],
                )
            )
        if not angular:
            return horizontal(self.crs)
        if self.crs and is_geographic(self.crs):
            return horizontal(self.crs)
        if self.crs or columns.plain_name(first) in columns.X_NAMES:
            listed = ", ".join(self.names)
            warn(tr("{name}: {columns} are taken as WGS 84 longitude and latitude.", name=name, columns=listed))
        return WGS84

    def _warn_if_rounded(self, x: np.ndarray, y: np.ndarray) -> None:
        if len(x) >= 10 and any(np.abs(axis * 1e4 - np.round(axis * 1e4)).max() < 1e-5 for axis in (x, y)):
            warn(
                tr(
                    "{name}: coordinates are rounded to four decimals or fewer, which moves points by metres. If it "
                    "also has projected coordinates, set CRS to use those.",
                    name=self.table.name,
                )
            )

    def _check_degrees(self, rows: Rows, x: np.ndarray, y: np.ndarray) -> None:
        wrong = np.flatnonzero((np.abs(y) > 90) | (np.abs(x) > 360))
        if len(wrong):
            raise AltiDemError(
                tr(
                    "{name}, line {line}: longitude {x:g} and latitude {y:g} are impossible, since a latitude is at "
                    "most 90 and a longitude 360. If the columns are swapped, set X_FIELD and Y_FIELD; if they are "
                    "projected, set CRS.",
                    name=self.table.name,
                    line=rows.lines[wrong[0]],
                    x=x[wrong[0]],
                    y=y[wrong[0]],
                )
            )

    def _check_area(self, x: np.ndarray, y: np.ndarray) -> None:
        inside = degrees_outside(self.plan, *imported_lonlat(x, y, self.plan)) <= _STRETCH
        if inside.mean() < 0.5:
            raise AltiDemError(
                tr(
                    "{name}: the coordinates ({x:.0f}, {y:.0f}) lie far outside the area of {crs}. Check CRS, and that "
                    "X_FIELD is the easting and Y_FIELD the northing.",
                    name=self.table.name,
                    x=x[~inside][0],
                    y=y[~inside][0],
                    crs=crs_name(self.plan),
                )
            )


def likely_crss(stated: str, dem: Grid | None) -> list[str]:
    """The horizontal CRSs that a survey may be in. Programs name a local CRS as they like, so it may be the DEM's."""
    if on_earth(stated):
        return [horizontal(stated)] if is_geographic(stated) else [horizontal(stated), WGS84]
    of_dem = [horizontal(dem.crs)] if dem and not is_geographic(dem.crs) else []
    return of_dem if stated else [WGS84, *of_dem]


def crs_on_dem(name: str, x: np.ndarray, y: np.ndarray, stated: str, dem: Grid) -> str:
    """The first likely CRS that puts some of the places on the DEM; empty if none does."""
    return next((_taken(name, crs, stated) for crs in likely_crss(stated, dem) if count_on(dem, x, y, crs)), "")


def _taken(name: str, crs: str, stated: str) -> str:
    if not same_horizontal(crs, stated):
        declare(name, crs=Answer(crs_label(crs), assumed(tr("it puts the points on the DEM"))))
    return crs


def find_positions(
    table: Table, crs: str, x_field: str, y_field: str, extent: Grid | None = None, dem: Grid | None = None
) -> Positions:
    """The chosen columns, else a layer's geometry, else the recognised columns that suit the CRS, else their order."""
    own = table.crs if isinstance(table, LayerTable) else ""
    if GEOMETRY in table.names and not (x_field or y_field):
        return Positions(table, (GEOMETRY,), _own_or_given(own, crs), dem)
    stated = own or side_file_crs(table) or _title_crs(table)
    crs = with_vertical_of(crs, stated) if same_horizontal(crs, stated) else crs or stated
    if x_field or y_field:
        return Positions(table, _chosen(table, x_field, y_field), crs, dem, chosen=True)
    if names := _recognised(table, crs, dem):
        return Positions(table, names, crs, dem)
    is_xyz = bool(crs) and not is_geographic(crs) and not table.has_header and len(table.names) == 3
    if (dem or not (table.has_header or is_xyz)) and (names := _by_order(table, crs, extent, dem)):
        return Positions(table, names, crs, dem, chosen=True, by_order=True)
    if is_xyz:
        return Positions(table, table.names[:2], crs, dem)
    if dem and not table.has_header:
        raise NotLaser(
            tr(
                "{name} has no headings, and no order of its columns puts its points on the DEM. Set CRS to the system "
                "that they are in, and give the numbers of the columns under X_FIELD and Y_FIELD.",
                name=table.name,
            )
        )
    raise NotLaser(
        tr(
            "{name} has no recognised coordinate columns. Give their names or numbers under X_FIELD and Y_FIELD. Its "
            "columns are: {names}.",
            name=table.name,
            names=", ".join(table.names)[:500],
        )
    )


def _by_order(table: Table, crs: str, extent: Grid | None, dem: Grid | None) -> tuple[str, ...]:
    try:
        table.first_rows  # noqa: B018
    except AltiDemError as error:  # a text with some numbers in it, such as a README
        if table.has_header:
            return ()
        raise NotLaser(str(error)) from error
    return coordinate_columns(table, crs, likely_crss(crs, dem), extent)


def _recognised(table: Table, crs: str, dem: Grid | None) -> tuple[str, ...]:
    """Plain headings come before wordy ones. Receivers export some columns empty."""
    is_projected = (bool(crs) and not is_geographic(crs)) or (not crs and dem is not None and _has_grid_of(table, dem))
    kinds = ("projected", "plain", "wkt", "degrees") if is_projected else ("degrees", "wkt", "plain", "projected")
    tried = [(kind, False) for kind in kinds] + [(kind, True) for kind in kinds if kind != "wkt"]
    is_sole = sum(all(_candidates(table, kind, is_wordy=True)) for kind in kinds) < 2
    for kind, is_wordy in tried:
        names = _columns_of(table, kind, is_wordy)
        if names and (is_sole or _is_filled(table, names[0])):
            return names
    return ()


def _is_filled(table: Table, name: str) -> bool:
    return not all(map(is_missing, table.first_rows.cells[name]))


def _has_grid_of(table: Table, dem: Grid) -> bool:
    """Whether the table has coordinates in the DEM's CRS beside its degrees. Those leave no doubt about the frame."""
    grid, degrees = (_candidates(table, kind, is_wordy=True) for kind in ("projected", "degrees"))
    if is_geographic(dem.crs) or not all(len(names) == 1 for names in (*grid, *degrees)):
        return False
    if not on_earth(dem.crs):
        return True
    x, y, longitude, latitude = (table.first_rows.numbers(names[0], angles=True) for names in (*grid, *degrees))
    east, north = transform(longitude, latitude, WGS84, dem.crs)
    apart = np.hypot(east - x, north - y) * spatial_reference(horizontal(dem.crs)).GetLinearUnits()
    return bool((apart < _SAME_PLACE).any())


def _title_crs(table: Table) -> str:
    for crs in filter(None, map(crs_in_title, table.titles)):
        with suppress(AltiDemError):
            horizontal(crs)
            return crs
    return ""


def _own_or_given(own: str, given: str) -> str:
    """A geometry's own CRS holds, unless it is a local one, or the given one is the same with a vertical part."""
    is_vague = bool(given) and not on_earth(own)
    return given if not own or is_vague or (declared_unit(given) and same_horizontal(own, given)) else own


def _chosen(table: Table, x_field: str, y_field: str) -> tuple[str, ...]:
    given = {"X_FIELD": x_field, "Y_FIELD": y_field}
    names = tuple(columns.chosen_column(table.names, name, table.name, key) for key, name in given.items() if name)
    if len(set(names)) == 1 and "POINT" not in "".join(table.first_rows.cells[names[0]][:100]).upper():
        raise AltiDemError(tr("Set X_FIELD and Y_FIELD to two different columns, or X_FIELD to a column of WKT."))
    return tuple(dict.fromkeys(names))


def _candidates(table: Table, kind: str, is_wordy: bool) -> list[list[str]]:
    """The columns that could be the first coordinate, and those that could be the second."""
    if kind == "wkt":
        return [list(filter(None, [columns.first_column(table.names, columns.GEOMETRY_NAMES)]))]
    plain = [columns.columns_among(table.names, known) for known in _PAIRS[kind]]
    if not is_wordy:
        return plain
    return [own or columns.columns_like(table.names, wordy) for own, wordy in zip(plain, columns.WORDY_PAIRS[kind])]


def _columns_of(table: Table, kind: str, is_wordy: bool) -> tuple[str, ...]:
    candidates = _candidates(table, kind, is_wordy)
    if not all(candidates):
        return ()
    axes = (tr("longitude or easting"), "X_FIELD"), (tr("latitude or northing"), "Y_FIELD")
    return tuple(columns.only_column(names, table.name, *axis) or "" for names, axis in zip(candidates, axes))


def side_file_crs(table: Table) -> str:
    path = os.path.splitext(table.path)[0] + ".prj"
    if not os.path.isfile(path):
        return ""
    with open(path, encoding="utf-8-sig", errors="replace") as stream:
        text = stream.read(100_000).strip()
    return text if re.match(r"[A-Z_]+\[", text) else ""
