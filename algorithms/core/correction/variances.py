"""The posterior of all coefficients, and the variance of each term that the data and its prior support.

With the other terms integrated out, the marginal likelihood of one term's variance θ is known in closed form. In
coordinates where its normal matrix is diagonal with entries s, and its right-hand side is q, twice the logarithm is
``Σ q²θ/(1 + sθ) − ln(1 + sθ)`` (Rasmussen and Williams 2006, section 5.4.1).

Its maximum would drive the variance of an unseen term to zero. So θ is averaged over its posterior, and the term takes
the one variance that gives its coefficients the same expected sum of squares (expectation propagation; Minka 2001).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from ..progress import checkpoint
from .terms import Prior, Term, spans_of

# The natural logarithms of the standard deviations that are tried, about the prior's median.
_STEPS = np.arange(-7.0, 7.01, 0.1)
# A variance that would change by less than this share stays, which saves updating the posterior.
_SETTLED = 0.05
# Where the data take a smaller share of the prior variance away, what they seem to say is rounding error.
_ROUNDING = 1e-9
# Added to the diagonal, as a share of it, so that rounding cannot make the matrix indefinite.
_RIDGE = 1e-12


def least_variance(size: float) -> float:
    """Of a term that is absent, if its prior has this median."""
    return float(size * np.exp(_STEPS[0])) ** 2


def _factor(matrix: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Cholesky factor of ``I + D·N·D``, and the prior standard deviations D, some of which may be zero."""
    sigmas = np.sqrt(variances)
    scaled = matrix * sigmas * sigmas[:, None]
    scaled.flat[:: len(sigmas) + 1] = np.maximum(np.diag(scaled), 0) * (1 + _RIDGE) + 1
    return dpotrf(scaled, lower=True, clean=True)[0], sigmas


def posterior_mean(matrix: np.ndarray, vector: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """``(N + Θ⁻¹)⁻¹·b`` for normal equations N and b, and a prior variance for each unknown.

    >>> posterior_mean(np.eye(2), np.array([4.0, 4.0]), np.array([1.0, 0.0])).round(6)
    array([2., 0.])
    """
    factor, sigmas = _factor(matrix, variances)
    return sigmas * dpotrs(factor, sigmas * vector, lower=True)[0]


@dataclass
class Posterior:
    """A normal distribution of the coefficients. ``complexity`` is ``ln|I + ΘN|``, the Occam factor of the evidence."""

    mean: np.ndarray
    covariance: np.ndarray
    complexity: float

    @classmethod
    def of(cls, matrix: np.ndarray, vector: np.ndarray, variances: np.ndarray) -> Posterior:
        """From the normal equations and the prior variance of each coefficient."""
        factor, sigmas = _factor(matrix, variances)
        mean = sigmas * dpotrs(factor, sigmas * vector, lower=True)[0]
        lower = dpotri(factor, lower=True)[0]
        inverse = lower + np.tril(lower, -1).T
        return cls(mean, inverse * sigmas * sigmas[:, None], 2 * float(np.log(np.diag(factor)).sum()))

    def learn(
        self, terms: list[Term], variances: list[float], scatter: float, feared: bool = False
    ) -> tuple[list[float], list[float]]:
        """For each term in turn, a new variance and the chance that it is present. The posterior follows them.

        ``scatter`` scales relative priors. The terms that are only ``feared`` are learnt apart from the others.
        """
        learnt = list(variances)
        presence = [1.0] * len(terms)
        for index, (term, span) in enumerate(zip(terms, spans_of(terms))):
            if term.prior is not None and term.prior.only_feared == feared:
                checkpoint()
                learnt[index], presence[index] = self._learn(
                    span, variances[index], term.prior, term.unseen.shape[1], scatter
                )
        return learnt, presence

    def _learn(self, span: slice, variance: float, prior: Prior, unseen: int, scatter: float) -> tuple[float, float]:
        left, directions = np.linalg.eigh(self.covariance[span, span] / variance)
        left = np.clip(left, np.finfo(float).eps, 1)  # the share of the prior variance that the data leave
        strengths = (1 / left - 1) / variance
        means = directions.T @ self.mean[span]
        pulls = np.where(left < 1 - _ROUNDING, means / (left * variance), 0)
        matched, presence = _matched_variance(strengths, pulls, unseen, prior, prior.median(scatter))
        if abs(matched / variance - 1) < _SETTLED:
            return variance, presence
        # Woodbury's identity for the change in the term's prior precision.
        change = 1 / matched - 1 / variance
        coupling = self.covariance[:, span] @ directions
        growth = left * variance * (strengths + 1 / matched)
        self.mean = self.mean - coupling @ (means * change / growth)
        self.covariance -= (coupling * (change / growth)) @ coupling.T
        self.complexity += float(np.log(growth * matched / variance).sum())
        return matched, presence


def _matched_variance(
    strengths: np.ndarray, pulls: np.ndarray, unseen: int, prior: Prior, size: float
) -> tuple[float, float]:
    variances = (size * np.exp(_STEPS)) ** 2
    damping = 1 + strengths * variances[:, None]
    uncertain = variances[:, None] / damping
    likelihood = np.sum(pulls**2 * uncertain - np.log(damping), axis=1) / 2
    squares = np.sum((pulls * uncertain) ** 2 + uncertain, axis=1) + unseen * variances

    slab = np.exp(-((_STEPS / prior.spread) ** 2) / 2)
    chances = prior.chance * slab / slab.sum()
    chances[0] += 1 - prior.chance
    with np.errstate(divide="ignore"):
        posterior = likelihood + np.log(chances)
    posterior = np.exp(posterior - posterior.max())
    expected = posterior @ squares / posterior.sum()
    matched = np.exp(np.interp(np.log(expected), np.log(squares), np.log(variances)))
    return float(matched), float(1 - posterior[0] / posterior.sum())
