"""The part of a remote GeoTIFF that covers a box, copied cell for cell into a local one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.grid import Grid, Window
from ...core.progress import Progress
from ...core.text import tr
from ..geodesy.crs import WGS84, ground_scale, horizontal, is_geographic, near_grid, to_wkt, transform
from ..rasters.raster_writer import NODATA, RasterSpec, create_raster
from ..system.gdal_errors import guarded, need
from .errors import quoted
from .queries import Box
from .remote_tiff import RemoteTiff, block_spans

# Cells a side that are decoded at a time.
_BLOCK = 2048
# What a geoid grid says of itself and its readers need, in PROJ's GeoTIFF profile; and the publisher's credit.
_KEPT_METADATA = ("TYPE", "target_crs_epsg_code", "TIFFTAG_COPYRIGHT")
# Rounding error in pixel positions must not add a row of cells.
_CELL_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Cut:
    """How a data set is cut. ``cell_size`` is the coarsest that will do, in metres; ``margin`` is in cells."""

    dtype: str = "float32"
    nodata: float = NODATA
    cell_size: float = 0.0
    margin: int = 0


def window_over(grid: Grid, box: Box) -> Window:
    """The cells of a north-up grid that overlap the box, inside the grid or not."""
    crs = grid.crs if is_geographic(grid.crs) else WGS84  # the metre between reference frames does not matter here
    middle = (box.west + box.east) / 2
    half_width = (box.east - box.west) / 2
    x, y = transform([middle, middle], [box.north, box.south], crs, grid.crs)
    # These grids are cylindrical, so x is proportional to longitude, also beyond the antimeridian.
    units_per_degree = float(transform(1.0, 0.0, crs, grid.crs)[0])
    x = near_grid(grid, x) + np.array([-half_width, half_width]) * units_per_degree
    columns, rows = (np.sort(position + 0.5) for position in grid.to_pixel(x, y))
    left, top = (math.floor(edges[0] + _CELL_TOLERANCE) for edges in (columns, rows))
    right, bottom = (math.ceil(edges[1] - _CELL_TOLERANCE) for edges in (columns, rows))
    return Window(left, top, max(right - left, 1), max(bottom - top, 1))


def copy_window(tiff: RemoteTiff, box: Box, cut: Cut, path: Path, progress: Progress) -> None:
    """Write the first band, with scale, offset and mask applied. Nothing is written if the file misses the box."""
    with guarded(tiff.damaged):
        dataset = tiff.open()
        full = _grid_of(dataset, tiff)
        level = _overview_for(dataset, full, cut.cell_size)
        band = _band(dataset, level)
        grid = _thinned(full, band)
        # One cell more, for interpolation where tiles of different cell sizes meet.
        window = window_over(grid, box).padded(cut.margin + 1).intersection(grid.window)
        if window.empty:
            return
        spans = block_spans(band, window) + (block_spans(band.GetMaskBand(), window) if _has_mask(band) else [])
        metadata = {key: quoted(text) for key, text in dataset.GetMetadata().items() if key in _KEPT_METADATA}
        band = dataset = None
    tiff.fetch(spans, progress.part(0, 0.8))
    spec = RasterSpec(path, grid.cut(window), cut.dtype, cut.nodata, metadata=metadata)
    with create_raster(spec, ["COMPRESS=DEFLATE", "ZLEVEL=1"]) as writer:
        for block in window.tiles(_BLOCK, _BLOCK):
            progress.step(0.8 + 0.2 * (block.row - window.row) / window.height)
            with guarded(tiff.damaged):
                values = _read(tiff.open(), level, block)
            writer.write(block._replace(column=block.column - window.column, row=block.row - window.row), values)


def _grid_of(dataset: Any, tiff: RemoteTiff) -> Grid:
    reference = dataset.GetSpatialRef()
    geotransform = dataset.GetGeoTransform(can_return_null=True)
    if reference is None or geotransform is None:
        raise tiff.damaged(tr("it is not georeferenced"))
    return Grid(dataset.RasterXSize, dataset.RasterYSize, geotransform, horizontal(to_wkt(reference)))


def _overview_for(dataset: Any, full: Grid, cell_size: float) -> int | None:
    """The coarsest overview whose cells are no larger than ``cell_size`` from north to south; None for the image."""
    band = dataset.GetRasterBand(1)
    native = float(np.linalg.norm(ground_scale(full).at(*full.centre)[:, 1]))
    sizes = {level: native * full.height / band.GetOverview(level).YSize for level in range(band.GetOverviewCount())}
    return max((level for level in sizes if sizes[level] <= cell_size), key=sizes.__getitem__, default=None)


def _band(dataset: Any, level: int | None) -> Any:
    band = dataset.GetRasterBand(1)
    return band if level is None else band.GetOverview(level)


def _thinned(full: Grid, band: Any) -> Grid:
    west, width, _, north, _, height = full.transform
    geotransform = (west, width * full.width / band.XSize, 0.0, north, 0.0, height * full.height / band.YSize)
    return Grid(band.XSize, band.YSize, geotransform, full.crs)


def _has_mask(band: Any) -> bool:
    return bool(band.GetMaskFlags() & gdal.GMF_PER_DATASET)


def _read(dataset: Any, level: int | None, window: Window) -> np.ndarray:
    """Float32, with NaN for NoData."""
    first = dataset.GetRasterBand(1)
    band = _band(dataset, level)
    stored = need(band.ReadAsArray(*window))
    values = (stored * (first.GetScale() or 1.0) + (first.GetOffset() or 0.0)).astype(np.float32)
    values[need(band.GetMaskBand().ReadAsArray(*window)) == 0] = np.nan
    return values
