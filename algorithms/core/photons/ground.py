"""Ground photons: a line is found, fitted closely, and kept where the photons prove it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.special import bdtrc, gammainc

from ..progress import checkpoint
from .layer import COLUMN, FOOTPRINT, PhotonLayer, densest_layer
from .path import Path, ground_path
from .spline import NODE, PER_COLUMN, Spline, at_nodes, fit_spline
from .surface import is_bright_surface, may_lie_higher, reach_of

# Metres of track that are decided at once, and the margin that is looked at on each side.
PIECE = 8000.0
OVERLAP = 300.0
# Metres. A shorter stretch between a step up and a step down is a roof or a lone crown.
_LONGEST_ROOF = 120.0
# Metres above and below the layer with whose photons it is compared.
_BESIDE = 8.0
# Over so many metres, the layer must be less likely than this to be chance.
_ODDS = ((35, 0.05), (125, 1e-7), (400, 1e-24))
# Fewer photons give no line, and twice as many are needed to prove one.
_FEWEST = 5
# A line whose slope changes by more in its first or last column has turned off into the noise.
_END_BEND = 0.2
# Metres from the path within which photons take part in the close fit.
_NEAR_PATH = 20
# The layer reaches this many spreads from the line, and at least these metres: to be proven, and to be kept.
_PROVEN_SPREADS = 2
_PROVEN_METRES = 0.4
_KEPT_SPREADS = 2.3
_KEPT_METRES = 0.5
# The bands beside the layer start this many of its reaches from the line.
_BAND_START = 1.5
# The layer must be at least this share as dense as the band above it.
_LEAST_DENSITY_RATIO = 0.7
# Nodes, or 200 m, within which the proving photons are counted.
_SUPPORT_NODES = 41
# Scrub shows as photons in these metres under the layer, beyond the share that a Gaussian's tail puts there.
# They are so few that they are summed over this many metres of track.
_LEAK_DEPTH = 3
_GAUSSIAN_TAIL = 0.015
_LEAK_LENGTH = 1200
# Metres of track over which the slope is averaged. The steeper of the two means counts.
_SLOPE_LENGTHS = (40, 600)
# Metres by which photons scatter on level, bare ground.
_LEVEL_SPREAD = 0.2
# A layer of scrub is this many times as thick as the slope explains, and has at least this spread in metres.
_SCRUB_RATIO = 1.4
_SCRUB_METRES = 0.6
# Under scrub, the ground's spread is taken as this share of what the slope explains.
_SCRUB_GROUND_SHARE = 0.7


def pieces(along: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Cut sorted distances into stretches: the rows that each decides, and those with a margin that it looks at."""
    for start in np.unique(along // PIECE) * PIECE:
        before, first, last, after = np.searchsorted(along, start + np.array([-OVERLAP, 0, PIECE, PIECE + OVERLAP]))
        yield slice(first, last), slice(before, after)


def find_ground(
    along: np.ndarray,
    height: np.ndarray,
    trusted: np.ndarray | None = None,
    low_vegetation: bool = True,
    icy: bool = False,
) -> np.ndarray:
    """Which photons came from the ground. Distances and heights are finite, in metres, and in any order.

    ``trusted`` marks photons that the product calls signal. They guide the search; there need be none.
    Without ``low_vegetation`` the middle of a thick layer is taken for the ground, never its lower edge.
    Over snow, ice and water the ground is the top layer. Their shape shows them, and ``icy`` is only a hint.
    """
    order = np.argsort(along, kind="stable")
    along = along[order]
    height = height[order].astype(np.float64)
    trusted = np.zeros(len(along), bool) if trusted is None else trusted[order]
    ground = np.zeros(len(along), bool)
    for own, seen in pieces(along):
        checkpoint()
        if seen.stop - seen.start < 2 * _FEWEST:
            continue
        start = along[seen.start] // COLUMN * COLUMN
        found = _piece(along[seen] - start, height[seen], trusted[seen], low_vegetation, icy)
        ground[order[own]] = found[own.start - seen.start : own.stop - seen.start]
    return ground


def _piece(along: np.ndarray, height: np.ndarray, trusted: np.ndarray, low_vegetation: bool, icy: bool) -> np.ndarray:
    layer = densest_layer(along, height, trusted)
    ground = np.zeros(len(along), bool)
    low = _line(along, height, layer)
    if low is None:
        return ground
    noise = at_nodes(layer.background)
    spline = low.spline
    reach = np.maximum(_PROVEN_SPREADS * spline.spread, _PROVEN_METRES)
    proven = _proven(low.node, low.above, reach, noise, low.path) & ~_doubtful(low.path)
    depth = np.zeros_like(noise)
    spread = spline.spread
    if low_vegetation and not icy:
        depth, spread = _scrub(low.node, low.above, spline, noise, low.path)
    reach = np.maximum(_KEPT_SPREADS * spread, _KEPT_METRES)
    above = low.above + depth[low.node]
    ground[low.near] = (np.abs(above) <= reach[low.node]) & proven[low.node]

    # Upside down, the search for the lowest layer finds the highest.
    top = (
        _line(along, -height, replace(layer, height=-layer.height))
        if may_lie_higher(low.node, above, len(noise))
        else None
    )
    if top is not None:
        is_surface = is_bright_surface(top.node, -top.above, top.spline, at_nodes(layer.noise), icy)
        reach = reach_of(top.spline)
        proven = _proven(top.node, top.above, reach, noise, top.path)
        ground[is_surface[np.rint(along / NODE).astype(np.intp)]] = False
        ground[top.near] |= (np.abs(top.above) <= reach[top.node]) & (is_surface & proven)[top.node]
    return ground


@dataclass(frozen=True)
class _GroundLine:
    """The photons ``near`` it, each with its ``node`` and its metres ``above`` the spline."""

    path: Path
    spline: Spline
    near: np.ndarray
    node: np.ndarray
    above: np.ndarray


def _line(along: np.ndarray, height: np.ndarray, layer: PhotonLayer) -> _GroundLine | None:
    """Of the lowest coherent layer."""
    path = ground_path(along, height, layer)
    near = np.flatnonzero(np.abs(height - path.at(along)) < _NEAR_PATH)
    if len(near) < _FEWEST:
        return None
    along = along[near]
    height = height[near]
    spline = fit_spline(along, height, path, at_nodes(layer.background))
    above = height - np.interp(along / NODE, np.arange(len(spline.height)), spline.height)
    return _GroundLine(path, spline, near, np.rint(along / NODE).astype(np.intp), above)


def _scrub(
    node: np.ndarray, above: np.ndarray, spline: Spline, noise: np.ndarray, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    """Where the ground merges with low vegetation: how far it lies below the layer's middle, and its own spread.

    Such a layer is thicker than the slopes nearby explain, and more photons lie just under it than noise and a
    Gaussian would put there, as they would not if a slope across the track had thickened it. Scrub that fills a height
    evenly starts √3 of its standard deviations below its middle.
    """

    def nearby(values: np.ndarray, metres: float) -> np.ndarray:
        return ndimage.convolve1d(values.astype(float), np.ones(int(metres / NODE) | 1), mode="constant")

    count = len(noise)
    slope = at_nodes(path.slope)
    edge = _KEPT_SPREADS * spline.spread[node]
    inside = np.bincount(node, np.abs(above) < edge, count)
    under = np.bincount(node, (above < -edge) & (above > -edge - _LEAK_DEPTH), count)
    expected = nearby(_LEAK_DEPTH * NODE * noise * (inside > 0) + _GAUSSIAN_TAIL * inside, _LEAK_LENGTH)
    leaks = nearby(under, _LEAK_LENGTH) - expected > 2 * np.sqrt(expected)
    steepness = np.maximum(*(nearby(slope**2, metres) / nearby(np.ones(count), metres) for metres in _SLOPE_LENGTHS))
    explained = np.sqrt(_LEVEL_SPREAD**2 + FOOTPRINT**2 * steepness)
    scrub = leaks & (spline.spread > np.maximum(_SCRUB_RATIO * explained, _SCRUB_METRES))
    extra = np.sqrt(np.maximum(spline.spread**2 - explained**2, 0))
    # Plants crowd the upper half of the ground's own layer, so it is taken one standard deviation lower.
    ground_spread = _SCRUB_GROUND_SHARE * explained
    return (np.sqrt(3) * extra + ground_spread) * scrub, np.where(scrub, ground_spread, spline.spread)


def _proven(node: np.ndarray, above: np.ndarray, reach: np.ndarray, noise: np.ndarray, path: Path) -> np.ndarray:
    """Where the layer is denser than chance allows, against both the background and the 8 m below it.

    The inside of a cloud or a canopy fails the second test, and their thinning underside is much sparser than the 8 m
    above it. The line was chosen to be dense, so the odds asked are long. No evidence is carried across a step.
    """
    count = len(reach)
    beyond = np.abs(above) - _BAND_START * reach[node]
    beside = (beyond > 0) & (beyond < _BESIDE)
    bands = np.abs(above) <= reach[node], beside & (above < 0), beside & (above > 0)
    columns = [*(np.bincount(node, band, count) for band in bands), 2 * reach / _BESIDE, 2 * reach * NODE * noise]
    totals = np.pad(np.cumsum(columns, axis=1), ((0, 0), (1, 0)))
    nodes = np.arange(count)
    steps = np.append(np.flatnonzero(path.step) * PER_COLUMN, count)
    stretch = np.searchsorted(steps, nodes, "right")
    proven = np.ones(count, bool)
    for metres, odds in _ODDS:
        first = np.maximum(nodes - int(metres / NODE / 2), steps[stretch - 1])
        last = np.minimum(nodes + int(metres / NODE / 2) + 1, steps[stretch])
        layer, under, over, thickness, expected = totals[:, last] - totals[:, first]
        thickness /= last - first
        by_cloud = bdtrc(layer - 1, (layer + under).astype(int), thickness / (thickness + 1))
        proven &= (layer > 0) & (np.maximum(gammainc(np.maximum(layer, 1), expected), by_cloud**2) < odds)
    proven &= layer > _LEAST_DENSITY_RATIO * thickness * over
    return proven & (ndimage.convolve1d(columns[0] * proven, np.ones(_SUPPORT_NODES), mode="constant") >= 2 * _FEWEST)


def _doubtful(path: Path) -> np.ndarray:
    """Nodes beside a step, where the footprint straddles it, and on short raised stretches: roofs and lone crowns."""
    steps = np.flatnonzero(path.step[1:]) + 1
    rises = path.start[steps] - (path.start + path.slope * COLUMN)[steps - 1]
    doubtful = np.zeros(len(path.start) * PER_COLUMN + 1, bool)
    for step in steps[np.abs(rises) > 2] * PER_COLUMN:
        doubtful[step - 2 : step + 3] = True
    if len(path.slope) > 2:  # a line can turn off into the noise at its ends, where it need not come back
        doubtful[:PER_COLUMN] |= abs(path.slope[0] - path.slope[1]) > _END_BEND
        doubtful[-PER_COLUMN - 1 :] |= abs(path.slope[-1] - path.slope[-2]) > _END_BEND
    for first, last, up, down in zip(steps, steps[1:], rises, rises[1:]):
        if up > 2 and down < -2 and (last - first) * COLUMN <= _LONGEST_ROOF:
            doubtful[first * PER_COLUMN : last * PER_COLUMN] = True
    return doubtful
