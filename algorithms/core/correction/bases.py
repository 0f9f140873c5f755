"""The shapes that a correction is made of. Each is a sum of functions of place, with a coefficient per function.

``columns(places)`` gives the functions at points, a column each. ``evaluate(coefficients, places)`` gives their sum,
at points or over a grid.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Union

import numpy as np

from ..interpolate import cubic, cubic_over, cubic_weights
from .covariates import ELEVATION
from .kriging import Lattice
from .trend import ACROSS, ALONG, Term, Trend

# A wave keeps its height out to this many half spans of the control, and then fades over this many more.
_WAVE_REACH, _WAVE_FADE = 2.0, 2.0
# Cubic interpolation looks this many nodes beyond a position.
_CUBIC_REACH = 2


@dataclass(frozen=True)
class Places:
    """Metres along the DEM's columns and rows, the DEM's height there, and the zone (0 outside all).

    Over a grid, ``x`` is one row and ``y`` one column.
    """

    x: np.ndarray
    y: np.ndarray
    height: Any = np.nan
    zone: Any = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast(self.x, self.y).shape

    @property
    def is_grid(self) -> bool:
        return self.x.ndim == self.y.ndim == 2 and self.x.shape[0] == self.y.shape[1] == 1

    def take(self, selection: Any) -> Places:
        return Places(*(np.broadcast_to(values, self.shape)[selection] for values in vars(self).values()))


@dataclass(frozen=True)
class Constant:
    size = 1

    def columns(self, places: Places) -> np.ndarray:
        return np.ones((len(places.x), 1))

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        return float(coefficients[0])


@dataclass(frozen=True)
class PerZone:
    """A constant in each of ``size`` zones."""

    size: int

    def columns(self, places: Places) -> np.ndarray:
        return np.eye(self.size)[np.broadcast_to(places.zone, places.shape)]

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        return coefficients.astype(places.x.dtype)[places.zone]


@dataclass(frozen=True)
class Polynomial:
    """Terms in position and height, in the scaled variables of ``frame``, which level off beyond the control."""

    frame: Trend
    terms: tuple[Term, ...]

    @property
    def size(self) -> int:
        return len(self.terms)

    def columns(self, places: Places) -> np.ndarray:
        return np.column_stack(list(self.frame.terms(self.terms, places.x, places.y, self._heights(places))))

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        trend = replace(self.frame, coefficients=dict(zip(self.terms, coefficients.tolist())))
        return trend(places.x, places.y, self._heights(places))

    @staticmethod
    def _heights(places: Places) -> dict[str, np.ndarray]:
        return {ELEVATION: np.broadcast_to(places.height, places.shape)}

    def reaching(self, reach: dict[str, float]) -> Polynomial:
        """The same terms, with these variables running on to so many half spans of the control."""
        scales = {name: replace(scale, reach=reach.get(name, scale.reach)) for name, scale in self.frame.scales.items()}
        return replace(self, frame=replace(self.frame, scales=scales))


@dataclass(frozen=True)
class Wave:
    """``a·cos(k·p) + b·sin(k·p)``, with the ``wavenumber`` k in radians per metre of x and y.

    Its phase is not known far from the control, whose extent ``frame`` holds, so it fades there.
    """

    wavenumber: tuple[float, float]
    frame: Trend
    size = 2

    @property
    def wavelength(self) -> float:
        return float(2 * np.pi / np.hypot(*self.wavenumber))

    def columns(self, places: Places) -> np.ndarray:
        phase = self._phase(places)
        return np.column_stack([np.cos(phase), np.sin(phase)]) * self._envelope(places)[:, None]

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        amplitude, lag = float(np.hypot(*coefficients)), float(np.arctan2(coefficients[1], coefficients[0]))
        return amplitude * np.cos(self._phase(places) - lag) * self._envelope(places)

    def _phase(self, places: Places) -> np.ndarray:
        return self.wavenumber[0] * places.x + self.wavenumber[1] * places.y

    def _envelope(self, places: Places) -> np.ndarray:
        scales = {name: replace(scale, reach=_WAVE_REACH + _WAVE_FADE) for name, scale in self.frame.scales.items()}
        along, across = replace(self.frame, scales=scales).terms([(ALONG,), (ACROSS,)], places.x, places.y, {})
        beyond = np.maximum(np.maximum(np.abs(along), np.abs(across)) - _WAVE_REACH, 0)
        return 1 - beyond / _WAVE_FADE


@dataclass(frozen=True)
class Nodes:
    """Values at the nodes of a lattice, row by row, interpolated by cubic convolution and level beyond its edges."""

    lattice: Lattice

    @property
    def shape(self) -> tuple[int, int]:
        return self.lattice.rows + 1, self.lattice.columns + 1

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def places(self) -> Places:
        row, column = np.indices(self.shape).reshape(2, -1) * self.lattice.spacing
        return Places(self.lattice.left + column, self.lattice.top + row)

    def columns(self, places: Places) -> np.ndarray:
        column, row = self.lattice.position(places.x, places.y)
        down, across = _node_weights(row, self.shape[0]), _node_weights(column, self.shape[1])
        return (down[:, :, None] * across[:, None, :]).reshape(len(row), -1)

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        values = np.pad(coefficients.reshape(self.shape), _CUBIC_REACH, mode="edge")
        column, row = self.lattice.position(places.x, places.y)
        if not places.is_grid:
            return cubic(values, column + _CUBIC_REACH, row + _CUBIC_REACH)
        first, last = int(row.min()), int(row.max()) + 1
        near = values[first : last + 2 * _CUBIC_REACH + 1]
        return cubic_over(near, column.ravel() + _CUBIC_REACH, row.ravel() + _CUBIC_REACH - first)


def _node_weights(position: np.ndarray, count: int) -> np.ndarray:
    """A row per position, with the weights of the four nodes around it. The end nodes stand in for those beyond."""
    weights, before = np.zeros((len(position), count)), np.floor(position).astype(np.intp)
    for step, weight in enumerate(cubic_weights(position - before), -1):
        weights[np.arange(len(position)), np.clip(before + step, 0, count - 1)] += weight
    return weights


Basis = Union[Constant, PerZone, Polynomial, Wave, Nodes]
