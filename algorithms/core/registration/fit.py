"""The iteration that all methods share."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..progress import checkpoint
from ..statistics import LEAST_SCALE, location, nmad
from ..text import tr
from .methods import LZD, NUTH_KAAB, Differences, Equations, Settings, cosine_fit, least_z_difference
from .robust import scale_by_slope
from .shift import NoHorizontalSolution, Shift
from .surface import Surface
from .whitening import Whitening

# Three unknowns and their scatter need about this many points.
LEAST_POINTS = 20
# This limit ends a fit that oscillates.
_MOST_ROUNDS = 100
_TOLERANCE = 0.0005  # cells
# The difference of two rounded heights scatters by 0.41 steps on average, and by at most this many.
_SCATTER_PER_STEP = 0.5
# Normal equations with a larger condition number are singular: the terrain does not fix some unknown.
_SINGULAR = 1e9
# A step is lengthened by at most this gain, and shortened to no less than this share of the gain's ceiling.
_LARGEST_GAIN = 8.0
_LEAST_GAIN_SHARE = 1 / 32
# A step that takes back this share of the one before is an oscillation.
_OSCILLATION = 0.2
# The terrain is not linear over a longer step: so many cells, and at least so many metres.
_LONGEST_STEP_CELLS = 4
_LONGEST_STEP_METRES = 20.0
# Nuth and Kääb (2011) stop at a step of under these metres, or when the scatter changes by less than this share.
_NUTH_KAAB_STEP = 0.5
_NUTH_KAAB_CHANGE = 0.02
# On fine grids those limits would end a fit that is still moving, so its step must also be under these cells.
_NUTH_KAAB_STEP_CELLS = 0.02
# A fit that runs out of rounds still counts as converged if its last step was under these cells.
_SETTLED_CELLS = 0.05
# The unknowns are the shift east, north and up; then the rotations and the scale, if they are asked for.
_ROTATIONS = slice(3, 6)


def no_solution(cause: str) -> NoHorizontalSolution:
    """The error for a site that cannot fix a horizontal shift, with its cure."""
    return NoHorizontalSolution(
        tr(
            "No horizontal shift can be determined: {cause}. A vertical correction is still possible: run "
            '"Correct DEM" (correctdem).',
            cause=cause,
        ),
        cause,
    )


def featureless() -> NoHorizontalSolution:
    """`no_solution` for ground that has too little relief."""
    return no_solution(tr("the ground under the points is flat, one plane slope or one straight ridge"))


@dataclass(frozen=True)
class Problem:
    """Reference points in metres from the DEM's centre, the DEM under them, and how to fit.

    Only the points that are ``used`` enter the fit, by default all. Heights are rounded to ``step`` metres, if not 0.
    """

    surface: Surface
    east: np.ndarray
    north: np.ndarray
    up: np.ndarray
    settings: Settings
    whitening: Whitening | None = None
    used: np.ndarray | None = None
    step: float = 0.0

    @property
    def least_scatter(self) -> float:
        """On terraces most differences are exactly equal, and those that show the shift are a whole step off."""
        return max(_SCATTER_PER_STEP * self.step, LEAST_SCALE)

    def differences(self, shift: Shift) -> Differences:
        """DEM − reference at the points, were the DEM moved by this shift, and its gradient there."""
        east, north, up = shift.undo(self.east, self.north, self.up)
        heights, rise_east, rise_north = self.surface.at(east, north)
        dh = (heights - up) * shift.scale
        if self.used is not None:
            dh[~self.used] = np.nan
        valid = np.isfinite(dh)
        if valid.sum() < LEAST_POINTS:
            raise no_solution(
                tr(
                    "too few points ({count}; at least {least} are needed) lie away from the DEM's edges and NoData "
                    "cells",
                    count=int(valid.sum()),
                    least=LEAST_POINTS,
                )
            )
        offset = location(dh[valid], max(self.step, LEAST_SCALE))
        scatter = np.full(len(dh), np.nan)
        tangent = np.hypot(rise_east[valid], rise_north[valid])
        scatter[valid] = scale_by_slope(dh[valid] - offset, tangent, self.least_scatter)
        return Differences(dh - offset, offset, scatter, rise_east, rise_north)

    def equations(self, shift: Shift, differences: Differences) -> Equations:
        """The linearised equations of the chosen method."""
        if self.settings.method == LZD:
            return least_z_difference(differences, self.partial_derivatives(shift, differences), self.whitening)
        equations = cosine_fit(differences, self.settings)
        if np.count_nonzero(equations.weights) < LEAST_POINTS:
            raise no_solution(
                tr(
                    "the ground is too flat for this method, with fewer than {least} points on slopes over {slope:g}° "
                    "(MIN_SLOPE)",
                    least=LEAST_POINTS,
                    slope=self.settings.min_slope,
                )
            )
        return equations

    def partial_derivatives(self, shift: Shift, differences: Differences) -> list[np.ndarray]:
        """How far dh falls per radian about east, north and up, and per unit of scale; those that are solved for."""
        if not (self.settings.rotations or self.settings.scale):
            return []
        moved = zip((self.east, self.north, self.up), shift.pivot, (shift.dx, shift.dy, shift.dz))
        x, y, z = (position - centre - move for position, centre, move in moved)
        gx = differences.east
        gy = differences.north
        rotations = [-y - gy * z, x + gx * z, gy * x - gx * y] if self.settings.rotations else []
        return rotations + ([gx * x + gy * y - z] if self.settings.scale else [])

    def advanced(self, shift: Shift, step: np.ndarray, offset: float) -> Shift:
        """The shift after a step. The height offset always comes from the robust mean, whatever the method."""
        rotation = tuple((shift.rotation + step[_ROTATIONS]).tolist()) if self.settings.rotations else shift.rotation
        scale = shift.scale * (1 + float(step[-1])) if self.settings.scale else shift.scale
        dx, dy = shift.dx + float(step[0]), shift.dy + float(step[1])
        return replace(shift, dx=dx, dy=dy, dz=shift.dz - offset, rotation=rotation, scale=scale)


def solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve normal equations whose unknowns differ in size; singular ones mean that the terrain fixes nothing."""
    size = np.sqrt(np.diag(matrix))
    if not size.min() > 0 or np.linalg.cond(matrix / np.outer(size, size)) > _SINGULAR:
        raise featureless()
    return np.linalg.solve(matrix / np.outer(size, size), vector / size) / size


@dataclass(frozen=True)
class Solution:
    problem: Problem
    shift: Shift
    differences: Differences
    equations: Equations
    rounds: int
    converged: bool


def longest_step(cell: float) -> float:
    """How many metres one round of a fit may move a DEM with cells of this size."""
    return max(_LONGEST_STEP_CELLS * cell, _LONGEST_STEP_METRES)


def iterate(problem: Problem, shift: Shift) -> Solution:
    """Step until the shift stands still, resampling the DEM each round."""
    cell = problem.surface.scale.cell_size
    settings = problem.settings
    reach = float(np.hypot(np.ptp(problem.east), np.ptp(problem.north))) / 2
    previous_step = np.zeros(2)
    previous_scatter = np.inf
    gain = 1.0
    ceiling = _LARGEST_GAIN
    done = False
    for rounds in range(_MOST_ROUNDS + 1):
        checkpoint()
        differences = problem.differences(shift)
        equations = problem.equations(shift, differences)
        if done or rounds == _MOST_ROUNDS:
            break
        step = solve(*equations.normal())
        if previous_step.any():
            # Noise in the gradient makes every step fall short by one ratio, and rejection can make steps oscillate.
            ratio = float(step[:2] @ previous_step / (previous_step @ previous_step))
            if ratio < -_OSCILLATION:
                ceiling /= 2
            gain = float(np.clip(gain / max(1 - ratio, 0.5), ceiling * _LEAST_GAIN_SHARE, ceiling))
        previous_step = step[:2].copy()
        step[:2] *= gain
        step[3:] *= min(ceiling, 1)
        length = float(np.hypot(*step[:2]))
        longest = longest_step(cell)
        if length > longest:
            step *= longest / length
        shift = problem.advanced(shift, step, differences.offset)
        done = length + reach * float(np.abs(step[3:]).sum()) < _TOLERANCE * cell
        if settings.method == NUTH_KAAB:
            scatter = nmad(differences.dh)
            published_stop = length < _NUTH_KAAB_STEP or abs(previous_scatter - scatter) < _NUTH_KAAB_CHANGE * scatter
            done |= published_stop and length < _NUTH_KAAB_STEP_CELLS * cell
            previous_scatter = scatter
    settled = done or length < _SETTLED_CELLS * cell
    return Solution(problem, replace(shift, dz=shift.dz - differences.offset), differences, equations, rounds, settled)
