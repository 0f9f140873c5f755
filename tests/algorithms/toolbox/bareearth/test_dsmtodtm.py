import json

import numpy as np
import pytest

from support.bareearth import landscape
from support.files import Image, box, north_up, read_raster, write_features, write_points, write_raster
from support.scores import rms
from support.terrain import jacksboro, tracks


@pytest.fixture(scope="module", params=[2.0, 10.0])
def scene(request, tmp_path_factory):
    folder, cell = tmp_path_factory.mktemp("scene"), request.param
    land = landscape(cell, 300, None if cell == 2 else jacksboro() / 9)
    x, y, _ = tracks(300 * cell, spacing=3 * cell)
    coarse = land.canopy.reshape(60, 5, 60, 5).mean(axis=(1, 3))
    return land, {
        "INPUT": write_raster(folder / "dsm.tif", land.surface, land.transform),
        "BUILDINGS": write_features(folder / "buildings.gpkg", land.buildings),
        "FOREST": write_features(folder / "forest.gpkg", land.forest),
        "CANOPY": write_raster(folder / "canopy.tif", land.canopy, land.transform),
        "tall": write_raster(folder / "tall.tif", 1.6 * coarse, north_up(5 * cell)),
        # The laser's heights are in another datum, 30 m off.
        "POINTS": write_points(folder / "laser.gpkg", x, y, Image(land.ground, land.transform, "").at(x, y) + 30),
        "TREE_HEIGHT": 16,
    }


@pytest.mark.parametrize(
    "given",
    ["BUILDINGS FOREST", "FOREST TREE_HEIGHT", "BUILDINGS CANOPY", "BUILDINGS FOREST POINTS", "FOREST tall POINTS"],
)
def test_planted_cover_goes_and_open_ground_stays(run, scene, tmp_path, given):
    land, inputs = scene
    parameters = {name.replace("tall", "CANOPY"): inputs[name] for name in ["INPUT", *given.split()]}
    out = run("dsmtodtm", **parameters, OUTPUT=tmp_path / "dtm.tif", HEIGHTS=tmp_path / "heights.tif")
    dtm = read_raster(out["OUTPUT"]).values
    error, planted = dtm - land.ground, land.surface - land.ground
    for cover in (land.built, land.canopy > 0):
        assert rms(error[cover]) < 0.2 * rms(planted[cover])
    assert rms(error[land.open]) < 0.1
    assert rms((error[:, 150] - error[:, 149])[60:210]) < 2, "a cliff at the forest's edge"
    assert read_raster(out["HEIGHTS"]).values == pytest.approx(land.surface - dtm, abs=1e-3)


def test_a_wrong_tree_height_leaves_a_ramp_and_no_cliff(run, tmp_path):
    land = landscape(2.0, 120)
    dsm, forest = (
        write_raster(tmp_path / "d.tif", land.surface, land.transform),
        write_features(tmp_path / "f.gpkg", land.forest),
    )
    out = run("dsmtodtm", INPUT=dsm, FOREST=forest, TREE_HEIGHT=11, FILTER=2, OUTPUT=tmp_path / "dtm.tif")
    across = (read_raster(out["OUTPUT"]).values - land.ground)[35:75, 55:75].mean(axis=0)
    assert across[-1] > 3
    assert np.abs(np.diff(across)).max() < 0.3 * across[-1]


@pytest.mark.parametrize("cell", [0.4, 1.0])
def test_the_filter_alone_clears_a_fine_dsm_and_keeps_its_voids(run, tmp_path, cell):
    land = landscape(cell, 260)
    land.surface[:20, 200:] = np.nan
    out = run(
        "dsmtodtm", INPUT=write_raster(tmp_path / "d.tif", land.surface, land.transform), OUTPUT=tmp_path / "dtm.tif"
    )
    error = read_raster(out["OUTPUT"]).values - land.ground
    assert np.array_equal(np.isnan(error), np.isnan(land.surface))
    assert rms(error[~land.open]) < 0.1 * rms((land.surface - land.ground)[~land.open])
    assert rms(error[land.open & np.isfinite(error)]) < 0.1


def test_the_learnt_height_is_checked_on_held_out_points(run, scene, tmp_path):
    parameters = {name: scene[1][name] for name in ("INPUT", "BUILDINGS", "FOREST", "POINTS")}
    out = run("dsmtodtm", **parameters, OUTPUT=tmp_path / "dtm.tif", RESULT=tmp_path / "r.json")
    result = json.loads((tmp_path / "r.json").read_text())
    assert result["settings"]["tree_height_from"] == "reference"
    assert 0.1 < result["details"]["held_out_tree_height_rmse"] < 2.5
    assert "-30.0" in out.log or "-29.9" in out.log


def test_what_cannot_be_done_is_said(run, refused, relief, tmp_path):
    heights, transform = relief.dem(40, 30.0)
    common = {"INPUT": write_raster(tmp_path / "d.tif", heights, transform), "OUTPUT": tmp_path / "dtm.tif"}
    everywhere = write_features(tmp_path / "f.gpkg", [box(0, 0, 9e5, 9e6)])
    refused("no edge", "dsmtodtm", **common, FOREST=everywhere)
    refused("needs the forest", "dsmtodtm", **common, TREE_HEIGHT=10)
    refused(
        "do not overlap",
        "dsmtodtm",
        **common,
        CANOPY=write_raster(tmp_path / "c.tif", heights, north_up(30, (3e5, 3e6))),
    )
    refused(
        "too few valid", "dsmtodtm", INPUT=write_raster(tmp_path / "e.tif", heights * np.nan), OUTPUT=tmp_path / "o.tif"
    )
    out = run("dsmtodtm", **common, BUILDINGS=write_features(tmp_path / "b.gpkg", ["POLYGON EMPTY"]))
    assert all(any(text in warning for warning in out.warnings) for text in ("no usable polygon", "too coarse"))
    assert out["LOWERED_COUNT"] == 0
