"""Range–Doppler geometry of focused images. Columns run in slant range, rows in time; heights are ellipsoidal."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ..calendar import SECONDS_PER_DAY
from ..earth import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS
from ..grid import Window
from .orbit import Orbit, dot, unit

LIGHT = 299_792_458.0
DAY = float(SECONDS_PER_DAY)


def normal_at(longitude: Any, latitude: Any) -> np.ndarray:
    """The ellipsoid's unit normal at these degrees, shaped (..., 3)."""
    east, north = np.broadcast_arrays(np.radians(longitude), np.radians(latitude))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def to_cartesian(longitude: Any, latitude: Any, height: Any) -> np.ndarray:
    """Degrees and metres as Earth-fixed points, shaped (..., 3)."""
    normal = normal_at(longitude, latitude)
    radius = SEMI_MAJOR_AXIS / np.sqrt(1 - ECCENTRICITY_SQUARED * normal[..., 2:] ** 2)
    return normal * (radius * [1, 1, 1 - ECCENTRICITY_SQUARED] + np.asarray(height)[..., None])


def to_geodetic(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inverse of `to_cartesian`: longitude, latitude and height."""
    x, y, z = np.moveaxis(points, -1, 0)
    ring = np.hypot(x, y)
    latitude = np.arctan2(z, ring * (1 - ECCENTRICITY_SQUARED))
    for _ in range(4):
        sine = np.sin(latitude)
        lift = ECCENTRICITY_SQUARED * SEMI_MAJOR_AXIS * sine / np.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
        latitude = np.arctan2(z + lift, ring)
    sine = np.sin(latitude)
    height = ring * np.cos(latitude) + z * sine - SEMI_MAJOR_AXIS * np.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
    return np.degrees(np.arctan2(y, x)), np.degrees(latitude), height


def shifted(polynomial: tuple[float, ...], origin: float) -> tuple[float, ...]:
    """The coefficients of the same polynomial about another origin."""
    return tuple(Polynomial(polynomial)(Polynomial([origin, 1])).coef.tolist()) if polynomial else ()


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where the pixels of one image lie. Times are seconds from the start of ``day`` (days since 1970, UTC).

    ``first_time`` and ``near_range`` belong to the centre of the first pixel. ``side`` is 1 for right-looking and −1
    for left. ``doppler`` is the nominal centroid in hertz. ``squint`` is empty for the usual zero-Doppler image; for
    one that shows each point at the time of another Doppler frequency, it is that, as a polynomial in metres beyond
    the near range.
    """

    width: int
    height: int
    day: int
    first_time: float
    line_interval: float
    near_range: float
    range_spacing: float
    wavelength: float
    side: int
    orbit: Orbit
    doppler: float = 0.0
    squint: tuple[float, ...] = ()

    @property
    def window(self) -> Window:
        """All of the image's pixels."""
        return Window(0, 0, self.width, self.height)

    @property
    def centre(self) -> tuple[float, float]:
        """The column and row of the image's middle."""
        return (self.width - 1) / 2, (self.height - 1) / 2

    @property
    def place(self) -> tuple[float, float]:
        """Longitude and latitude of the centre, on the ellipsoid."""
        longitude, latitude, _ = to_geodetic(self.locate(*self.centre, 0.0))
        return float(longitude), float(latitude)

    def time(self, row: Any) -> np.ndarray:
        """The time of these rows, in seconds from the start of ``day``."""
        return self.first_time + np.asarray(row, np.float64) * self.line_interval

    def range(self, column: Any) -> np.ndarray:
        """The slant range of these columns, in metres."""
        return self.near_range + np.asarray(column, np.float64) * self.range_spacing

    def pixel(self, time: Any, distance: Any) -> tuple[np.ndarray, np.ndarray]:
        """The column and row for a time in seconds and a slant range in metres."""
        return (distance - self.near_range) / self.range_spacing, (time - self.first_time) / self.line_interval

    def multilooked(self, across: int, down: int) -> Geometry:
        """The geometry of whole blocks of this many pixels."""
        moved = self.cut((across - 1) / 2, (down - 1) / 2, self.width // across, self.height // down)
        return replace(moved, line_interval=self.line_interval * down, range_spacing=self.range_spacing * across)

    def cut(self, column: float, row: float, width: int, height: int) -> Geometry:
        """The geometry of a part of the image, given in pixels."""
        start = float(self.time(row))
        near = float(self.range(column))
        squint = shifted(self.squint, near - self.near_range)
        return replace(self, width=width, height=height, first_time=start, near_range=near, squint=squint)

    def _closing(self, distance: Any) -> Any:
        """How fast the antenna nears a point at the time of its row."""
        return Polynomial(self.squint or (0.0,))(distance - self.near_range) * self.wavelength / 2

    def sight(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The time and range at which the image shows Earth-fixed points."""
        return self.orbit.closest(points, self._closing if self.squint else None)

    def axes(self, time: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The antenna, and unit vectors in its zero-Doppler plane: down, and level towards the side that it sees."""
        antenna = self.orbit.at(time)
        along = unit(self.orbit.at(time, 1))
        right = unit(np.cross(along, antenna))
        return antenna, np.cross(along, right), self.side * right

    def locate(self, column: Any, row: Any, height: Any) -> np.ndarray:
        """The Earth-fixed point at this height that a pixel sees; NaN if its range does not reach so far down."""
        distance = self.range(column)
        antenna, down, outward = self.axes(self.time(row))
        velocity = self.orbit.at(self.time(row), 1)
        lead = distance * self._closing(distance) / np.linalg.norm(velocity, axis=-1)
        antenna = antenna + lead[..., None] * unit(velocity)
        distance = np.sqrt(distance**2 - lead**2)
        orbit_radius = np.linalg.norm(antenna, axis=-1)
        ground_radius = orbit_radius - to_geodetic(antenna)[2] + height
        cosine = (orbit_radius**2 + distance**2 - ground_radius**2) / (2 * orbit_radius * distance)
        angle = np.arccos(np.where(np.abs(cosine) < 1, cosine, np.nan))[..., None]
        distance = distance[..., None]
        for _ in range(4):
            points = antenna + distance * (np.cos(angle) * down + np.sin(angle) * outward)
            longitude, latitude, reached = to_geodetic(points)
            tangent = distance * (np.cos(angle) * outward - np.sin(angle) * down)
            angle = angle + ((height - reached) / dot(tangent, normal_at(longitude, latitude)))[..., None]
        return antenna + distance * (np.cos(angle) * down + np.sin(angle) * outward)

    def project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Column and row of Earth-fixed points; NaN on the side that the radar does not see."""
        time, distance = self.sight(points)
        seen = self.look_angle(points, time) > 0
        return self.pixel(np.where(seen, time, np.nan), np.where(seen, distance, np.nan))

    def look_angle(self, points: np.ndarray, time: Any) -> np.ndarray:
        """Radians from straight down, of points seen at these times."""
        antenna, down, outward = self.axes(time)
        return np.arctan2(dot(points - antenna, outward), dot(points - antenna, down))

    def incidence(self, column: Any, row: Any, height: Any) -> np.ndarray:
        """Radians between the vertical and the line of sight."""
        points = self.locate(column, row, height)
        return np.arccos(dot(unit(self.orbit.at(self.time(row)) - points), normal_at(*to_geodetic(points)[:2])))

    def ground_spacing(self, height: float = 0.0) -> tuple[float, float]:
        """Metres on level ground between columns and between rows, at the centre."""
        column, row = self.centre
        points = self.locate(column + np.array([0, 1, 0]), row + np.array([0, 0, 1]), height)
        across, down = np.linalg.norm(points[1:] - points[0], axis=1)
        return float(across), float(down)
