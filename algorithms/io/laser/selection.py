"""Which of a file's rows become points, and the count of those that do not."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid
from ..geodesy.crs import WGS84, lonlat_bounds, on_earth, same_horizontal, to_grid
from ..geodesy.noted_frames import imported_lonlat

# Neither ground nor cloud is this far from the ellipsoid, so such heights are fills.
_LOWEST, _HIGHEST = -9_000.0, 30_000.0
_FILLS = (-999.0, 9999.0, -9999.0, -32767.0, -32768.0, -99999.0, -999999.0)


class NotLaser(AltiDemError):
    """A file holds something else, or its format has no driver. In a folder or an archive it is passed over."""


class NoHeights(AltiDemError):
    """A table has positions alone. Among the sheets or layers of one file it is passed over."""


@dataclass
class Selection:
    """Counts one file's rows. ``place`` is the longitude and latitude of some row outside the extent.

    ``not_ground`` counts the rows that their product rules out, by what they are. If the extent ``is_dem``, it is that
    of the DEM which the points are a reference for.
    """

    extent: Grid | None = None
    outside: int = 0
    void: int = 0
    place: tuple[float, float] | None = None
    not_ground: dict[str, int] = field(default_factory=dict)
    is_dem: bool = False

    @property
    def dem(self) -> Grid | None:
        return self.extent if self.is_dem else None

    @cached_property
    def _bounds(self) -> tuple[float, float, float, float]:
        return lonlat_bounds(self.extent, 200.0) if self.extent else (-180.0, -90.0, 180.0, 90.0)

    def near(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Which positions are in the extent's bounding box or just outside. The others are counted."""
        west, south, east, north = self._bounds
        placed = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
        if self.extent is None:
            near = placed
        else:
            pad = 0.01 * (north - south)  # the outline's chords cut corners off a large extent
            within = (np.where(placed, longitude, 0) - west + pad) % 360 <= east - west + 2 * pad
            near = placed & within & (latitude >= south - pad) & (latitude <= north + pad)
        self.void += int((~placed).sum())
        self._count_outside(longitude, latitude, placed & ~near)
        return near

    def wanted(self, longitude: np.ndarray, latitude: np.ndarray, height: np.ndarray, unit: float = 1.0) -> np.ndarray:
        """Which rows have a position inside the extent, and a height (of ``unit`` metres). The others are counted."""
        inside = self.near(longitude, latitude)
        if self.extent is not None:
            near = inside.copy()
            inside[near] = self.extent.contains(*to_grid(self.extent, longitude[near], latitude[near], WGS84))
            self._count_outside(longitude, latitude, near & ~inside)
        return self._measured(inside, height, unit)

    def wanted_in(self, crs: str, x: np.ndarray, y: np.ndarray, height: np.ndarray, unit: float) -> np.ndarray:
        """As `wanted`, for coordinates in any CRS. They meet a DEM without a detour, so that a local CRS will do."""
        if self.dem is None or (same_horizontal(crs, WGS84) and on_earth(self.dem.crs)):
            return self.wanted(*imported_lonlat(x, y, crs), height, unit)
        placed = np.isfinite(x + y)
        inside = self.dem.contains(*to_grid(self.dem, x, y, crs))
        self.void += int((~placed).sum())
        self._count_outside(x, y, placed & ~inside, crs)
        return self._measured(inside, height, unit)

    def _measured(self, inside: np.ndarray, height: np.ndarray, unit: float) -> np.ndarray:
        measured = is_measured(height, unit)
        self.void += int((inside & ~measured).sum())
        return inside & measured

    def _count_outside(self, x: np.ndarray, y: np.ndarray, outside: np.ndarray, crs: str = WGS84) -> None:
        rows = np.flatnonzero(outside)
        self.outside += len(rows)
        if len(rows) and on_earth(crs):
            longitude, latitude = imported_lonlat(x[rows[len(rows) // 2]], y[rows[len(rows) // 2]], crs)
            self.place = float(longitude), float(latitude)


def is_measured(height: np.ndarray, unit: float) -> np.ndarray:
    """Which values, in units of so many metres, are heights and not fills."""
    return (height * unit > _LOWEST) & (height * unit < _HIGHEST) & ~np.isin(height, _FILLS)
