"""What reference points say of the weights: the estimator, with the bands of the DEMs' differences as its columns.

The error of a weighted mean is linear in the weights, so the best weights of each band are a regression. It needs no
variogram, and it allows for whatever the DEMs' errors share.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..correction.adjustment import Adjustment
from ..correction.bases import Basis
from ..correction.components import ControlErrors, Covariates, Offset
from ..correction.components.base import Site
from ..correction.components.control import numbered
from ..correction.noise import Noise
from ..correction.observations import FixedGround, Observations
from ..correction.places import UPWARDS, Places
from ..correction.samples import Area
from ..correction.terms import Prior, Term
from ..statistics import LEAST_SCALE, median, nmad
from .overlap import AtPoints

# The scatter of fewer points is uncertain by over a sixth.
LEAST_POINTS = 20
# By how much a share may differ from the one that was expected, and over how many bands it does so alike.
_SHARE = Prior(chance=1.0, size=0.4, spread=0.3)
_ALIKE_BANDS = 2.0
_ROUNDS = 8


@dataclass(frozen=True)
class Witnesses:
    """Reference points: their places and ``heights`` in metres, and the number of each one's pass.

    ``optimism`` has a row per DEM: its error under a correction that was fitted without the point, less that under its
    own correction. It is NaN where the point cannot judge that DEM. ``sigma`` is the points' own error in metres.
    """

    east: np.ndarray
    north: np.ndarray
    heights: np.ndarray
    passes: np.ndarray
    optimism: np.ndarray
    sigma: float


@dataclass(frozen=True)
class _Deviations(Basis):
    """The ``count`` layers of `Places` that are named by their numbers."""

    count: int

    @property
    def size(self) -> int:
        return self.count

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        return sum(coefficient * places.layers[str(number)] for number, coefficient in enumerate(coefficients))


def best_shares(found: AtPoints, witnesses: Witnesses, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The share of each DEM in each band, starting from the ``expected`` ones, which are shaped (bands, DEMs).

    With them go the bands at the points, and the variance in m² of the weighted mean against the reference.
    """
    optimism = witnesses.optimism[:, found.points]
    bands = found.bands.astype(float)
    bands[-1] += optimism - optimism.mean(axis=0)
    dh = found.mean + optimism.mean(axis=0) + np.tensordot(expected, bands, 2) - witnesses.heights[found.points]

    x = witnesses.east[found.points]
    y = witnesses.north[found.points]
    zero = np.zeros(len(dh))
    layers = {str(number): row for number, row in enumerate(bands.reshape(-1, len(dh)))}
    places = Places(x, y, overpass=numbered(witnesses.passes[found.points]), layers=layers)
    area = Area((x.min(), y.min(), x.max(), y.max()), 1.0, np.zeros((1, 2)))
    points = Observations(x, y, zero, places, FixedGround(dh - median(dh), zero, zero), area, np.eye(2))

    count, dems = expected.shape
    alike = np.exp(-np.abs(np.subtract.outer(np.arange(count), np.arange(count))) / _ALIKE_BANDS)
    modes = np.kron(np.linalg.cholesky(alike), np.eye(dems) - 1 / dems)
    shares = Term.of(Covariates.step, UPWARDS, _Deviations(expected.size), _SHARE, modes)
    of_passes = [term for term in ControlErrors().terms(Site(points, 0.0)) if term.axes == UPWARDS]
    terms = [*Offset().terms(Site(points, 0.0)), shares, *of_passes]
    fit = Adjustment(points, terms, Noise.of(max(nmad(dh), LEAST_SCALE)))
    fit.settle(_ROUNDS)

    offset, shares = fit.terms[:2]
    bias = median(dh) - float(offset.values[0])
    return expected + shares.part().coefficients.reshape(expected.shape), bands, fit.noise.sigma**2 + bias**2
