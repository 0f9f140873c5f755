"""Co-register, correct and assess a DEM."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext

from ...core.correction import steps
from ...core.errors import AltiDemError
from ...core.meaning import Content
from ...core.survey import CHECK, OFF
from ...core.text import tr
from ...io.remote.session import open_session
from ...io.system.files import PathLike
from ..accuracy.assess import Areas, assess
from ..accuracy.criteria import ASPRS, NO_STANDARD, Criteria
from ..bareearth.terrain_model import Cover
from ..correction import Correction, whole_job
from ..correction.replay import apply_shift
from ..correction.writing import RasterOutputs
from ..registration import Settings, align
from ..runtime.job import Job, Records
from .arguments import PointSource, called, choice, one_reference, positive
from .results import Findings

_IS_BARE_EARTH = {"surface": False, "bare-earth": True}
_STANDARDS: dict[str, int | str] = {"level-3": 3, "level-4": 4, "asprs": ASPRS, "none": NO_STANDARD}


def correct_dem(
    dem: PathLike,
    laser: PointSource | None,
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
) -> Findings:
    """Do what ``altidem:correctdem`` does, and return its figures (``STEPS``, ``DX``, ``RMSE_AFTER``, …).

    ``laser`` is one or more laser files or tables, or `LaserPoints`. It is None with a ``reference`` DEM, or with
    ``download``, which sends the DEM's extent to the download services. ``target`` is surface or bare-earth. ``zones``,
    ``exclude`` and ``stable`` are polygon files, and ``canopy`` (in metres) and ``landcover`` are rasters.
    ``correction``, ``sigma`` and ``uncertainty`` are further outputs, in metres. Without ``resolution``, noise and blur
    stay. The other arguments are those of `align_dem`.
    """
    is_bare_earth = choice("target", target, _IS_BARE_EARTH)
    if sum(map(bool, (laser, reference, download))) != 1:
        raise AltiDemError(tr("Give exactly one of these: laser files, a reference DEM, or download=True."))
    with called(job, geoid) as call:
        raster = call.raster(dem)
        given = call.reference(
            laser, reference, exclude=exclude, stable=stable, dem_datum=dem_datum, crs=crs, height_field=height_field
        )
        cover = Cover(
            canopy=call.optional_raster(canopy, Content.LENGTHS),
            landcover=call.optional_raster(landcover, Content.VALUES),
        )
        settings = whole_job.DemSettings(
            steps.automatic(resolution), zones=call.shapes(zones), bare_earth=is_bare_earth, cover=cover
        )
        outputs = RasterOutputs(*map(call.output, (output, correction, sigma, uncertainty)))
        records = Records(call.output(report), call.output(result))
        with open_session(call.job) if download else nullcontext() as session:
            found = whole_job.correct_dem(raster, given, settings, outputs, records, call.job, session).correction
    return Findings(
        found.result,
        output=output,
        correction=correction,
        sigma=sigma,
        uncertainty=uncertainty,
        report=report,
        result=result,
    )


def fit_correction(
    dem: PathLike,
    points: PointSource | None = None,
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
    if not (points or reference):
        raise one_reference()
    with called(job, geoid) as call:
        raster = call.raster(dem)
        given = call.reference(
            points,
            reference,
            exclude=exclude,
            stable=stable,
            dem_datum=dem_datum,
            datum=reference_datum,
            crs=crs,
            height_field=height_field,
            roles={CHECK: check_points, OFF: unused_points},
        )
        settings = whole_job.DemSettings(steps.automatic(resolution), call.shapes(zones))
        return whole_job.correct_dem(raster, given, settings, None, Records(call.output(report)), call.job).correction


def apply_correction(correction: Correction, dem: PathLike, output: PathLike, keep_grid: bool, job: Job | None) -> None:
    """`Correction.apply`."""
    with called(job) as call:
        apply_shift(call.raster(dem), correction, call.output(output), call.job, heights=True, keep_grid=keep_grid)


def align_dem(
    dem: PathLike,
    laser: PointSource | None,
    output: PathLike,
    *,
    reference: PathLike | None = None,
    exclude: PathLike | None = None,
    stable: PathLike | None = None,
    method: str = "lzd",
    dem_datum: str = "unknown",
    geoid: PathLike = "",
    crs: str = "",
    height_field: str = "",
    report: PathLike | None = None,
    result: PathLike | None = None,
    job: Job | None = None,
) -> Findings:
    """Co-register a DEM as ``altidem:aligndem`` does. ``DX``, ``DY`` and ``DZ`` are the metres that were added to it.

    ``laser`` is one or more laser files or tables, or `LaserPoints`; or None, with a ``reference`` DEM. ``exclude`` and
    ``stable`` are polygon files. ``method`` is lzd, slope-weighted or nuth-kaab. ``dem_datum`` is unknown (as the file
    declares), ellipsoid, egm96, egm2008 or grid (the file ``geoid``). ``crs`` and ``height_field`` are for tables.
    ``report`` is an HTML file and ``result`` a JSON file. A `Job` takes the log and the progress, and can cancel.
    """
    settings = Settings(method, fallback=True)
    if not (laser or reference):
        raise one_reference()
    with called(job, geoid) as call:
        raster = call.raster(dem)
        given = call.reference(
            laser, reference, exclude=exclude, stable=stable, dem_datum=dem_datum, crs=crs, height_field=height_field
        )
        records = Records(call.output(report), call.output(result))
        _, found = align.align_dem(raster, given, settings, call.output(output), records, call.job)
    return Findings(found, output=output, report=report, result=result)


def assess_accuracy(
    dem: PathLike,
    points: PointSource | None = None,
    *,
    reference: PathLike | None = None,
    standard: str = "level-3",
    limit: float | None = None,
    zones: PathLike | None = None,
    zone_field: str = "",
    exclude: PathLike | None = None,
    stable: PathLike | None = None,
    dem_datum: str = "unknown",
    reference_datum: str = "unknown",
    geoid: PathLike = "",
    crs: str = "",
    height_field: str = "",
    report: PathLike | None = None,
    result: PathLike | None = None,
    job: Job | None = None,
) -> Findings:
    """Compare a DEM with check points or a better DEM, as ``altidem:assessaccuracy`` does.

    ``RMSE``, ``NMAD`` and the other figures are of DEM − reference, in metres. ``standard`` is level-3, level-4, asprs
    or none, and ``limit`` is your own largest RMSE, or the ASPRS class, in metres. The polygons in ``zones`` each get
    their own figures. The other arguments are those of `fit_correction`.
    """
    largest = positive("limit", limit)
    criteria = Criteria(choice("standard", standard, _STANDARDS), [largest] if largest else [])
    if not (points or reference):
        raise one_reference()
    with called(job, geoid) as call:
        raster = call.raster(dem)
        given = call.reference(
            points,
            reference,
            exclude=exclude,
            stable=stable,
            dem_datum=dem_datum,
            datum=reference_datum,
            crs=crs,
            height_field=height_field,
        )
        areas = Areas(call.shapes(zones), zone_field)
        records = Records(call.output(report), call.output(result))
        found, _ = assess(raster, given.keeping_trees(), areas, criteria, records, call.job)
    return Findings(found, report=report, result=result)
