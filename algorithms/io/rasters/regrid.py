"""Reading a raster on the cells of another grid. The result does not depend on how the grid is cut into windows."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import Callable

import numpy as np

from ...core import interpolate
from ...core.grid import Grid, Window
from ...core.progress import checkpoint
from ..geodesy.conversion import datum_offset, heights_differ
from ..geodesy.crs import check_grid_fits_crs, ground_scale, same_horizontal, to_grid
from ..geodesy.datums import Datum
from .raster import Raster

# Reprojection is exact at most this many cells apart, and linear between.
_NODE_SPACING = 16
_MOST_SOURCE_CELLS = 8_000_000
_PIECE = 256
# These methods can work along one axis at a time where the two grids' axes are parallel.
_SEPARABLE = {"cubic": interpolate.cubic_over, "extended": interpolate.extended_over}


def read_on(raster: Raster, grid: Grid, window: Window, method: str = "cubic", to_edges: bool = True) -> np.ndarray:
    """The raster's values at the centres of a window of ``grid``, by a method of `interpolate`, such as cubic.

    A raster with cells two or more times finer is averaged first, unless the method is nearest. Cells that line up
    are copied. For ``to_edges`` see :func:`interpolate.bilinear`.
    """
    offset = cell_offset(raster.grid, grid)
    if offset is not None:
        return raster.read(Window(window.column + offset[0], window.row + offset[1], window.width, window.height))
    factor = 1 if method == "nearest" else reduction(raster.grid, grid)
    source = raster.grid.coarsened(factor)
    upright = not any(g.transform[2] or g.transform[4] for g in (source, grid))
    if method in _SEPARABLE and upright and same_horizontal(source.crs, grid.crs):
        columns, rows = (axis.ravel() for axis in window.pixels())
        columns = to_grid(source, *grid.to_map(columns, 0), grid.crs)[0]
        rows = to_grid(source, *grid.to_map(0, rows), grid.crs)[1]
        needed = Window.around(columns, rows).padded(2)
        if needed.width * needed.height * factor**2 <= _MOST_SOURCE_CELLS:
            values = _read_averaged(raster, needed, factor)
            return _SEPARABLE[method](values, columns - needed.column, rows - needed.row, to_edges)
    column, row = positions_on(source, grid, window)
    return read_at(raster, column, row, method, to_edges, factor)


def _read_averaged(raster: Raster, window: Window, factor: int) -> np.ndarray:
    """A window of ``raster.grid.coarsened(factor)``."""
    values = raster.read(Window(*(factor * number for number in window)))
    return interpolate.block_mean(values, factor) if factor > 1 else values


def read_at(
    raster: Raster, column: np.ndarray, row: np.ndarray, method: str = "cubic", to_edges: bool = True, factor: int = 1
) -> np.ndarray:
    """Values at a compact two-dimensional array of pixel positions on ``raster.grid.coarsened(factor)``."""
    result = np.full(column.shape, np.nan, np.float32)
    near = raster.grid.coarsened(factor).contains(column, row)
    if not near.any():
        return result
    needed = _needed(column, row, near)
    if needed.width * needed.height * factor**2 > _MOST_SOURCE_CELLS and column.size > 1:
        axis = int(column.shape[1] > column.shape[0])
        halves = zip(np.array_split(column, 2, axis), np.array_split(row, 2, axis))
        return np.concatenate([read_at(raster, c, r, method, to_edges, factor) for c, r in halves], axis)
    values = _read_averaged(raster, needed, factor)
    whole = Window(0, 0, column.shape[1], column.shape[0])
    for piece in whole.tiles(_PIECE, _PIECE):  # small enough for the processor's cache
        checkpoint()
        place = piece.within(whole)
        if near[place].any():
            part = _needed(column[place], row[place], near[place])
            arguments = values[part.within(needed)], column[place] - part.column, row[place] - part.row
            if method == "nearest":
                result[place] = interpolate.nearest(*arguments)
            else:
                result[place] = getattr(interpolate, method)(*arguments, to_edges)
    return result


def _needed(column: np.ndarray, row: np.ndarray, near: np.ndarray) -> Window:
    """The cells that interpolation reads for the positions that are ``near`` the raster."""
    return (Window.around(column, row) if near.all() else Window.around(column[near], row[near])).padded(2)


@lru_cache(maxsize=1024)
def cell_offset(source: Grid, target: Grid) -> tuple[int, int] | None:
    """The source cell under the target's first cell, if the two grids' cells coincide."""
    if not same_horizontal(source.crs, target.crs):
        return None
    columns, rows = np.array([0, target.width, 0]), np.array([0, 0, target.height])
    column, row = to_grid(source, *target.to_map(columns, rows), target.crs)
    shifts = np.array([column - columns, row - rows])
    whole = np.round(shifts[:, :1])
    return (int(whole[0, 0]), int(whole[1, 0])) if np.abs(shifts - whole).max() < 1e-4 else None


def positions_on(source: Grid, grid: Grid, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Where the cell centres of a window of ``grid`` lie on ``source``, in pixels."""
    if same_horizontal(source.crs, grid.crs):
        return to_grid(source, *grid.to_map(*window.pixels()), grid.crs)
    column, row = _smooth_field(grid, window, lambda x, y: np.stack(to_grid(source, x, y, grid.crs)))
    # Half a turn from the source the columns jump; a line across that jump would sweep over the source.
    torn = np.abs(np.gradient(column, axis=1)) > source.width / _NODE_SPACING if window.width > 1 else None
    if torn is not None and torn.any():
        columns, rows = np.broadcast_arrays(*window.pixels())
        column[torn], row[torn] = to_grid(source, *grid.to_map(columns[torn], rows[torn]), grid.crs)
    return column, row


def datum_offset_on(
    grid: Grid, window: Window, source: Datum, target: Datum, source_crs: str = ""
) -> np.ndarray | float:
    """What to add to a window of heights to bring them from one datum into another.

    ``source_crs`` is the CRS of the data that the heights come from, if it is not the grid's: see `datum_offset`.
    """
    if not heights_differ(source, target, source_crs or grid.crs, grid.crs):
        return 0.0
    check_grid_fits_crs(grid)
    exact = partial(datum_offset, crs=grid.crs, source=source, target=target, source_crs=source_crs)
    return _smooth_field(grid, window, exact).astype(np.float32)


def footprint_on(source: Grid, grid: Grid) -> Window:
    """The window of ``grid`` that ``source`` may cover; empty if they do not meet."""
    if not same_horizontal(source.crs, grid.crs):
        check_grid_fits_crs(source)
    column, row = to_grid(grid, *source.outline(), source.crs)
    known = np.isfinite(column) & np.isfinite(row)
    if known.all():
        around = Window.around(column, row).padded(1).intersection(grid.window)
        # A source that wraps round the grid, a global one say, has an outline that says nothing.
        covers_centre = source.contains(*to_grid(source, *grid.to_map(*grid.centre), grid.crs))
        if not covers_centre or not around.intersection(Window(grid.width // 2, grid.height // 2, 1, 1)).empty:
            return around
    return grid.window


def _smooth_field(grid: Grid, window: Window, exact: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """A slowly varying function of map position, computed on a lattice that is fixed to the grid."""
    columns, rows = (axis.ravel() for axis in window.pixels())
    spacing = _node_spacing(grid)
    nodes = [np.arange(a[0] // spacing, a[-1] // spacing + 2) * spacing for a in (columns, rows)]
    # The last node sits on the last cell, not beyond it, where a pole or a geoid grid's edge may be.
    for axis, size, cells in zip(nodes, (grid.width, grid.height), (columns, rows)):
        if axis[-2] < size - 1 < axis[-1] and cells[-1] <= size - 1:
            axis[-1] = size - 1
    # A node past the last cell in use has no weight, and may lie past a pole.
    across, down = (np.append(a[:-1], a[-2] if a[-2] == c[-1] else a[-1]) for a, c in zip(nodes, (columns, rows)))
    values = exact(*grid.to_map(across[None, :], down[:, None]))
    for along, axis, cells in ((-2, nodes[1], rows), (-1, nodes[0], columns)):
        index = ((cells - axis[0]) // spacing).astype(int)
        share = (cells - axis[index]) / (axis[index + 1] - axis[index])
        low = np.take(values, index, along)
        values = np.take(values, index + (share > 0), along)
        values -= low
        values *= share[:, None] if along == -2 else share
        values += low
    return values


def _node_spacing(grid: Grid) -> int:
    """At most 500 m between nodes, over which reprojection and the geoid are linear to about a centimetre."""
    return int(np.clip(500 / ground_scale(grid).cell_size, 1, _NODE_SPACING))


@lru_cache(maxsize=1024)
def reduction(source: Grid, target: Grid) -> int:
    """How many source cells fit along the shorter side of a target cell."""
    column, row = target.centre
    columns, rows = to_grid(source, *target.to_map([column, column + 1, column], [row, row, row + 1]), target.crs)
    steps = np.hypot(columns[1:] - columns[0], rows[1:] - rows[0])
    return max(int(steps.min() + 1e-6), 1) if np.isfinite(steps).all() else 1
