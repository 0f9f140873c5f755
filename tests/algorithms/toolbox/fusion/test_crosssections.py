"""Sections through a tilted field and a road that is cut into it."""

import numpy as np
import pytest
from osgeo import gdal

from support.drone_site import report_text
from support.files import ORIGIN, north_up, read_features, write_features, write_raster

EAST, SOUTH = np.meshgrid(np.arange(200) + 0.5, np.arange(100) + 0.5)


@pytest.fixture
def road(tmp_path):
    """The line runs east, so its right is south. There the field rises 1 in 10 above the level design."""
    x, y = ORIGIN[0] + 20, ORIGIN[1] - 50
    survey = write_raster(tmp_path / "survey.tif", 100 + 0.1 * (SOUTH - 46), north_up(1.0))
    design = write_raster(tmp_path / "design.tif", np.full(EAST.shape, 100.0), north_up(1.0))
    lines = write_features(tmp_path / "line.gpkg", [f"LINESTRING ({x} {y}, {x + 150} {y})"], name=["A1"])
    return {"LAYERS": [survey, design], "LINES": lines, "OUTPUT": tmp_path / "points.gpkg"}


def test_stations_across_a_centre_line(run, road, tmp_path):
    files = {"AREAS": tmp_path / "areas.gpkg", "REPORT": tmp_path / "report.html"}
    out = run("crosssections", **road, **files, INTERVAL=40, WIDTH=40, NAME_FIELD="name")
    points, areas = read_features(out["OUTPUT"]), read_features(out["AREAS"])
    assert areas["station"] == pytest.approx([0, 40, 80, 120, 150], abs=0.1)
    assert points["z_1"] == pytest.approx(100.4 + 0.1 * points["offset"], abs=0.002)
    assert areas["cut_m2"] == pytest.approx(24 * 2.4 / 2, rel=0.002)
    assert areas["fill_m2"] == pytest.approx(16 * 1.6 / 2, rel=0.002)
    assert (out["CUT"], out["FILL"]) == pytest.approx((150 * 28.8, 150 * 12.8), rel=0.003)
    assert "A1, station 80.0 m" in report_text(files["REPORT"])
    assert not out.warnings


def test_a_profile_along_a_bent_line_on_a_dem_in_degrees(run, road, tmp_path):
    gdal.Warp(str(tmp_path / "degrees.tif"), str(road["LAYERS"][0]), dstSRS="EPSG:4326", resampleAlg="bilinear")
    x, y = ORIGIN[0] + 20, ORIGIN[1] - 20
    bent = write_features(tmp_path / "bent.gpkg", [f"LINESTRING ({x} {y}, {x + 50} {y}, {x + 50} {y - 60})"])
    out = run("crosssections", **road | {"LAYERS": [tmp_path / "degrees.tif"], "LINES": bent})
    points = read_features(out["OUTPUT"])
    assert points["station"].max() == pytest.approx(110, abs=0.1)
    assert points["z_1"] == pytest.approx(97.4 + 0.1 * np.maximum(points["station"] - 50, 0), abs=0.02)


def test_sections_that_leave_the_data_are_counted(run, road):
    assert "5 sections lie partly off" in run("crosssections", **road, INTERVAL=40, WIDTH=140).warnings[0]


def test_bad_input_is_refused(refused, road, tmp_path):
    far = write_features(tmp_path / "far.gpkg", ["LINESTRING (400000 100, 400100 100)"])
    refused("No line .* CRS", "crosssections", **road | {"LINES": far})
    refused("larger .*INTERVAL", "crosssections", **road, INTERVAL=0.001)
