from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from altidem.algorithms.core.bareearth.seeds import GroundFilterSettings
from altidem.algorithms.core.errors import Cancelled
from altidem.algorithms.core.points import Points
from altidem.algorithms.io.bareearth.clouds import place_cloud
from altidem.algorithms.io.rasters.raster import open_raster
from altidem.algorithms.workflows.bareearth import gridding
from altidem.algorithms.workflows.bareearth.classify import classify_cloud
from altidem.algorithms.workflows.bareearth.smoothing import SmoothSettings, smooth_dem
from altidem.algorithms.workflows.bareearth.voids import VoidSettings, fill_voids
from altidem.algorithms.workflows.runtime.blocks import blocks_on
from altidem.algorithms.workflows.runtime.job import Job, Records
from support.bareearth import town
from support.faults import Pickling
from support.files import ORIGIN, UTM, read_raster, write_raster


@pytest.fixture(scope="module")
def scan():
    scan = town(300, 0.3)
    return scan, *place_cloud(Points(scan.x + ORIGIN[0], scan.y + ORIGIN[1], scan.z, UTM))


def test_tiles_leave_no_seam_in_the_classes(scan):
    whole, tiled = (classify_cloud(*scan[1:], GroundFilterSettings(), Job(), cells).classes for cells in (4000, 96))
    assert (whole != tiled).mean() < 2e-4


def test_tiles_leave_no_seam_in_the_dtm_across_a_lake(scan, tmp_path, monkeypatch):
    ground = np.flatnonzero(scan[0].ground & (np.hypot(scan[0].x - 150, scan[0].y - 150) > 80))
    for name, side in (("whole", 512), ("tiled", 48)):
        monkeypatch.setattr(gridding, "_TILE", side)
        gridding.write_dtm(tmp_path / f"{name}.tif", *scan[1:], ground, 1.8, gridding.DtmSettings(), Job())
    whole, tiled = (read_raster(tmp_path / f"{name}.tif").values for name in ("whole", "tiled"))
    assert np.isfinite(whole[10:-10, 10:-10]).all()
    np.testing.assert_allclose(tiled, whole, atol=0.002)


def test_cancel_stops_the_filter(scan):
    with pytest.raises(Cancelled):
        classify_cloud(*scan[1:], GroundFilterSettings(), Job(is_cancelled=lambda: True))


def test_blocks_and_workers_do_not_change_rasters(relief, tmp_path):
    heights = relief.dem(150)[0] + np.random.default_rng(0).normal(0, 0.3, (150, 150)) + 2 * np.tri(150)
    heights[40:100, 50:110] = np.nan
    dem = open_raster(write_raster(tmp_path / "dem.tif", heights))
    with ProcessPoolExecutor(1) as pool:
        for name, job in (("a", Job()), ("b", Job(executor=pool, block_size=64))):
            smooth_dem(dem, SmoothSettings(), tmp_path / f"smooth_{name}.tif", Records(), job)
            fill_voids(dem, None, None, VoidSettings(), tmp_path / f"fill_{name}.tif", Records(), job)
    for kind in ("smooth", "fill"):
        np.testing.assert_array_equal(*(read_raster(tmp_path / f"{kind}_{name}.tif").values for name in "ab"))


def test_a_cloud_is_not_sent_to_a_cluster_with_every_tile(scan, tmp_path):
    with Pickling() as cluster, blocks_on(cluster):
        ground = np.flatnonzero(classify_cloud(*scan[1:], GroundFilterSettings(), Job()).classes == 2)
        gridding.write_dtm(tmp_path / "dtm.tif", *scan[1:], ground, 1.8, gridding.DtmSettings(), Job())
    assert not cluster.sent
