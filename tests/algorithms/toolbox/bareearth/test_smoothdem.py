import numpy as np
import pytest

from support.files import read_raster, write_raster
from support.scores import rms
from support.terrain import correlated_noise

ROWS, COLUMNS = np.indices((160, 160))


@pytest.fixture
def smoothed(run, tmp_path):
    def smooth(heights):
        out = run("smoothdem", INPUT=write_raster(tmp_path / "dem.tif", heights), OUTPUT=tmp_path / "smooth.tif")
        return read_raster(out["OUTPUT"]).values, out["NOISE"]

    return smooth


@pytest.mark.parametrize("noise", [0.1, 0.3, 0.5])
@pytest.mark.parametrize("lean", [0, 0.7])
def test_noise_is_halved_and_a_step_is_kept(smoothed, relief, noise, lean):
    terrain, step = relief.dem(160, 5.0)[0], 2.0 * (COLUMNS + lean * ROWS > 100)
    result, measured = smoothed(terrain + step + np.random.default_rng(0).normal(0, noise, step.shape))
    assert measured == pytest.approx(noise, rel=0.1)
    assert rms(result - terrain - step) < 0.5 * noise
    assert np.diff(result - terrain)[np.diff(step) > 0].mean() > 0.9 * 2


def test_dune_crests_and_voids_stay_and_spikes_go(smoothed):
    dunes = np.minimum(0.2 * (COLUMNS % 40), 0.6 * (40 - COLUMNS % 40))
    noisy = dunes + np.random.default_rng(0).normal(0, 0.2, dunes.shape)
    noisy[60:70, 5:20], noisy[100, 55], noisy[20, 90] = np.nan, 60, -40
    result, _ = smoothed(noisy)
    assert np.array_equal(np.isnan(result), np.isnan(noisy))
    assert abs(np.mean(result[:, 30::40] - 6)) < 0.15
    assert np.nanmax(np.abs(result - dunes)) < 1


def test_patchy_noise_is_noticed_and_clean_relief_is_left(smoothed, relief):
    result, measured = smoothed(0.1 * COLUMNS + 0.4 * correlated_noise(np.random.default_rng(0), ROWS.shape, 1.0))
    assert measured == pytest.approx(0.4, rel=0.2)
    assert rms(result - 0.1 * COLUMNS) < 0.2
    clean = relief.dem(160)[0]
    assert rms(smoothed(clean)[0] - clean) < 0.01
