"""Breaklines and control points on the grid of a cloud's DTM, in metres of the cloud's vertical datum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.bareearth.gridding import Constraints, along
from ...core.bareearth.tiles import CloudTiles
from ...core.grid import Grid
from ...core.meaning import Answer
from ...core.points import Points
from ...core.text import tr
from ...core.units import METRE
from ...io.bareearth.breaklines import lines_of
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import to_grid
from ...io.geodesy.datums import ELLIPSOID, Datum, declared_datum, declared_unit
from ...io.geodesy.noted_frames import in_labelled_frame
from ...io.vectors.shapes import Shapes
from ..runtime.job import Job

# This many control points show how far they lie from the ground.
_COMPARED = 50
# A line in the wrong CRS may be millions of cells long, so one that leaves the grid by this many is passed over.
_FARTHEST_CELLS = 1e5
# Metres. Control mends a DTM by decimetres; where most of it is off by more than this, its heights mean something else.
_LARGEST_MISFIT = 3.0


@dataclass(frozen=True)
class ConstraintSite:
    """The DTM's grid, the ground points, the metres within which those lie around any place, and the cloud's datum."""

    grid: Grid
    ground: CloudTiles
    reach: float
    datum: Datum

    def pixels(self, x: np.ndarray, y: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray]:
        return to_grid(self.grid, x, y, crs) if crs and self.grid.crs else self.grid.to_pixel(x, y)

    def ground_height(self, column: float, row: float) -> float:
        """The median of the ground points near a place; NaN if there are none."""
        cloud = self.ground.cloud
        middle = np.array(cloud.plan(*self.grid.to_map(column, row)))
        near = self.ground.within(np.array([middle - self.reach, middle + self.reach]))
        return float(np.median(cloud.z[near])) * cloud.scale[2] if len(near) else np.nan


def place_constraints(
    site: ConstraintSite, lines: Shapes | None, control: Points | None, job: Job
) -> tuple[Constraints, Datum]:
    """Rows of column, row and height, and the vertical datum of the DTM that passes through them."""
    rows, datum = (np.zeros((0, 3)), site.datum) if control is None else _control(site, control, job)
    vertices = np.zeros((0, 3)) if lines is None else _breaklines(site, lines, datum)
    constraints = Constraints(lines=vertices, control=rows).near(site.grid.window.padded(2))
    for layer, found in ((lines, constraints.lines), (control, constraints.control)):
        if layer is not None and not len(found):
            job.warn(tr("Nothing in {name} lies on the DEM, so it has no effect. Check its CRS.", name=layer.name))
    return constraints, datum


def _breaklines(site: ConstraintSite, lines: Shapes, datum: Datum) -> np.ndarray:
    """Lines that declare no unit or datum are in the cloud's."""
    parts = [np.zeros((0, 3))]
    for line in lines_of(lines):
        x, y, z = line[np.isfinite(line).all(axis=1)].T
        column, row = site.pixels(x, y, lines.crs)
        if len(x) and site.grid.contains(column, row, _FARTHEST_CELLS).all():
            z = z * (declared_unit(lines.crs) or site.ground.cloud.scale[2])
            z = z + datum_offset(x, y, lines.crs, declared_datum(lines.crs), datum, target_crs=site.grid.crs)
            parts.append(along(np.column_stack([column, row, z])))
    return np.concatenate(parts)


def _control(site: ConstraintSite, control: Points, job: Job) -> tuple[np.ndarray, Datum]:
    """An undeclared datum is either that of the other input or the ellipsoid: whichever fits the ground better."""
    own = declared_datum(control.crs)
    source = own.otherwise(ELLIPSOID)
    target = site.datum.otherwise(ELLIPSOID)
    control = in_labelled_frame(control, source)
    column, row = site.pixels(control.x, control.y, control.crs)
    used = np.isfinite(control.z) & site.grid.contains(column, row, 2)
    if not used.any():
        return np.zeros((0, 3)), site.datum
    column = column[used]
    row = row[used]
    as_given = control.z[used] * (declared_unit(control.crs) or METRE)
    converted = as_given
    if control.crs and site.grid.crs:
        x, y = control.x[used], control.y[used]
        converted = as_given + datum_offset(x, y, control.crs, source, target, target_crs=site.grid.crs)

    sample = slice(None, None, len(column) // _COMPARED + 1)
    ground = np.array([site.ground_height(*place) for place in zip(column[sample], row[sample])])

    def misfit(heights: np.ndarray) -> float:
        dh = (heights[sample] - ground)[np.isfinite(ground)]
        return float(np.median(dh)) if len(dh) else 0.0

    both_declare = own.known and site.datum.known
    convert = both_declare or abs(misfit(converted)) < abs(misfit(as_given))
    heights, datum = (converted, site.datum) if convert else (as_given, site.datum.otherwise(own))
    if own.known:
        job.declare(control.name, datum=Answer(own.label, tr("the CRS")))
    else:
        job.declare(
            control.name, datum=Answer((source if convert else datum).label, tr("the fit to the ground points"))
        )
    if abs(misfit(heights)) > _LARGEST_MISFIT:
        job.warn(
            tr(
                "The control points of {name} lie {misfit:+.1f} m from the ground points, and the DTM is bent to pass "
                "through them. Check that both have the same vertical datum and height unit.",
                name=control.name,
                misfit=misfit(heights),
            )
        )
    return np.column_stack([column, row, heights]), datum
