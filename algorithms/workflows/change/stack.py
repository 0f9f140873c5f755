"""DEMs of several dates on one grid and in one datum."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.ground import GroundScale
from ...core.progress import checkpoint
from ...core.terrain import one_sided_gradient
from ...core.text import tr
from ...io.geodesy.crs import ground_scale, to_grid
from ...io.geodesy.datums import UNKNOWN, Datum
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import datum_offset_on, footprint_on
from ..correction.corrected import CorrectedDem
from .layer import EpochLayer

# Cell sizes within this factor count as equal.
_SIMILAR_CELLS = 1.5
# Metres. Resampling returns the height of level water to within this.
_SAME_LEVEL = 1e-3


@dataclass(frozen=True)
class StackHeights:
    """Aligned ``values`` as (layers, rows, columns), and the cells that are the same constant water in several."""

    values: np.ndarray
    is_water: np.ndarray


@dataclass(frozen=True)
class Stack:
    """Picklable. Layers of unknown datum are taken as they are."""

    layers: tuple[EpochLayer, ...]
    grid: Grid
    datum: Datum

    @property
    def scale(self) -> GroundScale:
        return ground_scale(self.grid)

    @property
    def dems(self) -> list[Raster]:
        return [layer.dem for layer in self.layers]

    def with_layer(self, index: int, layer: EpochLayer) -> Stack:
        return replace(self, layers=(*self.layers[:index], layer, *self.layers[index + 1 :]))

    def without_water(self) -> Stack:
        """The same stack, with all level surfaces taken for ground."""
        return replace(self, layers=tuple(replace(one, dem=replace(one.dem, water=None)) for one in self.layers))

    def read(self, window: Window) -> StackHeights:
        """A sea that several DEMs store at one height is not corrected, since that would make it change."""
        values = np.empty((len(self.layers), *window.shape), np.float32)
        is_water = np.zeros(values.shape, bool)
        for heights, water, layer in zip(values, is_water, self.layers):
            heights[:] = self._stored(layer.moved, window, to_edges=True)
            for level in self._shared_levels:
                water |= np.abs(heights - level) < _SAME_LEVEL
            if water.any():
                water &= np.isnan(self._stored(layer.moved_land, window))
        shared = is_water.sum(axis=0) > 1 if is_water.any() else is_water[0]
        for heights, water, layer in zip(values, is_water, self.layers):
            lift = self._datum_offset(layer, window)
            lift = lift + layer.lift_over(self.grid, window, heights + lift if np.ndim(lift) else heights)
            heights += np.where(water & shared, np.float32(0), lift) if shared.any() else lift
        return StackHeights(values, shared)

    def read_land(self, index: int, window: Window) -> np.ndarray:
        """One layer under its horizontal shift alone, with NaN for constant water."""
        layer = self.layers[index]
        return self._stored(layer.moved_land, window) + self._datum_offset(layer, window)

    def _stored(self, dem: CorrectedDem, window: Window, to_edges: bool = False) -> np.ndarray:
        """With ``to_edges`` the slope is continued by up to half a cell, so that resampling widens no void."""
        checkpoint()
        return dem.read_on(self.grid, window, "extended" if to_edges else "cubic", to_edges)

    def _datum_offset(self, layer: EpochLayer, window: Window) -> np.ndarray | float:
        return datum_offset_on(self.grid, window, layer.dem.datum, self.datum, source_crs=layer.dem.grid.crs)

    @cached_property
    def _shared_levels(self) -> list[float]:
        """The heights in metres at which two or more DEMs store water."""
        counts = Counter(level * (dem.unit or 1.0) for dem in self.dems if dem.water for level in dem.water.levels)
        return [level for level, count in counts.items() if count > 1]

    def gradient(self, padded: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Rise per metre east and north from heights with a halo of one cell: the first layer's that has one."""
        inverse = self.scale.inverse_over(*window.pixels())
        east, north = one_sided_gradient(padded[0], inverse)
        for heights in padded[1:]:
            missing = np.isnan(east + north)
            if (missing & np.isfinite(heights[1:-1, 1:-1])).any():
                east, north = np.where(missing, one_sided_gradient(heights, inverse), (east, north))
        return east, north


def stack_of(layers: Sequence[Raster]) -> Stack:
    """On the cells of the first of the coarsest layers, over the ground that at least two of them span."""
    coarsest = max(layer.scale.cell_size for layer in layers)
    lattice = next(layer.grid for layer in layers if layer.scale.cell_size * _SIMILAR_CELLS > coarsest)
    extents = [_extent(layer.grid, lattice) for layer in layers]
    shared = [both for first, second in combinations(extents, 2) if not (both := first.intersection(second)).empty]
    if not shared:
        raise no_overlap(layers)
    left, top = min(w.column for w in shared), min(w.row for w in shared)
    right, bottom = max(w.column + w.width for w in shared), max(w.row + w.height for w in shared)
    datum = next((layer.datum for layer in layers if layer.datum.known), UNKNOWN)
    return Stack(tuple(map(EpochLayer, layers)), lattice.cut(Window(left, top, right - left, bottom - top)), datum)


def _extent(source: Grid, lattice: Grid) -> Window:
    """The lattice's cells, on its grid or off it, whose centres the source spans."""
    places = np.array(to_grid(lattice, *source.outline(), source.crs))
    near = footprint_on(source, lattice)
    if not np.isfinite(places).all():
        return near
    first, end = (np.ceil(edge).astype(int) for edge in (places.min(axis=1), places.max(axis=1)))
    extent = Window(*first.tolist(), *(end - first).tolist())
    # The outline of a source that wraps round the Earth says nothing, and `footprint_on` knows that.
    return extent if near.empty or extent.padded(3).intersection(near) == near else near


def no_overlap(layers: Sequence[Raster]) -> AltiDemError:
    return AltiDemError(
        tr(
            "The DEMs do not overlap, or only where they have NoData: {names}. Check their CRSs and NoData values, "
            "and use DEMs of the same ground.",
            names=", ".join(layer.name for layer in layers[:10]),
        )
    )
