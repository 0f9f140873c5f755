"""The 1.5× rule: sources that differ by more than the limit are never averaged."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..progress import checkpoint
from .filters import box_mean
from .layer import Layer

# Wang et al. (2025): DEMs may differ by this many times the tolerance of the less accurate one.
WITHIN_BLOCK, BETWEEN_BLOCKS = 1.5, 2.0
# How a cell's conflict was settled: the values of the output CONFLICTS. The last is no conflict, but trees or roofs.
NONE, MAJORITY, BETTER, TIE, POINTS, SHAPE, SURFACES = VERDICTS = range(7)
# Weights that differ by less than this share are equal but for rounding.
_SAME_WEIGHT = 1e-5


class Dispute(NamedTuple):
    """The cells where two layers conflict, and which of those conflicts are over twice the limit."""

    first: int
    second: int
    cells: np.ndarray
    gross: np.ndarray

    def among(self, alive: np.ndarray) -> Dispute:
        """In the cells where both DEMs are still used."""
        both = alive[self.first, self.cells] & alive[self.second, self.cells]
        return self._replace(cells=self.cells[both], gross=self.gross[both])


class Settlement(NamedTuple):
    """Which layers are kept (layers, rows, columns), each cell's verdict, and the disputes between equal ranks."""

    kept: np.ndarray
    verdict: np.ndarray
    disputes: list[Dispute]


def settle(layers: Sequence[Layer], limit: float) -> Settlement:
    """Settle the conflicts cell by cell.

    ``limit`` is in sigmas of the less accurate source of a pair. Exact ties go to the earlier layer.
    """
    kept = _top_ranked(layers)
    verdict = np.zeros(kept.shape[1:], np.uint8)
    flat, disputes = kept.reshape(len(layers), -1), []
    for i, j in combinations(range(len(layers)), 2):
        checkpoint()
        cells, gross = disagreeing(layers[i], layers[j], limit)
        outranked = cells[flat[i, cells] != flat[j, cells]]
        verdict.flat[outranked] = BETTER if layers[i].role.shows_trees == layers[j].role.shows_trees else SURFACES
        if (dispute := Dispute(i, j, cells, gross).among(flat)).cells.size:
            disputes.append(dispute)
    if disputes:
        cells = np.unique(np.concatenate([dispute.cells for dispute in disputes]))
        renumbered = [dispute._replace(cells=np.searchsorted(cells, dispute.cells)) for dispute in disputes]
        weights = np.stack([layer.weight.ravel()[cells] for layer in layers]).astype(np.float64)
        precedence = np.array([layer.role.precedence for layer in layers])[:, None]
        entered = flat[:, cells]
        flat[:, cells] = survivors = _eliminate(entered, renumbered, weights, precedence)
        verdict.flat[cells] = _verdicts(survivors, entered & ~survivors, weights, precedence)
    return Settlement(kept, verdict, disputes)


def _top_ranked(layers: Sequence[Layer]) -> np.ndarray:
    kept = np.stack([layer.present for layer in layers])
    ranks = np.array([layer.role.rank for layer in layers])
    for rank in np.unique(ranks)[:-1]:
        kept[ranks > rank] &= ~kept[ranks == rank].any(axis=0)
    return kept


def disagreeing(first: Layer, second: Layer, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Flat indices of the cells in conflict, and which of them are over twice the limit."""
    if first.role.comparable != second.role.comparable or not (first.present & second.present).any():
        return np.zeros(0, np.intp), np.zeros(0, bool)
    difference = first.heights - second.heights
    allowed = limit * np.sqrt(np.maximum(first.variance, second.variance))
    beyond = np.abs(difference) > allowed
    if first.role.blur != second.role.blur and first.role.comparable and beyond.any():
        # Relief that the coarser source cannot resolve averages out over one of its cells; a blunder does not.
        beyond &= np.abs(box_mean(difference, max(first.role.blur, second.role.blur) + 1 | 1)) > allowed / 2
    cells = np.flatnonzero(beyond)
    return cells, np.abs(difference.flat[cells]) > 2 * np.broadcast_to(allowed, beyond.shape).flat[cells]


def _eliminate(alive: np.ndarray, disputes: list[Dispute], weights: np.ndarray, precedence: np.ndarray) -> np.ndarray:
    """Until a cell has no conflict left, drop its source with the most opponents.

    Among equals that is the one with the most gross conflicts, then the last in precedence, then the one whose
    opponents weigh most.
    """
    alive = alive.copy()
    while disputes:
        checkpoint()
        opponents, far, against = np.zeros((3, *alive.shape))
        for i, j, cells, gross in disputes:
            for one, other in ((i, j), (j, i)):
                opponents[one, cells] += 1
                far[one, cells] += gross
                against[one, cells] += weights[other, cells]
        worst = opponents > 0
        for key in (opponents, far, precedence, against):
            score = np.where(worst, key, -1)
            worst &= score == score.max(axis=0)
        cells = np.flatnonzero(worst.any(axis=0))
        alive[len(alive) - 1 - worst[::-1, cells].argmax(axis=0), cells] = False
        disputes = [left for dispute in disputes if (left := dispute.among(alive)).cells.size]
    return alive


def _verdicts(won: np.ndarray, lost: np.ndarray, weights: np.ndarray, precedence: np.ndarray) -> np.ndarray:
    level = np.isclose((weights * won).sum(axis=0), (weights * lost).sum(axis=0), rtol=_SAME_WEIGHT, atol=0)
    level &= (precedence * won).max(axis=0) == (precedence * lost).max(axis=0)
    return np.select([won.sum(axis=0) > lost.sum(axis=0), level], [MAJORITY, TIE], BETTER)
