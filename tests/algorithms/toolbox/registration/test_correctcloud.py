"""A corrected cloud must lie on its corrected DEM, and keep all else."""

import struct

import numpy as np
import pytest

from support.drone_site import TRANSFORM, DroneSite
from support.files import UTM, Image, read_raster, reproject, write_points, write_raster
from support.las import read_las_points, write_las


@pytest.fixture(scope="module")
def site(run, tmp_path_factory):
    """A domed DEM that lies 1.8 m beside its points: a cloud on it, its correction, and the corrected DEM."""
    folder = tmp_path_factory.mktemp("site")
    site = DroneSite(folder, count=150, offset=2.0, dome=0.8)
    points = write_points(folder / "control.gpkg", site.x + 1.5, site.y - 1.0, site.z)
    files = {"OUTPUT": folder / "corrected.tif", "RESULT": folder / "result.json"}
    out = run("correctdem", INPUT=site.dem, POINTS=points, RESOLUTION=False, **files)
    assert (out["DX"], out["DY"]) == pytest.approx((1.5, -1.0), abs=0.1)
    x, y = np.random.default_rng(0).uniform((500_005, 3_999_765), (500_295, 3_999_995), (5000, 2)).T
    cloud = np.column_stack([x, y, Image(site.heights, TRANSFORM, "").at(x, y, 3)])
    return cloud, files["RESULT"], read_raster(files["OUTPUT"])


def _positions(path):
    header = np.array(struct.unpack_from("<12d", path.read_bytes(), 131))
    return read_las_points(path)["xyz"] * header[:3] + header[3:6], header[6:]


@pytest.mark.parametrize("version", [{"crs": UTM}, {"keys": {1024: 1, 3072: int(UTM[5:])}}], ids=["1.4", "1.2"])
def test_a_las_file_lies_on_the_corrected_dem(run, site, tmp_path, version):
    cloud, result, dem = site
    source = write_las(tmp_path / "cloud.las", cloud, classes=np.arange(len(cloud)) % 9, **version)
    out = run("correctcloud", FILE=source, SHIFT=result, OUTPUT=tmp_path / "moved.las")
    moved, bounds = _positions(tmp_path / "moved.las")
    assert moved[:, 2] == pytest.approx(dem.at(*moved.T[:2]), abs=0.01)
    assert bounds == pytest.approx(np.column_stack([moved.max(axis=0), moved.min(axis=0)]).ravel(), abs=1e-6)
    before, after = read_las_points(source), read_las_points(tmp_path / "moved.las")
    assert all((before[name] == after[name]).all() for name in before.dtype.names[1:])
    start = len(source.read_bytes()) - before.nbytes
    assert source.read_bytes()[227:start] == (tmp_path / "moved.las").read_bytes()[227:start]
    assert (out["COUNT"], out.warnings) == (len(cloud), [])


def test_laz(run, site, tmp_path):
    laspy = pytest.importorskip("laspy")
    cloud, result, dem = site
    laspy.read(write_las(tmp_path / "cloud.las", cloud, UTM)).write(tmp_path / "cloud.laz")
    moved = laspy.read(
        run("correctcloud", FILE=tmp_path / "cloud.laz", SHIFT=result, OUTPUT=tmp_path / "m.laz")["OUTPUT"]
    )
    assert np.array(moved.z) == pytest.approx(dem.at(np.array(moved.x), np.array(moved.y)), abs=0.01)
    assert moved.header.are_points_compressed
    assert (moved.intensity == np.arange(len(cloud))).all()


def test_a_cloud_in_another_crs_and_in_feet(run, site, tmp_path):
    cloud, result, dem = site
    other = f"EPSG:{int(UTM[5:]) + 1}"
    turned = np.column_stack([*reproject(*cloud.T[:2], UTM, other), cloud[:, 2] / 0.3048])
    source = write_las(tmp_path / "cloud.las", turned, other)
    run("correctcloud", FILE=source, SHIFT=result, HEIGHT_UNIT=2, OUTPUT=tmp_path / "moved.las")
    x, y, z = _positions(tmp_path / "moved.las")[0].T
    assert z * 0.3048 == pytest.approx(dem.at(*reproject(x, y, other, UTM)), abs=0.01)


@pytest.mark.parametrize(
    ("header", "delimiter", "mark"), [("", " ", "."), ("X,Y,Z,code\r\n", ",", "."), ("x;y;z;note\r\n", ";", ",")]
)
def test_a_text_cloud_keeps_its_form(run, site, tmp_path, header, delimiter, mark):
    cloud, result, dem = site
    lines = [delimiter.join([*(f"{value:.3f}".replace(".", mark) for value in row), "007"]) for row in cloud[:300]]
    (tmp_path / "cloud.xyz").write_bytes((header + "\r\n".join(lines) + "\r\n").encode())
    run("correctcloud", FILE=tmp_path / "cloud.xyz", SHIFT=result, OUTPUT=tmp_path / "moved.xyz")
    text = (tmp_path / "moved.xyz").read_bytes().decode()
    assert text.startswith(header)
    assert text.count(f"{delimiter}007\r\n") == 300
    x, y, z, _ = np.array(
        [line.replace(mark, ".").split(delimiter) for line in text[len(header) :].splitlines()], float
    ).T
    assert z == pytest.approx(dem.at(x, y), abs=0.01)


def test_bad_input_is_refused_and_nothing_is_lost(refused, site, tmp_path):
    cloud, result, _ = site
    earlier = tmp_path / "earlier.las"
    earlier.write_bytes(b"an earlier result")
    far = write_las(tmp_path / "far.las", cloud + np.array([9000, 0, 0]), UTM)
    refused("outside the DEM .* same site", "correctcloud", FILE=far, SHIFT=result, OUTPUT=earlier)
    assert earlier.read_bytes() == b"an earlier result"
    refused("keeps its format", "correctcloud", FILE=far, SHIFT=result, OUTPUT=tmp_path / "far.xyz")
    refused("input", "correctcloud", FILE=far, SHIFT=result, OUTPUT=far)
    dem = write_raster(tmp_path / "dem.tif", np.ones((3, 3)))
    refused("dem.tif", "correctcloud", FILE=dem, SHIFT=result, OUTPUT=tmp_path / "dem.xyz")
