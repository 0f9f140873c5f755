"""A source's error variance as a function of slope and roughness, learnt from its residuals at reference points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ..statistics import TINY, nmad, rms, scale_about_zero
from ..terrain import ground_gradient, pixel_gradient

# The scatter of fewer points is uncertain by over a sixth.
LEAST_POINTS = 20
# No cell is taken to be better than a centimetre, so that its weight is finite.
LEAST_VARIANCE = 0.01**2
# The variance is a broken line over slope. The part that sources share is harder to measure, so it has fewer knots.
_POINTS_A_KNOT, _MOST_KNOTS, _MOST_SHARED_KNOTS = 100, 10, 3
# A larger residual is a blunder, which would inflate the variance.
_OUTLIER_SIGMAS = 5.0
# A source's own variance is at least this share of the shared one, or chance could give it all the weight.
_LEAST_OWN_SHARE = 0.02
# Another source helps only if it shares this many points, or half of them: a narrow overlap cannot speak for all.
_ENOUGH_PAIRED = 300
# A variance that scatters by less than this share of itself is taken as uniform. That costs under 1 % of accuracy.
_NEARLY_UNIFORM = 0.15
# The model is trusted up to this many times this percentile of the points' roughness.
_ROUGHEST_RATIO, _ROUGHEST_PERCENTILE = 1.5, 99.5
# No cell is taken as more exact than this percentile of the points, since a variance near zero would outweigh all else.
_LEAST_PERCENTILE = 5
# The outer knots leave out a few stray slopes.
_KNOT_PERCENTILES = (1, 99)
# The reweighting settles within these rounds. A fitted variance counts as at least this share of the median one.
_ROUNDS, _LEAST_FITTED_SHARE = 12, 0.02
# Knots that agree to this many decimals are one, as on level ground.
_KNOT_DIGITS = 6


def _curvatures(heights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Second differences across, down and mixed, of all but the outer cells. None of them uses the cell itself."""
    across = np.diff(heights, 2, axis=-1)
    down = np.diff(heights, 2, axis=-2)
    rise = heights[..., :, 2:] - heights[..., :, :-2]
    return (
        (across[..., :-2, :] + across[..., 2:, :]) * 0.5,
        (down[..., :-2] + down[..., 2:]) * 0.5,
        (rise[..., 2:, :] - rise[..., :-2, :]) / 4,
    )


def terrain_terms(heights: np.ndarray, inverse: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """tan(slope), and roughness in metres (the size of the second differences), of all but the outer cells."""
    east, north = ground_gradient(*pixel_gradient(heights), inverse)
    across, down, mixed = _curvatures(heights)
    return np.sqrt(east * east + north * north), np.sqrt(across * across + down * down + 2 * mixed * mixed)


def height_at(patches: np.ndarray, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Heights at offsets of up to half a cell from the centres of 3×3 patches, carrying the centre's whole error.

    Interpolation would average the noise of several cells and make a source look up to half as noisy as it is. Here
    the centre is moved to the point along a quadric through its eight neighbours.
    """
    per_column, per_row, across, down, mixed = (v[:, 0, 0] for v in (*pixel_gradient(patches), *_curvatures(patches)))
    bend = 0.5 * (across * column**2 + down * row**2) + mixed * column * row
    return patches[:, 1, 1] + per_column * column + per_row * row + bend


def smooth_height_at(patches: np.ndarray, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """The same by biquadratic interpolation, which follows rough terrain more closely but averages noise."""
    across, down = (np.column_stack([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2]) for t in (column, row))
    return np.einsum("nij,ni,nj->n", patches, down, across)


@dataclass(frozen=True)
class Residuals:
    """Source − reference at points, by `height_at` and by `smooth_height_at`.

    With them go `terrain_terms`, and the squared distance in cells from the cell's centre.
    """

    dh: np.ndarray
    smooth: np.ndarray
    tangent: np.ndarray
    roughness: np.ndarray
    offset: np.ndarray

    def take(self, selection: Any) -> Residuals:
        return Residuals(*(values[selection] for values in vars(self).values()))


@dataclass(frozen=True)
class Curve:
    """A variance in m²: linear in tan(slope) between knots and level beyond them, plus a multiple of roughness²."""

    tangents: tuple[float, ...]
    variances: tuple[float, ...]
    per_roughness: float

    def __call__(self, tangent: np.ndarray, roughness: np.ndarray) -> np.ndarray:
        variance = (self.per_roughness * roughness * roughness + self.variances[0]).astype(np.float32, copy=False)
        # A sum of ramps in single precision is several times faster than `np.interp`.
        for start, end, rise in zip(self.tangents, self.tangents[1:], np.diff(self.variances).tolist()):
            ramp = np.clip(tangent, start, end)
            ramp -= start
            ramp *= rise / (end - start)
            variance += ramp
        return variance

    @property
    def uniform(self) -> bool:
        return len(self.tangents) == 1 and not self.per_roughness

    def simplified(self, residuals: Residuals, beside: float = 0.0) -> Curve:
        """One variance for all terrain, if it hardly varies. ``beside`` is a further variance that it is added to."""
        fitted = self(residuals.tangent, residuals.roughness)
        if fitted.std() < _NEARLY_UNIFORM * (fitted.mean() + beside):
            return Curve(self.tangents[-1:], (float(fitted.mean()),), 0.0)
        return self

    @classmethod
    def of(cls, knots: np.ndarray, terms: np.ndarray) -> Curve:
        """From the terms of a fit to `_design`."""
        return cls(tuple(knots.tolist()), tuple(terms[: len(knots)].tolist()), float(terms[len(knots)]))


@dataclass(frozen=True)
class ErrorModel:
    """The variance of a source's own error, and of the error that it shares with other sources, if any.

    The shared part is canopy, say, or the reference's own noise. It belongs in no weight, since averaging does not
    reduce it. ``typical`` is a tangent and a roughness; ``roughest`` and ``least`` (m²) bound what was learnt from.
    """

    own: Curve
    shared: Curve | None
    typical: tuple[float, float]
    roughest: float
    least: float
    reference_variance: float = 0.0

    @property
    def uniform(self) -> bool:
        """Whether the variances are the same on all terrain."""
        return self.own.uniform and (self.shared is None or self.shared.uniform)

    def variances(self, tangent: np.ndarray, roughness: np.ndarray) -> tuple[np.ndarray, Any]:
        """The own and the shared variance. Beside a void, where there is no slope, typical terrain is assumed."""
        tangent = np.where(np.isnan(tangent), self.typical[0], tangent)
        roughness = np.where(np.isnan(roughness), self.typical[1], np.minimum(roughness, self.roughest))
        terrain = tangent, roughness.astype(np.float32, copy=False)
        own = np.maximum(self.own(*terrain), self.least)
        if self.shared is None:
            return own, 0.0
        shared = self.shared(*terrain)
        return np.maximum(own, _LEAST_OWN_SHARE * shared), np.maximum(shared - self.reference_variance, 0)


def learn(residuals: Residuals, others: np.ndarray, reference_sigma: float) -> ErrorModel:
    """Fit the model to finite residuals. ``others`` has a row a point: another source's two residuals, or NaN."""
    roughest = _ROUGHEST_RATIO * float(np.percentile(residuals.roughness, _ROUGHEST_PERCENTILE))
    residuals = replace(residuals, roughness=np.minimum(residuals.roughness, roughest))
    paired = np.isfinite(others[:, 0])
    if paired.sum() < min(_ENOUGH_PAIRED, len(paired) / 2):
        paired[:] = False
    knots, design = _design(residuals, _MOST_KNOTS, off_centre=paired.sum() < LEAST_POINTS)
    terms, variance, sound = _fit_variance(design, residuals.dh)
    own, shared, paired = Curve.of(knots, terms), None, sound & paired
    if paired.sum() >= LEAST_POINTS:
        own, shared = _apportion(residuals.take(paired), variance[paired], others[paired]) or (own, None)
    own = own.simplified(residuals)
    fitted = own(residuals.tangent, residuals.roughness)
    shared = shared and shared.simplified(residuals, float(fitted.mean()))
    least = max(float(np.percentile(fitted, _LEAST_PERCENTILE)), LEAST_VARIANCE)
    tangent, roughness = rms(residuals.tangent), rms(residuals.roughness)
    return ErrorModel(own, shared, (tangent, roughness), roughest, least, reference_sigma**2)


def _design(residuals: Residuals, most: int, off_centre: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Knots with equal numbers of points between them; and a column for each, and one for roughness.

    With ``off_centre`` one more column takes up the error of comparing a cell with a point beside its centre. That
    error is not the source's, and where there are two sources it is all in their shared part.
    """
    count = int(np.clip(len(residuals.dh) // _POINTS_A_KNOT, 1, most))
    percentiles = np.linspace(_KNOT_PERCENTILES[0], _KNOT_PERCENTILES[1], count)
    knots = np.unique(np.percentile(residuals.tangent, percentiles).round(_KNOT_DIGITS))
    hats = [np.interp(residuals.tangent, knots, unit) for unit in np.eye(len(knots))]
    rough = residuals.roughness**2
    if count == 1:  # too few points for more than one variance
        return knots, np.column_stack([*hats, np.zeros_like(rough)])
    comparison = [residuals.offset * rough] if off_centre else []
    return knots, np.column_stack([*hats, rough, *comparison])


class _VarianceFit(NamedTuple):
    """A coefficient for each column of the design; and for each point its variance, and whether it is an inlier."""

    terms: np.ndarray
    variance: np.ndarray
    sound: np.ndarray


def _fit_variance(design: np.ndarray, dh: np.ndarray) -> _VarianceFit:
    """Gaussian maximum likelihood by reweighted non-negative least squares."""
    variance = np.full(len(dh), max(scale_about_zero(dh) ** 2, nmad(dh) ** 2, LEAST_VARIANCE))
    for _ in range(_ROUNDS):
        sound = dh**2 <= _OUTLIER_SIGMAS**2 * variance
        terms = _non_negative(design[sound], dh[sound] ** 2, variance[sound])
        fitted = design @ terms
        least = max(_LEAST_FITTED_SHARE * np.median(fitted), LEAST_VARIANCE)
        # Half steps, since whole ones can swing between two answers.
        variance = np.sqrt(variance * np.maximum(fitted, least))
    return _VarianceFit(terms, variance, sound)


def _apportion(residuals: Residuals, variance: np.ndarray, others: np.ndarray) -> tuple[Curve, Curve] | None:
    """The own and the shared variance, as the means of ``r·(r − o)`` and ``r·o``, where ``o`` is the other's residual.

    None unless the two correlate by three standard errors.
    """
    _, other_variance, sound = _fit_variance(_design(residuals, _MOST_KNOTS)[1], others[:, 0])
    residuals, (others, smooth), variance = residuals.take(sound), others[sound].T, variance[sound]
    dh, scatter = residuals.dh, np.sqrt(variance * other_variance[sound])
    if (dh * others / scatter).sum() < 3 * np.sqrt(len(dh)):
        return None
    knots, design = _design(residuals, _MOST_KNOTS)
    apart = _fit_variance(design, dh - others).variance
    own = Curve.of(knots, _non_negative(design, dh * (dh - others), np.sqrt(variance * apart)))
    knots, design = _design(residuals, _MOST_SHARED_KNOTS, off_centre=True)
    return own, Curve.of(knots, _non_negative(design, residuals.smooth * smooth, scatter))


def _non_negative(design: np.ndarray, observed: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    weighted = design / scatter[:, None]
    size = np.maximum(np.linalg.norm(weighted, axis=0), TINY)
    return optimize.nnls(weighted / size, observed / scatter, maxiter=1000)[0] / size
