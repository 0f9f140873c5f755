"""Before fusion: correct each source that has reference points, as `correctdem` would."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.correction import steps
from ...core.correction.estimate import Choice
from ...core.correction.places import UP
from ...core.fusion.contact import Contact
from ...core.fusion.network import GROUND, SourceTie, groups
from ...core.open_ground import LEAST_COVER
from ...core.registration.fit import LEAST_POINTS
from ...core.registration.shift import NoHorizontalSolution, Shift
from ...core.text import tr
from ..control.errors import NoControl
from ..correction import FoundCorrection, Search, fit_steps
from ..runtime.job import Job
from .align import SIGNIFICANCE
from .checkpoints import POOL_INDEX, Optimism, PointPool
from .sources import Source

_LEAST_LEVELLING_POINTS = 3
# With this many points a source is levelled by them alone, and may get more than a shift.
WELL_CONTROLLED = 100
# Each source is fitted to this many points. More would gain little, since the long waves are averaged afterwards.
_MOST_FITTED = 4000
# Cells. A shift that the points fix less well than this is left to the overlaps with other sources.
_WEAK_SHIFT = 0.15
# Cells. Abutting DEMs whose shifts differ by less are moved together, which opens no crack between them.
_SAME_SHIFT = 0.1
# Metres. No height offset is known better than this.
_LEAST_ERROR = 1e-3


@dataclass(frozen=True)
class Controlled:
    """A source as its points have corrected it, but for the height offset in ``tie``, which levelling removes."""

    source: Source
    tie: SourceTie | None = None
    points: int = 0
    optimism: Optimism = field(default_factory=Optimism)


def correct_sources(
    sources: Sequence[Source], contacts: Sequence[Contact], pool: PointPool, allowed: Collection[str], job: Job
) -> list[Controlled]:
    """``allowed`` names the steps of correction to try. Tiles of one DEM get one shift and nothing else."""
    seams = [contact for contact in contacts if contact.seamless]
    tiles = {index for contact in seams for index in contact.indices}

    def corrected(index: int, tried: Collection[str], part: Job) -> Controlled:
        part = part.part(index / len(sources), (index + 1) / len(sources))
        return _corrected(index, sources[index], pool, tried, part)

    first = job.part(0, 0.8 if tiles else 1)
    found = [corrected(i, {steps.SHIFT} & set(allowed) if i in tiles else allowed, first) for i in range(len(sources))]
    joined = [c.indices for c in seams if c.overlaps or not _lie_apart(*(found[i].source for i in c.indices))]
    sheets = groups(len(sources), joined)
    for label in np.unique(sheets[list(tiles)]):
        members = np.flatnonzero(sheets == label).tolist()
        if len(members) == 1:
            found[members[0]] = corrected(members[0], allowed, job.part(0.8, 1))
        elif shifts := [found[index].source.shift for index in members if found[index].source.placed]:
            shift = _mean_shift(shifts)
            for index in members:
                found[index] = replace(found[index], source=replace(sources[index].moved(shift), placed=True))
    return found


def _corrected(index: int, source: Source, pool: PointPool, allowed: Collection[str], job: Job) -> Controlled:
    control = pool.controls[index]
    count = int(np.isfinite(control.dh).sum()) if control else 0
    if count < LEAST_POINTS:
        source = replace(source, note=tr("Only {count} reference points lie on it.", count=count))
        allowed = ()
    if control is None or count < _LEAST_LEVELLING_POINTS:
        return Controlled(source)
    if count < WELL_CONTROLLED:
        allowed = {steps.SHIFT} & set(allowed)
    try:
        # Its advice is meant for one DEM, and names parameters that fusion does not have.
        found = fit_steps(control, Search(Choice(allowed), most_points=_MOST_FITTED), job.silenced())
    except NoHorizontalSolution as error:
        return _corrected(index, replace(source, note=str(error)), pool, (), job.part(1, 1))
    except NoControl:
        return Controlled(source)

    shift = found.shift
    estimate = found.estimate
    in_pool = found.control.points.fields[POOL_INDEX]
    shows_trees = estimate.covered >= LEAST_COVER
    source = replace(source.moved(shift), shows_trees=shows_trees or None)
    if count >= LEAST_POINTS:
        source = replace(source, noise=estimate.noise)
    metres = found.dh_after - found.checks.under(found.model)
    optimism = Optimism(in_pool, metres, in_pool[shows_trees & ~found.is_ground])
    if found.corrected.moved is None:
        return Controlled(_with_correction(source, found), None, count, optimism)
    placed = bool(shift.dx or shift.dy) or _is_shown_in_place(found)
    note = found.why_no_shift if steps.SHIFT in allowed else source.note
    tie = SourceTie(index, GROUND, -shift.dz, max(shift.sigma_z, _LEAST_ERROR))
    return Controlled(replace(source, placed=placed, note=note), tie, count, optimism)


def _is_shown_in_place(found: FoundCorrection) -> bool:
    """Whether the points show that there is no shift, and do not merely fail to show one."""
    shift = found.shift
    return bool(np.hypot(shift.sigma_x, shift.sigma_y) < _WEAK_SHIFT * found.control.dem.scale.cell_size)


def _with_correction(source: Source, found: FoundCorrection) -> Source:
    labels = tuple(steps.label(step) for step in found.steps if step not in (steps.OFFSET, steps.SHIFT))
    tilt = float(np.ptp(found.model.only(steps.TILT, steps.DOME).along(UP, found.estimate.probes)))
    return replace(source.lifted(found.shift.dz), correction=found.corrected, steps=labels, tilt=tilt, placed=True)


def _lie_apart(first: Source, second: Source) -> bool:
    """Whether the points give two sources shifts that differ beyond doubt."""
    one = first.shift
    other = second.shift
    gap = np.array([one.dx - other.dx, one.dy - other.dy])
    errors = np.hypot([one.sigma_x, one.sigma_y], [other.sigma_x, other.sigma_y]).clip(min=1e-6)
    large = math.hypot(*gap) > _SAME_SHIFT * second.cell
    return first.placed and second.placed and large and math.hypot(*gap / errors) > SIGNIFICANCE


def _mean_shift(shifts: Sequence[Shift]) -> Shift:
    values = np.array([[shift.dx, shift.dy] for shift in shifts])
    errors = np.nan_to_num([[shift.sigma_x, shift.sigma_y] for shift in shifts], nan=1e6)
    weights = np.maximum(errors, 1e-6) ** -2
    dx, dy = np.average(values, 0, weights).tolist()
    sigma_x, sigma_y = (weights.sum(axis=0) ** -0.5).tolist()
    return Shift(dx, dy, sigma_x=sigma_x, sigma_y=sigma_y)
