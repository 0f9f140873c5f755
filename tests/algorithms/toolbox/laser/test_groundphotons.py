import sys
import zipfile

import h5py
import numpy as np
import pytest

from altidem.algorithms.io.rasters.raster import open_raster
from altidem.algorithms.workflows.laser.control import read_near
from altidem.algorithms.workflows.laser.importing import LaserOptions
from altidem.algorithms.workflows.runtime.job import Job
from support import photons
from support.files import box, read_features, write_features, write_raster
from support.photons import GROUND, NOISE, Cloud, distance_of, found_in, position, scores, simulate, write_atl03


@pytest.fixture
def find(run, tmp_path):
    def call(*files, **parameters):
        outcome = run("groundphotons", FILES=list(files), OUTPUT=tmp_path / "地面 photons.gpkg", **parameters)
        table = read_features(outcome["OUTPUT"])
        assert outcome["COUNT"] == len(table["height"])
        return table, outcome

    return call


@pytest.fixture(scope="module")
def forest():
    return simulate(photons.hills(), 1500, cover=0.6, noise=0.01)


def test_the_real_clip_is_within_a_metre_of_atl08(find, run, data, tmp_path):
    cloud = photons.real_clip(data)
    table, outcome = find(data / "granules/atl03_006_clip.h5")
    assert set(table["track"]) == {"2022-04-01 0150 gt1r"}
    assert set(table["beam_type"]) == {"weak"}
    thinned = read_features(
        run("thintracks", INPUT=outcome["OUTPUT"], SPACING=20, OUTPUT=tmp_path / "t.gpkg")["OUTPUT"]
    )
    assert len(thinned["height"]) > 35
    assert np.median(np.abs(thinned["height"] - cloud.terrain(distance_of(thinned)))) < 1
    with h5py.File(data / "granules/atl08_006_clip.h5") as file:
        segments = file["gt1r/land_segments"]
        ours = np.interp(segments["delta_time"][:8], thinned["delta_time"], thinned["height"])
        assert np.median(np.abs(ours - segments["terrain/h_te_best_fit"][:8])) < 1


def test_the_real_clip_takes_atl08s_classes_by_either_library(find, data, monkeypatch):
    cloud = photons.real_clip(data)
    for _ in range(2):
        table, _ = find(data / "granules/atl03_006_clip.h5", ATL08=data / "granules/atl08_006_clip.h5")
        assert table["height"].tolist() == cloud.height[cloud.label == GROUND].tolist()
        monkeypatch.setitem(sys.modules, "h5py", None)


def test_beams_become_tracks_and_flagged_photons_are_dropped(find, forest, tmp_path):
    spoilt = np.arange(len(forest.along)) % 7
    flags = {"quality": spoilt == 0, "confidence": np.where(spoilt == 1, -2, 2 * (forest.label != NOISE))}
    granule = write_atl03(tmp_path / "a.h5", {"gt1l": forest, "gt1r": forest}, **flags)
    table, _ = find(granule)
    assert set(table["track"]) == {"2022-04-01 0150 gt1l", "2022-04-01 0150 gt1r"}
    assert table["$z"] == pytest.approx(table["height"])
    found = found_in(forest, table)
    assert not found[spoilt < 2].any()
    assert found[(spoilt > 1) & (forest.label == GROUND)].mean() > 0.9
    assert set(find(granule, STRONG_ONLY=True)[0]["beam"]) == {"gt1l"}


def test_a_granule_serves_as_control_without_confident_photons(run, forest, tmp_path):
    granule = write_atl03(tmp_path / "a.h5", {"gt1l": forest})
    dem = write_raster(tmp_path / "dem.tif", np.full((30, 30), 500.0), (9.99, 0.001, 0, 45.02, 0, -0.001), "EPSG:4326")
    control = read_near([granule], open_raster(dem), LaserOptions(), 0, Job())
    imported = run("importlaser", FILES=[granule], OUTPUT="TEMPORARY_OUTPUT")
    thinned = run("thintracks", INPUT=imported["OUTPUT"], SPACING=20, OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    assert imported["COUNT"] > 1500 and len(control) == thinned.featureCount()


def test_classes_in_a_zip_are_paired_by_time(find, refused, forest, tmp_path):
    beams = {"gt2l": forest}
    granule = write_atl03(tmp_path / "a.h5", beams)
    other = photons.write_classes(tmp_path / "another pass.h5", beams, delay=5000)
    with zipfile.ZipFile(tmp_path / "order.zip", "w") as archive:
        for path in (granule, other, photons.write_classes(tmp_path / "b.h5", beams)):
            archive.write(path, path.name)
    table, _ = find(tmp_path / "order.zip")
    assert table["height"] == pytest.approx(forest.height[forest.label == GROUND], abs=1e-3)
    table, outcome = find(granule, ATL08=[other])
    assert set(table["ground_by"]) == {"density"}
    assert any("No ATL08 file" in warning for warning in outcome.warnings)
    late = photons.write_classes(tmp_path / "late.h5", beams, delay=0.003)
    refused("late.h5 do not fit", "groundphotons", FILES=[granule], ATL08=[late], OUTPUT=tmp_path / "no.gpkg")


def test_sea_seabed_and_lakes_are_left_out_but_not_the_coast(find, tmp_path):
    def terrain(along):
        land = np.interp(along, [1000, 1800, 2000, 2400, 2600, 3000], [40, 70, 60, 60, 65, 66])
        return np.where(along < 1000, 40 + 0.5 * np.sin(along / 9), land)

    bed = simulate(lambda along: 30 + 0.01 * along, 1000, signal=0.5, noise=0)
    cloud = photons.merged(simulate(terrain, noise=0.005), bed)
    granule = write_atl03(
        tmp_path / "a.h5",
        {"gt1l": cloud},
        lambda along: photons.OCEAN if along < 300 else photons.COAST if along < 1500 else photons.LAKE,
        geoid=lambda along: 40.5 + 0 * along,
    )
    along = distance_of(find(granule)[0])
    assert along.min() > 1000
    assert not ((along > 2000) & (along < 2400)).any()
    assert np.histogram(along, [1100, 1500, 1900])[0].min() > 1000
    assert distance_of(find(granule, DROP_WATER=False, SPACING=50)[0]).min() < 100


def test_without_masks_the_confidence_columns_tell_sea_from_a_plain(find, tmp_path):
    cloud = simulate(lambda along: np.where(along < 500, 39 + 0.6 * np.sin(along / 25), 50), 1000)
    granule = write_atl03(tmp_path / "a.h5", {"gt1l": cloud})

    def nearest(*columns):
        with h5py.File(granule, "a") as file:
            file["gt1l"].pop("geolocation", None)
            file["gt1l/heights/signal_conf_ph"][:] = np.column_stack(np.broadcast_arrays(*columns, cloud.along)[:5])
        along = distance_of(find(granule)[0])
        assert along.max() > 990
        return along.min()

    assert nearest(4, 0, 0, 0, 0) < 10
    assert nearest(4, 4, 4, 4, 4) < 10
    assert nearest(4, np.where(cloud.along < 560, 4, -1), -1, -1, -1) > 490


def test_land_ice_uses_its_own_column(find, tmp_path):
    cloud = simulate(lambda along: 2000 + 0.001 * along, 600)
    granule = write_atl03(tmp_path / "a.h5", {"gt1l": cloud}, photons.ICE, confidence=4 * (cloud.label == GROUND))
    table, _ = find(granule)
    assert (table["signal_conf_ph"] == 4).mean() > 0.99


def test_a_cloud_deck_is_not_ground(find, forest, tmp_path):
    deck = simulate(lambda along: 2500 + 0 * along, 1500, signal=4, noise=0)
    cloud = photons.merged(forest, Cloud(deck.along, deck.height, deck.label * NOISE, None))
    table, _ = find(write_atl03(tmp_path / "a.h5", {"gt1l": cloud}, dem_h=forest.terrain))
    assert min(scores(cloud, found_in(cloud, table))[:2]) > 0.9


def test_only_the_extent_is_read_also_across_the_antimeridian(find, refused, tmp_path):
    cloud = simulate(photons.hills(), 40_000, signal=1, noise=0.02)
    place = {"origin": (179.9, 60.0), "azimuth": 20.0}
    granule = write_atl03(tmp_path / "a.h5", {"gt1l": cloud}, **place)
    south, north = position(np.array([15_000, 17_000]), **place)[1]
    table, outcome = find(granule, EXTENT=f"179.5,180.5,{south},{north} [EPSG:4326]")
    assert [distance_of(table).min(), distance_of(table).max()] == pytest.approx([15_000, 17_000], abs=5)
    assert table["$x"].min() < -179.9 < 179.9 < table["$x"].max()
    assert int(outcome.log.split(" read.")[0].split()[-1].replace(",", "")) < len(cloud.along) / 5
    refused("inside .*EXTENT", "groundphotons", FILES=[granule], EXTENT="0,1,0,1", OUTPUT=tmp_path / "no.gpkg")


def test_stretches_join_without_loss_or_repeats(find, tmp_path, monkeypatch):
    cloud = simulate(photons.hills(), 3000, signal=1)
    monkeypatch.setattr("altidem.algorithms.workflows.laser.photons._STRETCH", 1000)
    monkeypatch.setattr("altidem.algorithms.workflows.laser.photons._OVERLAP", 400)
    table, _ = find(write_atl03(tmp_path / "a.h5", {"gt1l": cloud}))
    found = found_in(cloud, table)
    assert found.sum() == len(table["height"])
    assert scores(cloud, found)[1] > 0.96


def test_a_subset_with_only_positions_still_works(find, forest, tmp_path):
    granule = write_atl03(tmp_path / "bare.h5", {"gt3r": forest})
    with h5py.File(granule, "a") as file:
        del file["orbit_info"], file["gt3r/geolocation"]
        for name in ("delta_time", "signal_conf_ph", "quality_ph"):
            del file["gt3r/heights"][name]
    south = write_features(tmp_path / "south.gpkg", [box(9, 44, 11, 45.005)], "EPSG:4326")
    table, outcome = find(granule, EXCLUDE=south)
    assert len(table["height"]) > 900
    assert table["$y"].min() > 45.005
    assert any("quality_ph" in warning for warning in outcome.warnings)


def test_refusals(refused, forest, tmp_path):
    whole = write_atl03(tmp_path / "whole.h5", {"gt1l": forest})
    (tmp_path / "cut.h5").write_bytes(whole.read_bytes()[:20_000])
    (tmp_path / "table.csv").write_text("lon,lat,h\n1,2,3\n")
    cases = {
        "truncated": tmp_path / "cut.h5",
        "importlaser": tmp_path / "table.csv",
        "no ATL03 granule": photons.write_classes(tmp_path / "classes.h5", {"gt1l": forest}),
        "only noise": write_atl03(tmp_path / "noise.h5", {"gt1l": simulate(photons.hills(), signal=0, noise=0.01)}),
        "water": write_atl03(tmp_path / "sea.h5", {"gt1l": forest}, photons.OCEAN),
    }
    for message, path in cases.items():
        refused(message, "groundphotons", FILES=[path], OUTPUT=tmp_path / "no.gpkg")


@pytest.mark.parametrize("saturation", [10, 20])
def test_saturated_shots_of_release_007_keep_their_photons(find, forest, tmp_path, saturation):
    granule = write_atl03(tmp_path / "a.h5", {"gt3r": forest})
    with h5py.File(granule, "a") as file:
        file["gt3r/heights/quality_ph"][::5] = 1
    before = find(granule)[0]["height"]
    with h5py.File(granule, "a") as file:
        file["gt3r/heights/quality_ph"][...] += saturation
    assert np.array_equal(find(granule)[0]["height"], before)
