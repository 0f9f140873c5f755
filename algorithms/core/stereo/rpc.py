"""Rational polynomial coefficients (RPC00B), with an affine correction in image space."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

# Ellipsoidal metres: below the Dead Sea, and above Everest.
LOWEST_GROUND, HIGHEST_GROUND = -550.0, 9000.0
# Powers of longitude, latitude and height in the order of RPC00B.
_POWERS = "000 100 010 001 110 101 011 200 020 002 111 300 120 102 210 030 012 201 021 003"
_EXPONENTS = np.array([list(map(int, term)) for term in _POWERS.split()])
# Newton's method stops at the first miss in pixels, and has failed above the second.
_NEWTON_STEPS = 20
_CLOSE_PIXELS = 1e-5
_FAILED_PIXELS = 1e-3
# Derivatives are taken over this step in normalised coordinates.
_NUDGE = 1e-6
_NUDGES = _NUDGE * np.eye(3, k=-1)[:, :, None]
# Vendors take the range of heights from a coarse DEM, so it is widened by this factor and these metres.
_RANGE_FACTOR = 1.25
_RANGE_METRES = 300
# New coefficients are fitted at these shares of the image's sides, and at this many heights.
_REFIT_STEPS = np.linspace(-0.05, 1.05, 11)
_REFIT_HEIGHTS = 7
# Over a small image some terms look alike. Those weaker than this share of the best are left as they are.
_SINGULAR = 1e-10


def _terms(ground: np.ndarray) -> np.ndarray:
    powers = np.stack([np.ones_like(ground), ground, ground * ground, ground * ground * ground], axis=1)
    return powers[0, _EXPONENTS[:, 0]] * powers[1, _EXPONENTS[:, 1]] * powers[2, _EXPONENTS[:, 2]]


@dataclass(frozen=True, eq=False)
class Rpc:
    """``pixel = offset + scale · numerator / denominator``, cubics in normalised longitude, latitude and height.

    Ground is degrees on WGS 84 and ellipsoidal metres. Image arrays hold the column first, then the row.
    ``affine`` holds (a0, a1, a2) for each, and adds ``a0 + a1·column + a2·row`` to what the polynomials give.
    """

    ground_offset: np.ndarray
    ground_scale: np.ndarray
    image_offset: np.ndarray
    image_scale: np.ndarray
    numerators: np.ndarray
    denominators: np.ndarray
    affine: np.ndarray = field(default_factory=lambda: np.zeros((2, 3)))

    @property
    def height_limits(self) -> tuple[float, float]:
        """The range that the model was fitted for, widened."""
        reach = _RANGE_FACTOR * abs(self.ground_scale[2]) + _RANGE_METRES
        return max(self.ground_offset[2] - reach, LOWEST_GROUND), min(self.ground_offset[2] + reach, HIGHEST_GROUND)

    def project(self, x: Any, y: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
        """The column and row of longitudes and latitudes in degrees, at heights in metres."""
        column, row = self._pixels(self._normalised(x, y, z))
        shape = np.broadcast(x, y, z).shape
        return column.reshape(shape), row.reshape(shape)

    def locate(self, column: Any, row: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method on :meth:`project`, so that the two agree whatever inverse the vendor gives."""
        column, row, z = np.broadcast_arrays(column, row, z)
        wanted = np.stack([column.ravel(), row.ravel()])
        ground = np.zeros((3, z.size))
        ground[2] = (z.ravel() - self.ground_offset[2]) / self.ground_scale[2]
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                pixels, *beside = np.split(self._pixels(np.hstack([ground + step for step in _NUDGES])), 3, axis=1)
                miss = wanted - pixels
                if not (np.abs(miss) > _CLOSE_PIXELS).any():
                    break
                (a, c), (b, d) = (beside - pixels) / _NUDGE
                ground[:2] += np.stack([d * miss[0] - b * miss[1], a * miss[1] - c * miss[0]]) / (a * d - b * c)
            ground[:, ~(np.abs(miss).max(axis=0, initial=0) < _FAILED_PIXELS)] = np.nan
        x, y = ground[:2] * self.ground_scale[:2, None] + self.ground_offset[:2, None]
        return x.reshape(z.shape), y.reshape(z.shape)

    def corrected(self, parameters: np.ndarray) -> Rpc:
        """The model with an affine correction of its pixels, of 2×3 parameters, added."""
        return replace(self, affine=self.affine + np.reshape(parameters, (2, 3)))

    def cropped(self, column: float, row: float, step: float = 1.0) -> Rpc:
        """For a part whose corner is ``column`` and ``row`` pixels from ours, its pixels ``step`` times ours."""
        offset = (self.image_offset + 0.5 - (column, row)) / step - 0.5
        return replace(self, image_offset=offset, image_scale=self.image_scale / step)

    def refitted(self, width: int, height: int) -> tuple[Rpc, float]:
        """Plain coefficients that include the affine correction over an image, and their largest error in pixels.

        The denominators are kept, which makes the fit linear. A shift, and a stretch along an axis, are exact.
        """
        stretch = 1 + np.diag(self.affine[:, 1:])
        offset = self.image_offset * stretch + self.affine[:, 0]
        scale = self.image_scale * stretch
        plain = replace(self, image_offset=offset, image_scale=scale, affine=np.zeros((2, 3)))
        levels = np.linspace(*self.height_limits, _REFIT_HEIGHTS)
        column, row, z = np.meshgrid(_REFIT_STEPS * width, _REFIT_STEPS * height, levels)
        ground = self._normalised(*self.locate(column, row, z), z)
        ground = ground[:, np.isfinite(ground).all(axis=0)]
        terms = _terms(ground)
        wanted = self._pixels(ground)
        missing = (wanted - plain._pixels(ground)) / scale[:, None]
        changes = [
            np.linalg.lstsq((terms / (denominator @ terms)).T, gap, rcond=_SINGULAR)[0]
            for denominator, gap in zip(self.denominators, missing)
        ]
        plain = replace(plain, numerators=self.numerators + changes)
        return plain, float(np.abs(plain._pixels(ground) - wanted).max(initial=0))

    def _normalised(self, x: Any, y: Any, z: Any) -> np.ndarray:
        ground = np.stack([np.ravel(axis) for axis in np.broadcast_arrays(x, y, z)]) - self.ground_offset[:, None]
        ground[0] -= 360 * np.round(ground[0] / 360)
        return ground / self.ground_scale[:, None]

    def _pixels(self, ground: np.ndarray) -> np.ndarray:
        terms = _terms(ground)
        ratio = np.einsum("ij,jk->ik", self.numerators, terms) / np.einsum("ij,jk->ik", self.denominators, terms)
        pixels = ratio * self.image_scale[:, None] + self.image_offset[:, None]
        return pixels + self.affine[:, :1] + self.affine[:, 1:2] * pixels[0] + self.affine[:, 2:] * pixels[1]
