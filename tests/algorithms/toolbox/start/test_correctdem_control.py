"""correctdem where the control is hard: forest, few points, passes that differ, one side only, a reference DEM."""

import shutil

import numpy as np
import pytest
from scipy import ndimage

from support.distortions import SHIFT, Survey
from support.files import ORIGIN, north_up, read_raster, write_points, write_raster
from support.scores import valid_rms
from support.terrain import cell_centres, correlated_noise


@pytest.fixture
def correct(run, tmp_path):
    """Corrects a survey's DEM, or other ``heights`` on its grid; with its points, or with those that are ``kept``."""

    def correct(survey, heights=None, kept=slice(None), lift=0.0, algorithm="correctdem", **more):
        x, y, z, track = survey.laser
        points = write_points(tmp_path / "p.gpkg", x[kept], y[kept], (z + lift)[kept], track=track[kept])
        given = {"INPUT": survey.dem(tmp_path, heights), "OUTPUT": tmp_path / "out.tif"}
        return run(algorithm, **given, **({} if "REFERENCE" in more else {"POINTS": points}), **more)

    return correct


def inner(path):
    return read_raster(path).values[5:-5, 5:-5]


def in_the_open(survey):
    return ~ndimage.binary_dilation(survey.trees > 0, iterations=3)[5:-5, 5:-5]


@pytest.mark.parametrize("error", ["dome", "jitter"])
@pytest.mark.parametrize("seed", range(2))
def test_open_ground_is_found_under_70_percent_forest(correct, error, seed):
    survey = Survey(("shift", error), seed, size=220, cell=25.0, forest=0.7, noise=0.5)
    out = correct(survey)
    assert valid_rms(survey.error(out["OUTPUT"])[in_the_open(survey)]) < 0.65
    assert not out.warnings


@pytest.mark.parametrize("algorithm", ["aligndem", "correctbias"])
def test_the_other_algorithms_level_on_the_same_open_ground(correct, algorithm):
    survey = Survey(size=200, forest=0.6)
    heights = survey.heights if algorithm == "aligndem" else survey.ground(*cell_centres(200, 20.0)) + survey.trees + 3
    out = correct(survey, heights, algorithm=algorithm)
    assert abs(np.nanmean(survey.error(out["OUTPUT"])[in_the_open(survey)])) < 0.1
    assert not any("worse" in warning for warning in out.warnings)


def test_aligndem_gives_the_sigmas_of_correctdem(correct):
    survey = Survey(size=200, pass_error=0.3)
    shifted, corrected = (correct(survey, algorithm=name) for name in ("aligndem", "correctdem"))
    for axis in "XYZ":
        # Its own method takes no account of the passes, and what that costs is part of its error.
        expected = np.hypot(corrected[f"SIGMA_{axis}"], shifted[f"D{axis}"] - corrected[f"D{axis}"])
        assert shifted[f"SIGMA_{axis}"] == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize("forest", [0.93, 1.0])
def test_a_closed_forest_is_named(correct, forest):
    out = correct(Survey(size=160, forest=forest))
    assert any("forest" in warning or "trees" in warning for warning in out.warnings)


@pytest.mark.parametrize("count", [3, 4, 6, 12])
def test_a_few_points_give_a_correction_that_its_uncertainty_covers(correct, tmp_path, count):
    gains, covered = [], []
    for seed in range(8):
        survey = Survey(("shift", "tilt"), seed, size=160)
        kept = np.random.default_rng(seed).choice(len(survey.laser[0]), count, replace=False)
        out = correct(survey, kept=kept, UNCERTAINTY=tmp_path / "u.tif")
        error = survey.error(out["OUTPUT"])
        gains.append(valid_rms(error) / valid_rms(survey.error(survey.dem(tmp_path))))
        covered.append(np.mean(np.abs(error) < 2 * inner(out["UNCERTAINTY"])))
    assert np.median(gains) < 1
    assert np.mean(covered) > 0.85


def test_snow_on_one_of_two_passes_is_not_put_into_the_dem(correct, tmp_path):
    survey = Survey(size=200, tracks=2)
    out = correct(survey, lift=1.5 * (survey.laser[3] == "track 1"), SIGMA=tmp_path / "s.tif")
    error = survey.error(out["OUTPUT"])
    assert np.nanstd(error) < 0.4
    assert abs(np.nanmean(error)) < 2 * np.nanmedian(inner(out["SIGMA"]))


def test_the_sigma_grows_away_from_the_control_and_the_run_says_where(correct, tmp_path):
    survey = Survey(size=240, tracks=40)
    east = cell_centres(240, 20.0)[0] - ORIGIN[0]
    files = {"SIGMA": tmp_path / "s.tif", "UNCERTAINTY": tmp_path / "u.tif"}
    out = correct(survey, survey.heights + 2.5 * ((east - 600) / 4200) ** 2, survey.laser[0] < ORIGIN[0] + 800, **files)
    sigma, whole, error = inner(out["SIGMA"]), inner(out["UNCERTAINTY"]), survey.error(out["OUTPUT"])
    assert np.median(sigma[:, -40:]) > 8 * np.median(sigma[:, 20:30])
    assert (whole > sigma).all()
    assert np.mean(np.abs(error[:, -40:]) < 2 * whole[:, -40:]) > 0.8
    (warning,) = out.warnings
    assert "mostly in the east" in warning
    assert float(warning.partition("most near ")[2].partition(",")[0]) > ORIGIN[0] + 3600


def test_a_bend_too_slight_to_show_on_one_sided_control_gets_a_warning(correct):
    survey = Survey(size=500, cell=10.0, tracks=20, noise=0.5)
    east = cell_centres(500, 10.0)[0] - ORIGIN[0]
    out = correct(survey, survey.heights + 3 * ((east - 900) / 4100) ** 2, survey.laser[0] < ORIGIN[0] + 1500)
    assert any("extrapolated" in warning for warning in out.warnings)


def test_a_wave_that_one_pair_of_tracks_cannot_settle_is_uncertain_away_from_them(correct, tmp_path):
    survey = Survey(("jitter",), size=240, tracks=1)
    out = correct(survey, UNCERTAINTY=tmp_path / "u.tif")
    assert np.mean(np.abs(survey.error(out["OUTPUT"])) < 2 * inner(out["UNCERTAINTY"])) > 0.85


@pytest.fixture
def pair(tmp_path):
    """A survey that needs a shift, and a far better DEM of its ground."""
    survey = Survey(size=240, noise=0.2)
    truth = survey.ground(*cell_centres(240, 20.0))
    return survey, write_raster(tmp_path / "reference.tif", truth, north_up(20.0))


def test_a_reference_dem_takes_out_blotches_and_leaves_mounds(correct, pair):
    survey, reference = pair
    mounds = np.zeros((240, 240))
    mounds[40::80, 40::80] = 1
    mounds = 5.0 * ndimage.binary_dilation(mounds, np.ones((3, 3)))
    blotches = 1.5 * correlated_noise(np.random.default_rng(0), mounds.shape, 6)
    error = survey.error(correct(survey, survey.heights + blotches + mounds, REFERENCE=reference)["OUTPUT"])
    assert valid_rms(error[~ndimage.binary_dilation(mounds, iterations=3)[5:-5, 5:-5]]) < 0.35
    assert np.median(error[35::80, 35::80]) > 0.75 * 5


def test_a_reference_dem_takes_out_stripes(correct, pair):
    survey, reference = pair
    row, column = np.indices((240, 240))
    profile = np.repeat(np.random.default_rng(0).normal(0, 0.4, 100), 4)
    stripes = np.interp(60 + column * np.cos(0.2) + row * np.sin(0.2), np.arange(400), profile)
    out = correct(survey, survey.heights + stripes, REFERENCE=reference)
    assert "stripes" in out["STEPS"]
    assert valid_rms(survey.error(out["OUTPUT"])) < 0.26


def test_a_thinned_glacier_stays_in_the_dem_and_is_named(correct, pair):
    survey, reference = pair
    row, column = np.indices((240, 240))
    thinning = 7 * np.maximum(1 - np.hypot(row - 90, column - 150) ** 2 / 65**2, 0)
    out = correct(survey, survey.heights - thinning, REFERENCE=reference)
    assert -np.nansum(survey.error(out["OUTPUT"])) / thinning.sum() == pytest.approx(1, abs=0.08)
    assert [out["DX"], out["DY"], out["DZ"]] == pytest.approx(SHIFT, abs=0.15)
    assert any("real change" in warning for warning in out.warnings)


def test_the_stripes_between_two_real_worldview_dems_go(run, data, tmp_path):
    names = ("13APR18WV01DEM1", "13APR19WV01DEM3")
    dem, other = (shutil.copy(data / "hooker-island" / f"HookerFJL_{name}_warped.tif", tmp_path) for name in names)
    out = run("correctdem", INPUT=dem, REFERENCE=other, OUTPUT=tmp_path / "out.tif")
    reference = read_raster(other)
    dh = read_raster(out["OUTPUT"]).at(*reference.centres()) - reference.values
    assert "stripes" in out["STEPS"]
    assert 1.4826 * np.nanmedian(np.abs(dh - np.nanmedian(dh))) < 0.19


@pytest.mark.parametrize("height", [3.0, -6.0])
def test_noise_is_damped_but_a_levee_or_a_ditch_stays(correct, tmp_path, height):
    survey = Survey(size=200, flatness=60, noise=0.4, grain=0.7)
    heights = survey.heights.copy()
    heights[30:170, 8] += height
    out = correct(survey, heights, REPORT=tmp_path / "r.html")
    error = survey.error(out["OUTPUT"])
    assert valid_rms(error[:, 20:]) < 0.25
    assert np.mean(error[40:150, 3]) == pytest.approx(height, rel=0.1)
    assert "Fine detail was filtered" in (tmp_path / "r.html").read_text("utf-8")

    out = correct(survey, heights, RESOLUTION=False)
    assert read_raster(out["OUTPUT"]).values == pytest.approx(heights + out["DZ"], abs=1e-3)
