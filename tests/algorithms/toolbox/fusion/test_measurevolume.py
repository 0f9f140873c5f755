"""Stockpiles, and cut and fill against a design."""

import numpy as np
import pytest
from osgeo import gdal

from support.drone_site import report_text
from support.files import ORIGIN, UTM, box, north_up, read_features, read_raster, write_features, write_raster
from support.piles import Stockyard, polygon

FOOT = 1200 / 3937
TOE, PLANE, LOWEST, LEVEL, DESIGN = range(5)


@pytest.fixture
def yard(tmp_path):
    return Stockyard(tmp_path, uneven=0.0)


def test_a_hundred_piles_on_uneven_ground(run, tmp_path, figure):
    errors, sigmas, volumes = [], [], []
    for seed in range(10):
        yard = Stockyard(tmp_path, 10, seed, cell=0.5, uneven=0.03 + 0.015 * seed)
        out = run("measurevolume", **yard.given(f"yard {seed}"))
        assert not out.warnings
        table = read_features(out["OUTPUT"])
        errors += list(table["net_m3"] - yard.volumes)
        sigmas += list(table["sigma_m3"])
        volumes += yard.volumes
    error, held = np.median(np.abs(errors) / volumes), np.sum(np.abs(errors) < 1.96 * np.array(sigmas))
    figure("Stockpiles: median error", error, "{:.2%}", "1 %", error < 0.01)
    figure("Stockpiles: of 100 intervals, those that hold", held, "{:.0f}", "90–98", 90 <= held <= 98)
    assert error < 0.01
    assert 90 <= held <= 98


def test_a_level_agrees_with_the_surface_volume_of_qgis(run, yard):
    import processing

    given = yard.given()
    whole = write_features(yard.folder / "all.gpkg", [box(ORIGIN[0], ORIGIN[1] - 60, ORIGIN[0] + 60, ORIGIN[1])])
    out = run("measurevolume", **given | {"ZONES": whole}, BASE=LEVEL, LEVEL=199.5)
    for method, key in enumerate(("ABOVE", "BELOW")):
        theirs = processing.run(
            "native:rastersurfacevolume", {"INPUT": str(given["INPUT"]), "BAND": 1, "LEVEL": 199.5, "METHOD": method}
        )
        assert out[key] == pytest.approx(abs(theirs["VOLUME"]), rel=0.001)


def test_cells_on_the_outline_count_by_their_share(run, tmp_path):
    dem = write_raster(tmp_path / "slab.tif", np.full((9, 9), 12.0))
    x, y = ORIGIN[0] + np.array([13, 71, 32]), ORIGIN[1] - np.array([17, 17, 58])
    zones = write_features(tmp_path / "zones.gpkg", [polygon(x, y)])
    out = run("measurevolume", INPUT=dem, ZONES=zones, BASE=LEVEL, LEVEL=10, OUTPUT=tmp_path / "v.gpkg")
    assert out["VOLUME"] == pytest.approx(2 * 58 * 41 / 2, rel=0.001)


def test_the_bases_through_the_toe(run, yard):
    given = yard.given()
    assert run("measurevolume", **given, BASE=PLANE)["VOLUME"] == pytest.approx(yard.volumes[0], rel=0.003)
    x, y = yard.outlines[0]
    area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    fall = np.ptp(0.01 * x + 0.03 * y) / 2
    lowest = run("measurevolume", **given, BASE=LOWEST)["VOLUME"]
    assert lowest == pytest.approx(yard.volumes[0] + area * fall, abs=0.03 * area)


@pytest.mark.parametrize("obstacle", ["wall", "pile", "machine"])
def test_the_toe_ignores_what_stands_on_the_outline(run, yard, obstacle):
    x, y = yard.outlines[0]
    distance = np.hypot(yard.x - x[0], yard.y - y[0])
    is_outside = np.hypot(yard.x - 30, yard.y + 30) > np.hypot(x[0] - 30, y[0] + 30) - 0.3
    added = {
        "wall": 3.0 * (np.abs(yard.x - x.max()) < 0.4),
        "pile": np.maximum(0.7 * (7 - np.hypot(yard.x - x[0] - 5.5, yard.y - y[0])), 0),
        "machine": 2.5 * (distance < 2.5) * is_outside,
    }[obstacle]
    yard.heights += added
    out = run("measurevolume", **yard.given())
    assert out["VOLUME"] == pytest.approx(yard.volumes[0], rel=0.01)
    assert read_features(out["OUTPUT"])["toe_hidden"] > 0


def test_holes_are_filled(run, yard):
    yard.heights[np.hypot(yard.x - 36, yard.y + 30) < 3] = np.nan
    out = run("measurevolume", **yard.given())
    assert out["VOLUME"] == pytest.approx(yard.volumes[0], rel=0.004)
    assert 0.9 < read_features(out["OUTPUT"])["coverage"] < 0.99


def test_a_conveyor_is_left_out_or_named(run, yard):
    is_belt = (np.abs(yard.y + 30) < 0.8) & (yard.x < 28)
    yard.heights[is_belt] = 203 + 0.5 * yard.x[is_belt]
    given = yard.given()
    assert run("measurevolume", **given)["VOLUME"] == pytest.approx(yard.volumes[0], rel=0.007)
    counted = run("measurevolume", **given, THINGS=2, ZONE_FIELD="name")
    assert counted["VOLUME"] > 1.02 * yard.volumes[0]
    assert "Pile 1" in counted.warnings[0]


def test_tonnes_yards_depth_and_report(run, tmp_path):
    yard = Stockyard(tmp_path, 2, uneven=0.0)
    given = yard.given()
    shapes = [shape.ExportToWkt() for shape in read_features(given["ZONES"])["geometry"]]
    given["ZONES"] = write_features(tmp_path / "named.gpkg", shapes, name=["Sand", "Gravel"], rho=[np.nan, 1.8])
    files = {"DEPTH": tmp_path / "depth.tif", "REPORT": tmp_path / "report.html"}
    out = run("measurevolume", **given, **files, ZONE_FIELD="name", DENSITY=1.5, DENSITY_FIELD="rho", VOLUME_UNIT=1)
    table = read_features(out["OUTPUT"])
    assert table["tonnes"] == pytest.approx(np.multiply(yard.volumes, [1.5, 1.8]), rel=0.005)
    assert table["net_yd3"] == pytest.approx(table["net_m3"] * 1.30795, rel=1e-5)
    assert np.nansum(read_raster(out["DEPTH"]).values) * yard.cell**2 == pytest.approx(out["VOLUME"], rel=0.001)
    text = report_text(files["REPORT"])
    assert all(word in text for word in ("Sand", "Gravel", "yd³"))
    assert files["REPORT"].read_text("utf-8").count("<img") >= 2


def test_feet(run, yard):
    crs, origin = "EPSG:2232+6360", (3_100_000, 1_700_000)
    dem = write_raster(yard.folder / "feet.tif", yard.heights / FOOT, north_up(yard.cell / FOOT, origin), crs)
    x, y = yard.outlines[0]
    zones = write_features(yard.folder / "feet.gpkg", [polygon(origin[0] + x / FOOT, origin[1] + y / FOOT)], crs)
    in_feet = {"INPUT": dem, "ZONES": zones, "OUTPUT": yard.folder / "v.gpkg"}
    assert run("measurevolume", **in_feet)["VOLUME"] == pytest.approx(yard.volumes[0], rel=0.004)
    metric = run("measurevolume", **yard.given(), BASE=LEVEL, LEVEL=199)["VOLUME"]
    assert run("measurevolume", **in_feet, BASE=LEVEL, LEVEL=199 / FOOT)["VOLUME"] == pytest.approx(metric, rel=0.002)


def test_longitude_and_latitude(run, yard):
    given = yard.given()
    gdal.Warp(str(yard.folder / "degrees.tif"), str(given["INPUT"]), dstSRS="EPSG:4326", resampleAlg="bilinear")
    out = run("measurevolume", **given | {"INPUT": yard.folder / "degrees.tif"})
    assert out["VOLUME"] == pytest.approx(yard.volumes[0], rel=0.005)
    assert not out.warnings


def _design(x, y):
    return 203 + 0.05 * x + 0.02 * y


def _designs(yard):
    """One plane in every form."""
    corners = [(ORIGIN[0] + x, ORIGIN[1] + y, _design(x, y)) for x, y in ((0, 0), (60, 0), (60, -60), (0, -60))]
    faces = [(0, 1, 2), (0, 2, 3)]
    rings = [", ".join("{} {} {}".format(*corners[n]) for n in (*face, face[0])) for face in faces]
    layer = write_features(yard.folder / "faces.gpkg", [f"POLYGON Z (({ring}))" for ring in rings])
    points = "".join(f'<P id="{n + 1}">{y} {x} {z}</P>' for n, (x, y, z) in enumerate(corners))
    (yard.folder / "design.xml").write_text(
        '<?xml version="1.0"?><LandXML xmlns="http://www.landxml.org/schema/LandXML-1.2"><Units><Metric '
        'linearUnit="meter"/></Units><Surfaces><Surface name="Pad"><Definition surfType="TIN">'
        f'<Pnts>{points}</Pnts><Faces><F>1 2 3</F><F n="0 0 1">1 3 4</F></Faces></Definition></Surface></Surfaces>'
        "</LandXML>"
    )
    nodes = [f"ND {n + 1} {x} {y} {z}" for n, (x, y, z) in enumerate(corners)]
    (yard.folder / "design.2dm").write_text("\n".join(["MESH2D", "E4Q 1 4 3 2 1 1", *nodes]) + "\n")
    codes = [
        "0\n3DFACE\n8\n0\n"
        + "".join(
            f"{10 * (axis + 1) + at}\n{corners[n][axis]}\n"
            for at, n in enumerate((*face, face[2]))
            for axis in range(3)
        )
        for face in faces
    ]
    (yard.folder / "design.dxf").write_text("0\nSECTION\n2\nENTITIES\n" + "".join(codes) + "0\nENDSEC\n0\nEOF\n")
    raster = yard.raster("design", _design(yard.x, yard.y))
    gdal.Warp(str(yard.folder / "other crs.tif"), str(raster), dstSRS="EPSG:3857", resampleAlg="bilinear")
    return {
        "raster": {"DESIGN": raster},
        "other CRS": {"DESIGN": yard.folder / "other crs.tif"},
        "faces": {"DESIGN_FACES": layer},
        "LandXML": {"DESIGN_FILE": yard.folder / "design.xml"},
        "DXF": {"DESIGN_FILE": yard.folder / "design.dxf"},
        "mesh": {"DESIGN_MESH": yard.folder / "design.2dm"},
    }


@pytest.mark.parametrize("form", ["raster", "other CRS", "faces", "LandXML", "DXF", "mesh"])
def test_cut_and_fill_against_a_design(run, yard, form):
    zone = write_features(
        yard.folder / "works.gpkg", [box(ORIGIN[0] + 5, ORIGIN[1] - 55, ORIGIN[0] + 55, ORIGIN[1] - 5)]
    )
    out = run("measurevolume", **yard.given() | {"ZONES": zone}, BASE=DESIGN, **_designs(yard)[form])
    depth = (yard.heights - _design(yard.x, yard.y))[20:-20, 20:-20] * yard.cell**2
    assert out["ABOVE"] == pytest.approx(depth[depth > 0].sum(), rel=0.002)
    assert out["BELOW"] == pytest.approx(-depth[depth < 0].sum(), rel=0.002)
    assert not out.warnings


def test_bad_input_is_refused(refused, yard):
    given = yard.given()
    far = write_features(yard.folder / "far.gpkg", [box(ORIGIN[0] + 900, ORIGIN[1], ORIGIN[0] + 950, ORIGIN[1] + 50)])
    refused("No zone .* CRS", "measurevolume", **given | {"ZONES": far})
    bow = polygon(ORIGIN[0] + np.array([10, 50, 10, 50]), ORIGIN[1] - np.array([10, 10, 50, 50]))
    refused("Fix geometries", "measurevolume", **given | {"ZONES": write_features(yard.folder / "bow.gpkg", [bow])})
    refused("needs .*LEVEL", "measurevolume", **given, BASE=LEVEL)
    in_feet = yard.raster("in feet", _design(yard.x, yard.y) / FOOT)
    refused("feet .*DESIGN_UNIT", "measurevolume", **given, BASE=DESIGN, DESIGN=in_feet)
    local = write_raster(yard.folder / "local.tif", _design(yard.x, yard.y), north_up(0.25, (1000, 5000)), UTM)
    refused("does not overlap", "measurevolume", **given, BASE=DESIGN, DESIGN=local)
    (yard.folder / "cut.xml").write_text("<LandXML><Surfaces>")
    refused("cannot be read", "measurevolume", **given, BASE=DESIGN, DESIGN_FILE=yard.folder / "cut.xml")


def test_a_zone_off_the_dem_is_named_and_the_others_are_measured(run, yard):
    x, y = yard.outlines[0]
    yard.outlines.append((x + 500, y))
    out = run("measurevolume", **yard.given(), ZONE_FIELD="name")
    assert out["VOLUME"] == pytest.approx(yard.volumes[0], rel=0.004)
    assert "Pile 2" in out.warnings[0]


@pytest.mark.parametrize("design", ["plane", "pads", "floor at zero"])
def test_elevation_change_does_not_move_a_design(run, yard, design):
    is_pit = (np.abs(yard.x - 30) < 15) & (np.abs(yard.y + 30) < 10)
    heights = {
        "plane": _design(yard.x, yard.y) - 200,
        "pads": np.clip(yard.x - 30, 0, 2),
        "floor at zero": np.where(is_pit, -3 + 0.02 * (yard.x - 30), 0),
    }[design]
    pair = {"BEFORE": yard.raster("survey", yard.heights - 200), "AFTER": yard.raster("design", heights)}
    out = run("elevationchange", **pair, OUTPUT=yard.folder / "dh.tif")
    assert read_raster(out["OUTPUT"]).values == pytest.approx(heights - yard.heights + 200, abs=0.001)
    assert len(out.warnings) == 1
    assert "measurevolume" in out.warnings[0]
