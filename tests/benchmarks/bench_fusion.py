"""Fusion: speed beside GDAL's copy and mosaic, and accuracy beside a plain mean."""

import os

import numpy as np
from scipy import ndimage

from support.files import ORIGIN, UTM, north_up, read_raster, reproject, write_points, write_raster
from support.fusion import Site, slope_and_uniform_pair
from support.scores import rms
from support.terrain import Relief, jacksboro, tracks

from .harness import Figure, measure, measure_command

# ALTIDEM_BENCHMARK_SCALE=0.3 gives a quick run on rasters of 0.3 times the side.
SCALE = float(os.environ.get("ALTIDEM_BENCHMARK_SCALE", "1"))
TILED = ["TILED=YES"]
DEFLATE = [*TILED, "COMPRESS=DEFLATE"]
LONLAT = "EPSG:4326"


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


def utm_and_lonlat(folder):
    """Two shifted and noisy DEMs of real relief, in UTM and in longitude and latitude, and laser tracks."""
    side, relief, random = round(5000 * SCALE), Relief(), np.random.default_rng(0)
    heights, transform = relief.dem(side, 30.0, (12.0, -9.0, 3.0))
    first = write_raster(folder / "utm.tif", noisy(heights, 1, 1), transform, options=DEFLATE)
    corners = reproject(ORIGIN[0] + np.array([0, 30 * side]), ORIGIN[1] - np.array([0, 30 * side]), UTM, LONLAT)
    (west, east), (north, south) = corners
    transform = (west, (east - west) / side, 0, north, 0, (south - north) / side)
    nodes = np.linspace(0.5, side - 0.5, 101)
    x, y = reproject(*np.meshgrid(west + nodes * transform[1], north + nodes * transform[5]), LONLAT, UTM)
    x, y = (ndimage.zoom(values, side / len(nodes), order=1, mode="nearest") for values in (x, y))
    second = noisy(relief(x - 15, y + 6) + 2, 2, 2)
    second = write_raster(folder / "lonlat.tif", second, transform, LONLAT, options=DEFLATE)
    x, y, names = tracks(30.0 * side, 40, 0.88 * 30 * side / (2500 * SCALE))
    points = write_points(folder / "laser.gpkg", x, y, relief(x, y) + random.normal(0, 0.3, len(x)), track=names)
    return [first, second], points


def cubic_warp(dem, folder):
    warp = "gdalwarp", "-q", "-r", "cubic", "-multi", "-wo", "NUM_THREADS=2", "-t_srs", UTM, "-tr", 30, 30
    return measure_command(*warp, "-overwrite", "-co", *TILED, dem, folder / "warped.tif")


def two_crss(folder):
    layers, points = utm_and_lonlat(folder)
    peer = cubic_warp(layers[1], folder)
    ours = measure("fusedems", LAYERS=layers, POINTS=points, OUTPUT=folder / "fused.tif")
    met = ours.seconds <= 3 * peer.seconds and ours.megabytes < 800
    what = f"Two DEFLATE DEMs of {round(5000 * SCALE):,}² in UTM and lon/lat, {round(100_000 * SCALE):,} points"
    yield Figure(what, ours, f"cubic gdalwarp of the second: {peer}", "3 ×, 800 MB", met)


def tiles(folder):
    side = round(500 * SCALE)
    heights, layers = ground(20 * side + 20), []
    for row, column in np.ndindex(10, 20):
        part = heights[row * side : (row + 1) * side + 20, column * side : (column + 1) * side + 20]
        transform = north_up(30.0, (ORIGIN[0] + 30 * side * column, ORIGIN[1] - 30 * side * row))
        layers.append(write_raster(folder / f"{row}-{column}.tif", noisy(part, 1, len(layers)), transform))
    peer = measure_command("gdalwarp", "-q", *layers, folder / "warped.tif")
    ours = measure("fusedems", LAYERS=layers, OUTPUT=folder / "fused.tif")
    met = ours.seconds <= 4 * peer.seconds and ours.megabytes < 800
    yield Figure(f"200 overlapping tiles of {side + 20}²", ours, f"gdalwarp, unblended: {peer}", "4 ×, 800 MB", met)


def main(folder):
    for part in (accuracy, three_sources, two_crss, tiles):
        yield from part(folder)
        for path in folder.iterdir():
            path.unlink()
