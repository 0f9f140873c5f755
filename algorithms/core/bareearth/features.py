"""Measures of a cell and its surroundings from which the height of trees and buildings can be predicted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..progress import checkpoint
from .scales import opening, smooth_step, smoothed, smoothings

# The sources of features that every DSM has. The other sources are the user's layers.
SLOPE = "slope"
STEEPNESS = "steepness"
SHAPE = "shape"
FILTER = "filter"
BUILDINGS = "buildings"
FOREST = "forest"
CANOPY = "canopy"
LANDCOVER = "landcover"
# These layers have one band that is zero on open ground. A canopy under this many metres is open ground too.
_MARKS = (BUILDINGS, FOREST, CANOPY)
LEAST_CANOPY = 1.0

# The widest opening has a radius of 16 cells, or 32 where cells are under this many metres and a crown spans several.
_OCTAVES = 5
_FINE_CELL = 3.0
# Roughness under this many metres is rounding, and must not count as ever smoother in the logarithm.
_LEAST_ROUGHNESS = 0.02
# Edges: over how many cells the ground's own slope is judged, and the rise in metres from which a step counts.
_EDGES = ((2, 1.0), (3, 3.0))
# Another layer is smoothed over up to 2⁴ cells, from which a blur of it can be undone or its noise averaged.
_LAYER_OCTAVES = 4
LAYER_HALO = 2 * 2**_LAYER_OCTAVES


@dataclass(frozen=True)
class Group:
    """Columns of the feature matrix that are used or dropped together, and the input that they come from."""

    source: str
    columns: range


@dataclass(frozen=True)
class CoverLayer:
    """An input on the DSM's cells, with a halo of `LAYER_HALO` and NaN where it has no data."""

    source: str
    bands: Sequence[np.ndarray]


@dataclass(frozen=True)
class FeatureLayout:
    """What the columns of a feature matrix hold. Each source's first group starts with its plain value.

    ``coverage`` has, per layer, the one column that is 1 where the layer has data and fades to 0 where it ends.
    """

    groups: tuple[Group, ...]
    coverage: dict[str, Group]

    @property
    def of_trees(self) -> list[str]:
        """The layers that mark where trees are."""
        return [source for source in (FOREST, CANOPY) if source in self.coverage]

    def first(self, source: str) -> Group:
        """The first group of columns that comes from this source."""
        return next(group for group in self.groups if group.source == source)

    def value(self, features: np.ndarray, source: str) -> np.ndarray:
        """The plain value of a source, for each row of features."""
        return features[:, self.first(source).columns[0]]

    def sign_of_cover(self, features: np.ndarray, source: str) -> np.ndarray:
        """A layer's plain value. For the DSM's own shape, the height of a stand as the sum of its `_edges`."""
        if source != SHAPE:
            return self.value(features, source)
        edges = self.groups[-1].columns
        return -features[:, edges[: len(edges) // len(_EDGES)]].sum(axis=1)

    def covered(self, features: np.ndarray, sources: Iterable[str]) -> np.ndarray:
        """How far all these layers have data."""
        return features[:, [self.coverage[source].columns[0] for source in sources]].min(axis=1, initial=1)


def describe_cells(
    surface: np.ndarray, cut: np.ndarray | None, layers: Sequence[CoverLayer], cell: float
) -> tuple[np.ndarray, FeatureLayout]:
    """The features of a block, without the halo, shaped (features, rows, columns).

    ``surface`` is the DSM less the height ``cut`` off by the ground filter, which is None if no filter ran. Both are
    float32, without NaN, and have a halo of `halo_for` cells.
    """
    columns: list[np.ndarray] = []

    def add(source: str, features: Iterable[np.ndarray], halo: int = halo_for(cell)) -> Group:
        first = len(columns)
        columns.extend(feature[halo:-halo, halo:-halo].astype(np.float32) for feature in features)
        return Group(source, range(first, len(columns)))

    dsm = surface if cut is None else surface + cut
    groups = [add(FILTER, [dsm - surface]), add(SLOPE, np.gradient(smoothed(surface, 1), cell))]
    # Slopes are averaged over a district, so that a level crest counts as steep terrain.
    groups.append(add(STEEPNESS, [smoothed(np.hypot(*np.gradient(smoothed(surface, 3), cell)), octaves_for(cell))]))
    coverage = {}
    for layer in layers:
        checkpoint()
        bands = [_bridged(band) for band in layer.bands]
        context = _mark_context(bands[0]) if layer.source in _MARKS else (smoothed(band, 2) for band in bands)
        groups += [add(layer.source, bands, LAYER_HALO), add(layer.source, context, LAYER_HALO)]
        coverage[layer.source] = add(layer.source, [_coverage(layer.bands)], LAYER_HALO)
    if cut is not None:
        groups += [add(FILTER, _relief(surface, cell)), add(FILTER, smoothings(cut, _LAYER_OCTAVES)[1:])]
    groups += [add(SHAPE, _relief(dsm, cell)), add(SHAPE, _edges(dsm, cell))]
    # Each is let go as it is copied, so that the features are held only once.
    stacked = np.empty((len(columns), *columns[0].shape), np.float32)
    while columns:
        stacked[len(columns) - 1] = columns[-1]
        columns.pop()
    return stacked, FeatureLayout(tuple(groups), coverage)


def octaves_for(cell: float) -> int:
    """How many scales the features have on cells of this size in metres."""
    return _OCTAVES + 1 if cell < _FINE_CELL else _OCTAVES


def halo_for(cell: float) -> int:
    """The reach in cells of the widest feature: a trend, an opening of what it leaves, and a smoothing of that."""
    radius = 2 ** (octaves_for(cell) - 1)
    trend = 2 * radius
    opening_of_the_rest = 2 * radius
    smoothing = radius
    return trend + opening_of_the_rest + smoothing


def _relief(heights: np.ndarray, cell: float) -> Iterator[np.ndarray]:
    """What the surface's own shape says, at each scale: how it stands out, how rough and how steep it is."""
    octaves = octaves_for(cell)
    smooth = smoothings(heights, octaves + 1)
    for octave in range(octaves + 1):
        yield smooth[octave] - smooth[octave + 1]
    for octave in range(octaves):
        checkpoint()
        yield heights - smoothed(opening(heights, octave), octave)
        # On a slope a level opening takes nothing off, so the trend is removed first.
        relief = heights - smooth[min(octave + 2, octaves)]
        yield relief - smoothed(opening(relief, octave), octave)
        yield relief + smoothed(opening(-relief, octave), octave)
    yield from _roughness(smooth)
    for octave in (1, 3):
        yield np.hypot(*np.gradient(smooth[octave])) / cell


def _edges(heights: np.ndarray, cell: float) -> Iterator[np.ndarray]:
    """The heights of stands and blocks as their sharp edges give them, at each scale."""
    for lag, rise in _EDGES:
        checkpoint()
        spread = _edge_sources(heights, lag, rise)
        for octave in range(octaves_for(cell)):
            # Smoothed once, a divergence would keep the corners of the window as streaks along rows and columns.
            spread = smooth_step(smooth_step(spread, 2**octave), 2**octave)
            yield spread * 4**octave


def _roughness(smooth: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Logarithms of the mean size of the finest detail, which relief hardly has, and of the next coarser."""
    detail = smooth[0] - smooth[1]
    finest = smoothings(np.abs(detail - smooth_step(detail, 1)), 4)
    coarser = smoothed(np.abs(smooth[1] - smooth[2]), 3)
    for size in (*finest[1:], coarser):
        yield np.log(size + _LEAST_ROUGHNESS)


def _edge_sources(heights: np.ndarray, lag: int, rise: float) -> np.ndarray:
    """The divergence of the steps in a surface: of that part of its gradient which the slope beside it lacks.

    Smoothing this at all scales and summing solves Poisson's equation, which rebuilds a stand from its edges. So the
    height of a forest's edge is carried into its interior, where the canopy alone looks like ground.
    """
    steps = []
    for axis in (0, 1):
        gradient = np.roll(heights, -1, axis) - heights
        before, after = np.roll(gradient, lag, axis), np.roll(gradient, -lag, axis)
        steps.append(gradient - np.clip(gradient, np.minimum(before, after), np.maximum(before, after)))
    size = np.square(np.square(steps[0]) + np.square(steps[1]))
    weight = size / (size + rise**4)
    down, across = steps[0] * weight, steps[1] * weight
    return down - np.roll(down, 1, 0) + across - np.roll(across, 1, 1)


def _mark_context(values: np.ndarray) -> Iterator[np.ndarray]:
    """Of a canopy map or a mask: its detail at each scale, and its gradients, which undo a shift of the map."""
    smooth = smoothings(values, _LAYER_OCTAVES)
    for octave in range(_LAYER_OCTAVES):
        yield smooth[octave] - smooth[octave + 1]
    for octave in (1, 2):
        yield from np.gradient(smooth[octave])


def _coverage(bands: Sequence[np.ndarray]) -> np.ndarray:
    known = np.isfinite(sum(bands)).astype(np.float32)
    return known if known.all() else known * np.maximum(2 * smoothed(known, 2) - 1, 0)


def _bridged(values: np.ndarray) -> np.ndarray:
    """The values with NaN replaced by the mean of those nearby, or by 0 where there are none."""
    known = np.isfinite(values)
    if known.all():
        return values
    total = smoothed(np.where(known, values, np.float32(0)), _LAYER_OCTAVES)
    share = smoothed(known.astype(np.float32), _LAYER_OCTAVES)
    return np.where(known, values, total / np.maximum(share, np.finfo(np.float32).eps))
