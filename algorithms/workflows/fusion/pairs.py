"""Pairs of sources that overlap or abut, and a sample of how they differ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Callable

import numpy as np
from scipy import ndimage

from ...core.correction.samples import thin
from ...core.fusion.seams import STEP_HALO, SlightShift, abutting_steps, slight_shift
from ...core.fusion.surfaces import find_trees
from ...core.grid import Grid, Window
from ...core.points import Points
from ...core.progress import checkpoint
from ...core.statistics import median, nmad
from ...io.geodesy.datums import Datum
from ...io.rasters.regrid import cell_offset, footprint_on
from ..control.mask import Mask, StablePolygons
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from .sources import Source, scattered_windows

# An overlap is sampled in this many patches that hold common cells, which are looked for among so many.
PATCHES, TRIES = 24, 400
# Of those cells, this many serve for statistics, and this many for a co-registration.
_MOST_CELLS, _MOST_POINTS = 60_000, 6_000
# Metres. Two DEMs that differ by no more than this in their overlap are cut from one.
_IDENTICAL = 1e-3
# A step between tiles of one DEM scatters like those beside the seam. Between scenes it does so by this factor more.
_ROUGH_SEAM = 1.5
LEAST_OVERLAP = 10


@dataclass(frozen=True)
class Pair:
    """Two sources and their indices, the finer first. They are compared on ``grid``, the coarser one's cells."""

    indices: tuple[int, int]
    first: Source
    second: Source
    grid: Grid
    region: Window

    def read(self, window: Window, datum: Datum) -> tuple[np.ndarray, np.ndarray]:
        """Both sources' heights. The rim of a resampled source is extrapolated, and gives way to the other."""
        first, second = (s.heights(self.grid, window.padded(1), datum) for s in (self.first, self.second))
        if cell_offset(self.first.dem.grid, self.grid) is None:
            first[~ndimage.minimum_filter(np.isfinite(first), 3) & np.isfinite(second)] = np.nan
        return first[1:-1, 1:-1], second[1:-1, 1:-1]


def touching(sources: Sequence[Source], grid: Grid) -> list[Pair]:
    """The pairs whose outlines meet. ``grid`` is any grid that spans the sources."""
    windows = np.array([footprint_on(source.dem.grid, grid) for source in sources])
    starts, ends = windows[:, :2], windows[:, :2] + windows[:, 2:]
    pairs = []
    for j, second in enumerate(sources):
        checkpoint()
        own = second.cells.cut(second.dem.grid.window.padded(STEP_HALO))
        near = (starts[:j] <= ends[j]) & (starts[j] <= ends[:j])
        for i in np.flatnonzero(near.all(axis=1)).tolist():
            region = footprint_on(sources[i].dem.grid, own)
            if not region.empty:
                pairs.append(Pair((i, j), sources[i], second, own, region.padded(1).intersection(own.window)))
    return pairs


@dataclass(frozen=True)
class Stability:
    """The datum that sources are compared in, and the ground that the user has excluded."""

    datum: Datum
    polygons: StablePolygons = field(default_factory=StablePolygons)
    mask: Mask | None = None

    def on(self, grid: Grid) -> Callable[[Window], np.ndarray]:
        """A function that says which cells of a window of ``grid`` are excluded."""
        outlines = self.polygons.outlines(grid)

        def excluded(window: Window) -> np.ndarray:
            cells = np.zeros(window.shape, bool)
            for polygons, is_wanted in outlines:
                cells |= (polygons.label_cells(window) >= 0) != is_wanted
            return cells | self.mask.cells(grid, window) if self.mask is not None else cells

        return excluded


@dataclass(frozen=True)
class Contact:
    """How far the first source of a pair lies above the second, as a median with its standard error.

    Where they overlap, ``scatter`` is the NMAD of the difference. Unless identical, they have a ``shift``, in cells of
    the second, or ``points`` to find a larger one from: sampled heights of each. Where they only abut, a step that the
    terrain could explain is given as zero.

    ``upper`` is the index of the source that shows trees which the other does not, and ``tree_rms`` their RMS height.
    Step and scatter are then those of open ground. ``seamless`` says that the two look like tiles of one DEM.
    """

    indices: tuple[int, int]
    step: float
    error: float
    count: int
    scatter: float = float("nan")
    points: tuple[Points, Points] | None = None
    shift: SlightShift | None = None
    upper: int | None = None
    tree_rms: float = 0.0
    seamless: bool = False

    @property
    def overlaps(self) -> bool:
        return bool(np.isfinite(self.scatter))

    @property
    def identical(self) -> bool:
        """Whether the two have the same heights in their overlap, but for an offset."""
        return self.scatter <= _IDENTICAL


def median_error(scatter: float, count: int) -> float:
    """The standard error of a median. Errors are correlated, so no sample counts as more than 400 values."""
    return max(1.25 * scatter / np.sqrt(min(count, 400)), 1e-3)


def survey(pairs: Sequence[Pair], stability: Stability, job: Job) -> list[Contact]:
    """The contacts of those pairs whose stable ground meets."""
    return [contact for _, contact in run_blocks(partial(_contact, stability), pairs, job) if contact]


def _contact(stability: Stability, pair: Pair) -> Contact | None:
    whole, excluded = pair, stability.on(pair.grid)
    pair = replace(pair, first=pair.first.land, second=pair.second.land)
    common, steps = [], []
    for patch in scattered_windows(pair.region, TRIES):
        checkpoint()
        window = patch.padded(STEP_HALO)
        heights = np.array(pair.read(window, stability.datum))
        heights[:, excluded(window)] = np.nan
        cells = _common_cells(heights[(slice(None), *patch.padded(1).within(window))], patch)
        if cells.shape[1]:
            common.append(cells)
        if cells.shape[1] < LEAST_OVERLAP and not _meet_on_water(whole, window, stability.datum):
            steps += [np.column_stack([found.step, found.beside]) for found in abutting_steps(*heights)]
        if len(common) >= PATCHES:
            break
    if sum(cells.shape[1] for cells in common) >= LEAST_OVERLAP:  # fewer would show no scatter, and pass for exact
        return _overlap(pair, np.hstack(common))
    return _abutment(pair, np.concatenate(steps)) if steps else None


def _meet_on_water(pair: Pair, window: Window, datum: Datum) -> bool:
    """The step from the land of one DEM to the bed in the other is a shore, and no seam."""
    has_water = pair.first.dem.water or pair.second.dem.water
    return bool(has_water and np.isfinite(np.add(*pair.read(window, datum))).sum() >= LEAST_OVERLAP)


def _common_cells(heights: np.ndarray, patch: Window) -> np.ndarray:
    """Rows of column, row, both heights, and both gradients, from heights that have a margin of one cell."""
    inner = heights[:, 1:-1, 1:-1]
    across, down = (
        (heights[:, 1:-1, 2:] - heights[:, 1:-1, :-2]) / 2,
        (heights[:, 2:, 1:-1] - heights[:, :-2, 1:-1]) / 2,
    )
    fields = np.stack([*np.broadcast_arrays(*patch.pixels()), *inner, across[0], down[0], across[1], down[1]])
    return fields.reshape(len(fields), -1).compress(np.isfinite(inner[0] + inner[1]).ravel(), axis=1)


def _overlap(pair: Pair, cells: np.ndarray) -> Contact:
    count, cells = cells.shape[1], _sample(cells, _MOST_CELLS)
    difference = cells[2] - cells[3]
    step, scatter = median(difference), nmad(difference)
    seamless = max(abs(step), scatter) <= _IDENTICAL
    contact = Contact(pair.indices, step, median_error(scatter, count), count, scatter, seamless=seamless)
    inner = cells.compress(np.isfinite(cells).all(axis=0), axis=1)
    contact = _on_open_ground(contact, pair.second.cell, inner)
    if contact.identical:
        return contact
    if shift := slight_shift(inner[2] - inner[3], inner[4:6], inner[6:]):
        return replace(contact, shift=shift)
    column, row, first, second = _sample(cells, _MOST_POINTS)[:4].copy()
    x, y = pair.grid.to_map(column, row)
    return replace(contact, points=(Points(x, y, first, pair.grid.crs), Points(x, y, second, pair.grid.crs)))


def _sample(cells: np.ndarray, most: int) -> np.ndarray:
    return cells if cells.shape[1] <= most else cells[:, thin(cells.shape[1], most)]


def _on_open_ground(contact: Contact, cell: float, cells: np.ndarray) -> Contact:
    """The contact on open ground alone, if one of the two shows trees that the other does not."""
    gradients, places = (cells[4:6].T, cells[6:].T), cells[:2] * cell
    for side, sign in enumerate((1, -1)):
        if trees := find_trees(sign * (cells[2] - cells[3]), gradients[side], gradients[1 - side], *places):
            error, upper = median_error(trees.scatter, contact.count), contact.indices[side]
            step = sign * trees.level
            return replace(contact, step=step, error=error, scatter=trees.scatter, upper=upper, tree_rms=trees.rms)
    return contact


def _abutment(pair: Pair, steps: np.ndarray) -> Contact:
    """``steps`` has a row for each cell of the seam: the step across it, and the same measure on either side."""
    step, *terrain = map(median, steps.T)
    scatter, *roughness = map(nmad, steps.T)
    error = median_error(scatter, len(steps))
    # Five standard errors of what the terrain gives, were every fourth cell independent.
    chance = 5 * np.sqrt(4 * np.mean(steps[:, 1:] ** 2) / len(steps))
    if len(steps) >= LEAST_OVERLAP and abs(step) > max(6 * error, chance, 3 * np.abs(terrain).max()):
        return Contact(pair.indices, step, error, len(steps))
    # The scatter of a short seam is itself uncertain.
    if scatter > (_ROUGH_SEAM + 10 / np.sqrt(len(steps))) * max(*roughness, _IDENTICAL):
        return Contact(pair.indices, 0.0, error, len(steps))
    return Contact(pair.indices, 0.0, _IDENTICAL, len(steps), seamless=True)
