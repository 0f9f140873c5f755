"""What is asked of a service, and how a question is split to stay inside the service's limits."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, timezone
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...core.grid import Grid
from ..geodesy.crs import lonlat_bounds

# About a metre. Boxes are rounded outwards to this, so that the same extent always makes the same request.
_DECIMALS = 5
# A tile spans about 110 km each way, which one pass crosses with at most 35,000 ICESat-2 segments.
_TILE_DEGREES = 1.0
# Near a pole, wider tiles would no longer be convex enough for the services' polygon tests.
_WIDEST_TILE_DEGREES = 30.0
# Before the first data of either mission.
EARLIEST_DAY = date(2018, 1, 1)


class Box(NamedTuple):
    """Degrees. East passes 180 if the box crosses the antimeridian."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, extent: Grid) -> Box:
        west, south, east, north = (round(side * 10**_DECIMALS, 3) for side in lonlat_bounds(extent))
        sides = math.floor(west), math.floor(south), math.ceil(east), math.ceil(north)
        return cls(*(side / 10**_DECIMALS for side in sides))

    def sides_of_antimeridian(self) -> list[Box]:
        """One or two boxes with longitudes from −180 to 180.

        >>> [box[::2] for box in Box(179.5, 0, 180.25, 1).sides_of_antimeridian()]
        [(179.5, 180.0), (-180.0, -179.75)]
        """
        if self.east <= 180:
            return [self]
        return [self._replace(east=180.0), self._replace(west=-180.0, east=round(self.east - 360, _DECIMALS))]

    def tiles(self) -> list[Box]:
        """Equal parts of at most about 110 km a side, none of which crosses the antimeridian."""
        lowest_latitude = max(self.south, -self.north, 0)
        width = min(_TILE_DEGREES / math.cos(math.radians(lowest_latitude)), _WIDEST_TILE_DEGREES)
        return [
            Box(west, south, east, north)
            for side in self.sides_of_antimeridian()
            for south, north in _intervals(side.south, side.north, _TILE_DEGREES)
            for west, east in _intervals(side.west, side.east, width)
        ]

    def holds(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """The east and north edges belong to the neighbouring tiles."""
        across = (longitude - self.west) % 360 < self.east - self.west
        return across & (latitude >= self.south) & (latitude < self.north)


def _intervals(low: float, high: float, longest: float) -> list[tuple[float, float]]:
    count = max(math.ceil(round((high - low) / longest, _DECIMALS)), 1)
    edges = np.linspace(low, high, count + 1).round(_DECIMALS).tolist()
    return list(zip(edges, edges[1:]))


class Mission(Enum):
    ICESAT2 = "ICESat-2"
    GEDI = "GEDI"


class Granule(NamedTuple):
    """A file in NASA's archive. Harmony needs the two identifiers, and SlideRule only the name."""

    name: str
    concept_id: str = ""
    collection_id: str = ""


@dataclass(frozen=True)
class Query:
    """Laser points in a box, from the first day to the last (None for today), in these granules or else in all."""

    mission: Mission
    box: Box
    first_day: date = EARLIEST_DAY
    last_day: date | None = None
    granules: tuple[Granule, ...] = ()

    @property
    def start(self) -> datetime:
        return datetime.combine(self.first_day, datetime.min.time())

    @property
    def end(self) -> datetime:
        """The last second of the period, in UTC."""
        day = self.last_day or datetime.now(timezone.utc).date()
        return datetime.combine(day, datetime.max.time()).replace(microsecond=0)

    @property
    def key(self) -> list[object]:
        """What identifies the query in the cache."""
        return [self.mission.value, self.box, self.first_day, self.last_day, self.granules]

    def periods(self, days: int) -> list[Query]:
        """Queries of so many days each, in order of time, that together ask the same."""
        starts = [self.first_day + timedelta(day) for day in range(0, (self.end - self.start).days + 1, days)]
        ends = [*(start - timedelta(1) for start in starts[1:]), self.last_day]
        return [replace(self, first_day=start, last_day=end) for start, end in zip(starts, ends)]

    def halves(self) -> list[Query]:
        """Two smaller queries that together ask the same; none if this is one granule or one day."""
        if self.granules:
            middle = len(self.granules) // 2
            parts = self.granules[:middle], self.granules[middle:]
            return [replace(self, granules=part) for part in parts] if middle else []
        days = (self.end - self.start).days
        halfway = self.first_day + timedelta(days // 2)
        return [replace(self, last_day=halfway), replace(self, first_day=halfway + timedelta(1))] if days > 0 else []
