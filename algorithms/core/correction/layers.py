"""Values that are derived from the DEM around a cell: measures of the terrain, and its detail at several scales."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..ground import GroundScale
from ..interpolate import cubic_weights
from ..progress import checkpoint
from ..terrain import one_sided_gradient, slope_degrees

SLOPE = "slope"
CURVATURE = "curvature"
# A horizontal shift shows in these: aspect by itself, and aspect times the tangent of the slope.
DIRECTIONAL = ("eastness", "northness", "rise_east", "rise_north")
TERRAIN = (SLOPE, *DIRECTIONAL, CURVATURE)
# The Laplacian of the DEM, blurred by a Gaussian of so many cells. Each is close to a difference of two blurred DEMs.
DETAIL = {f"detail {cells:g}": cells for cells in (0.0, 0.6, 1.1, 2.0, 4.0)}
# Cells: the widest blur ends at two and a half standard deviations, and the Laplacian takes one more.
_BLUR_REACH = 10
HALO = _BLUR_REACH + 1
# Below about 2° the aspect is mostly noise, so eastness and northness fade out there.
_LEVEL = 0.035


def derive(heights: np.ndarray, inverse: Sequence[Any], names: Collection[str]) -> dict[str, np.ndarray]:
    """The named layers for all but the `HALO` outer cells of the last two axes. Other names are skipped.

    ``inverse`` is as :meth:`GroundScale.inverse_over` gives it. Slope is in degrees, curvature is the Laplacian in
    1/m, and detail is in metres. Beside a void, differences are one-sided and second differences are zero.
    """
    found = {}
    if any(name in names for name in DETAIL):
        laplacian = np.add(*_second_differences(heights))
        for name in set(names) & set(DETAIL):
            down, across = (_blur(size, DETAIL[name]) for size in laplacian.shape[-2:])
            found[name] = down @ laplacian @ across.T
    near = heights[..., _BLUR_REACH:-_BLUR_REACH, _BLUR_REACH:-_BLUR_REACH]
    if CURVATURE in names:
        across, down = _second_differences(near)
        found[CURVATURE] = across * (inverse[0] ** 2 + inverse[1] ** 2) + down * (inverse[2] ** 2 + inverse[3] ** 2)
    if any(name in names for name in (SLOPE, *DIRECTIONAL)):
        east, north = one_sided_gradient(near, inverse)
        length = -np.sqrt(east * east + north * north + _LEVEL**2)
        found.update(zip(DIRECTIONAL, (east / length, north / length, east, north)))
        found[SLOPE] = slope_degrees(east, north)
    return {name: values for name, values in found.items() if name in names}


def layers_at(
    squares: np.ndarray, column: np.ndarray, row: np.ndarray, scale: GroundScale, names: Collection[str]
) -> dict[str, np.ndarray]:
    """The named layers at pixel positions, from the 2 × 2 cells around each (bilinear) or the 4 × 4 (cubic).

    ``squares`` hold those cells and their `HALO`.
    """
    checkpoint()
    is_cubic = squares.shape[-1] == 4 + 2 * HALO
    down, across = (cubic_weights(t) if is_cubic else [1 - t, t] for t in (row % 1, column % 1))
    weights = np.einsum("in,jn->nij", down, across)
    inverse = list(scale.inverse_at(column, row)[:, :, None, None])
    return {name: np.sum(cells * weights, axis=(1, 2)) for name, cells in derive(squares, inverse, names).items()}


def _second_differences(heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    across = np.diff(heights[..., 1:-1, :], 2, axis=-1)
    down = np.diff(heights[..., 1:-1], 2, axis=-2)
    across[np.isnan(across)] = 0
    down[np.isnan(down)] = 0
    return across, down


@lru_cache(maxsize=64)
def _blur(size: int, cells: float) -> np.ndarray:
    """The matrix that blurs a line of this size and cuts off its ends. Its gain makes up for what a blur takes."""
    offsets = np.arange(size) - np.arange(_BLUR_REACH, size - _BLUR_REACH)[:, None]
    weights = np.exp(-((offsets / cells) ** 2) / 2) if cells else 1.0 * (offsets == 0)
    weights[(np.abs(offsets) > _BLUR_REACH) | (weights < np.finfo(np.float32).eps)] = 0
    return (weights / weights.sum(axis=1, keepdims=True) * np.hypot(cells, 0.5)).astype(np.float32)
