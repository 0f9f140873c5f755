"""The layer of residuals: each point with its own attributes, the DEM's height, and their difference."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.points import Points
from ...core.survey import SURVEYED
from .placed import ORDER, Control
from .sampling import TerrainSample


def residual_layer(
    control: Control, dh: np.ndarray, terrain: TerrainSample, dh_before: np.ndarray | None = None
) -> Points:
    """The points that have a ``dh``. The DEM's heights are metres in its own datum; ``height`` is ellipsoidal."""
    points = control.points
    added = {"dem_height": points.z + dh, "dh": dh, "slope": terrain.slope, "aspect": terrain.aspect}
    if dh_before is not None:
        added = {"dem_before": points.z + dh_before, "dh_before": dh_before, **added}
    own = {_own_name(name, points, [*added, "height"]): values for name, values in points.fields.items()}
    own.pop(ORDER, None)
    return control.as_laser_points(replace(points, fields=own | added).take(np.isfinite(dh)))


def _own_name(name: str, points: Points, taken: list[str]) -> str:
    """Layer formats cannot hold two attributes whose names differ only in letter case."""
    if name.casefold() not in taken:
        return name
    is_replaced = name in taken and (SURVEYED not in points.fields or _is_surveyed_height(name, points))
    return name if is_replaced else f"{name}_original"


def _is_surveyed_height(name: str, points: Points) -> bool:
    return name == "height" and np.array_equal(points.fields[name], points.fields[SURVEYED])
