"""Control points for a DEM, straight from laser files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Callable

from ...core.points import Points
from ...io.rasters.raster import Raster
from ...io.system.files import PathLike
from ..runtime.job import Job
from .importing import LaserOptions, import_laser

# As ATL06's segments, so that one ATL03 beam does not outvote all other passes.
_PHOTON_SPACING = 20.0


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
