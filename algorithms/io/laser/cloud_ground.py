"""The ground class of a LAS or LAZ file, thinned to as many points as a fit has use for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.errors import AltiDemError
from ...core.laser.products import TABLE
from ...core.points import Points, concatenate
from ...core.progress import Progress
from ...core.text import tr
from ...core.units import METRE
from ..bareearth import las, laz
from ..bareearth.clouds import declared_by_las
from ..geodesy.crs import horizontal
from ..geodesy.units import settle_unit, unit_doubt
from .measured import MeasuredPoints
from .selection import NotLaser, Selection
from .table_points import TableOptions
from .table_positions import crs_on_dem

_GROUND = 2
# More points than this make a fit slower, and no better.
MOST_POINTS = 100_000
_LOT = "lot"


def read_cloud_ground(
    path: str, name: str, options: TableOptions, pdal: laz.Converter | None, selection: Selection, progress: Progress
) -> MeasuredPoints | None:
    """The ground points in the extent; of more than `MOST_POINTS`, a seeded sample. None if there are none."""
    crs, claim = declared_by_las(path, name, options.crs)
    plan = crs and horizontal(crs)
    kept: list[Points] = []
    count = 0
    unit = None
    lots = np.random.default_rng(0)
    with laz.unpacked(path, pdal) as plain:
        for x, y, z in las.read_class(plain, name, _GROUND, progress):
            plan = plan or _crs_of_dem(name, x, y, selection)
            if not kept:
                unit = settle_unit(name, [claim], plan, options.unit)
            is_wanted = selection.wanted_in(plan, x, y, z, unit or METRE)
            count += int(is_wanted.sum())
            found = concatenate([*kept, Points(x, y, z, plan, {_LOT: lots.random(len(x))}, name).take(is_wanted)])
            kept = [_thinned(found)]
    if not kept:
        raise NotLaser(
            tr("{name} has no points of class 2 (ground). Classify it first, as with classifyground.", name=name)
        )
    if not count:
        return None
    if count > MOST_POINTS:
        progress.info(
            tr("{name}: {kept:,} of {count:,} ground points are taken.", name=name, kept=MOST_POINTS, count=count)
        )
    stored = kept[0].z
    doubt = None if options.unit else unit_doubt(unit, [claim], plan)
    points = replace(kept[0], z=stored * (unit or METRE), fields={}, unit_doubt=doubt)
    return MeasuredPoints(points, stored, np.ones(len(points), bool), "", unit or METRE, crs, TABLE)


def _thinned(points: Points) -> Points:
    """Those with the lowest lots, so that every chunk of the file has the same chance."""
    if len(points) <= MOST_POINTS:
        return points
    return points.take(np.sort(np.argpartition(points.fields[_LOT], MOST_POINTS)[:MOST_POINTS]))


def _crs_of_dem(name: str, x: np.ndarray, y: np.ndarray, selection: Selection) -> str:
    plan = crs_on_dem(name, x, y, "", selection.dem) if selection.dem else ""
    if not plan:
        raise AltiDemError(tr("{name} has no CRS. Set CRS to the system that its coordinates are in.", name=name))
    return plan
