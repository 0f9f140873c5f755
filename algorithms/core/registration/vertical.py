"""A vertical offset alone, for ground that fixes no horizontal shift or needs none."""

from __future__ import annotations

import numpy as np

from ..open_ground import OpenGround, find_open_ground
from ..statistics import LEAST_SCALE, height_step, inliers, location, nmad
from .methods import Differences
from .records import FOLDS, ShiftFit, ShiftObservations
from .shift import Shift
from .uncertainty import Groupings, offset_error

# Metres about the best plane. Less may be the noise of the reference, and more is terrain.
_LEAST_RELIEF = 2.0
# A DEM that has at least this share of the reference's relief must follow it: with a regression slope of at least
# the next figure, and to within the last, in metres, which is more than the noise of any global DEM on gentle ground.
_COMPARABLE_RELIEF = 0.3
_LEAST_REGRESSION_SLOPE = 0.7
_MOST_SCATTER = 8.0


def fit_height(points: ShiftObservations, fold: np.ndarray, reason: str, ground: OpenGround | None) -> ShiftFit:
    """The robust mean of dh on the open ``ground``, which is looked for unless given.

    The horizontal standard errors are NaN.
    """
    step = max(height_step(points.up), height_step(points.up + points.dh))
    least_scale = max(step, LEAST_SCALE)
    ground = ground or find_open_ground(points.dh, points.east, points.north, step=step, either=True)
    dh = np.where(ground.is_open, points.dh, np.nan)
    offset = location(dh, least_scale)
    groups = Groupings.of(points.east, points.north, points.tracks, points.passes)
    others = [location(dh[fold != number], least_scale) for number in range(FOLDS)]
    level = np.zeros(len(dh))
    return ShiftFit(
        Shift(dz=-offset, sigma_z=offset_error(dh - offset, groups, least_scale)),
        points,
        fold,
        [Shift(dz=-np.nan_to_num(other, nan=offset)) for other in others],
        fitted=int(np.isfinite(dh).sum()),
        rejected=int((np.isfinite(dh) & ~inliers(dh)).sum()),
        differences=Differences(dh - offset, offset, level + max(nmad(dh), least_scale), level, level),
        vertical_only=reason,
    ).on(ground)


def shows_other_ground(points: ShiftObservations, is_open: np.ndarray | None = None) -> bool:
    """Whether both have hills, but not the same ones. The DEM is then far out of place, and no offset is right."""
    if is_open is None:
        is_open = find_open_ground(points.dh, points.east, points.north, either=True).is_open
    kept = is_open & inliers(np.where(is_open, points.dh, np.nan))
    plane = np.column_stack([np.ones(kept.sum()), points.east[kept], points.north[kept]])
    heights = np.column_stack([points.up[kept], points.up[kept] + points.dh[kept]])
    reference, dem = (heights - plane @ np.linalg.lstsq(plane, heights, rcond=None)[0]).T
    if reference.std() < _LEAST_RELIEF or dem.std() < _COMPARABLE_RELIEF * reference.std():
        return nmad(points.dh[kept]) > _MOST_SCATTER and reference.std() > _MOST_SCATTER
    regression_slope = (dem @ reference) / (reference @ reference)
    return bool(regression_slope < _LEAST_REGRESSION_SLOPE or nmad(points.dh[kept]) > _MOST_SCATTER)
