import json

import numpy as np
import pytest

from altidem.algorithms.core.points import Points
from altidem.algorithms.io.rasters.raster import open_raster
from altidem.algorithms.io.vectors.shapes import read_shapes
from altidem.algorithms.workflows import Job
from altidem.algorithms.workflows.control.reference import Reference
from altidem.algorithms.workflows.correction.bias import correct_bias
from altidem.algorithms.workflows.correction.bias_models import BiasSettings
from support.correction import Scene, kilometres, mixed_bias
from support.files import (
    ORIGIN,
    UTM,
    Image,
    box,
    north_up,
    read_raster,
    reproject,
    write_features,
    write_points,
    write_raster,
)
from support.reynolds import reynolds_passes
from support.scores import valid_rms
from support.terrain import correlated_noise

CONSTANT, PLANE, QUADRATIC, TERRAIN, KRIGING = range(1, 6)
WEST, NORTH = ORIGIN


@pytest.fixture
def scene(relief, tmp_path):
    return Scene(relief, tmp_path, size=200)


@pytest.fixture
def correct(run, tmp_path):
    return lambda dem, points, **more: run("correctbias", INPUT=dem, POINTS=points, OUTPUT=tmp_path / "out.tif", **more)


@pytest.mark.parametrize("seed", range(6))
def test_evenly_spaced_tracks_get_no_short_alias_of_a_long_wave_between_them(correct, relief, tmp_path, seed):
    scene = Scene(relief, tmp_path)
    clouds = np.where(np.random.default_rng(seed).random(len(scene.names)) < 0.02, 80.0, 0.0)
    out = correct(scene.dem(mixed_bias(scene.x, scene.y, scene.truth)), scene.points(0.5, seed, extra=clouds))
    assert valid_rms(scene.error(out)) < 0.25


def test_tilt_height_bias_and_warp_are_cut_between_the_tracks(correct, relief, tmp_path):
    scene = Scene(relief, tmp_path)
    bias = mixed_bias(scene.x, scene.y, scene.truth)
    clouds = np.where(np.random.default_rng(3).random(len(scene.names)) < 0.02, 80.0, 0.0)
    files = {"CORRECTION": tmp_path / "c.tif", "REPORT": tmp_path / "r.html", "RESULT": tmp_path / "r.json"}
    out = correct(scene.dem(bias), scene.points(0.5, extra=clouds), **files)
    assert 3.5 < valid_rms(bias) < 5
    assert out["CHOSEN_MODEL"] in ("kriging", "undulation")  # the planted warp is a sum of three plane waves
    assert valid_rms(scene.error(out)) < 0.25
    assert valid_rms(read_raster(out["CORRECTION"]).values + bias) < 0.25
    (warning,) = out.warnings
    assert "Outliers dominate the RMSE" in warning
    (zone,) = json.loads(files["RESULT"].read_text())["details"]["zones"]
    assert zone["held_out"] == "tracks"
    assert {"tilt", "height-dependent bias"} < set(zone["steps"])
    assert "(cross-validation)" in files["REPORT"].read_text()


@pytest.mark.parametrize("seed", range(2))
def test_automatic_keeps_a_constant_despite_noise_and_track_offsets(correct, scene, seed):
    random = np.random.default_rng(seed)
    noise = 0.5 * correlated_noise(random, scene.truth.shape, 1.5) + 0.5 * random.standard_normal(scene.truth.shape)
    offsets = random.normal(0, 0.1, 10)[np.unique(scene.names, return_inverse=True)[1]]
    out = correct(scene.dem(7 + noise), scene.points(seed=seed, extra=offsets, named=seed % 2))
    assert out["CHOSEN_MODEL"] == "constant"
    assert scene.error(out) - noise == pytest.approx(0, abs=0.15)
    assert out["RMSE_AFTER"] < 0.8 < 6.9 < out["RMSE_BEFORE"]


@pytest.mark.parametrize("model", ["plane", "quadratic", "terrain"])
def test_automatic_finds_the_planted_model(correct, scene, model):
    east, south = kilometres(scene.x, scene.y)
    slope = np.degrees(np.arctan(np.hypot(*np.gradient(scene.truth, scene.cell))))
    more = {"plane": 0, "quadratic": (east - 1) * (south - east), "terrain": 0.2 * slope}
    out = correct(scene.dem(5 + east - 2 * south + more[model]), scene.points())
    assert out["CHOSEN_MODEL"] == model
    # A bias that follows the slope also changes the slope that the DEM shows, so some of it must remain.
    assert valid_rms(scene.error(out)) < (0.25 if model == "terrain" else 0.1)


def test_the_constant_is_the_mean_or_the_median(correct, scene):
    skew = np.random.default_rng(0).exponential(2, len(scene.names))
    dem, points = scene.dem(-22), scene.points(0, extra=skew)
    for statistic, expected in enumerate((skew.mean(), np.median(skew))):
        out = correct(dem, points, MODEL=CONSTANT, STATISTIC=statistic, REJECT_BLUNDERS=False)
        assert scene.error(out).mean() == pytest.approx(expected, abs=0.03)


def test_a_covariate_on_its_own_grid_is_used_and_voids_do_not_grow(correct, scene, tmp_path):
    cover = Image(
        50 + 20 * correlated_noise(np.random.default_rng(0), (150, 150), 3), north_up(30, (WEST - 99, NORTH + 99)), UTM
    )
    bias = 0.1 * cover.at(scene.x, scene.y)
    bias[50:60, 70:90] = np.nan
    covariate = write_raster(tmp_path / "cover.tif", cover.values, cover.transform)
    error = scene.error(correct(scene.dem(bias), scene.points(), MODEL=TERRAIN, COVARIATES=[covariate]))
    assert np.array_equal(np.isnan(error), np.isnan(bias))
    assert valid_rms(error) < 0.1 * np.nanstd(bias)


@pytest.mark.parametrize("model", [PLANE, QUADRATIC, TERRAIN, KRIGING])
def test_no_model_runs_wild_beyond_one_sided_control(correct, relief, tmp_path, model):
    scene = Scene(relief, tmp_path, eastings=[300, 600, 900, 1200], spacing=40)
    east, south = kilometres(scene.x, scene.y)
    out = correct(
        scene.dem(3 * np.sin(3 * east) + np.cos(2 * south)), scene.points(), MODEL=model, CORRECTION=tmp_path / "c.tif"
    )
    assert np.abs(read_raster(out["CORRECTION"]).values).max() < 7
    assert "one-sided" in out.log


def test_a_clear_tilt_runs_on_past_the_tracks(correct, relief, tmp_path):
    scene = Scene(relief, tmp_path, size=200, eastings=[1400, 2000, 2600])
    assert valid_rms(scene.error(correct(scene.dem(2 * kilometres(scene.x, scene.y)[0]), scene.points()))) < 0.1


@pytest.mark.parametrize("model", [PLANE, QUADRATIC, TERRAIN, KRIGING])
def test_one_track_gives_a_stated_simpler_model(correct, relief, tmp_path, model):
    scene = Scene(relief, tmp_path, size=200, eastings=[2000])
    out = correct(scene.dem(4 + kilometres(scene.x, scene.y)[1]), scene.points(), MODEL=model)
    assert "along one line" in out.log
    assert np.abs(scene.error(out)).max() < 0.8


@pytest.mark.parametrize(("count", "used"), [(3, "constant"), (20, "plane")])
def test_few_points_give_a_stated_simpler_model(correct, scene, tmp_path, count, used):
    x, y = np.random.default_rng(0).uniform(100, 3900, (2, count)) + np.array([[WEST], [NORTH - 4000]])
    out = correct(scene.dem(4), write_points(tmp_path / "few.gpkg", x, y, scene.relief(x, y)), MODEL=KRIGING)
    assert out["CHOSEN_MODEL"] == used
    assert "too few points" in out.log
    assert valid_rms(scene.error(out)) < 0.3


@pytest.mark.parametrize("model", [0, QUADRATIC, KRIGING])
def test_points_in_one_spot_on_a_level_dem_fix_only_the_offset(correct, tmp_path, model):
    dem = write_raster(tmp_path / "level.tif", np.full((50, 50), 10.0))
    east, south = np.random.default_rng(0).uniform(100, 105, (2, 80))
    points = write_points(tmp_path / "p.gpkg", WEST + east, NORTH - south, np.full(80, 7.0))
    out = correct(dem, points, MODEL=model)
    assert read_raster(out["OUTPUT"]).values == pytest.approx(7)
    assert (out["RMSE_BEFORE"], out["RMSE_AFTER"]) == pytest.approx((3, 0), abs=1e-6)


def test_zones_get_their_own_correction_without_a_step(correct, scene, tmp_path):
    shapes = [box(WEST, NORTH - 4000, WEST + 2000, NORTH), box(WEST + 3000, NORTH - 30, WEST + 3010, NORTH)]
    zones = write_features(tmp_path / "zones.gpkg", shapes, name=["west", "speck"])
    bias = np.where(scene.x < WEST + 2000, 45.0, -3.0)
    out = correct(scene.dem(bias), scene.points(), ZONES=zones, FEATHER=400, CORRECTION=tmp_path / "c.tif")
    assert np.abs(scene.error(out)[np.abs(scene.x - WEST - 2000) > 220]).max() < 0.1
    assert np.abs(np.diff(read_raster(out["CORRECTION"]).values)).max() < 48 / 20
    assert "speck" in out.log


def test_clip_cuts_a_strip_that_holds_no_points_from_the_wide_fit(correct, scene, tmp_path):
    dem, points = scene.dem(2 * kilometres(scene.x, scene.y)[0]), scene.points()
    whole = read_raster(correct(dem, points, MODEL=PLANE)["OUTPUT"]).values
    corners = [(1900, 1000), (2100, 1000), (1900, 3000), (1900, 1000)]
    triangle = "POLYGON ((" + ", ".join(f"{WEST + east} {NORTH - south}" for east, south in corners) + "))"
    out = correct(dem, points, MODEL=PLANE, CLIP=write_features(tmp_path / "strip.gpkg", [triangle]))
    cut = read_raster(out["OUTPUT"])
    assert cut.transform == north_up(20, (WEST + 1900, NORTH - 1000))
    assert np.isfinite(cut.values).mean() == pytest.approx(0.5, abs=0.02)
    assert np.nanmax(np.abs(cut.values - whole[50:150, 95:105])) == 0
    assert not out.warnings


def test_a_horizontal_shift_is_reported(correct, scene, tmp_path):
    dem = write_raster(tmp_path / "moved.tif", *scene.relief.dem(200, 20.0, (13.5, -12, 22)))
    out = correct(dem, scene.points(), RESULT=tmp_path / "r.json")
    assert "horizontal shift" in out.log
    shift = json.loads((tmp_path / "r.json").read_text())["details"]["remaining_shift"]
    assert shift == pytest.approx({"dx": 13.5, "dy": -12}, abs=1)


def test_a_south_up_grid_in_degrees_against_a_reference_raster(run, scene, tmp_path):
    transform = (-86.995, 0.0006, 0, 36.113, 0, 0.0004)
    x, y = reproject(*Image(np.zeros((70, 55)), transform, "").centres(), "EPSG:4326", UTM)
    truth = scene.relief(x, y)
    dem = write_raster(tmp_path / "degrees.tif", truth + mixed_bias(x, y, truth), transform, "EPSG:4326")
    reference = write_raster(tmp_path / "reference.tif", *scene.relief.dem(70, 60.0))
    out = run("correctbias", INPUT=dem, REFERENCE=reference, OUTPUT=tmp_path / "out.tif")
    assert valid_rms(read_raster(out["OUTPUT"]).values - truth) < 0.3


def test_a_rotated_grid_against_its_own_cells(run, scene, tmp_path):
    heights, transform = scene.truth[:40, :40], (WEST, 24, 18, NORTH, 18, -24)
    dem, reference = (write_raster(tmp_path / f"{up}.tif", heights + up, transform) for up in (3, 0))
    out = run("correctbias", INPUT=dem, REFERENCE=reference, MODEL=TERRAIN, OUTPUT=tmp_path / "out.tif")
    assert read_raster(out["OUTPUT"]).values == pytest.approx(heights, abs=0.01)


def test_automatic_catches_a_warp_that_whole_tracks_cannot_check(correct, scene):
    east, south = kilometres(scene.x, scene.y)
    out = correct(scene.dem(5 * np.sin(4.2 * east) * np.cos(4 * south)), scene.points())
    assert valid_rms(scene.error(out)[10:-10, 10:-10]) < 0.4


def test_large_offsets_of_whole_tracks_are_not_kriged_into_stripes(correct, scene):
    offsets = np.array([0.3, 0.8, 0.3, -1.3, 0.9, 0.4, -0.5, 0.6, -1.0, 0.3])[
        np.unique(scene.names, return_inverse=True)[1]
    ]
    assert correct(scene.dem(7), scene.points(0.1, extra=offsets))["CHOSEN_MODEL"] == "constant"


def test_blocks_and_workers_do_not_change_the_result(scene, tmp_path):
    dem = open_raster(scene.dem(mixed_bias(scene.x, scene.y, scene.truth)))
    points = Points(scene.track_x, scene.track_y, scene.relief(scene.track_x, scene.track_y), UTM).take(
        slice(0, None, 3)
    )
    zones = read_shapes(write_features(tmp_path / "z.gpkg", [box(WEST, NORTH - 2500, WEST + 2100, NORTH)]))
    for name, job in {"a.tif": Job(workers=1), "b.tif": Job(workers=3, block_size=48)}.items():
        correct_bias(dem, Reference(points), BiasSettings("kriging", zones=zones), tmp_path / name, job)
    assert read_raster(tmp_path / "a.tif").values == pytest.approx(read_raster(tmp_path / "b.tif").values, abs=1e-4)


def test_bad_input_is_refused(refused, scene, tmp_path):
    common = {"INPUT": scene.dem(0), "POINTS": scene.points(), "OUTPUT": tmp_path / "out.tif"}
    far = write_features(tmp_path / "far.gpkg", [box(WEST - 900, NORTH, WEST - 800, NORTH + 100)])
    refused("CLIP. does not overlap", "correctbias", **common, CLIP=far)
    refused("FEATHER. may span", "correctbias", **common, ZONES=far, FEATHER=1e6)
    elsewhere = write_raster(tmp_path / "else.tif", np.ones((5, 5)), north_up(10, (WEST - 900, NORTH)))
    refused("no value at any reference point", "correctbias", **common, COVARIATES=[elsewhere])
    two = write_points(tmp_path / "two.gpkg", [WEST + 99] * 2, [NORTH - 99] * 2, [1.0, 2.0])
    refused("Too few points", "correctbias", **{**common, "POINTS": two})


@pytest.mark.parametrize("name", ["rcew_srtm_50m.tif", "rcew_second_dem_50m.tif"])
def test_automatic_is_no_worse_than_constant_on_unseen_reynolds_creek_passes(run, correct, data, tmp_path, name):
    points = reynolds_passes(data, tmp_path, lambda passes: passes % 3 != 0)[0]
    _, x, y, z = reynolds_passes(data, tmp_path, lambda passes: passes % 3 == 0)
    aligned = run("registerlzd", INPUT=data / "reynolds-creek" / name, POINTS=points, OUTPUT=tmp_path / "aligned.tif")
    outcomes = [
        (out, read_raster(out["OUTPUT"]).at(x, y) - z)
        for model in (0, CONSTANT)
        for out in [correct(aligned["OUTPUT"], points, MODEL=model)]
    ]
    (out, automatic), (_, constant) = outcomes
    assert valid_rms(automatic) <= valid_rms(constant)
    assert "horizontal shift" not in out.log


@pytest.mark.parametrize(("count", "dome", "model"), [(6, 0, "plane"), (12, 6, "quadratic")])
def test_few_good_gcps_do_what_least_squares_would(correct, scene, tmp_path, count, dome, model):
    u, v = ((axis - axis.mean()) / (np.ptp(axis) / 2) for axis in (scene.x, scene.y))
    dem = scene.dem(3 * u - dome * (u**2 + v**2))
    rows, columns = (axis.ravel() for axis in np.meshgrid([8, 100, 190], np.linspace(8, 190, count // 3).astype(int)))
    heights = scene.truth[rows, columns] + np.random.default_rng(0).normal(0, 0.03, count)
    out = correct(dem, write_points(tmp_path / "gcps.gpkg", scene.x[rows, columns], scene.y[rows, columns], heights))
    assert out["CHOSEN_MODEL"] == model
    assert valid_rms(scene.error(out)) < 0.1
