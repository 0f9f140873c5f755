"""Standard errors that allow for correlated errors: a jackknife over blocks of points, tracks and whole passes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..holdout import spatial_blocks
from ..statistics import LEAST_SCALE, Z95
from .fit import Solution, solve
from .robust import location_scores

# The errors' range is unknown, so the jackknife runs on large and on small blocks of ground.
_BLOCK_COUNTS = (10, 30)
# Two tracks give only one difference.
_LEAST_TRACKS = 3
# Groups of fewer points than this are no tracks or passes, but the numbers or dates of single points.
_LEAST_POINTS_PER_GROUP = 3
# Passes differ if their variance exceeds that of blocks by this many of its own standard deviations.
_PASS_Z_SCORE = 2.0
# A fit is taken to recover at least this share of a planted move, which keeps its standard errors finite.
_LEAST_RESPONSE = 0.03
# Student's 97.5 % quantile in powers of 1 / freedom (Abramowitz and Stegun 26.7.5).
_STUDENT_SERIES = (Z95, 2.3723, 2.8225, 2.5558, 1.5895)
# Keeps the equations solvable when the group that is left out was the only one to fix an unknown.
_DAMPING = 1e-9


@dataclass(frozen=True)
class Groupings:
    """Ways to split the points into groups whose errors may be correlated in any way inside a group.

    ``local`` are blocks of two sizes, and tracks. ``passes`` is None unless there are several.
    """

    local: list[np.ndarray]
    passes: np.ndarray | None

    @classmethod
    def of(cls, east: np.ndarray, north: np.ndarray, tracks: np.ndarray, passes: np.ndarray) -> Groupings:
        """By blocks of the points' places in metres, by their tracks and by their passes."""
        blocks = [spatial_blocks(east, north, count) for count in _BLOCK_COUNTS]
        by_track = _if_groups(tracks, _LEAST_TRACKS)
        return cls(blocks if by_track is None else [*blocks, by_track], _if_groups(passes, 2))


def _if_groups(codes: np.ndarray, least: int) -> np.ndarray | None:
    labels = np.unique(codes, return_inverse=True)[1]
    return labels if least <= labels.max() + 1 <= len(labels) / _LEAST_POINTS_PER_GROUP else None


def response(solution: Solution) -> np.ndarray:
    """The share of a small planted move that one step recovers, as a 2×2 matrix.

    The normal equations count the DEM's noise as relief and ignore that weights follow the residuals. Both overstate
    what the data fix, and this measures by how much.
    """
    problem = solution.problem
    shift = solution.shift
    now = solution.differences
    gradient = np.sqrt(np.nanmean(now.east**2 + now.north**2))
    size = min(0.5 * float(np.nanmedian(now.scatter)) / gradient, 2 * problem.surface.scale.cell_size)

    def step(east: float, north: float) -> np.ndarray:
        moved = replace(shift, dx=shift.dx + east, dy=shift.dy + north)
        return solve(*problem.equations(moved, problem.differences(moved)).normal())[:2]

    measured = np.column_stack([step(-size, 0) - step(size, 0), step(0, -size) - step(0, size)]) / (2 * size)
    values, vectors = np.linalg.eigh((measured + measured.T) / 2)
    return (vectors * np.clip(values, _LEAST_RESPONSE, 1.0)) @ vectors.T


def standard_errors(solution: Solution, groups: Groupings) -> np.ndarray:
    """Of DX, DY and DZ, widened so that ±1.96 of them is a 95 % interval however few the groups are."""
    inverse_response = np.linalg.inv(response(solution))
    local = [_jackknife(solution, labels, inverse_response) for labels in groups.local]
    by_pass = None if groups.passes is None else _jackknife(solution, groups.passes, inverse_response)
    # For DX and DY a bias that a track or a region shares cancels between opposite slopes, and the largest of three
    # noisy estimates would overstate the error.
    counts = np.array([spread.groups for spread in local])
    variances = np.average([spread.variances[:2] for spread in local], axis=0, weights=counts)
    horizontal = np.sqrt(variances) * _student_factor(counts.mean())
    if by_pass is not None:
        # A pass is misplaced about as much east as north, so the two axes pool their few degrees of freedom.
        freedom = 2 * (by_pass.groups - 1)
        own = by_pass.variances[:2]
        if _passes_differ(own.mean(), variances.mean(), freedom):
            horizontal = np.maximum(horizontal, np.sqrt(np.maximum(own, own.mean())) * _student_factor(freedom))
    return np.maximum([*horizontal, _vertical_error(local, by_pass)], LEAST_SCALE)


def offset_error(dh: np.ndarray, groups: Groupings, least_scale: float) -> float:
    """The standard error of `statistics.location`, from the residuals about it."""
    pull, rate = location_scores(dh, least_scale)

    def spread(labels: np.ndarray) -> _Spread:
        lifts = _without_each(labels, pull) / np.maximum(_without_each(labels, rate), 1.0)
        return _Spread.of(lifts[:, None], labels, dh)

    by_pass = None if groups.passes is None else spread(groups.passes)
    return max(_vertical_error([spread(labels) for labels in groups.local], by_pass), LEAST_SCALE)


@dataclass(frozen=True)
class _Spread:
    """Jackknife variances of some estimates, the last of which is DZ, and the number of groups behind them."""

    variances: np.ndarray
    groups: int

    @classmethod
    def of(cls, estimates: np.ndarray, labels: np.ndarray, dh: np.ndarray) -> _Spread:
        """``estimates`` has a row for leaving out each group. Groups without a difference do not count."""
        used = np.bincount(labels, np.isfinite(dh)) > 0
        count = max(int(used.sum()), 2)
        return cls((count - 1) * estimates[used].var(axis=0), count)

    @property
    def vertical_error(self) -> float:
        return float(np.sqrt(self.variances[-1]) * _student_factor(self.groups - 1))


def _vertical_error(local: list[_Spread], by_pass: _Spread | None) -> float:
    """A bias that a track, a pass or a region shares goes straight into DZ, and only one grouping may see it."""
    error = max(spread.vertical_error for spread in local)
    typical = float(np.mean([spread.variances[-1] for spread in local[: len(_BLOCK_COUNTS)]]))
    if by_pass is not None and _passes_differ(by_pass.variances[-1], typical, by_pass.groups - 1):
        return max(error, by_pass.vertical_error)
    return error


def _passes_differ(between_passes: float, between_blocks: float, freedom: int) -> bool:
    return bool(between_passes > between_blocks * (1 + _PASS_Z_SCORE * np.sqrt(2 / freedom)))


def _without_each(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of the values outside each group."""
    sums = np.bincount(labels, np.nan_to_num(values))
    return sums.sum() - sums


def _jackknife(solution: Solution, labels: np.ndarray, inverse_response: np.ndarray) -> _Spread:
    equations = solution.equations
    differences = solution.differences
    count = int(labels.max()) + 1
    without_each = partial(_without_each, labels)
    design = equations.design.T
    weighted = equations.design.T * equations.weights
    matrices = np.array([[without_each(first * second) for second in design] for first in weighted]).transpose(2, 0, 1)
    vectors = np.array([without_each(column * equations.observed) for column in weighted]).T
    size = np.sqrt(np.einsum("gii->i", matrices))
    matrices = matrices / np.outer(size, size) + _DAMPING / count * np.eye(len(size))
    moves = (np.linalg.solve(matrices, (vectors / size)[..., None])[..., 0] / size)[:, :2] @ inverse_response.T

    pull, rate = location_scores(differences.dh, max(solution.problem.step, LEAST_SCALE))
    tilt = np.array([np.nansum(rate * rise) / np.nansum(rate) for rise in (differences.east, differences.north)])
    lifts = moves @ tilt - without_each(pull) / np.maximum(without_each(rate), 1.0)
    return _Spread.of(np.column_stack([moves, lifts]), labels, differences.dh)


def _student_factor(freedom: float) -> float:
    """Student's 97.5 % quantile over 1.96, by the Cornish–Fisher series, which saves importing scipy.stats."""
    return sum(term / freedom**power for power, term in enumerate(_STUDENT_SERIES)) / Z95
