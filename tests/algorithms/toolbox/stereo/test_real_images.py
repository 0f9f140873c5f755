import numpy as np
import pytest

from altidem.algorithms.core.statistics import nmad
from support.files import read_raster, reproject


def differences(path, reference):
    found, truth = read_raster(path), read_raster(reference)
    return found.values - truth.at(*reproject(*found.centres(), found.crs, truth.crs))


def test_reunion_at_the_defaults_agrees_with_s2p(run, data, tmp_path):
    folder = data / "stereo" / "reunion"
    outputs = run("stereodsm", IMAGES=sorted(folder.glob("img_*.tif")), OUTPUT=tmp_path / "d.tif")
    reference = read_raster(folder / "dsm.tif")
    difference = read_raster(outputs["OUTPUT"]).at(*reference.centres(), order=0) - reference.values
    assert np.isfinite(difference).sum() >= 0.95 * np.isfinite(reference.values).sum()
    assert nmad(difference) <= 0.5 and abs(np.nanmedian(difference)) < 0.3


def test_the_great_pyramid_has_plane_faces_at_its_known_slope(run, data, tmp_path, figure):
    east, north = map(float, reproject(31.13420, 29.97917, "EPSG:4326", "EPSG:32636"))
    extent = f"{east - 130},{east + 130},{north - 130},{north + 130} [EPSG:32636]"
    images = sorted((data / "stereo" / "giza").glob("*.tif"))
    found = read_raster(run("stereodsm", IMAGES=images, EXTENT=extent, OUTPUT=tmp_path / "d.tif")["OUTPUT"])
    top = found.values > np.nanmax(found.values) - 5
    x, y = (axis - axis[top].mean() for axis in found.centres())
    # The north face is in deep shadow.
    for outwards, sideways in ((x, y), (-x, y), (-y, x)):
        face = (outwards > np.abs(sideways) + 15) & (outwards < 95)
        known = face & np.isfinite(found.values)
        design = np.column_stack([x[known], y[known], np.ones(known.sum())])
        plane = np.linalg.lstsq(design, found.values[known], rcond=None)[0]
        assert known.sum() > 0.98 * face.sum() and np.std(found.values[known] - design @ plane) < 1.5
        slope = np.degrees(np.arctan(np.hypot(*plane[:2])))
        figure("Giza: slope of the lit faces, built at 51.84°", slope, "{:.1f}°")
        assert slope == pytest.approx(51.84, abs=1)


def test_aerial_frames_agree_with_their_dem(run, data, tmp_path, figure):
    folder = data / "stereo" / "aerial"
    inputs = {"IMAGES": sorted(folder.glob("*_05_*.tif")), "CAMERAS": folder / "ngi_xyz_opk.csv"}
    outputs = run("stereodsm", **inputs, RESOLUTION=12, OUTPUT=tmp_path / "d.tif")
    difference = differences(outputs["OUTPUT"], folder / "dem.tif")
    figure("Aerial frames: NMAD against their DEM", nmad(difference), "{:.1f} m")
    assert outputs["COVERAGE"] > 85 and abs(np.nanmedian(difference)) < 1.5 and nmad(difference) < 3
    assert np.nanmax(np.abs(difference)) < 80


def test_oblique_drone_frames_agree_with_their_dsm(run, data, tmp_path, figure):
    folder = data / "stereo" / "drone"
    inputs = {"IMAGES": sorted(folder.glob("*_01[34][06].tif")), "CAMERAS": folder / "reconstruction.json"}
    outputs = run("stereodsm", **inputs, RESOLUTION=0.8, OUTPUT=tmp_path / "d.tif")
    difference = differences(outputs["OUTPUT"], folder / "dsm.tif")
    figure("Drone frames: NMAD against their DSM", nmad(difference), "{:.2f} m")
    assert np.isfinite(difference).sum() > 8000 and abs(np.nanmedian(difference)) < 0.5 and nmad(difference) < 0.5
