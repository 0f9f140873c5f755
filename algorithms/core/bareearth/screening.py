"""What in ``DSM − reference`` is not cover: blunders, a horizontal shift, and the offset on open ground."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.spatial import cKDTree

from ..correction.starts import HIDING_NOISE
from ..statistics import location
from .cover_model import CoverMarks
from .evidence import GroundEvidence
from .features import LEAST_CANOPY, SHAPE, SLOPE, Group
from .open_level import OpenLevel, has_floor, level_of_all, level_under_cover
from .regression import fit_regression, held_out

# Fewer points than these show neither a level nor a height.
LEAST_POINTS = 5
# Differences this many metres from the median are clouds or wrong points: hardly a tree or roof is so tall.
_GROSS = 100.0
# A ground point cannot lie above the DSM by more than this many scatters of open ground, plus these metres.
_ABOVE_SCATTERS = 4.0
_ABOVE_METRES = 3.0
# Where the ground filter finds crowns at this share of the points, a forest has open ground between its trees.
_SEEN_THROUGH = 0.3
# Points that a first fit misses by this many times the range of all but the rarest differences are blunders. A limit
# from the fit's own scatter would reject the points at the edges of stands, which teach the most.
_BLUNDER_RANGES = 1.5
_RARE = 0.03
# Features tell open ground from cover if they explain this share of the variance at held-out points, and
# more than chance does: about this many parts in the number of points. The most open points are then this share.
_LEAST_EXPLAINED = 0.02
_CHANCE = 10.0
_MOST_OPEN = 0.2
# Cover comes in patches, so neighbouring points share at least this correlation. Wrong points do not.
_LEAST_COHERENCE = 0.4
# However low they lie, no more than this share of the points is dropped as lying above the DSM.
_MOST_DROPPED = 0.1
# Under this share of the points, open ground may be only errors of a map.
_LEAST_OPEN_SHARE = 0.005
# Metres, and square metres. These keep equal values together at a quantile, and a ratio defined without noise.
_SAME_HEIGHT = 1e-6
_SAME_COVER = 1e-3
_LEAST_VARIANCE = 1e-9


class OffsetBasis(Enum):
    """How the offset on open ground was found."""

    GIVEN = auto()
    LAYERS = auto()  # at the points that the layers, or the points' canopy heights, show to be most open
    LOWEST = auto()  # as the lowest population of the differences
    HIDDEN = auto()  # the scatter hides any open ground, so heights are learnt about the middle of the differences
    NO_COVER = auto()  # all points are alike, so all are taken to lie on open ground
    NO_OPEN_GROUND = auto()  # all points lie under trees, so the offset is taken as zero


@dataclass(frozen=True)
class Screened:
    """The ``kept`` points, whose ``dh`` is now the height of the cover, and what was taken out of it, in metres.

    ``shift`` is the DSM's apparent displacement along its rows and columns, and ``trend`` the RMS of a tilt or dome.
    ``marks`` is set where the points have sampled no open ground, but a layer shows where that lies.
    """

    evidence: GroundEvidence
    kept: np.ndarray
    offset: float
    scatter: float
    basis: OffsetBasis
    shift: np.ndarray
    trend: float
    marks: CoverMarks | None


def screen(
    evidence: GroundEvidence, canopy: np.ndarray, offset: float | None, expected: float, corrects: bool
) -> Screened:
    """``canopy`` is the points' own canopy height or NaN, in metres.

    ``offset`` is that on open ground if it is known, and ``expected`` what it would be if the DSM had no error. A
    job that also ``corrects`` the DSM need not tell cover from its errors.
    """
    kept = np.flatnonzero(np.abs(evidence.samples.dh - np.median(evidence.samples.dh)) < _GROSS)
    shift, predicted = _first_fit(evidence.take(kept))
    dh = evidence.samples.dh[kept]
    usual_range = np.ptp(np.quantile(dh, [_RARE, 1 - _RARE]))
    fits = np.abs(dh - predicted) < _BLUNDER_RANGES * usual_range + _ABOVE_METRES
    kept = kept[fits]
    evidence = evidence.take(kept)
    canopy = canopy[kept]
    shifted = evidence.features[:, evidence.layout.first(SLOPE).columns] @ shift
    evidence = evidence.with_dh(evidence.samples.dh - shifted)

    marks = _marks_of_all(evidence)
    has_gaps = np.mean(evidence.cut > _ABOVE_METRES) > _SEEN_THROUGH
    wooded = (marks is not None or _all_under_trees(canopy)) and not has_gaps
    level, basis = _find_level(evidence, canopy, predicted[fits] - shifted, wooded, expected)
    if (
        corrects
        and basis is OffsetBasis.NO_COVER
        and level.scatter > HIDING_NOISE
        and _explains(predicted[fits], dh[fits])
    ):
        level = level.at(level.offset)
        basis = OffsetBasis.HIDDEN
    if offset is not None:
        level = replace(level, offset=offset)
        basis = OffsetBasis.GIVEN

    heights = evidence.samples.dh - level.trend - level.of_control - level.offset
    lowest_possible = -(_ABOVE_SCATTERS * level.scatter + _ABOVE_METRES)
    sound = heights > min(lowest_possible, np.quantile(heights, _MOST_DROPPED) - _SAME_HEIGHT)
    evidence = evidence.with_dh(heights).take(sound)
    return Screened(evidence, kept[sound], level.offset, level.scatter, basis, shift, float(level.trend.std()), marks)


def _first_fit(evidence: GroundEvidence) -> tuple[np.ndarray, np.ndarray]:
    """The shift, which is how ``dh`` follows the surface's gradient; and ``dh`` as the other points predict it."""
    splits = evidence.holdout.splits
    fitted = fit_regression(evidence.features, evidence.samples.dh - evidence.cut, evidence.layout.groups, splits)
    return fitted.regression.slopes(evidence.layout.first(SLOPE)), evidence.cut + held_out(fitted.by_fold, splits)


def _too_few(chosen: np.ndarray) -> bool:
    return bool(chosen.sum() < max(LEAST_POINTS / 2, _LEAST_OPEN_SHARE * len(chosen)))


def _marks_of_all(evidence: GroundEvidence) -> CoverMarks | None:
    """A layer's least value among the points, if it marks trees at practically all of them."""
    for source in evidence.layout.of_trees:
        marked = evidence.layout.value(evidence.features, source)
        covered = evidence.layout.covered(evidence.features, [source]) > 0.5
        if _too_few((marked < LEAST_CANOPY / 2) | ~covered):
            return CoverMarks(source, max(float(np.quantile(marked, _RARE)), LEAST_CANOPY))
    return None


def _all_under_trees(canopy: np.ndarray) -> bool:
    """ICESat-2 reports a canopy of up to 3 m from noise and shrubs, and often none at all on open ground."""
    return _too_few(~(canopy > 3 * LEAST_CANOPY))


def _find_level(
    evidence: GroundEvidence, canopy: np.ndarray, predicted: np.ndarray, wooded: bool, expected: float
) -> tuple[OpenLevel, OffsetBasis]:
    overall = level_of_all(evidence)
    dh = evidence.samples.dh
    if wooded and location(dh) > expected:
        return overall.at(expected), OffsetBasis.NO_OPEN_GROUND
    by_layers = _predicted_by_layers(evidence, canopy)
    basis = OffsetBasis.LAYERS if _explains(by_layers, dh) else OffsetBasis.LOWEST
    # The DSM's shape also predicts its noise, so it has a say only once the differences themselves show cover.
    shows_cover = overall.raised or has_floor(evidence, overall, expected)
    if shows_cover and _explains(predicted, dh):
        most_open = _most_open(predicted)
    elif basis is OffsetBasis.LAYERS:
        most_open = _most_open(by_layers)
    elif shows_cover and _is_coherent(evidence.samples.places, dh - overall.trend):
        most_open = np.ones(len(dh), bool)
    else:
        return overall, OffsetBasis.NO_COVER
    return level_under_cover(evidence, overall, most_open, expected), basis


def _predicted_by_layers(evidence: GroundEvidence, canopy: np.ndarray) -> np.ndarray:
    """``dh`` as the layers and the points' own canopy heights give it at points that were left out."""
    layout = evidence.layout
    splits = evidence.holdout.splits
    width = evidence.features.shape[1]
    groups = [layout.first(source) for source in layout.coverage] + [Group(SHAPE, range(width, width + 2))]
    if len(groups) == 1 and np.isnan(canopy).all():
        return np.zeros(len(canopy))
    features = np.column_stack([evidence.features, np.nan_to_num(canopy), np.isnan(canopy)]).astype(np.float32)
    return held_out(fit_regression(features, evidence.samples.dh, groups, splits).by_fold, splits)


def _explains(predicted: np.ndarray, dh: np.ndarray) -> bool:
    explained = 1 - np.var(dh - predicted) / (dh.var() + _LEAST_VARIANCE)
    return bool(dh.var() > _LEAST_VARIANCE and explained > np.clip(_CHANCE / len(dh), _LEAST_EXPLAINED, 0.5))


def _most_open(predicted: np.ndarray) -> np.ndarray:
    share = min(max(_MOST_OPEN, 2 * LEAST_POINTS / len(predicted)), 1 / 3)
    return predicted <= np.quantile(predicted, share) + _SAME_COVER


def _is_coherent(places: np.ndarray, dh: np.ndarray) -> bool:
    nearest = cKDTree(places, balanced_tree=False).query(places, 2)[1][:, 1]
    return bool(np.cov(dh, dh[nearest])[0, 1] > _LEAST_COHERENCE * dh.var())
