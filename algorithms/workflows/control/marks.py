"""Every mark of a survey, with its residual before and after a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Callable, Protocol, TypeVar

import numpy as np

from ...core import survey
from ...core.points import as_list
from ...core.squares import position_in
from ...core.statistics import Accuracy
from ...core.survey import BLUNDER, CHECK, CONTROL, NAME, REPEATS, ROLE
from ...core.text import some_of, tr
from ...io.geodesy.crs import horizontal
from ...io.rasters.raster import Raster
from ..runtime.job import Job
from .placed import Control

# A table of more points than this is not read, and their outliers are no slips that could be mended one by one.
MOST_LISTED = 500
# Fewer check points than this are pooled with the cross-validated control.
_LEAST_CHECKS = 3
# A fit does not miss a smaller share of its control, so such blunders are named without a warning about the result.
_MISSED_SHARE = 1 / 25


@dataclass(frozen=True)
class Marks:
    """``control`` holds them all, in the order of their file, whatever their role.

    ``dh_after`` is under a fit that did not see the point, and None if nothing was fitted.
    """

    control: Control
    dh_after: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.control)

    @property
    def dem(self) -> Raster:
        return self.control.dem

    @property
    def name(self) -> np.ndarray:
        return self.control.points.fields[NAME]

    @property
    def role(self) -> np.ndarray:
        return self.control.points.fields[ROLE]

    @property
    def repeats(self) -> np.ndarray:
        return self.control.points.fields[REPEATS]

    @property
    def is_blunder(self) -> np.ndarray:
        return self.control.points.fields.get(BLUNDER, np.zeros(len(self), bool))

    @property
    def column(self) -> np.ndarray:
        return self.control.column

    @property
    def row(self) -> np.ndarray:
        return self.control.row

    @property
    def x(self) -> np.ndarray:
        return self.dem.grid.to_map(self.column, self.row)[0]

    @property
    def y(self) -> np.ndarray:
        return self.dem.grid.to_map(self.column, self.row)[1]

    @property
    def height(self) -> np.ndarray:
        """As surveyed, in metres in the datum of the comparison."""
        return self.control.points.z

    @property
    def dh_before(self) -> np.ndarray:
        return self.control.dh

    @property
    def dh(self) -> np.ndarray:
        """That of the DEM which is handed over."""
        return self.dh_before if self.dh_after is None else self.dh_after

    @property
    def is_judged(self) -> np.ndarray:
        """The marks that the stated accuracy comes from: the check points, or for want of them the control too."""
        is_measured = np.isfinite(self.dh + self.dh_before)
        is_check = is_measured & (self.role == CHECK)
        if is_check.sum() >= _LEAST_CHECKS:
            return is_check
        was_left_out = self.is_blunder & (self.dh_after is not None)
        return is_check | (is_measured & (self.role == CONTROL) & ~was_left_out)

    @property
    def before(self) -> Accuracy:
        return Accuracy.of(self.dh_before[self.is_judged])

    @property
    def after(self) -> Accuracy:
        return Accuracy.of(self.dh[self.is_judged])

    @property
    def if_few(self) -> Marks | None:
        """These marks, if they are few enough for a table."""
        return self if len(self) <= MOST_LISTED else None

    def with_control_checked(self, control: Control, dh: np.ndarray) -> Marks:
        """With the differences that a later step has cross-validated at some of the control points."""
        dh_after = np.where(self.role == CONTROL, np.nan, self.dh)
        position = position_in(self.control.order, control.order)
        dh_after[position[position >= 0]] = dh[position >= 0]
        return replace(self, dh_after=dh_after)

    def details(self) -> dict[str, Any]:
        """For a result's ``details``."""
        if self.if_few is None:
            return {}
        keys = ("name", "role", "x", "y", "height", "dh_before", "dh_after", "repeats")
        columns = {key: as_list(values) for key in keys if (values := getattr(self, key)) is not None}
        columns["blunder"] = self.is_blunder.tolist()
        rows = [{"dh_after": None, **dict(zip(columns, row))} for row in zip(*columns.values())]
        return {"points": rows, "points_crs": horizontal(self.dem.grid.crs)}


class MarksFit(Protocol):
    @property
    def control(self) -> Control: ...

    @property
    def dh_after(self) -> np.ndarray:
        """Each point's difference under a fit that was made without it."""

    def differences(self, control: Control) -> np.ndarray:
        """Corrected DEM − reference at any points."""


Fit = TypeVar("Fit", bound=MarksFit)


def fit_survey(control: Control, fit: Callable[[Control, Job], Fit], least: int, job: Job) -> tuple[Fit, Marks | None]:
    """The fit, and the marks if the points have roles. A survey is fitted without its blunders, which are named.

    The fit needs at least ``least`` points.
    """
    if ROLE not in control.points.fields:
        return fit(control, job), None
    if control.is_survey and len(control) <= MOST_LISTED:
        trial = fit(control, job.part(0, 0.5).silenced())
        is_blunder = survey.blunders(trial.differences(trial.control), trial.dh_after)
        if np.isfinite(trial.control.dh[~is_blunder]).sum() >= least:
            control = control.leaving_out(np.isin(control.order, trial.control.order[is_blunder]))
        job = job.part(0.5, 1)
    found = fit(control, job)
    everything = control.with_all_roles()
    dh_after = found.differences(everything)
    dh_after[np.searchsorted(everything.order, found.control.order)] = found.dh_after
    marks = _with_outlying_checks(Marks(everything, dh_after))
    _warn_of_blunders(marks, job)
    return found, marks


def marks_of(control: Control) -> Marks | None:
    """The marks of a DEM that is only measured. None unless the points have roles."""
    if ROLE not in control.points.fields:
        return None
    return _with_outlying_checks(Marks(control.with_all_roles()))


def _with_outlying_checks(marks: Marks) -> Marks:
    """A blunder that had no part in a fit is marked, but it still counts: the fault may be the DEM's."""
    if marks.if_few is None:
        return marks
    dh = np.where(np.isin(marks.role, (CONTROL, CHECK)) & ~marks.is_blunder, marks.dh, np.nan)
    is_far = survey.blunders(dh, dh) & ((marks.role == CHECK) | (marks.dh_after is None))
    points = marks.control.points.with_fields(**{BLUNDER: marks.is_blunder | is_far})
    return replace(marks, control=replace(marks.control, points=points))


def _warn_of_blunders(marks: Marks, job: Job) -> None:
    is_harmless = marks.is_blunder[marks.role == CONTROL].mean() < _MISSED_SHARE
    say = job.info if is_harmless and not marks.is_blunder[marks.is_judged].any() else job.warn
    for sentence in blunder_warnings(marks):
        say(sentence)


def blunder_warnings(marks: Marks) -> list[str]:
    """Each blunder by its name, with the metres by which its surveyed height lies above the DEM."""

    def sizes(chosen: np.ndarray) -> str:
        rows = sorted(np.flatnonzero(chosen), key=lambda row: -abs(marks.dh[row]))
        return some_of([f"{marks.name[row]} ({marks.dh[row]:+.2f} m)" for row in rows])

    sentences = []
    if (is_left_out := marks.is_blunder & (marks.role == CONTROL) & (marks.dh_after is not None)).any():
        sentences.append(
            tr(
                "These points are blunders and were left out: {points}. The sizes are DEM − surveyed height. Check "
                "their heights and antenna heights, and whether the DEM shows the ground there.",
                points=sizes(is_left_out),
            )
        )
    if (is_counted := marks.is_blunder & marks.is_judged).any():
        sentences.append(
            tr(
                "These check points differ from the DEM far more than the others: {points}. They count in the "
                "accuracy figures. If their surveyed heights are wrong, switch them off.",
                points=sizes(is_counted),
            )
        )
    return sentences
