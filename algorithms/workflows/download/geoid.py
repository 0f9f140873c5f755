"""The geoid grid of a vertical datum: a window of it, and the whole grid for PROJ's folder."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...core.credits import geoid_credit
from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.text import tr
from ...io.geodesy.crs import crs_name
from ...io.geodesy.geoid_catalogue import GeoidModel, models_of
from ...io.rasters.raster_writer import RasterSpec
from ...io.remote.errors import DownloadError
from ...io.remote.geoid_grids import install_grid
from ...io.remote.queries import Box
from ...io.remote.services import GEOIDS
from ...io.remote.session import Session
from ...io.remote.windows import Cut
from ...io.system.files import PathLike
from ..runtime.job import Job
from .area import box_of
from .mosaic import WantedFile, fetch_pieces, joined_grid, write_mosaic

# Nodes beyond the extent, for interpolation at its edge and for a DEM that is then shifted.
_CUT = Cut(margin=2)
_SAMPLES_A_SIDE = 5


def fetch_geoid(
    extent: Grid, crs: str, output: PathLike, session: Session, job: Job, install_in: Path | None = None
) -> None:
    """Write a window of the best grid that PROJ lists for the vertical datum of ``crs``."""
    box = box_of(extent)
    windowed = 0.1 if install_in else 1.0  # how far the progress bar is when the window has come
    for model in _models_for(crs, box):
        parts = [WantedFile(model.name, side) for side in box.sides_of_antimeridian()]
        if pieces := fetch_pieces(GEOIDS, parts, _CUT, session, job.part(0, windowed)):
            break
    else:
        raise DownloadError(
            tr(
                "{service} does not offer a geoid grid for {crs} in this extent. Get the grid from the national "
                "mapping agency, and choose it as the geoid grid file (GEOID).",
                service=GEOIDS.title,
                crs=crs_name(crs),
            )
        )
    job.info(tr("The geoid grid is {name}.", name=model.name))
    if _share_served(model, box) < 1:
        job.warn(tr("The geoid grid {name} is valid for only a part of the extent.", name=model.name))
    metadata = pieces[0].metadata
    job.credit(geoid_credit(model.name, metadata.get("TIFFTAG_COPYRIGHT", "")))
    spec = RasterSpec(output, joined_grid(pieces, box, _CUT.margin), metadata=metadata)
    write_mosaic(pieces, spec, session.cache.new_folder(), job.part(windowed, windowed))
    if install_in is not None:
        if not (install_in / model.name).is_file():
            install_grid(session.client, model.name, install_in, job.part(windowed, 1))
        job.info(tr("The whole grid is installed as {path}, where AltiDEM finds it.", path=install_in / model.name))


def _models_for(crs: str, box: Box) -> list[GeoidModel]:
    """Those that serve most of the box first, and among equals the most accurate."""
    models = models_of(crs)
    if not models:
        raise AltiDemError(
            tr(
                '{crs} has no vertical datum for which PROJ lists a geoid grid. Under "CRS of the heights" (CRS), '
                "choose a compound CRS, such as EPSG:6349 for NAVD88.",
                crs=crs_name(crs),
            )
        )
    shares = {model: _share_served(model, box) for model in models}
    return sorted((model for model in shares if shares[model]), key=lambda model: -shares[model])


def _share_served(model: GeoidModel, box: Box) -> float:
    served = [
        model.serves(np.array([longitude]), np.array([latitude]))
        for longitude in np.linspace(box.west, box.east, _SAMPLES_A_SIDE)
        for latitude in np.linspace(box.south, box.north, _SAMPLES_A_SIDE)
    ]
    return float(np.mean(served))
