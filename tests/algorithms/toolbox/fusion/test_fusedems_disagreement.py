"""Sources that disagree: patchy errors, related sources, changed ground, water, and sources that nothing ranks."""

import shutil

import numpy as np
import pytest
from scipy import ndimage

from support.files import UTM, north_up, read_raster
from support.scores import rms

NEWER, FINER, WATER = 7, 8, 9


def kinks(error):
    return np.quantile(np.abs(ndimage.laplace(error))[3:-3, 3:-3], 0.999)


def embankment(site):
    """10 m high and 9 cells wide, across a third of the site."""
    rows, columns = np.indices(site.truth.shape)
    return 10 * np.clip(np.minimum(4.5 - np.abs(rows - 90 - 0.3 * columns), 40 - np.abs(columns - 120)) / 2, 0, 1)


@pytest.mark.parametrize(("count", "with_points"), [(2, False), (2, True), (3, False)])
def test_patchy_errors_leave_no_new_cliffs_and_raise_the_sigma(fuse, site, count, with_points):
    sizes = [np.exp(0.6 * site.noise(8)) for _ in range(count)]
    errors = [2 * size * site.noise(2.5) for size in sizes]
    layers = [site.write(number, site.truth + error) for number, error in enumerate(errors)]
    out = fuse(layers, POINTS=site.laser() if with_points else None)
    assert kinks(out.error) < max(map(kinks, errors))
    assert np.std(out.error) < 1.03 * np.std(np.mean(errors, axis=0))
    worst = np.sum(np.square(sizes), axis=0)
    assert np.median(out.sigma[worst > np.quantile(worst, 0.9)]) > 1.25 * np.median(out.sigma[worst < np.median(worst)])


def test_the_tails_of_normal_errors_are_no_conflicts(fuse, site):
    out = fuse([site.write(name, site.truth + 2 * site.noise(3)) for name in "ab"], SIGMAS="2,2")
    assert out["CONFLICT_SHARE"] == 0


def test_a_broad_difference_just_past_the_limit_is_not_averaged(fuse, site):
    patch = site.disc(100, 100, 15)
    layers = [site.write("a", site.truth + 0.1 * site.noise()), site.write("b", site.truth + 9 * patch)]
    out = fuse(layers, SIGMAS="1.5,2")
    assert (out.conflicts[patch] > 0).all()
    assert abs(out.error[patch].mean()) < 0.1


def test_equal_sources_meet_in_the_middle_whatever_their_names(fuse, site):
    first = site.write("first", site.truth + site.noise(2))
    second = site.write("second", site.relief(site.x + 12, site.y) + 20 + site.noise(2))
    out, swapped = (
        fuse([shutil.copy(dem, site.folder / f"{name}.tif") for dem, name in zip((first, second), names)])
        for names in ("ab", "ba")
    )
    np.testing.assert_array_equal(out.error, swapped.error)
    found = [[source[key] for key in ("dx", "dz")] for source in out.details["sources"]]
    assert np.array(found) == pytest.approx(np.array([[-6, 10], [6, -10]]), abs=0.5)
    assert np.nanmedian(out.sigma) > 10
    assert any("level of the result is uncertain by 10" in warning for warning in out.warnings)


def related_pair_and_a_third(site, blunder=0.0):
    shared = site.truth + 2 * site.noise(1) + blunder
    heights = shared + 0.3 * site.noise(), shared + 0.3 * site.noise(), site.truth + 1.5 * site.noise(1)
    return [site.write(name, values) for name, values in zip("abc", heights)]


def test_points_show_that_two_dems_are_one_vote(fuse, site):
    patch = site.disc(100, 100, 5)
    out = fuse(related_pair_and_a_third(site, 18 * patch), POINTS=site.laser(4), BIAS=1)
    assert [source["shares_errors_with"] for source in out.details["sources"]] == [["b"], ["a"], []]
    assert rms(out.error[~patch]) < 1.08 * (2**-2 + 1.5**-2) ** -0.5
    assert abs(out.error[patch].mean()) < 2
    assert 0.9 < np.mean(np.abs(out.error) < 2 * out.sigma) < 0.98


def test_without_points_the_run_says_that_a_relation_cannot_be_known(fuse, site):
    assert any("a, b" in text or "b, a" in text for text in fuse(related_pair_and_a_third(site)).warnings)


def test_a_smoothed_copy_gives_itself_away_without_points(fuse, site):
    error = 2 * site.noise(1)
    errors = error, 0.7 * error + 0.4 * site.noise(4), 2 * site.noise(1)
    out = fuse([site.write(name, site.truth + values) for name, values in zip("abc", errors)])
    assert out.details["sources"][0]["shares_errors_with"] == ["b"]
    assert np.mean(np.abs(out.error) < 2 * out.sigma) > 0.9


@pytest.mark.parametrize("dates", ["2008, 2012-06-01, 2024", ", 2012, 2024"])
def test_new_ground_in_the_newest_dem_is_kept(fuse, site, dates):
    bank = embankment(site)
    heights = site.truth + site.noise(1), site.truth + 1.5 * site.noise(1), site.truth + bank + 0.1 * site.noise()
    layers = [site.write(name, values) for name, values in zip(("a 2008", "b", "c"), heights)]
    out = fuse(layers, SIGMAS="1,1.5,0.1", DATES=dates)
    assert np.abs(out.error - bank)[bank > 0].max() < 1
    assert (out.conflicts[bank == 10] == NEWER).all()
    assert any("c shows features" in warning for warning in out.warnings)


def test_dates_must_match_the_dems(refused, site):
    layers = [site.write(name, site.truth + site.noise()) for name in "ab"]
    refused("has 3 dates", "fusedems", LAYERS=layers, DATES="2001,2002,2003", **site.outputs())


def test_what_only_a_much_finer_dem_shows_is_kept_and_doubted(fuse, site):
    mound = np.clip(15 - np.hypot(site.x - site.x.mean(), site.y - site.y.mean()) / 20, 0, None)
    coarse = [site.write_on(name, (60, 60), north_up(60.0), UTM, site.random.normal(0, 1, (60, 60))) for name in "bc"]
    out = fuse([site.write("a", site.truth + mound + 0.2 * site.noise()), *coarse], SIGMAS="0.2,1,1")
    assert np.abs(out.error - mound)[mound > 7].max() < 1
    assert (out.conflicts[mound > 7] == FINER).all()
    assert np.median(out.sigma[mound > 7] / mound[mound > 7]) == pytest.approx(0.5, abs=0.1)


def test_points_may_overrule_the_newest_dem_but_not_silently(fuse, site):
    mound = 15.0 * site.disc(120, 120, 30)
    layers = [site.write("old", site.truth + site.noise()), site.write("new", site.truth + mound + 0.3 * site.noise())]
    out = fuse(layers, SIGMAS="1,0.3", DATES="2010,2024", POINTS=site.laser(), BIAS=1)
    assert np.median(out.sigma[mound > 0]) > 7
    assert any("new is newer or finer" in warning for warning in out.warnings)


@pytest.mark.parametrize("sigmas", ["0.1,0.5", None])
def test_a_level_water_surface_never_outvotes_the_bed(fuse, site, sigmas):
    basin, level = site.disc(120, 120, 50), np.float32(site.truth.min() - 3.3)
    bed = level - 6 - 4 * site.noise(6) ** 2  # behind a quay wall
    land = np.where(basin, level, site.truth + 0.1 * site.noise())
    out = fuse([site.write("land", land), site.write("bed", np.where(basin, bed, np.nan))], SIGMAS=sigmas)
    fused = out.error + site.truth
    assert np.abs(fused - np.where(basin, bed, land)).max() < 0.01
    assert (out.conflicts[basin] == WATER).all()
    assert out["CONFLICT_SHARE"] == 0


def test_punas_two_dems_give_fewer_kinks_than_either_has(run, data, tmp_path):
    layers = [data / "puna" / name for name in ("srtm_30m.tif", "aster_30m.tif")]
    fused = run("fusedems", LAYERS=layers, OUTPUT=tmp_path / "fused.tif")["OUTPUT"]
    *sources, ours = (kinks(read_raster(path).values[5:-5, 5:-5]) for path in (*layers, fused))
    assert ours < min(sources)
