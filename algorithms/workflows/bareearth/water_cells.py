"""From water outlines to the cells and shore heights that the levels are fitted to."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.bareearth.channels import Channel
from ...core.bareearth.gridding import along
from ...core.bareearth.lattice import components
from ...core.bareearth.water import Water, waterline
from ...core.grid import Window
from ...core.squares import cell_keys
from ...io.rasters.raster import Raster
from ...io.vectors.shapes import Outlines
from ..runtime.blocks import run_blocks
from ..runtime.job import Job

MOST_CELLS = 500_000
_TILE = 512
# Where the cell beside the water is void, the shore is looked for this many cells inland.
_INLAND = 4


@dataclass(frozen=True)
class WaterMap:
    """Per polygon: its date's number, its kind and its given level. Water is where ``least`` dates show it."""

    outlines: Outlines
    dates: np.ndarray
    least: int
    kinds: np.ndarray
    levels: np.ndarray

    def label(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The last polygon over each cell, or −1; and rows of two polygons with the cells that they share."""
        labels = np.full(window.shape, -1, np.int32)
        votes = np.zeros(window.shape, np.int32)
        voter = np.full(window.shape, -1, np.int32)
        shared = [np.zeros((0, 3), np.int64)]
        for index in sorted(self.outlines.meeting(window), key=lambda index: self.dates[index]):
            part = self.outlines.window(index).intersection(window)
            if not part.empty:
                place = part.within(window)
                inside = self._mask(index, part)
                others, counts = np.unique(labels[place][inside], return_counts=True)
                shared.append(np.column_stack([np.full(len(others), index), others, counts]))
                votes[place] += inside & (voter[place] != self.dates[index])
                labels[place][inside] = index
                voter[place][inside] = self.dates[index]
        return np.where(votes >= self.least, labels, -1), np.concatenate(shared)

    def _mask(self, index: int, window: Window) -> np.ndarray:
        """A ditch narrower than a cell also takes the cells that it passes through, or it would fall to pieces."""
        inside = self.outlines.mask(index, window)
        for outline, *_ in self.outlines.polygons[index]:
            length = np.hypot(*np.diff(outline, axis=0).T).sum()
            area = abs(outline[:-1, 0] @ outline[1:, 1] - outline[1:, 0] @ outline[:-1, 1]) / 2
            if 16 < length < 1e6 and 0 < area < 0.49 * length and not _whole_cells(outline):
                column, row = np.floor(along(outline) + 0.5).astype(int).T - np.array([[window.column], [window.row]])
                met = (column >= 0) & (column < window.width) & (row >= 0) & (row < window.height)
                inside[row[met], column[met]] = True
        return inside

    def tiles(self, dem: Raster, side: int) -> list[Window]:
        return [window for window in dem.grid.window.tiles(side, side) if len(self.outlines.meeting(window))]


@dataclass(frozen=True)
class WaterCells:
    """Water on a grid ``factor`` times coarser than the DEM's, as sorted cell numbers with each one's polygon.

    ``bodies`` holds each polygon's body.
    """

    factor: int
    numbers: np.ndarray
    polygons: np.ndarray
    bodies: np.ndarray
    water: Water


def _whole_cells(outline: np.ndarray) -> bool:
    """Whether an outline was traced along the cells' own borders."""
    return bool(np.abs(outline % 1 - 0.5).max() < 1e-3)


def gather_water(dem: Raster, water: WaterMap, job: Job) -> WaterCells | None:
    """None if no cell's centre lies in the water. Much water is thinned, so that memory stays bounded."""
    shared = [rows for _, rows in run_blocks(partial(_overlaps, water), water.tiles(dem, _TILE), job.part(0, 0.3))]
    bodies, total = _bodies(np.concatenate([np.zeros((0, 3), np.int64), *shared]), len(water.outlines))
    factor = max(math.ceil((total / MOST_CELLS) ** 0.5), 1)
    tiles = water.tiles(dem, factor * math.ceil(_TILE / factor))
    found = [rows for _, rows in run_blocks(partial(_gather, dem, water, bodies, factor), tiles, job.part(0.3, 1))]
    if not sum(len(numbers) for numbers, *_ in found):
        return None
    numbers, polygons, own, shore = (np.concatenate(column) for column in zip(*found))
    order = np.argsort(numbers)
    numbers = numbers[order]
    polygons = polygons[order]
    across, down = np.hypot(*dem.scale.matrix)
    whole = np.array([len(parts) == 1 for parts in water.outlines.polygons])
    channel = Channel.of(numbers, float(down / across)).mended(numbers, polygons, whole)
    cells = Water(channel, bodies[polygons], own[order], shore[order], water.kinds[polygons], water.levels[polygons])
    return WaterCells(factor, numbers, polygons, bodies, cells)


def _overlaps(water: WaterMap, window: Window) -> np.ndarray:
    return water.label(window)[1]


def _bodies(shared: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    """Polygons that mostly overlap are one body at several dates. Also returns the number of cells in any."""
    areas = np.bincount(shared[:, 0], shared[:, 2], count)
    overlaps = shared[shared[:, 1] >= 0]
    pairs, pair = np.unique(overlaps[:, :2], axis=0, return_inverse=True)
    same = np.bincount(pair.ravel(), overlaps[:, 2], len(pairs)) > 0.5 * areas[pairs].min(axis=1)
    return components(count, *pairs[same].T), int(shared[shared[:, 1] < 0, 2].sum())


def _gather(dem: Raster, water: WaterMap, bodies: np.ndarray, factor: int, window: Window) -> tuple[np.ndarray, ...]:
    """Per coarse cell: its number, a polygon, its own height and its shore's."""
    halo = _INLAND + 1
    labels = water.label(window.padded(halo))[0]
    heights = dem.read(window.padded(halo))
    row, column = (axis + halo for axis in np.nonzero(labels[halo:-halo, halo:-halo] >= 0))
    numbers = cell_keys((column - halo + window.column) // factor, (row - halo + window.row) // factor)
    numbers, first, cell = np.unique(numbers, return_index=True, return_inverse=True)
    source, bank, beyond = _banks(np.where(labels < 0, heights, np.nan), labels >= 0, row, column)
    shore = np.full(len(numbers), np.nan)
    if len(source):
        # The third coordinate keeps the shores of neighbouring ponds apart.
        places = np.column_stack([column[source], row[source], 1e4 * bodies[labels[row[source], column[source]]]])
        counts = np.bincount(cell[source], minlength=len(numbers))
        edge = waterline(places, bank, beyond, dem.scale.cell_size)
        shore = np.bincount(cell[source], edge, len(numbers)) / np.where(counts > 0, counts, np.nan)
    return numbers, labels[row[first], column[first]], heights[row[first], column[first]].astype(np.float64), shore


def _banks(land: np.ndarray, wet: np.ndarray, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each side of a water cell that faces land: that cell's index, the bank's height and the next one's."""
    found = []
    for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        source = np.flatnonzero(~wet[row + down, column + across])
        steps = np.arange(1, _INLAND + 2)
        inland = land[row[source, None] + down * steps, column[source, None] + across * steps].astype(np.float64)
        first = np.isfinite(inland[:, :-1]).argmax(axis=1)
        bank, beyond = (inland[np.arange(len(source)), first + step] for step in (0, 1))
        found.append([values[np.isfinite(bank)] for values in (source, bank, beyond)])
    return tuple(np.concatenate(values) for values in zip(*found))
