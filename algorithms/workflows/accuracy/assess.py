"""Measuring a DEM against a reference, and reporting it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.errors import AltiDemError
from ...core.fingerprint import shared_fraction
from ...core.points import Points
from ...core.statistics import Accuracy, inliers
from ...core.text import tr
from ...io.rasters.provenance import fitted_points_in
from ...io.rasters.raster import Raster
from ...io.reports import plots
from ...io.reports.report import Report
from ...io.reports.result import VERDICT, Result
from ...io.vectors.shapes import Shapes, outlines_on
from ..control.marks import blunder_warnings, marks_of
from ..control.reference import Control, Reference, load_control
from ..control.report import add_filtering, filtering_details, filtering_settings
from ..control.residuals import residual_layer
from ..control.sampling import sample_terrain
from ..runtime.job import Job, Records
from .breakdown import add_residual_map, class_titles, point_classes
from .by_asprs import judge_by_asprs
from .by_terrain import judge_by_terrain
from .criteria import ASPRS, NO_STANDARD, Criteria, Verdict

_REFERENCE_CELLS, _LEAST_POINTS = 1_000_000, 3
# Normal errors have a standard deviation of one NMAD. At this many, a few outliers make up most of the RMSE.
_OUTLIERS_DOMINATE = 3.0
# If fewer of the check points than this share were fitted to, the figures hardly change.
_NOTABLE_FITTED_SHARE = 0.1

# For each way to classify the points, each class's name and accuracy.
Tables = dict[str, list[tuple[str, Accuracy]]]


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
    overall, tables = Accuracy.of(control.dh), _tables(control, terrain.slope, areas, criteria)
    verdict = _judge(control, terrain.slope, areas, criteria, job)
    job.info(
        tr(
            "At {a.count:,} points the mean error is {a.me:.2f} m, the RMSE {a.rmse:.2f} m and the NMAD "
            "{a.nmad:.2f} m.",
            a=overall,
        )
    )
    job.info(verdict.text)
    _warn_of_points(control, overall, job)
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
            VERDICT: verdict.text,
            "datum_note": control.datum_note,
            **filtering_details(control),
            **(survey.details() if survey else {}),
        },
    )
    result = records.write(result, lambda: _report(control, overall, verdict, tables), job)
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
    text = tr(
        "The DEM has an RMSE of {a.rmse:.2f} m and a mean error of {a.me:+.2f} m at {a.count:,} check points. No "
        "standard was applied.",
        a=Accuracy.of(control.dh),
    )
    return Verdict(None, text)


def _warn_of_points(control: Control, overall: Accuracy, job: Job) -> None:
    if overall.std > _OUTLIERS_DOMINATE * overall.nmad > 0:
        job.warn(
            tr(
                "Outliers dominate the RMSE: {share:.1%} of the points lie beyond 3 NMAD. If they are cloud or canopy "
                "returns, filter the reference first.",
                share=1 - inliers(control.dh).mean(),
            )
        )
    fitted = shared_fraction(fitted_points_in(control.dem.metadata()), control.points.x, control.points.y)
    if fitted >= _NOTABLE_FITTED_SHARE:
        job.warn(
            tr(
                "This is not an independent check: {name} was fitted to about {share:.0%} of these points, so the "
                "figures may be too good. Use other passes, or surveyed check points.",
                name=control.dem.name,
                share=round(fitted, 1),
            )
        )


def _report(control: Control, overall: Accuracy, verdict: Verdict, tables: Tables) -> Report:
    report = Report(tr("Accuracy of {name}", name=control.dem.name))
    report.verdict(verdict.text, good=verdict.passed is not False)
    report.accuracy_table("", [(tr("All points"), overall)])
    report.paragraph(
        tr(
            "Differences are DEM − reference, and none is rejected. They are an independent check only if these "
            "points were not used to make or correct the DEM."
        )
    )
    report.paragraph(control.datum_note)
    verdict.add_to(report)
    report.heading(tr("Height differences"))
    figure, axes = plots.new_figure(height=3)
    plots.draw_histograms(axes, {"": control.dh})
    report.figure(figure, tr("Differences within four NMADs of the median."))
    add_residual_map(report, control, {"": control.dh}, tr("Where the DEM is too high (red) and too low (blue)."))
    for key, rows in tables.items():
        report.heading(class_titles()[key])
        report.accuracy_table(class_titles()[key], rows)
    add_filtering(report, control)
    return report
