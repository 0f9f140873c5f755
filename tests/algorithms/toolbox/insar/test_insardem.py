"""Heights from simulated pairs, in one run and step by step."""

import json
import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import h5py
import numpy as np
import pytest
from osgeo import gdal
from scipy.interpolate import griddata

from altidem.algorithms.io.geodesy.conversion import datum_offset
from altidem.algorithms.io.geodesy.datums import EGM96, ELLIPSOID
from altidem.algorithms.io.insar.formats import open_slc
from altidem.algorithms.io.rasters.raster import open_raster
from altidem.algorithms.workflows.control.reference import Reference
from altidem.algorithms.workflows.insar.heights import ChainSettings, insar_dem
from altidem.algorithms.workflows.runtime.job import Job, Records
from support import radar_files as files
from support.files import box, read_raster, reproject, write_features, write_points, write_raster
from support.radar import Site, allowed_error, gamma_track, height_errors, polar_track, simulate
from support.radar_files import write_pair
from support.scores import valid_rms
from support.terrain import correlated_noise

SIZE = (360, 360)


@pytest.fixture(scope="module")
def pair():
    """Its orbit is wrong by 0.8 m across the line of sight, and drifts by 2 cm/s along it."""
    return simulate(size=SIZE, orbit_error=(0.8, 0.02))


@pytest.fixture
def inputs(tmp_path, pair):
    return {**write_pair(tmp_path, pair), "OUTPUT": tmp_path / "heights.tif"}


def test_heights_on_real_orbits_are_as_good_as_the_coherence_allows(run, data, tmp_path):
    first, second = (gamma_track(data / f"sar/gamma/r2018{day}_VV_slc.par") for day in ("0106", "0130"))
    pair = simulate(first, other=second, size=SIZE, coherence=0.7, timing_error=(0.4, 0.7))
    laser, paths = pair.site.write_laser(tmp_path / "laser.gpkg"), [tmp_path / f"{name}.tif" for name in "hsc"]
    outputs = dict(zip(("OUTPUT", "SIGMA", "COHERENCE"), paths))
    result = run("insardem", **write_pair(tmp_path, pair), POINTS=laser, FILTER=2, **outputs)
    errors = height_errors(paths[0], pair.site)
    assert (result["RANGE_OFFSET"], result["AZIMUTH_OFFSET"]) == pytest.approx(pair.offset, abs=0.05)
    assert valid_rms(errors) < allowed_error(pair, 0.7)
    assert abs(np.nanmean(errors)) < 0.3
    assert 0.65 < valid_rms(errors / read_raster(paths[1]).values) < 1.1
    assert np.nanmedian(read_raster(paths[2]).values) == pytest.approx(0.68, abs=0.03)
    assert result["COVERAGE"] > 0.97


def test_laser_points_remove_a_baseline_error_that_a_tilted_dem_does_not_bring_back(run, tmp_path, pair, inputs):
    dem = pair.site.write_dem(tmp_path / "dem.tif", error=lambda east, north: 25 + 0.01 * east)
    inputs.update(DEM=dem, POINTS=pair.site.write_laser(tmp_path / "laser.gpkg"))
    run("insardem", **inputs, FIT_BASELINE=False, CORRECT=False)
    assert valid_rms(height_errors(inputs["OUTPUT"], pair.site)) > 3.5
    result = run("insardem", **inputs, REPORT=tmp_path / "r.html", RESULT=tmp_path / "r.json", SIGMA=tmp_path / "s.tif")
    errors = height_errors(inputs["OUTPUT"], pair.site)
    assert valid_rms(errors) < allowed_error(pair, 0.8)
    assert 0.6 < valid_rms(errors / read_raster(tmp_path / "s.tif").values) < 1.2
    assert result["BASELINE_ERROR"] == pytest.approx(-0.8, abs=0.15)
    held_out = json.loads((tmp_path / "r.json").read_text())["details"]["held_out"]
    assert result["NMAD_AFTER"] == pytest.approx(valid_rms(errors), rel=0.3)
    assert held_out["before"]["nmad"] > 3
    assert (tmp_path / "r.html").read_text().count("<img") == 3
    assert not open_raster(inputs["OUTPUT"]).datum.known  # neither the points nor the DEM declare one
    run("insardem", **inputs, REFERENCE_DATUM=1)
    assert open_raster(inputs["OUTPUT"]).datum == ELLIPSOID
    assert np.array_equal(height_errors(inputs["OUTPUT"], pair.site), errors, equal_nan=True)


def test_a_geoid_dem_in_degrees_with_a_void_and_a_glacier_fixes_the_heights_alone(run, tmp_path, pair, inputs):
    site, (x, y) = pair.site, pair.site.centre
    geoid = float(datum_offset(x, y, site.crs, EGM96, ELLIPSOID))

    def error(east, north):
        return np.where(np.hypot(east + 300, north) < 150, np.nan, np.clip((north - 100) / 20, 0, 20) - geoid)

    dem = site.write_dem(tmp_path / "utm.tif", cell=30, error=error)
    gdal.Warp(str(tmp_path / "dem.tif"), str(dem), dstSRS="EPSG:4326", resampleAlg="cubic", errorThreshold=0)
    glacier = write_features(tmp_path / "ice.gpkg", [box(x - 3000, y + 50, x + 3000, y + 3000)], site.crs)
    run("insardem", **inputs, DEM=tmp_path / "dem.tif", DEM_DATUM=2, EXCLUDE=glacier, RESOLUTION=15)
    assert abs(geoid) > 20
    assert valid_rms(height_errors(inputs["OUTPUT"], site) + geoid) < allowed_error(pair, 0.8)
    assert open_raster(inputs["OUTPUT"]).datum == EGM96
    assert read_raster(inputs["OUTPUT"]).transform[1] == 15


def test_a_left_looking_bistatic_pair_is_recognised(run, tmp_path):
    site = Site(polar_track(), -1, lift=4000)
    pair = simulate(site=site, size=SIZE, side=-1, bistatic=True, wavelength=0.031, baseline=-250)
    images, reference = write_pair(tmp_path, pair, files.write_nisar), site.write_dem(tmp_path / "r.tif", cell=15)
    result = run("insardem", **images, REFERENCE=reference, REFERENCE_DATUM=1, OUTPUT=tmp_path / "h.tif")
    assert "taken as bistatic" in result.log
    assert result["BASELINE"] == pytest.approx(-250, abs=1)
    assert abs(result["BASELINE_ERROR"]) < 0.3
    assert valid_rms(height_errors(tmp_path / "h.tif", site)) < allowed_error(pair, 0.8)


def test_ground_beyond_a_river_is_tied_by_the_dem_or_left_void(run, tmp_path):
    pair = simulate(size=SIZE, baseline=300, coherence=lambda east, north: 0.85 * (np.abs(north - 150) > 130))
    site, output = pair.site, tmp_path / "h.tif"
    x, y = site.centre[:, None] + np.random.default_rng(0).uniform([[-700], [-700]], [[700], [-100]], (2, 150))
    inputs = {
        **write_pair(tmp_path, pair),
        "POINTS": write_points(tmp_path / "p.gpkg", x, y, site.height(x, y), site.crs),
    }
    for more, tied in (
        ({}, False),
        ({"DEM": site.write_dem(tmp_path / "dem.tif", error=lambda east, north: 30)}, True),
    ):
        run("insardem", **inputs, **more, OUTPUT=output)
        banks = read_raster(output).at(np.full(3, site.centre[0]), site.centre[1] + np.array([-300, 150, 500]))
        assert np.isfinite(banks).tolist() == [True, False, tied]
        assert np.nanmax(np.abs(height_errors(output, site))) < pair.ambiguity / 2


def test_two_look_directions_leave_fewer_voids_than_either_and_no_wrong_cycles(run, tmp_path, figure):
    site = Site(polar_track(), spacing=40)
    inputs = {"DEM": site.write_dem(tmp_path / "dem.tif", cell=25), "POINTS": site.write_laser(tmp_path / "laser.gpkg")}
    x, y = site.centre[:, None, None] + np.mgrid[-450:451:10, -450:451:10]
    voids = []
    for name, track in (("up", polar_track()), ("down", polar_track().mirrored(site.longitude))):
        pair, output = simulate(track, site, size=(460, 360)), tmp_path / f"{name}.tif"
        run("insardem", **write_pair(tmp_path, pair), **inputs, OUTPUT=output)
        errors = height_errors(output, site)
        assert valid_rms(errors) < 1.3 * allowed_error(pair, 0.75)
        assert np.nanmax(np.abs(errors)) < pair.ambiguity / 2
        voids.append(np.isnan(read_raster(output).at(x, y, order=0)))
    figure("Voids of one look direction (simulated)", np.mean(voids, axis=(1, 2)), "{:.1%}")
    figure("Voids of both look directions (simulated)", np.mean(voids[0] & voids[1]), "{:.1%}", "fewer")
    assert np.mean(voids[0] & voids[1]) < 0.5 * min(map(np.mean, voids))
    # Without a DEM the breaks in the coherence must keep the cycles that layover hides out of the result.
    run("insardem", **write_pair(tmp_path, pair), POINTS=inputs["POINTS"], OUTPUT=output)
    errors = height_errors(output, site)
    assert np.mean(np.abs(errors[np.isfinite(errors)]) > pair.ambiguity / 2) < 0.01


def test_the_steps_give_the_heights_of_the_single_run(run, refused, tmp_path, pair, inputs):
    dem, laser = pair.site.write_dem(tmp_path / "dem.tif"), pair.site.write_laser(tmp_path / "laser.gpkg")
    whole = read_raster(run("insardem", **inputs, DEM=dem, POINTS=laser)["OUTPUT"]).values
    phase, coherence, filtered, unwrapped, output = (tmp_path / f"{name}.tif" for name in "pcfuh")
    run("interferogram", **write_pair(tmp_path, pair), DEM=dem, PHASE=phase, COHERENCE=coherence)
    run("filterphase", PHASE=phase, COHERENCE=coherence, OUTPUT=filtered)
    run("unwrapphase", PHASE=filtered, COHERENCE=coherence, OUTPUT=unwrapped)
    bare = write_raster(tmp_path / "bare.tif", read_raster(unwrapped).values + 14 * np.pi, crs=None)
    common = {"COHERENCE": coherence, "POINTS": laser, "OUTPUT": output}
    for source in (unwrapped, filtered):
        np.testing.assert_allclose(
            read_raster(run("phasetoheight", PHASE=source, **common)["OUTPUT"]).values, whole, atol=0.01
        )

    moved, other = dem.rename(tmp_path / "moved.tif"), pair.site.write_dem(tmp_path / "other.tif", cell=80)
    refused("flattened with.*moved or changed", "phasetoheight", PHASE=unwrapped, DEM=other, **common)
    run("phasetoheight", PHASE=bare, DEM=moved, **common)
    np.testing.assert_allclose(read_raster(output).values, whole, atol=0.01)
    refused("Swap .*PHASE.* and .*COHERENCE", "phasetoheight", **{**common, "PHASE": coherence, "COHERENCE": phase})
    plain = write_raster(tmp_path / "plain.tif", read_raster(coherence).values, crs=None)
    refused("carries a radar geometry", "phasetoheight", **{**common, "PHASE": bare, "COHERENCE": plain})


def test_phase_flattened_by_the_ellipsoid_takes_a_dem_afterwards(run, tmp_path, pair, inputs):
    rasters = {"PHASE": tmp_path / "p.tif", "COHERENCE": tmp_path / "c.tif"}
    run("interferogram", **write_pair(tmp_path, pair), **rasters)
    result = run("phasetoheight", **rasters, DEM=pair.site.write_dem(tmp_path / "dem.tif"), OUTPUT=inputs["OUTPUT"])
    assert valid_rms(height_errors(inputs["OUTPUT"], pair.site)) < 1.3 * allowed_error(pair, 0.8)
    assert "datum of dem is unknown" in result.log
    assert not open_raster(inputs["OUTPUT"]).datum.known


def test_processes_and_small_blocks_change_nothing(run, tmp_path, pair, inputs):
    dem, other = pair.site.write_dem(tmp_path / "dem.tif"), tmp_path / "other.tif"
    run("insardem", **inputs, DEM=dem)
    given = (open_slc(inputs["PRIMARY"]), open_slc(inputs["SECONDARY"])), open_raster(dem), Reference()
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        insar_dem(*given, (other, None, None), ChainSettings(), Records(), Job(executor=executor, block_size=48))
    np.testing.assert_allclose(read_raster(other).values, read_raster(inputs["OUTPUT"]).values, atol=1e-3)


def test_the_model_fuses_two_look_directions_with_an_optical_dem(run, tmp_path):
    site, inputs = Site(polar_track(), spacing=60), {}
    for number, track in enumerate((polar_track(), polar_track().mirrored(site.longitude)), 1):
        pair = simulate(track, site, size=SIZE, orbit_error=(0.5, 0.01), seed=number)
        inputs.update({f"{k}_{number}": v for k, v in write_pair(tmp_path, pair, prefix=str(number)).items()})
    geoid = float(datum_offset(*site.centre, site.crs, EGM96, ELLIPSOID))

    def error(east, north):
        noise = 5 * correlated_noise(np.random.default_rng(0), east.shape, 2)
        return np.where(np.hypot(east, north) < 120, np.nan, noise + 4 - geoid)

    inputs.update(DEM=site.write_dem(tmp_path / "o.tif", 2400, 20, error), POINTS=site.write_laser(tmp_path / "l.gpkg"))
    outputs = {f"fuse:{name}": tmp_path / f"{name}.tif" for name in ("OUTPUT", "SIGMA", "SOURCES")}
    run("insar_fusion", **inputs, DEM_DATUM=2, **outputs)
    fused = read_raster(tmp_path / "OUTPUT.tif")
    middle = np.hypot(*(np.array(fused.centres()) - site.centre[:, None, None])) < 500
    errors = (height_errors(tmp_path / "OUTPUT.tif", site) + geoid)[middle]
    assert np.isfinite(errors).mean() > 0.995
    assert valid_rms(errors) < allowed_error(pair, 0.8)
    assert np.mean(read_raster(tmp_path / "SOURCES.tif").values[middle] == 7) > 0.7


def test_weak_or_missing_control_is_told(run, refused, tmp_path, pair, inputs):
    site = pair.site
    refused("only up to a constant", "insardem", **inputs)
    far = Site(polar_track(), -1).write_laser(tmp_path / "far.gpkg")
    refused("does not overlap the radar scene", "insardem", **inputs, POINTS=far)
    x, y = site.centre[:, None] + np.linspace(-30, 30, 40)
    two = write_points(tmp_path / "two.gpkg", x[:2], y[:2], site.height(x, y)[:2], site.crs)
    refused("Too few points: 2", "insardem", **inputs, POINTS=two)
    huddle = write_points(tmp_path / "huddle.gpkg", x, y, site.height(x, y), site.crs)
    assert "to fix the tilt" in run("insardem", **inputs, POINTS=huddle).log
    # With the other sign convention hills become valleys.
    conjugates = replace(
        pair, **{k: replace(v, values=v.values.conj()) for k, v in vars(pair).items() if hasattr(v, "values")}
    )
    laser = site.write_laser(tmp_path / "laser.gpkg")
    refused("fringe|no coherence", "insardem", **{**inputs, **write_pair(tmp_path, conjugates)}, POINTS=laser)


def test_the_real_envisat_image_is_geocoded_onto_isce3s_terrain(run, data, tmp_path):
    """The secondary is the same image, with the phase of ISCE3's terrain from an orbit 200 m away."""
    primary, secondary = data / "sar/envisat/envisat.h5", tmp_path / "secondary.h5"
    longitude, latitude, height = files.envisat_ground(data)
    shutil.copyfile(primary, secondary)
    with h5py.File(secondary, "r+") as file:
        files.displace_nisar(file["science/LSAR/SLC"], longitude, latitude, height, np.array([150.0, -120, 50]))
    transform = (-115.67, 0.0004, 0, 34.87, 0, -0.0004)
    lattice = np.meshgrid(-115.67 + (np.arange(400) + 0.5) * 0.0004, 34.87 - (np.arange(150) + 0.5) * 0.0004)
    terrain = griddata(
        (longitude[::6, ::2].ravel(), latitude[::6, ::2].ravel()), height[::6, ::2].ravel(), tuple(lattice)
    )
    dem = write_raster(tmp_path / "dem.tif", terrain, transform, "EPSG:4326")
    result = run(
        "insardem", PRIMARY=primary, SECONDARY=secondary, DEM=dem, DEM_DATUM=1, MODE=1, OUTPUT=tmp_path / "h.tif"
    )
    assert "only at its Doppler centroid" in result.log
    ours = read_raster(tmp_path / "h.tif")
    errors = ours.at(*reproject(longitude[::5, ::5], latitude[::5, ::5], "EPSG:4326", ours.crs)) - height[::5, ::5]
    assert np.isfinite(errors).mean() > 0.6
    assert np.nanmedian(np.abs(errors)) < 1.0
