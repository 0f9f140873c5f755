import json
from itertools import permutations

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

from altidem.algorithms.io.geodesy.conversion import datum_offset
from altidem.algorithms.io.geodesy.datums import EGM96, ELLIPSOID
from support.files import ORIGIN, UTM, box, north_up, read_raster, reproject, write_features, write_points, write_raster
from support.fusion import slope_and_uniform_pair
from support.reynolds import reynolds_points
from support.scores import rms


@pytest.mark.parametrize("cells", [0, 2])
def test_learnt_weights_reach_the_bound_with_honest_sigmas(fuse, site, cells):
    layers, bound = slope_and_uniform_pair(site, cells)
    out = fuse(layers, POINTS=site.laser())
    assert rms(out.error) < 1.1 * bound
    assert 0.90 < np.mean(np.abs(out.error) < 2 * out.sigma) < 0.98
    assert [source["dz"] for source in out.details["sources"]] == pytest.approx([-6, 4], abs=0.4)


@pytest.mark.parametrize("site", [90.0], indirect=True)
def test_the_error_of_comparing_cells_with_points_on_rough_ground_is_not_learnt(fuse, site):
    layers, bound = slope_and_uniform_pair(site)
    out = fuse(layers, POINTS=site.laser(spacing=100.0), REGISTER=False)
    assert rms(out.error) < 1.1 * bound
    assert 0.90 < np.mean(np.abs(out.error) < 2 * out.sigma) < 0.98


def test_an_error_that_the_sources_share_is_in_the_sigma_but_not_in_the_weights(fuse, site):
    shared = site.truth + 3 * site.noise(1)
    layers = [site.write("a", shared + 0.5 * site.noise()), site.write("b", shared + 3 * site.noise())]
    out = fuse(layers, POINTS=site.laser())
    assert rms(out.error + site.truth - shared) < 0.65
    assert 0.90 < np.mean(np.abs(out.error) < 2 * out.sigma) < 0.98


def test_given_sigmas_give_the_weighted_mean(fuse, site):
    first, second = site.truth + site.noise(), site.truth + 2 * site.noise()
    out = fuse([site.write("a", first), site.write("b", second)], SIGMAS="1, 2")
    calm = out.conflicts == 0
    assert calm.mean() > 0.995
    assert (out.error + site.truth)[calm] == pytest.approx((0.8 * first + 0.2 * second)[calm], abs=0.01)
    assert out.sigma[calm] == pytest.approx(0.8**0.5)
    assert (out.sources[calm] == 3).all()


def test_sigma_rasters_weight_and_drop_cells_and_lists_may_have_blanks(fuse, site):
    sigma = np.where(site.x < site.x.mean(), 0.5, 4.0)
    heights = site.truth + sigma * site.noise()
    sigma[50:70, 50:70] = np.nan
    layers = [site.write("b", site.truth + 2 * site.noise()), site.write("a", heights)]
    out = fuse(layers, SIGMAS="2,", SIGMA_LAYERS=[site.write("s", sigma)], SIGMA_LAYERS_FOR="2")
    assert (out.sources[50:70, 50:70] == 1).all()
    assert np.median(out.sigma[:, :100]) == pytest.approx(4.25**-0.5, rel=1e-3)
    assert rms(out.error / out.sigma) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("sigmas", ["1,2,3", None])
def test_a_blunder_in_the_best_of_three_is_outvoted(fuse, site, sigmas, figure):
    heights = [site.truth + sigma * site.noise() for sigma in (1, 2, 3)]
    heights[0][100:140, 60:110] += 50
    out = fuse([site.write(name, values) for name, values in zip("abc", heights)], SIGMAS=sigmas)
    figure("Left of a 50 m blunder in one of three DEMs", abs(out.error[100:140, 60:110].mean()), "{:.2f} m", "gone")
    assert np.abs(out.error).max() < 13
    assert abs(out.error[100:140, 60:110].mean()) < 0.3
    assert np.mean(out.conflicts[100:140, 60:110] == 1) > 0.97
    assert not (out.sources[100:140, 60:110] % 2).any()


def test_a_conflict_of_two_goes_to_the_better_even_beside_a_source_that_agrees_with_both(fuse, site):
    wrong = site.truth.copy()
    wrong[20:40, 20:40] += 15
    layers = [site.write("a", wrong), site.write("b", site.truth)]
    assert (fuse(layers, SIGMAS="2,1").conflicts[20:40, 20:40] == 2).all()
    assert (fuse(layers, SIGMAS="1,1").conflicts[20:40, 20:40] == 3).all()
    out = fuse([*layers, site.write("c", site.truth)], SIGMAS="2,1,30")
    assert np.abs(out.error).max() < 1e-3
    assert (out.conflicts > 0).sum() == 400


def test_the_order_of_the_sources_does_not_matter(fuse, site):
    shifted = site.relief(site.x + 20, site.y - 8) + 3 + site.noise()
    holed = site.truth + site.noise()
    holed[30:60, 100:150] = np.nan
    coarse = site.write_on("c", (80, 80), north_up(45.0), UTM, -2)
    layers = [site.write("a", shifted, columns=slice(0, 160)), site.write("b", holed, columns=slice(80, None)), coarse]
    first, *others = (fuse(list(order)) for order in list(permutations(layers))[::2])
    for other in others:
        np.testing.assert_array_equal(other.error, first.error)
        np.testing.assert_array_equal(other.sigma, first.sigma)


@pytest.mark.parametrize("with_points", [False, True])
def test_shifted_sources_are_registered(fuse, site, with_points):
    moved = site.write("moved", site.relief(site.x + 21, site.y - 13) - 5 + site.noise())
    layers = [moved, site.write("true", site.truth + 0.8 * site.noise())]
    out = fuse(layers, SIGMAS="1,0.8", POINTS=site.laser() if with_points else None)
    found = [[source[key] for key in ("dx", "dy", "dz")] for source in out.details["sources"]]
    assert np.array(found) == pytest.approx(np.array([[21, -13, 5], [0, 0, 0]]), abs=0.5)
    assert out.error.shape == site.truth.shape
    assert rms(out.error) < 0.65
    assert rms(fuse(layers, SIGMAS="3,3", REGISTER=False, BIAS=2).error) > 2


def test_a_tilt_against_the_reference_is_removed(fuse, site):
    tilted = site.truth + (site.x - ORIGIN[0]) * 0.003 + site.noise()
    layers = [site.write("a", tilted), site.write("b", site.truth + site.noise())]
    out = fuse(layers, REFERENCE=site.write("reference", site.truth))
    assert [source["tilt"] for source in out.details["sources"]] == pytest.approx([10.8, 0], abs=0.5)
    assert rms(out.error) < 0.76


def test_flat_ground_is_only_levelled_and_that_is_said(fuse, site):
    layers = [site.write("a", 100 + 0.2 * site.noise()), site.write("b", 107 + 0.4 * site.noise())]
    out = fuse(layers, SIGMAS="0.2,0.4")
    assert any("b could not be co-registered" in warning for warning in out.warnings)
    assert rms(out.error + site.truth - 100) < 0.2


def test_sources_in_other_crss_units_and_datums_meet(fuse, site):
    longitude, latitude = map(float, reproject(ORIGIN[0] - 100, ORIGIN[1] + 100, UTM, "EPSG:4326"))
    geoid = float(datum_offset(site.x.mean(), site.y.mean(), UTM, EGM96, ELLIPSOID))
    transform = (longitude, 0.0002, 0, latitude - 0.036, 0, 0.0002)
    geographic = site.write_on("geographic", (180, 220), transform, "EPSG:4326", -geoid, "EPSG:4326+5773")
    feet = site.write("feet", site.truth / 0.3048, columns=slice(0, 150))
    dataset = gdal.Open(str(feet), gdal.GA_Update)
    dataset.GetRasterBand(1).SetUnitType("ft")
    del dataset
    out = fuse([geographic, feet], SIGMAS="2,1", DATUMS=",ellipsoid", REGISTER=False, BIAS=2)
    assert out.details["datum"] == "ellipsoid"
    assert np.nanmax(np.abs(out.error[20:-20, 20:-20])) < 0.5
    assert out["CONFLICT_SHARE"] < 0.001


def test_the_output_grid_can_be_chosen(fuse, site):
    layers = [site.write("a", site.truth), site.write("b", site.truth + 1)]
    extent = f"{ORIGIN[0] + 500},{ORIGIN[0] + 2500},{ORIGIN[1] - 2500},{ORIGIN[1] - 500} [{UTM}]"
    out = fuse(layers, SIGMAS="1,2", CRS="EPSG:3857", RESOLUTION=20, EXTENT=extent)
    assert out.error.shape == pytest.approx((100, 100), abs=2)
    assert np.abs(out.error).max() < 0.3


@pytest.mark.parametrize("sigmas", ["1,1", "1,3", "1.5,1", None])
def test_a_coarse_source_does_not_blur_a_fine_one(fuse, site, sigmas):
    fine = site.truth + 4 * site.noise(0.7)
    coarse = write_raster(site.folder / "coarse.tif", fine.reshape(60, 4, 60, 4).mean(axis=(1, 3)), north_up(60.0))
    out = fuse([site.write("fine", fine), coarse], SIGMAS=sigmas)
    detail, kept = (values - ndimage.uniform_filter(values, 5) for values in (fine, out.error + site.truth))
    assert (kept * detail).sum() / (detail**2).sum() > (0.85 if sigmas == "1.5,1" else 0.98)


def test_a_good_coarse_source_calms_a_noisy_fine_one(fuse, site):
    coarse = site.write_on("coarse", (120, 120), north_up(30.0), UTM)
    assert rms(fuse([site.write("fine", site.truth + 5 * site.noise()), coarse], SIGMAS="5,1").error) < 1


def test_coarse_sources_outvote_a_blunder_in_a_fine_one(fuse, site):
    fine = site.truth.copy()
    fine[100:120, 100:120] += 50
    coarse = [site.write_on(name, (80, 80), north_up(45.0), UTM) for name in "bc"]
    assert np.abs(fuse([site.write("a", fine), *coarse], SIGMAS="1,3,3").error).max() < 3


@pytest.mark.parametrize(("mode", "sigmas"), [(0, "0.3,3"), (0, "0.2,0.3"), (0, "3,3"), (1, "1,1")])
def test_seams_and_void_edges_leave_no_step(fuse, site, mode, sigmas):
    site.truth, site.relief = 0 * site.truth, lambda x, y: 0
    good = 0.05 * site.noise(2)
    good[60:110, 40:90] = good[200, 20] = good[:, 160:] = np.nan
    layers = [site.write("a", good), site.write("b", 2.5 * site.noise(15) + 0.1 * site.noise())]

    def steps(**parameters):
        out = fuse(layers, SIGMAS=sigmas, MODE=mode, REGISTER=False, **parameters)
        assert np.isfinite(out.error).all()
        seam, filled = np.diff(np.isnan(good), axis=1), np.isnan(good[:, 1:] + good[:, :-1])
        rise = np.diff(out.error, axis=1)
        return rms(rise[seam]) / rms(rise[filled & ~seam])

    assert steps() <= 1
    assert steps(FEATHER=0) > 3


def test_priority_mode_takes_the_first_source_that_has_a_height(fuse, site):
    first = site.truth + site.noise()
    first[:, 120:] = np.nan
    layers = [site.write("a", first), site.write("b", site.truth), site.write("c", site.truth)]
    out = fuse(layers, MODE=1, SIGMAS="1,0.1,0.1")
    assert (out.error + site.truth)[:, :120] == pytest.approx(first[:, :120], abs=1e-3)
    assert (out.sources[:, 120:] == 2).all()
    assert (fuse(layers, MODE=1, PRIORITIES=",1,1").sources == 6).all()


def test_without_any_accuracy_the_assumption_is_stated(fuse, site):
    out = fuse([site.write(name, site.truth + 2 * site.noise()) for name in "ab"])
    assert any("assumed" in warning for warning in out.warnings)
    # Their mean has a quarter of the variance of their difference, and they may share as much as that difference.
    assert np.median(out.sigma) == pytest.approx((8 / 4 + 8) ** 0.5, rel=0.03)
    assert out["RMSE"] is None


def test_forty_abutting_tiles_give_back_their_dem_and_an_offset_one_is_levelled(fuse, site):
    places = [(slice(r, r + 48), slice(c, c + 30)) for r in range(0, 240, 48) for c in range(0, 240, 30)]
    layers = [site.write(f"{n:02}", site.truth, *place) for n, place in enumerate(places)]
    out = fuse(layers)
    assert np.abs(out.error).max() < 1e-4
    assert read_raster(out["SOURCES"], 2).values[-1, -1] == 2**7
    site.write("19", site.truth + 4, *places[19])
    assert np.abs(fuse(layers).error).max() < 0.05


def test_tiles_of_one_dem_move_together(fuse, site):
    moved = site.relief(site.x + 22, site.y) + 0.3 * site.noise(2)
    layers = [site.write("w", moved, columns=slice(0, 120)), site.write("e", moved, columns=slice(120, None))]
    out = fuse(layers, POINTS=site.laser())
    west, east = out.details["sources"]
    assert west["dx"] == east["dx"] == pytest.approx(22, abs=0.3)
    assert np.isfinite(out.error).all()


def test_excluded_ground_does_not_set_the_level(fuse, site):
    changed = site.truth + 2 - 10 * (site.x < ORIGIN[0] + 2400)
    zone = write_features(site.folder / "zone.gpkg", [box(ORIGIN[0], ORIGIN[1] - 3600, ORIGIN[0] + 2400, ORIGIN[1])])
    out = fuse([site.write("a", site.truth), site.write("b", changed)], SIGMAS="1,2", EXCLUDE=zone)
    assert out.details["sources"][1]["dz"] == pytest.approx(-2, abs=0.01)


def test_reynolds_creek_is_no_worse_than_its_better_dem(run, data, tmp_path, figure):
    folder = data / "reynolds-creek"
    points = write_points(tmp_path / "atl08.gpkg", *reynolds_points(data), "EPSG:32611")
    layers = [folder / "rcew_second_dem_50m.tif", folder / "rcew_srtm_50m.tif"]
    outputs = {"OUTPUT": tmp_path / "o.tif", "RESULT": tmp_path / "r.json", "REPORT": tmp_path / "r.html"}
    out = run("fusedems", LAYERS=layers, POINTS=points, **outputs)
    details = json.loads(outputs["RESULT"].read_text())["details"]
    better = min((source["held_out"] for source in details["sources"]), key=lambda held: held["aligned"]["rmse"])
    figure(
        "Reynolds Creek fused: RMSE over the better DEM's",
        better["fused"]["rmse"] / better["aligned"]["rmse"],
        "{:.4f}",
        "1",
    )
    step = details["continuity"]["seam_step"] / details["continuity"]["ordinary_step"]
    figure("Reynolds Creek fused: step at the seam over ordinary steps", step, "{:.2f}", "1", step <= 1)
    for source in details["sources"]:
        assert source["held_out"]["fused"]["rmse"] <= source["held_out"]["aligned"]["rmse"]
    assert out["COUNT"] > 500
    # The one seam is short, so the two figures are each uncertain by some 3 %.
    assert step == pytest.approx(1, rel=0.1)
    assert "check points" in outputs["REPORT"].read_text()


@pytest.mark.parametrize("algorithm", ["fusedems", "checkseams"])
def test_bad_input_is_refused(refused, site, algorithm):
    a, b = site.write("a", site.truth), site.write("b", site.truth + site.noise())
    far = write_raster(site.folder / "far.tif", site.truth, north_up(15.0, (560_000, 4_000_000)))
    west = site.write("west", np.where(site.x < ORIGIN[0] + 1000, site.truth, np.nan))
    east = site.write("east", np.where(site.x > ORIGIN[0] + 2000, site.truth, np.nan))
    void, zeros = site.write("void", site.truth * np.nan), site.write("zeros", (site.noise() < 3).astype(float))
    for pattern, parameters in [
        ("At least two", {"LAYERS": [a]}),
        ("do not overlap", {"LAYERS": [a, far]}),
        ("do not overlap", {"LAYERS": [west, east]}),
        ("valid cells", {"LAYERS": [a, void]}),
        ("must be a positive", {"SIGMAS": "1,0"}),
        ("must be a positive", {"SIGMAS": "-1,2"}),
        ("must be numbers", {"SIGMAS": "1,nan"}),
        ("same length", {"SIGMAS": "1"}),
        ("same length", {"SIGMAS": "1,2,3"}),
        ("same length", {"SIGMA_LAYERS": [a]}),
        ("zero or negative", {"SIGMA_LAYERS": [a, zeros]}),
        ("does not overlap its DEM", {"SIGMA_LAYERS": [a, far]}),
        ("from 1 to 2", {"SIGMA_LAYERS": [a], "SIGMA_LAYERS_FOR": "3"}),
        ("must be ellipsoid", {"DATUMS": "EGM96,sea"}),
    ]:
        output = site.folder / ("out.tif" if algorithm == "fusedems" else "out.gpkg")
        refused(pattern, algorithm, **{"LAYERS": [a, b], "OUTPUT": output, **parameters})


def test_a_reference_elsewhere_is_refused(refused, site):
    points = write_points(site.folder / "p.gpkg", [600_000.0], [4_000_000.0], [5.0])
    layers = [site.write(name, site.truth) for name in "ab"]
    refused("do not overlap", "fusedems", LAYERS=layers, POINTS=points, **site.outputs())
