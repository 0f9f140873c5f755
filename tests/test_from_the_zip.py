"""The main job as a user gets it: the built zip in a fresh profile, on the real data of Reynolds Creek."""

import json
import os
import subprocess

import numpy as np
import pytest
from osgeo import gdal

from support import ROOT
from support.files import read_raster, reproject, write_raster
from support.geoid import proj_egm96
from support.services.archive import reynolds_passes

TABLE_OPTIONS = {"CRS": "EPSG:32611", "HEIGHT_FIELD": "Elevation_bestfit"}
EGM96 = 2


@pytest.fixture(scope="module")
def site(data):
    folder = data / "reynolds-creek"
    return folder / "rcew_srtm_50m.tif", folder / "RCEW-ICESat2-ATL08-params.csv"


def from_the_zip(folder, *arguments):
    environment = {**os.environ, "ALTIDEM_OUTPUT": str(folder)}
    subprocess.run([ROOT / "scripts" / "align", *arguments], env=environment, cwd=folder, check=True)
    assert (folder / "report.html").stat().st_size > 100_000
    return json.loads((folder / "result.json").read_text("utf-8"))


def shift(figures):
    return np.array([figures["DX"], figures["DY"], figures["DZ"]])


def test_a_warped_file_in_egm2008_and_a_download_give_the_shift_of_the_clean_files(
    run, site, data, services, tmp_path, figure
):
    srtm, table = site
    outcome = run("correctdem", INPUT=srtm, FILES=[table], **TABLE_OPTIONS, DEM_DATUM=EGM96, OUTPUT=tmp_path / "o.tif")
    figure("Reynolds Creek SRTM: RMSE before Correct DEM", outcome["RMSE_BEFORE"], "{:.1f} m")
    figure("Reynolds Creek SRTM: RMSE after Correct DEM", outcome["RMSE_AFTER"], "{:.1f} m")
    clean = shift(outcome)
    assert np.hypot(*clean[:2] - [24.2, 15.9]) < 2.5

    image = read_raster(srtm)
    longitude, latitude = reproject(*(axis.ravel() for axis in image.centres()), image.crs, "EPSG:4326")
    ellipsoidal = image.values + proj_egm96(longitude, latitude).reshape(image.values.shape)
    plain = write_raster(tmp_path / "ellipsoidal.tif", ellipsoidal, image.transform, image.crs)
    egm2008 = run("convertheights", INPUT=plain, FROM_DATUM=1, TO_DATUM=3, OUTPUT=tmp_path / "egm2008.tif")["OUTPUT"]
    left, cell, _, top, _, _ = image.transform
    wider = [
        left - 20 * cell,
        top - (len(image.values) + 20) * cell,
        left + (image.values.shape[1] + 20) * cell,
        top + 20 * cell,
    ]
    collared = {"outputBounds": wider, "xRes": cell, "yRes": cell, "dstAlpha": True, "dstNodata": "None"}
    gdal.Warp(str(tmp_path / "warped.tif"), str(egm2008), **collared, copyMetadata=False)
    options = [f"--{name}={value}" for name, value in TABLE_OPTIONS.items()]
    warped = from_the_zip(tmp_path, tmp_path / "warped.tif", table, *options, "--DEM_DATUM=3")
    apart = np.linalg.norm(shift(warped["figures"]) - clean)
    figure("Reynolds Creek with an alpha collar and in EGM2008, against the clean file", apart, "{:.2f} m", "1 m")
    assert apart < 1

    services.passes.extend(reynolds_passes(data))
    # The table does not name its snow flag as ATL08 does, so only the download could be filtered by it.
    downloaded = from_the_zip(tmp_path, srtm, "--DOWNLOAD=true", "--DROP_SNOW=false", f"--DEM_DATUM={EGM96}")
    apart = np.linalg.norm(shift(downloaded["figures"]) - clean)
    figure("Reynolds Creek with DOWNLOAD from the stand-in, against the local table", apart, "{:.2f} m", "0.5 m")
    assert apart < 0.5
    assert "ICESat-2" in " ".join(downloaded["details"]["credits"])
