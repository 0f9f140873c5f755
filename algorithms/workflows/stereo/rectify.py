"""Windows of two images in their epipolar geometry, and points matched between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.grid import Window
from ...core.stereo.correlate import correlate, find_corners
from ...core.stereo.epipolar import Epipolar
from ...core.stereo.sensor import finite_median
from ...io.stereo.views import View


@dataclass(frozen=True)
class Matches:
    """Rows of pixels in both images and of ground points; ``drift`` is the miss across the epipolar line, in metres."""

    first: np.ndarray
    second: np.ndarray
    ground: np.ndarray
    drift: np.ndarray

    def take(self, rows: Any) -> Matches:
        return Matches(self.first[rows], self.second[rows], self.ground[rows], self.drift[rows])


def rectified(view: View, geometry: Epipolar, side: int, window: Window) -> np.ndarray:
    """A window of one image in epipolar geometry. Pixels much finer than the cell are averaged first."""
    column, row = geometry.image_positions(side, window)
    c = column[::8, ::8]
    r = row[::8, ::8]
    areas = np.abs(np.diff(c)[1:] * np.diff(r, axis=0)[:, 1:] - np.diff(r)[1:] * np.diff(c, axis=0)[:, 1:])
    shown = view.image.bands[0].grid.contains(c, r)[1:, 1:]
    step = np.sqrt(np.nan_to_num(finite_median(areas[shown] if shown.any() else areas))) / 8
    return view.image.sample(column, row, max(int(step + 0.3), 1))


def outline(view: View, geometry: Epipolar, side: int) -> Window:
    """The rectified window that holds a whole image."""
    return window_around(*geometry.from_image(side, *view.lattice(5 if view.is_rpc else 17)))


def window_around(u: np.ndarray, v: np.ndarray) -> Window:
    known = np.isfinite(u) & np.isfinite(v)
    return Window.around(u[known], v[known]) if known.any() else Window(0, 0, 0, 0)


def disparity_range(
    views: Sequence[View], geometry: Epipolar, window: Window, heights: Sequence[float]
) -> tuple[int, int]:
    """The disparities that a window can have between two heights while its partner stays on the second image."""
    u, v = np.meshgrid(*(np.linspace(0, size, 5) + start for start, size in zip(window[:2], window[2:])))
    low, high = (geometry.disparity(u, v, height) for height in heights)
    partner = outline(views[1], geometry, 1)
    least, most = partner.column - window.column - window.width, partner.column + partner.width - window.column
    lowest = float(np.nanmin(low)) if np.isfinite(low).any() else least
    highest = float(np.nanmax(high)) if np.isfinite(high).any() else most
    return int(np.floor(max(lowest, least))) - 2, int(np.ceil(min(highest, most))) + 2


def match_points(
    views: Sequence[View], geometry: Epipolar, window: Window, heights: Sequence[float], reach: int, points: Any
) -> Matches:
    """Match points of the first image, up to ``reach`` rows off the epipolar line.

    ``points`` are rows of (column, row), or the number of corners to pick along a side of the window.
    """
    low, high = disparity_range(views, geometry, window, heights)
    left = rectified(views[0], geometry, 0, window)
    if isinstance(points, int):
        places = find_corners(left, points)
    else:
        places = np.column_stack(geometry.from_image(0, *points.T)) - window[:2]
    moves = np.full(places.shape, np.nan)
    if high > low and np.isfinite(left).any():
        searched = Window(window.column + low, window.row - reach, window.width + high - low, window.height + 2 * reach)
        moves = correlate(left, rectified(views[1], geometry, 1, searched), places) + np.array([low, -reach])
    u, v = (places + window[:2]).T
    disparity, drop = moves.T
    return Matches(
        np.column_stack(geometry.to_image(0, u, v)),
        np.column_stack(geometry.to_image(1, u + disparity, v + drop)),
        np.column_stack(geometry.intersect(u, v, disparity)[:3]),
        (drop + geometry.drift) * geometry.cell,
    )
