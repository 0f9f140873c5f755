"""Images as one band of brightness, at any reduction."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from osgeo import gdal
from scipy import ndimage

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.interpolate import block_mean
from ...core.progress import checkpoint
from ...core.text import tr
from ..rasters.raster import Raster, open_raster, unreadable
from ..rasters.raster_writer import RasterSpec, create_raster
from ..system.gdal_errors import guarded, need

_MOST_BANDS = 4
_STRIP_CELLS = 4_000_000
_BORDER = 9


@dataclass(frozen=True)
class Image:
    """The mean of ``bands``. Pixels where ``mask`` is not zero are left out."""

    bands: tuple[Raster, ...]
    mask: Raster | None = None

    @classmethod
    def of(cls, raster: Raster, mask: Raster | None = None) -> Image:
        if mask is not None and mask.grid.window != raster.grid.window:
            raise AltiDemError(
                tr(
                    "The mask {mask} is not the size of the image {image}. Give MASKS in the order of IMAGES.",
                    mask=mask.name,
                    image=raster.name,
                )
            )
        with guarded(lambda reason: unreadable(raster.name, reason)):
            dataset = raster.open()
            numbers = range(1, dataset.RasterCount + 1)
            kept = [n for n in numbers if dataset.GetRasterBand(n).GetColorInterpretation() != gdal.GCI_AlphaBand]
        kept = kept[:: -(-len(kept) // _MOST_BANDS)] if kept else [1]
        return cls(tuple(replace(raster, band=number, unit=None) for number in kept), mask)

    @property
    def window(self) -> Window:
        return self.bands[0].grid.window

    def decoded(self, path: str) -> Image:
        """A JPEG as one grey band in tiles at ``path``. Every window of it would else be decoded from its first row."""
        first = self.bands[0]
        with guarded(lambda reason: unreadable(first.name, reason)):
            dataset = first.open()
            if dataset.GetDriver().ShortName != "JPEG":
                return self
            pixels = need(dataset.ReadAsArray()).reshape(-1, *self.window.shape)
        total = pixels[[band.band - 1 for band in self.bands]].sum(axis=0, dtype=np.uint16)
        with create_raster(RasterSpec(path, Grid(*self.window[2:]), "uint16", None)) as writer:
            writer.write(self.window, total)
        return replace(self, bands=(open_raster(path, name=first.name, placed=False),))

    def read(self, window: Window, factor: int = 1) -> np.ndarray:
        """A window of the image whose pixels are the means of ``factor``² of ours; NaN where nothing is shown."""
        values = np.empty(window.shape, np.float32)
        for strip in window.tiles(window.width, max(_STRIP_CELLS // (window.width * factor**2), 1)):
            checkpoint()
            full = self._read(Window(*(factor * number for number in strip)))
            values[strip.within(window)] = _reduced(full, factor)
        return values

    def _read(self, window: Window) -> np.ndarray:
        values = self.bands[0].read(window)
        for band in self.bands[1:]:
            values += band.read(window)
        black = values == 0
        if np.count_nonzero(black) >= _BORDER**2:  # scenes are often framed in black that is not declared no data
            values[ndimage.maximum_filter(ndimage.minimum_filter(black, _BORDER), _BORDER)] = np.nan
        if self.mask is not None:
            values[np.nan_to_num(self.mask.read(window)) != 0] = np.nan
        return values / len(self.bands)

    def sample(self, column: np.ndarray, row: np.ndarray, factor: int = 1) -> np.ndarray:
        """Cubic-spline values at a compact array of pixel positions, from the image reduced by ``factor``."""
        inside = self.bands[0].grid.contains(column, row)
        result = np.full(column.shape, np.nan, np.float32)
        if not inside.any():
            return result
        column, row = ((axis[inside] + 0.5) / factor - 0.5 for axis in (column, row))
        window = Window.around(column, row).padded(3).intersection(self.bands[0].grid.coarsened(factor).window)
        values = self.read(window, factor)
        places = np.stack([row - window.row, column - window.column])
        void = np.isnan(values)
        if void.all():
            return result
        if void.any():
            values[void] = np.mean(values[~void])
        checkpoint()
        sampled = ndimage.map_coordinates(values, places, mode="mirror")
        if void.any():
            sampled[ndimage.map_coordinates(ndimage.maximum_filter(void, 3), places, order=0, mode="nearest")] = np.nan
        result[inside] = sampled
        return result


def _reduced(values: np.ndarray, factor: int) -> np.ndarray:
    if factor == 1:
        return values
    rows = values.reshape(-1, factor, values.shape[1]).sum(axis=1)
    mean = sum(rows[:, step::factor] for step in range(factor)) / np.float32(factor**2)
    return block_mean(values, factor) if factor > 4 and np.isnan(mean).any() else mean
