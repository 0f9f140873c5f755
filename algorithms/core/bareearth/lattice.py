"""The lowest point of each cell, on which the ground filter works. Coordinates are metres."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..interpolate import nearest_filled
from ..squares import square_keys

# Nodes are at most one a cell, so they are never taken to be closer than this many cells.
_LEAST_SPACING = 0.7
# Neighbours in one line say nothing of the slope across it. This share of the squared spacing holds it at zero.
_DAMPING = 0.02


def cell_extremes(points: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the lowest and of the highest point of each occupied cell."""
    keys = square_keys(points[:, 0], points[:, 1], cell)
    order = np.lexsort((points[:, 2], keys))
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return order[starts], order[np.append(starts[1:], len(order)) - 1]


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A label per item, shared by the items that these pairs join."""
    links = sparse.coo_matrix((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def group_mean(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Per item, the mean over the items that share its label."""
    return (np.bincount(labels, values) / np.maximum(np.bincount(labels), 1))[labels]


@dataclass(frozen=True)
class Planes:
    """Per node, the rise east and north of a plane through it, and the RMS by which its neighbours miss that."""

    east: np.ndarray
    north: np.ndarray
    misfit: np.ndarray

    @property
    def slope(self) -> np.ndarray:
        """Rise over run."""
        return np.hypot(self.east, self.north)


class Lattice:
    """Nodes (rows of east, north, height), at most one a cell, as a raster and as a graph of natural neighbours."""

    def __init__(self, nodes: np.ndarray, cell: float, spacing: float) -> None:
        self.nodes = nodes
        self.cell = cell
        self.spacing = max(spacing, _LEAST_SPACING * cell)
        column, row = np.floor(nodes[:, :2] / cell).astype(np.int64).T
        self._corner = np.array([column.min(), row.min()])
        self.place = row - row.min(), column - column.min()
        owner = np.full((self.place[0].max() + 1, self.place[1].max() + 1), -1, np.int32)
        owner[self.place] = np.arange(len(nodes))
        self.owner = nearest_filled(owner, owner >= 0)

    def __len__(self) -> int:
        return len(self.nodes)

    def node_at(self, points: np.ndarray) -> np.ndarray:
        """The node of each point's cell, or else of the nearest cell that has one."""
        cells = np.floor(points[:, :2] / self.cell).astype(np.int64) - self._corner
        column, row = np.clip(cells, 0, np.array(self.owner.shape[::-1]) - 1).T
        return self.owner[row, column]

    @cached_property
    def heights(self) -> np.ndarray:
        """A raster that has, in each cell, the height in metres of the node that owns it."""
        return self.nodes[:, 2].astype(np.float32)[self.owner]

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of nodes whose cells touch."""
        first = np.concatenate([self.owner[1:].ravel(), self.owner[:, 1:].ravel()])
        second = np.concatenate([self.owner[:-1].ravel(), self.owner[:, :-1].ravel()])
        apart = first != second
        return first[apart], second[apart]

    @cached_property
    def steps(self) -> np.ndarray:
        """East, north and up along each edge, as three rows."""
        first, second = self.edges
        return np.stack([(values[second] - values[first]).astype(np.float32) for values in self.nodes.T.copy()])

    @cached_property
    def lengths(self) -> np.ndarray:
        """The horizontal length of each link between neighbours, in metres."""
        return np.hypot(self.steps[0], self.steps[1])

    def with_neighbours(self, chosen: np.ndarray) -> np.ndarray:
        """A mask of nodes, grown by one edge."""
        first, second = self.edges
        grown = chosen.copy()
        grown[first[chosen[second]]] = grown[second[chosen[first]]] = True
        return grown

    def segments(self, joined: np.ndarray) -> np.ndarray:
        """A label per node, shared by the nodes that the ``joined`` edges connect."""
        return components(len(self), self.edges[0][joined], self.edges[1][joined])

    def planes(self, used: np.ndarray) -> Planes:
        """Least-squares planes over the chosen edges. A node with too few has an infinite misfit."""
        first, second = (ends[used].astype(np.intp) for ends in self.edges)
        x, y, z = self.steps[:, used]

        def total(values: np.ndarray | None) -> np.ndarray:
            return np.bincount(first, values, len(self)) + np.bincount(second, values, len(self))

        damping = _DAMPING * self.spacing**2
        xx = total(x * x) + damping
        xy = total(x * y)
        yy = total(y * y) + damping
        xz = total(x * z)
        yz = total(y * z)
        determinant = xx * yy - xy * xy
        count = total(None)
        east, north = (yy * xz - xy * yz) / determinant, (xx * yz - xy * xz) / determinant
        squares = np.maximum(total(z * z) - east * xz - north * yz, 0)
        return Planes(east, north, np.where(count >= 2, np.sqrt(squares / np.maximum(count, 1)), np.inf))
