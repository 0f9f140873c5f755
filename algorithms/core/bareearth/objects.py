"""What stands on the ground in a raster DSM. Heights are metres, and ``sizes`` a cell's height and width in metres."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .densify import densify
from .lattice import Lattice, cell_extremes
from .noise import low_noise
from .seeds import GroundFilterSettings, find_seeds
from .tin import Tin
from .towns import COARSE_CELL

# Beyond this cell size in metres, houses and trees cannot be told from relief.
COARSEST = 12.0
# In cells finer than this, in metres, a wall is spread over more than one.
_BLURRED = 3.0
# On coarse cells, what stands less than this many times the ground's rise per cell may as well be rock.
_CRAG_RISES = 2.0
# Metres above the ground at which patches are looked for, besides the filter's tolerance.
_LEVELS = (2.0, 5.0)
# Metres, metres per metre of cell size, and a share of the removed height: as seen in a town and a steep forest.
_FINEST_NOISE = 0.4
_NOISE_PER_CELL = 0.07
_REMOVED_SHARE = 0.12
SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0))
# A cell needs all its neighbours to be judged.
_LEAST_CELLS = 3 * 3
# The ground around an object is taken from a square this many cells wide about each of its cells.
_SURROUNDINGS = 5
# The foot of a wall bends by these metres, plus this share of the distance, plus this many times the ground's
# roughness in a square of so many cells.
_WALL_METRES = 0.5
_WALL_SLOPE = 0.2
_WALL_ROUGHNESSES = 2.5
_WALL_WINDOW = 61
# A patch is an object if such bends line this share of its outline.
_WALLED_SHARE = 0.65
# The same four limits for a cell beside an object that still holds a part of its roof or crown.
_EAVES_METRES = 1
_EAVES_SLOPE = 0.25
_EAVES_ROUGHNESSES = 3
_EAVES_WINDOW = 15
EAVES_HALO = _EAVES_WINDOW // 2 + 1
# Keeps a mean defined where a square holds no ground.
_LEAST_SHARE = 1e-4


def find_objects(
    heights: np.ndarray,
    corner: tuple[int, int],
    sizes: tuple[float, float],
    settings: GroundFilterSettings,
    least: float,
) -> np.ndarray:
    """The cells of objects that are at least ``least`` high; ``corner`` is the array's first row and column."""
    objects = np.zeros(heights.shape, bool)
    valid = np.isfinite(heights)
    if valid.sum() < _LEAST_CELLS or min(heights.shape) < 2:
        return objects
    row, column = np.nonzero(valid)
    points = np.column_stack(
        [(column + corner[1] + 0.5) * sizes[1], (row + corner[0] + 0.5) * sizes[0], heights[valid]]
    )
    cell = max(1.0, *sizes)
    nodes = points if sizes == (cell, cell) else points[cell_extremes(points, cell)[0]]
    nodes = nodes[~low_noise(nodes, cell)]
    lattice = Lattice(nodes, cell, cell)
    ground = densify(lattice, find_seeds(lattice, settings), settings, rounds=1)
    if ground.all() or not ground.any():
        return objects
    # Cells finer than the lattice may belong to an object though their node is ground.
    near = ndimage.binary_dilation(~ground[lattice.owner], np.ones((3, 3)))[lattice.place]
    rim = ndimage.binary_dilation(near[lattice.owner], np.ones((3, 3)))[lattice.place] & ground
    node = lattice.node_at(points)
    chosen = near[node] & ~(ground[node] & (nodes[node] == points).all(axis=1))
    above = np.zeros(heights.shape)
    above[row[chosen], column[chosen]] = points[chosen, 2] - Tin(nodes[rim]).locate(points[chosen]).height
    sharp = _sharp(heights, above > settings.tolerance, cell)
    # A house that stands on a cut-off ridge becomes a patch of its own at a higher level.
    for level in (settings.tolerance, *_LEVELS):
        objects |= _abrupt(above > level, valid, sharp, above >= least)
    return objects & ~_crags(heights, objects, above) if cell >= COARSE_CELL else objects


def _crags(heights: np.ndarray, objects: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The objects that hardly stand higher than the ground around them rises from one cell to the next."""
    labels, count = ndimage.label(objects)
    around = ndimage.maximum_filter(labels, _SURROUNDINGS)
    rise = np.hypot(*np.gradient(np.where(objects, np.nan, heights)))
    rim = (around > 0) & np.isfinite(rise)
    total, cells = (np.bincount(around[rim], weights, count + 1) for weights in (rise[rim], None))
    tops = np.zeros(count + 1)
    np.maximum.at(tops, labels[objects], above[objects])
    return (tops * cells < _CRAG_RISES * total)[labels]


def _sharp(heights: np.ndarray, raised: np.ndarray, cell: float) -> np.ndarray:
    """The cells where the surface bends upwards, as at a wall's foot, far more than the open ground nearby."""
    ground = np.where(ndimage.maximum_filter(raised, 3), np.nan, heights)
    sharp = np.zeros(heights.shape, bool)
    for lag in (1, 2) if cell < _BLURRED else (1,):
        limit = _WALL_METRES + _WALL_SLOPE * cell * lag + _WALL_ROUGHNESSES * _roughness(ground, lag, _WALL_WINDOW)
        sharp |= np.fmax(*_second_differences(heights, lag)) > limit
    return sharp


def _abrupt(raised: np.ndarray, valid: np.ndarray, sharp: np.ndarray, tall: np.ndarray) -> np.ndarray:
    """The raised patches with enough sharp cells to line much of their outline, which a cut-off hilltop lacks."""
    labels, count = ndimage.label(raised)
    outline = raised & ndimage.binary_dilation(valid & ~raised)
    outlines, talls = (np.bincount(labels[cells & raised], minlength=count + 1) for cells in (outline, tall))
    sharps = np.bincount(ndimage.maximum_filter(labels, 3)[sharp], minlength=count + 1)
    return ((talls > 0) & (sharps > _WALLED_SHARE * outlines))[labels]


def _second_differences(heights: np.ndarray, lag: int) -> list[np.ndarray]:
    return [shifted(heights, a, b) + shifted(heights, -a, -b) - 2 * heights for a, b in ((0, lag), (lag, 0))]


def bends_of(heights: np.ndarray, lag: int = 1) -> np.ndarray:
    """The larger size of the second differences along rows and columns, between cells ``lag`` apart."""
    return np.fmax(*np.abs(_second_differences(heights, lag)))


def _roughness(ground: np.ndarray, lag: int, size: int) -> np.ndarray:
    """The mean of the ground's bends in a square of ``size`` cells."""
    bends = bends_of(ground, lag)
    known = np.isfinite(bends)
    total, share = (ndimage.uniform_filter(v.astype(np.float64), size) for v in (np.where(known, bends, 0), known))
    return total / (share + _LEAST_SHARE)


def shifted(values: np.ndarray, down: int, across: int) -> np.ndarray:
    """Per cell, the value this many rows and columns on; NaN beyond the edge."""
    reach = max(abs(down), abs(across))
    padded = np.pad(values, reach, constant_values=np.nan)
    return padded[reach + down :, reach + across :][: values.shape[0], : values.shape[1]]


def with_eaves(heights: np.ndarray, removed: np.ndarray, cell: float) -> np.ndarray:
    """The mask with those cells beside it that stand above the line of the two cells beyond them."""
    if not removed.any():
        return removed
    outside = np.where(removed, np.nan, heights)
    excess = np.full(heights.shape, np.nan)
    for down, across in SIDES:
        line = 2 * shifted(outside, down, across) - shifted(outside, 2 * down, 2 * across)
        facing = shifted(removed.astype(np.float32), -down, -across) == 1
        excess = np.fmin(excess, np.where(facing, outside - line, np.nan))
    limit = _EAVES_METRES + _EAVES_SLOPE * cell + _EAVES_ROUGHNESSES * _roughness(outside, 1, _EAVES_WINDOW)
    return removed | (excess > limit)


def unchecked_sigma(removed: np.ndarray, cell: float, noise: float | None) -> np.ndarray:
    """A rough standard error of ground from which a height was ``removed`` without points to check that against.

    ``noise`` is the DSM's on open ground; if it is unknown, that of usual DSMs with such cells is taken.
    """
    noise = _FINEST_NOISE + _NOISE_PER_CELL * cell if noise is None else noise
    return np.hypot(noise, _REMOVED_SHARE * np.nan_to_num(removed))
