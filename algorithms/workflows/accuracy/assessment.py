"""What the test of a DEM has found, and its report."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.statistics import Accuracy
from ...core.text import tr
from ...io.reports.report import Report, accuracy_digits
from ..control.marks import Marks
from ..control.marks_report import add_marks, groups
from ..control.placed import Control
from ..control.report import add_filtering
from .breakdown import add_histograms, add_residual_map, class_titles, is_worth_comparing
from .certificate import measured_certificate
from .criteria import Verdict

# For each way to classify the points, each class's name and accuracy.
Tables = dict[str, list[tuple[str, Accuracy]]]


@dataclass(frozen=True)
class Assessment:
    """``control`` holds the points that are judged, and ``marks`` those of every role, if they have roles.

    AltiDEM has fitted the DEM to ``fitted_share`` of the points that are judged.
    """

    control: Control
    marks: Marks | None
    overall: Accuracy
    tables: Tables
    verdict: Verdict
    fitted_share: float

    @property
    def measurement(self) -> str:
        return tr(
            "At {a.count:,} points the mean error is {a.me:+.{digits}f} m, the RMSE {a.rmse:.{digits}f} m and the NMAD "
            "{a.nmad:.{digits}f} m.",
            a=self.overall,
            digits=accuracy_digits(self.overall),
        )

    @property
    def summary(self) -> str:
        return f"{self.measurement} {self.verdict.text}"

    def report(self) -> Report:
        """A test that had too few points for a verdict is on the certificate, but does not open the page."""
        control = self.control
        verdict = self.verdict
        report = Report(tr("Accuracy of {name}", name=control.dem.name))
        if verdict.is_decided:
            report.verdict(self.summary, good=verdict.passed is not False)
        else:
            report.verdict(self.measurement)
        report.certificate = measured_certificate(control, self.marks, verdict, self.fitted_share)
        report.accuracy_table("", self._rows())
        report.paragraph(tr("Differences are DEM − reference, and none is rejected for its size."))
        if self.marks and self.marks.if_few:
            add_marks(report, self.marks)
        else:
            self._add_plots(report)
        verdict.add_to(report)
        for key, rows in self.tables.items():
            if key == "zone" or is_worth_comparing([accuracy for _, accuracy in rows], control):
                report.heading(class_titles()[key])
                report.accuracy_table(class_titles()[key], rows)
        add_filtering(report, control)
        return report

    def _rows(self) -> list[tuple[str, Accuracy]]:
        if self.marks is None:
            return [(tr("All points"), self.overall)]
        return [(name, Accuracy.of(self.marks.dh[members])) for name, members in groups(self.marks).items()]

    def _add_plots(self, report: Report) -> None:
        report.heading(tr("Height differences"))
        series = {"": self.control.dh}
        add_histograms(report, series)
        add_residual_map(report, self.control, series, tr("Where the DEM is too high (red) and too low (blue)."))
