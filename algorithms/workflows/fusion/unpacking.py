"""Uncompressed working copies of the sources. Fitting a DEM to points takes some ten passes over it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.grid import Window
from ...io.rasters.nodata import NoDataRules
from ...io.rasters.raster import Raster
from ..runtime.blocks import block_windows
from ..runtime.job import Job
from ..runtime.scratch import Scratch
from .sources import Source

# A smaller DEM is decoded in no time. Of a larger one the fits read only a part.
_LEAST_CELLS, _MOST_CELLS = 2_000_000, 120_000_000
# The copies take at most 2 GB of disk.
_MOST_CELLS_IN_ALL = 500_000_000


def unpacked(sources: Sequence[Source], scratch: Scratch, job: Job) -> list[Source]:
    """The sources, with those that are slow to decode read from copies that hold the same values."""
    sources = list(sources)
    room = _MOST_CELLS_IN_ALL
    for index, source in enumerate(sources):
        dem = source.dem
        cells = source.dem.grid.width * source.dem.grid.height
        if _LEAST_CELLS <= cells <= min(_MOST_CELLS, room) and "COMPRESSION" in dem.metadata("IMAGE_STRUCTURE"):
            part = job.part(index / len(sources), (index + 1) / len(sources))
            copy, _ = scratch.write(partial(_stored, dem), dem.grid, part, windows=block_windows(dem.grid, job, dem))
            dem = replace(
                dem, path=copy.path, band=1, band_count=1, striped=False, options=(), nodata=NoDataRules(guesses=False)
            )
            sources[index] = replace(source, dem=dem)
            room = room - cells
    return sources


def _stored(dem: Raster, window: Window) -> tuple[np.ndarray]:
    """In the DEM's own unit, in which its level water is known."""
    return (replace(dem, unit=None, lift=0.0).read(window),)
