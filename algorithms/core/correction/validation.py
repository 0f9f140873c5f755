"""The folds of cross-validation: whole passes, whole tracks, blocks of ground or single points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..holdout import folds, spatial_blocks
from ..progress import checkpoint
from ..squares import AROUND, square_keys
from .samples import FEW_POINTS, Area, Coverage, Samples, thin

# What a fold holds out.
PASSES = "passes"
TRACKS = "tracks"
BLOCKS = "blocks"
POINTS = "points"

# The usual number: each fit keeps nine tenths of the points.
FOLDS = 10
# Tracks make folds only if there are this many, and none holds more than this share of the points.
_LEAST_TRACKS = 3
_LARGEST_TRACK = 0.6
# A fold must leave this share of the points to fit on.
_LEAST_TRAINING = 0.4
# The buffers that are tried round a held-out track, in gaps, until its points lie a gap from control on average.
_BUFFERS = (0.0, 0.1, 0.4, 1.0)
# Samples of these sizes are enough to place a buffer, and to measure a fold's distance from control.
_MOST_BUFFERED_POINTS = 20_000
_MOST_MEASURED_POINTS = 200
# Inside a square this many gaps wide, a track is one gap from its nearest end on average.
_BLOCK_GAPS = 4
# Blocks are made no smaller than to hold this many points on average.
_LEAST_BLOCK_POINTS = 8
# Metres, for points that all lie in one place.
_LEAST_BLOCK_SIDE = 1e-3
# A buffer need not be exact, and a search that may be this share off is much faster.
_DISTANCE_TOLERANCE = 0.1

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

    def take(self, selection: Any) -> HoldOut:
        """Those that an index array, a mask or a slice selects."""
        return replace(self, fold=self.fold[selection], places=self.places[selection], block=self.block[selection])


def hold_out(samples: Samples, area: Area, passes: np.ndarray | None = None) -> HoldOut:
    """Folds of whole passes where there are enough, else of tracks, else of blocks; of few points, each by itself."""
    gap = Coverage.of(samples.x, samples.y, area).gap
    if len(samples) < FEW_POINTS:
        each = np.arange(len(samples))
        return HoldOut(POINTS, each, samples.places, each, gap)
    for kind, labels in ((PASSES, passes), (TRACKS, samples.track)):
        found = None if labels is None else _by_tracks(kind, labels, samples, gap)
        if found:
            return found
    return _by_blocks(samples, gap)


def _by_tracks(kind: str, labels: np.ndarray, samples: Samples, gap: float) -> HoldOut | None:
    _, track, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(counts) < _LEAST_TRACKS or counts.max() > _LARGEST_TRACK * len(track):
        return None
    unbuffered = HoldOut(kind, folds(track, FOLDS), samples.places, samples.block, gap)
    found = None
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


def _by_blocks(samples: Samples, gap: float) -> HoldOut:
    """Folds of squares of ground, a few gaps wide."""
    side = max(_BLOCK_GAPS * gap, _LEAST_BLOCK_SIDE)
    squares = len(np.unique(square_keys(samples.x, samples.y, side)))
    count = max(min(squares, len(samples) // _LEAST_BLOCK_POINTS), FOLDS)
    fold = folds(spatial_blocks(samples.x, samples.y, count), FOLDS)
    if not np.ptp(fold):  # all points in one spot
        fold = np.arange(len(samples)) % FOLDS
    return HoldOut(BLOCKS, np.unique(fold, return_inverse=True)[1], samples.places, samples.block, gap)
