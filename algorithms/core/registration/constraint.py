"""Whether the terrain really fixes the shift. Noise on a plane has gradients too, and a fit will settle on them."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..statistics import nmad, rounding_variance
from ..text import tr
from .fit import LEAST_POINTS, Solution, featureless, no_solution
from .methods import Differences

# (east, north) in metres from the DEM's centre to its heights there.
HeightReader = Callable[[np.ndarray, np.ndarray], np.ndarray]

_RINGS = (2, 8, 32, 128)  # cells
# A gradient that varies by less, a centimetre in 100 m, is that of a plane.
_LEAST_GRADIENT = 1e-4
# Relief along the weak direction, as a share of that across it, below which the terrain is one straight ridge.
_LEAST_ANISOTROPY = 0.04
# Relief fixes a shift only if it is this many times the noise.
_LEAST_RELIEF_TO_NOISE = 1.5
# Points beyond this many sigmas have no weight in the fit.
_OUTLIER_SIGMAS = 4
# Three quarters of normal errors lie within this many sigmas.
_QUARTILE_SIGMAS = 1.15
# The DEM is moved in this many directions, under about this many points.
_DIRECTIONS = 8
_MOVED_POINTS = 1000
# A fit picks the best of many places, so on pure noise a move raises the scatter by up to this share, plus this many
# parts in √n by chance.
_GROWTH_BY_CHOICE = 0.3
_GROWTH_BY_CHANCE = 3
# Metres. It keeps the ratio finite where the fit is exact.
_LEAST_SCATTER = 1e-3
_UPPER_QUARTILE = 75


def relief_axes(differences: Differences) -> tuple[np.ndarray, np.ndarray]:
    """The scatter of the gradient along its weakest and strongest direction, and those directions as columns."""
    kept = np.abs(differences.dh) <= _OUTLIER_SIGMAS * differences.scatter
    values, vectors = np.linalg.eigh(np.cov(differences.east[kept], differences.north[kept]))
    spread = np.sqrt(np.maximum(values, 0))
    if spread[0] < max(_LEAST_GRADIENT, _LEAST_ANISOTROPY * spread[1]):
        raise featureless()
    return spread, vectors


def require_constraint(solution: Solution, heights_at: HeightReader) -> None:
    """Refuse unless the fit settled, and moving away from it makes it clearly worse in every direction."""
    problem = solution.problem
    differences = solution.differences
    spread, axes = relief_axes(differences)
    rounding_sigma = np.sqrt(rounding_variance(problem.step))
    noise = max(_spread(differences.dh), rounding_sigma)
    cell = problem.surface.scale.cell_size
    # Noise changes by less than its own size from cell to cell, so steeper variation is terrain.
    evident = spread[0] * cell >= _LEAST_RELIEF_TO_NOISE * noise
    if not (
        solution.converged
        and _relief(solution) >= _LEAST_RELIEF_TO_NOISE * noise
        and (evident or _worsens_in_every_direction(solution, heights_at, axes[:, 0]))
    ):
        raise no_solution(
            tr(
                "no position of the DEM fits the reference clearly best. Either the ground is too nearly flat or one "
                "plane slope for the noise, or the shift is larger than SEARCH_RANGE, or a CRS is wrong"
            )
        )


def _spread(dh: np.ndarray) -> float:
    """A scatter that ignores a fifth of outliers, yet sees hills when most points lie on a plain or a lake."""
    dh = dh[np.isfinite(dh)]
    return float(np.percentile(np.abs(dh - np.median(dh)), _UPPER_QUARTILE)) / _QUARTILE_SIGMAS


def _relief(solution: Solution) -> float:
    """The RMS of the reference heights about their best plane."""
    problem = solution.problem
    differences = solution.differences
    kept = np.abs(differences.dh) <= 3 * max(nmad(differences.dh), problem.least_scatter)
    plane = np.column_stack([problem.east[kept], problem.north[kept], problem.up[kept]])
    plane -= plane.mean(axis=0)
    return float(np.std(plane[:, 2] - plane[:, :2] @ np.linalg.lstsq(plane[:, :2], plane[:, 2], rcond=None)[0]))


def _worsens_in_every_direction(solution: Solution, heights_at: HeightReader, weakest: np.ndarray) -> bool:
    problem = solution.problem
    differences = solution.differences
    chosen = np.flatnonzero(np.abs(differences.dh) <= _OUTLIER_SIGMAS * differences.scatter)
    chosen = chosen[:: len(chosen) // _MOVED_POINTS + 1]
    east, north, up = solution.shift.undo(problem.east[chosen], problem.north[chosen], problem.up[chosen])
    angles = np.arctan2(weakest[1], weakest[0]) + np.arange(_DIRECTIONS)[:, None] * 2 * np.pi / _DIRECTIONS
    distances = np.array([0, *_RINGS])[:, None, None] * problem.surface.scale.cell_size
    east, north = east + distances * np.cos(angles), north + distances * np.sin(angles)
    centre, *rings = heights_at(east.ravel(), north.ravel()).reshape(east.shape) - up
    for ring in rings:
        growth = [_growth(centre[0], moved) for moved in ring]
        # A ridge's direction is known only roughly, so far along it the fit worsens too, but much less than across.
        if min(growth) > max(1, _LEAST_ANISOTROPY * max(growth)):
            return True
    return False


def _growth(centre: np.ndarray, moved: np.ndarray) -> float:
    """By how much a move raises the scatter on the same points; 1 is more than chance and the fit's choice can do."""
    both = np.isfinite(centre + moved)
    if both.sum() < LEAST_POINTS / 2:
        return 0.0
    ratio = np.std(moved[both]) / max(np.std(centre[both]), _LEAST_SCATTER)
    return float((ratio - 1) / (_GROWTH_BY_CHOICE + _GROWTH_BY_CHANCE / np.sqrt(both.sum())))
