"""Imported points that stay in their plate-fixed frame, although every layer of laser points is labelled WGS 84.

Their longitudes, latitudes and heights are those of that frame, so QGIS draws them where it draws a DEM of the same
frame. An attribute names the frame, since one layer may join tables and granules.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import AltiDemError
from ...core.points import Points, factorise, find_name
from .crs import WGS84, spatial_reference, transform
from .datums import Datum
from .epochs import move_points
from .frames import Tie, frame_of
from .routes import route_between

FRAME_FIELD = "reference_frame"


def imported_lonlat(x: Any, y: Any, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude in the plate-fixed frame of ``crs``, or in WGS 84 if it has none."""
    return transform(x, y, crs, frame_of(crs).base)


def with_frame_noted(points: Points, crs: str) -> Points:
    """Points from `imported_lonlat`, with the attribute if they need it."""
    frame = frame_of(crs)
    route_between(crs, frame.base).warn_if_ballpark()
    if not frame.plates:
        return points
    code = spatial_reference(frame.base).GetAuthorityCode(None)
    is_epsg = spatial_reference(frame.base).GetAuthorityName(None) == "EPSG"
    note = np.empty(len(points), object)
    note[:] = f"EPSG:{code}" if is_epsg else frame.base
    return points.with_fields(**{FRAME_FIELD: note})


def noted_frames(points: Points) -> dict[str, np.ndarray]:
    """Which points are in each plate-fixed CRS that the attribute names. A layer that was given such a CRS has none."""
    notes = points.column(FRAME_FIELD)
    if notes is None or frame_of(points.crs).tie is not Tie.GLOBAL:
        return {}
    codes, texts = factorise(notes)
    return {text: codes == code for code, text in enumerate(texts) if _names_plate_frame(text)}


def _names_plate_frame(text: str) -> bool:
    # GDAL would also take a path or a web address for a CRS, and the text comes from a file.
    if text.startswith(("EPSG:", "GEOGCRS[", "BOUNDCRS[")):
        with suppress(AltiDemError):
            return frame_of(text).tie is Tie.PLATE
    return False


def in_labelled_frame(points: Points, datum: Datum) -> Points:
    """The points truly in the frame of their CRS, without the attribute. Their heights are metres in ``datum``."""
    noted = noted_frames(points)
    if not noted:
        return points
    x, y, z = points.x.copy(), points.y.copy(), points.z.copy()
    for crs, rows in noted.items():
        longitude, latitude = transform(x[rows], y[rows], points.crs, WGS84)
        moved = move_points(replace(points.take(rows), x=longitude, y=latitude, crs=crs), points.crs, datum)
        x[rows] = moved.x
        y[rows] = moved.y
        z[rows] = moved.z
    note = find_name(list(points.fields), [FRAME_FIELD])
    return replace(
        points, x=x, y=y, z=z, fields={name: values for name, values in points.fields.items() if name != note}
    )
