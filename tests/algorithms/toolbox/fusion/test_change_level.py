"""The level of a difference, the interval of its volumes, and the budget of erosion and deposition."""

import numpy as np
import pytest
from qgis.core import QgsSettings

from support.change import CELL, Quarry
from support.files import ORIGIN, box, read_features, read_raster, write_features
from support.terrain import correlated_noise
from support.zones import scores_of_random_zones


@pytest.fixture
def quarry(relief, tmp_path):
    return Quarry(relief, tmp_path, size=240)


@pytest.fixture
def change(run, quarry, tmp_path):
    def change(before, after, **more):
        dems = {"BEFORE": quarry.write("before", before), "AFTER": quarry.write("after", after)}
        return run("elevationchange", **dems, ZONES=quarry.zone(), OUTPUT=tmp_path / "dh.tif", **more)

    return change


def mean_error(out, quarry):
    """Of the volume, in metres over the zone."""
    return (out["VOLUME"] - quarry.volume) / (2 * quarry.radius + 120) ** 2


@pytest.mark.parametrize("noise", [0.1, 1.0])
def test_trees_that_grew_do_not_move_the_level(change, quarry, noise):
    random, pit = np.random.default_rng(0), quarry.pit(quarry.x, quarry.y)
    far = np.maximum(np.abs(quarry.x - quarry.centre[0]), np.abs(quarry.y - quarry.centre[1])) > quarry.radius + 100
    woods = far & (correlated_noise(random, pit.shape, 7) > -0.5)
    before, after = quarry.ground + 15 * woods + noise * random.standard_normal((2, *pit.shape))
    out = change(before, after + pit + 2 * woods + 3)
    assert abs(mean_error(out, quarry)) < min(0.25, 2 * out["MEAN_CHANGE_SIGMA"])
    assert "Trees have grown" in out.log or "has changed" in out.log


def test_lopsided_errors_are_levelled_by_their_mean(change, quarry):
    random, pit = np.random.default_rng(0), quarry.pit(quarry.x, quarry.y)
    bushes = (random.random(pit.shape) < 0.2) * random.exponential(1.0, pit.shape)
    out = change(quarry.ground, quarry.ground + pit + bushes + 0.1 * random.standard_normal(pit.shape))
    assert abs(mean_error(out, quarry)) < 2.5 * out["MEAN_CHANGE_SIGMA"] < 0.06
    assert not out.warnings


def test_the_interval_grows_away_from_stable_ground(change, quarry, tmp_path):
    west, north = ORIGIN[0] + 0.85 * quarry.size * CELL, ORIGIN[1]
    strip = write_features(tmp_path / "strip.gpkg", [box(west, north - quarry.size * CELL, west + 5000, north)])
    after = quarry.ground + quarry.pit(quarry.x, quarry.y) + quarry.dome(1.5) + 0.3 * quarry.noise(0)
    all_round, one_side = change(quarry.ground, after), change(quarry.ground, after, STABLE=strip)
    assert one_side["VOLUME_SIGMA"] > 3 * all_round["VOLUME_SIGMA"]
    for out in (all_round, one_side):
        assert abs(out["VOLUME"] - quarry.volume) < 2.5 * out["VOLUME_SIGMA"]


def test_the_budget_holds_the_planted_erosion_and_deposition(change, quarry, tmp_path):
    pit = quarry.pit(quarry.x, quarry.y)
    true = np.where(quarry.x > quarry.centre[0], pit, -pit / 2)
    files = {"VOLUMES": tmp_path / "v.gpkg", "REPORT": tmp_path / "r.html", "FIGURES": tmp_path / "figures"}
    out = change(quarry.ground, quarry.ground + true + 0.5 * quarry.noise(0), **files)
    zone = {name: values[0] for name, values in read_features(out["VOLUMES"]).items()}
    for name, planted in {"loss": quarry.volume / 2, "gain": -quarry.volume / 4}.items():
        assert abs(zone[name] - planted) < zone[f"{name}_ci95"] < 0.3 * abs(planted)
        assert abs(zone[f"lod_{name}"]) < abs(zone[name])
        assert zone[f"lod_{name}"] == pytest.approx(planted, rel=0.06)
    assert zone["lod_net"] == pytest.approx(zone["lod_gain"] + zone["lod_loss"])
    report = files["REPORT"].read_text("utf-8")
    assert "Above the level of detection" in report
    for ending in ("png", "svg"):
        assert len(list(files["FIGURES"].glob(f"*.{ending}"))) == report.count("<figure>") > 2


@pytest.mark.parametrize(("floor", "depth"), [(0.0, 15), (100.0, 80)])
def test_a_flat_floor_is_real_ground(change, quarry, floor, depth):
    before = floor + depth + 0.02 * (quarry.ground - quarry.ground.min()) + 0.05 * quarry.noise(0)
    is_dug = quarry.pit(quarry.x, quarry.y) < 0
    out = change(before, np.where(is_dug, floor, before + 0.05 * quarry.noise(1)))
    assert out["VOLUME"] == pytest.approx((floor - before)[is_dug].sum() * CELL**2, rel=0.01)


def test_one_setting_turns_the_guessing_of_nodata_off(change, quarry):
    before, is_dug = quarry.ground + 300, quarry.pit(quarry.x, quarry.y) < 0
    after = np.where(is_dug, 0, before + 0.05 * quarry.noise(1))
    assert np.isnan(read_raster(change(before, after)["OUTPUT"]).values[is_dug]).all()
    key = "Processing/Configuration/ALTIDEM_GUESS_NODATA"
    QgsSettings().setValue(key, False)
    try:
        out = change(before, after)
    finally:
        QgsSettings().remove(key)
    assert out["VOLUME"] == pytest.approx(-before[is_dug].sum() * CELL**2, rel=0.01)


@pytest.mark.parametrize("site", ["Hooker Island", "Mount St Helens"])
def test_random_zones_on_real_stable_ground_hold_zero(run, data, tmp_path, site):
    scores = scores_of_random_zones(run, data, site, tmp_path, runs=6)
    assert np.mean(np.abs(scores) < 1.96) > 0.87
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5
