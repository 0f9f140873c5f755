import numpy as np
import pytest
from osgeo import ogr
from scipy import ndimage

from altidem.algorithms.workflows.bareearth import water_cells
from support.bareearth import outline, valley
from support.files import ORIGIN, box, north_up, read_raster, write_features, write_raster
from support.scores import rms
from support.terrain import jacksboro

SHAPE = (160, 240)
ROWS, COLUMNS = np.indices(SHAPE)
ALONG = np.linspace(0, 1, 1500)


@pytest.fixture
def flatten(run, tmp_path):
    """Spoil the water as matching does, flatten it, and check that the land is untouched."""

    def flattened(truth, wet, polygons=None, fields=None, **parameters):
        random = np.random.default_rng(0)
        spoilt = truth + random.normal(0, np.where(wet, 3, 0.1))
        spoilt[wet & (random.random(wet.shape) < 0.6)] = np.nan
        dem = write_raster(tmp_path / "dem.tif", spoilt)
        path = tmp_path / f"water{len(list(tmp_path.iterdir()))}.gpkg"
        water = write_features(path, polygons or outline(wet, north_up(10.0)), **(fields or {}))
        out = run("flattenwater", INPUT=dem, WATER=water, OUTPUT=tmp_path / "flat.tif", **parameters)
        result = read_raster(out["OUTPUT"]).values
        assert np.array_equal(result[~wet], read_raster(dem).values[~wet])
        return result, out

    return flattened


def profile(heights, line):
    return heights[np.round(line[:, 1]).astype(int), np.round(line[:, 0]).astype(int)]


def test_a_branching_reservoir_in_real_relief_is_level_at_its_shore(flatten, tmp_path):
    terrain = ndimage.zoom(jacksboro()[150:250, 260:400], 3) / 9
    level = np.percentile(terrain, 35)
    labels = ndimage.label(terrain < level)[0]
    wet = labels == np.bincount(labels[labels > 0]).argmax()
    result, out = flatten(np.where(wet, level, terrain), wet, REPORT=tmp_path / "report.html")
    assert np.ptp(result[wet]) == 0
    assert result[wet][0] == pytest.approx(level, abs=0.2)
    assert (out["LAKE_COUNT"], out["RIVER_COUNT"]) == (1, 0)


@pytest.mark.parametrize("most_cells", [10**6, 1500])
def test_a_meander_and_its_tributary_fall_past_a_bridge_and_trees(flatten, monkeypatch, most_cells):
    monkeypatch.setattr(water_cells, "MOST_CELLS", most_cells)
    main = np.column_stack(
        [239 - 239 * ALONG - 8 * np.sin(6 * np.pi * ALONG), 110 + 30 * np.sin(3 * np.pi * ALONG), 110 - 8 * ALONG]
    )
    branch = main[750] + (1 - ALONG)[:, None] * np.array([20, -75, 5])
    truth, wet = valley([main, branch], SHAPE)
    cover = 12.0 * ~wet * ((np.abs(COLUMNS - 60) < 4) | ((COLUMNS > 180) & (ROWS > 125)))
    result, out = flatten(truth + cover, wet)
    assert out["RIVER_COUNT"] == 1
    for line in (main, branch):
        assert np.diff(profile(result, line[::15])).max() <= 0
    assert rms((result - truth)[wet]) < 0.25


def test_a_braided_river_keeps_its_bars_and_is_level_across(flatten):
    wet = np.abs(ROWS - 80) < 14
    for column in (50, 120, 190):
        wet &= np.hypot((COLUMNS - column) / 4, ROWS - 82) > 5
    truth = 50 + 0.02 * COLUMNS + 0.3 * ndimage.distance_transform_edt(~wet)
    result, _ = flatten(truth, wet)
    water = np.where(wet, result, np.nan)
    assert np.nanmin(np.diff(water[67:94], axis=1)) >= 0
    assert (np.nanmax(water, axis=0) - np.nanmin(water, axis=0)).max() < 0.15
    assert rms((result - truth)[wet]) < 0.2


@pytest.mark.parametrize("apart", [True, False])
def test_a_river_runs_through_a_level_reservoir(flatten, apart):
    lake, river = np.hypot(COLUMNS - 120, ROWS - 80) < 30, np.abs(ROWS - 80) < 3
    wet = lake | river
    truth = np.interp(COLUMNS, [0, 90, 150, 239], [60, 55, 55, 49]) + 0.3 * ndimage.distance_transform_edt(~wet)
    polygons = [*outline(lake, north_up(10.0)), *outline(river & ~lake, north_up(10.0))] if apart else None
    result, _ = flatten(truth, wet, polygons)
    assert np.ptp(result[lake if apart else np.hypot(COLUMNS - 120, ROWS - 80) < 24]) == 0
    assert -0.3 < np.diff(result[80]).min() <= np.diff(result[80]).max() <= 0
    assert rms((result - truth)[wet]) < 0.3


def test_a_ditch_narrower_than_a_cell_falls(run, tmp_path):
    noisy = 50 - 0.05 * COLUMNS + np.random.default_rng(0).normal(0, 0.2, SHAPE)
    east, north = ORIGIN
    corners = [(100, -200), (2200, -900), (2200, -903), (100, -203), (100, -200)]
    ditch = "POLYGON ((" + ", ".join(f"{east + x} {north + y}" for x, y in corners) + "))"
    dem, water = write_raster(tmp_path / "d.tif", noisy), write_features(tmp_path / "w.gpkg", [ditch])
    out = run("flattenwater", INPUT=dem, WATER=water, OUTPUT=tmp_path / "o.tif")
    line = np.linspace([9.5, 19.65], [219.5, 89.65], 100)[1:-1]
    assert (out["LAKE_COUNT"], out["RIVER_COUNT"]) == (0, 1)
    assert np.diff(profile(read_raster(out["OUTPUT"]).values, line)).max() <= 0


@pytest.mark.parametrize(("combine", "radius"), [(0, 30), (1, 25), (2, 20)])
def test_dates_are_combined(flatten, combine, radius):
    distance = np.hypot(COLUMNS - 120, ROWS - 80)
    polygons = [outline(distance < size, north_up(10.0))[0] for size in (25, 30, 20)]
    fields = {"date": ["May", "June", "July"]}
    result, out = flatten(0.2 * distance, distance < radius, polygons, fields, DATE_FIELD="date", COMBINE=combine)
    assert out["LAKE_COUNT"] == 1
    assert result[distance < radius] == pytest.approx(0.2 * radius, abs=0.15)


def test_a_lake_with_a_neck_narrower_than_a_cell_has_one_level(flatten):
    west, east = ((np.abs(ROWS - 50) < 10) & (np.abs(COLUMNS - middle) < 10) for middle in (50, 72))
    parts = [ogr.CreateGeometryFromWkt(wkt) for wkt in outline(west | east, north_up(10.0))]
    neck = ogr.CreateGeometryFromWkt(box(ORIGIN[0] + 550, ORIGIN[1] - 502, ORIGIN[0] + 700, ORIGIN[1] - 499))
    result, _ = flatten(
        0.01 * ROWS + 0.5 * (COLUMNS > 61), west | east, [neck.Union(parts[0]).Union(parts[1]).ExportToWkt()]
    )
    assert np.ptp(result[west | east]) == 0


def test_ponds_that_share_thinned_cells_keep_their_own_levels(flatten, monkeypatch):
    monkeypatch.setattr(water_cells, "MOST_CELLS", 30)
    upper, lower = ((np.abs(ROWS - 50) < 10) & (np.abs(COLUMNS - middle) < 10) for middle in (51, 71))
    result, _ = flatten(5.0 * (COLUMNS < 62), upper | lower)
    assert np.ptp(result[upper]) == np.ptp(result[lower]) == 0
    assert result[upper][0] - result[lower][0] == pytest.approx(5, abs=0.2)


def test_fields_overrule_the_automatic_choices(flatten):
    canal, pond = (np.abs(ROWS - 30) < 3) & (COLUMNS > 5), np.hypot(COLUMNS - 120, ROWS - 100) < 9
    polygons = [*outline(canal, north_up(10.0)), *outline(pond, north_up(10.0))]
    fields = {"type": ["水库", "pond"], "level": [np.nan, 3.25]}
    result, _ = flatten(0.05 * COLUMNS, canal | pond, polygons, fields, KIND_FIELD="type", LEVEL_FIELD="level")
    assert np.ptp(result[canal]) == 0
    assert (result[pond] == 3.25).all()


def test_invalid_polygons_work_and_useless_ones_are_refused(run, refused, tmp_path):
    east, north = ORIGIN
    common = {"INPUT": write_raster(tmp_path / "d.tif", 0.1 * COLUMNS), "OUTPUT": tmp_path / "o.tif"}
    refused("No water", "flattenwater", **common, WATER=write_features(tmp_path / "a.gpkg", ["POLYGON EMPTY"]))
    refused("No water", "flattenwater", **common, WATER=write_features(tmp_path / "b.gpkg", [box(0, 0, 50, 50)]))
    corners = [(100, -100), (500, -400), (500, -100), (100, -400), (100, -100)]
    bow_tie = "POLYGON ((" + ", ".join(f"{east + x} {north + y}" for x, y in corners) + "))"
    out = run("flattenwater", **common, WATER=write_features(tmp_path / "c.gpkg", [bow_tie, "POLYGON EMPTY"]))
    assert np.ptp(read_raster(out["OUTPUT"]).values[22:28, 11:20]) == 0
    assert "no usable polygon" in out.warnings[0]


def test_a_lake_that_is_level_already_is_trusted_over_its_wooded_shore(run, tmp_path):
    distance = np.hypot(*np.indices((80, 80)) - 40.0)
    lake = distance < 20
    heights = np.where(lake, 100, 115 + 0.2 * (distance - 20)) + np.random.default_rng(0).normal(0, 0.1, lake.shape)
    water = write_features(tmp_path / "lake.gpkg", outline(lake, north_up(10.0)))
    out = run(
        "flattenwater", INPUT=write_raster(tmp_path / "dsm.tif", heights), WATER=water, OUTPUT=tmp_path / "out.tif"
    )
    assert read_raster(out["OUTPUT"]).values[lake] == pytest.approx(100, abs=0.05)


@pytest.mark.parametrize(("fall", "cell", "freeboard"), [(18, 10.0, 3), (2.5, 2.0, 0), (40, 5.0, 4)])
@pytest.mark.parametrize("void", [False, True])
def test_an_outline_is_split_at_a_dam_or_weir(run, tmp_path, fall, cell, freeboard, void):
    along = cell * (COLUMNS - 120 + 0.3 * (ROWS - 80))
    bed = 100 + 0.001 * along + 0.25 * cell * np.maximum(np.abs(ROWS - 80) - 6, 0)
    dam = 100 + fall + freeboard - np.maximum(np.abs(along) - cell, 0) * 0.7
    truth = np.maximum(np.maximum(bed, dam), np.where(along > 0, 100 + fall, 0))
    lake, river = (along > 0) & (truth == 100 + fall), (along < 0) & (np.abs(ROWS - 80) <= 6) & (dam < bed)
    on_dam = (np.abs(ROWS - 80) <= 6) & ~lake & ~river
    spoilt = truth + np.random.default_rng(0).normal(0, np.where(lake | river, 0.3, 0.05))
    spoilt[lake & void] = np.nan
    dem = write_raster(tmp_path / "dem.tif", spoilt, north_up(cell))
    water = write_features(tmp_path / "water.gpkg", outline(lake | river | on_dam, north_up(cell)))
    out = run("flattenwater", INPUT=dem, WATER=water, OUTPUT=tmp_path / "flat.tif")
    result = read_raster(out["OUTPUT"]).values
    assert "1 dams or weirs" in out.log
    assert not freeboard or np.ptp(np.quantile(result[lake], [0.01, 0.99])) == 0  # above a weir, a river goes on
    for part in (lake, river, on_dam):
        assert np.quantile(np.abs(result - truth)[part], 0.95) < 0.1 * cell + 0.4
