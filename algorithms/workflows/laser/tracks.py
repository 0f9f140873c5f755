"""Points as tracks with a distance along each, and thinning them to the mean of each along-track bin."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.laser.track_names import table_tracks
from ...core.points import Points, concatenate, factorise, find_name
from ...core.progress import checkpoint
from ...core.squares import members_by_key
from ...core.text import tr
from ...core.tracks import Bins, along_track, bins_along, on_ellipsoid
from ...io.geodesy.crs import WGS84, ground_scale, horizontal, nominal_lonlat, x_period
from ...io.geodesy.noted_frames import FRAME_FIELD
from ..control.comparison import with_heights
from ..runtime.job import Job

_AVERAGED = ("canopy", "delta_time")
_CARRIED = ("product", "beam", "beam_type", "ground_by", FRAME_FIELD)
# What tracks are derived from where no attribute names them.
TRACK_CLUES = ("rgt", "cycle", "orbit", "beam", "gt", "spot")


@dataclass(frozen=True)
class Track:
    """``rows`` of the points, in order along the track, with their metric ``places`` and their ``distance``."""

    name: str
    rows: np.ndarray
    places: np.ndarray
    distance: np.ndarray


def split_tracks(points: Points, field: str = "") -> list[Track]:
    """By ``field``; else by ``track`` and pass; else by beam, time and geometry. Distance runs the way of time."""
    chosen = find_name(list(points.fields), [field]) if field else ""
    if chosen is None:
        raise AltiDemError(
            tr("{name} has no attribute '{field}'. Choose another in TRACK_FIELD.", name=points.name, field=field)
        )
    timed = "time" in points.fields and points.fields["time"].dtype.kind == "M"
    fields = {name: values for name, values in points.fields.items() if name != "time" or timed or name == chosen}
    longitude, latitude = nominal_lonlat(points.x, points.y, points.crs)
    if not (np.isfinite(longitude).all() and np.abs(latitude).max() <= 90):
        raise AltiDemError(tr("The coordinates of {name} do not suit its CRS. Set the right CRS.", name=points.name))
    codes, names = factorise(table_tracks(Points(longitude, latitude, points.z, WGS84, fields), tr("track"), chosen))
    places = _metric(points, longitude, latitude)
    tracks = []
    for name, rows in zip(names, members_by_key(codes)):
        checkpoint()
        rows = rows[np.argsort(fields["time"][rows], kind="stable")] if timed else rows
        distance = along_track(places[rows])
        order = np.argsort(distance, kind="stable")
        tracks.append(Track(name, rows[order], places[rows[order]], distance[order]))
    return tracks


def _metric(points: Points, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """The CRS's own metres where it is true to scale, as everywhere else; otherwise places on the ellipsoid."""
    left, top = float(points.x.min()), float(points.y.max())
    width, height = max(float(np.ptp(points.x)), 1e-6), max(float(np.ptp(points.y)), 1e-6)
    scale = ground_scale(Grid(8, 8, (left, width / 8, 0, top, 0, -height / 8), horizontal(points.crs)))
    if not scale.uniform:
        return on_ellipsoid(longitude, latitude)
    return np.column_stack([points.x - left, points.y - top]) * scale.matrix[0, 0] / (width / 8)


def thin_tracks(points: Points, spacing: float, job: Job, field: str = "", least: int = 1) -> Points:
    """The mean position, height and time of each bin that has ``least`` points or more."""
    points = with_heights(points, job)
    tracks = split_tracks(points, field)
    parts = []
    for index, track in enumerate(tracks):
        job.step(index / len(tracks))
        parts.append(_means(points.take(track.rows), track, bins_along(track.distance, spacing, track.places)))
    thinned = concatenate(parts)
    enough = thinned.fields["count"] >= least
    if not enough.any():
        raise AltiDemError(tr("No bin has {least} points. Widen SPACING or lower MIN_COUNT.", least=least))
    return thinned.take(enough)


def _means(points: Points, track: Track, bins: Bins) -> Points:
    first = bins.first
    period = x_period(points.crs)
    steps = points.x - points.x[first][bins.index]
    x = points.x[first] + bins.mean(steps - period * np.round(steps / period) if period else steps)
    height = bins.mean(points.z)
    fields = {"height": height, "track": np.full(len(x), track.name, object)}
    times = points.column("time")
    if times is not None and times.dtype.kind == "M":
        stamps = bins.mean((times - np.datetime64("2018-01-01")) / np.timedelta64(1, "ms"))
        fields["time"] = np.datetime64("2018-01-01") + np.round(stamps).astype("timedelta64[ms]")
    fields.update((name, bins.mean(values)) for name in _AVERAGED if (values := points.numbers(name)) is not None)
    fields.update((name, points.fields[name][first]) for name in _CARRIED if name in points.fields)
    spread = np.sqrt(bins.mean((points.z - height[bins.index]) ** 2))
    fields.update(count=bins.counts.astype(np.int32), height_std=spread, distance=bins.mean(track.distance))
    return replace(points, x=x, y=bins.mean(points.y), z=height, fields=fields)
