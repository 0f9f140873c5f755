"""Dense matching of one tile of ground, coarse to fine, into points and then heights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...core.grid import Grid, Window
from ...core.interpolate import nearest
from ...core.stereo import cloud
from ...core.stereo.disparity import (
    Disparities,
    completed,
    enlarged,
    filled,
    find_disparities,
    screened,
    smooth_guide,
    trusted_ground,
)
from ...core.stereo.epipolar import Epipolar, on_lattice
from ...core.stereo.sensor import finite_median, pixel_size
from ...io.stereo.views import View
from ...io.vectors.shapes import Outlines
from .pairs import LEAST_BASE
from .rectify import disparity_range, outline, rectified, window_around

_HALO = 16
_LEVEL_STEP = 4
_FIRST_RANGE = 200
_WIDEST_RANGE = 240
# Pixels searched below and above what the coarser level found: it misses narrow things, and those mostly stand up.
_BELOW = 10
_ABOVE = 20
_MOST_REGROWTH = 3
_MOST_PAIRS = 6
_MOST_PIXELS = 5_000_000
_NOTABLE_DRIFT = 0.25


@dataclass(frozen=True)
class Stereo:
    """Two adjusted views, the size of the pixels to match, their ties' ground points, and the heights to search.

    ``bounds`` is the (left, bottom, right, top) of the ground that they share.
    """

    views: tuple[View, View]
    cell: float
    ties: np.ndarray
    heights: tuple[float, float]
    base_to_height: float
    bounds: tuple[float, ...]


@dataclass(frozen=True)
class StereoScene:
    """``tallest`` is metres to search above the coarse surface, for towers too narrow to show there."""

    pairs: tuple[Stereo, ...]
    grid: Grid
    water: Outlines | None
    tallest: float
    keep_points: bool


@dataclass(frozen=True)
class MatchedTile:
    """``missed`` counts the void cells that some pair can see, and ``points`` has rows of (x, y, z, sigma)."""

    heights: np.ndarray
    sigmas: np.ndarray
    missed: float
    points: np.ndarray


@dataclass(frozen=True)
class _PyramidLevel:
    geometry: Epipolar
    window: Window
    found: Disparities
    trusted: np.ndarray


def match_tile(scene: StereoScene, window: Window) -> MatchedTile:
    grid = scene.grid.cut(window)
    dry = np.ones(window.shape, bool) if scene.water is None else scene.water.label_cells(window) < 0
    pairs = [_at_local_scale(pair, grid) for pair in _best_pairs(scene.pairs, grid)] if dry.any() else []
    if not pairs:
        nothing = np.full(window.shape, np.nan, np.float32)
        return MatchedTile(nothing, nothing, 0.0, np.empty((0, 4)))
    layers = []
    clouds = [np.empty((0, 4))]
    for pair in pairs:
        points, between = _points(pair, grid, scene.tallest)
        layers.append(cloud.grid_points(np.concatenate([points, between]), grid, pair.cell))
        clouds += [points] if scene.keep_points else []
    step = max(pair.cell / pair.base_to_height for pair in pairs)
    merged = cloud.merge(np.stack([h for h, _ in layers]), np.stack([s for _, s in layers]), step / 2)
    heights, sigmas = (np.where(dry, layer, np.float32(np.nan)) for layer in merged)
    column, row = np.meshgrid(*(((np.arange(40) + 0.5) * size / 40).astype(int) for size in window[2:]))
    seen = np.any([_seen(pair, *grid.to_map(column, row)) for pair in pairs], axis=0)
    missed = float(np.mean(seen & (dry & np.isnan(heights))[row, column])) * heights.size
    return MatchedTile(heights, sigmas, missed, _on_surface(np.concatenate(clouds), grid, heights, sigmas))


def _on_surface(points: np.ndarray, grid: Grid, heights: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """The points near this tile's surface: each is written once, and none that lies on water or was outvoted."""
    points = points[grid.contains(*grid.to_pixel(points[:, 0], points[:, 1]))]
    column, row = grid.to_pixel(points[:, 0], points[:, 1])
    gap = np.abs(points[:, 2] - nearest(heights, column, row))
    return points[gap < 5 * (points[:, 3] + nearest(sigmas, column, row)) + 2 * grid.transform[1]]


def _local_height(pair: Stereo, x: float, y: float) -> float:
    return float(np.median(pair.ties[np.argsort(np.hypot(pair.ties[:, 0] - x, pair.ties[:, 1] - y))[:15], 2]))


def _seen(pair: Stereo, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    z = _local_height(pair, x.mean(), y.mean())
    return pair.views[0].sees(x, y, z) & pair.views[1].sees(x, y, z)


def _nodes(grid: Grid, count: int) -> tuple[np.ndarray, np.ndarray]:
    return grid.to_map(*np.meshgrid(*(np.linspace(-1.5, size + 0.5, count) for size in (grid.width, grid.height))))


def _overlap(first: Sequence[float], second: Sequence[float]) -> bool:
    return all(first[axis] < second[axis + 2] and second[axis] < first[axis + 2] for axis in (0, 1))


def _best_pairs(pairs: Sequence[Stereo], grid: Grid) -> list[Stereo]:
    """Of many pairs, those that add most to the tile's coverage, with a base near the ideal third of the height."""
    x, y = _nodes(grid, 12)
    pairs = [pair for pair in pairs if _overlap(pair.bounds, (x.min(), y.min(), x.max(), y.max()))]
    if len(pairs) <= _MOST_PAIRS:
        return list(pairs)
    seen = np.array([_seen(pair, x, y).ravel() for pair in pairs])
    merit = np.array([min(pair.base_to_height / 0.3, 0.5 / pair.base_to_height, 1) for pair in pairs])
    chosen: list[int] = []
    while len(chosen) < 2 * _MOST_PAIRS:
        covered = seen[chosen].sum(axis=0)
        gain = merit * (seen * np.where(covered < 3, 0.3**covered, 0)).sum(axis=1)
        gain[chosen] = 0
        if not gain.any():
            break
        chosen.append(int(np.argmax(gain)))
    return [pairs[index] for index in sorted(chosen)]


def _at_local_scale(pair: Stereo, grid: Grid) -> Stereo:
    """The far parts of oblique images have large pixels, and matching them at a finer scale would only match noise."""
    x, y = _nodes(grid, 12)
    seen = _seen(pair, x, y)
    z = _local_height(pair, x.mean(), y.mean())
    size = finite_median(np.sqrt(np.prod([pixel_size(view.sensor, x, y, z) for view in pair.views], axis=0))[seen])
    return replace(pair, cell=size) if size > 1.2 * pair.cell else pair


def _points(pair: Stereo, grid: Grid, tallest: float) -> tuple[np.ndarray, np.ndarray]:
    """Filtered rows of (x, y, z, sigma) over a tile and a little beyond, and more between them for gridding."""
    level = _coarsest(pair, grid)
    while level is not None and level.geometry.cell > 1.01 * pair.cell:
        level = _finer(pair, grid, _regrown(pair, level), tallest)
    if level is None:
        return np.empty((0, 4)), np.empty((0, 4))
    x, y, z, ratio = _triangulated(level, level.found.offset)
    z[~(ratio > LEAST_BASE / 2)] = np.nan
    step = pair.cell / ratio
    kept = cloud.without_outliers(x, y, z, pair.cell, step)
    points = np.stack([x, y, z, level.found.sigma * step])
    return points[:, kept].T, cloud.between_neighbours(points, np.where(kept, level.found.offset, np.nan), pair.cell)


def _triangulated(level: _PyramidLevel, disparity: np.ndarray) -> tuple[np.ndarray, ...]:
    geometry = level.geometry
    window = level.window
    low, high = int(np.nanmin(disparity)) - 2, int(np.nanmax(disparity)) + 2
    partner = window._replace(column=window.column + low, width=window.width + high - low)
    first = on_lattice(window, lambda u, v: geometry.leans(0, u, v))
    second = on_lattice(partner, lambda u, v: geometry.leans(1, u, v))
    place = np.nan_to_num(disparity - low) + np.arange(window.width)
    whole = place.astype(np.intp)[None]
    before, after = (np.take_along_axis(second, whole + step, axis=2) for step in (0, 1))
    return geometry.intersect(*window.pixels(), disparity, (first, before + (after - before) * (place - whole)))


def _coarsest(pair: Stereo, grid: Grid) -> _PyramidLevel | None:
    """Search the whole height range, with pixels large enough to make that cheap."""
    x, y = _nodes(grid, 25)
    plane = _local_height(pair, x.mean(), y.mean())
    levels = np.append(np.linspace(*pair.heights, 9), plane)[:, None, None]
    x, y, z = np.broadcast_arrays(x, y, levels)
    margin = np.ptp(x) / 24 / pair.cell
    seen = pair.views[0].sees(x, y, z, margin) & pair.views[1].sees(x, y, z, margin)
    if not seen.any():
        return None
    x, y, z = x[seen], y[seen], z[seen]
    span = np.ptp(pair.heights) * pair.base_to_height / pair.cell
    factor = max(2 ** int(np.ceil(np.log2(span / _FIRST_RANGE))), _LEVEL_STEP)
    reach = np.hypot(np.ptp(x), np.ptp(y)) / 2 + pair.cell
    sensors = pair.views[0].sensor, pair.views[1].sensor
    geometry = Epipolar.at(sensors, (x.mean(), y.mean(), plane), factor * pair.cell, reach)
    if geometry is None:
        return None
    window = window_around(*geometry.from_ground(0, x, y, z)).padded(_HALO)
    window = window.intersection(outline(pair.views[0], geometry, 0))
    if min(window.shape) < 8 or window.width * window.height > _MOST_PIXELS:
        return None
    low, high = disparity_range(pair.views, geometry, window, pair.heights)
    return _matched(pair, geometry, window, low, high, None) if high - low > 3 else None


def _regrown(pair: Stereo, level: _PyramidLevel) -> _PyramidLevel:
    """Match a coarse level again along its own surface while that closes gaps.

    A steep slope is stretched too differently in the two images to match, until a guide across it takes that out.
    """
    for _ in range(_MOST_REGROWTH if level.geometry.cell > 3 * pair.cell else 1):
        offset = level.found.offset
        shown = np.isfinite(level.found.correlation)
        matched = np.isfinite(offset).sum()
        if matched > 0.93 * shown.sum():
            break
        guide = smooth_guide(offset)
        low, high = _remaining_range((offset - guide)[np.isfinite(offset)])
        again = _matched(pair, level.geometry, level.window, low, high, guide)
        if again is not None and level.geometry.cell < 3 * pair.cell:
            again = replace(again, found=screened(again.found, level.trusted), trusted=level.trusted)
        if again is None or np.isfinite(again.found.offset).sum() < 1.02 * matched:
            break
        level = again
    return level


def _finer(pair: Stereo, grid: Grid, coarse: _PyramidLevel, tallest: float) -> _PyramidLevel | None:
    """Match again around the coarse surface, only where that surface lies in the tile."""
    reduction = round(coarse.geometry.cell / pair.cell)
    factor = _LEVEL_STEP if reduction >= _LEVEL_STEP**2 else 2
    disparity = coarse.found.offset
    x, y, _, _ = _triangulated(coarse, filled(disparity))
    wanted = grid.contains(*grid.to_pixel(x, y), margin=1 + 2 * coarse.geometry.cell / grid.transform[1])
    known = wanted & np.isfinite(disparity)
    if known.sum() < 10:
        return None
    rows, columns = np.nonzero(wanted & ndimage.maximum_filter(known, 25))
    box = Window.around(factor * (columns + coarse.window.column), factor * (rows + coarse.window.row))
    drift = coarse.geometry.drift + coarse.found.drift * (abs(coarse.found.drift) * factor > 2 * _NOTABLE_DRIFT)
    old = coarse.geometry
    geometry = replace(old, cell=old.cell / factor, fan=old.fan / factor, drift=drift * factor)
    window = box.padded(_HALO).intersection(outline(pair.views[0], geometry, 0))
    if min(window.shape) < 8:
        return None
    guide = smooth_guide(disparity)
    low, high = _remaining_range(factor * (disparity - guide)[known])
    high += int(min(tallest * geometry.base_to_height / geometry.cell, 2 * _WIDEST_RANGE))
    u, v = window.pixels()
    places = u[0] / factor - coarse.window.column, v[:, 0] / factor - coarse.window.row
    guide = factor * enlarged(guide, *places)
    level = _matched(pair, geometry, window, low, high, guide)
    if level is not None and reduction == factor and abs(level.found.drift) > _NOTABLE_DRIFT:
        # Attitude jitter leaves rows misaligned in ways that no affine correction can follow.
        level = _matched(pair, replace(geometry, drift=geometry.drift + level.found.drift), window, low, high, guide)
    if level is None or reduction > _LEVEL_STEP:
        return level
    trusted = enlarged(coarse.trusted.astype(np.float32), *places) > 0.5
    found = screened(level.found, trusted)
    if reduction == factor:
        found = completed(found, coarse.found, trusted, places)
    return replace(level, found=found, trusted=trusted) if np.isfinite(found.offset).any() else None


def _remaining_range(rest: np.ndarray) -> tuple[int, int]:
    for share in (0.02, 0.3, 1, 3, 10):
        low, high = np.percentile(rest, [share, 100 - share]) + np.array([-_BELOW, _ABOVE])
        if high - low <= _WIDEST_RANGE:
            break
    return int(max(low, -_WIDEST_RANGE)), int(min(high, _WIDEST_RANGE)) + 1


def _matched(
    pair: Stereo, geometry: Epipolar, window: Window, low: int, high: int, guide: np.ndarray | None
) -> _PyramidLevel | None:
    least, most = (low, high) if guide is None else (low + int(guide.min()) - 3, high + int(guide.max()) + 3)
    partner = window._replace(column=window.column + least, width=window.width + most - least)
    left, right = rectified(pair.views[0], geometry, 0, window), rectified(pair.views[1], geometry, 1, partner)
    if not (np.isfinite(left).any() and np.isfinite(right).any()):
        return None
    coarse = geometry.cell > 1.01 * pair.cell
    if guide is None:
        found = find_disparities(left, right, 0, high - low, coarse=coarse)
    else:
        found = find_disparities(left, right, low, high, guide - np.float32(least), coarse)
    found = replace(found, offset=found.offset + np.float32(least))
    return _PyramidLevel(geometry, window, found, trusted_ground(found)) if np.isfinite(found.offset).any() else None
