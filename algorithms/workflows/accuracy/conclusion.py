"""Whether a correction has improved a DEM, in the words that open its report."""

from __future__ import annotations

import math

from ...core.statistics import Accuracy
from ...core.survey import CHECK, CONTROL
from ...core.text import tr
from ...io.reports.report import accuracy_digits
from ..control.marks import Marks

# A change of under this share of the error, or of under these metres, is of no practical use or harm.
_NOTABLE_SHARE = 0.03
_NOTABLE_METRES = 0.02


def _is_notably_less(error: float, other: float) -> bool:
    return error < other - max(_NOTABLE_SHARE * other, _NOTABLE_METRES)


def conclusion(before: Accuracy, after: Accuracy) -> str:
    """Outliers can hide a gain from the RMSE, so the NMAD and the median count too."""
    errors = [(after.rmse, before.rmse), (after.nmad, before.nmad)]
    typical_errors = math.hypot(after.nmad, after.median), math.hypot(before.nmad, before.median)
    if _is_notably_less(*typical_errors) or any(_is_notably_less(new, old) for new, old in errors):
        return tr("The DEM was improved.")
    if any(_is_notably_less(old, new) for new, old in errors):
        return tr("The DEM was not improved.")
    return tr("No correction was needed: the DEM fits the reference as well without it.")


def gain(before: Accuracy, after: Accuracy, marks: Marks | None = None) -> str:
    """The points of a survey, its ``marks``, say what the figures were measured on."""
    return tr(
        "At {points} the RMSE went from {before.rmse:.{digits}f} to {after.rmse:.{digits}f} m, and the NMAD from "
        "{before.nmad:.{digits}f} to {after.nmad:.{digits}f} m.",
        points=judged_points(marks) if marks else tr("check points (cross-validation)"),
        before=before,
        after=after,
        digits=accuracy_digits(after),
    )


def judged_points(marks: Marks) -> str:
    """How many points of each role the accuracy after a fit comes from."""
    roles = marks.role[marks.is_judged]
    checks = int((roles == CHECK).sum())
    controls = int((roles == CONTROL).sum())
    if not controls:
        return tr("{checks:,} check points", checks=checks)
    if not checks:
        return tr("{controls:,} control points (cross-validation)", controls=controls)
    return tr("{count:,} control points (cross-validation) and check points", count=checks + controls)
