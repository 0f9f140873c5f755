"""A folder of runs becomes one table, worst first."""

import shutil

import numpy as np
import pytest

from support import ROOT
from support.drone_site import TRANSFORM, DroneSite, report_text
from support.files import UTM, read_features, reproject, write_points, write_raster


@pytest.fixture(scope="module")
def batch(run, tmp_path_factory):
    """Three sites with more and more noise, and a file that is cut short. The DEMs are gone."""
    folder = tmp_path_factory.mktemp("batch")
    site = DroneSite(folder, count=60, offset=1.0)
    (folder / "runs").mkdir()
    for number, (name, noise) in enumerate({"good": 0.01, "worst": 0.6, "middle": 0.2}.items()):
        z = site.z + np.random.default_rng(number).normal(0, noise, len(site.z))
        z[:9] += 40 * (name == "middle") * np.arange(-4, 5)
        dem = write_raster(folder / f"{name}.tif", site.heights, (TRANSFORM[0] + 1000 * number, *TRANSFORM[1:]))
        points = write_points(folder / f"{name}.gpkg", site.x + 1000 * number, site.y, z)
        run("correctdem", INPUT=dem, POINTS=points, OUTPUT=folder / "out.tif", RESULT=folder / "runs" / f"{name}.json")
        dem.unlink()
    (folder / "runs" / "broken.json").write_text('{"format": "altid')
    return folder / "runs"


@pytest.mark.parametrize("key", ["FILES", "FOLDER"])
def test_the_worst_run_comes_first_and_a_bad_file_last(run, batch, tmp_path, key):
    files = {"OUTPUT": tmp_path / "runs.gpkg", "REPORT": tmp_path / "report.html"}
    out = run("summariseresults", **{key: [batch] if key == "FILES" else batch}, **files)
    table = read_features(out["OUTPUT"])
    assert list(table["name"]) == ["worst", "middle", "good", "broken"]
    assert list(table["status"]) == ["ok", "warning", "ok", "unreadable"]
    assert table["dz"][:3] == pytest.approx(-1, abs=0.2)
    centre = table["geometry"][0].Centroid().GetPoint_2D()
    assert np.ravel(reproject(*np.array([centre]).T, "EPSG:4326", UTM)) == pytest.approx((501_150, 3_999_880), abs=1)
    assert table["warnings"][1][:40] in report_text(files["REPORT"])
    assert (out["COUNT"], out["WARNING_COUNT"], out["UNREADABLE_COUNT"]) == (3, 1, 1)
    assert "broken.json" in out.warnings[0]


def test_results_of_the_first_release_and_an_earlier_summary(run, tmp_path):
    results = [path for path in (ROOT / "tests" / "version_1").glob("*.json") if "altidem-result" in path.read_text()]
    for path in results:
        shutil.copy(path, tmp_path)
    for _ in range(2):
        out = run("summariseresults", FOLDER=tmp_path, OUTPUT=tmp_path / "runs.gpkg", RESULT=tmp_path / "summary.json")
        assert (out["COUNT"], out["UNREADABLE_COUNT"]) == (len(results), 0)


def test_a_folder_without_results_is_refused(refused, tmp_path):
    refused("no result file", "summariseresults", FOLDER=tmp_path, OUTPUT=tmp_path / "runs.gpkg")
