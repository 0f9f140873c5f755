"""Ground tracks found from positions alone, in any order of the points."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..earth import MEAN_RADIUS
from ..progress import checkpoint

# A third of the 90 m between ICESat-2's paired beams, the closest that two tracks of a pass come.
_HALF_WIDTH = 30.0
# Metres. Points are merged in cells of this size, and a line is followed in such steps and across such gaps of cloud.
_CELL = 15.0
_STEP = 300.0
_LONGEST_GAP = 5_000.0
# More cells than fit across the Earth.
_CELLS_ACROSS = 2**20
# A seed's heading is voted on by this many neighbours within these metres, and needs this many times the usual vote.
_VOTERS = 600
_VOTING_RADIUS = 4000
_CLEAR_VOTE = 4
_USUAL_VOTE_PERCENTILE = 75
# A line stays within these metres of its first heading, plus this share of the distance from its seed.
_BAND_WIDTH = 300
_BAND_SPREAD = 0.05
# The cosine of the angle at the Earth's centre beyond which points are left out, such as those on its far side.
_SAME_SIDE = 0.9
# A point is on the course within the first distance in metres. That grows with the gap before it, up to the second.
_TOLERANCE = 0.7 * _HALF_WIDTH
_WIDEST_TOLERANCE = 1.4 * _HALF_WIDTH
_TOLERANCE_PER_METRE = 0.008
# The course runs through the points within these metres of the nearest, and takes its heading from so many steps.
_NEAREST = 5
_HEADING_STEPS = 5
# Fewer points can lie on a line by chance.
_LEAST_POINTS = 5
# After this many seeds in a row without a line, the points that are left are taken to lie on none.
_MOST_FAILURES = 40
# Half a step is 7 m at the voting radius, well within a track's width.
_HEADINGS = np.radians(np.arange(0, 180, 0.2))


def trace_lines(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Label points 1, 2, … by the gently curved line that they lie on, and 0 if they lie on none.

    From a seed point, the heading with most neighbours starts a line, which is followed both ways.
    Where lines cross, a point goes to the nearer one.
    """
    east, north = np.radians(longitude), np.radians(latitude)
    places = MEAN_RADIUS * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    first, cell = _merged(places)
    places = places[first]
    labels = np.zeros(len(places), np.intp)
    distance = np.full(len(places), np.inf)
    tree = cKDTree(places)
    count = 0
    failures = 0
    for seed in np.random.default_rng(0).permutation(len(places)).tolist():
        if labels[seed]:
            continue
        checkpoint()
        members, offsets = _line_through(seed, places, tree, labels > 0)
        fresh = labels[members] == 0
        if fresh.sum() < max(_LEAST_POINTS, len(members) / 4):
            failures += 1
            if failures > _MOST_FAILURES:
                break
            continue
        count = count + 1
        failures = 0
        nearer = offsets < distance[members]
        labels[members[nearer]] = count
        distance[members[nearer]] = offsets[nearer]
    return labels[cell]


def _merged(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first point in each occupied cell, and each point's cell."""
    cells = np.floor(places / _CELL).astype(np.int64) + _CELLS_ACROSS // 2
    codes = (cells[:, 0] * _CELLS_ACROSS + cells[:, 1]) * _CELLS_ACROSS + cells[:, 2]
    _, first, cell = np.unique(codes, return_index=True, return_inverse=True)
    return first, cell


def _line_through(seed: int, places: np.ndarray, tree: cKDTree, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points of the seed's line and their distances from it; none if no heading stands out."""
    up = places[seed] / MEAN_RADIUS
    first = np.cross(up, np.eye(3)[np.argmin(np.abs(up))])
    first /= np.linalg.norm(first)
    second = np.cross(up, first)
    reach, near = tree.query(places[seed], _VOTERS, distance_upper_bound=_VOTING_RADIUS)
    around = np.isfinite(reach) & (reach > 2 * _HALF_WIDTH)
    normals = np.outer(np.cos(_HEADINGS), first) + np.outer(np.sin(_HEADINGS), second)
    votes = np.maximum(1 - np.abs(normals @ places[near[around]].T) / (_HALF_WIDTH / 2), 0).sum(axis=1)
    if votes.max() < max(_LEAST_POINTS / 2, _CLEAR_VOTE * np.percentile(votes, _USUAL_VOTE_PERCENTILE)):
        return np.zeros(0, np.intp), np.zeros(0)
    normal = normals[np.argmax(votes)]
    along, across, height = np.array([np.cross(normal, up), normal, up]) @ places.T
    near_heading = np.abs(across) < _BAND_WIDTH + _BAND_SPREAD * np.abs(along)
    band = np.flatnonzero(near_heading & (height > _SAME_SIDE * MEAN_RADIUS))
    along = along[band] - along[seed]
    across = across[band]
    offsets = np.full(len(band), np.inf)
    order = np.argsort(along)
    for side in (order[along[order] >= 0], order[along[order] < 0][::-1]):
        offsets[side] = _follow(np.abs(along[side]), across[side], taken[band[side]])
    return band[np.isfinite(offsets)], offsets[np.isfinite(offsets)]


def _follow(along: np.ndarray, across: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Walk from the origin up the sorted ``along``: each point's distance from the course, infinite if it is off it.

    Real tracks swing by 100 m within 10 km, so the course is renewed at every step from the last few.
    """
    offsets = np.full(len(along), np.inf)
    knots = [(0.0, 0.0)]
    slope = 0.0
    start = 0
    while start < len(along) and (gap := along[start] - knots[-1][0]) < _LONGEST_GAP:
        step = slice(start, int(along.searchsorted(along[start] + _STEP)))
        start = step.stop
        misses = np.abs(across[step] - knots[-1][1] - slope * (along[step] - knots[-1][0]))
        hit = misses < min(_TOLERANCE + _TOLERANCE_PER_METRE * gap, _WIDEST_TOLERANCE)
        if gap > 3 * _STEP:  # beyond a gap the course may meet a neighbouring track
            hit &= ~taken[step]
        if hit.any():
            offsets[step] = misses = np.where(hit, misses, np.inf)
            best = misses <= misses.min() + _NEAREST
            count = np.count_nonzero(best)
            knots.append((float(along[step] @ best) / count, float(across[step] @ best) / count))
            first, left = knots[max(len(knots) - _HEADING_STEPS, 0)]
            last, right = knots[-1]
            slope = (right - left) / (last - first) if last - first > 2 * _STEP else slope
    return offsets
