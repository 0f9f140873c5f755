"""A stored correction on tiles of its DEM, and on ground beyond it."""

import numpy as np
import pytest
from osgeo import gdal

from support.distortions import Survey
from support.files import ORIGIN, north_up, read_raster, write_points, write_raster
from support.scores import valid_rms


def tile(survey, path, rows, columns):
    corner = ORIGIN[0] + survey.cell * columns.start, ORIGIN[1] - survey.cell * rows.start
    return write_raster(path, survey.heights[rows, columns], north_up(survey.cell, corner))


@pytest.mark.parametrize("errors", [("shift", "rotation", "dome"), ("varying shift",), ("shift", "jitter")])
def test_abutting_tiles_give_the_whole_without_a_crack(run, tmp_path, errors):
    survey = Survey(errors, size=200, cell=25.0)
    given = {"INPUT": survey.dem(tmp_path), "POINTS": survey.points(tmp_path), "RESULT": tmp_path / "r.json"}
    whole = read_raster(run("correctdem", **given, OUTPUT=tmp_path / "whole.tif")["OUTPUT"])
    halves, tiles = (slice(0, 90), slice(90, 200)), []
    for rows in halves:
        for columns in halves:
            part, output = tile(survey, tmp_path / "tile.tif", rows, columns), tmp_path / f"{len(tiles)}.tif"
            assert not run("applyshift", INPUT=part, SHIFT=given["RESULT"], OUTPUT=output).warnings
            tiles.append(str(output))
    gdal.Translate(str(tmp_path / "joined.tif"), gdal.BuildVRT("", tiles))
    joined = read_raster(tmp_path / "joined.tif")
    assert joined.transform == pytest.approx(whole.transform)
    assert np.array_equal(np.isnan(joined.values), np.isnan(whole.values))
    difference = joined.values - whole.values
    # Only the cells at a seam differ, since a tile lacks the neighbours that cubic resampling would take.
    assert np.nanquantile(np.abs(difference), 0.95) < 1e-3
    assert valid_rms(difference) < 0.1


def test_beyond_the_fitted_dem_the_correction_fades_to_its_mean_with_a_warning(run, tmp_path):
    survey = Survey(("shift", "dome", "warp"), size=240, tracks=24)
    x, y, z, track = (values[survey.laser[0] < ORIGIN[0] + 2400] for values in survey.laser)
    west, east = (tile(survey, tmp_path / f"{n}.tif", slice(0, 240), slice(n, n + 120)) for n in (0, 120))
    points = write_points(tmp_path / "p.gpkg", x, y, z, track=track)
    found = run("correctdem", INPUT=west, POINTS=points, OUTPUT=tmp_path / "west.tif", RESULT=tmp_path / "r.json")
    out = run("applyshift", INPUT=east, SHIFT=found["RESULT"], OUTPUT=tmp_path / "east.tif")
    added = read_raster(out["OUTPUT"]).values - survey.heights[:, 120:]
    assert added[:, 40:] == pytest.approx(found["DZ"], abs=1e-3)
    at_the_edge = read_raster(found["OUTPUT"]).values[:, -1] - survey.heights[:, 119]
    assert np.abs(np.diff(np.column_stack([at_the_edge, added]))).max() < 0.5
    (warning,) = out.warnings
    assert "outside the DEM" in warning


def test_the_filter_of_one_cell_size_is_not_applied_to_another(run, tmp_path):
    survey = Survey(size=200, flatness=60, noise=0.5, grain=0.7)
    given = {"INPUT": survey.dem(tmp_path), "POINTS": survey.points(tmp_path), "RESULT": tmp_path / "r.json"}
    found = run("correctdem", **given, OUTPUT=tmp_path / "whole.tif")
    assert "resolution" in found["STEPS"]
    again = run("applyshift", INPUT=given["INPUT"], SHIFT=found["RESULT"], OUTPUT=tmp_path / "again.tif")
    assert read_raster(again["OUTPUT"]).values == pytest.approx(read_raster(found["OUTPUT"]).values, abs=1e-3)
    finer = write_raster(tmp_path / "finer.tif", survey.heights, north_up(5.0))
    out = run("applyshift", INPUT=finer, SHIFT=found["RESULT"], OUTPUT=tmp_path / "out.tif")
    assert read_raster(out["OUTPUT"]).values == pytest.approx(survey.heights + found["DZ"], abs=0.01)
    assert "resolution step is left out" in out.log
