"""Point clouds from XYZ text or LAS, and their scale on the ground."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.bareearth.tiles import Cloud
from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.points import Points, concatenate
from ...core.progress import Progress, warn
from ...core.text import tr
from ...core.units import METRE, is_foot, same_unit
from ..geodesy.crs import WGS84, crs_name, ground_scale, horizontal, is_geographic, same_horizontal
from ..geodesy.datums import UNKNOWN, declared_unit
from ..geodesy.units import UnitClaim, foot_of, settle_unit
from ..tables.heights import settle_datum
from . import las
from .las_crs import las_crs
from .text_cloud import FILL, TextCloud

# As metres this spacing would be two millimetres, and as degrees it is 200 m.
_DEGREE_SPACING = 0.002
_FARTHEST = 1e8


@dataclass(frozen=True)
class CloudOptions:
    """What the user says about a cloud. ``crs`` and ``unit`` (metres) overrule the file's.

    ``columns`` are a table's x, y and height, each empty to be recognised. ``layer_unit`` is what a QGIS layer adds.
    With ``attributes``, more than the positions is read.
    """

    crs: str = ""
    unit: float | None = None
    columns: tuple[str, str, str] = ("", "", "")
    layer_unit: UnitClaim | None = None
    attributes: bool = False


@dataclass(frozen=True)
class PointCloud:
    """A cloud's points in their order, with heights in units of ``unit`` metres."""

    points: Points
    unit: float = METRE

    @classmethod
    def of(cls, points: Points, stored_unit: float | None) -> PointCloud:
        """Heights stay in a unit that the CRS declares or suggests, and otherwise become metres."""
        stored = stored_unit or METRE
        unit = declared_unit(points.crs) or (stored if is_foot(stored) and foot_of(points.crs) else METRE)
        if not same_unit(stored, unit):
            points = replace(points, z=np.where(points.z == FILL, np.nan, points.z * (stored / unit)))
        return cls(points, unit)


def read_las_cloud(path: str, original: str, name: str, options: CloudOptions, progress: Progress) -> PointCloud:
    """The plain LAS file ``path``. Its CRS is read from the ``original``, of which it may be an unpacked copy."""
    crs, claim = declared_by_las(original, name, options.crs)
    points = replace(las.read_las(path, name, options.attributes, progress), crs=crs)
    return _settled(points, "", [*filter(None, [options.layer_unit]), claim], options)


def declared_by_las(path: str, name: str, given: str) -> tuple[str, UnitClaim]:
    """The ``given`` CRS, unless it only repeats a part of the file's, and what is declared of the height unit."""
    own_crs, own_unit = las_crs(las.read_header(path, name).projection)
    repeats_own = declared_unit(given) is None and same_horizontal(given, own_crs)
    crs = given if given and not repeats_own else own_crs
    return crs, UnitClaim.of_crs(crs) if declared_unit(given) else own_unit


def read_text_cloud(path: str, options: CloudOptions, progress: Progress) -> PointCloud:
    cloud = TextCloud.open(path, options.columns, options.crs)
    table = cloud.table
    others = [name for name in table.names if name not in cloud.names and (options.attributes or _marks_withheld(name))]
    parts = []
    for rows in table.chunks(progress):
        x, y, z = cloud.positions(rows)
        parts.append(Points(x, y, z, cloud.crs, {name: rows.values(name) for name in others}, table.name))
        las.limit_points(sum(map(len, parts)), table.name)
    return _settled(concatenate(parts), cloud.names[2], cloud.claims, options)


def _marks_withheld(column: str) -> bool:
    return column.casefold() == las.WITHHELD


def _settled(points: Points, column: str, claims: Sequence[UnitClaim], options: CloudOptions) -> PointCloud:
    unit = settle_unit(points.name, claims, points.crs, options.unit)
    settle_datum(points.name, column, points.crs, UNKNOWN)
    return PointCloud.of(points, unit)


def place_cloud(points: Points, unit: float = METRE) -> tuple[Points, Cloud]:
    """The points that have a position, with their CRS settled, and the same as a cloud in metres.

    Their heights are in units of ``unit`` metres.
    """
    placed = (np.abs(points.x) < _FARTHEST) & (np.abs(points.y) < _FARTHEST)
    if not placed.all():
        warn(tr("{name}: {count:,} points have no position and are left out.", name=points.name, count=(~placed).sum()))
        points = points.take(placed)
    if not len(points):
        raise AltiDemError(tr("{name} has no points. Check its selection and its filter.", name=points.name))
    points = replace(points, crs=points.crs or _guess_crs(points))
    x = points.x
    y = points.y
    scale = (1.0, 1.0)
    if points.crs:
        if is_geographic(points.crs):
            _check_degrees(points)
            x = x % 360 if np.ptp(x) > 180 and np.ptp(x % 360) < 180 else x
        middle = Grid(1, 1, (float(np.median(x)), 1e-4, 0, float(np.median(y)), 0, 1e-4), horizontal(points.crs))
        east, north = np.abs(np.diag(ground_scale(middle).matrix)) / 1e-4
        scale = round(float(east), 9), round(float(north), 9)
    # Whole kilometres, so that the cells of neighbouring files line up.
    west, south = (float(np.floor(v.min() * s / 1000 - 1e-6) * 1000 / s) for v, s in zip((x, y), scale))
    return points, Cloud(x, y, points.z, (west, south), (*scale, unit))


def withheld(points: Points) -> np.ndarray:
    """Which points are flagged as deleted, in a LAS file or in a table or layer that was made from one."""
    flags = points.column(las.WITHHELD)
    return np.zeros(len(points), bool) if flags is None else np.ma.filled(flags == 1, False)


def _guess_crs(points: Points) -> str:
    extent = max(np.ptp(points.x), np.ptp(points.y))
    possible = np.abs(points.x).max() <= 360 and np.abs(points.y).max() <= 90
    if possible and 0 < extent < _DEGREE_SPACING * len(points) ** 0.5:
        warn(tr("{name} has no CRS; its coordinates are taken as WGS 84 longitude and latitude.", name=points.name))
        return WGS84
    warn(tr("{name} has no CRS; its coordinates are taken as metres. Set CRS to place the outputs.", name=points.name))
    return ""


def _check_degrees(points: Points) -> None:
    if np.abs(points.x).max() > 360 or np.abs(points.y).max() > 90:
        raise AltiDemError(
            tr(
                "{name} is in the longitude/latitude CRS {crs}, but its coordinates are not such degrees. Set CRS to "
                "the system that it is really in, and check that x is the longitude or easting.",
                name=points.name,
                crs=crs_name(points.crs),
            )
        )
