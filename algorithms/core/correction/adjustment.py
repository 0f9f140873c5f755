"""The joint least-squares adjustment of all parts of a model, horizontal and vertical, since each biases the other.

A point's difference after a small change of the correction is ``dh − g·Δ(east, north) + Δup``, where g is the DEM's
gradient (Rosenholm and Torlegård 1988). That is linear in the coefficients, and is solved and repeated.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Callable

import numpy as np

from ..holdout import spatial_blocks
from ..open_ground import find_open_ground
from ..progress import checkpoint
from ..registration.fit import longest_step
from ..registration.robust import scale_by_slope
from ..registration.surface import Terrain
from ..statistics import TINY, TUKEY_LIMIT, bisquare, inliers, nmad, rms
from . import steps
from .bases import Places, Wave
from .model import EAST, NORTH, UP, Model
from .penalised import NormalEquations, fold_equations, held_out_errors
from .priors import learn_priors, penalty_of
from .samples import FEW_POINTS, GROSS_METRES, GROSS_NMADS
from .undulation import Residuals, refine_wave
from .validation import HoldOut, wide_scale

# From metres east and north of the DEM's centre to its heights and gradient there.
TerrainReader = Callable[[np.ndarray, np.ndarray], Terrain]

# A fit that has not settled by then keeps its last state.
MOST_ROUNDS = 12
# The fit has settled when a round changes the heights by this share of their scatter.
_TOLERANCE = 0.02
# Priors are costly to learn, so only these rounds do it.
_LEARNING_ROUNDS = (0, 2, 5, 9)
# Metres. Interpolating a DEM is not more exact, so no point is weighted as if it were.
_LEAST_SCATTER = 0.03
# Cauchy's weights are 95 % efficient on normal errors at this many sigmas.
_CAUCHY = 2.385
# Among a few surveyed points, only one this many NMADs and metres out is a blunder.
_FEW_POINTS_NMADS, _FEW_POINTS_LEAST_NMAD = 5.0, 1.0
# The correlation of errors is measured in clusters of about this many points.
_CLUSTER_POINTS = 20


@dataclass(frozen=True)
class Observations:
    """Reference points as `Places` and as metres ``east`` and ``north`` of the DEM's centre, and the DEM under them.

    ``passes`` label the points that share an error of the reference. ``cell`` is the DEM's cell size in metres.
    """

    places: Places
    east: np.ndarray
    north: np.ndarray
    up: np.ndarray
    passes: np.ndarray
    terrain: TerrainReader
    cell: float
    holdout: HoldOut

    @cached_property
    def cluster(self) -> np.ndarray:
        return spatial_blocks(self.east, self.north, max(len(self.up) // _CLUSTER_POINTS, 1))


@dataclass(frozen=True)
class Linearised:
    """The points under one model: ``dh`` is what it leaves, NaN at voids, and ``places`` hold the DEM's heights.

    ``observed`` is what all parts together have to explain. ``is_ground`` is false at trees and gross errors.
    """

    places: Places
    rise_east: np.ndarray
    rise_north: np.ndarray
    dh: np.ndarray
    observed: np.ndarray
    weights: np.ndarray
    is_ground: np.ndarray

    def design(self, model: Model) -> np.ndarray:
        """By how much each coefficient lowers each ``dh``."""
        return model.design(self.places, (self.rise_east, self.rise_north, -1.0))

    def residuals(self, values: np.ndarray) -> Residuals:
        return Residuals(self.places.x, self.places.y, np.nan_to_num(values), self.weights)


@dataclass(frozen=True)
class Adjustment:
    """A fitted model. ``fold_coefficients`` were fitted without each fold, and leave it the errors ``held_out``."""

    model: Model
    points: Linearised
    equations: NormalEquations
    fold_coefficients: list[np.ndarray]
    held_out: np.ndarray

    def fold_residuals(self) -> list[np.ndarray]:
        """Per fold, ``dh`` at all points under the model that was fitted without it."""
        design = self.points.design(self.model)
        return [self.points.observed - design @ coefficients for coefficients in self.fold_coefficients]


def adjust(model: Model, observations: Observations, rounds: int = MOST_ROUNDS) -> Adjustment:
    """Fit the model's coefficients, starting from its own, and cross-validate the last round."""
    for done in range(rounds):
        checkpoint()
        points = linearise(model, observations)
        model = _retuned(model, points)
        design = points.design(model)
        equations = NormalEquations.of(design, points.observed, points.weights)
        if done in _LEARNING_ROUNDS:
            model = learn_priors(model, equations)
        penalty = penalty_of(model)
        solved = model.with_coefficients(equations.solve(penalty))
        change = (design @ (solved.coefficients - model.coefficients))[points.weights > 0]
        model = _within_one_step(model, solved, observations)
        if not change.size or rms(change) < _TOLERANCE * max(nmad(points.dh), _LEAST_SCATTER):
            break
    splits = observations.holdout.splits
    solutions = [fold.solve(penalty) for fold in fold_equations(design, points.observed, points.weights, splits)]
    held_out = np.where(np.isnan(points.dh), np.nan, held_out_errors(design, points.observed, solutions, splits))
    return Adjustment(model, points, equations, solutions, held_out)


def linearise(model: Model, observations: Observations) -> Linearised:
    """The observation equation of each point about the model's present shift (Gauss–Newton).

    With the DEM's height h and gradient g where that shift reads it, a point of height z gives
    ``h − z + gx·DX₀ + gy·DY₀ = gx·DX + gy·DY − DZ`` in metres. The left side is ``observed``.
    """
    east, north = (model.along(axis, observations.places) for axis in (EAST, NORTH))
    heights, rise_east, rise_north = observations.terrain(observations.east - east, observations.north - north)
    places = replace(observations.places, height=heights)
    valid = np.isfinite(heights + rise_east + rise_north)
    rise_east, rise_north = np.where(valid, rise_east, 0), np.where(valid, rise_north, 0)
    dh = np.where(valid, heights + model.along(UP, places) - observations.up, np.nan)
    observed = np.where(valid, heights - observations.up + rise_east * east + rise_north * north, 0)
    weights, is_ground = _weigh(dh, np.hypot(rise_east, rise_north), model, observations)
    return Linearised(places, rise_east, rise_north, dh, observed, weights, is_ground)


def _weigh(
    dh: np.ndarray, tangent: np.ndarray, model: Model, observations: Observations
) -> tuple[np.ndarray, np.ndarray]:
    """Inverse variances, lowered for outliers and for errors that neighbours share; and which points are ground."""
    valid = np.isfinite(dh)
    if valid.sum() < FEW_POINTS:
        is_ground = inliers(dh, _FEW_POINTS_NMADS, _FEW_POINTS_LEAST_NMAD)
        sigma = max(float(np.std(dh[is_ground])) if is_ground.any() else 0.0, _LEAST_SCATTER)
        return is_ground / sigma**2, is_ground
    deviation, scatter, is_ground = np.zeros(len(dh)), np.ones(len(dh)), np.zeros(len(dh), bool)
    # A zone that lies metres above the others is neither a forest nor a cloud.
    by_zone = model.has(steps.ZONES, steps.ZONE_OFFSETS)
    zone = np.broadcast_to(observations.places.zone if by_zone else 0, dh.shape)
    for number in np.unique(zone[valid]):
        own = np.flatnonzero(valid & (zone == number))
        trusted, level = trusted_ground(dh[own], observations.east[own], observations.north[own], tangent[own])
        own = own[trusted]
        deviation[own] = dh[own] - level
        if len(own):
            is_ground[own] = True
            scatter[own] = np.maximum(scale_by_slope(deviation[own], tangent[own]), _LEAST_SCATTER)
    if model.has(steps.VARYING_SHIFT) and is_ground.any():
        # Where only a part of the DEM is shifted, its slopes are all outliers at first, which Tukey would drop.
        scatter *= max(wide_scale((deviation / scatter)[is_ground]), 1.0)
        robust = is_ground / (1 + (deviation / scatter / _CAUCHY) ** 2)
    else:
        robust = is_ground * bisquare(deviation / scatter)
    standardised = deviation / scatter
    shared = _design_effect(robust * np.clip(standardised, -TUKEY_LIMIT, TUKEY_LIMIT), observations.cluster)
    return robust / scatter**2 / shared, is_ground


def trusted_ground(
    dh: np.ndarray, east: np.ndarray, north: np.ndarray, tangent: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Which points lie on open ground and are no gross error, and the level of their differences."""
    ground = find_open_ground(dh, east, north, tangent)
    is_gross = np.abs(dh - ground.level) > max(GROSS_NMADS * ground.scatter, GROSS_METRES)
    return ground.is_open & ~is_gross, ground.level


def _design_effect(errors: np.ndarray, cluster: np.ndarray) -> float:
    """How many points are worth one independent point (Kish 1965): ``Σ (sum per cluster)² / Σ error²``."""
    return max(float(np.sum(np.bincount(cluster, errors) ** 2) / max(errors @ errors, TINY)), 1.0)


def _retuned(model: Model, points: Linearised) -> Model:
    """Wavenumbers enter no linear equation, so each wave is refined on what the other parts leave."""
    parts = list(model.parts)
    for index, part in enumerate(parts):
        if isinstance(part.basis, Wave) and points.weights.any():
            wave = refine_wave(points.residuals(points.dh - part.along(UP, points.places)), part.basis.wavenumber)
            basis = replace(part.basis, wavenumber=wave.wavenumber)
            parts[index] = replace(part, basis=basis, coefficients=-np.array([[wave.cosine, wave.sine]]))
    return Model(tuple(parts))


def _within_one_step(model: Model, solved: Model, observations: Observations) -> Model:
    step = solved.coefficients - model.coefficients
    moves = [model.with_coefficients(step).along(axis, observations.places) for axis in (EAST, NORTH)]
    length = float(np.max(np.hypot(*moves)))
    longest = longest_step(observations.cell)
    return solved if length <= longest else model.with_coefficients(model.coefficients + step * longest / length)
