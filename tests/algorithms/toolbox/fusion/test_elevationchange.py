import numpy as np
import pytest
from osgeo import gdal

from altidem.algorithms.io.rasters.raster import open_raster
from altidem.algorithms.io.vectors.shapes import read_shapes
from altidem.algorithms.workflows import Job
from altidem.algorithms.workflows.change import LEVEL, ChangeOutputs, Stability, Zones, elevation_change
from support.change import Quarry
from support.files import (
    ORIGIN,
    UTM,
    Image,
    box,
    north_up,
    read_features,
    read_raster,
    reproject,
    write_features,
    write_raster,
)

WEST, NORTH = ORIGIN


@pytest.fixture
def quarry(relief, tmp_path):
    return Quarry(relief, tmp_path)


@pytest.fixture
def change(run, tmp_path):
    files = {"OUTPUT": tmp_path / "dh.tif", "SIGNIFICANT": tmp_path / "s.tif", "VOLUMES": tmp_path / "v.gpkg"}
    return lambda before, after, **more: run("elevationchange", BEFORE=before, AFTER=after, **files, **more)


def test_a_shifted_survey_gives_the_pit_and_five_per_cent_of_false_alarms(change, quarry, tmp_path):
    after = quarry.after(quarry.noise(0), (13.5, -27, 22))
    out = change(quarry.before(), after, ZONES=quarry.zone(), REPORT=tmp_path / "r.html", RESULT=tmp_path / "r.json")
    assert (out["DX"], out["DY"], out["DZ"]) == pytest.approx((13.5, -27, 22), abs=0.3)
    volumes = read_features(out["VOLUMES"])
    assert volumes["zone"].tolist() == ["pit"]
    assert abs(volumes["volume"][0] - quarry.volume) < volumes["ci95"][0] < 0.25 * abs(quarry.volume)
    assert volumes["gain"] + volumes["loss"] == pytest.approx(out["VOLUME"])
    pit, flagged = quarry.pit(quarry.x, quarry.y), np.isfinite(read_raster(out["SIGNIFICANT"]).values)
    assert flagged[pit < -5].all()
    for ground in (quarry.slope < 8, quarry.slope > 18):
        assert 0.03 < flagged[ground & (pit == 0)].mean() < 0.07
    assert "pit" in (tmp_path / "r.html").read_text()


def test_the_interval_holds_the_planted_volume_with_and_without_voids(relief, tmp_path):
    quarry = Quarry(relief, tmp_path, size=128, radius=250)
    before, options = (
        open_raster(quarry.before()),
        {"zones": Zones(read_shapes(quarry.zone())), "stability": Stability(LEVEL)},
    )
    scores = []
    for seed in range(60):
        after = open_raster(quarry.after(quarry.noise(seed) + 3 + (quarry.void(seed) if seed % 2 else 0)))
        figures = elevation_change(before, after, ChangeOutputs(tmp_path / "dh.tif"), Job(), **options)[0].figures
        scores.append((figures["VOLUME"] - quarry.volume) / figures["VOLUME_SIGMA"])
    assert (np.abs(scores) < 1.96).sum() >= 54
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_a_void_over_the_deepest_part_is_filled_from_around_it(change, quarry):
    void = np.where(quarry.pit(quarry.x, quarry.y) < -10, np.nan, 0)
    out = change(quarry.before(), quarry.after(0.2 * quarry.noise(0) + void), ZONES=quarry.zone(), ALIGN=1)
    volumes = read_features(out["VOLUMES"])
    assert volumes["coverage"][0] == pytest.approx(1 - np.pi * 400**2 / 6 / 920**2, abs=0.01)
    assert volumes["volume"][0] == pytest.approx(quarry.volume, rel=0.04)


def test_unmarked_change_does_not_drag_the_level_and_is_said(change, relief, tmp_path):
    quarry = Quarry(relief, tmp_path, size=100, radius=550, depth=30)
    out = change(quarry.before(), quarry.after(0.3 * quarry.noise(1), (0, 0, 5)))
    assert out["VOLUME"] == pytest.approx(quarry.volume, rel=0.02)
    assert "assumed stable" in out.log
    assert read_features(out["VOLUMES"])["geometry"][0].GetArea() == 2000**2


def test_degrees_against_a_finer_grid_in_feet(change, quarry, tmp_path):
    transform = (-86.998, 0.0005, 0, 36.11, 0, 0.0004)
    x, y = reproject(*Image(np.zeros((80, 80)), transform, "").centres(), "EPSG:4326", UTM)
    before = write_raster(tmp_path / "degrees.tif", quarry.relief(x, y), transform, "EPSG:4326")
    after = quarry.write("feet", (quarry.ground + quarry.pit(quarry.x, quarry.y)) / 0.3048)
    dataset = gdal.Open(str(after), gdal.GA_Update)
    dataset.GetRasterBand(1).SetUnitType("ft")
    del dataset
    out = change(before, after, ZONES=quarry.zone())
    assert read_raster(out["OUTPUT"]).transform == pytest.approx(transform)
    assert out["VOLUME"] == pytest.approx(quarry.volume, rel=0.01)


def test_level_ground_is_only_levelled_and_identical_dems_show_nothing(change, tmp_path):
    flat = write_raster(tmp_path / "flat.tif", np.full((40, 40), 5.0))
    out = change(flat, flat)
    assert "only vertically" in out.log
    assert out["VOLUME"] == 0
    assert np.isnan(read_raster(out["SIGNIFICANT"]).values).all()


def test_a_crs_in_feet_without_a_height_unit_is_pointed_out(change, quarry, tmp_path):
    dem = write_raster(tmp_path / "feet.tif", quarry.ground[:30, :30], north_up(50, (6e6, 2e6)), "EPSG:2227")
    assert "taken as metres" in change(dem, dem, ALIGN=2).log


def test_blocks_do_not_change_overlapping_zones(quarry, tmp_path):
    squares = [box(WEST + a, NORTH - b, WEST + b, NORTH - a) for a, b in ((100, 3000), (1000, 3500), (9000, 9900))]
    zones = Zones(read_shapes(write_features(tmp_path / "zones.gpkg", squares)))
    dems = open_raster(quarry.before()), open_raster(quarry.after(quarry.noise(0) + quarry.void(0)))
    first, second = (
        elevation_change(*dems, ChangeOutputs(tmp_path / "dh.tif"), job, zones=zones, stability=Stability(LEVEL))[1]
        .zone_features()
        .fields
        for job in (Job(workers=1), Job(workers=3, block_size=37))
    )
    assert first["area"] == pytest.approx([2900**2, 2500**2, 0])
    assert np.isnan(first["volume"][2])
    for name in ("volume", "sigma", "gain"):
        np.testing.assert_allclose(first[name], second[name], rtol=1e-6)


def test_bad_input_is_refused(refused, quarry, tmp_path):
    common = {"BEFORE": quarry.before(), "OUTPUT": tmp_path / "dh.tif"}
    far = write_raster(tmp_path / "far.tif", quarry.ground, north_up(20, (WEST + 9000, NORTH)))
    refused("do not overlap", "elevationchange", **common, AFTER=far)
    refused("do not overlap", "elevationchange", **common, AFTER=quarry.write("void", quarry.ground * np.nan))
    refused("too little stable", "elevationchange", **common, AFTER=quarry.write("cell", quarry.ground[:1, :1]))
    everything = write_features(tmp_path / "all.gpkg", [box(WEST, NORTH - 4000, WEST + 4000, NORTH)])
    refused("too little stable", "elevationchange", **common, AFTER=quarry.after(), EXCLUDE=everything)
    elsewhere = write_features(tmp_path / "far.gpkg", [box(WEST - 900, NORTH, WEST - 800, NORTH + 100)])
    refused("No zone", "elevationchange", **common, AFTER=quarry.after(), ZONES=elsewhere)


def test_nevados_is_level_off_the_glaciers(change, data):
    folder = data / "nevados"
    glaciers = folder / "Nevados_polygons_DGA2000.shp"
    out = change(folder / "IGM_1954.tif", folder / "LasTermas_2024.tif", ZONES=glaciers)
    dh = read_raster(out["OUTPUT"]).values
    burnt = gdal.Translate("", str(out["OUTPUT"]), format="MEM")
    gdal.Rasterize(burnt, str(glaciers), burnValues=[9999], bands=[1])
    ice = burnt.ReadAsArray() == 9999
    assert abs(np.nanmedian(dh[~ice])) < 1
    assert 1.4826 * np.nanmedian(np.abs(dh[~ice])) < 12
    assert np.nanmedian(dh[ice]) < -5
