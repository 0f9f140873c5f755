"""Correcting the layers of a stack onto one of them, on stable ground. Both stages are fits of the estimator.

Single cells give the horizontal errors, since those show in the detail. The means of squares then give the vertical.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.change.level import Level, StableCells, find_level, is_plainly_tilted
from ...core.change.propagation import CorrectionError, VolumeErrors
from ...core.correction import steps
from ...core.correction.components import COMPONENTS
from ...core.correction.components.base import PartView
from ...core.correction.estimate import Choice
from ...core.correction.samples import Area, thin
from ...core.errors import AltiDemError
from ...core.points import Points
from ...core.text import tr
from ...io.geodesy.crs import horizontal
from ...io.rasters.raster_writer import TILE
from ..control.comparison import check_units, settle_doubtful_units
from ..control.errors import NoControl
from ..control.reference import Reference, load_control
from ..correction import FoundCorrection, Search, fit_steps
from ..registration import NoHorizontalSolution
from ..runtime.job import Job
from .layer import EpochLayer
from .stable import ALWAYS, AUTOMATIC, LEAST_CELLS, LEAST_SHIFT_CELLS, NONE, SHIFT, Stability, StableGround
from .stack import Stack
from .survey import CellSample, read_again, survey

# More cells would add time to the horizontal fit, and no accuracy that matters.
_FIT_CELLS = 3000
# The mean of a correction is taken at this many places.
_PROBES = 600
_DISTORTIONS = (steps.ROTATION, steps.VARYING_SHIFT)
_TRENDS = (steps.TILT, steps.DOME, steps.UNDULATION)
_SURFACES = (*_TRENDS, steps.ELEVATION, steps.BROAD_KRIGING)


@dataclass(frozen=True)
class Alignment:
    """What the stable ground showed of one layer. ``removed`` says in words how large each step was, shifts apart."""

    level: Level
    error: CorrectionError
    removed: dict[str, str]


@dataclass(frozen=True)
class Aligned:
    """The stack after alignment in ``mode``, and its stable cells before and after.

    ``alignments`` are by the index of each layer but the ``anchor``. ``step`` is what heights are rounded to (m).
    """

    stack: Stack
    mode: str
    is_marked: bool
    anchor: int
    alignments: dict[int, Alignment]
    before: CellSample
    after: CellSample
    step: float

    @property
    def changed_share(self) -> float:
        """Of the ground that was taken to be stable, in the layer where it is largest."""
        return max((each.level.changed for each in self.alignments.values()), default=0.0)

    def volume_errors(self, factors: np.ndarray) -> VolumeErrors:
        """For a change that is the sum of the layers' heights times these factors."""
        return VolumeErrors([each.error for each in self.alignments.values()], factors[[self.anchor, *self.alignments]])


def align_stack(stable: StableGround, stability: Stability, job: Job, with_errors: bool = True) -> Aligned:
    """Move every layer onto the one that covers most stable ground, the first on a tie.

    With alignment off, the layers are still fitted if the errors of volumes are wanted.
    """
    mode = stability.align if stability.align != AUTOMATIC else SHIFT if stable.is_marked else NONE
    anchor = int(np.isfinite(stable.cells.heights).sum(axis=1).argmax())
    stable = _with_settled_units(stable, anchor, job.part(0, 0))
    stack = stable.stack
    after = stable.cells
    step = stable.rounding_step()
    _warn_of_unknown_datums(stack, mode, job)
    alignments = {}
    others = [index for index in range(len(stack.layers)) if index != anchor and (mode != NONE or with_errors)]
    for done, index in enumerate(others):
        pair = _LayerPair(stable, anchor, index, job.part(done / len(others), (done + 1) / len(others)))
        if mode != NONE or len(pair.shared) >= LEAST_CELLS:
            layer, heights, alignments[index] = pair.aligned(mode, stability.surfaces, step)
            stack = stack.with_layer(index, layer)
            after = after.with_heights(index, heights)
    after = after.take(np.isfinite(after.heights).sum(axis=0) >= 2)
    return Aligned(stack, mode, stable.is_marked, anchor, alignments, stable.cells, after, step)


def _with_settled_units(stable: StableGround, anchor: int, job: Job) -> StableGround:
    """Take each doubtful height unit to be the one in which the DEMs agree, and refuse those that cannot agree."""
    for index in range(len(stable.stack.layers)):
        pair = _LayerPair(stable, anchor, index, job)
        if index == anchor or len(pair.shared) < LEAST_CELLS:
            continue
        stack = stable.stack
        dem, anchor_dem = (stable.stack.dems[number] for number in (index, anchor))
        points = replace(pair.points, unit_doubt=anchor_dem.unit_doubt)
        settled, settled_points = settle_doubtful_units(dem, points, job)
        if anchor_dem.unit_doubt and not settled_points.unit_doubt:
            stack = stack.with_layer(
                anchor, EpochLayer(replace(anchor_dem, unit=anchor_dem.unit_doubt.other, unit_doubt=None))
            )
        stack = stack.with_layer(index, EpochLayer(settled))
        if stack.dems != stable.stack.dems:
            stable = replace(stable, stack=stack, cells=survey(stack, stable.ground, job))
        else:
            check_units(dem, stable.cells.heights[index, pair.sample].astype(float), points)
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
class _LayerPair:
    """The layer ``index``, to be aligned onto the layer ``anchor``."""

    stable: StableGround
    anchor: int
    index: int
    job: Job

    @property
    def layer(self) -> EpochLayer:
        return self.stable.stack.layers[self.index]

    @property
    def shared(self) -> np.ndarray:
        return self._shared_with(self.stable.cells.heights[self.index])

    def _shared_with(self, heights: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isfinite(heights + self.stable.cells.heights[self.anchor]))

    @property
    def sample(self) -> np.ndarray:
        return self.shared[thin(len(self.shared), _FIT_CELLS)]

    @property
    def points(self) -> Points:
        """The anchor's heights at the `sample` of cells."""
        stack = self.stable.stack
        chosen = self.stable.cells.take(self.sample)
        x, y = stack.grid.to_map(chosen.column, chosen.row)
        heights = chosen.heights[self.anchor].astype(float)
        return Points(x, y, heights, horizontal(stack.grid.crs), name=stack.layers[self.anchor].name)

    def aligned(self, mode: str, surfaces: str, step: float) -> tuple[EpochLayer, np.ndarray, Alignment]:
        """The corrected layer, its heights at the stable cells, and what was found."""
        stack = self.stable.stack
        cells = self.stable.cells
        area = self._area()
        is_trusted = self.stable.is_marked or surfaces == ALWAYS
        may_bend = mode != NONE and (surfaces == ALWAYS or (surfaces == AUTOMATIC and mode == SHIFT))
        layer = self.layer
        heights = cells.heights[self.index]
        sizes = {}
        self._require_overlap(self.shared)

        found = self._horizontal(area, may_bend and is_trusted) if mode == SHIFT else None
        if found is not None:
            layer = layer.moved_by(found.model, found.shift)
            sizes = found.sizes()
        if layer.horizontal.parts:
            heights = read_again(stack.with_layer(self.index, layer), self.index, cells, self.job.part(0.5, 0.6))

        level = self._vertical(layer, heights, area, step, may_bend, is_trusted)
        if mode != NONE:
            layer = replace(layer, vertical=level.model, shift=replace(layer.shift, dz=level.lift))
            heights = heights + layer.lift_at(stack.grid, cells.column, cells.row, heights)

        view = PartView(level.estimate.probes, layer.dem.scale.axes, layer.shift, level.estimate.effects)
        removed = {name: size for name, size in sizes.items() if name in _DISTORTIONS}
        for name, parts in steps.named(layer.vertical.without(steps.OFFSET)).items():
            removed[name] = COMPONENTS[name].describe(parts, view)
        sideways = found.estimate.modes if found else None
        error = CorrectionError(partial(layer.places, stack.grid), level.estimate.modes, sideways, level.variogram)
        return layer, heights, Alignment(level, error, removed)

    def _area(self) -> Area:
        """All of the stack's grid, stable or not, as the layer's own cells measure it."""
        grid = self.stable.stack.grid
        generator = np.random.default_rng(0)
        column = np.append(generator.uniform(0, grid.width, _PROBES), [0, grid.width] * 2)
        row = np.append(generator.uniform(0, grid.height, _PROBES), [0, 0, grid.height, grid.height])
        places = self.layer.places(grid, column - 0.5, row - 0.5)
        probes = np.column_stack([places.x, places.y]).astype(float)
        left, top = probes.min(axis=0).tolist()
        right, bottom = probes.max(axis=0).tolist()
        return Area((left, top, right, bottom), self.layer.dem.scale.cell_size, probes)

    def _horizontal(self, area: Area, may_distort: bool) -> FoundCorrection | None:
        stack = self.stable.stack
        found = None
        search = Search(Choice((steps.SHIFT, *_DISTORTIONS * may_distort), fitted=_TRENDS), area=area)
        # What a fit says of laser points does not apply here. Small blocks skip the ground between the patches.
        job = replace(self.job.part(0, 0.5).silenced(), block_size=min(self.job.block_size, TILE))
        try:
            if len(self.shared) >= LEAST_SHIFT_CELLS:
                reference = Reference(self.points, datum=stack.datum)
                control = load_control(self.layer.dem, reference, job.part(0, 0.1), margin=search.margin)
                found = fit_steps(replace(control, cell=stack.scale.cell_size), search, job.part(0.1, 1))
        except (NoHorizontalSolution, NoControl):
            found = None
        if found is None or found.shift_is_unknown:
            # On flat ground a shift changes no height, and its uncertainty is part of that of the volumes.
            say = self.job.warn if found is None else self.job.info
            say(
                tr(
                    "{name} is corrected only vertically: the stable ground is too flat, too small or too different "
                    "to determine a horizontal shift.",
                    name=self.layer.name,
                )
            )
        return found

    def _vertical(
        self, layer: EpochLayer, heights: np.ndarray, area: Area, step: float, may_bend: bool, is_trusted: bool
    ) -> Level:
        """On ground that is only assumed stable, a dome may be subsidence and waves may be dunes."""
        stack = self.stable.stack
        shared = self._shared_with(heights)
        self._require_overlap(shared)
        some = self.stable.cells.take(shared)
        cells = StableCells(
            some.column,
            some.row,
            partial(layer.places, stack.grid),
            heights[shared],
            some.heights[self.anchor],
            some.tangent,
            stack.scale.cell_size,
            step,
        )
        fit = partial(find_level, cells, area, layer.dem.scale.axes, progress=self.job.part(0.6, 1))
        if is_trusted:
            return fit(Choice(_SURFACES) if may_bend else Choice((), fitted=_SURFACES))
        level = fit(Choice((steps.TILT,) * may_bend))
        is_doubtful = level.model.has(steps.TILT) and not is_plainly_tilted(level)
        return fit(Choice(()), progress=self.job.part(1, 1)) if is_doubtful else level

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
