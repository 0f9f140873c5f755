"""The ground under a pile, from the heights of its toe, and how sure its mean is. Lengths are metres.

The ground is a plane plus a smooth random field, and each height has noise. One outline says little about that field's
size, range and smoothness. So the kriged floor is averaged over all of them, each by its restricted likelihood
(Handcock and Stein 1993), and their disagreement is a part of the standard error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..statistics import LEAST_SCALE
from ..variogram import gaussian

# The ranges that are tried, in halves of the pile's length, with a smooth and with a rougher correlation.
_RANGES = np.array([0.08, 0.2, 0.45, 1.0, 2.2])
# The variance of the field over that of the noise.
_RATIOS = np.logspace(-2, 6, 17)
# A field that is less likely adds nothing to the floor's shape.
_NEGLIGIBLE = 0.002


@dataclass(frozen=True)
class Floor:
    """The kriged ground. ``mean`` is over the pile, with the standard error ``sigma``. ``noise`` is a station's."""

    stations: np.ndarray
    centre: np.ndarray
    half: float
    weights: np.ndarray
    plane: np.ndarray
    mean: float
    sigma: float
    noise: float

    def at(self, places: np.ndarray) -> np.ndarray:
        """The heights at rows of (x, y)."""
        places = (places - self.centre) / self.half
        used = np.flatnonzero(self.weights.any(axis=1))
        fields = _correlations(cdist(places, self.stations), used)
        return _design(places) @ self.plane + np.einsum("kij,kj->i", fields, self.weights[used])


def best_plane(places: np.ndarray, heights: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """The least-squares plane through the heights at ``places``, at those ``asked``."""
    centre = places.mean(axis=0)
    return _design(asked - centre) @ np.linalg.lstsq(_design(places - centre), heights, rcond=None)[0]


def krige_floor(places: np.ndarray, heights: np.ndarray, inside: np.ndarray, shares: np.ndarray) -> Floor:
    """From the toe's ``places``. The pile is the rows ``inside``, each with its share of the area."""
    centre = inside.mean(axis=0)
    half = float(np.ptp(np.vstack([places, inside]), axis=0).max()) / 2
    places = (places - centre) / half
    inside = (inside - centre) / half
    shares = shares / shares.sum()
    design = _design(places)
    to_plane = np.linalg.pinv(design)
    contrasts = np.linalg.svd(design)[0][:, 3:]
    by_plane = shares @ _design(inside) @ to_plane

    among = _correlations(cdist(places, places))
    towards = shares @ _correlations(cdist(inside, places))
    within = _correlations(cdist(inside, inside)) @ shares @ shares
    strengths, directions = np.linalg.eigh(contrasts.T @ among @ contrasts)
    modes = contrasts @ directions
    seen = heights @ modes

    # Arrays are now (fields, ratios, modes).
    variances = _RATIOS[:, None] * np.maximum(strengths, 0)[:, None] + 1
    freedom = contrasts.shape[1]
    noise = np.maximum(np.sum(seen[:, None] ** 2 / variances, axis=2), LEAST_SCALE**2)
    likelihood = -(freedom * np.log(noise) + np.log(variances).sum(axis=2)) / 2
    chances = np.exp(likelihood - likelihood.max())
    chances /= chances.sum()
    noise /= freedom - 2  # the posterior mean of a variance

    # How the error of the plane's mean varies, and how it goes with each mode.
    of_plane = _RATIOS * (within - (2 * towards - among @ by_plane) @ by_plane)[:, None] + by_plane @ by_plane
    shared = _RATIOS[:, None] * np.einsum("ki,kij->kj", towards - among @ by_plane, modes)[:, None]
    means = np.sum(shared * seen[:, None] / variances, axis=2)
    left = noise * np.maximum(of_plane - np.sum(shared**2 / variances, axis=2), 0)
    mean = float(np.sum(chances * means))
    sigma = float(np.sqrt(np.sum(chances * (left + (means - mean) ** 2))))

    weights = np.einsum("kij,kj->ki", modes, seen * np.sum((chances * _RATIOS)[..., None] / variances, axis=1))
    weights *= chances.sum(axis=1, keepdims=True) > _NEGLIGIBLE
    plane = to_plane @ (heights - np.einsum("kij,kj->i", among, weights))
    return Floor(places, centre, half, weights, plane, mean + by_plane @ heights, sigma, np.sum(chances * noise) ** 0.5)


def _design(places: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(places)), places])


def _correlations(distance: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
    """A Gaussian for each range, and then a Matérn function of smoothness 3/2 for each; or the ``chosen`` of those."""
    chosen = np.arange(2 * len(_RANGES)) if chosen is None else chosen
    found = np.empty((len(chosen), *distance.shape))
    for row, number in enumerate(chosen.tolist()):
        reach = _RANGES[number % len(_RANGES)]
        scaled = distance * (2 / reach)
        found[row] = gaussian(distance**2, reach) if number < len(_RANGES) else (1 + scaled) * np.exp(-scaled)
    return found
