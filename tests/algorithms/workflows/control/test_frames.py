"""A correct DEM stays where it is, whatever its reference frame."""

import json
from pathlib import Path

import numpy as np
import pytest

from altidem.algorithms.io.geodesy.operations import Operation, using_operations
from altidem.algorithms.io.rasters.raster import open_raster
from altidem.algorithms.io.rasters.regrid import positions_on
from altidem.algorithms.workflows.runtime.blocks import run_blocks
from altidem.algorithms.workflows.runtime.job import Job
from support.files import read_features, read_raster, reproject, write_points, write_raster
from support.frames import in_itrf
from support.geoid import proj_egm96, write_geoid
from support.terrain import tracks

ELLIPSOID, EGM96, GRID = 1, 2, 4
SIZE, CELL = 200, 10.0
# The simulated ground's coordinates, read as NAD83(2011) / UTM zone 16N, lie in Tennessee.
NAD83_UTM, NAD83, NAD83_3D, WGS84 = "EPSG:6345", "EPSG:6318", "EPSG:6319", "EPSG:4326"
SITE = 'LOCAL_CS["Site grid",UNIT["metre",1]]'
# From WGS 84 to Xian 1980 / 3-degree Gauss-Kruger CM 114E, with made-up parameters.
TO_XIAN = (
    "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad +step +proj=cart +ellps=WGS84 "
    "+step +proj=helmert +x=-80 +y=30 +z=40 +step +inv +proj=cart +ellps=IAU76 "
    "+step +proj=tmerc +lon_0=114 +x_0=500000 +ellps=IAU76"
)


class Site:
    """A DEM of ellipsoidal heights in NAD83(2011), and the same ground as a laser saw it over twenty years."""

    def __init__(self, relief):
        self.heights, self.transform = relief.dem(SIZE, CELL)
        self.x, self.y, self.names = tracks(SIZE * CELL, 6, 20.0)
        self.z = relief(self.x, self.y)
        self.lonlat = reproject(self.x, self.y, NAD83_UTM, NAD83)
        self.years = np.where(self.names == self.names[0], 2004, 2024)
        self.itrf = in_itrf(*self.lonlat, self.z, NAD83_3D, self.years)

    def dem(self, folder, crs=NAD83_UTM, geoid=0.0):
        return write_raster(folder / "dem.tif", self.heights - geoid, self.transform, crs)

    def laser(self, folder):
        times = [f"{year}-01-01" for year in self.years]
        return write_points(folder / "laser.gpkg", *self.itrf, WGS84, track=self.names, time=times)


@pytest.fixture(scope="module")
def site(relief):
    return Site(relief)


@pytest.fixture
def register(run, tmp_path):
    def call(dem, **parameters):
        outcome = run("registerlzd", INPUT=dem, OUTPUT=tmp_path / "out.tif", SEARCH_RANGE=3, **parameters)
        return [outcome[name] for name in ("DX", "DY", "DZ")], outcome

    return call


def test_a_correct_dem_does_not_move_and_residuals_return_to_the_lasers_frame(register, site, tmp_path):
    outputs = {"RESIDUALS": tmp_path / "residuals.gpkg", "RESULT": tmp_path / "result.json"}
    shift, outcome = register(site.dem(tmp_path), POINTS=site.laser(tmp_path), DEM_DATUM=ELLIPSOID, **outputs)
    assert shift == pytest.approx([0, 0, 0], abs=0.05)
    assert not outcome.warnings
    assert "WGS 84, converted to NAD83(2011) (through ITRF at the time of each point, 2004.0 to 2024.0)" in outcome.log
    assert "converted to NAD83(2011)" in json.dumps(json.loads(outputs["RESULT"].read_text("utf-8")))
    residuals = read_features(outputs["RESIDUALS"])
    given = [np.abs(site.itrf[1] - latitude).argmin() for latitude in residuals["$y"]]
    assert residuals["$y"] == pytest.approx(site.itrf[1][given], abs=1e-10)
    assert residuals["$x"] == pytest.approx(site.itrf[0][given], abs=1e-10)
    assert residuals["height"] == pytest.approx(site.itrf[2][given], abs=1e-4)


def test_a_national_geoid_is_applied_on_the_national_ellipsoid(register, site, tmp_path):
    geoid = write_geoid(tmp_path / "geoid.tif", -87, 36, lambda x, y: -29 + 0 * x, NAD83)
    shift, _ = register(site.dem(tmp_path, geoid=-29), POINTS=site.laser(tmp_path), DEM_DATUM=GRID, GEOID=geoid)
    assert shift == pytest.approx([0, 0, 0], abs=0.05)


def test_egm96_is_applied_on_the_lasers_ellipsoid(register, site, tmp_path):
    geoid = np.mean(proj_egm96(*site.itrf[:2]) + site.z - site.itrf[2])
    shift, _ = register(site.dem(tmp_path, geoid=geoid), POINTS=site.laser(tmp_path), DEM_DATUM=EGM96)
    assert shift == pytest.approx([0, 0, 0], abs=0.05)


@pytest.mark.parametrize("crs", [NAD83_UTM, NAD83_3D, "EPSG:4269"])
def test_points_of_the_dems_own_frame_stay_in_it(register, site, tmp_path, crs):
    place = (site.x, site.y) if crs == NAD83_UTM else site.lonlat
    points = write_points(tmp_path / "gnss.gpkg", *place, site.z, crs, track=site.names)
    shift, outcome = register(site.dem(tmp_path), POINTS=points, DEM_DATUM=ELLIPSOID)
    assert shift == pytest.approx([0, 0, 0], abs=0.05)
    assert not outcome.warnings


def test_the_projects_transformation_is_used_even_for_a_custom_crs(register, site, tmp_path):
    from qgis.core import QgsCoordinateReferenceSystem as Crs
    from qgis.core import QgsCoordinateTransform, QgsCoordinateTransformContext, QgsProcessingContext, QgsRasterLayer

    for crs in ("EPSG:2383", "+proj=tmerc +lon_0=114 +x_0=500000 +lat_0=0.001 +ellps=IAU76"):
        dem = site.dem(tmp_path, crs)
        own, chosen, context = QgsRasterLayer(str(dem)).crs(), QgsCoordinateTransformContext(), QgsProcessingContext()
        chosen.addCoordinateOperation(Crs(WGS84), own, TO_XIAN)
        context.setTransformContext(chosen)
        by_qgis = QgsCoordinateTransform(own, Crs(WGS84), chosen)
        lonlat = np.array([tuple(by_qgis.transform(x, y)) for x, y in zip(site.x, site.y)]).T
        points = write_points(tmp_path / f"{len(crs)}.gpkg", *lonlat, site.z, WGS84, track=site.names)
        shift, outcome = register(dem, POINTS=points, context=context)
        assert shift == pytest.approx([0, 0, 0], abs=0.05)
        assert not outcome.warnings
        assert "chosen in the project" in outcome.log


def test_a_ballpark_transformation_is_warned_of_by_the_datums_name(run, site, tmp_path):
    lonlat = reproject(site.x, site.y, "EPSG:2383", "EPSG:4610")
    points = write_points(tmp_path / "laser.gpkg", *lonlat, site.z, WGS84)
    outcome = run("assessaccuracy", INPUT=site.dem(tmp_path, "EPSG:2383"), POINTS=points)
    assert ["Xian 1980" in warning for warning in outcome.warnings] == [True]


def test_block_tasks_use_the_chosen_transformation(site, tmp_path):
    from concurrent.futures import ThreadPoolExecutor
    from functools import partial

    xian = open_raster(site.dem(tmp_path, "EPSG:2383")).grid
    utm = open_raster(site.dem(tmp_path, "EPSG:32650")).grid
    task, window = partial(positions_on, xian, utm), utm.window._replace(width=2, height=2)
    unaided = task(window)
    with using_operations([Operation(WGS84, "EPSG:2383", TO_XIAN)]), ThreadPoolExecutor(1) as executor:
        for job in (Job(), Job(executor=executor)):
            ((_, found),) = run_blocks(task, [window], job)
            assert np.array_equal(found, task(window))
    assert np.abs(np.subtract(found, unaided)).max() * CELL > 50


def test_dems_of_one_ground_in_two_frames_show_no_change(run, site, tmp_path):
    centre = site.transform[0] + SIZE * CELL / 2, site.transform[3] - SIZE * CELL / 2
    longitude, latitude, rise = in_itrf(*reproject(*centre, NAD83_UTM, NAD83), 0, NAD83_3D, 2022)
    east, north = np.ravel(reproject(longitude, latitude, WGS84, "EPSG:32616")) - centre
    moved = np.add(site.transform, [east, 0, 0, north, 0, 0]).tolist()
    paths = []
    for crs, heights, transform in (
        (NAD83_UTM, site.heights, site.transform),
        ("EPSG:32616", site.heights + rise, moved),
    ):
        plain = write_raster(tmp_path / f"{len(paths)}.tif", heights, transform, crs)
        labelled = tmp_path / f"ellipsoid {len(paths)}.tif"
        paths.append(run("convertheights", INPUT=plain, FROM_DATUM=1, TO_DATUM=1, OUTPUT=labelled)["OUTPUT"])
    outcome = run("elevationchange", BEFORE=paths[0], AFTER=paths[1], ALIGN=2, OUTPUT=tmp_path / "change.tif")
    assert np.nanmax(np.abs(read_raster(outcome["OUTPUT"]).values)) < 0.01


def test_a_local_crs_meets_only_itself(register, refused, site, tmp_path):
    dem = site.dem(tmp_path, SITE)
    points = write_points(tmp_path / "site.gpkg", site.x + 4, site.y, site.z, SITE, track=site.names)
    shift, outcome = register(dem, POINTS=points, RESIDUALS=tmp_path / "residuals.gpkg")
    assert shift == pytest.approx([4, 0, 0], abs=0.05)
    assert not outcome.warnings
    refused("local CRS Site grid", "assessaccuracy", INPUT=dem, POINTS=site.laser(tmp_path))


def test_a_zone_prefix_is_named_as_the_cause(refused, site, tmp_path):
    prefixed = write_raster(tmp_path / "prefixed.tif", site.heights, (39_500_000, 10, 0, 4e6, 0, -10), "EPSG:4548")
    cause = "CRS of prefixed.* does not fit.*zone number"
    refused(cause, "assessaccuracy", INPUT=prefixed, POINTS=site.laser(tmp_path))
    refused(cause, "convertheights", INPUT=prefixed, FROM_DATUM=EGM96, TO_DATUM=ELLIPSOID, OUTPUT=tmp_path / "no.tif")
    points = write_points(tmp_path / "prefixed.gpkg", site.x + 39e6, site.y, site.z, "EPSG:4548")
    refused(cause, "assessaccuracy", INPUT=site.dem(tmp_path, "EPSG:32650"), POINTS=points)
    refused("does not fit.*zone number", "assessaccuracy", INPUT=site.dem(tmp_path, "EPSG:32650"), REFERENCE=prefixed)


def test_a_geoid_grid_in_the_qgis_profile_is_found(qgis, run, site, tmp_path):
    folder = Path(qgis.qgisSettingsDirPath(), "proj")
    folder.mkdir(exist_ok=True)
    grid = write_geoid(folder / "us_noaa_g2018u0.tif", -87, 36, lambda x, y: -29 + 0 * x, NAD83)
    dem = site.dem(tmp_path, f"{NAD83_UTM}+5703", geoid=-29)
    try:
        outcome = run("convertheights", INPUT=dem, TO_DATUM=ELLIPSOID, OUTPUT=tmp_path / "out.tif")
    finally:
        grid.unlink()
    assert read_raster(outcome["OUTPUT"]).values == pytest.approx(site.heights, abs=1e-3)


@pytest.mark.parametrize(("crs", "drifts"), [("EPSG:2135", True), ("EPSG:32760", False)])
def test_a_frame_that_has_drifted_is_named_with_the_size(site, register, tmp_path, crs, drifts):
    """In New Zealand, which the simulated ground is moved to."""
    north = 5_800_000 - site.transform[3]
    grid = (*site.transform[:3], 5_800_000, *site.transform[4:])
    dem = write_raster(tmp_path / "dem.tif", site.heights, grid, crs)
    places = reproject(site.x, site.y + north, crs, WGS84)
    points = write_points(tmp_path / "laser.gpkg", *places, site.z, WGS84, time=["2022-01-01"] * len(site.z))
    _, outcome = register(dem, POINTS=points, DEM_DATUM=ELLIPSOID)
    assert ["about 0.9 m against the frame NZGD2000" in text for text in outcome.warnings] == [True] * drifts
