"""Aligning the layers of a stack on stable ground: a shift, a level, and a tilt, dome or undulation that is evident."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.change.evidence import PLANE, QUADRATIC, Evidence, weigh_evidence
from ...core.change.noise import stable_level
from ...core.change.propagation import ErrorModel, StableErrors
from ...core.change.squares import Squares
from ...core.correction import steps
from ...core.correction.estimate import Choice
from ...core.correction.samples import thin
from ...core.errors import AltiDemError
from ...core.points import Points
from ...core.text import tr
from ...io.geodesy.crs import horizontal
from ...io.rasters.raster_writer import TILE
from ..control.comparison import check_units, settle_doubtful_units
from ..control.reference import Reference
from ..correction import Search, find_correction
from ..registration import NoHorizontalSolution, Settings, Shift, find_shift
from ..runtime.job import Job
from .layer import Layer, Surface
from .stable import (
    ALWAYS,
    AUTOMATIC,
    LEAST_CELLS,
    LEAST_SHIFT_CELLS,
    NONE,
    SHIFT,
    Stability,
    StableGround,
    require_cells,
)
from .stack import Stack
from .survey import Survey, read_again, survey

# More cells would add time to a fit, and no accuracy.
_FIT_CELLS = 15_000
# A shift under this share of a cell is not worth resampling a DEM for.
_LEAST_SHIFT = 0.005
# A smaller share of changed ground cannot drag a median, and the user need not look for it.
NOTABLE_CHANGE = 0.02
# The mean of a surface is taken at this many places along each side of the grid.
_PROBES = 32


@dataclass(frozen=True)
class Aligned:
    """The stack after alignment in ``mode``, and its stable cells before and after.

    ``changed`` marks the cells of ``after`` that turned out not to be stable, and that nothing was fitted to.
    ``step`` is what the DEMs' heights are rounded to, in metres.
    """

    stack: Stack
    mode: str
    is_marked: bool
    before: Survey
    after: Survey
    changed: np.ndarray
    step: float

    @property
    def stable(self) -> Survey:
        return self.after.take(~self.changed)

    @property
    def shifts(self) -> list[Shift]:
        """Per layer, with the mean of the whole vertical correction over the grid as ``dz``."""
        grid = self.stack.grid
        column, row = (np.indices((_PROBES, _PROBES)).reshape(2, -1) + 0.5) / _PROBES * [[grid.width], [grid.height]]
        lifts = (np.mean(layer.lift_at(grid, column - 0.5, row - 0.5)) for layer in self.stack.layers)
        return [replace(layer.shift, dz=float(lift)) for layer, lift in zip(self.stack.layers, lifts)]

    def error_model(self, values: np.ndarray, level: float, sigma: np.ndarray) -> ErrorModel:
        """From differences or rates at the cells of `stable`, NaN where there is none, their level and their sigmas."""
        known = np.isfinite(values)
        cells, stack = self.stable.take(known), self.stack
        fitted = stack.fitted_functions(cells.column, cells.row)
        count = min((layer.surface.count for layer in stack.layers if layer.surface), default=len(cells))
        errors = StableErrors(cells.column, cells.row, stack.cell, values[known] - level, sigma[known], fitted, count)
        return ErrorModel.learn(errors)


@dataclass(frozen=True)
class _Fit:
    """A layer under a correction, its heights at the stable cells before any lift, and which of the cells changed."""

    layer: Layer
    heights: np.ndarray
    changed: np.ndarray


def align_stack(stable: StableGround, stability: Stability, job: Job) -> Aligned:
    """Move every layer onto the one that covers most stable ground, the first on a tie."""
    mode = stability.align if stability.align != AUTOMATIC else SHIFT if stable.is_marked else NONE
    anchor = int(np.isfinite(stable.cells.heights).sum(axis=1).argmax())
    stable = _with_settled_units(stable, anchor, job.part(0, 0))
    stack, before, after = stable.stack, stable.cells, stable.cells
    changed, step = np.zeros(len(before), bool), stable.rounding_step()
    _warn_of_unknown_datums(stack, mode, job)
    others = [index for index in range(len(stack.layers)) if index != anchor and mode != NONE]
    for done, index in enumerate(others):
        pair = _Pair(stable, anchor, index, job.part(done / len(others), (done + 1) / len(others)))
        fit = pair.fit(mode, stability.surfaces, step)
        heights = fit.heights + fit.layer.lift_at(stack.grid, before.column, before.row)
        dh = before.heights[anchor] - heights
        level = stable_level(dh[~fit.changed] if fit.changed.mean() >= NOTABLE_CHANGE else dh, step)
        stack = stack.with_layer(index, replace(fit.layer, shift=replace(fit.layer.shift, dz=level)))
        after = after.with_heights(index, heights + level)
        changed |= fit.changed
    shared = np.isfinite(after.heights).sum(axis=0) >= 2
    after, changed = after.take(shared), changed[shared]
    require_cells(replace(stable, stack=stack, cells=after), job.part(1, 1))
    if (~changed).sum() < LEAST_CELLS:
        changed[:] = False
    return Aligned(stack, mode, stable.is_marked, before, after, changed, step)


def _with_settled_units(stable: StableGround, anchor: int, job: Job) -> StableGround:
    """Take each doubtful height unit to be the one in which the DEMs agree, and refuse those that cannot agree."""
    for index in range(len(stable.stack.layers)):
        pair = _Pair(stable, anchor, index, job)
        if index == anchor or len(pair.shared) < LEAST_CELLS:
            continue
        stack, (dem, anchor_dem) = stable.stack, (stable.stack.dems[number] for number in (index, anchor))
        points = replace(pair.points(pair.shared), unit_doubt=anchor_dem.unit_doubt)
        settled, settled_points = settle_doubtful_units(dem, points, job)
        if anchor_dem.unit_doubt and not settled_points.unit_doubt:
            stack = stack.with_layer(
                anchor, Layer(replace(anchor_dem, unit=anchor_dem.unit_doubt.other, unit_doubt=None))
            )
        stack = stack.with_layer(index, Layer(settled))
        if stack.dems != stable.stack.dems:
            stable = replace(stable, stack=stack, cells=survey(stack, stable.ground, job))
        else:
            check_units(dem, stable.cells.heights[index, pair.sample(pair.shared)].astype(float), points)
    return stable


def _warn_of_unknown_datums(stack: Stack, mode: str, job: Job) -> None:
    unknown = [dem.name for dem in stack.dems if not dem.datum.known]
    if unknown and stack.datum.known:
        say = job.warn if mode == NONE else job.info
        say(
            tr(
                "The vertical datum of {names} is unknown, so it is taken to be {datum}, like that of the other data. "
                "Choose the datum if it is another.",
                names=", ".join(unknown),
                datum=stack.datum.label,
            )
        )


@dataclass(frozen=True)
class _Pair:
    """The layer ``index``, to be aligned onto the layer ``anchor``."""

    stable: StableGround
    anchor: int
    index: int
    job: Job

    @property
    def layer(self) -> Layer:
        return self.stable.stack.layers[self.index]

    @property
    def shared(self) -> np.ndarray:
        return self._shared_with(self.stable.cells.heights[self.index])

    def _shared_with(self, heights: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isfinite(heights + self.stable.cells.heights[self.anchor]))

    @staticmethod
    def sample(cells: np.ndarray) -> np.ndarray:
        return cells[thin(len(cells), _FIT_CELLS)]

    def points(self, cells: np.ndarray) -> Points:
        """The anchor's heights at a sample of these cells."""
        stack, chosen = self.stable.stack, self.stable.cells.take(self.sample(cells))
        x, y = stack.grid.to_map(chosen.column, chosen.row)
        heights = chosen.heights[self.anchor].astype(float)
        return Points(x, y, heights, horizontal(stack.grid.crs), name=stack.layers[self.anchor].name)

    def fit(self, mode: str, surfaces: str, step: float) -> _Fit:
        """A shift first. Only what most of the ground then shows is offered to the estimator."""
        self._require_overlap(self.shared)
        shift = self._shift(self.shared, self.job.part(0, 0.4)) if mode == SHIFT else Shift()
        layer = replace(self.layer, shift=shift or Shift())
        heights = self._heights(layer, self.job.part(0.4, 0.5))
        shared = self._shared_with(heights)
        self._require_overlap(shared)
        evidence = self._evidence(heights, shared, step)
        changed = np.zeros(len(heights), bool)
        changed[shared] = evidence.changed
        unchanged = shared[~evidence.changed]
        allowed = self._allowed(evidence, mode, surfaces)
        corrected = self._corrected(unchanged, allowed, mode, self.job.part(0.5, 0.9)) if allowed else None
        if corrected is not None:
            layer, heights = corrected, self._heights(corrected, self.job.part(0.9, 1))
        if shift is None and np.isnan(layer.shift.sigma_x):
            self.job.warn(
                tr(
                    "{name} is corrected only vertically: the stable ground is too flat, too small or too different "
                    "to determine a horizontal shift.",
                    name=layer.name,
                )
            )
        return _Fit(layer, heights, changed)

    def _require_overlap(self, shared: np.ndarray) -> None:
        if len(shared) < LEAST_CELLS:
            raise AltiDemError(
                tr(
                    "{name} does not overlap {anchor} on stable ground, so it cannot be co-registered. Leave it out, "
                    "mark more stable ground, or turn ALIGN off.",
                    name=self.layer.name,
                    anchor=self.stable.stack.layers[self.anchor].name,
                )
            )

    def _reference(self, cells: np.ndarray) -> Reference:
        return Reference(self.points(cells), datum=self.stable.stack.datum)

    @staticmethod
    def _fitting(job: Job) -> Job:
        """What a fit says of laser points does not apply here. Small blocks skip the ground between the patches."""
        return replace(job.silenced(), block_size=min(job.block_size, TILE))

    def _shift(self, cells: np.ndarray, job: Job) -> Shift | None:
        """None if the ground cannot fix one. A shift within its own error comes back as zero, with that error."""
        if len(cells) < LEAST_SHIFT_CELLS:
            return None
        try:
            shift = find_shift(self.layer.dem, self._reference(cells), Settings(), self._fitting(job)).shift
        except NoHorizontalSolution:
            return None
        is_real = shift.is_significant and np.hypot(shift.dx, shift.dy) > _LEAST_SHIFT * self.layer.dem.scale.cell_size
        return replace(shift, dz=0.0) if is_real else replace(shift, dx=0.0, dy=0.0, dz=0.0)

    def _heights(self, layer: Layer, job: Job) -> np.ndarray:
        if not (layer.shift.dx or layer.shift.dy):
            return self.stable.cells.heights[self.index]
        return read_again(self.stable.stack.with_layer(self.index, layer), self.index, self.stable.cells, job)

    def _evidence(self, heights: np.ndarray, shared: np.ndarray, step: float) -> Evidence:
        stack, cells = self.stable.stack, self.stable.cells.take(shared)
        dh = (heights[shared] - cells.heights[self.anchor]).astype(float)
        return weigh_evidence(Squares.of(cells.column, cells.row, stack.cell), dh, stack.scale.cell_size, step)

    def _allowed(self, evidence: Evidence, mode: str, surfaces: str) -> list[str]:
        """On ground that is only assumed stable, a dome may be subsidence and waves may be dunes."""
        if surfaces == NONE or (surfaces == AUTOMATIC and mode != SHIFT):
            return []
        if not (self.stable.is_marked or surfaces == ALWAYS):
            return [steps.TILT] if evidence.is_plainly_tilted else []
        is_evident = {
            steps.TILT: evidence.degree >= PLANE,
            steps.DOME: evidence.degree >= QUADRATIC,
            steps.UNDULATION: evidence.may_undulate,
        }
        return [step for step, evident in is_evident.items() if evident]

    def _corrected(self, cells: np.ndarray, allowed: list[str], mode: str, job: Job) -> Layer | None:
        """The layer under those steps that the estimator finds, fitted together with its shift; None if none do."""
        offered = [*allowed, steps.SHIFT] if mode == SHIFT else allowed
        try:
            found = find_correction(self.layer.dem, self._reference(cells), Search(Choice(offered)), self._fitting(job))
        except NoHorizontalSolution:
            return None
        if not found.model.has(*allowed):
            return None
        sizes = found.sizes()
        surface = Surface(found.corrected, len(found.control), {s: sizes[s] for s in found.steps if s in allowed})
        has_shift = found.model.has(steps.SHIFT)
        return Layer(self.layer.dem, replace(found.shift, dz=0.0) if has_shift else Shift(), surface)
