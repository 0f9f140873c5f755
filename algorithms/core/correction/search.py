"""Trying further columns against a fit, for the components whose shape has to be searched for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .adjustment import Adjustment
from .bases import Bumps
from .places import UP, Places
from .terms import Term, per_value
from .variances import Posterior


@dataclass(frozen=True)
class Lookout:
    """A fit without some of its terms.

    ``residuals`` are what it leaves at the ``places``, with the smooth errors put back, since those may have taken up
    what is looked for.
    """

    places: Places
    residuals: np.ndarray
    weights: np.ndarray
    whitening: Any
    design: np.ndarray
    covariance: np.ndarray
    innovations: np.ndarray

    @classmethod
    def of(cls, fit: Adjustment, without: Term | None = None) -> Lookout:
        """What the fit would leave without these terms."""
        terms = fit.terms
        is_removed = [without is not None and term.basis is without.basis for term in terms]
        variances = fit.variances * ~per_value(terms, is_removed)
        posterior = Posterior.of(fit.matrix, fit.vector, variances)
        put_back = [removed or isinstance(term.basis, Bumps) for term, removed in zip(terms, is_removed)]
        residuals = fit.residuals - fit.along(UP, fit.only(put_back))
        innovations = fit.innovations - fit.whitened @ posterior.mean
        return cls(fit.places, residuals, fit.weights, fit.whitening, fit.whitened, posterior.covariance, innovations)

    def equations(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations of further columns of ``dh``, with all present terms integrated out.

        ``columns`` is shaped (points, trials, columns of a trial), and the results have the trials first.
        """
        whitened = self.whitening @ columns.reshape(len(columns), -1)
        shared = self.design.T @ whitened
        explained = (self.covariance @ shared).reshape(-1, *columns.shape[1:])
        whitened = whitened.reshape(columns.shape)
        shared = shared.reshape(explained.shape)
        matrices = whitened.transpose(1, 2, 0) @ whitened.transpose(1, 0, 2)
        matrices -= shared.transpose(1, 2, 0) @ explained.transpose(1, 0, 2)
        return matrices, np.tensordot(self.innovations, whitened, 1)
