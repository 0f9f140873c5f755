"""Between the two passes of the blend: rule on each patch of conflict that the first pass found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.fusion.patches import Patches, Ruling
from ...core.fusion.places import squares_in
from ...core.grid import Window
from ...core.points import Points
from ...core.squares import square_keys
from ...io.geodesy.crs import ground_scale, to_grid
from ..runtime.job import Job
from .checkpoints import Pool, heights_at
from .mosaic import Mosaic, Tally


@dataclass(frozen=True)
class Judgement:
    """``spent`` marks the held-out points that settled a patch, and so can no longer check the result."""

    rulings: tuple[Ruling, ...]
    spent: np.ndarray


class _Witnesses(NamedTuple):
    """The indices of the points in a pair's patches, the patch of each, and both sources' ``dh`` there."""

    points: np.ndarray
    patch: np.ndarray
    dh: np.ndarray


def judge(mosaic: Mosaic, tally: Tally, pool: Pool | None, job: Job) -> Judgement:
    """Held-out points are heard only on a blunder that the others leave open. There a right height matters more."""
    rulings, spent = [], np.zeros(len(pool.held_out) if pool else 0, bool)
    cell = ground_scale(mosaic.grid).cell_size
    for number, (pair, parts) in enumerate(sorted(tally.evidence.items())):
        part = job.part(number / len(tally.evidence), (number + 1) / len(tally.evidence))
        patches = Patches.of(pair, parts)
        refuted = np.zeros((len(patches.sums), 2), bool)
        if pool:
            training = _witnesses(mosaic, patches, pool.training, part.part(0, 0.8))
            held_out = _witnesses(mosaic, patches, pool.held_out, part.part(0.8, 1))
            refuted = patches.refuted(training.patch, training.dh)
            by_all = patches.refuted(np.append(training.patch, held_out.patch), np.vstack([training.dh, held_out.dh]))
            needed = by_all.any(axis=1) & ~refuted.any(axis=1) & patches.gross
            refuted[needed] = by_all[needed]
            spent[held_out.points[needed[held_out.patch]]] = True
        rulings += patches.rulings(refuted, cell)
    return Judgement(tuple(rulings), spent)


def _witnesses(mosaic: Mosaic, patches: Patches, points: Points, job: Job) -> _Witnesses:
    column, row = np.round(to_grid(mosaic.grid, points.x, points.y, points.crs))
    patch = patches.at(square_keys(column, row, mosaic.rules.square))
    inside = np.flatnonzero(patch >= 0)
    points = points.take(inside)
    heights = [
        heights_at(mosaic.sources[index], points, mosaic.datum, job.part(side / 2, (side + 1) / 2))
        for side, index in enumerate(patches.pair)
    ]
    return _Witnesses(inside, patch[inside], (heights - points.z).T)


def is_affected(mosaic: Mosaic, window: Window) -> bool:
    """Whether a ruling can change a cell of the window."""
    near = window.padded(mosaic.halo)
    return any(squares_in(ruling.keys, near, mosaic.rules.square) for ruling in mosaic.rules.rulings)
