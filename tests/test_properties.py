"""What must hold for any input. Hypothesis runs from a fixed seed; ALTIDEM_EXAMPLES=20 tries twenty times as many."""

import json
import os
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from altidem.algorithms.core.errors import AltiDemError
from altidem.algorithms.core.points import Points
from altidem.algorithms.io.insar.formats import open_slc
from altidem.algorithms.io.rasters.raster import open_raster
from altidem.algorithms.io.stereo.observations import ControlOptions, read_control, read_ties
from altidem.algorithms.io.stereo.rpc_files import read_rpc
from altidem.algorithms.workflows.control.reference import Reference
from altidem.algorithms.workflows.correction import Correction
from altidem.algorithms.workflows.correction.replay import apply_shift
from altidem.algorithms.workflows.fusion.fuse import Destinations, fuse
from altidem.algorithms.workflows.fusion.fuse import FusionSettings as FusionSettings
from altidem.algorithms.workflows.fusion.sources import Source
from altidem.algorithms.workflows.laser.importing import LaserOptions, import_laser
from altidem.algorithms.workflows.registration import Settings, Shift, find_shift
from altidem.algorithms.workflows.registration.apply import write_shifted
from altidem.algorithms.workflows.runtime.job import Job
from support import radar, radar_files
from support.files import ORIGIN, UTM, north_up, read_raster, write_raster
from support.stereo import Pushbroom
from support.terrain import tracks

NUMBERS = ["0", "-1", "1e308", "-1e308", "1e-320", "nan", "inf", "9" * 30, "9" * 5000, "1,5", "", "²", "٣"]
MARKS = ['"', ",", ";", "\t", " ", "\n", "\r", "\0", ":", "#", "{", "[", "null", "POINT (", "高程", "\ufeff"]
JSON = st.recursive(
    st.sampled_from([None, True, 0, -1, 1e308, 1e-320, 10**400, float("nan"), "", "x", "9999-12-31T23:59:59-12:00"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("time"), inner),
    max_leaves=3,
)


def examples(count):
    return settings(
        max_examples=count * int(os.environ.get("ALTIDEM_EXAMPLES", 1)),
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@st.composite
def damaged(draw, text):
    """A valid file after a few of the accidents that befall files, since pure noise fails at the first check."""
    words = re.split(r"([\s,:]+)", text)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.sampled_from(range(0, len(words), 2)))
        length = draw(st.sampled_from([1, 1, 1, 0, 2, 9, 10_000]))
        words[start : start + length] = [draw(st.sampled_from(NUMBERS) | st.sampled_from(MARKS) | st.text(max_size=3))]
    encoding = draw(st.sampled_from(["utf-8", "utf-8", "utf-8-sig", "utf-16", "gb18030"]))
    return "".join(words).encode(encoding, "replace") + draw(st.just(b"") | st.binary(max_size=3))


@st.composite
def damaged_json(draw, value):
    """Valid JSON with one entry, at any depth, replaced or lost."""
    if not isinstance(value, (dict, list)) or not value or draw(st.integers(0, 9)) == 9:
        return draw(JSON)
    copy = value.copy()
    key = draw(st.sampled_from(list(copy) if isinstance(copy, dict) else range(len(copy))))
    if draw(st.integers(0, 9)) == 9:
        del copy[key]
    else:
        copy[key] = draw(damaged_json(copy[key]))
    return copy


def raises_only_our_error(read, path, count):
    """``read(path)`` takes the file as it is, and any damaged version either too or with an AltiDemError."""
    read(path)
    text = path.read_text("utf-8")
    versions = damaged(text)
    if path.suffix == ".json":
        versions |= damaged_json(json.loads(text)).map(lambda record: json.dumps(record).encode())

    @examples(count)
    @given(versions)
    def check(content):
        path.write_bytes(content)
        with suppress(AltiDemError):
            read(path)

    check()


def test_the_laser_table_reader(tmp_path):
    rows = [f"10.{n},45.{n},50{n}.5,gt1l,2020-08-21T12:00:0{n},{n}" for n in range(4)]
    (tmp_path / "t.csv").write_text("\n".join(["lon,lat,height,track,time,h_canopy", *rows]))
    raises_only_our_error(lambda path: import_laser([str(path)], LaserOptions(), Job()), tmp_path / "t.csv", 150)


def test_the_tie_and_control_readers(tmp_path):
    def read(path):
        with suppress(AltiDemError):
            read_ties(str(path), ["a", "b"])
        read_control(str(path), ["a", "b"], ControlOptions(), UTM, ORIGIN)

    rows = [f"{n},-87.0{n},36.1{n},50{n},1{n},2{n},3{n},4{n}" for n in range(3)]
    (tmp_path / "t.csv").write_text("\n".join(["id,lon,lat,height,row1,col1,row2,col2", *rows]))
    raises_only_our_error(read, tmp_path / "t.csv", 80)


def test_the_rpc_reader(tmp_path):
    items = Pushbroom((*ORIGIN, 400), 10, 1000, 2.0).rpc()
    (tmp_path / "a_rpc.txt").write_text("\n".join(f"{key}: {value}" for key, value in items.items()))
    raises_only_our_error(lambda path: read_rpc(str(path)), tmp_path / "a_rpc.txt", 150)


@pytest.mark.parametrize(("writer", "pattern"), [("write_gamma", "*.par"), ("write_described", "*.json")])
def test_the_radar_geometry_readers(tmp_path, writer, pattern):
    image = radar.Image(radar.polar_track(), 40_030.0, 8.5e5, 6e-4, 2.5, 0.0555, 1, 0.0, np.ones((32, 32), "c8"))
    pixels = getattr(radar_files, writer)(tmp_path, "a", image)
    raises_only_our_error(lambda _: open_slc(pixels), next(tmp_path.glob(pattern)), 120)


def test_the_result_reader(tmp_path, relief):
    dem = open_raster(write_raster(tmp_path / "dem.tif", *relief.dem(8)))
    frame = {"width": 8, "height": 8, "transform": north_up(10.0), "crs": UTM}
    transform = {"rotation": [0, 0, 0], "scale": 1, "pivot": [0, 0, 0], "frame": frame}
    record = {"figures": {"DX": 1, "DY": 2, "DZ": 3}, "details": {"transform": transform}}
    (tmp_path / "r.json").write_text(json.dumps({"format": "altidem-result", "format_version": 1, **record}))

    def read(path):
        apply_shift(dem, Correction.load(path), tmp_path / "out.tif", Job(), heights=True, keep_grid=False)

    raises_only_our_error(read, tmp_path / "r.json", 150)


@examples(12)
@given(
    block=st.integers(5, 45),
    workers=st.integers(1, 3),
    move=st.tuples(st.floats(-60, 60), st.floats(-60, 60)),
    turn=st.sampled_from([0.0, 0.01]),
    void=st.integers(0, 39),
)
def test_block_size_never_changes_a_resampled_dem(tmp_path, relief, block, workers, move, turn, void):
    heights, transform = relief.dem(40)
    heights[void : void + 3, void // 2 : void] = np.nan
    dem = open_raster(write_raster(tmp_path / "dem.tif", heights, transform))
    for name, job in {"whole.tif": Job(), "cut.tif": Job(block_size=block, workers=workers)}.items():
        write_shifted(dem, Shift(*move, rotation=(0, 0, turn)), tmp_path / name, job, keep_grid=True)
    whole, cut = (read_raster(tmp_path / name).values for name in ("whole.tif", "cut.tif"))
    np.testing.assert_allclose(cut, whole, rtol=0, atol=2e-4)


@examples(9)
@given(
    move=st.tuples(st.floats(-100, 100), st.floats(-100, 100), st.floats(-200, 200)),
    method=st.sampled_from(["lzd", "nuth-kaab"]),
)
def test_shifting_the_dem_shifts_the_answer(tmp_path, relief, move, method):
    heights = relief.dem(120, 30.0, (7.0, -4.0, 1.0))[0] + np.random.default_rng(0).normal(0, 0.3, (120, 120))
    x, y, _ = tracks(3600, 5, 30.0)
    reference = Reference(Points(x, y, relief(x, y), UTM))

    def answer(east, north, up):
        path = write_raster(tmp_path / "dem.tif", heights + up, north_up(30.0, np.add(ORIGIN, (east, north))))
        shift = find_shift(open_raster(path), reference, Settings(method, search=6), Job()).shift
        return np.array([shift.dx, shift.dy, shift.dz])

    np.testing.assert_allclose(answer(*move) + move, answer(0, 0, 0), rtol=0, atol=0.05)


@examples(8)
@given(
    layout=st.lists(
        st.tuples(st.integers(0, 15), st.sampled_from([1.0, 2.0]), st.floats(-9, 9)), min_size=3, max_size=3
    ),
    order=st.permutations(range(3)),
)
def test_fusion_does_not_depend_on_the_order_of_its_sources(tmp_path, relief, layout, order):
    """Equal sigmas and equal extents are drawn too, where no source is the natural first."""
    truth, sources = relief.dem(60, 30.0)[0], []
    for seed, (corner, sigma, bias) in enumerate(layout):
        heights = truth[corner:, corner:][:45, :45] + np.random.default_rng(seed).normal(bias, sigma, (45, 45))
        transform = north_up(30.0, np.add(ORIGIN, (30.0 * corner, -30.0 * corner)))
        sources.append((open_raster(write_raster(tmp_path / f"{seed}.tif", heights, transform)), sigma))

    def fused(indices):
        listed = [Source(sources[index][0], number, sources[index][1]) for number, index in enumerate(indices, 1)]
        fuse(listed, Reference(), FusionSettings(), Destinations(tmp_path / "out.tif"), Job())
        return read_raster(tmp_path / "out.tif")

    first, second = fused(range(3)), fused(order)
    assert first.transform == second.transform
    np.testing.assert_allclose(first.values, second.values, rtol=0, atol=2e-4)
