"""Sample data: real terrain with a planted shift, and a simulated ATL08 granule over it."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..core.errors import AltiDemError
from ..core.grid import Grid
from ..core.text import tr
from ..io.geodesy.crs import WGS84, transform
from ..io.geodesy.datums import ELLIPSOID
from ..io.rasters.raster_writer import RasterSpec, create_raster
from ..io.system.files import PathLike, staged, write_text

DEM_FILE = "jacksboro_shifted.tif"
PLANTED = (18.4, -11.7, 3.2)
_GRID = Grid(700, 800, (735_000.0, 30.0, 0.0, 4_065_000.0, 0.0, -30.0), "EPSG:32616")
_PASS_TIME = 83_248_306.0  # 21 August 2020, in seconds since 2018
_FILL = 3.4028235e38
Terrain = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Sample:
    """``planted`` is the DX, DY and DZ that put the DEM right."""

    dem: str
    laser: str
    planted: tuple[float, float, float] = PLANTED


def make_sample(folder: PathLike) -> Sample:
    """Write the DEM and the granule; without h5py, the granule's contents as a table."""
    from scipy import ndimage

    terrain = _jacksboro()
    generator = np.random.default_rng(2018)
    x, y = _GRID.to_map(*_GRID.window.pixels())
    noise = ndimage.gaussian_filter(generator.standard_normal(x.shape), 1.5)
    heights = terrain(x + PLANTED[0], y + PLANTED[1]) - PLANTED[2] + 0.8 * noise / noise.std()
    dem = os.path.join(folder, DEM_FILE)
    with create_raster(RasterSpec(dem, _GRID, datum=ELLIPSOID)) as writer:
        writer.write(_GRID.window, heights)
    beams = {name: _beam(terrain, index, generator) for index, name in enumerate(("1l", "1r", "2l", "2r", "3l", "3r"))}
    stem = os.path.join(folder, "ATL08_simulated")
    try:
        return Sample(dem, _write_granule(stem + ".h5", beams))
    except ImportError:
        return Sample(dem, _write_table(stem + ".csv", beams))


def _jacksboro() -> Terrain:
    """The USGS DEM of the Jacksboro fault, Tennessee, that matplotlib ships, as a function of UTM metres."""
    from matplotlib import cbook
    from scipy import ndimage

    try:
        with np.load(str(cbook.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))) as archive:
            heights = archive["elevation"].astype(float)
            step = float(archive["dx"])
            west, north = float(archive["xmin"]), max(float(archive["ymin"]), float(archive["ymax"]))
    except OSError as error:
        raise AltiDemError(tr("The sample needs matplotlib's sample data, which this installation lacks.")) from error

    def terrain(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        longitude, latitude = transform(x, y, _GRID.crs, WGS84)
        return ndimage.map_coordinates(heights, [(north - latitude) / step, (longitude - west) / step], mode="mirror")

    return terrain


def _beam(terrain: Terrain, index: int, generator: np.random.Generator) -> dict[str, np.ndarray]:
    """One of three pairs of beams 3.3 km apart, with forest that lifts the ground estimate, and a little cloud."""
    along = np.arange(400.0, 23_600.0, 100.0)
    x, y = 741_000.0 + 3300 * (index // 2) + 90 * (index % 2) + 0.1 * along, 4_065_000.0 - along
    count = len(along)
    canopy = np.where(generator.random(count) < 0.3, generator.uniform(2, 20, count), _FILL)
    cloud = generator.random(count) < 0.03
    error = 0.3 * generator.standard_normal(count) + cloud * generator.uniform(50, 500, count)
    error += np.where(canopy < _FILL, 0.08 * canopy, 0) * generator.random(count)
    longitude, latitude = transform(x, y, _GRID.crs, WGS84)
    flags = {"msw_flag": 3 * cloud, "cloud_flag_atm": cloud, "layer_flag": cloud, "night_flag": 1}
    flags |= {"segment_snowcover": 1, "segment_watermask": 0, "terrain_flg": cloud}
    return {
        "longitude": longitude,
        "latitude": latitude,
        "delta_time": _PASS_TIME + along / 6900,
        "terrain/h_te_best_fit": (terrain(x, y) + error).astype(np.float32),
        "terrain/h_te_uncertainty": generator.uniform(0.5, 4, count).astype(np.float32),
        "canopy/h_canopy": canopy.astype(np.float32),
        "canopy/h_canopy_uncertainty": np.where(canopy < _FILL, 3.0, _FILL).astype(np.float32),
        **{name: np.full(count, values, np.int8) for name, values in flags.items()},
    }


def _write_granule(path: str, beams: dict[str, dict[str, np.ndarray]]) -> str:
    import h5py

    with staged(path) as scratch, h5py.File(scratch, "w") as file:
        file.attrs["description"] = "Simulated by AltiDEM. Not a measurement."
        file["orbit_info/sc_orient"] = np.zeros(1, np.int8)
        file["orbit_info/rgt"] = np.ones(1, np.int16)
        for beam, variables in beams.items():
            for name, values in variables.items():
                file[f"gt{beam}/land_segments/{name}"] = values
    return path


def _write_table(path: str, beams: dict[str, dict[str, np.ndarray]]) -> str:
    lines = [",".join(["track", "beam", *(name.split("/")[-1] for name in beams["1l"])])]
    for beam, table in beams.items():
        lines += [",".join([f"gt{beam}", f"gt{beam}", *map(str, row)]) for row in zip(*table.values())]
    write_text(path, "\n".join(lines) + "\n")
    return path
