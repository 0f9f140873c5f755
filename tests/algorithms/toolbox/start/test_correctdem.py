"""correctdem on planted errors and on real data. tests/benchmarks/bench_correctdem.py repeats this over many seeds."""

import json

import numpy as np
import pytest
from osgeo import gdal

from support.cases import Inputs
from support.distortions import SHIFT, Survey
from support.files import north_up, read_raster, write_raster
from support.reynolds import reynolds_passes
from support.scores import valid_rms
from support.terrain import correlated_noise


@pytest.fixture
def correct(run, tmp_path):
    def correct(survey, algorithm="correctdem", **more):
        given = {"INPUT": survey.dem(tmp_path), "POINTS": survey.points(tmp_path), "OUTPUT": tmp_path / "out.tif"}
        out = run(algorithm, **given | more)
        out.left = valid_rms(survey.error(out["OUTPUT"]))
        return out

    return correct


@pytest.mark.parametrize(
    ("errors", "step", "most_left"),
    [
        (("shift", "rotation"), "rotation and scale", 0.45),
        (("varying shift",), "varying shift", 0.7),
        (("shift", "tilt"), "tilt", 0.35),
        (("height",), "height-dependent bias", 0.35),
        (("shift", "dome", "jitter"), "tilt and dome, undulation", 0.4),
        (("warp",), "kriging", 0.8),
    ],
)
def test_each_error_is_found_and_the_reported_accuracy_is_true(correct, errors, step, most_left):
    survey = Survey(errors, size=240, cell=25.0)
    out = correct(survey)
    assert step in out["STEPS"]
    assert out.left < most_left
    assert not out.warnings
    assert out["RMSE_AFTER"] > 0.85 * survey.true_rmse(out["OUTPUT"])


@pytest.mark.parametrize("trouble", [{}, {"forest": 0.4}, {"pass_error": 0.5}])
def test_a_plain_shift_gets_nothing_more_and_is_not_resampled(correct, trouble):
    survey = Survey(size=200, **trouble)
    out = correct(survey)
    assert out["STEPS"] == "shift"
    assert read_raster(out["OUTPUT"]).values == pytest.approx(survey.heights + out["DZ"], abs=1e-3)


@pytest.mark.parametrize("trouble", [{}, {"forest": 0.4}, {"pass_error": 0.5}])
def test_a_plain_shift_is_found_within_three_sigmas(correct, trouble):
    misses = []
    for seed in range(8):
        out = correct(Survey(seed=seed, size=200, **trouble))
        assert max(out["SIGMA_X"], out["SIGMA_Y"], out["SIGMA_Z"]) < 0.5
        misses += [abs(out[f"D{axis}"] - truth) / out[f"SIGMA_{axis}"] for axis, truth in zip("XYZ", SHIFT)]
    # With true sigmas, one of 24 values lies beyond three in 6 % of such trials, and two do in 0.2 %.
    assert sorted(misses)[-2] < 3
    assert 0.6 < valid_rms(np.array(misses)) < 1.4


@pytest.mark.parametrize("algorithm", ["correctdem", "registerlzd"])
def test_scenes_get_their_own_shifts(correct, tmp_path, algorithm):
    survey = Survey(("two scenes",), size=200)
    out = correct(survey, algorithm, ZONES=survey.scenes(tmp_path))
    assert "zone shifts" in out["STEPS"]
    assert out.left < 0.6


def test_registerlzd_offers_the_varying_shift(correct):
    assert correct(Survey(("varying shift",), size=200, cell=30.0), "registerlzd", VARYING_SHIFT=True).left < 0.8


def test_the_outputs_agree_and_applyshift_replays_the_result(correct, run, tmp_path):
    survey = Survey(("rotation", "dome"), size=200, cell=30.0, noise=0.0)
    names = {"CORRECTION": "c.tif", "SIGMA": "s.tif", "RESULT": "r.json", "REPORT": "r.html"}
    out = correct(survey, **{key: tmp_path / name for key, name in names.items()})
    corrected = read_raster(out["OUTPUT"]).values
    assert read_raster(out["CORRECTION"]).values == pytest.approx(corrected - survey.heights, abs=1e-3, nan_ok=True)
    assert 0.005 < np.nanmedian(read_raster(out["SIGMA"]).values) < 0.2

    replayed = run("applyshift", INPUT=survey.dem(tmp_path), SHIFT=out["RESULT"], OUTPUT=tmp_path / "again.tif")
    assert read_raster(replayed["OUTPUT"]).values == pytest.approx(corrected, abs=1e-3, nan_ok=True)
    gdal.Warp(str(tmp_path / "lonlat.tif"), str(survey.dem(tmp_path)), dstSRS="EPSG:4326", resampleAlg="cubic")
    run("applyshift", INPUT=tmp_path / "lonlat.tif", SHIFT=out["RESULT"], OUTPUT=tmp_path / "lonlat out.tif")
    back = {"dstSRS": "EPSG:32616", "xRes": 30, "yRes": 30, "resampleAlg": "cubic"}
    gdal.Warp(str(tmp_path / "back.tif"), str(tmp_path / "lonlat out.tif"), **back)
    assert valid_rms(survey.error(tmp_path / "back.tif")) < 0.5

    page, details = (tmp_path / "r.html").read_text("utf-8"), json.loads((tmp_path / "r.json").read_text())["details"]
    assert page.index("The DEM was improved") < page.index("Rotated 0.40") < page.index("What is left")
    assert [row["step"] for row in details["steps"]] == out["STEPS"].split(", ")


def test_a_dem_that_is_right_needs_no_correction(correct, tmp_path):
    survey = Survey(size=200)
    dem = write_raster(
        tmp_path / "right.tif", survey.ground(*read_raster(survey.dem(tmp_path)).centres()), north_up(20.0)
    )
    out = correct(survey, INPUT=dem, REPORT=tmp_path / "r.html")
    assert out.left < 0.1
    assert "No correction was needed" in (tmp_path / "r.html").read_text("utf-8")


def test_flat_ground_gets_its_height_and_a_warning(correct):
    out = correct(Survey(size=200, flatness=1e4))
    assert (out["DX"], out["DY"]) == (0, 0)
    assert out["DZ"] == pytest.approx(SHIFT[2], abs=0.1)
    assert "Only the height was corrected" in out.warnings[0]


def test_noise_that_neighbours_share_is_rarely_taken_for_a_wave(run, tmp_path):
    inputs, steps = Inputs(tmp_path), []
    for seed in range(30, 42):
        heights, transform = inputs.relief.dem(96, 30.0)
        dem = write_raster(
            tmp_path / "dem.tif", heights + 0.3 * correlated_noise(np.random.default_rng(seed), (96, 96), 1), transform
        )
        steps.append(run("correctdem", INPUT=dem, POINTS=inputs.points, OUTPUT=tmp_path / "out.tif")["STEPS"])
    assert sum("undulation" in found for found in steps) <= 2


def test_bare_earth_comes_last(correct):
    survey = Survey(size=160, cell=30.0, forest=0.4, flatness=3)
    out = correct(survey, TARGET=1)
    assert out["STEPS"] == "shift, bare earth"
    assert out.left < 0.3 * valid_rms(survey.trees)


def test_reynolds_creek_is_no_worse_than_a_shift_at_passes_that_it_never_saw(run, data, tmp_path):
    points = reynolds_passes(data, tmp_path, lambda passes: passes % 3 > 0)[0]
    _, x, y, z = reynolds_passes(data, tmp_path, lambda passes: passes % 3 == 0)
    given = {"INPUT": data / "reynolds-creek" / "rcew_srtm_50m.tif", "POINTS": points, "OUTPUT": tmp_path / "out.tif"}
    corrected, shifted = (
        valid_rms(read_raster(run(name, **given)["OUTPUT"]).at(x, y) - z) for name in ("correctdem", "aligndem")
    )
    assert corrected < 1.01 * shifted
