"""Finding open ground from height differences alone.

Trees and buildings only ever raise a surface model. Its differences from ground heights then have a narrow peak, the
open ground, with a broad tail above it and none below. The peak's lower flank gives the noise, and what lies too far
above the peak for that noise is left out.

Other errors can look the same, and are told apart: a tilt or a dome is taken out first, heavy tails are as long below
as above, and waves or the steps between scenes are smooth from one point to the next, which a canopy is not.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Callable

import numpy as np

from .registration.robust import scale_by_slope
from .statistics import LEAST_SCALE, MAD_TO_SIGMA, TUKEY_LIMIT, bisquare, location, median, nmad, rounding_step

# With fewer points, a peak cannot be told from chance.
_LEAST_POINTS = 40
# More points than this would not place the peak or the trend noticeably better.
_SAMPLE = 4000
# Metres. Differences further than this from the median are clouds or fills, not trees.
_TALLEST_TREE = 80.0
# Metres. In more noise than this no tree can be seen, and a DEM that is far out of place could pass for a forest.
_MOST_NOISE = 6.0
# The peak is first placed at the narrowest interval that holds this share of the points.
_PEAK_SHARE = 0.1
# The same interval is tried among this lowest share, since a dense forest may have a higher peak than its clearings.
_LOWEST_SHARE = 0.25
# Sigmas. A narrow window follows the peak, where Tukey's would slide up into the canopy.
_PEAK_WINDOW = 2.5
# Sigmas above the peak beyond which a point is raised.
_RAISED = 3.0
# Sigmas below it beyond which a point is a blunder. Robust means deal with what is nearer.
_SUNKEN = 9.0
# Share of the points by which the raised must outnumber the sunken. Robust means cope with less by themselves.
_LEAST_EXCESS = 0.08
# The raised must also be this many times as many, and the excess this many standard deviations of a fair split.
_LEAST_RATIO, _LEAST_Z_SCORE = 2.5, 3.0
# A canopy differs between neighbouring points by at least this many times as much as open ground does.
_LEAST_ROUGHNESS = 2.0
# Where it is as high as trees (in metres), a little is enough: the noise of a radar DEM hides the rest.
_TREE_HEIGHT, _LEAST_ROUGHNESS_OF_TREES = 2.5, 1.1
# The flanks of the differences lie between these quantiles from either end.
_FLANK_QUANTILES = np.array([0.015, 0.12])
# The logarithm of the flanks' ratio exceeds this over √n once in a hundred, for normal errors (simulated).
_FLANK_BY_CHANCE = 10.0
# A canopy whose quartiles are in this ratio is even. It must be this many sigmas high, and leave this share open.
_EVEN_CANOPY, _CLEAR_GAP, _EXTENSIVE = 0.7, 8.0, 0.35
# Open ground that is this many times rougher than is typical of it lies at the edge of a forest.
_EDGE_ROUGHNESS = 2.0
# Sigmas by which low vegetation lifts the bisquare mean, per share of points per sigma of height: ∫ψΦ / E(ψ′) to 3σ.
_PULL_OF_LOW_VEGETATION = 3.2
# Upper limits: both searches stop earlier once they have settled.
_PEAK_ROUNDS, _TREND_ROUNDS = 12, 5
# The trend has settled when the points' weights change by less than this on average.
_SETTLED_WEIGHTS = 0.02
# The peak has settled when it moves by less than this many sigmas.
_SETTLED_PEAK = 0.01
# Along a single track some terms of the trend are not fixed. Those weaker than this share of the best are dropped.
_SINGULAR = 1e-9
_QUARTILES = (0.25, 0.75)


@dataclass(frozen=True)
class OpenGround:
    """Which points are open, and the ``level`` and ``scatter`` of their differences ``dh``, in metres.

    Unless the differences are ``one_sided``, every point with a difference is open. Vegetation that is too low to be
    seen lifts the mean of the open points by about ``bias``, which ``level`` already allows for.
    """

    is_open: np.ndarray
    dh: np.ndarray
    one_sided: bool = False
    bias: float = 0.0
    trees_in_reference: bool = False

    @cached_property
    def level(self) -> float:
        return location(self.dh[self.is_open]) - self.bias

    @cached_property
    def scatter(self) -> float:
        return nmad(self.dh[self.is_open])


@dataclass(frozen=True)
class _Peak:
    centre: float
    sigma: float
    share: float

    @property
    def density(self) -> float:
        return self.share / self.sigma


def find_open_ground(
    dh: np.ndarray,
    east: np.ndarray,
    north: np.ndarray,
    tangent: np.ndarray | None = None,
    step: float = 0.0,
    roughness: Callable[[], np.ndarray] | None = None,
) -> OpenGround:
    """``dh`` is DEM − reference at the points. With ``tangent`` of the slope, steep ground may be noisier.

    ``step`` is that to which the heights were rounded, if it is known. If ``roughness`` gives the DEM's at the points,
    the edges of the forest are left out too.

    >>> random = np.random.default_rng(0)
    >>> east, north = random.uniform(0, 5000, (2, 1000))
    >>> trees = (np.arange(1000) < 600) * random.uniform(5, 25, 1000)
    >>> ground = find_open_ground(3 + random.normal(0, 0.5, 1000) + trees, east, north)
    >>> round(ground.level), round(float(ground.is_open.mean()), 1)
    (3, 0.4)
    """
    rows = np.flatnonzero(np.abs(dh - median(dh[:: len(dh) // _SAMPLE + 1])) < _TALLEST_TREE)
    least_sigma = max(max(step, rounding_step(dh)) / 2, LEAST_SCALE)
    found = _about_the_peak(dh[rows], east[rows], north[rows], least_sigma) if len(rows) >= _LEAST_POINTS else None
    if found is None:
        return OpenGround(np.isfinite(dh), dh)
    above, noise = found
    sigma = np.full(len(rows), noise)
    flank = (above <= 0) & (above > -2 * TUKEY_LIMIT * noise)
    if tangent is not None and flank.sum() >= _LEAST_POINTS:
        sigma = scale_by_slope(above, np.nan_to_num(tangent[rows]), max(noise / 2, least_sigma), among=flank)
    standardised = above / sigma
    if not (
        _is_one_sided(standardised)
        and _has_a_broad_top(standardised, above)
        and _is_rough(standardised, above, east[rows], north[rows])
    ):
        return OpenGround(np.isfinite(dh), dh)
    if roughness is not None:
        smooth = _is_smooth(roughness()[rows], np.abs(standardised) <= _RAISED, least_sigma)
        rows, standardised = rows[smooth], standardised[smooth]
    is_open = np.zeros(len(dh), bool)
    is_open[rows] = (standardised <= _RAISED) & (standardised >= -_SUNKEN)
    return OpenGround(is_open, dh, one_sided=True, bias=_bias_of_low_vegetation(standardised) * noise)


def find_open_ground_of_either(
    dh: np.ndarray,
    east: np.ndarray,
    north: np.ndarray,
    tangent: np.ndarray | None = None,
    step: float = 0.0,
    roughness: Callable[[], np.ndarray] | None = None,
) -> OpenGround:
    """As `find_open_ground`; but if the DEM shows no trees, the reference may, as when it is a surface model."""
    ground = find_open_ground(dh, east, north, tangent, step, roughness)
    if ground.one_sided:
        return ground
    mirrored = find_open_ground(-dh, east, north, tangent, step)
    if not mirrored.one_sided:
        return ground
    return replace(mirrored, dh=dh, bias=-mirrored.bias, trees_in_reference=True)


def _about_the_peak(
    dh: np.ndarray, east: np.ndarray, north: np.ndarray, least_sigma: float
) -> tuple[np.ndarray, float] | None:
    """Heights above the open ground, and its noise; None if a sample shows already that nothing stands on it.

    The open ground is level or a quadratic surface, whichever gives the sharper peak.
    """
    size = max(float(np.ptp(east)), float(np.ptp(north)), 1.0)
    x, y = (east - east.mean()) / size, (north - north.mean()) / size
    every = slice(None, None, len(dh) // _SAMPLE + 1)
    sample, terms = dh[every], _quadratic_terms(x[every], y[every])
    weights = bisquare((sample - median(sample)) / max(nmad(sample), least_sigma))
    for _ in range(_TREND_ROUNDS):
        weighted = terms.T * weights
        trend = np.linalg.lstsq(weighted @ terms, weighted @ sample, rcond=_SINGULAR)[0]
        residuals = sample - terms @ trend
        peak = _find_peak(residuals, least_sigma)
        last, weights = weights, bisquare((residuals - peak.centre) / peak.sigma)
        if np.abs(weights - last).mean() < _SETTLED_WEIGHTS:
            break
    level = _find_peak(sample, least_sigma)
    # Six coefficients sharpen any peak a little, and most where the points are few.
    if peak.density < level.density * (1 + _LEAST_Z_SCORE / np.sqrt(len(sample))):
        peak, trend, residuals = level, np.zeros_like(trend), sample
    raised = np.mean(residuals > peak.centre + _RAISED * peak.sigma)
    if raised < _LEAST_EXCESS or peak.sigma > _MOST_NOISE:
        return None
    return dh - _quadratic_terms(x, y) @ trend - peak.centre, peak.sigma


def _quadratic_terms(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])


def _find_peak(dh: np.ndarray, least_sigma: float) -> _Peak:
    """The highest peak; or a lower one, if that is much narrower."""
    ordered = np.sort(dh)
    count = max(int(_PEAK_SHARE * len(dh)), 2)
    widths = ordered[count:] - ordered[:-count]
    starts = int(widths.argmin()), int(widths[: int(_LOWEST_SHARE * len(dh)) - count].argmin())
    highest, lowest = (_climb(ordered, ordered[start + count // 2], least_sigma) for start in starts)
    return lowest if lowest.sigma < highest.sigma / 2 and lowest.share > _PEAK_SHARE else highest


def _climb(ordered: np.ndarray, centre: float, least_sigma: float) -> _Peak:
    """Move to the nearest peak of sorted values, taking its width from the lower flank alone."""
    first = 0
    for _ in range(_PEAK_ROUNDS):
        below = int(np.searchsorted(ordered, centre, "right"))
        sigma = max(MAD_TO_SIGMA * (centre - ordered[(first + below - 1) // 2]), least_sigma)
        first = int(np.searchsorted(ordered, centre - TUKEY_LIMIT * sigma))
        reach = _PEAK_WINDOW * sigma
        near = ordered[slice(*np.searchsorted(ordered, [centre - reach, centre + reach]))] - centre
        weights = (1 - (near / reach) ** 2) ** 2
        move = float(weights @ near / weights.sum())
        centre += move
        if abs(move) < _SETTLED_PEAK * sigma:
            break
    return _Peak(centre, sigma, len(near) / len(ordered))


def _is_one_sided(standardised: np.ndarray) -> bool:
    raised, sunken = int((standardised > _RAISED).sum()), int((standardised < -_RAISED).sum())
    least_excess = max(_LEAST_EXCESS * len(standardised), _LEAST_Z_SCORE * np.sqrt(raised + sunken))
    return raised - sunken > least_excess and raised > _LEAST_RATIO * sunken


def _has_a_broad_top(standardised: np.ndarray, above: np.ndarray) -> bool:
    """Whether the raised points have many heights; or else stand clear of an open ground that is extensive."""
    is_open = np.abs(standardised) <= _RAISED
    low, high = np.quantile(standardised[standardised > _RAISED], _QUARTILES)
    if is_open.mean() > _EXTENSIVE and low > max(_CLEAR_GAP, _EVEN_CANOPY * high):
        return True
    flanks = np.quantile(above[standardised > -TUKEY_LIMIT], [_FLANK_QUANTILES, 1 - _FLANK_QUANTILES])
    lower_flank, upper_flank = np.ptp(flanks, axis=1)
    return bool(upper_flank > lower_flank * np.exp(_FLANK_BY_CHANCE / np.sqrt(len(above))))


def _is_rough(standardised: np.ndarray, above: np.ndarray, east: np.ndarray, north: np.ndarray) -> bool:
    """Whether raised points differ more from their nearest neighbours than open ones do from each other."""
    from scipy.spatial import cKDTree

    raised, is_open = standardised > _RAISED, np.abs(standardised) <= _RAISED
    places = np.column_stack([east, north])
    probes = np.arange(0, len(places), len(places) // _SAMPLE + 1)
    neighbours = cKDTree(places, balanced_tree=False).query(places[probes], 2)[1][:, 1]
    jumps = np.abs(above[probes] - above[neighbours])
    among_open = is_open[probes] & is_open[neighbours]
    if not (among_open.any() and raised[probes].any()):
        return False
    least = _LEAST_ROUGHNESS_OF_TREES if np.median(above[raised]) > _TREE_HEIGHT else _LEAST_ROUGHNESS
    return bool(jumps[raised[probes]].mean() > least * jumps[among_open].mean())


def _is_smooth(roughness: np.ndarray, is_open: np.ndarray, least_sigma: float) -> np.ndarray:
    """Beside trees, a point's height is a little too great and the DEM's slope is not that of the ground."""
    return ~(roughness > _EDGE_ROUGHNESS * max(float(np.nanmedian(roughness[is_open])), least_sigma))


def _bias_of_low_vegetation(standardised: np.ndarray) -> float:
    """In sigmas. Vegetation inside the noise is taken to be as frequent, per metre of height, as that just above it.

    Where the canopy and the noise overlap widely, the mean of the open points lies still further above the peak.
    """
    inside = standardised[np.abs(standardised) <= _RAISED]
    just_outside = (np.abs(standardised) > _RAISED) & (np.abs(standardised) <= 2 * _RAISED)
    excess_per_sigma = max(float(np.sign(standardised[just_outside]).sum()), 0.0) / _RAISED
    above_the_peak = location(inside) - _LEAST_Z_SCORE / np.sqrt(len(inside))
    return float(max(_PULL_OF_LOW_VEGETATION * excess_per_sigma / len(inside), above_the_peak))
