"""Joining tiles that were unwrapped apart: whole cycles for each of their components, and which are the same one."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

# Two pieces are one component if this many of their common cells, and this share, agree on the cycles between them.
_LEAST_VOTES = 16
_LEAST_AGREEMENT = 0.9
# A vote by a cell outside the components counts for little, and being in one tile for less than one good vote.
_UNSURE_VOTE = 1e-3
_SAME_TILE = 0.5


@dataclass
class Stitcher:
    """Collects the evidence tile by tile.

    A cell's *code* is twice the number of the nearest piece (a component of one tile, from 1), plus one if the cell is
    inside it; it is 0 for a void.
    """

    sizes: list[int] = field(default_factory=lambda: [0])
    links: list[tuple[float, int, int, int, bool]] = field(default_factory=list)

    def add_tile(self, sizes: np.ndarray) -> int:
        """Number the pieces of a tile, given their sizes; returns what to add to its own codes."""
        first = len(self.sizes)
        self.sizes += sizes.tolist()
        largest = first + int(sizes.argmax())
        self.links += [(_SAME_TILE, largest, piece, 0, False) for piece in range(first, len(self.sizes))]
        return 2 * (first - 1)

    def compare(self, first: np.ndarray, second: np.ndarray) -> None:
        """Count votes where two tiles overlap. Each array holds cycles and codes, shaped (2, rows, columns)."""
        both = (first[1] > 0) & (second[1] > 0)
        sure = (first[1] & second[1] & 1)[both]
        ballots = np.column_stack([first[1][both] // 2, second[1][both] // 2, (first[0] - second[0])[both]])
        tallies: dict[tuple[int, int], list[tuple[float, int, int]]] = {}
        choices, index = np.unique(ballots, axis=0, return_inverse=True)
        for (one, other, cycles), votes, good in zip(
            choices.tolist(), np.bincount(index.ravel()), np.bincount(index.ravel(), sure)
        ):
            tallies.setdefault((one, other), []).append((good + _UNSURE_VOTE * votes, int(good), cycles))
        for (one, other), tally in tallies.items():
            weight, good, cycles = max(tally)
            same = good >= max(_LEAST_VOTES, _LEAST_AGREEMENT * sum(each[1] for each in tally))
            self.links.append((weight, one, other, cycles, same))

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """For each piece, the cycles to add, and its component: 1 for the largest, 0 for none.

        The strongest links are taken first (Kruskal), and one that contradicts them joins nothing.
        """
        count = len(self.sizes)
        cycles = np.zeros(count, np.int32)
        group = list(range(count))
        members = {piece: [piece] for piece in group}
        joins = [(0, 0)]
        for _, one, other, step, same in sorted(self.links, reverse=True):
            if group[one] != group[other]:
                if len(members[group[one]]) < len(members[group[other]]):
                    one, other, step = other, one, -step
                moved = members.pop(group[other])
                cycles[moved] += cycles[one] + step - cycles[other]
                members[group[one]] += moved
                for piece in moved:
                    group[piece] = group[one]
            if same and cycles[other] == cycles[one] + step:
                joins.append((one, other))
        graph = sparse.coo_matrix((np.ones(len(joins)), tuple(np.array(joins).T)), (count, count))
        labels = connected_components(graph, directed=False)[1]
        totals = np.bincount(labels, self.sizes)
        ranks = np.argsort(np.argsort(-totals, kind="stable")) + 1
        return cycles, np.where(totals > 0, ranks, 0)[labels]
