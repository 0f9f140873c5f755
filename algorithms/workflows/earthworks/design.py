"""A design surface on the cells of a survey. It is converted to the survey's CRS and unit, and never fitted to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...core.earthworks.faces import faces_over
from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.interpolate import nearest_filled
from ...core.text import tr
from ...core.units import METRE
from ...io.geodesy.crs import horizontal, is_geographic, spatial_reference, to_grid
from ...io.geodesy.datums import Datum, declared_datum
from ...io.geodesy.units import UnitClaim, settle_unit
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import datum_offset_on, footprint_on, read_on
from ...io.vectors.faces import Faces
from ..runtime.job import Job


@dataclass(frozen=True)
class Design:
    """A raster, or triangles of (column, row, metres) on the survey's ``grid``."""

    name: str
    surface: Raster | np.ndarray
    crs: str
    datums: tuple[Datum, Datum]
    grid: Grid

    def over(self, window: Window) -> np.ndarray:
        """Heights in metres. They go on for one cell past the design's edge, which a zone's outline may follow."""
        outer = window.padded(1)
        if isinstance(self.surface, Raster):
            heights = read_on(self.surface, self.grid, outer, "bilinear")
        else:
            heights = faces_over(self.surface, outer)
        known = np.isfinite(heights)
        if known.any() and not known.all():
            heights = np.where(ndimage.maximum_filter(known, 3), nearest_filled(heights, known), np.nan)
        return heights[window.within(outer)] + datum_offset_on(self.grid, window, *self.datums, self.crs)


def place_design(design: Raster | Faces, dem: Raster, unit: float | None, job: Job) -> Design:
    """``unit`` is the metres of the faces' heights, if the user has chosen it."""
    if isinstance(design, Raster):
        placed = Design(design.name, design, design.grid.crs, (design.datum, dem.datum), dem.grid)
        overlaps = not footprint_on(design.grid, dem.grid).empty
    else:
        triangles, crs = _placed_faces(design, dem, unit, job)
        placed = Design(design.name, triangles, crs, (declared_datum(design.crs), dem.datum), dem.grid)
        low, high = triangles.min(axis=1), triangles.max(axis=1)
        overlaps = bool(((high[:, :2] >= 0) & (low[:, :2] < (dem.grid.width, dem.grid.height))).all(axis=1).any())
    if not overlaps:
        raise AltiDemError(
            tr(
                "The design {design} does not overlap {name}. Check its CRS and its unit, and that it is not in a "
                "local site grid.",
                design=design.name,
                name=dem.name,
            )
        )
    return placed


def _placed_faces(faces: Faces, dem: Raster, unit: float | None, job: Job) -> tuple[np.ndarray, str]:
    if not len(faces.triangles):
        raise AltiDemError(
            tr("The design {name} holds no faces with heights. Export it as 3D faces or as LandXML.", name=faces.name)
        )
    crs = faces.crs or horizontal(dem.grid.crs)
    if not faces.crs:
        job.info(tr("{name} has no CRS, so it is taken to be in that of {other}.", name=faces.name, other=dem.name))
    x, y, z = faces.triangles.reshape(-1, 3).T
    if faces.plan_unit and not is_geographic(crs):
        factor = faces.plan_unit / spatial_reference(horizontal(crs)).GetLinearUnits()
        x, y = x * factor, y * factor
    claims = [UnitClaim(faces.height_unit, tr("declared in the file")), UnitClaim.of_crs(faces.crs)]
    z = z * (settle_unit(faces.name, claims, crs, unit) or METRE)
    triangles = np.column_stack([*to_grid(dem.grid, x, y, crs), z]).reshape(-1, 3, 3)
    return triangles[np.isfinite(triangles).all(axis=(1, 2))], crs
