"""Where the fit starts. It has local optima: a canopy may pass for the ground, and a few points fit several shifts.

So the rigid components are fitted from several starts, on a sample of the points, and their evidence is compared.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.special import ndtri

from ..ground import GroundScale
from ..registration.coarse import coarse_search
from ..registration.surface import PatchReader
from ..statistics import LEAST_SCALE, TINY, median, nmad
from .adjustment import Adjustment
from .bases import Constant
from .components import Component
from .components.base import Site
from .noise import HANDICAP, Noise
from .places import SIDEWAYS
from .samples import thin

# More points would not change which start wins.
_MOST_POINTS = 2000
# The ground is looked for at these quantiles of the differences.
_MEDIAN = 0.5
_TOP = 0.9
_BOTTOM = 0.05
# It is also looked for in the narrowest interval that holds the first share of them, and starts in the lower share.
_PEAK_SHARE = 0.05
_LOWER_SHARE = 0.1
# The noise is first taken as so many times that interval.
_SIGMAS_PER_WIDTH = 1.5
# Among fewer points, some always agree by chance.
_LEAST_POINTS_FOR_COVER = 40
# Rounds of reweighting for a quantile, and rounds of adjustment.
_QUANTILE_ROUNDS = 10
_ROUNDS = 8
# Two fits that disagree about no more than this share of the points have found the same ground.
_SAME_GROUND = 0.1
# Cover has this many times as many points as lie off the ground on the other side.
_ONE_SIDED = 2.5
# A point is this much less likely to lie on a tree that the DEM lacks than under one that it shows.
_ODDS_OF_POINTS_ON_TREES = 0.5
# Sigmas of the narrowest class of noise.
_OFF_THE_GROUND = 3.0
# Sigmas. Cover whose lower quartile is this high stands clear of the ground.
_CLEAR_GAP = 5.0
# Residuals count as normal if these quantiles are where they should be to within so many sigmas, or by chance.
_NORMAL_QUANTILES = np.array([0.02, 0.1, 0.25, 0.75, 0.9, 0.98])
_NORMAL_TOLERANCE = 0.2
_NORMAL_CHANCE = 6.0
# Metres. A wider scatter may be a forest and its clearings, however normal it looks.
HIDING_NOISE = 2.0
# Trees and roofs differ from one point to the next by this many times as much as open ground. A wave does not.
_LEAST_ROUGHNESS = 2.0
# Where they are over so many metres high, a little is enough: the noise of a radar DEM hides the rest.
_TREE_HEIGHT = 2.5
_LEAST_ROUGHNESS_OF_TREES = 1.2
# Up to so many points may fit several shifts, and so many local minima of their misfit are tried.
_MOST_FOR_SEVERAL_SHIFTS = 120
_MOST_SHIFTS = 3
# Cells. Starts that lie no further apart end in the same place.
_SAME_MOVE = 2
# Among many moves, one finds the DEM's noise small by chance, which adds up to this times √n to its evidence.
_LUCK = 1.2
# In that search, a tilt and a dome may take up all but this share of their part of the differences.
_TREND_DAMPING = 0.05


@dataclass(frozen=True)
class Start:
    """The best fit, and the ``rivals``: the metres east, north and up to each fit, times the root of its chance."""

    fit: Adjustment
    rivals: np.ndarray


def best_start(site: Site, components: Sequence[Component], shifts: np.ndarray) -> Start:
    """Fit the rigid components from each of these shifts (east, north), at each level that may be the ground."""
    if len(site.points) > _MOST_POINTS:
        site = replace(site, points=site.points.take(thin(len(site.points), _MOST_POINTS)))
    rigid = [component for component in components if component.rigid]
    fits: list[Adjustment] = []
    for shift in shifts:
        fits += _from_each_level(site, rigid, shift)
    evidence = np.array([_evidence(fit) for fit in fits])
    best = fits[int(evidence.argmax())]
    chances = np.exp(evidence - np.logaddexp.reduce(evidence)) if np.isfinite(evidence.max()) else np.zeros(len(fits))
    apart = np.array([fit.model.translation for fit in fits]) - best.model.translation
    return Start(best, apart * np.sqrt(chances)[:, None])


def _from_each_level(site: Site, components: Sequence[Component], shift: np.ndarray) -> list[Adjustment]:
    """The distinct fits from one shift. Another level than the median needs trees to explain the other points."""
    central = _fitted(site, components, shift, _MEDIAN)
    tried = [central]
    if site.points.has_blunders and central.valid.sum() >= _LEAST_POINTS_FOR_COVER and not _is_plain_noise(central):
        top, bottom = (_fitted(site, components, shift, quantile) for quantile in (_TOP, _BOTTOM))
        # The ground may be too rare to show its own trend, which the canopy above it shares.
        others = (top, bottom, _at_lowest_peak(top), _at_lowest_peak(central))
        tried = sorted([central, *(fit for fit in others if is_cover(fit).any())], key=_evidence, reverse=True)
    fits: list[Adjustment] = []
    for fit in tried:
        if all(np.mean(fit.is_open != better.is_open) > _SAME_GROUND for better in fits):
            fits.append(fit)
    for fit in fits:
        if fit.valid.any() and revise(site, components, fit):
            fit.settle(_ROUNDS, in_full=False)
    return fits


def _fitted(site: Site, components: Sequence[Component], shift: np.ndarray, quantile: float) -> Adjustment:
    terms = [term for component in components for term in component.terms(site)]
    if all(term.of_control for term in terms if term.axes == SIDEWAYS) and not site.points.is_gedi:
        # The shifts of the passes would only take up that of the DEM, which is to stay in it.
        terms = [term for term in terms if term.axes != SIDEWAYS]
    for index, term in enumerate(terms):
        if term.axes == SIDEWAYS and isinstance(term.basis, Constant):
            terms[index] = replace(term, values=np.array(shift, float))
    fit = Adjustment(site.points, terms)
    if fit.valid.any():
        fit.follow_quantile(quantile, _QUANTILE_ROUNDS)
        fit.settle(_ROUNDS, in_full=False)
    return fit


def _at_lowest_peak(fit: Adjustment) -> Adjustment:
    """The fit from the trend of another, lowered to where the lower residuals lie closest together."""
    ordered = np.sort(fit.residuals[fit.valid])
    count = int(_PEAK_SHARE * len(ordered))
    if not count:
        return fit
    widths = (ordered[count:] - ordered[:-count])[: int(_LOWER_SHARE * len(ordered))]
    first = int(widths.argmin())
    offset, *others = fit.terms
    offset = replace(offset, values=offset.values - ordered[first + count // 2])
    noise = Noise.of(max(_SIGMAS_PER_WIDTH * float(widths[first]), fit.observations.least_noise))
    lowered = Adjustment(fit.observations, [offset, *others], noise)
    lowered.settle(_ROUNDS, in_full=False)
    return lowered


def _evidence(fit: Adjustment) -> float:
    """Trees in the DEM are no handicap, and neither are those in a reference DEM. Points are meant to be ground."""
    cover = is_cover(fit)
    in_dem = np.sum(cover & (fit.residuals > 0))
    is_off = np.abs(fit.residuals) > _OFF_THE_GROUND * np.sqrt(fit.noise.typical)
    in_reference = max(-np.sign(fit.residuals[is_off]).sum(), 0)
    odds = _ODDS_OF_POINTS_ON_TREES
    if fit.observations.is_raster:
        in_reference = np.sum(cover & (fit.residuals < 0))
        odds = 1 / HANDICAP
    is_far = np.hypot(*fit.model.translation[:2]) > _SAME_MOVE * fit.observations.area.cell
    luck = is_far * _LUCK * np.sqrt(len(cover))
    return fit.evidence() - float(in_dem * np.log(HANDICAP) - in_reference * np.log(odds) + luck)


def revise(site: Site, components: Sequence[Component], fit: Adjustment) -> bool:
    """Let each component look at what the fit leaves, and go on with its new terms. False if none has any."""
    before = fit.terms
    after = []
    for component in components:
        after += component.revised(site, fit, [term for term in before if term.step == component.step])
    if len(after) == len(before) and all(new is old for new, old in zip(after, before)):
        return False
    fit.use(after)
    return True


def _is_plain_noise(fit: Adjustment) -> bool:
    residuals = fit.residuals[fit.valid]
    if fit.noise.sigma > HIDING_NOISE:
        return False
    standardised = (residuals - median(residuals)) / max(nmad(residuals), fit.observations.least_noise)
    misses = np.abs(np.quantile(standardised, _NORMAL_QUANTILES) - ndtri(_NORMAL_QUANTILES))
    return bool(misses.max() < max(_NORMAL_TOLERANCE, _NORMAL_CHANCE / np.sqrt(len(residuals))))


def is_cover(fit: Adjustment) -> np.ndarray:
    """The points under trees or roofs, of the DEM or of the reference. Other points off the ground may be an error.

    Cover lies to one side. It is rough, or else it stands tall and well clear of the ground.
    """
    nearest = fit.observations.neighbours.nearest[:, :1].ravel()
    is_open = fit.is_open
    above, below = (fit.valid & ~is_open & (side * fit.residuals > 0) for side in (1, -1))
    found, others = (above, below) if above.sum() > below.sum() else (below, above)
    if found.sum() <= _ONE_SIDED * others.sum() or not len(nearest):
        return np.zeros(len(found), bool)
    low, middle = np.percentile(np.abs(fit.residuals[found]), (25, 50))
    jumps = np.where(fit.valid[nearest], np.abs(fit.residuals - fit.residuals[nearest]), 0)
    among_open = is_open & is_open[nearest]
    roughness = jumps[found].mean() / max(jumps[among_open].sum() / max(among_open.sum(), 1), LEAST_SCALE)
    if middle < _TREE_HEIGHT:
        return found & (roughness > _LEAST_ROUGHNESS)
    return found & (roughness > _LEAST_ROUGHNESS_OF_TREES or low > max(_CLEAR_GAP * fit.noise.sigma, 2 * _TREE_HEIGHT))


def likely_shifts(
    read: PatchReader, scale: GroundScale, east: np.ndarray, north: np.ndarray, up: np.ndarray, reach: int
) -> np.ndarray:
    """Rows of the shifts (east, north) to start from, each of up to ``reach`` cells, for points in metres."""
    column, row = scale.to_pixel(east, north)
    moves = [coarse_search(read, column, row, up, reach)]
    if reach and len(up) <= _MOST_FOR_SEVERAL_SHIFTS:
        moves += list(_local_minima(read, column, row, up, reach))
    return distinct_shifts([scale.matrix @ move for move in moves], scale)


def distinct_shifts(shifts: Sequence[np.ndarray], scale: GroundScale) -> np.ndarray:
    """Those that lie apart, and no shift at all: on flat or wooded ground a search finds some move by chance."""
    distinct: list[np.ndarray] = []
    for shift in [*shifts, np.zeros(2)]:
        if all(np.abs(shift - other).max() > _SAME_MOVE * scale.cell_size for other in distinct):
            distinct.append(shift)
    return np.array(distinct)


def _local_minima(
    read: PatchReader, column: np.ndarray, row: np.ndarray, heights: np.ndarray, reach: int
) -> np.ndarray:
    """Rows of whole-cell moves (columns, rows) that fit a few points best, after a tilt and a dome."""
    patches = read(column, row, reach)
    across, down = ((position % 1)[:, None, None] for position in (column, row))
    patches = patches[:, :, :-1] * (1 - across) + patches[:, :, 1:] * across
    dh = patches[:, :-1] * (1 - down) + patches[:, 1:] * down - heights[:, None, None]
    is_missing = np.isnan(dh)
    dh = np.where(is_missing, 0, dh - np.nansum(dh, axis=0) / np.maximum((~is_missing).sum(axis=0), 1))

    u, v = ((values - values.mean()) / max(np.ptp(column), np.ptp(row), 1) * 2 for values in (column, row))
    trend = np.column_stack([np.ones(len(u)), u, v, u * u + v * v])
    hat = trend @ np.linalg.solve(trend.T @ trend + _TREND_DAMPING * np.eye(4), trend.T)
    left = np.abs(dh - np.tensordot(hat, dh, 1))
    # Student's likelihood of the mean absolute residual, and a prior that falls with the distance.
    spread = np.where(is_missing, left.max(axis=0), left).mean(axis=0) + TINY
    moves = reach - np.indices(spread.shape)[::-1]
    misfit = max(len(u) - 4, 1) * np.log(spread) + np.log1p(np.sum(moves**2, axis=0)) * 3 / 2
    misfit[is_missing.mean(axis=0) > 1 / 4] = np.inf
    is_minimum = (misfit == minimum_filter(misfit, 3)) & np.isfinite(misfit)
    return moves[:, is_minimum].T[np.argsort(misfit[is_minimum])[:_MOST_SHIFTS]]
