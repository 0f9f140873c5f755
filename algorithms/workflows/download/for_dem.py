"""All that the correction of one DEM needs from the download services."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.laser.rules import FilterSettings
from ...core.points import Points
from ...core.text import tr
from ...io.rasters.raster import Raster, open_raster
from ...io.remote.errors import DownloadError
from ...io.remote.session import Session
from ..control.mask import Mask
from ..control.reference import Reference
from ..runtime.job import Job
from .laser import LaserOrder, fetch_laser
from .rasters import CANOPY_HEIGHT, LAND_COVER, Dataset, fetch_raster

# WorldCover's classes whose surface changes (snow and ice, water), and those that hide the ground from a DEM (trees,
# buildings, wetland, mangroves).
CHANGING_CLASSES = (70.0, 80.0)
COVERED_CLASSES = (10.0, 50.0, 90.0, 95.0)
# Fewer points on open ground than this, which the filters thin further, do not fix a shift.
_FEWEST_OPEN_POINTS = 500
# A DEM may be misplaced by about this many metres, so data are fetched that far around it.
_MARGIN_METRES = 200.0


@dataclass(frozen=True)
class Downloads:
    """``stable`` is the Reference for fitting the DEM; ``ground`` also has the points among trees and buildings.

    The rasters are None where they could not be had, and last as long as the session.
    """

    stable: Reference
    ground: Reference
    land_cover: Raster | None
    canopy: Raster | None


def download_for(dem: Raster, wishes: Reference, session: Session, job: Job, bare_earth: bool = False) -> Downloads:
    """ICESat-2 points and land cover, and for ``bare_earth`` canopy height. Their credits go on the job.

    ``wishes`` has the user's filters, dates, datums and mask. Without points this fails; without a raster it warns.
    """
    if wishes.given:
        raise AltiDemError(
            tr(
                'A reference is given, and "Download" (DOWNLOAD) is on as well. Use one of them: clear the laser '
                "files, the points and the reference DEM, or switch the download off."
            )
        )
    cell_size = float(np.linalg.norm(dem.scale.matrix, axis=0).min())
    extent = dem.grid.cut(dem.grid.window.padded(math.ceil(_MARGIN_METRES / cell_size)))
    period = wishes.filters or FilterSettings()
    order = LaserOrder(first_day=period.start_date, last_day=period.end_date)
    points = fetch_laser(extent, order, session, job.part(0, 0.8)).whole()
    # Half of the DEM's cell, so that each of its cells holds several samples.
    finest = cell_size / 2
    land_cover = canopy = None
    if bare_earth or wishes.mask is None:
        land_cover = _raster_if_offered(extent, LAND_COVER, finest, session, job.part(0.8, 0.9))
    if bare_earth:
        canopy = _raster_if_offered(extent, CANOPY_HEIGHT, finest, session, job.part(0.9, 1))
    stable = ground = replace(wishes, points=points)
    if land_cover is not None and wishes.mask is None:
        mask = _stable_ground(land_cover, points, job.part(1, 1))
        stable = replace(stable, mask=mask)
        ground = replace(ground, mask=mask and Mask(land_cover, CHANGING_CLASSES))
    return Downloads(stable, ground, land_cover, canopy)


def _raster_if_offered(extent: Grid, dataset: Dataset, cell_size: float, session: Session, job: Job) -> Raster | None:
    path = session.cache.new_folder() / "raster.tif"
    name = dataset.service.title
    # Tiles that are missing at sea are no news here.
    quiet = replace(job, on_warning=job.on_info, warnings=[], creation_options=())
    try:
        fetch_raster(extent, dataset, path, session, quiet, cell_size)
    except DownloadError as error:
        job.warn(tr("The correction is made without {name}.", name=name) + f" {error}")
        return None
    return open_raster(path, name=name)


def _stable_ground(land_cover: Raster, points: Points, job: Job) -> Mask | None:
    """The strictest mask that leaves enough points, as a forest, a city or an ice sheet may not."""
    enough = min(_FEWEST_OPEN_POINTS, len(points) / 2)
    open_ground = Mask(land_cover, COVERED_CLASSES + CHANGING_CLASSES)
    unchanging = Mask(land_cover, CHANGING_CLASSES)
    if np.count_nonzero(~open_ground.covers(points, job.silenced())) >= enough:
        return open_ground
    if np.count_nonzero(~unchanging.covers(points, job.silenced())) >= enough:
        job.warn(
            tr(
                "Too few laser points lie on open ground, so those among trees and buildings are used too. The "
                "vertical correction may include a part of their height."
            )
        )
        return unchanging
    job.warn(
        tr(
            "Too few laser points lie on land that is free of ice, so the land cover is not used as a mask. The "
            "correction may include real changes of ice or water levels."
        )
    )
    return None
