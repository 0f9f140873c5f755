"""The lines and polygons that the user has marked as ground."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...core.bareearth.gridding import along
from ...core.grid import Window
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.vectors.lines import are_polygons, lines_on
from ...io.vectors.shapes import Outlines, Shapes, outlines_on
from ..runtime.job import Job
from .areas import NO_OUTLINES, covered


@dataclass(frozen=True)
class Keep:
    """Polygons, and rows of (column, row) at every half cell along the lines."""

    outlines: Outlines = field(default_factory=lambda: NO_OUTLINES)
    places: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))

    def __bool__(self) -> bool:
        return bool(len(self.outlines) or len(self.places))

    def lines(self, window: Window, factor: int = 1) -> np.ndarray:
        """The cells that a line passes through, on the DSM's grid or on one that is ``factor`` times coarser."""
        column, row = (np.floor((self.places + 0.5) / factor).astype(int) - (window.column, window.row)).T
        inside = (column >= 0) & (column < window.width) & (row >= 0) & (row < window.height)
        cells = np.zeros(window.shape, bool)
        cells[row[inside], column[inside]] = True
        return cells

    def cells(self, window: Window) -> np.ndarray:
        return covered(self.outlines, window) | self.lines(window)


def place_keep(shapes: Shapes | None, dsm: Raster, job: Job) -> Keep:
    """With a warning if the layer was given in vain."""
    if shapes is None:
        return Keep()
    is_polygon = are_polygons(shapes)
    outlines = outlines_on(shapes.take(is_polygon), dsm.grid)
    size = np.array([dsm.grid.width, dsm.grid.height])
    places = [np.zeros((0, 2))]
    for line in (part for parts in lines_on(shapes.take(~is_polygon), dsm.grid) for part in parts):
        for ends in np.stack([line[:-1], line[1:]], axis=1):
            if (ends.max(axis=0) > -1).all() and (ends.min(axis=0) < size).all():
                places.append(along(ends))
    keep = Keep(outlines, np.concatenate(places))
    if not (len(keep.places) or len(outlines.meeting(dsm.grid.window))):
        job.warn(tr("Nothing in {name} lies on the DEM, so it has no effect. Check its CRS.", name=shapes.name))
    return keep
