"""What an accuracy certificate says: of a DEM that was measured, and of one that was corrected."""

from __future__ import annotations

import numpy as np

from ...core.rmse_interval import rmse_interval
from ...core.statistics import Z95, Accuracy
from ...core.survey import CHECK, CONTROL, OFF
from ...core.text import tr
from ...io.reports.certificate import Certificate
from ...io.reports.report import accuracy_digits
from ...io.reports.run_record import name_list
from ..control.marks import Marks
from ..control.marks_report import groups, shown_roles
from ..control.placed import Control
from .conclusion import judged_points
from .criteria import Verdict

Fact = tuple[str, str]


def measured_certificate(control: Control, marks: Marks | None, verdict: Verdict, fitted_share: float) -> Certificate:
    """``control`` holds the points that are judged, and AltiDEM has fitted the DEM to ``fitted_share`` of them."""
    controls = int((shown_roles(marks)[marks.is_judged] == CONTROL).sum()) if marks else 0
    if controls:
        independence = tr("No. There are so few check points that {count:,} control points count too.", count=controls)
    elif fitted_share:
        independence = tr("No. The DEM was fitted to about {share:.0%} of these points.", share=fitted_share)
    else:
        independence = tr(
            "Only if these points were not used to make or correct the DEM. AltiDEM finds no record that they were."
        )
    source = tr("{count:,} from {name}", count=len(control), name=control.points.name)
    facts = [
        (tr("Check points"), source),
        *_about_points(marks),
        (tr("Independent check"), independence),
        (tr("Standard"), verdict.standard or tr("None")),
        *([(tr("Verdict"), verdict.text)] if verdict.standard else []),
    ]
    return _certificate(control, control.dem.name, facts, {tr("Check points"): control.dh}, control.dh)


def corrected_certificate(marks: Marks) -> Certificate:
    """On the user's check points, or for want of them on the control points in cross-validation."""
    roles = marks.role[marks.is_judged]
    if CONTROL not in roles:
        independence = tr("Yes, of this correction: the check points did not enter its fit.")
    else:
        independence = tr(
            "No. Each control point was measured under a correction that was fitted without it, but the final "
            "correction uses them all."
        )
    facts = [
        (tr("Tested on"), tr("{points}, from {name}", points=judged_points(marks), name=marks.control.points.name)),
        *_about_points(marks),
        (tr("Independent check"), independence),
        (tr("Standard"), tr("None")),
    ]
    rows = {name: marks.dh[members] for name, members in groups(marks).items()}
    if CONTROL in roles and CHECK in roles:
        rows[tr("Both together")] = marks.dh[marks.is_judged]
    subject = tr("{name}, corrected", name=marks.dem.name)
    return _certificate(marks.control, subject, facts, rows, marks.dh[marks.is_judged])


def _about_points(marks: Marks | None) -> list[Fact]:
    """The worst point, and every point that the figures leave out."""
    if marks is None or not marks.is_judged.any():
        return []
    worst = int(np.argmax(np.where(marks.is_judged, np.abs(marks.dh), -1)))
    digits = accuracy_digits(marks.after)
    facts = [(tr("Largest residual"), f"{marks.name[worst]} ({marks.dh[worst]:+.{digits}f} m)")]
    is_on = marks.role != OFF
    reasons = {
        tr("Left out as blunders"): marks.is_blunder & ~marks.is_judged & (marks.dh_after is not None),
        tr("Switched off"): ~is_on,
        tr("On NoData"): is_on & np.isnan(marks.dh + marks.dh_before),
    }
    return facts + [(why, name_list(marks.name[chosen].tolist())) for why, chosen in reasons.items() if chosen.any()]


def _certificate(
    control: Control, subject: str, facts: list[Fact], rows: dict[str, np.ndarray], judged: np.ndarray
) -> Certificate:
    header = ["", tr("Points"), tr("Mean error (m)"), "RMSE (m)", "STD (m)", "NMAD (m)", "LE90 (m)", "95 % (m)"]
    accuracies = {name: Accuracy.of(dh) for name, dh in rows.items()}
    figures = [(name, a.count, a.me, a.rmse, a.std, a.nmad, a.le90, Z95 * a.rmse) for name, a in accuracies.items()]
    overall = Accuracy.of(judged)
    digits = accuracy_digits(overall)
    sentences = [
        tr(
            "The 95 % figure is 1.96 × RMSE, which holds for normally distributed errors. Of the {count:,} points, "
            "{within:,} lie within it.",
            count=overall.count,
            within=int((np.abs(judged) <= Z95 * overall.rmse).sum()),
        ),
        _confidence(overall, digits) if control.is_survey else "",
        tr(
            "Only heights were tested, and only at these points. The figures do not cover horizontal accuracy, or "
            "ground that is unlike that at the points."
        ),
    ]
    note = " ".join(filter(None, sentences))
    return Certificate(control.dem, subject, control.datum_note, facts, header, figures, digits, note)


def _confidence(overall: Accuracy, digits: int) -> str:
    """Not for a laser's points, whose errors are far from independent."""
    low, high = rmse_interval(overall.rmse, overall.count)
    return tr(
        "If the errors are also independent, the true RMSE is between {low:.{digits}f} and {high:.{digits}f} m (95 % "
        "confidence).",
        low=low,
        high=high,
        digits=digits,
    )
