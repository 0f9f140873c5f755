"""Files that are no laser product, as a Reference: which of their heights to take, and how to join them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.points import Points, concatenate
from ...core.text import tr
from ...core.units import METRE
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import horizontal, same_horizontal, to_grid
from ...io.geodesy.datums import ELLIPSOID, Datum, declared_datum, declared_unit, three_dimensional, with_vertical_of
from ...io.geodesy.epochs import move_points
from ...io.geodesy.routes import route_between
from ...io.laser.selection import Selection
from ...io.laser.table_points import TableOptions, levelled_and_ellipsoidal, read_table
from ...io.rasters.raster import Raster
from ...io.tables.tables import Table
from ..control.comparison import in_metres
from ..control.sampling import sample
from ..runtime.job import Job


def with_height_chosen(table: Table, options: TableOptions, dem: Raster, job: Job) -> TableOptions:
    """A receiver exports levelled and ellipsoidal heights. The chosen datum picks one, or else the DEM's heights do."""
    rivals = () if options.height_field else levelled_and_ellipsoidal(table)
    if not rivals:
        return options
    choices = [replace(options, height_field=column) for column in rivals]
    if options.datum.kind not in ("unknown", "dem"):
        return choices[options.datum.kind == ELLIPSOID.kind]
    offsets = [_offset_from(dem, table, choice, job.part(0, 0).silenced()) for choice in choices]
    if np.isfinite(offsets).any():
        job.info(
            tr(
                "{name} has two kinds of height. Those in {column} are nearer to the DEM, and are used. To use the "
                "others, set HEIGHT_FIELD.",
                name=table.name,
                column=rivals[np.argmin(offsets)],
            )
        )
    return choices[np.argmin(offsets)]


def _offset_from(dem: Raster, table: Table, options: TableOptions, job: Job) -> float:
    with job.active():
        measured = read_table(table, options, Selection(dem.grid, is_dem=True), job)
        if measured is None:
            return np.inf
        points = measured.points
        dh = sample(dem, *to_grid(dem.grid, points.x, points.y, points.crs), job) - points.z
    return abs(float(np.nanmedian(dh))) if np.isfinite(dh).any() else np.inf


def joined(surveys: Sequence[Points], chosen: Datum, dem_crs: str, job: Job) -> Points:
    """In their own CRS if they share one, else in the DEM's. Heights change only if the surveys differ in datum.

    A ``chosen`` datum holds for all of them, whatever they declare.
    """
    first = surveys[0]
    if len(surveys) == 1:
        return first
    datums = [chosen.otherwise(declared_datum(survey.crs)) for survey in surveys]
    is_shared = all(datum.same_as(datums[0]) for datum in datums)
    datum = datums[0] if is_shared else ELLIPSOID
    plan = horizontal(first.crs if all(same_horizontal(first.crs, other.crs) for other in surveys) else dem_crs)
    crs = (
        three_dimensional(plan)
        if datum.kind == ELLIPSOID.kind and not chosen.known
        else with_vertical_of(plan, first.crs)
    )
    parts = []
    for survey, own in zip(surveys, datums):
        points = in_metres(survey)
        if not is_shared:
            points = _on_ellipsoid(points, own, job)
        if not same_horizontal(points.crs, plan):
            route_between(points.crs, plan).warn_if_ballpark()
            points = move_points(points, plan, datum)
        parts.append(replace(points, z=points.z / (declared_unit(crs) or METRE), crs=crs))
    doubts = {survey.unit_doubt for survey in surveys}
    return replace(concatenate(parts), unit_doubt=first.unit_doubt if len(doubts) == 1 else None)


def _on_ellipsoid(points: Points, datum: Datum, job: Job) -> Points:
    if datum.known:
        return replace(points, z=points.z + datum_offset(points.x, points.y, points.crs, datum, ELLIPSOID))
    job.warn(
        tr(
            "{name} declares no vertical datum, although other files do, so its heights are taken as ellipsoidal. If "
            "all files have one datum, choose it under REFERENCE_DATUM.",
            name=points.name,
        )
    )
    return points
