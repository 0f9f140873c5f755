"""What the estimator is given: control points, and the DEM around them."""

from __future__ import annotations

from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Callable, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..ground import GroundScale
from ..registration.surface import PatchReader, Surface, Terrain
from ..statistics import height_step, median
from .layers import HALO, layers_at
from .neighbours import Neighbours
from .places import Places
from .samples import FEW_POINTS, Area

# Cells each way that are kept round a point: 46 MB for 10,000 points.
_RADIUS = 16
# Fewer points lie too far apart to stand in for each other.
_LEAST_TO_AVERAGE = 200
# Metres. Interpolating a DEM is not more exact, so no point is weighted as if it were.
_LEAST_NOISE = 0.01
# The difference of two rounded heights scatters by 0.41 steps on average, and by at most this many.
_NOISE_PER_STEP = 0.5


class Ground(Protocol):
    """The DEM under a fixed set of points, which may be read at other positions nearby."""

    def terrain(self, east: np.ndarray, north: np.ndarray, wide: bool = False) -> Terrain:
        """Heights in metres and gradients, if the DEM is moved by metres east and north."""

    def roughness(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """The DEM's roughness around each point, after the same move."""

    def layers(self, east: np.ndarray, north: np.ndarray, names: Collection[str]) -> dict[str, np.ndarray]:
        """The named `Places.layers` at each point, after the same move."""

    def take(self, selection: Any) -> Ground:
        """Those that an index array, a mask or a slice selects."""


@dataclass(frozen=True)
class FixedGround:
    """A `Ground` for fits that move nothing sideways: one height, slope and roughness for each point."""

    heights: np.ndarray
    tangent: np.ndarray
    rough: np.ndarray

    def terrain(self, east: np.ndarray, north: np.ndarray, wide: bool = False) -> Terrain:
        """See `Ground.terrain`."""
        return Terrain(self.heights, self.tangent, np.zeros(len(self.heights)))

    def roughness(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """See `Ground.roughness`."""
        return self.rough

    def layers(self, east: np.ndarray, north: np.ndarray, names: Collection[str]) -> dict[str, np.ndarray]:
        """See `Ground.layers`."""
        return {}

    def take(self, selection: Any) -> FixedGround:
        """Those that an index array, a mask or a slice selects."""
        return FixedGround(self.heights[selection], self.tangent[selection], self.rough[selection])


class GroundPatches:
    """A `Ground` that holds a square of cells for each point, and reads again only those that have moved far."""

    def __init__(self, read: PatchReader, scale: GroundScale, east: np.ndarray, north: np.ndarray) -> None:
        self._read = read
        self._scale = scale
        column, row = scale.to_pixel(east, north)
        self._anchors = np.floor([column, row])
        self._squares = read(column, row, _RADIUS)
        self._surfaces: dict[bool, Surface] = {}

    def take(self, selection: Any) -> GroundPatches:
        """Those that an index array, a mask or a slice selects."""
        part = copy(self)
        part._anchors = self._anchors[:, selection].copy()
        part._squares = self._squares[selection].copy()
        part._surfaces = {}
        return part

    @property
    def step(self) -> float:
        """The step to which the DEM's heights are rounded, or 0."""
        return height_step(self._squares[:, _RADIUS, _RADIUS - 2 : _RADIUS + 3])

    def terrain(self, east: np.ndarray, north: np.ndarray, wide: bool = False) -> Terrain:
        """See `Ground.terrain`."""
        return self._surface(wide).at(east, north)

    def roughness(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """See `Ground.roughness`."""
        return self._surface(False).roughness(east, north)

    def layers(self, east: np.ndarray, north: np.ndarray, names: Collection[str]) -> dict[str, np.ndarray]:
        """See `Ground.layers`."""
        column, row = self._scale.to_pixel(east, north)
        return layers_at(self._around(column, row, HALO + 1), column, row, self._scale, names) if names else {}

    def _surface(self, wide: bool) -> Surface:
        if wide not in self._surfaces:
            self._surfaces[wide] = Surface(lambda *asked: _grown(self._around(*asked)), self._scale, wide)
        return self._surfaces[wide]

    def _around(self, column: np.ndarray, row: np.ndarray, radius: int) -> np.ndarray:
        cells = np.floor([column, row])
        slack = _RADIUS - radius
        strayed = (np.abs(cells - self._anchors) > slack).any(axis=0)
        if strayed.any():
            self._anchors[:, strayed] = cells[:, strayed]
            self._squares[strayed] = self._read(column[strayed], row[strayed], _RADIUS)
        left, top = (cells - self._anchors + slack).astype(np.intp)
        windows = sliding_window_view(self._squares, (1, 2 * radius + 2, 2 * radius + 2))[..., 0, :, :]
        return windows[np.arange(len(left)), top, left]


def _grown(squares: np.ndarray) -> np.ndarray:
    """With the slope continued one cell into voids, so that a point at the DEM's edge has a cubic height too."""
    holed = np.flatnonzero(np.isnan(squares).any(axis=(1, 2)))
    values = squares[holed]
    for _ in range(2):
        padded = np.pad(values, ((0, 0), (0, 0), (2, 2)), constant_values=np.nan)
        before, after = padded[..., 1:-3], padded[..., 3:-1]
        for guess in (2 * before - padded[..., :-4], 2 * after - padded[..., 4:], before, after):
            values = np.where(np.isnan(values), guess, values)
        values = values.transpose(0, 2, 1)
    squares[holed] = values
    return squares


@dataclass(frozen=True)
class ZoneLookup:
    """``at`` gives the zone of places, from 0 to ``count − 1``, if the DEM is moved by metres east and north."""

    count: int
    at: Callable[[Places, Any, Any], np.ndarray]


@dataclass(frozen=True)
class Observations:
    """Control points in metres ``east`` and ``north`` of the DEM's centre, and as `Places`; and the DEM under them.

    ``axes`` holds the metres east and north per metre of x and of y. ``step`` is that to which heights are rounded,
    or 0. ``terrain`` names the measures that are offered as covariates, beside the layers of ``places``. The points
    may be the cells of a reference DEM (``is_raster``), or shots of GEDI (``is_gedi``). Each measures the mean height
    of a ``footprint`` that is so many metres wide. Without ``has_blunders``, every point is open ground.
    """

    east: np.ndarray
    north: np.ndarray
    up: np.ndarray
    places: Places
    ground: Ground
    area: Area
    axes: np.ndarray
    step: float = 0.0
    zones: ZoneLookup | None = None
    terrain: tuple[str, ...] = ()
    is_raster: bool = False
    is_gedi: bool = False
    footprint: float = 0.0
    has_blunders: bool = True

    def __len__(self) -> int:
        return len(self.up)

    @property
    def is_few(self) -> bool:
        """Whether there are fewer than `FEW_POINTS`."""
        return len(self) < FEW_POINTS

    @property
    def least_noise(self) -> float:
        """Metres. No fit is taken to be better than the rounding of the heights allows."""
        return max(_NOISE_PER_STEP * self.step, _LEAST_NOISE)

    @cached_property
    def neighbours(self) -> Neighbours:
        """The points' nearest neighbours."""
        return Neighbours(self.east, self.north)

    @cached_property
    def broad_heights(self) -> np.ndarray:
        """The terrain's heights on the DEM's scale, without any one point's noise.

        The DEM's own heights would predict its noise, and a bias that follows them would flatten it.
        """
        offset = np.nan_to_num(median(self.ground.terrain(self.east, self.north).heights - self.up))
        if len(self) < _LEAST_TO_AVERAGE:
            return self.up + offset
        return np.median(self.up[self.neighbours.nearest], axis=1) + offset

    def take(self, selection: Any) -> Observations:
        """Those that an index array, a mask or a slice selects."""
        east, north, up = self.east[selection], self.north[selection], self.up[selection]
        places = self.places.take(selection)
        ground = self.ground.take(selection)
        return replace(self, east=east, north=north, up=up, places=places, ground=ground)

    def placed(self, east: Any, north: Any, layers: Collection[str] = ()) -> Places:
        """The points with the DEM's zone and layers under them, if it is moved by so many metres."""
        source = self.east - east, self.north - north
        return replace(
            self.places,
            zone=self.zones.at(self.places, east, north) if self.zones else 0,
            layers={**self.places.layers, **self.ground.layers(*source, layers)},
        )

    def probes(self, east: float, north: float) -> Places:
        """Places all over the DEM, with its heights and zones."""
        heights = np.nan if self.area.heights is None else self.area.heights
        places = Places(self.area.probes[:, 0], self.area.probes[:, 1], heights)
        return replace(places, zone=self.zones.at(places, east, north)) if self.zones else places
