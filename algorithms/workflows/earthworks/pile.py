"""The volume of one zone above and below its base."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.earthworks.shares import cell_shares, ring_area
from ...core.earthworks.surface import WIDEST_THING, enclosed_holes, fill_variance, filled, find_things, noise_variance
from ...core.grid import Window
from ...core.progress import checkpoint
from ...io.rasters.raster import Raster
from ...io.vectors.shapes import Outlines
from .bases import Base, BaseKind, base_from_toe
from .design import Design

# A zone is read in tiles that are fixed to it, so that the job's block size has no say in the result.
_TILE = 1536
# Cells around a tile, in which the rim of a hole or the far side of a thing may lie.
_LEAST_HALO, _MOST_HALO = 8, 128


class Sums(NamedTuple):
    """Over the measured cells, in m², m³ and m⁶. ``things`` hang over the pile, and ``holes`` were filled."""

    area: float = 0.0
    above: float = 0.0
    below: float = 0.0
    of_surface: float = 0.0
    holes: float = 0.0
    things_volume: float = 0.0
    variance: float = 0.0


@dataclass(frozen=True)
class Pile:
    """A zone of ``area`` m². Without a ``base`` nothing was measured."""

    area: float
    base: Base | None = None
    sums: Sums = field(default_factory=Sums)

    @property
    def is_measured(self) -> bool:
        return self.sums.area > 0

    @property
    def net(self) -> float:
        return self.sums.above - self.sums.below

    @property
    def coverage(self) -> float:
        """The share of the zone that has heights of its own."""
        return min((self.sums.area - self.sums.holes) / self.area, 1.0) if self.area else 0.0

    @property
    def sigma(self) -> float:
        """The standard error of the net volume in m³, from the base, the holes and the noise."""
        return math.sqrt(self.sums.variance + (self.base.sigma * self.sums.area) ** 2) if self.base else math.nan


class PileCells(NamedTuple):
    """A window of a zone: the mended ``surface`` and the ``depth`` above the base in metres, and each cell's share."""

    surface: np.ndarray
    depth: np.ndarray
    shares: np.ndarray
    sums: Sums


@dataclass(frozen=True)
class Yard:
    """A survey with its zones. ``given`` is the level in metres or the design, if the base is not from the toe."""

    dem: Raster
    outlines: Outlines
    kind: BaseKind
    given: float | Design | None
    leaves_things_out: bool

    def measure(self, index: int) -> Pile:
        polygon = self.outlines.polygons[index]
        window = self.outlines.window(index)
        cells = sum(abs(ring_area(rings[0])) - sum(abs(ring_area(hole)) for hole in rings[1:]) for rings in polygon)
        area = cells * self._cell_area(window)
        on_dem = window.intersection(self.dem.grid.window)
        if on_dem.empty or not area:
            return Pile(area)
        base = base_from_toe(self.dem, polygon, window, self.kind) if self.given is None else Base(self.given, window)
        if base is None:
            return Pile(area)
        sums = [self.cells(index, base, tile).sums for tile in on_dem.tiles(_TILE, _TILE)]
        return Pile(area, base, Sums(*np.sum(sums, axis=0).tolist()))

    def cells(self, index: int, base: Base, window: Window) -> PileCells:
        checkpoint()
        cell = self.dem.scale.cell_size
        outer = window.padded(int(np.clip(WIDEST_THING / cell, _LEAST_HALO, _MOST_HALO)))
        inner = window.within(outer)
        heights = self.dem.read(outer)
        things = find_things(heights, cell)
        holes = enclosed_holes(heights)
        without_things = filled(heights, holes | things)
        surface = without_things if self.leaves_things_out or not things.any() else filled(heights, holes)
        holes = (holes | things if self.leaves_things_out else holes)[inner]

        depth = surface[inner] - base.over(window)
        shares = cell_shares(self.outlines.polygons[index], window)
        areas = np.where(np.isnan(depth), np.float32(0), shares * np.float32(self._cell_area(window)))
        volumes = np.nan_to_num(depth) * areas
        of_things = np.where(things[inner], areas, 0) if things.any() else np.zeros(1)
        sums = Sums(
            area=areas.sum(dtype=float),
            above=np.maximum(volumes, 0).sum(dtype=float),
            below=-np.minimum(volumes, 0).sum(dtype=float),
            of_surface=np.nansum(surface[inner] * areas, dtype=float) if isinstance(self.given, Design) else 0.0,
            holes=areas[holes].sum(dtype=float),
            things_volume=np.nansum((heights - without_things)[inner] * of_things) if things.any() else 0.0,
            variance=fill_variance(surface[inner], holes, areas, cell) + noise_variance(surface[inner], areas),
        )
        return PileCells(surface[inner], depth, shares, sums)

    def _cell_area(self, window: Window) -> float:
        middle = window.column + window.width / 2, window.row + window.height / 2
        return abs(float(np.linalg.det(self.dem.scale.at(*middle))))
