import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from altidem.algorithms.core.errors import Cancelled
from altidem.algorithms.io.rasters.raster import Raster, open_raster
from altidem.algorithms.workflows.control.reference import Reference
from altidem.algorithms.workflows.fusion import mosaic
from altidem.algorithms.workflows.fusion.fuse import Destinations, FusionSettings, fuse
from altidem.algorithms.workflows.fusion.seams import SeamLimits, check_seams
from altidem.algorithms.workflows.fusion.sources import Source
from altidem.algorithms.workflows.runtime.job import Job, Records
from support.files import UTM, north_up, read_raster
from support.fusion import Site


class Remote(ThreadPoolExecutor):
    """Tasks cross to it as they would to another process."""

    def submit(self, *call):
        return super().submit(*pickle.loads(pickle.dumps(call)))


@pytest.fixture
def sources(relief, tmp_path):
    site = Site(relief, tmp_path, size=300)
    holed = np.where(site.noise(4) > 1.2, np.nan, site.truth + site.noise() + 30 * (site.noise(3) > 2))
    paths = [
        site.write("a", holed, columns=slice(0, 200)),
        site.write("b", site.truth + 2 * site.noise(5), slice(40, None), slice(120, None)),
        site.write_on("c", (90, 100), north_up(45.0), UTM),
    ]
    return [Source(open_raster(path), number, sigma=number) for number, path in enumerate(paths, 1)]


def test_blocks_and_workers_do_not_change_the_fusion(sources, tmp_path, monkeypatch):
    def outputs(job):
        paths = [tmp_path / f"{name}.tif" for name in ("heights", "sigma", "sources", "conflicts")]
        fuse(sources, Reference(), FusionSettings(register=False), Destinations(*paths), job)
        return np.array([read_raster(path).values for path in paths])

    whole = outputs(Job(workers=1))
    with Remote(2) as executor:
        np.testing.assert_allclose(outputs(Job(block_size=97, executor=executor)), whole, atol=2e-4)
    monkeypatch.setattr(mosaic, "_MOST_CELLS_READ", 1000)
    np.testing.assert_allclose(outputs(Job()), whole, atol=2e-4)


def test_blocks_do_not_change_the_seam_check(sources):
    whole, cut = (check_seams(sources, SeamLimits(), Records(), Job(block_size=size))[1] for size in (1024, 70))
    assert len(whole) > 3
    assert whole.wkb == cut.wkb


def test_a_block_reads_only_the_tiles_that_reach_it(relief, tmp_path, monkeypatch):
    site = Site(relief, tmp_path, size=400)
    places = [(slice(r, r + 50), slice(c, c + 50)) for r in range(0, 400, 50) for c in range(0, 400, 50)]
    tiles = [Source(open_raster(site.write(n, site.truth, *place)), n, 1.0) for n, place in enumerate(places, 1)]
    reads, read, block = [], Raster.read, mosaic.Mosaic.block
    monkeypatch.setattr(Raster, "read", lambda *call: (reads and reads[-1].append(call[0].path), read(*call))[1])
    monkeypatch.setattr(mosaic.Mosaic, "block", lambda *call: (reads.append([]), block(*call))[1])
    fuse(tiles, Reference(), FusionSettings(), Destinations(tmp_path / "out.tif"), Job(block_size=50, workers=1))
    assert len(reads) == 64
    assert max(map(len, reads)) == 9


def test_cancel_leaves_no_output(sources, tmp_path):
    progress = [0.0]
    job = Job(on_progress=progress.append, is_cancelled=lambda: progress[-1] > 0.5, block_size=64)
    with pytest.raises(Cancelled):
        fuse(sources, Reference(), FusionSettings(), Destinations(tmp_path / "out.tif"), job)
    assert not (tmp_path / "out.tif").exists()
