"""Telling a surface model from a terrain model by their difference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..earth import TALLEST_FOREST
from ..open_ground import find_open_ground
from ..statistics import median, rms

# Fewer common cells cannot show whether the differences are one-sided.
_LEAST_CELLS = 500
# Of a normal distribution, the lowest tenth spans 0.19 of the range from the 2nd to the 98th percentile. Open ground
# under a tail of trees spans less than this. The test is cheap, and spares most pairs the others.
_NARROW_END = 0.14
# A cell is raised if it stands this many sigmas of open ground, and this many metres, above it.
_RAISED_SIGMAS = 3.0
_RAISED_METRES = 1.5
# Fewer raised cells than this share are left to the conflict rule.
_LEAST_RAISED = 0.04
# Trees and roofs are rough and have edges; a glacier that has thinned, or a tilt, is smooth. Noise carries 5 % of the
# gradients of the difference past this many times their median, and trees must carry this share past it.
_ROUGH_RATIO = 2.1
_LEAST_ROUGH = 0.15
# The relief of the difference must be the upper DEM's, by at least this share. That of a quarry is the lower one's.
_LEAST_OWNED = 0.4
# The bottom of the differences, the top of their lowest part, and their top, each clear of blunders.
_END_PERCENTILES = (2, 10, 98)
# Keeps the ratios of squared gradients defined on level ground.
_NO_RELIEF = 1e-9


@dataclass(frozen=True)
class Trees:
    """Upper − lower DEM on open ground, as a level and a scatter, and the RMS by which trees and roofs raise it (m)."""

    level: float
    scatter: float
    rms: float


def find_trees(
    difference: np.ndarray, upper: np.ndarray, lower: np.ndarray, east: np.ndarray, north: np.ndarray
) -> Trees | None:
    """The trees or buildings that one DEM shows and the other does not, if any.

    ``difference`` is upper − lower at cells whose places are in metres. ``upper`` and ``lower`` hold each DEM's
    gradient per cell, in two columns. All are finite.
    """
    if len(difference) < _LEAST_CELLS:
        return None
    bottom, low, top = np.percentile(difference, _END_PERCENTILES)
    if top - bottom < _RAISED_METRES or low - bottom > _NARROW_END * (top - bottom):
        return None
    ground = find_open_ground(difference, east, north)
    height = difference - ground.level
    raised = height > max(_RAISED_SIGMAS * ground.scatter, _RAISED_METRES)
    if not ground.one_sided or raised.mean() < _LEAST_RAISED or median(height[raised]) > TALLEST_FOREST:
        return None
    # One DEM may be smoother than the other everywhere. That is measured on open ground, and taken out.
    mean = (upper + lower) / 2
    relief = upper - lower
    open_mean = mean[ground.is_open]
    open_relief = relief[ground.is_open]
    relief = relief - mean * (np.sum(open_relief * open_mean) / max(np.sum(open_mean**2), _NO_RELIEF))
    steepness = np.hypot(*relief.T)
    # In a fine-grained forest the gradients of open cells reach into the trees. Noise alone stays below the scatter.
    noise = min(float(np.median(steepness[ground.is_open])), ground.scatter)
    rough = np.mean(steepness[raised] > _ROUGH_RATIO * noise)
    owned = 0.5 + np.sum(mean[raised] * relief[raised]) / max(np.sum(relief[raised] ** 2), _NO_RELIEF)
    if rough < _LEAST_ROUGH or owned < _LEAST_OWNED:
        return None
    return Trees(ground.level, ground.scatter, rms((height * raised).clip(max=TALLEST_FOREST)))
