"""A satellite's path over one scene, in Earth-fixed WGS 84 metres."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import AltiDemError
from ..text import tr

# State vectors are kept up to these seconds from the image, and at least this many of them.
_MARGIN_SECONDS = 30.0
_LEAST_KEPT = 8
# Metres. A real orbit lies within millimetres of its polynomial.
_LARGEST_MISFIT = 1.0
# Metres from the Earth's centre: from the ground at the poles to beyond a geostationary orbit.
_LEAST_RADIUS = 6.35e6
_LARGEST_RADIUS = 5e7
# With this many vectors, their positions alone give the orbit.
_ENOUGH_POSITIONS = 6
# The polynomial's degree for an arc that reaches less than these seconds each way, and for a longer one.
_SHORT_ARC = 60
_SHORT_DEGREE = 5
_LONG_DEGREE = 7
# The path is nearly straight, so Newton's method needs few steps.
_NEWTON_STEPS = 5


@dataclass(frozen=True, eq=False)
class Orbit:
    """State vectors, and a least-squares polynomial through them. Make one with :meth:`around`.

    From six vectors on, only positions are fitted: products' velocities can disagree with them by centimetres a
    second, which would put waves into the phase.
    """

    times: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray | None = None

    @classmethod
    def around(cls, times: Any, positions: Any, velocities: Any, start: float, end: float, name: str) -> Orbit:
        """The checked part of an orbit that serves the image ``name``, taken from ``start`` to ``end`` seconds."""
        times, order = np.unique(np.asarray(times, np.float64), return_index=True)
        positions = np.asarray(positions, np.float64).reshape(-1, 3)[order]
        if len(times) < (4 if velocities is None else 3) or not np.any(positions):
            raise missing_orbit(name)
        if not times[0] - 1 <= start <= end <= times[-1] + 1:
            raise AltiDemError(
                tr(
                    "The orbit of {name} does not cover the time of the image. Give it the state vectors of its own "
                    "pass, from before the first line to after the last.",
                    name=name,
                )
            )
        distance = np.abs(times - (start + end) / 2)
        keep = distance <= max((end - start) / 2 + _MARGIN_SECONDS, np.sort(distance)[:_LEAST_KEPT][-1])
        if velocities is not None:
            velocities = np.asarray(velocities, np.float64).reshape(-1, 3)[order][keep]
        orbit = cls(times[keep], positions[keep], velocities)
        if not orbit._plausible():
            raise AltiDemError(
                tr(
                    "The state vectors of {name} do not form an orbit. They must be Earth-fixed (WGS 84), in metres "
                    "and metres per second.",
                    name=name,
                )
            )
        return orbit

    def _plausible(self) -> bool:
        radius = np.linalg.norm(self.positions, axis=1)
        in_range = (radius > _LEAST_RADIUS) & (radius < _LARGEST_RADIUS)
        if not (in_range.all() and np.isfinite(self._equations[1]).all()):
            return False
        design, observed = self._equations
        moves = np.linalg.norm(self.positions[-1] - self.positions[0]) > self.times[-1] - self.times[0]
        return bool(moves and np.abs(design @ self._series[0] - observed).max() < _LARGEST_MISFIT)

    @property
    def _half_span(self) -> float:
        return float(self.times[-1] - self.times[0]) / 2

    def _scaled(self, time: Any) -> np.ndarray:
        return (np.asarray(time, np.float64) - self.times[0]) / self._half_span - 1

    @cached_property
    def _equations(self) -> tuple[np.ndarray, np.ndarray]:
        with_velocities = self.velocities is not None and len(self.times) < _ENOUGH_POSITIONS
        highest = _SHORT_DEGREE if self._half_span < _SHORT_ARC else _LONG_DEGREE
        degree = min(len(self.times) * (1 + with_velocities) - 1, highest)
        design = chebyshev.chebvander(self._scaled(self.times), degree)
        if self.velocities is None or not with_velocities:
            return design, self.positions
        rates = design[:, :-1] @ chebyshev.chebder(np.eye(degree + 1)) / self._half_span
        return np.vstack([design, rates]), np.vstack([self.positions, self.velocities])

    @cached_property
    def _series(self) -> list[np.ndarray]:
        series = np.linalg.lstsq(*self._equations, rcond=None)[0]
        return [chebyshev.chebder(series, order, 1 / self._half_span) for order in range(3)]

    def at(self, time: Any, derivative: int = 0) -> np.ndarray:
        """Position, velocity (1) or acceleration (2), shaped (..., 3)."""
        return np.moveaxis(chebyshev.chebval(self._scaled(time), self._series[derivative]), 0, -1)

    def closest(self, points: np.ndarray, closing: Callable[[Any], Any] | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The zero-Doppler time and range of each point; NaN if that is far beyond the state vectors.

        With ``closing``, the moment at which the range instead falls by ``closing(range)`` metres a second.
        """
        margin = max(self._half_span, _MARGIN_SECONDS)
        first, last = self.times[0] - margin, self.times[-1] + margin
        time = np.full(points.shape[:-1], (first + last) / 2)
        for _ in range(_NEWTON_STEPS):
            sight = points - self.at(time)
            velocity = self.at(time, 1)
            distance = np.linalg.norm(sight, axis=-1) if closing else 0.0
            miss = dot(sight, velocity) - (distance * closing(distance) if closing else 0.0)
            step = miss / (dot(velocity, velocity) - dot(sight, self.at(time, 2)))
            time = np.clip(time + step, first, last)
        time = np.where((time > first) & (time < last), time, np.nan)
        return time, np.linalg.norm(points - self.at(time), axis=-1)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The scalar products of vectors that lie along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def unit(vectors: np.ndarray) -> np.ndarray:
    """The vectors along the last axis, scaled to length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def missing_orbit(name: str) -> AltiDemError:
    """The error for an image whose orbit cannot be interpolated."""
    return AltiDemError(
        tr(
            "{name} has no orbit, or too few state vectors: at least four are needed. Apply an orbit file, or export "
            "the image again with its metadata.",
            name=name,
        )
    )
