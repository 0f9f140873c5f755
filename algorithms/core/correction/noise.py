"""What no component explains: the noise of open ground, what stands on the ground, and blunders.

A residual comes from one of several classes, whose shares are learnt by expectation-maximisation. Open ground is a
mixture of normal distributions about zero, so its tails may be heavy. Trees, roofs and clouds raise the DEM by one of a
ladder of heights. The same ladder leads down, for blunders and for trees in the reference.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..progress import checkpoint
from ..statistics import LEAST_SCALE, TINY, scale_about_zero
from .samples import thin

# The classes of open ground are this many times as wide as the narrowest, and are expected in these shares.
_WIDTHS = np.array([1.0, 2.5, 6.0])
_EXPECTED_OPEN = np.array([0.9, 0.04, 0.005])
# The ladder, in standard deviations of open ground.
_RUNGS = np.concatenate([[1.5, 2.5], 3.5 * 1.3 ** np.arange(22)])
# Its lowest rungs cannot be told from noise. Cover is taken to be as common there as on the rarest of the next rungs.
_HIDDEN = slice(0, 2)
_NEXT = slice(2, 5)
# The width of a rung as a share of its height, which joins it to the next.
_RUNG_WIDTH = 0.12
# Sigmas. Rungs below the ground are at least this wide, so that the lower of two narrow peaks is the ground.
_SUNKEN_WIDTH = 2.5
_EXPECTED_RAISED = 0.035
_EXPECTED_SUNKEN = 0.02
# The expected shares count as this many points, which matters only where the points are few.
_PRIOR_POINTS = 20
# The likelihood of a rung is multiplied by this, so that tails which are alike on both sides count as noise.
HANDICAP = 0.8
# The density per metre of a residual beyond every rung, times its size.
_GROSS_DENSITY = 1e-5
# The variance on a typical slope may exceed that on level ground by these multiples, with these prior chances.
_STEEP_EXCESS = np.array([0.0, 0.15, 0.4, 1.0, 2.5, 6.0, 15.0])
_STEEP_CHANCE = np.array([0.5, 0.15, 0.12, 0.1, 0.07, 0.04, 0.02])
# The noise is log-normal about this share of the scatter of the DEM's heights, with this spread.
_EXPECTED_NOISE = 0.5
_NOISE_SPREAD = 1.0
# The natural logarithms of the standard deviations that are tried, about the one that the residuals show.
_STEPS = np.arange(-2.0, 4.01, 0.02)
# Rounds of expectation-maximisation for the shares, each time the residuals change.
_SHARE_ROUNDS = 4
# Noise that is learnt by itself settles within these rounds, and from this many residuals.
_ROUNDS = 5
_ENOUGH = 10_000
# Its growth with the slope is first taken from the slopes above this quantile.
_STEEP_QUANTILE = 0.9
# Points that are classified at once.
_CHUNK = 20_000

_OPEN = slice(0, len(_WIDTHS))
_RAISED = slice(len(_WIDTHS), len(_WIDTHS) + len(_RUNGS))
_SUNKEN = slice(_RAISED.stop, None)
_EXPECTED = np.concatenate(
    [_EXPECTED_OPEN, *(np.full(len(_RUNGS), share / len(_RUNGS)) for share in (_EXPECTED_RAISED, _EXPECTED_SUNKEN))]
)


@dataclass(frozen=True)
class Membership:
    """Per point: the chances that it is ``open`` ground and that it is ``raised``, and its log-``density``.

    ``weight`` is its precision, as a share of that of the narrowest class.
    """

    open: np.ndarray
    raised: np.ndarray
    weight: np.ndarray
    density: np.ndarray

    @classmethod
    def all_open(cls, count: int) -> Membership:
        """For points that are all taken as open ground."""
        return cls(np.ones(count), np.zeros(count), np.ones(count), np.zeros(count))


@dataclass(frozen=True)
class Noise:
    """The narrowest class has the variance ``level + steep·tan²(slope)`` in m², and ``typical`` on a typical slope.

    >>> residuals = np.array([0.1, -0.3, 14.0])
    >>> Noise.of(0.3).classify(residuals, np.zeros(3))[0].open.round()
    array([1., 1., 0.])
    """

    level: float
    steep: float
    typical: float
    shares: np.ndarray = field(default_factory=_EXPECTED.copy)

    @classmethod
    def of(cls, sigma: float) -> Noise:
        """Noise of ``sigma`` metres on every slope."""
        return cls(sigma**2, 0.0, sigma**2)

    @classmethod
    def learnt(cls, residuals: np.ndarray, tangent: np.ndarray, least: float = LEAST_SCALE) -> Noise:
        """From residuals about zero in metres, and the tangent of the slope at each. It is at least ``least`` metres.

        >>> residuals = np.append(np.random.default_rng(0).normal(0, 2, 5000), [80, 90, 100])
        >>> round(Noise.learnt(residuals, np.zeros(5003)).sigma)
        2
        """
        some = thin(len(residuals), _ENOUGH)
        residuals = residuals[some].astype(float)
        tangent = np.nan_to_num(tangent[some]).astype(float)
        # Started from one variance for all, the errors of steep ground would stay among the blunders.
        gentle = tangent <= np.median(tangent)
        steep = tangent >= np.quantile(tangent, _STEEP_QUANTILE)
        level = max(scale_about_zero(residuals[gentle]), least) ** 2
        rate = max(scale_about_zero(residuals[steep]) ** 2 - level, 0) / max(float(np.mean(tangent[steep] ** 2)), TINY)
        noise = cls(level, rate, level + rate * float(np.mean(tangent**2)))
        for _ in range(_ROUNDS):
            checkpoint()
            classes, noise = noise.classify(residuals, tangent)
            scatter = noise.sigma / _EXPECTED_NOISE
            noise = noise.refitted(classes.weight * residuals**2, classes.open, tangent, scatter, least)
        return noise

    def sigma_at(self, tangent: np.ndarray) -> np.ndarray:
        """The standard deviation of open ground in metres. Where the slope is not known, it is the typical one."""
        return np.nan_to_num(np.sqrt(self.variance(tangent) * self.tails), copy=False, nan=self.sigma)

    @property
    def tails(self) -> float:
        """The variance of open ground over that of its narrowest class."""
        return float(np.average(_WIDTHS**2, weights=self.shares[_OPEN]))

    @property
    def sigma(self) -> float:
        """The standard deviation of open ground on a typical slope, in metres."""
        return float(np.sqrt(self.typical * self.tails))

    def complexity(self, count: int) -> float:
        """Twice the logarithm of Occam's factor for shares that so many points have taught."""
        return float(np.sum(np.log1p(count * self.shares / _PRIOR_POINTS)))

    def variance(self, tangent: np.ndarray) -> np.ndarray:
        """Of the narrowest class in m², on slopes with this rise over run."""
        return self.level + self.steep * tangent**2

    def classify(
        self, residuals: np.ndarray, tangent: np.ndarray, doubt: np.ndarray | float = 0.0, rounds: int = _SHARE_ROUNDS
    ) -> tuple[Membership, Noise]:
        """Each point's classes, and the noise with the shares that they show.

        ``doubt`` is the variance of the fitted surface at each point. No residual may be NaN.
        """
        densities = self._densities(residuals, self.variance(tangent), doubt)
        gross = _GROSS_DENSITY / (np.abs(residuals) + self.sigma * _RUNGS[-1])
        shares = self.shares
        for _ in range(rounds):
            counts = shares * ((1 / (densities @ shares + gross)) @ densities) + _PRIOR_POINTS * _EXPECTED
            for side in (counts[_RAISED], counts[_SUNKEN]):
                side[_HIDDEN] = np.min(side[_NEXT] / np.gradient(_RUNGS)[_NEXT])
            shares = counts / counts.sum()
        total = densities @ shares + gross
        open_classes = densities[:, _OPEN] * shares[_OPEN] / total[:, None]
        raised = densities[:, _RAISED] @ shares[_RAISED] / total
        membership = Membership(open_classes.sum(axis=1), raised, open_classes @ _WIDTHS**-2, np.log(total))
        return membership, replace(self, shares=shares)

    def is_open(self, residuals: np.ndarray, tangent: np.ndarray | None = None) -> np.ndarray:
        """Which of any number of residuals are more likely open ground than not; by default on a typical slope."""
        noise = replace(self, level=self.typical, steep=0.0) if tangent is None else self
        tangent = np.zeros(len(residuals)) if tangent is None else tangent
        found = np.isfinite(residuals)
        for rows in np.array_split(np.flatnonzero(found), len(found) // _CHUNK + 1):
            checkpoint()
            found[rows] = noise.classify(residuals[rows], tangent[rows], rounds=0)[0].open >= 0.5
        return found

    def _densities(self, residuals: np.ndarray, variance: np.ndarray, doubt: np.ndarray | float) -> np.ndarray:
        """A row per point and a column per class."""
        heights = np.sqrt(self.typical) * _RUNGS
        means = np.concatenate([np.zeros(len(_WIDTHS)), heights, -heights])
        widths = np.concatenate([_WIDTHS, np.ones(len(_RUNGS)), np.full(len(_RUNGS), _SUNKEN_WIDTH)])
        variances = np.outer(variance, widths**2) + (_RUNG_WIDTH * means) ** 2 + np.reshape(doubt, (-1, 1))
        exponents = np.minimum((residuals[:, None] - means) ** 2 / (2 * variances), -2 * np.log(TINY))
        return np.where(means, HANDICAP, 1) * np.exp(-exponents) / np.sqrt(2 * np.pi * variances)

    def refitted(
        self, squares: np.ndarray, freedom: np.ndarray, tangent: np.ndarray, scatter: float, least: float
    ) -> Noise:
        """From each point's weighted squared residual, and its share of a degree of freedom.

        ``scatter`` is that of the DEM's heights, and ``least`` is the least standard deviation, both in metres. With
        few points the noise is uncertain, and its posterior mean is larger than the residuals suggest.
        """
        count = max(float(freedom.sum()), TINY)
        typical_slope = max(float(freedom @ tangent**2) / count, TINY)
        shapes = (1 + np.outer(_STEEP_EXCESS, tangent**2 / typical_slope)) / (1 + _STEEP_EXCESS[:, None])
        sums = np.maximum((1 / shapes) @ squares, TINY)
        chances = _normalised(np.log(_STEEP_CHANCE) - (count * np.log(sums) + np.log(shapes) @ freedom) / 2)
        if typical_slope == TINY:  # without any slope, all the variance is that of level ground
            chances = np.eye(len(chances))[0]
        level_share = float(chances @ (1 / (1 + _STEEP_EXCESS)))

        total = float(chances @ sums)
        sigmas = max(np.sqrt(total / max(count, 1)), least) * np.exp(_STEPS)
        prior = (np.log(sigmas / (_EXPECTED_NOISE * max(scatter, least))) / _NOISE_SPREAD) ** 2
        posterior = _normalised(-(prior + total / sigmas**2) / 2 - count * np.log(sigmas))
        typical = max(float(posterior @ sigmas**2), least**2)
        level = max(typical * level_share, least**2)
        return replace(self, level=level, steep=(typical - level) / typical_slope, typical=typical)


def _normalised(logarithms: np.ndarray) -> np.ndarray:
    chances = np.exp(logarithms - logarithms.max())
    return chances / chances.sum()
