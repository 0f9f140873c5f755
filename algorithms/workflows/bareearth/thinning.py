"""A fine DSM on coarser cells, each with the lowest height that it holds."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...core.grid import Window
from ...io.rasters.raster import Raster
from ..runtime.job import Job
from ..runtime.scratch import Scratch

# Metres. Objects are told from the ground on cells of about this size, or on the DSM's own if those are larger.
FILTER_CELL = 1.0
# Cells of the DSM along the side of a block that is read at once.
_BLOCK = 2048
# A cell of 0.501 m counts as half a metre.
_SLACK = 0.01


def thinned(surface: Raster, cell: float, scratch: Scratch, job: Job) -> tuple[Raster, int]:
    """The surface on cells of up to ``cell`` metres, and how many of its own cells each is wide."""
    factor = max(int(cell / surface.scale.cell_size + _SLACK), 1)
    if factor == 1:
        return surface, factor
    grid = surface.grid.coarsened(factor)
    side = max(_BLOCK // factor, 1)
    windows = list(grid.window.tiles(side, side))
    return scratch.write(partial(_lowest, surface, factor), grid, job, windows=windows)[0], factor


def _lowest(surface: Raster, factor: int, window: Window) -> tuple[np.ndarray]:
    blocks = surface.read(Window(*(factor * number for number in window)))
    return (np.fmin.reduce(blocks.reshape(window.height, factor, window.width, factor), axis=(1, 3)),)
