"""Control points for a DEM, straight from laser files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ...core.laser.screening import Removal
from ...core.points import Points
from ...io.geodesy.crs import to_grid
from ...io.rasters.raster import Raster
from ...io.system.files import PathLike
from ..control.filters import PlacedPoints, filter_control
from ..control.sampling import sample
from ..runtime.job import Job
from .importing import LaserOptions, import_laser

# As ATL06's segments, so that one ATL03 beam does not outvote all other passes.
_PHOTON_SPACING = 20.0


@dataclass(frozen=True)
class LaserControl:
    """Of the ``read`` points over the DEM, ``points`` passed; ``under_canopy`` failed the canopy limit alone.

    All are as `read_near` gives them; the ``rejected`` have no attributes. ``removals`` are in the order in which
    the rules were applied.
    """

    points: Points
    under_canopy: Points
    read: int
    removals: tuple[Removal, ...]
    rejected: Points


def laser_control(
    files: Sequence[PathLike],
    dem: Raster,
    options: LaserOptions,
    job: Job,
    margin_metres: float = 0.0,
    read: Callable[..., Points] = import_laser,
) -> LaserControl:
    """The points on the DEM or within the margin of it that pass their product's filter.

    The margin is also how far the DEM may be misplaced: a point is a gross error only if it is far from every
    height within that distance. ``read`` may be a cache in front of `import_laser`.
    """
    margin = margin_metres / np.linalg.norm(dem.scale.matrix, axis=0).min()
    points = read_near(files, dem, options, margin, job.part(0, 0.8), read)
    column, row = to_grid(dem.grid, points.x, points.y, points.crs)
    heights = sample(dem, column, row, job.part(0.8, 0.9))
    placed = PlacedPoints(dem, column, row, heights, margin)
    screening, filtering = filter_control(points, options.filters, placed, job.part(0.9, 1))
    under_canopy = points.take(screening.failing_only("MAX_CANOPY"))
    return LaserControl(points.take(screening.kept), under_canopy, len(points), filtering.removals, filtering.rejected)


def read_near(
    files: Sequence[PathLike],
    dem: Raster,
    options: LaserOptions,
    margin: float,
    job: Job,
    read: Callable[..., Points] = import_laser,
) -> Points:
    """The files' points within ``margin`` cells of the DEM, unfiltered. ATL03 granules give thinned ground photons.

    If no file is a laser product, the points come as a point layer would give them: see `as_survey`.
    """
    extent = dem.grid.cut(dem.grid.window.padded(math.ceil(margin)))
    photons = replace(options.photons, spacing=_PHOTON_SPACING, drop_water=options.filters.drop_water)
    return read(files, replace(options, photons=photons, dem=dem), job, extent, dem.name)
