"""Survey points in the preview of Correct DEM: their table, and the fit that fills it without writing a DEM."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import pyqtSignal

from ..algorithms.core.text import tr
from ..algorithms.toolbox.reference import read_reference
from . import tasks
from .point_table import ROLE, Point, PointTable
from .widgets import button, paragraph, row

if TYPE_CHECKING:
    from ..algorithms.toolbox.run import Run
    from ..algorithms.workflows.preview import TrialFit


def _fit(shift_only: bool, run: Run) -> TrialFit:
    """With the settings that ``aligndem`` or ``correctdem`` would take from the same parameters."""
    from ..algorithms.core.correction import steps
    from ..algorithms.core.registration.methods import METHODS, Settings
    from ..algorithms.workflows import preview
    from ..algorithms.workflows.bareearth.terrain_model import Cover
    from ..algorithms.workflows.correction.whole_job import DemSettings

    dem = run.raster("INPUT")
    reference = read_reference(run)
    search = run.integer("SEARCH_RANGE")
    if shift_only:
        method = Settings(search=search, method=run.choice("METHOD", METHODS), fallback=True)
        return preview.trial_shift(dem, reference, method, run.job)
    settings = DemSettings(
        allowed=steps.automatic(run.flag("RESOLUTION")),
        zones=run.shapes("ZONES"),
        search=search,
        bare_earth=run.choice("TARGET", (False, True)),
        cover=Cover(canopy=run.optional_raster("CANOPY")),
    )
    return preview.trial_correction(dem, reference, settings, run.job)


class SurveyView(QtWidgets.QWidget):
    """``fitted`` gives the `Outcome` of each fit, and ``zoom_wanted`` the points to show on the map canvas."""

    fitted = pyqtSignal(object)
    zoom_wanted = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.fitter = tasks.Runner(self)
        self._job: Any = None
        self.table = PointTable()
        self.figures = paragraph("", bold=True)
        self.figures.setWordWrap(False)
        self.figures.setToolTip(tr("At the check points. If there are few or none, also from cross-validation."))
        self.zoom_button = button(tr("Zoom to point"), self._zoom, "/mActionZoomToSelected.svg")
        tip = tr("Gives every point the role that it has in the file.")
        self.reset_button = button(tr("Restore roles"), lambda: self.table.set_roles({}), tip=tip)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.table, 1)
        layout.addLayout(row(self.zoom_button, self.reset_button, None, self.figures))
        self.table.cellDoubleClicked.connect(lambda _, place: None if place == ROLE else self._zoom())
        self.table.itemSelectionChanged.connect(self._update_buttons)
        self.table.roles_changed.connect(self._update_buttons)
        self.display(())

    def display(self, points: Sequence[Point]) -> None:
        self.table.display(points)
        self._update_buttons()

    def forget_fit(self) -> None:
        """Its residuals must not stand beside other roles or settings."""
        self.fitter.stop()
        self._job = None
        self.figures.setText("")
        self.display([{**point, "dh_after": None, "blunder": False} for point in self.table.points])

    def refit(self, algorithm: Any, inputs: dict[str, Any]) -> None:
        """Start to fit as the algorithm would, unless the table shows that fit already."""
        job = algorithm.name(), tasks.fingerprint(inputs)
        if job == self._job:
            return
        self.forget_fit()
        self._job = job
        self.figures.setText(tr("Fitting…"))
        definitions = [definition.clone() for definition in algorithm.parameterDefinitions()]
        inspection = tasks.Inspection(tr("Fitting…"), definitions, partial(_fit, algorithm.name() == "aligndem"))
        self.fitter.start(inspection, inputs, self._fitted)

    def _fitted(self, outcome: tasks.Outcome) -> None:
        fit = outcome.value
        self.figures.setText("")
        if fit is not None:
            self.figures.setText(tr("RMSE {before:.3f} → {after:.3f} m", before=fit.before, after=fit.after))
            self.display(fit.points)
        self.fitted.emit(outcome)

    def _zoom(self) -> None:
        self.zoom_wanted.emit(self.table.selected_points())

    def _update_buttons(self) -> None:
        self.zoom_button.setEnabled(bool(self.table.selected_points()))
        self.reset_button.setEnabled(bool(self.table.roles))
