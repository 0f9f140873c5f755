"""The 1.5× rule: a source that differs from another by more than the limit, and not by chance, is never averaged."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..progress import checkpoint
from ..statistics import TINY
from .bands import smoothed
from .filters import dilated
from .layer import FusionLayer

# Wang et al. (2025): DEMs may differ by this many times the tolerance of the less accurate one.
WITHIN_BLOCK = 1.5
BETWEEN_BLOCKS = 2.0

# How a cell's conflict was settled: the values of the output CONFLICTS. SURFACES and WATER are no conflicts.
NONE, MAJORITY, BETTER, TIE, POINTS, SHAPE, SURFACES, NEWER, FINER, WATER = VERDICTS = range(10)

# Normal errors pass this many sigmas in one of 25 million cells. Heavy tails widen it by √(1 + this × kurtosis).
_CHANCE_SIGMAS = 5.5
_PER_KURTOSIS = 2.0
# Cells. The surroundings of a cell are the nine that lie this far apart, and a blunder takes in the cells this near.
STRIDE = 3
# Variances within this factor do not say which source is better.
_ALIKE = 1.4
# A bed lies this many of its sigmas below the level of the water, in the mean of this many levels of smoothing.
_LEAST_DEPTH = 1.5
_DEPTH_LEVELS = 2

# Rows and columns.
Cells = tuple[np.ndarray, ...]


class Dispute(NamedTuple):
    """The cells where two layers conflict."""

    first: int
    second: int
    cells: np.ndarray


class Settlement(NamedTuple):
    """Per layer and cell, whether it is ``kept``, and whether it ``lost`` to an equal rank; and each cell's verdict."""

    kept: np.ndarray
    lost: np.ndarray
    verdict: np.ndarray
    disputes: list[Dispute]


def settle(layers: Sequence[FusionLayer], ruled_out: np.ndarray, limit: float) -> Settlement:
    """Settle cell by cell what is not ``ruled_out``. ``limit`` is in sigmas of the less accurate source of a pair."""
    present = np.stack([layer.present for layer in layers])
    verdict = np.zeros(present.shape[1:], np.uint8)
    lost = ruled_out | _water_over_beds(layers, verdict)
    kept = top_ranked(layers, present & ~lost)
    disputes = []
    for (i, first), (j, second) in combinations(enumerate(layers), 2):
        checkpoint()
        cells = conflicting(first, second, limit)
        if cells is not None:
            is_outranked = cells & (kept[i] != kept[j]) & ~lost[i] & ~lost[j]
            verdict[is_outranked] = BETTER if first.role.shows_trees == second.role.shows_trees else SURFACES
            if (cells := cells & kept[i] & kept[j]).any():
                disputes.append(Dispute(i, j, cells))
    if disputes:
        where = np.nonzero(np.any([dispute.cells for dispute in disputes], axis=0))
        losing, verdict[where] = _contest(layers, disputes, where)
        lost[(slice(None), *where)] |= losing
    return Settlement(kept & ~lost, lost, verdict, disputes)


def top_ranked(layers: Sequence[FusionLayer], present: np.ndarray) -> np.ndarray:
    """Of the layers that are present in each cell, those of the best rank."""
    kept = present.copy()
    ranks = np.array([layer.role.rank for layer in layers])
    for rank in np.unique(ranks)[:-1]:
        kept[ranks > rank] &= ~kept[ranks == rank].any(axis=0)
    return kept


def _water_over_beds(layers: Sequence[FusionLayer], verdict: np.ndarray) -> np.ndarray:
    """Where each layer's level water lies above the bed that another shows. Those cells get their verdict."""
    lost = np.zeros((len(layers), *verdict.shape), bool)
    for layer, over_bed in zip(layers, lost):
        if layer.is_water is None or not layer.is_water.any():
            continue
        for other in layers:
            both = layer.is_water & (other.present if other.is_water is None else other.present & ~other.is_water)
            if both.any():
                depth = smoothed(np.where(both, layer.heights - other.heights, np.float32("nan")), _DEPTH_LEVELS)
                over_bed |= depth > _LEAST_DEPTH * np.sqrt(other.variance)
        verdict[over_bed] = WATER
    return lost


def beyond_limit(first: FusionLayer, second: FusionLayer, limit: float) -> np.ndarray:
    """The cells that break the rule, by chance or not."""
    return np.abs(first.heights - second.heights) > limit * np.sqrt(np.maximum(first.variance, second.variance))


def conflicting(first: FusionLayer, second: FusionLayer, limit: float) -> np.ndarray | None:
    """The cells beyond the limit that chance does not explain, singly or with their surroundings; None for none."""
    if first.role.comparable != second.role.comparable:
        return None
    beyond = beyond_limit(first, second, limit)
    if not beyond.any():
        return None
    cells = np.divmod(np.flatnonzero(beyond), beyond.shape[1])
    errors = first.role.errors, second.role.errors
    variances = np.array([first.variance_at(cells), second.variance_at(cells)])
    chance = _CHANCE_SIGMAS**2 * (1 + _PER_KURTOSIS * max(each.kurtosis for each in errors))
    # The mean of nine cells keeps the long waves, much of the next ones, and a ninth of the variance of the rest.
    lasting = np.sqrt([each.long_share for each in errors])
    of_mean = (lasting + (1 - lasting) / 9) @ variances

    blur = max(first.role.blur, second.role.blur) if first.role.blur != second.role.blur else 0
    around = _around(cells, beyond.shape, stride(blur))
    differences = first.heights[around] - second.heights[around]
    mean = np.nanmean(differences, axis=0)
    is_blunder = mean**2 > chance * of_mean
    if blur:
        # Relief that the coarser source cannot resolve averages out over one of its cells. A blunder does not.
        is_blunder &= np.abs(mean) > limit * np.sqrt(variances.max(axis=0)) / 2
    else:
        is_blunder |= differences[0] ** 2 > chance * variances.sum(axis=0)
    if not is_blunder.any():
        return None
    cores = np.zeros(beyond.shape, bool)
    cores[cells] = is_blunder
    return beyond & dilated(cores, STRIDE)


def stride(blur: int) -> int:
    """Cells between the samples of differences that were blurred over ``blur`` cells."""
    return max(STRIDE, blur // 2)


def _around(cells: Cells, shape: tuple[int, ...], spacing: int) -> Cells:
    """Nine rows for each cell: itself, and the eight that lie so many cells from it."""
    down, across = (spacing * np.array([0, -1, 1])[turns, None] for turns in np.divmod(np.arange(9), 3))
    return np.clip(cells[0] + down, 0, shape[0] - 1), np.clip(cells[1] + across, 0, shape[1] - 1)


def _contest(layers: Sequence[FusionLayer], disputes: Sequence[Dispute], where: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Which layers lose at these cells, and the verdicts.

    Of two in conflict, that with more families against it loses. Then precedence decides, then the variance, and
    between sources that are alike, the rougher one loses.
    """
    family = np.unique([layer.role.family for layer in layers], return_inverse=True)[1]
    against = np.zeros((len(layers), len(layers), len(where[0])), bool)
    for i, j, cells in disputes:
        against[i, family[j]] |= cells[where]
        against[j, family[i]] |= cells[where]
    opponents = against.sum(axis=1)
    precedence = np.broadcast_to([[layer.role.precedence] for layer in layers], opponents.shape)
    inaccuracy = np.log([layer.variance_at(where) for layer in layers]) / np.log(_ALIKE)
    around = _around(where, layers[0].heights.shape, 1)
    heights = np.array([layer.heights[around] for layer in layers])
    roughness = np.nan_to_num(np.abs(heights[:, 0] - heights.mean(axis=1)))
    roughness /= roughness.sum(axis=0) + TINY
    standing = np.argsort(np.lexsort((inaccuracy + roughness, precedence, opponents), axis=0), axis=0)

    losing = np.zeros(opponents.shape, bool)
    verdict = np.full(len(where[0]), MAJORITY, np.uint8)
    for i, j, cells in disputes:
        here = cells[where]
        losing[i] |= here & (standing[i] > standing[j])
        losing[j] |= here & (standing[j] > standing[i])
    for i, j, cells in disputes:
        no_majority = cells[where] & (losing[i] != losing[j]) & (opponents[i] == opponents[j])
        are_alike = (precedence[i] == precedence[j]) & (np.abs(inaccuracy[i] - inaccuracy[j]) < 1)
        verdict[no_majority] = np.where(are_alike, TIE, BETTER)[no_majority]
    return losing, verdict
