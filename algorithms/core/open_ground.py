"""Finding open ground from height differences alone, for the algorithms that fit a shift in their own way.

Trees and buildings only ever raise a surface model. The estimator's likelihood knows that, and its rigid vertical
components keep a tilt, a dome or a wave from hiding the ground.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .correction import steps
from .correction.adjustment import Adjustment
from .correction.components.base import Site
from .correction.estimate import Choice
from .correction.observations import FixedGround, Observations
from .correction.places import UP, Places
from .correction.samples import Area, thin
from .correction.starts import HIDING_NOISE, best_start, is_cover
from .statistics import location, median, nmad, rounding_step

# With fewer points, trees cannot be told from chance.
_LEAST_POINTS = 40
# More points would not place the ground noticeably better.
_SAMPLE = 1500
# Robust means cope by themselves with a smaller share of the points under trees.
LEAST_COVER = 0.08
# Tails are compared at this quantile, where normal errors lie 1.64 sigmas out. Two peaks give less than the second.
_TAIL = 0.05
_TAIL_SIGMAS = 1.45
# One tail may be this many times as long as the other.
_UNEVEN = 1.3
_TRENDS = Choice((steps.TILT, steps.DOME, steps.UNDULATION))


@dataclass(frozen=True)
class OpenGround:
    """Which points are open, and the ``level`` and ``scatter`` of their differences ``dh``, in metres.

    Unless the differences are ``one_sided``, every point with a difference is open.
    """

    is_open: np.ndarray
    dh: np.ndarray
    one_sided: bool = False
    trees_in_reference: bool = False

    @cached_property
    def level(self) -> float:
        """The typical difference on open ground, in metres."""
        return location(self.dh[self.is_open])

    @cached_property
    def scatter(self) -> float:
        """The NMAD of the differences on open ground, in metres."""
        return nmad(self.dh[self.is_open])


def _fitted(ground: FixedGround, x: np.ndarray, y: np.ndarray, step: float) -> Adjustment:
    cell = max(float(np.ptp(x)), float(np.ptp(y)), 1.0) / _SAMPLE
    area = Area((x.min() - cell, y.min() - cell, x.max() + cell, y.max() + cell), cell, np.column_stack([x, y])[:1])
    step = max(step, rounding_step(ground.heights))
    points = Observations(x, y, np.zeros(len(x)), Places(x, y), ground, area, np.eye(2), step)
    return best_start(Site(points, 0.0), _TRENDS.components, np.zeros((1, 2))).fit


def find_open_ground(
    dh: np.ndarray,
    east: np.ndarray,
    north: np.ndarray,
    tangent: np.ndarray | None = None,
    step: float = 0.0,
    roughness: np.ndarray | None = None,
    either: bool = False,
) -> OpenGround:
    """``dh`` is DEM − reference at the points. With ``tangent`` of the slope, steep ground may be noisier.

    ``step`` is that to which the heights were rounded, if it is known. With the DEM's ``roughness`` at the points, the
    edges of the forest are left out too. With ``either``, the trees may be in the reference.

    >>> random = np.random.default_rng(0)
    >>> east, north = random.uniform(0, 5000, (2, 1000))
    >>> trees = (np.arange(1000) < 600) * random.uniform(5, 25, 1000)
    >>> ground = find_open_ground(3 + random.normal(0, 0.5, 1000) + trees, east, north)
    >>> round(ground.level), round(float(ground.is_open.mean()), 1)
    (3, 0.4)
    """
    rows = np.flatnonzero(np.isfinite(dh))
    some = rows[thin(len(rows), _SAMPLE)]
    if len(rows) < _LEAST_POINTS or _is_even(dh[some]):
        return OpenGround(np.isfinite(dh), dh)
    tangent, roughness = (np.zeros(len(dh)) if each is None else np.nan_to_num(each) for each in (tangent, roughness))
    fit = _fitted(FixedGround(dh, tangent, roughness).take(some), east[some], north[some], step)
    return open_ground_under(fit, dh, dh + fit.model.along(UP, Places(east, north)), tangent, roughness, either)


def _is_even(dh: np.ndarray) -> bool:
    """Whether the differences have one narrow peak whose tails are alike, which saves the fit."""
    low, high = np.abs(np.quantile(dh, [_TAIL, 1 - _TAIL]) - median(dh))
    sigma = nmad(dh)
    is_peaked = min(low, high) >= _TAIL_SIGMAS * sigma
    return bool(sigma < HIDING_NOISE and is_peaked and max(low, high) <= _UNEVEN * min(low, high))


def open_ground_under(
    fit: Adjustment, dh: np.ndarray, residuals: np.ndarray, tangent: np.ndarray, roughness: np.ndarray, either: bool
) -> OpenGround:
    """Among any points, from their ``residuals`` under a fit to some of them."""
    cover = is_cover(fit)
    in_reference = bool(fit.residuals[cover].sum() < 0)
    if cover.sum() < LEAST_COVER * fit.valid.sum() or (in_reference and not either):
        return OpenGround(np.isfinite(dh), dh)
    tangent = np.nan_to_num(tangent)
    roughness = np.nan_to_num(roughness)
    is_open = fit.noise.is_open(residuals, tangent) & (fit.trust(roughness, tangent) >= 0.5)
    return OpenGround(is_open, dh, one_sided=True, trees_in_reference=in_reference)
