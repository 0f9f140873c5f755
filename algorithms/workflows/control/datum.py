"""The vertical datum of reference points: as chosen or declared, or else as their fit to the DEM shows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.errors import AltiDemError
from ...core.meaning import Answer, assumed, chosen_by_user
from ...core.points import Points
from ...core.text import tr
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import to_grid
from ...io.geodesy.datums import EGM96, ELLIPSOID, SAME_AS_DEM, UNKNOWN, Datum, declared_datum
from ...io.rasters.raster import Raster
from ..runtime.job import Job
from .sampling import sample

_MOST_COMPARED = 5_000
# One reading of the heights is believed if the other leaves an offset that is this many times as large.
_CLEARLY = 2.5
# A geoid lifts every point. Under trees, the lowest differences are still those of open ground.
OPEN_GROUND_SHARE = 0.1


@dataclass(frozen=True)
class Settled:
    """A ``datum`` that ``is_guessed`` serves to convert the heights, but no output is labelled with it."""

    datum: Datum
    is_guessed: bool = False


def stated_datum(points: Points, chosen: Datum, dem: Datum, is_laser: bool, job: Job) -> Datum | None:
    """The user's choice, else what the points' CRS declares, else the ellipsoid for a laser; else None."""
    datum = chosen.otherwise(declared_datum(points.crs))
    source = chosen_by_user() if chosen.known else tr("the layer's CRS") if datum.known else assumed()
    if datum.kind == SAME_AS_DEM.kind:
        job.declare(points.name, datum=Answer(SAME_AS_DEM.label, source))
        return dem
    if not (datum.known or is_laser):
        return None
    datum = datum if datum.known else ELLIPSOID
    job.declare(points.name, datum=Answer(datum.label, source))
    return datum


def datum_by_fit(points: Points, dem: Raster | None, job: Job) -> Settled:
    """For points in metres that declare nothing: the DEM's datum if they fit it as they are, else the ellipsoid."""
    if dem is None or not dem.datum.known:
        job.declare(points.name, datum=Answer(UNKNOWN.label, tr("not declared")))
        return Settled(UNKNOWN)
    some = points.take(slice(None, None, len(points) // _MOST_COMPARED + 1))
    dh = sample(dem.land, *to_grid(dem.grid, some.x, some.y, some.crs), job.part(0, 0)) - some.z
    some = some.take(np.isfinite(dh))
    dh = dh[np.isfinite(dh)]
    geoid = geoid_height(some, len(some) // 2) if len(dh) else None
    if geoid is None:
        job.declare(points.name, datum=Answer(SAME_AS_DEM.label, assumed()))
        return Settled(dem.datum, is_guessed=True)
    is_ellipsoidal = dem.datum.kind == ELLIPSOID.kind
    offsets = np.quantile(dh, [0.5, OPEN_GROUND_SHARE])
    as_given = np.abs(offsets).min()
    converted = np.abs(offsets + (-geoid if is_ellipsoidal else geoid)).min()
    by_fit = tr("matches {name}", name=dem.name)
    if _CLEARLY * as_given < converted:
        job.declare(points.name, datum=Answer(dem.datum.label, by_fit))
        job.info(
            tr(
                "{name} declares no vertical datum. Its heights fit {dem} as they are, so they are taken to be in the "
                "same datum ({datum}) and are not converted.",
                name=points.name,
                dem=dem.name,
                datum=dem.datum.label,
            )
        )
        return Settled(dem.datum)
    fits_converted = _CLEARLY * converted < as_given
    job.declare(
        points.name, datum=Answer(ELLIPSOID.label, by_fit if fits_converted and not is_ellipsoidal else assumed())
    )
    if is_ellipsoidal:  # nothing is converted either way, and `explain_datums` warns of a geoid that was missed
        return Settled(ELLIPSOID, is_guessed=True)
    if not fits_converted:
        job.warn(
            tr(
                "{name} declares no vertical datum, and its fit to {dem} does not show one. Its heights are taken as "
                "ellipsoidal. If they are levelled heights, the result is {geoid:.1f} m wrong: choose their datum "
                "under REFERENCE_DATUM.",
                name=points.name,
                dem=dem.name,
                geoid=abs(geoid),
            )
        )
    return Settled(ELLIPSOID, is_guessed=not fits_converted)


def geoid_height(points: Points, row: int) -> float | None:
    """At one point. EGM96 stands in for a national geoid, whose grid may not be installed. A local CRS has none."""
    try:
        return float(datum_offset(points.x[row], points.y[row], points.crs, EGM96, ELLIPSOID))
    except AltiDemError:
        return None
