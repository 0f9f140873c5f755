"""What in ``DSM − reference`` is not cover: blunders, a horizontal shift, and the offset on open ground."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..statistics import location, nmad
from .cover_model import Marks
from .features import LEAST_CANOPY, SHAPE, SLOPE, Group
from .learning import Evidence
from .open_level import OpenLevel, find_open_level, open_trend
from .regression import fit_regression, held_out

# Fewer points than these show neither a level nor a height.
LEAST_POINTS = 5
# Differences this many metres from the median are clouds or wrong points: hardly a tree or roof is so tall.
_GROSS = 100.0
# A ground point cannot lie above the DSM by more than this many scatters of open ground, plus these metres.
_ABOVE_SCATTERS, _ABOVE_METRES = 4.0, 3.0
# Where the ground filter finds crowns at this share of the points, a forest has open ground between its trees.
_SEEN_THROUGH = 0.3
# Points that a first fit misses by this many times the range of all but the rarest differences are blunders. A limit
# from the fit's own scatter would reject the points at the edges of stands, which teach the most.
_BLUNDER_RANGES, _RARE = 1.5, 0.03
# The user's layers tell open ground from cover if they explain this share of the variance at held-out points, and
# more than chance does: about this many parts in the number of points. The most open points are then this share.
_LEAST_EXPLAINED, _CHANCE, _MOST_OPEN = 0.02, 10.0, 0.15
# However low they lie, no more than this share of the points is dropped as lying above the DSM.
_MOST_DROPPED = 0.1
# Under this share of the points, open ground may be only errors of a map.
_LEAST_OPEN_SHARE = 0.005
# Metres, and square metres. These keep equal values together at a quantile, and a ratio defined without noise.
_SAME_HEIGHT, _SAME_COVER, _LEAST_VARIANCE = 1e-6, 1e-3, 1e-9


class Basis(Enum):
    """How the offset on open ground was found."""

    GIVEN = auto()
    LAYERS = auto()  # at the points that the layers, or the points' canopy heights, show to be most open
    LOWEST = auto()  # as the lowest population of the differences
    NO_COVER = auto()  # all points are alike, so all are taken to lie on open ground
    NO_OPEN_GROUND = auto()  # all points lie under trees, so the offset is taken as zero


@dataclass(frozen=True)
class Screened:
    """The ``kept`` points, whose ``dh`` is now the height of the cover, and what was taken out of it, in metres.

    ``shift`` is the DSM's apparent displacement along its rows and columns, and ``trend`` the RMS of a tilt or dome.
    ``marks`` is set where the points have sampled no open ground, but a layer shows where that lies.
    """

    evidence: Evidence
    kept: np.ndarray
    offset: float
    scatter: float
    basis: Basis
    shift: np.ndarray
    trend: float
    marks: Marks | None


def screen(evidence: Evidence, canopy: np.ndarray, offset: float | None) -> Screened:
    """``canopy`` is the points' own canopy height or NaN, and ``offset`` that on open ground if it is known."""
    kept = np.flatnonzero(np.abs(evidence.samples.dh - np.median(evidence.samples.dh)) < _GROSS)
    shift, fits = _first_fit(evidence.take(kept))
    kept = kept[fits]
    evidence, canopy = evidence.take(kept), canopy[kept]
    dh = evidence.samples.dh - evidence.features[:, evidence.layout.first(SLOPE).columns] @ shift
    marks = _marks_of_all(evidence)
    has_gaps = np.mean(evidence.cut > _ABOVE_METRES) > _SEEN_THROUGH
    wooded = (marks is not None or _all_under_trees(canopy)) and not has_gaps
    trend = np.zeros(len(dh)) if wooded else open_trend(evidence.samples.places, dh)
    level, basis = _find_level(evidence.with_dh(dh - trend), canopy, wooded)
    if offset is not None:
        level, basis = OpenLevel(offset, level.scatter, True), Basis.GIVEN
    heights = dh - trend - level.offset
    lowest_possible = -(_ABOVE_SCATTERS * level.scatter + _ABOVE_METRES)
    sound = heights > min(lowest_possible, np.quantile(heights, _MOST_DROPPED) - _SAME_HEIGHT)
    evidence = evidence.with_dh(heights).take(sound)
    return Screened(evidence, kept[sound], level.offset, level.scatter, basis, shift, float(trend.std()), marks)


def _first_fit(evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """The shift, which is how ``dh`` follows the surface's gradient; and the points that are no blunders."""
    splits, target = evidence.holdout.splits, evidence.samples.dh - evidence.cut
    fitted = fit_regression(evidence.features, target, evidence.layout.groups, splits)
    errors = target - held_out(fitted.by_fold, splits)
    usual_range = np.ptp(np.quantile(evidence.samples.dh, [_RARE, 1 - _RARE]))
    fits = np.abs(errors) < _BLUNDER_RANGES * usual_range + _ABOVE_METRES
    return fitted.regression.slopes(evidence.layout.first(SLOPE)), fits


def _too_few(chosen: np.ndarray) -> bool:
    return bool(chosen.sum() < max(LEAST_POINTS / 2, _LEAST_OPEN_SHARE * len(chosen)))


def _marks_of_all(evidence: Evidence) -> Marks | None:
    """A layer's least value among the points, if it marks trees at practically all of them."""
    for source in evidence.layout.of_trees:
        marked = evidence.layout.value(evidence.features, source)
        covered = evidence.layout.covered(evidence.features, [source]) > 0.5
        if _too_few((marked < LEAST_CANOPY / 2) | ~covered):
            return Marks(source, max(float(np.quantile(marked, _RARE)), LEAST_CANOPY))
    return None


def _all_under_trees(canopy: np.ndarray) -> bool:
    """ICESat-2 reports a canopy of up to 3 m from noise and shrubs, and often none at all on open ground."""
    return _too_few(~(canopy > 3 * LEAST_CANOPY))


def _find_level(evidence: Evidence, canopy: np.ndarray, wooded: bool) -> tuple[OpenLevel, Basis]:
    places, dh = evidence.samples.places, evidence.samples.dh
    if wooded and location(dh) > 0:
        return OpenLevel(0.0, nmad(dh), True), Basis.NO_OPEN_GROUND
    level = find_open_level(places, dh)
    most_open = _most_open(evidence, canopy)
    if most_open is None:
        return level, Basis.LOWEST if level.raised else Basis.NO_COVER
    among_open = find_open_level(places[most_open], dh[most_open])
    # A poor map counts low stands as open, so a clear lower level among all the points stands.
    agrees = level.raised and level.offset < among_open.offset + among_open.scatter
    return level if agrees else among_open, Basis.LAYERS


def _most_open(evidence: Evidence, canopy: np.ndarray) -> np.ndarray | None:
    """The points with the least cover by the layers and their own canopy heights; None if those explain nothing.

    The DSM's shape has no say: it would pick the points where the DSM's noise happens to be negative.
    """
    dh, splits, width = evidence.samples.dh, evidence.holdout.splits, evidence.features.shape[1]
    layout = evidence.layout
    groups = [layout.first(source) for source in layout.coverage] + [Group(SHAPE, range(width, width + 2))]
    features = np.column_stack([evidence.features, np.nan_to_num(canopy), np.isnan(canopy)]).astype(np.float32)
    fitted = fit_regression(features, dh, groups, splits)
    explained = 1 - np.mean((dh - held_out(fitted.by_fold, splits)) ** 2) / (dh.var() + _LEAST_VARIANCE)
    if explained < np.clip(_CHANCE / len(dh), _LEAST_EXPLAINED, 0.5):
        return None
    predicted = fitted.regression(features)
    share = min(max(_MOST_OPEN, 2 * LEAST_POINTS / len(dh)), 1 / 3)
    return predicted <= np.quantile(predicted, share) + _SAME_COVER
