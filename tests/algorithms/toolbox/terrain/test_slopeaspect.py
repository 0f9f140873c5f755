import numpy as np
import pytest
from osgeo import gdal

from support.files import UTM, Image, read_raster, reproject, write_raster


@pytest.mark.parametrize(("method", "peer"), [(0, "Horn"), (1, "ZevenbergenThorne")])
def test_equals_gdaldem_on_a_projected_grid(run, relief, tmp_path, method, peer, figure):
    heights, transform = relief.dem(300)
    heights[100:110, 50:70] = np.nan
    dem = write_raster(tmp_path / "dem.tif", 2 * heights, transform)
    out = run("slopeaspect", INPUT=dem, METHOD=method, SLOPE=tmp_path / "s.tif", ASPECT=tmp_path / "a.tif")
    for name in ("slope", "aspect"):
        gdal.DEMProcessing(str(tmp_path / f"peer_{name}.tif"), str(dem), name, alg=peer)
    slope, expected = read_raster(out["SLOPE"]).values, read_raster(tmp_path / "peer_slope.tif").values
    assert np.isfinite(slope[np.isfinite(expected)]).all()
    assert np.isnan(slope[100:110, 50:70]).all()
    figure("Slope against gdaldem, at most", np.nanmax(np.abs(slope - expected)), "{:.4f}°", "0.01°")
    assert np.nanmax(np.abs(slope - expected)) < 0.01
    turn = read_raster(out["ASPECT"]).values - read_raster(tmp_path / "peer_aspect.tif").values
    assert np.abs((turn[expected > 2] + 180) % 360 - 180).max() < 0.05


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", (-87.02, 0.0004, 0, 60.0, 0, -0.0003)),
        ("EPSG:4326", (272.98, 0.0004, 0, 60.0, 0, 0.0003)),
        ("EPSG:3857", (-9685500, 30, 0, 8400000, 0, -30)),
        ("+proj=utm +zone=16 +datum=WGS84 +units=us-ft", (1640000, 50, 0, 21800000, 0, -80)),
        (UTM, (500000, 8, 6, 6650000, 6, -8)),
    ],
)
def test_a_plane_has_its_slope_on_any_grid(run, tmp_path, crs, transform):
    east, north = reproject(*Image(np.zeros((60, 60)), transform, crs).centres(), crs, UTM)
    plane = -0.3 * (east - east.mean()) + 0.4 * (north - north.mean())
    dem = write_raster(tmp_path / "dem.tif", plane, transform, crs)
    out = run("slopeaspect", INPUT=dem, SLOPE=tmp_path / "s.tif", ASPECT=tmp_path / "a.tif")
    assert read_raster(out["SLOPE"]).values[1:-1, 1:-1] == pytest.approx(26.565, abs=0.02)
    assert read_raster(out["ASPECT"]).values[1:-1, 1:-1] == pytest.approx(143.13, abs=0.05)
    assert any("taken as metres" in warning for warning in out.warnings) == ("us-ft" in crs)


def test_an_empty_dem_is_refused(refused, tmp_path):
    dem = write_raster(tmp_path / "dem.tif", np.full((9, 9), np.nan))
    refused("too few valid cells", "slopeaspect", INPUT=dem, SLOPE=tmp_path / "s.tif")


def test_an_output_may_not_replace_the_input(refused, relief, tmp_path):
    dem = write_raster(tmp_path / "dem.tif", relief.dem(20)[0])
    refused("also an input", "slopeaspect", INPUT=dem, SLOPE=dem)


@pytest.mark.parametrize(("vertical", "warned"), [(5715, True), (5714, False)])
def test_a_crs_of_depths_gets_a_warning(run, tmp_path, relief, vertical, warned):
    dem = write_raster(tmp_path / "bed.tif", *relief.dem(20), crs=f"EPSG:32616+{vertical}")
    assert ("declares depths" in run("slopeaspect", INPUT=dem, SLOPE=tmp_path / "slope.tif").log) == warned
