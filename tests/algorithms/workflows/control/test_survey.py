"""Surveyed points as control: datums, roles, repeats, blunders and residuals."""

import json

import numpy as np
import pytest
from osgeo import gdal

from support.drone import CRS, GEOID, NORTH, WEST, Site, ground
from support.files import box, read_features, read_raster, write_features, write_points
from support.scores import valid_rms

EGM96, NAP = f"{CRS}+5773", f"{CRS}+5709"
SAME_AS_THE_DEM = 5


@pytest.fixture
def correct(run, tmp_path):
    def correct(site, algorithm="correctdem", **given):
        given = {"OUTPUT": tmp_path / "out.tif", "RESULT": tmp_path / "result.json", **given}
        given["INPUT"] = given.get("INPUT") or site.dem()
        if "FILES" not in given:
            given["POINTS"] = given.get("POINTS") or site.layer()
        out = run(algorithm, **given)
        out.left = valid_rms(site.error(out["OUTPUT"]))
        out.points = {row["name"]: row for row in json.loads(given["RESULT"].read_text())["details"].get("points", [])}
        return out

    return correct


def label(path):
    dataset = gdal.Open(str(path))
    return dataset.GetMetadata().get("ALTIDEM_HEIGHT_DATUM") or dataset.GetSpatialRef().GetAttrValue("VERT_DATUM")


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(("crs", "lift"), [(EGM96, 0), (EGM96, GEOID), (NAP, 0)])
def test_the_fit_to_the_dem_shows_the_datum_of_points_that_declare_none(correct, tmp_path, crs, lift, as_table):
    site = Site(tmp_path)
    site.z += lift
    out = correct(site, INPUT=site.dem(crs), **({"FILES": [site.table()], "CRS": CRS} if as_table else {}))
    assert out.left < 0.03
    assert not out.warnings
    assert ("fit dem as they are" in str(out.log)) == (not lift)
    assert label(out["OUTPUT"])


def test_a_datum_that_is_only_guessed_labels_no_output(correct, tmp_path):
    site = Site(tmp_path)
    out = correct(site)
    assert out.left < 0.03
    assert not out.warnings
    assert not label(out["OUTPUT"])

    site.z += GEOID / 2
    out = correct(site, INPUT=site.dem(EGM96, "declared.tif"), POINTS=site.layer("halfway.gpkg"))
    assert "REFERENCE_DATUM" in str(out.warnings)
    assert not label(out["OUTPUT"])


@pytest.mark.parametrize("algorithm", ["correctdem", "correctbias"])
def test_the_same_datum_as_the_dem_converts_nothing(correct, tmp_path, algorithm):
    site = Site(tmp_path, offset=30)
    out = correct(site, algorithm, INPUT=site.dem(NAP), REFERENCE_DATUM=SAME_AS_THE_DEM)
    assert out.left < 0.03
    assert "Amsterdam" in label(out["OUTPUT"])


def test_fusion_settles_the_datum_of_a_survey_once_for_all_dems(run, tmp_path):
    site = Site(tmp_path, count=64)
    layers = [site.dem(EGM96), Site(tmp_path, offset=-0.7, seed=1).dem(name="undeclared.tif")]
    out = run("fusedems", LAYERS=layers, FILES=[site.table()], TABLE_CRS=CRS, OUTPUT=tmp_path / "fused.tif")
    assert abs(np.nanmean(read_raster(out["OUTPUT"]).values) - np.mean(read_raster(layers[0]).values - 0.4)) < 0.03


@pytest.mark.parametrize("algorithm", ["correctdem", "correctbias"])
@pytest.mark.parametrize(("point", "size"), [(5, 2.0), (0, -1.0), (14, 10.0)])
def test_a_blunder_is_named_and_left_out_of_a_dome(correct, tmp_path, algorithm, point, size):
    site = Site(tmp_path, dome=0.5)
    site.z[point] += size
    out = correct(site, algorithm)
    assert out.left < 0.04
    assert out["COUNT"] == 15
    assert out["RMSE_AFTER"] < 0.08
    assert [name for name, row in out.points.items() if row["blunder"]] == [site.names[point]]
    assert out.points[site.names[point]]["dh_after"] == pytest.approx(-size, abs=0.12)
    assert [site.names[point] in warning for warning in out.warnings] == [True]


@pytest.mark.parametrize("algorithm", ["correctdem", "aligndem"])
@pytest.mark.parametrize("east", [0.0, 3.0])
def test_a_dozen_points_find_a_shift_in_spite_of_a_blunder(correct, tmp_path, algorithm, east):
    site = Site(tmp_path, count=12)
    site.z = ground(site.x - east, site.y + east / 2) + site.z - ground(site.x, site.y)
    site.z[5] += 2
    out = correct(site, algorithm)
    assert [out["DX"], out["DY"], out["DZ"]] == pytest.approx([east, -east / 2, -0.4], abs=0.35)
    assert out["RMSE_AFTER"] < 0.05
    assert ["P106" in warning for warning in out.warnings] == [True]


def test_one_blunder_among_many_is_named_without_a_warning(correct, tmp_path):
    site = Site(tmp_path, count=49)
    site.z[5] += 2
    out = correct(site)
    assert out.left < 0.02
    assert "were left out: P106 (-" in out.log
    assert (out.points["P106"]["blunder"], out.warnings) == (True, [])


@pytest.mark.parametrize("count", [5, 8, 12, 40])
def test_clean_surveys_have_no_blunder(correct, tmp_path, count):
    for seed in range(4):
        site = Site(tmp_path, count, dome=0.5 * (count > 8), seed=seed)
        out = correct(site, POINTS=site.layer(f"{seed}.gpkg"))
        assert out["COUNT"] == count
        assert "blunder" not in str(out.warnings)


@pytest.mark.parametrize("algorithm", ["correctdem", "correctbias", "aligndem"])
@pytest.mark.parametrize("by_column", [True, False])
def test_check_points_never_enter_the_fit_and_give_the_accuracy(correct, tmp_path, algorithm, by_column):
    site = Site(tmp_path, count=36)
    checks, off = [7, 10, 20, 25, 28], 3
    site.z[checks] -= 0.1
    site.z[off] += 0.15
    roles = np.full(36, "GCP", object)
    roles[checks], roles[off] = "Check point", "off"
    lists = {"CHECK_POINTS": ", ".join(site.names[each] for each in checks), "UNUSED_POINTS": site.names[off]}
    given = {"POINTS": site.layer(Type=roles.tolist())} if by_column else lists
    out = correct(site, algorithm, **given)
    assert out["COUNT"] == 5
    assert out["RMSE_AFTER"] == pytest.approx(0.1, abs=0.03)
    assert [out.points[site.names[each]]["role"] for each in (0, off, checks[0])] == ["control", "off", "check"]

    used = roles == "GCP"
    alone = write_points(tmp_path / "alone.gpkg", site.x[used], site.y[used], site.z[used], CRS)
    other = correct(site, algorithm, POINTS=alone, OUTPUT=tmp_path / "alone.tif")
    assert np.array_equal(read_raster(out["OUTPUT"]).values, read_raster(other["OUTPUT"]).values)


def test_accuracy_is_assessed_at_the_check_points_and_the_worst_is_named(run, tmp_path):
    site = Site(tmp_path, count=25, offset=0)
    site.z[:12] -= 0.05
    site.z[4] -= 0.8
    out = run("assessaccuracy", INPUT=site.dem(), POINTS=site.layer(role=["check"] * 12 + ["control"] * 13))
    assert out["COUNT"] == 12
    assert out["ME"] == pytest.approx(0.05 + 0.8 / 12, abs=0.02)
    assert "P105 (+0.8" in str(out.warnings)


def test_wrong_names_and_roles_are_refused(refused, tmp_path):
    site = Site(tmp_path)
    given = {"INPUT": site.dem(), "POINTS": site.layer(kind=["peg"] * 16), "OUTPUT": tmp_path / "out.tif"}
    refused("no point named P1 ", "correctdem", **given, CHECK_POINTS="P101; P1")
    refused("'peg'.*no role", "correctdem", **given, ROLE_FIELD="kind")
    refused("no column 'label'", "correctdem", **given, NAME_FIELD="label")
    refused("Make some of them control", "correctdem", **given, CHECK_POINTS=",".join(site.names))


def test_repeated_measurements_are_one_mark(correct, tmp_path):
    site = Site(tmp_path, count=9)
    once = correct(site)
    steps = np.tile([-0.01, 0.0, 0.01], 9)
    x, y, z = (np.repeat(values, 3) + steps for values in (site.x, site.y, site.z))
    names = [name + suffix for name in site.names for suffix in ("", "b", "c")]
    thrice = correct(site, POINTS=write_points(tmp_path / "thrice.gpkg", x, y, z, CRS, name=names))
    assert thrice["COUNT"] == 9
    assert thrice["RMSE_AFTER"] == pytest.approx(once["RMSE_AFTER"], abs=1e-4)
    assert [row["repeats"] for row in thrice.points.values()] == [3] * 9
    assert not thrice.warnings

    z[14] += 2
    slipped = write_points(tmp_path / "slipped.gpkg", x, y, z, CRS, name=names)
    out = correct(site, POINTS=slipped, UNUSED_POINTS="P101")
    assert out.left < 0.03
    assert "P105 differ in height by up to 2.0" in str(out.warnings)
    assert (out.points["P101"]["role"], out.points["P101"]["repeats"], out["COUNT"]) == ("off", 3, 8)


def test_a_zero_is_a_height_only_where_the_dem_agrees(run, refused, tmp_path):
    site = Site(tmp_path)
    level = site.z[6]
    site.offset -= level
    x, y = np.append(site.x, site.x + 3), np.append(site.y, site.y - 9)
    is_apart = np.append(np.ones(16, bool), abs(ground(x, y)[16:] - level) > 0.2)
    z = np.append(site.z - level, np.zeros(16))
    drawing = write_points(tmp_path / "drawing.gpkg", x[is_apart], y[is_apart], z[is_apart], CRS)
    out = run("assessaccuracy", INPUT=site.dem(), POINTS=drawing)
    assert (out["COUNT"], out["ME"]) == (16, pytest.approx(0.4, abs=0.02))
    assert "exactly 0" in str(out.warnings)

    flat = write_points(tmp_path / "flat.gpkg", site.x, site.y, np.zeros(16), CRS)
    refused("All heights.*are 0", "assessaccuracy", INPUT=tmp_path / "dem.tif", POINTS=flat)
    assert run("assessaccuracy", INPUT=tmp_path / "dem.tif", POINTS=flat, HEIGHT_FIELD="height")["COUNT"] == 16


def test_residuals_keep_names_attributes_and_surveyed_heights(correct, tmp_path):
    site = Site(tmp_path)
    layer = site.layer(Slope=["steep"] * 16, code=["nail"] * 16)
    given = {"DEM_DATUM": 2, "REFERENCE_DATUM": 2, "CHECK_POINTS": "P103", "RESIDUALS": tmp_path / "left.gpkg"}
    rows = read_features(correct(site, POINTS=layer, **given)["RESIDUALS"])
    assert rows["point_name"].tolist() == site.names
    assert rows["point_role"][2] == "check"
    assert (set(rows["code"]), set(rows["Slope_original"])) == ({"nail"}, {"steep"})
    assert np.array_equal(rows["surveyed"], site.z)
    assert rows["dem_before"] == pytest.approx(ground(site.x, site.y) + 0.4, abs=0.04)
    assert rows["dem_height"] == pytest.approx(ground(site.x, site.y), abs=0.04)
    assert rows["dh"] == pytest.approx(rows["dem_height"] - site.z)


@pytest.mark.parametrize("algorithm", ["correctbias", "assessaccuracy"])
@pytest.mark.parametrize("header", ["name,easting,northing,elevation\n", ""])
def test_a_table_is_read_wherever_points_are(run, tmp_path, algorithm, header):
    site = Site(tmp_path)
    more = {"OUTPUT": tmp_path / "out.tif"} if algorithm == "correctbias" else {}
    out = run(algorithm, INPUT=site.dem(), POINTS=site.table(header), **more)
    assert out["COUNT"] == 16
    assert out.get("RMSE_BEFORE", out.get("RMSE")) == pytest.approx(0.4, abs=0.02)


def test_control_is_taken_only_on_stable_ground(correct, refused, tmp_path):
    site = Site(tmp_path, count=36)
    site.z[site.x > WEST + 120] -= 1.5
    west = write_features(tmp_path / "west.gpkg", [box(WEST, NORTH - 240, WEST + 120, NORTH)], CRS)
    out = correct(site, STABLE=west)
    assert out.left < 0.04
    assert out["COUNT"] == 18
    given = {"INPUT": tmp_path / "dem.tif", "POINTS": tmp_path / "marks.gpkg", "STABLE": west, "EXCLUDE": west}
    refused("inside .*STABLE", "assessaccuracy", **given)
