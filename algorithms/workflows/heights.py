"""A DEM in another height datum."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..core.errors import AltiDemError
from ..core.grid import Window
from ..core.text import tr
from ..io.geodesy.crs import check_grid_fits_crs, is_geographic
from ..io.geodesy.datums import Datum, crs_with_datum, three_dimensional
from ..io.rasters.raster import Raster, with_datum
from ..io.rasters.raster_writer import RasterSpec
from ..io.rasters.regrid import datum_offset_on
from ..io.system.files import PathLike
from .control.frames import own_frame
from .runtime.blocks import write_blocks
from .runtime.job import Job


def convert_heights(dem: Raster, source: Datum, target: Datum, output: PathLike, job: Job) -> None:
    """Write the DEM on its own grid, in metres above ``target``. An unknown ``source`` is what the file declares."""
    declared = dem.datum
    dem = with_datum(dem, source)
    _check(dem, declared, target, job)
    check_grid_fits_crs(dem.grid, dem.name)
    job.declare(dem.name, frame=own_frame(dem.grid.crs))
    crs = crs_with_datum(dem.grid.crs, target)
    if target.kind == "ellipsoid" and is_geographic(crs):
        crs = three_dimensional(crs)
    spec = RasterSpec(output, replace(dem.grid, crs=crs), unit=1.0, datum=target)
    ranges = np.array(write_blocks(partial(_convert, dem, target), [spec], job, like=dem, needs_data=dem.name))
    job.info(
        tr(
            "From {source} to {target}: heights change by {least:+.2f} to {most:+.2f} m, and are written in metres.",
            source=dem.datum.label,
            target=target.label,
            least=np.nanmin(ranges),
            most=np.nanmax(ranges),
        )
    )


def _check(dem: Raster, declared: Datum, target: Datum, job: Job) -> None:
    if not dem.datum.known:
        raise AltiDemError(
            tr(
                "{name} does not declare its vertical datum. Choose it in FROM_DATUM: SRTM, ASTER and ALOS use EGM96, "
                "Copernicus uses EGM2008, and stereo DEMs mostly use the ellipsoid.",
                name=dem.name,
            )
        )
    if not target.known:
        raise AltiDemError(tr("Choose the datum to convert to in TO_DATUM."))
    if declared.known and not declared.same_as(dem.datum):
        job.warn(
            tr(
                "{name} declares the datum {declared}, but FROM_DATUM says {chosen}, which is used. Check that it is "
                "not being converted twice.",
                name=dem.name,
                declared=declared.label,
                chosen=dem.datum.label,
            )
        )
    if dem.datum.same_as(target):
        job.warn(tr("{name} is already in {datum}, so no offset is added.", name=dem.name, datum=target.label))


def _convert(dem: Raster, target: Datum, window: Window) -> tuple[np.ndarray, tuple[float, float]]:
    heights = dem.read(window)
    if np.isnan(heights).all():
        return heights, (np.nan, np.nan)
    offset = datum_offset_on(dem.grid, window, dem.datum, target)
    return heights + offset, (float(np.nanmin(offset)), float(np.nanmax(offset)))
