"""Where a correction is evaluated, and the axes along which it acts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

EAST, NORTH, UP = 0, 1, 2
SIDEWAYS = (EAST, NORTH)
UPWARDS = (UP,)


@dataclass(frozen=True)
class Places:
    """Metres along the DEM's columns and rows, the DEM's height there, and the zone (0 outside all).

    Over a grid, ``x`` is one row and ``y`` one column. ``layers`` are further values by name, such as covariates.
    Control points also have the number of their ``overpass`` and of their ``track``.
    """

    x: np.ndarray
    y: np.ndarray
    height: Any = np.nan
    zone: Any = 0
    overpass: Any = 0
    track: Any = 0
    layers: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array that has a value for each place."""
        return np.broadcast(self.x, self.y).shape

    @property
    def is_grid(self) -> bool:
        """Whether ``x`` is one row and ``y`` one column, which together span a raster."""
        return self.x.ndim == self.y.ndim == 2 and self.x.shape[0] == self.y.shape[1] == 1

    def take(self, selection: Any) -> Places:
        """Those that an index array, a mask or a slice selects."""

        def part(values: Any) -> np.ndarray:
            return np.broadcast_to(values, self.shape)[selection]

        fields = (self.x, self.y, self.height, self.zone, self.overpass, self.track)
        x, y, height, zone, overpass, track = map(part, fields)
        return Places(x, y, height, zone, overpass, track, {name: part(values) for name, values in self.layers.items()})
