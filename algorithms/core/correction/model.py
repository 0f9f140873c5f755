"""A correction as a sum of parts, each of which moves the DEM along some axes.

The corrected height at a place p is ``DEM(p − (east, north)(p)) + up(p)``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .bases import Basis, Constant
from .places import EAST, NORTH, UP, Places


@dataclass(frozen=True)
class Part:
    """What one step adds to the DEM, in metres: a row of ``coefficients`` of the basis for each of ``axes``.

    ``limits`` holds the least and the greatest value per axis.
    """

    step: str
    axes: tuple[int, ...]
    basis: Basis
    coefficients: np.ndarray
    limits: np.ndarray | None = None

    def along(self, axis: int, places: Places) -> Any:
        """The metres that this part adds along one of its axes."""
        index = self.axes.index(axis)
        values = self.basis.evaluate(self.coefficients[index], places)
        return values if self.limits is None else np.clip(values, *self.limits[index].tolist())


@dataclass(frozen=True)
class Model:
    """The sum of its parts.

    >>> lift = Model((Part("vertical shift", (UP,), Constant(), np.array([[-3.0]])),))
    >>> lift.translation, lift.is_plain_shift
    ((0.0, 0.0, -3.0), True)
    """

    parts: tuple[Part, ...]

    def has(self, *steps: str) -> bool:
        """Whether it has any of these steps."""
        return any(part.step in steps for part in self.parts)

    def only(self, *steps: str) -> Model:
        """The parts of these steps."""
        return Model(tuple(part for part in self.parts if part.step in steps))

    def without(self, *steps: str) -> Model:
        """The parts of all other steps."""
        return Model(tuple(part for part in self.parts if part.step not in steps))

    @property
    def layers(self) -> set[str]:
        """The names of those `Places.layers` that it needs."""
        return {name for part in self.parts for name in part.basis.layers}

    def is_constant(self, axis: int) -> bool:
        """Whether it adds the same everywhere along this axis."""
        return all(isinstance(part.basis, Constant) for part in self.parts if axis in part.axes)

    @property
    def is_plain_shift(self) -> bool:
        """Whether it moves the whole DEM as one body."""
        return self.is_constant(EAST) and self.is_constant(UP)

    @property
    def translation(self) -> tuple[float, float, float]:
        """The metres east, north and up that its constant parts add."""
        constant = Model(tuple(part for part in self.parts if isinstance(part.basis, Constant)))
        anywhere = Places(np.zeros(1), np.zeros(1))
        return constant.along(EAST, anywhere), constant.along(NORTH, anywhere), constant.along(UP, anywhere)

    def along(self, axis: int, places: Places) -> Any:
        """The correction along one axis, as a number or an array that broadcasts to the places."""
        return sum((part.along(axis, places) for part in self.parts if axis in part.axes), 0.0)

    def lifted(self, metres: float) -> Model:
        """With so much more in the vertical offset, which is the first part."""
        offset, *others = self.parts
        return Model((replace(offset, coefficients=offset.coefficients + metres), *others))

    def spans(self) -> Iterator[tuple[Part, slice]]:
        """Each part, and where it lies among the coefficients of all: part by part, and axis by axis."""
        start = 0
        for part in self.parts:
            yield part, slice(start, start + part.coefficients.size)
            start += part.coefficients.size

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        return sum(part.coefficients.size for part in self.parts)

    def design(self, axis: int, places: Places) -> np.ndarray:
        """A row per place and a column per coefficient: how far it moves the DEM there along one axis."""
        design = np.zeros((len(places.x), self.size))
        for part, span in self.spans():
            if axis in part.axes:
                start = span.start + part.axes.index(axis) * part.basis.size
                design[:, start : start + part.basis.size] = part.basis.columns(places)
        return design
