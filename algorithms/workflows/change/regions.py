"""Summing a difference or a rate over zones, a block at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.change.bands import BandSums
from ...core.change.bins import ChangeCells, SquareSums, binned
from ...core.change.propagation import VolumeErrors
from ...core.change.volume import Volume, zone_volume
from ...core.grid import Grid, Window
from ...core.progress import checkpoint
from ...io.geodesy.crs import ground_scale
from ...io.vectors.shapes import Outlines
from ..runtime.job import Job

# The zones share this many bins, within these limits on a zone's longer side. Their union has its own number.
_ALL_BINS = 400_000
_LEAST_SIDE = 4
_MOST_SIDE = 128
_UNION_SIDE = 128


@dataclass(frozen=True)
class Share:
    """What one block adds to the region ``index``: the bins that it touches with their ``sums``, and ``bands``."""

    index: int
    sums: tuple[Window, np.ndarray]
    bands: BandSums | None


@dataclass(frozen=True)
class Regions:
    """The zones, which may overlap, and after several zones their union. Without zones, all that was measured.

    With ``by_band``, the zones are also summed in elevation bands of ``band_height`` metres, or of a height that suits.
    """

    grid: Grid
    zones: Outlines | None
    by_band: bool = False
    band_height: float | None = None

    @property
    def count(self) -> int:
        """Of the regions that are no union."""
        return 1 if self.zones is None else len(self.zones)

    def __len__(self) -> int:
        return self.count + (self.count > 1)

    def meets(self, window: Window) -> bool:
        return self.zones is None or bool(len(self.zones.meeting(window)))

    def window(self, index: int) -> Window:
        if self.zones is None:
            return self.grid.window
        return (self.zones.window(index) if index < self.count else self._around_all).intersection(self.grid.window)

    @cached_property
    def _around_all(self) -> Window:
        boxes = self.zones.boxes[self.zones.meeting(self.grid.window)] if self.zones else np.zeros((1, 4))
        return Window.around(boxes[:, ::2], boxes[:, 1::2])

    def factor(self, index: int) -> int:
        """Cells along a bin's side. The more zones there are, the fewer bins each has."""
        side = np.clip(math.sqrt(_ALL_BINS / len(self)), _LEAST_SIDE, _MOST_SIDE) if index < self.count else _UNION_SIDE
        return max(math.ceil(max(self.window(index).shape) / side), 1)

    def shares(self, cells: ChangeCells) -> list[Share]:
        a, b, c, d = ground_scale(self.grid).inverse_over(*cells.window.pixels())
        cell_area = np.broadcast_to(np.float32(1 / np.abs(a * d - b * c)), cells.window.shape)
        return [self._share(index, part, inside, cells, cell_area) for index, part, inside in self._masks(cells)]

    def _masks(self, cells: ChangeCells) -> Iterator[tuple[int, Window, np.ndarray]]:
        """Per region in the block: its index, the part of the block around it, and its cells there."""
        window = cells.window
        if self.zones is None:
            yield 0, window, np.isfinite(cells.change)
            return
        union = np.zeros(window.shape, bool)
        for index in self.zones.meeting(window).tolist():
            part = self.window(index).intersection(window)
            if not part.empty:
                inside = self.zones.mask(index, part)
                union[part.within(window)] |= inside
                yield index, part, inside
        if self.count > 1 and union.any():
            part = self.window(self.count).intersection(window)
            yield self.count, part, union[part.within(window)]

    def _share(self, index: int, part: Window, inside: np.ndarray, cells: ChangeCells, cell_area: np.ndarray) -> Share:
        checkpoint()
        place = part.within(cells.window)
        change = cells.change[place]
        height = cells.height[place]
        area = cell_area[place] * inside
        bands = None
        if self.by_band and index < self.count and (known := inside & np.isfinite(height)).any():
            bands = BandSums.of(height[known], area[known], change[known], self.band_height)
        return Share(index, binned(cells.layers(part, area), part, self.window(index), self.factor(index)), bands)

    def volumes(
        self, shares: Iterable[Share], errors: VolumeErrors, job: Job, with_budgets: bool = False
    ) -> tuple[list[Volume], Volume]:
        """A volume per zone, and that of their union, from the shares of all blocks."""
        by_region: list[list[Share]] = [[] for _ in range(len(self))]
        for share in shares:
            by_region[share.index].append(share)
        across, down = ground_scale(self.grid).along_axes(1, 1)
        volumes: list[Volume] = []
        for index, own in enumerate(by_region):
            job.step(index / len(self))
            parts = [share.sums for share in own]
            banded = [share.bands for share in own if share.bands]
            bins = SquareSums.of(parts, self.window(index), self.factor(index), (float(across), float(down)))
            bands = BandSums.joined(banded, self.band_height) if banded else None
            volumes.append(zone_volume(bins, errors, bands, volumes if index == self.count else None, with_budgets))
        return volumes[: self.count], volumes[-1]
