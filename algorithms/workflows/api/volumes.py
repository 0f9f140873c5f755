"""Change between DEMs, its trend, and volumes from one survey."""

from __future__ import annotations

import os
from collections.abc import Sequence
from datetime import date

from ...core.change.estimates import GLACIER_DENSITY, Measurement
from ...io.rasters.raster import Raster
from ...io.system.files import PathLike
from ...io.vectors.faces import Faces, read_faces
from ...io.vectors.shapes import read_shapes
from .. import change
from ..earthworks.bases import BaseKind
from ..earthworks.volumes import VolumeSettings, measure_volumes
from ..runtime.job import Job, Records
from .arguments import Call, called, choice, positive
from .results import Findings

_ALIGNMENTS = {mode: mode for mode in (change.SHIFT, change.LEVEL, change.NONE, change.AUTOMATIC)}
_BASES = {kind.name.lower(): kind for kind in BaseKind}
_FILES_OF_FACES = (".xml", ".landxml", ".dxf", ".shp", ".geojson")


def elevation_change(
    before: PathLike,
    after: PathLike,
    output: PathLike,
    *,
    zones: PathLike | None = None,
    zone_field: str = "",
    dates: Sequence[str | date] = (),
    datums: Sequence[str] | None = None,
    geoid: PathLike = "",
    align: str = change.SHIFT,
    exclude: PathLike | None = None,
    stable: PathLike | None = None,
    density: float | None = None,
    density_sigma: float = GLACIER_DENSITY.sigma,
    significant: PathLike | None = None,
    report: PathLike | None = None,
    result: PathLike | None = None,
    job: Job | None = None,
) -> Findings:
    """Write ``after − before`` in metres and measure its volume in m³, as ``altidem:elevationchange`` does.

    The polygons in ``zones`` each get a volume with its 95 % interval, and stay out of the co-registration. ``dates``
    and ``datums`` have an entry for each DEM. ``align`` is shift, level (vertical only), none, or automatic (a shift if
    ground is marked). A ``density`` in kg/m³ gives the mass balance. ``significant`` is a further output: the change
    where it passes the level of detection. The other arguments are those of `align_dem`.
    """
    with called(job, geoid) as call:
        earlier, later = call.dems([before, after], datums)
        stability = _stability(call, align, stable, exclude)
        areas = _zones(call, zones, zone_field, density, density_sigma)
        years = change.years_between(earlier, later, [str(day) for day in dates], call.job)
        outputs = change.ChangeOutputs(call.output(output), call.output(significant))
        records = Records(call.output(report), call.output(result))
        found, _ = change.elevation_change(
            earlier,
            later,
            outputs,
            call.job,
            stability=stability,
            zones=areas,
            years=years,
            records=records,
            with_budgets=True,
        )
    return Findings(found, output=output, significant=significant, report=report, result=result)


def elevation_trend(
    dems: Sequence[PathLike],
    output: PathLike,
    *,
    dates: Sequence[str | date] = (),
    zones: PathLike | None = None,
    zone_field: str = "",
    datums: Sequence[str] | None = None,
    geoid: PathLike = "",
    align: str = change.AUTOMATIC,
    exclude: PathLike | None = None,
    stable: PathLike | None = None,
    density: float | None = None,
    density_sigma: float = GLACIER_DENSITY.sigma,
    sigma: PathLike | None = None,
    report: PathLike | None = None,
    result: PathLike | None = None,
    job: Job | None = None,
) -> Findings:
    """Write the rate of change through dated DEMs in metres a year, as ``altidem:elevationtrend`` does.

    Without ``dates``, they are read from the files' metadata or names. ``sigma`` is a further output: the rate's
    standard error. The other arguments are those of `elevation_change`.
    """
    with called(job, geoid) as call:
        dated = change.date_layers(call.dems(dems, datums), [str(day) for day in dates], call.job)
        stability = _stability(call, align, stable, exclude)
        areas = _zones(call, zones, zone_field, density, density_sigma) if zones or density else None
        outputs = change.TrendOutputs(call.output(output), call.output(sigma))
        records = Records(call.output(report), call.output(result))
        found, _ = change.elevation_trend(dated, outputs, call.job, stability=stability, zones=areas, records=records)
    return Findings(found, output=output, sigma=sigma, report=report, result=result)


def measure_volume(
    dem: PathLike,
    zones: PathLike,
    *,
    base: str = "toe",
    level: float | None = None,
    design: PathLike | None = None,
    zone_field: str = "",
    density: float | None = None,
    accuracy: float | None = None,
    depth: PathLike | None = None,
    report: PathLike | None = None,
    result: PathLike | None = None,
    job: Job | None = None,
) -> Findings:
    """Measure the m³ above and below a base in each polygon of ``zones``, as ``altidem:measurevolume`` does.

    ``base`` is toe (a surface through the outline), plane, lowest, level or design. ``level`` is in the DEM's own unit.
    ``design`` is a raster, a LandXML file or a file of 3D faces. ``density`` is in t/m³, and the ``accuracy`` of the
    survey's heights in metres. ``depth`` is an output: the heights above the bases, in metres.
    """
    with called(job) as call:
        raster = call.raster(dem)
        outlines = read_shapes(call.files(zones)[0])
        settings = VolumeSettings(
            base=choice("base", base, _BASES),
            level=level,
            design=_design(call, design) if design else None,
            name_field=zone_field,
            density=positive("density", density),
            accuracy=positive("accuracy", accuracy or None) or 0.0,
        )
        records = Records(call.output(report), call.output(result))
        found, _ = measure_volumes(raster, outlines, settings, call.output(depth), records, call.job)
    return Findings(found, depth=depth, report=report, result=result)


def _stability(call: Call, align: str, stable: PathLike | None, exclude: PathLike | None) -> change.Stability:
    return change.Stability(choice("align", align, _ALIGNMENTS), call.shapes(stable), call.shapes(exclude))


def _zones(call: Call, path: PathLike | None, field: str, density: float | None, sigma: float) -> change.Zones:
    density = positive("density", density)
    return change.Zones(call.shapes(path), field, density=Measurement(density, sigma) if density else None)


def _design(call: Call, path: PathLike) -> Raster | Faces:
    is_faces = os.fspath(path).lower().endswith(_FILES_OF_FACES)
    return read_faces(call.files(path)[0]) if is_faces else call.raster(path)
