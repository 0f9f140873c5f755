"""Cross-validation by passes, tracks or blocks of ground, and the test that one model beats another in it."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import stdtrit

from ..holdout import folds, spatial_blocks
from ..progress import checkpoint
from ..squares import AROUND, square_keys
from .samples import FEW_POINTS, Area, Coverage, Samples, thin

# What a fold holds out.
PASSES, TRACKS, BLOCKS, POINTS = "passes", "tracks", "blocks", "points"

# The usual number: each fit keeps nine tenths of the points.
FOLDS = 10
# Tracks make folds only if there are this many, and none holds more than this share of the points.
_LEAST_TRACKS, _LARGEST_TRACK = 3, 0.6
# A fold must leave this share of the points to fit on.
_LEAST_TRAINING = 0.4
# The buffers that are tried round a held-out track, in gaps, until its points lie a gap from control on average.
_BUFFERS = (0.0, 0.1, 0.4, 1.0)
# Samples of these sizes are enough to place a buffer, and to measure a fold's distance from control.
_MOST_BUFFERED_POINTS, _MOST_MEASURED_POINTS = 20_000, 200
# Held-out points speak for the DEM's cells if they lie at least this many gaps from control.
_FAIR_DISTANCE = 0.5
# Inside a square this many gaps wide, a track is one gap from its nearest end on average.
_BLOCK_GAPS = 4
# Blocks are made no smaller than to hold this many points on average.
_LEAST_BLOCK_POINTS = 8
# Metres, for points that all lie in one place.
_LEAST_BLOCK_SIDE = 1e-3
# A buffer need not be exact, and a search that may be this share off is much faster.
_DISTANCE_TOLERANCE = 0.1

# A smaller gain is not worth a more complex model: a share of the RMSE, and metres in quadrature.
LEAST_GAIN, LEAST_GAIN_METRES = 0.02, 0.05
# Errors beyond this many times their `wide_scale` count ever less, so that blunders do not decide a comparison.
_LOSS_KNEE = 3.0
# The percentile of the errors' size that `wide_scale` takes, and how many sigmas that is.
_WIDE_PERCENTILE, _WIDE_SIGMAS = 90, 1.645
# A gain that lies all in one group has no scatter to be tested against.
_LEAST_GROUPS = 1.5
# One-sided confidence among blocks of ground, which are many, and among the folds, which may be only three.
_BLOCK_CONFIDENCE, _FOLD_CONFIDENCE = 0.995, 0.975
# An error cut to this share needs no test among the folds: chance offsets of tracks hardly ever do that.
_DECISIVE_RATIO = 0.55

# Masks of the points that a fold holds out, and of those that it fits on.
Split = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class HoldOut:
    """A ``fold`` (0, 1, …) per point, made of whole units of one ``kind``.

    ``gap`` is the mean distance in metres from the DEM's cells to control. Held-out points should lie no nearer to
    control than that, so points within ``buffer`` metres of them, a twin beam for one, are kept out of the fit too.
    """

    kind: str
    fold: np.ndarray
    places: np.ndarray
    block: np.ndarray
    gap: float
    buffer: float = 0.0

    @property
    def by_track(self) -> bool:
        return self.kind in (PASSES, TRACKS)

    @cached_property
    def splits(self) -> list[Split]:
        """One per fold, in the order of their numbers."""
        return [self._split(self.fold == number) for number in range(int(self.fold.max()) + 1)]

    def _split(self, held: np.ndarray) -> Split:
        checkpoint()
        if not (self.buffer and held.any()):
            return held, ~held
        near = np.flatnonzero(~held & np.isin(self._squares, np.unique(self._squares[held])[:, None] + AROUND))
        tree = cKDTree(self.places[held][thin(int(held.sum()), _MOST_BUFFERED_POINTS)], balanced_tree=False)
        training = ~held
        distance = tree.query(self.places[near], eps=_DISTANCE_TOLERANCE, distance_upper_bound=self.buffer)[0]
        training[near] = np.isinf(distance)
        return held, training

    @cached_property
    def _squares(self) -> np.ndarray:
        """A number for each point's square, one buffer wide. Only points in adjacent squares can be that near."""
        return square_keys(self.places[:, 0], self.places[:, 1], self.buffer)

    @cached_property
    def distance(self) -> float:
        """The mean distance in metres from the held-out points to the nearest that was fitted on."""
        distances = [np.zeros(0)]
        for held, training in self.splits:
            if held.any() and training.any():
                asked = self.places[held][thin(int(held.sum()), _MOST_MEASURED_POINTS)]
                distances.append(cKDTree(self.places[training], balanced_tree=False).query(asked)[0])
        return float(np.mean(np.concatenate(distances))) if len(distances) > 1 else 0.0

    @property
    def flatters(self) -> bool:
        """Whether held-out points lie much nearer to control than the DEM's cells do, as along a single track."""
        return self.distance < _FAIR_DISTANCE * self.gap

    def take(self, selection: Any) -> HoldOut:
        return replace(self, fold=self.fold[selection], places=self.places[selection], block=self.block[selection])


def hold_out(samples: Samples, area: Area, passes: np.ndarray | None = None, most_blocks: int = sys.maxsize) -> HoldOut:
    """Folds of whole passes where there are enough, else of tracks, else of blocks; of few points, each by itself."""
    gap = Coverage.of(samples, area).gap
    if len(samples) < FEW_POINTS:
        each = np.arange(len(samples))
        return HoldOut(POINTS, each, samples.places, each, gap)
    for kind, labels in ((PASSES, passes), (TRACKS, samples.track)):
        found = None if labels is None else _by_tracks(kind, labels, samples, gap)
        if found:
            return found
    return by_blocks(samples, gap, most_blocks)


def _by_tracks(kind: str, labels: np.ndarray, samples: Samples, gap: float) -> HoldOut | None:
    _, track, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(counts) < _LEAST_TRACKS or counts.max() > _LARGEST_TRACK * len(track):
        return None
    unbuffered, found = HoldOut(kind, folds(track, FOLDS), samples.places, samples.block, gap), None
    chosen = thin(len(samples), _MOST_BUFFERED_POINTS)
    for share in _BUFFERS:
        buffered = replace(unbuffered, buffer=share * gap)
        trial = buffered if len(chosen) == len(samples) else buffered.take(chosen)
        if any(training.mean() < _LEAST_TRAINING for _, training in trial.splits):
            break
        found = buffered
        if trial.distance >= gap:
            break
    return found


def by_blocks(samples: Samples, gap: float, most_blocks: int = sys.maxsize) -> HoldOut:
    """Folds of squares of ground, a few gaps wide."""
    side = max(_BLOCK_GAPS * gap, _LEAST_BLOCK_SIDE)
    squares = len(np.unique(square_keys(samples.x, samples.y, side)))
    count = max(min(squares, len(samples) // _LEAST_BLOCK_POINTS, most_blocks), FOLDS)
    fold = folds(spatial_blocks(samples.x, samples.y, count), FOLDS)
    if not np.ptp(fold):  # all points in one spot
        fold = np.arange(len(samples)) % FOLDS
    return HoldOut(BLOCKS, np.unique(fold, return_inverse=True)[1], samples.places, samples.block, gap)


@dataclass(frozen=True)
class Gain:
    """Robust RMS errors in metres at the same held-out points, and whether the drop is beyond chance."""

    before: float
    after: float
    significant: bool

    @property
    def ratio(self) -> float:
        return self.after / self.before if self.before > 0 else 1.0

    @property
    def variance(self) -> float:
        """The mean square error that is removed, in m²."""
        return self.before**2 - self.after**2

    @property
    def matters(self) -> bool:
        return self.before >= (1 + LEAST_GAIN) * self.after and self.variance >= LEAST_GAIN_METRES**2

    @property
    def decisive(self) -> bool:
        return self.significant and self.ratio < _DECISIVE_RATIO


def wide_scale(errors: np.ndarray) -> float:
    """A standard deviation that ignores a tenth of outliers, but sees a third of the DEM that is out of place.

    >>> round(wide_scale(np.random.default_rng(0).normal(0, 2, 10_000)))
    2
    """
    return float(np.percentile(np.abs(errors), _WIDE_PERCENTILE)) / _WIDE_SIGMAS


def compare(before: np.ndarray, after: np.ndarray, holdout: HoldOut) -> Gain:
    """Whether a model with the held-out errors ``after`` beats one with ``before``. Points with a NaN are skipped.

    The loss is Cauchy's, ``c²·ln(1 + e²/c²)``, which is ``e²`` for ordinary errors. The gain must be large enough to
    matter, and must pass a paired t-test both among blocks of ground and among the folds: the DEM's errors are shared
    within a block, and the reference's within a track.
    """
    both = np.isfinite(before + after)
    if not both.any():
        return Gain(float("nan"), float("nan"), False)
    errors = np.array([before[both], after[both]])
    knee = _LOSS_KNEE * max(wide_scale(errors[0]), LEAST_GAIN_METRES)
    losses = knee**2 * np.log1p((errors / knee) ** 2)
    rms_before, rms_after = np.sqrt(losses.mean(axis=1)).tolist()
    gain = Gain(rms_before, rms_after, False)
    if not gain.matters:
        return gain
    change = np.minimum(np.abs(errors[0] - errors[1]), knee)
    among_blocks = _wins_among(holdout.block[both], losses, change, _BLOCK_CONFIDENCE)
    among_folds = _wins_among(holdout.fold[both], losses, change, _FOLD_CONFIDENCE)
    if gain.ratio >= _DECISIVE_RATIO:
        return replace(gain, significant=among_blocks and among_folds)
    return replace(gain, significant=among_folds if holdout.kind == POINTS else among_blocks)


def _wins_among(groups: np.ndarray, losses: np.ndarray, change: np.ndarray, confidence: float) -> bool:
    """Student's test of the drop in the groups' RMS errors, each weighted by the ``change`` that the model makes in it.

    The weights let a model that changes only a part of the DEM be judged there. The drop may be steady in metres, or
    as a ratio, which keeps the one group where a DEM is worst from inflating its scatter.
    """
    _, group, counts = np.unique(groups, return_inverse=True, return_counts=True)
    before, after = (np.sqrt(np.bincount(group, loss) / counts + (LEAST_GAIN_METRES / 2) ** 2) for loss in losses)
    weights = np.bincount(group, change) / change.sum()
    effective_count = 1 / np.sum(weights**2)
    if effective_count < _LEAST_GROUPS:
        return False
    drops, freedom = np.array([before - after, np.log(before / after)]), effective_count - 1
    means = drops @ weights
    errors = np.sqrt(np.sum((weights * (drops - means[:, None])) ** 2, axis=1) * effective_count / freedom)
    return bool((means > stdtrit(freedom, confidence) * errors).any())
