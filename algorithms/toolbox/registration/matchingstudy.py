from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from . import _profiles

if TYPE_CHECKING:
    from ..run import Run


class MatchingStudy(Algorithm):
    def displayName(self) -> str:
        return tr("Study matching uncertainty")

    def help(self) -> str:
        return tr(
            "Thins laser tracks to several spacings, slides windows of several lengths along them, and matches each "
            "window to the DEM. Use it to plan a calibration: it shows how long and how dense a profile must be on "
            "this terrain, and which stretches match best.\n\n"
            "Example: with lengths of 20, 40 and 60 km, spacings of 30, 60 and 90 m and a target of 16 m, the report "
            "names the shortest length and the widest spacing at which three quarters of the windows reach the target."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            *_profiles.inputs(),
            parameters.text("LENGTHS", tr("Window lengths (km)"), "20, 40, 60"),
            parameters.text("SPACINGS", tr("Spacings (m)"), "30, 60, 90"),
            parameters.number("SLIDE", tr("Distance between windows (km)"), 2.0, 0.001, 1e4),
            parameters.number("TARGET", tr("Target uncertainty (m)"), 16.0, 0.001),
            *parameters.advanced(*_profiles.search_parameters()),
            parameters.feature_output("OUTPUT", tr("Matched windows"), "line"),
            *parameters.records(),
            *parameters.figures(
                COUNT=tr("Windows"),
                SHORTEST_LENGTH=tr("Shortest length that reaches the target (km)"),
                WIDEST_SPACING=tr("Widest spacing at that length (m)"),
            ),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.profiles.study import StudyPlan, study_matching
        from ...workflows.profiles.study_report import record_study

        design = StudyPlan(run.numbers("LENGTHS"), run.numbers("SPACINGS"), run.number("SLIDE"), run.number("TARGET"))
        settings = _profiles.search_settings(run)
        dem = run.raster("INPUT")
        reference = _profiles.reference(run)
        records = run.records()
        study = study_matching(dem, reference, design, settings, run.text("TRACK_FIELD"), run.job.part(0, 0.95))
        run.outputs.features("OUTPUT", study.lines, styles.Style("sequential", "uncertainty_dx"), "LineString")
        return record_study(study, reference, records, run.job).figures
