"""Which points were measured on the same pass of the satellite, whose beams share one error of orbit and pointing."""

from __future__ import annotations

import re

import numpy as np

from ..columns import TIME_NAMES, first_column
from ..points import Points, as_numbers, factorise
from .products import GEDI, rows_of
from .times import column_times, passes

_ORBIT_NAMES = ("orbit", "orbit_number", "rgt", "cycle")
PASS_ATTRIBUTES = (*_ORBIT_NAMES, *TIME_NAMES, "shot_number")
_GEDI_BEAM = r"BEAM[01]{4}"
_BEAM = re.compile(rf"{_GEDI_BEAM}|gt[123][lr]|#\d+", re.IGNORECASE)
# A GEDI shot number starts with its orbit, and 13 digits follow.
_SHOTS_PER_ORBIT = 10**13
# So many track names, spread over the points, tell whose they are.
_NAMES_CHECKED = 10


def overpasses(points: Points) -> np.ndarray:
    """A code 0, 1, … per point: by time, else by orbit number, else by the track's name without its beam.

    >>> names = np.array(["2020-05-01 0123 gt1l", "2020-05-01 0123 gt2r", "2020-07-31 0123 gt1l"], object)
    >>> overpasses(Points(*np.zeros((3, 3)), "", {"track": names})).tolist()
    [0, 0, 1]
    """
    for method in (_by_time, _by_orbit, _by_track):
        labels = method(points)
        if labels is not None and len(labels) and np.ptp(labels) > 0:
            return np.unique(labels, return_inverse=True)[1]
    return np.zeros(len(points), np.intp)


def _by_time(points: Points) -> np.ndarray | None:
    name = first_column(list(points.fields), TIME_NAMES)
    try:
        return passes(column_times(points.fields[name], name))[0] if name else None
    except ValueError:
        return None


def _by_orbit(points: Points) -> np.ndarray | None:
    columns = [values for name in _ORBIT_NAMES if (values := points.column(name)) is not None]
    if shots := first_column(list(points.fields), ["shot_number"]):
        columns.append(as_numbers(points.fields[shots]) // _SHOTS_PER_ORBIT)
    if not columns:
        return None
    codes = [factorise(values)[0] for values in columns]
    return np.unique(codes, axis=1, return_inverse=True)[1].ravel()


def _by_track(points: Points) -> np.ndarray | None:
    tracks = points.column("track")
    if tracks is None:
        return None
    codes, names = factorise(tracks)
    return np.unique([_BEAM.sub("", name) for name in names], return_inverse=True)[1][codes]


def has_beam_names(points: Points) -> bool:
    """Whether the points' tracks or beams are named as those of ICESat-2 or GEDI are."""
    columns = [values for name in ("track", "beam") if (values := points.column(name)) is not None]
    names = (str(name) for values in columns for name in values[:: len(values) // _NAMES_CHECKED + 1])
    return any(re.search(rf"{_GEDI_BEAM}|gt[123][lr]", name, re.IGNORECASE) for name in names)


def are_gedi(points: Points) -> bool:
    """Whether most points are GEDI's, by their product, their attributes or their beams' names."""
    tracks = points.column("track")
    if tracks is not None:
        sample = tracks[:: len(tracks) // _NAMES_CHECKED + 1]
        if all(re.search(_GEDI_BEAM, str(name)) for name in sample):
            return True
    return bool(rows_of(points, (GEDI,)).mean() > 0.5)
