"""Import and filter laser points."""

from __future__ import annotations

from dataclasses import replace
from datetime import date
from typing import Literal

from ...core.errors import AltiDemError
from ...core.laser.products import ATL08, GEDI, rows_of
from ...core.laser.rules import CLOUD_LEVELS, FilterSettings
from ...core.text import tr
from ...io.laser.table_points import TableOptions
from ...io.system.files import PathLike
from ..laser import importing
from ..laser.filtering import filter_points
from ..runtime.job import Job
from .arguments import Paths, PointSource, called, choice
from .results import LaserPoints

_DEFAULTS = FilterSettings()


def import_laser(
    files: Paths,
    *,
    within: PathLike | None = None,
    segments_20m: bool = False,
    crs: str = "",
    height_field: str = "",
    datum: str = "unknown",
    geoid: PathLike = "",
    job: Job | None = None,
) -> LaserPoints:
    """Read ICESat-2 and GEDI granules, tables, folders or archives, as ``altidem:importlaser`` does.

    ``within`` is a raster, outside whose extent no point is kept. ``segments_20m`` takes ATL08's 20 m segments.
    ``crs``, ``height_field`` and ``datum`` (ellipsoid, egm96, egm2008, or grid with the file ``geoid``) are for tables.
    """
    with called(job, geoid) as call:
        tables = TableOptions(crs=crs, height_field=height_field, datum=call.datum(datum, "datum"))
        extent = call.raster(within).grid if within else None
        options = importing.LaserOptions(tables, segments_20m)
        points = importing.import_laser(call.files(files), options, call.job, extent, "within")
        return LaserPoints(points, list(call.job.warnings))


def filter_laser(
    points: PointSource,
    *,
    dem: PathLike | None = None,
    max_canopy: float | Literal["default"] | None = "default",
    cloud: str = _DEFAULTS.cloud,
    drop_snow: bool = _DEFAULTS.drop_snow,
    drop_water: bool = _DEFAULTS.drop_water,
    min_sensitivity: float = _DEFAULTS.min_sensitivity,
    strong_only: bool = False,
    night_only: bool = False,
    start_date: str | date = "",
    end_date: str | date = "",
    max_dem_distance: float | None = None,
    job: Job | None = None,
) -> LaserPoints:
    """Keep the reliable ground heights: GEDI's as ``altidem:filtergedi`` does, others as ``altidem:filteratl08`` does.

    ``points`` is `LaserPoints`, or files to import. ``max_canopy`` is in metres, and None for no limit; by default it
    is 5 m for ICESat-2, and GEDI has none. ``cloud`` names what is dropped: keep (nothing), low or any. Points that lie
    over ``max_dem_distance`` metres from the ``dem``, or else from the product's own DEM, are dropped as gross errors.
    """
    settings = FilterSettings(
        cloud=choice("cloud", cloud, dict(zip(CLOUD_LEVELS, CLOUD_LEVELS))),
        drop_snow=drop_snow,
        drop_water=drop_water,
        min_sensitivity=min_sensitivity,
        strong_only=strong_only,
        night_only=night_only,
        start_date=_day("start_date", start_date),
        end_date=_day("end_date", end_date),
        max_dem_distance=max_dem_distance,
    )
    with called(job) as call:
        kept = (points if isinstance(points, LaserPoints) else import_laser(points, job=call.job))._points
        raster = call.optional_raster(dem)
        for product in [each for each in (ATL08, GEDI) if rows_of(kept, (each,)).any()] or [ATL08]:
            usual = _DEFAULTS.max_canopy if product == ATL08 else None
            limit = usual if max_canopy == "default" else max_canopy
            kept, _ = filter_points(kept, product, replace(settings, max_canopy=limit), raster, call.job)
        return LaserPoints(kept, list(call.job.warnings))


def _day(argument: str, day: str | date) -> str:
    try:
        return date.fromisoformat(str(day)[:10]).isoformat() if day else ""
    except ValueError:
        message = tr("{name} must be a date such as 2020-08-21; it is '{text}'.", name=argument, text=day)
        raise AltiDemError(message) from None
