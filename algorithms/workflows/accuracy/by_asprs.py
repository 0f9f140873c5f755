"""Judging a DEM by ASPRS Edition 2: the non-vegetated accuracy against a class, and the vegetated one as found."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...core import asprs
from ...core.asprs import VerticalAccuracy
from ...core.errors import AltiDemError
from ...core.text import tr
from ...io.reports.report import Report
from ...io.vectors.shapes import Shapes, outlines_on
from ..control.placed import Control
from ..runtime.job import Job
from .criteria import Criteria, Verdict

# Metres. ICESat-2 reports a canopy of up to this height from noise on bare ground.
_NO_CANOPY = 3.0


def judge_by_asprs(control: Control, vegetation: Shapes | None, criteria: Criteria, job: Job) -> Verdict:
    """A point is vegetated if it lies in ``vegetation``, or else if its own canopy height says so."""
    if len(criteria.limits) > 1 or min(criteria.limits, default=1) <= 0:
        raise AltiDemError(
            tr('For ASPRS, give one positive value under "RMSE limits" (LIMITS): the accuracy class in metres.')
        )
    is_vegetated, basis = _vegetated(control, vegetation)
    open_dh = control.dh[~is_vegetated]
    nva, vva = (VerticalAccuracy.of(dh, criteria.survey_error) for dh in (open_dh, control.dh[is_vegetated]))
    accuracy_class = criteria.limits[0] if criteria.limits else None
    passed, conclusion = _conclusion(nva, accuracy_class)
    if accuracy_class is not None:
        _warn_of_recommendations(open_dh, nva, accuracy_class, criteria.survey_error, job)
    text = " ".join(filter(None, [conclusion, _as_found(nva, "NVA"), _as_found(vva, "VVA")]))
    details = {"asprs": {"accuracy_class": accuracy_class, "nva": nva, "vva": vva}}
    table = partial(_add_table, nva, vva, basis, criteria.survey_error)
    is_decided = passed or accuracy_class is None or nva.rmse_v > accuracy_class
    return Verdict(passed, text, details, table, tr("ASPRS Edition 2 (2023)"), is_decided)


def _vegetated(control: Control, vegetation: Shapes | None) -> tuple[np.ndarray, str]:
    """Which points are vegetated, and a sentence on how that is known."""
    if vegetation is not None:
        inside = outlines_on(vegetation, control.dem.grid).label_points(control.column, control.row) >= 0
        return inside, tr("The points inside {name} count as vegetated.", name=vegetation.name)
    if (canopy := control.canopy) is not None:
        return canopy > _NO_CANOPY, tr(
            "Points under a canopy of over {height:g} m count as vegetated.", height=_NO_CANOPY
        )
    return np.zeros(len(control), bool), tr(
        'All points count as non-vegetated. Give "Vegetated areas" (VEGETATED) to test the vegetated accuracy '
        "separately."
    )


def _conclusion(nva: VerticalAccuracy, accuracy_class: float | None) -> tuple[bool | None, str]:
    if accuracy_class is None:
        return None, tr(
            "The accuracy is stated by ASPRS Edition 2 (2023). No accuracy class was given to test against."
        )
    name = tr(
        "the {centimetres:g} cm vertical accuracy class of ASPRS Edition 2 (2023)", centimetres=100 * accuracy_class
    )
    if nva.rmse_v > accuracy_class:
        return False, tr("The DEM does not meet {standard}.", standard=name)
    if nva.count < asprs.LEAST_POINTS:
        return False, tr(
            "No verdict: a test for {standard} needs {least} non-vegetated check points, and there are {count}.",
            standard=name,
            least=asprs.LEAST_POINTS,
            count=nva.count,
        )
    return True, tr("The DEM meets {standard}.", standard=name)


def _as_found(accuracy: VerticalAccuracy, abbreviation: str) -> str:
    if not accuracy.count:
        return ""
    names = {"NVA": tr("non-vegetated vertical accuracy"), "VVA": tr("vegetated vertical accuracy")}
    return tr(
        "Its {name} ({abbreviation}) is {centimetres:.1f} cm RMSE at {count:,} check points.",
        name=names[abbreviation],
        abbreviation=abbreviation,
        centimetres=100 * accuracy.rmse_v,
        count=accuracy.count,
    )


def _warn_of_recommendations(
    dh: np.ndarray, nva: VerticalAccuracy, accuracy_class: float, survey_error: float, job: Job
) -> None:
    if abs(nva.mean_error) > asprs.MOST_MEAN_ERROR * accuracy_class:
        job.warn(
            tr(
                "The mean error of {error:+.3f} m is over {share:.0%} of the accuracy class. ASPRS asks you to find "
                "its cause, and to remove it.",
                error=nva.mean_error,
                share=asprs.MOST_MEAN_ERROR,
            )
        )
    blunders = int(np.sum(np.abs(dh) > asprs.BLUNDER_FACTOR * accuracy_class))
    if blunders:
        job.warn(
            tr(
                "At {count:,} non-vegetated points the error is over {factor:g} times the accuracy class. ASPRS calls "
                "these blunders, and asks you to investigate them. They are included in the figures.",
                count=blunders,
                factor=asprs.BLUNDER_FACTOR,
            )
        )
    if asprs.CHECK_POINT_FACTOR * survey_error > accuracy_class:
        job.warn(tr("ASPRS asks for check points that are twice as accurate as the accuracy class. These are not."))


def _add_table(nva: VerticalAccuracy, vva: VerticalAccuracy, basis: str, survey_error: float, report: Report) -> None:
    report.heading(tr("Vertical accuracy by ASPRS Edition 2"))
    groups = {tr("Non-vegetated (NVA)"): nva, tr("Vegetated (VVA)"): vva}
    report.table(
        ["", tr("Points"), "ME (m)", tr("RMSE at the points (m)"), tr("RMSE with their own error (m)")],
        [(name, each.count, each.mean_error, each.fit, each.rmse_v) for name, each in groups.items()],
        digits=3,
    )
    report.paragraph(basis)
    report.paragraph(tr("Only the NVA can fail the standard. The VVA is reported as it is found."))
    if survey_error:
        report.paragraph(tr("The check points' own error of {error:g} m is included.", error=survey_error))
    else:
        report.paragraph(
            tr(
                "The standard includes the check points' own error, which was not given. Enter it under \"RMSE of the "
                'check points" (SURVEY_ERROR).'
            )
        )
