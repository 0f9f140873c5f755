"""The adjustment of sensor models to tie points and ground control.

It solves ``V = A·P + B·Q − l`` for six corrections P per image and the tie points' ground coordinates Q. Ties alone
leave the block free to move, so every correction has a prior of zero: the block then stays at the mean of its models.
Ground coordinates are in metres.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..progress import checkpoint
from .sensor import Sensor, finite_median

# How well a point is measured in an image.
_PIXEL_SIGMA = 0.5
# Three rounds for each of the three weights in `adjust`.
_ROUNDS = 9
_CORRECTIONS = 6
# The priors of an RPC with and without control: its shift in pixels, its drift per pixel, and at least so many pixels
# of drift at the image's edge.
_CONTROLLED_PRIOR = (300.0, 3e-3, 5)
_FREE_PRIOR = (50.0, 1e-4, 0.5)
# The priors of a frame camera: its position as a share of its distance from the ground, and its angles in radians.
_POSITION_PRIOR = 1e-3
_ANGLE_PRIOR = 5e-3
# Derivatives are taken over these metres on the ground, and over this share of a correction's prior.
_GROUND_NUDGE = 0.1
_MODEL_NUDGE = 1e-3
# A direction that is weaker than this share of the best is not fixed by a point's rays.
_SINGULAR = 1e-10
# Triangulation ends after this many steps, or when no point moves by these metres.
_TRIANGULATION_STEPS = 10
_SETTLED_METRES = 1e-3
# Pixels: the error of a point that cannot be projected, and the least that the typical error is taken to be.
_UNSEEN_ERROR = 1e6
_LEAST_ERROR = 0.05
# In typical errors: where Cauchy's weight has fallen to half, and beyond which a point is a blunder.
_HALF_WEIGHT = 3
_BLUNDER = 6


@dataclass(frozen=True)
class Sightings:
    """One row each time a point is measured in an image: the numbers of both, and the (column, row)."""

    point: np.ndarray
    image: np.ndarray
    pixel: np.ndarray

    @property
    def count(self) -> int:
        """The number of points."""
        return int(self.point.max(initial=-1)) + 1

    def take(self, rows: np.ndarray) -> Sightings:
        """Those that an index array, a mask or a slice selects."""
        return Sightings(self.point[rows], self.image[rows], self.pixel[rows])

    def rays(self, count: int) -> np.ndarray:
        """In how many images each point is seen."""
        return np.bincount(self.point, minlength=count)


@dataclass(frozen=True)
class BundleAdjustment:
    """``ground`` has a row per point and ``kept`` says which of them fit. ``parameters`` has six per image."""

    sensors: list[Sensor]
    parameters: np.ndarray
    ground: np.ndarray
    kept: np.ndarray


def affine_prior(width: int, height: int, controlled: bool) -> np.ndarray:
    """A matrix from six unit-variance numbers to an RPC's affine correction: a shift of the centre, and drifts.

    Vendors' models are off by tens of pixels, but nearly evenly so; only control can tell how evenly.
    """
    half = max(width, height) / 2
    shift, drift, at_edge = _CONTROLLED_PRIOR if controlled else _FREE_PRIOR
    drift = max(drift, at_edge / half)
    return np.kron(np.eye(2), [[shift, -drift * width / 2, -drift * height / 2], [0, drift, 0], [0, 0, drift]])


def pose_prior(distance: float) -> np.ndarray:
    """The same for a frame camera this far from the ground, whose position is better known than its angles."""
    return np.diag([_POSITION_PRIOR * distance] * 3 + [_ANGLE_PRIOR] * 3)


def projections(sensors: Sequence[Sensor], seen: Sightings, ground: np.ndarray) -> np.ndarray:
    """The (column, row) at which each sighting's image shows its ground point."""
    pixels = np.full(seen.pixel.shape, np.nan)
    for index in np.unique(seen.image):
        rows = seen.image == index
        pixels[rows] = np.column_stack(sensors[index].project(*ground[seen.point[rows]].T))
    return pixels


def _linearised(sensors: Sequence[Sensor], seen: Sightings, ground: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Residuals (n, 2) and their derivatives by the ground coordinates (n, 2, 3)."""
    checkpoint()
    here = projections(sensors, seen, ground)
    slopes = [(projections(sensors, seen, ground + step) - here) / _GROUND_NUDGE for step in _GROUND_NUDGE * np.eye(3)]
    return seen.pixel - here, np.nan_to_num(np.stack(slopes, axis=-1))


def _point_inverses(seen: Sightings, by_ground: np.ndarray, count: int) -> np.ndarray:
    normal = np.zeros((count, 3, 3))
    np.add.at(normal, seen.point, by_ground.transpose(0, 2, 1) @ by_ground)
    return np.linalg.pinv(normal, _SINGULAR, hermitian=True)


def triangulate(sensors: Sequence[Sensor], seen: Sightings, start: np.ndarray) -> np.ndarray:
    """Least-squares ground points, from first guesses that may be far off. A point seen once keeps its height."""
    ground = start.copy()
    for _ in range(_TRIANGULATION_STEPS):
        residual, by_ground = _linearised(sensors, seen, ground)
        by_ground[seen.rays(len(ground))[seen.point] < 2, :, 2] = 0
        pull = np.zeros_like(ground)
        np.add.at(pull, seen.point, np.einsum("nij,ni->nj", by_ground, np.nan_to_num(residual)))
        step = np.einsum("nij,nj->ni", _point_inverses(seen, by_ground, len(ground)), pull)
        ground += step
        if np.abs(step).max(initial=0) < _SETTLED_METRES:
            break
    return ground


def point_errors(sensors: Sequence[Sensor], seen: Sightings, ground: np.ndarray) -> np.ndarray:
    """Each point's root mean square distance in pixels between where it was measured and where it projects."""
    squares = ((seen.pixel - projections(sensors, seen, ground)) ** 2).sum(axis=1)
    return np.sqrt(np.bincount(seen.point, squares, len(ground)) / np.maximum(seen.rays(len(ground)), 1))


def adjust(
    sensors: Sequence[Sensor], priors: Sequence[np.ndarray], seen: Sightings, ground: np.ndarray, fixed: np.ndarray
) -> BundleAdjustment:
    """Points marked ``fixed`` are control and stay at ``ground``; the others start there and are weighted robustly."""
    state = np.zeros((len(sensors), _CORRECTIONS))
    ground = ground.copy()
    free = ~fixed & (seen.rays(len(ground)) > 1)
    kept = np.ones(len(ground), bool)
    weight = np.ones(len(ground))
    current = list(sensors)
    for round_ in range(_ROUNDS):
        change, move = _step(sensors, priors, state, seen, ground, weight, fixed)
        state = state + change
        ground = ground + move
        current = [sensor.corrected(prior @ own) for sensor, prior, own in zip(sensors, priors, state)]
        error = np.nan_to_num(point_errors(current, seen, ground), nan=_UNSEEN_ERROR)
        typical = max(finite_median(error[free]), _LEAST_ERROR) if free.any() else 1.0
        kept = fixed | (error < _BLUNDER * typical)
        # A convex loss finds the right valley, Cauchy's then disowns the blunders, and the last rounds drop them.
        soft = 1 / (1 + (error / (_HALF_WEIGHT * typical)) ** 2)
        weight = np.where(fixed, 1, np.sqrt(soft) if round_ < 3 else soft if round_ < _ROUNDS - 3 else kept)
    parameters = np.array([prior @ own for prior, own in zip(priors, state)])
    return BundleAdjustment(current, parameters, ground, kept)


def _step(
    sensors: Sequence[Sensor],
    priors: Sequence[np.ndarray],
    state: np.ndarray,
    seen: Sightings,
    ground: np.ndarray,
    weight: np.ndarray,
    fixed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """One Gauss–Newton step, with the points eliminated from the normal equations."""

    def at(values: np.ndarray) -> list[Sensor]:
        return [sensor.corrected(prior @ own) for sensor, prior, own in zip(sensors, priors, values)]

    residual, by_ground = _linearised(at(state), seen, ground)
    nudges = _MODEL_NUDGE * np.eye(_CORRECTIONS)
    nudged = [residual - seen.pixel + projections(at(state + step), seen, ground) for step in nudges]
    scale = np.where(np.isfinite(residual).all(axis=1), np.sqrt(weight[seen.point]) / _PIXEL_SIGMA, 0)[:, None, None]
    by_ground *= scale * ~fixed[seen.point, None, None]
    rows = len(residual)
    count = len(ground)
    by_model = np.nan_to_num(np.stack(nudged, axis=-1)) / _MODEL_NUDGE * scale
    a = sparse.bsr_matrix((by_model, seen.image, np.arange(rows + 1)), (2 * rows, state.size)).tocsr()
    b = sparse.bsr_matrix((by_ground, seen.point, np.arange(rows + 1)), (2 * rows, 3 * count)).tocsr()
    inverse = sparse.bsr_matrix((_point_inverses(seen, by_ground, count), np.arange(count), np.arange(count + 1)))
    misfit = (np.nan_to_num(residual) * scale[:, 0]).ravel()
    coupling = a.T @ b
    reduced = (a.T @ a - coupling @ inverse @ coupling.T).toarray() + np.eye(state.size)
    change = np.linalg.solve(reduced, a.T @ misfit - coupling @ (inverse @ (b.T @ misfit)) - state.ravel())
    return change.reshape(state.shape), (inverse @ (b.T @ (misfit - a @ change))).reshape(count, 3)
