"""Which images form stereo pairs, and roughly where their ground lies: a search of reduced images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from ...core.errors import AltiDemError
from ...core.stereo.correlate import agreeing
from ...core.stereo.epipolar import Epipolar
from ...core.stereo.sensor import base_to_height, finite_median, pixel_size
from ...core.text import tr
from ...io.stereo.views import View
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from .rectify import Matches, match_points, window_around

LEAST_BASE = 0.02
_SMALLEST_IMAGE = 16
_SURVEY_SIDE = 320
# How far, in pixels, the two models may disagree across the epipolar lines: first as usual, then at worst.
_REACHES = (40, 500)
_LEAST_SEEDS = 6
_NEIGHBOURS = 6
# A frame camera's distance from the ground is tried at these multiples of the base.
_DEPTHS = (3.0, 10.0, 1.2, 30.0)


@dataclass(frozen=True)
class ImagePair:
    """Two images by number, with matches made at pixels of ``seed_cell`` metres; ``cell`` is their own pixel size."""

    first: int
    second: int
    seeds: Matches
    seed_cell: float
    cell: float
    base_to_height: float


@dataclass(frozen=True)
class Hints:
    """What the user knows: the (left, bottom, right, top) of the area wanted, and the range of its heights."""

    bounds: tuple[float, float, float, float] | None = None
    heights: tuple[float, float] | None = None


def find_pairs(views: Sequence[View], hints: Hints, job: Job) -> list[ImagePair]:
    """Every pair that matches. If none does, the error gives the reason of the pair that came nearest."""
    if small := [view.name for view in views if min(view.size) < _SMALLEST_IMAGE]:
        raise AltiDemError(
            tr(
                "{name} is too small: it needs {least} pixels each way. Use a larger part of the scene.",
                name=small[0],
                least=_SMALLEST_IMAGE,
            )
        )
    candidates = _candidates(views)
    outcomes = [outcome for _, outcome in run_blocks(partial(_survey, views, hints), candidates, job)]
    pairs = [outcome for outcome in outcomes if isinstance(outcome, ImagePair)]
    if not pairs:
        reason = next(reason for reason in ("base", "match", "extent", "overlap") if reason in outcomes)
        raise pair_failure(reason, *(views[index].name for index in candidates[outcomes.index(reason)]))
    used = {index for pair in pairs for index in (pair.first, pair.second)}
    for view in (view for index, view in enumerate(views) if index not in used):
        job.warn(tr("{name} forms no stereo pair with another image and is left out.", name=view.name))
    return pairs


def pair_failure(reason: str, first: str, second: str) -> AltiDemError:
    messages = {
        "base": tr(
            "{first} and {second} were taken from nearly the same direction: the base is under {least} of the height, "
            "too small to measure heights. Choose images with a larger stereo angle.",
            first=first,
            second=second,
            least=LEAST_BASE,
        ),
        "match": tr(
            "Too few tie points were found between {first} and {second}. They may not overlap, may show only water or "
            "cloud, or their sensor models may be wrong; check that each image has its own model.",
            first=first,
            second=second,
        ),
        "extent": tr("EXTENT lies outside the ground that the images share. Check its CRS, or leave it empty."),
        "overlap": tr(
            "{first} and {second} do not overlap on the ground. Choose images of the same place.",
            first=first,
            second=second,
        ),
    }
    return AltiDemError(messages[reason])


def _candidates(views: Sequence[View]) -> list[tuple[int, int]]:
    """All pairs of a few images; of many, each image with its nearest."""
    if len(views) <= _NEIGHBOURS + 1:
        return list(combinations(range(len(views)), 2))
    centres = np.array([view.place for view in views])
    nearest = np.argsort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)[:, : _NEIGHBOURS + 1]
    return sorted({(min(i, int(j)), max(i, int(j))) for i, row in enumerate(nearest) for j in row if i != j})


def _survey(views: Sequence[View], hints: Hints, numbers: tuple[int, int]) -> ImagePair | str:
    """The pair, or the reason why it is none."""
    both = [views[number] for number in numbers]
    reasons = []
    for plane, heights, reach in _attempts(both, hints):
        found = _search(both, hints, plane, heights, reach)
        if isinstance(found, str):
            reasons.append(found)
            continue
        seeds, cell = found
        if not both[0].is_rpc:  # the plane was a guess, and a frame's scale and footprint depend on it
            low, middle, high = np.percentile(seeds.ground[:, 2], [5, 50, 95])
            margin = high - low + 0.15 * (heights[1] - middle)
            again = _search(both, hints, middle, (low - margin, min(high + margin, (high + heights[1]) / 2)), reach)
            seeds, cell = (seeds, cell) if isinstance(again, str) else again
        sensors = [view.sensor for view in both]
        ratio = finite_median(base_to_height(sensors[0], sensors[1], *seeds.ground.T))
        own = np.sqrt(np.prod([finite_median(pixel_size(sensor, *seeds.ground.T)) for sensor in sensors]))
        return ImagePair(*numbers, seeds, cell, float(own), ratio) if ratio >= LEAST_BASE else "base"
    return next((reason for reason in ("match", "extent", "base", "overlap") if reason in reasons), "base")


def _attempts(views: Sequence[View], hints: Hints) -> list[tuple[float, tuple[float, float], int]]:
    """The planes, height ranges and reaches to try, the likeliest first."""
    lows, highs = zip(*(view.sensor.height_limits for view in views))
    first, second = (view.station for view in views)
    attempts = [(float(np.mean(hints.heights)), hints.heights, _REACHES[0])] if hints.heights else []
    if first is None or second is None:
        usual = (min(lows), max(highs))
        # Some models are fitted for a range that misses the ground, so the last try takes in every height on Earth.
        return [*attempts, (np.mean(usual), usual, _REACHES[0]), (np.mean(usual), (-550.0, 9000.0), _REACHES[1])]
    base = float(np.linalg.norm(first - second))
    top = min(highs)
    if base < 1e-3:
        return []
    planes = [top - depth * base for depth in _DEPTHS]
    attempts = [attempt for attempt in attempts if attempt[1][1] < top]
    return attempts + [(plane, (min(*lows, plane - base), top - 0.4 * base), _REACHES[0]) for plane in planes]


def _shared(views: Sequence[View], hints: Hints, heights: Sequence[float], reach: int) -> tuple[np.ndarray, ...] | str:
    """Pixels of the first image that the second may show too, at some height."""
    column, row = views[0].lattice(25)
    station = views[0].station
    low, high = heights
    if station is None:
        levels = np.linspace(low, high, 25)
    else:
        levels = station[2] - np.geomspace(station[2] - low, station[2] - high, 25)
    if hints.bounds:  # a small area would fall between the nodes of a large scene
        left, bottom, right, top = hints.bounds
        x, y, z = np.meshgrid(np.linspace(left, right, 9), np.linspace(bottom, top, 9), levels)
        places = np.concatenate([(column, row), np.reshape(views[0].sensor.project(x, y, z), (2, -1))], axis=1)
        box = window_around(*places[:, len(column) :]).padded(_SURVEY_SIDE // 2).intersection(views[0].image.window)
        if box.empty:
            return "extent"
        column, row = box.column + column * box.width / views[0].size[0], box.row + row * box.height / views[0].size[1]
    x, y = views[0].sensor.locate(column, row, levels[:, None])
    there = np.stack(views[1].sensor.project(x, y, levels[:, None]))
    margin = reach + np.nan_to_num(np.abs(np.diff(there, axis=1, append=there[:, -2:-1])) / 2)
    size = np.reshape(views[1].size, (2, 1, 1))
    seen = ((there > -margin) & (there < size + margin)).all(axis=0).any(axis=0)
    return (column[seen], row[seen]) if seen.sum() > 3 else "extent" if hints.bounds else "overlap"


def _search(
    views: Sequence[View], hints: Hints, plane: float, heights: Sequence[float], reach: int
) -> tuple[Matches, float] | str:
    shared = _shared(views, hints, heights, reach)
    if isinstance(shared, str):
        return shared
    sensors = views[0].sensor, views[1].sensor
    x, y = sensors[0].locate(shared[0], shared[1], plane)
    centre = finite_median(x), finite_median(y), plane
    if not base_to_height(*sensors, *centre) >= LEAST_BASE:
        return "base" if np.isfinite(base_to_height(*sensors, *centre)) else "overlap"
    own = max(float(pixel_size(sensor, *centre)) for sensor in sensors)
    width, height = (np.nanmax(axis) - np.nanmin(axis) for axis in (x, y))
    cell = max(np.sqrt(width * height) / _SURVEY_SIDE, own)
    geometry = Epipolar.at(sensors, centre, cell, np.hypot(width, height) / 2)
    if geometry is None:
        return "base"
    window = window_around(*geometry.from_image(0, *shared)).padded(8)
    if window.empty or window.width * window.height > 16 * _SURVEY_SIDE**2:
        return "match"
    rows = min(max(int(reach * own / cell), 8), window.height)
    found = match_points(views, geometry, window, heights, rows, 16 if reach == _REACHES[0] else 12)
    found = found.take(np.isfinite(found.ground).all(axis=1) & np.isfinite(found.drift))
    agree = agreeing(found.drift, (1.5 if views[0].is_rpc else 2.5) * cell)
    return (found.take(agree), cell) if agree.sum() >= max(_LEAST_SEEDS, 0.5 * len(agree)) else "match"
