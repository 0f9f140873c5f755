"""Points from one reference frame to another, each at the time when it was measured."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.laser.times import column_times
from ...core.points import Points
from .conversion import ellipsoid_offset
from .crs import transform
from .datums import Datum
from .frames import DEFAULT_EPOCH

_YEAR = np.timedelta64(31_556_952, "s")  # the Gregorian mean
# Times outside these years are fill values.
_EARLIEST = 1980
_LATEST = 2100


def measured_epochs(points: Points) -> np.ndarray:
    """Decimal years from the attribute ``time``; NaN where it is missing or holds no date."""
    times = points.column("time")
    years = np.full(len(points), np.nan)
    if times is not None:
        with suppress(ValueError):
            years = 2000 + (column_times(times, "time") - np.datetime64("2000-01-01")) / _YEAR
    return np.where((years > _EARLIEST) & (years < _LATEST), years, np.nan)


def epochs_of(points: Points) -> np.ndarray:
    return np.nan_to_num(measured_epochs(points), nan=DEFAULT_EPOCH)


def move_points(points: Points, crs: str, datum: Datum) -> Points:
    """The points in ``crs``. Their heights, metres in ``datum``, change with the frame only if they are ellipsoidal."""
    epochs = epochs_of(points)
    x, y = transform(points.x, points.y, points.crs, crs, epochs)
    rise = ellipsoid_offset(points.x, points.y, points.crs, crs, epochs) if datum.kind == "ellipsoid" else 0.0
    return replace(points, x=x, y=y, z=points.z + rise, crs=crs)
