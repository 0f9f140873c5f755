"""Each DEM is corrected against its own control, and those without any are adjusted together."""

import numpy as np
import pytest

from support.files import ORIGIN, UTM, north_up, read_raster, reproject, write_points, write_raster
from support.fusion import Site
from support.scores import rms
from support.terrain import tracks


def shifts(out):
    return np.array([[source[key] for key in ("dx", "dy", "dz")] for source in out.details["sources"]])


def displaced(site, east, north, up=0.0, noise=0.3):
    """Heights that are right once moved by this much."""
    return site.relief(site.x + east, site.y + north) - up + noise * site.noise(1.5)


def test_nine_tiles_without_a_reference_are_adjusted_together_in_any_order(fuse, site, figure):
    planted = site.random.uniform(-25, 25, (9, 3))
    places = [(slice(row, row + 100), slice(column, column + 100)) for row in (0, 70, 140) for column in (0, 70, 140)]
    layers = [site.write(n, displaced(site, *planted[n]), *place) for n, place in enumerate(places)]
    out = fuse(layers)
    left = shifts(out) - planted
    apart = np.linalg.norm(left[:, None, :2] - left[None, :, :2], axis=2).max() / site.cell
    figure("Nine tiles without a reference: largest distance between two", apart, "{:.3f} cells", "≤ 0.1", apart <= 0.1)
    assert apart < 0.1
    assert np.ptp(left[:, 2]) < 0.2
    order = site.random.permutation(9)
    shuffled = fuse([layers[n] for n in order])
    np.testing.assert_array_equal(shifts(shuffled), shifts(out)[order])
    np.testing.assert_array_equal(shuffled.error, out.error)


def test_shifts_are_adjusted_across_crss_whose_axes_differ(fuse, site):
    """The axes of the polar stereographic CRS lie 42° from those of UTM here."""
    polar = "EPSG:3413"
    x, y = reproject(site.x.mean(), site.y.mean(), UTM, polar)
    transform = north_up(20.0, (float(x) - 1500, float(y) + 1500))
    turned = site.write_on("turned", (150, 150), transform, polar)
    out = fuse([site.write("moved", displaced(site, 20, -9)), turned], SIGMAS="1,0.3")
    assert shifts(out)[0, :2] == pytest.approx([20, -9], abs=0.5)


@pytest.mark.parametrize("second", [(-10, 9), (48, -8), (9, -6)])
def test_abutting_scenes_keep_their_own_shifts_and_leave_no_crack(fuse, site, second):
    west = site.write("west", displaced(site, 12, -8), columns=slice(0, 120))
    east = site.write("east", displaced(site, *second), columns=slice(120, None))
    out = fuse([west, east], POINTS=site.laser(), REFERENCE_SIGMA=0.1)
    assert shifts(out)[:, :2] == pytest.approx(np.array([(12, -8), second]), abs=0.6)
    assert rms(out.error[3:-3, 3:-3]) < 0.4
    assert rms((out.error / out.sigma)[3:-3, 115:130]) < 1.3


def test_a_dem_without_control_follows_a_neighbour_that_has_some(fuse, site):
    x, y, names = tracks(site.size * site.cell, 12, 15.0)
    x, y, names = (values[x < ORIGIN[0] + 1300] for values in (x, y, names))
    points = write_points(site.folder / "west.gpkg", x, y, site.relief(x, y), track=names)
    west = site.write("west", displaced(site, 12, -8, 3), columns=slice(0, 150))
    east = site.write("east", displaced(site, -15, 6, -4), columns=slice(100, None))
    out = fuse([west, east], POINTS=points)
    assert shifts(out) == pytest.approx(np.array([(12, -8, 3), (-15, 6, -4)]), abs=0.5)


def test_a_dome_and_jitter_are_not_fused_in(fuse, site):
    east, north = (site.x - site.x.mean()) / 1800, (site.y - site.y.mean()) / 1800
    domed = site.write("domed", displaced(site, 10, 5) + 4 * (east**2 + north**2))
    wavy = site.write("wavy", displaced(site, -6, 0) + 2 * np.sin(2 * np.pi * (site.y + 0.2 * site.x) / 700))
    out = fuse([domed, wavy], POINTS=site.laser())
    assert all(source["steps"] for source in out.details["sources"])
    assert np.sqrt(np.nanmean(out.error**2)) < 0.35


def test_a_sea_at_zero_stays_and_does_not_set_the_level(run, relief, tmp_path):
    site = Site(relief, tmp_path)
    ground = site.truth - np.quantile(site.truth, 0.6)
    first, second = (np.where(ground > 0, ground + lift + 0.3 * site.noise(), 0) for lift in (0, 4))
    out = run("fusedems", LAYERS=[site.write("a", first), site.write("b", second)], SIGMAS="0.3,0.4", **site.outputs())
    fused = read_raster(out["OUTPUT"]).values
    assert rms((fused - ground)[ground > 0]) < 0.25
    assert np.median(fused[ground < 0]) == pytest.approx(0, abs=0.01)


def test_classes_in_a_mask_do_not_set_the_level(fuse, site):
    glacier = site.x < ORIGIN[0] + 2400
    layers = [site.write("a", site.truth), site.write("b", site.truth + 2 - 10 * glacier)]
    out = fuse(layers, SIGMAS="1,2", EXCLUDE_RASTER=site.write("mask", glacier * 1.0))
    assert shifts(out)[1, 2] == pytest.approx(-2, abs=0.01)


def test_whole_metre_dems_are_levelled_to_a_fraction_of_a_metre(fuse, site):
    layers = [
        site.write(name, np.round(site.truth + lift + 0.2 * site.noise())) for name, lift in (("a", 0), ("b", 2.4))
    ]
    assert shifts(fuse(layers, SIGMAS="0.4,0.5"))[1] == pytest.approx([0, 0, -2.4], abs=0.05)


@pytest.mark.parametrize(("sigmas", "datum"), [("1,2", "egm96"), ("2,1", "unknown")])
def test_the_result_has_the_datum_of_the_dem_that_gave_its_level(fuse, site, sigmas, datum):
    declared = write_raster(site.folder / "geoid.tif", site.truth + site.noise(), north_up(15.0), f"{UTM}+5773")
    out = fuse([declared, site.write("plain", site.truth - 30 + site.noise())], SIGMAS=sigmas)
    assert out.details["datum"] == datum
    assert ("EGM96" in read_raster(out["OUTPUT"]).crs) == (datum == "egm96")
    assert np.mean(out.error) == pytest.approx(0 if datum == "egm96" else -30, abs=0.1)
