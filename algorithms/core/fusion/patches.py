"""Patches of conflict, each judged as a whole: by reference points, by its shape, and by the sources' dates.

A patch may span many blocks. So each block sums its evidence in squares that are fixed to the grid (`gather`), touching
squares make a patch (`ConflictPatches`), and a `Ruling` says in which squares one source gives way to another
(`overrule`).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..grid import Window
from ..squares import position_in, square_keys
from .conflicts import BETTER, FINER, MAJORITY, NEWER, NONE, POINTS, SHAPE, TIE, Dispute, Settlement, beyond_limit
from .filters import box_share
from .layer import FusionLayer
from .places import label_places, squares_in, with_neighbours

# A smaller patch, in cells, has no shape to speak of, and is settled cell by cell.
_LEAST_CELLS = 25
# Of 3 × 3 cells, more than so many must be in conflict.
_LEAST_BESIDE = 2.5
# Cells between the heights of a profile across the rim, so that a cliff that was blurred is still seen.
_LEAST_STRIDE = 3
# A cliff bends that profile by more metres than trees mostly do, and by this many times more than the other source.
_LEAST_CLIFF = 20.0
_CLIFF_RATIO = 2.0
# "All round" is this share of the rim. The rest allows for steep terrain, which bends both sources.
_ALL_ROUND = 0.6
# Buildings have cliffs all round too, but few cover more square metres than this.
_LARGEST_BUILDING = 20_000.0
# Mean over mean absolute difference. A real cliff that a coarse DEM smooths lies above it and below it alike.
_ONE_SIGN = 0.8
# Points decide if at least this many side with one source, and this many times more than with the other.
_LEAST_VOTES = 3
_VOTE_RATIO = 3

# What is summed per square. Fields of two values hold one for each source of the pair.
_SUMS = np.dtype(
    [
        ("cells", "f8"),
        ("difference", "f8"),
        ("distance", "f8"),  # of absolute differences
        ("tied", "f8"),  # cells in which nothing said which source is better
        ("rim", "f8"),
        ("cliffs", "f8", 2),
        ("bends", "f8", 2),  # of the profiles across the rim
        ("dropped", "f8", 2),  # cells in which the source was dropped, and the other kept
        ("outvoted", "f8", 2),  # those of them that a majority settled
    ]
)


class ConflictSums(NamedTuple):
    """The sorted keys of the squares in which two sources conflict, and a row of `_SUMS` for each."""

    keys: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, rows: np.ndarray) -> ConflictSums:
        """Rows of the same key are added up."""
        keys, group = np.unique(keys, return_inverse=True)
        columns = [np.bincount(group, column) for column in rows.view(np.float64).reshape(len(rows), -1).T]
        return cls(keys, np.column_stack(columns).view(_SUMS).ravel())


class Ruling(NamedTuple):
    """Source ``loser`` gives way to ``winner`` where they conflict in the squares ``keys`` (sorted).

    The ruling ``is_doubted`` if the loser may yet be right. The two differ by ``distance`` metres over ``area`` m².
    """

    loser: int
    winner: int
    verdict: int
    keys: np.ndarray
    is_doubted: bool
    area: float
    distance: float


def rim_reach(blur: int) -> int:
    """How many cells away a height can change the evidence."""
    return 2 * max(_LEAST_STRIDE, blur) + 1


def gather(
    layers: Sequence[FusionLayer], settled: Settlement, dispute: Dispute, window: Window, tile: Window, side: int
) -> ConflictSums | None:
    """The evidence in the ``tile`` of a window. A cell with fewer than two others beside it is no part of a patch."""
    solid = dispute.cells & (box_share(dispute.cells, 3) > _LEAST_BESIDE / 9)
    if not solid[tile.within(window)].any():
        return None
    row, column = np.nonzero(solid[tile.within(window)])
    row, column = row + (tile.row - window.row), column + (tile.column - window.column)
    pair = layers[dispute.first], layers[dispute.second]
    rows = np.zeros(len(row), _SUMS)
    rows["cells"] = 1
    rows["tied"] = settled.verdict[row, column] == TIE
    rows["difference"] = pair[0].heights[row, column] - pair[1].heights[row, column]
    rows["distance"] = np.abs(rows["difference"])
    kept = settled.kept[[dispute.first, dispute.second]][:, row, column].T
    rows["dropped"] = ~kept & kept[:, ::-1]
    rows["outvoted"] = rows["dropped"] * (settled.verdict[row, column] == MAJORITY)[:, None]
    rows["rim"], rows["cliffs"], rows["bends"] = _rim_and_cliffs(pair, solid, row, column)
    return ConflictSums.of(square_keys(column + window.column, row + window.row, side), rows)


def _rim_and_cliffs(
    pair: tuple[FusionLayer, FusionLayer], solid: np.ndarray, row: np.ndarray, column: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Per cell, how many of its sides lie on the rim, at how many each source alone has a cliff, and how each bends."""
    stride = max(_LEAST_STRIDE, *(layer.role.blur for layer in pair))
    outwards = stride * np.arange(-1, 3) - stride // 2
    border = 2 * stride
    heights = np.pad([layer.heights for layer in pair], ((0, 0), (border,) * 2, (border,) * 2), constant_values=np.nan)
    solid = np.pad(solid, border)
    row = row + border
    column = column + border
    rim = np.zeros(len(row))
    cliffs, bent = np.zeros((2, len(row), 2))
    for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        edge = np.flatnonzero(~solid[row + down, column + across])
        profiles = heights[:, row[edge, None] + down * outwards, column[edge, None] + across * outwards]
        bends = np.diff(profiles, 2)
        own = np.abs(bends).max(axis=2)
        between = np.abs(bends[0] - bends[1]).max(axis=1)
        rim[edge] += np.isfinite(between)
        cliffs[edge] += ((between > _LEAST_CLIFF) & (own > _CLIFF_RATIO * own[::-1])).T
        bent[edge] += np.where(np.isfinite(between), own, 0).T
    return rim, cliffs, bent


@dataclass(frozen=True)
class ConflictPatches:
    """The patches of one pair of sources: the patch of each square in ``keys``, and a row of `_SUMS` a patch."""

    pair: tuple[int, int]
    keys: np.ndarray
    labels: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, pair: tuple[int, int], parts: Sequence[ConflictSums]) -> ConflictPatches:
        """From the sums of all blocks. Squares that touch form one patch."""
        squares = ConflictSums.of(*(np.concatenate(column) for column in zip(*parts)))
        labels = label_places(squares.keys)
        return cls(pair, squares.keys, labels, ConflictSums.of(labels, squares.sums).sums)

    def at(self, keys: np.ndarray) -> np.ndarray:
        """The patch in each of these squares, or -1."""
        return np.append(self.labels, -1)[position_in(self.keys, keys)]

    def refuted(self, patch: np.ndarray, dh: np.ndarray) -> np.ndarray:
        """Per patch and source, whether the points side with the other source.

        ``dh`` is source − reference, a row a point. A point votes only if the sources differ there as in the patch, and
        it lies near one of them: a laser return from a cloud lies near neither.
        """
        apart = np.abs(dh[:, 0] - dh[:, 1])
        inside = apart > 0.5 * (self.sums["distance"] / self.sums["cells"])[patch]
        near = inside[:, None] & (np.abs(dh) < apart[:, None] / 3)
        votes = np.column_stack([np.bincount(patch, column, len(self.sums)) for column in near.T])
        return (votes[:, ::-1] >= _LEAST_VOTES) & (votes[:, ::-1] >= _VOTE_RATIO * votes)

    def rulings(self, refuted: np.ndarray, newer: np.ndarray, finer: np.ndarray, cell: float) -> list[Ruling]:
        """Points come first, then cliffs, then a source that is ``newer`` or much ``finer``, and then the majority.

        Last is the source that won the most cells, or between equals the one whose surface is smoother across the rim.
        ``newer`` and ``finer`` say that of each source of the pair. ``cell`` is the cell size in metres.
        """
        sums = self.sums
        walled = self._walled(cell)
        cells = sums["cells"][:, None]
        dropped = sums["dropped"]
        outvoted = sums["outvoted"]
        by_majority = outvoted > np.maximum(outvoted[:, ::-1], _LEAST_CELLS)
        is_tied = sums["tied"][:, None] > cells / 2
        grounds = {
            POINTS: refuted,
            SHAPE: walled & (newer | finer | ~by_majority.any(axis=1, keepdims=True)),
            NEWER: newer[None, ::-1],
            FINER: finer[None, ::-1] & ~newer,
            MAJORITY: by_majority,
            TIE: is_tied & (sums["bends"] > sums["bends"][:, ::-1]),
            BETTER: dropped > dropped[:, ::-1],
        }
        # What the newer or the finer source alone shows may be real, whatever speaks against it.
        may_be_real = newer | finer & ~walled
        open_patches = cells >= _LEAST_CELLS
        rulings = []
        for verdict, loses in grounds.items():
            loses = loses & open_patches
            open_patches = open_patches & ~loses.any(axis=1, keepdims=True)
            is_settled = {MAJORITY: outvoted == cells, BETTER: dropped == cells, TIE: dropped == cells}.get(verdict)
            for side, is_doubted in product((0, 1), (False, True)):
                chosen = loses[:, side] & ((may_be_real[:, side] | (verdict == FINER)) == is_doubted)
                if is_settled is not None and not is_doubted:
                    chosen &= ~is_settled[:, side]
                if chosen.any():
                    keys = with_neighbours(self.keys[chosen[self.labels]])
                    count, distance = (float(sums[name][chosen].sum()) for name in ("cells", "distance"))
                    loser = self.pair[side]
                    winner = self.pair[1 - side]
                    rulings.append(Ruling(loser, winner, verdict, keys, is_doubted, count * cell**2, distance / count))
        return rulings

    def _walled(self, cell: float) -> np.ndarray:
        """Per patch and source, whether it has cliffs all round that the other source lacks, as a cloud has."""
        sums = self.sums
        large = sums["cells"] * cell**2 > _LARGEST_BUILDING
        one_sign = np.abs(sums["difference"]) > _ONE_SIGN * sums["distance"]
        # The rim of a round patch has over four times √cells sides. Less than half of that is too little to judge by.
        rim = np.maximum(sums["rim"], 2 * np.sqrt(sums["cells"]))
        return (large & one_sign)[:, None] & (sums["cliffs"] > _ALL_ROUND * rim[:, None])


def overrule(
    layers: Mapping[int, FusionLayer], rulings: Sequence[Ruling], window: Window, side: int, limit: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each layer was ruled against; and per cell the verdict of its ruling, if any, and whether it is doubted."""
    lost = np.zeros((len(layers), *window.shape), bool)
    verdict = np.full(window.shape, NONE, np.uint8)
    is_doubted = np.zeros(window.shape, bool)
    position = {number: index for index, number in enumerate(layers)}
    for ruling in rulings:
        if ruling.loser in layers and ruling.winner in layers and squares_in(ruling.keys, window, side):
            beyond = beyond_limit(layers[ruling.loser], layers[ruling.winner], limit)
            row, column = np.nonzero(beyond & ~lost[position[ruling.winner]])
            ruled = position_in(ruling.keys, square_keys(column + window.column, row + window.row, side)) >= 0
            cells = row[ruled], column[ruled]
            lost[position[ruling.loser]][cells] = True
            verdict[cells] = ruling.verdict
            is_doubted[cells] |= ruling.is_doubted
    return lost, verdict, is_doubted
