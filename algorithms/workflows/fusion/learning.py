"""Each source's error model, from a sample of the ground that it shares with one or two others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import combinations

import numpy as np

from ...core.fusion.contact import Contact
from ...core.fusion.learning import Member, learn_errors
from ...core.fusion.network import groups
from ...core.fusion.overlap import Overlap, Patch
from ...core.fusion.witnesses import Witnesses
from ...core.grid import Grid, Window
from ...core.terrain import squared_tangent
from ...io.geodesy.crs import ground_scale, to_grid
from ...io.rasters.regrid import footprint_on
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from .checkpoints import Optimism, PointPool
from .pairs import TRIES, ComparisonGround
from .sources import Source, in_window, scattered_windows
from .surfaces import are_mixed

# A group must share this many cells, and this share of its smallest source: a tile's corner does not speak for it.
_LEAST_CELLS = 1000
_LEAST_SHARE = 0.05
# A source's partners are looked for among this many of those that it agrees with best.
_MOST_PARTNERS = 8
# So many cells are read from each source for the differences. More are read until they hold enough reference points.
_CELLS = 250_000
_MOST_CELLS = 1_000_000
_ENOUGH_POINTS = 6000
# A patch is this many times as wide as the last level of smoothing is spaced.
_PATCH_SPACINGS = 16

Group = tuple[int, ...]


@dataclass(frozen=True)
class SourceStudy:
    """``members`` and a ``families`` label for each source, and the ``suspected`` pairs, as in `Learnt`."""

    members: list[Member]
    families: np.ndarray
    suspected: list[tuple[int, int]]


@dataclass(frozen=True)
class ErrorEvidence:
    """What the sources' errors are learnt from. They are compared on the cells of ``grid``."""

    contacts: Sequence[Contact]
    stability: ComparisonGround
    grid: Grid
    pool: PointPool | None = None
    optimism: Sequence[Optimism] = ()
    reference_sigma: float = 0.0


def study(sources: Sequence[Source], members: Sequence[Member], evidence: ErrorEvidence, job: Job) -> SourceStudy:
    """``members`` hold what is known of each source beforehand."""
    footprints = [footprint_on(source.dem.grid, evidence.grid) for source in sources]
    chosen = _groups(sources, members, evidence.contacts, footprints)
    points = np.zeros((2, 0))
    witnesses = None
    if evidence.pool is not None:
        pool = evidence.pool.points
        points = np.array(to_grid(evidence.grid, pool.x, pool.y, pool.crs))
        east, north = ground_scale(evidence.grid).to_metres(*points)
        witnesses = Witnesses(east, north, pool.z, evidence.pool.passes, np.zeros(0), evidence.reference_sigma)

    distinct = sorted(set(chosen.values()))
    levels = len(members[0].model.own) - 1
    learnt = list(members)
    related = []
    suspected = []
    for number, group in enumerate(distinct):
        part = job.part(number / len(distinct), (number + 1) / len(distinct))
        region = reduce(Window.intersection, (footprints[index] for index in group))
        patches = _patches([sources[index] for index in group], region, points, evidence, levels, len(distinct), part)
        if sum(np.isfinite(patch.heights.sum(axis=0)).sum() for patch in patches) < _LEAST_CELLS:
            continue
        if witnesses is not None:
            optimism = [_judging(evidence.optimism[index], points.shape[1]) for index in group]
            witnesses = replace(witnesses, optimism=np.array(optimism))
        found = learn_errors([members[index] for index in group], Overlap.of(patches, levels), witnesses)
        for index, member in zip(group, found.members):
            if chosen.get(index) == group:
                learnt[index] = member
        related += [(group[first], group[second]) for first, second in found.related]
        suspected += [(group[found.suspected[0]], group[found.suspected[1]])] if found.suspected else []
    copies = [contact.indices for contact in evidence.contacts if contact.identical]
    return SourceStudy(learnt, groups(len(sources), related + copies), sorted(set(suspected)))


def _judging(optimism: Optimism, count: int) -> np.ndarray:
    metres = optimism.over(count)
    metres[optimism.under_trees] = np.nan
    return metres


def _groups(
    sources: Sequence[Source], members: Sequence[Member], contacts: Sequence[Contact], footprints: Sequence[Window]
) -> dict[int, Group]:
    """For each source that has any, itself and the one or two of its own kind that it agrees with best."""
    mixed = are_mixed(sources)
    kinds = [(mixed and source.shows_trees, member.is_comparable) for source, member in zip(sources, members)]
    scatter: list[dict[int, float]] = [{} for _ in sources]
    for contact in contacts:
        first, second = contact.indices
        if contact.overlaps and kinds[first] == kinds[second]:
            scatter[first][second] = scatter[second][first] = contact.scatter

    def shares_enough(group: Group) -> bool:
        common = reduce(Window.intersection, (footprints[index] for index in group))
        least = _LEAST_SHARE * min(footprints[index].width * footprints[index].height for index in group)
        return common.width * common.height >= least and all(b in scatter[a] for a, b in combinations(group, 2))

    chosen = {}
    for index, own in enumerate(scatter):
        partners = sorted(own, key=own.__getitem__)[:_MOST_PARTNERS]
        pairs = sorted(combinations(partners, 2), key=lambda two: own[two[0]] + own[two[1]])
        candidates = (tuple(sorted((index, *others))) for others in [*pairs, *((partner,) for partner in partners)])
        if group := next(filter(shares_enough, candidates), None):
            chosen[index] = group
    return chosen


def _patches(
    sources: Sequence[Source],
    region: Window,
    points: np.ndarray,
    evidence: ErrorEvidence,
    levels: int,
    count: int,
    job: Job,
) -> list[Patch]:
    """Scattered patches of a region, and then more of those that hold points. ``count`` groups share the time."""
    side = _PATCH_SPACINGS * 2 ** (levels - 1)
    wanted, most = (max(cells // count // side**2, 2) for cells in (_CELLS, _MOST_CELLS))
    near = np.flatnonzero(in_window(region, *points))
    windows = list(scattered_windows(region, max(TRIES, 4 * most), side))
    task = partial(_patch, sources, evidence.grid, evidence.stability)

    def read(windows: Sequence[Window], part: Job) -> list[Patch]:
        inside = (near[in_window(window, *points[:, near])] for window in windows)
        items = [(window, own, points[:, own]) for window, own in zip(windows, inside)]
        return [patch for _, patch in run_blocks(task, items, part) if patch]

    patches: list[Patch] = []
    while windows and len(patches) < wanted:
        patches += read(windows[:wanted], job.part(0, 0))
        windows = windows[wanted:]
    counts = np.array([in_window(window, *points[:, near]).sum() for window in windows], int)
    fullest = np.argsort(-counts, kind="stable")[:most]
    before = sum(len(patch.points) for patch in patches) + np.cumsum(counts[fullest]) - counts[fullest]
    return patches + read([windows[index] for index in fullest[(counts[fullest] > 0) & (before < _ENOUGH_POINTS)]], job)


def _patch(
    sources: Sequence[Source], grid: Grid, stability: ComparisonGround, item: tuple[Window, np.ndarray, np.ndarray]
) -> Patch | None:
    window, points, (column, row) = item
    heights = np.array([source.land.heights(grid, window, stability.datum) for source in sources])
    heights[:, stability.on(grid)(window)] = np.nan
    if not np.isfinite(heights.sum(axis=0)).any():
        return None
    surface = np.pad(heights.mean(axis=0), 1, constant_values=np.nan)
    steepness = squared_tangent(surface, ground_scale(grid).inverse_over(*window.pixels()))
    return Patch(heights, steepness, points, column - window.column, row - window.row)
