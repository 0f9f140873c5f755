"""The bias correction's report."""

from __future__ import annotations

from ...core.correction.samples import Coverage
from ...core.text import tr
from ...io.reports.report import Report
from ..accuracy.conclusion import conclusion, gain
from ..control.marks_report import add_marks, add_survey_accuracy
from .bias_models import model_label
from .bias_zones import ZonedBias
from .dem_report import add_before_and_after, add_findings, findings_of

_DETAILED_ZONES = 12


def summary(correction: ZonedBias) -> str:
    model = tr("Bias model: {model}.", model=", ".join(map(model_label, correction.models)))
    before, after = correction.before, correction.after
    return " ".join([conclusion(before, after), model, gain(before, after, correction.survey)])


def bias_report(correction: ZonedBias, coverage: Coverage) -> Report:
    control = correction.control
    before = correction.before
    after = correction.after
    report = Report(tr("Bias correction of {name}", name=control.dem.name))
    report.verdict(summary(correction), good=after.rmse <= 1.02 * before.rmse)
    if correction.survey:
        add_survey_accuracy(report, correction.survey)
    else:
        _add_accuracy(report, correction, coverage)
    report.paragraph(control.datum_note)
    if correction.marks:
        add_marks(report, correction.marks)
    else:
        add_before_and_after(report, control, control.dh, correction.held_out, before.median)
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


def _add_accuracy(report: Report, correction: ZonedBias, coverage: Coverage) -> None:
    report.heading(tr("Accuracy before and after"))
    report.accuracy_table("", [(tr("Before"), correction.before), (tr("After"), correction.after)])
    report.paragraph(
        tr(
            "Each point is checked under a correction that was fitted without it and its neighbours "
            "(cross-validation). Outliers are included. The points enclose {share:.0%} of the output. The mean "
            "distance from a cell to the nearest point is {gap:,.0f} m.",
            share=coverage.enclosed,
            gap=coverage.gap,
        )
    )
