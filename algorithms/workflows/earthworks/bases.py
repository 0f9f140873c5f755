"""The base of one zone: what its volume is measured from."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ...core.earthworks.floor import best_plane, krige_floor
from ...core.earthworks.shares import Polygon, cell_shares
from ...core.earthworks.toe import LEAST_STATIONS, Toe, find_toe, toe_samples
from ...core.grid import Window
from ...core.interpolate import cubic_over
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import read_at
from .design import Design

# A floor is kept at this many nodes along each side of its zone, and its mean is taken over this many squares a side.
_NODES = 25
_SQUARES = 10


class BaseKind(Enum):
    TOE = "toe surface"
    PLANE = "toe plane"
    LOWEST = "lowest toe point"
    LEVEL = "level"
    DESIGN = "design"

    @property
    def follows_the_toe(self) -> bool:
        return self in (BaseKind.TOE, BaseKind.PLANE, BaseKind.LOWEST)


@dataclass(frozen=True)
class Base:
    """A level in metres, a design, or heights at nodes that span the ``window`` and one node more on each side.

    ``sigma`` is the standard error of its mean height, in metres.
    """

    surface: float | Design | np.ndarray
    window: Window
    sigma: float = 0.0
    toe: Toe | None = None

    def over(self, window: Window) -> np.ndarray | float:
        if isinstance(self.surface, Design):
            return self.surface.over(window)
        if not isinstance(self.surface, np.ndarray):
            return self.surface
        columns, rows = (
            1 + (axis.ravel() - first) * (_NODES - 1) / size
            for axis, first, size in zip(window.pixels(), self.window[:2], self.window[2:])
        )
        return cubic_over(self.surface, columns, rows)


def base_from_toe(dem: Raster, polygon: Polygon, window: Window, kind: BaseKind) -> Base | None:
    """None if too little of the outline lies on data. ``window`` holds the polygon."""
    per_cell = np.hypot(*dem.scale.at(window.column, window.row))
    samples = toe_samples([rings[0] * per_cell for rings in polygon], dem.scale.cell_size)
    column, row = np.moveaxis(samples / per_cell, -1, 0)
    toe = find_toe(samples, read_at(dem, column, row, "bilinear").astype(float))
    if toe.is_ground.sum() < LEAST_STATIONS:
        return None

    corner = np.array(window[:2])
    size = np.array(window[2:])
    squares = Window(0, 0, _SQUARES, _SQUARES)
    shares = cell_shares([[(ring - corner) * _SQUARES / size - 0.5 for ring in rings] for rings in polygon], squares)
    inside = (corner + (np.argwhere(shares > 0)[:, ::-1] + 0.5) * size / _SQUARES) * per_cell
    places = toe.places[toe.is_ground]
    heights = toe.heights[toe.is_ground]
    floor = krige_floor(places, heights, inside, shares[shares > 0])
    if kind is BaseKind.LOWEST:
        return Base(float(heights.min()), window, floor.noise, toe)

    nodes = (corner + (np.indices((_NODES + 3,) * 2).reshape(2, -1).T[:, ::-1] - 1) * size / (_NODES - 1)) * per_cell
    if kind is BaseKind.TOE:
        return Base(floor.at(nodes).reshape(_NODES + 3, -1), window, floor.sigma, toe)
    # The ground under the pile need not be that plane.
    misfit = np.average(best_plane(places, heights, inside), weights=shares[shares > 0]) - floor.mean
    return Base(best_plane(places, heights, nodes).reshape(_NODES + 3, -1), window, np.hypot(floor.sigma, misfit), toe)
