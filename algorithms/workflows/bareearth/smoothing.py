"""Feature-preserving smoothing of a DEM."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.bareearth.smoothing import HALO, despike, measure_noise, smooth
from ...core.grid import Window
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import heights_like
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ..runtime.blocks import write_blocks
from ..runtime.job import Job, Records
from .stiffness import sample_patches
from .summary import summary_report

_LEAST_NOISE = 0.001
_PIECE = 512


@dataclass(frozen=True)
class SmoothSettings:
    """The noise's standard deviation in metres (None to estimate it), and the widest square in cells."""

    noise: float | None = None
    window: int = 15
    despike: bool = True


def estimate_noise(dem: Raster) -> float:
    """The standard deviation in metres of the DEM's noise; 0 if none can be seen."""
    if dem.grid.width * dem.grid.height <= 4_000_000:
        return measure_noise([dem.read()])
    return measure_noise(list(sample_patches(dem, 128, 150)))


def smooth_dem(dem: Raster, settings: SmoothSettings, output: PathLike, records: Records, job: Job) -> Result:
    noise = max(estimate_noise(dem.land) if settings.noise is None else settings.noise, _LEAST_NOISE)
    task = partial(_smooth_block, dem, noise, settings)
    sums = write_blocks(task, [heights_like(output, dem)], job, like=dem, needs_data=dem.name)
    squares, count = np.sum(sums, axis=0)
    change = float(np.sqrt(squares / max(count, 1)))
    verdict = tr(
        "The noise is taken as {noise:.3f} m; heights changed by {change:.3f} m RMS.", noise=noise, change=change
    )
    job.info(verdict)
    figures = {"NOISE": noise, "RMS_CHANGE": change}
    result = Result("smoothdem", {"dem": dem.path}, {"smoothing": settings}, figures)
    rows = {tr("Noise (m)"): noise, tr("RMS change (m)"): change}
    return records.write(result, lambda: summary_report(tr("Smooth a DEM"), rows, dem, output, verdict), job)


def _smooth_block(
    dem: Raster, noise: float, settings: SmoothSettings, window: Window
) -> tuple[np.ndarray, tuple[float, int]]:
    outer = window.padded(HALO)
    heights = dem.land.read(outer)
    result = np.empty(window.shape, np.float32)
    for piece in window.tiles(_PIECE, _PIECE):
        part = heights[piece.padded(HALO).within(outer)]
        part = smooth(despike(part, noise) if settings.despike else part, noise, settings.window)
        result[piece.within(window)] = part[HALO:-HALO, HALO:-HALO]
    change = (result - heights[window.within(outer)]).astype(np.float64)
    if dem.water:
        result = np.where(np.isnan(result), dem.read(window), result)
    return result, (float(np.nansum(change**2)), int(np.isfinite(change).sum()))
