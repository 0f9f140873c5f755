"""Fusion: speed beside GDAL's copy and mosaic, and accuracy beside a plain mean."""

import os

import numpy as np
from scipy import ndimage

from support.files import ORIGIN, north_up, read_raster, write_raster
from support.fusion import Site, slope_and_uniform_pair
from support.scores import rms
from support.terrain import Relief, jacksboro

from .harness import Figure, measure, measure_command

# ALTIDEM_BENCHMARK_SCALE=0.3 gives a quick run on rasters of 0.3 times the side.
SCALE = float(os.environ.get("ALTIDEM_BENCHMARK_SCALE", "1"))
TILED = ["TILED=YES"]


def ground(side):
    patch = ndimage.zoom(jacksboro()[:340, :340], 1000 / 340).astype(np.float32)
    return np.pad(patch, (0, max(side - 1000, 0)), mode="reflect")[:side, :side]


def noisy(heights, sigma, seed):
    return heights + np.float32(sigma) * np.random.default_rng(seed).standard_normal(heights.shape, np.float32)


def accuracy(folder):
    site = Site(Relief(), folder, size=400)
    layers, bound = slope_and_uniform_pair(site)
    out = measure("fusedems", LAYERS=layers, POINTS=site.laser(), **site.outputs()).outputs
    error = site.error(out["OUTPUT"])
    within = np.mean(np.abs(error) < 2 * read_raster(out["SIGMA"]).values)
    plain = np.std(site.error(layers[0]) + site.error(layers[1])) / 2
    ratio, peer = rms(error) / bound, f"levelled mean {plain / bound:.3f}"
    yield Figure("RMSE over the inverse-variance bound (simulated)", f"{ratio:.3f}", peer, "≤ 1.1", ratio <= 1.1)
    yield Figure("Cells within 2 sigma (simulated)", f"{within:.1%}", "", "90–98 %", 0.9 <= within <= 0.98)


def three_sources(folder):
    side = round(10_000 * SCALE)
    heights = ground(side)
    layers = [write_raster(folder / f"{n}.tif", noisy(heights, n, n), north_up(30.0), options=TILED) for n in (1, 2, 3)]
    copy = sum(measure_command("gdal_translate", "-q", "-co", *TILED, p, folder / "copy.tif").seconds for p in layers)
    ours = measure("fusedems", LAYERS=layers, SIGMAS="1,2,3", OUTPUT=folder / "fused.tif")
    met = ours.seconds <= 4 * copy and ours.megabytes < 800
    yield Figure(f"Three sources of {side:,}²", ours, f"gdal_translate {copy:.1f} s", "4 ×, 800 MB", met)


def tiles(folder):
    side = round(500 * SCALE)
    heights, layers = ground(20 * side + 20), []
    for row, column in np.ndindex(10, 20):
        part = heights[row * side : (row + 1) * side + 20, column * side : (column + 1) * side + 20]
        transform = north_up(30.0, (ORIGIN[0] + 30 * side * column, ORIGIN[1] - 30 * side * row))
        layers.append(write_raster(folder / f"{row}-{column}.tif", noisy(part, 1, len(layers)), transform))
    peer = measure_command("gdalwarp", "-q", *layers, folder / "warped.tif")
    ours = measure("fusedems", LAYERS=layers, OUTPUT=folder / "fused.tif")
    yield Figure(f"200 overlapping tiles of {side + 20}²", ours, f"gdalwarp, unblended: {peer}")


def main(folder):
    for part in (accuracy, three_sources, tiles):
        yield from part(folder)
        for path in folder.iterdir():
            path.unlink()
