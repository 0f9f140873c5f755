"""How well a corrected DEM is known at any place: the covariance of the correction, and the noise that stays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..progress import checkpoint
from .bases import Nodes, Polynomial, lattice_over
from .checked import named_numbers, numbers, packed, require
from .model import Model
from .places import EAST, NORTH, UP, Places
from .samples import Area

# The covariances change slowly, so they are kept on a lattice with this many intervals, twice the finest field's.
_INTERVALS = 32
# Cubic interpolation overshoots, and no place is known better than this share of the best node's variance.
_LEAST_SHARE = 0.25
# The columns of so many places take some 15 MB.
_CHUNK = 4096


@dataclass(frozen=True)
class ErrorModes:
    """All errors of the DEM that were fitted, applied or not. ``root·rootᵀ`` is the covariance of what they leave."""

    model: Model
    root: np.ndarray

    def with_offset(self, sigma: float) -> ErrorModes:
        """With a further, independent error of so many metres in the vertical offset, which is the first part."""
        return replace(self, root=np.column_stack([self.root, sigma * np.eye(len(self.root), 1)]))

    def of_sums(self, places: Places, weights: Mapping[int, np.ndarray]) -> np.ndarray:
        """The variance of ``Σ weight·correction`` over the places and axes. Each axis has a row of weights per sum."""
        sums: Any = 0.0
        for start in range(0, len(places.x), _CHUNK):
            checkpoint()
            some = slice(start, start + _CHUNK)
            sums += sum(rows[:, some] @ self.model.design(axis, places.take(some)) for axis, rows in weights.items())
        return np.sum((sums @ self.root) ** 2, axis=-1)


@dataclass(frozen=True)
class Uncertainty:
    """The correction's error in height is ``σ² = JᵀCJ``, with the partials ``J = (−g_east, −g_north, 1, …)``.

    C is the covariance of the correction (east, north, up) and of the coefficients of ``by_height``, whose terms are
    the further partials. It is held at the nodes of a lattice, shaped (partials, partials, nodes). The share ``relief``
    of the DEM's squared gradient is terrain. The noise has the variance ``level + steep·tan²(slope)``.
    """

    nodes: Nodes
    covariance: np.ndarray
    by_height: Polynomial | None
    relief: float
    level: float
    steep: float

    @classmethod
    def of(cls, model: Model, root: np.ndarray, area: Area, relief: float, level: float, steep: float) -> Uncertainty:
        """``root·rootᵀ`` is the covariance of the model's coefficients."""
        nodes = Nodes(lattice_over(area, _INTERVALS))
        designs = [model.design(axis, nodes.places) for axis in (EAST, NORTH, UP)]
        by_height = None
        further = []
        for part, span in model.spans():
            if isinstance(part.basis, Polynomial) and part.basis.needs_height:
                by_height = part.basis
                designs[UP][:, span] = 0
                further = [np.broadcast_to(row, (nodes.size, len(row))) for row in root[span]]
        modes = np.array([*(_product(design, root) for design in designs), *further]).transpose(1, 0, 2)
        return cls(nodes, (modes @ modes.transpose(0, 2, 1)).transpose(1, 2, 0), by_height, relief, level, steep)

    def adding(self, variance: np.ndarray) -> Uncertainty:
        """With a further, independent variance of the vertical correction at each node."""
        covariance = self.covariance.copy()
        covariance[UP, UP] += variance
        return replace(self, covariance=covariance)

    def displacement(self, places: Places) -> np.ndarray:
        """The covariance in m² of the correction east, north and up at points, shaped (points, 3, 3)."""
        count = len(self.covariance)
        entries = np.array([[self.nodes.evaluate(entry, places) for entry in row] for row in self.covariance])
        partials = np.tile(np.eye(3, count), (len(places.x), 1, 1))
        if self.by_height:
            partials[:, UP, 3:] = self.by_height.columns(places)
        return partials @ entries.transpose(2, 0, 1) @ partials.transpose(0, 2, 1)

    def of_correction(self, places: Places, rise_east: Any, rise_north: Any) -> np.ndarray:
        """The variance in m² of the corrected height that comes from the correction."""
        share = self.relief**0.5
        partials = [-share * rise_east, -share * rise_north, 1.0]
        if self.by_height:
            partials += list(self.by_height.products(places))
        variance = np.zeros(places.shape, np.float32)
        for i, j in combinations_with_replacement(range(len(partials)), 2):
            if self.covariance[i, j].any():
                count = 1 if i == j else 2  # the matrix is symmetric
                variance += count * partials[i] * partials[j] * self.nodes.evaluate(self.covariance[i, j], places)
        return np.maximum(variance, _LEAST_SHARE * float(self.covariance[UP, UP].min()))

    def of_noise(self, rise_east: Any, rise_north: Any) -> Any:
        """The variance in m² that no correction removes. It includes the noise of the reference."""
        return self.level + self.steep * (rise_east**2 + rise_north**2)

    def record(self) -> dict[str, Any]:
        """As a result file holds it, with one triangle of the covariance in m²."""
        return {
            **self.nodes.record(),
            "covariance": packed(self.covariance[np.triu_indices(len(self.covariance))]),
            "by_height": self.by_height and self.by_height.record(),
            "relief": self.relief,
            "level": self.level,
            "steep": self.steep,
        }

    @classmethod
    def restore(cls, record: Any) -> Uncertainty:
        """The inverse of `record`. A damaged record raises an error."""
        nodes = Nodes.restore(record)
        by_height = Polynomial.restore(record["by_height"]) if record["by_height"] else None
        count = 3 + (by_height.size if by_height else 0)
        upper = np.triu_indices(count)
        entries = np.reshape(numbers(record["covariance"], len(upper[0]) * nodes.size), (-1, nodes.size))
        covariance = np.empty((count, count, nodes.size))
        covariance[upper] = covariance[upper[::-1]] = entries
        variances = named_numbers(record, "relief", "level", "steep")
        require(min(variances) >= 0)
        return cls(nodes, covariance, by_height, *variances)


def _product(design: np.ndarray, root: np.ndarray) -> np.ndarray:
    """``design @ root``, without the coefficients of other axes."""
    used = design.any(axis=0)
    return design[:, used] @ root[used]
