"""correctdem: accuracy beside xDEM's best chain, harm and honesty over seeds, real sites, and speed beside gdalwarp."""

import os
from pathlib import Path

import numpy as np
from osgeo import gdal

from support import DATA, headless, real_pairs, sites
from support.distortions import Survey
from support.files import ORIGIN, UTM, north_up, read_raster, reference, write_points
from support.reynolds import reynolds_passes
from support.scores import valid_rms
from support.terrain import Relief, tracks

from .harness import Figure, fastest, measure, measure_command, xdem_python

PEER = Path(__file__).with_name("peer_xdem.py")
SEEDS = int(os.environ.get("ALTIDEM_SEEDS", "20"))
CASES = [("shift",), ("rotation",), ("varying shift",), ("two scenes",), ("height",), ("shift", "dome", "jitter")]


def main(folder):
    if DATA.is_dir():
        yield from real_sites(folder)
        yield from real_pairs_beside_xdem(folder)
    for part in (beside_xdem, no_harm, speed):
        yield from part(folder)


def correct(survey, folder):
    return headless.run("correctdem", INPUT=survey.dem(folder), POINTS=survey.points(folder), OUTPUT=folder / "out.tif")


def beside_xdem(folder):
    surveys, places = [Survey(errors) for errors in CASES], [folder / "cases" / str(n) for n in range(len(CASES))]
    for survey, place in zip(surveys, places):
        place.mkdir(parents=True)
        correct(survey, place)
        survey.dem(place, survey.ground(*read_raster(place / "dem.tif").centres()), "truth.tif")
    measure_command(xdem_python(), PEER, "chains", folder / "cases")
    for survey, place in zip(surveys, places):
        before, ours = (valid_rms(survey.error(place / name)) for name in ("dem.tif", "out.tif"))
        theirs = {path.stem[5:]: valid_rms(survey.error(path)) for path in place.glob("xdem *.tif")}
        best = min(theirs, key=theirs.get)
        what = f"{', '.join(survey.errors).capitalize()}: {before:.1f} m RMS (simulated)"
        yield Figure(what, f"{ours:.2f} m", f"xDEM {theirs[best]:.2f} m ({best})", "ahead", ours < theirs[best])


def no_harm(folder):
    kept = [correct(Survey(seed=seed, size=200), folder)["STEPS"] for seed in range(SEEDS)].count("shift")
    yield Figure("Only a shift planted, only the shift kept", f"{kept} of {SEEDS}", "", "95 %", kept >= 0.95 * SEEDS)
    ratios = []
    for errors in [*CASES, ("warp",)]:
        survey = Survey(errors, seed=1)
        out = correct(survey, folder)
        ratios.append(out["RMSE_AFTER"] / survey.true_rmse(out["OUTPUT"]))
    honest = max(abs(ratio - 1) for ratio in ratios) <= 0.15
    yield Figure("Reported over true RMSE, by case", ", ".join(f"{r:.2f}" for r in ratios), "", "0.85–1.15", honest)


def real_sites(folder):
    points = reynolds_passes(DATA, folder, lambda passes: passes % 3 > 0)[0]
    _, x, y, z = reynolds_passes(DATA, folder, lambda passes: passes % 3 == 0)
    for name in ("rcew_srtm_50m.tif", "rcew_second_dem_50m.tif"):
        given = {"INPUT": DATA / "reynolds-creek" / name, "POINTS": points}
        yield against_a_shift(
            f"{name}, RMSE at unseen passes", given, lambda path: read_raster(path).at(x, y) - z, folder
        )
    site = sites.boulder_srtm(DATA, folder)
    yield against_a_shift("Boulder SRTM, RMSE against all lidar cells", site.given("POINTS"), site.errors, folder)


def real_pairs_beside_xdem(folder, draws=3):
    """xDEM's best chain is chosen afterwards, by the truth. It gets a DEM in longitude and latitude projected."""
    for name, make in real_pairs.PAIRS.items():
        site = folder / name
        site.mkdir()
        pair, ours = make(DATA, site), []
        for seed in range(draws):
            place = site / "draws" / str(seed)
            place.mkdir(parents=True)
            points = pair.control(seed).rename(place / "points.gpkg")
            given = {"INPUT": pair.dem, "POINTS": points, "DEM_DATUM": 2, "REFERENCE_DATUM": 2}
            ours.append(valid_rms(pair.errors(headless.run("correctdem", **given, OUTPUT=place / "out.tif")["OUTPUT"])))
            pair.write_projected(place / "dem.tif")
        measure_command(xdem_python(), PEER, "real", site / "draws")
        theirs = {}
        for path in site.glob("draws/*/xdem *.tif"):
            theirs.setdefault(path.stem[5:], []).append(valid_rms(pair.errors(path)))
        theirs = {chain: np.mean(errors) for chain, errors in theirs.items() if len(errors) == draws}
        best, ours = min(theirs, key=theirs.get), np.mean(ours)
        what = f"{name}: {valid_rms(pair.errors(pair.dem)):.2f} m RMSE, mean of {draws} draws of control"
        yield Figure(what, f"{ours:.2f} m", f"xDEM {theirs[best]:.2f} m ({best})", "ahead", ours < theirs[best])


def against_a_shift(what, given, errors_of, folder):
    runs = (headless.run(name, **given, OUTPUT=folder / f"{name}.tif") for name in ("correctdem", "aligndem"))
    (steps, ours), (_, shifted) = ((out.get("STEPS"), valid_rms(errors_of(out["OUTPUT"]))) for out in runs)
    return Figure(what, f"{ours:.2f} m ({steps})", f"aligndem {shifted:.2f} m", "no worse", ours <= shifted + 0.005)


def large_dem(path, relief, size, east, north):
    """``east`` and ``north`` give the metres by which each column and each row is out of place."""
    steps = (np.arange(size) + 0.5) * 10
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), size, size, 1, gdal.GDT_Float32, ["TILED=YES"])
    dataset.SetGeoTransform(north_up(10.0))
    dataset.SetSpatialRef(reference(UTM))
    dataset.GetRasterBand(1).SetNoDataValue(-9999)
    x, y = ORIGIN[0] + steps + east(steps), ORIGIN[1] - steps + north(steps)
    for row in range(0, size, 1024):
        dataset.GetRasterBand(1).WriteArray(relief.grid(x, y[row : row + 1024]), 0, row)


def speed(folder, size=10_000):
    relief, side = Relief.to_scale(), size * 10.0
    x, y, track = (values[:100_000] for values in tracks(side, 114, side / 1000))
    heights = relief(x, y) + np.random.default_rng(0).normal(0, 0.5, len(x))
    points = write_points(folder / "many.gpkg", x, y, heights, track=track)
    dem, theirs = folder / "large.tif", folder / "theirs.tif"
    given = {"INPUT": dem, "POINTS": points, "OUTPUT": folder / "large out.tif"}

    def peer(*command):
        theirs.unlink(missing_ok=True)
        return measure_command(*command, "-q", "-co", "TILED=YES", dem, theirs)

    large_dem(dem, relief, size, lambda steps: 12.0, lambda steps: 9.0)
    ours, copy = fastest(measure, "correctdem", **given), fastest(peer, "gdal_translate")
    assert ours.outputs["STEPS"] == "shift"
    met = ours.seconds <= 2 * copy.seconds and ours.megabytes < 1024
    yield Figure("A plain shift on 10,000² cells, 100,000 points", ours, f"a copy {copy}", "2 ×, 1 GB", met)

    large_dem(dem, relief, size, lambda steps: 12 * np.sin(steps / 20_000), lambda steps: 9 * np.cos(steps / 15_000))
    ours = fastest(measure, "correctdem", **given)
    assert "varying shift" in ours.outputs["STEPS"]
    west, north = ORIGIN[0] + 3.3, ORIGIN[1] - 2.7
    cubic = "gdalwarp", "-r", "cubic", "-multi", "-wo", "NUM_THREADS=2", "-tr", 10, 10
    warp = fastest(peer, *cubic, "-te", west, north - side, west + side, north)
    met = ours.seconds <= 1.5 * warp.seconds and ours.megabytes < 1024
    yield Figure("A varying shift on 10,000² cells, 100,000 points", ours, f"cubic gdalwarp {warp}", "1.5 ×, 1 GB", met)
