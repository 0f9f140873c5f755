"""Elevation change and trend: honesty of the intervals, real data beside plain methods, and speed at size."""

import numpy as np
from osgeo import gdal

from support import DATA, headless
from support.change import FAULTS, Quarry, plant_blunders
from support.files import ORIGIN, box, read_raster, write_features, write_raster
from support.terrain import Relief
from support.zones import SITES, scores_of_random_zones

from .bench_correction import large_dem
from .bench_fusion import cubic_warp, utm_and_lonlat
from .harness import Figure, measure, measure_command, xdem_python

XDEM = """
import json, sys, geoutils, numpy, xdem
before, after = xdem.DEM(sys.argv[1]), xdem.DEM(sys.argv[2])
before = before.reproject(after)
stable = ~geoutils.Vector(sys.argv[3]).create_mask(after)
dh = (xdem.coreg.NuthKaab().fit_and_apply(before, after, stable, random_state=0) - before)[stable].compressed()
print(json.dumps({"median": float(numpy.median(dh)), "nmad": float(1.4826 * numpy.median(abs(dh - numpy.median(dh))))}))
"""
SEEDS = 100


def main(folder):
    if DATA.is_dir():
        yield from nevados(folder)
        yield from hooker_island(folder)
        yield from real_stable_ground(folder)
    yield from intervals(folder)
    yield from intervals_with_faults(folder)
    yield from two_crss(folder)
    yield from at_size(folder)


def real_stable_ground(folder):
    for site in SITES:
        scores = scores_of_random_zones(headless.run, DATA, site, folder, runs=25, seed=1)
        share = np.mean(np.abs(scores) < 1.96)
        what = f"{site}: {len(scores)} random zones whose interval holds zero"
        yield Figure(what, f"{share:.1%}", "", "92–98 %", 0.92 <= share <= 0.98)


def intervals(folder):
    quarry = Quarry(Relief(), folder)
    common = {"BEFORE": quarry.before(), "ZONES": quarry.zone(), "OUTPUT": folder / "dh.tif"}
    held = 0
    for seed in range(SEEDS):
        shift = (0, 0) if seed % 5 else (13.5, -27)
        after = quarry.after(quarry.noise(seed) + (quarry.void(seed) if seed % 2 else 0), (*shift, 22))
        out = headless.run("elevationchange", AFTER=after, ALIGN=0 if any(shift) else 1, **common)
        held += abs(out["VOLUME"] - quarry.volume) < 1.96 * out["VOLUME_SIGMA"]
    share = held / SEEDS
    yield Figure("Planted volume inside its 95 % interval", f"{held} of {SEEDS}", "", "about 95 %", 0.9 <= share < 1)


def intervals_with_faults(folder):
    quarry = Quarry(Relief(), folder, size=128, radius=250)
    common = {"ZONES": quarry.zone(), "OUTPUT": folder / "dh.tif"}
    for fault in FAULTS:
        runs = (headless.run("elevationchange", **quarry.surveys(fault, seed), **common) for seed in range(SEEDS))
        held = sum(abs(out["VOLUME"] - quarry.volume) < 1.96 * out["VOLUME_SIGMA"] for out in runs)
        yield Figure(f"The same with {fault}", f"{held} of {SEEDS}", "", "90–98 %", 0.9 <= held / SEEDS <= 0.98)


def two_crss(folder):
    (before, after), _ = utm_and_lonlat(folder)
    peer = cubic_warp(after, folder)
    ours = measure("elevationchange", BEFORE=before, AFTER=after, OUTPUT=folder / "dh.tif")
    met = ours.seconds <= 2 * peer.seconds and ours.megabytes < 800
    yield Figure("Two DEFLATE DEMs of 5,000² in UTM and lon/lat", ours, f"cubic gdalwarp: {peer}", "2 ×, 800 MB", met)


def nevados(folder):
    names = "IGM_1954.tif", "LasTermas_2024.tif", "Nevados_polygons_DGA2000.shp"
    before, after, glaciers = (DATA / "nevados" / name for name in names)
    out = headless.run("elevationchange", BEFORE=before, AFTER=after, ZONES=glaciers, OUTPUT=folder / "dh.tif")
    peer = measure_command(xdem_python(), "-W", "ignore", "-c", XDEM, before, after, glaciers)
    ours = f"{out['STABLE_MEDIAN']:+.2f} / {out['STABLE_NMAD']:.2f} m"
    theirs = f"xDEM {peer.outputs['median']:+.2f} / {peer.outputs['nmad']:.2f} m"
    yield Figure("Nevados, stable median / NMAD", ours, theirs, "median within 1 m", abs(out["STABLE_MEDIAN"]) < 1)


def hooker_island(folder):
    """How far the rate moves under blunders planted in each DEM in turn, beside ordinary least squares."""
    layers = sorted((DATA / "hooker-island").glob("*.tif"))
    years = np.array([2011.62, 2012.55, 2013.295, 2013.297, 2014.25])[:, None, None]

    def rates(paths):
        heights = np.array([read_raster(path).values for path in paths])
        times = np.ma.masked_invalid(years + 0 * heights).anom(axis=0)
        plain = ((times * heights).sum(axis=0) / (times**2).sum(axis=0)).filled(np.nan)
        ours = read_raster(headless.run("elevationtrend", LAYERS=paths, OUTPUT=folder / "rate.tif")["OUTPUT"]).values
        return np.array([ours, plain])

    clean, moves = rates(layers), []
    for index, layer in enumerate(layers):
        dem = read_raster(layer)
        heights, wrong = plant_blunders(dem.values, index)
        spoilt = [
            *layers[:index],
            write_raster(folder / layer.name, heights, dem.transform, dem.crs),
            *layers[index + 1 :],
        ]
        moves.append(np.abs(rates(spoilt) - clean)[:, wrong & np.isfinite(heights)])
    ours, plain = (f"{a:.2f} / {b:.2f} m/yr" for a, b in np.nanpercentile(np.hstack(moves), [50, 95], axis=1).T)
    yield Figure("Hooker Island, rate moved at planted blunders, median / 95 %", ours, f"least squares {plain}")


def at_size(folder, size=10_000):
    first = large_dem(folder, size)[0]
    layers, side = [first], size * 10
    for step in range(1, 5):  # the same heights, placed a few metres off
        west, north = ORIGIN[0] + 3 * step, ORIGIN[1] - 2 * step
        layers.append(folder / f"moved {step}.vrt")
        gdal.Translate(str(layers[-1]), str(first), outputBounds=[west, north, west + side, north - side])
    zone = write_features(
        folder / "large.gpkg", [box(ORIGIN[0], ORIGIN[1] - side / 2, ORIGIN[0] + side / 2, ORIGIN[1])]
    )
    output = folder / "large out.tif"
    runs = {
        "Change": measure("elevationchange", BEFORE=first, AFTER=layers[1], ZONES=zone, OUTPUT=output),
        "Trend of five DEMs": measure("elevationtrend", LAYERS=layers, DATES="2010,2012,2013,2016,2020", OUTPUT=output),
    }
    for what, run in runs.items():
        yield Figure(f"{what}, {size:,}² cells", run)
