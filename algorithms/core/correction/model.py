"""A correction as a sum of parts, each of which moves the DEM along some axes.

The corrected height at a place p is ``DEM(p − (east, north)(p)) + up(p)``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import steps
from .bases import Basis, Constant, Places

EAST, NORTH, UP = 0, 1, 2
SIDEWAYS, UPWARDS = (EAST, NORTH), (UP,)


@dataclass(frozen=True)
class Prior:
    """A part's coefficients are expected to have the standard deviation ``sigma``.

    At the nodes of a lattice they are alike over ``length`` node spacings, and smooth unless ``rough``.
    """

    sigma: float = 1.0
    length: float = 1.0
    rough: bool = False


@dataclass(frozen=True)
class Part:
    """What one step adds to the DEM, in metres: a row of ``coefficients`` of the basis for each of ``axes``.

    ``limits`` holds the least and the greatest value per axis. Without a ``prior`` the coefficients are free.
    """

    step: str
    axes: tuple[int, ...]
    basis: Basis
    coefficients: np.ndarray
    prior: Prior | None = None
    limits: np.ndarray | None = None

    @classmethod
    def zero(cls, step: str, axes: tuple[int, ...], basis: Basis, prior: Prior | None = None) -> Part:
        return cls(step, axes, basis, np.zeros((len(axes), basis.size)), prior)

    def along(self, axis: int, places: Places) -> Any:
        """The metres that this part adds along one of its axes."""
        index = self.axes.index(axis)
        values = self.basis.evaluate(self.coefficients[index], places)
        return values if self.limits is None else np.clip(values, *self.limits[index].tolist())


@dataclass(frozen=True)
class Model:
    """The parts, in the order of `steps.ALL`, after the offset.

    >>> Model.shift(12.0, -8.0, -3.0).steps
    ('shift',)
    """

    parts: tuple[Part, ...]

    @classmethod
    def shift(cls, east: float, north: float, up: float) -> Model:
        """A translation in metres."""
        offset = Part(steps.OFFSET, UPWARDS, Constant(), np.array([[up]]))
        sideways = Part(steps.SHIFT, SIDEWAYS, Constant(), np.array([[east], [north]]))
        return cls((offset, sideways) if east or north else (offset,))

    @property
    def steps(self) -> tuple[str, ...]:
        """The names of the steps. The offset belongs to the shift, and is named only where there is none."""
        names = tuple(dict.fromkeys(part.step for part in self.parts))
        return names[1:] if steps.SHIFT in names else names

    def has(self, *wanted: str) -> bool:
        """Whether it has any of these steps."""
        return any(part.step in wanted for part in self.parts)

    def is_constant(self, axis: int) -> bool:
        return all(isinstance(part.basis, Constant) for part in self.parts if axis in part.axes)

    @property
    def is_plain_shift(self) -> bool:
        return self.is_constant(EAST) and self.is_constant(UP)

    def along(self, axis: int, places: Places) -> Any:
        """The correction along one axis, as a number or an array that broadcasts to the places."""
        return sum((part.along(axis, places) for part in self.parts if axis in part.axes), 0.0)

    def adding(self, *parts: Part) -> Model:
        """With these parts too, all in the order of `steps.ALL`."""
        order = (steps.OFFSET, *steps.ALL)
        return Model(tuple(sorted((*self.parts, *parts), key=lambda part: order.index(part.step))))

    def without(self, *unwanted: str) -> Model:
        return Model(tuple(part for part in self.parts if part.step not in unwanted))

    @property
    def coefficients(self) -> np.ndarray:
        """Those of all parts in one vector: part by part, and axis by axis."""
        return np.concatenate([part.coefficients.ravel() for part in self.parts])

    def spans(self) -> Iterator[tuple[Part, slice]]:
        """Each part, and where it lies in `coefficients`."""
        start = 0
        for part in self.parts:
            yield part, slice(start, start + part.coefficients.size)
            start += part.coefficients.size

    def with_coefficients(self, values: np.ndarray) -> Model:
        parts = (replace(p, coefficients=values[span].reshape(p.coefficients.shape)) for p, span in self.spans())
        return Model(tuple(parts))

    def design(self, places: Places, partials: tuple[Any, Any, Any]) -> np.ndarray:
        """A row per place and a column per coefficient: its basis function times ∂dh/∂(its axis)."""
        design = np.empty((len(places.x), len(self.coefficients)))
        for part, span in self.spans():
            columns = part.basis.columns(places)
            for axis, block in zip(part.axes, np.split(design[:, span], len(part.axes), axis=1)):
                np.multiply(columns, np.reshape(partials[axis], (-1, 1)), out=block)
        return design
