"""Minimum-cost flow between the residues of a wrapped phase (Costantini 1998), with quadratic costs.

The nodes are the corners between cells; a unit of flow across the side of a cell adds a cycle to the phase step
there. The solver is successive shortest paths, which is exact. Each round grows a shortest-path tree from all
positive residues at once, or from all negative ones, and cancels one pair in each tree. Trees stop at a radius that
grows only when they find little, so most rounds touch a small part of the grid.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..progress import checkpoint

# Opposite directions add up to 3.
_UP, _LEFT, _RIGHT, _DOWN = range(4)
# Each node has an arc in each direction, and room for one more from the extra node.
_ARCS_AND_SPARE = 4 + 1
# Trees start with a radius of this share of a usual weight. It grows by this factor after a round that cancels no more
# than this share of the pairs. These set only the speed.
_FIRST_RADIUS = 0.25
_RADIUS_GROWTH = 1.5
_POOR_ROUND = 0.15
# Nodes that are repriced at once, which stay in the processor's cache.
_CHUNK = 50_000


def cheapest_cycles(
    charges: np.ndarray, misfits: tuple[np.ndarray, np.ndarray], weights: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The cycles k to add to the steps (across, down) that cancel all charges at the least ``Σ w·(misfit + k)²``.

    ``charges`` is the clockwise sum of the steps round each inner corner, and ``misfits`` is each step minus the
    expected one, within ±½. Both are in cycles.
    """
    network = _FlowNetwork(charges, misfits, weights)
    radius = _FIRST_RADIUS * float(np.median(weights[0][::3, ::3]))
    sign = 1
    while network.supply.any():
        checkpoint()
        possible = min((network.supply > 0).sum(), (network.supply < 0).sum())
        if network.cancel_pairs(sign, radius) <= _POOR_ROUND * possible:
            radius = min(_RADIUS_GROWTH * radius, network.farthest)
        sign = -sign
    flow = network.flow.reshape(*network.shape, 4)
    return flow[:-1, 1:-1, _DOWN] - flow[1:, 1:-1, _UP], flow[1:-1, 1:, _LEFT] - flow[1:-1, :-1, _RIGHT]


class _FlowNetwork:
    """The corners of the grid. Those on its rim give and take any amount, so they are roots in every round.

    ``costs[1]`` holds the reduced cost of one more unit along each arc, and ``costs[-1]`` against it; the two add up
    to ``curvature``. Both have spare room at the end, for the arcs from one extra node to the roots.
    """

    def __init__(
        self, charges: np.ndarray, misfits: tuple[np.ndarray, np.ndarray], weights: tuple[np.ndarray, np.ndarray]
    ) -> None:
        self.shape = height, width = charges.shape[0] + 2, charges.shape[1] + 2
        self.count = count = height * width
        self.supply = np.pad(charges.astype(np.int32), 1).ravel()
        self.rim = np.flatnonzero(np.pad(np.zeros(charges.shape, bool), 1, constant_values=True))
        self.flow = np.zeros((count, 4), np.int16)
        self.heads = np.zeros(_ARCS_AND_SPARE * count, np.int32)
        self.neighbours = self.heads[: 4 * count].reshape(count, 4)
        self.neighbours[:] = np.arange(count, dtype=np.int32)[:, None] + np.array([-width, -1, 1, width], np.int32)
        grid = self.neighbours.reshape(height, width, 4)
        own = np.arange(count).reshape(height, width)
        grid[0, :, _UP] = own[0]
        grid[-1, :, _DOWN] = own[-1]
        grid[:, 0, _LEFT] = own[:, 0]
        grid[:, -1, _RIGHT] = own[:, -1]
        self.starts = np.arange(0, 4 * (count + 2), 4, dtype=np.int32)
        self.costs = {1: np.zeros(_ARCS_AND_SPARE * count), -1: np.zeros(_ARCS_AND_SPARE * count)}
        self.curvature = np.zeros((count, 4), np.float32)
        along = self.costs[1][: 4 * count].reshape(height, width, 4)
        curvature = self.curvature.reshape(grid.shape)
        for arcs, axis, sign in (
            (np.s_[:-1, 1:-1, _DOWN], 0, 1),
            (np.s_[1:, 1:-1, _UP], 0, -1),
            (np.s_[1:-1, 1:, _LEFT], 1, 1),
            (np.s_[1:-1, :-1, _RIGHT], 1, -1),
        ):
            curvature[arcs] = weights[axis]
            along[arcs] = curvature[arcs] * np.clip(0.5 + sign * misfits[axis].astype(np.float64), 0, 1)
        self.costs[-1][: 4 * count] = self.curvature.ravel() - along.ravel()
        self.farthest = float(self.curvature.max()) * (height + width)

    def cancel_pairs(self, sign: int, radius: float) -> int:
        """One round from the residues of this sign; returns how many paths it used."""
        roots = np.concatenate([np.flatnonzero(sign * self.supply > 0), self.rim])
        end = 4 * self.count + len(roots)
        self.heads[4 * self.count : end] = roots
        self.starts[-1] = end
        graph = sparse.csr_matrix((self.costs[sign][:end], self.heads[:end], self.starts), (self.count + 1,) * 2)
        distance, parents = dijkstra(graph, indices=self.count, limit=radius, return_predecessors=True)
        reached = np.flatnonzero(distance[:-1] < radius)
        potential = np.zeros(self.count)
        potential[reached] = distance[reached] - radius
        for start in range(0, len(reached), _CHUNK):
            self._reprice(sign, reached[start : start + _CHUNK], potential)
        targets = reached[sign * self.supply[reached] < 0]
        targets = targets[np.argsort(distance[targets], kind="stable")]
        roots, nearest = np.unique(self._roots_of(targets, parents), return_index=True)
        self._push(sign, targets[nearest], parents)
        self.supply[targets[nearest]] += sign
        self.supply[roots] -= sign
        self.supply[self.rim] = 0
        return len(roots)

    def _reprice(self, sign: int, nodes: np.ndarray, potential: np.ndarray) -> None:
        """Take the trees' distances into the reduced costs, which makes the trees' own arcs free."""
        along, against = (self.costs[s][: 4 * self.count].reshape(-1, 4) for s in (sign, -sign))
        heads = self.neighbours[nodes]
        curvature = self.curvature[nodes]
        beyond = potential[heads]
        cost = np.clip(along[nodes] + (potential[nodes, None] - beyond), 0, curvature)
        along[nodes] = cost
        against[nodes] = curvature - cost
        # An arc that enters a tree from outside is priced from its twin.
        leaving = np.nonzero((beyond == 0) & (curvature > 0))
        twins = heads[leaving], 3 - leaving[1]
        along[twins] = curvature[leaving] - cost[leaving]
        against[twins] = cost[leaving]

    def _roots_of(self, nodes: np.ndarray, parents: np.ndarray) -> np.ndarray:
        roots = nodes.copy()
        moving = np.arange(len(nodes))
        while len(moving):
            moving = moving[parents[roots[moving]] != self.count]
            roots[moving] = parents[roots[moving]]
        return roots

    def _push(self, sign: int, nodes: np.ndarray, parents: np.ndarray) -> None:
        """Send a unit between each of these nodes and its root. They are in different trees, so no arc is shared."""
        visited = [nodes[:0]]
        while len(nodes := nodes[parents[nodes] != self.count]):
            visited.append(nodes)
            nodes = parents[nodes]
        heads = np.concatenate(visited)
        tails = parents[heads]
        direction = np.searchsorted([-self.shape[1], -1, 1], heads - tails)
        arcs = 4 * tails + direction
        twins = 4 * heads + 3 - direction
        curvature = self.curvature.ravel()[arcs]
        self.costs[sign][arcs] = self.costs[-sign][twins] = curvature
        self.costs[sign][twins] = self.costs[-sign][arcs] = 0
        self.flow.ravel()[arcs if sign > 0 else twins] += 1
