"""How much of a DEM's gradient is terrain. Noise has gradients too, but they say nothing about a shift.

The fit is moved a little each way, and the change in its pull is compared with what the gradients promised. Only that
share of them enters the equations (regression calibration), so flat and noisy ground leaves the shift uncertain.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..registration.surface import Terrain
from ..statistics import TINY
from .observations import Observations

# The trial move in cells. A shorter one would not cross the terraces of rounded heights.
_NUDGE = 0.5
# A share is halved if it is this many of its standard errors, since the fit has settled where chance favours it.
_DOUBTFUL = 3.0
# So many points in a row may share their noise.
_RUN = 12
_SHARES = np.linspace(0, 1, 101)
# Fewer points have no near neighbours.
_LEAST_POINTS = 100
# The points' steps are a rough measure, which is only there to rule out what is far too much.
_SLACK = 1.5


@dataclass(frozen=True)
class Slopes:
    """Whether the ``wide`` gradient is used, and the ``gain`` that its deviations from their mean are multiplied by."""

    wide: bool = False
    gain: np.ndarray = field(default_factory=lambda: np.eye(2))

    def of(self, terrain: Terrain, weights: np.ndarray) -> np.ndarray:
        """The expected rise of the true terrain per metre east and north, a row per point; zero at voids."""
        rises = _rises(terrain)
        mean = weights @ rises / max(weights.sum(), TINY)
        return mean + (rises - mean) @ self.gain


def _rises(terrain: Terrain) -> np.ndarray:
    return np.nan_to_num(np.column_stack([terrain.rise_east, terrain.rise_north]))


@dataclass(frozen=True)
class Trial:
    """A fit as it stands: the DEM is read at ``source`` (east, north), and leaves these weighted ``residuals``."""

    points: Observations
    source: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    whitening: Any

    def calibrated(self) -> Slopes:
        """Horn's gradient or the wide one, whichever says more."""
        return max((self._response(wide) for wide in (False, True)), key=lambda each: each[0])[1]

    def _response(self, wide: bool) -> tuple[float, Slopes]:
        """The information about a shift, and the calibration that gives it."""
        ground = self.points.ground
        cell = self.points.area.cell
        rises = _rises(ground.terrain(self.source[0], self.source[1], wide))
        rises = self.whitening @ (rises - self.weights @ rises / max(self.weights.sum(), TINY))
        strengths, directions = np.linalg.eigh(rises.T @ rises)
        innovations = self.whitening @ self.residuals
        shares = []
        for strength, direction in zip(np.maximum(strengths, TINY), directions.T):
            nudge = _NUDGE * cell * direction[:, None]
            moved = self.source + nudge, self.source - nudge
            ahead, behind = (np.array(ground.terrain(east, north, wide)) for east, north in moved)
            rate = np.nan_to_num(ahead - behind) / (2 * _NUDGE * cell)
            by_height = (rises @ direction) * (self.whitening @ rate[0])
            by_gradient = (self.whitening @ (direction @ rate[1:])) * innovations
            judged = _expected if len(self.points) < _LEAST_POINTS else _discounted
            share = judged(np.sum(by_height + by_gradient) / strength, _error_of_sum(by_gradient) / strength)
            # A fit that is still pulled by a share of a cell has at least that share of terrain to pull it.
            pulls = (rises @ direction) * innovations / (strength * cell)
            shares.append(max(share, _discounted(abs(pulls.sum()), _error_of_sum(pulls))))
        gains = np.minimum(shares, self._shared_relief(wide))
        return float(gains**2 @ strengths), Slopes(wide, (directions * gains) @ directions.T)

    def _shared_relief(self, wide: bool) -> float:
        """The share of the DEM's steps between neighbouring points that the points show too.

        No more of the gradient is terrain. Unlike the response, this is not raised by settling where noise is small.
        """
        points = self.points
        if len(points) < _LEAST_POINTS:
            return 1.0
        other = points.neighbours.nearest[:, -1 if wide else 2]
        root = np.sqrt(self.weights * self.weights[other])
        plane = np.column_stack([points.east - points.east[other], points.north - points.north[other]]) * root[:, None]
        heights = np.column_stack([points.up, points.up + self.residuals])
        steps = (heights - heights[other]) * root[:, None]
        own, of_dem = (steps - plane @ np.linalg.lstsq(plane, steps, rcond=None)[0]).T
        square = max(float(of_dem @ of_dem), TINY)
        share = own @ of_dem / square
        return min(_SLACK * _discounted(share, _error_of_sum(of_dem * (own - share * of_dem)) / square), 1.0)


def _error_of_sum(values: np.ndarray) -> float:
    runs = np.add.reduceat(values, np.arange(0, len(values), _RUN))
    return float(max(np.linalg.norm(values), np.linalg.norm(runs)))


def _expected(share: float, error: float) -> float:
    """The posterior mean of a share between 0 and 1. Few points cannot measure it, and must not lose their shift."""
    misses = ((_SHARES - share) / max(error, _SHARES[1])) ** 2
    return float(np.average(_SHARES, weights=np.exp((misses.min() - misses) / 2)))


def _discounted(share: float, error: float) -> float:
    share = float(np.clip(share, TINY, 1))
    return share / (1 + (_DOUBTFUL * error / share) ** 4)
