"""Patches of conflict, each judged as a whole by the reference points that cross it and by its shape.

A patch may span many blocks. So each block sums its evidence in squares that are fixed to the grid (`gather`), touching
squares make a patch (`Patches`), and a `Ruling` says in which squares one source gives way to another (`overrule`).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..grid import Window
from ..squares import position_in, square_keys
from .conflicts import BETTER, MAJORITY, NONE, POINTS, SHAPE, Dispute, Settlement, disagreeing
from .filters import dilated
from .layer import Layer
from .places import label_places, with_neighbours

# A smaller patch, in cells, has no shape to speak of, and is settled cell by cell.
_LEAST_CELLS = 25
# The losing source is dropped this many cells around its patch too: a blunder has a skirt within the conflict limit.
MARGIN = 2
# Cells between the heights of a profile across the rim, so that a cliff that was blurred is still seen.
_LEAST_STRIDE = 3
# A cliff bends that profile by more metres than trees mostly do, and by this many times more than the other source.
_LEAST_CLIFF, _CLIFF_RATIO = 20.0, 2.0
# "All round" is this share of the rim. The rest allows for steep terrain, which bends both sources.
_ALL_ROUND = 0.6
# Buildings have cliffs all round too, but few cover more square metres than this.
_LARGEST_BUILDING = 20_000.0
# Mean over mean absolute difference. A real cliff that a coarse DEM smooths lies above it and below it alike.
_ONE_SIGN = 0.8
# Points decide if at least this many side with one source, and this many times more than with the other.
_LEAST_VOTES, _VOTE_RATIO = 3, 3

# What is summed per square. Fields of two values hold one for each source of the pair.
_SUMS = np.dtype(
    [
        ("cells", "f8"),
        ("difference", "f8"),
        ("distance", "f8"),  # of absolute differences
        ("gross", "f8"),  # cells past twice the conflict limit
        ("rim", "f8"),
        ("cliffs", "f8", 2),
        ("dropped", "f8", 2),  # cells in which the source was dropped, and the other kept
        ("outvoted", "f8", 2),  # those of them that a majority settled
    ]
)


class Evidence(NamedTuple):
    """The sorted keys of the squares in which two sources conflict, and a row of `_SUMS` for each."""

    keys: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, rows: np.ndarray) -> Evidence:
        """Rows of the same key are added up."""
        keys, group = np.unique(keys, return_inverse=True)
        columns = [np.bincount(group, column) for column in rows.view(np.float64).reshape(len(rows), -1).T]
        return cls(keys, np.column_stack(columns).view(_SUMS).ravel())


class Ruling(NamedTuple):
    """Source ``loser`` gives way to ``winner`` where they conflict in the squares ``keys`` (sorted)."""

    loser: int
    winner: int
    verdict: int
    keys: np.ndarray


def rim_reach(blur: int) -> int:
    """How many cells away a height can change the evidence."""
    return 2 * max(_LEAST_STRIDE, blur) + blur


def gather(
    layers: Sequence[Layer], settled: Settlement, dispute: Dispute, window: Window, tile: Window, side: int
) -> Evidence | None:
    """The evidence in the ``tile`` of a window. Conflicts under three cells wide are noise, and no part of a patch."""
    conflict, gross = np.zeros((2, *window.shape), bool)
    conflict.flat[dispute.cells], gross.flat[dispute.cells] = True, dispute.gross
    solid = dilated(~dilated(~conflict, 1), 1)
    if not solid[tile.within(window)].any():
        return None
    row, column = np.nonzero(solid[tile.within(window)])
    row, column = row + (tile.row - window.row), column + (tile.column - window.column)
    pair = layers[dispute.first], layers[dispute.second]
    rows = np.zeros(len(row), _SUMS)
    rows["cells"], rows["gross"] = 1, gross[row, column]
    rows["difference"] = pair[0].heights[row, column] - pair[1].heights[row, column]
    rows["distance"] = np.abs(rows["difference"])
    kept = settled.kept[[dispute.first, dispute.second]][:, row, column].T
    rows["dropped"] = ~kept & kept[:, ::-1]
    rows["outvoted"] = rows["dropped"] * (settled.verdict[row, column] == MAJORITY)[:, None]
    rows["rim"], rows["cliffs"] = _rim_and_cliffs(pair, solid, row, column)
    return Evidence.of(square_keys(column + window.column, row + window.row, side), rows)


def _rim_and_cliffs(
    pair: tuple[Layer, Layer], solid: np.ndarray, row: np.ndarray, column: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Per cell, how many of its four sides lie on the rim, and at how many of those each source alone has a cliff."""
    stride = max(_LEAST_STRIDE, *(layer.role.blur for layer in pair))
    outwards, border = stride * np.arange(-1, 3) - stride // 2, 2 * stride
    heights = np.pad([layer.heights for layer in pair], ((0, 0), (border,) * 2, (border,) * 2), constant_values=np.nan)
    solid, row, column = np.pad(solid, border), row + border, column + border
    rim, cliffs = np.zeros(len(row)), np.zeros((len(row), 2))
    for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        edge = np.flatnonzero(~solid[row + down, column + across])
        profiles = heights[:, row[edge, None] + down * outwards, column[edge, None] + across * outwards]
        bends = np.diff(profiles, 2)
        own, between = np.abs(bends).max(axis=2), np.abs(bends[0] - bends[1]).max(axis=1)
        rim[edge] += np.isfinite(between)
        cliffs[edge] += ((between > _LEAST_CLIFF) & (own > _CLIFF_RATIO * own[::-1])).T
    return rim, cliffs


@dataclass(frozen=True)
class Patches:
    """The patches of one pair of sources: the patch of each square in ``keys``, and a row of `_SUMS` a patch."""

    pair: tuple[int, int]
    keys: np.ndarray
    labels: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, pair: tuple[int, int], parts: Sequence[Evidence]) -> Patches:
        squares = Evidence.of(*(np.concatenate(column) for column in zip(*parts)))
        labels = label_places(squares.keys)
        return cls(pair, squares.keys, labels, Evidence.of(labels, squares.sums).sums)

    @property
    def gross(self) -> np.ndarray:
        """Which patches are blunders beyond doubt, and not the tail of ordinary errors."""
        return self.sums["gross"] >= _LEAST_CELLS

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

    def rulings(self, refuted: np.ndarray, cell: float) -> list[Ruling]:
        """Points come first, then a majority, then cliffs, and last the source that won the most cells.

        Patches that were already settled alike in every cell need no ruling. ``cell`` is the cell size in metres.
        """
        cells, dropped, outvoted = self.sums["cells"][:, None], self.sums["dropped"], self.sums["outvoted"]
        grounds = {
            POINTS: refuted,
            MAJORITY: outvoted > np.maximum(outvoted[:, ::-1], _LEAST_CELLS),
            SHAPE: self._walled(cell),
            BETTER: dropped > dropped[:, ::-1],
        }
        open_patches, rulings = cells >= _LEAST_CELLS, []
        for verdict, loses in grounds.items():
            done = dropped[:, ::-1] == 0 if verdict == BETTER else outvoted == cells
            for side, patches in enumerate((loses & open_patches & ~done).T):
                if patches.any():
                    keys = with_neighbours(self.keys[patches[self.labels]])
                    rulings.append(Ruling(self.pair[side], self.pair[1 - side], verdict, keys))
            open_patches = open_patches & ~loses.any(axis=1, keepdims=True)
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
    layers: Mapping[int, Layer], rulings: Sequence[Ruling], window: Window, side: int, limit: float
) -> tuple[list[Layer], np.ndarray]:
    """The layers with voids where they were ruled against, and the verdict of each cell's ruling, if any.

    A void is feathered, so the source that fills it meets the other without a step.
    """
    left, verdict = dict(layers), np.full(window.shape, NONE, np.uint8)
    for ruling in rulings:
        if ruling.loser not in left or ruling.winner not in left:
            continue
        loser, winner = left[ruling.loser], left[ruling.winner]
        row, column = np.divmod(disagreeing(loser, winner, limit)[0], window.width)
        ruled = position_in(ruling.keys, square_keys(column + window.column, row + window.row, side)) >= 0
        if ruled.any():
            conflict = np.zeros(window.shape, bool)
            conflict[row[ruled], column[ruled]] = True
            verdict[conflict] = ruling.verdict
            void = dilated(conflict, MARGIN) & winner.present
            left[ruling.loser] = replace(loser, heights=np.where(void, np.float32("nan"), loser.heights))
    return list(left.values()), verdict
