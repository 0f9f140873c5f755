"""Patches of conflict are judged as a whole."""

import numpy as np
import pytest
from scipy import ndimage

from support.files import UTM, north_up, write_points

POINTS, SHAPE = 4, 5


def better_and_worse(site, blunder, coarse=False):
    """The blunder is in the better DEM."""
    better = site.write("better", site.truth + blunder + 0.5 * site.noise(1.5))
    if coarse:
        return [better, site.write_on("worse", (80, 80), north_up(45.0), UTM, site.random.normal(0, 2, (80, 80)))]
    return [better, site.write("worse", site.truth + 2 * site.noise())]


def hill(site, height=40.0, cells=14.0):
    rows, columns = np.indices(site.truth.shape)
    return height * np.exp(-((rows - 110) ** 2 + (columns - 90) ** 2) / (2 * cells**2))


@pytest.mark.parametrize(
    ("height", "blur", "coarse"), [(300, 0, True), (300, 2, False), (-60, 0, False), (80, 1, True)]
)
def test_a_patch_with_cliffs_all_round_goes_without_any_reference(fuse, site, height, blur, coarse):
    cloud = site.disc(110, 90, 25)
    out = fuse(better_and_worse(site, ndimage.gaussian_filter(height * 1.0 * cloud, blur), coarse), SIGMAS="0.5,2")
    assert np.abs(out.error).max() < 12
    assert abs(np.mean(out.error[cloud])) < 1
    assert (out.conflicts[cloud] == SHAPE).all()
    assert (out.sources[cloud] == 2).all()
    assert np.median(out.sigma[cloud]) == pytest.approx(2, rel=1e-3)


def test_points_remove_a_smooth_blunder_between_the_tracks_too(fuse, site):
    blunder = hill(site)
    out = fuse(better_and_worse(site, blunder), POINTS=site.laser(8), BIAS=1)
    assert abs(np.mean(out.error[blunder > 12])) < 3
    assert np.mean(out.conflicts[blunder > 15] == POINTS) > 0.99


def test_points_keep_a_real_mesa_for_all_its_cliffs(fuse, site):
    mesa, relief = site.disc(110, 90, 25), site.relief
    layers = better_and_worse(site, 60.0 * mesa)
    x, y = site.x[::2, 10::20].ravel(), site.y[::2, 10::20].ravel()
    points = write_points(site.folder / "mesa.gpkg", x, y, relief(x, y) + 60 * mesa[::2, 10::20].ravel())
    out = fuse(layers, POINTS=points, BIAS=1)
    assert np.mean(out.error[mesa]) == pytest.approx(60, abs=0.5)
    assert (out.conflicts[mesa] == POINTS).all()
    assert np.median(out.sigma[mesa]) < 1


def test_points_overrule_two_dems_that_share_a_wrong_fill(fuse, site):
    fill = site.disc(110, 90, 25)
    layers = [site.write(n, site.truth + site.noise() + 25 * fill * (n < 2)) for n in range(3)]
    assert abs(np.mean(fuse(layers, POINTS=site.laser(), BIAS=1).error[fill])) < 1


def test_a_majority_in_part_of_a_patch_settles_all_of_it(fuse, site):
    blunder = hill(site)
    third = site.write("third", site.truth + site.noise(), columns=slice(0, 90))
    out = fuse([*better_and_worse(site, blunder), third], SIGMAS="0.5,2,1")
    assert abs(np.mean(out.error[:, 95:][blunder[:, 95:] > 12])) < 3


@pytest.mark.parametrize("feature", ["hill", "building"])
def test_without_evidence_the_better_dem_wins_and_sigma_shows_the_doubt(fuse, site, feature):
    added = hill(site) if feature == "hill" else 40.0 * site.disc(110, 90, 5)
    out = fuse(better_and_worse(site, added), SIGMAS="0.5,2")
    disputed = added > 15
    assert np.mean((out.error - added)[disputed]) == pytest.approx(0, abs=0.5)
    assert np.mean(out.conflicts[disputed] == 2) > 0.99
    assert np.median(out.sigma[disputed] / added[disputed]) == pytest.approx(0.5, abs=0.05)
    assert np.median(out.sigma[added < 1]) < 0.5
