"""Reference points brought into a DEM's reference frame and vertical datum, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import AltiDemError
from ...core.meaning import Answer, assumed
from ...core.points import Points
from ...core.progress import declare, running_job, warn
from ...core.text import tr
from ...io.geodesy.conversion import datum_offset, heights_differ
from ...io.geodesy.crs import (
    WGS84,
    check_fits_crs,
    check_grid_fits_crs,
    ground_scale,
    horizontal,
    same_horizontal,
    transform,
)
from ...io.geodesy.datums import ELLIPSOID, Datum, crs_with_datum, declared_unit
from ...io.geodesy.drift import unmodelled_drift
from ...io.geodesy.epochs import epochs_of, measured_epochs, move_points
from ...io.geodesy.frames import DEFAULT_EPOCH, Tie, frame_of
from ...io.geodesy.noted_frames import FRAME_FIELD, in_labelled_frame, noted_frames
from ...io.geodesy.routes import Route, route_between, same_frame
from ...io.rasters.raster import Raster

# Less than this, in metres, is within the error of the rough plate model.
_LEAST_DRIFT = 0.2
# Co-registration finds a shift to about this share of a cell. A smaller drift is logged without a warning.
_MEASURABLE_CELLS = 0.02


@dataclass(frozen=True)
class _Moved(Points):
    """Points in a DEM's frame that remember the CRS they were given in."""

    given_crs: str = ""


def in_frame_of(dem: Raster, points: Points, datum: Datum) -> Points:
    """The points, whose heights are metres in ``datum``, ready to be placed on the DEM's grid: see `in_frame`."""
    crs = horizontal(dem.grid.crs)
    if not same_horizontal(points.crs, crs) or heights_differ(datum, dem.datum, crs, crs):
        check_grid_fits_crs(dem.grid, dem.name)
        check_fits_crs(float(np.median(points.x)), float(np.median(points.y)), points.crs, points.name)
    declare(dem.name, frame=own_frame(crs))
    if not isinstance(points, _Moved):
        _tell_of_drift(dem, points)
    return in_frame(crs, points, datum)


def _tell_of_drift(dem: Raster, points: Points) -> None:
    """Points in ITRF follow the ground, while a national frame keeps the coordinates of an earlier year."""
    crs = horizontal(dem.grid.crs)
    frame = frame_of(crs)
    if frame.fixed_at is None or not any(frame_of(source).tie is Tie.GLOBAL for source in _frames_of(points)):
        return
    route = route_between(WGS84, crs)
    if route.ballpark or route.chosen_by_user:
        return
    longitude, latitude = transform(*dem.grid.to_map(*dem.grid.centre), crs, WGS84)
    drift = unmodelled_drift(frame, float(longitude), float(latitude), float(np.median(epochs_of(points))))
    if drift < _LEAST_DRIFT:
        return
    message = tr(
        "The ground has moved by about {drift:.1f} m against the frame {frame} since {year:.0f}, and no model of this "
        "motion is available. A horizontal shift that is found includes it, so a correct DEM may be moved by that "
        "much. To prevent this, first convert the points to {frame} with the national mapping agency's tool.",
        drift=drift,
        frame=frame.name,
        year=frame.fixed_at,
    )
    is_measurable = drift > _MEASURABLE_CELLS * ground_scale(dem.grid).cell_size
    (warn if is_measurable else running_job().info)(message)


def in_frame(crs: str, points: Points, datum: Datum) -> Points:
    """Points of another reference frame come back in ``crs``, and ellipsoidal heights on its ellipsoid."""
    if points.name and not isinstance(points, _Moved):
        declare(points.name, frame=_frame_change(points, crs))
    points = in_labelled_frame(points, datum)
    if same_frame(points.crs, crs):
        return points
    route_between(points.crs, crs).warn_if_ballpark()
    moved = move_points(points, crs, datum)
    if np.isnan(moved.x).all():  # far away; as given, they can still say where they lie
        return points
    return _Moved(moved.x, moved.y, moved.z, crs, points.fields, points.name, given_crs=points.crs)


def own_frame(crs: str) -> Answer:
    """For an input that stays in the reference frame of its CRS."""
    return Answer(frame_of(crs).name, tr("from the CRS"))


def _frames_of(points: Points) -> list[str]:
    """The CRSs whose frames the points are in."""
    noted = noted_frames(points)
    return list(noted) if sum(rows.sum() for rows in noted.values()) == len(points) else [points.crs, *noted]


def _frame_change(points: Points, crs: str) -> Answer:
    sources = _frames_of(points)
    foreign = [source for source in sources if not same_frame(source, crs)]
    names = ", ".join(frame_of(source).name for source in sources)
    if not foreign:
        if noted_frames(points):
            return Answer(names, tr("from the attribute {name}", name=FRAME_FIELD))
        return own_frame(points.crs)
    conversion = tr("{source}, converted to {target}", source=names, target=frame_of(crs).name)
    return Answer(conversion, _method(route_between(foreign[0], crs), points))


def _method(route: Route, points: Points) -> str:
    if route.ballpark:
        return tr("no transformation is known, so the datums are taken as equal")
    if route.chosen_by_user:
        return tr("by the transformation chosen in the project")
    if route.source.tie is route.target.tie is Tie.PLATE and not route.follows_plate:
        return tr("two realizations of one frame, taken as equal")
    if not route.follows_plate:
        return tr("by PROJ's standard transformation, without plate motion")
    epochs = measured_epochs(points)
    if np.isnan(epochs).all():
        return assumed(tr("through ITRF at epoch {epoch:.1f}, since no time is given", epoch=DEFAULT_EPOCH))
    first, last = np.nanmin(epochs), np.nanmax(epochs)
    return tr("through ITRF at the time of each point, {first:.1f} to {last:.1f}", first=first, last=last)


def in_datum_of(dem: Raster, points: Points, datum: Datum) -> Points:
    """The points of `in_frame_of` with heights in the DEM's vertical datum, if both datums are known."""
    return replace(points, z=points.z + datum_offset(points.x, points.y, points.crs, datum, dem.datum))


def as_laser_points(points: Points, datum: Datum) -> Points:
    """Control points with heights in ``datum``, as laser points are written: ellipsoidal, in the CRS they came in."""
    try:
        points = replace(points, z=points.z + datum_offset(points.x, points.y, points.crs, datum, ELLIPSOID))
    except AltiDemError:  # no geoid grid, and the comparison needed none: the CRS declares the datum
        crs = datum.vertical or crs_with_datum(points.crs, datum)
        x, y = transform(points.x, points.y, points.crs, crs)
        points = replace(points, x=x, y=y, z=points.z / (declared_unit(crs) or 1.0), crs=crs)
    else:
        if isinstance(points, _Moved):
            points = move_points(points, points.given_crs, ELLIPSOID if datum.known else datum)
    return points.with_fields(height=points.z)
