"""Pairs of sources that overlap or abut, and a sample of how they differ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Callable

import numpy as np
from scipy import ndimage

from ...core.fusion.contact import LEAST_OVERLAP, Contact, at_seam, common_cells, in_overlap
from ...core.fusion.seams import STEP_HALO, abutting_steps
from ...core.grid import Grid, Window
from ...core.progress import checkpoint
from ...io.geodesy.datums import Datum
from ...io.rasters.regrid import cell_offset, footprint_on
from ..control.mask import Mask, StablePolygons
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from .sources import Source, scattered_windows

# An overlap is sampled in this many patches that hold common cells, which are looked for among so many.
PATCHES = 24
TRIES = 400


@dataclass(frozen=True)
class SourcePair:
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


def touching(sources: Sequence[Source], grid: Grid) -> list[SourcePair]:
    """The pairs whose outlines meet. ``grid`` is any grid that spans the sources."""
    windows = np.array([footprint_on(source.dem.grid, grid) for source in sources])
    starts = windows[:, :2]
    ends = windows[:, :2] + windows[:, 2:]
    pairs = []
    for j, second in enumerate(sources):
        checkpoint()
        own = second.cells.cut(second.dem.grid.window.padded(STEP_HALO))
        near = (starts[:j] <= ends[j]) & (starts[j] <= ends[:j])
        for i in np.flatnonzero(near.all(axis=1)).tolist():
            region = footprint_on(sources[i].dem.grid, own)
            if not region.empty:
                pairs.append(SourcePair((i, j), sources[i], second, own, region.padded(1).intersection(own.window)))
    return pairs


@dataclass(frozen=True)
class ComparisonGround:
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


def survey(pairs: Sequence[SourcePair], stability: ComparisonGround, job: Job) -> list[Contact]:
    """The contacts of those pairs whose stable ground meets."""
    return [contact for _, contact in run_blocks(partial(_contact, stability), pairs, job) if contact]


def _contact(stability: ComparisonGround, pair: SourcePair) -> Contact | None:
    whole = pair
    excluded = stability.on(pair.grid)
    pair = replace(pair, first=pair.first.land, second=pair.second.land)
    common = []
    steps = []
    for patch in scattered_windows(pair.region, TRIES):
        checkpoint()
        window = patch.padded(STEP_HALO)
        heights = np.array(pair.read(window, stability.datum))
        heights[:, excluded(window)] = np.nan
        cells = common_cells(heights[(slice(None), *patch.padded(1).within(window))], patch)
        if cells.shape[1]:
            common.append(cells)
        if cells.shape[1] < LEAST_OVERLAP and not _meet_on_water(whole, window, stability.datum):
            steps += [np.column_stack([found.step, found.beside]) for found in abutting_steps(*heights)]
        if len(common) >= PATCHES:
            break
    if sum(cells.shape[1] for cells in common) >= LEAST_OVERLAP:  # fewer would show no scatter, and pass for exact
        return in_overlap(pair.indices, np.hstack(common), pair.grid, pair.second.cell)
    return at_seam(pair.indices, np.concatenate(steps)) if steps else None


def _meet_on_water(pair: SourcePair, window: Window, datum: Datum) -> bool:
    """The step from the land of one DEM to the bed in the other is a shore, and no seam."""
    has_water = pair.first.dem.water or pair.second.dem.water
    return bool(has_water and np.isfinite(np.add(*pair.read(window, datum))).sum() >= LEAST_OVERLAP)
