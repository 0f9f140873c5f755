"""The result and report of a matching study."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.text import tr
from ...io.reports import plots
from ...io.reports.report import Report
from ...io.reports.result import Result
from ..control.reference import Reference
from ..control.report import add_filtering, filtering_details
from ..runtime.job import Job, Records
from .study import MatchingTrials

_WIDTHS = (("uncertainty_dx", "U dx", plots.BLUE), ("uncertainty_dy", "U dy", plots.ORANGE))


def record_study(study: MatchingTrials, reference: Reference, records: Records, job: Job) -> Result:
    advice = study.advice()
    (job.info if advice else job.warn)(_verdict(study))
    result = Result(
        "matchingstudy",
        {"dem": study.control.dem.path, **reference.describe()},
        {**vars(study.design), **vars(study.settings)},
        {
            "COUNT": len(study.lines),
            "SHORTEST_LENGTH": advice.length_km if advice else None,
            "WIDEST_SPACING": advice.spacing if advice else None,
        },
        {"cases": study.cases(), "datum_note": study.control.datum_note, **filtering_details(study.control)},
    )
    return records.write(result, lambda: _report(study), job)


def _verdict(study: MatchingTrials) -> str:
    advice = study.advice()
    target = study.design.target
    if advice is None:
        return tr(
            "No length and spacing keeps the uncertainty within {target:g} m in three quarters of its windows. Use "
            "longer tracks, rougher terrain or a better DEM.",
            target=target,
        )
    return tr(
        "To keep the uncertainty within {target:g} m in three quarters of the windows, the shortest length is "
        "{length:g} km, and the widest spacing at that length is {spacing:g} m.",
        target=target,
        length=advice.length_km,
        spacing=advice.spacing,
    )


def _report(study: MatchingTrials) -> Report:
    report = Report(tr("Matching study: {name}", name=study.control.dem.name))
    report.verdict(_verdict(study), good=study.advice() is not None)
    header = [tr("Length (km)"), tr("Spacing (m)"), tr("Windows"), "U dx (m)", "U dy (m)", "σ_match"]
    report.table(
        ["km", "m", *header[2:], tr("Flagged"), tr("Within target")],
        [
            [
                f"{case.length_km:g}",
                f"{case.spacing:g}",
                case.windows,
                *("{1:.1f} ({0:.1f}–{2:.1f})".format(*each) for each in (case.uncertainty_dx, case.uncertainty_dy)),
                f"{case.sigma_match:.3f}",
                f"{case.flagged:.0%}",
                f"{case.within_target:.0%}",
            ]
            for case in study.cases()
        ],
    )
    report.paragraph(
        tr(
            "By length and spacing: medians, with the quartiles in brackets. U is the full width of the matching "
            "uncertainty of Zhou et al. A flagged window never counts as within the target. Windows overlap, so they "
            "are not independent samples."
        )
    )
    table = study.lines.fields
    groups = (("length_km", header[0]), ("spacing", header[1]))
    figure, axes = plots.new_figure(1, 2, sharey=True)
    for plot, (name, label) in zip(axes, groups):
        _draw_boxes(plot, table, name, label, study.design.target)
    axes[0].set(ylabel=tr("Uncertainty (m)"))
    report.figure(figure, tr("Uncertainty by length and by spacing. The dashed line is the target."))
    figure, axes = plots.new_figure(1, 2, sharey=True)
    widest = np.maximum(table["uncertainty_dx"], table["uncertainty_dy"])
    for plot, (name, label) in zip(axes, groups):
        for value, colour in zip(np.unique(table[name]), plots.PALETTE * len(widest)):
            rows = table[name] == value
            plot.scatter(table["sigma_match"][rows], widest[rows], 9, colour, alpha=0.6, lw=0, label=f"{value:g}")
        plot.set(xlabel="σ_match (m)")
        plot.legend(title=label, frameon=False, markerscale=2)
    axes[0].set(ylabel=tr("Uncertainty (m)"))
    report.figure(figure, tr("The larger of each window's two uncertainties against its σ_match."))
    add_filtering(report, study.control)
    return report


def _draw_boxes(axes: Any, table: dict[str, np.ndarray], name: str, label: str, target: float) -> None:
    values = np.unique(table[name])
    places = np.arange(len(values))
    for side, (field, legend, colour) in zip((-0.18, 0.18), _WIDTHS):
        drawn = axes.boxplot(
            [table[field][table[name] == value] for value in values],
            positions=places + side,
            widths=0.3,
            patch_artist=True,
            boxprops={"facecolor": colour, "alpha": 0.7},
            medianprops={"color": "black"},
            flierprops={"markersize": 2},
        )
        drawn["boxes"][0].set_label(legend)
    axes.axhline(target, color=plots.RED, linestyle="--", linewidth=1)
    axes.set(xticks=places, xticklabels=[f"{value:g}" for value in values], xlabel=label)
    axes.set_ylim(bottom=0, auto=None)
    axes.legend(frameon=False, ncol=2)
