"""Penalised least squares from normal equations, so that folds and penalties are tried without the points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ..progress import checkpoint
from .validation import Split

# Added to the diagonal, as a share of it, so that an unknown that no point sees comes out as zero.
_RIDGE = 1e-10


@dataclass(frozen=True)
class NormalEquations:
    """``AᵀWA`` and ``AᵀWy`` of the observation equations ``A·x ≈ y`` with weights ``W``.

    >>> line = NormalEquations.of(np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]]), np.array([1.0, 3.0, 5.0]))
    >>> line.solve().round(6)
    array([1., 2.])
    """

    matrix: np.ndarray
    vector: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray, observed: np.ndarray, weights: np.ndarray | None = None) -> NormalEquations:
        """``AᵀWA`` and ``AᵀWy``, from the design A, the observations y and the weights W."""
        if weights is not None:
            root = np.sqrt(weights)
            design = design * root[:, None]
            observed = observed * root
        return cls(design.T @ design, design.T @ observed)

    def solve(self, penalty: np.ndarray | float = 0.0) -> np.ndarray:
        """The ``x`` that minimises ``(y − Ax)ᵀW(y − Ax) + xᵀ·penalty·x``, for a square penalty matrix."""
        return solve_symmetric(self.matrix + penalty, self.vector)


def solve_symmetric(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``matrix⁻¹·right`` for a positive semi-definite matrix whose unknowns may differ greatly in size."""
    diagonal = np.diag(matrix)
    size = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = matrix / np.outer(size, size)
    scaled.flat[:: len(size) + 1] += _RIDGE
    right = (right.T / size).T
    try:
        solution = cho_solve(cho_factor(scaled, check_finite=False), right, check_finite=False)
    except LinAlgError:
        solution = np.linalg.lstsq(scaled, right, rcond=_RIDGE)[0]
    return (solution.T / size).T


def fold_equations(
    design: np.ndarray, observed: np.ndarray, weights: np.ndarray | None, splits: Sequence[Split]
) -> list[NormalEquations]:
    """Per fold, the equations of its training points: those of all points, less those of the few left out."""
    weights = np.ones(len(observed)) if weights is None else weights
    whole = NormalEquations.of(design, observed, weights)
    found = []
    for _, training in splits:
        checkpoint()
        out = NormalEquations.of(design[~training], observed[~training], weights[~training])
        matrix = whole.matrix - out.matrix
        vector = whole.vector - out.vector
        # Of an unknown that only the left-out points see, nothing but rounding error remains.
        seen = np.diag(matrix) > _RIDGE * np.diag(whole.matrix)
        found.append(NormalEquations(matrix * np.outer(seen, seen), vector * seen))
    return found
