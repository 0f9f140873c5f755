"""Sources tied to each other and to a reference: which hang together, and the adjustment that closes the ties."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

GROUND = -1
# A tie that the adjustment leaves open by more standard errors than this is a false match, or changed ground.
_BLUNDER_SIGMAS = 4.0
# Reweighting ends after this many rounds, or when no weight changes by more than this share.
_REWEIGHTINGS = 20
_SETTLED = 0.01


class SourceTie(NamedTuple):
    """Along one axis, source ``first`` lies ``step`` ± ``error`` metres beyond ``second``, which may be GROUND."""

    first: int
    second: int
    step: float
    error: float


class NetworkAdjustment(NamedTuple):
    """What to add to each source, and the standard error of that, in metres."""

    corrections: np.ndarray
    errors: np.ndarray


def groups(count: int, pairs: Any) -> np.ndarray:
    """A label per source, the same for all that a chain of pairs joins."""
    first, second = np.array(pairs, int).reshape(-1, 2).T
    graph = sparse.coo_matrix((np.ones(len(first)), (first, second)), (count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def tied_groups(count: int, ties: Sequence[SourceTie]) -> np.ndarray:
    """The `groups` of the sources, and last that of GROUND."""
    return groups(count + 1, [(tie.first, tie.second % (count + 1)) for tie in ties])


def adjust(standing: Sequence[int], ties: Sequence[SourceTie]) -> NetworkAdjustment:
    """Close all ties at once: minimise ``Σ ((step + c[first] − c[second]) / error)²`` over the corrections ``c``.

    Of sources that hang together but not on the reference, the best stays where it is: that of the lowest ``standing``.
    If several share it, their median correction is zero. Ties that the others contradict lose weight.

    >>> ties = [SourceTie(1, 0, 2.0, 1.0), SourceTie(2, 1, 2.0, 1.0), SourceTie(2, 0, 1.0, 1.0)]
    >>> adjust([0, 1, 2], ties).corrections.round(6)
    array([ 0., -1., -2.])
    >>> adjust([0, 0], [SourceTie(1, 0, 2.0, 1.0)]).corrections.round(6)
    array([ 1., -1.])
    """
    count = len(standing)
    labels = tied_groups(count, ties)
    held = {labels[index]: index for index in [*np.argsort(standing, kind="stable")[::-1], count]}
    free = np.setdiff1d(np.arange(count), list(held.values()))
    corrections = np.zeros(count)
    errors = np.zeros(count)
    if len(free):
        first, second, step, error = map(np.array, zip(*ties))
        place = np.tile(np.arange(len(ties)), 2), np.concatenate([first, second % (count + 1)])
        design = sparse.csc_matrix((np.concatenate([1 / error, -1 / error]), place), (len(ties), count + 1))[:, free]
        corrections[free], errors[free] = _solve_robustly(design, -step / error)
    for best in anchors(standing, labels):
        if len(best) > 1:
            members = labels[:-1] == labels[best[0]]
            corrections[members] -= np.median(corrections[best])
            errors[members] = np.maximum(errors[members], np.median(errors[best[1:]]))
    return NetworkAdjustment(corrections, errors)


def anchors(standing: Sequence[int], labels: np.ndarray) -> list[np.ndarray]:
    """The best sources of each of the `tied_groups` that does not hang on the reference; the best group first."""
    ranks = np.array(standing)
    members = (np.flatnonzero(labels[:-1] == label) for label in np.unique(labels) if label != labels[GROUND])
    return sorted((own[ranks[own] == ranks[own].min()] for own in members), key=lambda own: (ranks[own[0]], own[0]))


def _solve_robustly(design: Any, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reweighted least squares on rows of unit variance: the solution and its standard errors."""
    weights = np.ones(len(observed))
    for _ in range(_REWEIGHTINGS):
        weighted = design.T @ sparse.diags(weights)
        normal = linalg.splu((weighted @ design).tocsc())
        solution = normal.solve(weighted @ observed)
        misclosure = np.abs(observed - design @ solution)
        previous = weights
        weights = (_BLUNDER_SIGMAS / np.maximum(misclosure, _BLUNDER_SIGMAS)) ** 2
        if np.allclose(weights, previous, rtol=_SETTLED):
            break
    return solution, np.sqrt(np.abs(np.diag(normal.solve(np.eye(len(solution))))))
