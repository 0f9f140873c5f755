"""Which of a table's projected coordinates is the easting, and in which unit they are.

GIS programs call the easting X. Surveyors in China, Japan, Korea and much of Europe call the northing X, as their
national CRSs do.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence

import numpy as np

from ...core.columns import is_easting
from ...core.grid import Grid
from ...core.meaning import Answer, assumed
from ...core.progress import declare, warn
from ...core.text import tr
from ...core.units import same_unit, split_heading
from ..geodesy.crs import (
    WGS84,
    crs_name,
    horizontal,
    is_geographic,
    near_grid,
    on_earth,
    same_horizontal,
    spatial_reference,
    transform,
)

# Zones are used a little beyond their edges, so an order is ruled out only if it lies this many degrees farther out.
_DECISIVE_DEGREES = 0.5
# This many rows show where a table lies.
_SAMPLE = 1000
_CHINESE = re.compile("[\u4e00-\u9fff]")


def to_crs_unit(column: str, crs: str) -> float:
    """The factor that brings a coordinate into a projected CRS's unit, if its heading names another."""
    unit = split_heading(column)[1]
    own = float(spatial_reference(horizontal(crs)).GetLinearUnits())
    return 1.0 if unit is None or same_unit(unit, own) else unit / own


def degrees_outside(crs: str, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """How far places lie from the CRS's area of use: 0 inside it or if it has none, and infinite for no place."""
    area = spatial_reference(horizontal(crs)).GetAreaOfUse()
    distance = np.zeros(len(longitude))
    if area is not None and area.west_lon_degree >= -180:
        half_span = ((area.east_lon_degree - area.west_lon_degree) % 360 or 360) / 2
        from_middle = np.abs((longitude - area.west_lon_degree - half_span + 180) % 360 - 180)
        beyond = (from_middle - half_span, area.south_lat_degree - latitude, latitude - area.north_lat_degree)
        distance = np.max([distance, *beyond], axis=0)
    return np.where(np.isfinite(longitude), distance, np.inf)


def count_on(extent: Grid, x: np.ndarray, y: np.ndarray, crs: str) -> int:
    """How many places would lie in the extent if they were in ``crs``, which is only tried and so gives no warning."""
    if not (same_horizontal(crs, extent.crs) or (on_earth(crs) and on_earth(extent.crs))):
        return 0
    possible = (np.abs(x) <= 360) & (np.abs(y) <= 90) if is_geographic(crs) else np.isfinite(x + y)
    x, y = transform(x[possible], y[possible], crs, extent.crs)
    return int(extent.contains(*extent.to_pixel(near_grid(extent, x), y)).sum())


def swapped_by_area_of_use(x: np.ndarray, y: np.ndarray, crs: str) -> bool | None:
    """Whether ``x`` must be the northing for the places to lie where their CRS is used; None if that does not tell."""
    placed = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if not len(placed) or not on_earth(crs):
        return None
    sample = placed[:: len(placed) // _SAMPLE + 1]
    orders = (x[sample], y[sample]), (y[sample], x[sample])
    as_easting, as_northing = (np.median(degrees_outside(crs, *transform(*order, crs, WGS84))) for order in orders)
    is_decisive = max(as_easting, as_northing) > min(as_easting, as_northing) + _DECISIVE_DEGREES
    return bool(as_northing < as_easting) if is_decisive else None


def x_is_northing(
    name: str, columns: Sequence[str], x: np.ndarray, y: np.ndarray, crs: str, extent: Grid | None = None
) -> bool:
    """Whether the first of two columns, which the user did not choose, is the northing.

    Where the CRS or a Chinese heading leaves room for doubt, the CRS's area of use decides, and then the ``extent`` in
    which the points are expected. If both orders are possible, X is the easting and the user is warned.
    """
    if not may_be_swapped(columns, crs) or not np.isfinite(x + y).any():
        return False
    by_area = swapped_by_area_of_use(x, y, crs)
    if by_area is not None:
        swapped = by_area
        source = tr("the area of use of the CRS")
        certain = True
    elif extent and len(set(hits := [count_on(extent, *order, crs) > 0 for order in ((x, y), (y, x))])) == 2:
        # The points may belong elsewhere and only their mirror image here, so a swap is still reported.
        swapped = hits[1]
        source = only_order()
        certain = hits[0]
    else:
        swapped = False
        source = assumed()
        certain = False
    easting, northing = reversed(columns[:2]) if swapped else columns[:2]
    declare(name, axes=axis_order(easting, northing, source))
    if not certain:
        warn(
            tr(
                "{name}: {easting} is taken as the easting and {northing} as the northing, but tables in {crs} come "
                "in both orders. To settle it, head the columns Easting and Northing, or give the easting column in "
                "X_FIELD and the northing column in Y_FIELD.",
                name=name,
                easting=easting,
                northing=northing,
                crs=crs_name(crs),
            )
        )
    return swapped


def may_be_swapped(columns: Sequence[str], crs: str) -> bool:
    """Whether it is a custom, for this CRS or in the language of these headings, to call the northing X."""
    return not is_easting(columns[0]) and (_calls_northing_x(crs) or any(map(_CHINESE.search, columns)))


def only_order() -> str:
    """The source of an axis order that an extent has settled."""
    return tr("the only order that puts points in the area")


def axis_order(easting: str, northing: str, source: str) -> Answer:
    return Answer(tr("{easting} points east and {northing} north", easting=easting, northing=northing), source)


def _calls_northing_x(crs: str) -> bool:
    """Whether a projected CRS lists its northing first, or lists it second under the letter X, as Swiss ones do."""
    reference = spatial_reference(horizontal(crs))
    if not reference.IsProjected():
        return False
    record = json.loads(reference.ExportToPROJJSON())
    second = record.get("source_crs", record)["coordinate_system"]["axis"][1]
    return bool(reference.EPSGTreatsAsNorthingEasting()) or second.get("abbreviation", "").upper() == "X"
