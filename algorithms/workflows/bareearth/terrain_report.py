"""What a run from DSM to DTM has done, for the log, the report and the result file."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.statistics import Accuracy
from ...core.text import tr
from ...io.rasters.raster import open_raster
from ...io.reports.report import Report
from ...io.system.files import PathLike
from ..control.placed import Control
from ..control.sampling import sample
from ..runtime.job import Job
from .learnt_cover import Lesson

# Accuracy is also given for these classes of the points' own canopy height, in metres.
_CANOPY_CLASSES = ((0.0, 3.0), (3.0, 10.0), (10.0, 20.0), (20.0, 100.0))


@dataclass(frozen=True)
class BareEarth:
    """``tree_height_from`` is reference, height, canopy or edge. ``at_all_points`` includes those learnt from."""

    lowered_count: int
    valid_count: int
    tree_height_from: str | None
    lesson: Lesson | None
    embankment_metres: float
    at_all_points: dict[str, Accuracy] = field(default_factory=dict)

    def checked_at(self, control: Control | None, dtm: PathLike, job: Job) -> BareEarth:
        if control is None:
            return self
        after = sample(open_raster(dtm), control.column, control.row, job) - control.points.z
        after[np.isnan(control.dh)] = np.nan
        return replace(self, at_all_points={"DSM": Accuracy.of(control.dh), "DTM": Accuracy.of(after)})

    @property
    def offset(self) -> float:
        """DSM − reference on open ground, which stays in the DTM; NaN if no points were used."""
        return self.lesson.screened.offset if self.lesson else math.nan

    @property
    def before(self) -> Accuracy | None:
        """Of the DSM, at the points of `after`."""
        return Accuracy.of(self._held_out()[0]) if self.learnt else None

    @property
    def after(self) -> Accuracy | None:
        """Of the DTM in cross-validation, without the offset; None if nothing was learnt."""
        return Accuracy.of(self._held_out()[1]) if self.learnt else None

    @property
    def learnt(self) -> bool:
        return self.lesson is not None and self.lesson.errors is not None

    def _held_out(self) -> np.ndarray:
        """Three rows, for the points that were held out: the DSM's error, the DTM's, and the canopy height."""
        if self.lesson is None or self.lesson.errors is None:
            return np.zeros((3, 0))
        screened = self.lesson.screened
        errors = self.lesson.errors
        canopy = self.lesson.control.canopy
        canopy = np.full(len(errors), np.nan) if canopy is None else canopy[screened.kept]
        return np.array([screened.evidence.samples.dh, errors, canopy])[:, np.isfinite(errors)]

    @property
    def summary(self) -> str:
        percent = 100 * self.lowered_count / max(self.valid_count, 1)
        before, after = self.before, self.after
        if before is None or after is None:
            return tr("{count:,} of {valid:,} cells were lowered.", count=self.lowered_count, valid=self.valid_count)
        found = tr(
            "Trees and buildings were removed from {percent:.0f} % of the cells. In cross-validation, the RMSE against "
            "the ground points falls from {before:.2f} m to {after:.2f} m.",
            percent=percent,
            before=before.rmse,
            after=after.rmse,
        )
        if not self.unseen_share:
            return found
        beyond = tr(
            "That figure does not hold for about {percent:.0f} % of the DSM, whose cover no point has sampled.",
            percent=100 * self.unseen_share,
        )
        return f"{found} {beyond}"

    @property
    def unseen_share(self) -> float:
        return self.lesson.unseen.share if self.lesson and self.lesson.unseen else 0.0

    @property
    def figures(self) -> dict[str, Any]:
        before, after = (accuracy.rmse if accuracy else None for accuracy in (self.before, self.after))
        return {"LOWERED_COUNT": self.lowered_count, "RMSE_BEFORE": before, "RMSE_AFTER": after}

    @property
    def details(self) -> dict[str, Any]:
        details = {
            "held_out_tree_height_rmse": self.figures["RMSE_AFTER"],
            "at_all_reference_points": self.at_all_points,
            "embankment_metres": self.embankment_metres,
        }
        if self.lesson is None:
            return details
        screened = self.lesson.screened
        return {
            **details,
            "offset": screened.offset,
            "offset_from": screened.basis.name.lower(),
            "blunders": len(self.lesson.control) - len(screened.kept),
            "held_out": screened.evidence.holdout.kind,
            "cross_validation": {"DSM": self.before, "DTM": self.after},
            "unseen_share": self.unseen_share,
            "used": self.lesson.used,
            "unused": self.lesson.unused,
        }

    def add_to(self, report: Report) -> None:
        """The tables of a report."""
        lesson = self.lesson
        before = self.before
        after = self.after
        rows: list[tuple[str, Any]] = [(tr("Cells lowered"), self.lowered_count)]
        if self.embankment_metres:
            rows.append((tr("Embankments and ridges kept (m)"), round(self.embankment_metres)))
        if lesson:
            rows.append((tr("Offset on open ground, which stays in the DTM (m)"), self.offset))
            rows.append((tr("Points rejected as outliers"), len(lesson.control) - len(lesson.screened.kept)))
            rows += [(tr("Evidence used"), ", ".join(lesson.used))] if lesson.used else []
            rows += [(tr("Layers that did not help"), ", ".join(lesson.unused))] if lesson.unused else []
        report.table([tr("Name"), tr("Value")], rows)
        if before and after:
            overall = [("DSM", before), ("DTM", after)]
            report.accuracy_table(tr("Cross-validation, without the offset"), overall + self._by_canopy())
        if self.at_all_points:
            report.accuracy_table(tr("At all reference points, those learnt from included"), self.at_all_points.items())

    def _by_canopy(self) -> list[tuple[str, Accuracy]]:
        before, after, canopy = self._held_out()
        rows = []
        for low, high in _CANOPY_CLASSES:
            chosen = (canopy >= low) & (canopy < high)
            for model, errors in (("DSM", before), ("DTM", after)) if chosen.any() else ():
                label = tr("{model}, canopy of {low:.0f} to {high:.0f} m", model=model, low=low, high=high)
                rows.append((label, Accuracy.of(errors[chosen])))
        return rows
