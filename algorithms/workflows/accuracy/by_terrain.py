"""Judging the RMSE in each terrain class: against a level of Wang et al. (2025), or against the user's limits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...core import accuracy
from ...core.accuracy import Judgement, classify, judge
from ...core.statistics import Accuracy
from ...core.text import tr
from ...io.reports.report import Report, accuracy_digits
from .criteria import Criteria, Verdict

# Cells that are larger than the standard's by less than this factor count as the same size.
_SAME_CELL_SIZE = 1.05


def judge_by_terrain(dh: np.ndarray, slope: np.ndarray, cell_size: float, criteria: Criteria) -> Verdict:
    """``slope`` is in degrees at each point, and ``cell_size`` in metres."""
    limits = criteria.limits or accuracy.STANDARDS[int(criteria.level)][1]
    judgements = judge(dh, classify(slope, criteria.terrain_classes, "°", ""), limits, criteria.relative)
    passed, text = _conclusion(judgements, dh, limits, criteria)
    return Verdict(
        bool(passed),
        text,
        {"judgements": judgements},
        partial(_add_table, judgements, accuracy_digits(Accuracy.of(dh)), cell_size, criteria),
        standard=_standard(criteria),
        is_decided=passed is not None,
    )


def _standard(criteria: Criteria) -> str:
    if criteria.limits:
        name = tr("RMSE limits of {limits} m", limits=", ".join(f"{limit:g}" for limit in criteria.limits))
    else:
        spacing, limits = accuracy.STANDARDS[int(criteria.level)]
        name = tr(
            "Wang et al. (2025), level {level}, for grids of {spacing:g} m: RMSE limits of {least:g} to {most:g} m",
            level=criteria.level,
            spacing=spacing,
            least=min(limits),
            most=max(limits),
        )
    return tr("{standard}, without the DEM's mean error", standard=name) if criteria.relative else name


def _conclusion(
    judgements: list[Judgement], dh: np.ndarray, limits: Sequence[float], criteria: Criteria
) -> tuple[bool | None, str]:
    """None if there are too few points for a verdict."""
    standard = tr("your limits") if criteria.limits else tr("level {level} of Wang et al. (2025)", level=criteria.level)
    failed = ", ".join(judgement.terrain for judgement in judgements if judgement.passed is False)
    if failed:
        return False, tr("The DEM does not meet {standard} on slopes of {classes}.", standard=standard, classes=failed)
    if accuracy.exceeds_every_limit(dh, limits, criteria.relative):
        return False, tr(
            "The DEM does not meet {standard}: the RMSE of all points is above the limit of every terrain class.",
            standard=standard,
        )
    if any(judgement.passed for judgement in judgements):
        text = tr("The DEM meets {standard} in every terrain class that has enough points.", standard=standard)
    elif len(limits) == 1 and len(dh) >= accuracy.LEAST_TO_JUDGE:
        text = tr("The DEM meets {standard} at all points together.", standard=standard)
    else:
        return None, tr("No verdict: no terrain class has {least} points.", least=accuracy.LEAST_TO_JUDGE)
    return True, " ".join([text, *_unjudged(judgements, criteria)])


def _unjudged(judgements: list[Judgement], criteria: Criteria) -> Iterator[str]:
    """What a pass does not cover."""
    few = [each for each in judgements if each.passed is None and each.count]
    if above := [each.terrain for each in few if _rmse(each, criteria) > each.limit]:
        yield tr(
            "On slopes of {classes} the RMSE is above the limit, but there are too few points to judge.",
            classes=", ".join(above),
        )
    if within := [each.terrain for each in few if each.terrain not in above]:
        yield tr("Slopes of {classes} have too few points for a verdict of their own.", classes=", ".join(within))


def _rmse(judgement: Judgement, criteria: Criteria) -> float:
    return judgement.relative_rmse if criteria.relative else judgement.rmse


def _add_table(judgements: list[Judgement], digits: int, cell_size: float, criteria: Criteria, report: Report) -> None:
    report.heading(tr("Against the limits"))
    words = {True: tr("met"), False: tr("not met"), None: tr("too few points")}
    report.table(
        [tr("Slope"), tr("Points"), "RMSE (m)", tr("Relative RMSE (m)"), tr("Limit (m)"), tr("Verdict")],
        [(j.terrain, j.count, j.rmse, j.relative_rmse, j.limit, words[j.passed]) for j in judgements],
        digits,
    )
    report.paragraph(
        tr("The relative RMSE, which leaves out the DEM's mean error, is judged.")
        if criteria.relative
        else tr("The RMSE is judged. The relative RMSE leaves out the DEM's mean error.")
    )
    if criteria.limits:
        return
    report.paragraph(
        tr(
            "The limits are those that Wang et al. (2025) give for multi-source DEMs. The paper does not "
            "define its terrain classes, so the slopes between them are AltiDEM's choice."
        )
    )
    spacing = accuracy.STANDARDS[int(criteria.level)][0]
    if cell_size > _SAME_CELL_SIZE * spacing:
        report.paragraph(
            tr(
                "The standard is for grids of {spacing:g} m; this DEM's cells are {cell:.3g} m.",
                spacing=spacing,
                cell=cell_size,
            )
        )
