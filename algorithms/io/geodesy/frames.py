"""Reference frames: how the datum of a CRS is tied to ITRF, in which satellites measure.

PROJ by itself takes WGS 84 to equal NAD83, ETRS89 and GDA94, which are fixed to their tectonic plates and by now lie
one to two metres from it. Here WGS 84 is ITRF, and the time-dependent transformations in PROJ's database do the rest.
"""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...core.helmert import Displacement, Helmert, HelmertParameters
from .definitions import WGS84, crs_name, geographic, on_earth, spatial_reference
from .operations import Operation, is_ballpark
from .proj_data import query_database

# For ITRF coordinates without a time: the middle of the ICESat-2 and GEDI records.
DEFAULT_EPOCH = 2022.0
_SECONDS_A_YEAR = 31_556_925.445  # as in EPSG's units
_COORDINATE_FRAME_METHOD = "1056"  # its rotations have the opposite sign to those of the position vector method

# The realizations of WGS 84 and ITRF since 2000 agree to a few centimetres.
_GLOBAL = re.compile(
    r"World.Geodetic.System.1984|(D_)?WGS.?(19)?84$|International.Terrestrial.Reference|IG[Sb]\d\d$",
    re.IGNORECASE,
)
_UNNAMED = re.compile(r"(D_)?(unknown|unnamed|not.specified)", re.IGNORECASE)
_WGS84_INVERSE_FLATTENING = 298.257223563
# Modern frames use GRS 80, whose inverse flattening is this near to that of WGS 84.
_GRS80_APART = 1e-5


class AreaOfUse(NamedTuple):
    """In degrees; it may cross the antimeridian."""

    west: float = -180
    south: float = -90
    east: float = 180
    north: float = 90

    @property
    def width(self) -> float:
        return (self.east - self.west) % 360 or 360

    @property
    def centre(self) -> tuple[float, float]:
        return self.west + self.width / 2, (self.south + self.north) / 2

    def holds(self, longitude: Any, latitude: Any) -> Any:
        return ((longitude - self.west) % 360 <= self.width) & (latitude >= self.south) & (latitude <= self.north)


# Most files name only the family of their frame. It is taken as the realization that its agency uses today; a later
# entry overrules an earlier one in its area.
_FAMILIES = {
    r"ETRS.?(19)?89|European.Terrestrial.Reference": {"European Terrestrial Reference Frame 2000": AreaOfUse()},
    r"NAD.?(19)?83|North.American.(Datum.)?(of.)?1983": {
        "NAD83 (National Spatial Reference System 2011)": AreaOfUse(),
        "NAD83 (National Spatial Reference System PA11)": AreaOfUse(
            157, -18, -151, 32
        ),  # Hawaii, Samoa, Marshall Islands
        "NAD83 (National Spatial Reference System MA11)": AreaOfUse(129, 1, 150, 24),  # Guam, Marianas, Palau
    },
}


class Tie(Enum):
    """How a datum is tied to ITRF."""

    GLOBAL = auto()  # it is ITRF or WGS 84
    PLATE = auto()  # by a time-dependent Helmert transformation: NAD83, ETRS89, GDA94
    THROUGH_PLATE = auto()  # by PROJ's transformation to such a frame: OSGB36, RGF93, NAD27
    THROUGH_WGS84 = auto()  # by PROJ's transformation to WGS 84, if it has one: NZGD2000, Xian 1980
    NONE = auto()  # a local CRS


class Plate(NamedTuple):
    from_itrf: Helmert
    area: AreaOfUse = AreaOfUse()


@dataclass(frozen=True)
class Frame:
    """``name`` is the datum's. Longitude and latitude in the CRS ``base`` are ITRF's plus `displacement`."""

    name: str
    tie: Tie
    base: str = WGS84
    plates: tuple[Plate, ...] = ()
    fixed_at: float | None = None  # the year whose positions a modern frame keeps; None for ITRF and older datums

    def displacement(self, longitude: np.ndarray, latitude: np.ndarray, epoch: Any) -> Displacement:
        """From ITRF at ``epoch`` into this frame."""
        total = np.zeros((3, *np.shape(longitude)))
        for plate in self.plates:
            inside = plate.area.holds(longitude, latitude)
            if inside.any():
                total = np.where(inside, plate.from_itrf.displacement(longitude, latitude, epoch), total)
        return Displacement(*total)


@lru_cache(maxsize=256)
def frame_of(crs: str) -> Frame:
    if not on_earth(crs):
        return Frame(crs_name(crs), Tie.NONE)
    record = json.loads(spatial_reference(geographic(crs)).ExportToPROJJSON())
    has_towgs84 = "source_crs" in record
    record = record.get("source_crs", record)
    record = record.get("base_crs", record)  # a rotated pole
    datum = record.get("datum", record.get("datum_ensemble"))["name"]
    name = datum if _UNNAMED.match(record["name"]) else record["name"]
    if _GLOBAL.match(datum) or (_UNNAMED.match(datum) and not has_towgs84 and _has_global_figure(crs)):
        return Frame(name, Tie.GLOBAL, geographic(crs))
    if plates := _plates(datum) or _plates(name):
        return Frame(name, Tie.PLATE, geographic(crs), plates, plates[0].from_itrf.epoch)
    for neighbour, neighbour_crs in _neighbours(datum):
        # The transformation may need a grid that is not installed, where another to WGS 84 needs none.
        if _plates(neighbour) and not is_ballpark(Operation(geographic(crs), neighbour_crs)):
            return Frame(name, Tie.THROUGH_PLATE, neighbour_crs, _plates(neighbour))
    is_modern = abs(spatial_reference(geographic(crs)).GetInvFlattening() - _WGS84_INVERSE_FLATTENING) < _GRS80_APART
    return Frame(name, Tie.THROUGH_WGS84, WGS84, fixed_at=_year_fixed(datum, name) if is_modern else None)


def _year_fixed(datum: str, crs_title: str) -> float | None:
    """The datum's anchor epoch, where PROJ has it. Else the earliest year in its names and its date of publication."""
    rows = [dict(row) for row in query_database("SELECT * FROM geodetic_datum WHERE name = :datum", datum=datum)]
    if rows and rows[0].get("anchor_epoch"):
        return float(rows[0]["anchor_epoch"])
    published = rows[0]["publication_date"] if rows else ""
    years = re.findall(r"(?<!\d)(?:199|20[0-9])\d(?!\d)", f"{datum} {crs_title} {published}")
    return min(map(float, years), default=None)


def _has_global_figure(crs: str) -> bool:
    """WGS 84's ellipsoid, or a sphere: that is how Web Mercator and the MODIS grid project WGS 84 coordinates."""
    inverse_flattening = spatial_reference(geographic(crs)).GetInvFlattening()
    return bool(inverse_flattening == 0 or abs(inverse_flattening - _WGS84_INVERSE_FLATTENING) < 1e-7)


def height_change(longitude: np.ndarray, latitude: np.ndarray, source: str, target: str, epoch: Any) -> np.ndarray:
    """What to add to ellipsoidal heights in the frame of the CRS ``source`` to have them in that of ``target``.

    An older datum has no ellipsoidal heights of its own: they are those of the frame that it is tied to.
    """
    old, new = frame_of(source), frame_of(target)
    if old.plates == new.plates:
        return np.zeros(np.shape(longitude))
    return new.displacement(longitude, latitude, epoch).height - old.displacement(longitude, latitude, epoch).height


@lru_cache(maxsize=256)
def _plates(datum: str) -> tuple[Plate, ...]:
    if _GLOBAL.match(datum):
        return ()
    realizations = {datum: AreaOfUse()}
    if datum not in _from_itrf():
        names = " ".join([datum, *_ensembles(datum)])
        families = (members for family, members in _FAMILIES.items() if re.search(family, names, re.IGNORECASE))
        realizations = next(families, {})
    return tuple(Plate(_from_itrf()[name], area) for name, area in realizations.items() if name in _from_itrf())


def _ensembles(datum: str) -> list[str]:
    """The frames of which EPSG lists this datum as a realization, such as ETRS89 for SWEREF 99."""
    rows = query_database(
        """SELECT e.name FROM geodetic_datum d
        JOIN geodetic_datum_ensemble_member m ON m.member_auth_name = d.auth_name AND m.member_code = d.code
        JOIN geodetic_datum e ON e.auth_name = m.ensemble_auth_name AND e.code = m.ensemble_code
        WHERE d.name = :datum""",
        datum=datum,
    )
    return [row[0] for row in rows]


@lru_cache(maxsize=1)
def _from_itrf() -> dict[str, Helmert]:
    """By the datum's name, from ITRF2014 if there is a choice, else from the newest ITRF."""
    rows = query_database(
        """SELECT h.*, d.name AS datum
        FROM helmert_transformation_table h
        JOIN geodetic_crs s ON s.auth_name = h.source_crs_auth_name AND s.code = h.source_crs_code
        JOIN geodetic_crs t ON t.auth_name = h.target_crs_auth_name AND t.code = h.target_crs_code
        JOIN geodetic_datum d ON d.auth_name = t.datum_auth_name AND d.code = t.datum_code
        WHERE h.auth_name = 'EPSG' AND NOT h.deprecated AND h.rate_tx IS NOT NULL AND s.name GLOB 'ITRF2???'
        ORDER BY s.name = 'ITRF2014', s.name, h.code"""
    )
    units = query_database("SELECT code, conv_factor FROM unit_of_measure WHERE auth_name = 'EPSG'")
    factors = dict(units)
    return {
        row["datum"]: Helmert(
            _parameters(row, "", factors, 1.0), _parameters(row, "rate_", factors, _SECONDS_A_YEAR), row["epoch"]
        )
        for row in rows
    }


def _parameters(row: Any, prefix: str, factors: dict[Any, float], per_unit_time: float) -> HelmertParameters:
    def values(quantity: str, *columns: str) -> list[float]:
        factor = factors[row[f"{prefix}{quantity}_uom_code"]] * per_unit_time
        return [row[prefix + column] * factor for column in columns]

    sign = -1 if str(row["method_code"]) == _COORDINATE_FRAME_METHOD else 1
    rotations = [sign * angle for angle in values("rotation", "rx", "ry", "rz")]
    translations = values("translation", "tx", "ty", "tz")
    return HelmertParameters(*translations, *rotations, *values("scale_difference", "scale_difference"))


def _neighbours(datum: str) -> list[tuple[str, str]]:
    """The datums to which EPSG has a transformation for the middle of this datum's area, each with its CRS.

    EPSG's transformations from such a datum to WGS 84 are copies of these, so they really end in the neighbour.
    """
    rows = query_database(
        """WITH own AS (
            SELECT c.code, e.west_lon, e.south_lat, e.east_lon, e.north_lat
            FROM geodetic_datum d
            JOIN geodetic_crs c ON c.datum_auth_name = d.auth_name AND c.datum_code = d.code AND c.auth_name = 'EPSG'
            JOIN usage u ON u.object_table_name = 'geodetic_datum'
                AND u.object_auth_name = d.auth_name AND u.object_code = d.code
            JOIN extent e ON e.auth_name = u.extent_auth_name AND e.code = u.extent_code
            WHERE d.name = :datum AND e.west_lon IS NOT NULL
        ), link AS (
            SELECT 'helmert_transformation' AS kind, code, source_crs_code AS one, target_crs_code AS other, accuracy
            FROM helmert_transformation_table WHERE auth_name = 'EPSG' AND NOT deprecated
            UNION ALL
            SELECT 'grid_transformation', code, source_crs_code, target_crs_code, accuracy
            FROM grid_transformation WHERE auth_name = 'EPSG' AND NOT deprecated
        )
        SELECT d.name, 'EPSG:' || c.code, own.west_lon, own.south_lat, own.east_lon, own.north_lat,
            e.west_lon, e.south_lat, e.east_lon, e.north_lat
        FROM own
        CROSS JOIN link ON own.code IN (link.one, link.other)
        CROSS JOIN geodetic_crs c ON c.auth_name = 'EPSG' AND c.code IN (link.one, link.other) AND c.code != own.code
        JOIN geodetic_datum d ON d.auth_name = c.datum_auth_name AND d.code = c.datum_code
        JOIN usage u ON u.object_table_name = link.kind AND u.object_auth_name = 'EPSG' AND u.object_code = link.code
        JOIN extent e ON e.auth_name = u.extent_auth_name AND e.code = u.extent_code
        WHERE c.type = 'geographic 2D' AND e.west_lon IS NOT NULL
        ORDER BY link.accuracy IS NULL, link.accuracy, link.code""",
        datum=datum,
    )
    return [(row[0], row[1]) for row in rows if AreaOfUse(*row[6:]).holds(*AreaOfUse(*row[2:6]).centre)]
