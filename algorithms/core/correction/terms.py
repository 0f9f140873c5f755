"""What a component hands to the fit: columns whose coefficients share one variance, and what is expected of that."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .bases import Basis
from .model import Part
from .places import Places

# A combination of columns with a smaller share of their sum of squares at the points is not seen by them.
_UNSEEN = 1e-4
# The points at which that share is measured.
_MOST_POINTS = 3000


@dataclass(frozen=True)
class Prior:
    """An error is present with this ``chance``. Its standard deviation is then log-normal about ``size``.

    ``spread`` is the standard deviation of its logarithm. ``size`` is in metres; or, if ``relative``, in units of the
    scatter of the DEM's heights, so that one prior serves a drone survey and an old map. An error that is
    ``only_feared`` widens the uncertainty as far as the points cannot rule it out, and is never corrected.
    """

    chance: float
    size: float
    spread: float = 1.0
    relative: bool = False
    only_feared: bool = False

    def median(self, scatter: float) -> float:
        """In metres, for a DEM whose heights scatter by so many."""
        return self.size * scatter if self.relative else self.size

    def surprise(self, variance: float, scatter: float) -> float:
        """By how much the logarithm of the prior has fallen from its median up to this variance."""
        return max(float(np.log(np.sqrt(variance) / self.median(scatter))) / self.spread, 0) ** 2 / 2


@dataclass(frozen=True)
class Term:
    """A part to be fitted. Its coefficients are ``modes @ values``, and the values have the prior ``N(0, variance)``.

    ``unseen`` are further modes, of which the points say nothing. A term that is not ``applied`` is an error of the
    DEM that stays in it. One ``of_control`` is no error of the DEM at all. Without a ``prior`` the values are free.
    """

    step: str
    axes: tuple[int, ...]
    basis: Basis
    prior: Prior | None
    modes: np.ndarray
    unseen: np.ndarray
    values: np.ndarray
    variance: float = 0.0
    applied: bool = True
    of_control: bool = False

    @classmethod
    def of(
        cls, step: str, axes: tuple[int, ...], basis: Basis, prior: Prior | None, modes: np.ndarray | None = None
    ) -> Term:
        """Before any fit. By default each coefficient is a mode."""
        modes = np.eye(len(axes) * basis.size) if modes is None else modes
        return cls(step, axes, basis, prior, modes, modes[:, :0], np.zeros(modes.shape[1]))

    def seen_from(self, places: Places) -> Term:
        """With the modes that the points see, and the others as ``unseen``. Tracks see few of a lattice's."""
        columns = self.basis.columns(places.take(slice(None, None, len(places.x) // _MOST_POINTS + 1)))
        strengths, directions = np.linalg.eigh(columns.T @ columns)
        is_seen = strengths > _UNSEEN * strengths.sum()
        per_axis = np.eye(len(self.axes))
        modes = np.kron(per_axis, directions[:, is_seen])
        unseen = np.kron(per_axis, directions[:, ~is_seen])
        return replace(self, modes=modes, unseen=unseen, values=np.zeros(modes.shape[1]))

    def left_in(self) -> Term:
        """The same term, to be fitted and not applied."""
        return replace(self, applied=False)

    def columns(self, places: Places) -> dict[int, np.ndarray]:
        """For each axis, how far each mode moves the DEM at these places."""
        functions = self.basis.columns(places)
        return {axis: functions @ modes for axis, modes in zip(self.axes, np.split(self.modes, len(self.axes)))}

    def part(self, values: np.ndarray | None = None) -> Part:
        """With its own values, or with others."""
        coefficients = self.modes @ (self.values if values is None else values)
        return Part(self.step, self.axes, self.basis, coefficients.reshape(len(self.axes), -1))


def spans_of(terms: list[Term]) -> list[slice]:
    """Where each term lies among the values of all."""
    ends = np.cumsum([len(term.values) for term in terms]).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends)]


def per_value(terms: list[Term], per_term: Any) -> np.ndarray:
    """Something that is given for each term, repeated for each of its values."""
    return np.repeat(per_term, [len(term.values) for term in terms])
