import numpy as np
import pytest

from altidem.algorithms.core.profiles.match import match_profile
from altidem.algorithms.core.profiles.search import CRITERIA, ErrorSurface, SearchSettings
from altidem.algorithms.io.rasters.raster import open_raster
from altidem.algorithms.workflows.profiles.loading import load_profile
from altidem.algorithms.workflows.runtime.job import Job
from support.files import ORIGIN, read_raster, write_raster
from support.terrain import correlated_noise, tracks


def profile_on(path, x, y, z, settings):
    dem = open_raster(path)
    return load_profile(dem, *dem.grid.to_pixel(x, y), z, settings, Job())


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("axes", [(7, 0, 0, -11), (7, 0, 0, 11), (8, 3, 3, -8)], ids=["oblong", "south up", "rotated"])
def test_errors_are_the_formulas_on_any_grid(tmp_path, criterion, axes):
    random = np.random.default_rng(0)
    transform = (ORIGIN[0], *axes[:2], ORIGIN[1], *axes[2:])
    path = write_raster(tmp_path / "dem.tif", 1500 + 20 * correlated_noise(random, (60, 60), 2), transform)
    image, settings = read_raster(path), SearchSettings(reach=30, step=7.5)
    x, y = (centres[10:50:2, 10:50:8].ravel()[:99] + random.uniform(-5, 5, 99) for centres in image.centres())
    surface = ErrorSurface(profile_on(path, x, y, np.full(99, 1495.0), settings), settings.shifts, criterion)
    dx, dy = np.meshgrid(settings.shifts, settings.shifts)
    dh = image.at(x - dx[..., None], y - dy[..., None]) - 1495
    expected = dh.std(axis=2), np.abs(dh).mean(axis=2), np.abs(dh - np.median(dh, axis=2)[..., None]).mean(axis=2)
    assert surface.complete() == pytest.approx(expected[CRITERIA.index(criterion)], abs=1e-3)


def test_coarse_to_fine_finds_the_exhaustive_minimum(relief, tmp_path, figure):
    settings, agreed = SearchSettings(), 0
    for case in range(100):
        random = np.random.default_rng(case)
        if case % 10 == 0:
            cell = (3.0, 10.0, 30.0)[case // 10 % 3]
            heights, transform = relief.dem(int(1500 / cell), cell)
            noise = random.uniform(0.3, 3) * correlated_noise(random, heights.shape, random.uniform(0.3, 2))
            path = write_raster(tmp_path / f"{case}.tif", heights + noise, transform)
        x, y, _ = tracks(1500, 2 + case % 2, 30.0)
        x, y, (dx, dy) = x + random.uniform(-60, 60), y + random.uniform(-25, 25), random.uniform(-40, 40, 2)
        profile = profile_on(path, x, y, relief(x - dx, y - dy) + random.normal(0, 0.5, len(x)), settings)
        surface = ErrorSurface(profile, settings.shifts, CRITERIA[case % 3])
        best = surface.minimum()
        assert np.isnan(surface.values).mean() > 0.5
        agreed += surface.values[best] <= surface.complete().min()
    figure("Coarse to fine finds the exhaustive minimum", agreed, "{:.0f} of 100", "99")
    assert agreed >= 99


def test_standard_errors_hold_the_true_shift(relief, tmp_path):
    settings, (heights, transform), scores = SearchSettings(), relief.dem(200, 20.0, (6.2, -3.3, 2)), []
    x, y, _ = tracks(4000, 3, 15.0)
    for seed in range(30):
        noise = 1.5 * correlated_noise(np.random.default_rng(seed), heights.shape, 2)
        path = write_raster(tmp_path / "dem.tif", heights + noise, transform)
        shift = match_profile(profile_on(path, x, y, relief(x, y), settings), settings).shift
        errors = np.subtract([shift.dx, shift.dy, shift.dz], [6.2, -3.3, 2])
        scores.append(errors / [shift.sigma_x, shift.sigma_y, shift.sigma_z])
    assert (np.abs(scores) < 1.96).mean() > 0.88
    assert (np.sqrt(np.mean(np.square(scores), axis=0)) > 0.5).all()
