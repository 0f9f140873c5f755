"""Axelsson's progressive TIN densification, and the classes that follow from the finished TIN."""

from __future__ import annotations

import numpy as np

from .lattice import Lattice
from .seeds import GroundFilterSettings
from .tin import Tin

# The classes of the LAS format.
OTHER = 1
GROUND = 2
NOISE = 7

# Metres by which a point right beside a vertex may still stand above its triangle.
_RANGING_ERROR = 0.3
# Metres under the lowest corner of its triangle at which a point is noise.
_NOISE_DEPTH = 1.5
# Points that are located in the TIN at once.
_CHUNK = 200_000
# A point less than this share of the tolerance above its cell's ground node is ground whatever the slope.
_SURE_SHARE = 0.7
# A TIN cuts across bends, so the tolerance grows by this share of the rise to the nearest vertex, up to this slope.
_RISE_SHARE = 0.6
_STEEPEST = 2


def densify(lattice: Lattice, seeds: np.ndarray, settings: GroundFilterSettings, rounds: int = 3) -> np.ndarray:
    """Add to the seeds, round by round, the nodes that lie close to their triangle."""
    ground = seeds.copy()
    pending = ~seeds
    first, second = lattice.edges
    for _ in range(rounds):
        # Only the ground that borders on undecided nodes has triangles over them.
        rim = ground & lattice.with_neighbours(pending)
        if not rim.any():
            break
        chosen = np.flatnonzero(pending)
        facets = Tin(lattice.nodes[rim]).locate(lattice.nodes[chosen])
        above = (lattice.nodes[chosen, 2] - facets.height) / np.hypot(1, facets.slope)
        allowed = _RANGING_ERROR + np.sin(np.radians(settings.angle)) * facets.distance
        added = chosen[above < np.minimum(allowed, settings.distance)]
        ground[added] = True
        # A hole in the ground that took no node this round will take none in the next.
        holes = lattice.segments(pending[first] & pending[second])
        pending &= ~ground & np.isin(holes, holes[added])
    return ground


def classify(lattice: Lattice, ground: np.ndarray, points: np.ndarray, tolerance: float) -> np.ndarray:
    """Ground, other, or noise under the TIN. The tolerance grows with the slope and the distance to a vertex."""
    classes = np.full(len(points), GROUND, np.uint8)
    node = lattice.node_at(points)
    # Triangulating is the slowest step, so it is left out where a ground node right beside a point settles its class.
    step = points - lattice.nodes[node]
    settled = ground[node] & (step[:, 2] >= 0) & (step[:, 2] < _SURE_SHARE * tolerance)
    doubtful = np.flatnonzero(~(settled & (np.abs(step[:, :2]).max(axis=1) < lattice.cell)))
    if not len(doubtful):
        return classes
    needed = ~ground
    needed[node[doubtful]] = True
    tin = Tin(lattice.nodes[ground & lattice.with_neighbours(lattice.with_neighbours(needed))])
    for chosen in np.array_split(doubtful, len(doubtful) // _CHUNK + 1):
        facets = tin.locate(points[chosen])
        heights = points[chosen, 2]
        distance = np.minimum(facets.distance, lattice.spacing)
        allowed = tolerance + _RISE_SHARE * np.minimum(facets.slope, _STEEPEST) * distance
        floor = np.minimum(tin.vertices[facets.corners, 2].min(axis=1), facets.height) - _NOISE_DEPTH
        classes[chosen] = np.where(heights < floor, NOISE, np.where(heights - facets.height < allowed, GROUND, OTHER))
    return classes
