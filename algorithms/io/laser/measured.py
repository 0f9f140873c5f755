"""A file's points as it has them, and as the survey that a point layer of the same data would be."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import numpy as np

from ...core import columns
from ...core.errors import AltiDemError
from ...core.laser.times import column_times
from ...core.laser.track_names import names_tracks, table_tracks
from ...core.points import Points
from ...core.progress import warn
from ...core.survey import NAME_COLUMNS, SURVEYED, is_laser
from ...core.text import tr
from ...core.units import METRE
from ..geodesy.crs import nominal_lonlat, on_earth
from ..geodesy.datums import (
    ELLIPSOID,
    crs_with_datum,
    declared_datum,
    declared_unit,
    three_dimensional,
    with_vertical_of,
)
from ..tables.heights import column_datum

# Points that span fewer degrees than this, about 2 km, are those of a site, even where they were taken in lines.
_SHORTEST_TRACK = 0.02
# More points than this are no list of marks, even if each has a name.
_MOST_MARKS = 500


@dataclass(frozen=True)
class MeasuredPoints:
    """``points`` are in their horizontal CRS, with heights in metres and the file's other columns.

    ``stored`` are the heights as the file has them, in its ``column`` and its ``unit``. ``crs`` is all that the file or
    the user declares. Of a small survey, the points outside the extent are kept, so that all keep their numbers.
    """

    points: Points
    stored: np.ndarray
    is_inside: np.ndarray
    column: str
    unit: float
    crs: str
    product: str
    is_product: bool = False
    track: str = ""
    time: str = ""

    def __len__(self) -> int:
        return int(self.is_inside.sum())

    @property
    def is_laser(self) -> bool:
        return self.is_product or is_laser(self.points)

    @property
    def whole_crs(self) -> str:
        """The points' CRS with the vertical part that the height column's name, or else the declared CRS, gives."""
        plan = self.points.crs
        named = column_datum(self.column)
        declared = declared_datum(self.crs)
        if not on_earth(plan):
            return plan
        if (named if named.known else declared) == ELLIPSOID:
            return three_dimensional(plan)
        return crs_with_datum(plan, named) if named.known else with_vertical_of(plan, self.crs)


def as_survey(measured: MeasuredPoints) -> Points:
    """With `SURVEYED`, and with heights in the unit that their CRS declares. No datum is converted or assumed."""
    points = measured.points
    crs = measured.whole_crs
    own = {
        f"{name}_original" if name.casefold() == SURVEYED else name: values for name, values in points.fields.items()
    }
    if measured.time and (times := find_times(points, measured.time)[1]) is not None:
        own["time"] = times
    if (tracks := _tracks(measured)) is not None:
        own = {name: values for name, values in own.items() if name.casefold() != "track"} | {"track": tracks}
    heights = points.z / (declared_unit(crs) or METRE)
    return replace(points, z=heights, crs=crs, fields={**own, SURVEYED: measured.stored})


def _tracks(measured: MeasuredPoints) -> np.ndarray | None:
    """Laser points may come with plain headings. Their tracks are in a column, or show as long lines."""
    points = measured.points
    names = list(measured.points.fields)
    is_named = bool(measured.track) or names_tracks(names)
    are_marks = len(points) <= _MOST_MARKS and columns.first_column(names, NAME_COLUMNS) is not None
    if not is_named and are_marks:
        return None
    longitude, latitude = nominal_lonlat(points.x, points.y, points.crs)
    if not (is_named or max(np.ptp(longitude), np.ptp(latitude)) > _SHORTEST_TRACK):
        return None
    return tracks_of(replace(points, x=longitude, y=latitude), measured.track, find_times(points, measured.time)[1])


def tracks_of(points: Points, chosen: str, times: np.ndarray | None) -> np.ndarray:
    """Track names for points in longitude and latitude. Those that no column gives are made from the file's name."""
    evidence = {name: values for name, values in points.fields.items() if name != "time" or name == chosen}
    evidence |= {} if times is None else {"time": times}
    return table_tracks(replace(points, fields=evidence), os.path.splitext(points.name)[0], chosen)


def find_times(points: Points, chosen: str) -> tuple[str, np.ndarray | None]:
    """The first column that reads as times, and those. One that the user chose must."""
    found = (columns.first_column(list(points.fields), [name]) for name in columns.TIME_NAMES)
    problem = ""
    for name in [chosen] if chosen else [name for name in found if name]:
        try:
            return name, column_times(points.fields[name], name)
        except ValueError as error:
            problem = problem or tr(
                "{name}: '{value}' in the column {column} is not a clear date, so times cannot be read. Write dates as "
                "2020-08-21, or name another column in TIME_FIELD.",
                name=points.name,
                value=error,
                column=name,
            )
    if chosen:
        raise AltiDemError(problem)
    if problem:
        warn(problem)
    return "", None
