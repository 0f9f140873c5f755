"""Measuring a DEM against a reference, and reporting it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.correction.samples import FEW_POINTS
from ...core.errors import AltiDemError
from ...core.fingerprint import shared_fraction
from ...core.points import Points
from ...core.statistics import Accuracy, inliers
from ...core.text import tr
from ...io.rasters.provenance import fitted_points_in
from ...io.rasters.raster import Raster
from ...io.reports.result import VERDICT, Result
from ...io.vectors.shapes import Shapes, outlines_on
from ..control.independence import NOTABLE_SHARE
from ..control.marks import blunder_warnings, marks_of
from ..control.placed import Control
from ..control.reference import Reference, load_control
from ..control.report import filtering_details, filtering_settings
from ..control.residuals import residual_layer
from ..control.sampling import sample_terrain
from ..runtime.job import Job, Records
from .assessment import Assessment, Tables
from .breakdown import point_classes
from .by_asprs import judge_by_asprs
from .by_terrain import judge_by_terrain
from .criteria import ASPRS, NO_STANDARD, Criteria, Verdict

_REFERENCE_CELLS = 1_000_000
_LEAST_POINTS = 3
# Normal errors have a standard deviation of one NMAD. At this many, a few outliers make up most of the RMSE.
_OUTLIERS_DOMINATE = 3.0


@dataclass(frozen=True)
class Areas:
    """``zones`` are reported on by the names in ``zone_field``. ASPRS takes the points in ``vegetation`` apart."""

    zones: Shapes | None = None
    zone_field: str = ""
    vegetation: Shapes | None = None


def assess(
    dem: Raster, reference: Reference, areas: Areas, criteria: Criteria, records: Records, job: Job
) -> tuple[Result, Points]:
    """The figures, and the points with ``dh``, ``slope`` and ``aspect``. No point is rejected for its ``dh``."""
    reference = reference.keeping_trees().keeping_blunders()
    control = load_control(dem, reference, job.part(0, 0.5), least=_LEAST_POINTS, cells=_REFERENCE_CELLS, fits=False)
    survey = marks_of(control)
    control = control.take(survey.is_judged if survey else np.isfinite(control.dh))
    if not len(control):
        raise AltiDemError(tr("Every point of {name} on the DEM is switched off.", name=control.points.name))
    for sentence in blunder_warnings(survey) if survey else ():
        job.warn(sentence)
    terrain = sample_terrain(control.dem, control.column, control.row, job.part(0.5, 0.8))
    overall = Accuracy.of(control.dh)
    tables = _tables(control, terrain.slope, areas, criteria)
    verdict = _judge(control, terrain.slope, areas, criteria, job)
    fitted = shared_fraction(fitted_points_in(control.dem.metadata()), control.points.x, control.points.y)
    assessment = Assessment(control, survey, overall, tables, verdict, fitted)
    job.info(assessment.summary)
    _warn_of_points(assessment, job)
    figures = {name.upper(): getattr(overall, name) for name in ("me", "rmse", "std", "nmad", "le90", "count")}
    by_class = {f"by_{key}": [{"class": label, **vars(a)} for label, a in rows] for key, rows in tables.items()}
    result = Result(
        "assessaccuracy",
        {"dem": dem.path, **reference.describe(), "zones": areas.zones.name if areas.zones is not None else None},
        {**vars(criteria), "dem_datum": control.dem.datum.label, **filtering_settings(control)},
        {**figures, "PASSED": verdict.passed},
        {
            "overall": overall,
            **by_class,
            **verdict.details,
            VERDICT: assessment.summary,
            "datum_note": control.datum_note,
            **filtering_details(control),
            **(survey.details() if survey else {}),
        },
    )
    result = records.write(result, assessment.report, job)
    if survey is not None:
        control = survey.control
        terrain = sample_terrain(control.dem, control.column, control.row, job.part(1, 1))
    return result, residual_layer(control, control.dh, terrain)


def _tables(control: Control, slope: np.ndarray, areas: Areas, criteria: Criteria) -> Tables:
    tables = {key: classes.accuracy(control.dh) for key, classes in point_classes(control, slope, criteria).items()}
    if areas.zones is not None:
        inside = outlines_on(areas.zones, control.dem.grid).members(control.column, control.row)
        labels = areas.zones.labels(areas.zone_field)
        tables["zone"] = [(label, Accuracy.of(control.dh[members])) for label, members in zip(labels, inside)]
    return tables


def _judge(control: Control, slope: np.ndarray, areas: Areas, criteria: Criteria, job: Job) -> Verdict:
    if criteria.level == ASPRS:
        return judge_by_asprs(control, areas.vegetation, criteria, job)
    if criteria.level != NO_STANDARD or criteria.limits:
        return judge_by_terrain(control.dh, slope, control.dem.scale.cell_size, criteria)
    return Verdict(None, tr("No standard was applied."))


def _warn_of_points(assessment: Assessment, job: Job) -> None:
    control = assessment.control
    overall = assessment.overall
    fitted = assessment.fitted_share
    is_named = assessment.marks is not None and assessment.marks.is_blunder.any()
    if overall.std > _OUTLIERS_DOMINATE * overall.nmad > 0 and not is_named:
        _warn_of_outliers(control, job)
    if fitted and control.is_survey:
        job.warn(
            tr(
                "This is not an independent check: {name} was fitted to about {share:.0%} of these points, so the "
                "figures may be too good. Use points that were not control points.",
                name=control.dem.name,
                share=fitted,
            )
        )
    elif fitted >= NOTABLE_SHARE:
        job.warn(
            tr(
                "This is not an independent check: {name} was fitted to about {share:.0%} of these points, so the "
                "figures may be too good. Use other passes, or surveyed check points.",
                name=control.dem.name,
                share=round(fitted, 1),
            )
        )


def _warn_of_outliers(control: Control, job: Job) -> None:
    share = 1 - inliers(control.dh).mean()
    if not control.is_survey:
        job.warn(
            tr(
                "Outliers dominate the RMSE: {share:.1%} of the points lie beyond 3 NMAD. If they are cloud or canopy "
                "returns, filter the reference first.",
                share=share,
            )
        )
    elif len(control) >= FEW_POINTS:  # the NMAD of fewer is often a third of their scatter by chance
        job.warn(
            tr(
                "Outliers dominate the RMSE: {share:.1%} of the points lie beyond 3 NMAD. Check whether the DEM shows "
                "the ground there.",
                share=share,
            )
        )
