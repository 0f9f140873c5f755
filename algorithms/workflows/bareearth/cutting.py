"""The ground without laser points: forest is lowered, buildings and other objects are cut out, holes are filled."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from ...core.bareearth.objects import COARSEST, EAVES_HALO, find_objects, with_eaves
from ...core.bareearth.roofs import ROOF_CELL, find_roofs
from ...core.bareearth.seeds import WALL_REACH, GroundFilterSettings
from ...core.bareearth.towns import COARSE_CELL, find_buildings, town_reach
from ...core.grid import Window
from ...core.interpolate import nearest
from ...io.rasters.raster import Raster
from ...io.vectors.shapes import Outlines
from ..runtime.blocks import worker_count
from ..runtime.job import Job
from ..runtime.scratch import Scratch
from .areas import covered
from .cover import PlacedCover
from .forest import Forest
from .infill import Infill, fixed_tiles, prepare_infill
from .keep import Keep
from .thinning import FILTER_CELL, thinned

_FILTER_TILE = 768
# A roof is found if most of its walls lie in one tile and its halo. That holds up to a width of 1 km at least.
_ROOF_TILE = 1280
_ROOF_HALO = 512
# Flat roofs are found up to this many times the radius of the largest opening.
_ROOF_RADII = 2.5
# A tile of the ground filter, or of features, takes up to 200 MB.
_MOST_WORKERS = 4
# Beside walls a DSM is least reliable, so the fill is stiff only where cells are too large to show that.
_FINE_STIFFNESS = 1.0
_COARSE_STIFFNESS = 6.0


@dataclass(frozen=True)
class TerrainSettings:
    """Whether the ground filter runs, its largest opening, and the least height of an object, in metres.

    With None it runs unless both the buildings and the forest are marked. ``offset`` is DSM − reference on open
    ground, if the user knows it, and ``expected`` what it would be if the DSM had no error. ``corrects`` says
    that the caller removes that offset too.
    """

    automatic: bool | None = None
    radius: float = 50.0
    least_height: float = 1.0
    offset: float | None = None
    expected: float = 0.0
    corrects: bool = False

    def filters(self, dsm: Raster, all_marked: bool) -> bool:
        wanted = not all_marked if self.automatic is None else self.automatic
        return wanted and dsm.scale.cell_size <= COARSEST


def with_few_workers(job: Job) -> Job:
    return replace(job, workers=min(worker_count(job), _MOST_WORKERS))


def cut_cover(
    land: Raster, cover: PlacedCover, forest: Forest | None, settings: TerrainSettings, scratch: Scratch, job: Job
) -> Infill:
    """The land with ``forest`` lowered and with holes where objects stood, ready to be filled."""
    filters = settings.filters(land, forest is not None and cover.has_buildings)
    start, end = (0.1, 0.9) if filters else (0.5, 0.5)
    cut = partial(_cut_known, land, forest, cover.buildings)
    holed = scratch.write(cut, land.grid, job.part(0, start), land.name, fixed_tiles(land.grid))[0]
    if filters:
        holed = _cut_objects(holed, cover.keep, settings, scratch, with_few_workers(job.part(start, end)))
    stiffness = _FINE_STIFFNESS if land.scale.cell_size < 3 else _COARSE_STIFFNESS
    return prepare_infill(holed, stiffness, scratch, job.part(end, 1))


def built_cells(land: Raster, buildings: Outlines, window: Window) -> np.ndarray:
    """The footprints, and the cells beside them that a roof overhangs."""
    outer = window.padded(EAVES_HALO)
    built = covered(buildings, outer)
    if built.any():
        built = with_eaves(land.read(outer), built, land.scale.cell_size)
    return built[window.within(outer)]


def _cut_known(land: Raster, forest: Forest | None, buildings: Outlines, window: Window) -> tuple[np.ndarray]:
    heights = forest.lower(window) if forest else land.read(window)
    return (np.where(built_cells(land, buildings, window), np.nan, heights),)


def _cut_objects(surface: Raster, keep: Keep, settings: TerrainSettings, scratch: Scratch, job: Job) -> Raster:
    """Wide roofs go first, since the filter would take them for the ground that it starts from."""
    coarse, factor = thinned(surface, ROOF_CELL, scratch, job.part(0, 0.05))
    tiles = list(coarse.grid.window.tiles(_ROOF_TILE, _ROOF_TILE))
    roofs, found = scratch.write(partial(_roofs, coarse), coarse.grid, job.part(0.05, 0.15), windows=tiles)
    if any(found):
        surface = scratch.write(partial(_without, surface, roofs, factor, keep), surface.grid, job.part(0.15, 0.2))[0]

    coarse, factor = thinned(surface, FILTER_CELL, scratch, job.part(0.2, 0.25))
    tiles = list(coarse.grid.window.tiles(_FILTER_TILE, _FILTER_TILE))
    objects = scratch.write(partial(_objects, coarse, settings), coarse.grid, job.part(0.25, 0.95), windows=tiles)[0]
    return scratch.write(partial(_without, surface, objects, factor, keep), surface.grid, job.part(0.95, 1))[0]


def _roofs(surface: Raster, window: Window) -> tuple[np.ndarray, bool]:
    outer = window.padded(_ROOF_HALO).intersection(surface.grid.window)
    found = find_roofs(surface.read(outer), surface.scale.cell_size)[window.within(outer)]
    return found.astype(np.float32), bool(found.any())


def _objects(surface: Raster, settings: TerrainSettings, window: Window) -> tuple[np.ndarray]:
    matrix = surface.scale.at(window.column + window.width / 2, window.row + window.height / 2)
    across, down = np.hypot(*matrix).tolist()
    coarse = surface.scale.cell_size >= COARSE_CELL
    roof_radius = _ROOF_RADII * settings.radius
    reach = town_reach(roof_radius) if coarse else max(WALL_REACH, roof_radius)
    outer = window.padded(math.ceil(reach / max(min(across, down), 0.5)) + 4).intersection(surface.grid.window)
    heights = surface.read(outer)
    options = GroundFilterSettings(radius=settings.radius)
    found = find_objects(heights, (outer.row, outer.column), (down, across), options, settings.least_height)
    if coarse and min(heights.shape) > 1 and np.isfinite(heights).any():
        found |= find_buildings(heights, surface.scale.cell_size, roof_radius, settings.least_height)
    return (found[window.within(outer)].astype(np.float32),)


def _without(surface: Raster, objects: Raster, factor: int, keep: Keep, window: Window) -> tuple[np.ndarray]:
    """A thinned cell holds its block's lowest height, so an object's rim lies in the blocks around it."""
    outer = window.padded(EAVES_HALO + factor)
    column, row = (axis // factor for axis in outer.pixels())
    around = Window.around(column, row)
    removed = nearest(objects.read(around), column - around.column, row - around.row) == 1
    heights = surface.read(outer)
    if factor > 1:
        removed = ndimage.maximum_filter(removed, 2 * factor + 1)
    removed = with_eaves(heights, removed, surface.scale.cell_size) & ~keep.cells(outer)
    return (np.where(removed, np.nan, heights)[window.within(outer)],)
