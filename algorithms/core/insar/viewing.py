"""How a radar saw each place of a geocoded interferogram. Angles are radians, and lengths metres."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..statistics import TINY
from ..text import tr

# Metres. Under this baseline, a fringe is higher than any relief.
_LEAST_BASELINE = 1.0


@dataclass(frozen=True)
class Viewing:
    """Quadratics in map coordinates, about ``centre`` and in units of ``half``. See `at` for their ``coefficients``."""

    centre: np.ndarray
    half: float
    coefficients: np.ndarray
    baseline: float

    @classmethod
    def fitted(
        cls, x: Any, y: Any, wavelength: float, baseline: Any, distance: Any, incidence: Any, towards: Any
    ) -> Viewing:
        """From nodes, which may be NaN. ``towards`` is the direction to the satellite, anticlockwise from east."""
        per_metre = -4 * np.pi * baseline / (wavelength * distance * np.sin(incidence))
        away = -np.exp(1j * towards) / np.tan(incidence)
        table = np.array(np.broadcast_arrays(x, y, baseline, per_metre, away.real, away.imag), float).reshape(6, -1)
        x, y, baseline, *values = table[:, np.isfinite(table).all(axis=0)]
        if not len(x) or np.abs(baseline).min() < _LEAST_BASELINE:
            raise ValueError(tr("its baseline is missing or zero, so its phase says nothing about height"))
        centre = np.array([x.mean(), y.mean()])
        half = max(np.ptp(x), np.ptp(y), TINY) / 2
        design = _quadratic((x - centre[0]) / half, (y - centre[1]) / half)
        return cls(centre, half, np.linalg.lstsq(design, np.transpose(values), rcond=1e-6)[0], float(baseline.mean()))

    def at(self, x: Any, y: Any) -> np.ndarray:
        """For a point that rises by one metre at a given range: its phase, and its move east and north."""
        design = _quadratic((x - self.centre[0]) / self.half, (y - self.centre[1]) / self.half)
        return np.moveaxis(design @ self.coefficients, -1, 0)


def _quadratic(u: Any, v: Any) -> np.ndarray:
    return np.stack(np.broadcast_arrays(1.0, u, v, u * u, u * v, v * v), axis=-1)


def range_at(incidence: Any, earth: float, altitude: float) -> Any:
    """The slant range at an incidence angle, from an ``altitude`` above a sphere of radius ``earth``.

    >>> round(float(range_at(incidence_at(850e3, 6371e3, 700e3), 6371e3, 700e3)))
    850000
    """
    return np.sqrt((earth + altitude) ** 2 - (earth * np.sin(incidence)) ** 2) - earth * np.cos(incidence)


def incidence_at(distance: float, earth: float, altitude: float) -> float:
    """The inverse of `range_at`."""
    return float(np.arccos(((earth + altitude) ** 2 - earth**2 - distance**2) / (2 * earth * distance)))


def range_from_angles(incidence: Any, look: Any, earth: float) -> Any:
    """The slant range, by the sine rule in the triangle of the satellite, the point and the Earth's centre."""
    return earth * np.sin(incidence - look) / np.sin(look)
