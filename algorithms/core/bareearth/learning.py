"""Learning a `CoverModel` from the differences between a DSM and ground points, with cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..correction.kriging import Field, Lattice, krige
from ..correction.samples import Area, Samples, thin
from ..correction.validation import HoldOut, Split
from ..progress import Progress
from ..squares import cell_keys
from ..statistics import LEAST_SCALE, rms
from ..variogram import Variogram, empirical_variogram, fit_variogram
from .cover_model import CoverModel, Curve, Marks, Residuals, Trend, keep_open_ground
from .features import FILTER, SHAPE, SLOPE, STEEPNESS, Layout
from .regression import Probes, fit_regression, held_out

# A layer that lacks data at more than this share of the DSM gets a model of its own, if this many points lie on it.
PARTIAL_SHARE, LEAST_PARTIAL_POINTS = 0.02, 30
# Terrain is like that at the points until it is steeper than at any, by this ratio and by this slope.
_STEEPER_RATIO, _STEEPER_SLOPE = 1.25, 0.03
# Residuals are divided by a spread of at least this share of their overall RMS, and kriged up to this many spreads.
_LEAST_SPREAD, _LARGEST_RESIDUAL = 0.2, 4.0
# In metres; no standard error is stated as smaller.
_LEAST_SIGMA = 0.05
# Kriging is cross-validated in at most this many patches of its lattice.
_MOST_CHECKED_PATCHES = 1000
# Thresholds for open ground that are tried, in held-out RMSEs; the widest that costs under this share of it is taken.
_THRESHOLDS, _THRESHOLD_COST = (0.0, 0.125, 0.25, 0.375, 0.5, 0.75, 1.0), 0.002
# A layer of trees is taken as complete if that adds less than this share to the held-out RMSE.
_MARKS_COST = 0.01
# Cells may be raised by up to the DSM's noise, if that exceeds these metres and the held-out RMSE drops by this share.
_NOTABLE_NOISE, _RAISING_GAIN = 2.0, 0.01
# No cell is lowered by more than this many times the greatest height that a point shows.
_TALLEST = 3.0
# The share of held-out errors that lie within two sigmas.
_COVERAGE = 0.95
# A distance to the nearest point may be this share too long, which makes the search much faster.
_DISTANCE_TOLERANCE = 0.1
# Keeps the correlation defined where the trend leaves no residuals.
_LEAST_VARIANCE = 1e-9


@dataclass(frozen=True)
class Evidence:
    """Ground points with ``dh = DSM − reference`` and a row of features each, and the cells at ``area.probes``."""

    samples: Samples
    features: np.ndarray
    layout: Layout
    area: Area
    probes: Probes
    holdout: HoldOut

    def take(self, chosen: np.ndarray) -> Evidence:
        samples, holdout = self.samples.take(chosen), self.holdout.take(chosen)
        return replace(self, samples=samples, features=self.features[chosen], holdout=holdout)

    def with_dh(self, dh: np.ndarray) -> Evidence:
        return replace(self, samples=replace(self.samples, dh=dh))

    @property
    def cut(self) -> np.ndarray:
        """The height that the ground filter has cut off at each point."""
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
        return {source: float(share) for source, share in shares.items() if share > PARTIAL_SHARE}


@dataclass(frozen=True)
class Learnt:
    """A model, and its errors (DTM − ground) at points that it was fitted without; NaN where that was not tried."""

    model: CoverModel
    errors: np.ndarray
    variogram: Variogram


def learn_cover(evidence: Evidence, shift: np.ndarray, noise: float, marks: Marks | None, progress: Progress) -> Learnt:
    """``dh`` must be zero on open ground, where it scatters by ``noise``, and free of blunders and of ``shift``.

    Without ``marks``, the heights are confined to a layer's marks only if no cover is found outside them.
    """
    samples, splits = evidence.samples, evidence.holdout.splits
    trend, by_fold = _fit_trend(evidence)
    progress.step(0.4)
    predicted = held_out(by_fold, splits)
    misses = samples.dh - predicted
    spread = Curve.of_rms(predicted, misses, _LEAST_SPREAD * rms(misses) + LEAST_SCALE)
    fitted = trend(evidence.features)
    kriging = _Kriging(samples, spread, fitted, evidence.area)
    heights, unexplained = kriging.cross_validate(by_fold, splits, progress.part(0.4, 0.6))
    checked = np.isfinite(heights)
    marks = marks or _confirmed_marks(evidence.take(checked), heights[checked])
    if marks:
        heights = marks.confine(heights, evidence.features, evidence.layout)
    most_raised = _most_raised(heights[checked], samples.dh[checked], noise)
    threshold = _widest_threshold(heights[checked], samples.dh[checked], most_raised)
    heights = keep_open_ground(heights, threshold, most_raised)
    errors = samples.dh - heights
    sigma = _calibrated_sigma(heights[checked], (errors / unexplained)[checked])
    residuals = kriging.residuals(fitted, progress.part(0.6, 1))
    model = CoverModel(
        trend=trend,
        residuals=residuals,
        threshold=threshold,
        tallest=_TALLEST * float(samples.dh.max()),
        most_raised=most_raised,
        sigma=sigma,
        shift=shift,
        spread=rms(samples.dh),
        marks=marks,
    )
    return Learnt(model, errors, kriging.variogram)


def _fit_trend(evidence: Evidence) -> tuple[Trend, np.ndarray]:
    """The trend, and per fold its heights at all points."""
    features, layout, splits = evidence.features, evidence.layout, evidence.holdout.splits
    target, partial = evidence.samples.dh - evidence.cut, list(evidence.missing)
    groups = [group for group in layout.groups if group.source not in (SLOPE, STEEPNESS)]
    # That a layer has no data may be evidence too: some canopy maps hold NoData on open ground.
    general = [layout.coverage[source] for source in partial] + [one for one in groups if one.source not in partial]
    steepest = evidence.steepest
    probes = evidence.probes.take(layout.value(evidence.probes.features, STEEPNESS) <= steepest)
    everywhere = fit_regression(features, target, general, splits, probes=probes)
    shapeless = fit_regression(features, target, [one for one in general if one.source not in (SHAPE, FILTER)], splits)
    trend, by_fold = Trend(layout, everywhere.regression, shapeless.regression, steepest), everywhere.by_fold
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
            trend, by_fold = replace(trend, within=within.regression, partial=tuple(partial)), blended
    return trend, evidence.cut + by_fold


class _Kriging:
    """Simple kriging of a trend's standardised residuals."""

    def __init__(self, samples: Samples, spread: Curve, trend: np.ndarray, area: Area) -> None:
        self.samples, self.spread = samples, spread
        residuals = self._standardised(trend)
        self.variogram = fit_variogram(empirical_variogram(samples.x, samples.y, residuals), float(residuals.var()))
        self.lattice = Lattice.covering(samples.x, samples.y, self.variogram, area)

    def _standardised(self, trend: np.ndarray) -> np.ndarray:
        return np.clip((self.samples.dh - trend) / self.spread(trend), -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)

    def _unexplained(self, known: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """``√(1 − ρ²)``, the kriging error left by the nearest point, with which the correlation is ``ρ``."""
        distance = cKDTree(known, balanced_tree=False).query(asked, eps=_DISTANCE_TOLERANCE)[0]
        # The lattice holds no finer detail than its spacing, even on a track.
        covariance = self.variogram.covariance(distance**2 + (self.lattice.spacing / 2) ** 2)
        correlation = covariance / (self.variogram.variance + _LEAST_VARIANCE)
        return np.sqrt(np.maximum(1 - correlation**2, _LEAST_SPREAD**2))

    def cross_validate(
        self, by_fold: np.ndarray, splits: Sequence[Split], progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """Trend plus kriged residual at held-out points, and the unexplained share there; NaN where not tried."""
        x, y, places = self.samples.x, self.samples.y, self.samples.places
        heights, unexplained = np.full((2, len(x)), np.nan)
        for number, (trend, (held, training)) in enumerate(zip(by_fold, splits)):
            if not (held.any() and training.any()):
                continue
            asked = np.flatnonzero(held)
            across, down = self.lattice.patch(x[asked], y[asked])
            patches, patch = np.unique(cell_keys(across, down), return_inverse=True)
            asked = asked[np.isin(patch, thin(len(patches), _MOST_CHECKED_PATCHES // len(splits)))]
            part = progress.part(number / len(splits), (number + 1) / len(splits))
            known = x[training], y[training], self._standardised(trend)[training]
            field = krige(*known, self.variogram, self.lattice, part, (x[asked], y[asked]))
            heights[asked] = trend[asked] + self.spread(trend[asked]) * field.at(x[asked], y[asked])
            unexplained[asked] = self._unexplained(places[training], places[asked])
        return heights, unexplained

    def residuals(self, trend: np.ndarray, progress: Progress) -> Residuals:
        samples, lattice = self.samples, self.lattice
        kriged = krige(samples.x, samples.y, self._standardised(trend), self.variogram, lattice, progress)
        row, column = np.indices(kriged.values.shape).reshape(2, -1)
        nodes = np.column_stack([lattice.left + column * lattice.spacing, lattice.top + row * lattice.spacing])
        unexplained = self._unexplained(samples.places, nodes).reshape(kriged.values.shape)
        return Residuals(self.spread, kriged, Field(lattice, unexplained.astype(np.float32)))


def _confirmed_marks(evidence: Evidence, heights: np.ndarray) -> Marks | None:
    """The first layer of trees that costs next to nothing at held-out points if it is taken as complete."""
    dh = evidence.samples.dh
    for marks in map(Marks, evidence.layout.of_trees):
        confined = marks.confine(heights, evidence.features, evidence.layout)
        if rms(dh - confined) <= (1 + _MARKS_COST) * rms(dh - heights):
            return marks
    return None


def _most_raised(heights: np.ndarray, observed: np.ndarray, noise: float) -> float:
    """A coarse DSM lies below ridges as often as above valleys. Lowering only the valleys would sink open ground."""
    only_lowered, also_raised = (rms(observed - keep_open_ground(heights, 0.0, most)) for most in (0.0, noise))
    return noise if noise > _NOTABLE_NOISE and also_raised < (1 - _RAISING_GAIN) * only_lowered else 0.0


def _widest_threshold(heights: np.ndarray, observed: np.ndarray, most_raised: float) -> float:
    thresholds = rms(observed - heights) * np.array(_THRESHOLDS)
    errors = np.array([rms(observed - keep_open_ground(heights, threshold, most_raised)) for threshold in thresholds])
    return float(thresholds[errors <= (1 + _THRESHOLD_COST) * errors.min()].max())


def _calibrated_sigma(heights: np.ndarray, errors: np.ndarray) -> Curve:
    """The RMS error by height, scaled so that two sigmas hold the usual share although errors are not Gaussian."""
    curve = Curve.of_rms(heights, errors, _LEAST_SIGMA)
    factor = np.quantile(np.abs(errors) / curve(heights), _COVERAGE) / 2
    return Curve(curve.inputs, np.maximum(factor * curve.outputs, _LEAST_SIGMA))
