"""Where a correction takes points that lie on the DEM as it was: the inverse of how a raster is resampled."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from ...core.correction.model import Model
from ...core.correction.places import EAST, NORTH, UP, Places
from ...core.grid import Grid
from ...core.interpolate import bilinear_layers
from ...core.progress import checkpoint
from ...io.geodesy.crs import ground_scale
from .correction import Correction

# A correction is smooth, so it is interpolated between at most this many nodes along the DEM's longer side.
_MOST_NODES = 1500
# The nodes reach beyond the DEM by this share of that side, where only the mean correction is left.
_BEYOND = 0.15
# Each round gains the factor by which the shift changes per metre, which is a thousandth or less.
_ROUNDS = 2


@dataclass(frozen=True)
class Moves:
    """``nodes`` hold the metres east, north and up, ``step`` cells apart from the cell ``(first, first)`` on.

    A shift with or without rotations needs none. ``by_height`` is the part that follows each point's own height.
    """

    correction: Correction
    frame: Grid
    nodes: np.ndarray | None = None
    first: float = 0.0
    step: float = 1.0
    by_height: Model = field(default_factory=lambda: Model(()))

    @classmethod
    def of(cls, correction: Correction, frame: Grid) -> Moves:
        """Without the parts that filter the DEM's own cells."""
        parts = [part for part in correction.model.parts if not part.basis.layers]
        if Model(tuple(parts)).is_plain_shift:
            return cls(correction, frame)
        by_place = replace(correction, model=Model(tuple(part for part in parts if not part.basis.needs_height)))
        side = max(frame.width, frame.height)
        margin = _BEYOND * side + np.abs(ground_scale(frame).cells(correction.shift.dx, correction.shift.dy)).max()
        step = max(side / _MOST_NODES, 1.0)
        columns, rows = (np.arange(-margin, size + margin, step) for size in (frame.width, frame.height))
        places = correction.places(columns[None, :], rows[:, None])
        nodes = np.array(
            [np.broadcast_to(by_place.along(axis, places), places.shape) for axis in (EAST, NORTH, UP)], np.float32
        )
        by_height = Model(tuple(part for part in parts if part.basis.needs_height))
        return cls(correction, frame, _at_sources(nodes, frame, step), -margin, step, by_height)

    def at(self, column: np.ndarray, row: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, ...]:
        """The metres east, north and up to add to points at pixel positions on the frame, with heights in metres."""
        if self.nodes is None:
            return self.correction.shift.moves(*ground_scale(self.frame).to_metres(column, row), heights)
        east, north, up = bilinear_layers(self.nodes, (column - self.first) / self.step, (row - self.first) / self.step)
        return east, north, up + self.by_height.along(UP, Places(column, row, heights))


def _at_sources(nodes: np.ndarray, frame: Grid, step: float) -> np.ndarray:
    """A correction is given where the ground arrives. This gives it where the ground comes from."""
    moves = nodes
    position = np.indices(nodes.shape[1:], np.float32)
    for _ in range(_ROUNDS if nodes[:UP].any() else 0):
        checkpoint()
        across, down = ground_scale(frame).cells(moves[EAST], moves[NORTH])
        arrival = position + np.array([down, across], np.float32) / np.float32(step)
        moves = np.array([ndimage.map_coordinates(axis, arrival, order=1, mode="nearest") for axis in nodes])
    return moves
