"""Rendered images of known ground."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsProcessingFeedback
from scipy import ndimage

from altidem.algorithms.io.rasters.raster import open_raster
from altidem.algorithms.io.stereo.views import open_views
from altidem.algorithms.workflows.runtime.job import Job, Records
from altidem.algorithms.workflows.stereo import dsm
from support import photons, stereo
from support.files import UTM, box, read_features, read_raster, reproject, write_features, write_raster
from support.scores import valid_rms

HEIGHTS = (200, 1100)


def errors(path, ground):
    found = read_raster(path)
    return found.values - ground(*found.centres())


@pytest.fixture(scope="module")
def target(relief):
    return stereo.centre_of(relief, 1000)


@pytest.fixture(scope="module")
def pair(relief, target, tmp_path_factory):
    """As GF-7: unequal pixels and angles. A lake lies in the north-east, and the second image has three bands."""

    def lake(values, x, y, random):
        waves = 300 + 25 * ndimage.gaussian_filter(random.standard_normal(x.shape), 1.2)
        return np.where(np.hypot(x - target[0] - 130, y - target[1] - 130) < 110, waves, values)

    folder = tmp_path_factory.mktemp("影像 pair")
    for name, pitch, pixel in (("fwd.tif", 26, 2.4), ("grey.tif", -5, 1.95)):
        camera = stereo.Pushbroom(target, pitch, int(640 / pixel), pixel)
        stereo.render(folder / name, camera, relief, stereo.Texture(2.0), HEIGHTS, paint=lake)
    gdal.Translate(str(folder / "bwd.tif"), str(folder / "grey.tif"), bandList=[1, 1, 1]).FlushCache()
    return [folder / "fwd.tif", folder / "bwd.tif"]


def test_heights_errors_cloud_and_records(run, pair, relief, target, tmp_path):
    paths = {"OUTPUT": "d.tif", "SIGMA": "s.tif", "CLOUD": "c.csv", "REPORT": "r.html", "RESULT": "r.json"}
    outputs = run("stereodsm", IMAGES=pair, **{key: tmp_path / name for key, name in paths.items()})
    found, error = read_raster(outputs["OUTPUT"]), errors(outputs["OUTPUT"], relief)
    x, y = found.centres()
    from_lake = np.hypot(x - target[0] - 130, y - target[1] - 130)
    land = (from_lake > 125) & (np.hypot(x - target[0], y - target[1]) < 270)
    assert found.transform[1] == 2 and "UTM zone 16N" in found.crs
    alone = shutil.copy(outputs["OUTPUT"], tmp_path / "alone.tif")
    assert open_raster(alone).datum.kind == "ellipsoid"
    fused = run(
        "fusedems", LAYERS=[alone, outputs["OUTPUT"]], SIGMA_LAYERS=[outputs["SIGMA"]] * 2, OUTPUT=tmp_path / "f.tif"
    )
    assert np.nanmedian(np.abs(errors(fused["OUTPUT"], relief))) < 0.2
    assert np.isfinite(error[land]).mean() > 0.99 and np.isfinite(error[from_lake < 90]).mean() < 0.03
    assert abs(np.nanmean(error[land])) < 0.1 and valid_rms(error[land]) < 0.4
    sigma = read_raster(outputs["SIGMA"]).values
    assert np.array_equal(np.isfinite(sigma), np.isfinite(error))
    assert 0.4 < valid_rms((error / sigma)[land]) < 1.5 and np.mean(np.abs(error) > 4 * sigma) < 0.01
    points = np.loadtxt(outputs["CLOUD"], delimiter=",", skiprows=1)
    assert len(points) > 60_000 and np.median(np.abs(points[:, 2] - relief(points[:, 0], points[:, 1]))) < 0.2
    assert json.loads((tmp_path / "r.json").read_text())["figures"]["COVERAGE"] == outputs["COVERAGE"]
    assert "Stereo DSM" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_extent_resolution_water_masks_and_initial_dem(run, pair, relief, target, tmp_path):
    x, y = round(target[0], -1), round(target[1], -1)
    column, row = stereo.Pushbroom(target, 26, 266, 2.4).pixels(x - 140, y - 40, relief([x - 140], [y - 40]))
    cloudy = np.hypot(*(np.indices((266, 266)) - np.reshape([row, column], (2, 1, 1)))) < 14
    masks = [
        write_raster(tmp_path / f"m{i}.tif", m * 1.0, crs=None) for i, m in enumerate([cloudy, np.zeros((328, 328))])
    ]
    values, transform = relief.dem(200, 30.0, correction=(0, 0, 35))
    outputs = run(
        "stereodsm",
        IMAGES=pair,
        EXTENT=f"{x - 200},{x},{y - 200},{y} [{UTM}]",
        RESOLUTION=5,
        WATER=write_features(tmp_path / "water.gpkg", [box(x - 50, y - 200, x, y - 150)]),
        MASKS=masks,
        INITIAL_DEM=write_raster(tmp_path / "coarse.tif", values, transform),
        OUTPUT=tmp_path / "d.tif",
        CLOUD=tmp_path / "c.gpkg",
    )
    error = errors(outputs["OUTPUT"], relief)
    assert error.shape == (40, 40) and valid_rms(error) < 0.6
    assert np.isnan(error[30:, 30:]).all() and np.isnan(error[6:10, 10:14]).all() and np.isfinite(error[20:, :30]).all()
    assert "+35 m from coarse" in outputs.warnings[0]
    points = read_features(outputs["CLOUD"])
    assert not ((points["$x"] > x - 50) & (points["$y"] < y - 150)).any()


def test_tiles_join_without_seams_whatever_runs_them(pair, relief, target, tmp_path, monkeypatch):
    laspy = pytest.importorskip("laspy")
    monkeypatch.setattr(dsm, "_TILE_PIXELS", 70)
    views = open_views([open_raster(path, placed=False) for path in pair])
    area = dsm.Grid(1, 1, (target[0] - 250, 240, 0, target[1], 0, -240), UTM)
    with ThreadPoolExecutor(3) as executor:
        for name, job in (("a", Job(workers=1)), ("b", Job(executor=executor, block_size=64))):
            paths = dsm.DsmPaths(tmp_path / f"{name}.tif", cloud=tmp_path / f"{name}.las")
            dsm.stereo_dsm(views, dsm.DsmSettings(extent=area), paths, Records(), job)
    first, second = (errors(tmp_path / f"{name}.tif", relief) for name in "ab")
    np.testing.assert_array_equal(first, second)
    assert np.abs(first).max() < 2
    cloud = laspy.read(tmp_path / "a.las")
    assert np.abs(cloud.z - relief(cloud.x, cloud.y)).max() < 2 and cloud.header.maxs[2] == pytest.approx(
        np.max(cloud.z)
    )
    assert len(cloud.z) == pytest.approx(240**2 / (2.4 * 1.95), rel=0.15)


def test_roofs_stand_at_their_height_across_the_antimeridian(run, tmp_path):
    crs = "EPSG:32760"
    east, north = map(float, reproject(179.9999, -17.0, "EPSG:4326", crs))

    def town(x, y):
        u, v = x - east, y - north
        return 40 + ((u % 60 < 28) & (v % 60 < 28)) * (8 + (u // 60 + 2 * (v // 60)) % 3 * 10)

    images = [tmp_path / "a.tif", tmp_path / "b.tif"]
    for path, pitch in zip(images, (12, -9)):
        camera = stereo.Pushbroom((east, north, 40), pitch, 280, 0.7, crs=crs)
        stereo.render(path, camera, town, stereo.Texture(0.7), (35, 75), steps=20, thin=1)
    found = read_raster(run("stereodsm", IMAGES=images, OUTPUT=tmp_path / "d.tif")["OUTPUT"])
    x, y = reproject(*found.centres(), found.crs, crs)
    roofs = (
        ndimage.binary_erosion(town(x, y) > 40, iterations=4)
        & (np.abs(x - east + 16) < 45)
        & (np.abs(y - north + 16) < 45)
    )
    error = np.abs(found.values - town(x, y))[roofs]
    assert np.mean(error < 1) > 0.95


def test_a_narrow_tower_is_found_when_asked_for(run, target, tmp_path):
    def tower(x, y):
        return 300 + 400.0 * ((np.abs(x - target[0]) < 22) & (np.abs(y - target[1]) < 22))

    images = [tmp_path / "a.tif", tmp_path / "b.tif"]
    for path, pitch in zip(images, (12, -12)):
        camera = stereo.Pushbroom((*target[:2], 300), pitch, 200, 2.5)
        stereo.render(path, camera, tower, stereo.Texture(2.0), (295, 705), steps=60, thin=1)
    found = read_raster(run("stereodsm", IMAGES=images, TALLEST=420, OUTPUT=tmp_path / "d.tif")["OUTPUT"])
    assert found.at(np.array(target[:1]), np.array(target[1:2])) == pytest.approx(700, abs=2)


def frames(folder, relief, target, poses, error=0.0):
    """Images from (east, north, up, omega, phi, kappa), and their table with ``error`` in the last omega."""
    rows, images = ["filename,x,y,z,omega,phi,kappa,focal_px,k1"], []
    for number, pose in enumerate(poses, 1):
        camera = stereo.Frame(tuple(np.add(target, pose[:3])), pose[3:], 260, 320.0, -0.1)
        images.append(stereo.render(folder / f"{number}.tif", camera, relief, stereo.Texture(2.0), (200, 1000), thin=2))
        omega = pose[3] + error * (number == len(poses))
        rows.append(",".join(map(str, [f"{number}.JPG", *camera.station, omega, *pose[4:], 320, -0.1])))
    (folder / "poses.csv").write_text("\n".join(rows))
    return {"IMAGES": images, "CAMERAS": folder / "poses.csv", "CAMERA_CRS": UTM, "OUTPUT": folder / "d.tif"}


def test_tilted_frames_at_two_altitudes(run, relief, target, tmp_path):
    poses = [(-110, 0, 800, 4, -9, 30), (110, 20, 920, -3, 6, -140)]
    outputs = run("stereodsm", **frames(tmp_path, relief, target, poses), CAMERA_DATUM=2)
    error = errors(outputs["OUTPUT"], relief)
    pixel = 10.0  # metres of height per pixel of parallax
    assert outputs["COVERAGE"] > 90 and abs(np.nanmean(error)) < 0.05 * pixel and valid_rms(error) < 0.12 * pixel
    assert open_raster(outputs["OUTPUT"]).datum.kind == "egm96"


def test_frames_that_disagree_are_adjusted(run, relief, target, tmp_path):
    poses = [(-110, 0, 800, 0, 0, 0), (110, 0, 800, 0, 0, 0)]
    outputs = run("stereodsm", **frames(tmp_path, relief, target, poses, error=0.6))
    assert outputs["RMSE_BEFORE"] > 1 and outputs["RMSE_AFTER"] < 0.1 and outputs["COVERAGE"] > 85
    assert "cameras were adjusted" in outputs.warnings[0]


@pytest.mark.parametrize("base", [0, 3])
def test_frames_from_one_place_are_refused(refused, relief, target, tmp_path, base):
    poses = [(0, 0, 800, 0, 0, 0), (base, 0, 800, 5, 0, 20)]
    refused("too small to measure", "stereodsm", **frames(tmp_path, relief, target, poses))


def test_a_biased_triplet_through_the_laser_model(run, relief, target, tmp_path, figure):
    images = [tmp_path / f"{name}.tif" for name in ("fwd", "nad", "bwd")]
    for path, pitch, pixel, bias in zip(images, (22, 0, -22), (3.5, 2.5, 3.5), ((6, -9), (2, -4), (7, 3))):
        camera = stereo.Pushbroom(target, pitch, int(1000 / pixel), pixel)
        stereo.render(path, camera, relief, stereo.Texture(2.5), HEIGHTS, bias, drift=pitch * 5e-5)
    start, beams = np.ravel(reproject(target[0] - 400, target[1] - 700, UTM, "EPSG:4326")), {}
    for number, beam in enumerate(["gt1l", "gt1r", "gt2l", "gt2r", "gt3l"]):
        along = np.arange(-50.0, 1500)
        track = reproject(*photons.position(along + 50, (start[0] + 0.002 * number, start[1])), "EPSG:4326", UTM)
        profile = relief(*track)
        beams[beam] = photons.simulate(lambda s, p=profile, a=along: np.interp(s, a + 50, p), 1400, seed=number)
    granule = photons.write_atl03(tmp_path / "ATL03_20220401221820_01501506_006_01.h5", beams, origin=start)
    strip = write_features(
        tmp_path / "strip.gpkg", [box(target[0] - 300, target[1] - 100, target[0] + 300, target[1] + 100)]
    )
    outputs = {"correct:OUTPUT": tmp_path / "dsm.tif", "correct:REPORT": tmp_path / "r.html", "match:REPORT": None}
    found = run("stereo_laser_dsm", IMAGES=images, FILES=[granule], CLIP=strip, **outputs)
    error = errors(tmp_path / "dsm.tif", relief)
    assert np.isfinite(error).sum() * 3**2 == pytest.approx(600 * 200, rel=0.03)
    figure("Biased triplet through the laser model: RMSE (simulated)", valid_rms(error), "{:.2f} m", "a pixel, 2.5 m")
    figure("Biased triplet through the laser model: ME (simulated)", np.nanmean(error), "{:+.2f} m", "near zero")
    assert valid_rms(error) < 0.5 and abs(np.nanmean(error)) < 0.15
    assert found["CHILD_RESULTS"]["match"]["RMSE_BEFORE"] > 10
    assert (tmp_path / "r.html").exists()


def test_images_that_are_no_stereo_pair_are_refused(refused, pair, relief, target, tmp_path):
    def other(name, place, pitch, texture=None):
        camera = stereo.Pushbroom(place, pitch, 150, 2.4)
        return stereo.render(tmp_path / name, camera, relief, texture or stereo.Texture(2.0), HEIGHTS, thin=16)

    cases = {
        "has no sensor model": write_raster(tmp_path / "ortho.tif", np.ones((50, 50))),
        "the same image": pair[0],
        "are the same image": shutil.copy(pair[0], tmp_path / "copy.tif"),
        "too small to measure": other("near.tif", target, 25.6),
        "do not overlap": other("far.tif", (target[0] + 9000, target[1], 500), -5),
        "Too few tie points": other("unlike.tif", target, -5, stereo.Texture(2.0, seed=9)),
    }
    out = tmp_path / "d.tif"
    for cause, second in cases.items():
        refused(cause, "stereodsm", IMAGES=[pair[0], second], OUTPUT=out)
    refused("must hold 2 to", "stereodsm", IMAGES=pair[:1], OUTPUT=out)
    refused("EXTENT. lies outside", "stereodsm", IMAGES=pair, EXTENT=f"0,9,0,9 [{UTM}]", OUTPUT=out)
    refused("far finer", "stereodsm", IMAGES=pair, RESOLUTION=0.00001, OUTPUT=out)
    refused("written as .las", "stereodsm", IMAGES=pair, OUTPUT=out, CLOUD=tmp_path / "c.ply")
    refused("also an input", "stereodsm", IMAGES=pair, OUTPUT=pair[0])


def test_cancel_leaves_nothing(run, pair, tmp_path):
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda percent: feedback.cancel() if percent >= 15 else None)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("stereodsm", feedback=feedback, IMAGES=pair, OUTPUT=tmp_path / "d.tif", CLOUD=tmp_path / "c.las")
    assert not list(tmp_path.iterdir())
