"""Making the heights of a DEM and its reference comparable, and saying how that was done."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.errors import AltiDemError
from ...core.meaning import Answer
from ...core.points import Points, are_heights, as_numbers
from ...core.statistics import nmad
from ...core.text import tr
from ...core.units import CENTIMETRE, DECIMETRE, FOOT, METRE, MILLIMETRE, UnitDoubt, unit_label
from ...io.geodesy.crs import horizontal, to_grid
from ...io.geodesy.datums import (
    Datum,
    declared_unit,
    warn_if_depths,
)
from ...io.rasters.raster import Raster
from ..runtime.job import Job
from .datum import OPEN_GROUND_SHARE, geoid_height
from .sampling import sample

_LEAST_COMPARED, _MOST_COMPARED = 10, 5_000
# Another unit is believed if it shrinks differences of over a metre fourfold. Scaling noise by a foot gives only 3.3.
_LEAST_MISFIT = 1.0
_BETTER = 4
# Geoids reach 107 m, and a DEM's own offset some tens more.
_LARGEST_DATUM_OFFSET = 200.0
_OFFSET_LEFT = 0.05
# An offset looks like the geoid if it is within this share of it, and within this many metres: SRTM's own bias.
_GEOID_SHARE = 0.35
_GEOID_TOLERANCE = 6.0
_LEAST_GEOID = 3.0


def with_heights(points: Points | None, job: Job) -> Points:
    """The points that have a position and a real height. A layer with none, or with no CRS, is refused."""
    if points is None or not points.crs:
        name = "" if points is None else points.name
        raise AltiDemError(tr("The layer {name} has no CRS. Set its CRS in the layer's properties.", name=name))
    warn_if_depths(points.crs, points.name)
    heights = as_numbers(points.z)
    usable = are_heights(heights, declared_unit(points.crs) or 1.0)
    usable &= np.isfinite(points.x + points.y)
    if not usable.any():
        raise AltiDemError(
            tr("{name} has no point with a height. Check its selection, its filter and HEIGHT_FIELD.", name=points.name)
        )
    if not usable.all():
        job.warn(
            tr("{name}: {count:,} points have no height and are left out.", name=points.name, count=(~usable).sum())
        )
    points = replace(points, z=heights)
    return points if usable.all() else points.take(usable)


def in_metres(points: Points) -> Points:
    """With heights in metres, and the horizontal part of their CRS."""
    return replace(points, z=points.z * (declared_unit(points.crs) or 1.0), crs=horizontal(points.crs))


def settle_doubtful_units(dem: Raster, points: Points, job: Job) -> tuple[Raster, Points]:
    """Where the height unit of the DEM or of the points (in metres) is in doubt, take the one in which they agree."""
    if not (dem.unit_doubt or points.unit_doubt):
        return dem, points
    some = points.take(slice(None, None, len(points) // _MOST_COMPARED + 1))
    heights = sample(dem.land, *to_grid(dem.grid, some.x, some.y, some.crs), job.part(0, 0))
    if dem.unit_doubt and _agree_at(heights, some.z, dem.unit_doubt.other / dem.unit_doubt.taken):
        _take_other_unit(dem.name, dem.unit_doubt, points.name, job)
        return replace(dem, unit=dem.unit_doubt.other, unit_doubt=None), points
    if points.unit_doubt and _agree_at(some.z, heights, points.unit_doubt.other / points.unit_doubt.taken):
        _take_other_unit(points.name, points.unit_doubt, dem.name, job)
        return dem, replace(points, z=points.z * points.unit_doubt.other / points.unit_doubt.taken, unit_doubt=None)
    return dem, points


def _take_other_unit(name: str, doubt: UnitDoubt, witness: str, job: Job) -> None:
    job.declare(name, unit=Answer(unit_label(doubt.other), tr("matches {name}", name=witness)))
    job.warn(
        tr(
            "The heights of {name} match {witness} as {other}, not as {taken}, so they are taken as {other} after all. "
            "Declare that unit in the file, since a run without a reference cannot know it.",
            name=name,
            witness=witness,
            other=unit_label(doubt.other),
            taken=unit_label(doubt.taken),
        )
    )


def _agree_at(heights: np.ndarray, others: np.ndarray, factor: float) -> bool:
    """Whether multiplying ``heights`` by the factor explains most of the relief, and of the differences."""
    both = np.isfinite(heights + others)
    if both.sum() < _LEAST_COMPARED:
        return False
    heights = heights[both]
    others = others[both]
    as_given = nmad(heights - others)
    rescaled = nmad(heights * factor - others)
    if as_given > _LEAST_MISFIT and _BETTER * rescaled < min(as_given, nmad(others)):
        return True
    # Flat ground has no relief to go by, but no vertical datum lies this far from another.
    offset = abs(np.median(heights - others))
    offset_rescaled = abs(np.median(heights * factor - others))
    return bool(offset > _LARGEST_DATUM_OFFSET and offset_rescaled < _OFFSET_LEFT * offset and rescaled <= as_given)


def check_units(dem: Raster, heights: np.ndarray, points: Points) -> None:
    """Refuse a DEM and a reference that agree only if one of them is in another unit than it was taken in."""
    stride = len(points) // _MOST_COMPARED + 1
    heights = heights[::stride]
    reference = points.z[::stride]
    taken = dem.unit or METRE
    units = (METRE, FOOT, DECIMETRE, CENTIMETRE, MILLIMETRE)
    suspects = [(dem.name, unit, _agree_at(heights, reference, unit / taken)) for unit in units]
    suspects += [(points.name, unit, _agree_at(reference, heights, unit)) for unit in units]
    for name, unit, agrees in suspects:
        if agrees:
            raise AltiDemError(
                tr(
                    'The heights of {name} seem to be in {unit}, but were not taken so. Choose its "Height unit" under '
                    "the advanced parameters, or declare the unit in the file.",
                    name=name,
                    unit=unit_label(unit),
                )
            )


def explain_datums(dem: Raster, datum: Datum, points: Points, dh: np.ndarray, job: Job) -> str:
    """Log how heights were compared, and warn if the offset looks like a geoid that was missed or applied twice."""
    if dem.datum.known and datum.known:
        note = tr(
            "Heights are compared in the DEM's datum ({dem}); the reference's is {reference}.",
            dem=dem.datum.label,
            reference=datum.label,
        )
    elif not (dem.datum.known or datum.known):
        note = tr(
            "No vertical datum is declared, so heights are compared as they are. A corrected DEM is then in the "
            "height system of {name}.",
            name=points.name,
        )
    else:
        note = tr(
            "The vertical datum of {name} is unknown, so heights are compared as they are and any datum difference is "
            "part of the vertical offset. A corrected DEM is then in the reference's datum ({datum}).",
            name=points.name if dem.datum.known else dem.name,
            datum=datum.label,
        )
    job.info(note)
    middle = int(np.flatnonzero(np.isfinite(dh))[np.isfinite(dh).sum() // 2])
    offset, lowest = np.nanquantile(dh, [0.5, OPEN_GROUND_SHARE])
    geoid = geoid_height(points, middle)
    if geoid is None:
        return note
    tolerance = min(_GEOID_SHARE * abs(geoid), _GEOID_TOLERANCE)
    could_be_trees = offset > 0 and lowest < offset / 2
    if abs(geoid) > _LEAST_GEOID and abs(abs(offset) - abs(geoid)) < tolerance and not could_be_trees:
        job.warn(
            tr(
                "{name} lies {offset:+.1f} m from the reference, and the EGM96 geoid here is {geoid:+.1f} m from the "
                "ellipsoid: one may hold geoid heights and the other ellipsoidal heights. Check DEM_DATUM and "
                "REFERENCE_DATUM.",
                name=dem.name,
                offset=offset,
                geoid=geoid,
            )
        )
    return note
