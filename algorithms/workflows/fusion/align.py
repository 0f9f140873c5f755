"""Before fusion: co-register the sources that have no control of their own, all at once, through their overlaps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.fusion.contact import Contact
from ...core.fusion.network import GROUND, SourceTie, adjust, anchors, groups, tied_groups
from ...core.fusion.seams import LEAST_SHIFT
from ...core.grid import Grid, invert
from ...core.text import tr
from ...io.geodesy.crs import ground_scale, same_horizontal, to_grid
from ...io.geodesy.datums import UNKNOWN
from ..control.reference import NoControl, Reference
from ..registration import NoHorizontalSolution, Settings, Shift, find_shift
from ..runtime.job import Job
from .sources import Source

# Standard errors by which a shift must stand out to be applied. It is high, since every pair of DEMs is tested.
SIGNIFICANCE = 3.5
# An overlap under this share of both sources' largest, as at a tile's corner, is used only if nothing else ties them.
_SLIGHT_OVERLAP = 0.25
# Cells. Interpolation biases every shift by about this much, however many cells went into it.
_LEAST_ERROR = 0.005
# Metres. The error of a tie that must hold: between tiles of one DEM, or to the control.
_RIGID = 1e-5


class PairOffset(NamedTuple):
    """How far source ``first`` lies east and north of ``second``, and the standard errors, on the common grid."""

    first: int
    second: int
    metres: np.ndarray
    errors: np.ndarray

    @property
    def significant(self) -> bool:
        return math.hypot(*self.metres / self.errors) > SIGNIFICANCE


@dataclass(frozen=True)
class OffsetNetwork:
    """The sources as they lay when their offsets were measured, and why some offsets could not be.

    ``axes`` holds for each source the matrix from its own metres east and north to those of the common grid.
    """

    sources: Sequence[Source]
    axes: Sequence[np.ndarray]
    offsets: Sequence[PairOffset]
    reasons: dict[int, str]

    def adjusted(self, standing: Sequence[int]) -> list[Source]:
        """The sources, moved by one least-squares adjustment. Without control, the best in ``standing`` stays."""
        east, north = (adjust(standing, self._ties(axis)) for axis in (0, 1))
        strained = {index for offset in self.offsets if offset.significant for index in offset[:2]}
        # Tiles of one DEM must move alike.
        rigid = groups(len(standing), [o[:2] for o in self.offsets if o.second != GROUND and o.errors.max() <= _RIGID])
        strained_sheets = set(rigid[list(strained)].tolist())
        sources = list(self.sources)
        for index, source in enumerate(sources):
            if not source.placed:
                back = invert(self.axes[index])
                dx, dy = (back @ [east.corrections[index], north.corrections[index]]).tolist()
                sigma_x, sigma_y = np.sqrt(back**2 @ np.square([east.errors[index], north.errors[index]])).tolist()
                shift = Shift(dx, dy, sigma_x=sigma_x, sigma_y=sigma_y)
                sources[index] = _moved(source, shift, rigid[index] in strained_sheets)
        return sources

    def with_notes(
        self, sources: Sequence[Source], standing: Sequence[int], has_control: bool, job: Job
    ) -> list[Source]:
        """Say which sources are the anchors, and warn of each group of sources that is not tied to them."""
        sources = list(sources)
        adrift = anchors(standing, tied_groups(len(standing), self._ties(0)))
        if not has_control:
            best = adrift.pop(0)
            alone = tr("The others are co-registered to it.")
            together = tr("No DEM is known to be better than it.")
            for index in best:
                sources[index] = replace(sources[index], note=alone if len(best) == 1 else together)
        for index, *_ in adrift:
            source = sources[index]
            reason = self.reasons.get(index) or source.note or tr("It overlaps no co-registered source.")
            job.warn(
                tr(
                    "{name} could not be co-registered, and is corrected only vertically, if at all. {reason}",
                    name=source.name,
                    reason=reason,
                )
            )
            sources[index] = replace(source, note=reason)
        return sources

    def _ties(self, axis: int) -> list[SourceTie]:
        return [SourceTie(o.first, o.second, o.metres[axis], o.errors[axis]) for o in self.offsets]


def measure_network(sources: Sequence[Source], contacts: Sequence[Contact], grid: Grid, job: Job) -> OffsetNetwork:
    """The horizontal offsets in all overlaps that hold a source that is not yet placed. ``grid`` spans the sources."""
    axes = [_axes(source, grid) for source in sources]
    reasons = {}
    zero = np.zeros(2)
    rigid = np.full(2, _RIGID)
    offsets = [PairOffset(index, GROUND, zero, rigid) for index, source in enumerate(sources) if source.placed]
    loose = [contact for contact in contacts if not all(sources[index].placed for index in contact.indices)]
    offsets += [PairOffset(*contact.indices, zero, rigid) for contact in loose if contact.seamless]
    overlaps = sorted((c for c in loose if c.overlaps and not c.seamless), key=lambda contact: -contact.count)
    widest = {index: contact.count for contact in reversed(overlaps) for index in contact.indices}
    labels = groups(len(sources) + 1, [(o.first, o.second % (len(sources) + 1)) for o in offsets])
    for number, contact in enumerate(overlaps):
        job.step(number / len(overlaps))
        first, second = contact.indices
        if contact.count < _SLIGHT_OVERLAP * min(widest[first], widest[second]) and labels[first] == labels[second]:
            continue
        try:
            offsets.append(_offset(sources, contact, axes, job))
            labels[labels == labels[second]] = labels[first]
        except (NoHorizontalSolution, NoControl) as error:
            reasons.update(dict.fromkeys(contact.indices, str(error)))
    return OffsetNetwork(sources, axes, offsets, reasons)


def _offset(sources: Sequence[Source], contact: Contact, axes: Sequence[np.ndarray], job: Job) -> PairOffset:
    if contact.points is None:
        second = contact.indices[1]
        cells, error = contact.shift or (np.zeros(2), 0.0)
        metres = axes[second] @ sources[second].dem.scale.matrix @ cells
        return PairOffset(*contact.indices, metres, np.full(2, math.hypot(error, _LEAST_ERROR) * sources[second].cell))
    # Registration looks for open ground below trees, so a surface model is the one that it moves. Else that is the
    # finer DEM, which can be interpolated better at the other's cell centres than the other way round.
    side = int(contact.upper == contact.indices[1])
    moving = contact.indices[side]
    fixed = contact.indices[1 - side]
    # What registration says of datums has been said already, and the height offset is found later.
    silent = replace(job.silenced(), on_progress=lambda fraction: None)
    dem = replace(sources[moving].dem, datum=UNKNOWN)
    shift = find_shift(dem, Reference(points=contact.points[1 - side]), Settings(), silent).shift
    errors = np.nan_to_num([shift.sigma_x, shift.sigma_y], nan=sources[moving].cell)
    errors = np.hypot(np.sqrt(axes[moving] ** 2 @ errors**2), _LEAST_ERROR * sources[moving].cell)
    return PairOffset(moving, fixed, -axes[moving] @ [shift.dx, shift.dy], errors)


def _axes(source: Source, grid: Grid) -> np.ndarray:
    own = source.dem.grid
    if same_horizontal(own.crs, grid.crs) and source.dem.scale.uniform:
        return np.eye(2)
    column, row = source.dem.scale.to_pixel(np.array([0.0, 1.0, 0.0]), np.array([0.0, 0.0, 1.0]))
    metres = np.array(ground_scale(grid).to_metres(*to_grid(grid, *own.to_map(column, row), own.crs)))
    return metres[:, 1:] - metres[:, :1]


def _moved(source: Source, shift: Shift, strained: bool) -> Source:
    """``strained`` says that a neighbour is known to lie apart, even if the way to the anchor is too long to tell."""
    score = math.hypot(shift.dx / max(shift.sigma_x, 1e-9), shift.dy / max(shift.sigma_y, 1e-9))
    if (strained or score > SIGNIFICANCE) and math.hypot(shift.dx, shift.dy) > LEAST_SHIFT * source.cell:
        return replace(source.moved(shift), note="")
    return replace(source.moved(replace(shift, dx=0.0, dy=0.0)), note=tr("The shift found is not significant."))
