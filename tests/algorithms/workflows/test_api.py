import re

import numpy as np
import pytest

import altidem
from altidem.algorithms.workflows import AltiDemError, align_dem
from support.distortions import SHIFT, Survey
from support.files import ORIGIN, UTM, read_raster
from support.scores import valid_rms


def test_outputs_may_replace_neither_an_input_nor_each_other(small_inputs, tmp_path):
    inputs, geoid = (small_inputs.dem, small_inputs.granule), tmp_path / "geoid.tif"
    with pytest.raises(AltiDemError, match="also an input"):
        align_dem(*inputs, geoid, geoid=geoid)
    with pytest.raises(AltiDemError, match="both named"):
        align_dem(*inputs, tmp_path / "out.tif", report=tmp_path / "out", result=tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A survey, its DEM, and the correction from a table of its points."""
    folder, survey = tmp_path_factory.mktemp("fitted"), Survey(("shift", "tilt"), size=160)
    x, y, z, track = survey.laser
    rows = (f"{east:.2f},{north:.2f},{height:.3f},{name}" for east, north, height, name in zip(x, y, z, track))
    (folder / "points.csv").write_text("\n".join(["easting,northing,height,track", *rows]))
    dem = survey.dem(folder)
    return survey, dem, altidem.fit_correction(dem, points=folder / "points.csv", crs=UTM)


def test_a_correction_prints_what_was_found_how_large_and_how_sure(fitted):
    text = str(fitted[2])
    assert re.search(r"Tilt: The DEM rose 1\.[12]\d m per km", text)
    assert re.search(r"\+1[12]\.\d+ ± 0\.\d+ m east", text)
    assert fitted[2].figures["STEPS"] == "shift, tilt"


def test_a_correction_is_applied_saved_and_loaded(fitted, run, tmp_path):
    survey, dem, correction = fitted
    correction.apply(dem, tmp_path / "first.tif")
    assert valid_rms(survey.error(tmp_path / "first.tif")) < 0.33
    correction.save(tmp_path / "correction.json")
    loaded = altidem.Correction.load(tmp_path / "correction.json")
    assert str(loaded) == str(correction)
    loaded.apply(dem, tmp_path / "second.tif")
    run("applyshift", INPUT=dem, SHIFT=tmp_path / "correction.json", OUTPUT=tmp_path / "third.tif")
    first, *others = (read_raster(tmp_path / f"{name}.tif").values for name in ("first", "second", "third"))
    assert all(np.array_equal(first, other) for other in others)
    with pytest.raises(altidem.AltiDemError):
        correction.apply(dem, dem)


def test_a_loaded_correction_gives_the_displacement_and_its_covariance_anywhere(fitted, tmp_path):
    survey, _, correction = fitted
    correction.save(tmp_path / "correction.json")
    loaded = altidem.Correction.load(tmp_path / "correction.json")
    u, v = np.array([0.0, 1200.0]), np.array([0.0, -900.0])
    x, y = ORIGIN[0] + survey.side / 2 + u, ORIGIN[1] - survey.side / 2 + v
    truth = np.array(SHIFT) + np.outer(1e-3 * u - 6e-4 * v, [0, 0, 1])
    sigmas = np.sqrt(np.diagonal(loaded.covariance(x, y), axis1=1, axis2=2))
    assert (np.abs(loaded.displacement(x, y) - truth) < 3 * sigmas).all()
    assert sigmas.max() < 0.5
    assert loaded.covariance(x, y) == pytest.approx(correction.covariance(x, y), rel=1e-4, abs=1e-8)


def test_one_reference_is_needed(fitted):
    with pytest.raises(altidem.AltiDemError, match="exactly one"):
        altidem.fit_correction(fitted[1])
