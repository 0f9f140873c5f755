"""A missing package gets a message that says how to install it."""

import re
import sys

import numpy as np
import pytest
from osgeo import gdal

from altidem.algorithms.io.system import libraries
from support.files import write_points, write_raster
from support.terrain import tracks


def hide(monkeypatch, package):
    for name in [name for name in sys.modules if name.split(".")[0] == package] + [package]:
        monkeypatch.setitem(sys.modules, name, None)


@pytest.fixture
def outside_conda(monkeypatch):
    """For tests that expect Debian's commands."""
    monkeypatch.setattr(libraries, "_in_conda", lambda: False)


@pytest.fixture
def inputs(tmp_path, relief, outside_conda):
    x, y, names = tracks(3000, spacing=60)
    return {
        "INPUT": write_raster(tmp_path / "dem.tif", *relief.dem(100, 30.0, (9, -6, 2))),
        "POINTS": write_points(tmp_path / "points.gpkg", x, y, relief(x, y), track=names),
        "OUTPUT": tmp_path / "aligned.tif",
        "REPORT": tmp_path / "report.html",
    }


def test_without_matplotlib_the_dem_is_still_written(run, inputs, monkeypatch):
    hide(monkeypatch, "matplotlib")
    found = run("aligndem", **inputs)
    assert found["DX"] == pytest.approx(9, abs=0.5)
    assert inputs["OUTPUT"].exists()
    page = inputs["REPORT"].read_text(encoding="utf-8")
    assert "python3-matplotlib" in page and f"{found['DX']:.2f}" in page
    assert any("python3-matplotlib" in warning for warning in found.warnings)


def test_without_scipy_the_message_gives_the_command(refused, inputs, monkeypatch):
    hide(monkeypatch, "scipy")
    loaded = dict(sys.modules)
    for name in loaded:
        if name.startswith("altidem.") and ".registration" in name and ".toolbox" not in name:
            # Importing it again also rebinds it in its package, which later tests must not see.
            package, _, module = name.rpartition(".")
            monkeypatch.setattr(loaded[package], module, getattr(loaded[package], module))
            monkeypatch.delitem(sys.modules, name)
    refused("cannot load the package scipy.*sudo apt install python3-scipy", "aligndem", **inputs)


@pytest.mark.usefixtures("outside_conda")
def test_h5py_is_asked_for_only_if_gdal_cannot_stand_in(refused, tmp_path, monkeypatch):
    import h5py

    with h5py.File(tmp_path / "granule.h5", "w") as file:
        file["values"] = np.zeros(3)
    hide(monkeypatch, "h5py")
    driver = gdal.GetDriverByName("HDF5")
    driver.Deregister()
    try:
        refused("python3-h5py", "importlaser", FILES=[tmp_path / "granule.h5"], OUTPUT="memory:")
    finally:
        driver.Register()


@pytest.mark.parametrize(
    ("platform", "made", "expected"),
    [
        ("win32", "apps", "OSGeo4W Setup.*python3-scipy"),
        ("win32", "conda-meta", "conda install -c conda-forge scipy"),
        ("darwin", "bin/python3", 'bin/python3" -m pip install scipy'),
    ],
)
def test_advice_suits_the_platform(monkeypatch, tmp_path, platform, made, expected):
    (tmp_path / made).mkdir(parents=True)
    with monkeypatch.context() as patch:
        for name, value in {"platform": platform, "prefix": str(tmp_path), "executable": f"{tmp_path}/QGIS"}.items():
            patch.setattr(sys, name, value)
        advice = libraries.advice("scipy")
    assert re.search(expected, advice)
