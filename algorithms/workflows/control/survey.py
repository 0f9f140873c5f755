"""A survey's rows as marks: without the heights that are placeholders, each mark once, and with its role."""

from __future__ import annotations

import numpy as np

from ...core import survey
from ...core.columns import first_column
from ...core.errors import AltiDemError
from ...core.points import Points, concatenate
from ...core.survey import NAME, OFF, REPEATS, ROLE, SURVEYED, Naming
from ...core.text import some_of, tr
from ...io.geodesy.crs import to_grid
from ...io.rasters.raster import Raster
from ..runtime.job import Job
from .errors import NoControl
from .sampling import sample

# More points than this are a cloud. They are not named one by one, and none is a repeat of another.
MOST_MEASUREMENTS = 10_000


def with_names(points: Points, naming: Naming) -> Points:
    """With `NAME`, `ROLE` and `SURVEYED`, if the points are a survey or the user has given them roles."""
    may_have_roles = len(points) <= MOST_MEASUREMENTS or first_column(list(points.fields), survey.ROLE_COLUMNS)
    if not (naming.is_given or (may_have_roles and survey.is_survey(points))):
        return points
    points = survey.named(points, naming)
    for names in naming.roles.values():
        if unknown := sorted(set(names) - set(points.fields[NAME])):
            raise AltiDemError(
                tr(
                    "{source} has no point named {unknown} near the DEM. Its points are named {names}. Check the "
                    "lists of points and NAME_FIELD.",
                    source=points.name,
                    unknown=some_of(unknown),
                    names=some_of(points.fields[NAME].tolist()),
                )
            )
    return points if SURVEYED in points.fields else points.with_fields(**{SURVEYED: points.z})


def without_placeholders(points: Points, dem: Raster | None, naming: Naming, job: Job) -> Points:
    """A drawing's labels, and points that were digitised without a height, have a Z of 0."""
    is_zero = points.z == 0
    if not is_zero.any() or survey.is_laser(points) or (is_zero.all() and naming.is_height_chosen):
        return points
    if is_zero.all():
        raise AltiDemError(
            tr(
                "All heights of {name} are 0, which means that it has none. Choose the column of heights under "
                "HEIGHT_FIELD. Do so too if the points do lie at 0, as on a shoreline.",
                name=points.name,
            )
        )
    below = sample(dem, *to_grid(dem.grid, points.x, points.y, points.crs), job.part(0, 0)) if dem else 0.0
    is_placeholder = survey.are_placeholders(points.z, below - points.z)
    if is_placeholder.any():
        job.warn(
            tr(
                "{name}: {count:,} points have a height of exactly 0, which here means that they have none. They are "
                "left out.",
                name=points.name,
                count=is_placeholder.sum(),
            )
        )
    return points.take(~is_placeholder)


def as_marks(points: Points, dem: Raster | None, naming: Naming, job: Job) -> Points:
    """Repeated measurements become one point, and the user's lists of names give the roles.

    The name of a mark's first measurement stands for the whole mark, and any other name for its own measurement.
    """
    if ROLE not in points.fields:
        return points
    names = points.fields[NAME]
    first = np.arange(len(points))
    if dem is not None and len(points) <= MOST_MEASUREMENTS:
        metres = dem.scale.to_metres(*to_grid(dem.grid, points.x, points.y, points.crs))
        first = survey.same_marks(*metres, names, dem.scale.cell_size)
    roles = points.fields[ROLE].copy()
    for role, chosen in naming.roles.items():
        is_chosen = np.isin(names, np.array(chosen, object))
        roles[is_chosen | is_chosen[first]] = role
    points = points.with_fields(**{ROLE: roles})
    if len(np.unique(first)) == len(first):
        return points.with_fields(**{REPEATS: np.ones(len(points), np.int64)})
    is_off = roles == OFF
    marks, discord = survey.merged(points.take(~is_off), first[~is_off])
    job.info(tr("{count:,} measurements are taken as {marks:,} marks.", count=(~is_off).sum(), marks=len(marks)))
    if discord.any():
        job.warn(
            tr(
                "The repeated measurements of {names} differ in height by up to {span:.2f} m, so their median is used. "
                "Check the antenna heights and the names.",
                names=some_of(marks.fields[NAME][discord > 0].tolist()),
                span=discord.max(),
            )
        )
    return concatenate([marks, survey.merged(points.take(is_off), first[is_off])[0]]) if is_off.any() else marks


def no_control(name: str) -> NoControl:
    return NoControl(
        tr(
            "Every point of {name} on the DEM is a check point or is switched off. Make some of them control points.",
            name=name,
        )
    )
