"""A DEM known only around moving points, so that iterating does not read it again."""

from __future__ import annotations

from typing import Any, Callable, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..grid import invert
from ..ground import GroundScale
from ..interpolate import cubic_weights
from ..statistics import height_step
from ..terrain import ground_gradient

# (columns, rows, radius) to squares of side 2·radius + 2 that start radius cells before each position's floor.
PatchReader = Callable[[np.ndarray, np.ndarray, int], np.ndarray]

_REACH = 3  # cells that a point may move before the DEM is read again
# The wide gradient takes this many cells beyond the two around a point, on each side.
_WIDE = 4


class Terrain(NamedTuple):
    """A DEM at some points: heights in metres, and their rise per metre east and north."""

    heights: np.ndarray
    rise_east: np.ndarray
    rise_north: np.ndarray


class Surface:
    """Heights and gradients at one set of points, in metres from the DEM's centre.

    ``wide`` takes the gradient from a plane through ten cells each way, for grids whose noise swamps Horn's.
    """

    def __init__(self, read: PatchReader, scale: GroundScale, wide: bool = False) -> None:
        self.read = read
        self.scale = scale
        self.wide = wide
        self._anchors = np.zeros((2, 0))
        self._patches = np.zeros((0, 0, 0), np.float32)

    def rounding(self) -> float:
        """The step to which the DEM's heights are rounded, judged from the cells that were last read; else 0."""
        return height_step(self._patches)

    def at(self, east: np.ndarray, north: np.ndarray) -> Terrain:
        """Cubic heights, and the gradient east and north; NaN within two cells of a void.

        The cubic's own derivative would correlate with the DEM's noise and draw the fit towards half cells.
        """
        squares, fractions = self._squares(east, north)
        half = _WIDE if self.wide else 1
        level = squares[:, half, half].copy()
        squares = np.ascontiguousarray((squares - level[:, None, None]).transpose(1, 2, 0))
        inner = squares[half - 1 : half + 3, half - 1 : half + 3]
        across, down = fractions
        heights = level + _weigh(inner, cubic_weights(down), cubic_weights(across))
        rises = np.array(
            [_weigh(inner, _smoothing(down), _difference(across)), _weigh(inner, _difference(down), _smoothing(across))]
        )
        if self.wide:
            mean_across, slope_across = _line_fit(across)
            mean_down, slope_down = _line_fit(down)
            planes = np.array([_weigh(squares, mean_down, slope_across), _weigh(squares, slope_down, mean_across)])
            rises = np.where(np.isnan(planes), rises, planes)
        cells_per_metre = list(invert(self.scale.matrix).ravel())
        return Terrain(heights, *ground_gradient(rises[0], rises[1], cells_per_metre))

    def roughness(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """The mean size in metres of the second differences among the 4×4 cells around each point."""
        squares = self._squares(east, north)[0]
        start = _WIDE - 1 if self.wide else 0
        inner = squares[:, start : start + 4, start : start + 4]
        return sum(np.abs(np.diff(inner, 2, axis)).mean(axis=(1, 2)) for axis in (1, 2)) / 2

    def _squares(self, east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells around each point, and how far across and down it lies between the middle four."""
        position = np.array(self.scale.to_pixel(east, north))
        cells = np.floor(position)
        half = _WIDE if self.wide else 1
        if self._anchors.shape != cells.shape or np.abs(cells - self._anchors).max() > _REACH:
            self._anchors, self._patches = cells, self.read(position[0], position[1], _REACH + half)
        left, top = (cells - self._anchors + _REACH).astype(np.intp)
        side = 2 * half + 2
        squares = sliding_window_view(self._patches, (1, side, side))[np.arange(len(left)), top, left, 0]
        return squares, (position - cells).astype(np.float32)


def _weigh(squares: np.ndarray, by_row: Any, by_column: Any) -> np.ndarray:
    lines = np.einsum("jin,in->jn", squares, np.asarray(by_column))
    return np.einsum("jn,jn->n", lines, np.asarray(by_row)).astype(np.float64)


def _line_fit(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights that give the level and the slope of a tapered least-squares line about each position."""
    offsets = np.arange(-_WIDE, _WIDE + 2, dtype=np.float32)[:, None] - t
    taper = 1 - (offsets / (_WIDE + 1)) ** 2
    taper /= taper.sum(axis=0)
    offsets -= (taper * offsets).sum(axis=0)
    return taper, taper * offsets / (taper * offsets**2).sum(axis=0)


def _difference(t: np.ndarray) -> list[np.ndarray]:
    return [(t - 1) / 2, -t / 2, (1 - t) / 2, t / 2]


def _smoothing(t: np.ndarray) -> list[np.ndarray]:
    return [(1 - t) / 4, (2 - t) / 4, (1 + t) / 4, t / 4]
