"""Water among photons. The product's masks reach kilometres inland, so they only say where to look for it."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .layer import COLUMN

# The thickness in metres of the layer that is searched for, and the columns over which it must be level.
_LAYER = 1.0
_COLUMNS = 5
# How much the surface may vary over those columns, in metres: still water, and waves near the geoid.
_STILL = 0.3
_WAVES = 1.5
# Metres from the geoid within which a surface may be the sea.
_TIDE = 3.0


def on_water(along: np.ndarray, height: np.ndarray, masked: np.ndarray, sea_level: np.ndarray) -> np.ndarray:
    """Which of the ``masked`` photons lie in stretches of 100 m or more whose densest layer is level.

    The whole column goes, since under the surface lies the bed, at a height that refraction has falsified.
    ``sea_level`` is the geoid's height for photons in the ocean mask, else NaN.
    """
    water = np.zeros(len(along), bool)
    rows = np.flatnonzero(masked)
    if not len(rows):
        return water
    present, column = np.unique(along[rows] // COLUMN, return_inverse=True)
    surface, member = _densest(column, height[rows], len(present))
    tidal = ndimage.minimum_filter1d(np.abs(surface - sea_level[rows[member]]) < _TIDE, _COLUMNS)
    variation = ndimage.maximum_filter1d(surface, _COLUMNS) - ndimage.minimum_filter1d(surface, _COLUMNS)
    level = variation < np.where(tidal, _WAVES, _STILL)
    level[: _COLUMNS // 2] = level[len(level) - _COLUMNS // 2 :] = False
    # Out to the windows' ends, and one column more for the shore; faint stretches inside the water go with it.
    wet = ndimage.maximum_filter1d(level, _COLUMNS + 2)
    water[rows] = (wet | ndimage.binary_closing(wet, np.ones(_COLUMNS)))[column]
    return water


def _densest(column: np.ndarray, height: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Per column, the median height of the metre that holds most photons, and the row of that photon."""
    key = column * (np.ptp(height) + 2 * _LAYER) + height
    order = np.argsort(key)
    key = key[order]
    column = column[order]
    held = np.searchsorted(key, key + _LAYER) - np.arange(len(key))
    most = np.maximum.reduceat(held, np.searchsorted(column, np.arange(count)))
    best = np.flatnonzero(held == most[column])
    member = order[best[np.searchsorted(column[best], np.arange(count))] + most // 2]
    return height[member], member
