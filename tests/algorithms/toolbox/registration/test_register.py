import json

import numpy as np
import pytest
from osgeo import gdal
from scipy.spatial.transform import Rotation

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
    write_points,
    write_raster,
)
from support.registration import planted
from support.reynolds import reynolds_points
from support.terrain import Relief, cell_centres, tracks

ALGORITHMS = ["registerlzd", "registerslopeweighted", "registernuthkaab"]
CORRECTION = (13.0, -8.0, 2.5)


def shift_of(outputs):
    return [outputs["DX"], outputs["DY"], outputs["DZ"]]


def record_error(figure, out):
    cells = np.abs(np.subtract(shift_of(out), CORRECTION)).max() / 10
    figure("Error of the shift in any CRS or file form", cells, "{:.4f} cell", "0.03 cell")


@pytest.fixture(scope="module")
def laser(relief, tmp_path_factory):
    x, y, track = tracks(3000)
    return write_points(tmp_path_factory.mktemp("laser") / "laser.gpkg", x, y, relief(x, y), track=track)


@pytest.fixture
def dem(relief, tmp_path):
    return write_raster(tmp_path / "dem.tif", *relief.dem(300, correction=CORRECTION))


@pytest.mark.parametrize("name", ALGORITHMS)
def test_reynolds_creek(run, data, tmp_path, name):
    x, y, z = reynolds_points(data)
    points = write_points(tmp_path / "atl08.gpkg", x, y, z, "EPSG:32611")
    out = run(name, INPUT=data / "reynolds-creek" / "rcew_srtm_50m.tif", POINTS=points, OUTPUT=tmp_path / "out.tif")
    assert np.hypot(out["DX"] - 24.2, out["DY"] - 15.9) < 2
    assert out["NMAD_BEFORE"] == pytest.approx(5.09, abs=0.01)
    dh = read_raster(out["OUTPUT"]).at(x, y) - z
    assert 1.4826 * np.median(np.abs(dh - np.median(dh))) <= 2.76
    assert any("geoid" in warning for warning in out.warnings)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_translation_moves_the_grid_and_resamples_nothing(run, dem, laser, tmp_path, name):
    out = run(name, INPUT=dem, POINTS=laser, OUTPUT=tmp_path / "out.tif", RESIDUALS=tmp_path / "dh.gpkg")
    assert shift_of(out) == pytest.approx(CORRECTION, abs=0.03)
    before, after = read_raster(dem), read_raster(out["OUTPUT"])
    assert after.transform == pytest.approx(north_up(10.0, (ORIGIN[0] + out["DX"], ORIGIN[1] + out["DY"])), abs=1e-6)
    assert after.values - before.values == pytest.approx(out["DZ"], abs=1e-4)
    residuals = read_features(out["RESIDUALS"])
    assert len(residuals["dh"]) == out["COUNT"]
    assert np.sqrt(np.mean(residuals["dh"] ** 2)) == pytest.approx(out["RMSE_AFTER"])
    assert out["RMSE_AFTER"] < 0.1 < 2 < out["RMSE_BEFORE"]


def test_the_grid_can_be_kept(run, dem, laser, relief, tmp_path):
    after = read_raster(
        run("registerlzd", INPUT=dem, POINTS=laser, KEEP_GRID=True, OUTPUT=tmp_path / "o.tif")["OUTPUT"]
    )
    assert after.transform == north_up(10.0)
    assert np.abs(after.values - relief.dem(300)[0])[4:-4, 4:-4].max() < 0.05


FEET = "+proj=utm +zone=16 +datum=WGS84 +units=us-ft"
FORMS = {
    "lon/lat": ("EPSG:4326", (-87.0, 0.00011, 0, 36.1447, 0, -0.00009)),
    "0–360°": ("EPSG:4326", (273.0, 0.00011, 0, 36.1447, 0, -0.00009)),
    "Web Mercator": ("EPSG:3857", (-9684796, 12.4, 0, 4320550, 0, -12.4)),
    "US feet": (FEET, (1640417, 32.8, 0, 13123333, 0, -32.8)),
    "heights in feet": (FEET, (1640417, 32.8, 0, 13123333, 0, -32.8)),
    "south-up": (UTM, (500000, 10, 0, 3997000, 0, 10)),
    "oblong": (UTM, (500000, 7, 0, 4000000, 0, -13)),
    "rotated": (UTM, (499500, 9.6, 2.8, 3999500, 2.8, -9.6)),
    **dict.fromkeys(["pixel is point", "scaled Int16", "undeclared voids"], (UTM, north_up(10.0))),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_file_does_not_change_the_shift(run, relief, laser, tmp_path, form, figure):
    crs, transform = FORMS[form]
    x, y = reproject(*Image(np.zeros((300, 300)), transform, crs).centres(), crs, UTM)
    heights, options = relief(x + CORRECTION[0], y + CORRECTION[1]) - CORRECTION[2], {}
    unit = 1200 / 3937 if form == "heights in feet" else 1
    if form == "scaled Int16":
        heights, options = np.round((heights - 600) / 0.02), {"dtype": "int16", "nodata": -32768}
    if form == "undeclared voids":
        heights[60:140, 30:200], options = -9999, {"nodata": None}
    dem = write_raster(tmp_path / "dem.tif", heights / unit, transform, crs, **options)
    edits = {"scaled Int16": "-a_scale 0.02 -a_offset 600", "pixel is point": "-mo AREA_OR_POINT=Point"}
    gdal.Translate(str(tmp_path / "form.tif"), str(dem), options=edits.get(form, ""))
    out = run("registerlzd", INPUT=tmp_path / "form.tif", POINTS=laser, OUTPUT=tmp_path / "out.tif")
    record_error(figure, out)
    assert shift_of(out) == pytest.approx(CORRECTION, abs=0.05)
    after = read_raster(out["OUTPUT"])
    x, y = reproject(*after.centres(), crs, UTM)
    assert np.nanmax(np.abs(after.values * unit - relief(x, y))) < 0.06
    assert any("-9999" in warning for warning in out.warnings) == (form == "undeclared voids")


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:32660"])
def test_across_the_antimeridian(run, tmp_path, crs, figure):
    local, relief = "+proj=tmerc +lon_0=180 +lat_0=1 +datum=WGS84", Relief(origin=(-1500, 0))
    left, top = map(float, reproject(-1500.0, 0.0, local, crs))
    transform = north_up(0.00009 if crs == "EPSG:4326" else 10.0, (left, top))
    x, y = reproject(*Image(np.zeros((300, 300)), transform, crs).centres(), crs, local)
    dem = write_raster(tmp_path / "dem.tif", relief(x + 13, y - 8) - 2.5, transform, crs)
    x, y, _ = tracks(3000, origin=(-1500, 0))
    points = write_points(tmp_path / "p.gpkg", *reproject(x, y, local, "EPSG:4326"), relief(x, y), "EPSG:4326")
    out = run("registerlzd", INPUT=dem, POINTS=points, OUTPUT=tmp_path / "out.tif")
    record_error(figure, out)
    assert shift_of(out) == pytest.approx(CORRECTION, abs=0.05)
    assert out["COUNT"] == len(x)


def test_a_reference_raster_with_changed_ground_excluded(run, dem, relief, tmp_path):
    heights, transform = relief.dem(150, cell=20.0)
    heights[:, :100] = relief.dem(150, 20.0, (30, 30, 20))[0][:, :100]
    inputs = {"INPUT": dem, "REFERENCE": write_raster(tmp_path / "ref.tif", heights, transform)}
    glacier = write_features(tmp_path / "glacier.gpkg", [box(499_000, 3_990_000, 502_000, 4_001_000)])
    out = run("registernuthkaab", EXCLUDE=glacier, OUTPUT=tmp_path / "out.tif", **inputs)
    assert shift_of(out) == pytest.approx(CORRECTION, abs=0.05)


def test_rotations_and_scale(run, relief, laser, tmp_path):
    """The DEM is made by moving true ground points and gridding them, the reverse of what the product does."""
    from scipy.interpolate import griddata

    x, y = cell_centres(170, 20.0, (ORIGIN[0] - 200, ORIGIN[1] + 200))
    true = np.column_stack([x.ravel(), y.ravel(), relief(x, y).ravel()])
    moved = 1.002 * Rotation.from_rotvec([0.003, -0.002, 0.004]).apply(true - true.mean(0)) + true.mean(0) + [6, -9, 4]
    x, y = cell_centres(200, 15.0)
    heights = griddata(moved[:, :2] - ORIGIN, moved[:, 2], (x - ORIGIN[0], y - ORIGIN[1]), "cubic")
    dem = write_raster(tmp_path / "dem.tif", heights, north_up(15.0))
    outputs = {"OUTPUT": tmp_path / "out.tif", "RESULT": tmp_path / "r.json", "REPORT": tmp_path / "r.html"}
    out = run("registerlzd", INPUT=dem, POINTS=laser, ROTATIONS=True, SCALE=True, **outputs)
    found = json.loads(outputs["RESULT"].read_text())["details"]["transform"]
    assert [*found["rotation"], found["scale"]] == pytest.approx([-0.003, 0.002, -0.004, 1 / 1.002], abs=5e-5)
    after = read_raster(out["OUTPUT"]).values
    assert np.sqrt(np.mean((after - relief(x, y))[4:-4, 4:-4] ** 2)) < 0.05
    again = run("applyshift", INPUT=dem, SHIFT=out["RESULT"], OUTPUT=tmp_path / "again.tif")
    assert np.array_equal(read_raster(again["OUTPUT"]).values, after, equal_nan=True)


def test_the_published_weights_are_the_default_and_others_differ(run, relief, tmp_path):
    inputs = planted(relief, 0, "clean", 300, 8, 20.0).write(tmp_path) | {"OUTPUT": tmp_path / "out.tif"}
    sigmas = [run("registerslopeweighted", WEIGHTS=index, **inputs)["SIGMA_X"] for index in (0, 1, 3)]
    assert run("registerslopeweighted", **inputs)["SIGMA_X"] == sigmas[0]
    assert sigmas[0] > sigmas[1] > sigmas[2]


def test_a_shift_applies_to_a_raster_in_another_crs_and_to_an_image(run, dem, laser, relief, tmp_path):
    result = run("registerlzd", INPUT=dem, POINTS=laser, OUTPUT=tmp_path / "o.tif", RESULT=tmp_path / "r.json")[
        "RESULT"
    ]
    crs = "EPSG:32614"  # whose north is 7° from the DEM's
    transform = north_up(10.0, tuple(map(float, reproject(*ORIGIN, UTM, crs))))
    x, y = reproject(*Image(np.zeros((50, 50)), transform, crs).centres(), crs, UTM)
    other = write_raster(tmp_path / "other.tif", relief(x + 13, y - 8) - 2.5, transform, crs)
    after = read_raster(run("applyshift", INPUT=other, SHIFT=result, OUTPUT=tmp_path / "a.tif")["OUTPUT"])
    assert after.values == pytest.approx(relief(*reproject(*after.centres(), crs, UTM)), abs=0.03)

    gdal.Translate(str(tmp_path / "rgb.tif"), str(dem), options="-b 1 -b 1 -b 1 -ot Byte -scale -a_nodata none")
    moved = gdal.Open(run("applyshift", INPUT=tmp_path / "rgb.tif", SHIFT=result, OUTPUT=tmp_path / "b.tif")["OUTPUT"])
    assert np.array_equal(moved.ReadAsArray(), gdal.Open(str(tmp_path / "rgb.tif")).ReadAsArray())
    assert moved.GetGeoTransform() == pytest.approx(north_up(10.0, (ORIGIN[0] + 13, ORIGIN[1] - 8)), abs=0.03)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not an AltiDEM result"),
        ('{"format": "altidem-result", "format_version": 1}', "holds no shift"),
        ('{"format": "altidem-result", "format_version": 99}', "newer AltiDEM"),
    ],
)
def test_a_file_without_a_shift_is_refused(refused, dem, tmp_path, text, message):
    (tmp_path / "r.json").write_text(text)
    refused(message, "applyshift", INPUT=dem, SHIFT=tmp_path / "r.json", OUTPUT=tmp_path / "out.tif")


def test_inputs_that_cannot_work_are_refused(refused, dem, laser, relief, tmp_path):
    def check(pattern, **inputs):
        outputs = {"OUTPUT": tmp_path / "out.tif", "REPORT": tmp_path / "report.html"}
        refused(pattern, "registerlzd", **{"INPUT": dem, "POINTS": laser, **inputs}, **outputs)

    x, y, _ = tracks(3000)
    check("do not overlap", POINTS=write_points(tmp_path / "far.gpkg", x + 50_000, y, relief(x, y)))
    check("Too few points: 6", POINTS=write_points(tmp_path / "few.gpkg", x[:6], y[:6], relief(x, y)[:6]))
    check("bare has no CRS", INPUT=write_raster(tmp_path / "bare.tif", relief.dem(300)[0], crs=None))
    check("flat.*vertical correction", INPUT=write_raster(tmp_path / "flat.tif", np.full((300, 300), 500.0)))
    check("Give one reference", POINTS=None)
    check("Give one reference", REFERENCE=dem)


def test_the_wrongly_tagged_dem_is_refused(refused, data, laser, tmp_path):
    dem = data / "reynolds-creek" / "topo_50m_wrong_crs_tag.tif"
    refused("CRS tag is wrong", "registerlzd", INPUT=dem, POINTS=laser, OUTPUT=tmp_path / "out.tif")


def test_a_thinning_ice_cap_is_not_taken_for_a_shift(run, data, tmp_path):
    before, after = (next((data / "hooker-island").glob(f"*{date}*.tif")) for date in ("13APR19", "14APR02"))
    inputs = {"INPUT": after, "REFERENCE": before, "OUTPUT": tmp_path / "out.tif"}
    careful, plain = run("registerlzd", **inputs), run("registerlzd", DECORRELATE=False, **inputs)
    assert np.hypot(careful["DX"], careful["DY"]) < 4 < 9 < np.hypot(plain["DX"], plain["DY"])
    assert any("probably changed" in warning for warning in careful.warnings)


def test_the_report_of_very_many_points_plots_a_sample_but_counts_them_all(run, small_inputs, tmp_path, monkeypatch):
    given = {"INPUT": small_inputs.dem, "POINTS": small_inputs.points, "OUTPUT": tmp_path / "out.tif"}
    whole = run("registerlzd", **given)
    monkeypatch.setattr("altidem.algorithms.workflows.registration.find.MOST_SHOWN", 200)
    thinned = run("registerlzd", **given, REPORT=tmp_path / "r.html")
    assert (thinned["COUNT"], thinned["RMSE_AFTER"]) == (whole["COUNT"], whole["RMSE_AFTER"])
    assert "a random 200 of the points" in (tmp_path / "r.html").read_text("utf-8")
