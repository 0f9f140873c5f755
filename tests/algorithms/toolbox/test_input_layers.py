"""Layers that are not what AltiDEM would have written: cut column names, unused columns, and rasters of no file."""

import numpy as np
import pytest
from osgeo import gdal

from support.files import ORIGIN, read_raster, write_features, write_raster

EAST, NORTH = ORIGIN[0] + 15 + 20.0 * np.arange(12), ORIGIN[1] - 15 - 20.0 * (np.arange(12) * 5 % 12)
HEIGHTS = 100 + np.arange(12) % 3 / 100


@pytest.fixture
def dem(tmp_path):
    return write_raster(tmp_path / "dem.tif", 101 + np.random.default_rng(0).normal(0, 0.001, (30, 30)))


def points(path, z, **fields):
    return write_features(path, [f"POINT Z ({x} {y} {height})" for x, y, height in zip(EAST, NORTH, z)], **fields)


@pytest.mark.parametrize("parameter", ["POINTS", "FILES"])
def test_names_that_a_shapefile_has_cut_still_count(run, tmp_path, dem, parameter):
    number = np.arange(12)
    flags = {"quality_flag": (number != 1).astype(int), "degrade_flag": 30 * (number == 2)}
    whole = points(
        tmp_path / "a.gpkg", HEIGHTS, elev_lowestmode=HEIGHTS, sensitivity=0.8 + 0.17 * (number > 0), **flags
    )
    cut = str(tmp_path / "a.shp")
    gdal.VectorTranslate(cut, str(whole), dim="XY")
    outcome = run("assessaccuracy", INPUT=dem, **{parameter: [cut] if parameter == "FILES" else cut})
    assert (outcome["COUNT"], outcome["ME"]) == (9, pytest.approx(0.99, abs=0.01))


@pytest.mark.parametrize("parameter", ["POINTS", "FILES"])
@pytest.mark.parametrize(
    ("z", "fields"),
    [(HEIGHTS, {"Elevation": 0 * HEIGHTS}), (0 * HEIGHTS, {"RL": HEIGHTS}), (HEIGHTS, {"RL": HEIGHTS + 5})],
    ids=["unused column", "unused Z", "Z before a wordy name"],
)
def test_zeros_give_way_to_the_heights(run, tmp_path, dem, parameter, z, fields):
    path = points(tmp_path / "a.gpkg", z, **fields)
    outcome = run("assessaccuracy", INPUT=dem, **{parameter: [path] if parameter == "FILES" else path})
    assert outcome["ME"] == pytest.approx(0.99, abs=0.01)


def test_a_virtual_raster_is_a_dem(run, tmp_path):
    from qgis.core import QgsRasterDataProvider, QgsRasterLayer

    heights = 100 + np.add.outer(np.arange(30.0), np.arange(40.0) ** 1.1)
    heights[3, 4] = np.nan
    source = QgsRasterLayer(str(write_raster(tmp_path / "dem.tif", heights)), "dem")
    formula, used = QgsRasterDataProvider.VirtualRasterParameters(), QgsRasterDataProvider.VirtualRasterInputLayers()
    used.name, used.uri, used.provider = "dem", source.source(), "gdal"
    formula.crs, formula.extent, formula.width, formula.height = source.crs(), source.extent(), 40, 30
    formula.formula, formula.rInputLayers = '"dem@1" + 2', [used]
    layer = QgsRasterLayer(QgsRasterDataProvider.encodeVirtualRasterProviderUri(formula), "raised", "virtualraster")
    outcome = run("convertheights", INPUT=layer, FROM_DATUM=2, TO_DATUM=1, OUTPUT=tmp_path / "out.tif")
    plain = run("convertheights", INPUT=source, FROM_DATUM=2, TO_DATUM=1, OUTPUT=tmp_path / "plain.tif")
    np.testing.assert_allclose(
        read_raster(outcome["OUTPUT"]).values, read_raster(plain["OUTPUT"]).values + 2, atol=1e-4
    )
    assert not outcome.warnings


def test_a_map_of_coloured_tiles_is_refused(refused, tmp_path):
    from qgis.core import QgsRasterLayer

    layer = QgsRasterLayer(f"type=xyz&url={tmp_path.as_uri()}/{{z}}/{{x}}/{{y}}.png", "streets", "wms")
    refused("streets is a picture", "slopeaspect", INPUT=layer, SLOPE=tmp_path / "slope.tif")
