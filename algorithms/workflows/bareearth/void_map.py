"""Which voids are to be filled. A void may span many tiles, so its pieces are joined across their borders."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from ...core.bareearth.lattice import components
from ...core.grid import Window
from ...io.rasters.raster import Raster
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from .infill import fixed_tiles

# A notch in the raster's side has less of its bounding box's outline on the edge than this; a corner has half.
_OPEN_SHARE = 0.4


@dataclass(frozen=True)
class _Pieces:
    """The void pieces that reach a tile's border: their labels, and a row of measures each.

    The measures are cells, cells on the raster's edge, and the box as left, top, right, bottom. ``sides`` holds, along
    the tile's left, top, right and bottom, each cell's row in the measures, or −1.
    """

    labels: np.ndarray
    measures: np.ndarray
    sides: list[np.ndarray]


@dataclass(frozen=True)
class VoidMap:
    """``refused`` names, per tile, the pieces on its border whose void is too large or lies open."""

    raster: Raster
    most_cells: float
    refused: dict[Window, np.ndarray]

    def wanted(self, window: Window) -> np.ndarray:
        labels, count = ndimage.label(np.isnan(self.raster.read(window)))
        keep = np.bincount(labels.ravel(), minlength=count + 1) <= self.most_cells
        keep[0] = False
        keep[self.refused.get(window, [])] = False
        return keep[labels]


def map_voids(raster: Raster, most_cells: float, open_too: bool, job: Job) -> VoidMap:
    """Voids of at most ``most_cells``; without ``open_too``, not those that are a margin round the data."""
    if open_too and np.isinf(most_cells):
        return VoidMap(raster, most_cells, {})
    pieces = dict(run_blocks(partial(_pieces, raster), fixed_tiles(raster.grid), job))
    starts = dict(zip(pieces, np.cumsum([0, *(len(piece.labels) for piece in pieces.values())])))
    measures = np.concatenate([piece.measures for piece in pieces.values()])
    if not len(measures):
        return VoidMap(raster, most_cells, {})
    void = components(len(measures), *_joins(pieces, starts))
    cells, on_edge = (np.bincount(void, measures[:, index]) for index in (0, 1))
    low, high = np.full((len(cells), 2), np.inf), np.zeros((len(cells), 2))
    np.minimum.at(low, void, measures[:, 2:4])
    np.maximum.at(high, void, measures[:, 4:6])
    size = high - low
    # A few cells in a corner are a void like any other.
    lies_open = (on_edge > _OPEN_SHARE * 2 * size.sum(axis=1)) & (on_edge > 8) & (not open_too)
    refused = ((cells > most_cells) | lies_open)[void]
    by_tile = {w: p.labels[refused[starts[w] : starts[w] + len(p.labels)]] for w, p in pieces.items()}
    return VoidMap(raster, most_cells, {w: labels for w, labels in by_tile.items() if len(labels)})


def _pieces(raster: Raster, window: Window) -> _Pieces:
    labels, count = ndimage.label(np.isnan(raster.read(window)))
    sides = [labels[:, 0], labels[0], labels[:, -1], labels[-1]]
    bordering = np.setdiff1d(np.concatenate(sides), [0])
    grid = raster.grid
    boxes = ndimage.find_objects(labels) if len(bordering) else []
    outer = (
        window.column == 0,
        window.row == 0,
        window.column + window.width == grid.width,
        window.row + window.height == grid.height,
    )
    measures = np.zeros((len(bordering), 6))
    measures[:, 0] = np.bincount(labels.ravel())[bordering]
    for side, is_outer in zip(sides, outer):
        measures[:, 1] += is_outer * np.bincount(side, minlength=count + 1)[bordering]
    for measure, label in zip(measures, bordering):
        rows, columns = boxes[label - 1]
        measure[2:] = np.array([columns.start, rows.start, columns.stop, rows.stop]) + window[:2] * 2
    index = np.full(count + 1, -1, np.int16)
    index[bordering] = np.arange(len(bordering))
    return _Pieces(bordering, measures, [index[side] for side in sides])


def _joins(pieces: dict[Window, _Pieces], starts: dict[Window, int]) -> np.ndarray:
    """Two rows: the pairs of pieces that face each other across a border."""
    at = {window[:2]: window for window in pieces}
    pairs = [np.zeros((2, 0), np.intp)]
    for window, piece in pieces.items():
        for side, corner in enumerate(
            [(window.column + window.width, window.row), (window.column, window.row + window.height)]
        ):
            if corner in at:
                facing = np.stack([piece.sides[side + 2], pieces[at[corner]].sides[side]]).astype(np.intp)
                offsets = np.array([[starts[window]], [starts[at[corner]]]])
                pairs.append(np.unique(facing[:, (facing >= 0).all(axis=0)], axis=1) + offsets)
    return np.concatenate(pairs, axis=1)
