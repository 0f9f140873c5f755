"""Spatial cross-validation of bias models, and the choice of one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..holdout import spatial_blocks
from ..progress import Progress
from .covariates import CURVATURE
from .models import AUTOMATIC, COMPARED, LEAST_POINTS, Bias, Fitter, Structure, learn_structure
from .samples import Area, Samples, blunders, group_means
from .validation import LEAST_GAIN, LEAST_GAIN_METRES, POINTS, HoldOut, Split, by_blocks, compare, hold_out

# Models are compared in about this many blocks of ground, whose errors count as independent.
_BLOCKS = 30
# Kriging is cross-validated in at most this many patches of its lattice, which bounds the time.
_MOST_KRIGED_PIECES = 1000
# Blocks flatter kriging, so it must cut the error along the tracks to this share before it overrules them.
_CLEAR_WIN = 0.7


@dataclass(frozen=True)
class Score:
    """A model's held-out RMSE in metres, and whether that cannot be told from the best model's."""

    model: str
    rmse: float
    tied: bool


@dataclass(frozen=True)
class Fit:
    """A bias with its evidence. ``held_out`` is ``dh`` less a bias that was fitted without the point, or NaN."""

    bias: Bias
    scores: list[Score]
    held_out: np.ndarray
    blunder: np.ndarray
    by_track: bool
    structure: Structure | None


def fit_bias(
    samples: Samples, area: Area, model: str, progress: Progress, *, median: bool = False, screen: bool = True
) -> Fit:
    """Fit ``model``, or the next simpler one that there are points enough for; automatic compares them all."""
    samples = replace(samples, block=spatial_blocks(samples.x, samples.y, _BLOCKS))
    if model == AUTOMATIC:
        # Curvature predicts the DEM's own noise, so it would win by smoothing a DEM that has no bias.
        samples = replace(samples, covariates={k: v for k, v in samples.covariates.items() if k != CURVATURE})
    blunder = blunders(samples) if screen else np.zeros(len(samples), bool)
    good = samples.take(~blunder)
    models = _candidates(model, len(good))
    fitter = Fitter(area, learn_structure(good, area) if "kriging" in models else None, median)
    if model == AUTOMATIC and "undulation" in models and not fitter("undulation", good, progress).waves:
        models.remove("undulation")
    holdout = hold_out(samples, area)
    gap, splits, by_track = holdout.gap, holdout.splits, holdout.by_track
    errors = _cross_validate(fitter, models, samples, blunder, splits, progress.part(0.1, 0.4))
    scores = _score(models, errors[:, ~blunder], (good.block, holdout.fold[~blunder]))
    if holdout.kind == POINTS:
        scores = _ties_among_few(scores, errors[:, ~blunder], holdout.take(~blunder))
    chosen = next(score.model for score in scores if score.tied) if model == AUTOMATIC else models[-1]
    if model == AUTOMATIC and by_track and chosen != models[-1] and _worth_kriging(fitter.structure, gap):
        # A held-out track leaves a gap twice as wide as any real one, which can hide a warp that kriging would catch.
        squares = by_blocks(samples, gap).splits
        again = _cross_validate(fitter, models, samples, blunder, squares, progress.part(0.4, 0.6))
        simple, kriged = _within_tracks(again[[models.index(chosen), -1]][:, ~blunder], good.track)
        if kriged < _CLEAR_WIN * simple:
            errors, chosen, by_track = again, models[-1], False
            scores = _score(models, errors[:, ~blunder], (good.block,))
    bias = fitter(chosen, good, progress.part(0.6, 1))
    return Fit(bias, scores, errors[models.index(chosen)], blunder, by_track, fitter.structure if bias.field else None)


def _candidates(model: str, count: int) -> list[str]:
    """The models to compare, simplest first. A model that the user chose comes last, after the constant."""
    possible = [name for name in COMPARED if count >= LEAST_POINTS[name]]
    if model == AUTOMATIC:
        return possible
    return list(dict.fromkeys(["constant", model if count >= LEAST_POINTS[model] else possible[:2][-1]]))


def _worth_kriging(structure: Structure | None, gap: float) -> bool:
    """Whether most of the residual variance is still shared one gap away."""
    return structure is not None and bool(structure.variogram.covariance(gap**2) > structure.variogram.variance / 2)


def _within_tracks(errors: np.ndarray, track: np.ndarray) -> list[float]:
    """Each row's RMS about the means of the tracks, so that learning a track's own offset earns nothing."""
    common = np.isfinite(errors).all(axis=0)
    return [float(np.std(row[common] - group_means(row[common], track[common]))) for row in errors]


def _cross_validate(
    fitter: Fitter,
    models: Sequence[str],
    samples: Samples,
    blunder: np.ndarray,
    splits: list[Split],
    progress: Progress,
) -> np.ndarray:
    """Held-out errors, a row per model. Kriging is tried on a sample of patches, and is NaN elsewhere."""
    errors = np.full((len(models), len(samples)), np.nan)
    for number, (held, known) in enumerate(splits):
        training, part = samples.take(known & ~blunder), progress.part(number / len(splits), (number + 1) / len(splits))
        for index, model in enumerate(models if len(training) else ()):
            part.step(0)
            asked = np.flatnonzero(held)
            if model == "kriging" and fitter.structure:
                most = _MOST_KRIGED_PIECES // len(splits)
                asked = asked[fitter.structure.lattice.in_some_patches(samples.x[asked], samples.y[asked], most)]
            checks = samples.take(asked)
            errors[index, asked] = checks.dh - fitter(model, training, part, checks).at(checks)
    return errors


def _score(models: Sequence[str], errors: np.ndarray, groupings: Sequence[np.ndarray]) -> list[Score]:
    """Compare on the same points. A tie is a loss within one standard error, or too small to matter."""
    common = np.isfinite(errors).all(axis=0)
    if not common.any():
        return [Score(model, float("nan"), True) for model in models]
    squares = errors[:, common] ** 2
    means = squares.mean(axis=1)
    best = int(np.argmin(means))
    negligible = max(means[best] * ((1 + LEAST_GAIN) ** 2 - 1), LEAST_GAIN_METRES**2)
    scores = []
    for model, own, mean in zip(models, squares, means):
        standard_error = max(_standard_error(own - squares[best], groups[common]) for groups in groupings)
        scores.append(Score(model, float(np.sqrt(mean)), bool(mean - means[best] <= max(standard_error, negligible))))
    return scores


def _ties_among_few(scores: list[Score], errors: np.ndarray, holdout: HoldOut) -> list[Score]:
    """Among a few points a lead of one standard error is often chance, so the best must win significantly."""
    best = errors[int(np.argmin([score.rmse for score in scores]))]
    return [replace(score, tied=not compare(own, best, holdout).significant) for score, own in zip(scores, errors)]


def _standard_error(values: np.ndarray, groups: np.ndarray) -> float:
    """Of the mean, when whole groups are the independent observations."""
    count = len(np.unique(groups))
    sums = np.bincount(groups, values - values.mean())
    return float(np.sqrt((sums**2).sum() * count / max(count - 1, 1))) / len(values)
