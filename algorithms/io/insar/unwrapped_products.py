"""Interferograms that come unwrapped and geocoded, with the phase of a DEM removed: HyP3, ARIA and NISAR.

In all three, a point that lies Δh above that DEM has the phase ``−4π·B⊥·Δh / (λ·R·sin θ)``, as MintPy takes it.
"""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

import numpy as np

from ...core.earth import SEMI_MAJOR_AXIS
from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.insar.geometry import LIGHT
from ...core.insar.noise import INDEPENDENT_SHARE
from ...core.insar.viewing import Viewing, incidence_at, range_at, range_from_angles
from ...core.progress import checkpoint, warn
from ...core.text import tr
from ..geodesy.crs import WGS84, spatial_reference, to_wkt
from ..rasters.raster import Raster, open_raster
from ..rasters.raster_writer import TILE, RasterSpec, create_raster
from ..system.hdf5 import Hdf5, is_hdf5
from .documents import read_text
from .slc import choose_polarisation, reading

_SENTINEL_1_WAVELENGTH = LIGHT / 5.405e9
# The looks of an ARIA product.
_ARIA_LOOKS = 19 * 7
_ARIA = "science/grids/data"
_ARIA_GEOMETRY = "science/grids/imagingGeometry"
# Metres. The cubes of geometry are read at the level nearest to this height, on which they hardly depend.
_USUAL_HEIGHT = 500.0
# HyP3's angles are read at so many cells along their longer side.
_NODES = 40

# Gives a path for a temporary raster of this name.
Paths = Callable[[str], str]


@dataclass(frozen=True)
class UnwrappedProduct:
    """Phase in radians, which is NaN or 0 where there is none. ``dem`` is the removed one, if the product holds it."""

    name: str
    phase: Raster
    coherence: Raster
    viewing: Viewing
    looks: float
    components: Raster | None = None
    dem: Raster | None = None


def main_file(source: str) -> str | None:
    """HyP3's parameter file or the HDF5 file of the product that this file, folder or subdataset belongs to."""
    inner = re.match(r'(?i)(?:netcdf|hdf5):"?(.*?)"?:/', source)
    path = Path(inner[1] if inner else source)
    if path.is_file() and is_hdf5(path):
        return str(path)
    if path.is_dir():
        phases = [each for ending in ("*_unw_phase*.tif", "*GUNW*.h5", "*GUNW*.nc") for each in path.rglob(ending)]
        return main_file(str(phases[0])) if len(phases) == 1 else None
    texts = (each for each in path.parent.glob("*.txt") if path.name.startswith(each.stem) and each.is_file())
    return next((str(each) for each in texts if "Baseline:" in read_text(str(each), 4096)), None)


def open_unwrapped(path: str, paths: Paths) -> UnwrappedProduct:
    """``path`` is the `main_file`."""
    name = os.path.basename(path)
    with reading(name):
        if not is_hdf5(path):
            return _open_hyp3(Path(path))
        with Hdf5(path) as file:
            if file.exists(f"{_ARIA}/unwrappedPhase"):
                return _open_aria(file, name, paths)
            for radar in ("LSAR", "SSAR"):
                if file.exists(f"science/{radar}/GUNW"):
                    return _open_nisar(file, f"science/{radar}/GUNW", name, paths)
    raise not_an_interferogram(name)


def not_an_interferogram(name: str) -> AltiDemError:
    return AltiDemError(
        tr(
            "{name} is not one interferogram that AltiDEM reads. Choose a HyP3 product with its .txt file, an ARIA or "
            "NISAR GUNW file, or a SNAP product in radar geometry.",
            name=name,
        )
    )


def _open_hyp3(text: Path) -> UnwrappedProduct:
    lines = (line.partition(":") for line in read_text(str(text)).splitlines())
    entries = {key.strip(): value.strip() for key, _, value in lines}

    def layer(kind: str) -> Raster | None:
        found = sorted(each for each in text.parent.glob("*.tif") if each.name.startswith(f"{text.stem}_{kind}"))
        return open_raster(found[0]) if found else None

    phase, coherence, elevation, direction = map(layer, ("unw_phase", "corr", "lv_theta", "lv_phi"))
    if not (phase and coherence):
        raise not_an_interferogram(text.name)
    earth = float(entries["Earth radius at nadir"])
    altitude = float(entries["Spacecraft height"])
    angles, grid = (elevation or phase).overview(_NODES)
    # Both angles are those of the line to the satellite: above the horizon, and anticlockwise from east.
    incidence = np.pi / 2 - np.where(angles == 0, np.nan, angles)
    if not elevation:
        warn(
            tr(
                "{name} has no look vectors, so the geometry of the scene's centre is used. Height differences may be "
                "wrong by 20 %. Order the product with its look vectors.",
                name=text.stem,
            )
        )
        incidence = np.full(angles.shape, incidence_at(float(entries["Slant range center"]), earth, altitude))
    towards = (
        direction.overview(_NODES)[0] if direction and elevation else math.radians(180 - float(entries["Heading"]))
    )
    distance = range_at(incidence, earth, altitude)
    baseline = float(entries["Baseline"])
    viewing = Viewing.fitted(
        *grid.to_map(*grid.window.pixels()), _SENTINEL_1_WAVELENGTH, baseline, distance, incidence, towards
    )
    looks = INDEPENDENT_SHARE * float(entries["Range looks"]) * float(entries["Azimuth looks"])
    return UnwrappedProduct(text.stem, phase, coherence, viewing, looks, layer("conncomp"), layer("dem"))


def _open_aria(file: Hdf5, name: str, paths: Paths) -> UnwrappedProduct:
    grid = _grid(file.read(f"{_ARIA}/longitude"), file.read(f"{_ARIA}/latitude"), WGS84)
    layers = ("unwrappedPhase", "coherence", "connectedComponents")
    phase, coherence, components = (_copied(file, f"{_ARIA}/{layer}", grid, paths) for layer in layers)

    def cube(layer: str) -> np.ndarray:
        return _level(file, f"{_ARIA_GEOMETRY}/{layer}", f"{_ARIA_GEOMETRY}/heightsMeta")

    x, y = np.meshgrid(*(file.read(f"{_ARIA_GEOMETRY}/{axis}Meta") for axis in ("longitude", "latitude")))
    incidence, look, towards = (np.radians(cube(f"{angle}Angle")) for angle in ("incidence", "look", "azimuth"))
    wavelength = float(file.read("science/radarMetaData/wavelength").item())
    distance = range_from_angles(incidence, look, SEMI_MAJOR_AXIS)
    viewing = Viewing.fitted(x, y, wavelength, cube("perpendicularBaseline"), distance, incidence, towards)
    return UnwrappedProduct(name, phase, coherence, viewing, INDEPENDENT_SHARE * _ARIA_LOOKS, components)


def _open_nisar(file: Hdf5, root: str, name: str, paths: Paths) -> UnwrappedProduct:
    band = f"{root}/grids/frequencyA"
    cubes = f"{root}/metadata/radarGrid"
    present = [each for each in file.children(f"{band}/unwrappedInterferogram") if re.fullmatch("[HV]{2}", each)]
    group = f"{band}/unwrappedInterferogram/{choose_polarisation(name, present, '')}"
    crs = to_wkt(spatial_reference(f"EPSG:{int(file.read(f'{group}/projection').item())}"))
    grid = _grid(file.read(f"{group}/xCoordinates"), file.read(f"{group}/yCoordinates"), crs)
    layers = ("unwrappedPhase", "coherenceMagnitude", "connectedComponents")
    phase, coherence, components = (_copied(file, f"{group}/{layer}", grid, paths) for layer in layers)

    def cube(layer: str) -> np.ndarray:
        return _level(file, f"{cubes}/{layer}", f"{cubes}/heightAboveEllipsoid")

    x, y = np.meshgrid(file.read(f"{cubes}/xCoordinates"), file.read(f"{cubes}/yCoordinates"))
    distance = cube("referenceSlantRange" if file.exists(f"{cubes}/referenceSlantRange") else "slantRange")
    incidence = np.radians(cube("incidenceAngle"))
    towards = np.arctan2(cube("losUnitVectorY"), cube("losUnitVectorX"))
    wavelength = LIGHT / float(file.read(f"{band}/centerFrequency").item())
    viewing = Viewing.fitted(x, y, wavelength, cube("perpendicularBaseline"), distance, incidence, towards)
    parameters = f"{root}/metadata/processingInformation/parameters/unwrappedInterferogram/frequencyA"
    looks = math.prod(float(file.read(f"{parameters}/numberOf{axis}Looks").item()) for axis in ("Range", "Azimuth"))
    return UnwrappedProduct(name, phase, coherence, viewing, INDEPENDENT_SHARE * looks, components)


def _grid(x: np.ndarray, y: np.ndarray, crs: str) -> Grid:
    """From the coordinates of the cells' centres."""
    across, down = (float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in (x, y))
    return Grid(len(x), len(y), (float(x[0]) - across / 2, across, 0.0, float(y[0]) - down / 2, 0.0, down), crs)


def _values(file: Hdf5, variable: str, index: slice | int) -> np.ndarray:
    values = file.read(variable, index)
    fill = file.attribute(variable, "_FillValue")
    return np.where(values == fill, np.nan, values) if fill is not None else values


def _level(file: Hdf5, cube: str, heights: str) -> np.ndarray:
    """A cube of baselines may have only its lowest and its highest level."""
    nearest = int(np.abs(file.read(heights) - _USUAL_HEIGHT).argmin())
    return _values(file, cube, nearest if file.shape(cube)[0] == file.shape(heights)[0] else 0).astype(float)


def _copied(file: Hdf5, variable: str, grid: Grid, paths: Paths) -> Raster:
    path = paths(variable.rpartition("/")[2])
    with create_raster(RasterSpec(path, grid)) as writer:
        for strip in grid.window.tiles(grid.width, TILE):
            checkpoint()
            writer.write(strip, _values(file, variable, slice(strip.row, strip.row + strip.height)).astype(np.float32))
    return open_raster(path)
