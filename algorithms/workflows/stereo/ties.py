"""Automatic tie points: corners at sites spread over each image, followed from reduced images to full resolution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.grid import Window
from ...core.stereo.bundle import Sightings
from ...core.stereo.correlate import RADIUS, agreeing, find_corners
from ...core.stereo.epipolar import Epipolar
from ...io.stereo.views import View
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from .pairs import ImagePair
from .rectify import Matches, match_points, window_around

_SITE = 128
_CORNERS_PER_SIDE = 5
_LEVEL_STEP = 5.0


def find_ties(views: Sequence[View], pairs: Sequence[ImagePair], job: Job) -> tuple[Sightings, np.ndarray]:
    """The sightings, and a guess at each point's ground. A corner is sought in every image paired with its own."""
    per_side = 5 if len(views) <= 4 else 4
    sites = [
        (first, site)
        for first in sorted({pair.first for pair in pairs})
        for site in _sites(np.concatenate([pair.seeds.first for pair in pairs if pair.first == first]), per_side)
    ]
    rows = []
    ground: list[np.ndarray] = []
    for _, points in run_blocks(partial(_match_site, views, pairs), sites, job):
        for place, sightings in points:
            rows += [(len(ground), image, *pixel) for image, pixel in sightings.items()]
            ground.append(place)
    table = np.reshape(rows, (-1, 4))
    return Sightings(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2:]), np.reshape(ground, (-1, 3))


def _sites(seeds: np.ndarray, per_side: int) -> list[np.ndarray]:
    """The seed nearest to the middle of each cell of a lattice. Seeds lie where there is something to match."""
    low = seeds.min(axis=0)
    span = np.ptp(seeds, axis=0) + 1
    counts = np.clip(np.round(span / (1.2 * _SITE)), 2, per_side)
    place = (seeds - low) / span * counts
    order = np.argsort(np.hypot(*(place % 1 - 0.5).T))
    return list(seeds[order][np.unique(place[order].astype(int), axis=0, return_index=True)[1]])


def _match_site(
    views: Sequence[View], pairs: Sequence[ImagePair], site: tuple[int, np.ndarray]
) -> list[tuple[np.ndarray, dict[int, np.ndarray]]]:
    first, centre = site
    window = Window(int(centre[0]), int(centre[1]), 0, 0).padded(_SITE // 2)
    corners = find_corners(views[first].image.read(window), _CORNERS_PER_SIDE) + window[:2]
    points: dict[int, tuple[np.ndarray, dict[int, np.ndarray]]] = {}
    for pair in (pair for pair in pairs if pair.first == first and len(corners)):
        found = _follow([views[first], views[pair.second]], pair, centre, corners)
        if found is None:
            continue
        for index in np.flatnonzero(np.isfinite(found.ground).all(axis=1)):
            sightings = points.setdefault(index, (found.ground[index], {first: corners[index]}))[1]
            sightings[pair.second] = found.second[index]
    return list(points.values())


def _follow(views: Sequence[View], pair: ImagePair, centre: np.ndarray, corners: np.ndarray) -> Matches | None:
    """Narrow the height and the drift at a site level by level, then match its corners."""
    known = pair.seeds
    cell = pair.seed_cell
    while True:
        near = known.take(np.argsort(np.hypot(*(known.first - centre).T))[:5])
        finer = max(cell / _LEVEL_STEP, pair.cell)
        last = finer < 1.3 * pair.cell
        finer = pair.cell if last else finer
        level = float(np.median(near.ground[:, 2]))
        place = (*views[0].sensor.locate(centre[0], centre[1], level), level)
        geometry = Epipolar.at((views[0].sensor, views[1].sensor), place, finer, _SITE * finer)
        if geometry is None or not views[1].sees(*place, margin=_SITE + np.abs(near.drift).max() / pair.cell):
            return None
        geometry = replace(geometry, drift=float(np.median(near.drift)) / finer)
        step = finer / geometry.base_to_height
        spread = np.clip(np.percentile(near.ground[:, 2], [0, 100]) - level, -150 * step, 150 * step)
        heights = level + spread + np.array([-1, 1]) * (2 * cell / finer + 24) * step
        reach = int(1.5 * cell / finer) + 3
        if last:
            window = window_around(*geometry.from_image(0, *corners.T)).padded(RADIUS + 4)
            small = 0 < window.width * window.height < (6 * _SITE) ** 2
            return match_points(views, geometry, window, heights, reach, corners) if small else None
        found = match_points(views, geometry, Window(0, 0, 0, 0).padded(_SITE // 2), heights, reach, _CORNERS_PER_SIDE)
        known = found.take(agreeing(found.drift, 1.5 * finer))
        cell = finer
        if len(known.drift) < 2:
            return None
