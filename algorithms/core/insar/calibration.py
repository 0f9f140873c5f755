"""The absolute phase of each component, and the baseline's error, from points of known height.

A baseline that is wrong by ``(B⊥ + Ḃ⊥·t, B∥ + Ḃ∥·t)`` changes the path difference at look angle θ and time t, both
from the scene's centre, by ``(B⊥ + Ḃ⊥·t)·θ + Ḃ∥·t − B∥·θ²/2`` and a constant.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..statistics import MAD_TO_SIGMA, bisquare, huber, nmad
from .neighbourhood import CYCLE

# Standard deviations of B⊥ (m), Ḃ∥ (m/s), Ḃ⊥ (m/s) and B∥ (m): loose, they hold only what the points leave open.
_PRIOR = np.array([3.0, 0.1, 0.02, 1.0])
# Radians. The standard deviation of a ramp from a scene's centre to its edge.
_RAMP = 10.0
# Errors are correlated, so however many points there are, they count as no more than this many independent ones.
_INDEPENDENT = 50
# Beside laser points the coarse DEM counts as one point, with at least this error in metres.
_LEAST_DEM_SIGMA = 3.0
# Radians. Keeps the weights defined on phase without noise.
_LEAST_SIGMA = 0.02
# Huber's weights lead the fit to the right minimum, and Tukey's then remove the pull of blunders.
_HUBER_ROUNDS = 11
_TUKEY_ROUNDS = 5
# Keeps the offset of a group defined when all its points are outliers.
_LEAST_WEIGHT = 1e-8
# A prior that is this much tighter holds the baseline as it is.
_HELD = 1e-9
# Keeps the mean of an empty group defined.
_NO_WEIGHT = 1e-300
# Neighbouring points share their errors, so this many count as one.
_POINTS_PER_INDEPENDENT = 25
# Whole cycles are beyond doubt with this many points, a standard error under these cycles, and a median this near.
_LEAST_TO_ROUND = 3
_LARGEST_ERROR = 0.2
_NEAR_WHOLE = 0.3
# With this many points, a component that is off by no whole number of cycles keeps an offset of its own.
_LEAST_FOR_OWN_OFFSET = 20


def baseline_terms(look: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Metres of path difference for a unit of each error, shaped (..., 4)."""
    look, time = np.broadcast_arrays(look, time)
    return np.stack([look, time, look * time, -(look**2) / 2], axis=-1)


def ramp_terms(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """In place of `baseline_terms` where the orbits are unknown: radians of a plane, at places from −1 to 1."""
    return _RAMP * np.stack(np.broadcast_arrays(u, v, 0.0, 0.0), axis=-1) / _PRIOR


@dataclass(frozen=True)
class Ties:
    """Measured minus expected phase at known heights, with radians for each of the baseline's errors in ``terms``.

    ``coarse`` marks the samples of a DEM that only supports better points; it has an offset of its own.
    """

    phase: np.ndarray
    terms: np.ndarray
    component: np.ndarray
    coarse: np.ndarray

    def take(self, selection: np.ndarray) -> Ties:
        """Those that an index array, a mask or a slice selects."""
        return Ties(self.phase[selection], self.terms[selection], self.component[selection], self.coarse[selection])


@dataclass(frozen=True)
class Calibration:
    """``offsets`` is the phase to subtract in each component, and NaN where nothing fixes it."""

    offsets: np.ndarray
    errors: np.ndarray
    covariance: np.ndarray

    def residuals(self, ties: Ties) -> np.ndarray:
        """The radians that it leaves at the ties."""
        return ties.phase - ties.terms @ self.errors - self.offsets[ties.component]


def calibrate(ties: Ties, count: int, per_metre: float, fit_baseline: bool = True) -> Calibration:
    """Fit components 1 to ``count``; ``per_metre`` is the phase of a metre of height.

    Components differ by whole cycles. So the baseline is first fitted with a free offset for each, the offsets are
    rounded, and all points then fit the baseline and one constant.
    """
    prior = _PRIOR if fit_baseline else _PRIOR * _HELD
    floor = _LEAST_DEM_SIGMA * abs(per_metre)
    errors = _fit(ties, ties.phase, 2 * ties.component + ties.coarse, prior, floor)[0]
    cycles, loose = _whole_cycles(ties, ties.phase - ties.terms @ errors, count)
    ties = ties.take(np.isfinite(cycles[ties.component]))
    groups = 2 * ties.component * loose[ties.component] + ties.coarse
    errors, covariance, means = _fit(ties, ties.phase - CYCLE * cycles[ties.component], groups, prior, floor)
    return Calibration(CYCLE * cycles + means[2 * np.arange(count + 1) * loose], errors, covariance)


def _fit(
    ties: Ties, phase: np.ndarray, groups: np.ndarray, prior: np.ndarray, floor: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Robust least squares with an offset for each group: Huber's weights first, then Tukey's."""
    medians = _by_group(phase, groups, int(groups.max()) + 1)[0]
    residual = phase - medians[groups]
    robust = np.ones(len(phase))
    worth = np.ones(len(phase))
    for step in range(_HUBER_ROUNDS + _TUKEY_ROUNDS):
        for source, most, least in ((~ties.coarse, _INDEPENDENT, _LEAST_SIGMA), (ties.coarse, 1, floor)):
            if source.any():
                sigma = max(MAD_TO_SIGMA * float(np.median(np.abs(residual[source]))), _LEAST_SIGMA)
                size = residual[source] / sigma
                robust[source] = huber(size) if step < _HUBER_ROUNDS else np.maximum(bisquare(size), _LEAST_WEIGHT)
                worth[source] = min(most / source.sum(), 1) / max(sigma, least) ** 2
        weight = robust * worth
        total = np.maximum(np.bincount(groups, weight), _NO_WEIGHT)
        centres = np.array([np.bincount(groups, weight * column) / total for column in (phase, *ties.terms.T)]).T
        observed = phase - centres[groups, 0]
        design = (ties.terms - centres[groups, 1:]) * prior
        inverse = np.linalg.inv((design.T * weight) @ design + np.eye(len(prior)))
        solution = inverse @ (design.T @ (weight * observed))
        residual = observed - design @ solution
    errors = solution * prior
    return errors, inverse * np.outer(prior, prior), centres[:, 0] - centres[:, 1:] @ errors


def _by_group(values: np.ndarray, groups: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The median, NMAD and size of each group."""
    sizes = np.bincount(groups, minlength=count)
    medians, spreads = np.full((2, count), np.nan)
    ordered = values[np.argsort(groups, kind="stable")]
    ends = np.cumsum(sizes)
    for group in np.flatnonzero(sizes):
        members = ordered[ends[group] - sizes[group] : ends[group]]
        medians[group] = np.median(members)
        spreads[group] = nmad(members)
    return medians, spreads, sizes


def _whole_cycles(ties: Ties, phase: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each component's cycles from the best-tied one, NaN if in doubt; and which are tied, but by no whole ones."""
    fine = ~ties.coarse
    coarse = ties.coarse
    medians, spreads, sizes = _by_group(phase[fine] / CYCLE, ties.component[fine], count + 1)
    base = int(sizes.argmax())
    cycles, error = _rounded(medians - medians[base], np.fmax(spreads, spreads[base]), sizes)
    loose = np.isnan(cycles) & (sizes >= _LEAST_FOR_OWN_OFFSET) & (error < _LARGEST_ERROR)
    cycles[loose] = 0
    cycles[base] = 0
    loose[base] = False
    medians, spreads, sizes = _by_group(phase[coarse] / CYCLE, ties.component[coarse], count + 1)
    shared = np.isfinite(medians - cycles) & ~loose
    if shared.any():
        best = int(np.argmax(sizes * shared))
        by_dem = _rounded(medians - medians[best] + cycles[best], np.fmax(spreads, spreads[best]), sizes)[0]
        cycles = np.where(np.isnan(cycles), by_dem, cycles)
    return cycles, loose


def _rounded(cycles: np.ndarray, spreads: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole cycles where they are beyond doubt, and the standard errors."""
    error = spreads / np.sqrt(np.minimum(1 + sizes / _POINTS_PER_INDEPENDENT, _INDEPENDENT))
    sure = (sizes >= _LEAST_TO_ROUND) & (error < _LARGEST_ERROR) & (np.abs(cycles - np.round(cycles)) < _NEAR_WHOLE)
    return np.where(sure, np.round(cycles), np.nan), error
