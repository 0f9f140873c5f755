"""Cover that no ground point has sampled, as when the points were filtered by their canopy height.

The cells of the DSM are a mixture of those that are like the points and those that are not. Where a sign of cover is
commoner among the cells than among the points, the excess is unseen.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..squares import square_keys
from .evidence import GroundEvidence
from .features import FILTER, LEAST_CANOPY, SHAPE, FeatureLayout

# Metres. Unseen cover is taken to be a forest of this height, less what the points have seen.
_TYPICAL_TREES = 15.0
# Of what was removed from unseen cover, this share is in doubt at least.
_DOUBTED_SHARE = 0.25
# The cells are compared with the points at these quantiles of the points.
_QUANTILES = np.array([0.3, 0.5, 0.7, 0.85, 0.95, 0.99])
# An excess counts beyond this many standard errors, and from this share of the cells.
_SIGMAS = 3.0
_LEAST_SHARE = 0.02
# Points within a square of so many cells see much the same cover, and count as one.
_SAME_COVER_CELLS = 8


@dataclass(frozen=True)
class Unseen:
    """The ``share`` of the DSM that is unseen. A cell's ``chances`` follow the ``values`` of a ``source``'s sign.

    ``tallest`` is the cover in metres that the points have seen.
    """

    source: str
    share: float
    values: np.ndarray
    chances: np.ndarray
    tallest: float

    @property
    def is_notable(self) -> bool:
        """Whether the points have seen only cover that is far lower than the unseen may be."""
        return self.tallest < _TYPICAL_TREES / 2

    def sigma(self, features: np.ndarray, layout: FeatureLayout, removed: np.ndarray) -> np.ndarray:
        """The standard error in metres that it adds at cells, from which so many metres were ``removed``."""
        chance = np.interp(layout.sign_of_cover(features, self.source), self.values, self.chances)
        missed = (layout.value(features, FILTER) < LEAST_CANOPY) * (_TYPICAL_TREES - self.tallest - removed)
        return np.sqrt(chance) * np.maximum(missed, _DOUBTED_SHARE * removed)


def find_unseen(evidence: GroundEvidence) -> Unseen | None:
    """By the sign that shows most of it. ``dh`` must be zero on open ground. What the filter has cut is not counted."""
    layout = evidence.layout
    cells = evidence.probes.features[layout.value(evidence.probes.features, FILTER) < LEAST_CANOPY]
    points = evidence.take(evidence.cut < LEAST_CANOPY)
    if not (len(cells) and len(points.samples)):
        return None
    tallest = float(np.quantile(evidence.samples.dh, _QUANTILES[-1]))
    found = [_by_sign(source, points, cells, tallest) for source in (SHAPE, *layout.of_trees)]
    return max(filter(None, found), key=lambda unseen: unseen.share, default=None)


def _by_sign(source: str, points: GroundEvidence, cells: np.ndarray, tallest: float) -> Unseen | None:
    of_points, of_cells = (points.layout.sign_of_cover(features, source) for features in (points.features, cells))
    edges = np.unique(np.quantile(of_points, _QUANTILES))
    classes = [np.searchsorted(edges, values) for values in (of_points, of_cells)]
    among_points, among_cells = (np.bincount(each, minlength=len(edges) + 1) / len(each) for each in classes)
    below_points = np.cumsum(among_points)[:-1]
    below_cells = np.cumsum(among_cells)[:-1]

    count = len(np.unique(square_keys(points.samples.x, points.samples.y, _SAME_COVER_CELLS * points.area.cell)))
    error = np.sqrt(np.maximum(below_points * (1 - below_points), 0) / count) + 1 / count
    sure_share = (below_points - below_cells - _SIGMAS * error) / below_points
    if sure_share.max() < _LEAST_SHARE:
        return None
    share = float((1 - below_cells / below_points)[sure_share.argmax()])
    held = among_cells > 0
    chances = np.maximum.accumulate(np.clip(1 - (1 - share) * among_points[held] / among_cells[held], 0, 1))
    values = np.array([np.median(of_cells[classes[1] == number]) for number in np.flatnonzero(held)])
    return Unseen(source, share * len(cells) / len(points.probes.features), values, chances, tallest)
