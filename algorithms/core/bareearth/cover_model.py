"""The height of what stands on the ground, as a function of a cell's features and place. Lengths are metres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..correction.places import Places
from .features import FILTER, SLOPE, STEEPNESS, FeatureLayout
from .regression import Regression
from .rest import Rest

# Cells are predicted in pieces that stay in the processor's cache.
_PIECE = 4096


@dataclass(frozen=True)
class Trend:
    """The height that the features alone give: what the ground filter cut off, plus a regression.

    ``everywhere`` does without the ``partial`` layers, which cover only a part of the DSM. Where they have data,
    ``within`` takes over. Where the terrain is steeper than ``steepest``, its ridges would pass for trees, so the
    ``shapeless`` regression on the layers alone takes over.
    """

    layout: FeatureLayout
    everywhere: Regression
    shapeless: Regression
    steepest: float
    within: Regression | None = None
    partial: tuple[str, ...] = ()

    def __call__(self, features: np.ndarray) -> np.ndarray:
        pieces = range(0, len(features), _PIECE)
        learnt = np.concatenate([self._learnt(features[start : start + _PIECE]) for start in pieces])
        return self.layout.value(features, FILTER) + learnt

    def _learnt(self, features: np.ndarray) -> np.ndarray:
        learnt = self.everywhere(features)
        if self.within:
            learnt += self.layout.covered(features, self.partial) * (self.within(features) - learnt)
        unfamiliar = self.unfamiliar(features)
        if unfamiliar.any():
            learnt += unfamiliar * (self.shapeless(features) - learnt)
        return learnt

    def unfamiliar(self, features: np.ndarray) -> np.ndarray:
        """0 on terrain like that at the points, rising to 1 where it is half as steep again."""
        return np.clip(2 * (self.layout.value(features, STEEPNESS) / self.steepest - 1), 0, 1)

    @property
    def sources(self) -> list[str]:
        """Those that held-out points showed to be of use."""
        groups = self.everywhere.groups + (self.within.groups if self.within else ())
        return list(dict.fromkeys(group.source for group in groups))


@dataclass(frozen=True)
class CoverMarks:
    """Confines the heights to where a layer marks cover: they fade to nothing as its value falls under ``least``.

    By default any trace of a mark counts, as at a point that lies between a marked cell and an open one.
    """

    source: str
    least: float = 1e-3

    def confine(self, heights: np.ndarray, features: np.ndarray, layout: FeatureLayout) -> np.ndarray:
        """Elsewhere only what the ground filter has cut off is left. Where the layer has no data, all is."""
        marked = np.clip(layout.value(features, self.source) / self.least, 0, 1)
        marked = np.maximum(marked, 1 - layout.covered(features, [self.source]))
        return marked * heights + (1 - marked) * layout.value(features, FILTER)


@dataclass(frozen=True)
class CoverModel:
    """Heights under ``threshold`` cannot be told from none. None exceeds ``tallest``, or lies below ``−most_raised``.

    ``shift`` is how far the DSM seems displaced from the points along its rows and columns; that is no cover, but it
    is an error of the result. ``spread`` is the RMS of the heights at the points, which is also the error on
    terrain unlike theirs.
    """

    trend: Trend
    rest: Rest
    threshold: float
    tallest: float
    most_raised: float
    shift: np.ndarray
    spread: float
    marks: CoverMarks | None = None

    def over(self, features: np.ndarray, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """Heights and their standard errors on a grid of ``places``, whose cells have a row of features each."""
        layout = self.trend.layout
        cover = self.trend(features).reshape(places.shape)
        heights = self.rest.heights(cover, places).ravel()
        heights = np.minimum(heights, np.maximum(self.tallest, layout.value(features, FILTER)))
        if self.marks:
            heights = self.marks.confine(heights, features, layout)
        heights = keep_open_ground(heights, self.threshold, self.most_raised).reshape(places.shape)

        sigma = np.maximum(self.rest.sigmas(heights, places).ravel(), self.trend.unfamiliar(features) * self.spread)
        sigma = np.hypot(sigma, features[:, layout.first(SLOPE).columns] @ self.shift)
        return heights, sigma.reshape(places.shape)


def keep_open_ground(heights: np.ndarray, threshold: float, most_raised: float = 0.0) -> np.ndarray:
    """Zero up to the threshold, unchanged from twice the threshold, and a ramp between, which leaves no step.

    Negative heights, which raise the ground, are treated alike and end at ``−most_raised``.

    >>> keep_open_ground(np.array([-9.0, -0.8, 0.8, 1.5, 2.0, 15.0]), 1.0, most_raised=3.0).tolist()
    [-3.0, -0.0, 0.0, 1.0, 2.0, 15.0]
    """
    sizes = np.abs(heights)
    kept = np.clip(2 * (sizes - threshold), 0, sizes)
    return np.maximum(np.copysign(kept, heights), -most_raised)
