import numpy as np
import pytest

from support.files import read_features, reference, reproject, write_features
from support.laser import northward, write_atl08

ROWS = "116.391234,39.907501,52.125\n116.391345,39.908402,53.5\n116.391456,39.909303,1054.75\n"
CLEAN = "lon,lat,height\n" + ROWS
TRUTH = np.array([row.split(",") for row in ROWS.split()], float).T
UTM = "EPSG:32650"
EAST, NORTH = reproject(*TRUTH[:2], "EPSG:4326", UTM)


def lines(header, template, *columns):
    return "\n".join([header, *(template.format(*row) for row in zip(*columns))]) + "\n"


PROJECTED = lines("X,Y,Z", "{},{},{}", EAST, NORTH, TRUTH[2])


@pytest.fixture
def imported(run, tmp_path):
    def read(text, encoding="utf-8", **parameters):
        (tmp_path / "表 1.csv").write_bytes(text.encode(encoding))
        outcome = run("importlaser", FILES=[tmp_path / "表 1.csv"], OUTPUT=tmp_path / "out.gpkg", **parameters)
        return {**read_features(outcome["OUTPUT"]), "warnings": " ".join(outcome.warnings)}

    return read


def assert_truth(points):
    np.testing.assert_allclose([points["$x"], points["$y"], points["height"]], TRUTH, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        ("经度,纬度,高程\n" + ROWS, "gbk"),
        ("激光点\n经度（度）,纬度（度）,高程（米）\n" + ROWS, "utf-8"),
        ("Longitude (°);Latitude (°);Höhe (m)\n" + ROWS.replace(",", ";").replace(".", ","), "cp1252"),
        ("LON,Lat,H_TE_BEST_FIT\n" + ROWS, "utf-8"),
        ("ICESat-2 export 2020,,\n\n" + CLEAN.replace("\n", "\n,,\n\n"), "utf-8"),
        (CLEAN + "116.4,39.9,3.402823e+38\n116.4,39.9,-9999\n116.4,39.9,\n3.402823e+38,39.9,5\n", "utf-8"),
        (lines("elev_ft,lat_deg,lon_deg", "{},{},{}", TRUTH[2] / 0.3048, TRUTH[1], TRUTH[0]), "utf-8"),
        (lines("WKT", "POINT Z ({} {} {})", *TRUTH), "utf-8"),
        (lines("geometry;h_mean", "Point({} {});{}", *TRUTH), "utf-8"),
        (lines("geom,z", "SRID=32650;POINT({} {}),{}", EAST, NORTH, TRUTH[2]), "utf-8"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_a_table_as_people_save_it_gives_the_clean_points(imported, text, encoding):
    assert_truth(imported(text, encoding))


def test_a_projected_crs_selects_the_projected_columns(imported, tmp_path):
    both = lines("Longitude,Latitude,Easting,Northing,Elevation", "116.39,39.91,{},{},{}", EAST, NORTH, TRUTH[2])
    assert_truth(imported(both, CRS=UTM))
    assert_truth(imported(PROJECTED.partition("\n")[2].replace(",", " "), CRS=UTM))
    assert_truth(imported(CLEAN, CRS=UTM))
    (tmp_path / "表 1.prj").write_text(reference(UTM).ExportToWkt())
    assert_truth(imported(PROJECTED))


@pytest.mark.parametrize(
    ("text", "given", "message", "cure"),
    [
        (
            lines("lon,lat,height,elevation", "{},{},3,{}", *TRUTH),
            {},
            "height, elevation.*HEIGHT_FIELD",
            {"HEIGHT_FIELD": "Elevation"},
        ),
        (lines("lon,lat,z,z", "{},{},3,{}", *TRUTH), {}, "more than one.*HEIGHT_FIELD", {"HEIGHT_FIELD": "4"}),
        ("lon,lat,value\n" + ROWS, {}, "HEIGHT_FIELD.: lon, lat, value", {"HEIGHT_FIELD": "value"}),
        (CLEAN, {"HEIGHT_FIELD": "h"}, "no column 'h'", {"HEIGHT_FIELD": "height"}),
        (PROJECTED, {}, "projected.*Set CRS", {"CRS": UTM}),
        (PROJECTED, {"CRS": "EPSG:4326"}, "projected.*Set CRS", {"CRS": UTM}),
        (PROJECTED.replace("X,Y", "Y,X"), {"CRS": UTM}, "outside.*X_FIELD", {"X_FIELD": "Y", "Y_FIELD": "X"}),
        ("lat,lon,h\n" + ROWS, {}, "line 2.*at most 90.*X_FIELD", {"X_FIELD": "lat", "Y_FIELD": "lon"}),
        (ROWS, {}, "no recognised coordinate.*X_FIELD", {"X_FIELD": "1", "Y_FIELD": "2"}),
        (CLEAN, {"X_FIELD": "lon"}, "two different columns", {"Y_FIELD": "lat"}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_ambiguous_names_the_parameter_that_settles_it(imported, refused, tmp_path, text, given, message, cure):
    (tmp_path / "in.csv").write_text(text)
    refused(message, "importlaser", FILES=[tmp_path / "in.csv"], OUTPUT=tmp_path / "out.gpkg", **given)
    assert_truth(imported(text, **{**given, **cure}))


def test_letters_of_the_hemisphere_tell_the_longitude_from_the_latitude(imported):
    row = "P1,51°30'00\"N,0°07'30\"W,20.5\n"
    for header in ("Name,Latitude,Longitude,Height\n", "Name,X,Y,Z\n", ""):
        points = imported(header + row)
        assert [*points["$x"], *points["$y"], *points["height"]] == pytest.approx([-0.125, 51.5, 20.5])


def test_a_heading_says_that_angles_are_packed(imported):
    points = imported("Lat (DMS),Lon (dd.mmss),H\n51.3,-0.073,20.5\n")
    assert [*points["$x"], *points["$y"]] == pytest.approx([-0.125, 51.5])


def test_a_table_without_headings_in_the_only_order_that_its_crs_allows(imported):
    points = imported(lines("", "{},{},{},{},GCP", [7, 8, 9], NORTH, EAST, TRUTH[2]), CRS=UTM)
    assert_truth(points)
    assert points["name"].tolist() == [7, 8, 9] and set(points["description"]) == {"GCP"}


def test_longitudes_to_360(imported):
    assert imported("lon,lat,h\n243.25,43.2,5\n")["$x"].tolist() == [-116.75]


@pytest.mark.parametrize("declared", [{"DATUM": 2}, {"CRS": "EPSG:9707"}])
def test_geoid_heights_become_ellipsoidal(imported, declared):
    # EGM96 lies 17.16 m above the ellipsoid at 0°, 0°.
    assert imported("lon,lat,h\n0,0,100\n", **declared)["height"] == pytest.approx([117.16], abs=0.01)


def test_tracks_and_times_from_columns(imported):
    text = lines(
        "lon,lat,h,Date,beam,run", "{},{},{},{},{},{}", *TRUTH, ["21/08/2020"] * 2 + ["1/9/2020"], "aba", "xxy"
    )
    points = imported(text)
    assert points["track"].tolist() == ["2020-08-21 a", "2020-08-21 b", "2020-09-01 a"]
    assert points["time"][2].startswith("2020/09/01")
    assert imported(text, TRACK_FIELD="RUN")["track"].tolist() == ["x", "x", "y"]
    assert imported(text.replace("run", "Track").replace("beam", "note"))["track"].tolist() == ["x", "x", "y"]


def test_openaltimetry_passes_are_told_apart_by_their_granules(imported):
    granules = [f"processed_ATL08_{day}122613_08730802_004_01.h5" for day in (20200821, 20200821, 20201120)]
    header = "longitude,latitude,h_te_best_fit,track_id,beam,file_name"
    points = imported(lines(header, "{},{},{},873,gt1l,{}", *TRUTH, granules))
    assert points["track"].tolist() == ["2020-08-21 873 gt1l"] * 2 + ["2020-11-20 873 gt1l"]
    assert set(points["product"]) == {"ATL08"}


def test_an_ambiguous_date_is_not_guessed(imported, refused, tmp_path):
    points = imported(lines("lon,lat,h,date", "{},{},{},01/02/2020", *TRUTH))
    assert "time" not in points and "'01/02/2020' in the column date" in points["warnings"]
    refused("not a clear date", "importlaser", FILES=[tmp_path / "表 1.csv"], TIME_FIELD="date", OUTPUT="memory:")


@pytest.mark.parametrize("suffix", ["csv", "gpkg", "geojson"])
def test_our_own_output_reads_back(run, tmp_path, suffix):
    beams = {"gt1l": northward(3, h_canopy=[np.nan, 2, 9]), "gt1r": northward(2, 10.001)}
    granule, saved = write_atl08(tmp_path / "a.h5", beams), tmp_path / f"saved.{suffix}"
    run("importlaser", FILES=[granule], OUTPUT=saved)
    first, second = (
        read_features(run("importlaser", FILES=[path], OUTPUT=tmp_path / "out.gpkg")["OUTPUT"])
        for path in (granule, saved)
    )
    assert set(first) == set(second)
    for name in ("track", "time", "product", "height", "canopy"):
        np.testing.assert_array_equal(first[name], second[name])
    np.testing.assert_allclose(first["$y"], second["$y"], atol=1e-7, rtol=0)


def test_a_layer_keeps_its_own_crs(run, tmp_path):
    path = write_features(tmp_path / "a.gpkg", [f"POINT ({x} {y})" for x, y in zip(EAST, NORTH)], UTM, h_mean=TRUTH[2])
    assert_truth(
        read_features(run("importlaser", FILES=[path], CRS="EPSG:32611", OUTPUT=tmp_path / "o.gpkg")["OUTPUT"])
    )


@pytest.mark.parametrize(
    ("name", "given", "count", "tracks", "first"),
    [
        ("tables/atl06sr_defaults_filtered.csv", {}, 795, None, (-156.57677, 71.35026, -0.34188)),
        ("tables/photon_2020-07-24_gt3l_t438_1682201062883.csv", {}, 9214, 1, (-75.16421, -15.28638, 190.24971)),
        ("tables/sliderule_acp_rgt1097_20220304.csv", {}, 3874, 4, (-148.67388, 70.10714, 25.01817)),
        ("tables/methow_snowoff_subset_05102022.csv", {"CRS": "EPSG:32610"}, 2398, 24, (-120.175, 48.447, 545.6997)),
        (
            "reynolds-creek/RCEW-ICESat2-ATL08-params.csv",
            {"CRS": "EPSG:32611", "HEIGHT_FIELD": "Elevation_bestfit"},
            13_002,
            None,
            (-116.697, 43.20378, 1466.125),
        ),
    ],
)
def test_real_tables(run, data, name, given, count, tracks, first):
    outcome = run("importlaser", FILES=[data / name], OUTPUT="memory:", **given)
    layer = outcome["OUTPUT"]
    assert outcome["COUNT"] == layer.featureCount() == count
    point = next(layer.getFeatures()).geometry().constGet()
    assert (point.x(), point.y(), point.z()) == pytest.approx(first, abs=1e-3)
    assert tracks in (None, len(layer.uniqueValues(layer.fields().indexOf("track"))))
