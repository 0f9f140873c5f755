"""The preview in Correct DEM: the reference points over the relief, and their table or what each filter removes."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import pyqtSignal

from ..algorithms.core.survey import CHECK, CONTROL, OFF, role_labels
from ..algorithms.core.text import tr
from ..algorithms.io.reports.plots import BLUE, GREEN, ORANGE, RED
from ..algorithms.toolbox.reference import read_reference
from . import tasks
from .chart import Chart, ChartSeries
from .notice import INK
from .point_table import PointTable
from .survey_view import SurveyView
from .widgets import Figures, paragraph

if TYPE_CHECKING:
    from ..algorithms.toolbox.run import Run
    from ..algorithms.workflows.preview import CoveragePreview

# From the centre of the map. Further out, the labels of its axes would be too long in metres.
_MOST_METRES = 1000


def _inspect(kept: dict[str, Any], run: Run) -> CoveragePreview:
    """Reads the inputs as the run will, but never downloads."""
    from ..algorithms.workflows import preview

    memory = kept.setdefault("memory", preview.Memory())
    return preview.coverage(run.raster("INPUT"), read_reference(run), run.integer("SEARCH_RANGE"), memory, run.job)


class CoverageView(QtWidgets.QWidget):
    """``inspected`` gives the `Outcome` of each reading, with its errors and warnings."""

    inspected = pyqtSignal(object)

    def __init__(self, definitions: list[Any]) -> None:
        super().__init__()
        self.definitions = [definition.clone() for definition in definitions]
        self.reader = tasks.Runner(self)
        self._kept = dict[str, Any]()
        self._shown: dict[str, Any] | None = None
        self._corners: list[Any] = []
        self._lists_points = False
        self.found: CoveragePreview | None = None
        self.map = Chart("", "", is_map=True)
        self.counts = Figures()
        self.survey = SurveyView()
        self.summary = paragraph("")
        self.survey.fitted.connect(self._plot)
        self.survey.table.itemSelectionChanged.connect(self._plot)
        layout = QtWidgets.QVBoxLayout(self)
        for widget, share in ((self.map, 2), (self.counts, 0), (self.survey, 3), (self.summary, 0)):
            layout.addWidget(widget, share)
        self._display(None)

    def inspect(self, sources: dict[str, Any], as_survey: bool) -> bool:
        """Start to read these parameters, unless they are shown already. Returns whether they are new."""
        self._lists_points = as_survey
        before = self._shown
        self._shown = tasks.fingerprint(sources)
        if self._shown == before:
            return False
        self.reader.stop()
        self.survey.forget_fit()
        if "INPUT" in sources:
            self.summary.setText(tr("Reading…"))
            inspection = tasks.Inspection(tr("Counting points"), self.definitions, partial(_inspect, self._kept))
            self.reader.start(inspection, sources, self._inspected)
        else:
            self._display(None)
        return True

    def forget(self, files_too: bool = False) -> None:
        """The next `inspect` starts anew. With ``files_too``, the points that were read leave the memory."""
        self.reader.stop()
        self.survey.forget_fit()
        self._shown = None
        if files_too:
            self._kept.clear()

    def _inspected(self, outcome: tasks.Outcome) -> None:
        self._display(outcome.value)
        self.inspected.emit(outcome)

    def _display(self, coverage: CoveragePreview | None) -> None:
        self.found = coverage
        self.counts.setVisible(bool(coverage and coverage.removals and not self._lists_points))
        self.summary.setText(_summary(coverage, self._lists_points) if coverage else "")
        self.map.setVisible(coverage is not None)
        self.survey.display(coverage.points if coverage and self._lists_points else ())
        # Roles of points that have left the file leave the table empty, and the user must be able to restore them.
        self.survey.setVisible(self._lists_points and bool(self.survey.table.points or self.survey.table.roles))
        self._plot()
        rows = [(item.label, f"{item.removed:,}", f"{item.left:,}") for item in coverage.removals] if coverage else []
        self.counts.fill([tr("Filter"), tr("Points removed"), tr("Points left")], rows, most=6)

    def _plot(self) -> None:
        coverage = self.found
        if coverage is None:
            self._corners = []
            self.map.set_picture(None)
            self.map.plot([])
            return
        if abs(coverage.corners).max() < _MOST_METRES:
            unit = 1
            self.map.x_label = tr("East (m)")
            self.map.y_label = tr("North (m)")
        else:
            unit = 1000
            self.map.x_label = tr("East (km)")
            self.map.y_label = tr("North (km)")
        self.map.set_picture(coverage.relief, coverage.corners / unit)
        groups = [(coverage.rejected, (ORANGE, tr("Filtered out"), 4)), (coverage.kept, (BLUE, tr("Used"), 2.5))]
        if self.survey.table.points:
            groups = _by_role(self.survey.table, coverage)
        series = [ChartSeries("points", x / unit, y / unit, *looks) for (x, y), looks in groups if len(x)]
        self.map.plot(series, keep_view=self._corners == coverage.corners.tolist())
        self._corners = coverage.corners.tolist()


def _by_role(table: PointTable, coverage: CoveragePreview) -> list[Any]:
    """Places and looks, in the order of drawing. A selected point gets a dark ring, and a blunder a red one."""
    groups = [
        (table.selected_points(), (INK, "", 19)),
        ([point for point in table.points if point["blunder"]], (RED, tr("Blunder"), 14)),
    ]
    for role, colour in ((CONTROL, BLUE), (CHECK, GREEN), (OFF, ORANGE)):
        members = [point for point in table.points if table.role_of(point) == role]
        groups.append((members, (colour, role_labels()[role], 8)))
    return [(coverage.places_of(points), looks) for points, looks in groups]


def _summary(coverage: CoveragePreview, is_survey: bool) -> str:
    if coverage.datum.known:
        datum = tr("The DEM's vertical datum is {datum}.", datum=coverage.datum.label)
    elif is_survey:
        datum = tr("The DEM's file declares no vertical datum, so the corrected DEM is in the datum of the points.")
    else:
        datum = tr("The DEM's file declares no vertical datum. Choose it if you know it: SRTM is EGM96.")
    if not coverage.count or (is_survey and coverage.points):
        return datum
    found = tr(
        "{count:,} points fall on the DEM, where the median of DEM − reference is {offset:+.2f} m.",
        count=coverage.count,
        offset=coverage.offset,
    )
    return f"{found} {datum}"
