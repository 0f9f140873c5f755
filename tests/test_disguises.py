"""Every height input of every algorithm, in every disguise, gives the result of the clean file."""

import functools
import itertools
from dataclasses import dataclass
from typing import Callable

import numpy as np
import pytest

from altidem.algorithms.core.meaning import Content
from support import headless
from support.cases import CASES
from support.disguises import (
    LENGTH_DISGUISES,
    POINT_DISGUISES,
    RASTER_DISGUISES,
    Dem,
    disguised_points,
    plain_values,
)
from support.files import read_features, read_raster, reference, reproject, write_raster

FIGURES = ("DX", "DY", "DZ", "ME", "RMSE_AFTER")
# Metres, or degrees of slope. The smallest fault that a disguise can cause is the metre between two frames.
TOLERANCE = 0.1


@dataclass(frozen=True)
class Row:
    """The height inputs of a call, by kind; ``more`` adds to the algorithm's parameters in support/cases.py."""

    name: str
    dems: str = ""
    points: str = ""
    lengths: str = ""
    more: Callable = lambda inputs: {}
    output: str = "OUTPUT"
    without: tuple = ()


def _with_reference(name, dems="INPUT", output="OUTPUT"):
    def points(i):
        return {"FILES": None, "POINTS": i.points}

    def raster(i):
        return {"FILES": None, "POINTS": None, "REFERENCE": i.epochs[0]}

    return [Row(name, dems, "POINTS", more=points, output=output), Row(name, "REFERENCE", more=raster, output=output)]


def _with_radar_reference(name):
    def points(i):
        return {"POINTS": i._pair.site.write_laser(i.folder / f"laser for {name}.gpkg", side=900)}

    # The coarse DEM flattens the fringes. A sea in it, where the radar saw hills, is another DEM and no disguise.
    coarse = Row(name, "DEM", "POINTS", more=points, without=("sea",))
    return [coarse, Row(name, "REFERENCE", more=lambda i: {"REFERENCE": i.radar_dem})]


def _lengths(inputs, name, values):
    image = read_raster(inputs.coherence)
    return write_raster(inputs.folder / f"{name}.tif", values(image.values), image.transform)


ROWS = [
    *_with_reference("aligndem"),
    *_with_reference("correctdem"),
    Row("correctdem", lengths="CANOPY", more=lambda i: {"CANOPY": _lengths(i, "canopy", lambda v: 7 * v)}),
    *_with_reference("registerlzd"),
    *_with_reference("registerslopeweighted"),
    *_with_reference("registernuthkaab"),
    *_with_reference("correctbias"),
    *_with_reference("assessaccuracy", output=""),
    *_with_reference("fusedems", "LAYERS"),
    *_with_reference("dsmtodtm"),
    *_with_reference("matchprofiles"),
    Row("matchingstudy", "INPUT", "POINTS"),
    Row("filteratl08", "DEM", "INPUT", more=lambda i: {"DEM": i.epochs[0]}),
    Row("filtergedi", "DEM", "INPUT", more=lambda i: {"DEM": i.epochs[0]}),
    Row("thintracks", points="INPUT"),
    Row("slopeaspect", "INPUT", output="SLOPE"),
    Row("convertheights", "INPUT", more=lambda i: {"FROM_DATUM": 0, "TO_DATUM": 3}),
    Row("applyshift", "INPUT"),
    Row(
        "fusedems",
        lengths="SIGMA_LAYERS",
        more=lambda i: {"SIGMAS": "", "SIGMA_LAYERS": [_lengths(i, "sigma", np.abs)] * 2},
    ),
    Row(
        "checkseams",
        "LAYERS",
        lengths="SIGMA_LAYERS",
        more=lambda i: {"SIGMAS": "", "SIGMA_LAYERS": [_lengths(i, "sigma", np.abs)] * 2},
    ),
    Row("elevationchange", "BEFORE AFTER"),
    Row("elevationtrend", "LAYERS"),
    Row("measurevolume", "INPUT DESIGN", more=lambda i: {"BASE": 4, "DESIGN": i.epochs[0]}, output="DEPTH"),
    Row("crosssections", "LAYERS"),
    Row("classifyground", points="INPUT CONTROL", more=lambda i: {"CONTROL": i.cloud_control}, output="DTM"),
    Row("dsmtodtm", lengths="CANOPY", more=lambda i: {"CANOPY": _lengths(i, "canopy", lambda v: 20 * v)}),
    Row("fillvoids", "INPUT FILL", more=lambda i: {"FILL": i.epochs[0]}),
    Row("flattenwater", "INPUT"),
    Row("smoothdem", "INPUT"),
    Row("interferogram", "DEM", more=lambda i: {"DEM": i.radar_dem}, output="COHERENCE"),
    *_with_radar_reference("phasetoheight"),
    *_with_radar_reference("insardem"),
    Row("stereodsm", "INITIAL_DEM", more=lambda i: {"INITIAL_DEM": i.epochs[0]}),
]


def _trials():
    """CI takes every fourth disguise of an input, starting one further for each input, so that all occur."""
    inputs = itertools.count()
    for number, row in enumerate(ROWS):
        kinds = ((row.dems, RASTER_DISGUISES), (row.points, POINT_DISGUISES), (row.lengths, LENGTH_DISGUISES))
        for keys, disguises in kinds:
            for key in keys.split():
                tried = (each for each in disguises if each not in row.without)
                for turn, each in enumerate(tried, next(inputs)):
                    marks = [pytest.mark.slow] if turn % 4 else []
                    yield pytest.param(number, key, each, id=f"{row.name}-{key}-{each}", marks=marks)


def _replacing_first(value, path):
    return [path, *value[1:]] if isinstance(value, list) else path


def _run(row, parameters, folder):
    from qgis.core import QgsApplication

    algorithm = QgsApplication.processingRegistry().algorithmById(f"altidem:{row.name}")
    outputs = {
        item.name(): folder / f"{item.name()}.{item.defaultFileExtension()}"
        for item in algorithm.destinationParameterDefinitions()
        if item.name() in (row.output, "OUTPUT", "PHASE")
    }
    return headless.run(row.name, **parameters, **outputs)


@pytest.fixture(scope="session")
def clean(qgis, small_inputs, tmp_path_factory):
    """A row's DEMs, its parameters with clean files, and its outcome."""

    @functools.cache
    def prepared(number):
        row, folder = ROWS[number], tmp_path_factory.mktemp("clean")
        parameters = {**CASES[row.name].parameters(small_inputs), **row.more(small_inputs)}
        dems = {}
        for key in (
            "INPUT",
            "REFERENCE",
            "DEM",
            "LAYERS",
            "BEFORE",
            "AFTER",
            "FILL",
            "DESIGN",
            "INITIAL_DEM",
            *row.lengths.split(),
        ):
            given = parameters.get(key)
            paths = given if isinstance(given, list) else [given]
            if str(paths[0]).endswith(".tif"):
                every = [Dem.like(path) for path in paths]
                written = [dem.write(folder / f"{key} {n}.tif") for n, dem in enumerate(every)]
                dems[key], parameters[key] = every[0], written if isinstance(given, list) else written[0]
        return dems, parameters, _run(row, parameters, folder)

    return prepared


def test_every_height_input_has_a_row(qgis):
    from altidem.algorithms.toolbox.parameters import content_of

    listed = {(row.name, key) for row in ROWS for key in f"{row.dems} {row.points} {row.lengths}".split()}
    declared = {
        (algorithm.name(), parameter.name())
        for algorithm in qgis.processingRegistry().providerById("altidem").algorithms()
        for parameter in algorithm.parameterDefinitions()
        if algorithm.groupId() != "models" and content_of(parameter) in (Content.ELEVATIONS, Content.LENGTHS)
    }
    assert sorted(declared ^ listed) == [("matchingstudy", "REFERENCE")]  # which it refuses, for having no tracks


@pytest.mark.parametrize(("number", "key", "disguise"), _trials())
def test_a_disguise_changes_nothing(clean, tmp_path, number, key, disguise):
    row, (dems, parameters, expected) = ROWS[number], clean(number)
    if key in dems:
        path = RASTER_DISGUISES[disguise](dems[key], tmp_path / "disguised.tif")
    else:
        path = disguised_points(parameters[key], tmp_path / "disguised.gpkg", disguise)
    found = _run(row, {**parameters, key: _replacing_first(parameters[key], path)}, tmp_path)

    assert len(found.warnings) - (disguise == "collar") <= len(expected.warnings), found.warnings
    assert disguise != "collar" or any("disguised" in text and "NoData" in text for text in found.warnings)
    figures = {name: expected[name] for name in FIGURES if name in expected}
    assert {name: found[name] for name in figures} == pytest.approx(figures, abs=TOLERANCE, nan_ok=True)
    if row.output and str(expected[row.output]).endswith(".tif"):
        _assert_same_raster(found[row.output], expected[row.output], keeps_sea=disguise == "sea")
    elif row.output:
        assert len(read_features(found[row.output])["geometry"]) == len(read_features(expected[row.output])["geometry"])


def _assert_same_raster(found, expected, keeps_sea):
    found, expected = plain_values(found), plain_values(expected)
    places = expected.centres()
    if found.crs and reference(found.crs).GetUTMZone() != reference(expected.crs).GetUTMZone():
        places = reproject(*places, expected.crs, found.crs)
    values = found.at(*places, order=0)
    inner = np.s_[1:-1, 1:-1]  # the outermost centres may lie just off a grid in another frame
    # A sea's shore is ground that the clean file lacks, and it changes the results beside it.
    assert np.nanquantile(np.abs(values - expected.values), 0.75 if keeps_sea else 0.99) < TOLERANCE
    if not keeps_sea:
        assert np.mean(np.isnan(values[inner]) != np.isnan(expected.values[inner])) < 0.01
