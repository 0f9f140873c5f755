"""The bias correction's report."""

from __future__ import annotations

from ...core.correction.samples import Coverage
from ...core.text import tr
from ...io.reports import plots
from ...io.reports.report import Report
from ..accuracy.breakdown import add_residual_map
from ..accuracy.conclusion import conclusion, gain
from .bias_models import model_label
from .bias_zones import ZonedBias
from .dem_report import add_findings, findings_of

_DETAILED_ZONES = 12


def summary(correction: ZonedBias) -> str:
    model = tr("Bias model: {model}.", model=", ".join(map(model_label, correction.models)))
    return " ".join([conclusion(correction.before, correction.after), model, gain(correction.before, correction.after)])


def bias_report(correction: ZonedBias, coverage: Coverage) -> Report:
    control, before, after = correction.control, correction.before, correction.after
    report = Report(tr("Bias correction of {name}", name=control.dem.name))
    report.verdict(summary(correction), good=after.rmse <= 1.02 * before.rmse)
    report.heading(tr("Accuracy before and after"))
    report.accuracy_table("", [(tr("Before"), before), (tr("After"), after)])
    report.paragraph(
        tr(
            "Each point is checked under a correction that was fitted without it and its neighbours "
            "(cross-validation). Outliers are included. The points enclose {share:.0%} of the output. The mean "
            "distance from a cell to the nearest point is {gap:,.0f} m.",
            share=coverage.enclosed,
            gap=coverage.gap,
        )
    )
    report.paragraph(control.datum_note)
    figure, axes = plots.new_figure(height=3)
    plots.draw_histograms(axes, {tr("Before"): control.dh, tr("After"): correction.held_out})
    report.figure(figure, tr("Differences within four NMADs of the median."))
    panels = {tr("Before, without the vertical offset"): control.dh - before.median, tr("After"): correction.held_out}
    add_residual_map(report, control, panels, tr("Broad patches of one colour are bias; speckle is noise."))
    zones = [zone for zone in correction.zones if len(zone.members)]
    if len(zones) > 1:
        report.heading(tr("Zones"))
        report.table(
            [tr("Zone"), tr("Model"), tr("Points"), tr("Mean bias (m)")],
            [(z.name, model_label(z.model), len(z.members), control.dh[z.members].mean()) for z in zones],
        )
    for zone in zones[:_DETAILED_ZONES]:
        heading = tr("What was found and corrected in {name}", name=zone.name)
        add_findings(report, zone.found.before, findings_of(zone.found), heading)
    return report
