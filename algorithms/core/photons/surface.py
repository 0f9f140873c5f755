"""Snow, ice and water, which return a thin, dense layer with nothing above it and a tail of late photons below.

The lowest layer is the ground under plants, but here it is light that scattered inside, an afterpulse, or a bed.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .layer import FOOTPRINT
from .spline import NODE, Spline

# Metres of track over which the shape of the returns is judged.
_STRETCH = 300.0
# A first look counts the photons in the densest so many metres of each node, among those within the second distance.
_THIN = 1.5
_AROUND = 6.0
# It is worth a second if that layer lies these metres above the ground that was found, at this share of the nodes.
_HIGHER = 0.4
_LEAST_NODES = 0.15
# The layer reaches this many spreads, and at least these metres, from its middle.
_SPREADS = 2.3
_METRES = 0.5
# It holds this share of the photons that are not noise, and those above it are at most the second share of it.
_LEAST_CORE = 0.4
_MOST_ABOVE = 0.08
# Metres. Foliage is thicker than this and the slope explain. Where ice is likely, it may be as rough as the second.
_SMOOTH = 0.35
_ROUGH_ICE = 1.2
# Photons a metre. Plants and soil are never so bright.
_BRIGHT = 4.0


def may_lie_higher(node: np.ndarray, above: np.ndarray, count: int) -> bool:
    """Whether a thin, dense layer lies ``above`` the ground line in some stretch. Each photon has its ``node``."""
    step = _THIN / 3
    bins = round(2 * _AROUND / step)
    near = np.abs(above) < _AROUND
    counts = np.bincount(node[near] * bins + ((above[near] + _AROUND) / step).astype(np.intp), minlength=count * bins)
    layers = ndimage.convolve1d(counts.reshape(count, bins), np.ones(3, int), axis=1, mode="constant")
    height = (layers.argmax(axis=1) + 0.5) * step - _AROUND
    holds_most = layers.max(axis=1) > np.maximum(np.bincount(node[near], minlength=count) / 2, 3)
    return bool(_nearby(holds_most & (height > _HIGHER)).max() > _LEAST_NODES * _STRETCH / NODE)


def reach_of(top: Spline) -> np.ndarray:
    """The metres from the line within which photons are of the surface."""
    return np.maximum(_SPREADS * top.spread, _METRES)


def is_bright_surface(node: np.ndarray, above: np.ndarray, top: Spline, noise: np.ndarray, icy: bool) -> np.ndarray:
    """For each node of the ``top`` line. ``noise`` is in photons per m², and ``icy`` is the product's hint."""
    count = len(noise)
    reach = reach_of(top)
    is_seen = np.bincount(node, minlength=count) > 0
    beyond = np.abs(above) - reach[node]
    bands = (beyond <= 0, (above > 0) & (beyond > 0) & (beyond < _AROUND), (above < 0) & (beyond > 0))
    core, over, under = (_nearby(np.bincount(node, band, count)) for band in bands)
    per_metre = _nearby(noise * NODE * is_seen)
    # What the noise may give by chance is not held against the surface.
    over = over - per_metre * _AROUND - 2 * np.sqrt(per_metre * _AROUND)
    under = under - per_metre * max(-float(above.min()), 0)

    weights = _nearby(is_seen) + 1
    by_slope = FOOTPRINT**2 * _nearby(is_seen * np.gradient(top.height, NODE) ** 2) / weights
    own_spread = np.sqrt(np.maximum(_nearby(is_seen * top.spread**2) / weights - by_slope, 0))
    is_likely_ice = icy | (core > _BRIGHT * NODE * weights)
    is_thin = own_spread < np.where(is_likely_ice, _ROUGH_ICE, _SMOOTH)
    return is_thin & (core > _LEAST_CORE * (core + under)) & (over < _MOST_ABOVE * core)


def _nearby(values: np.ndarray) -> np.ndarray:
    return ndimage.convolve1d(values.astype(float), np.ones(int(_STRETCH / NODE) | 1), mode="constant")
