"""What a raster's numbers mean, for files as people have them."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal

from altidem.algorithms.core.errors import AltiDemError
from altidem.algorithms.core.grid import Window
from altidem.algorithms.core.meaning import Content
from altidem.algorithms.core.progress import Progress
from altidem.algorithms.io.rasters.resolver import RasterRequest, resolve_raster
from support.files import UTM, north_up, read_raster, reference, write_points, write_raster
from support.geoid import proj_egm96
from support.terrain import correlated_noise, tracks

FEET_CRS = "+proj=utm +zone=16 +datum=WGS84 +units=us-ft"
US_FOOT = 1200 / 3937


def resolved(path, **request):
    job = Progress()
    with job.active():
        return resolve_raster(path, RasterRequest(**request)), job.warnings


def edited(path, unit=None, **items):
    dataset = gdal.Open(str(path), gdal.GA_Update)
    if unit:
        dataset.GetRasterBand(1).SetUnitType(unit)
    for key, value in items.items():
        dataset.SetMetadataItem(key, value)
    return path


def noise(shape, cells=1, seed=0):
    return correlated_noise(np.random.default_rng(seed), shape, cells)


@pytest.fixture(scope="module")
def hills(relief):
    return relief.dem(200, 30.0)[0]


@pytest.mark.parametrize("fill", [0, -1, -999, -88.5, 9999, 32767, 65535, -3.4e38])
@pytest.mark.parametrize("whole_metres", [False, True])
def test_patches_of_any_fill_are_found(hills, tmp_path, fill, whole_metres):
    patches = noise(hills.shape, 3) > 1.2
    heights = np.round(hills) if whole_metres else hills
    raster, warnings = resolved(write_raster(tmp_path / "dem.tif", np.where(patches, fill, heights), nodata=None))
    np.testing.assert_array_equal(np.isnan(raster.read()), patches)
    assert len(warnings) == 1 and "dem.tif" in warnings[0]


@pytest.mark.parametrize("resampling", ["near", "bilinear", "cubic"])
def test_a_collar_that_was_resampled_leaves_no_false_heights(hills, tmp_path, resampling):
    collared = write_raster(tmp_path / "a.tif", np.pad(hills[20:-20, 20:-20], 20), north_up(30.0), nodata=None)
    gdal.Warp(str(tmp_path / "b.tif"), str(collared), dstSRS="EPSG:32615", resampleAlg=resampling)
    raster, _ = resolved(tmp_path / "b.tif")
    values = raster.read()
    assert hills.min() - 1 < np.nanmin(values) and np.nanmax(values) < hills.max() + 1
    assert np.isfinite(values).sum() > 0.9 * 160**2
    pieces = [raster.read(Window(column, 0, 7, values.shape[0])) for column in range(0, values.shape[1], 7)]
    np.testing.assert_array_equal(np.hstack(pieces)[:, : values.shape[1]], values)


def test_a_collar_round_low_farmland_is_found(tmp_path):
    farmland = 4 + 0.8 * noise((200, 200), 25) + 0.01 * noise((200, 200))
    inside = np.hypot(*(np.indices(farmland.shape) - 100)) < 95
    raster, _ = resolved(write_raster(tmp_path / "dem.tif", farmland * inside, nodata=None))
    np.testing.assert_array_equal(np.isfinite(raster.read()), inside)


def test_fills_are_found_between_the_samples_of_a_large_raster(relief, tmp_path):
    heights = relief.dem(2500)[0]
    voids = np.zeros(heights.shape, bool)
    voids[:, :200] = voids[1190:1195, 1190:1195] = True
    heights[voids] = 0
    heights[1190:1195, 1190:1195] = -999
    raster, warnings = resolved(write_raster(tmp_path / "dem.tif", heights, nodata=None, options=["TILED=YES"]))
    assert "value 0 " in warnings[0]
    np.testing.assert_array_equal(np.isnan(raster.read()), voids)


def _lakes(hills):
    lakes = hills.copy()
    for rows, columns in ((slice(0, 100), slice(0, 100)), (slice(100, 200), slice(100, 200))):
        lakes[rows, columns] = np.maximum(hills[rows, columns], np.quantile(hills[rows, columns], 0.1))
    return lakes, lakes != hills


def _coast(hills, lift=0.0, share=0.5):
    sea = hills < np.quantile(hills, share)
    return np.where(sea, 0, hills - np.quantile(hills, share) + lift), sea


def _wooded_lakes(hills):
    lakes, water = _lakes(hills)
    return np.where(water, lakes, hills + 20 + noise(hills.shape)), water


WATERS = {
    "lakes": _lakes,
    "lakes in forest": _wooded_lakes,
    "sea": _coast,
    "mostly sea, and land too high": lambda hills: _coast(hills, 3.0, 0.85),
    "sea by flat land that is too high": lambda hills: _coast(hills / 30, 3.0),
    "sea in whole metres": lambda hills: (np.ceil(_coast(hills)[0]), _coast(hills)[1]),
}


@pytest.mark.parametrize("kind", WATERS)
def test_level_water_stays_in_the_raster_but_is_no_land(hills, tmp_path, kind):
    heights, water = WATERS[kind](hills)
    raster, warnings = resolved(write_raster(tmp_path / "dem.tif", heights))
    assert not warnings and np.isfinite(raster.read()).all()
    hidden = np.isnan(raster.land.read())
    assert hidden[water].mean() > 0.9 and not hidden[~water].any()


def _town(hills):
    town = 100 + 0.05 * noise(hills.shape)
    town[20:40, 20:50], town[90:120, 60:80], town[150:160, 150:160] = 112, 112, 280
    return town


LANDS = {
    "a polder": lambda hills: np.round(0.3 * noise(hills.shape, 10) + 0.02 * noise(hills.shape), 2),
    "gentle ground in whole metres": lambda hills: np.round(hills / 20 - 25),
    "enlarged by nearest neighbour": lambda hills: np.kron(hills[:30, :30], np.ones((7, 7))),
    "flat roofs and a tower": _town,
    "land and sea floor": lambda hills: np.round(hills - np.median(hills)),
    "a constant": lambda hills: np.full(hills.shape, 100.0),
}


@pytest.mark.parametrize("kind", LANDS)
def test_ordinary_ground_is_neither_fill_nor_water(hills, tmp_path, kind):
    raster, warnings = resolved(write_raster(tmp_path / "dem.tif", LANDS[kind](hills)))
    assert not warnings
    assert np.isfinite(raster.land.read()).all()


def test_real_dems_give_no_warning_and_keep_their_land(data):
    sites = ("boulder", "delft", "hooker-island", "krycklan", "nevados", "reynolds-creek")
    paths = [path for site in sites for path in (data / site).glob("*.tif")]
    paths = [path for path in paths if not any(word in path.name for word in ("landsat", "wrong", "canopy"))]
    assert len(paths) > 15
    for path in paths:
        raster, warnings = resolved(path)
        assert not warnings
        land, everything = (each.overview()[0] for each in (raster.land, raster))
        measured = np.isfinite(everything) & (everything != 0)  # Delft stores its canals and gaps as 0
        assert np.isfinite(land[measured]).mean() > 0.99, path.name


def test_a_canopy_map_keeps_its_zeros_and_loses_its_code(tmp_path):
    canopy = np.where(noise((100, 100), 5) > 0, 25 + noise((100, 100)), 0)
    canopy[40:50, 40:50] = 255
    raster, _ = resolved(write_raster(tmp_path / "canopy.tif", canopy, nodata=None), holds=Content.LENGTHS)
    np.testing.assert_array_equal(np.isnan(raster.land.read()), canopy == 255)


def write_bands(path, kind=gdal.GDT_Float32, **bands):
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), 200, 200, len(bands), kind)
    dataset.SetGeoTransform(north_up(30.0))
    dataset.SetSpatialRef(reference(UTM))
    for number, (name, values) in enumerate(bands.items(), 1):
        dataset.GetRasterBand(number).WriteArray(values)
        dataset.GetRasterBand(number).SetDescription(name)
    return path


def test_the_band_is_the_named_one_or_the_users(run, refused, hills, tmp_path):
    def heights(path, **more):
        outcome = run("convertheights", INPUT=path, FROM_DATUM=2, TO_DATUM=3, OUTPUT=tmp_path / "out.tif", **more)
        return pytest.approx(np.median(read_raster(outcome["OUTPUT"]).values), abs=2), outcome.warnings

    named = write_bands(tmp_path / "named.tif", height_error=hills / 100, DSM=hills)
    assert heights(named) == (np.median(hills), [])
    unnamed = write_bands(tmp_path / "unnamed.tif", first=hills / 2, second=hills)
    assert heights(unnamed, BAND=2) == (np.median(hills), [])
    assert "band 1 is used" in heights(unnamed)[1][0]
    refused("no band 3.*BAND", "slopeaspect", INPUT=unnamed, BAND=3, SLOPE=tmp_path / "slope.tif")
    picture = write_bands(tmp_path / "rgb.tif", gdal.GDT_Byte, red=hills, green=hills, blue=hills)
    refused("rgb is a colour picture", "slopeaspect", INPUT=picture, SLOPE=tmp_path / "slope.tif")


def test_archives_and_sublayers(run, hills, tmp_path):
    dem = write_raster(tmp_path / "tile_dem.tif", hills)
    with zipfile.ZipFile(tmp_path / "tile.zip", "w") as archive:
        archive.write(dem, "tile/tile_dem.tif")
        archive.write(write_raster(tmp_path / "tile_num.tif", hills * 0 + 3), "tile/tile_num.tif")
    for table, values in (("count", hills * 0 + 3), ("elevation", hills)):
        source = str(write_raster(tmp_path / "part.tif", values))
        options = [f"RASTER_TABLE={table}", "APPEND_SUBDATASET=YES", "TILE_FORMAT=TIFF"]
        gdal.Translate(str(tmp_path / "both.gpkg"), source, creationOptions=options)
    for source in ("tile.zip", "both.gpkg"):
        assert resolved(tmp_path / source)[0].read() == pytest.approx(hills, abs=1e-3)
    assert str(tmp_path / "tile.zip") in resolved(tmp_path / "tile.zip")[0].files
    assert resolved(f"GPKG:{tmp_path / 'both.gpkg'}:count")[0].read() == pytest.approx(3)


def test_a_layers_open_options_hold(run, hills, tmp_path):
    from qgis.core import QgsRasterLayer

    path = write_raster(tmp_path / "dem.tif", hills)
    gdal.Open(str(path), gdal.GA_Update).BuildOverviews("AVERAGE", [2])
    layer = QgsRasterLayer(f"{path}|option:OVERVIEW_LEVEL=0", "dem")
    assert read_raster(run("slopeaspect", INPUT=layer, SLOPE=tmp_path / "slope.tif")["SLOPE"]).values.shape == (
        100,
        100,
    )


def test_a_layers_nodata_is_in_the_values_that_qgis_shows(run, hills, tmp_path):
    from qgis.core import QgsRasterLayer, QgsRasterRange

    stored = np.round(hills * 10)
    stored[50:60, 50:60] = 5003
    path = write_raster(tmp_path / "dem.tif", stored, dtype="int16", nodata=stored[0, 0])
    dataset = gdal.Open(str(path), gdal.GA_Update)
    dataset.GetRasterBand(1).SetScale(0.1)
    dataset = None
    layer = QgsRasterLayer(str(path), "dem")
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(500.3, 500.3)])
    layer.dataProvider().setUseSourceNoDataValue(1, False)
    output = run("convertheights", INPUT=layer, FROM_DATUM=2, TO_DATUM=1, OUTPUT=tmp_path / "out.tif")["OUTPUT"]
    np.testing.assert_array_equal(np.isnan(read_raster(output).values), stored == 5003)


def test_a_layers_elevation_scale_and_vertical_crs_count(run, hills, tmp_path):
    from qgis.core import QgsCoordinateReferenceSystem, QgsRasterLayer

    layer = QgsRasterLayer(str(write_raster(tmp_path / "dem.tif", hills / 0.3048)), "dem")
    if not hasattr(layer, "setVerticalCrs"):
        pytest.skip("layers have a vertical CRS from QGIS 3.38")
    layer.elevationProperties().setZScale(0.3048)
    layer.setVerticalCrs(QgsCoordinateReferenceSystem("EPSG:5773"))
    outcome = run("convertheights", INPUT=layer, TO_DATUM=3, OUTPUT=tmp_path / "out.tif")
    assert read_raster(outcome["OUTPUT"]).values == pytest.approx(hills, abs=1)
    assert "EGM96 (the layer's CRS)" in outcome.log


@pytest.mark.parametrize(
    ("crs", "unit", "taken", "doubt"),
    [
        (UTM, "U.S. Foot", US_FOOT, ""),
        (UTM, "m a.s.l.", 1, ""),
        (UTM, "cubits", 1, "'cubits'"),
        (FEET_CRS, "", 1, "CRS in feet"),
        ("EPSG:26916+5703", "ft", 1, "two height units"),
        ("EPSG:26916+6360", "foot", US_FOOT, ""),
    ],
)
def test_units(hills, tmp_path, crs, unit, taken, doubt):
    raster, warnings = resolved(edited(write_raster(tmp_path / "dem.tif", hills, crs=crs), unit))
    assert raster.read() == pytest.approx(hills * taken, abs=1e-3)
    assert [doubt in text and "dem.tif" in text and "taken as" in text for text in warnings] == [True] * bool(doubt)


@pytest.fixture
def laser(relief, tmp_path):
    x, y, names = tracks(6000)
    return write_points(tmp_path / "laser.gpkg", x, y, relief(x, y), track=names)


def test_a_reference_settles_a_doubtful_unit_and_the_records_say_so(run, hills, laser, tmp_path):
    dem = edited(write_raster(tmp_path / "dem.tif", hills / 0.3048, north_up(30.0), f"{UTM}+5773"), "ft")
    records = {"REPORT": tmp_path / "report.html", "RESULT": tmp_path / "result.json"}
    outcome = run("registerlzd", INPUT=dem, POINTS=laser, REFERENCE_DATUM=2, OUTPUT=tmp_path / "out.tif", **records)
    assert outcome["DZ"] == pytest.approx(0, abs=0.05)
    meanings = json.loads(records["RESULT"].read_text())["details"]["input_meanings"]
    assert meanings["dem"]["unit"] == {"value": "feet", "source": "matches laser"}
    assert meanings["dem"]["datum"] == {"value": "EGM96", "source": "the file's CRS"}
    assert "matches laser" in records["REPORT"].read_text() and "not in metres" in outcome.log
    written, warnings = resolved(outcome["OUTPUT"])
    assert (written.unit, written.datum.kind, warnings) == (0.3048, "egm96", [])


@pytest.mark.parametrize(
    ("factor", "label", "named", "choice"),
    [(10, "", "decimetres", 4), (1, "ft", "metres", 1), (1 / 0.3048, "", "feet", 2)],
)
def test_a_wrong_unit_is_named_and_can_be_chosen(run, refused, hills, laser, tmp_path, factor, label, named, choice):
    dem = edited(write_raster(tmp_path / "dem.tif", hills * factor, north_up(30.0)), label)
    refused(f"heights of dem seem to be in {named}", "assessaccuracy", INPUT=dem, POINTS=laser)
    assert run("assessaccuracy", INPUT=dem, POINTS=laser, HEIGHT_UNIT=choice)["ME"] == pytest.approx(0, abs=0.1)


@pytest.fixture
def in_egm96(run, hills, tmp_path):
    dem = write_raster(tmp_path / "dem.tif", hills, north_up(30.0))
    return run("convertheights", INPUT=dem, FROM_DATUM=1, TO_DATUM=2, OUTPUT=tmp_path / "egm96.tif")["OUTPUT"]


def _rewritten(source, path, change):
    """What gdalwarp does with a compound CRS, whichever GDAL and grids are installed."""
    image = read_raster(source)
    plain = write_raster(path.with_suffix(".plain.tif"), image.values + change, image.transform)
    gdal.Warp(str(path), str(edited(plain, **gdal.Open(source).GetMetadata())), dstSRS="EPSG:4326", resampleAlg="cubic")
    return path


@pytest.mark.parametrize(("geoids", "metres", "kind"), [(0, 0, "egm96"), (1, 0, "ellipsoid"), (0, 12, "unknown")])
def test_our_datum_note_is_checked_against_the_heights(in_egm96, tmp_path, geoids, metres, kind):
    change = geoids * proj_egm96(-86.97, 36.12) + metres
    raster, warnings = resolved(_rewritten(in_egm96, tmp_path / "warped.tif", change))
    assert raster.datum.kind == kind
    assert len(warnings) == 1 and "vertical datum EGM96" in warnings[0]


def test_our_datum_note_holds_in_a_faithful_copy(run, hills, tmp_path):
    dem = write_raster(tmp_path / "dem.tif", hills, north_up(30.0))
    output = run("convertheights", INPUT=dem, FROM_DATUM=2, TO_DATUM=1, OUTPUT=tmp_path / "out.tif")["OUTPUT"]
    gdal.Translate(str(tmp_path / "copy.tif"), output, creationOptions=["COMPRESS=DEFLATE"])
    for path in (output, tmp_path / "copy.tif"):
        raster, warnings = resolved(path)
        assert (raster.datum.kind, warnings) == ("ellipsoid", [])


@pytest.mark.parametrize(
    ("kind", "unit", "warns"), [("ellipsoid", "metre", 0), ("egm96", "", 0), ("egm96", "metre", 1)]
)
def test_notes_of_the_first_release_are_read(hills, tmp_path, kind, unit, warns):
    raster, warnings = resolved(edited(write_raster(tmp_path / "dem.tif", hills), unit, ALTIDEM_HEIGHT_DATUM=kind))
    assert (raster.datum.kind, len(warnings)) == (kind, warns)


def test_an_output_drops_a_vertical_crs_that_no_longer_holds(hills, tmp_path):
    from altidem.algorithms.io.geodesy.datums import UNKNOWN
    from altidem.algorithms.io.rasters.raster_writer import create_raster, heights_like

    dem, _ = resolved(write_raster(tmp_path / "dem.tif", hills, crs=f"{UTM}+5773"))
    with create_raster(heights_like(tmp_path / "out.tif", replace(dem, datum=UNKNOWN))) as writer:
        writer.write(dem.grid.window, dem.read())
    assert not resolved(tmp_path / "out.tif")[0].datum.known


def test_an_archive_of_several_dems_is_refused(hills, tmp_path):
    with zipfile.ZipFile(tmp_path / "tiles.zip", "w") as archive:
        for name in ("east.tif", "west.tif"):
            archive.write(write_raster(tmp_path / name, hills), name)
    with pytest.raises(AltiDemError, match=r"several rasters \(east.tif, west.tif\)"):
        resolved(tmp_path / "tiles.zip")


@pytest.mark.parametrize(
    "crs",
    [
        "EPSG:8716",
        f'COMPD_CS["site",{reference(UTM).ExportToWkt()},VERT_CS["pier",VERT_DATUM["pier",2005],UNIT["ft",{US_FOOT}]]]',
    ],
    ids=["by code", "without a code"],
)
def test_an_output_in_feet_keeps_its_unit_and_datum(hills, tmp_path, crs):
    from altidem.algorithms.io.rasters.raster_writer import create_raster, heights_like

    gdal.Translate(str(tmp_path / "dem.vrt"), str(write_raster(tmp_path / "dem.tif", hills)), outputSRS=crs)
    dem, _ = resolved(tmp_path / "dem.vrt")
    with create_raster(heights_like(tmp_path / "out.tif", dem)) as writer:
        writer.write(dem.grid.window, dem.read())
    written, warnings = resolved(tmp_path / "out.tif")
    assert written.read() == pytest.approx(hills * US_FOOT, abs=1e-3)
    assert written.datum.known and written.datum.same_as(dem.datum) and not warnings
