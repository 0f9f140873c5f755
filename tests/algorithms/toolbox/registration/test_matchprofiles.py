import json

import numpy as np
import pytest

from support.files import (
    ORIGIN,
    UTM,
    Image,
    north_up,
    read_features,
    read_raster,
    reproject,
    write_points,
    write_raster,
)
from support.profiles import CORRECTION, coastal_case
from support.reynolds import reynolds_points
from support.terrain import cell_centres, correlated_noise, tracks


def shift_of(outcome):
    return outcome["DX"], outcome["DY"], outcome["DZ"]


@pytest.fixture
def match(run, relief, tmp_path):
    """Match three tracks over ``terrain`` to a DEM of it; ``spoil`` changes the DEM and ``mislead`` the heights."""

    def call(terrain=relief, correction=CORRECTION, spoil=lambda v: v, mislead=lambda x, y, z, n: z, **parameters):
        east, north = cell_centres(240, 10.0)
        heights = terrain(east + correction[0], north + correction[1]) - correction[2]
        heights += 0.3 * correlated_noise(np.random.default_rng(0), heights.shape, 1)
        x, y, names = tracks(2400, 3, 7.0, inset=0.03)
        points = write_points(tmp_path / "p.gpkg", x, y, mislead(x, y, terrain(x, y), names), line=names)
        dem = write_raster(tmp_path / "dem.tif", spoil(heights))
        return run("matchprofiles", INPUT=dem, POINTS=points, TRACK_FIELD="line", **parameters)

    return call


def test_the_coastal_case_is_recovered_with_every_output(run, relief, tmp_path):
    dem, points = coastal_case(tmp_path, relief)
    names = {"OUTPUT": "o.tif", "TRACKS": "t.gpkg", "SURFACE": "s.tif", "REPORT": "r.html", "RESULT": "r.json"}
    outcome = run("matchprofiles", INPUT=dem, POINTS=points, **{key: tmp_path / name for key, name in names.items()})
    assert shift_of(outcome) == pytest.approx(CORRECTION, abs=0.5)
    assert outcome["COUNT"] > 7000
    assert outcome["RMSE_AFTER"] < 0.9 < 20 < outcome["RMSE_BEFORE"]
    assert not outcome.warnings
    x, y = np.random.default_rng(1).uniform(100, 5900, (2, 2000)) * [[1], [-1]] + np.array(ORIGIN)[:, None]
    aligned = read_raster(outcome["OUTPUT"])
    assert abs(np.mean(aligned.at(x, y) - relief(x, y))) < 0.3

    surface = read_raster(outcome["SURFACE"])
    assert surface.values.shape == (201, 201)
    assert [centres.ravel()[surface.values.argmin()] for centres in surface.centres()] == list(shift_of(outcome)[:2])
    lines = read_features(outcome["TRACKS"])
    assert lines["track"].tolist() == ["track 1", "track 2", "track 3"]
    assert lines["dx"] == pytest.approx(13.5, abs=2.5)
    assert (lines["uncertainty_dy"] > 0).all()
    assert [line.Length() for line in lines["geometry"]] == pytest.approx(1000 * lines["length_km"], abs=1)
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<img") == 7
    assert len(json.loads((tmp_path / "r.json").read_text(encoding="utf-8"))["details"]["tracks"]) == 3

    again = read_raster(run("applyshift", INPUT=dem, SHIFT=outcome["RESULT"], OUTPUT=tmp_path / "a.tif")["OUTPUT"])
    assert again.transform == pytest.approx(aligned.transform)
    assert np.array_equal(again.values, aligned.values)


def test_the_criteria_and_the_exhaustive_check(match):
    assert shift_of(match(CRITERION=2)) == pytest.approx(CORRECTION, abs=0.5)
    assert shift_of(match(CRITERION=1, correction=(13.5, -12, 0))) == pytest.approx((13.5, -12, 0), abs=0.5)
    assert any("drags its minimum" in warning for warning in match(CRITERION=1).warnings)
    assert shift_of(match(EXHAUSTIVE=True)) == shift_of(match())


@pytest.mark.parametrize("voids", ["speckle", "hole"])
def test_voids_and_cloud_returns_do_not_move_the_shift(match, voids):
    random = np.random.default_rng(2)

    def spoil(heights):
        field = correlated_noise(random, heights.shape, 0.6 if voids == "speckle" else 15)
        return np.where(field > 1.3, np.nan, heights)

    outcome = match(spoil=spoil, mislead=lambda x, y, z, names: z + 400 * (random.random(len(z)) < 0.05))
    assert shift_of(outcome) == pytest.approx(CORRECTION, abs=0.5)


def dunes(x, y):
    return 3 * np.sin(x * 2 * np.pi / 45) + 3 * np.sin(y * 2 * np.pi / 45)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"RANGE": 10}, "on the edge"),
        ({"terrain": lambda x, y: 40 * np.sin((0.8 * x + 0.6 * y) / 150)}, "does not constrain"),
        ({"terrain": lambda x, y: 0.1 * (x - ORIGIN[0])}, "does not constrain"),
        ({"terrain": dunes}, "several minima"),
    ],
    ids=["edge", "ridges", "plane", "dunes"],
)
def test_doubtful_matches_are_flagged_and_widen_the_errors(match, changes, words):
    outcome = match(**changes)
    assert any(warning.startswith("All tracks") and words in warning for warning in outcome.warnings)
    assert max(outcome["SIGMA_X"], outcome["SIGMA_Y"]) > 3


def test_level_ground_gets_only_its_vertical_offset(match):
    outcome = match(terrain=lambda x, y: 0 * x + 5)
    assert shift_of(outcome) == pytest.approx((0, 0, 22), abs=0.05)
    assert min(outcome[name] for name in ("SIGMA_X", "SIGMA_Y", "UNCERTAINTY_X", "UNCERTAINTY_Y")) >= 50


def test_a_track_that_disagrees_is_named(match, relief, tmp_path):
    outcome = match(
        mislead=lambda x, y, z, names: np.where(names == "track 2", relief(x + 9, y), z), TRACKS=tmp_path / "t.gpkg"
    )
    lines = read_features(outcome["TRACKS"])
    assert [flags or "" for flags in lines["flags"]] == ["", "disagrees", ""]
    assert lines["dx"][1] == pytest.approx(13.5 - 9, abs=1.5)
    assert any("track 2" in warning for warning in outcome.warnings)


def test_a_lonlat_dem_and_points_without_tracks(run, relief, tmp_path):
    transform = (-86.999, 0.00012, 0, 36.144, 0, -0.0001)
    east, north = reproject(*Image(np.zeros((200, 210)), transform, "").centres(), "EPSG:4326", UTM)
    dem = write_raster(tmp_path / "dem.tif", relief(east + 13.5, north - 12) - 22, transform, "EPSG:4326")
    x, y, _ = tracks(2400, 3, 7.0)
    points = write_points(tmp_path / "p.gpkg", x, y, relief(x, y))
    outcome = run("matchprofiles", INPUT=dem, POINTS=points, TRACKS=tmp_path / "t.gpkg")
    assert shift_of(outcome) == pytest.approx(CORRECTION, abs=0.1)
    assert read_features(outcome["TRACKS"])["dy"] == pytest.approx([-12] * 3, abs=0.5)


def test_a_reference_raster_is_matched_as_a_whole(run, relief, tmp_path):
    dem = write_raster(tmp_path / "dem.tif", *relief.dem(150, 10.0, CORRECTION))
    truth = write_raster(tmp_path / "truth.tif", *relief.dem(50, 27.0))
    outcome = run("matchprofiles", INPUT=dem, REFERENCE=truth, TRACKS=tmp_path / "t.gpkg", REPORT=tmp_path / "r.html")
    assert shift_of(outcome) == pytest.approx(CORRECTION, abs=0.1)


def test_squares_are_thinned_to_fit_in_memory(match, monkeypatch):
    monkeypatch.setattr("altidem.algorithms.workflows.profiles.loading._MOST_CELLS", 30_000)
    outcome = match()
    assert shift_of(outcome) == pytest.approx(CORRECTION, abs=1)
    assert "save memory" in outcome.warnings[0]


def test_reynolds_creek_in_egm96(run, data, tmp_path):
    x, y, z = reynolds_points(data)
    points = write_points(tmp_path / "atl08.gpkg", x, y, z, "EPSG:32611", track=["all"] * len(x))
    inputs = {"INPUT": data / "reynolds-creek/rcew_srtm_50m.tif", "POINTS": points}
    unknown, declared = run("matchprofiles", **inputs), run("matchprofiles", **inputs, DEM_DATUM=2)
    assert shift_of(declared)[:2] == pytest.approx((24.2, 15.9), abs=2)
    assert declared["DZ"] == pytest.approx(-3.3, abs=0.5)
    assert unknown["DZ"] == pytest.approx(-19.6, abs=0.5)
    assert any("EGM96 geoid here" in warning for warning in unknown.warnings)
    assert not declared.warnings


def test_refusals(refused, relief, tmp_path):
    x, y, names = tracks(1000, 2, 10.0)
    points = write_points(tmp_path / "p.gpkg", x, y, relief(x, y), track=names)
    inputs = {"INPUT": write_raster(tmp_path / "dem.tif", *relief.dem(100)), "POINTS": points}
    inputs["OUTPUT"] = tmp_path / "no.tif"
    refused("times .*STEP", "matchprofiles", **inputs, STEP=0.001)
    refused("times .*STEP", "matchprofiles", **inputs, STEP=40)
    refused("smaller range", "matchprofiles", **inputs, RANGE=20_000, STEP=100)
    refused("TRACK_FIELD", "matchprofiles", **inputs, TRACK_FIELD="beam")
    inputs["INPUT"] = write_raster(tmp_path / "cell.tif", np.ones((1, 1)), north_up(1000.0))
    refused("valid cells", "matchprofiles", **inputs)
