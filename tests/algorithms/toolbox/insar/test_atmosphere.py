"""Simulated pairs under a turbulent atmosphere, and several baselines on steep ground."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from support.files import read_raster
from support.radar import Site, height_errors, polar_track, simulate, turbulence
from support.radar_files import write_gamma, write_pair
from support.scores import valid_rms

SIZE = (500, 600)


@functools.cache
def hazy_pair(seed, millimetres=4.0):
    return simulate(size=SIZE, seed=seed, delay=turbulence(seed, millimetres / 1000, 3000.0) if millimetres else None)


def bumps(seed, metres, width=100.0):
    """A DEM's error, with wavelengths of a few times the width."""
    waves = np.random.default_rng(seed).normal(0, 1 / width, (60, 2))
    return lambda east, north: metres * sum(np.cos(a * east + b * north + 99 * a * width) for a, b in waves) / 30**0.5


def heights(run, folder, pair, **more):
    files = {"OUTPUT": folder / "heights.tif", "SIGMA": folder / "sigma.tif"}
    out = run("insardem", **write_pair(folder, pair), **files, DEM_DATUM=1, **more)
    errors = height_errors(files["OUTPUT"], pair.site)
    return out, errors, (np.abs(errors) < 2 * read_raster(files["SIGMA"]).values)[np.isfinite(errors)].mean()


@pytest.mark.parametrize("given", ["DEM", "POINTS", "DEM POINTS"])
def test_the_sigma_covers_what_is_left_of_the_atmosphere(run, tmp_path, figure, given):
    errors, within = [], []
    for seed in range(4):
        pair = hazy_pair(seed)
        inputs = {
            "DEM": pair.site.write_dem(tmp_path / "dem.tif", cell=30.0, error=bumps(seed, 2.5, 25 + 15 * seed)),
            "POINTS": pair.site.write_laser(tmp_path / f"laser {seed}.gpkg", clouds=0),
        }
        out, error, share = heights(run, tmp_path, pair, **{key: inputs[key] for key in given.split()})
        errors.append(valid_rms(error))
        within.append(share)
        assert not out.warnings
        assert "POINTS" not in given or out["RMSE_AFTER"] > 0.7 * errors[-1]
    figure(f"InSAR under 4 mm of atmosphere with {given}: RMSE", np.mean(errors), "{:.1f} m")
    figure("The same: cells within two sigmas", np.mean(within), "{:.0%}", "90–98 %", 0.9 <= np.mean(within) <= 0.98)
    assert 0.9 <= np.mean(within) <= 0.98
    assert "DEM" not in given or np.mean(errors) < 2.5


def test_an_atmosphere_that_is_left_in_is_in_the_sigma(run, tmp_path):
    pair = hazy_pair(0)
    _, errors, within = heights(run, tmp_path, pair, DEM=pair.site.write_dem(tmp_path / "dem.tif"), CORRECT=False)
    assert valid_rms(errors) > 4
    assert within > 0.88


def test_a_clear_sky_gains_from_a_worse_dem_or_loses_little(run, tmp_path):
    pair = hazy_pair(0, 0)
    dem = pair.site.write_dem(tmp_path / "dem.tif", cell=30.0, error=bumps(0, 5.0, 50.0))
    alone = heights(run, tmp_path, pair, DEM=dem, CORRECT=False)[1]
    assert valid_rms(heights(run, tmp_path, pair, DEM=dem)[1]) < 1.25 * valid_rms(alone)


def test_points_under_a_clear_sky_keep_the_errors_of_the_dem_out(run, tmp_path):
    pair = hazy_pair(0, 0)
    given = {
        "DEM": pair.site.write_dem(tmp_path / "dem.tif", error=lambda east, north: 5 * np.sin(east / 200)),
        "POINTS": pair.site.write_laser(tmp_path / "laser.gpkg"),
    }
    alone = heights(run, tmp_path, pair, **given, CORRECT=False)[1]
    assert valid_rms(heights(run, tmp_path, pair, **given)[1]) < valid_rms(alone)


def test_a_bistatic_pair_keeps_its_long_waves(run, tmp_path):
    pair = simulate(size=SIZE, bistatic=True, baseline=300)
    dem = pair.site.write_dem(tmp_path / "dem.tif", cell=30.0, error=turbulence(1, 8.0, 3000.0))
    errors = heights(run, tmp_path, pair, DEM=dem, MODE=2, FIT_BASELINE=False)[1]
    assert np.nanstd(errors) < 1.6


def test_points_that_were_kriged_check_nothing_later(run, tmp_path):
    pair = hazy_pair(1)
    points = pair.site.write_laser(tmp_path / "laser.gpkg", clouds=0)
    first = heights(run, tmp_path, pair, POINTS=points)[0]
    later = {"POINTS": points, "OUTPUT": tmp_path / "later.tif"}
    warnings = run("correctbias", INPUT=first["OUTPUT"], MODEL=1, **later).warnings
    assert any("no independent check" in warning for warning in warnings)
    fused = run("fusedems", LAYERS=[first["OUTPUT"], pair.site.write_dem(tmp_path / "dem.tif")], **later)
    assert fused["RMSE"] is None
    others = pair.site.write_laser(tmp_path / "others.gpkg", count=5, side=2500, clouds=0)
    warnings = run("correctbias", INPUT=first["OUTPUT"], MODEL=1, **later | {"POINTS": others}).warnings
    assert not any("independent" in warning for warning in warnings)


def test_short_baselines_resolve_the_cycles_of_a_long_one(run, tmp_path, figure):
    site = Site(polar_track(), spacing=60.0)
    pairs = [simulate(site=site, size=SIZE, baseline=b, date=n, coherence=0.75) for n, b in enumerate((1150, 120, 380))]
    laser = site.write_laser(tmp_path / "laser.gpkg", clouds=0)
    dem = site.write_dem(tmp_path / "dem.tif", cell=200.0)
    further = [write_gamma(tmp_path, f"further {n}", pair.secondary) for n, pair in enumerate(pairs[1:])]

    def error_map(**more):
        out, errors, _ = heights(run, tmp_path, pairs[0], DEM=dem, **more)
        return replace(read_raster(out["OUTPUT"]), values=errors)

    alone, together = error_map(CORRECT=False), error_map(FURTHER=further)
    with_points, errors, within = heights(run, tmp_path, pairs[0], POINTS=laser, FURTHER=further)
    # Beside the long baseline's cells, the short ones add others whose noise alone exceeds half of its fringe.
    shared = together.at(*alone.centres(), order=0) + 0 * alone.values
    wrong = [
        np.mean(np.abs(each - np.nanmedian(each))[np.isfinite(each)] > pairs[0].ambiguity / 2)
        for each in (alone.values, shared, errors)
    ]
    figure(
        "InSAR on steep ground: wrong cycles, one baseline and three", wrong[:2], "{:.2%}", "0.5 %", wrong[1] < 0.005
    )
    assert wrong[0] > 0.05
    assert max(wrong[1:]) < 0.005
    assert np.isfinite(together.values).sum() >= np.isfinite(alone.values).sum()
    assert with_points["HEIGHT_OF_AMBIGUITY"] == pytest.approx(pairs[0].ambiguity, rel=0.05)
    assert within > 0.85
