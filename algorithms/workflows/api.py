"""The main jobs as plain functions, for Python without QGIS."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from ..core.correction import steps
from ..core.errors import AltiDemError
from ..core.meaning import Content
from ..core.survey import CHECK, OFF, Naming
from ..core.text import tr
from ..io.geodesy.datums import SAME_AS_DEM, Datum
from ..io.laser.sources import folder_files
from ..io.laser.table_points import TableOptions
from ..io.rasters.raster import Raster
from ..io.rasters.resolver import Request, resolve_raster
from ..io.remote.session import open_session
from ..io.system.files import PathLike, Publication, refuse_overwrite, refuse_repeat
from ..io.vectors.shapes import read_shapes
from .bareearth.terrain_model import Cover
from .control.reference import Reference
from .correction import Correction, whole_job
from .correction.replay import apply_shift
from .correction.writing import RasterOutputs
from .laser.importing import LaserOptions
from .registration import Settings, align
from .runtime.job import Job, Records

_DATUMS = ("unknown", "ellipsoid", "egm96", "egm2008", "grid")
_TARGETS = ("surface", "bare-earth")


def correct_dem(
    dem: PathLike,
    laser: PathLike | Sequence[PathLike] | None,
    output: PathLike,
    *,
    reference: PathLike | None = None,
    download: bool = False,
    target: str = "surface",
    zones: PathLike | None = None,
    exclude: PathLike | None = None,
    stable: PathLike | None = None,
    canopy: PathLike | None = None,
    landcover: PathLike | None = None,
    dem_datum: str = "unknown",
    geoid: PathLike = "",
    crs: str = "",
    height_field: str = "",
    correction: PathLike | None = None,
    sigma: PathLike | None = None,
    uncertainty: PathLike | None = None,
    resolution: bool = True,
    report: PathLike | None = None,
    result: PathLike | None = None,
    job: Job | None = None,
) -> dict[str, Any]:
    """Do what ``altidem:correctdem`` does, and return its figures (``STEPS``, ``DX``, ``RMSE_AFTER``, …).

    ``laser`` is one or more laser files, or None with a ``reference`` DEM or with ``download``, which sends the DEM's
    extent to the download services. ``target`` is surface or bare-earth.
    ``zones``, ``exclude`` and ``stable`` are polygon files,
    ``canopy`` and ``landcover`` are rasters, and ``correction``,
    ``sigma`` and ``uncertainty`` are further outputs. Without ``resolution``, noise and blur stay. The other
    arguments are those of `align_dem`.
    """
    if target not in _TARGETS:
        raise AltiDemError(tr("target must be one of {names}.", names=", ".join(_TARGETS)))
    if sum(map(bool, (laser, reference, download))) != 1:
        raise AltiDemError(tr("Give exactly one of these: laser files, a reference DEM, or download=True."))
    with (job or Job()).active() as job:
        raster, options = resolve_raster(dem), LaserOptions(TableOptions(crs=crs, height_field=height_field))
        cover = Cover(canopy=_raster(canopy, Content.LENGTHS), landcover=_raster(landcover, Content.VALUES))
        given = Reference(
            raster=_raster(reference, Content.ELEVATIONS),
            exclude=read_shapes(exclude) if exclude else None,
            dem_datum=_datum(dem_datum, geoid),
            filters=options.filters,
            files=_paths(laser or ()),
            reading=options,
            stable=read_shapes(stable) if stable else None,
            naming=Naming(is_height_chosen=bool(height_field)),
        )
        polygons = read_shapes(zones) if zones else None
        settings = whole_job.DemSettings(
            steps.automatic(resolution), zones=polygons, bare_earth=target == "bare-earth", cover=cover
        )
        rasters = filter(None, (raster, given.raster, cover.canopy, cover.landcover))
        inputs = [*(path for each in rasters for path in each.files), *given.files, geoid, zones, exclude, stable]
        with _published(inputs, output, correction, sigma, uncertainty, report, result) as paths:
            outputs, records = RasterOutputs(*paths[:4]), Records(paths[4], paths[5])
            with open_session(job) if download else nullcontext() as session:
                return whole_job.correct_dem(raster, given, settings, outputs, records, job, session).correction.figures


def fit_correction(
    dem: PathLike,
    points: PathLike | Sequence[PathLike] | None = None,
    *,
    reference: PathLike | None = None,
    zones: PathLike | None = None,
    exclude: PathLike | None = None,
    stable: PathLike | None = None,
    resolution: bool = True,
    dem_datum: str = "unknown",
    reference_datum: str = "unknown",
    check_points: Sequence[str] = (),
    unused_points: Sequence[str] = (),
    geoid: PathLike = "",
    crs: str = "",
    height_field: str = "",
    report: PathLike | None = None,
    job: Job | None = None,
) -> Correction:
    """Find what is wrong with a DEM, as ``altidem:correctdem`` does, and write no raster.

    ``points`` is one or more tables, point layers or laser files; or give a ``reference`` DEM. ``reference_datum`` is
    their vertical datum, named as ``dem_datum`` is, or dem for the same as the DEM. ``check_points`` and
    ``unused_points`` name points that stay out of the fit. The other arguments are those of `correct_dem`.
    """
    if bool(points) == bool(reference):
        raise AltiDemError(tr("Give exactly one of these: points, or a reference DEM."))
    with (job or Job()).active() as job:
        raster, options = resolve_raster(dem), LaserOptions(TableOptions(crs=crs, height_field=height_field))
        given = Reference(
            raster=_raster(reference, Content.ELEVATIONS),
            exclude=read_shapes(exclude) if exclude else None,
            dem_datum=_datum(dem_datum, geoid),
            datum=SAME_AS_DEM if reference_datum == SAME_AS_DEM.kind else _datum(reference_datum, geoid),
            filters=options.filters,
            files=_paths(points or ()),
            reading=options,
            stable=read_shapes(stable) if stable else None,
            naming=Naming(roles={CHECK: check_points, OFF: unused_points}, is_height_chosen=bool(height_field)),
        )
        settings = whole_job.DemSettings(steps.automatic(resolution), read_shapes(zones) if zones else None)
        with _published([*raster.files, *given.files, reference, geoid, zones, exclude, stable], report) as paths:
            return whole_job.correct_dem(raster, given, settings, None, Records(paths[0]), job).correction


def apply_correction(correction: Correction, dem: PathLike, output: PathLike, keep_grid: bool, job: Job | None) -> None:
    """`Correction.apply`."""
    with (job or Job()).active() as job:
        raster = resolve_raster(dem)
        with _published(raster.files, output) as paths:
            apply_shift(raster, correction, paths[0], job, heights=True, keep_grid=keep_grid)


def align_dem(
    dem: PathLike,
    laser: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    method: str = "lzd",
    dem_datum: str = "unknown",
    geoid: PathLike = "",
    crs: str = "",
    height_field: str = "",
    report: PathLike | None = None,
    result: PathLike | None = None,
    job: Job | None = None,
) -> dict[str, Any]:
    """Do what ``altidem:aligndem`` does with laser files, and return its figures (``DX``, ``DY``, ``DZ``, …).

    ``method`` is lzd, slope-weighted or nuth-kaab. ``dem_datum`` is unknown (as the file declares), ellipsoid, egm96,
    egm2008 or grid (the file ``geoid``). ``crs`` and ``height_field`` are for tables.
    """
    settings, options = Settings(method, fallback=True), LaserOptions(TableOptions(crs=crs, height_field=height_field))
    given = Reference(dem_datum=_datum(dem_datum, geoid), filters=options.filters, files=_paths(laser), reading=options)
    given = replace(given, naming=Naming(is_height_chosen=bool(height_field)))
    with (job or Job()).active() as job:
        raster = resolve_raster(dem)
        with _published([*raster.files, *given.files, geoid], output, report, result) as paths:
            return align.align_dem(raster, given, settings, paths[0], Records(paths[1], paths[2]), job)[1].figures


def _datum(name: str, geoid: PathLike) -> Datum:
    if name.lower() not in _DATUMS:
        raise AltiDemError(tr("dem_datum must be one of {names}.", names=", ".join(_DATUMS)))
    return Datum(name.lower(), os.fspath(geoid))


def _paths(paths: PathLike | Sequence[PathLike]) -> tuple[str, ...]:
    return tuple(os.fspath(path) for path in ([paths] if isinstance(paths, (str, os.PathLike)) else paths))


def _raster(path: PathLike | None, holds: Content) -> Raster | None:
    return resolve_raster(path, Request(holds)) if path else None


@contextmanager
def _published(inputs: Sequence[PathLike | None], *targets: PathLike | None) -> Iterator[list[Any]]:
    """Yield a path to write to for each target that is not None. All take their places together, on success."""
    protected = [os.fspath(path) for path in inputs if path]
    protected += [path for given in protected for path in folder_files(given)]
    named = [os.fspath(path) for path in targets if path]
    for index, target in enumerate(named):
        refuse_overwrite(target, protected)
        refuse_repeat(target, named[:index])
    with Publication() as publication:
        yield [publication.file(path) if path else None for path in targets]
        publication.publish()
