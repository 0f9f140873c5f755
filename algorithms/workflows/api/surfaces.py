"""Slope and aspect, bare earth, and the fusion of DEMs."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

from ...core.meaning import Content
from ...core.terrain import HORN, ZEVENBERGEN_THORNE
from ...io.reports.result import Result
from ...io.system.files import PathLike
from .. import terrain
from ..bareearth.terrain_model import Cover, TerrainOutputs, TerrainSettings, dsm_to_dtm
from ..change.dating import years_if_known
from ..fusion.frame import GridChoice
from ..fusion.fuse import fuse
from ..fusion.settings import Destinations, FusionSettings
from ..fusion.sources import Source, require_two
from ..runtime.job import Job, Records
from .arguments import PointSource, called, choice, for_each, positive
from .results import Findings


def slope_aspect(
    dem: PathLike,
    slope: PathLike | None = None,
    aspect: PathLike | None = None,
    *,
    method: str = HORN,
    job: Job | None = None,
) -> Findings:
    """Write slope and downhill aspect in degrees, as ``altidem:slopeaspect`` does, from a DEM in any CRS and unit.

    ``method`` is horn or zevenbergen-thorne.
    """
    method = choice("method", method, {name: name for name in (HORN, ZEVENBERGEN_THORNE)})
    with called(job) as call:
        terrain.slope_aspect(call.raster(dem), call.output(slope), call.output(aspect), method, call.job)
    return Findings(Result("slopeaspect", warnings=call.job.warnings), slope=slope, aspect=aspect)


def bare_earth(
    dsm: PathLike,
    output: PathLike,
    *,
    points: PointSource | None = None,
    reference: PathLike | None = None,
    canopy: PathLike | None = None,
    landcover: PathLike | None = None,
    buildings: PathLike | None = None,
    forest: PathLike | None = None,
    keep: PathLike | None = None,
    radius: float = TerrainSettings.radius,
    dem_datum: str = "unknown",
    reference_datum: str = "unknown",
    geoid: PathLike = "",
    crs: str = "",
    height_field: str = "",
    heights: PathLike | None = None,
    sigma: PathLike | None = None,
    report: PathLike | None = None,
    result: PathLike | None = None,
    job: Job | None = None,
) -> Findings:
    """Remove trees and buildings from a surface model, as ``altidem:dsmtodtm`` does.

    Ground ``points``, or a ``reference`` DTM of a part of the area, show how high the cover is. ``canopy`` (in metres)
    and ``landcover`` are rasters. ``buildings`` and ``forest`` are polygon files, and the shapes in ``keep``
    are ground. ``radius`` is that of the largest object, in metres. ``heights`` (above the ground) and ``sigma`` are
    further outputs, in metres. The other arguments are those of `fit_correction`.
    """
    positive("radius", radius)
    with called(job, geoid) as call:
        raster = call.raster(dsm)
        given = call.reference(
            points, reference, dem_datum=dem_datum, datum=reference_datum, crs=crs, height_field=height_field
        )
        cover = Cover(
            buildings=call.shapes(buildings),
            forest=call.shapes(forest),
            canopy=call.optional_raster(canopy, Content.LENGTHS),
            landcover=call.optional_raster(landcover, Content.VALUES),
            keep=call.shapes(keep),
        )
        outputs = TerrainOutputs(*map(call.output, (output, heights, sigma)))
        records = Records(call.output(report), call.output(result))
        ground = given.keeping_trees() if points or reference else None
        found = dsm_to_dtm(raster, ground, cover, TerrainSettings(radius=radius), outputs, records, call.job)
    return Findings(found, output=output, heights=heights, sigma=sigma, report=report, result=result)


def fuse_dems(
    dems: Sequence[PathLike],
    output: PathLike,
    *,
    points: PointSource | None = None,
    reference: PathLike | None = None,
    sigmas: Sequence[float | None] | None = None,
    priorities: Sequence[float] | None = None,
    dates: Sequence[str | date | None] | None = None,
    datums: Sequence[str] | None = None,
    register: bool = True,
    output_crs: str = "",
    cell_size: float | None = None,
    exclude: PathLike | None = None,
    stable: PathLike | None = None,
    reference_datum: str = "unknown",
    geoid: PathLike = "",
    crs: str = "",
    height_field: str = "",
    sigma: PathLike | None = None,
    conflicts: PathLike | None = None,
    report: PathLike | None = None,
    result: PathLike | None = None,
    job: Job | None = None,
) -> Findings:
    """Fuse DEMs into one, weighted by their accuracy, as ``altidem:fusedems`` does.

    ``sigmas`` (in metres), ``dates`` and ``datums`` have an entry for each DEM, which is None if it is unknown. With
    ``priorities``, the DEM with the lowest number is used wherever it has data. Without ``register``, no DEM is moved
    horizontally. ``cell_size`` is in metres. ``sigma`` and ``conflicts`` are further outputs. The other arguments are
    those of `fit_correction`.
    """
    grid = GridChoice(output_crs, positive("cell_size", cell_size))
    settings = FusionSettings(by_priority=priorities is not None, register=register, grid=grid)
    with called(job, geoid) as call:
        rasters = call.dems(dems, datums)
        count = len(rasters)
        require_two(count)
        days = [str(day or "") for day in for_each("dates", dates, count)] if dates else []
        known = zip(
            rasters,
            for_each("sigmas", sigmas, count),
            for_each("priorities", priorities, count),
            years_if_known(rasters, days, call.job),
        )
        sources = [
            Source(raster, number, sigma=error, priority=priority, year=year)
            for number, (raster, error, priority, year) in enumerate(known, 1)
        ]
        given = call.reference(
            points, reference, exclude=exclude, stable=stable, datum=reference_datum, crs=crs, height_field=height_field
        )
        records = Records(call.output(report), call.output(result))
        outputs = Destinations(call.output(output), call.output(sigma), None, call.output(conflicts), records)
        found = fuse(sources, given, settings, outputs, call.job)
    return Findings(found, output=output, sigma=sigma, conflicts=conflicts, report=report, result=result)
