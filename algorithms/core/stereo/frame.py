"""Frame cameras: central projection with Brown's lens distortion."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from .rpc import LOWEST_GROUND

# Lines of sight that are flatter than this, in metres along per metre down, meet the ground too far away to map.
_FLATTEST = 4.0
# Tangents from the axis, out to 84°, at which a fold of the distortion is looked for.
_TANGENTS = np.linspace(0, 10, 2001)[1:]
# The polynomial is about to fold where its derivative falls under this.
_FOLDING = 0.1
# Newton's method for the inverse distortion, in tangents: its steps, their longest, and the nudge for derivatives.
_NEWTON_STEPS = 30
_LONGEST_STEP = 0.2
_NUDGE = 1e-7
# It stops at the first miss, and has failed above the second.
_CLOSE = 1e-11
_FAILED = 1e-6
# A point must lie ahead of the camera by this share of its distance from the axis.
_LEAST_AHEAD = 0.05


@dataclass(frozen=True)
class Lens:
    """Focal lengths and principal point in pixels; radial (k1, k2, k3) and tangential (p1, p2) terms as in OpenCV."""

    focal: tuple[float, float]
    centre: tuple[float, float]
    radial: tuple[float, float, float] = (0.0, 0.0, 0.0)
    tangential: tuple[float, float] = (0.0, 0.0)

    @cached_property
    def _reach(self) -> float:
        """The squared radius beyond which the polynomial folds back, and would put far ground inside the image."""
        k1, k2, k3 = self.radial
        squares = _TANGENTS**2
        folding = 1 + 3 * k1 * squares + 5 * k2 * squares**2 + 7 * k3 * squares**3 < _FOLDING
        return float(squares[np.argmax(folding)]) if folding.any() else np.inf

    def _distort(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k1, k2, k3 = self.radial
        p1, p2 = self.tangential
        square = np.minimum(x * x + y * y, self._reach)
        gain = 1 + square * (k1 + square * (k2 + square * k3))
        return (
            x * gain + 2 * p1 * x * y + p2 * (square + 2 * x * x),
            y * gain + 2 * p2 * x * y + p1 * (square + 2 * y * y),
        )

    def to_pixel(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the tangents of a direction to the right of the axis and below it."""
        x, y = self._distort(x, y)
        return x * self.focal[0] + self.centre[0], y * self.focal[1] + self.centre[1]

    def to_direction(self, column: Any, row: Any) -> tuple[np.ndarray, np.ndarray]:
        """The undistorted direction of pixels, as (right, down) per unit forwards."""
        wanted = np.stack([(column - self.centre[0]) / self.focal[0], (row - self.centre[1]) / self.focal[1]])
        guess = wanted.copy()
        for _ in range(_NEWTON_STEPS):
            here = np.stack(self._distort(*guess))
            miss = wanted - here
            if not (np.abs(miss) > _CLOSE).any():
                break
            x, y = guess
            nudged = (x + _NUDGE, y), (x, y + _NUDGE)
            (a, c), (b, d) = ((np.stack(self._distort(*at)) - here) / _NUDGE for at in nudged)
            step = np.stack([d * miss[0] - b * miss[1], a * miss[1] - c * miss[0]]) / (a * d - b * c)
            guess = guess + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        x, y = np.where(np.abs(miss).max(axis=0) < _FAILED, guess, np.nan)
        return x, y


class AngleSystem(Enum):
    """How three angles turn the image axes (right, up, backwards) into the map's.

    OMEGA_PHI_KAPPA is ``Rx(ω)·Ry(φ)·Rz(κ)`` and PHI_OMEGA_KAPPA is ``Ry(φ)·Rx(ω)·Rz(κ)``. In the system of Chinese
    textbooks φ turns the other way: ``Ry(−φ)·Rx(ω)·Rz(κ)``, whose element a₃ is ``−sin φ cos ω``.
    """

    OMEGA_PHI_KAPPA = auto()
    CHINESE_PHI_OMEGA_KAPPA = auto()
    PHI_OMEGA_KAPPA = auto()


def rotation_from_angles(
    omega: float, phi: float, kappa: float, system: AngleSystem = AngleSystem.OMEGA_PHI_KAPPA
) -> np.ndarray:
    """A `FrameCamera`'s rotation from degrees. Its last row is the direction of view.

    >>> rotation_from_angles(0, 30, 0, AngleSystem.CHINESE_PHI_OMEGA_KAPPA)[2, [0, 2]].round(3).tolist()
    [0.5, -0.866]
    """
    axes, angles = {
        AngleSystem.OMEGA_PHI_KAPPA: ("XYZ", [omega, phi, kappa]),
        AngleSystem.PHI_OMEGA_KAPPA: ("YXZ", [phi, omega, kappa]),
        AngleSystem.CHINESE_PHI_OMEGA_KAPPA: ("YXZ", [-phi, omega, kappa]),
    }[system]
    return (Rotation.from_euler(axes, angles, degrees=True).as_matrix() * (1, -1, -1)).T


@dataclass(frozen=True, eq=False)
class FrameCamera:
    """``rotation`` turns (east, north, up) into (right, down, forwards); ``position`` is in metres.

    ``unit`` is metres per unit of the map coordinates that the methods take and give. Heights are metres.
    """

    lens: Lens
    position: np.ndarray
    rotation: np.ndarray
    unit: float = 1.0

    @property
    def height_limits(self) -> tuple[float, float]:
        """The lowest and the highest ground that it can see, in metres."""
        return min(LOWEST_GROUND, self.position[2] - 1000), float(self.position[2])

    def project(self, x: Any, y: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
        """The column and row at which ground points appear. Heights are in metres."""
        ground = np.stack(np.broadcast_arrays(np.multiply(x, self.unit), np.multiply(y, self.unit), z), axis=-1)
        right, down, ahead = np.einsum("ij,...j->i...", self.rotation, ground - self.position)
        ahead = np.where(ahead > _LEAST_AHEAD * np.hypot(right, down), ahead, np.nan)
        return self.lens.to_pixel(right / ahead, down / ahead)

    def locate(self, column: Any, row: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
        """The map coordinates where the rays of pixels reach the heights ``z``, in metres."""
        column, row, z = np.broadcast_arrays(column, row, z)
        right, down = self.lens.to_direction(column, row)
        east, north, up = np.einsum("ji,j...->i...", self.rotation, np.stack([right, down, np.ones_like(right)]))
        meets = (-up * _FLATTEST > np.hypot(east, north)) & (z < self.position[2])
        length = (z - self.position[2]) / np.where(meets, up, np.nan)
        return (self.position[0] + length * east) / self.unit, (self.position[1] + length * north) / self.unit

    def corrected(self, parameters: np.ndarray) -> FrameCamera:
        """Moved by three distances in metres, and turned by three small angles in radians."""
        turn = Rotation.from_rotvec(np.array(parameters[3:])).as_matrix()
        return replace(self, position=self.position + parameters[:3], rotation=turn @ self.rotation)
