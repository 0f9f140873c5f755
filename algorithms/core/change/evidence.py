"""Telling a DEM's tilt or dome from real change on ground that was taken to be stable.

An error of a DEM is present everywhere, so a surface that describes it fits most of the ground better than a constant
does. A quarry or a thinning glacier is local: a surface fitted to it lowers the mean square, but not the median one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..correction import steps
from ..correction.changed import changed_squares
from ..correction.places import UP, Places
from ..correction.samples import thin
from ..open_ground import fit_differences
from ..statistics import LEAST_SCALE, MAD_TO_SIGMA, inliers
from .noise import OUTLIER, robust_sigma
from .squares import Squares

CONSTANT, PLANE, QUADRATIC = 0, 1, 2
_TERMS = {CONSTANT: 1, PLANE: 3, QUADRATIC: 6}
# Six coefficients can be judged only on several times as many squares.
_LEAST_SQUARES = 30
# With 45 % of the ground changed, 3 % of the draws of six squares are clean.
_DRAWS = 300
# The best draw is refitted to the squares that agree with it, this many times.
_REFITS = 4
# A square within this many sigmas of a surface agrees with it.
_AGREEING = 3.0
# A simpler surface serves unless its misfit is this many times larger. Random errors give a dome smaller gains.
_CLEARLY_WORSE = 1.3
# A plane that cuts the misfit to this share describes the ground too well to be a coincidence.
_DECISIVE = 1 / 3
# A wave is looked for in this many cells, and does not matter if it explains less of their variance.
_WAVE_CELLS, _LEAST_EXPLAINED = 10_000, 0.04


@dataclass(frozen=True)
class Evidence:
    """The ``degree`` of the simplest surface that most of the ground agrees with, and which cells ``changed``.

    ``is_plainly_tilted`` says that a plane explains nearly all that is seen, but for noise. ``residuals`` are the
    cells' differences from the surface. ``may_undulate`` says that they hold a wave worth testing.
    """

    degree: int
    is_plainly_tilted: bool
    changed: np.ndarray
    residuals: np.ndarray
    may_undulate: bool = False


@dataclass(frozen=True)
class _Fit:
    coefficients: np.ndarray
    residuals: np.ndarray
    sigma: float


def weigh_evidence(squares: Squares, dh: np.ndarray, cell: float, step: float = 0.0) -> Evidence:
    """From differences in metres, of which less than half may be real change.

    ``cell`` is the cell size, and ``step`` is what the DEMs' heights are rounded to, both in metres.

    >>> row, column = np.indices((60, 60)).reshape(2, -1)
    >>> squares = Squares.of(column, row, (1.0, 1.0))
    >>> glacier = np.minimum(column - 20.0, 0) + np.random.default_rng(0).normal(0, 0.1, 3600)
    >>> weigh_evidence(squares, glacier, 1.0).degree, weigh_evidence(squares, glacier + 0.1 * row, 1.0).degree
    (0, 1)
    """
    if len(squares) < _LEAST_SQUARES:
        return Evidence(CONSTANT, False, np.zeros(len(dh), bool), dh)
    found = _weigh_surfaces(squares, dh, step)
    x, y = squares.places
    usable = ~found.changed & inliers(found.residuals, OUTLIER, floor=max(step, LEAST_SCALE))
    wave = _strongest_wave(x, y, np.where(usable, found.residuals, np.nan), cell)
    if wave is None:
        return found
    # A strong wave hides a tilt, and patches of change.
    return replace(_weigh_surfaces(squares, dh - wave, step), may_undulate=True)


def _weigh_surfaces(squares: Squares, dh: np.ndarray, step: float) -> Evidence:
    levels = _levels(squares, dh, step)
    # The level of a square with few cells is less certain.
    weights = np.sqrt(np.minimum(squares.counts / np.median(squares.counts), 1))
    design = _polynomial(squares, squares.centre) * weights[:, None]
    fits = {degree: _fit_majority(design[:, :count], levels * weights) for degree, count in _TERMS.items()}
    least = min(fit.sigma for fit in fits.values())
    degree = min(degree for degree, fit in fits.items() if fit.sigma <= _CLEARLY_WORSE * least)
    is_plainly_tilted = degree == PLANE and fits[PLANE].sigma < _DECISIVE * fits[CONSTANT].sigma
    cell_noise = robust_sigma(dh - levels[squares.label], step)
    changed = changed_squares(squares, fits[degree].residuals, fits[degree].sigma, cell_noise)
    residuals = dh - _polynomial(squares, squares.places)[:, : _TERMS[degree]] @ fits[degree].coefficients
    return Evidence(degree, is_plainly_tilted, changed[squares.label], residuals)


def _polynomial(squares: Squares, places: np.ndarray) -> np.ndarray:
    """The terms of a quadratic, in coordinates that are scaled to the squares' extent."""
    extent = np.maximum(np.ptp(squares.centre, axis=1, keepdims=True), squares.side)
    x, y = (places - squares.centre.mean(axis=1, keepdims=True)) / extent
    return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])


def _levels(squares: Squares, dh: np.ndarray, step: float) -> np.ndarray:
    """The median per square; for rounded heights, whose median is a whole step, the mean near it."""
    medians = np.asarray(ndimage.median(dh, squares.label, np.arange(len(squares))), float)
    return medians + squares.means(np.clip(dh - medians[squares.label], -2 * step, 2 * step)) if step else medians


def _fit_majority(design: np.ndarray, values: np.ndarray) -> _Fit:
    """Least median of squares over random draws (Rousseeuw 1984), then least squares on the values that agree."""
    draws = np.random.default_rng(0).integers(len(values), size=(_DRAWS, design.shape[1]))
    solutions = (np.linalg.pinv(design[draws]) @ values[draws][:, :, None])[:, :, 0]
    misses = np.abs(values - solutions @ design.T)
    sizes = misses[np.median(misses, axis=1).argmin()]
    agrees = sizes <= np.median(sizes)
    for _ in range(_REFITS):
        coefficients = np.linalg.lstsq(design[agrees], values[agrees], rcond=None)[0]
        residuals = values - design @ coefficients
        sigma = max(MAD_TO_SIGMA * float(np.median(np.abs(residuals[agrees]))), LEAST_SCALE)
        agrees = np.abs(residuals) <= max(_AGREEING * sigma, float(np.median(np.abs(residuals))))
    return _Fit(coefficients, residuals, sigma)


def _strongest_wave(x: np.ndarray, y: np.ndarray, values: np.ndarray, cell: float) -> np.ndarray | None:
    """The wave that the estimator finds in these values, at each of their places; None if it is too weak to matter."""
    some = np.flatnonzero(np.isfinite(values))
    some = some[thin(len(some), _WAVE_CELLS)]
    waves = fit_differences(values[some], x[some], y[some], cell).model.only(steps.UNDULATION)
    wave = -waves.along(UP, Places(x, y))
    return wave if np.var(wave) > _LEAST_EXPLAINED * np.var(values[some]) else None
