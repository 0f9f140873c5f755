"""Each public function gives what its algorithm gives, and needs no QGIS."""

import copy
import inspect
import json
import subprocess
import sys

import numpy as np
import pytest

import altidem
from altidem.algorithms import workflows
from altidem.algorithms.workflows.sample import make_sample
from support import ROOT
from support.change import Quarry
from support.files import read_features, read_raster
from support.piles import Stockyard


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return make_sample(tmp_path_factory.mktemp("sample"))


def assert_same(found, outcome, raster=None):
    assert found or raster
    for name, value in found.items():
        assert value == pytest.approx(outcome[name], nan_ok=True), name
    if raster:
        argument, output = raster
        np.testing.assert_array_equal(read_raster(found.outputs[argument]).values, read_raster(outcome[output]).values)


def test_every_name_is_listed_documented_and_typed():
    assert set(altidem.__all__) == set(workflows.__all__) <= set(dir(altidem))
    for name in altidem.__all__:
        item = getattr(altidem, name)
        assert item.__doc__, name
        if inspect.isfunction(item):
            assert {*inspect.signature(item).parameters, "return"} == set(item.__annotations__), name


def test_no_function_needs_qgis_and_none_is_loaded_before_its_use(tmp_path):
    (tmp_path / "altidem").symlink_to(ROOT)
    script = (
        "import sys, altidem; dir(altidem); assert 'numpy' not in sys.modules\n"
        "from altidem import *; assert 'qgis' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_laser_points(run, sample, tmp_path):
    imported = run("importlaser", FILES=[sample.laser], OUTPUT=tmp_path / "all.gpkg")
    filtered = run("filteratl08", INPUT=imported["OUTPUT"], NIGHT_ONLY=False, OUTPUT=tmp_path / "kept.gpkg")
    points = altidem.import_laser(sample.laser)
    assert len(points) == imported["COUNT"]
    for given in (points, sample.laser, imported["OUTPUT"]):
        assert altidem.filter_laser(given).height == pytest.approx(read_features(filtered["OUTPUT"])["height"])
    assert len(altidem.filter_laser(points, max_canopy=None)) > filtered["COUNT"]


def test_slope_accuracy_and_bare_earth(run, sample, tmp_path):
    slope = run("slopeaspect", INPUT=sample.dem, SLOPE=tmp_path / "a.tif")
    assert_same(altidem.slope_aspect(sample.dem, tmp_path / "b.tif"), slope, ("slope", "SLOPE"))
    assert_same(
        altidem.assess_accuracy(sample.dem, sample.laser), run("assessaccuracy", INPUT=sample.dem, FILES=[sample.laser])
    )
    bare = run("dsmtodtm", INPUT=sample.dem, FILES=[sample.laser], OUTPUT=tmp_path / "c.tif")
    assert_same(altidem.bare_earth(sample.dem, tmp_path / "d.tif", points=sample.laser), bare, ("output", "OUTPUT"))


def test_change_trend_and_fusion(run, relief, tmp_path):
    quarry = Quarry(relief, tmp_path)
    dems = [quarry.before(), quarry.after(quarry.noise(1), (5, -3, 1))]
    zone, main = quarry.zone(), ("output", "OUTPUT")
    change = altidem.elevation_change(*dems, tmp_path / "a.tif", zones=zone, dates=["2020", "2024"])
    given = {"ZONES": zone, "DATES": "2020,2024", "OUTPUT": tmp_path / "b.tif"}
    assert_same(change, run("elevationchange", BEFORE=dems[0], AFTER=dems[1], **given), main)
    assert change.zones[0]["volume"] == change.volume == pytest.approx(quarry.volume, rel=0.05)
    assert json.loads(json.dumps(change))["VOLUME"] == copy.copy(change).volume
    trend = altidem.elevation_trend(dems, tmp_path / "a.tif", zones=zone, dates=[2020, 2024])
    assert_same(trend, run("elevationtrend", LAYERS=dems, **given), main)
    fused = altidem.fuse_dems(dems, tmp_path / "a.tif", sigmas=[0.2, None], exclude=zone)
    assert_same(fused, run("fusedems", LAYERS=dems, SIGMAS="0.2,", EXCLUDE=zone, OUTPUT=tmp_path / "b.tif"), main)


def test_volumes(run, tmp_path):
    yard = Stockyard(tmp_path, 2)
    given = yard.given()
    found = altidem.measure_volume(given["INPUT"], given["ZONES"], density=1.6)
    assert_same(found, run("measurevolume", DENSITY=1.6, **given))
    assert [row["net_m3"] for row in found.zones] == pytest.approx(yard.volumes, rel=0.03)
    design = yard.raster("design", yard.ground)
    on_design = altidem.measure_volume(given["INPUT"], given["ZONES"], base="design", design=design)
    assert [row["net_m3"] for row in on_design.zones] == pytest.approx(yard.volumes, rel=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda dem, out: altidem.fuse_dems([dem, dem], out, sigmas=[1]), "sigmas must be a list with one entry"),
        (lambda dem, out: altidem.fuse_dems(dem, out), "two DEMs"),
        (lambda dem, out: altidem.elevation_change(dem, dem, out, align="up"), "align must be one of shift"),
        (lambda dem, out: altidem.bare_earth(dem, out, radius=-1), "radius must be a positive number"),
        (lambda dem, out: altidem.slope_aspect(dem, dem), "also an input"),
        (lambda dem, out: altidem.assess_accuracy(dem), "exactly one"),
        (lambda dem, out: altidem.filter_laser(dem, start_date="May"), "start_date must be a date"),
    ],
)
def test_wrong_arguments_are_named(sample, tmp_path, call, message):
    with pytest.raises(altidem.AltiDemError, match=message):
        call(sample.dem, tmp_path / "out.tif")
    assert not list(tmp_path.iterdir())
