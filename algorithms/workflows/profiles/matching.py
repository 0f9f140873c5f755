"""Matching a DEM to laser profiles: all tracks together, and each by itself."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.profiles.match import LEAST_POINTS, Match, flag_disagreement, match_profile
from ...core.profiles.search import MEAN_ABSOLUTE, ErrorSurface, SearchSettings
from ...core.profiles.terrain import LaserProfile
from ...core.statistics import Accuracy
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import create_raster, values_on
from ...io.system.files import PathLike
from ...io.vectors.shapes import Shapes
from ..control.placed import Control
from ..control.reference import Reference
from ..control.sampling import sample
from ..laser.tracks import Track, split_tracks
from ..runtime.job import Job
from .loading import load_points, load_profile
from .records import flag_advice, match_record, record_lines


@dataclass(frozen=True)
class Matching:
    """``joint`` is the match of all points. ``dh_after`` is held out, and NaN wherever ``dh_before`` is."""

    control: Control
    settings: SearchSettings
    profile: LaserProfile
    joint: Match
    tracks: list[tuple[Track, Match]]
    dh_before: np.ndarray
    dh_after: np.ndarray

    @property
    def before(self) -> Accuracy:
        return Accuracy.of(self.dh_before)

    @property
    def after(self) -> Accuracy:
        return Accuracy.of(self.dh_after)

    def records(self) -> list[dict[str, object]]:
        return [
            {"track": track.name, "length_km": float(np.ptp(track.distance)) / 1000, **match_record(match)}
            for track, match in self.tracks
        ]

    def lines(self) -> Shapes:
        """A line per track, in the DEM's CRS."""
        paths = [(self.control.column[track.rows], self.control.row[track.rows]) for track, _ in self.tracks]
        return record_lines(self.records(), paths, self.control.dem.grid)

    def write_surface(self, path: PathLike, job: Job) -> None:
        """The error at every shift, as a raster with no CRS whose coordinates are DX and DY."""
        shifts = self.settings.shifts
        step = self.settings.step
        values = ErrorSurface(self.profile.take(self.joint.used), shifts, self.settings.criterion).complete()
        edge = float(shifts[-1]) + step / 2
        grid = Grid(len(shifts), len(shifts), (-edge, step, 0.0, edge, 0.0, -step))
        with create_raster(values_on(path, grid, bands=(self.settings.criterion,)), job.creation_options) as writer:
            writer.write(grid.window, values[::-1])


def match_profiles(dem: Raster, reference: Reference, settings: SearchSettings, field: str, job: Job) -> Matching:
    """``field`` names the tracks; a reference raster has none."""
    control = load_points(dem, reference, settings, job.part(0, 0.2))
    dem = control.ground
    profile = load_profile(dem, control.column, control.row, control.points.z, settings, job.part(0.2, 0.3))
    tracks = split_tracks(control.points, field) if reference.raster is None else []
    codes = np.zeros(len(control), np.intp)
    for code, track in enumerate(tracks):
        codes[track.rows] = code
    passes = control.passes
    joint = match_profile(profile, settings, codes, passes if passes.max() < codes.max() else None)
    if joint is None:
        raise AltiDemError(
            tr(
                "Fewer than {least} points of {reference} lie among valid cells of {dem}. Add passes, or fill the "
                "DEM's voids.",
                least=LEAST_POINTS,
                reference=reference.name,
                dem=dem.name,
            )
        )
    own = [(tracks[0], joint)] if len(tracks) == 1 else _each_track(profile, tracks, settings, job.part(0.5, 0.9))
    east, north, up = joint.held_out[joint.block].T
    columns, rows = dem.scale.cells(east, north)
    after = sample(dem, control.column - columns, control.row - rows, job.part(0.9, 1)) + up - control.points.z
    paired = np.isfinite(control.dh) & np.isfinite(after)
    before, after = np.where(paired, control.dh, np.nan), np.where(paired, after, np.nan)
    matching = Matching(control, settings, profile, joint, own, before, after)
    _warn(matching, job)
    return matching


def _each_track(
    profile: LaserProfile, tracks: list[Track], settings: SearchSettings, job: Job
) -> list[tuple[Track, Match]]:
    found = []
    for index, track in enumerate(tracks):
        job.step(index / len(tracks))
        if len(track.rows) >= LEAST_POINTS and (match := match_profile(profile.take(track.rows), settings)):
            found.append((track, replace(match, block=match.block[:0])))
    if len(found) < len(tracks):
        job.info(
            tr(
                "{count} tracks have under {least} usable points, and count only in the match of all tracks.",
                count=len(tracks) - len(found),
                least=LEAST_POINTS,
            )
        )
    return list(zip((track for track, _ in found), flag_disagreement([match for _, match in found], settings.step)))


def _warn(matching: Matching, job: Job) -> None:
    joint = matching.joint
    for flag in joint.flags:
        job.warn(tr("All tracks together: {advice}", advice=flag_advice(flag, joint)))
    flagged: dict[str, list[str]] = {}
    for track, match in matching.tracks:
        for flag in match.flags if match is not joint else ():
            flagged.setdefault(flag, []).append(track.name)
    for flag, names in flagged.items():
        listed = ", ".join(names[:5]) + (" …" if len(names) > 5 else "")
        job.warn(tr("Tracks {names}, each by itself: {advice}", names=listed, advice=flag_advice(flag)))
    if matching.settings.criterion == MEAN_ABSOLUTE and abs(joint.shift.dz) > 0.5 * matching.after.nmad:
        job.warn(
            tr(
                "The vertical offset of {offset:.1f} m is part of the mean absolute difference, and drags its minimum "
                "up or down the slopes. Prefer one of the other two criteria.",
                offset=joint.shift.dz,
            )
        )
