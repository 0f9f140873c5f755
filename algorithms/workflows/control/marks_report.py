"""A survey in a report: its accuracy by role, its map, and a row for each point."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.statistics import Accuracy
from ...core.survey import CHECK, CONTROL, OFF, role_labels
from ...core.text import tr
from ...io.geodesy.crs import is_geographic
from ...io.reports.map_frame import axis_titles
from ...io.reports.report import Numeral, Report
from .marks import Marks
from .marks_map import add_marks_map

# Millimetres, and about as much in degrees.
_DECIMALS = 3
_DEGREE_DECIMALS = 8


def shown_roles(marks: Marks) -> np.ndarray:
    """Where nothing is fitted and no point is called a check point, they all serve as such."""
    is_test = marks.dh_after is None and CHECK not in marks.role
    return np.where(is_test & (marks.role == CONTROL), CHECK, marks.role)


def groups(marks: Marks) -> dict[str, np.ndarray]:
    """The points of each role that has any, under the name of their row. Blunders that a fit left out are in none."""
    roles = shown_roles(marks)
    is_measured = np.isfinite(marks.dh + marks.dh_before)
    is_control = is_measured & (roles == CONTROL)
    found = {tr("Check points"): is_measured & (roles == CHECK)}
    if marks.dh_after is None:
        found[tr("Control points")] = is_control
    else:
        found[tr("Control points (cross-validation)")] = is_control & ~marks.is_blunder
    return {name: members for name, members in found.items() if members.any()}


def add_survey_accuracy(report: Report, marks: Marks) -> None:
    """The accuracy before and after a fit, for the check points and for the control points."""
    report.heading(tr("Accuracy at the surveyed points"))
    rows = []
    for name, members in groups(marks).items():
        rows.append((tr("{points}, before", points=name), Accuracy.of(marks.dh_before[members])))
        rows.append((tr("{points}, after", points=name), Accuracy.of(marks.dh[members])))
    report.accuracy_table("", rows)
    report.paragraph(
        tr(
            "Check points never enter the fit. Each control point is measured under a correction that was fitted "
            "without it (cross-validation). The figures include the errors of the survey."
        )
    )


def add_marks(report: Report, marks: Marks) -> None:
    """The map and the table."""
    roles = shown_roles(marks)
    report.heading(tr("Map of the points"))
    add_marks_map(report, marks, roles)
    report.heading(tr("The points"))
    columns = _columns(marks, roles)
    blunders = set(np.flatnonzero(marks.is_blunder).tolist())
    report.table(list(columns), zip(*columns.values()), _DECIMALS, marked=blunders, unfolded=True)
    report.paragraph(
        tr(
            "A residual is the DEM's height minus the surveyed height. Coordinates are in the DEM's CRS. Heights are "
            "in metres, in the vertical datum in which they were compared."
        )
    )


def _columns(marks: Marks, roles: np.ndarray) -> dict[str, Any]:
    crs = marks.dem.grid.crs
    x_title, y_title = axis_titles(crs)
    decimals = _DEGREE_DECIMALS if is_geographic(crs) else _DECIMALS
    columns = {
        tr("Name"): marks.name,
        tr("Role"): [_role(marks, index, role) for index, role in enumerate(roles)],
        x_title: _numerals(marks.x, decimals),
        y_title: _numerals(marks.y, decimals),
        tr("Surveyed height (m)"): _numerals(marks.height, _DECIMALS),
    }
    dem_heights = _numerals(marks.height + marks.dh_before, _DECIMALS)
    if marks.dh_after is None:
        return {**columns, tr("DEM height (m)"): dem_heights, tr("Residual (m)"): marks.dh_before}
    return {
        **columns,
        tr("Input DEM (m)"): dem_heights,
        tr("Residual before (m)"): marks.dh_before,
        tr("Residual after (m)"): marks.dh_after,
    }


def _role(marks: Marks, index: int, role: str) -> str:
    short_names = {CONTROL: tr("Control"), CHECK: tr("Check"), OFF: role_labels()[OFF]}
    remarks = [
        tr("blunder") if marks.is_blunder[index] else "",
        "NoData" if np.isnan(marks.dh_before[index]) else "",
        tr("measured {count} times", count=marks.repeats[index]) if marks.repeats[index] > 1 else "",
    ]
    return ", ".join([short_names[role], *filter(None, remarks)])


def _numerals(values: np.ndarray, decimals: int) -> list[Numeral | None]:
    """Surveyors write coordinates and heights without separators between the thousands."""
    return [Numeral(f"{value:.{decimals}f}") if np.isfinite(value) else None for value in values.tolist()]
