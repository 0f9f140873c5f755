import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsProcessingFeedback

from support.files import north_up, read_raster, write_raster
from support.fringes import relief_fringes, speckled, wrong_share
from support.radar_files import write_complex


@pytest.fixture
def unwrap(run, tmp_path):
    def call(phase, coherence, **more):
        paths = write_raster(tmp_path / "p.tif", phase), write_raster(tmp_path / "c.tif", coherence)
        outputs = {"OUTPUT": tmp_path / "u.tif", "COMPONENTS": tmp_path / "k.tif"}
        run("unwrapphase", **{"PHASE": paths[0], "COHERENCE": paths[1], "LOOKS": 5, **outputs, **more})
        return read_raster(tmp_path / "u.tif").values, np.nan_to_num(read_raster(tmp_path / "k.tif").values)

    return call


@pytest.fixture(scope="module")
def noisy():
    return relief_fringes(400)


def test_it_loses_fewer_cycles_than_snaphu_and_adds_only_whole_ones(unwrap, noisy, tmp_path):
    truth, phase, coherence = noisy
    unwrapped, labels = unwrap(phase, coherence)
    assert wrong_share(unwrapped, truth) < 0.0063  # snaphu 2.0 (smooth costs) on these same arrays
    cycles = (unwrapped - phase) / (2 * np.pi)
    assert np.abs(cycles - cycles.round()).max() < 1e-4
    assert np.mean(labels == 1) > 0.75
    assert wrong_share(unwrapped[labels == 1], truth[labels == 1]) < 0.002
    assert read_raster(tmp_path / "u.tif").transform == north_up(10.0)


def test_tiles_join_without_seams(unwrap, noisy):
    truth, phase, coherence = noisy
    unwrapped, labels = unwrap(phase, coherence, TILE_SIZE=140)
    assert wrong_share(unwrapped, truth) < 0.0063
    assert np.mean(labels == 1) > 0.75


def test_a_region_that_is_joined_only_through_other_tiles_is_one_component(unwrap):
    rows, columns = np.indices((420, 300))
    truth = 0.9 * columns + 0.4 * rows
    phase = np.angle(np.exp(1j * truth))
    phase[:390, 60:90] = np.nan  # a slit that hides over four cycles
    unwrapped, labels = unwrap(phase, np.full(phase.shape, 0.9), TILE_SIZE=150)
    assert np.array_equal(np.isnan(unwrapped), np.isnan(phase))
    assert np.nanstd(unwrapped - truth) < 1e-3
    assert set(np.unique(labels)) == {0, 1}


def test_noise_and_masks_part_components(unwrap, tmp_path):
    truth = relief_fringes(200)[0]
    coherence = np.full(truth.shape, 0.8)
    coherence[:, 120:140] = 0
    mask = np.ones(truth.shape)
    mask[50:55, :130] = 0
    fringes = speckled(truth, coherence, 12, np.random.default_rng(1))
    unwrapped, labels = unwrap(*fringes, LOOKS=12, MASK=write_raster(tmp_path / "m.tif", mask))
    assert np.array_equal(np.isnan(unwrapped), mask == 0)
    assert [labels[120, 60], labels[100, 170], labels[20, 60], labels[100, 130]] == [1, 2, 3, 0]
    assert all(wrong_share(unwrapped[labels == k], truth[labels == k]) < 0.001 for k in (1, 2, 3))


def test_clean_dense_fringes_in_a_complex_raster_come_back_exactly(unwrap, tmp_path):
    truth = relief_fringes(200, ambiguity=120, zoom=1)[0]
    signal = 7 * np.exp(1j * truth)
    signal[90:95, 90:95] = 0
    unwrapped, _ = unwrap(truth, np.ones(truth.shape), PHASE=write_complex(tmp_path / "z.tif", signal))
    assert np.isnan(unwrapped).sum() == 25
    assert np.nanstd(unwrapped - truth) < 1e-3


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1), (2, 2), (3, 40)])
def test_thin_rasters(unwrap, shape):
    truth = 1.1 * np.indices(shape).sum(axis=0)
    assert np.ptp(unwrap(truth % (2 * np.pi), np.full(shape, 0.9))[0] - truth) < 1e-4


def test_whirlwind_is_used_if_installed_and_asked_for_if_not(unwrap, noisy):
    truth, phase, coherence = noisy
    try:
        import whirlwind  # noqa: F401
    except ImportError:
        with pytest.raises(QgsProcessingException, match="whirlwind-insar is not installed"):
            unwrap(phase, coherence, ENGINE=1)
    else:
        assert wrong_share(unwrap(phase, coherence, ENGINE=1)[0], truth) < 0.01


def test_bad_rasters_are_refused(refused, noisy, tmp_path):
    truth, phase, coherence = (each[:80, :80] for each in noisy)
    noise = speckled(truth, 0.0, 5, np.random.default_rng(0))
    for pattern, *layers in (
        ("not wrapped phase in radians", np.degrees(phase), coherence),
        ("not coherence", phase, coherence * 255),
        ("not coherence", coherence, phase),
        ("not on the same grid", phase, coherence[1:]),
        ("too few valid cells", phase * np.nan, coherence),
        ("No part.*is coherent enough", *noise),
    ):
        paths = [write_raster(tmp_path / f"{index}.tif", layer) for index, layer in enumerate(layers)]
        refused(pattern, "unwrapphase", PHASE=paths[0], COHERENCE=paths[1], LOOKS=5, OUTPUT=tmp_path / "u.tif")


def test_cancel_leaves_nothing(refused, noisy, tmp_path):
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda percent: percent > 5 and feedback.cancel())
    paths = {
        "PHASE": write_raster(tmp_path / "p.tif", noisy[1]),
        "COHERENCE": write_raster(tmp_path / "c.tif", noisy[2]),
    }
    refused("Cancelled", "unwrapphase", feedback=feedback, TILE_SIZE=128, OUTPUT=tmp_path / "u.tif", **paths)
