"""From geotagged photographs to a DSM and a DTM, and the other ways in which images and cameras arrive."""

import json
import shutil
import sys

import numpy as np
import pytest
from osgeo import gdal
from scipy.spatial.transform import Rotation

from support.files import ORIGIN, UTM, read_raster, reproject, write_points
from support.flight import GNSS_OFFSET, Flight, ground
from support.scores import valid_rms


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    pytest.importorskip("pycolmap")
    return Flight(tmp_path_factory.mktemp("drone") / "航飞 1")


@pytest.fixture(scope="module")
def oriented(run, flight):
    control = flight.write_gcp_list(flight.folder.parent / "gcp_list.txt", blunder=2.0)
    files = {"OUTPUT": flight.folder.parent / "reconstruction.json", "REPORT": flight.folder.parent / "report.html"}
    return run("orientphotos", IMAGES=[flight.folder], CONTROL=control, **files)


def errors_of(path, offset=(0, 0, 0)):
    dsm = read_raster(path)
    x, y = dsm.centres()
    return dsm.values - offset[2] - ground(x - offset[0], y - offset[1])


def test_control_places_the_block_and_its_blunder_is_named(run, flight, oriented, tmp_path):
    assert oriented["COUNT"] == 6
    assert oriented["RMSE_HEIGHT"] < 0.1
    assert ["P0" in warning for warning in oriented.warnings] == [True]
    out = run("stereodsm", IMAGES=flight.paths[:2], CAMERAS=[oriented["OUTPUT"]], OUTPUT=tmp_path / "dsm.tif")
    assert valid_rms(errors_of(out["OUTPUT"])) < 0.2


def test_an_archive_of_photographs_gives_a_dsm_in_one_run(run, flight, tmp_path):
    archive = shutil.move(shutil.make_archive(tmp_path / "flight", "zip", flight.folder), tmp_path / "download")
    out = run("stereodsm", IMAGES=[archive], RESOLUTION=0.6, OUTPUT=tmp_path / "dsm.tif")
    assert valid_rms(errors_of(out["OUTPUT"], GNSS_OFFSET)) < 0.8
    assert "GNSS altitude" in out.warnings[0]


def test_the_model_goes_from_photographs_to_a_corrected_dtm(run, flight, tmp_path):
    x, y = np.random.default_rng(1).uniform((-8, -8), (36, 28), (60, 2)).T + np.array(ORIGIN)[:, None]
    points = write_points(tmp_path / "survey.gpkg", x, y, ground(x, y))
    outputs = {"stereo:OUTPUT": tmp_path / "dsm.tif", "correct:OUTPUT": tmp_path / "dtm.tif"}
    run("drone_terrain", PRODUCT=flight.paths[0], POINTS=points, RESOLUTION=0.6, **outputs)
    assert np.nanmedian(np.abs(errors_of(tmp_path / "dtm.tif"))) < 0.15


@pytest.mark.parametrize("has_lenses", [True, False])
def test_shots_geojson_gives_the_dsm_of_the_reconstruction(run, flight, oriented, tmp_path, has_lenses):
    (block,) = json.loads((flight.folder.parent / "reconstruction.json").read_text())
    place = block["reference_lla"]
    origin = np.append(reproject([place["longitude"]], [place["latitude"]], "EPSG:4326", UTM), 0)
    features = []
    for name, shot in block["shots"].items():
        position = origin - Rotation.from_rotvec(shot["rotation"]).inv().apply(shot["translation"])
        lens = {key: block["cameras"][shot["camera"]][key] for key in ("focal", "width", "height")}
        said = {**shot, **lens, "filename": name, "camera": f"v2 {shot['camera']}", "translation": position.tolist()}
        at = [*np.ravel(reproject(position[:1], position[1:2], UTM, "EPSG:4326")), position[2]]
        features.append({"properties": said, "geometry": {"type": "Point", "coordinates": at}})
    (tmp_path / "odm_report").mkdir()
    (tmp_path / "odm_report" / "shots.geojson").write_text(json.dumps({"features": features}))
    if has_lenses:
        (tmp_path / "cameras.json").write_text(json.dumps(block["cameras"]))
    cameras = [tmp_path / "odm_report" / "shots.geojson"]
    out = run("stereodsm", IMAGES=flight.paths[:2], CAMERAS=cameras, OUTPUT=tmp_path / "dsm.tif")
    assert valid_rms(errors_of(out["OUTPUT"])) < (0.2 if has_lenses else 0.6)
    assert any("distortion" in warning for warning in out.warnings) != has_lenses


def test_a_delivery_gives_its_panchromatic_scenes(run, small_inputs, tmp_path):
    folder = tmp_path / "GF7_DLC_E116" / "L1A0000"
    folder.mkdir(parents=True)
    for name, image in zip(("FWDPAN", "BWDPAN", "BWDMUX"), [*small_inputs.images, small_inputs.images[0]]):
        shutil.copy(image, folder / f"GF7-{name}.tiff")
    gdal.Translate(str(folder / "GF7-BWDPAN_thumb.jpg"), str(small_inputs.images[0]), outputType=gdal.GDT_Byte)
    archive = shutil.make_archive(tmp_path / "order", "gztar", tmp_path, "GF7_DLC_E116")
    out = run("stereodsm", PRODUCT=archive, ADJUST=False, OUTPUT=tmp_path / "dsm.tif", RESULT=tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["inputs"]["images"] == ["GF7-BWDPAN", "GF7-FWDPAN"]
    assert out["COVERAGE"] > 50


def test_bad_input_and_a_missing_package_are_explained(refused, flight, small_inputs, tmp_path, monkeypatch):
    output = {"OUTPUT": tmp_path / "cameras.json"}
    refused("0 of the photographs have a GNSS position", "orientphotos", IMAGES=small_inputs.images, **output)
    refused("holds no images", "orientphotos", PRODUCT=tmp_path, **output)
    monkeypatch.setitem(sys.modules, "pycolmap", None)
    refused("needs the package pycolmap.* install.* pycolmap", "orientphotos", IMAGES=flight.paths, **output)


def test_real_photographs(run, data, tmp_path):
    """Their XMP tags put the drone 39.8 m above its take-off, which lay a little below the lawn."""
    pytest.importorskip("pycolmap")
    photographs = sorted((data / "stereo" / "brighton").glob("*.JPG"))
    cameras = run("orientphotos", IMAGES=photographs, OUTPUT=tmp_path / "cameras.json")
    assert cameras["COUNT"] == 8
    assert cameras["RMSE_GNSS"] < 1
    out = run(
        "stereodsm", IMAGES=photographs[:3], CAMERAS=[cameras["OUTPUT"]], RESOLUTION=0.3, OUTPUT=tmp_path / "dsm.tif"
    )
    assert 198.3 - np.nanmedian(read_raster(out["OUTPUT"]).values) == pytest.approx(39.8, abs=4)
