"""Feathering: where a source ends, it is continued by the others, plus a difference to them that fades out.

Fading its weight inside the edge instead would waste a good source around each of its voids, however small.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..grid import Window
from ..progress import checkpoint
from .conflicts import MAJORITY, SURFACES, Settlement
from .filters import dilated
from .layer import FusionLayer

# A box of more cells than this is halved, if under the given share of them is to be corrected.
_SMALL_BOX = 4096
_WELL_FILLED = 0.4


def continued(
    index: int,
    layers: Sequence[FusionLayer],
    shares: Sequence[Any],
    settled: Settlement,
    covered: np.ndarray,
    width: int,
) -> tuple[FusionLayer, np.ndarray] | None:
    """One layer, continued by ``width`` cells over the ``covered`` ground, and a factor for its weight that fades.

    Blunders, trees and water are not carried, since the ground beyond the edge need not have them.
    """
    ending = layers[index]
    beside = covered & ~ending.present
    if not beside.any() or not (beside := beside & dilated(settled.kept[index], width)).any():
        return None
    whole = Window(0, 0, covered.shape[1], covered.shape[0])
    heights = ending.heights.copy()
    fades = settled.kept[index].astype(np.float32)
    scale = ending.scale.copy() if np.ndim(ending.scale) else ending.scale
    for box in _boxes(beside, whole):
        checkpoint()
        around = box.padded(width).intersection(whole)
        here = box.within(whole)
        near = around.within(whole)
        is_discarded = (settled.verdict[near] == MAJORITY) | (settled.verdict[near] == SURFACES)
        carried, faded = np.zeros((2, *box.shape), np.float32)
        for other, share, kept in zip(layers, shares, settled.kept):
            part = beside[here] * np.broadcast_to(share, covered.shape)[here]
            if part.any():
                valid = settled.kept[index][near] & other.present[near] & ~(is_discarded & ~kept[near])
                if other.is_water is not None:
                    valid &= ~other.is_water[near]
                difference, fade = _extend(ending.heights[near] - other.heights[near], valid, around, box, width)
                carried += part * (np.nan_to_num(other.heights[here]) + difference)
                faded += part * fade
        np.copyto(heights[here], carried, where=beside[here])
        np.copyto(fades[here], faded, where=beside[here])
        if np.ndim(scale):
            logarithm, _ = _extend(np.log(ending.scale[near]), ending.present[near], around, box, width)
            np.copyto(scale[here], np.exp(logarithm), where=beside[here])
    return replace(ending, heights=heights, scale=scale), fades


def _boxes(mask: np.ndarray, region: Window) -> Iterator[Window]:
    """Boxes that hold all the true cells of a region, and not too many others."""
    cells = mask[region.row : region.row + region.height, region.column : region.column + region.width]
    rows, columns = np.flatnonzero(cells.any(axis=1)), np.flatnonzero(cells.any(axis=0))
    if not len(rows):
        return
    size = int(columns[-1] - columns[0] + 1), int(rows[-1] - rows[0] + 1)
    box = Window(region.column + int(columns[0]), region.row + int(rows[0]), *size)
    if box.width * box.height <= max(_SMALL_BOX, np.count_nonzero(cells) / _WELL_FILLED):
        yield box
        return
    half = (-(-box.width // 2), box.height) if box.width > box.height else (box.width, -(-box.height // 2))
    for part in box.tiles(*half):
        yield from _boxes(mask, part)


def _extend(
    known: np.ndarray, valid: np.ndarray, around: Window, box: Window, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """The valid values of ``around`` carried to the cells of ``box``, and the factor from 1 to 0 by which they fade.

    From the widest square to the narrowest, each mean replaces the last as far as its square is filled. A square that
    just borders a straight edge counts as filled.
    """
    result = np.zeros((2, *box.shape), np.float32)
    if not valid.any():
        return result[0], result[1]
    # Values and counts go through every step together. The mean of the counts is 1, so they end as the fade.
    frame = box.padded(width + 1)
    cells = np.zeros((2, *frame.shape))
    place = around.within(frame)
    np.copyto(cells[0][place], known, where=valid)
    cells[1][place] = valid
    table = cells.cumsum(axis=1).cumsum(axis=2)

    def moved(values: np.ndarray, down: int, across: int) -> np.ndarray:
        row, column = width + 1 + down, width + 1 + across
        return values[:, row : row + box.height, column : column + box.width]

    for radius in sorted({-(-width // 2**halvings) for halvings in range(width.bit_length() + 1)}, reverse=True):
        before = -radius - 1
        sums = moved(table, radius, radius) - moved(table, before, radius)
        sums += moved(table, before, before) - moved(table, radius, before)
        sums = sums.astype(np.float32)
        result += (sums - sums[1] * result) / np.maximum(sums[1], radius * (2 * radius + 1))
    # A cell on the edge itself leans on those that it touches, which keeps the step to them small.
    total, count = moved(cells, -1, 0) + moved(cells, 1, 0) + moved(cells, 0, -1) + moved(cells, 0, 1)
    return result[0] + 0.5 * (total - count * result[0]) / np.maximum(count, 1), result[1]
