"""The correction that registration finds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import AltiDemError
from ..rounding import rounded_to
from ..statistics import CHI_SQUARED_95
from ..text import tr


class NoHorizontalSolution(AltiDemError):
    """The data cannot fix a horizontal shift. A vertical correction is still possible.

    ``cause`` is the reason alone, as a clause.
    """

    def __init__(self, message: str = "", cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


@dataclass(frozen=True)
class Shift:
    """What to add to the DEM, in metres east, north and up, with standard errors.

    With rotations (radians, right-handed about east, north and up) or a scale, a DEM point P goes to
    ``pivot + (dx, dy, dz) + scale · R · (P − pivot)``; the pivot is in metres from the DEM's centre.
    """

    dx: float = 0.0
    dy: float = 0.0
    dz: float = 0.0
    sigma_x: float = float("nan")
    sigma_y: float = float("nan")
    sigma_z: float = float("nan")
    rotation: tuple[float, ...] = (0.0, 0.0, 0.0)
    scale: float = 1.0
    pivot: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def is_translation(self) -> bool:
        """Whether it has neither a rotation nor a change of scale."""
        return self.scale == 1 and not any(self.rotation)

    @property
    def is_significant(self) -> bool:
        """Whether no horizontal shift at all lies outside the 95 % ellipse of this one."""
        return bool(np.hypot(self.dx / self.sigma_x, self.dy / self.sigma_y) ** 2 > CHI_SQUARED_95)

    def undo(self, east: np.ndarray, north: np.ndarray, up: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where positions on the corrected DEM lay before the correction."""
        east, north, up = east - self.dx, north - self.dy, up - self.dz
        if self.is_translation:
            return east, north, up
        arms = east - self.pivot[0], north - self.pivot[1], up - self.pivot[2]
        inverse = self._rotation_matrix().T / self.scale
        east, north, up = (
            centre + a * arms[0] + b * arms[1] + c * arms[2] for centre, (a, b, c) in zip(self.pivot, inverse)
        )
        return east, north, up

    def moves(self, east: np.ndarray, north: np.ndarray, up: np.ndarray) -> tuple[np.ndarray, ...]:
        """The metres east, north and up by which positions on the DEM are moved. `undo` is the inverse."""
        move = np.array([self.dx, self.dy, self.dz])[:, None]
        if self.is_translation:
            return tuple(move)
        arms = np.array([east, north, up]) - np.array(self.pivot)[:, None]
        return tuple(move + (self.scale * self._rotation_matrix() - np.eye(3)) @ arms)

    def _rotation_matrix(self) -> np.ndarray:
        """Rodrigues' formula for the rotation vector."""
        x, y, z = self.rotation
        angle = np.linalg.norm(self.rotation)
        cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        return np.eye(3) + np.sinc(angle / np.pi) * cross + 0.5 * np.sinc(angle / (2 * np.pi)) ** 2 * cross @ cross


def horizontal_move(shift: Shift) -> str:
    """Rounded to its standard errors."""
    return tr(
        "Moved {east} m {east_or_west} and {north} m {north_or_south}.",
        east=rounded_to(abs(shift.dx), shift.sigma_x),
        east_or_west=tr("east") if shift.dx >= 0 else tr("west"),
        north=rounded_to(abs(shift.dy), shift.sigma_y),
        north_or_south=tr("north") if shift.dy >= 0 else tr("south"),
    )


def vertical_move(shift: Shift) -> str:
    """A sentence that says by how many metres the DEM was raised or lowered."""
    size = rounded_to(abs(shift.dz), shift.sigma_z)
    return tr("Raised by {size} m.", size=size) if shift.dz >= 0 else tr("Lowered by {size} m.", size=size)
