"""dsmtodtm keeps real ground, removes roofs of any width, and knows what its points have not seen."""

import json
import re

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

from support import sites
from support.embankments import flood_plain
from support.files import ORIGIN, UTM, Image, box, north_up, read_raster, write_features, write_points, write_raster
from support.scores import valid_rms
from support.terrain import correlated_noise


@pytest.fixture
def strip(run, tmp_path):
    def strip(surface, cell, algorithm="dsmtodtm", **more):
        dsm = write_raster(tmp_path / "dsm.tif", surface, north_up(cell))
        out = run(algorithm, INPUT=dsm, OUTPUT=tmp_path / "dtm.tif", SIGMA=tmp_path / "sigma.tif", **more)
        out.dtm, out.sigma = (read_raster(out[key]).values for key in ("OUTPUT", "SIGMA"))
        return out

    return strip


def plain(size, cell, noise=0.05):
    """Metres east and south of the middle, and gently rolling ground."""
    random = np.random.default_rng(0)
    south, east = (np.indices((size, size)) + 0.5 - size / 2) * cell
    swell = 0.3 * correlated_noise(random, (size, size), 30)
    return east, south, 20 + 0.002 * east + swell + random.normal(0, noise, (size, size))


def test_crests_stay_and_objects_go_on_random_flood_plains(run, tmp_path):
    scores = []
    for seed in (200, 201, 206, 207, 212, 213, 216, 217):
        land = flood_plain(seed)
        dtm = read_raster(run("dsmtodtm", **land.given(tmp_path, seed), OUTPUT=tmp_path / "dtm.tif")["OUTPUT"]).values
        scores.append((land.kept(dtm), land.left(dtm) / land.left(land.surface)))
    kept, left = np.mean(scores, axis=0)
    assert kept > 0.95
    assert left < 0.15


@pytest.mark.parametrize(("cell", "degrees"), [(0.5, 70), (2.0, 0), (2.0, 35), (5.0, 110)])
def test_a_steep_embankment_stays_but_not_its_tree_or_a_hedge_or_a_row_of_houses(strip, cell, degrees):
    east, south, ground = plain(round(min(400, 200 * cell**0.7) / cell) + 150, cell)
    turn = np.radians(degrees)
    along, across = east * np.cos(turn) + south * np.sin(turn), south * np.cos(turn) - east * np.sin(turn)
    half = 0.35 * east.max() * 2
    bank = np.clip(6 - (np.hypot(across, np.maximum(np.abs(along) - half, 0)) - 3 - cell / 2) / 1.2, 0, 6)
    tree = 9.0 * (np.hypot(along - 10, across) < 3 + cell / 2)
    leaves = 4 + 0.8 * correlated_noise(np.random.default_rng(1), east.shape, max(1.5 / cell, 0.5))
    hedge = leaves * (np.abs(across - 35) < 1 + cell / 2) * (np.abs(along) < half)
    houses = np.maximum(9 - 0.6 * np.abs(across + 40), 0) * (np.abs(across + 40) < 6) * (np.abs(along) < half)
    out = strip(ground + bank + tree + hedge + houses, cell)
    error = out.dtm - ground - bank
    assert np.mean(np.abs(error[bank > 5.9]) < 0.6) > 0.95
    for objects in (tree, hedge, houses):
        assert valid_rms(error[objects > 0]) < 0.3 * valid_rms(objects[objects > 0])


def _walled_bank(cell=5.0):
    """Ground that looks like a long building."""
    east, south, ground = plain(240, cell)
    bank = 7.0 * (np.abs(south - 0.2 * east) < 9) * (np.abs(east) < 450)
    copses = (
        12.0 * (correlated_noise(np.random.default_rng(2), east.shape, 3) > 1.2) * (np.abs(south - 0.2 * east) > 40)
    )
    return ground + bank, bank > 0, copses


def test_points_on_a_form_outvote_its_shape(strip, tmp_path):
    ground, bank, copses = _walled_bank()
    assert np.median((ground - strip(ground + copses, 5.0).dtm)[bank]) > 5
    tracks = sites.write_tracks(tmp_path / "p.gpkg", Image(ground, north_up(5.0), UTM), np.random.default_rng(0), 300)
    out = strip(ground + copses, 5.0, POINTS=tracks)
    assert np.mean(np.abs(out.dtm - ground)[bank] < 0.7) > 0.9
    assert valid_rms((out.dtm - ground)[copses > 0]) < 1


@pytest.mark.parametrize("kind", ["line", "polygon"])
def test_the_users_ground_outvotes_everything(strip, tmp_path, kind):
    ground, bank, copses = _walled_bank()
    x, y = ORIGIN[0] + 600, ORIGIN[1] - 600
    line = f"LINESTRING ({x - 450} {y + 93}, {x + 450} {y - 87})"
    corners = ((-460, 110), (460, -74), (460, -110), (-460, 74), (-460, 110))
    polygon = "POLYGON (({}))".format(", ".join(f"{x + east} {y + north}" for east, north in corners))
    keep = write_features(tmp_path / "keep.gpkg", [line if kind == "line" else polygon])
    buildings = write_features(tmp_path / "b.gpkg", [box(x - 100, y - 50, x + 100, y + 50)])
    out = strip(ground + copses, 5.0, KEEP=keep, BUILDINGS=buildings)
    assert np.mean(np.abs(out.dtm - ground)[bank] < 0.01) > 0.97
    assert valid_rms((out.dtm - ground)[copses > 0]) < 1


def test_ground_to_keep_that_misses_the_dsm_is_named(strip, tmp_path):
    keep = write_features(tmp_path / "keep.gpkg", ["LINESTRING (300000 3000000, 300100 3000000)"])
    assert "Nothing in keep" in " ".join(strip(plain(40, 2.0)[2], 2.0, KEEP=keep).warnings)


def test_sigma_is_as_large_as_a_form_that_may_be_a_bank_or_a_hedge(strip):
    east, south, ground = plain(200, 10.0)
    form = 4 * np.exp(-(((south - 0.5 * east) / 9) ** 2)) * (np.abs(east) < 140)
    assert np.median(strip(ground + form, 10.0).sigma[form > 3]) > 2


def test_a_levee_in_longitude_and_latitude_stays(run, tmp_path):
    land = flood_plain(207, cell=5.0, has_points=False)
    options = {"dstSRS": "EPSG:4326", "resampleAlg": "bilinear", "dstNodata": -9999}
    gdal.Warp(str(tmp_path / "degrees.tif"), str(land.given(tmp_path)["INPUT"]), **options)
    run("dsmtodtm", INPUT=tmp_path / "degrees.tif", OUTPUT=tmp_path / "dtm.tif", HEIGHTS=tmp_path / "heights.tif")
    gdal.Warp(
        str(tmp_path / "crest.tif"),
        str(write_raster(tmp_path / "c.tif", land.crest, north_up(5.0))),
        dstSRS="EPSG:4326",
    )
    removed, crest = (read_raster(tmp_path / f"{name}.tif").values for name in ("heights", "crest"))
    assert np.nanmean(removed[crest > 0] > 0.5) < 0.08


@pytest.mark.parametrize("cell", [0.8, 2.0, 10.0])
def test_a_wide_stepped_roof_goes_but_not_a_landfill_or_the_ground_around_a_pit(strip, cell):
    east, south, ground = plain(round(900 / cell), cell)
    hall = (np.abs(east + 180) < 200) & (np.abs(south + 200) < 170)
    tower = hall & (np.abs(east + 280) < 100) & (np.abs(south + 270) < 100)
    landfill = np.clip((170 - np.hypot(east - 230, south - 230)) / 3, 0, 14)
    pit = 15.0 * ((np.abs(east + 200) < 130) & (np.abs(south - 220) < 130))
    truth = ground + landfill - pit
    error = strip(np.where(hall, 33 + 10 * tower + 0.01 * south, truth), cell).dtm - truth
    assert valid_rms(error[hall]) < 1
    # On coarse cells, the strip between the pit and the DSM's edge is as narrow as a block of houses.
    assert np.mean(np.abs(error[~hall & ((east > 0) | (cell < 4))]) > 1) < 0.01


class Forest:
    """Stands of 15 m on 40 % of some gentle real relief."""

    def __init__(self, relief, folder, size=220):
        self.random, self.folder = np.random.default_rng(3), folder
        self.truth = Image(relief.dem(size, 15.0)[0] / 3, north_up(15.0), UTM)
        stands = correlated_noise(self.random, (size, size), 8) > 0.25
        self.canopy = ndimage.gaussian_filter(stands * (15 + 3 * correlated_noise(self.random, (size, size), 3)), 0.7)
        self.surface = self.truth.values + self.canopy + 0.3 * correlated_noise(self.random, (size, size), 1)

    def points(self, lower_than=99.0, sunken=0.0):
        x, y, z, track = sites.beam_pairs(self.truth, self.random, 400)
        z = z - self.random.exponential(2, len(z)) * (self.random.random(len(z)) < sunken)
        chosen = Image(self.canopy, north_up(15.0), UTM).at(x, y) < lower_than
        return write_points(self.folder / "points.gpkg", x[chosen], y[chosen], z[chosen], track=track[chosen])


@pytest.mark.parametrize("lower_than", [0.1, 5.0])
def test_cover_that_no_point_has_seen_is_named_and_in_sigma(strip, relief, tmp_path, lower_than):
    forest = Forest(relief, tmp_path)
    out = strip(forest.surface, 15.0, POINTS=forest.points(lower_than))
    assert "No point lies under the trees" in " ".join(out.warnings)
    assert np.mean((np.abs(out.dtm - forest.truth.values) < 2 * out.sigma)[forest.canopy > 8]) > 0.8


def test_a_bare_dem_is_unchanged_although_some_points_lie_too_low(strip, relief, tmp_path):
    forest = Forest(relief, tmp_path)
    out = strip(forest.truth.values, 15.0, POINTS=forest.points(sunken=0.3))
    assert np.array_equal(out.dtm, forest.truth.values.astype(np.float32))


def test_the_whole_job_reports_the_file_that_it_wrote_and_what_a_replay_lacks(run, strip, relief, tmp_path):
    forest, records = Forest(relief, tmp_path), {"REPORT": tmp_path / "r.html", "RESULT": tmp_path / "r.json"}
    out = strip(forest.surface + 3, 15.0, "correctdem", POINTS=forest.points(), TARGET=1, **records)
    error = out.dtm - forest.truth.values
    assert not out.warnings
    assert abs(np.mean(error)) < 0.3
    assert out["DZ"] == pytest.approx(-3, abs=0.3)
    assert out["RMSE_AFTER"] == pytest.approx(valid_rms(error), rel=0.25)
    rows = re.findall(r"<td[^>]*>After</td>(.*?)</tr>", records["REPORT"].read_text("utf-8"), re.S)
    assert [f">{out['RMSE_AFTER']:.2f}" in row for row in rows] == [True]
    assert "trees" in json.loads(records["RESULT"].read_text("utf-8"))["details"]["not_replayed"]
    replayed = run("applyshift", INPUT=tmp_path / "dsm.tif", SHIFT=records["RESULT"], OUTPUT=tmp_path / "again.tif")
    assert "not the removal of trees" in " ".join(replayed.warnings)


def test_the_whole_job_sees_a_closed_forest(run, data, tmp_path):
    site = sites.krycklan(data, tmp_path, seed=1)
    out = run("correctdem", **site.given("POINTS"), TARGET=1, OUTPUT=tmp_path / "dtm.tif")
    assert abs(out["DZ"]) < 1
    assert site.rmse(out["OUTPUT"]) < 2.4
