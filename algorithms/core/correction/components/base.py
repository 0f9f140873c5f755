"""What a component is, what it may look at, and the phrases that several share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...registration.shift import Shift
from ...statistics import rms
from ...text import tr
from ..adjustment import Adjustment
from ..bases import Basis, Bumps, Polynomial
from ..kriging import KrigingLattice
from ..model import Model, Part
from ..observations import Observations
from ..places import EAST, NORTH, UP, UPWARDS, Places
from ..terms import Prior, Term

# Metres. Horizontal errors are expected in proportion to the cell size, but finer cells are not placed any better.
_LEAST_CELL = 0.5
# A surface finer than this many gaps would be known along the tracks alone.
_GAPS_PER_SPACING = 1.8
# The step in metres over which a part's gradient is measured.
_NUDGE = 1.0


@dataclass(frozen=True)
class Site:
    """The ``points``, their `Coverage.inner_gap`, and the ``fit`` so far."""

    points: Observations
    gap: float
    fit: Adjustment | None = None

    @property
    def cell(self) -> float:
        """The unit of horizontal errors, in metres."""
        return max(self.points.area.cell, _LEAST_CELL)

    def field(self, step: str, axes: tuple[int, ...], lattice: KrigingLattice, prior: Prior) -> Term:
        """A smooth random field. One that is finer than the gaps is fitted, but applying it would paint stripes."""
        basis = Bumps(lattice)
        term = Term.of(step, axes, basis, prior).seen_from(self.points.places)
        return term if self.resolves(lattice) else term.left_in()

    def resolves(self, lattice: KrigingLattice) -> bool:
        """Whether the points lie densely enough to fix a value at each node."""
        return lattice.spacing >= _GAPS_PER_SPACING * self.gap


@dataclass(frozen=True)
class PartView:
    """What a sentence about a part may use: ``places`` all over the DEM, and the mean correction ``shift``.

    ``axes`` holds the metres east and north per metre of x and of y. ``effects`` is each step's RMS on the heights.
    """

    places: Places
    axes: np.ndarray
    shift: Shift
    effects: dict[str, float]

    def gradient(self, model: Model, axis: int) -> np.ndarray:
        """Of a model along one axis, per metre east and north, at the middle of the DEM."""
        middle = Places(self.places.x.mean(keepdims=True), self.places.y.mean(keepdims=True))
        nudged = Places(middle.x + _NUDGE, middle.y), Places(middle.x, middle.y + _NUDGE)
        per_axis = np.ravel([model.along(axis, at) - model.along(axis, middle) for at in nudged]) / _NUDGE
        return np.linalg.solve(self.axes.T, per_axis)

    def azimuth(self, x: float, y: float) -> float:
        """Degrees from north of the direction in which ``x·X + y·Y`` grows."""
        return azimuth(*np.linalg.solve(self.axes.T, [x, y]))


def azimuth(east: float, north: float) -> float:
    """Degrees clockwise from north, from 0 to 360."""
    return float(np.degrees(np.arctan2(east, north)) % 360)


class Component:
    """One kind of error. ``step`` is its name in STEPS and in result files, so it is fixed.

    A ``rigid`` component has few unknowns and may be large, so it is fitted from the start. ``bases`` are those that
    its stored parts may have. It is left out if it changes the heights by less than ``least_effect`` cells, which by
    default is about the error of interpolating the DEM.
    """

    step: ClassVar[str]
    axes: ClassVar[tuple[int, ...]] = UPWARDS
    rigid: ClassVar[bool] = False
    least_effect: ClassVar[float] = 0.002
    bases: ClassVar[tuple[type[Basis], ...]] = (Polynomial,)

    def label(self) -> str:
        """Its name for users."""
        raise NotImplementedError

    def terms(self, site: Site) -> list[Term]:
        """Its columns and their prior; nothing if this site cannot have such an error."""
        return []

    def revised(self, site: Site, fit: Adjustment, own: list[Term]) -> list[Term]:
        """Its terms after a look at what the fit leaves. Those that are still good are returned as they are."""
        return own

    def finished(self, part: Part, fit: Adjustment) -> Part:
        """A fitted part as it is applied."""
        return part

    def describe(self, model: Model, view: PartView) -> str:
        """How large its parts, which are the ``model``, are over the DEM."""
        if EAST in self.axes:
            east, north = (model.along(axis, view.places) for axis in (EAST, NORTH))
            length = np.hypot(east - east.mean(), north - north.mean())
            return tr(
                "The shift differs from its mean by {typical:.1f} m (RMS), and by up to {most:.1f} m.",
                typical=rms(length),
                most=length.max(),
            )
        error = model.along(UP, view.places)
        return tr(
            "The error spans {span:.2f} m over the DEM ({typical:.2f} m RMS).",
            span=np.ptp(error),
            typical=np.std(error),
        )
