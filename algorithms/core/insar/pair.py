"""Two acquisitions of the same ground: their baseline, and the phase of ``primary × conj(secondary)``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import AltiDemError
from ..statistics import TINY
from ..text import tr
from .geometry import DAY, Geometry
from .orbit import dot, unit

# One fringe would be higher than any relief.
_LARGEST_AMBIGUITY = 20_000.0
# Passes whose headings differ by more are on different tracks.
_LARGEST_TURN = np.radians(2.0)
# Wavelengths that differ by more than this share belong to different sensors or modes.
_SAME_WAVELENGTH = 1e-3
# Seconds. The two satellites of a bistatic pair pass a point less than this apart.
_LONGEST_BISTATIC_LAG = 10
# Seconds. Acquisitions that are closer in time are of a formation.
_LONGEST_FORMATION_LAG = 30
# Metres of height over which the change of the phase is measured.
_HEIGHT_STEP = 100.0


@dataclass(frozen=True)
class Baseline:
    """In metres. ``perpendicular`` is positive with the secondary above the primary's line of sight, ``parallel``
    with it nearer the ground point. ``ambiguity`` is the height of one fringe; at ``critical`` no coherence is left.
    """

    perpendicular: float
    parallel: float
    ambiguity: float
    critical: float
    days: float


@dataclass(frozen=True, eq=False)
class Pair:
    """``frame`` is the grid that the pair is on: the primary's, its multilooked form, or that of a stack.

    In a ``bistatic`` pair the primary transmits for both, which halves the difference between the two paths.
    """

    frame: Geometry
    primary: Geometry
    secondary: Geometry
    bistatic: bool = False

    @property
    def is_simultaneous(self) -> bool:
        """Whether both images were taken by a formation, so that they looked through the same atmosphere."""
        return self.bistatic or abs(self.baseline(*self.frame.centre).days) * DAY < _LONGEST_FORMATION_LAG

    def multilooked(self, across: int, down: int) -> Pair:
        """The pair on a frame whose cells are so many pixels across and down."""
        return replace(self, frame=self.frame.multilooked(across, down))

    def observe(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For Earth-fixed points: the phase ``4π·(R₂ − R₁)/λ``, and their column and row in the secondary."""
        first_time, first = self.primary.sight(points)
        time, second = self.secondary.sight(points)
        if self.bistatic:
            second = (first + second) / 2
            lag = first_time - time + (self.primary.day - self.secondary.day) * DAY
            time = time + np.where(np.abs(lag) < _LONGEST_BISTATIC_LAG, lag / 2, 0)
        phase = 4 * np.pi * (second / self.secondary.wavelength - first / self.primary.wavelength)
        return phase, *self.secondary.pixel(time, second)

    def at(self, column: Any, row: Any, height: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As :meth:`observe`, for pixels of the frame."""
        return self.observe(self.frame.locate(column, row, height))

    def baseline(self, column: float, row: float, height: float = 0.0) -> Baseline:
        """At the ground point of this height that a pixel of the frame sees."""
        point = self.frame.locate(column, row, height)
        first, distance = self.primary.orbit.closest(point)
        second, _ = self.secondary.orbit.closest(point)
        antenna, down, outward = self.primary.axes(first)
        angle = self.primary.look_angle(point, first)
        vector = self.secondary.orbit.at(second) - antenna
        below, above = self.at(column, row, height + _HEIGHT_STEP * np.array([-0.5, 0.5]))[0]
        per_metre = abs(float(above - below)) / _HEIGHT_STEP
        critical = self.primary.wavelength * distance * np.tan(self.frame.incidence(column, row, height))
        return Baseline(
            perpendicular=float(dot(vector, np.cos(angle) * outward - np.sin(angle) * down)),
            parallel=float(dot(vector, unit(point - antenna))),
            ambiguity=2 * np.pi / max(per_metre, TINY),
            critical=float(critical / self.primary.range_spacing) / (1 if self.bistatic else 2),
            days=self.secondary.day - self.primary.day + float(second - first) / DAY,
        )


def check_pair(pair: Pair, primary: str, secondary: str) -> None:
    """Refuse a pair whose geometry cannot give heights."""
    first, second = pair.primary, pair.secondary
    if abs(first.wavelength / second.wavelength - 1) > _SAME_WAVELENGTH:
        raise AltiDemError(
            tr(
                "{primary} and {secondary} have different wavelengths ({first:.2f} and {second:.2f} cm), so they do "
                "not interfere. Use two images of one sensor and mode.",
                primary=primary,
                secondary=secondary,
                first=100 * first.wavelength,
                second=100 * second.wavelength,
            )
        )
    baseline = pair.baseline(*pair.frame.centre)
    if not (_parallel(pair) and abs(baseline.perpendicular) < baseline.critical):
        raise AltiDemError(
            tr(
                "{primary} and {secondary} are from different tracks or frames: they do not see the same ground from "
                "within the critical baseline ({critical:,.0f} m). Use two images of one track and look direction.",
                primary=primary,
                secondary=secondary,
                critical=baseline.critical,
            )
        )
    if baseline.ambiguity > _LARGEST_AMBIGUITY:
        raise AltiDemError(
            tr(
                "{primary} and {secondary} have a zero baseline ({baseline:.2f} m), so their phase says nothing about "
                "height. Choose two different acquisitions, 100 m or more apart, each with its own orbit.",
                primary=primary,
                secondary=secondary,
                baseline=abs(baseline.perpendicular),
            )
        )


def _parallel(pair: Pair) -> bool:
    point = pair.frame.locate(*pair.frame.centre, 0.0)
    headings = [unit(image.orbit.at(image.orbit.closest(point)[0], 1)) for image in (pair.primary, pair.secondary)]
    return pair.primary.side == pair.secondary.side and bool(dot(*headings) > np.cos(_LARGEST_TURN))
