"""The toe of a pile: stations along its outline, and which of them lie on the ground. Lengths are metres."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..statistics import LEAST_SCALE, scale_about_zero

# More stations would not change the floor's mean, and their cost grows with the cube.
_STATIONS = 60
# A station is the median of up to this many heights along the outline.
_MOST_SAMPLES = 9
# Fewer stations give a plane, but no measure of how well it fits.
LEAST_STATIONS = 6
# The planes through so many sets of three stations are tried.
_TRIALS = 150
# A run of stations is raised from the first number of sigmas. It is an obstacle from the second, and from these metres.
_RAISED_SIGMAS = 1.5
_OBSTACLE_SIGMAS = 4.0
_LEAST_OBSTACLE = 0.15
# A wall, a machine or another pile rises along the outline by at least this slope. Uneven ground does not.
_STEEP = 0.2


@dataclass(frozen=True)
class Toe:
    """Rows of (x, y) with a height each, NaN where there is none. ``is_ground`` leaves out the obstacles too."""

    places: np.ndarray
    heights: np.ndarray
    is_ground: np.ndarray

    @property
    def hidden_share(self) -> float:
        """The share of the outline, from 0 to 1, on which the ground is not seen."""
        return 1 - float(self.is_ground.mean())


def toe_samples(rings: Sequence[np.ndarray], cell: float) -> np.ndarray:
    """Places at even distances along closed rings, shaped (stations, samples, 2)."""
    starts, ends = (np.concatenate([ring[part] for ring in rings]) for part in (np.s_[:-1], np.s_[1:]))
    lengths = np.hypot(*(ends - starts).T)
    reached = np.cumsum(lengths)
    stations = int(np.clip(reached[-1] / cell, LEAST_STATIONS, _STATIONS))
    samples = int(np.clip(reached[-1] / cell / stations, 1, _MOST_SAMPLES))
    along = (np.arange(stations * samples) + 0.5) * reached[-1] / (stations * samples)
    edge = np.searchsorted(reached, along)
    share = (reached[edge] - along) / lengths[edge]
    return (ends[edge] + share[:, None] * (starts - ends)[edge]).reshape(stations, samples, 2)


def find_toe(places: np.ndarray, heights: np.ndarray) -> Toe:
    """From the `toe_samples` and the heights at them."""
    ordered = np.sort(heights, axis=1)
    counts = np.isfinite(heights).sum(axis=1)
    rows = np.arange(len(heights))
    heights = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    places = places.mean(axis=1)
    is_known = counts > ordered.shape[1] / 2
    if is_known.sum() < LEAST_STATIONS:
        return Toe(places, heights, is_known)
    design = np.column_stack([np.ones(len(places)), places - places.mean(axis=0)])
    above = heights - design @ _lowest_plane(design[is_known], heights[is_known])
    is_ground = is_known & ~_obstacles(places, np.where(is_known, above, np.nan))
    return Toe(places, heights, is_ground if is_ground.sum() >= LEAST_STATIONS else is_known)


def _lowest_plane(design: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The plane that half of the stations lie nearest to, and that few lie under (least trimmed deviations)."""
    count = len(heights)
    first, gap = np.random.default_rng(0).integers([0, 1], [count, max(count // 3, 1) + 1], (_TRIALS, 2)).T
    triples = (first[:, None] + gap[:, None] * np.arange(3)) % count
    normal = design[triples].transpose(0, 2, 1)
    level = np.median(heights)
    vectors = normal @ (heights - level)[triples, None]
    planes = np.linalg.solve(normal @ design[triples] + LEAST_SCALE**2 * np.eye(3), vectors)[..., 0]
    above = heights - level - planes @ design.T
    nearest = np.argsort(np.abs(above), axis=1)[:, : count // 2 + 1]
    costs = np.abs(np.take_along_axis(above, nearest, 1)).sum(axis=1) + np.maximum(-above, 0).sum(axis=1)
    best = nearest[costs.argmin()]
    return np.linalg.lstsq(design[best], heights[best], rcond=None)[0]


def _obstacles(places: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The runs of stations that stand well ``above`` the plane and rise steeply, and one station more at each end."""
    sizes = np.sort(np.abs(above[np.isfinite(above)]))
    sigma = max(2 * scale_about_zero(sizes[: len(sizes) // 2 + 1]), LEAST_SCALE)
    is_raised = above > _RAISED_SIGMAS * sigma
    rises = np.abs(above - np.roll(above, 1))
    is_steep = rises > np.maximum(_STEEP * np.hypot(*(places - np.roll(places, 1, 0)).T), _RAISED_SIGMAS * sigma)
    is_steep |= np.roll(is_steep, -1)
    is_tall = above > max(_OBSTACLE_SIGMAS * sigma, _LEAST_OBSTACLE)

    run = np.cumsum(is_raised != np.roll(is_raised, 1))
    run[run == run[-1]] = 0  # the outline is closed
    found = is_raised & np.isin(run, run[is_tall]) & np.isin(run, run[is_steep & is_raised])
    return found | np.roll(found, 1) | np.roll(found, -1)
