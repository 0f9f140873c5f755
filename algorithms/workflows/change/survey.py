"""A seeded sample of a stack's land cells. Of a large grid, only scattered patches are read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.grid import Grid, Window
from ...io.vectors.shapes import Outlines
from ..control.mask import Mask
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from .stack import Stack

# Patches give the variogram its short lags, which single cells spread over a large grid would not. A file that is
# stored in rows is decoded a whole row at a time, so its patches are flat.
_PATCH = (64, 64)
_FLAT_PATCH = (256, 16)
# Patches are read in batches until this many hold cells, and the cells make up this share of those wanted.
_BATCH = 64
_ENOUGH_PATCHES = 48
_ENOUGH_CELLS = 0.1
_MOST_PATCHES = 12_000
_SAMPLE_CELLS = 250_000
_SAMPLE_VALUES = 4_000_000


@dataclass(frozen=True)
class MarkedGround:
    """The cells that lie in ``inside``, if given, and neither in any of ``outside`` nor under the ``mask``."""

    inside: Outlines | None = None
    outside: Sequence[Outlines] = ()
    mask: Mask | None = None

    def cells(self, grid: Grid, window: Window) -> np.ndarray:
        chosen = np.ones(window.shape, bool) if self.inside is None else self.inside.label_cells(window) >= 0
        for outlines in self.outside:
            chosen &= outlines.label_cells(window) < 0
        return chosen & ~self.mask.cells(grid, window) if self.mask and chosen.any() else chosen


@dataclass(frozen=True)
class CellSample:
    """Cells in order of the ``patch`` that they were read in. ``heights`` is shaped (layers, cells)."""

    patch: np.ndarray
    column: np.ndarray
    row: np.ndarray
    tangent: np.ndarray
    heights: np.ndarray

    def __len__(self) -> int:
        return len(self.row)

    def take(self, selection: np.ndarray) -> CellSample:
        return CellSample(*(values[..., selection] for values in vars(self).values()))

    def with_heights(self, index: int, heights: np.ndarray) -> CellSample:
        stacked = self.heights.copy()
        stacked[index] = heights
        return replace(self, heights=stacked)


def survey(stack: Stack, ground: MarkedGround, job: Job) -> CellSample:
    """Cells of that ground that two or more layers cover, with the heights of `Stack.read_land`."""
    width, height = _FLAT_PATCH if any(dem.striped for dem in stack.dems) else _PATCH
    patches = _shuffled_patches(stack.grid, ground, width, height)
    wanted = min(_SAMPLE_CELLS, _SAMPLE_VALUES // len(stack.layers))
    share = min(wanted / max(sum(patch.width * patch.height for patch in patches[:_BATCH]), 1), 1.0)
    parts = []
    for start in range(0, len(patches), _BATCH):
        task = partial(_survey_patch, stack, ground, share)
        progress = job.part(1, 1) if start else job
        parts += [part for _, part in run_blocks(task, patches[start : start + _BATCH], progress) if part.size]
        if len(parts) >= _ENOUGH_PATCHES and sum(part.shape[1] for part in parts) >= _ENOUGH_CELLS * wanted:
            break
    table = np.concatenate([np.zeros((3 + len(stack.layers), 0)), *parts], axis=1)
    patch = np.repeat(np.arange(len(parts)), np.array([part.shape[1] for part in parts], int))
    return CellSample(patch, table[0], table[1], table[2].astype(np.float32), table[3:].astype(np.float32))


def _shuffled_patches(grid: Grid, ground: MarkedGround, width: int, height: int) -> list[Window]:
    whole = grid.window
    whole.check_size()
    is_wanted = np.full((-(-grid.height // height), -(-grid.width // width)), ground.inside is None)
    boxes = [ground.inside.window(index) for index in ground.inside.meeting(whole)] if ground.inside else []
    for left, top, across, down in (box.intersection(whole) for box in boxes):
        is_wanted[top // height : -(-(top + down) // height), left // width : -(-(left + across) // width)] = True
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(is_wanted))[:_MOST_PATCHES]
    corners = zip(*(values.tolist() for values in np.divmod(chosen, is_wanted.shape[1])))
    return [Window(column * width, row * height, width, height).intersection(whole) for row, column in corners]


def _survey_patch(stack: Stack, ground: MarkedGround, share: float, window: Window) -> np.ndarray:
    """Rows of column, row, tangent and each layer's height."""
    chosen = np.random.default_rng([window.column, window.row]).random(window.shape) < share
    chosen &= ground.cells(stack.grid, window)
    if not chosen.any():
        return np.zeros(0)
    # A halo would reach into the file's neighbouring tiles, so slopes at the patch's edge are one-sided.
    heights = np.array([stack.read_land(index, window) for index in range(len(stack.layers))])
    padded = np.pad(heights, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
    chosen &= np.isfinite(heights).sum(axis=0) >= 2
    row, column = np.nonzero(chosen)
    tangent = np.hypot(*stack.gradient(padded, window))[chosen]
    return np.vstack([column + window.column, row + window.row, tangent, heights[:, chosen]])


def read_again(stack: Stack, index: int, cells: CellSample, job: Job) -> np.ndarray:
    """One layer's heights at the surveyed cells, after it has been moved."""
    groups = np.split(np.array([cells.column, cells.row], int), np.flatnonzero(np.diff(cells.patch)) + 1, axis=1)
    return np.concatenate([heights for _, heights in run_blocks(partial(_read_cells, stack, index), groups, job)])


def _read_cells(stack: Stack, index: int, positions: np.ndarray) -> np.ndarray:
    first, last = positions.min(axis=1), positions.max(axis=1)
    window = Window(*first.tolist(), *(last - first + 1).tolist())
    return stack.read_land(index, window)[positions[1] - window.row, positions[0] - window.column]
