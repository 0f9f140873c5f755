"""What the dialogs show before a run: control points over the relief, a trial fit, and heights along a track."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Callable

import numpy as np

from ..core.columns import first_column
from ..core.errors import AltiDemError
from ..core.grid import Grid
from ..core.laser.products import TABLE, product_named_by
from ..core.laser.rules import CANOPY_NAMES, FilterSettings
from ..core.laser.screening import Removal
from ..core.laser.track_names import TRACK_NAMES
from ..core.points import Points
from ..core.registration.methods import Settings
from ..core.statistics import median
from ..core.text import tr
from ..io.geodesy.conversion import datum_offset
from ..io.geodesy.crs import WGS84, horizontal, on_earth, to_grid, transform, x_period
from ..io.geodesy.datums import Datum
from ..io.geodesy.epochs import epochs_of
from ..io.geodesy.noted_frames import in_labelled_frame
from ..io.geodesy.routes import route_between
from ..io.laser.sources import gathered
from ..io.rasters.raster import Raster
from ..io.reports.plots import hillshade
from ..io.system.files import PathLike
from ..io.tables.tables import Table
from ..io.tables.writing import write_csv
from .control.marks import Marks, marks_of
from .control.reference import Reference, load_control, reference_points
from .control.sampling import sample
from .correction.whole_job import DemSettings, correct_dem
from .laser.importing import LaserOptions, import_laser
from .laser.tracks import Track, split_tracks
from .registration.find import find_shift
from .runtime.job import Job, Records

_RELIEF_CELLS = 450
_REFERENCE_CELLS = 3000
_PROFILE_SAMPLES = 100_000
# The tables of a larger folder come from one export, and have the same columns.
_MOST_TABLES = 20
# Enough ground to see what a survey point lies on.
_SURROUNDING_CELLS = 40
# Both are about a millimetre.
_METRE_DECIMALS = 3
_DEGREE_DECIMALS = 8


@dataclass
class Memory:
    """The last relief and the last points that were read, so that changing a filter reads no file again."""

    _last: dict[str, tuple[Any, Any]] = field(default_factory=dict)

    def _recall(self, name: str, key: Any, paths: Sequence[Any], make: Callable[[], Any]) -> Any:
        key = key, [os.path.getmtime(path) for path in paths if os.path.exists(path)]
        last = self._last.get(name)
        if last is None or last[0] != key:
            last = self._last[name] = key, make()
        return last[1]

    def relief(self, dem: Raster) -> np.ndarray:
        return self._recall("relief", dem, dem.files, lambda: hillshade(*dem.overview(_RELIEF_CELLS)))

    def read(self, files: Sequence[str], options: LaserOptions, job: Job, extent: Grid, area: str) -> Points:
        """`import_laser`, whose warnings are repeated when the points come from memory."""

        def make() -> tuple[Points, list[str]]:
            return import_laser(files, options, job, extent, area), list(job.warnings)

        key = files, replace(options, filters=FilterSettings()), extent
        points, warnings = self._recall("points", key, files, make)
        for warning in warnings:
            job.warn(warning)
        return points


@dataclass(frozen=True)
class CoveragePreview:
    """Places are metres east and north of the DEM's centre, shaped (2, points).

    ``corners`` are the top left, top right and bottom left of the picture ``relief``. ``count`` points fall on valid
    cells, where the median of DEM − reference is ``offset``. A survey also has its ``points``, as a result lists them.
    """

    dem: Raster
    relief: np.ndarray
    corners: np.ndarray
    datum: Datum
    kept: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))
    rejected: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))
    removals: tuple[Removal, ...] = ()
    count: int = 0
    offset: float = 0.0
    points: Sequence[Mapping[str, Any]] = ()

    @property
    def crs(self) -> str:
        """That of the ``x`` and ``y`` of the ``points``."""
        return horizontal(self.dem.grid.crs)

    @property
    def surroundings(self) -> float:
        """How far around a point a map should reach, in the unit of `crs`."""
        x, y = self.dem.grid.to_map(np.array([0.0, _SURROUNDING_CELLS]), np.zeros(2))
        return float(np.hypot(x[1] - x[0], y[1] - y[0]))

    def places_of(self, points: Sequence[Mapping[str, Any]]) -> np.ndarray:
        x, y = (np.array([point[axis] for point in points], float) for axis in "xy")
        return np.array(self.dem.scale.to_metres(*self.dem.grid.to_pixel(x, y)))


def coverage(dem: Raster, reference: Reference, margin: float, memory: Memory, job: Job) -> CoveragePreview:
    """The reference is read and filtered as a correction that searches ``margin`` cells each way would do it."""
    right, bottom = dem.grid.width - 0.5, dem.grid.height - 0.5
    corners = np.array(dem.scale.to_metres([-0.5, right, -0.5], [-0.5, -0.5, bottom]))
    found = CoveragePreview(dem, memory.relief(dem), corners, reference.dem_datum.otherwise(dem.datum))
    if not reference.given:
        return found
    reference = reference.with_files_read(dem, margin, job.part(0, 0.8), memory.read)
    control = load_control(dem, reference, job.part(0.8, 1), margin=margin, cells=_REFERENCE_CELLS, fits=False)
    if control.filtering is not None:
        points = control.filtering.rejected
        rejected = dem.scale.to_metres(*to_grid(dem.grid, points.x, points.y, points.crs))
        found = replace(found, rejected=np.array(rejected), removals=control.filtering.removals)
    valid = np.isfinite(control.dh)
    kept = np.array(control.metres)[:, valid]
    # Only a fit can tell a blunder from an error of the DEM.
    marks = [{**mark, "blunder": False} for mark in _listed(marks_of(control))]
    return replace(found, kept=kept, count=int(valid.sum()), offset=median(control.dh), points=marks)


def _listed(marks: Marks | None) -> list[dict[str, Any]]:
    return marks.details().get("points", []) if marks else []


@dataclass(frozen=True)
class TrialFit:
    """A survey's ``points`` as the result of a run would list them, and the accuracy that it would state."""

    points: Sequence[Mapping[str, Any]]
    before: float
    after: float


def trial_correction(dem: Raster, reference: Reference, settings: DemSettings, job: Job) -> TrialFit:
    result = correct_dem(dem, reference, settings, None, Records(), job).correction.result
    return TrialFit(result.details.get("points", []), result.figures["RMSE_BEFORE"], result.figures["RMSE_AFTER"])


def trial_shift(dem: Raster, reference: Reference, settings: Settings, job: Job) -> TrialFit:
    registration = find_shift(dem, reference, settings, job)
    judged = registration.survey or registration
    return TrialFit(_listed(registration.survey), judged.before.rmse, judged.after.rmse)


@dataclass(frozen=True)
class Contents:
    """The ``columns`` of the tables among some files, each with a label, and whether all are laser data or none is."""

    columns: dict[str, str]
    is_laser: bool | None


def contents_of(files: Sequence[str], job: Job) -> Contents:
    columns: dict[str, str] = {}
    with gathered(files) as sources:
        answers: set[bool | None] = {True for source in sources if source.kind == "granule"}
        for source in [source for source in sources if source.kind != "granule"][:_MOST_TABLES]:
            job.check()
            with suppress(AltiDemError):  # reading the points says what is wrong with it
                table = source.open_table()
                columns |= _labelled_columns(table)
                answers.add(_are_laser_columns(table.names))
    return Contents(columns, answers.pop() if len(answers) == 1 else None)


def _labelled_columns(table: Table) -> dict[str, str]:
    """A column without a heading is known by its first value."""
    if table.has_header:
        return {name: name for name in table.names}
    return {name: f"{name}: {''.join(cells[:1]).strip()}, …" for name, cells in table.first_rows.cells.items()}


def _are_laser_columns(names: Sequence[str]) -> bool | None:
    """None for a table of no known product that has tracks or canopy heights."""
    if product_named_by(names) != TABLE:
        return True
    return None if first_column(names, (*TRACK_NAMES, "beam", *CANOPY_NAMES)) else False


@dataclass(frozen=True)
class TrackedPoints:
    """A layer's points that have a height, in metres above ``datum``, as tracks."""

    points: Points
    datum: Datum
    tracks: list[Track]

    def lonlat(self, track: Track) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes run on across the antimeridian. In a local CRS there are none."""
        points = self.points.take(track.rows)
        if not on_earth(points.crs):
            return np.full(len(points), np.nan), np.full(len(points), np.nan)
        longitude, latitude = transform(points.x, points.y, points.crs, WGS84, epochs_of(points))
        return np.degrees(np.unwrap(np.radians(longitude))), latitude


def survey(points: Points, job: Job) -> TrackedPoints:
    points, datum = reference_points(Reference(points), Grid(1, 1, (0, 1, 0, 0, 0, -1), ""), job, 0, 0)
    points = in_labelled_frame(points, datum)
    return TrackedPoints(points, datum, split_tracks(points))


@dataclass(frozen=True)
class TrackSection:
    """A DEM along a track, twice a cell, and at the track's points. If ``converted``, it is in the points' datum."""

    name: str
    converted: bool
    distance: np.ndarray
    heights: np.ndarray
    at_points: np.ndarray

    @property
    def label(self) -> str:
        return self.name if self.converted else tr("{name} (datum unknown)", name=self.name)


def section(dem: Raster, laser: TrackedPoints, track: Track, job: Job) -> TrackSection:
    points = laser.points.take(track.rows)
    x, y = transform(points.x, points.y, points.crs, dem.grid.crs, epochs_of(points))
    if period := x_period(dem.grid.crs):
        x = np.unwrap(x * (2 * np.pi / period)) * (period / (2 * np.pi))
    steps = int(np.clip(2 * track.distance[-1] / dem.scale.cell_size, 2, _PROFILE_SAMPLES))
    distance = np.linspace(0, track.distance[-1], steps)
    x, y = (np.append(np.interp(distance, track.distance, values), values) for values in (x, y))
    route_between(points.crs, dem.grid.crs).warn_if_ballpark()
    heights = sample(dem, *to_grid(dem.grid, x, y, dem.grid.crs), job)
    if (valid := np.isfinite(heights)).any():
        place = x[valid], y[valid], dem.grid.crs
        heights[valid] += datum_offset(*place, dem.datum, laser.datum, target_crs=laser.points.crs)
    return TrackSection(dem.name, dem.datum.known, distance, heights[:steps], heights[steps:])


def write_profile(path: PathLike, laser: TrackedPoints, track: Track, sections: Sequence[TrackSection]) -> None:
    """A CSV table with a row per point of the track: its place, its height, and each DEM's height and difference."""
    longitude, latitude = laser.lonlat(track)
    heights = laser.points.z[track.rows]
    columns = [
        (tr("Distance (m)"), track.distance.round(_METRE_DECIMALS)),
        (tr("Longitude (°)"), ((longitude + 180) % 360 - 180).round(_DEGREE_DECIMALS)),
        (tr("Latitude (°)"), latitude.round(_DEGREE_DECIMALS)),
        (tr("Height, {datum} (m)", datum=laser.datum.label), heights.round(_METRE_DECIMALS)),
    ]
    for item in sections:
        dem_heights = item.at_points.astype(float)
        columns.append((f"{item.label} (m)", dem_heights.round(_METRE_DECIMALS)))
        columns.append((tr("{name} − laser (m)", name=item.label), (dem_heights - heights).round(_METRE_DECIMALS)))
    rows = zip(*(values.tolist() for _, values in columns))
    write_csv(path, [tr("Track"), *(heading for heading, _ in columns)], ([track.name, *row] for row in rows))
