"""The cells of a body of water as a graph, and a measure of distance along it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve
from scipy.spatial import cKDTree

from ..progress import checkpoint
from ..squares import cell_keys, column_and_row, position_in
from .lattice import components

# The outlet is looked for among the tips of this many branches.
_MOST_ENDS = 8
# Cells. Pieces of one polygon that lie closer than this are linked.
_WIDEST_BREAK = 5.0
# A piece of fewer cells was cut off by the grid, and is no pond of its own.
_FRAGMENT = 10
# A cell has eight neighbours, and along a straight shore it lacks three of them.
_NEIGHBOURS = 8
_LACKING_AT_SHORE = 3
# A tip that lies fewer widths than this off the known branches is a bay.
_BRANCH_WIDTHS = 4


@dataclass(frozen=True)
class Channel:
    """Cells, the pairs that touch, and each pair's distance in cells."""

    count: int
    first: np.ndarray
    second: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, aspect: float) -> Channel:
        """From sorted `cell_keys`; ``aspect`` is a cell's height over its width."""
        first = []
        second = []
        lengths = []
        for down, across in ((0, 1), (1, -1), (1, 0), (1, 1)):
            other = position_in(keys, keys + cell_keys(across, down))
            first.append(np.flatnonzero(other >= 0))
            second.append(other[other >= 0])
            lengths.append(np.full(len(first[-1]), np.hypot(down * aspect**0.5, across / aspect**0.5)))
        return cls(len(keys), *map(np.concatenate, (first, second, lengths)))

    def mended(self, keys: np.ndarray, polygons: np.ndarray, whole: np.ndarray) -> Channel:
        """With links across the breaks where a polygon's neck missed every cell's centre.

        ``whole`` says of each polygon that it has one part; of the others only small fragments are linked.
        """
        pieces = self.pieces(np.zeros(self.count))
        outer = np.flatnonzero(np.bincount(np.append(self.first, self.second), minlength=self.count) < _NEIGHBOURS)
        places = np.column_stack([*column_and_row(keys[outer])[::-1], 2 * _WIDEST_BREAK * polygons[outer]])
        pairs = cKDTree(places).query_pairs(_WIDEST_BREAK, output_type="ndarray")
        pairs = pairs[pieces[outer[pairs[:, 0]]] != pieces[outer[pairs[:, 1]]]]
        first, second = outer[pairs].T
        small = np.bincount(pieces) < _FRAGMENT
        linked = whole[polygons[first]] | small[pieces[first]] | small[pieces[second]]
        lengths = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
        added = zip((self.first, self.second, self.lengths), (first, second, lengths))
        return Channel(self.count, *(np.append(old, new[linked]) for old, new in added))

    def part(self, cells: np.ndarray, pairs: np.ndarray) -> Channel:
        """These sorted cells with these pairs among them, numbered afresh."""
        first, second = (np.searchsorted(cells, ends[pairs]) for ends in (self.first, self.second))
        return Channel(len(cells), first, second, self.lengths[pairs])

    def pieces(self, kinds: np.ndarray) -> np.ndarray:
        """A label per connected set of cells of one kind."""
        same = kinds[self.first] == kinds[self.second]
        return components(self.count, self.first[same], self.second[same])

    @cached_property
    def _graph(self) -> sparse.csr_matrix:
        return sparse.csr_matrix((self.lengths, (self.first, self.second)), (self.count, self.count))

    def distance(self, cell: int) -> np.ndarray:
        """The length in cells of the shortest way over water from one cell to each."""
        checkpoint()
        return dijkstra(self._graph, directed=False, indices=cell)

    @cached_property
    def from_one_end(self) -> np.ndarray:
        """Each cell's distance along the channel from one of its ends, in cells."""
        return self.distance(int(self.distance(0).argmax()))

    @property
    def length(self) -> float:
        """From end to end, in cells."""
        return float(self.from_one_end.max()) + 1

    @cached_property
    def width(self) -> float:
        """Twice the area over the length of the shoreline, in cells."""
        lacking = max(_NEIGHBOURS * self.count - 2 * len(self.first), 2 * self.count**0.5)
        return max(2 * _LACKING_AT_SHORE * self.count / lacking, 1.0)

    def from_ends(self) -> list[np.ndarray]:
        """Distances from the tips of the longest branches, of which one is the outlet."""
        found = [self.from_one_end]
        nearest = self.from_one_end
        while len(found) < 2 or (len(found) < _MOST_ENDS and nearest.max() > _BRANCH_WIDTHS * self.width):
            distance = self.distance(int(nearest.argmax()))
            found.append(distance)
            # What lies on the way between two tips is no new branch.
            nearest = np.minimum.reduce(
                [nearest, *((other + distance - other[distance.argmin()]) / 2 for other in found[:-1])]
            )
        return found

    def squared_up(self, distance: np.ndarray) -> np.ndarray:
        """The distance diffused over a width, which turns its contours square to the banks and flattens bays."""
        checkpoint()
        links = sparse.csr_matrix((1 / self.lengths**4, (self.first, self.second)), (self.count, self.count))
        links = links + links.T
        laplacian = sparse.diags(np.asarray(links.sum(axis=1)).ravel()) - links
        system = sparse.identity(self.count) + self.width**2 * laplacian
        return np.atleast_1d(spsolve(system.tocsc(), distance, permc_spec="MMD_AT_PLUS_A"))
