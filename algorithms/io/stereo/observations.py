"""Tables of tie points and ground control. Rows and columns count from 0 at the centre of the first pixel."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.columns import height_column, plain_name
from ...core.errors import AltiDemError
from ...core.points import as_numbers
from ...core.progress import declare, warn
from ...core.text import tr
from ...core.units import METRE
from ..geodesy.conversion import datum_offset
from ..geodesy.crs import WGS84, is_geographic, transform
from ..geodesy.datums import ELLIPSOID, UNKNOWN, Datum
from ..geodesy.units import settle_unit
from ..laser.gcp_lists import GcpList, as_gcp_list, sightings
from ..tables.axes import axis_order, to_crs_unit
from ..tables.heights import settle_datum, unit_claims
from ..tables.table_layout import open_table
from ..tables.tables import Table
from ..tables.titles import crs_in_title
from .text import read_text, stem

MOST_POINTS = 200_000
# Metres. No ground is this far from the ellipsoid, so such heights are fills.
_HIGHEST = 9500
# Metres. Points that lie further from the images are in another CRS.
_FARTHEST = 300_000
_IDS = ("id", "name", "point", "pointid", "pointname", "gcp", "gcpid", "label", "no", "点号", "点名", "编号")
_IMAGES = ("image", "imageid", "imagename", "img", "file", "filename", "影像")
_EASTINGS = ("lon", "long", "longitude", "lng", "经度", "easting", "east", "x")
_NORTHINGS = ("lat", "latitude", "纬度", "northing", "north", "y")
_ROW = re.compile(r"rows?|lines?|行号?|(?<![a-z])[yrv](?![a-z])")
_COLUMN = re.compile(r"col(umn)?s?|samp(le)?s?|列号?|(?<![a-z])[xcu](?![a-z])")

Measurements = dict[str, dict[int, tuple[float, float]]]


@dataclass(frozen=True)
class ControlOptions:
    """What the user says about control and check points: by default WGS 84 degrees and ellipsoidal metres."""

    crs: str = ""
    datum: Datum = UNKNOWN
    unit: float | None = None


@dataclass(frozen=True)
class ControlTable:
    """Ground points as (x, y, height) by name, and any image measurements that the table holds too."""

    name: str
    ground: dict[str, np.ndarray]
    measurements: Measurements


def read_ties(path: str, images: Sequence[str]) -> Measurements:
    """By point, and then by the index of the image, the (column, row) at which it is seen."""
    table = _open(path)
    if table.has_header:
        identifier = _named(table, _IDS)
    else:
        identifier = table.names[0] if len(table.names) == 2 * len(images) + 1 else ""
    others = [name for name in table.names if name != identifier]
    if table.has_header:
        others = [name for name in others if plain_name(name) not in _EASTINGS[:-1] + _NORTHINGS[:-1]]
    return _measurements(table, _labels(table, identifier), others, images)


def read_control(
    path: str, images: Sequence[str], options: ControlOptions, crs: str, near: Sequence[float]
) -> ControlTable:
    """The points in ``crs``, with ellipsoidal heights in metres. The scene is ``near`` in that CRS."""
    table = _open(path)
    source = options.crs or WGS84
    if table.has_header:
        identifier = _named(table, _IDS)
        columns = [_named(table, _EASTINGS), _named(table, _NORTHINGS), height_column(table.names, table.name) or ""]
    else:
        identifier = table.names[0]
        columns = list(table.names[1:4])
    if len(columns) < 3 or not all(columns):
        raise AltiDemError(
            tr(
                "{name} needs the columns id, latitude, longitude and height; it has {names}.",
                name=table.name,
                names=", ".join(table.names)[:200],
            )
        )
    labels = _labels(table, identifier)
    values = table.read(numbers=columns)
    first, second, height = (values[name] for name in columns)
    if not is_geographic(source):
        first, second = first * to_crs_unit(columns[0], source), second * to_crs_unit(columns[1], source)
    # Latitude comes first as often as longitude does; only one order puts the points in the scene.
    orders = [transform(*order, source, crs) for order in ((first, second), (second, first))]
    gaps = [np.median(np.nan_to_num(np.hypot(x - near[0], y - near[1]), nan=np.inf)) for x, y in orders]
    if min(gaps) > _FARTHEST:
        cure = tr("If they are not in degrees, set CONTROL_CRS.") if is_geographic(source) else tr("Check CONTROL_CRS.")
        raise AltiDemError(tr("The points of {name} lie far from the images. {cure}", name=table.name, cure=cure))
    swapped = bool(gaps[1] < gaps[0])
    easting, northing = reversed(columns[:2]) if swapped else columns[:2]
    declare(table.name, axes=axis_order(easting, northing, tr("the only order that puts points in the area")))
    x, y = orders[swapped]
    unit = settle_unit(table.name, unit_claims(columns[2], source), source, options.unit) or METRE
    datum = settle_datum(table.name, columns[2], source, options.datum, ELLIPSOID)
    height = np.where((np.abs(height * unit) < _HIGHEST) & (height != -9999), height * unit, np.nan)
    placed = np.isfinite(x)
    height[placed] += datum_offset(x[placed], y[placed], crs, datum, ELLIPSOID, source_crs=source)
    points = np.column_stack([x, y, height])
    ground: dict[str, np.ndarray] = {}
    for label, point in zip(labels, points):
        if not np.isfinite(point).all():
            warn(tr("{name}: the point {item} lacks a coordinate and is left out.", name=table.name, item=label))
        elif not np.array_equal(ground.setdefault(label, point), point):
            raise _twice(table, label)
    others = [name for name in table.names if name not in (identifier, *columns)]
    measured = any(_ROW.search(name.lower()) for name in others) if table.has_header else len(others) == 2 * len(images)
    return ControlTable(table.name, ground, _measurements(table, labels, others, images) if measured else {})


def read_photo_control(
    path: str, images: Sequence[str], options: ControlOptions, crs: str, near: Sequence[float]
) -> ControlTable:
    """As `read_control`, but the heights stay in their own datum, and it may be OpenDroneMap's gcp_list.txt."""
    table = as_gcp_list(open_table(path))
    if not isinstance(table, GcpList):
        return read_control(path, images, replace(options, datum=ELLIPSOID), crs, near)
    source = options.crs or crs_in_title(read_text(path).lstrip().partition("\n")[0])
    if not source:
        raise AltiDemError(tr("The first line of {name} names no CRS. Choose one under CONTROL_CRS.", name=table.name))
    unit = settle_unit(table.name, unit_claims("", source), source, options.unit) or METRE
    numbers = {stem(image).casefold(): number for number, image in enumerate(images)}
    control = ControlTable(table.name, {}, {})
    names = dict[tuple[str, ...], str]()
    for cells in sightings(table):
        name = names.setdefault(tuple(cells[:3]), "".join(cells[6:7]) or str(len(names) + 1))
        x, y, z, column, row = as_numbers(np.array([cell.replace(",", ".") for cell in cells[:5]], object))
        point = np.array([*transform(x, y, source, crs), z * unit])
        if np.isfinite(point).all() and (image := numbers.get(stem(cells[5]).casefold())) is not None:
            control.ground[name] = point
            control.measurements.setdefault(name, {})[image] = column, row
    if any(np.hypot(*(point[:2] - near)) > _FARTHEST for point in control.ground.values()):
        cure = tr("Check CONTROL_CRS.")
        raise AltiDemError(tr("The points of {name} lie far from the images. {cure}", name=table.name, cure=cure))
    return control


def _open(path: str) -> Table:
    """Hand-aligned lists have two tabs in places, which is no empty cell."""
    table = open_table(path)
    if table.delimiter == "\t":
        try:
            table.read()
        except AltiDemError:
            return replace(table, delimiter=" ")
    return table


def _named(table: Table, wanted: Sequence[str]) -> str:
    return next((name for key in wanted for name in table.names if plain_name(name) == key), "")


def _twice(table: Table, label: str) -> AltiDemError:
    return AltiDemError(tr("{name} lists {item} twice. Remove one of the rows.", name=table.name, item=label))


def _labels(table: Table, identifier: str) -> list[str]:
    """Each row's point name, else its number. Spreadsheets turn 7 into 7.0 or 007, so whole numbers lose such marks."""
    labels: list[str] = []
    for rows in table.chunks():
        labels += [label or "" for label in rows.texts(identifier)] if identifier else [""] * len(rows)
        if len(labels) > MOST_POINTS:
            raise AltiDemError(tr("{name} has over {limit:,} rows. Thin it first.", name=table.name, limit=MOST_POINTS))
    whole = re.compile(r"^\+?0*(\d+)(?:[.,]0*)?$")
    unnamed = "#{}" if identifier else "{}"
    return [whole.sub(r"\1", label) or unnamed.format(number) for number, label in enumerate(labels, 1)]


def _measurements(table: Table, labels: list[str], names: list[str], images: Sequence[str]) -> Measurements:
    """From a row and a column for each image, or from one row of the table for each sighting."""
    image_column = _named(table, _IMAGES)
    rows, columns = names[::2], names[1::2]
    if table.has_header:
        rows, columns = (_axis_columns(names, pattern, images) for pattern in (_ROW, _COLUMN))
    if not len(rows) == len(columns) == (1 if image_column else len(images)):
        raise AltiDemError(
            tr(
                "{name} must give a row and a column for each of {count} images (id, row1, col1, row2, col2, …), or "
                "have the columns id, image, row and col; it has {names}.",
                name=table.name,
                count=len(images),
                names=", ".join(table.names)[:200],
            )
        )
    values = table.read(numbers=rows + columns, texts=[image_column] if image_column else [])
    which = [_image_indices(table, values[image_column], images)] if image_column else range(len(images))
    found: Measurements = {}
    for image, row, column in zip(which, rows, columns):
        for label, index, *pixel in zip(
            labels, np.broadcast_to(np.asarray(image), len(labels)), values[column], values[row]
        ):
            seen = np.isfinite(pixel).all() and min(pixel) > -999
            if seen and found.setdefault(label, {}).setdefault(int(index), tuple(pixel)) != tuple(pixel):
                raise _twice(table, label)
    return found


def _axis_columns(names: list[str], pattern: re.Pattern, images: Sequence[str]) -> list[str]:
    """The columns of one image axis in the images' order: by the image's name, else by number, else as they stand."""
    labels = {name: plain_name(pattern.sub("", name.lower())) for name in names if pattern.search(name.lower())}
    stems = [plain_name(stem(image)) for image in images]
    if sorted(labels.values()) == sorted(stems):
        return sorted(labels, key=lambda name: stems.index(labels[name]))
    return sorted(labels, key=lambda name: int(labels[name]) if labels[name].isdecimal() else 0)


def _image_indices(table: Table, cells: np.ndarray, images: Sequence[str]) -> np.ndarray:
    first = 0 if "0" in cells.tolist() else 1
    known = {str(index + first): index for index in range(len(images))}
    known.update({stem(image).casefold(): index for index, image in enumerate(images)})
    keys = [stem(cell or "").casefold() for cell in cells]
    stranger = next((key for key in keys if key not in known), None)
    if stranger is not None:
        raise AltiDemError(
            tr(
                "{name} names the image '{item}', which is not in IMAGES. Use the file's name, or its number from 1.",
                name=table.name,
                item=stranger,
            )
        )
    return np.array([known[key] for key in keys])
