"""Granules, folders and archives."""

import gzip
import shutil
import zipfile

import h5py
import numpy as np
import pytest
from osgeo import gdal

from support.files import read_features, reproject
from support.laser import AUGUST_2020, northward, write_atl08, write_gedi

ATL08 = ("land_segments/", "longitude", "latitude", "terrain/h_te_best_fit")
REAL = {
    "processed_ATL08_20200821122613_08730802_004_01.h5": (ATL08, 35, 35, "2020/08/21"),
    "atl08_006_clip.h5": (ATL08, 9, 9, "2022/04/01"),
    "processed_ATL06_20191106230008_06270503_006_01.h5": (
        ("land_ice_segments/", "longitude", "latitude", "h_li"),
        6033,
        6015,
        "2019/11/06",
    ),
    "GEDI02_A_2019108080338_O01964_T05337_02_001_01_sub.h5": (
        ("", "lon_lowestmode", "lat_lowestmode", "elev_lowestmode"),
        709,
        709,
        "2019/04/18",
    ),
}


@pytest.fixture
def imported(run, tmp_path):
    def read(*files, **parameters):
        outcome = run("importlaser", FILES=list(files), OUTPUT=tmp_path / "激光 points.gpkg", **parameters)
        points = read_features(outcome["OUTPUT"])
        assert outcome["COUNT"] == len(points["height"])
        return points, outcome

    return read


def shots(count=4, **variables):
    position = {"lon_lowestmode": 20.0, "lat_lowestmode": 5 + np.arange(count) / 2000}
    return {**position, "elev_lowestmode": 100.0 + np.arange(count), **variables}


@pytest.mark.parametrize("name", REAL)
def test_real_granules_come_in_whole(imported, data, hdf5_library, name):
    (group, *variables), rows, count, day = REAL[name]
    with h5py.File(data / "granules" / name) as file:
        beams = [beam for beam in file if beam.startswith(("gt", "BEAM"))]
        stored = np.array([np.concatenate([file[f"{beam}/{group}{v}"] for beam in beams]) for v in variables])
    points, _ = imported(data / "granules" / name)
    assert (stored.shape[1], len(points["height"])) == (rows, count)
    np.testing.assert_array_equal([points["$x"], points["$y"], points["height"]], stored[:, stored[2] < 1e30])
    np.testing.assert_array_equal(points["$z"], points["height"])
    assert len(set(points["track"])) == len(beams)
    assert {time[:10] for time in points["time"]} == {day}


def test_a_real_atl03_granule_gives_its_ground_photons(run, imported, data, hdf5_library):
    granule = data / "granules" / "atl03_006_clip.h5"
    points, outcome = imported(granule)
    assert outcome["COUNT"] == run("groundphotons", FILES=[granule], OUTPUT="memory:")["COUNT"]
    assert set(points["product"]) == {"ATL03"} and "of 6,809 read" in outcome.log


def test_real_granule_without_heights_is_refused_by_the_variable(refused, data, tmp_path, hdf5_library):
    granule = data / "granules" / "GEDI02_A_2019162222610_O02812_04_T01244_02_003_01_V002.h5"
    refused("lacks the variable elev_lowestmode", "importlaser", FILES=[granule], OUTPUT=tmp_path / "out.gpkg")


def test_fills_become_nulls_and_cost_a_point_only_in_its_height(imported, tmp_path, hdf5_library):
    beam = northward(4, h_canopy=[np.nan, 7, 3, np.nan], cloud_flag_atm=[0, 127, 0, 2])
    beam["h_te_best_fit"][2] = np.nan
    points, outcome = imported(write_atl08(tmp_path / "a.h5", {"gt2r": beam}))
    assert points["height"].tolist() == [500, 501, 503]
    np.testing.assert_array_equal(points["canopy"], [np.nan, 7, np.nan])
    assert points["cloud_flag_atm"].tolist() == [0, None, 2]
    assert points["time"][0].startswith("2020/08/21 12:31:46")
    assert "1 more lack a height" in outcome.log


def test_what_a_subset_lacks_costs_only_itself(imported, tmp_path, hdf5_library):
    bare = dict.fromkeys(("delta_time", "h_canopy", "msw_flag"))
    beams = {"gt1l": northward(3, **bare), "gt1r": northward(2, 10.001), "gt2l": northward(2, h_te_best_fit=None)}
    path = write_atl08(tmp_path / "subset.h5", beams, orientation=None)
    with h5py.File(path, "a") as file:
        file.create_group("gt3l")
    points, outcome = imported(path)
    assert points["beam"].tolist() == ["gt1l"] * 3 + ["gt1r"] * 2
    assert points["msw_flag"].tolist() == [None] * 3 + [0] * 2
    for word in ("gt2l, gt2r, gt3l", "orbit_info", "h_canopy", "delta_time", "msw_flag"):
        assert word in " ".join(outcome.warnings)


@pytest.mark.parametrize(
    ("orientation", "attribute", "left"), [(0, "", "strong"), (1, "", "weak"), (0, "weak", "weak")]
)
def test_beam_strength(imported, tmp_path, orientation, attribute, left):
    path = write_atl08(tmp_path / "a.h5", {"gt1l": northward(1)}, orientation=orientation)
    if attribute:
        with h5py.File(path, "a") as file:
            file["gt1l"].attrs["atlas_beam_type"] = np.bytes_(attribute)
    assert imported(path)[0]["beam_type"].tolist() == [left]


def test_20m_segments(imported, data, hdf5_library):
    with h5py.File(data / "granules" / "atl08_006_clip.h5") as file:
        names = ("latitude_20m", "terrain/h_te_best_fit_20m", "canopy/h_canopy_20m")
        latitude, height, canopy = (file[f"gt1r/land_segments/{name}"][()].ravel() for name in names)
    points, _ = imported(data / "granules" / "atl08_006_clip.h5", SEGMENTS_20M=True)
    assert len(points["height"]) == 25
    expected = np.array([latitude, height, np.where(canopy < 1e30, canopy, np.nan)])[:, height < 1e30]
    np.testing.assert_array_equal([points["$y"], points["height"], points["canopy"]], expected)
    assert (np.diff(points["delta_time"]) > 0).all()


def test_a_release_without_20m_segments_gives_its_100m_ones(imported, tmp_path):
    _, outcome = imported(write_atl08(tmp_path / "a.h5", {"gt1l": northward(3)}), SEGMENTS_20M=True)
    assert outcome["COUNT"] == 3 and "no 20 m segments" in outcome.log


@pytest.mark.parametrize("flag_name", ["quality_flag", "l2a_quality_flag_rel3"])
def test_gedi_versions_and_exact_shot_numbers(imported, tmp_path, hdf5_library, flag_name):
    beams = {"BEAM0000": shots(2, quality_flag=[1, 0], digital_elevation_model=[99, -999999]), "BEAM0101": shots(1)}
    points, _ = imported(write_gedi(tmp_path / "g.h5", beams, flag_name))
    assert points["shot_number"].tolist() == [281_200_000_400_000_000 + last for last in (1, 2, 1)]
    assert points["quality_flag"].tolist() == [1, 0, 1]
    assert points["beam_type"].tolist() == ["weak", "weak", "strong"]
    np.testing.assert_array_equal(points["digital_elevation_model"], [99, np.nan, np.nan])
    np.testing.assert_allclose(points["canopy"], 19.6, atol=1e-5)


def test_an_extent_in_any_crs_selects_exactly(imported, tmp_path, hdf5_library):
    beam = northward(60_000, latitude=-10.0)
    beam["h_te_best_fit"] %= 1000
    path = write_atl08(tmp_path / "long.h5", {"gt1l": beam, "gt3l": northward(10, 10.2, 40.0)})
    x, y = reproject(beam["longitude"][49_000:51_000], beam["latitude"][49_000:51_000], "EPSG:4326", "EPSG:32632")
    extent = f"{x[990] - 900},{x[990] + 900},{y[990] - 50},{y[1010] + 50} [EPSG:32632]"
    np.testing.assert_array_equal(imported(path, EXTENT=extent)[0]["height"], np.arange(490, 511))


def test_an_extent_reads_no_more_than_its_own_rows(imported, refused, tmp_path, hdf5_library):
    path = write_atl08(tmp_path / "long.h5", {"gt1l": northward(20_000)})
    with h5py.File(path) as file:
        heights = file["gt1l/land_segments/terrain/h_te_best_fit"].id
        last = heights.get_chunk_info(heights.get_num_chunks() - 1)
    with open(path, "r+b") as stream:
        stream.seek(last.byte_offset)
        stream.write(bytes(last.size))
    refused("damaged", "importlaser", FILES=[path], OUTPUT=tmp_path / "out.gpkg")
    assert imported(path, EXTENT="9,11,44,45.0095")[1]["COUNT"] == 10


def test_an_extent_across_the_antimeridian(imported, tmp_path):
    beams = {"gt1l": northward(2, 179.99), "gt2l": northward(3, -179.99), "gt3l": northward(4, -179.0)}
    assert imported(write_atl08(tmp_path / "a.h5", beams), EXTENT="179.9,180.1,44,46")[1]["COUNT"] == 5


@pytest.mark.parametrize("packed", [False, True])
def test_mixed_products_in_a_folder_or_zip(imported, tmp_path, packed):
    folder = tmp_path / "订单 1"
    (folder / "deeper").mkdir(parents=True)
    write_atl08(folder / "deeper" / "misnamed_GEDI.h5", {"gt1l": northward(3)})
    write_atl08(folder / "later.h5", {"gt1l": northward(2)}, start=AUGUST_2020 + 91 * 86_400)
    write_gedi(folder / "shots", {"BEAM0101": shots()})
    (folder / "table.csv.gz").write_bytes(gzip.compress(b"lon,lat,h,BEAM\n1.23456,2.34567,3,a\n"))
    (folder / "README.txt").write_text("Order 5000 was placed on 3 May.\n")
    (folder / "._later.h5").write_bytes(b"\0\5\26\7")
    (folder / "later.iso.xml").write_text("<xml/>")
    points, outcome = imported(shutil.make_archive(tmp_path / "order", "zip", folder) if packed else folder)
    assert sorted(points["product"]) == ["ATL08"] * 5 + ["GEDI L2A"] * 4 + ["table"]
    assert len(set(points["track"])) == 4
    assert max(filter(None, points["shot_number"])) == 281_200_000_400_000_004
    assert any("Skipped: README.txt" in warning for warning in outcome.warnings)


def test_overlapping_subsets_give_each_point_once_and_other_passes_their_own_track(imported, tmp_path):
    first, second = (write_atl08(tmp_path / f"{count}.h5", {"gt1l": northward(count)}) for count in (5, 8))
    other = write_atl08(tmp_path / "other.h5", {"gt1l": northward(2, 11.0)})
    points, outcome = imported(first, second, first, other)
    assert points["height"].tolist() == [*range(500, 508), 500, 501]
    assert np.unique(points["track"], return_counts=True)[1].tolist() == [8, 2]
    assert "5 points occur in more than one file" in outcome.log


def test_bad_files_are_refused(refused, tmp_path, hdf5_library):
    good = write_atl08(tmp_path / "good.h5", {"gt1l": northward(3)})
    (tmp_path / "cut.h5").write_bytes(good.read_bytes()[:9000])
    (tmp_path / "page.h5").write_text("<html>Log in</html>")
    (tmp_path / "cut.zip").write_bytes(b"PK\3\4 and no more")
    (tmp_path / "empty").mkdir()
    write_atl08(tmp_path / "void.h5", {"gt1l": northward(3, h_te_best_fit=np.nan)})
    with h5py.File(tmp_path / "weather.h5", "w") as file:
        file["temperature"] = [1.0]
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "")
    messages = {
        "cut.h5": "truncated",
        "page.h5": "not an HDF5 file",
        "weather.h5": "not a laser product",
        "cut.zip": "cannot be unpacked",
        "book.xlsx": "save it as CSV",
        "empty": "no laser data",
        "void.h5": "no point has both",
        "absent.h5": "does not exist",
    }
    for name, message in messages.items():
        refused(message, "importlaser", FILES=[tmp_path / name], OUTPUT=tmp_path / "out.gpkg")
    refused("do not overlap.*10.000, 45.001", "importlaser", FILES=[good], EXTENT="0,1,0,1", OUTPUT=tmp_path / "o.gpkg")


def test_an_output_does_not_replace_a_file_of_a_given_folder(refused, tmp_path):
    (tmp_path / "points.csv").write_text("lon,lat,h\n1,2,3\n")
    refused("also an input", "importlaser", FILES=[tmp_path], OUTPUT=tmp_path / "points.csv")


def test_geoparquet_is_read_or_explained(imported, refused, data, tmp_path):
    path = data / "tables" / "atl06sr_defaults_filtered.parquet"
    if gdal.GetDriverByName("Parquet"):
        assert imported(path)[1]["COUNT"] == 795
    else:
        refused("no Parquet driver", "importlaser", FILES=[path], OUTPUT=tmp_path / "out.gpkg")
