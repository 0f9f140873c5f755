"""The model that each step would give, and the bounds that keep a fitted one tame away from the control."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..statistics import TINY
from . import steps
from .adjustment import Adjustment, Observations
from .bases import Constant, Nodes, PerZone, Polynomial, Wave
from .covariates import ELEVATION
from .kriging import Lattice
from .model import EAST, SIDEWAYS, UPWARDS, Model, Part, Prior
from .samples import Area, Samples, group_means
from .trend import ACROSS, ALONG, PLANE, QUADRATIC, Term, Trend, determined_terms, frame_of, reach_of, terrain_terms
from .undulation import MOST_WAVES, find_wave
from .validation import compare

# With fewer points than this, a step is not tried. A plane has three unknowns and a dome six.
LEAST_POINTS = {
    steps.SHIFT: 20,
    steps.ROTATION: 40,
    steps.ZONES: 40,
    steps.VARYING_SHIFT: 150,
    steps.ZONE_OFFSETS: 20,
    steps.TILT: 5,
    steps.DOME: 10,
    steps.ELEVATION: 30,
    steps.UNDULATION: 100,
    steps.BROAD_KRIGING: 100,
    steps.LOCAL_KRIGING: 100,
}
# A wave that explains less of the residuals' variance cannot win, and is not worth its cross-validation.
_LEAST_EXPLAINED = 0.04
# About this many cells make up a lattice. The cost of a fit grows with the cube of their number.
_SHIFT_CELLS, _WARP_CELLS = 169, 324
# A lattice reaches past the control by this share of the control's longer side, where the DEM goes on.
_LATTICE_MARGIN = 0.4
# A bounded part may leave the range that it has at the points by this share of that range.
_SLACK = 0.2
# A lattice may be this share of its spacing shorter than the points' extent, which saves a row of weak nodes.
_UNCOVERED = 0.25


@dataclass(frozen=True)
class Candidates:
    """Builds the models to try. ``samples`` are the observations' ground points after the first shift."""

    observations: Observations
    samples: Samples
    area: Area

    @cached_property
    def frame(self) -> Trend:
        return frame_of(self.samples, self.area)

    @property
    def spans_a_plane(self) -> bool:
        return ALONG in self.frame.scales and ACROSS in self.frame.scales

    def extended(self, current: Adjustment, step: str) -> Model | None:
        """The current model with one more step, or None if the points cannot determine that step."""
        model = current.model
        if len(self.samples) < LEAST_POINTS[step] or (model.has(step) and step != steps.UNDULATION):
            return None
        if step == steps.TILT and model.has(steps.DOME):
            return None
        part = self._wave(current) if step == steps.UNDULATION else self._part(step)
        if part is None:
            return None
        if step == steps.DOME:
            model = model.without(steps.TILT)
        if EAST in part.axes and not model.has(steps.SHIFT) and step != steps.SHIFT:
            model = model.adding(Part.zero(steps.SHIFT, SIDEWAYS, Constant()))
        return model.adding(part)

    def _part(self, step: str) -> Part | None:
        axes = SIDEWAYS if step in steps.HORIZONTAL else UPWARDS
        if step == steps.SHIFT:
            return Part.zero(step, axes, Constant())
        if step in (steps.ZONES, steps.ZONE_OFFSETS):
            zone = self.observations.places.zone
            return Part.zero(step, axes, PerZone(int(np.max(zone)) + 1), Prior()) if np.ptp(zone) else None
        if step in (steps.VARYING_SHIFT, steps.BROAD_KRIGING):
            cells = _SHIFT_CELLS if step == steps.VARYING_SHIFT else _WARP_CELLS
            return Part.zero(step, axes, Nodes(self._lattice(cells)), Prior()) if ALONG in self.frame.scales else None
        terms = tuple(determined_terms(self.frame, self._terms(step), self.samples))
        return Part.zero(step, axes, Polynomial(self.frame, terms)) if terms else None

    def _terms(self, step: str) -> list[Term]:
        if step == steps.ELEVATION:
            return [term for term in terrain_terms(self.samples) if ELEVATION in term]
        if step == steps.DOME:
            return QUADRATIC if self.spans_a_plane else []
        return PLANE

    def _lattice(self, cells: int) -> Lattice:
        x, y = self.samples.x, self.samples.y
        margin = _LATTICE_MARGIN * max(np.ptp(x), np.ptp(y))
        left, top, right, bottom = self.area.bounds
        left, top = max(left, x.min() - margin), max(top, y.min() - margin)
        width, height = min(right, x.max() + margin) - left, min(bottom, y.max() + margin) - top
        # A narrow strip is still three nodes wide.
        spacing = max(math.sqrt(max(width * height, 0) / cells), 2 * max(width, height) / cells, self.area.cell)
        columns, rows = (max(math.ceil(length / spacing - _UNCOVERED), 1) for length in (width, height))
        left, top = left + (width - columns * spacing) / 2, top + (height - rows * spacing) / 2
        return Lattice(float(left), float(top), float(spacing), columns, rows)

    def _wave(self, current: Adjustment) -> Part | None:
        """The strongest wave, if the search for it succeeds within the folds too.

        Among thousands of wavenumbers, one always fits the noise of all points, the held-out ones included.
        """
        points, holdout = current.points, self.observations.holdout
        if not self.spans_a_plane or sum(p.step == steps.UNDULATION for p in current.model.parts) >= MOST_WAVES:
            return None
        wave = find_wave(points.residuals(points.dh), self.area.cell)
        if wave is None or wave.explained < _LEAST_EXPLAINED:
            return None
        errors = np.where(points.is_ground, current.held_out, np.nan)
        without_wave = errors.copy()
        for (held, training), dh in zip(holdout.splits, current.fold_residuals()):
            own = find_wave(points.residuals(dh).take(training), self.area.cell)
            if own is not None:
                without_wave[held] -= own.at(points.places.x[held], points.places.y[held])
        if not compare(errors, without_wave, holdout).significant:
            return None
        return Part.zero(steps.UNDULATION, UPWARDS, Wave(wave.wavenumber, self.frame))


def bounded(fit: Adjustment, block: np.ndarray) -> Model:
    """The fitted model, with curved parts kept near the range that they have at the points.

    A tilt or a rotation runs on beyond the points as far as it stands out from the misfit of whole blocks.
    """
    used = fit.points.weights > 0
    places, parts = fit.points.places.take(used), []
    for part in fit.model.parts:
        if part.step in (steps.TILT, steps.ROTATION):
            part = _running_on(part, fit, block)
        elif isinstance(part.basis, (Polynomial, Nodes)):
            values = np.array([part.along(axis, places) for axis in part.axes])
            slack = _SLACK * np.ptp(values, axis=1)
            part = replace(part, limits=np.column_stack([values.min(axis=1) - slack, values.max(axis=1) + slack]))
        parts.append(part)
    return Model(tuple(parts))


def _running_on(part: Part, fit: Adjustment, block: np.ndarray) -> Part:
    # Beside a flexible part, a straight one is only the local trend of something that bends.
    flexible = steps.VARYING_SHIFT if part.step == steps.ROTATION else steps.BROAD_KRIGING
    if fit.model.has(flexible) or not isinstance(part.basis, Polynomial):
        return part
    used = fit.points.weights > 0
    dh, block = fit.points.dh[used], block[used]
    if part.step == steps.TILT:
        misfit = float(np.std(group_means(dh, block)))
    else:  # the shift that each block would still want, in metres
        rises = fit.points.rise_east[used], fit.points.rise_north[used]
        wanted = [group_means(dh * rise, block) / (group_means(rise**2, block) + TINY) for rise in rises]
        misfit = float(np.median(np.hypot(*wanted)))
    effects = np.linalg.norm(part.coefficients, axis=0)
    reach = {term[0]: reach_of(float(effect), misfit) for term, effect in zip(part.basis.terms, effects)}
    return replace(part, basis=part.basis.reaching(reach))
