"""Laser points, or a survey, from any mix of granules, tables, clouds, folders and archives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...core.credits import DATASET_FIELD, laser_credits
from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.laser.products import ATL03, constant_text
from ...core.laser.rules import FilterSettings
from ...core.laser.track_names import TrackRegister
from ...core.points import Points, concatenate, find_name
from ...core.survey import SURVEYED
from ...core.text import tr
from ...io.bareearth.laz import Converter
from ...io.geodesy.crs import lonlat_bounds, on_earth
from ...io.laser.cloud_ground import read_cloud_ground
from ...io.laser.granules import declare_granule, granule_product, read_granule
from ...io.laser.measured import MeasuredPoints, as_survey
from ...io.laser.selection import NoHeights, NotLaser, Selection
from ...io.laser.sources import PointFile, gathered
from ...io.laser.table_points import TableOptions, as_laser_points, read_table
from ...io.rasters.raster import Raster
from ...io.system.files import PathLike
from ...io.system.hdf5 import Hdf5
from ..runtime.job import Job
from .photons import PhotonOptions, ground_photons
from .similar_files import SimilarFiles
from .surveys import joined, with_height_chosen

# The attribute that names a point's sheet or layer, in a file that has several.
_PART = "layer"


@dataclass(frozen=True)
class LaserOptions:
    """How files are read and, where they serve as control for a ``dem``, filtered. ``pdal`` may unpack LAZ files."""

    tables: TableOptions = field(default_factory=TableOptions)
    segments_20m: bool = False
    filters: FilterSettings = field(default_factory=FilterSettings)
    photons: PhotonOptions = field(default_factory=PhotonOptions)
    dem: Raster | None = None
    pdal: Converter | None = field(default=None, compare=False)


@dataclass
class _Found:
    """What one source gave: laser points, or a survey that waits to see what the other files are."""

    source: PointFile
    selection: Selection
    points: list[Points] = field(default_factory=list)
    survey: MeasuredPoints | None = None

    def __len__(self) -> int:
        return sum(map(len, self.points)) + len(self.survey or ())


def import_laser(
    files: Sequence[PathLike], options: LaserOptions, job: Job, extent: Grid | None = None, area: str = "EXTENT"
) -> Points:
    """Every point with a height inside the extent, unfiltered, in EPSG:4326. ``area`` names the extent in errors.

    For a DEM, files of which none is a laser product give a survey instead: see `as_survey`.
    """
    with job.active(), gathered(files) as sources, SimilarFiles(job) as similar:
        found = _read_all(sources, options, extent, similar, job)
        name = _name_of(found)
        if not any(map(len, found)):
            raise _no_points(name, [each.selection for each in found], extent, area)
        if options.dem is not None and not any(each.points for each in found):
            surveys = _one_spelling([as_survey(each.survey) for each in found if each.survey])
            return replace(joined(surveys, options.tables.datum, options.dem.grid.crs, job), name=name)
        for each in found:
            if each.survey:
                with similar.reading(each.source.name, job.part(1, 1)):
                    survey = each.survey
                    survey = replace(survey, points=survey.points.with_fields(**{SURVEYED: survey.stored}))
                    each.points = as_laser_points(survey, options.tables, each.selection)
    register = TrackRegister()
    parts = [register.admit(concatenate(each.points)) for each in found if each.points]
    for points in parts:
        job.credit(*laser_credits(set(points.fields.get(DATASET_FIELD, ()))))
    if register.repeated:
        job.warn(tr("{count:,} points occur in more than one file and are taken once.", count=register.repeated))
    return replace(concatenate(_one_spelling(parts)), name=name)


def _read_all(
    sources: list[PointFile], options: LaserOptions, extent: Grid | None, similar: SimilarFiles, job: Job
) -> list[_Found]:
    """A cloud in a folder is often the DEM's own source, so it is read only if nothing else there has points."""
    found: list[_Found] = []
    reasons: list[AltiDemError] = []
    for index, source in enumerate(sorted(sources, key=_is_stray_cloud)):
        if _is_stray_cloud(source) and any(len(each) and not _is_stray_cloud(each.source) for each in found):
            job.info(
                tr("{name} is not read, since other files have points. Give it by name to use it.", name=source.name)
            )
            continue
        each = _Found(source, Selection(extent, is_dem=options.dem is not None))
        try:
            with similar.reading(source.name, job.part(index / len(sources), (index + 1) / len(sources))) as part:
                _read(each, options, part)
        except (NotLaser, NoHeights) as error:
            if source.named or len(sources) == 1 or (isinstance(error, NoHeights) and not source.part):
                raise
            reasons.append(error)
            (job.info if source.part else job.warn)(tr("Skipped: {reason}", reason=error))
            continue
        found.append(each)
        _log(source, len(each), each.selection, job)
    if not found and sources and all(source.part for source in sources):
        raise AltiDemError(" ".join(map(str, reasons)))
    return found


def _is_stray_cloud(source: PointFile) -> bool:
    return source.kind == "cloud" and not source.named


def _read(found: _Found, options: LaserOptions, job: Job) -> None:
    source = found.source
    selection = found.selection
    tables = options.tables
    if source.kind == "granule":
        found.points = _read_granule(source, options, selection, job)
        return
    if source.kind == "cloud":
        measured = read_cloud_ground(source.path, source.name, tables, options.pdal, selection, job)
    else:
        table = source.open_table()
        tables = with_height_chosen(table, tables, options.dem, job) if options.dem else tables
        measured = read_table(table, tables, selection, job)
    if measured is None:
        return
    if source.part and not find_name(list(measured.points.fields), [_PART]):
        parts = constant_text(source.part, len(measured.points))
        measured = replace(measured, points=measured.points.with_fields(**{_PART: parts}))
    if options.dem is None or measured.is_laser:
        found.points = as_laser_points(measured, tables, selection)
    else:
        found.survey = measured


def _read_granule(source: PointFile, options: LaserOptions, selection: Selection, job: Job) -> list[Points]:
    with Hdf5(source.path, source.name) as file:
        product = granule_product(file)
        declare_granule(file.name)
        if product == ATL03:
            return ground_photons(file, selection, job, options.photons)
        return read_granule(file, product, selection, options.segments_20m, job)


def _name_of(found: list[_Found]) -> str:
    """The name of the one file that was read, or else their number."""
    names = {each.source.name.removesuffix(f" ({each.source.part})") for each in found}
    if len(found) == 1 or (len(names) == 1 and found[0].source.part):
        return found[0].source.name if len(found) == 1 else names.pop()
    if any(each.points for each in found):
        return tr("{count} laser files", count=len(found))
    return tr("{count} files", count=len(found))


def _log(source: PointFile, count: int, selection: Selection, job: Job) -> None:
    job.info(tr("{name}: {count:,} points.", name=source.name, count=count))
    if selection.outside:
        job.info(tr("{name}: {count:,} more lie outside the area.", name=source.name, count=selection.outside))
    for what, number in selection.not_ground.items():
        job.info(tr("{name}: {count:,} more are left out as {what}.", name=source.name, count=number, what=what))
    if selection.void:
        (job.info if source.kind == "granule" else job.warn)(
            tr("{name}: {count:,} more lack a height or a position.", name=source.name, count=selection.void)
        )


def _one_spelling(parts: list[Points]) -> list[Points]:
    """Layer formats cannot hold two attributes whose names differ only in letter case."""
    spelt: dict[str, str] = {}
    return [
        replace(part, fields={spelt.setdefault(name.casefold(), name): values for name, values in part.fields.items()})
        for part in parts
    ]


def _no_points(name: str, selections: list[Selection], extent: Grid | None, area: str) -> AltiDemError:
    if not selections:
        return AltiDemError(tr("FILES holds no laser data. Give ICESat-2 or GEDI granules (.h5), or tables of points."))
    ruled_out = dict.fromkeys(what for selection in selections for what in selection.not_ground)
    if ruled_out:
        return AltiDemError(
            tr(
                "{name} holds no ground heights here, only {what}. Use other passes.",
                name=name,
                what=", ".join(ruled_out),
            )
        )
    places = [selection.place for selection in selections if selection.place]
    if extent is not None and not on_earth(extent.crs) and any(selection.outside for selection in selections):
        return AltiDemError(
            tr(
                "{reference} and {dem} do not overlap. Check that both use the same local coordinates.",
                reference=name,
                dem=area,
            )
        )
    if extent is None or not places:
        return AltiDemError(
            tr("{name}: no point has both a position and a height. Use other passes or other columns.", name=name)
        )
    west, south, east, north = lonlat_bounds(extent)
    return AltiDemError(
        tr(
            "{reference} and {area} do not overlap: the area spans longitude {west:.3f} to {east:.3f} and latitude "
            "{south:.3f} to {north:.3f}, and the points lie near {longitude:.3f}, {latitude:.3f}. Check the CRS of "
            "both, or use data of the same area.",
            reference=name,
            area=area,
            west=west,
            east=east,
            south=south,
            north=north,
            longitude=places[0][0],
            latitude=places[0][1],
        )
    )
