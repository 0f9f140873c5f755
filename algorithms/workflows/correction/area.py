"""The ground that a correction must serve: the DEM, a zone of it, or the strip to cut out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.correction.samples import Area
from ...core.grid import Window
from ...io.rasters.raster import Raster
from ...io.vectors.shapes import Outlines
from ..control.sampling import sample
from ..runtime.job import Job

_PROBES = 3000
_LEAST_PROBES = 10
# Up to this many cells are read to see which probes lie on data; of a larger window, a few cells are read singly.
_CELLS_READ_WHOLE = 30_000_000
_SINGLE_READS = 300


def window_around(dem: Raster, outlines: Outlines, indices: Sequence[int]) -> Window:
    """The DEM's cells whose centres lie in the bounding box of these polygons; it may be empty."""
    boxes = outlines.boxes[list(indices)]
    boxes = boxes[np.isfinite(boxes).all(axis=1)]
    if not len(boxes):
        return Window(0, 0, 0, 0)
    first = np.ceil(boxes[:, :2].min(axis=0)).astype(int)
    end = np.ceil(boxes[:, 2:].max(axis=0)).astype(int)
    return Window(*first.tolist(), *(end - first).tolist()).intersection(dem.grid.window)


def area_of(
    dem: Raster, job: Job, outlines: Outlines | None = None, indices: Sequence[int] = (), margin: int = 0
) -> Area:
    """The whole DEM, or its part in some polygons, with ``margin`` cells around the bounds. Probes avoid voids."""
    window = dem.grid.window if outlines is None else window_around(dem, outlines, indices)
    random = np.random.default_rng(0)
    column = random.integers(window.column, window.column + max(window.width, 1), _PROBES).astype(float)
    row = random.integers(window.row, window.row + max(window.height, 1), _PROBES).astype(float)
    if outlines is not None:
        inside = np.isin(outlines.label_points(column, row), indices)
        column, row = (column[inside], row[inside]) if inside.any() else (column, row)
    if window.width * window.height <= _CELLS_READ_WHOLE:
        heights = sample(dem, column, row, job, interpolate=False)
    else:
        column, row = column[:_SINGLE_READS], row[:_SINGLE_READS]
        cells = [Window(int(c), int(r), 1, 1) for c, r in zip(column, row)]
        heights = np.array([values.item() for values in dem.read_each(cells)])
    valid = np.isfinite(heights)
    if valid.sum() >= _LEAST_PROBES:
        column = column[valid]
        row = row[valid]
        heights = heights[valid]
    left, top, width, height = window.padded(margin)
    (left, right), (top, bottom) = dem.scale.along_axes([left, left + width], [top, top + height])
    probes = np.column_stack(dem.scale.along_axes(column, row))
    return Area((left, top, right, bottom), dem.scale.cell_size, probes, heights)
