"""A first look at a raster's values, for undeclared fills and level water."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.fills import fill_cells, find_fills
from ...core.grid import Window
from ...core.level_water import find_level_water
from .nodata import warn_of_fill
from .raster import Raster

# Up to this size a raster is read whole. A larger one is sampled, which keeps the look under a tenth of a second.
_MOST_CELLS = 1_000_000
_SAMPLES_ACROSS = 8
_SIDE = 96
# A block is searched for fills that the samples missed only if it reaches this far (m) beyond their heights.
_BEYOND_SAMPLES = 10.0


def surveyed(raster: Raster, elevations: bool) -> Raster:
    """The raster with its fills read as NoData and, for ``elevations``, with its level water known."""
    whole = raster.grid.width * raster.grid.height <= _MOST_CELLS
    as_shown = replace(raster, unit=None)
    values = as_shown.read() if whole else _samples(as_shown)
    unit = raster.unit or 1.0
    fills = find_fills(values, unit, elevations, raster.nodata.has_own) if raster.nodata.guesses else []
    for fill in fills:
        warn_of_fill(raster.name, fill.value)
        values[fill_cells(values, fill)] = np.nan
    nodata = replace(raster.nodata, fills=tuple(fills))
    if elevations and raster.nodata.guesses and not whole and np.isfinite(values).any():
        margin = _BEYOND_SAMPLES / unit
        nodata = replace(nodata, surveyed=(float(np.nanmin(values)) - margin, float(np.nanmax(values)) + margin))
    return replace(raster, nodata=nodata, water=find_level_water(values, unit, whole) if elevations else None)


def _samples(raster: Raster) -> np.ndarray:
    """Windows from all over the raster in one array, with NaN between them and the raster's corners in its own."""
    grid = raster.grid
    width, height = min(_SIDE, grid.width), min(_SIDE, grid.height)
    columns = np.unique(np.linspace(0, grid.width - width, _SAMPLES_ACROSS).astype(int)).tolist()
    rows = np.unique(np.linspace(0, grid.height - height, _SAMPLES_ACROSS).astype(int)).tolist()
    windows = [[Window(column, row, width, height) for column in columns] for row in rows]
    tiles = [raster.read_each(line) for line in windows]
    rims = _rims(raster, windows, tiles)
    if rims:
        blank = np.full((height, width), np.nan, np.float32)
        tiles.insert(len(tiles) // 2, (rims + [blank] * len(columns))[: len(columns)])
    parted = [[np.pad(tile, (0, 1), constant_values=np.nan) for tile in line] for line in tiles]
    return np.block(parted)[:-1, :-1]


def _rims(raster: Raster, windows: list[list[Window]], tiles: list[list[np.ndarray]]) -> list[np.ndarray]:
    """Windows on the edge of a collar or a sea, which passes between the samples more often than through them."""
    pairs = []
    for row, column in np.ndindex(len(tiles), len(tiles[0])):
        for other_row, other_column in ((row, column - 1), (row, column + 1), (row - 1, column), (row + 1, column)):
            if 0 <= other_row < len(tiles) and 0 <= other_column < len(tiles[0]):
                level = tiles[row][column]
                other = tiles[other_row][other_column]
                if np.ptp(level) == 0 and np.isfinite(other).any() and not (other == level[0, 0]).any():
                    pairs.append((windows[row][column], windows[other_row][other_column], float(level[0, 0])))
    chosen = pairs[:: len(pairs) // _SAMPLES_ACROSS + 1]
    return [_rim_between(raster, inside, outside, value) for inside, outside, value in chosen]


def _rim_between(raster: Raster, inside: Window, outside: Window, value: float) -> np.ndarray:
    """By bisection between a window that holds only ``value`` and one that does not hold it."""
    while True:
        middle = inside._replace(column=(inside.column + outside.column) // 2, row=(inside.row + outside.row) // 2)
        tile = raster.read(middle)
        share = np.mean(tile == np.float32(value))
        if 0.1 < share < 0.9 or middle in (inside, outside):
            return tile
        inside, outside = (middle, outside) if share > 0.5 else (inside, middle)
