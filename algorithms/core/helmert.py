"""How far the coordinates of a place differ between two reference frames: the time-dependent Helmert transformation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .earth import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS


class HelmertParameters(NamedTuple):
    """Translations in metres, rotations in radians (position vector convention) and the scale difference."""

    tx: float = 0.0
    ty: float = 0.0
    tz: float = 0.0
    rx: float = 0.0
    ry: float = 0.0
    rz: float = 0.0
    scale: float = 0.0


class Displacement(NamedTuple):
    """What to add to longitude and latitude, in degrees, and to the ellipsoidal height, in metres."""

    longitude: np.ndarray
    latitude: np.ndarray
    height: np.ndarray


@dataclass(frozen=True)
class Helmert:
    """The parameters at ``epoch`` (a decimal year), and their rates per year."""

    parameters: HelmertParameters
    rates: HelmertParameters
    epoch: float

    def displacement(self, longitude: Any, latitude: Any, epoch: Any) -> Displacement:
        """ΔX = T + D·X + R × X at places on the ellipsoid, with each parameter p(t) = p + ṗ·(t − epoch).

        Source: EPSG method 1053. The inverse transformation is the negative, to within a micrometre. The ground's
        height is left out, which costs about 0.1 mm a kilometre.

        >>> drifting_towards_greenwich = Helmert(HelmertParameters(), HelmertParameters(tx=0.01), epoch=2000)
        >>> round(float(drifting_towards_greenwich.displacement(0, 0, epoch=2020).height), 6)
        0.2
        """
        years = epoch - self.epoch
        tx, ty, tz, rx, ry, rz, scale = (value + rate * years for value, rate in zip(self.parameters, self.rates))
        sin_lon, cos_lon = np.sin(np.radians(longitude)), np.cos(np.radians(longitude))
        sin_lat, cos_lat = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
        flattening_term = 1 - ECCENTRICITY_SQUARED * sin_lat**2
        prime_vertical_radius = SEMI_MAJOR_AXIS / np.sqrt(flattening_term)
        meridian_radius = prime_vertical_radius * (1 - ECCENTRICITY_SQUARED) / flattening_term
        parallel_radius = prime_vertical_radius * cos_lat

        x, y = parallel_radius * cos_lon, parallel_radius * sin_lon
        z = prime_vertical_radius * (1 - ECCENTRICITY_SQUARED) * sin_lat
        dx = tx + scale * x + ry * z - rz * y
        dy = ty + scale * y + rz * x - rx * z
        dz = tz + scale * z + rx * y - ry * x

        outwards = cos_lon * dx + sin_lon * dy
        east = cos_lon * dy - sin_lon * dx
        north = cos_lat * dz - sin_lat * outwards
        up = cos_lat * outwards + sin_lat * dz
        return Displacement(np.degrees(east / parallel_radius), np.degrees(north / meridian_radius), up)
