"""The last step: kriging what the other steps leave, at a finer scale than their joint adjustment can hold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..progress import Progress
from ..variogram import Variogram, empirical_variogram, fit_variogram
from . import steps
from .bases import Nodes, Places
from .candidates import LEAST_POINTS
from .kriging import Lattice, krige
from .model import UPWARDS, Part
from .samples import Area, Samples, blunders, thin
from .undulation import Residuals
from .validation import LEAST_GAIN_METRES, HoldOut, compare

# Unless this share of the variance is still shared one gap away, kriging cannot win at held-out tracks.
_LEAST_SHARED = 0.15
# The first, cheap cross-validation is made on this many patches of the lattice.
_TRIAL_PATCHES = 200
# The distance from a cell to control is measured to this many of the points.
_MOST_POINTS_SEARCHED = 20_000


@dataclass(frozen=True)
class LocalBias:
    """The kriged part, and its value at each point when that point's fold was held out."""

    part: Part
    held_out: np.ndarray
    variogram: Variogram
    known: np.ndarray

    def variance_at(self, places: Places) -> np.ndarray:
        """The kriging variance under the nearest point alone, ``C(0) − C(d)²/(C(0) + nugget)``: an upper bound."""
        distance = cKDTree(self.known, balanced_tree=False).query(np.column_stack([places.x, places.y]))[0]
        return sum(self.variogram.sills) - self.variogram.covariance(distance**2) ** 2 / self.variogram.variance


def may_be_kriged(residuals: Residuals, gap: float) -> bool:
    """Whether residuals, free of blunders, are correlated far enough to say anything between the tracks."""
    if len(residuals.x) < LEAST_POINTS[steps.LOCAL_KRIGING]:
        return False
    lags = empirical_variogram(residuals.x, residuals.y, residuals.values)
    variogram = fit_variogram(lags, float(residuals.values.var()))
    return bool(variogram.covariance(gap**2) > max(_LEAST_SHARED * variogram.variance, LEAST_GAIN_METRES**2))


def krige_residuals(
    samples: Samples, held_out: np.ndarray, holdout: HoldOut, area: Area, progress: Progress
) -> LocalBias | None:
    """Krige ``samples.dh``, if that lowers the ``held_out`` errors of the other steps. NaN marks what is no ground."""
    usable = np.isfinite(samples.dh)
    usable[usable] = ~blunders(samples.take(usable))
    good = samples.take(usable)
    variogram = fit_variogram(empirical_variogram(good.x, good.y, good.dh), float(good.dh.var()))
    lattice = Lattice.covering(good.x, good.y, variogram, area)

    def predicted(asked: np.ndarray, part: Progress) -> np.ndarray:
        values, count = np.full(len(samples), np.nan), len(holdout.splits)
        for number, (held, training) in enumerate(holdout.splits):
            known, wanted = samples.take(training & usable), samples.take(held & asked)
            if len(known) and len(wanted):
                own = part.part(number / count, (number + 1) / count)
                field = krige(known.x, known.y, known.dh, variogram, lattice, own, (wanted.x, wanted.y))
                values[held & asked] = field.at(wanted.x, wanted.y)
        return values

    trial = predicted(lattice.in_some_patches(samples.x, samples.y, _TRIAL_PATCHES), progress.part(0, 0.1))
    gain = compare(np.where(usable, held_out, np.nan), held_out - trial, holdout)
    if not (gain.decisive if holdout.flatters else gain.significant):
        return None
    bias = np.where(np.isnan(trial), predicted(np.isnan(trial), progress.part(0.1, 0.6)), trial)
    field = krige(good.x, good.y, good.dh, variogram, lattice, progress.part(0.6, 1))
    part = Part(steps.LOCAL_KRIGING, UPWARDS, Nodes(lattice), -field.values.reshape(1, -1))
    return LocalBias(part, -bias, variogram, good.places[thin(len(good), _MOST_POINTS_SEARCHED)])
