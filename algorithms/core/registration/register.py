"""Registration from start to end: search, fit, check, uncertainty, and fits that leave points out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..correction.starts import distinct_shifts, likely_shifts
from ..errors import AltiDemError
from ..ground import GroundScale
from ..holdout import folds, spatial_blocks
from ..open_ground import OpenGround, find_open_ground
from ..progress import checkpoint
from ..statistics import LEAST_SCALE, height_step, location, nmad
from ..text import tr
from .coarse import MOST_CELLS, coarse_search
from .constraint import HeightReader, relief_axes, require_constraint
from .fit import LEAST_POINTS, Problem, Solution, iterate, solve
from .methods import LZD, METHODS, Differences, Settings
from .records import BLOCKS_TO_HOLD_OUT, FOLDS, ShiftFit, ShiftObservations
from .shared import Shared
from .shift import NoHorizontalSolution, Shift
from .surface import PatchReader, Surface
from .uncertainty import Groupings, standard_errors
from .vertical import fit_height, shows_other_ground
from .whitening import fit_whitening

# Beyond this many points the error of the shift is systematic, and more would only cost time.
MOST_POINTS = 40_000
# With its priors the estimator needs fewer points than the published methods: enough to leave some out and still fit.
LEAST_MARKS = 8
# Open ground is chosen again after each fit, until less than this share of the points changes sides.
_SETTLED_SHARE = 0.01
_MOST_SELECTIONS = 5
# Above this ratio of noise to relief per cell, a 3×3 gradient is mostly noise (simulated on 0.5 m grids).
_MAX_NOISE_TO_RELIEF = 1.2
# Sigmas by which the plain and the generalised fit may differ before that says something about the DEM.
_DISAGREEMENT = 3.5


def register(
    read: PatchReader,
    heights_at: HeightReader,
    scale: GroundScale,
    points: ShiftObservations,
    settings: Settings,
    is_gedi: bool,
) -> ShiftFit:
    """Fit a DEM, given by its two readers, to the points, which may be shots of GEDI."""
    if settings.method not in METHODS or not 0 <= settings.search <= MOST_CELLS:
        raise AltiDemError(
            tr(
                "The method must be one of {methods}, and SEARCH_RANGE from 0 to {most} cells.",
                methods=", ".join(METHODS),
                most=MOST_CELLS,
            )
        )
    fold = folds(spatial_blocks(points.east, points.north, BLOCKS_TO_HOLD_OUT), FOLDS)
    checkpoint()
    chosen = np.sort(np.random.default_rng(0).permutation(len(fold))[:MOST_POINTS])
    points = points.take(chosen)
    surface = Surface(read, scale)
    is_few = settings.fallback and np.isfinite(points.dh).sum() < LEAST_POINTS
    if is_few and (of_few := _fit_few(surface, points, fold[chosen], settings.search)):
        return replace(of_few, fold=fold, sample=chosen)
    move = scale.matrix @ coarse_search(read, *scale.to_pixel(points.east, points.north), points.up, settings.search)
    start = Shift(float(move[0]), float(move[1]), pivot=(0.0, 0.0, float(np.median(points.up))))
    shared = Shared.of(surface, points, distinct_shifts([move], scale), is_gedi) if settings.fallback else None
    try:
        fit = _fit_shift(
            Problem(surface, points.east, points.north, points.up, settings),
            heights_at,
            points,
            fold[chosen],
            start,
            shared,
        )
    except NoHorizontalSolution as refusal:
        if not settings.fallback or shows_other_ground(points):
            raise
        reason = tr("No horizontal shift can be determined: {cause}.", cause=refusal.cause)
        fit = fit_height(points, fold[chosen], reason, shared.ground if shared else None)
    else:
        if settings.fallback and fit.shift.is_translation and not fit.shift.is_significant:
            fit = _without_horizontal_shift(fit, points)
    return replace(fit, fold=fold, sample=chosen)


def _fit_few(surface: Surface, points: ShiftObservations, fold: np.ndarray, search: int) -> ShiftFit | None:
    """The estimator's own shift. None if it finds the DEM on other ground, or no point has valid cells around it."""
    starts = likely_shifts(surface.read, surface.scale, points.east, points.north, points.up, search)

    def shift_of(used: np.ndarray) -> Shift | None:
        shared = Shared.of(surface, points.take(used), starts, is_gedi=False)
        return shared.shift if shared else None

    shift = shift_of(np.ones(len(fold), bool))
    if shift is None:
        return None
    level = fit_height(points, fold, "", None)
    if not shift.is_significant:
        return None if shows_other_ground(points) else _without_horizontal_shift(replace(level, shift=shift), points)
    held_out = [shift_of(fold != number) or Shift() for number in range(FOLDS)]
    return replace(level, shift=shift, held_out=held_out, rejected=0, ground=None, by_estimator=True)


def _without_horizontal_shift(fit: ShiftFit, points: ShiftObservations) -> ShiftFit:
    """The height alone. The shift that is left in the DEM becomes part of its horizontal errors."""
    found = fit.shift
    reason = tr(
        "The horizontal shift ({s.dx:+.2f} ± {s.sigma_x:.2f} m east, {s.dy:+.2f} ± {s.sigma_y:.2f} m north) is not "
        "significant, so it was not applied.",
        s=found,
    )
    level = fit_height(points, fit.fold, reason, fit.ground)
    shift = replace(
        level.shift,
        sigma_x=float(np.hypot(found.dx, found.sigma_x)),
        sigma_y=float(np.hypot(found.dy, found.sigma_y)),
        sigma_z=max(found.sigma_z, level.shift.sigma_z),
    )
    return replace(level, shift=shift, differences=fit.differences, with_trees=fit.with_trees)


def _fit_shift(
    problem: Problem,
    heights_at: HeightReader,
    points: ShiftObservations,
    fold: np.ndarray,
    start: Shift,
    shared: Shared | None,
) -> ShiftFit:
    settings = problem.settings
    solution, ground = _fit_on_open_ground(problem, start, shared)
    require_constraint(solution, heights_at)

    groups = Groupings.of(points.east, points.north, points.tracks, points.passes)
    plain = solution
    errors = standard_errors(solution, groups)
    plain_errors = errors
    # On terraces, what a point adds to its neighbours is mostly exactly 0, and no scatter can be learnt from it.
    is_terraced = nmad(plain.differences.dh) < plain.problem.step
    if settings.method == LZD and settings.decorrelate and solution.shift.is_translation and not is_terraced:
        solution, errors = _decorrelated(plain, errors, groups)
    gap = np.array([solution.shift.dx - plain.shift.dx, solution.shift.dy - plain.shift.dy])
    shift = replace(solution.shift, sigma_x=float(errors[0]), sigma_y=float(errors[1]), sigma_z=float(errors[2]))
    return ShiftFit(
        shared.judged(shift) if shared else shift,
        points,
        fold,
        [_without(solution, fold == number) for number in range(FOLDS)],
        fitted=int(np.isfinite(solution.differences.dh).sum()),
        rejected=int((np.abs(plain.differences.dh) > 3 * plain.differences.scatter).sum()),
        rounds=solution.rounds,
        decorrelated=solution.problem.whitening is not None,
        disagreement=float(np.hypot(*gap)) if np.hypot(*gap / plain_errors[:2]) > _DISAGREEMENT else 0.0,
        differences=solution.differences,
        with_trees=replace(solution.problem, used=None).differences(solution.shift) if ground.one_sided else None,
    ).on(ground)


def _fit_on_open_ground(problem: Problem, start: Shift, shared: Shared | None) -> tuple[Solution, OpenGround]:
    """Choose the open ground and fit to it, in turn: a better shift shows the open ground more sharply."""
    if shared and shared.ground.one_sided:
        start = replace(start, dx=shared.shift.dx, dy=shared.shift.dy)
    differences = problem.differences(start)
    problem = replace(problem, step=max(problem.surface.rounding(), height_step(problem.up)))
    if shared:  # the estimator has done both
        return _fit(
            replace(problem, used=shared.ground.is_open if shared.ground.one_sided else None), start
        ), shared.ground
    ground = _open_ground(problem, start, differences)
    for _ in range(_MOST_SELECTIONS):
        solution = _fit(replace(problem, used=ground.is_open if ground.one_sided else None), start)
        start = solution.shift
        last = ground
        differences = (
            replace(solution.problem, used=None).differences(start) if last.one_sided else solution.differences
        )
        ground = _open_ground(solution.problem, start, differences)
        if not (last.one_sided or ground.one_sided) or np.mean(ground.is_open != last.is_open) < _SETTLED_SHARE:
            break
    return solution, last if last.one_sided != ground.one_sided else replace(ground, is_open=last.is_open)


def _open_ground(problem: Problem, shift: Shift, differences: Differences) -> OpenGround:
    tangent = np.hypot(differences.east, differences.north)
    roughness = problem.surface.roughness(*shift.undo(problem.east, problem.north, problem.up)[:2])
    return find_open_ground(differences.dh, problem.east, problem.north, tangent, problem.step, roughness, either=True)


def _fit(problem: Problem, start: Shift) -> Solution:
    """Iterate with Horn's gradient, or with the wide one where the noise is larger than the relief across a cell."""
    scale = problem.surface.scale
    differences = problem.differences(start)
    relief = relief_axes(differences)[0][0] * scale.cell_size
    if _noise(differences, problem) > _MAX_NOISE_TO_RELIEF * relief:
        wide = iterate(replace(problem, surface=Surface(problem.surface.read, scale, wide=True)), start)
        if _noise(wide.differences, problem) > _MAX_NOISE_TO_RELIEF * relief:
            return wide
        start = wide.shift  # what looked like noise was the shift
    return iterate(problem, start)


def _noise(differences: Differences, problem: Problem) -> float:
    return max(nmad(differences.dh), problem.least_scatter)


def _decorrelated(plain: Solution, errors: np.ndarray, groups: Groupings) -> tuple[Solution, np.ndarray]:
    """The generalised least-squares fit, if the errors are correlated and it proves more precise."""
    problem = plain.problem
    whitening = fit_whitening(problem.east, problem.north, plain.differences.dh / plain.differences.scatter)
    if whitening is None:
        return plain, errors
    try:
        solution = iterate(replace(problem, whitening=whitening), plain.shift)
        its_errors = standard_errors(solution, groups)
    except NoHorizontalSolution:
        return plain, errors
    if not solution.converged or np.hypot(*its_errors[:2]) >= np.hypot(*errors[:2]):
        return plain, errors
    return solution, its_errors


def _without(solution: Solution, left_out: np.ndarray) -> Shift:
    """Solve the last round's equations again without some points. So near the minimum they are linear."""
    problem = solution.problem
    differences = solution.differences
    try:
        step = solve(*replace(solution.equations, weights=solution.equations.weights * ~left_out).normal())
    except NoHorizontalSolution:  # the others alone fix only the height
        step = np.zeros(solution.equations.design.shape[1])
        step[:2] = -solution.shift.dx, -solution.shift.dy
    columns = [differences.east, differences.north, *problem.partial_derivatives(solution.shift, differences)]
    dh = (differences.dh - np.delete(step, 2) @ np.array(columns))[~left_out]
    return problem.advanced(solution.shift, step, location(dh, max(problem.step, LEAST_SCALE)))
