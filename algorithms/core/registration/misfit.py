"""Whether one shift fits the whole DEM, and if not, which kind of error would explain what is left.

Each kind adds columns to the linearised equations ``dh = gx·DX + gy·DY − DZ``. It counts only as far as it predicts
passes that it did not see, so that a misplaced laser pass is not blamed on the DEM.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..holdout import folds, spatial_blocks
from ..statistics import median
from .methods import Differences
from .records import BLOCKS_TO_HOLD_OUT, FOLDS, ShiftFit, ShiftObservations

ROTATION = "rotation"
TILT = "tilt"
DOME = "dome"
ELEVATION = "elevation"
PARTS = "parts"
WAVES = "waves"

# Fewer points cannot tell a pattern from chance, and more than the sample would only cost time.
_LEAST_POINTS = 60
_SAMPLE = 4000
# Whole passes are held out if there are this many; else blocks.
_LEAST_PASSES = 4
# A pattern is worth a warning if it holds this share of the variance, and this many metres RMS.
_LEAST_SHARE = 0.3
_LEAST_RMS = 0.1
# Every DEM has patches of error, so those of no particular shape must hold more, and be larger.
_LEAST_SHARE_OF_WAVES = 0.6
_LEAST_RMS_OF_WAVES = 1.0
# A simpler cause is named if it explains this share of what the best one does.
_NEARLY_AS_GOOD = 0.8
# Beyond this many times a quantile of their sizes, residuals are blunders. The higher quantile keeps a small scene
# that fits badly, and the lower one leaves out more cloud.
_BLUNDER_RATIO = 5.0
_USUAL_QUANTILE = 0.75
_SEAM_QUANTILE = 0.9
# Seams are tried in this many directions, at these quantiles of the points.
_SEAM_DIRECTIONS = 8
_SEAM_QUANTILES = np.linspace(0.15, 0.85, 15)
# A fit may lock onto one scene of a mosaic, and leave errors this many times larger beyond the seam.
_LOCKED_RATIO = 3.0
# No misplaced pass can fake a seam that has this many passes on each side.
_PASSES_BESIDE_A_SEAM = 2
# A pass lies on a side of a seam if this many of its points do.
_POINTS_ON_A_SIDE = 20
# On flat ground the points' heights are mostly their own errors. Relief must be this many times the residuals.
_LEAST_RELIEF = 5.0
# Waves show as residuals that agree within patches of about this many points.
_POINTS_PER_PATCH = 8
# This share of the diagonal keeps the normal equations solvable where the points do not fix a term.
_DAMPING = 1e-6


@dataclass(frozen=True)
class Misfit:
    """The likely ``cause``, and the RMS in metres of the pattern that one shift leaves."""

    cause: str
    rms: float


@dataclass(frozen=True)
class _Residuals:
    """A sample of what the shift leaves. ``shift`` has the columns of its equations, and ``passes`` count from 0."""

    points: ShiftObservations
    dh: np.ndarray
    shift: np.ndarray
    passes: np.ndarray

    @classmethod
    def without_blunders(cls, points: ShiftObservations, differences: Differences, quantile: float) -> _Residuals:
        rows = np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(differences.dh)))[:_SAMPLE]
        sizes = np.abs(differences.dh[rows])
        rows = rows[sizes <= _BLUNDER_RATIO * max(np.quantile(sizes, quantile), _LEAST_RMS)]
        shift = np.column_stack([differences.east[rows], differences.north[rows], np.ones(len(rows))])
        passes = np.unique(points.passes[rows], return_inverse=True)[1]
        return cls(points.take(rows), differences.dh[rows], shift, passes)

    def folds_of_blocks(self) -> np.ndarray:
        return folds(spatial_blocks(self.points.east, self.points.north, BLOCKS_TO_HOLD_OUT), FOLDS)


def find_misfit(fit: ShiftFit) -> Misfit | None:
    """None if one shift fits."""
    if np.isfinite(fit.differences.dh).sum() < _LEAST_POINTS:
        return None
    on_open_ground = _Residuals.without_blunders(fit.points, fit.differences, _USUAL_QUANTILE)
    # The slopes of a scene that lies out of place may have been taken for trees.
    everywhere = _Residuals.without_blunders(fit.points, fit.with_trees or fit.differences, _SEAM_QUANTILE)
    return _pattern(on_open_ground) or _plain_seam(everywhere) or _waves(on_open_ground)


def _pattern(residuals: _Residuals) -> Misfit | None:
    """A tilt, rotation, dome, height-dependent bias or seam that predicts held-out passes."""
    dh = residuals.dh
    shift = residuals.shift
    passes = residuals.passes
    fold = folds(passes, FOLDS) if passes.max() + 1 >= _LEAST_PASSES else residuals.folds_of_blocks()
    variance = _held_out_variance(shift, dh, fold)
    terms = _terms(residuals)
    gains = {cause: variance - _held_out_variance(np.hstack([shift, own]), dh, fold) for cause, own in terms.items()}
    gains[PARTS] = variance - _variance_with_a_seam(_seams(residuals.points), shift, dh, fold)
    together = variance - _held_out_variance(np.hstack([shift, *terms.values()]), dh, fold)
    best = max(gains.values())
    gain = min(max(best, together), float(dh.var()))
    if gain <= max(_LEAST_SHARE * variance, _LEAST_RMS**2):
        return None
    nearly_best = best - (1 - _NEARLY_AS_GOOD) * abs(best)
    return Misfit(next(cause for cause, own in gains.items() if own >= nearly_best), float(np.sqrt(gain)))


def _terms(residuals: _Residuals) -> dict[str, np.ndarray]:
    """The further columns of each cause, the simplest first."""
    points = residuals.points
    shift = residuals.shift
    size = max(float(np.hypot(points.east.std(), points.north.std())), 1.0)
    x, y = (points.east - points.east.mean()) / size, (points.north - points.north.mean()) / size
    rise_east, rise_north = shift[:, 0], shift[:, 1]
    terms = {
        TILT: np.column_stack([x, y]),
        ROTATION: np.column_stack([rise_north * x - rise_east * y, rise_east * x + rise_north * y]),
        ELEVATION: (points.up - points.up.mean())[:, None],
        DOME: np.column_stack([x, y, x * x, x * y, y * y]),
    }
    if points.up.std() < _LEAST_RELIEF * residuals.dh.std():
        del terms[ELEVATION]
    return terms


def _solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Any number of normal equations. An unknown that no point bears on comes out as 0."""
    diagonal = np.einsum("...ii->...i", matrices)
    damping = (_DAMPING * diagonal + _DAMPING**2)[..., None] * np.eye(diagonal.shape[-1])
    return np.linalg.solve(matrices + damping, vectors[..., None])[..., 0]


def _held_out_variance(design: np.ndarray, dh: np.ndarray, fold: np.ndarray) -> float:
    errors = np.empty(len(dh))
    for number in np.unique(fold):
        held = fold == number
        known = design[~held]
        errors[held] = dh[held] - design[held] @ _solve(known.T @ known, known.T @ dh[~held])
    return float(np.mean(errors**2))


def _seams(points: ShiftObservations) -> np.ndarray:
    """A row for each straight seam that is tried, true at the points beyond it."""
    angles = np.arange(_SEAM_DIRECTIONS)[:, None] * np.pi / _SEAM_DIRECTIONS
    across = np.cos(angles) * points.east + np.sin(angles) * points.north
    return (across > np.quantile(across, _SEAM_QUANTILES, axis=1)[..., None]).reshape(-1, len(points.east))


def _has_passes_on_both_sides(seams: np.ndarray, passes: np.ndarray) -> np.ndarray:
    totals = np.bincount(passes)
    beyond = np.array([np.bincount(passes, seam, len(totals)) for seam in seams])
    passes_per_side = [np.sum(counts >= _POINTS_ON_A_SIDE, axis=1) for counts in (beyond, totals - beyond)]
    return np.min(passes_per_side, axis=0) >= _PASSES_BESIDE_A_SEAM


def _fits_on_one_side(seams: np.ndarray, dh: np.ndarray) -> np.ndarray:
    """Whether errors of both signs are far larger on one side. A forest there would enlarge those of one sign only.

    Their geometric means are compared, which a few points on the wrong side hardly change.
    """
    log_ratios = []
    for flank in (dh < 0, dh > 0):
        logarithms = np.log(np.abs(dh[flank]) + _LEAST_RMS)
        sides = seams[:, flank], ~seams[:, flank]
        beyond, before = (side @ logarithms / np.maximum(side.sum(axis=1), 1) for side in sides)
        log_ratios.append(beyond - before)
    least = np.log(_LOCKED_RATIO)
    return (np.min(log_ratios, axis=0) > least) | (np.max(log_ratios, axis=0) < -least)


def _plain_seam(residuals: _Residuals) -> Misfit | None:
    """Judged at held-out blocks, since a held-out pass cannot tell on which side of a nearby seam it lies."""
    dh = residuals.dh
    shift = residuals.shift
    seams = _seams(residuals.points)
    seams = seams[_has_passes_on_both_sides(seams, residuals.passes) & _fits_on_one_side(seams, dh)]
    if not len(seams):
        return None
    fold = residuals.folds_of_blocks()
    variance = _held_out_variance(shift, dh, fold)
    gain = variance - _variance_with_a_seam(seams, shift, dh, fold)
    is_plain = gain > max(_LEAST_SHARE * variance, _LEAST_RMS**2)
    return Misfit(PARTS, float(np.sqrt(min(gain, dh.var())))) if is_plain else None


def _variance_with_a_seam(beyond: np.ndarray, shift: np.ndarray, dh: np.ndarray, fold: np.ndarray) -> float:
    """Held-out variance with a shift for each side of the best seam, itself chosen without the held points."""
    sides = np.array([beyond, ~beyond], float)  # side, seam, point
    products = (shift[:, :, None] * shift[:, None, :]).reshape(len(dh), -1)
    moments = shift * dh[:, None]
    errors = np.empty(len(dh))
    for number in np.unique(fold):
        held = fold == number
        vectors = sides @ (moments * ~held[:, None])
        shifts = _solve((sides @ (products * ~held[:, None])).reshape(2, -1, 3, 3), vectors)
        seam = int((shifts * vectors).sum(axis=(0, 2)).argmax())
        own = np.where(beyond[seam, held, None], shifts[0, seam], shifts[1, seam])
        errors[held] = dh[held] - (shift[held] * own).sum(axis=1)
    return float(np.mean(errors**2))


def _waves(residuals: _Residuals) -> Misfit | None:
    """The variance that points in one small patch share, once each pass has had a shift of its own."""
    points = residuals.points
    dh = residuals.dh.copy()
    shift = residuals.shift
    passes = residuals.passes
    for number in np.flatnonzero(np.bincount(passes) >= _LEAST_POINTS):
        own = passes == number
        dh[own] -= shift[own] @ _solve(shift[own].T @ shift[own], shift[own].T @ dh[own])
    dh -= median(dh)
    patches = spatial_blocks(points.east, points.north, len(dh) // _POINTS_PER_PATCH)
    counts = np.bincount(patches)
    sums = np.bincount(patches, dh)
    covariance = float((sums @ sums - dh @ dh) / max(counts @ (counts - 1), 1))
    if covariance > max(_LEAST_SHARE_OF_WAVES * float(np.mean(dh**2)), _LEAST_RMS_OF_WAVES**2):
        return Misfit(WAVES, float(np.sqrt(covariance)))
    return None
