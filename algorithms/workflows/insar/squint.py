"""Finding out whether images that claim zero Doppler were in fact left at their Doppler centroid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.insar.geometry import Geometry
from ...core.insar.relief import UNSURVEYED
from ...core.insar.speckle import block_sums
from ...core.text import tr
from ...io.insar.slc import Slc
from ...io.rasters.raster import Raster
from ..runtime.job import Job
from ..runtime.scratch import Scratch
from .surface import place_dem, project_dem

_SIDE = 1536
_LOOKS = 6
_LEAST_LIKENESS = 0.2


def settle_squint(
    images: tuple[Slc, Slc], dem: Raster | None, squinted: bool | None, scratch: Scratch, job: Job
) -> tuple[Slc, Slc]:
    """Follow ``squinted``; if that is None, take the geometry in which the DEM's slopes explain the brightness."""
    primary = images[0]
    if not primary.squint:
        return images
    first, second = (replace(image, geometry=replace(image.geometry, squint=image.squint)) for image in images)
    if squinted is None:
        likeness = [_likeness(image, dem, scratch, job) if dem else 0.0 for image in (primary, first)]
        squinted = likeness[1] > max(likeness[0], _LEAST_LIKENESS)
        places = [image.geometry.locate(*primary.geometry.centre, 0.0) for image in (primary, first)]
        if squinted:
            job.warn(
                tr(
                    "{name} claims zero Doppler, but matches the DEM only at its Doppler centroid, and is placed so.",
                    name=primary.name,
                )
            )
        elif likeness[0] < _LEAST_LIKENESS:
            job.warn(
                tr(
                    "{name} was converted from another mission, and is taken to be at zero Doppler. If it was not "
                    "deskewed, the result lies {distance:,.0f} m off along the track: then set DOPPLER.",
                    name=primary.name,
                    distance=float(np.linalg.norm(places[1] - places[0])),
                )
            )
    return (first, second) if squinted else images


def _likeness(image: Slc, dem: Raster, scratch: Scratch, job: Job) -> float:
    """The correlation, in the middle of the image, of its brightness with the DEM's rise from cell to cell."""
    frame: Geometry = image.geometry
    width, height = (min(extent, _SIDE) // _LOOKS * _LOOKS for extent in (frame.width, frame.height))
    window = Window((frame.width - width) // 2, (frame.height - height) // 2, width, height)
    try:
        terrain = place_dem(dem, frame.cut(*window).multilooked(_LOOKS, _LOOKS), job.part(0, 0))
    except AltiDemError:
        return 0.0
    surface = project_dem(terrain, scratch, "trial", job.part(0, 0))
    brightness = block_sums(np.abs(image.read(window)), _LOOKS, _LOOKS)
    rise = np.gradient(surface.heights.read(), axis=1)
    usable = (brightness > 0) & (surface.state.read() != UNSURVEYED)
    if usable.sum() < 400 or not (np.ptp(rise[usable]) and np.ptp(brightness[usable])):
        return 0.0
    return float(
        np.corrcoef(np.log(brightness[usable]), np.arctan(rise[usable] / (_LOOKS * frame.range_spacing)))[0, 1]
    )
