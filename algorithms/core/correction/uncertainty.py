"""How well a fitted correction is known: the covariance of its coefficients, and its standard error on the map."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from . import steps
from .adjustment import Adjustment, Observations
from .bases import Nodes, Places, Polynomial
from .kriging import Lattice
from .model import EAST, NORTH, UP, Model
from .penalised import NormalEquations, solve_symmetric
from .priors import penalty_of
from .samples import Area
from .trend import ACROSS, ALONG

# A pass shows an error of its own only with this many points, and their spread only with this many passes.
_LEAST_PASS_POINTS, _LEAST_PASSES = 15, 3
# The map's covariances change slowly, so they are kept at this many nodes along the DEM's longer side.
_MAP_NODES = 48
# The noise that a model adds is averaged over this many places on the DEM.
_MOST_PROBES = 500


def _posterior(fit: Adjustment) -> np.ndarray:
    return solve_symmetric(fit.equations.matrix + penalty_of(fit.model), np.eye(len(fit.equations.vector)))


def coefficient_covariance(fit: Adjustment, observations: Observations) -> np.ndarray:
    """``P + P·S·P``: the posterior covariance P, and the effect S of the errors that whole passes share.

    P covers the points' own noise and, for a flexible part, what lies unseen between the tracks. Each pass may also be
    out of place by (east, north, up), with the variances that the passes show when they are held out.
    """
    posterior, points = _posterior(fit), fit.points
    used = (points.weights > 0) & np.isfinite(fit.held_out)
    design, partials = points.design(fit.model), np.column_stack([points.rise_east, points.rise_north, used])
    pulls, squares, noises = [], [], []
    for number in np.unique(observations.passes[used]):
        own = np.flatnonzero(used & (observations.passes == number))
        pulls.append((design[own].T * points.weights[own]) @ partials[own])
        if len(own) >= _LEAST_PASS_POINTS:
            equations = NormalEquations.of(partials[own], fit.held_out[own], points.weights[own])
            squares.append(equations.solve() ** 2)
            noises.append(np.diag(solve_symmetric(equations.matrix, np.eye(3))))
    if len(squares) < _LEAST_PASSES:
        return posterior
    # A pass that fixes its own error poorly, on flat ground say, says little about that of passes.
    excess, noise = np.array(squares) - noises, np.array(noises)
    trust = 1 / (noise + np.median(squares, axis=0)) ** 2
    variances = np.maximum(np.sum(trust * excess, axis=0) / trust.sum(axis=0), 0)
    effects = posterior @ np.hstack([pull * np.sqrt(variances) for pull in pulls])
    return posterior + effects @ effects.T


def noise_added(fit: Adjustment, probes: Places) -> float:
    """The mean square, in m² over the probes, of the error that the points' noise puts into the correction."""
    probes = probes.take(slice(_MOST_PROBES))
    used = np.flatnonzero(fit.points.weights > 0)
    if not len(used):
        return float("inf")
    # The terrain's slopes at the points stand for those at the probes.
    drawn = np.random.default_rng(0).choice(used, len(probes.x))
    design = fit.model.design(probes, (fit.points.rise_east[drawn], fit.points.rise_north[drawn], -1.0))
    response = design @ _posterior(fit)
    return float(np.mean(np.sum((response @ fit.equations.matrix) * response, axis=1)))


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix R with ``R·Rᵀ = covariance``."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(np.maximum(variances, 0))


@dataclass(frozen=True)
class SigmaMap:
    """The standard error of the corrected height: ``σ² = lᵀ·C·l`` with the partials ``l = (−g_east, −g_north, 1, …)``.

    C is the covariance of the correction (east, north, up) and of the coefficients of ``by_height``, whose terms are
    the further partials. It is held at the nodes of a lattice, shaped (partials, partials, nodes).
    """

    nodes: Nodes
    covariance: np.ndarray
    by_height: Polynomial | None = None

    @classmethod
    def of(cls, model: Model, root: np.ndarray, area: Area) -> SigmaMap:
        """``root`` is the `covariance_root` of the model's coefficients."""
        left, top, right, bottom = area.bounds
        spacing = max(right - left, bottom - top) / _MAP_NODES
        columns, rows = (max(int(np.ceil(length / spacing)), 1) for length in (right - left, bottom - top))
        nodes = Nodes(Lattice(float(left), float(top), float(spacing), columns, rows))
        places, by_height, further = nodes.places, None, []
        designs = [model.design(places, partials) for partials in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]
        for part, span in model.spans():
            if part.step == steps.ELEVATION and isinstance(part.basis, Polynomial):
                designs[UP][:, span], by_height = 0, part.basis
                further = [np.broadcast_to(row, (nodes.size, len(row))) for row in root[span]]
        modes = np.array([*(design @ root for design in designs), *further])
        withheld = np.zeros(modes.shape[:2])
        withheld[:3] = [_withheld(model, axis, places) for axis in (EAST, NORTH, UP)]
        return cls(nodes, np.einsum("ink,jnk->ijn", modes, modes) + withheld * withheld[:, None], by_height)

    def adding(self, variance: np.ndarray) -> SigmaMap:
        """With a further, independent variance of the vertical correction at each node."""
        covariance = self.covariance.copy()
        covariance[UP, UP] += variance
        return replace(self, covariance=covariance)

    def at(self, places: Places, rise_east: Any, rise_north: Any) -> np.ndarray:
        """The standard error in metres of the corrected height, ``√(JᵀCJ)`` with ``J = (−gx, −gy, 1, …)``."""
        partials = [-rise_east, -rise_north, 1.0]
        if self.by_height:
            partials += [self.by_height.evaluate(unit, places) for unit in np.eye(self.by_height.size)]
        variance = np.zeros(places.shape, np.float32)
        for i, j in combinations_with_replacement(range(len(partials)), 2):
            if self.covariance[i, j].any():
                count = 1 if i == j else 2  # the matrix is symmetric
                variance += count * partials[i] * partials[j] * self.nodes.evaluate(self.covariance[i, j], places)
        # Cubic interpolation overshoots, and no place is known better than the best node.
        return np.sqrt(np.maximum(variance, self.covariance[UP, UP].min() / 4))


def _withheld(model: Model, axis: int, places: Places) -> np.ndarray:
    """What the polynomials would add if they did not level off. Beyond the control it is as likely right as wrong."""
    total = np.zeros(places.shape)
    for part in model.parts:
        if axis in part.axes and isinstance(part.basis, Polynomial) and part.step != steps.ELEVATION:
            free = part.basis.reaching(dict.fromkeys((ALONG, ACROSS), np.inf))
            total += replace(part, basis=free, limits=None).along(axis, places) - part.along(axis, places)
    return total
