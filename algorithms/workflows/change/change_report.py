"""The report on a difference of two DEMs."""

from __future__ import annotations

from ...core.change.level import Level
from ...core.text import tr
from ...io.reports import plots
from ...io.reports.report import Report
from ...io.reports.result import Result
from ...io.reports.variogram_plot import add_variogram
from ...io.system.files import PathLike
from .align import Aligned
from .alignment_report import add_alignment
from .zone_report import add_budgets, add_map, add_zones, conclusion
from .zones import ZoneTables


def summary(result: Result, tables: ZoneTables) -> str:
    detection = tr(
        "On stable ground the median is {median:+.2f} m and the NMAD is {nmad:.2f} m. A single cell must change by "
        "about {lod:.2f} m to be detected.",
        median=round(result.figures["STABLE_MEDIAN"], 2) + 0.0,
        nmad=result.figures["STABLE_NMAD"],
        lod=result.figures["LOD"],
    )
    return f"{conclusion(tables)} {detection}"


def change_report(result: Result, aligned: Aligned, level: Level, tables: ZoneTables, change: PathLike) -> Report:
    first, second = aligned.stack.layers
    report = Report(tr("Elevation change from {before} to {after}", before=first.name, after=second.name))
    report.verdict(summary(result, tables))
    add_map(report, change, tr("Change (m)"), tables.regions.zones)
    add_zones(report, tables)
    add_budgets(report, tables)
    add_alignment(report, aligned)
    rows = [(tr("Before"), result.details["stable_before"]), (tr("After"), result.details["stable_after"])]
    report.accuracy_table(tr("Co-registration"), rows)
    report.paragraph(tr("These figures are from a sample of the stable cells, which the co-registration also used."))
    figure, (left, right) = plots.new_figure(1, 2, height=3)
    cells = {tr("Before"): aligned.before, tr("After"): aligned.after}
    plots.draw_histograms(left, {label: found.heights[1] - found.heights[0] for label, found in cells.items()})
    left.set(xlabel=tr("Change (m)"))
    sigma = result.details["sigma_by_slope"]
    right.plot(sigma["slopes"], level.detection_sigmas * sigma["sigmas"], "o-", color=plots.BLUE)
    right.set(xlabel=tr("Slope (°)"), ylabel=tr("Level of detection (m)"), ylim=(0, None))
    report.figure(
        figure, tr("Stable ground before and after the co-registration, and the change that 95 % of it stays under.")
    )
    add_variogram(report, level.lags, level.of_squares)
    return report
