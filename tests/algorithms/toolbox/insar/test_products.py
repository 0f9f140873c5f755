"""Radar products as their vendors deliver them."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal

from altidem.algorithms.io.insar import terrasar
from altidem.algorithms.io.insar.formats import open_slc
from support import radar_products as products
from support.files import UTM, read_raster, reproject
from support.geoid import system_pyproj
from support.radar import height_errors, simulate
from support.radar_files import LIGHT, write_pair
from support.scores import valid_rms

SIZE = (300, 300)


@pytest.fixture(scope="module")
def pair():
    return simulate(size=SIZE, coherence=0.9)


def dem_from(run, pair, folder, algorithm="insardem", **given):
    laser = pair.site.write_laser(folder / "laser.gpkg", clouds=0)
    out = run(algorithm, **given, POINTS=laser, OUTPUT=folder / "heights.tif")
    return valid_rms(height_errors(out["OUTPUT"], pair.site)), out


def test_the_real_tandem_x_annotation_geolocates_its_centre_and_corners(data):
    (path,) = (data / "sar" / "tandem-x").glob("*.xml")
    geometry, text = terrasar.read_geometry(str(path), "scene"), path.read_text()
    to_cartesian = system_pyproj().Transformer.from_crs(4979, 4978, always_xy=True)
    entries = (r"<scene(?:Center|Corner)Coord>.*?<lat>", "<lon>", "T14:11:", "<rangeTime>", "<incidenceAngle>")
    places = re.findall(".*?".join(rf"{entry}([\d.E+-]+)" for entry in entries), text, re.DOTALL)
    assert len(places) == 5
    heights = np.arange(-100, 600, 0.1)
    for latitude, longitude, second, time, incidence in np.array(places, float):
        # Each place lies at a height of its own, which only its incidence angle tells. A pixel turns that by 0.0002°.
        points = np.transpose(to_cartesian.transform(longitude + 0 * heights, latitude + 0 * heights, heights))
        column, row = geometry.project(points)
        at = np.abs(column - (time - 3.72113866918149811e-03) * 1.64829157e8).argmin()
        assert row[at] == pytest.approx((second - 12.524) * 3610.87357606, abs=0.2)
        assert np.degrees(geometry.incidence(column[at], row[at], heights[at])) == pytest.approx(incidence, abs=0.0002)
    # The last corner is on the sea, whose geoid lies at −26.2 m. The air's delay, not given here, adds 3 m of range.
    assert heights[at] == pytest.approx(-26.2 - 3, abs=1)
    assert (geometry.width, geometry.height) == (16366, 28887)
    assert geometry.wavelength == pytest.approx(LIGHT / 9.65e9, rel=1e-5)


@pytest.mark.parametrize("version", [1, 2])
def test_gdal_reads_the_same_from_a_cosar_file(tmp_path, pair, version):
    if version == 2 and int(gdal.VersionInfo()) < 3_080_000:
        pytest.skip("this GDAL reads only the first version of COSAR")
    image = open_slc(products.write_ssc(tmp_path, "TSX1", pair.primary, version=version))
    assert np.array_equal(image.read(image.frame.window), gdal.Open(image.files[1]).ReadAsArray())


@pytest.mark.parametrize(("writer", "archive"), [(products.write_ssc, "gztar"), (products.write_gaofen3, "zip")])
def test_a_product_gives_heights_from_its_folder_a_file_and_its_archive(run, tmp_path, pair, writer, archive):
    given = write_pair(tmp_path, pair, writer)
    error = dem_from(run, pair, tmp_path, **given)[0]
    assert error < 1.2
    packed = shutil.make_archive(tmp_path / "order", archive, tmp_path, "secondary")
    inside = next(path for path in given["PRIMARY"].rglob("*") if path.suffix in (".cos", ".tiff"))
    (tmp_path / "laser.gpkg").unlink()
    assert (
        dem_from(run, pair, tmp_path, PRIMARY=inside, SECONDARY=shutil.move(packed, tmp_path / "download"))[0] == error
    )


def test_a_cossc_pair_is_bistatic(run, tmp_path):
    pair = simulate(size=SIZE, coherence=0.9, bistatic=True, baseline=250, wavelength=0.031, shift=(0, 0))
    product = products.write_cossc(tmp_path, pair.primary, pair.secondary)
    error, out = dem_from(run, pair, tmp_path, PRIMARY=product, SECONDARY=product)
    assert error < 1.2
    assert out["HEIGHT_OF_AMBIGUITY"] == pytest.approx(pair.ambiguity, rel=0.03)
    assert not out.warnings


def test_damaged_products_are_refused(refused, tmp_path, pair):
    given = write_pair(tmp_path, pair, products.write_ssc) | {
        "PHASE": tmp_path / "p.tif",
        "COHERENCE": tmp_path / "c.tif",
    }
    packed = tmp_path / "order.tar.gz"
    shutil.make_archive(tmp_path / "order", "gztar", tmp_path, "secondary")
    packed.write_bytes(packed.read_bytes()[:9000])
    refused("order.tar.gz cannot be unpacked", "interferogram", **given | {"SECONDARY": packed})
    image = next(given["PRIMARY"].rglob("*.cos"))
    image.write_bytes(image.read_bytes()[:-9])
    refused("shorter than its header", "interferogram", **given)


@pytest.mark.parametrize("kind", ["wrapped", "bands", "unwrapped", "differential"])
def test_an_interferogram_from_snap(run, tmp_path, pair, kind):
    dem = {"DEM": pair.site.write_dem(tmp_path / "dem.tif"), "DEM_DATUM": 1} if kind == "differential" else {}
    files = {"PHASE": tmp_path / "phase.tif", "COHERENCE": tmp_path / "coherence.tif"}
    run("interferogram", **write_pair(tmp_path, pair), **files, **dem, RANGE_LOOKS=5, AZIMUTH_LOOKS=5)
    phase, coherence = (np.nan_to_num(read_raster(path).values) for path in files.values())
    bands = {"i_ifg": np.cos(phase), "q_ifg": np.sin(phase), "coh": coherence}
    if kind == "unwrapped":
        bands["Unw_Phase_ifg"] = read_raster(run("unwrapphase", **files, OUTPUT=tmp_path / "u.tif")["OUTPUT"]).values
    image = pair.primary
    frame = replace(
        image,
        values=phase,
        first_time=image.first_time + 2 * image.line_interval,
        near_range=image.near_range + 2 * image.range_spacing,
        line_interval=5 * image.line_interval,
        range_spacing=5 * image.range_spacing,
    )
    options = {"subtractTopographicPhase": str(bool(dem)).lower(), "demName": "SRTM 1Sec HGT"}
    given = {"PRODUCT": products.write_snap_interferogram(tmp_path, frame, pair.secondary, bands, **options)}
    if kind == "bands":
        given = {key: next(tmp_path.glob(f"ifg.data/{band}*.img")) for key, band in zip(files, ("i_", "coh"))}
    error, out = dem_from(run, pair, tmp_path, "phasetoheight", **given, **dem)
    assert error < 1.5
    assert any("SRTM 1Sec HGT" in warning for warning in out.warnings) == bool(dem)


def dump_errors(dump, path):
    result = read_raster(path)
    x, y = (axis.reshape(result.values.shape) for axis in reproject(*map(np.ravel, result.centres()), result.crs, UTM))
    errors = result.values - dump.new(x, y)
    assert np.isfinite(errors).mean() > 0.9
    return valid_rms(errors[dump.from_heap(x, y) < 900]), valid_rms(errors)


@pytest.mark.parametrize("baseline", [180, -180])
@pytest.mark.parametrize("kind", ["hyp3", "aria", "nisar"])
def test_a_geocoded_product_shows_a_new_heap(run, tmp_path, kind, baseline):
    dump = products.Dump(tmp_path, baseline)
    given = {"PRODUCT": getattr(dump, f"write_{kind}")(), "OUTPUT": tmp_path / "heights.tif"}
    dem = {} if kind == "hyp3" else {"DEM": dump.write_dem(tmp_path / "dem.tif")}
    out = run("phasetoheight", **given, **dem, REPORT=tmp_path / "report.html")
    assert dump_errors(dump, out["OUTPUT"]) < (2.0, 1.0)
    assert len(out.warnings) == 1
    assert "sign" in out.warnings[0]


@pytest.mark.parametrize("stated", [180, -180])
def test_the_control_decides_the_sign(run, tmp_path, stated):
    dump = products.Dump(tmp_path, 180)
    out = run("phasetoheight", PRODUCT=dump.write_hyp3(stated), POINTS=dump.write_laser(), OUTPUT=tmp_path / "h.tif")
    assert dump_errors(dump, out["OUTPUT"]) < (2.0, 1.0)
    assert ["reversed" in warning for warning in out.warnings] == [True] * (stated < 0)


def test_a_geocoded_product_needs_its_dem(refused, tmp_path):
    refused(
        "Give it in .*DEM", "phasetoheight", PRODUCT=products.Dump(tmp_path).write_nisar(), OUTPUT=tmp_path / "h.tif"
    )
    refused("not one interferogram", "phasetoheight", PRODUCT=products.__file__, OUTPUT=tmp_path / "h.tif")
    refused("both .*PHASE", "phasetoheight", OUTPUT=tmp_path / "h.tif")
