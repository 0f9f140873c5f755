"""Returns from under the ground and from the air. Nodes are rows of (east, north, height) in metres."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ..progress import checkpoint
from .lattice import components, group_mean


class _NeighbourSquares(NamedTuple):
    """Squares at least so many metres and point spacings wide, of which ``radius`` are looked at on each side."""

    metres: float
    spacings: float
    radius: int

    def side(self, spacing: float) -> float:
        return max(self.metres, self.spacings * spacing)


# The surroundings of a single return, of a clump of returns, and of the highest returns.
_PIT_SQUARES = _NeighbourSquares(3.0, 2, 5)
_CLUMP_SQUARES = _NeighbourSquares(10.0, 4, 4)
_TOP_SQUARES = _NeighbourSquares(5.0, 2, 2)
# A pit lies this many metres under most of the eight squares beside it.
_DEPTH = 2.0
# Those lie within this many sides. Their roughness is the range of heights between these ranks, which ignores extremes.
_BESIDE = 1.5
_LOW_RANK = 2
_HIGH_RANK = 6
# Metres. An empty square counts as this high.
_EMPTY = 1e6
# A return bears a pit out if it lies within these metres of it, plus a slope that is greater under rough cover.
_SAME_LEVEL = 1
_ROUGH_SLOPE = 0.5
_SMOOTH_SLOPE = 0.05
# A pit is ground if this many squares bear it out.
_LEAST_SUPPORT = 4
# With fewer squares of data around it, as at the cloud's edge, a pit or a clump is not judged.
_LEAST_AROUND_PIT = 16
_LEAST_AROUND_CLUMP = 20
# A clump lies this many metres under all but this share of the land around it.
_CLUMPS = ((5.0, 1 / 8), (10.0, 1 / 3))
# Land that rises from it by less than this slope could be the side of a valley.
_VALLEY_SLOPE = 0.1
# Nodes this many metres or spacings apart are linked, unless the step exceeds 45° by these metres.
_LINK_METRES = 3.0
_LINK_SPACINGS = 2.5
_LINK_STEP = 0.3
# Linked nodes are a clump only if this share of them is deep. Else a slope leads down to them.
_DEEP_SHARE = 0.8
# A return is in the air if it stands this many metres, and spacings, above all but this many places near it.
_CLEARANCE = 15.0
_CLEARANCE_SPACINGS = 4
_HIGHER_PLACES = 3
# Nodes whose surroundings are held at once.
_CHUNK = 20_000


class _Minima:
    """The least value in each square, with a border of infinity."""

    def __init__(self, nodes: np.ndarray, values: np.ndarray, side: float, radius: int) -> None:
        column, row = np.floor(nodes[:, :2] / side).astype(np.int64).T
        self.row, self.column = row - row.min() + radius, column - column.min() + radius
        self.least = np.full((self.row.max() + radius + 1, self.column.max() + radius + 1), np.inf, np.float32)
        np.minimum.at(self.least, (self.row, self.column), values.astype(np.float32))
        self._down, self._across = (steps.ravel() - radius for steps in np.indices((2 * radius + 1,) * 2))
        self.distances = side * np.hypot(self._down, self._across)

    def around(self, chosen: np.ndarray) -> np.ndarray:
        """A row per chosen node: the squares around its own."""
        checkpoint()
        return self.least[self.row[chosen, None] + self._down, self.column[chosen, None] + self._across]

    def ranked(self, rank: int, size: int) -> np.ndarray:
        """Per node, the value of this rank among the ``size`` × ``size`` squares around it."""
        return ndimage.rank_filter(self.least, rank, size, mode="constant", cval=np.inf)[self.row, self.column]


def _chunks(chosen: np.ndarray) -> list[np.ndarray]:
    return np.array_split(np.flatnonzero(chosen), int(chosen.sum()) // _CHUNK + 1)


def low_noise(nodes: np.ndarray, spacing: float) -> np.ndarray:
    """Single returns and clumps that lie deep under their surroundings and that nothing farther off bears out."""
    noise = _clumps(nodes, spacing)
    noise[~noise] = _pits(nodes[~noise], spacing)
    return noise


def _pits(nodes: np.ndarray, spacing: float) -> np.ndarray:
    """A return through a canopy or between roofs is a pit too, but others lie on its level."""
    z = nodes[:, 2]
    pool = _Minima(nodes, z, _PIT_SQUARES.side(spacing), _PIT_SQUARES.radius)
    near = (pool.distances > 0) & (pool.distances < _BESIDE * _PIT_SQUARES.side(spacing))
    noise = np.zeros(len(nodes), bool)
    for chosen in _chunks(z < pool.ranked(_LOW_RANK, size=3) - _DEPTH):
        rise = pool.around(chosen) - z[chosen, None]
        known = np.isfinite(rise)
        # Under a rough cover the ground may be steep, so its returns need agree only loosely.
        beside = np.sort(rise[:, near], axis=1)
        low, high = beside[:, _LOW_RANK], beside[:, _HIGH_RANK]
        rough = np.minimum(high, _EMPTY) - np.minimum(low, _EMPTY) > _DEPTH
        allowed = _SAME_LEVEL + np.where(rough, _ROUGH_SLOPE, _SMOOTH_SLOPE)[:, None] * pool.distances
        support = (np.abs(rise) < allowed).sum(axis=1)
        noise[chosen] = (support < _LEAST_SUPPORT) & (known.sum(axis=1) >= _LEAST_AROUND_PIT) & np.isfinite(low)
    return noise


def _clumps(nodes: np.ndarray, spacing: float) -> np.ndarray:
    """Nodes far under most of the land around them, to which no slope leads down."""
    z = nodes[:, 2]
    pool = _Minima(nodes, z, _CLUMP_SQUARES.side(spacing), _CLUMP_SQUARES.radius)
    size = 2 * _CLUMP_SQUARES.radius + 1
    deep = np.zeros(len(nodes), bool)
    for depth, share in _CLUMPS:
        for chosen in _chunks(z < pool.ranked(int(share * size**2), size) - depth):
            rise = pool.around(chosen) - z[chosen, None]
            known = np.isfinite(rise).sum(axis=1)
            as_low = (rise < depth + _VALLEY_SLOPE * pool.distances).sum(axis=1)
            deep[chosen] |= (known >= _LEAST_AROUND_CLUMP) & (as_low <= share * known)
    if not deep.any():
        return deep
    link = max(_LINK_METRES, _LINK_SPACINGS * spacing)
    low = np.flatnonzero(np.isfinite(cKDTree(nodes[deep]).query(nodes, distance_upper_bound=3 * link)[0]))
    first, second = cKDTree(nodes[low]).query_pairs(link, output_type="ndarray").T
    step = nodes[low[first]] - nodes[low[second]]
    walkable = np.abs(step[:, 2]) < _LINK_STEP + np.hypot(step[:, 0], step[:, 1])
    labels = components(len(low), first[walkable], second[walkable])
    deep[low] &= group_mean(labels, deep[low]) > _DEEP_SHARE
    return deep


def ceiling(nodes: np.ndarray, tops: np.ndarray, spacing: float) -> np.ndarray:
    """Per node, the height over which a return is noise: well above all but the three highest places near it."""
    pool = _Minima(nodes, -tops, _TOP_SQUARES.side(spacing), 0)
    highest = -pool.ranked(_HIGHER_PLACES, 2 * _TOP_SQUARES.radius + 1)
    return np.where(np.isfinite(highest), highest + max(_CLEARANCE, _CLEARANCE_SPACINGS * spacing), np.inf)
