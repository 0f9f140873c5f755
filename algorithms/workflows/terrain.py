"""Slope and aspect rasters."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..core.errors import AltiDemError
from ..core.grid import Window
from ..core.terrain import HORN, aspect_degrees, ground_gradient, pixel_gradient, slope_degrees
from ..core.text import tr
from ..io.rasters.raster import Raster
from ..io.rasters.raster_writer import values_on
from ..io.system.files import PathLike
from .runtime.blocks import write_blocks
from .runtime.job import Job

# Larger strips fall out of the processor's cache. With smaller ones the threads wait for Python's lock.
_STRIP_CELLS = 200_000


def gradient_of(dem: Raster, padded: np.ndarray, window: Window, method: str = HORN) -> tuple[np.ndarray, np.ndarray]:
    """Rise per metre east and north over a window, from its heights with a halo of one cell."""
    return ground_gradient(*pixel_gradient(padded, method), dem.scale.inverse_over(*window.pixels()))


def slope_aspect(dem: Raster, slope: PathLike | None, aspect: PathLike | None, method: str, job: Job) -> None:
    """Write slope and downhill aspect in degrees. Cells at the edge or beside a void have no data."""
    if not (slope or aspect):
        raise AltiDemError(tr("Nothing to write. Give a file name for SLOPE, for ASPECT or for both."))
    outputs = [values_on(path, dem.grid) if path else None for path in (slope, aspect)]
    write_blocks(partial(_slope_aspect, dem, method), outputs, job, like=dem, needs_data=dem.name)


def _slope_aspect(dem: Raster, method: str, window: Window) -> tuple[np.ndarray, np.ndarray]:
    heights = dem.read(window.padded(1))
    slope = np.empty(window.shape, np.float32)
    aspect = np.empty(window.shape, np.float32)
    for strip in window.tiles(window.width, max(_STRIP_CELLS // window.width, 1)):
        east, north = gradient_of(dem, heights[strip.padded(1).within(window.padded(1))], strip, method)
        slope[strip.within(window)] = slope_degrees(east, north)
        aspect[strip.within(window)] = aspect_degrees(east, north)
    return slope, aspect
