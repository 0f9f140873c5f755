"""The manual's recipes run, its reference is current, and what it points to exists."""

import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from osgeo import gdal

from altidem.algorithms.workflows.sample import PLANTED, make_sample
from support import ROOT
from support.files import box, read_features, write_features
from support.headless import QGIS_PROCESS

DOCS = ROOT / "docs"


def blocks(language, page="recipes.md"):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def shift(figures):
    return [figures["DX"], figures["DY"], figures["DZ"]]


def test_recipes(qgis, tmp_path, monkeypatch):
    from qgis.core import QgsProject

    monkeypatch.chdir(tmp_path)
    sample = make_sample(tmp_path)
    os.mkdir("granules")
    shutil.move(sample.laser, "granules")
    gdal.Translate("dem.tif", sample.dem, srcWin=[150, 0, 300, 400])
    gdal.Translate("other.tif", "dem.tif", xRes=40, yRes=40, resampleAlg="cubic")
    names = {}
    try:
        for block in blocks("python"):
            exec(block, names)
        assert 0 < names["one_beam"]["COUNT"] < names["points"].featureCount() / 5
    finally:
        QgsProject.instance().clear()
    assert shift(names["corrected"]) == pytest.approx(PLANTED, abs=1)
    runs = read_features("runs.gpkg")
    assert sorted(runs["name"]) == ["dem", "other"]
    for found in zip(runs["dx"], runs["dy"], runs["dz"]):
        assert found == pytest.approx(PLANTED, abs=1)
    assert names["accuracy"]["RMSE"] < 1.2 and names["fused"]["RMSE"] < 1.2
    assert (tmp_path / "from_model.tif").exists()

    plugins = tmp_path / "home" / "profiles" / "default" / "python" / "plugins"
    plugins.mkdir(parents=True)
    (plugins / "altidem").symlink_to(ROOT)
    script = "\n".join([f'qgis_process() {{ "{QGIS_PROCESS}" "$@"; }}', *blocks("sh")])
    path = os.pathsep.join([os.path.dirname(QGIS_PROCESS), "/bin"])  # QGIS finds its Python through the first on PATH
    environment = {**os.environ, "QGIS_CUSTOM_CONFIG_PATH": str(tmp_path / "home"), "PATH": path}
    done = subprocess.run(["bash", "-ec", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    printed = json.loads((tmp_path / "outputs.json").read_text())["results"]
    assert shift(printed) == pytest.approx(shift(names["corrected"]), abs=1e-3)
    assert (tmp_path / "seams.html").exists()


def test_the_worked_example_in_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sample = make_sample(tmp_path)
    os.mkdir("granules")
    shutil.move(sample.laser, "granules")
    gdal.Translate("dem.tif", sample.dem, srcWin=[150, 0, 300, 400])
    later = gdal.Translate("later.tif", "dem.tif")
    west, cell, _, north, _, _ = later.GetGeoTransform()
    heights = later.ReadAsArray() + np.random.default_rng(0).normal(0, 0.2, (400, 300))
    heights[190:210, 140:160] -= 10
    later.GetRasterBand(1).WriteArray(heights)
    outline = box(west + 135 * cell, north - 215 * cell, west + 165 * cell, north - 185 * cell)
    write_features(tmp_path / "quarry.gpkg", [outline], later.GetProjection(), name=["Quarry"])
    later = None
    names = {}
    exec(*blocks("python", "python.md"), names)
    assert shift(names["corrected"]) == pytest.approx(PLANTED, abs=1)
    assert names["corrected"].rmse_after < 1.2 < 4 < names["before"].rmse
    assert names["zone"]["volume"] == pytest.approx(-10 * 400 * cell**2, rel=0.03)
    assert len(read_features("ground.gpkg")["height"]) == len(names["ground"]) < len(names["points"])


def test_the_reference_is_current(qgis):
    from altidem.algorithms.toolbox.manual import reference

    written = (DOCS / "reference.md").read_text(encoding="utf-8")
    current = reference(qgis.processingRegistry().providerById("altidem")) == written
    assert current, "run scripts/generate reference"


def test_links_lead_to_a_file_and_a_heading():
    for page in [ROOT / "README.md", *DOCS.glob("*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings], (
                    page.name,
                    anchor,
                )


@pytest.mark.parametrize("page", ["tutorial", "recipes", "troubleshooting"])
def test_ids_exist(qgis, page):
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    algorithms = qgis.processingRegistry().providerById("altidem").algorithms()
    known = {part.name() for item in algorithms for part in (item, *item.parameterDefinitions())}
    assert [name for name in re.findall(r"`([a-z]{6,}|[A-Z_]{4,})`", text) if name not in known] == []
