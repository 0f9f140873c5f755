"""A small valid call of every algorithm, for the tests that hold them all to one standard.

Every file has a space and Chinese in its path, and markup in its name; text fields hold markup and formulas.
"""

import zipfile
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Callable

import numpy as np

from . import headless, las, laser, photons, radar, radar_files, stereo
from .files import ORIGIN, UTM, box, north_up, reproject, write_features, write_points, write_raster
from .flight import Flight
from .terrain import Relief, correlated_noise, tracks

MARKUP = "<script>"
FORMULA = "=1+1"
# Between dollar signs, matplotlib would try to typeset the rest.
NAME = f"{FORMULA} {MARKUP} $x^^$ 高程"
SIZE, CELL = 96, 30.0
CORRECTION = (14.0, -9.0, 2.0)
_LOOKS = {"RANGE_LOOKS": 2, "AZIMUTH_LOOKS": 2}


class Inputs:
    """Each is written when first asked for."""

    def __init__(self, folder):
        self.folder = Path(folder) / "输入 data"
        self.folder.mkdir()
        self.relief = Relief()

    def path(self, name):
        return self.folder / f"{NAME} {name}"

    def _dem(self, name, seed, change=0.0, correction=(0.0, 0.0, 0.0)):
        heights, transform = self.relief.dem(SIZE, CELL, correction)
        heights += change + 0.3 * correlated_noise(np.random.default_rng(seed), heights.shape, 1)
        heights[40:44, 60:65] = np.nan
        return write_raster(self.path(name), heights, transform)

    def _polygon(self, name, left, top, side):
        x, y = ORIGIN[0] + left, ORIGIN[1] - top
        return write_features(self.path(name), [box(x, y - side, x + side, y)], name=[NAME])

    @cached_property
    def dem(self):
        return self._dem("dem.tif", 1, correction=CORRECTION)

    @cached_property
    def epochs(self):
        """Three DEMs, with a pit that deepens."""
        pit = np.zeros((SIZE, SIZE))
        pit[20:30, 20:30] = -8
        return [self._dem(f"epoch {n}.tif", 2 + n, n * pit) for n in range(3)]

    @cached_property
    def zone(self):
        return self._polygon("zone.gpkg", 540, 540, 420)

    @cached_property
    def _laser(self):
        x, y, names = tracks(SIZE * CELL, 4, 30.0)
        heights = self.relief(x, y) + 0.1 * np.random.default_rng(0).standard_normal(len(x))
        return x, y, heights, np.char.add(NAME, names)

    @cached_property
    def points(self):
        *position, names = self._laser
        canopy = np.arange(len(names)) % 10.0
        return write_points(self.path("points.gpkg"), *position, track=names, h_canopy=canopy, **{NAME: names})

    @cached_property
    def shots(self):
        *position, names = self._laser
        flags = np.sign(np.arange(1, len(names) + 1) % 10)
        return write_points(self.path("GEDI.gpkg"), *position, quality_flag=flags, sensitivity=0.98 + 0 * flags)

    @cached_property
    def granule(self):
        x, y, heights, names = self._laser
        columns = dict(zip(("longitude", "latitude", "h_te_best_fit"), (*reproject(x, y, UTM, "EPSG:4326"), heights)))
        beams = {
            beam: {key: values[names == name] for key, values in columns.items()}
            for beam, name in zip(("gt1l", "gt1r", "gt2l", "gt3l"), np.unique(names))
        }
        return laser.write_atl08(self.path("ATL08.h5"), beams)

    @cached_property
    def table(self):
        x, y, heights, names = self._laser
        rows = zip(*reproject(x, y, UTM, "EPSG:4326"), heights, names, names)
        lines = [f"longitude,latitude,height,track,{NAME}", *(",".join(map(str, row)) for row in rows)]
        self.path("table.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return self.path("table.csv")

    @cached_property
    def atl03(self):
        return photons.write_atl03(self.path("ATL03.h5"), {"gt1l": photons.simulate(photons.hills(), 300.0)})

    def zipped(self, path):
        with zipfile.ZipFile(path.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(path, path.name)
        return path.with_suffix(".zip")

    @cached_property
    def shift(self):
        self.path("shift.json").write_text(
            '{"format": "altidem-result", "format_version": 1, "figures": {"DX": 14, "DY": -9, "DZ": 2}}'
        )
        return self.path("shift.json")

    @cached_property
    def coherence(self):
        values = 0.7 + 0.08 * correlated_noise(np.random.default_rng(0), (SIZE, SIZE), 4)
        return write_raster(self.path("coherence.tif"), values.clip(0, 1), north_up(CELL))

    @cached_property
    def _cameras(self):
        return [stereo.Pushbroom(stereo.centre_of(self.relief, 300), pitch, 96, 2.0) for pitch in (-12, 12)]

    @cached_property
    def images(self):
        texture, level = stereo.Texture(2.0), self._cameras[0].target[2]
        return [
            stereo.render(self.path(f"view {n}.tif"), camera, self.relief, texture, (level - 150, level + 150))
            for n, camera in enumerate(self._cameras)
        ]

    @cached_property
    def photographs(self):
        paths = Flight(self.path("flight"), size=240, strips=1).paths
        return [path.rename(path.with_name(f"{NAME} {path.name}")) for path in paths]

    @cached_property
    def control(self):
        """Ground points, and where both images see them."""
        x, y = np.random.default_rng(0).uniform(-70, 70, (2, 5)) + np.array(self._cameras[0].target)[:2, None]
        z = self.relief(x, y)
        seen = [axis + 1.5 for camera in self._cameras for axis in camera.pixels(x, y, z)]
        rows = np.column_stack([*reproject(x, y, UTM, "EPSG:4326"), z, *seen]).tolist()
        lines = [",".join([f"{NAME}{n}", *map(str, row)]) for n, row in enumerate(rows)]
        self.path("control.csv").write_text("\n".join(["id,lon,lat,height,col1,row1,col2,row2", *lines]), "utf-8")
        return self.path("control.csv")

    @cached_property
    def cloud(self):
        """A sloping field with a house on it."""
        x, y = np.random.default_rng(0).uniform(0, 40, (2, 900))
        z = 100 + 0.05 * x + 6 * ((abs(x - 20) < 4) & (abs(y - 20) < 4))
        return write_points(self.path("cloud.gpkg"), ORIGIN[0] + x, ORIGIN[1] + y, z, name=[NAME] * len(x))

    @cached_property
    def cloud_file(self):
        x, y, heights, _ = self._laser
        return las.write_las(self.path("cloud.las"), np.column_stack([x, y, heights]), UTM)

    @cached_property
    def line(self):
        x, y = ORIGIN[0] + 300, ORIGIN[1] - 750
        return write_features(self.path("line.gpkg"), [f"LINESTRING ({x} {y}, {x + 900} {y})"], name=[NAME])

    @cached_property
    def cloud_control(self):
        """Surveyed points on that field."""
        x, y = np.array([[5.0, 35, 5, 35, 20], [5, 5, 35, 35, 8]])
        return write_points(self.path("survey.gpkg"), ORIGIN[0] + x, ORIGIN[1] + y, 100 + 0.05 * x)

    @cached_property
    def _pair(self):
        return radar.simulate(size=(80, 80), coherence=0.9)

    @cached_property
    def slcs(self):
        writer = radar_files.write_described
        return radar_files.write_pair(self.folder, self._pair, writer, f"{NAME} ")

    @cached_property
    def radar_dem(self):
        return self._pair.site.write_dem(self.path("radar dem.tif"), side=3000)

    @cached_property
    def interferogram(self):
        paths = {"PHASE": self.path("phase.tif"), "COHERENCE": self.path("radar coherence.tif")}
        headless.run("interferogram", **self.slcs, **_LOOKS, DEM=self.radar_dem, **paths)
        return paths


@dataclass(frozen=True)
class Case:
    """``parameters(inputs)`` gives all but the destinations; the first is the input that the tests spoil.

    ``accepts`` lists the spoilt inputs that have a true answer: "one cell", "no data".
    """

    parameters: Callable[[Inputs], dict]
    accepts: tuple = ()
    extensions: dict = field(default_factory=dict)


def _against_points(**more):
    return lambda i: {"INPUT": i.dem, "POINTS": i.points, **more}


CASES = {
    "aligndem": Case(lambda i: {"INPUT": i.dem, "FILES": [i.granule], "SEARCH_RANGE": 3}),
    "correctdem": Case(lambda i: {"INPUT": i.dem, "FILES": [i.granule], "ZONES": i.zone, "SEARCH_RANGE": 3}),
    "importlaser": Case(lambda i: {"FILES": [i.granule, i.zipped(i.table)]}, ("no data", "one cell")),
    "filteratl08": Case(lambda i: {"INPUT": i.points}, ("one cell",)),
    "filtergedi": Case(lambda i: {"INPUT": i.shots}, ("one cell",)),
    "groundphotons": Case(lambda i: {"FILES": [i.zipped(i.atl03)]}),
    "thintracks": Case(lambda i: {"INPUT": i.points, "SPACING": 90}, ("one cell",)),
    "slopeaspect": Case(lambda i: {"INPUT": i.dem}),
    "convertheights": Case(lambda i: {"INPUT": i.dem, "FROM_DATUM": 1, "TO_DATUM": 2}, ("one cell",)),
    "registerlzd": Case(_against_points(SEARCH_RANGE=3)),
    "registerslopeweighted": Case(_against_points()),
    "registernuthkaab": Case(_against_points(SEARCH_RANGE=3)),
    "matchprofiles": Case(_against_points(RANGE=30, STEP=3)),
    "matchingstudy": Case(_against_points(RANGE=30, STEP=3, LENGTHS="2", SPACINGS="30", SLIDE=1)),
    "applyshift": Case(lambda i: {"INPUT": i.dem, "SHIFT": i.shift}, ("one cell",)),
    "correctbias": Case(lambda i: {"INPUT": i.epochs[0], "POINTS": i.points, "MODEL": 2}),
    "assessaccuracy": Case(lambda i: {"INPUT": i.dem, "POINTS": i.points, "ZONES": i.zone, "ZONE_FIELD": "name"}),
    "fusedems": Case(lambda i: {"LAYERS": i.epochs[:2], "SIGMAS": "1,2", "REGISTER": False}, ("one cell",)),
    "qualitysigma": Case(lambda i: {"INPUT": i.coherence}, ("one cell",)),
    "checkseams": Case(lambda i: {"LAYERS": i.epochs[:2], "SIGMAS": "1,2"}),
    "elevationchange": Case(
        lambda i: {"BEFORE": i.epochs[0], "AFTER": i.epochs[1], "ZONES": i.zone, "ZONE_FIELD": "name", "ALIGN": 2}
        | {"DATES": "2018,2020"}
    ),
    "elevationtrend": Case(lambda i: {"LAYERS": i.epochs, "DATES": "2018,2020,2022"}, ("no data", "one cell")),
    "measurevolume": Case(lambda i: {"INPUT": i.epochs[2], "ZONES": i.zone, "ZONE_FIELD": "name", "DENSITY": 1.6}),
    "crosssections": Case(
        lambda i: {"LAYERS": i.epochs[:2], "LINES": i.line, "NAME_FIELD": "name", "INTERVAL": 450, "WIDTH": 600}
    ),
    "correctcloud": Case(lambda i: {"FILE": i.cloud_file, "SHIFT": i.shift}, ("one cell",)),
    "summariseresults": Case(lambda i: {"FILES": [i.shift]}, ("one cell",)),
    "classifyground": Case(lambda i: {"INPUT": i.cloud, "RADIUS": 8}, extensions={"LAS_OUTPUT": ".las"}),
    "dsmtodtm": Case(lambda i: {"INPUT": i.dem, "BUILDINGS": i.zone}),
    "fillvoids": Case(lambda i: {"INPUT": i.dem, "STIFFNESS": 5}, ("one cell",)),
    "flattenwater": Case(lambda i: {"INPUT": i.dem, "WATER": i.zone}, ("one cell",)),
    "smoothdem": Case(lambda i: {"INPUT": i.dem}, ("one cell",)),
    "interferogram": Case(lambda i: {**i.slcs, **_LOOKS}),
    "filterphase": Case(lambda i: i.interferogram),
    "unwrapphase": Case(lambda i: i.interferogram),
    "phasetoheight": Case(lambda i: {**i.interferogram, "DEM": i.radar_dem}),
    "insardem": Case(lambda i: {**i.slcs, **_LOOKS, "DEM": i.radar_dem}),
    "adjustrpc": Case(lambda i: {"IMAGES": i.images, "CONTROL": i.control, "TIES": i.control}, ("no data",)),
    "orientphotos": Case(lambda i: {"IMAGES": i.photographs}),
    "stereodsm": Case(lambda i: {"IMAGES": i.images, "ADJUST": False}, extensions={"CLOUD": ".csv"}),
}
