"""The ground line, fitted closely: expectation–maximisation of a penalised spline g under the photon density

    noise + ground · φ(r/σ)/σ + vegetation · (Φ(r/σ) − Φ((r − top)/σ)),    r = h − g,

in which the rates of ground and vegetation, its top and the spread σ vary slowly along the track.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage
from scipy.special import ndtr

from .layer import COLUMN, FOOTPRINT, ROOT_TWO_PI
from .path import Path

# Metres between the spline's nodes.
NODE = 5.0
PER_COLUMN = int(COLUMN / NODE)
# Rounds of expectation–maximisation. The path is already close, so a few are enough.
_ROUNDS = 6
# Metres by which photons scatter at the least, and the share of the footprint that a slope adds to that.
_LEAST_SPREAD = 0.15
_FOOTPRINT_SHARE = 0.7
# Plants lower than these metres, or than this many spreads, could not be told from a shift of the layer.
_LOWEST_PLANTS = 3.0
_LOWEST_SPREADS = 6
# Photons take part within these metres of the path, plus this many of the least spreads.
_REACH_METRES = 4.5
_REACH_SPREADS = 4
# Nodes over which the slope is averaged, and the sigmas in nodes over which rates and likelihoods are.
_SLOPE_NODES = 8
_RATE_NODES = 5
_LIKELIHOOD_NODES = 10
# The plants' rate is one more parameter, so it must gain this much log-likelihood in a stretch of so many nodes.
_LEAST_GAIN = 2
_STRETCH_NODES = 25
# Plants start this many reaches high. If their middle is above this share of the room seen, they go on beyond it.
_FIRST_TOP = 1.5
_FILLED_ROOM = 0.45
# The least spread counts as much as this many photons a metre, which steadies the spread where there are few.
_SPREAD_PRIOR = 0.03
# These keep a rate above zero, a Gaussian from underflowing, and a node without photons in place.
_LEAST_RATE = 1e-6
_LARGEST_SQUARE = 60
_DAMPING = 0.05
# The line is expected to bend by these metres at a node, plus this many for each unit of change in the path's slope.
_BEND_METRES = 0.15
_BEND_PER_SLOPE = 2.5


@dataclass(frozen=True)
class Spline:
    """At nodes 5 m apart: the ground's height, the standard deviation of its photons, and the fit's log-likelihood."""

    height: np.ndarray
    spread: np.ndarray
    likelihood: np.ndarray


def at_nodes(values: np.ndarray) -> np.ndarray:
    """Values per column as values per node."""
    return np.append(np.repeat(values, PER_COLUMN), values[-1])


def fit_spline(along: np.ndarray, height: np.ndarray, path: Path, noise: np.ndarray) -> Spline:
    """Fit twice, as bare ground and as ground under low plants, and take the likelier in each stretch.

    One fit would not do: it takes very many rounds to tell a layer that a slope has thickened from one with plants.
    """
    photons = _NearPhotons(along, height, path, noise)
    bare = photons.fit(plants=False)
    covered = photons.fit(plants=True)
    gain = ndimage.gaussian_filter1d(covered.likelihood - bare.likelihood, _LIKELIHOOD_NODES) * _STRETCH_NODES
    chosen = gain > _LEAST_GAIN
    return Spline(*(np.where(chosen, getattr(covered, name), getattr(bare, name)) for name in Spline.__annotations__))


class _NearPhotons:
    """Those within a few metres of the path, each ``share`` of the way from its ``node`` to the next."""

    def __init__(self, along: np.ndarray, height: np.ndarray, path: Path, noise: np.ndarray) -> None:
        self.count = len(noise)
        self.noise = noise
        self.start = path.at(np.arange(self.count) * NODE)
        slope = ndimage.uniform_filter1d(np.abs(at_nodes(path.slope)), _SLOPE_NODES)
        self.least = np.hypot(_LEAST_SPREAD, _FOOTPRINT_SHARE * FOOTPRINT * slope)
        self.reach = _REACH_METRES + _REACH_SPREADS * self.least
        node = (along / NODE).astype(np.intp)
        close = np.abs(height - path.at(along)) < self.reach[node]
        self.node = node[close]
        self.share = (along[close] / NODE - node[close]).astype(np.float32)
        self.height = height[close]
        self.penalty = _bending(path, self.count)

    def fit(self, plants: bool) -> Spline:
        # The path favours a layer's lower edge, and on bare ground the truth is its middle.
        node = self.node
        least = self.least
        surface = self.start + (0 if plants else self.least)
        spread = np.hypot(0.5 if plants else 1.0, least)
        noise = self._each(self.noise)
        ground = self._per_metre(np.ones(len(node))) / (3 if plants else 1) + _LEAST_RATE
        vegetation = ground / self.reach * plants
        top = _FIRST_TOP * self.reach
        lowest = np.maximum(_LOWEST_PLANTS, _LOWEST_SPREADS * least)
        for remaining in range(_ROUNDS, -1, -1):
            room = np.maximum(self.start + self.reach - surface, 1.0)
            above = self.height - (surface[node] + self.share * np.diff(surface)[node])
            above = above.astype(np.float32)
            sigma = self._each(spread)
            leaves = self._each(vegetation)
            scaled = above / sigma
            bell = np.exp(-0.5 * np.minimum(scaled**2, _LARGEST_SQUARE)) / (ROOT_TWO_PI * sigma)
            from_ground = self._each(ground) * bell
            from_plants = 0.0
            if plants:
                from_plants = leaves * (ndtr(scaled) - ndtr(scaled - self._each(top / spread)))
            density = noise + from_ground + from_plants
            if not remaining:
                break
            belongs = from_ground / density
            weight = belongs / sigma**2
            # The vegetation's lower edge pulls too: up for the room that it leaves empty, down for photons on it.
            edge = leaves * bell / density
            pull = self._to_nodes(weight * above - edge) + vegetation * NODE
            surface = surface + np.clip(self._step(surface, weight + edge / sigma, pull), -2 * spread, 2 * spread)
            ground = self._per_metre(belongs) + _LEAST_RATE
            if plants:
                leafy = self._per_metre(from_plants / density) + _LEAST_RATE
                middle = self._per_metre(above * from_plants / density) / leafy
                top = np.where(middle > _FILLED_ROOM * room, 2 * room, np.maximum(2 * middle, lowest))
                vegetation = leafy / np.minimum(top, room)
            squares = self._per_metre(belongs * above**2) + _SPREAD_PRIOR * least**2
            spread = np.clip(np.sqrt(squares / (ground + _SPREAD_PRIOR)), least, least + 2)
        expected = (ground + vegetation * np.minimum(top, room)) * NODE
        return Spline(surface, spread, np.bincount(node, np.log(density), self.count) - expected)

    def _each(self, values: np.ndarray) -> np.ndarray:
        return values.astype(np.float32)[self.node]

    def _per_metre(self, weights: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(np.bincount(self.node, weights, self.count).astype(float), _RATE_NODES) / NODE

    def _to_nodes(self, values: np.ndarray) -> np.ndarray:
        ahead = np.bincount(self.node, values * self.share, self.count)
        return np.bincount(self.node, values, self.count) - ahead + np.roll(ahead, 1)

    def _step(self, surface: np.ndarray, weight: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """One damped Newton step, from the banded normal equations."""
        bands = np.zeros((3, self.count))
        penalty = self.penalty
        bands[1] = np.bincount(self.node, weight * self.share * (1 - self.share), self.count)
        bands[0] = self._to_nodes(weight) - bands[1] - np.roll(bands[1], 1) + _DAMPING + np.convolve(penalty, [1, 4, 1])
        bands[1, :-1] -= np.convolve(penalty, [2, 2])
        bands[2, :-2] = penalty
        return linalg.solveh_banded(bands, pull - np.convolve(penalty * np.diff(surface, 2), [1, -2, 1]), lower=True)


def _bending(path: Path, count: int) -> np.ndarray:
    """The weight of each second difference: lower on rough terrain, and none across a step."""
    change = np.abs(np.diff(path.slope, prepend=path.slope[0])) * ~path.step
    roughness = at_nodes(ndimage.uniform_filter1d(change, 3))[: count - 2]
    weights = 1 / (_BEND_METRES + _BEND_PER_SLOPE * roughness) ** 2
    for node in np.flatnonzero(path.step[1:]) * PER_COLUMN + PER_COLUMN:
        weights[node - 2 : node] = 0
    return weights
