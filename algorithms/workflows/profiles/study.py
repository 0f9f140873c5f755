"""How matching uncertainty depends on a profile's length and spacing, from windows that slide along the tracks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import AltiDemError
from ...core.profiles.match import LEAST_POINTS, match_profile
from ...core.profiles.search import SearchSettings
from ...core.profiles.terrain import LaserProfile
from ...core.text import tr
from ...core.tracks import bins_along
from ...io.rasters.raster import Raster
from ...io.vectors.shapes import Shapes
from ..control.placed import Control
from ..control.reference import Reference
from ..laser.tracks import Track, split_tracks
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from .loading import load_points, load_profile
from .records import match_record, record_lines

_MOST_WINDOWS = 100_000
# A window needs points over this share of its length; one may overhang a track's end by the second share.
_COVERED = 0.5
_OVERHANG = 0.01
_PASSING_SHARE = 0.75


@dataclass(frozen=True)
class StudyPlan:
    """``lengths`` and ``slide`` are in kilometres, ``spacings`` and the ``target`` uncertainty in metres."""

    lengths: Sequence[float] = (20.0, 40.0, 60.0)
    spacings: Sequence[float] = (30.0, 60.0, 90.0)
    slide: float = 2.0
    target: float = 16.0

    def __post_init__(self) -> None:
        for name, values in (("LENGTHS", self.lengths), ("SPACINGS", self.spacings)):
            if not values or min(values) <= 0:
                raise AltiDemError(tr("{name} needs one or more numbers above zero, separated by commas.", name=name))


@dataclass(frozen=True)
class _Stretch:
    track: str
    length_km: float
    spacing: float
    start_km: float
    rows: slice


@dataclass(frozen=True)
class Case:
    """The windows of one length and spacing: quartiles of their uncertainties, and the share that meet the target."""

    length_km: float
    spacing: float
    windows: int
    uncertainty_dx: list[float]
    uncertainty_dy: list[float]
    sigma_match: float
    flagged: float
    within_target: float

    @property
    def passes(self) -> bool:
        return self.within_target >= _PASSING_SHARE


@dataclass(frozen=True)
class MatchingTrials:
    control: Control
    design: StudyPlan
    settings: SearchSettings
    lines: Shapes

    def cases(self) -> list[Case]:
        table = self.lines.fields
        cases = []
        for length, spacing in sorted(set(zip(table["length_km"].tolist(), table["spacing"].tolist()))):
            rows = (table["length_km"] == length) & (table["spacing"] == spacing)
            widths = np.array([table["uncertainty_dx"][rows], table["uncertainty_dy"][rows]])
            flagged = table["flags"][rows] != ""
            met = float(np.mean((widths.max(axis=0) <= self.design.target) & ~flagged))
            dx, dy = np.percentile(widths, [25, 50, 75], axis=1).T.tolist()
            sigma = float(np.median(table["sigma_match"][rows]))
            cases.append(Case(length, spacing, int(rows.sum()), dx, dy, sigma, float(flagged.mean()), met))
        return cases

    def advice(self) -> Case | None:
        """Of the cases that pass, the shortest, and of those the one with the widest spacing."""
        passing = [case for case in self.cases() if case.passes]
        return min(passing, key=lambda case: (case.length_km, -case.spacing), default=None)


def study_matching(
    dem: Raster, reference: Reference, design: StudyPlan, settings: SearchSettings, field: str, job: Job
) -> MatchingTrials:
    if reference.raster is not None:
        raise AltiDemError(tr("The study slides windows along laser tracks, and a raster has none. Give POINTS."))
    control = load_points(dem, reference, settings, job.part(0, 0.05))
    tracks = split_tracks(control.points, field)
    (column, row, height), windows = _thinned(control, tracks, design, job)
    profile = load_profile(control.ground, column, row, height, settings, job.part(0.05, 0.1))
    records = []
    paths = []
    parts = [profile.take(window.rows) for window in windows]
    for window, (_, found) in zip(windows, run_blocks(partial(_match, settings), parts, job.part(0.1, 1))):
        if found:
            records.append({**{name: value for name, value in vars(window).items() if name != "rows"}, **found})
            paths.append((column[window.rows], row[window.rows]))
    longest = max(float(np.ptp(track.distance)) for track in tracks) / 1000
    if not records:
        raise AltiDemError(
            tr(
                "No window has {least} points on the DEM over half of its length; the longest track there is "
                "{longest:.1f} km. Give shorter LENGTHS, which are in kilometres, or closer SPACINGS.",
                least=LEAST_POINTS,
                longest=longest,
            )
        )
    for length in sorted(set(design.lengths) - {record["length_km"] for record in records}):
        job.warn(
            tr(
                "No window of {length:g} km could be matched; the longest track on the DEM is {longest:.1f} km.",
                length=length,
                longest=longest,
            )
        )
    return MatchingTrials(control, design, settings, record_lines(records, paths, control.dem.grid))


def _match(settings: SearchSettings, profile: LaserProfile) -> dict[str, Any] | None:
    match = match_profile(profile, settings)
    return match_record(match) if match else None


def _thinned(control: Control, tracks: list[Track], design: StudyPlan, job: Job) -> tuple[np.ndarray, list[_Stretch]]:
    """Column, row and height of every track at every spacing, end to end, and the windows over them."""
    windows: list[_Stretch] = []
    parts = []
    first = 0
    gaps = np.concatenate([np.diff(track.distance) for track in tracks])
    native = float(np.median(gaps)) if len(gaps) else 0.0
    if native > 1.2 * min(design.spacings):
        job.warn(tr("The points are about {gap:.0f} m apart, so closer SPACINGS make no difference.", gap=native))
    for track in tracks:
        job.check()
        for spacing in sorted(set(design.spacings)):
            bins = bins_along(track.distance, spacing, track.places)
            parts.append([bins.mean(values[track.rows]) for values in (control.column, control.row, control.points.z)])
            windows.extend(_windows(track, bins.mean(track.distance), first, spacing, design))
            first += len(bins.counts)
            if len(windows) > _MOST_WINDOWS:
                raise _too_many()
    return np.concatenate(parts, axis=1), windows


def _windows(track: Track, distance: np.ndarray, first: int, spacing: float, design: StudyPlan) -> Iterator[_Stretch]:
    # A gap counts as covered up to a few spacings, or a few of the points' own steps if those are longer.
    steps = np.diff(distance, prepend=distance[0])
    covered = np.cumsum(np.minimum(steps, 5 * max(spacing, float(np.median(steps)))))
    for length in sorted(set(design.lengths)):
        count = int((track.distance[-1] / 1000 - (1 - _OVERHANG) * length) // design.slide) + 1
        if count > _MOST_WINDOWS:
            raise _too_many()
        for start in (index * design.slide for index in range(count)):
            low, high = np.searchsorted(distance, [1000 * start, 1000 * (start + length)]).tolist()
            if high - low >= LEAST_POINTS and covered[high - 1] - covered[low] >= _COVERED * 1000 * length:
                yield _Stretch(track.name, float(length), float(spacing), start, slice(first + low, first + high))


def _too_many() -> AltiDemError:
    return AltiDemError(
        tr("The study would match over {most:,} windows. Raise SLIDE, or use fewer tracks.", most=_MOST_WINDOWS)
    )
