"""Tables as SlideRule and NSIDC's tools export them, with the columns of their own documents."""

import numpy as np
import pytest
from osgeo import gdal

from support.files import read_features

NOON = "2021-12-01 12:00:07.641599488"


@pytest.fixture
def export(tmp_path):
    """Writes columns as Arrow's CSV writer does. Single values are repeated, and positions run northwards."""

    def write(position=("longitude", "latitude"), **columns):
        count = max(np.size(values) for values in columns.values())
        places = np.full(count, -108.123457), 39.012345 + 1.81e-4 * np.arange(count)
        columns = {"time_ns": NOON, **dict(zip(position, places)), **columns}
        rows = zip(*(np.broadcast_to(values, count) for values in columns.values()))
        lines = [",".join(f'"{name}"' for name in columns), *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "points.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "points.csv"

    return write


@pytest.fixture
def imported(run, tmp_path):
    def read(path, **parameters):
        outcome = run("importlaser", FILES=[path], OUTPUT=tmp_path / "all.gpkg", **parameters)
        assert not outcome.warnings
        return {**read_features(outcome["OUTPUT"]), "log": outcome.log, "path": outcome["OUTPUT"]}

    return read


@pytest.fixture
def kept(run, tmp_path):
    def heights(algorithm, points, **parameters):
        outcome = run(algorithm, INPUT=points["path"], OUTPUT=tmp_path / "kept.gpkg", **parameters)
        return read_features(outcome["OUTPUT"])["height"].tolist()

    return heights


def test_gedi_flags_beams_and_canopy(export, imported, kept):
    ground = 500.0 + np.arange(6)
    flags, beams = [0x82, 0x83, 0x80, 0x02, 0x82, 0x82], [5, 6, 8, 11, 0, 3]
    path = export(elevation_lm=ground, elevation_hr=ground + 21, flags=flags, beam=beams, sensitivity=0.97, orbit=96)
    points = imported(path)
    assert set(points["product"]) == {"GEDI L2A"}
    assert points["canopy"] == pytest.approx([21] * 6)
    assert len(set(points["track"])) == 6
    assert kept("filtergedi", points) == [500, 503, 504, 505]
    assert kept("filtergedi", points, STRONG_ONLY=True) == [500, 503]


@pytest.mark.parametrize("as_number", [False, True])
def test_time_ns_gives_times(export, imported, kept, as_number):
    times = np.array(["2019-07-11T10:32:34.456001024", "2023-07-05T13:11:02.100000256"], "datetime64[ns]")
    cells = times.astype(np.int64) if as_number else [str(time).replace("T", " ") for time in times]
    points = imported(export(time_ns=cells, h_te_median=[500, 501], gt=30, rgt=204, spot=[3, 4]))
    assert points["track"].tolist() == ["2019-07-11 204 gt2l", "2023-07-05 204 gt2l"]
    assert points["beam_type"].tolist() == ["strong", "weak"]
    assert kept("filteratl08", points, START_DATE="2023-01-01") == [501]


@pytest.mark.parametrize("count_column", ["ground_photon_count", "gnd_ph_count", "gnd_count"])
def test_phoreal_segments_without_ground_are_left_out(export, imported, kept, count_column):
    metrics = '"[0.  1.5 2.  2.5\n 3.  3.5]"'  # as pandas writes an array
    columns = {count_column: [9, 0, 4, 7], "snowcover": [1, 1, 2, 1], "canopy_h_metrics": metrics}
    points = imported(export(h_te_median=[1500, 0, 1502, 1503], h_canopy=[0, 20, 2, 18], **columns))
    assert points["height"].tolist() == [1500, 1502, 1503]
    assert "1 more are left out as segments without a ground photon" in points["log"]
    assert kept("filteratl08", points) == [1500]


def test_atl08_variants_of_the_height_and_absolute_canopy(export, imported):
    points = imported(export(h_te_median=[1490, 1491], h_canopy=[1512, "nan"], **{"terrain/h_te_best_fit": 1500}))
    assert points["height"].tolist() == [1500, 1500]
    np.testing.assert_array_equal(points["canopy"], [12, np.nan])


def test_failed_fits_are_flagged(export, imported):
    points = imported(export(h_mean=500, h_sigma=0.1, pflags=[0, 4, 1, 2, 6]))
    assert points["atl06_quality_summary"].tolist() == [0, 0, 1, 1, 1]


def test_photons_follow_their_classes_and_quality(export, imported):
    classes, quality = [1, 0, 2, 3, 4, 1, 1, 1, 4, 4], [0, 0, 0, 0, 0, 10, 21, 20, 0, 1]
    beams = [10] * 8 + [20] * 2
    points = imported(
        export(height=500 + np.arange(10), atl03_cnf=4, atl08_class=classes, quality_ph=quality, gt=beams)
    )
    assert points["height"].tolist() == [500, 505, 507, 508]
    assert points["ground_by"].tolist() == ["ATL08", "ATL08", "ATL08", None]


def test_only_canopy_photons_are_refused_by_name(export, refused):
    path = export(height=[500, 501], atl08_class=2)
    refused("no ground heights.*ATL08 does not class as ground", "importlaser", FILES=[path], OUTPUT="memory:")


def test_water_products(export, imported):
    assert imported(export(ht_ortho=[520, 521], ht_water_surf=[500, 501]))["height"].tolist() == [500, 501]
    photons = export(("lon_ph", "lat_ph"), ortho_h=[-3, 0, 9], ellipse_h=[-23, -20, -11], class_ph=[40, 41, 0])
    assert imported(photons)["height"].tolist() == [-23]


def test_icesat1_heights_leave_the_topex_ellipsoid(export, imported):
    # 0.705 m lie between the ellipsoids at 39° N.
    path = export(("d_lon", "d_lat"), d_elev=700.705, d_satElevCorr=[0, 0.25, 1.797e308, 0], elev_use_flg=[0, 0, 0, 1])
    points = imported(path)
    assert points["height"] == pytest.approx([700, 700.25, 700], abs=0.002)
    assert "TOPEX" in points["log"]


@pytest.mark.parametrize(
    ("name", "count"),
    [("atl03x_fit_471.derived.csv", 471), ("atl03x_fit_471.parquet", 471), ("atl03x_fit_28_geo.parquet", 28)],
)
def test_recorded_replies(imported, data, name, count):
    if name.endswith("parquet") and gdal.GetDriverByName("Parquet") is None:
        pytest.skip("this GDAL has no Parquet driver")
    points = imported(data / "services" / "sliderule" / name)
    assert len(points["height"]) == count
    assert set(points["product"]) == {"ATL06"}
    assert all(track[:2] == "20" and track[-4:-2] == "gt" for track in points["track"])
    assert set(points["beam_type"]) <= {"strong", "weak"}
