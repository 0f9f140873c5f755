"""Ground photons from ATL03 granules, a stretch at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.laser.products import ATL03, ATL08, TABLE, constant_text
from ...core.laser.rules import off_the_ground
from ...core.laser.times import mission_times
from ...core.laser.track_names import TrackRegister
from ...core.photons.ground import find_ground
from ...core.photons.water import on_water
from ...core.points import Points, concatenate
from ...core.text import tr
from ...core.tracks import along_track, on_ellipsoid
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import WGS84, lonlat_bounds
from ...io.geodesy.datums import EGM96, ELLIPSOID
from ...io.laser import atl03
from ...io.laser.atl03 import PhotonBeam, Photons
from ...io.laser.granules import granule_product
from ...io.laser.photon_classes import GroundClass, ground_class
from ...io.laser.selection import NotLaser, Selection
from ...io.laser.sources import PointFile, gathered
from ...io.laser.table_points import TableOptions, as_laser_points, read_table
from ...io.system.files import PathLike
from ...io.system.hdf5 import Hdf5
from ..control.mask import StablePolygons
from ..runtime.job import Job
from .tracks import thin_tracks

_STRETCH = 600_000
_OVERLAP = 20_000
_CLOUD_HEIGHT = 300.0
_SIGNAL = 2
_DEGREES = Grid(360, 180, (-180.0, 1.0, 0.0, 90.0, 0.0, -1.0), WGS84)


@dataclass(frozen=True)
class PhotonOptions:
    """``spacing`` thins each beam as it is read. Photons in the ``exclude`` polygons are left out."""

    strong_only: bool = False
    drop_water: bool = True
    low_vegetation: bool = True
    spacing: float | None = None
    polygons: StablePolygons = field(default_factory=StablePolygons)


def ground_photons(
    file: Hdf5, selection: Selection, job: Job, options: PhotonOptions | None = None, atl08: Sequence[Hdf5] = ()
) -> list[Points]:
    """The ground photons of an ATL03 granule as laser points, beam by beam.

    They are those that a matching file in ``atl08`` classes as ground, and otherwise those of the ground finder.
    """
    options = options or PhotonOptions()
    parts = []
    beams = [beam for beam in atl03.photon_beams(file) if not (options.strong_only and beam.strength == "weak")]
    for index, beam in enumerate(beams):
        classes = next(filter(None, (ground_class(other, beam) for other in atl08)), None)
        if atl08 and classes is None and beam.count:
            job.warn(
                tr(
                    "No ATL08 file has classes that can be linked to {track}, so its ground is found by density.",
                    track=beam.track,
                )
            )
        part = job.part(index / len(beams), (index + 1) / len(beams))
        found = list(_beam_ground(beam, classes, selection, options, part))
        if found:
            points = concatenate(found)
            parts.append(thin_tracks(points, options.spacing, Job(), "track") if options.spacing else points)
    return parts


def _beam_ground(
    beam: PhotonBeam, classes: GroundClass | None, selection: Selection, options: PhotonOptions, job: Job
) -> Iterator[Points]:
    spans = beam.spans(lonlat_bounds(selection.extent) if selection.extent else None)
    total = sum(span.stop - span.start for span in spans)
    done = 0
    count = 0
    if beam.count and not spans:
        selection.place = beam.place(beam.count // 2)
    for span in spans:
        for start in range(span.start, span.stop, _STRETCH):
            job.step(done / total)
            stop = min(start + _STRETCH, span.stop)
            rows = slice(max(start - _OVERLAP, span.start), min(stop + _OVERLAP, span.stop))
            photons = beam.read(rows)
            ground = _ground(beam, rows, photons, classes, options)
            ground = ground[(ground >= start - rows.start) & (ground < stop - rows.start)]
            points = _wanted(_as_points(beam, photons, ground, classes is not None), selection, options)
            done = done + stop - start
            count = count + len(points)
            if len(points):
                yield points
    if total:
        job.info(tr("{track}: {count:,} ground photons of {read:,} read.", track=beam.track, count=count, read=total))


def _ground(
    beam: PhotonBeam, rows: slice, photons: Photons, classes: GroundClass | None, options: PhotonOptions
) -> np.ndarray:
    """The indices of the ground photons."""
    surfaces = _surfaces(beam, rows, photons)
    land = surfaces[:, atl03.LAND] | surfaces[:, atl03.LAND_ICE]
    wet = surfaces[:, atl03.OCEAN] | surfaces[:, atl03.SEA_ICE] | surfaces[:, atl03.INLAND_WATER]
    usable = photons.sound & (land | ~wet) if options.drop_water else photons.sound
    if (dem := beam.per_photon("geophys_corr", "dem_h", rows)) is not None:
        usable = usable & ~(photons.height - dem > _CLOUD_HEIGHT)
    index = np.flatnonzero(usable)
    if not len(index):
        return index
    along = along_track(on_ellipsoid(photons.longitude[index], photons.latitude[index]))
    height = photons.height[index].astype(np.float64)
    if options.drop_water and wet.any():
        sea_level = _sea_level(beam, rows, photons, surfaces[:, atl03.OCEAN] & usable)[index]
        dry = ~on_water(along, height, wet[index], sea_level)
        index = index[dry]
        along = along[dry]
        height = height[dry]
    if classes is not None and photons.delta_time is not None:
        return index[classes.within(rows, photons.delta_time, not options.drop_water)[index]]
    trusted = None if photons.confidence is None else _confidence(photons.confidence[index]) >= _SIGNAL
    icy = bool(surfaces[:, atl03.LAND_ICE].all())
    return index[find_ground(along, height, trusted, options.low_vegetation, icy)]


def _sea_level(beam: PhotonBeam, rows: slice, photons: Photons, ocean: np.ndarray) -> np.ndarray:
    """The geoid's height under the ``ocean`` photons, from EGM96 if the file has none; NaN for the others."""
    geoid = beam.per_photon("geophys_corr", "geoid", rows)
    level = np.full(len(ocean), np.nan)
    if geoid is None:
        level[ocean] = datum_offset(photons.longitude[ocean], photons.latitude[ocean], WGS84, EGM96, ELLIPSOID)
    else:
        level[ocean] = geoid[ocean]
    return level


def _surfaces(beam: PhotonBeam, rows: slice, photons: Photons) -> np.ndarray:
    """Which of the five masks each photon is in: by ``surf_type``, else by the confidence columns that were assessed.

    A column that holds no signal says nothing, and nor do five that are all alike.
    """
    masks = beam.per_photon("geolocation", "surf_type", rows)
    columns = photons.confidence
    if masks is not None and masks.shape[1:] == (5,):
        return masks == 1
    if columns is None or (columns == columns[:, :1]).all():
        return np.zeros((len(photons.height), 5), bool)
    telling = columns.max(axis=0) >= _SIGNAL
    telling[atl03.LAND] = True
    return (columns > atl03.UNASSESSED) & telling


def _confidence(columns: np.ndarray) -> np.ndarray:
    """The higher of those for land and land ice; where neither was assessed, the highest for water."""
    chosen = np.maximum(columns[:, atl03.LAND], columns[:, atl03.LAND_ICE])
    water = chosen == atl03.UNASSESSED
    chosen[water] = columns[water].max(axis=1)
    return chosen


def _as_points(beam: PhotonBeam, photons: Photons, rows: np.ndarray, classed: bool) -> Points:
    height = photons.height[rows].astype(np.float64)
    fields = {"height": height, "track": constant_text(beam.track, len(rows))}
    if photons.delta_time is not None:
        fields.update(time=mission_times(photons.delta_time[rows]), delta_time=photons.delta_time[rows])
    texts = {"product": ATL03, "beam": beam.name, "beam_type": beam.strength}
    fields.update((name, constant_text(text, len(rows))) for name, text in texts.items() if text)
    if photons.confidence is not None:
        fields["signal_conf_ph"] = _confidence(photons.confidence[rows]).astype(np.int32)
    fields["ground_by"] = constant_text(ATL08 if classed else "density", len(rows))
    longitude, latitude = (values[rows].astype(np.float64) for values in (photons.longitude, photons.latitude))
    return Points(np.where(longitude > 180, longitude - 360, longitude), latitude, height, WGS84, fields)


def _wanted(points: Points, selection: Selection, options: PhotonOptions) -> Points:
    wanted = selection.wanted(points.x, points.y, points.z)
    if options.polygons.given:
        wanted &= options.polygons.holds(_DEGREES, *_DEGREES.to_pixel(points.x, points.y))
    return points if wanted.all() else points.take(wanted)


def read_ground_photons(
    files: Sequence[PathLike], atl08: Sequence[PathLike], extent: Grid | None, options: PhotonOptions, job: Job
) -> Points:
    """Ground photons of any granules, tables, folders and archives. ATL08 granules among ``files`` are used too."""
    parts: list[Points] = []
    register = TrackRegister()
    selection = Selection(extent)
    with job.active(), gathered([*files, *atl08]) as sources, ExitStack() as stack:
        tables = [source for source in sources if source.kind in ("table", "layer") and source.named]
        photon_files, class_files = _by_product([each for each in sources if each not in tables], stack, job)
        if not photon_files and not tables:
            raise AltiDemError(tr("FILES holds no ATL03 granule. Give one, or read other products with importlaser."))
        for source in tables:
            parts.extend(map(register.admit, _table_ground(source, selection, options, job.part(0, 0))))
        if atl08 and not class_files:
            raise AltiDemError(tr("ATL08 holds no ATL08 granule. Give the one that matches, or leave it empty."))
        for index, file in enumerate(photon_files):
            part = job.part(index / len(photon_files), (index + 1) / len(photon_files))
            parts.extend(map(register.admit, ground_photons(file, selection, part, options, class_files)))
    name = ", ".join([*(file.name for file in photon_files), *(table.name for table in tables)][:3])
    if not parts:
        cure = tr("A table of ground points holds no photons: read it with importlaser.") if tables else ""
        raise AltiDemError(f"{_nothing_found(name, selection)} {cure}".strip())
    if register.repeated:
        job.warn(tr("{count:,} points occur in more than one file and are taken once.", count=register.repeated))
    return replace(concatenate(parts), name=name)


def _table_ground(source: PointFile, selection: Selection, options: PhotonOptions, job: Job) -> Iterator[Points]:
    """A table has no masks, so only polygons leave its water out."""
    measured = read_table(source.open_table(), TableOptions(), selection, job)
    if measured and measured.product not in (ATL03, TABLE):
        raise AltiDemError(
            tr(
                "{name} holds {product}, and no photons. Read it with importlaser.",
                name=source.name,
                product=measured.product,
            )
        )
    for points in as_laser_points(measured, TableOptions(), selection) if measured else ():
        is_off = off_the_ground(points, options.low_vegetation)
        if options.strong_only and "beam_type" in points.fields:
            is_off |= points.fields["beam_type"] == "weak"
        points = _wanted(points.take(~is_off), selection, options)
        by = points.fields.get("ground_by", constant_text(None, len(points)))
        points = points.with_fields(
            product=constant_text(ATL03, len(points)), ground_by=np.where(by.astype(bool), by, "density").astype(object)
        )
        if len(points):
            yield thin_tracks(points, options.spacing, Job(), "track") if options.spacing else points


def _by_product(sources: list[PointFile], stack: ExitStack, job: Job) -> tuple[list[Hdf5], list[Hdf5]]:
    found: dict[str, list[Hdf5]] = {ATL03: [], ATL08: []}
    for source in sources:
        refusal = tr("{name} is not an ATL03 or ATL08 granule. Read it with importlaser.", name=source.name)
        try:
            if source.kind != "granule":
                raise NotLaser(refusal)
            file = stack.enter_context(Hdf5(source.path, source.name))
            classes = any(file.exists(f"{beam}/signal_photons") for beam in atl03.LAYOUT.beams)
            product = ATL08 if classes else granule_product(file)
            if product not in found:
                raise NotLaser(refusal)
            found[product].append(file)
        except NotLaser as error:
            if source.named:
                raise
            job.warn(tr("Skipped: {reason}", reason=error))
    return found[ATL03], found[ATL08]


def _nothing_found(name: str, selection: Selection) -> AltiDemError:
    if selection.place:
        return AltiDemError(
            tr(
                "{name} has no ground photon inside EXTENT; its tracks pass {longitude:.3f}, {latitude:.3f}. Check the "
                "extent and its CRS.",
                name=name,
                longitude=selection.place[0],
                latitude=selection.place[1],
            )
        )
    return AltiDemError(
        tr(
            "No ground was found in {name}: it holds only noise, cloud or water, or only beams and areas that the "
            "settings leave out. Use another pass.",
            name=name,
        )
    )
