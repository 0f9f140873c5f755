"""A table's rows as it has them, and as laser points: lon/lat, ellipsoidal metres, and the standard attributes."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from ...core import columns
from ...core.errors import AltiDemError
from ...core.laser import exports
from ...core.laser.products import ATL13, ATL24, ICESAT1, TABLE, constant_text, product_named_by
from ...core.meaning import Answer
from ...core.points import Points, as_numbers, concatenate, factorise, find_name
from ...core.progress import Progress, declare
from ...core.survey import NAME_COLUMNS
from ...core.text import tr
from ...core.units import METRE, split_heading
from ..geodesy.conversion import datum_offset
from ..geodesy.crs import WGS84
from ..geodesy.datums import ELLIPSOID, UNKNOWN, Datum
from ..geodesy.frames import frame_of
from ..geodesy.noted_frames import imported_lonlat, with_frame_noted
from ..geodesy.units import UnitClaim, settle_unit, unit_doubt
from ..tables.heights import product_definition, product_unit, settle_datum, unit_claims
from ..tables.tables import Rows, Table
from .column_order import height_after, label_columns
from .measured import MeasuredPoints, find_times, tracks_of
from .selection import NoHeights, Selection, is_measured
from .table_positions import Positions, find_positions

_STANDARD = ("height", "track", "time", "canopy", "product")
# The heights of ATL24 and ATL13 above EGM2008, which are all that a compact export has.
_ORTHOMETRIC = ("orthoh", "htortho")
# Canopy heights below this are fills.
_LOWEST_CANOPY = -999.0
# A survey of up to so many rows is kept whole, with its points beside the DEM.
_MOST_KEPT_WHOLE = 5_000


@dataclass(frozen=True)
class TableOptions:
    """What the user says about tables. Columns are names or numbers from 1; empty ones are recognised.

    ``unit`` is in metres. ``keeps_datum`` leaves the heights in their ``datum``, for a caller that converts them.
    """

    crs: str = ""
    x_field: str = ""
    y_field: str = ""
    height_field: str = ""
    track_field: str = ""
    time_field: str = ""
    datum: Datum = UNKNOWN
    unit: float | None = None
    keeps_datum: bool = False


def read_table_points(table: Table, options: TableOptions, selection: Selection, progress: Progress) -> list[Points]:
    """The table's laser points as one set, or none if no row is selected."""
    measured = read_table(table, options, selection, progress)
    return [] if measured is None else as_laser_points(measured, options, selection)


def read_table(table: Table, options: TableOptions, selection: Selection, progress: Progress) -> MeasuredPoints | None:
    """None if no row is selected."""
    is_product = _is_product(table)
    dem = None if is_product else selection.dem
    positions = find_positions(table, options.crs, options.x_field, options.y_field, selection.extent, dem)
    height = _height_column(table, positions, options.height_field)
    track, time = (
        columns.chosen_column(table.names, name, table.name, parameter) if name else ""
        for name, parameter in ((options.track_field, "TRACK_FIELD"), (options.time_field, "TIME_FIELD"))
    )
    others = [name for name in table.names if name not in (*positions.names, height) or name in (track, time)]
    is_bare = positions.by_order or (dem is not None and not table.has_header)
    labels = label_columns(table, (*positions.names, height or "", track, time)) if is_bare else {}
    parts: list[Points] = []
    inside = []
    claims: list[UnitClaim] = []
    unit = METRE
    for rows in table.chunks(progress.part(0, 0.8)):
        x, y, z = positions.read(rows, selection.extent)
        if not positions.plan:
            selection.void += len(rows)
            continue
        if not claims:
            claims = _unit_claims(table, positions, height or "", z is not None)
            unit = settle_unit(table.name, claims, positions.plan, options.unit) or METRE
        z = rows.numbers(height) if height else z
        if z is None and np.isfinite(x).any():
            raise _no_height(table)
        z = np.full(len(x), np.nan) if z is None else z
        wanted = selection.wanted_in(positions.plan, x, y, z, unit)
        is_whole = dem is not None and not parts and len(rows) <= _MOST_KEPT_WHOLE
        kept = np.isfinite(x) & is_measured(z, unit) if is_whole else wanted
        if wanted.any():
            parts.append(Points(x, y, z, positions.plan, _attributes(rows, others, labels, dem is not None)).take(kept))
            inside.append(wanted[kept])
    if not parts:
        return None
    used = ", ".join([*positions.names, height or "Z"])
    progress.info(tr("{name}: position and height are read from {columns}.", name=table.name, columns=used))
    stored = concatenate(parts)
    doubt = None if options.unit else unit_doubt(unit, claims, positions.plan)
    points = replace(stored, z=stored.z * unit, name=table.name, unit_doubt=doubt)
    product = product_named_by(table.names)
    return MeasuredPoints(
        points, stored.z, np.concatenate(inside), height or "", unit, positions.crs, product, is_product, track, time
    )


def _attributes(rows: Rows, names: list[str], labels: dict[str, str], is_survey: bool) -> dict[str, np.ndarray]:
    """A column without a heading takes its label, and another keeps its heading too. The points 1.1 and 1.10 differ."""
    sources = {name: name for name in names if name not in labels or name in rows.table.header}
    taken = {name.casefold() for name in sources}
    sources = {label: name for name, label in labels.items() if label not in taken} | sources
    fields = {key: rows.values(name) for key, name in sources.items()}
    naming = columns.first_column(list(fields), NAME_COLUMNS) if is_survey else None
    if naming and fields[naming].dtype.kind == "f" and (fields[naming] % 1 > 0).any():
        fields[naming] = rows.texts(sources[naming])
    return fields


def as_laser_points(measured: MeasuredPoints, options: TableOptions, selection: Selection) -> list[Points]:
    """The points inside the extent as one set, or none if their product rules out all."""
    own = measured.points
    product = measured.product
    own = own if measured.is_inside.all() else own.take(measured.is_inside)
    longitude, latitude = imported_lonlat(own.x, own.y, own.crs)
    points = replace(own, x=longitude, y=latitude, crs=WGS84, unit_doubt=None)
    canopy = _canopy(points, measured.unit)
    points = points if options.keeps_datum else _to_ellipsoid(points, measured, options.datum)
    points = with_frame_noted(_standardise(points, product, canopy, measured.track, measured.time), own.crs)
    points = _ground_only(points, product, selection)
    return [exports.with_decoded_flags(points, product)] if len(points) else []


def _height_column(table: Table, positions: Positions, chosen: str) -> str | None:
    """None stands for the geometry's Z. ``height`` beats other candidates only in tables that AltiDEM wrote."""
    has_geometry = len(positions.names) == 1
    if chosen == "$z" and has_geometry:
        return None
    if chosen or _is_ours(table):
        return columns.height_column(table.names, table.name, chosen)
    free = [name for name in table.names if name not in positions.names]
    has_z = has_geometry and _has_heights(positions.first_heights())
    found = _sole_height(table, columns.height_candidates(free), has_z)
    if found is None and product_named_by(table.names) == ATL24:
        found = columns.first_column(free, _ORTHOMETRIC)
    if found is None and not has_z:
        found = _sole_height(table, columns.wordy_heights(free), False)
    if found is None and not has_z and (positions.by_order or not table.has_header):
        found = height_after(table, positions.names)
    if found is None and not has_geometry:
        raise _no_height(table)
    return found


def _sole_height(table: Table, candidates: list[str], has_z: bool) -> str | None:
    """A column that is empty, or holds only zeros, gives way to another and to Z."""
    if len(candidates) + has_z > 1:
        candidates = _with_heights(table, candidates) or ([] if has_z else candidates)
    return columns.only_column(candidates, table.name, tr("height"), "HEIGHT_FIELD")


def _with_heights(table: Table, names: list[str]) -> list[str]:
    return [name for name in names if _has_heights(as_numbers(table.first_rows.values(name)))]


def _has_heights(values: np.ndarray | None) -> bool:
    return values is not None and bool(np.nan_to_num(values).any())


def levelled_and_ellipsoidal(table: Table) -> tuple[str, ...]:
    """The two columns, if a survey has one of each kind of height and no third."""
    names = list(dict.fromkeys([*columns.height_candidates(table.names), *columns.wordy_heights(table.names)]))
    names = _with_heights(table, names) if len(names) > 1 and not _is_product(table) else []
    is_pair = sorted(map(columns.is_ellipsoidal, names)) == [False, True]
    return tuple(sorted(names, key=columns.is_ellipsoidal)) if is_pair else ()


def _is_product(table: Table) -> bool:
    """Whether the headings are those of a laser product. Surveyors also call a column ellipse_h."""
    heights = columns.columns_among(table.names, columns.PRODUCT_HEIGHT_NAMES)
    return product_named_by(table.names) != TABLE or _is_ours(table) or not all(map(columns.is_ellipsoidal, heights))


def _is_ours(table: Table) -> bool:
    return all(find_name(table.names, [name]) for name in ("height", "track", "product"))


def _no_height(table: Table) -> AltiDemError:
    return NoHeights(
        tr(
            "{name} has no Z values and no recognised height column. Choose one under HEIGHT_FIELD: {names}.",
            name=table.name,
            names=", ".join(table.names),
        )
    )


def _unit_claims(table: Table, positions: Positions, column: str, has_z: bool) -> list[UnitClaim]:
    """Beside a geometry with Z the CRS describes that, and does not contradict a column that names its own unit."""
    claims = unit_claims(column, positions.crs)
    if has_z and claims[0].unit:
        claims = claims[:1]
    if _is_ours(table) and column.casefold() == "height":
        claims.append(product_unit())
    return claims


def _to_ellipsoid(points: Points, measured: MeasuredPoints, chosen: Datum) -> Points:
    product = measured.product
    column = measured.column
    plain = columns.plain_name(column)
    defined = product_definition()
    if product == ICESAT1 and plain == "delev" and chosen.kind in ("unknown", "ellipsoid"):
        declare(points.name, datum=Answer(tr("the TOPEX/Poseidon ellipsoid, converted to WGS 84"), defined))
        return exports.icesat1_on_wgs84(points)
    if product in (ATL13, ATL24) and plain in _ORTHOMETRIC and not chosen.known:
        datum = chosen.otherwise(Datum("egm2008"))
        declare(points.name, datum=Answer(datum.label, defined))
    else:
        datum = settle_datum(points.name, column, measured.crs, chosen, ELLIPSOID)
    own_frame = frame_of(measured.points.crs).base
    return replace(points, z=points.z + datum_offset(points.x, points.y, own_frame, datum, ELLIPSOID))


def _canopy(points: Points, height_unit: float) -> np.ndarray | None:
    """Metres above the ground. A column that names no unit has that of the heights, unless it is a product's."""
    column = columns.first_column(list(points.fields), columns.CANOPY_NAMES)
    if column is None:
        highest = columns.first_column(list(points.fields), ("elev_highestreturn",))  # GEDI's RH100
        top = points.numbers("elevation_hr", *filter(None, [highest]))
        return None if top is None else np.where(top > _LOWEST_CANOPY, top - points.z, np.nan)
    in_metres = columns.plain_name(column) in ("hcanopy", "rh98", "rh100")
    heights = as_numbers(points.fields[column])
    unit = split_heading(column)[1] or (METRE if in_metres else height_unit)
    return exports.canopy_above_ground(np.where(heights > _LOWEST_CANOPY, heights * unit, np.nan), points.z)


def _ground_only(points: Points, product: str, selection: Selection) -> Points:
    """Without the rows that their product rules out, which are counted."""
    kept = np.ones(len(points), bool)
    for found in exports.not_ground(points, product):
        selection.not_ground[found.reason] = int((found.rows & kept).sum())
        kept &= ~found.rows
    return points if kept.all() else points.take(kept)


def _standardise(points: Points, product: str, canopy: np.ndarray | None, track: str, time: str) -> Points:
    own = dict(points.fields)
    time, times = find_times(points, time)
    times = _days_in_file_names(points) if times is None else times
    fields = {
        "height": points.z,
        "track": tracks_of(points, track, times),
        **({} if times is None else {"time": times}),
    }
    if canopy is not None:
        fields["canopy"] = canopy
    labelled = find_name(list(own), ["product"])
    fields["product"] = own[labelled] if labelled else constant_text(product, len(points))
    same_track = [name for name in own if name.casefold() == "track" and own[name].tolist() == fields["track"].tolist()]
    for name, values in own.items():
        if name.casefold() not in _STANDARD:
            fields[name] = values
        elif name not in (time, labelled, *same_track) and name.casefold() != "canopy":
            fields[f"{name}_original"] = values
    return replace(points, fields=fields)


def _days_in_file_names(points: Points) -> np.ndarray | None:
    """OpenAltimetry gives the day only in a column of granule names, or in the name of a photon export."""
    column = columns.first_column(list(points.fields), ["file_name", "granule"])
    codes, names = factorise(points.fields[column] if column else constant_text(points.name, len(points)))
    matches = [re.search(r"(?:ATL\d\d|^photon)_(20\d\d)-?(\d\d)-?(\d\d)", name) for name in names]
    try:
        days = np.array(["-".join(match.groups()) if match else "NaT" for match in matches], "datetime64[ms]")
    except ValueError:
        return None
    return days[codes] if any(matches) else None
