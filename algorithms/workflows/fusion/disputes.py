"""Between the two passes of the blend: rule on each patch of conflict that the first pass found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.fusion.conflicts import FINER, NEWER
from ...core.fusion.patches import ConflictPatches, Ruling
from ...core.fusion.places import squares_in
from ...core.grid import Window
from ...core.points import Points
from ...core.squares import square_keys
from ...core.text import tr
from ...io.geodesy.crs import ground_scale, to_grid
from ..runtime.job import Job
from .checkpoints import PointPool, heights_at
from .mosaic import Mosaic, Tally

# Years. Within a week, a DEM is not known to show newer ground.
_SAME_DATE = 0.02
# With cells this many times smaller, a DEM may show ground that the other cannot.
_MUCH_FINER = 2.5


@dataclass(frozen=True)
class Rulings:
    """``spent`` marks the points that settled a patch, and so can no longer check the result."""

    rulings: tuple[Ruling, ...]
    spent: np.ndarray


class _PatchPoints(NamedTuple):
    """The indices of the points in a pair's patches, the patch of each, and both sources' ``dh`` there."""

    points: np.ndarray
    patch: np.ndarray
    dh: np.ndarray


def judge(mosaic: Mosaic, tally: Tally, pool: PointPool | None, job: Job) -> Rulings:
    rulings = []
    spent = np.zeros(len(pool.points) if pool else 0, bool)
    cell = ground_scale(mosaic.grid).cell_size
    for number, (pair, parts) in enumerate(sorted(tally.evidence.items())):
        part = job.part(number / len(tally.evidence), (number + 1) / len(tally.evidence))
        patches = ConflictPatches.of(pair, parts)
        refuted = np.zeros((len(patches.sums), 2), bool)
        if pool:
            witnesses = _witnesses(mosaic, patches, pool.points, part)
            refuted = patches.refuted(witnesses.patch, witnesses.dh)
            spent[witnesses.points[refuted.any(axis=1)[witnesses.patch]]] = True
        years = np.array([mosaic.sources[index].year or np.nan for index in pair])
        cells = np.array([mosaic.sources[index].cell for index in pair])
        rulings += patches.rulings(refuted, years > years[::-1] + _SAME_DATE, _MUCH_FINER * cells < cells[::-1], cell)
    return Rulings(tuple(rulings), spent)


def _witnesses(mosaic: Mosaic, patches: ConflictPatches, points: Points, job: Job) -> _PatchPoints:
    column, row = np.round(to_grid(mosaic.grid, points.x, points.y, points.crs))
    patch = patches.at(square_keys(column, row, mosaic.rules.square))
    inside = np.flatnonzero(patch >= 0)
    points = points.take(inside)
    heights = [
        heights_at(mosaic.sources[index], points, mosaic.datum, job.part(side / 2, (side + 1) / 2))
        for side, index in enumerate(patches.pair)
    ]
    return _PatchPoints(inside, patch[inside], (heights - points.z).T)


def is_affected(mosaic: Mosaic, window: Window) -> bool:
    """Whether a ruling can change a cell of the window."""
    near = window.padded(mosaic.halo)
    return any(squares_in(ruling.keys, near, mosaic.rules.square) for ruling in mosaic.rules.rulings)


def lone_features(mosaic: Mosaic) -> list[str]:
    """A warning for each source whose patches may be real ground that the others lack, kept or not."""
    largest: dict[tuple[int, bool], Ruling] = {}
    for ruling in sorted(mosaic.rules.rulings, key=lambda ruling: ruling.area):
        is_kept = ruling.verdict in (NEWER, FINER)
        if is_kept or ruling.is_doubted:
            largest[ruling.winner if is_kept else ruling.loser, is_kept] = ruling
    warnings = []
    for (index, is_kept), ruling in sorted(largest.items(), key=lambda item: item[0]):
        fields = {"name": mosaic.sources[index].name, "area": ruling.area, "distance": ruling.distance}
        kept = tr(
            "{name} shows features that an older or coarser DEM lacks, over {area:,.0f} m² and by {distance:.1f} m on "
            "average. They are taken as changed ground or finer detail, and kept. Check on the map of conflicts "
            "(CONFLICTS) that they are not errors.",
            **fields,
        )
        overruled = tr(
            "{name} is newer or finer than another DEM, but was overruled over {area:,.0f} m², where they disagree by "
            "{distance:.1f} m on average. SIGMA allows for that. If the ground has changed there (see CONFLICTS), use "
            "priority mode.",
            **fields,
        )
        warnings.append(kept if is_kept else overruled)
    return warnings
