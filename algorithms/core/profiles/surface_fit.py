"""The smooth surface ê fitted around the minimum, and the two uncertainties that follow from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from ..statistics import rms
from .search import STANDARD_DEVIATION, ErrorSurface, Node, losses

# A quartic has 15 terms, so 13 × 13 nodes leave enough freedom to measure σ_match.
_NODES = 13
_DEGREE = 4
# The fit's window reaches this many cells each way, or as far as the error stays within this factor of its least.
_CELLS = 2.0
_RISE = 1.1
# Derivatives are taken over this share of the window.
_DERIVATIVE_STEP = 1e-3
# Keeps Newton's step defined along a level valley.
_LEAST_CURVATURE = 1e-12
# Zhou et al. count every shift whose fitted error is within this many σ_match of the minimum as possible.
_SIGMAS_ABOVE_MINIMUM = 3


@dataclass(frozen=True)
class FittedSurface:
    """ê² as a quartic in the shift over the window ``dx`` × ``dy``; on smooth terrain e² is very nearly quadratic.

    ``errors`` are e there. ``terms`` is each point's loss at every node, shaped (nodes, points), and ``solver`` turns
    values at the nodes into coefficients.
    """

    dx: np.ndarray
    dy: np.ndarray
    errors: np.ndarray
    terms: np.ndarray
    solver: np.ndarray
    squared: bool

    def _design(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        return _design(self.dx, self.dy, dx, dy)

    @property
    def _coefficients(self) -> np.ndarray:
        return self.solver @ np.square(self.errors.ravel())

    def fitted(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        """The smooth surface ê at these shifts, in metres."""
        return np.sqrt(np.maximum(self._design(dx, dy) @ self._coefficients, 0))

    @property
    def sigma_match(self) -> float:
        """The RMS of e − ê, in metres."""
        return rms(self.errors - self.fitted(*np.meshgrid(self.dx, self.dy)))

    def _derivatives(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What turns coefficients into the gradient of ê² at a shift, and the inverse of its Hessian there.

        A direction with no curvature is given a little, and so a very wide interval.
        """
        step = _DERIVATIVE_STEP * float(np.ptp(self.dx))
        near = self._design(*np.meshgrid(*(at[:, None] + step * np.arange(-1, 2))))
        gradient = np.array([near[1, 2] - near[1, 0], near[2, 1] - near[0, 1]]) / (2 * step)
        v = near @ self._coefficients
        cross = (v[2, 2] - v[2, 0] - v[0, 2] + v[0, 0]) / 4
        hessian = np.array([[v[1, 2] - 2 * v[1, 1] + v[1, 0], cross], [cross, v[2, 1] - 2 * v[1, 1] + v[0, 1]]])
        curvatures, axes = np.linalg.eigh(hessian / step**2)
        return gradient, (axes / np.maximum(curvatures, _LEAST_CURVATURE)) @ axes.T

    @property
    def minimum(self) -> np.ndarray:
        """The shift at which ê is least."""
        j, i = np.unravel_index(self.fitted(*np.meshgrid(self.dx, self.dy)).argmin(), self.errors.shape)
        start = np.array([self.dx[i], self.dy[j]])
        cell = np.array([np.diff(self.dx).max(), np.diff(self.dy).max()])
        at = start
        for _ in range(3):
            gradient, inverse = self._derivatives(at)
            at = np.clip(at - inverse @ gradient @ self._coefficients, start - 2 * cell, start + 2 * cell)
        return np.clip(at, [self.dx[0], self.dy[0]], [self.dx[-1], self.dy[-1]])

    def matching_uncertainty(self) -> np.ndarray:
        """Zhou et al.'s U in metres: the full widths along dx and dy of the ellipse where ê ≤ ê_min + 3·σ_match."""
        at = self.minimum
        least = float(self.fitted(*at))
        rise = (least + _SIGMAS_ABOVE_MINIMUM * self.sigma_match) ** 2 - least**2
        return 2 * np.sqrt(2 * rise * np.diag(self._derivatives(at)[1]))

    def moves(self, groups: np.ndarray, count: int) -> np.ndarray:
        """How far the minimum moves east and north when each group of points is left out, shaped (count, 2)."""
        sums = np.array([np.bincount(groups, terms, count) for terms in self.terms])
        rest = (sums.sum(axis=1, keepdims=True) - sums) / np.maximum(len(groups) - np.bincount(groups, None, count), 1)
        change = (rest if self.squared else rest**2) - np.square(self.errors.reshape(-1, 1))
        gradient, inverse = self._derivatives(self.minimum)
        return -(inverse @ gradient @ self.solver @ change).T


def _design(across: np.ndarray, down: np.ndarray, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
    degree = min(_DEGREE, min(len(across), len(down)) - 3)
    x, y = (2 * (np.asarray(at) - axis.mean()) / np.ptp(axis) for at, axis in ((dx, across), (dy, down)))
    wanted = np.add.outer(np.arange(degree + 1), np.arange(degree + 1)).ravel() <= degree
    return polynomial.polyvander2d(x, y, (degree, degree)).reshape(*x.shape, -1)[..., wanted]


def fit_surface(surface: ErrorSurface, best: Node) -> FittedSurface:
    """The window reaches two cells each way, or as far as e stays within 10 % of its least, but not past the range."""
    shifts = surface.shifts
    coarse = surface.coarse
    low = np.argwhere(surface.over(coarse, coarse) <= _RISE * surface.at(best))
    flat = np.abs(coarse[low] - best).max() if len(low) else 0
    half = max(round(_CELLS * surface.profile.tiles.cell_size / (shifts[1] - shifts[0])), flat, _NODES // 2)
    half = min(half, len(shifts) // 2)
    centres = np.clip(best, half, len(shifts) - 1 - half)
    dy, dx = (shifts[np.unique(np.linspace(at - half, at + half, _NODES).round().astype(np.intp))] for at in centres)
    terms = np.empty((len(dy), len(dx), len(surface.profile)), np.float32)
    for part, index, dh in surface.profile.differences(dx, dy):
        terms[part, index] = losses(dh, surface.criterion)
    squared = surface.criterion == STANDARD_DEVIATION
    means = terms.mean(axis=2, dtype=np.float64)
    design = _design(dx, dy, *np.meshgrid(dx, dy)).reshape(means.size, -1)
    errors = np.sqrt(means) if squared else means
    return FittedSurface(dx, dy, errors, terms.reshape(means.size, -1), np.linalg.pinv(design), squared)
