"""Our geometry against the figures of ISCE3, ESA, GAMMA and SNAP."""

from dataclasses import replace

import numpy as np
import pytest

from altidem.algorithms.core.insar.field import ChebyshevField
from altidem.algorithms.core.insar.geometry import to_cartesian
from altidem.algorithms.core.insar.pair import Pair
from altidem.algorithms.io.insar import gamma, sentinel1
from altidem.algorithms.io.insar.documents import Xml
from altidem.algorithms.io.insar.formats import open_slc
from altidem.algorithms.io.insar.slc import seconds_from
from support.radar_files import envisat_ground


def test_envisat_pixels_lie_where_isce3_puts_them(data, figure):
    image = open_slc(data / "sar/envisat/envisat.h5")
    geometry = replace(image.geometry, squint=image.squint)
    longitude, latitude, height = envisat_ground(data)[:, ::9, ::9]
    rows, columns = np.indices((500, 500))[:, ::9, ::9]
    points = to_cartesian(longitude, latitude, height)
    miss = np.abs(np.array(geometry.project(points)) - [columns, rows]).max()
    figure("Envisat against ISCE3's coordinates", miss, "{:.4f} px", "0.1 px")
    assert miss < 0.1
    assert np.linalg.norm(geometry.locate(columns, rows, height) - points, axis=-1).max() < 0.43  # a tenth of a line


def test_sentinel1_pixels_lie_on_the_geolocation_grid(data, figure):
    orbits = []
    for path in sorted(data.glob("sar/s1-*/*.xml")):
        product = Xml.read(str(path), "product")
        orbits.append(sentinel1.orbit_file(product, str(path)))
        geometry = sentinel1.read_geometry(product, path.name, orbits[-1])
        nodes = list(product.all("geolocationGrid/geolocationGridPointList/geolocationGridPoint"))
        *ground, pixel = np.array(
            [[n.number(key) for n in nodes] for key in ("longitude", "latitude", "height", "pixel")]
        )
        times = np.array([seconds_from(geometry.day, node.text("azimuthTime")) for node in nodes])
        column, row = geometry.project(to_cartesian(*ground))
        miss = np.abs([column - pixel, (geometry.time(row) - times) / geometry.line_interval]).max()
        figure("Sentinel-1 against its geolocation grid", miss, "{:.4f} px", "1 px")
        assert miss < 0.01
    assert [bool(orbit) for orbit in orbits] == [False, False, True]


@pytest.fixture(scope="module")
def gamma_pair(data):
    first, second = (gamma.read_geometry(str(data / f"sar/gamma/r2018{day}_VV_slc.par")) for day in ("0106", "0130"))
    return Pair(first, first, second)


def test_baselines_are_gammas(data, gamma_pair, figure):
    lines = (data / "sar/gamma/20180106-20180130_VV_8rlks_bperp.par").read_text().splitlines()
    table = np.array([line.split() for line in lines if len(line.split()) == 9 and line.split()[0].isdigit()], float)
    cells = gamma_pair.multilooked(8, 2)
    for row, column, *_, parallel, perpendicular, _ in table[::31]:
        ours = cells.baseline(column, row)
        miss = np.abs([ours.perpendicular - perpendicular, ours.parallel - parallel]).max()
        figure("Baselines against GAMMA's", miss, "{:.2f} m", "1 m")
        assert miss <= 0.3
    assert len(table) > 400


def test_polynomials_give_the_exact_phase_over_a_whole_swath(gamma_pair):
    orbit = gamma_pair.secondary.orbit
    far = replace(gamma_pair.secondary, orbit=replace(orbit, positions=orbit.positions + np.array([900, -200, 300])))
    pair = replace(gamma_pair, secondary=far)
    column, row, height = np.random.default_rng(0).uniform([0, 0, -400], [68_000, 9000, 8800], (300, 3)).T
    phase = ChebyshevField.fit(pair.at, pair.frame.window)[0]
    assert np.abs(phase.at(column, row, height) - pair.at(column, row, height)[0]).max() < 1e-3
