"""Learning a `CoverModel` from the differences between a DSM and ground points, with cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..correction.starts import HIDING_NOISE
from ..progress import Progress
from ..statistics import rms
from .cover_model import CoverMarks, CoverModel, Trend, keep_open_ground
from .evidence import GroundEvidence
from .features import FILTER, SHAPE, SLOPE, STEEPNESS
from .regression import fit_regression, held_out
from .rest import fit_rest

# A layer that covers a part of the DSM gets a model of its own if this many points lie on it.
LEAST_PARTIAL_POINTS = 30
# Thresholds for open ground that are tried, in held-out RMSEs; the widest that costs under this share of it is taken.
_THRESHOLDS = (0.0, 0.125, 0.25, 0.375, 0.5, 0.75, 1.0)
_THRESHOLD_COST = 0.002
# A bias does not average out in a volume or a flood level, so it costs this many times as much as noise.
_BIAS_COST = 3.0
# A layer of trees is taken as complete if that adds less than this share to the held-out RMSE.
_MARKS_COST = 0.01
# Cells may be raised by so many times the DSM's noise, if that could hide trees and the RMSE drops by this share.
_RAISED_SIGMAS = 2.0
_RAISING_GAIN = 0.01
# No cell is lowered by more than this many times the greatest height that a point shows.
_TALLEST = 3.0


@dataclass(frozen=True)
class ValidatedCover:
    """A model, and its errors (DTM − ground) at points that it was fitted without; NaN where that was not tried."""

    model: CoverModel
    errors: np.ndarray


def learn_cover(
    evidence: GroundEvidence, shift: np.ndarray, noise: float, marks: CoverMarks | None, progress: Progress
) -> ValidatedCover:
    """``dh`` must be zero on open ground, where it scatters by ``noise``, and free of blunders and of ``shift``.

    Without ``marks``, the heights are confined to a layer's marks only if no cover is found outside them.
    """
    samples = evidence.samples
    trend, by_fold = _fit_trend(evidence)
    progress.step(0.4)
    cover = held_out(by_fold, evidence.holdout.splits)
    rest, heights = fit_rest(evidence, trend(evidence.features), cover, progress.part(0.4, 1))

    checked = np.isfinite(heights)
    marks = marks or _confirmed_marks(evidence.take(checked), heights[checked])
    if marks:
        heights = marks.confine(heights, evidence.features, evidence.layout)
    most_raised = _most_raised(heights[checked], samples.dh[checked], noise)
    threshold = _widest_threshold(heights[checked], samples.dh[checked], most_raised)
    heights = keep_open_ground(heights, threshold, most_raised)
    errors = samples.dh - heights
    model = CoverModel(
        trend=trend,
        rest=rest,
        threshold=threshold,
        tallest=_TALLEST * float(samples.dh.max()),
        most_raised=most_raised,
        shift=shift,
        spread=rms(samples.dh),
        marks=marks,
    )
    return ValidatedCover(model, errors)


def _fit_trend(evidence: GroundEvidence) -> tuple[Trend, np.ndarray]:
    """The trend, and per fold its heights at all points."""
    features = evidence.features
    layout = evidence.layout
    splits = evidence.holdout.splits
    target = evidence.samples.dh - evidence.cut
    partial = list(evidence.missing)
    groups = [group for group in layout.groups if group.source not in (SLOPE, STEEPNESS)]
    # That a layer has no data may be evidence too: some canopy maps hold NoData on open ground.
    general = [layout.coverage[source] for source in partial] + [one for one in groups if one.source not in partial]
    steepest = evidence.steepest
    probes = evidence.probes.take(layout.value(evidence.probes.features, STEEPNESS) <= steepest)
    everywhere = fit_regression(features, target, general, splits, probes=probes)
    shapeless = fit_regression(features, target, [one for one in general if one.source not in (SHAPE, FILTER)], splits)
    trend = Trend(layout, everywhere.regression, shapeless.regression, steepest)
    by_fold = everywhere.by_fold
    # Layers that share too few points give way, starting with the one that covers least.
    partial.sort(key=evidence.missing.__getitem__)
    while partial and np.sum(layout.covered(features, partial) > 0.5) < LEAST_PARTIAL_POINTS:
        dropped = partial.pop()
        groups = [group for group in groups if group.source != dropped]
    if partial:
        covered = layout.covered(features, partial)
        probes = probes.take(layout.covered(probes.features, partial) > 0.5)
        within = fit_regression(features, target, groups, splits, covered > 0.5, probes)
        blended = by_fold + covered * (within.by_fold - by_fold)
        if rms(target - held_out(blended, splits)) < rms(target - held_out(by_fold, splits)):
            trend = replace(trend, within=within.regression, partial=tuple(partial))
            by_fold = blended
    return trend, evidence.cut + by_fold


def _confirmed_marks(evidence: GroundEvidence, heights: np.ndarray) -> CoverMarks | None:
    """The first layer of trees that costs next to nothing at held-out points if it is taken as complete."""
    dh = evidence.samples.dh
    for marks in map(CoverMarks, evidence.layout.of_trees):
        confined = marks.confine(heights, evidence.features, evidence.layout)
        if rms(dh - confined) <= (1 + _MARKS_COST) * rms(dh - heights):
            return marks
    return None


def _most_raised(heights: np.ndarray, observed: np.ndarray, noise: float) -> float:
    """A coarse DSM lies below ridges as often as above valleys. Lowering only the valleys would sink open ground."""
    highest = _RAISED_SIGMAS * noise
    only_lowered, also_raised = (rms(observed - keep_open_ground(heights, 0.0, most)) for most in (0.0, highest))
    return highest if noise > HIDING_NOISE and also_raised < (1 - _RAISING_GAIN) * only_lowered else 0.0


def _widest_threshold(heights: np.ndarray, observed: np.ndarray, most_raised: float) -> float:
    thresholds = rms(observed - heights) * np.array(_THRESHOLDS)
    errors = np.array([_cost(observed - keep_open_ground(heights, threshold, most_raised)) for threshold in thresholds])
    return float(thresholds[errors <= (1 + _THRESHOLD_COST) * errors.min()].max())


def _cost(errors: np.ndarray) -> float:
    return float(np.hypot(errors.std(), _BIAS_COST * errors.mean()))
