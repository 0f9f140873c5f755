"""The ground that the TIN starts from: what a morphological filter keeps, corrected surface by surface.

The openings are those of Pingel, Clarke and McBride's simple morphological filter. Alone, it cuts off ridges, banks
and terrace edges, and keeps roofs that are wider than its window. The ISPRS reference samples guided the limits here.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..progress import checkpoint
from .lattice import Lattice, group_mean
from .morphology import look_for_walls, opening_drops

# How far, in metres, a roof's walls are looked for.
WALL_REACH = 120.0
# Metres between two sheer drops, up to which what lies between them may be a bridge.
_WIDEST_BRIDGE = 60.0
# Metres. What an opening of this radius cuts off is a car or a bush, and is never restored.
_SMALL_RADIUS = 4.0
# Metres. Ground may step by this much between neighbours, as at a kerb.
_STEP = 0.3
# The ground grows by one node a round, towards the edges that the openings cut off.
_GROWTH_ROUNDS = 3
# Metres. Ground lies this near its neighbours' plane, and vegetation does not.
_SMOOTH = 0.15
# Ground may be this steep without being smooth.
_GENTLE = 0.3
# A surface is a roof if this share of the eight rays from it first meet a drop, or this share of its outline is sheer.
_ROOF_SHARE = 0.6
_RAYS = 8
# An edge is sheer if it drops by this many times the height of a wall.
_SHEER_WALLS = 1.5
# A surface keeps its seeds if the first share of it survived the openings, and gets back the rest from the second.
_KEPT_SHARE = 0.2
_RESTORED_SHARE = 0.4
# Nodes are neighbours within this many spacings. Longer edges cross gaps in the data.
_NEAR_SPACINGS = 3
# Over half of a node's surroundings, by a margin that rounding cannot cross.
_MOSTLY_GROUND = 0.501


@dataclass(frozen=True)
class GroundFilterSettings:
    """Lengths are metres, and slopes rise over run.

    ``radius`` is the largest opening and ``slope`` the steepest fall that an opening leaves. A point joins the TIN
    within ``distance`` of it and ``angle`` degrees of its nearest vertex; in the end, points within ``tolerance`` of
    the TIN (more on slopes) are ground. ``cell`` is the lattice's; 0 takes it from the points' spacing.
    """

    radius: float = 20.0
    slope: float = 0.15
    angle: float = 8.0
    distance: float = 1.0
    tolerance: float = 0.45
    cell: float = 0.0


def find_seeds(lattice: Lattice, settings: GroundFilterSettings) -> np.ndarray:
    """Which nodes are ground beyond much doubt."""
    seeds, even = _survive_openings(lattice, settings)
    wall = 1 + max(lattice.cell, lattice.spacing)
    walls = look_for_walls(lattice.heights, wall, WALL_REACH / lattice.cell, _WIDEST_BRIDGE / lattice.cell)
    planes = lattice.planes(lattice.lengths < _NEAR_SPACINGS * lattice.spacing)
    smooth = planes.misfit < _SMOOTH
    surfaces = _surfaces(lattice, smooth)
    share = group_mean(surfaces, seeds)
    drops_all_round = group_mean(surfaces, walls.drops[lattice.place]) >= _ROOF_SHARE * _RAYS
    roof = drops_all_round | _walled(lattice, surfaces, wall)
    # A bridge runs on from the ground as smoothly as a bank does, but drops sheer on both sides.
    supported = walls.spans[lattice.place] < 2
    restored = (even | (smooth & (planes.slope > _GENTLE))) & supported & (share > _RESTORED_SHARE)
    seeds = ((seeds & (share > _KEPT_SHARE)) | restored) & ~roof
    for _ in range(_GROWTH_ROUNDS):
        checkpoint()
        seeds |= _continues(lattice, seeds) & supported
    return seeds


def _survive_openings(lattice: Lattice, settings: GroundFilterSettings) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that no opening cuts off, and those that are at least no small bump."""
    cut = np.zeros(lattice.owner.shape, bool)
    bump = np.zeros(lattice.owner.shape, bool)
    for radius, drop in opening_drops(lattice.heights, round(settings.radius / lattice.cell)):
        allowed = settings.slope * radius * lattice.cell
        cut |= drop > allowed
        if radius == 1 or radius * lattice.cell <= _SMALL_RADIUS:
            bump |= drop > 2 * allowed
    return ~cut[lattice.place], ~bump[lattice.place]


def _surfaces(lattice: Lattice, smooth: np.ndarray) -> np.ndarray:
    """Label the nodes that gentle steps, or smooth slopes of any steepness, join."""
    first, second = lattice.edges
    gentle = np.abs(lattice.steps[2]) < _STEP + _GENTLE * np.minimum(lattice.lengths, 2 * lattice.spacing)
    near = lattice.lengths < _NEAR_SPACINGS * lattice.spacing
    return lattice.segments(gentle | (near & smooth[first] & smooth[second]))


def _walled(lattice: Lattice, surfaces: np.ndarray, wall: float) -> np.ndarray:
    """The surfaces of a roof's size whose outline is mostly a sheer drop, even if the cloud's edge cuts them."""
    first, second = (surfaces[ends] for ends in lattice.edges)
    count = surfaces.max() + 1
    outline = first != second
    upper = np.where(lattice.steps[2] > 0, second, first)
    sheer = np.bincount(upper[outline & (np.abs(lattice.steps[2]) > _SHEER_WALLS * wall)], minlength=count)
    length = np.bincount(first[outline], minlength=count) + np.bincount(second[outline], minlength=count)
    cells = np.bincount(surfaces[lattice.owner].ravel(), minlength=count)
    small = cells < min((WALL_REACH / lattice.cell) ** 2, lattice.owner.size / 3)
    return (small & (sheer > _ROOF_SHARE * length))[surfaces]


def _continues(lattice: Lattice, ground: np.ndarray) -> np.ndarray:
    """The nodes in mostly open ground that lie on a neighbour's plane, as at the lip of a cliff."""
    first, second = lattice.edges
    size = 2 * round(_NEAR_SPACINGS * lattice.spacing / lattice.cell) + 1
    ground_share = ndimage.uniform_filter(ground[lattice.owner].astype(np.float32), size)
    open_ground = ground_share[lattice.place] > _MOSTLY_GROUND
    near = lattice.lengths < _NEAR_SPACINGS * lattice.spacing
    border = np.flatnonzero(near & (ground[first] != ground[second]))
    forward = ground[first[border]]
    source = np.where(forward, first[border], second[border])
    target = np.where(forward, second[border], first[border])
    rim = np.zeros(len(lattice), bool)
    rim[source[open_ground[target]]] = True
    planes = lattice.planes(near & ground[first] & ground[second] & (rim[first] | rim[second]))
    east, north, up = lattice.steps[:, border]
    miss = np.abs(up - planes.east[source] * east - planes.north[source] * north)
    fits = (miss < _STEP * np.hypot(1, planes.slope[source])) & (planes.misfit[source] < _STEP)
    found = np.zeros(len(lattice), bool)
    found[target[fits]] = True
    return found & open_ground
