"""The vertical errors of a DEM against another, from stable ground: the estimator, fitted to the means of squares.

A volume is a sum, so the mean of stable ground must be zero, and not its median. Scattered, lopsided errors such as
bushes average into nearly normal errors of a square. Change is coherent, so its squares still stand out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Callable

import numpy as np

from ..correction import steps
from ..correction.adjustment import Adjustment
from ..correction.components.base import Site
from ..correction.estimate import Choice, Estimate, adjusted, conclude
from ..correction.model import Model
from ..correction.noise import Noise
from ..correction.observations import FixedGround, Observations
from ..correction.places import UP, Places
from ..correction.samples import Area, Coverage
from ..progress import Progress
from ..squares import CellGroups
from ..statistics import BLUNDER_SIGMAS, LEAST_SCALE, Z95, rounding_variance
from ..variogram import Lags, Variogram, empirical_variogram, fit_variogram
from .growth import has_grown

# More squares would add time to the fit, and would average fewer cells.
_MOST_SQUARES = 2000
# The mean of a square with a smaller share of the usual number of cells is too noisy beside the others.
_LEAST_FILLED = 0.4
# A cell is a blunder if it lies this many times further from the median of its square than 95 % of the cells do.
_BLUNDER_RATIO = 8.0
_WIDE_PERCENTILE = 95
# A square is judged by this many of its neighbours, of which this share must be open ground.
_AROUND = 8
_LEAST_OPEN = 0.7
# A smaller share of squares off the ground cannot move it. Change is shared with the neighbours at least this much.
_NOTABLE_TAIL = 0.1
_LEAST_COHERENCE = 0.2
# Sigmas. Beyond this a square has changed, whatever its neighbours have done.
_CHANGED_SIGMAS = 6.0
# Where trees have grown, the first share of the ground is taken to be open. The second is compared with it, and
# this many times their difference is the standard error that growth may leave.
_CLEARINGS = (0.2, 0.07)
_DOUBT_RATIO = 2.0
# A tilt is beyond doubt if it is this many times the noise of the squares.
_PLAIN_TILT = 2.0
# The usual confidence of a level of detection.
_DETECTION_PERCENTILE = 95


@dataclass(frozen=True)
class StableCells:
    """Cells of one grid, ``size`` metres wide. ``places`` puts columns and rows on the DEM.

    Its ``heights`` and the ``reference``'s are finite, and were rounded to ``step`` metres unless that is 0.
    """

    column: np.ndarray
    row: np.ndarray
    places: Callable[[np.ndarray, np.ndarray], Places]
    heights: np.ndarray
    reference: np.ndarray
    tangent: np.ndarray
    size: float
    step: float


@dataclass(frozen=True)
class Level:
    """The ``model`` to add to the DEM, whose mean over the area is ``lift``, and the errors that it leaves.

    Those are the ``estimate``'s modes, and the ``noise`` of single cells, 95 % of which stay under
    ``detection_sigmas`` times its sigma. The ``variogram`` is that of the noise over its sigma, as sums of many cells
    see it. It comes from the ``lags`` and the variogram ``of_squares``. The share ``changed`` of the ground turned out
    not to be stable. Where trees have grown, ``by_growth`` is the standard error in metres that this adds.
    """

    model: Model
    lift: float
    estimate: Estimate
    noise: Noise
    detection_sigmas: float
    variogram: Variogram
    lags: Lags
    of_squares: Variogram
    changed: float
    by_growth: float | None


@dataclass(frozen=True)
class _SquareFit:
    """Per square of those that were fitted: its ``residuals`` under all components, and whether it ``is_stable``."""

    adjustment: Adjustment
    estimate: Estimate
    residuals: np.ndarray
    is_stable: np.ndarray

    @property
    def mean(self) -> float:
        return float(self.residuals[self.is_stable].mean())

    @property
    def lift(self) -> float:
        return self.estimate.shift.dz - self.mean


def find_level(cells: StableCells, area: Area, axes: np.ndarray, choice: Choice, progress: Progress) -> Level:
    """Fit the vertical steps of the ``choice``. ``area`` and ``axes`` are those of `Observations`."""
    groups = CellGroups.of(cells.column, cells.row, _MOST_SQUARES)
    dh = (cells.heights - cells.reference).astype(float)
    is_sound = _without_blunders(dh, groups, cells.step)
    counts = np.bincount(groups.label, is_sound)
    used = np.flatnonzero(counts >= max(_LEAST_FILLED * float(np.median(counts)), 1))
    means = partial(groups.means, weights=is_sound)

    places = cells.places(groups.means(cells.column), groups.means(cells.row))
    x, y = places.x.astype(float), places.y.astype(float)
    up = means(cells.reference)
    tangent = means(np.nan_to_num(cells.tangent))
    ground = FixedGround(up + means(dh), tangent, np.zeros(len(x)))
    squares = Observations(x, y, up, Places(x, y), ground, area, axes, is_raster=True)
    squares = replace(squares, footprint=groups.side * cells.size, step=cells.step / groups.side)
    fit = _fitted(squares.take(used), choice, progress)
    if _is_scattered(fit):
        fit = _fitted(replace(squares, has_blunders=False).take(used), choice, progress.part(1, 1))
    changed = 1 - float(fit.adjustment.is_open.mean())
    by_growth = None

    if side := has_grown(cells.column, cells.row, dh, cells.reference + dh / 2):
        in_clearings, by_growth = _clearings(fit, side)
        used = used[in_clearings]
        fit = _fitted(squares.take(used), choice, progress.part(1, 1))

    stable = used[fit.is_stable]
    residuals = fit.residuals[fit.is_stable] - fit.mean
    of_squares = np.full(len(groups), np.nan)
    of_squares[stable] = residuals
    within = dh - means(dh)[groups.label]
    errors = within + of_squares[groups.label]
    known = np.isfinite(errors)
    least = max(np.sqrt(2 * rounding_variance(cells.step)), LEAST_SCALE)
    noise = Noise.learnt(errors[known], cells.tangent[known], least)
    sigma = noise.sigma_at(cells.tangent)

    scores = residuals / means(sigma)[stable]
    lags = empirical_variogram(x[stable], y[stable], scores)
    variogram = fit_variogram(lags, float(np.mean(scores**2)))
    # A square of which only some cells were read has a noisier mean than a whole one.
    of_sampling = means((within / sigma) ** 2)[stable] * (1 / counts[stable] - 1 / groups.side**2)
    nugget = max(variogram.nugget - float(of_sampling.mean()), 0) * groups.side**2
    return Level(
        fit.estimate.model.lifted(-fit.mean),
        fit.lift,
        replace(fit.estimate, modes=fit.estimate.modes.with_offset(by_growth or 0.0)),
        noise,
        _detection_sigmas(errors[known] / sigma[known]),
        replace(variogram, nugget=nugget),
        lags,
        variogram,
        changed,
        by_growth,
    )


def is_plainly_tilted(level: Level) -> bool:
    """Whether a tilt explains nearly all that is seen. Change on one side of the area explains less."""
    return level.estimate.effects.get(steps.TILT, 0.0) > _PLAIN_TILT * level.estimate.noise.sigma


def _without_blunders(dh: np.ndarray, groups: CellGroups, step: float) -> np.ndarray:
    apart = np.abs(dh - groups.medians(dh)[groups.label])
    return apart <= _BLUNDER_RATIO * max(float(np.percentile(apart, _WIDE_PERCENTILE)), step, LEAST_SCALE)


def _fitted(squares: Observations, choice: Choice, progress: Progress) -> _SquareFit:
    site = Site(squares, Coverage.of(squares.places.x, squares.places.y, squares.area).inner_gap)
    fit, rivals = adjusted(site, choice, np.zeros((1, 2)), progress)
    estimate = conclude(fit, rivals, choice, [])
    residuals = _residuals(fit, estimate.in_fit.everything)
    return _SquareFit(fit, estimate, residuals, _stable_squares(fit, residuals))


def _residuals(fit: Adjustment, model: Model) -> np.ndarray:
    squares = fit.observations
    heights = squares.ground.terrain(squares.east, squares.north).heights
    return heights - squares.up + model.along(UP, replace(fit.places, height=heights))


def _is_scattered(fit: _SquareFit) -> bool:
    """Whether many squares seem to have changed, but not in patches. They are then the long tail of the errors."""
    adjustment = fit.adjustment
    around = adjustment.observations.neighbours.nearest[:, :_AROUND]
    is_off = ~adjustment.noise.is_open(fit.residuals, adjustment.tangent)
    if not (around.size and _NOTABLE_TAIL < is_off.mean() < 1):
        return False
    covariance = np.cov(is_off, is_off[around].mean(axis=1))
    return bool(covariance[0, 1] < _LEAST_COHERENCE * covariance[0, 0])


def _clearings(fit: _SquareFit, side: int) -> tuple[np.ndarray, float]:
    """The squares whose neighbours have grown least, and how many metres of growth they may still hold.

    If they are all open ground, the lowest of them lie no lower than the others.
    """
    # The smooth errors may have taken up a part of the growth.
    growth = side * _residuals(fit.adjustment, fit.estimate.in_fit.everything.without(steps.BROAD_KRIGING))
    around = growth[fit.adjustment.observations.neighbours.nearest[:, :_AROUND]].mean(axis=1)
    low, lowest = (around <= np.quantile(around, share) for share in _CLEARINGS)
    return low, _DOUBT_RATIO * abs(float(growth[low].mean() - growth[lowest].mean()))


def _stable_squares(fit: Adjustment, residuals: np.ndarray) -> np.ndarray:
    """Those among open ground. To choose a square by its own residual would cut the tails off, and move the mean."""
    around = fit.observations.neighbours.nearest[:, :_AROUND]
    if not around.size:
        return fit.is_open
    is_stable = fit.open[around].mean(axis=1) >= _LEAST_OPEN
    is_stable &= fit.valid & (np.abs(residuals) < _CHANGED_SIGMAS * fit.noise.sigma_at(fit.tangent))
    return is_stable if is_stable.any() else fit.is_open


def _detection_sigmas(scores: np.ndarray) -> float:
    """Never fewer than for normal errors."""
    sizes = np.minimum(np.abs(scores), BLUNDER_SIGMAS)
    return max(float(np.percentile(sizes, _DETECTION_PERCENTILE)), Z95)
