"""A coarse DEM in radar geometry: its height in each cell, and where it lies over or casts shadow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import AltiDemError
from ...core.fusion.bands import smoothed
from ...core.grid import Grid, Window
from ...core.insar.field import ChebyshevField
from ...core.insar.geometry import Geometry, to_geodetic
from ...core.insar.relief import UNSURVEYED, VISIBLE, bridge_voids, stretch_lattice, to_slant, view_profiles
from ...core.text import tr
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import WGS84, to_grid
from ...io.geodesy.datums import ELLIPSOID
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import read_at
from ..control.sampling import sample
from ..runtime.job import Job
from ..runtime.scratch import Scratch

_LEVELS = np.arange(0.0, 8001, 1000)
_NODES = 65
# Ground profiles are sampled this many times in a cell of level ground.
_OVERSAMPLING = 2
# Over this many samples a void fades from its rim into the lattice.
_FADE = 24


@dataclass(frozen=True, eq=False)
class PlacedDem:
    """A DEM placed under a radar frame.

    ``ground`` is the frame, widened to all the ground at height ``level`` whose relief can fall into it. ``lattice``
    is a sparse sample of the heights over that, with voids filled.
    """

    dem: Raster
    frame: Geometry
    level: float
    ground: Window
    lattice: np.ndarray
    coverage: float

    @property
    def probes(self) -> list[float]:
        return self.lattice[::8, ::8].astype(float).round(3).ravel().tolist()


@dataclass(frozen=True)
class RadarSurface:
    """Ellipsoidal heights without voids, and the states of `relief`, on a radar frame. ``cell`` is the DEM's, in m."""

    heights: Raster
    state: Raster
    level: float
    cell: float = 0.0

    def visible(self, window: Window) -> np.ndarray:
        """The heights, and NaN where the DEM has none or the radar cannot see them."""
        return np.where(self.state.read(window) == VISIBLE, self.heights.read(window), np.float32("nan"))

    def heights_at(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """On a lattice of positions between the cells."""
        grid = self.heights.grid
        columns, rows = np.clip(columns, 0, grid.width - 1), np.clip(rows, 0, grid.height - 1)
        window = Window.around(columns, rows).intersection(grid.window)
        return stretch_lattice(self.heights.read(window), columns - window.column, rows - window.row)


def place_dem(dem: Raster, frame: Geometry, job: Job) -> PlacedDem:
    """Which ground a frame sees depends on that ground's height, so the DEM is first tried at several levels."""
    levels = _LEVELS[:, None, None]
    tried = _heights(dem, frame, frame.window, 25, levels, job.part(0, 0.5))
    seen = np.abs(tried - levels) <= 750
    if not seen.any():
        raise misses_scene(dem.name, frame)
    level = float(np.median(tried[seen]).round())
    margin = int((1.3 * np.abs(tried[seen] - level).max() + 200) / frame.range_spacing) + 2
    ground = Window(-margin, 0, frame.width + 2 * margin, frame.height)
    lattice = _heights(dem, frame, ground, _NODES, level, job.part(0.5, 1))
    lattice = level + bridge_voids(lattice - level)
    return PlacedDem(dem, frame, level, ground, lattice, float(seen.any(axis=0).mean()))


def misses_scene(name: str, frame: Geometry) -> AltiDemError:
    longitude, latitude = frame.place
    return AltiDemError(
        tr(
            "{name} does not overlap the radar scene, which lies near longitude {longitude:.3f}, latitude "
            "{latitude:.3f}, or has no heights there. Check its CRS, or use data of that area.",
            name=name,
            longitude=longitude,
            latitude=latitude,
        )
    )


def _heights(dem: Raster, frame: Geometry, window: Window, nodes: int, level: Any, job: Job) -> np.ndarray:
    share = np.linspace(0, 1, nodes)
    points = frame.locate(window.column + share * (window.width - 1), share[:, None] * (window.height - 1), level)
    longitude, latitude, _ = (each.ravel() for each in to_geodetic(points))
    heights = sample(dem, *to_grid(dem.grid, longitude, latitude, WGS84), job)
    known = np.isfinite(heights)
    heights[known] += datum_offset(
        longitude[known], latitude[known], WGS84, dem.datum, ELLIPSOID, source_crs=dem.grid.crs
    )
    return heights.reshape(points.shape[:-1])


def project_dem(terrain: PlacedDem, scratch: Scratch, name: str, job: Job) -> RadarSurface:
    dem = terrain.dem
    frame = terrain.frame
    level = terrain.level
    factor = max(int(min(frame.ground_spacing(level)) / dem.scale.cell_size), 1)
    fields = ChebyshevField.fit(partial(_on_ground, terrain, dem.grid.coarsened(factor)), terrain.ground)
    task = partial(_project_strip, terrain, fields, factor)
    (heights, state), _ = scratch.write_strips(task, [f"{name}-heights", f"{name}-state"], frame.window, job)
    return RadarSurface(heights, state, level, dem.scale.cell_size)


def _on_ground(
    terrain: PlacedDem, grid: Grid, columns: np.ndarray, rows: np.ndarray, _: np.ndarray
) -> list[np.ndarray]:
    frame = terrain.frame
    level = terrain.level
    points = frame.locate(columns, rows, level)
    longitude, latitude, _ = to_geodetic(points)
    return [
        *to_grid(grid, longitude, latitude, WGS84),
        datum_offset(longitude, latitude, WGS84, terrain.dem.datum, ELLIPSOID, source_crs=grid.crs),
        frame.incidence(columns, rows, level),
        frame.look_angle(points, frame.time(rows)),
    ]


def _project_strip(
    terrain: PlacedDem, fields: list[ChebyshevField], factor: int, strip: Window
) -> tuple[np.ndarray, np.ndarray]:
    ground = terrain.ground
    frame = terrain.frame
    rows = strip.pixels()[1]
    feet = ground.column + np.arange(ground.width * _OVERSAMPLING) / _OVERSAMPLING
    heights = _profiles(terrain.dem, fields, factor, feet, rows)
    surveyed = np.isfinite(heights)
    if not surveyed.all():
        wider = strip.padded(_FADE).intersection(frame.window)
        across, down = (feet - ground.column) / (ground.width - 1), wider.pixels()[1] / max(ground.height - 1, 1)
        trend = stretch_lattice(terrain.lattice, across * (_NODES - 1), down * (_NODES - 1))
        detail = _profiles(terrain.dem, fields, factor, feet, wider.pixels()[1]) - trend
        heights = (trend + bridge_voids(detail, _FADE))[strip.within(wider)[0]]
    incidence, look = (field.on(feet, rows, 0.0) for field in fields[3:])
    distance, look = view_profiles(heights - terrain.level, frame.range(feet), incidence, look)
    return to_slant(heights, surveyed, (distance - frame.near_range) / frame.range_spacing, look, frame.width)


def _profiles(dem: Raster, fields: list[ChebyshevField], factor: int, feet: np.ndarray, rows: np.ndarray) -> np.ndarray:
    pieces = []
    for start in range(0, len(feet), 1024):  # a whole slanting strip would span too much of the DEM
        column, row, geoid = (field.on(feet[start : start + 1024], rows, 0.0) for field in fields[:3])
        pieces.append(read_at(dem, column, row, factor=factor) + geoid)
    return np.hstack(pieces)


def surface_of(heights: Raster, coarse: RadarSurface | None, scratch: Scratch, job: Job) -> RadarSurface:
    """Measured heights, smoothed and without voids, to guide a longer baseline. The ``coarse`` DEM fills the voids."""
    measured = heights.overview()[0] - (coarse.heights.overview()[0] if coarse else 0)
    middle = float(np.nanmedian(measured))
    task = partial(_guide_strip, heights, coarse, middle + bridge_voids(measured - middle))
    (guide, state), _ = scratch.write_strips(task, ["guide-heights", "guide-state"], heights.grid.window, job)
    return RadarSurface(guide, state, coarse.level if coarse else middle)


def _guide_strip(heights: Raster, coarse: RadarSurface | None, lattice: np.ndarray, strip: Window) -> tuple[Any, Any]:
    whole = heights.grid.window
    window = strip.padded(_FADE).intersection(whole)
    sizes = zip(window.pixels(), lattice.shape[::-1], whole.shape[::-1])
    base = stretch_lattice(lattice, *(axis * (nodes - 1) / max(size - 1, 1) for axis, nodes, size in sizes))
    base = base + (coarse.heights.read(window) if coarse else 0)
    measured = heights.read(window)
    guide = smoothed((base + bridge_voids(measured - base, _FADE)).astype(np.float32), 1)
    state = np.maximum(coarse.state.read(strip) if coarse else UNSURVEYED, UNSURVEYED)
    return guide[strip.within(window)], np.where(np.isfinite(measured[strip.within(window)]), VISIBLE, state)
