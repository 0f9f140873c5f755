"""Change between DEMs that are tilted, wavy or rounded, and what follows from dates, bands and a density."""

import numpy as np
import pytest

from support.change import FAULTS, Quarry
from support.files import UTM, read_features, read_raster, reproject
from support.geoid import proj_egm96
from support.scores import valid_rms

YEARS = 10


@pytest.fixture
def quarry(relief, tmp_path):
    return Quarry(relief, tmp_path, size=128, radius=250)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_volume_lies_within_its_error(run, quarry, tmp_path, fault):
    out = run("elevationchange", **quarry.surveys(fault, 0), ZONES=quarry.zone(), OUTPUT=tmp_path / "dh.tif")
    assert abs(out["VOLUME"] - quarry.volume) < 3 * out["VOLUME_SIGMA"] < 0.4 * abs(quarry.volume)
    assert valid_rms(read_raster(out["OUTPUT"]).values - quarry.pit(quarry.x, quarry.y)) < 1.0
    assert out["IS_SIGNIFICANT"] == 1


def test_rates_bands_and_mass_balance(run, quarry, tmp_path):
    files = {"OUTPUT": "dh.tif", "RATE": "rate.tif", "BANDS": "bands.csv", "VOLUMES": "v.gpkg", "REPORT": "r.html"}
    given = {"BEFORE": quarry.before(), "AFTER": quarry.after(0.1 * quarry.noise(0)), "ZONES": quarry.zone()}
    given |= {key: tmp_path / name for key, name in files.items()}
    out = run("elevationchange", **given, DATES="2010-07-01, 2020-07-01", MASS=True, BAND_HEIGHT=25)
    mean_change = quarry.volume / (2 * quarry.radius + 120) ** 2
    assert out["VOLUME_RATE"] == pytest.approx(quarry.volume / YEARS, rel=0.02)
    assert out["MASS_BALANCE"] == pytest.approx(0.85 * mean_change, rel=0.03)
    assert out["MASS_BALANCE_SIGMA"] == pytest.approx(0.06 * abs(mean_change), rel=0.1)
    assert np.nanmin(read_raster(out["RATE"]).values) == pytest.approx(-quarry.depth / YEARS, abs=0.05)
    bands = {
        key: np.array(values, float)
        for key, values in read_features(out["BANDS"]).items()
        if key in ("low", "high", "volume")
    }
    assert set(bands["high"] - bands["low"]) == {25}
    assert bands["volume"].sum() == pytest.approx(out["VOLUME"], rel=1e-3)
    assert read_features(out["VOLUMES"])["significant"].tolist() == [1]


def test_no_change_is_called_not_significant(run, quarry, tmp_path):
    given = {"BEFORE": quarry.before(), "AFTER": quarry.write("after", quarry.ground + quarry.noise(1))}
    out = run("elevationchange", **given, ZONES=quarry.zone(), OUTPUT=tmp_path / "dh.tif", REPORT=tmp_path / "r.html")
    assert out["IS_SIGNIFICANT"] == 0
    assert "not significant" in (tmp_path / "r.html").read_text("utf-8")


def test_the_datums_of_both_dems_can_be_chosen(run, quarry, tmp_path):
    geoid = proj_egm96(*reproject(quarry.x.ravel(), quarry.y.ravel(), UTM, "EPSG:4326")).reshape(quarry.x.shape)
    given = {"BEFORE": quarry.before(), "AFTER": quarry.after(-geoid), "BEFORE_DATUM": 1, "AFTER_DATUM": 2}
    out = run("elevationchange", **given, ZONES=quarry.zone(), ALIGN=2, OUTPUT=tmp_path / "dh.tif")
    assert out["VOLUME"] == pytest.approx(quarry.volume, rel=0.02)


def test_a_trend_removes_each_dems_tilt_and_gives_the_volume_per_year(run, quarry, tmp_path):
    pit = quarry.pit(quarry.x, quarry.y)
    layers = [
        quarry.write(n, quarry.ground + n * pit + quarry.tilt(n) * (n > 0) + 0.3 * quarry.noise(n)) for n in range(3)
    ]
    out = run(
        "elevationtrend", LAYERS=layers, DATES="2010,2012,2014", ZONES=quarry.zone(), OUTPUT=tmp_path / "rate.tif"
    )
    assert valid_rms(read_raster(out["OUTPUT"]).values - pit / 2) < 0.15
    assert abs(out["VOLUME_RATE"] - quarry.volume / 2) < 3 * out["VOLUME_RATE_SIGMA"] < 0.1 * abs(quarry.volume)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_heights_in_whole_metres_are_levelled_on_their_mean(run, quarry, tmp_path, seed):
    """Means of such heights repeat exactly, which must not pass for a narrow peak of open ground."""
    out = run(
        "elevationchange", **quarry.surveys("whole metres", seed), ZONES=quarry.zone(), OUTPUT=tmp_path / "dh.tif"
    )
    assert out["DZ"] == pytest.approx(-2.3, abs=0.02)
