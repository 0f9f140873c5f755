"""dsmtodtm on real sites and at size, beside Bulldozer and dsm2dtm at their defaults. Neither peer uses points."""

import numpy as np
from osgeo import gdal

from support import DATA, headless, sites
from support.embankments import CELLS, flood_plain
from support.files import UTM, Image, read_raster, write_points, write_raster
from support.reynolds import reynolds_passes
from support.scores import valid_rms
from support.terrain import Relief, correlated_noise, tracks

from .harness import Figure, measure, measure_command, peer_python

BULLDOZER = """
import sys
from bulldozer.pipeline.bulldozer_pipeline import dsm_to_dtm
dsm_to_dtm(dsm_path=sys.argv[1], output_dir=sys.argv[2])
"""
# The site, its cell size, and the RMSE in metres that is wanted with each set of inputs.
SITES = [
    (sites.krycklan, 30, {"POINTS": 2.0, "POINTS CANOPY": 1.5}),
    (sites.delft, 5, {"POINTS": 0.8, "": 1.0}),
    (sites.delft, 30, {"POINTS": 1.1}),
    (sites.steep_forest, 2, {"": 1.1, "POINTS FOREST": 1.1, "POINTS CANOPY": 1.1}),
]


def main(folder):
    if DATA.is_dir():
        for part in (real_sites, boulder_srtm, reynolds_creek):
            yield from part(folder)
    yield from embankments(folder)
    yield from speed(folder)


def bulldozer(dsm, folder):
    run = measure_command(peer_python("bulldozer", "bulldozer-dtm==1.3.1"), "-c", BULLDOZER, dsm, folder / "bulldozer")
    return run, folder / "bulldozer" / "dtm.tif"


def dsm2dtm(dsm, folder):
    program = peer_python("dsm2dtm", "dsm2dtm==0.4.0").with_name("dsm2dtm")
    run = measure_command(program, "--dsm", dsm, "--out_dir", folder / "dsm2dtm", "--overwrite")
    return run, folder / "dsm2dtm" / f"{dsm.stem}_dtm.tif"


def real_sites(folder):
    for make, cell, targets in SITES:
        place = folder / f"{make.__name__} {cell}"
        place.mkdir()
        site = make(DATA, place, cell=cell)
        peers = ", ".join(f"{peer.__name__} {site.rmse(peer(site.dsm, place)[1]):.2f}" for peer in (bulldozer, dsm2dtm))
        for given, most in targets.items():
            out = headless.run("dsmtodtm", **site.given(given), OUTPUT=place / "dtm.tif", SIGMA=place / "sigma.tif")
            errors, sigma = site.errors(out["OUTPUT"]), site.on_truth(out["SIGMA"])
            within = np.mean((np.abs(errors) < 2 * sigma)[np.isfinite(errors + sigma)])
            what = f"{make.__name__}, {cell} m, {given or 'no input'}: RMSE {site.rmse(site.dsm):.2f} m"
            ours = f"{valid_rms(errors):.2f} m; {within:.0%} within 2 sigma"
            yield Figure(what, ours, peers, f"{most} m", valid_rms(errors) <= most)


def boulder_srtm(folder):
    """Forest is the greener half of the site by Landsat's NDVI, and open ground the other half."""
    site = sites.boulder_srtm(DATA, folder)
    shifted = headless.run("aligndem", **site.given("POINTS"), OUTPUT=folder / "aligned.tif")["OUTPUT"]
    dtm = headless.run("dsmtodtm", **site.given("POINTS COVARIATES") | {"INPUT": shifted}, OUTPUT=folder / "dtm.tif")
    red, infrared = (on_truth(site, path, folder) for path in site.layers["COVARIATES"])
    greenness = (infrared - red) / (infrared + red)
    errors = [on_truth(site, path, folder) - site.truth.values for path in (shifted, dtm["OUTPUT"])]
    middle = np.nanmedian(greenness[np.isfinite(errors[0])])
    forest, open_ground = greenness > middle, greenness <= middle
    before, after = (np.nanmean(error[forest]) - np.nanmean(error[open_ground]) for error in errors)
    yield Figure(
        "Boulder SRTM: bias of forest less open ground", f"{before:.2f} → {after:.2f} m", "", "1 m", abs(after) < 1
    )


def on_truth(site, path, folder):
    (left, cell, _, top, _, _), (rows, columns) = site.truth.transform, site.truth.values.shape
    grid = {"dstSRS": site.truth.crs, "outputBounds": [left, top - rows * cell, left + columns * cell, top]}
    floats = {"outputType": gdal.GDT_Float32, "dstNodata": -9999, "resampleAlg": "bilinear"}
    gdal.Warp(str(folder / "on truth.tif"), str(path), xRes=cell, yRes=cell, **grid, **floats)
    return read_raster(folder / "on truth.tif").values


def reynolds_creek(folder):
    points = reynolds_passes(DATA, folder, lambda passes: passes % 3 > 0)[0]
    table = np.genfromtxt(DATA / "reynolds-creek" / "RCEW-ICESat2-ATL08-params.csv", delimiter=",", names=True)
    checks = table[np.unique(table["date"], return_inverse=True)[1] % 3 == 0]
    given = {"INPUT": DATA / "reynolds-creek" / "rcew_srtm_50m.tif", "POINTS": points}
    dsm = headless.run("aligndem", **given, OUTPUT=folder / "aligned.tif")["OUTPUT"]
    dtm = headless.run("dsmtodtm", INPUT=dsm, POINTS=points, OUTPUT=folder / "dtm.tif")["OUTPUT"]
    errors = [
        read_raster(path).at(checks["Easting"], checks["Northing"]) - checks["Elevation_bestfit"] for path in (dsm, dtm)
    ]
    canopy = np.nan_to_num(checks["Canopy"])
    for low, high in ((0, 5), (5, 10), (10, 15), (15, 100)):
        before, after = (valid_rms(error[(canopy >= low) & (canopy < high)]) for error in errors)
        what = f"Reynolds Creek, unseen passes, canopy {low}–{high} m"
        yield Figure(what, f"{before:.2f} → {after:.2f} m", "", "no worse", after <= before + 0.005)


def embankments(folder):
    scores = {cell: [] for cell in CELLS}
    for seed in range(100, 160):
        plain = flood_plain(seed)
        dtm = read_raster(headless.run("dsmtodtm", **plain.given(folder, seed), OUTPUT=folder / "dtm.tif")["OUTPUT"])
        scores[plain.cell].append((plain.kept(dtm.values), plain.left(dtm.values), plain.left(plain.surface)))
    for cell, found in scores.items():
        kept, left, before = np.mean(found, axis=0)
        ours = f"{kept:.1%} of the crests kept; objects {before:.1f} → {left:.2f} m"
        yield Figure(f"Simulated flood plains, {cell:g} m cells", ours, "", "95 %", kept >= 0.95)


def speed(folder):
    runs = []
    for size in (1800, 3600):
        random, (ground, transform) = np.random.default_rng(0), Relief().dem(size, 30.0)
        stands = np.tile(correlated_noise(random, (900, 900), 8) > 0, (size // 900, size // 900))
        dsm = write_raster(folder / "tile.tif", ground / 3 + stands * random.normal(15, 1.5, ground.shape), transform)
        x, y, track = tracks(30.0 * size, size // 36, 95.0)
        heights = Image(ground / 3, transform, UTM).at(x, y) + random.normal(0, 0.5, len(x))
        points = write_points(folder / f"{size}.gpkg", x, y, heights, track=track)
        runs.append(measure("dsmtodtm", INPUT=dsm, POINTS=points, OUTPUT=folder / "dtm.tif"))
    peers = [peer(dsm, folder)[0] for peer in (bulldozer, dsm2dtm)]
    quarter, ours = runs
    met = ours.seconds <= peers[0].seconds and ours.megabytes < 1024
    yield Figure(
        f"3,600² cells, {len(x):,} points",
        ours,
        "Bulldozer {}; dsm2dtm {}".format(*peers),
        "Bulldozer's time, 1 GB",
        met,
    )
    image = folder / "bands.tif"
    gdal.Translate(str(image), str(dsm), bandList=[1] * 20, outputType=gdal.GDT_Int16)
    with_bands = measure("dsmtodtm", INPUT=dsm, POINTS=points, COVARIATES=[image], OUTPUT=folder / "dtm.tif")
    yield Figure("The same with 20 bands of covariates", with_bands, "", "1 GB", with_bands.megabytes < 1024)
    yield Figure("A quarter of both", quarter, "", "linear in area", ours.seconds <= 4.4 * quarter.seconds)
