"""The report on a trend."""

from __future__ import annotations

import numpy as np

from ...core.change.estimates import Measurement
from ...core.text import tr
from ...io.reports import plots
from ...io.reports.report import Report
from ...io.reports.result import Result
from ...io.system.files import PathLike
from .align import Aligned
from .alignment_report import add_alignment
from .stable import NONE
from .survey import CellSample
from .zone_report import add_map, add_zones, conclusion
from .zones import ZoneTables


def summary(result: Result, tables: ZoneTables | None) -> str:
    """The conclusion for the zones, or else for the typical cell."""
    if tables:
        opening = conclusion(tables)
    elif Measurement(result.figures["MEDIAN_RATE"], result.figures["MEDIAN_SIGMA"]).is_significant:
        is_sinking = result.figures["MEDIAN_RATE"] < 0
        opening = tr("Most of the surface is sinking.") if is_sinking else tr("Most of the surface is rising.")
    else:
        opening = tr("The rate of a typical cell is not significant. The map shows any local change.")
    typical = tr(
        "From {first} to {last} the median rate is {rate:+.2f} m/yr. A typical cell's standard error is "
        "{sigma:.2f} m/yr.",
        first=result.settings["dates"][0],
        last=result.settings["dates"][-1],
        rate=result.figures["MEDIAN_RATE"],
        sigma=result.figures["MEDIAN_SIGMA"],
    )
    return f"{opening} {typical}"


def trend_report(
    result: Result, aligned: Aligned, cells: CellSample, tables: ZoneTables | None, rate: PathLike
) -> Report:
    layers = result.details["layers"]
    report = Report(tr("Elevation trend"))
    report.verdict(summary(result, tables))
    add_map(report, rate, tr("Rate (m/yr)"), tables.regions.zones if tables else None)
    if tables:
        add_zones(report, tables)
    report.heading(tr("Dates"))
    report.table(
        [tr("Date"), tr("DEM"), tr("Sigma (m)"), tr("Heights rejected (%)")],
        [(layer["date"], layer["name"], layer["sigma"], 100 * layer["rejected"]) for layer in layers],
    )
    report.heading(tr("Intervals"))
    report.table(
        [tr("Number"), tr("Interval"), tr("Median change (m)"), tr("Anomalous cells (%)")],
        [
            (number, row["interval"], row["median_change"], 100 * row["anomalous"])
            for number, row in enumerate(result.details["intervals"], 1)
        ],
    )
    report.paragraph(
        tr(
            "A cell is anomalous where its change is over four sigmas from its own trend. An outlier shows in the "
            "intervals on both sides of its date, and a real event in one."
        )
    )
    _add_history(report, np.array([layer["year"] for layer in layers]), cells.heights)
    if result.settings["align"] != NONE:
        add_alignment(report, aligned)
    return report


def _add_history(report: Report, years: np.ndarray, heights: np.ndarray) -> None:
    changes = heights - heights[np.isfinite(heights).sum(axis=1).argmax()]
    seen = np.isfinite(changes).any(axis=1)
    low, middle, high = np.nanpercentile(changes[seen], [10, 50, 90], axis=1)
    figure, axes = plots.new_figure(height=3)
    axes.fill_between(years[seen], low - middle[0], high - middle[0], color=plots.SKY, alpha=0.4, linewidth=0)
    axes.plot(years[seen], middle - middle[0], "o-", color=plots.BLUE)
    axes.set(xlabel=tr("Year"), ylabel=tr("Change (m)"))
    axes.ticklabel_format(useOffset=False)
    report.figure(figure, tr("The median cell, and the middle 80 % of cells, against the DEM that covers most ground."))
