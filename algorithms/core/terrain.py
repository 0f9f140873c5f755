"""Gradient, slope and aspect."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

HORN = "horn"
ZEVENBERGEN_THORNE = "zevenbergen-thorne"
# The weights 1, 2 and 1 add up to four, and each difference spans two cells.
_HORN_WEIGHT = 1 / 8
# arctan(u) / u as a polynomial in u², to 2·10⁻⁸ for |u| ≤ 1 (Abramowitz and Stegun 4.4.49), highest power first.
_ARCTAN_SERIES = (
    0.0028662257,
    -0.0161657367,
    0.0429096138,
    -0.0752896400,
    0.1065626393,
    -0.1420889944,
    0.1999355085,
    -0.3333314528,
    1.0,
)


def pixel_gradient(heights: np.ndarray, method: str = HORN) -> tuple[np.ndarray, np.ndarray]:
    """Rise per column and per row of all but the outer cells of the last two axes.

    Horn (1981) weights the three central differences of the 3×3 neighbourhood 1:2:1; Zevenbergen and Thorne (1987)
    take the middle one alone. A cell that is void, or needs a void neighbour, gives NaN.

    >>> pixel_gradient(np.array([[0.0, 2, 4], [1, 3, 5], [2, 4, 6]]))
    (array([[2.]]), array([[1.]]))
    """
    across = heights[..., :, 2:] - heights[..., :, :-2]
    down = heights[..., 2:, :] - heights[..., :-2, :]
    if method == HORN:
        # Adding neighbours twice gives the weights 1:2:1.
        across = across[..., :-1, :] + across[..., 1:, :]
        down = down[..., :-1] + down[..., 1:]
        per_column = across[..., :-1, :] + across[..., 1:, :]
        per_row = down[..., :-1] + down[..., 1:]
        per_column *= _HORN_WEIGHT
        per_row *= _HORN_WEIGHT
    else:
        per_column, per_row = across[..., 1:-1, :] * 0.5, down[..., 1:-1] * 0.5
    per_column[np.isnan(heights[..., 1:-1, 1:-1])] = np.nan
    return per_column, per_row


def ground_gradient(per_column: Any, per_row: Any, inverse: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Rise per metre east and north, given the four terms of :meth:`GroundScale.inverse_over`."""
    return per_column * inverse[0] + per_row * inverse[2], per_column * inverse[1] + per_row * inverse[3]


def one_sided_gradient(heights: np.ndarray, inverse: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Rise per metre east and north by central differences, and beside a void by the neighbour that exists."""
    across, down = np.diff(heights[..., 1:-1, :], axis=-1), np.diff(heights[..., 1:-1], axis=-2)
    steps = (across[..., :-1], across[..., 1:]), (down[..., :-1, :], down[..., 1:, :])
    # Where one step is NaN, both `fmin` and `fmax` give the other.
    per_column, per_row = ((np.fmin(before, after) + np.fmax(before, after)) * 0.5 for before, after in steps)
    return ground_gradient(per_column, per_row, inverse)


def slope_degrees(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """``arctan √(gx² + gy²)``, from the rise per metre east and north.

    >>> slope_degrees(np.array([0.6]), np.array([0.8]))
    array([45.])
    """
    squared = east * east + north * north
    half_tangent = np.sqrt(squared) / (1 + np.sqrt(1 + squared))
    return _angle_from_half(half_tangent)


def aspect_degrees(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """The downhill direction, clockwise from north in [0, 360); NaN on level ground.

    >>> aspect_degrees(np.array([-1.0]), np.array([0.0]))
    array([90.])
    """
    with np.errstate(invalid="ignore"):  # level ground gives 0 / 0
        from_meridian = _angle_from_half(east / (np.sqrt(east * east + north * north) + np.abs(north)))
    # Ground that rises to the north faces 180° + that angle, and ground that rises to the south 360° − that angle.
    aspect = 270 - np.copysign(90 - from_meridian, north)
    aspect[aspect >= 360] -= 360
    return aspect


def _angle_from_half(half_tangent: np.ndarray) -> np.ndarray:
    """The angle in degrees whose half has this tangent, from −1 to 1.

    In single precision a polynomial is as exact as numpy's arctangent, and several times faster.
    """
    if half_tangent.dtype != np.float32:
        return 2 * np.degrees(np.arctan(half_tangent))
    squared = half_tangent * half_tangent
    *higher, constant = (2 * math.degrees(coefficient) for coefficient in _ARCTAN_SERIES)
    # Horner's rule, in place.
    angle = squared * higher[0]
    for coefficient in higher[1:]:
        angle += coefficient
        angle *= squared
    angle += constant
    angle *= half_tangent
    return angle


def squared_tangent(padded: np.ndarray, inverse: Sequence[Any]) -> np.ndarray:
    """tan² of Horn's slope, from heights with a halo of one cell. ``inverse`` is `GroundScale.inverse_over`."""
    east, north = ground_gradient(*pixel_gradient(padded), inverse)
    return east * east + north * north
