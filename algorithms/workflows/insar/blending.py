"""Taking the atmosphere and the phase noise out of radar heights, as far as a DEM on the same cells shows them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Callable

import numpy as np

from ...core.fusion.bands import LEVELS, reach, split
from ...core.grid import Window
from ...core.insar.atmosphere import ErrorSpectrum, band_variances, long_bands, plane_through, separate
from ...core.interpolate import block_mean, cubic, cubic_over, nearest_filled
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import values_on
from ..runtime.blocks import run_blocks, write_blocks
from ..runtime.job import Job
from ..runtime.scratch import Scratch, lossless

# The longer bands are held in memory, at a node for every so many cells.
_STEP = 2**LEVELS
# The tiles are fixed to the grid, so the job's block size has no say in the result.
_TILE = 48 * _STEP
# A band's own reach, and that of its local variance.
_HALO = 2 * reach(LEVELS) + 2
# Each tile gives the short bands at about so many cells.
_SAMPLES = 8000
# Fewer shared cells show no spectrum.
_LEAST_CELLS = 400


@dataclass(frozen=True)
class RadarHeights:
    """Radar heights and their standard errors in metres. ``removed`` is what a DEM has shown to be their error.

    ``atmosphere`` is the RMS in metres of that part of it, if it was measured.
    """

    heights: Raster
    sigma: Raster
    removed: Raster | None = None
    atmosphere: float | None = None


@dataclass(frozen=True)
class GivenDem:
    """``read`` gives its heights on the radar's cells, or NaN. Its own cells are ``cell`` metres wide.

    If other control than itself has tied the phase, its offset and tilt are its own errors. A metre of those has moved
    it by ``columns_per_metre``. That is None if the phase was tied to this DEM.
    """

    read: Callable[[Window], np.ndarray]
    cell: float
    columns_per_metre: float | None = None


@dataclass(frozen=True)
class _Comparison:
    """The DEM is raised by the ``plane`` of `plane_through`."""

    radar: RadarHeights
    dem: GivenDem
    plane: tuple[float, ...] | None = None

    def bands(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The short bands of radar − DEM and what they leave, and the variance of the phase noise."""
        difference = self.radar.heights.read(window) - self._read_dem(window)
        return split(difference.astype(np.float32), LEVELS), self.radar.sigma.read(window) ** 2

    def _read_dem(self, window: Window) -> np.ndarray:
        if self.plane is None:
            return self.dem.read(window)
        column, row = window.pixels()
        rise = self.plane[0] + sum(
            slope * ((axis + 0.5) / _STEP - 0.5) for slope, axis in zip(self.plane[1:], (column, row))
        )
        column = column + rise * (self.dem.columns_per_metre or 0.0)
        around = Window.around(column, row).padded(2)
        return cubic(self.dem.read(around), column - around.column, row - around.row) + rise

    def survey(self, tile: Window) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the short bands and the noise at some cells, and what those bands leave at the tile's nodes."""
        around = tile.padded(reach(LEVELS))
        bands, noise = self.bands(around)
        layers = np.concatenate([bands[:-1], noise[None]])[(..., *tile.within(around))]
        known = layers[:, np.isfinite(layers[0])]
        rest = np.pad(bands[-1][tile.within(around)], [(0, -size % _STEP) for size in tile.shape], "edge")
        return known[:, :: known.shape[1] // _SAMPLES + 1], block_mean(rest, _STEP)


def blend_with_dem(
    radar: RadarHeights, dem: GivenDem, cell: float, most_atmosphere: float, scratch: Scratch, job: Job
) -> RadarHeights:
    """The radar's cells are about ``cell`` metres wide, and ``most_atmosphere`` is in metres RMS."""
    comparison = _Comparison(radar, dem)
    grid = radar.heights.grid
    tiles = list(grid.window.tiles(_TILE, _TILE))
    nodes, samples = _surveyed(comparison, tiles, job.part(0, 0.25))
    if dem.columns_per_metre is not None and np.isfinite(nodes).any():
        comparison = replace(comparison, plane=tuple(plane_through(nodes).tolist()))
        nodes, samples = _surveyed(comparison, tiles, job.part(0.25, 0.4))
    *short, noise = samples
    known = np.isfinite(nodes)
    if len(noise) < _LEAST_CELLS or not known.any():
        return radar

    long = long_bands(nodes)
    variances = np.append(band_variances(np.array(short)), band_variances(long))
    typical = float(np.median(noise))
    spectrum = separate(variances, typical, cell, known.sum() * (_STEP * cell) ** 2, most_atmosphere, dem.cell)
    at_nodes = [nearest_filled(each, known) for each in (*spectrum[LEVELS:].errors(long, 0 * nodes + typical), nodes)]

    names = ("blended", "blended-sigma", "blended-away")
    task = partial(_blended, comparison, spectrum, at_nodes)
    write_blocks(task, [values_on(scratch.path(n), grid) for n in names], lossless(job.part(0.4, 1)), windows=tiles)
    heights, sigma, removed = map(scratch.open, names)
    return RadarHeights(heights, sigma, removed, float(np.sqrt(spectrum.atmosphere.sum())) if most_atmosphere else None)


def _surveyed(comparison: _Comparison, tiles: list[Window], job: Job) -> tuple[np.ndarray, np.ndarray]:
    """The `_Comparison.survey` of all tiles: the nodes, and the rows of the samples."""
    whole = comparison.radar.heights.grid.window
    nodes = np.full([-(-size // _STEP) for size in whole.shape], np.nan, np.float32)
    samples = []
    for tile, (sample, means) in run_blocks(comparison.survey, tiles, job):
        nodes[Window(tile.column // _STEP, tile.row // _STEP, *means.shape[::-1]).within(whole)] = means
        samples.append(sample)
    return nodes, np.hstack(samples)


def _blended(
    comparison: _Comparison, spectrum: ErrorSpectrum, at_nodes: list[np.ndarray], tile: Window
) -> list[np.ndarray]:
    around = tile.padded(_HALO)
    bands, noise = comparison.bands(around)
    inner = tile.within(around)
    error, variance, _ = spectrum[:LEVELS].errors(bands[:-1], noise)[(..., *inner)]
    sizes = at_nodes[0].shape[::-1]
    places = [np.clip((axis.ravel() + 0.5) / _STEP - 0.5, 0, size - 1) for axis, size in zip(tile.pixels(), sizes)]
    long_error, long_variance, share, held = (cubic_over(values, *places) for values in at_nodes)
    # What is too fine for the nodes belongs to the first of their bands.
    error += np.clip(share, 0, 1) * (bands[-1][inner] - held)
    heights = comparison.radar.heights.read(tile)
    noise = noise[inner]
    error = np.nan_to_num(error) + long_error + 0 * heights
    variance += np.maximum(long_variance, 0)
    # Beside the DEM, nothing has measured the atmosphere.
    variance = np.where(np.isnan(variance), noise + spectrum.atmosphere.sum(), variance)
    return [heights - error, np.sqrt(variance), error]
