"""Accuracies from triple collocation, weights by wavelength, and what is said of the result."""

import numpy as np
import pytest

from support.fusion import Site, shape_and_detail_pair
from support.scores import rms


def test_three_dems_tell_their_own_errors_and_the_best_is_the_anchor(fuse, site):
    worst = site.relief(site.x + 18, site.y - 11) + 7 + 6 * site.noise(1)
    heights = worst, site.truth + site.noise(1), site.truth - 3 + 2 * site.noise(1)
    out = fuse([site.write(name, values) for name, values in zip("abc", heights)])
    sources = out.details["sources"]
    assert [source["sigma"] for source in sources] == pytest.approx([6, 1, 2], rel=0.15)
    assert [sources[1][key] for key in ("dx", "dy", "dz")] == [0, 0, 0]
    error = out.error[3:-3, 3:-3]
    assert rms(error) < 1.05 * (6**-2 + 1 + 2**-2) ** -0.5
    assert 0.9 < np.mean(np.abs(error) < 2 * out.sigma[3:-3, 3:-3]) < 0.98
    assert ["cannot be known" in warning for warning in out.warnings] == [True]


def test_a_copy_of_a_dem_is_no_third_opinion(fuse, site):
    first = site.truth + 3 * site.noise()
    out = fuse([site.write("a", first), site.write("b", first + 1), site.write("c", site.truth + site.noise())])
    assert {source["basis"] for source in out.details["sources"]} == {"assumed"}


@pytest.mark.parametrize(("sigmas", "bias"), [(None, 0), ("2,2", 1)])
def test_one_dem_gives_the_shape_and_the_other_the_detail(run, relief, tmp_path, figure, sigmas, bias):
    site = Site(relief, tmp_path, size=300, cell=30.0)
    layers = shape_and_detail_pair(site)
    out = run("fusedems", LAYERS=layers, POINTS=site.laser(5, 30.0, 0.3), SIGMAS=sigmas, BIAS=bias, **site.outputs())
    error = rms(site.error(out["OUTPUT"]))
    figure("2 m of long waves fused with 2 m of noise: RMSE", error, "{:.2f} m", "< 1.0", error < 1)
    assert error < 0.6
    assert not out.warnings


def test_three_dems_show_whose_shape_is_wrong_without_a_reference(fuse, site):
    tilted = site.truth + 0.002 * (site.x - site.x.mean()) + 0.2 * site.noise()
    out = fuse([site.write("a", tilted), *(site.write(name, site.truth + 2 * site.noise()) for name in "bc")])
    assert out.details["long_wavelength"]
    assert np.std(out.error) < 0.5


@pytest.mark.parametrize(("sigmas", "said"), [("0.3,0.3", "too small"), ("20,20", "too large"), ("2,2", None)])
def test_sigmas_that_the_check_points_contradict_are_reported(fuse, site, sigmas, said):
    layers = [site.write(name, site.truth + 2 * site.noise(1.5)) for name in "ab"]
    out = fuse(layers, SIGMAS=sigmas, TOLERANCE=50, POINTS=site.laser(), BIAS=1)
    assert [said in warning for warning in out.warnings] == ([True] if said else [])


@pytest.mark.parametrize(
    ("second", "sigmas", "said"),
    [(0.6, None, "better than the best"), (8, None, "no better than"), (4, "4,2", "worse than")],
)
def test_the_result_is_compared_with_its_best_source(fuse, site, second, sigmas, said):
    layers = [site.write("a", site.truth + 0.5 * site.noise()), site.write("b", site.truth + second * site.noise())]
    out = fuse(layers, SIGMAS=sigmas, POINTS=site.laser(), REPORT=site.folder / "report.html")
    assert said in (site.folder / "report.html").read_text()
    assert ("no better than" in out.log) == (second > 1)
