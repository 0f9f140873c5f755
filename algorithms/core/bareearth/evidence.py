"""What is known at the ground points of a DSM, and how the estimator is fitted to that."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..correction.components.base import Site
from ..correction.components.control import numbered
from ..correction.components.cover import LEARNT_COVER
from ..correction.estimate import Choice, Estimate, adjusted, conclude
from ..correction.observations import FixedGround, Observations
from ..correction.places import Places
from ..correction.samples import Area, Samples, thin
from ..correction.validation import HoldOut
from ..progress import Progress
from .features import FILTER, STEEPNESS, FeatureLayout
from .regression import CellProbes

# A layer that lacks data at more than this share of the DSM gets a model of its own.
_PARTIAL_SHARE = 0.02
# Terrain is like that at the points until it is steeper than at any, by this ratio and by this slope.
_STEEPER_RATIO = 1.25
_STEEPER_SLOPE = 0.03
# The fits have few unknowns, so more points would add only time.
_MOST_FITTED = 3000


@dataclass(frozen=True)
class GroundEvidence:
    """Ground points with ``dh = DSM − reference``, a pass and a row of features each; and the ``area.probes``."""

    samples: Samples
    passes: np.ndarray
    features: np.ndarray
    layout: FeatureLayout
    area: Area
    probes: CellProbes
    holdout: HoldOut

    def take(self, chosen: np.ndarray) -> GroundEvidence:
        """Those that an index array, a mask or a slice selects."""
        return replace(
            self,
            samples=self.samples.take(chosen),
            passes=self.passes[chosen],
            features=self.features[chosen],
            holdout=self.holdout.take(chosen),
        )

    def with_dh(self, dh: np.ndarray) -> GroundEvidence:
        """The same points with other differences, in metres."""
        return replace(self, samples=replace(self.samples, dh=dh))

    @property
    def cut(self) -> np.ndarray:
        """The height in metres that the ground filter has cut off at each point."""
        return self.layout.value(self.features, FILTER)

    @property
    def steepest(self) -> float:
        """The steepness of terrain up to which the points can tell relief from cover."""
        return _STEEPER_RATIO * float(self.layout.value(self.features, STEEPNESS).max()) + _STEEPER_SLOPE

    @property
    def missing(self) -> dict[str, float]:
        """Per layer that covers only a part of the DSM, the share that it lacks."""
        shares = {
            source: np.mean(self.layout.covered(self.probes.features, [source]) < 0.5)
            for source in self.layout.coverage
        }
        return {source: float(share) for source, share in shares.items() if share > _PARTIAL_SHARE}

    @property
    def places(self) -> Places:
        """The points as the estimator takes them, in metres and with their passes and tracks."""
        return Places(
            self.samples.x, self.samples.y, overpass=numbered(self.passes), track=numbered(self.samples.track)
        )

    def estimate(self, choice: Choice, among: np.ndarray | None = None, cover: np.ndarray | None = None) -> Estimate:
        """Fit the vertical steps of the ``choice`` to ``dh``, at all points or ``among`` some.

        Without ``cover``, the fit looks for open ground. With the learnt ``cover`` in metres, it fits what that
        leaves at every point. The noise then grows with `noise_scale`, as it otherwise does with the slope.
        """
        rows = np.arange(len(self.samples)) if among is None else np.flatnonzero(among)
        rows = rows[thin(len(rows), _MOST_FITTED)]
        places = self.places.take(rows)
        dh = self.samples.dh[rows]
        zeros = np.zeros(len(rows))
        ground = FixedGround(dh, zeros, zeros)
        if cover is not None:
            places = replace(places, layers={LEARNT_COVER: cover[rows]})
            ground = FixedGround(dh - cover[rows], noise_scale(cover[rows]), zeros)
        points = Observations(
            places.x, places.y, zeros, places, ground, self.area, np.eye(2), has_blunders=cover is None
        )
        fit, rivals = adjusted(Site(points, self.holdout.gap), choice, np.zeros((1, 2)), Progress())
        return conclude(fit, rivals, choice, [])


def noise_scale(cover: np.ndarray) -> np.ndarray:
    """The variance of a learnt height grows about in proportion to that height."""
    return np.sqrt(np.maximum(cover, 0))
