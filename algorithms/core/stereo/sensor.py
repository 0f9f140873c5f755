"""What every sensor model can do, and the geometry that follows from that alone.

Pixels are ``(column, row)`` with whole numbers at their centres. Apart from the protocol, all here expects ground
coordinates in metres.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

# Metres on the ground over which a pixel's size is measured.
_NUDGE = 0.1


class Sensor(Protocol):
    @property
    def height_limits(self) -> tuple[float, float]:
        """The heights between which the ground can lie."""

    def project(self, x: Any, y: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
        """The column and row that show a ground point."""

    def locate(self, column: Any, row: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
        """Where a pixel's line of sight passes the height ``z``; NaN if it never does."""

    def corrected(self, parameters: np.ndarray) -> Sensor:
        """The model after the six corrections that an adjustment solves for."""


def lean(sensor: Sensor, x: Any, y: Any, z: Any, rise: float = -10.0) -> np.ndarray:
    """Metres (east, north) that the line of sight through a ground point moves per metre up, shaped (2, ...)."""
    far_x, far_y = sensor.locate(*sensor.project(x, y, z), np.add(z, rise))
    return np.stack([far_x - x, far_y - y]) / rise


def base_to_height(first: Sensor, second: Sensor, x: Any, y: Any, z: Any) -> np.ndarray:
    """Metres of parallax per metre of height at ground points."""
    return np.hypot(*(lean(first, x, y, z) - lean(second, x, y, z)))


def pixel_size(sensor: Sensor, x: Any, y: Any, z: Any) -> np.ndarray:
    """The side in metres of a square as large as the pixel that shows a ground point."""
    here, east, north = (np.stack(sensor.project(x + dx, y + dy, z)) for dx, dy in ((0, 0), (_NUDGE, 0), (0, _NUDGE)))
    a, b = east - here
    c, d = north - here
    with np.errstate(divide="ignore"):
        return _NUDGE / np.sqrt(np.abs(a * d - b * c))


def finite_median(values: np.ndarray) -> float:
    """NaN, without a warning, if no value is finite."""
    values = np.asarray(values)[np.isfinite(values)]
    return float(np.median(values)) if values.size else float("nan")
