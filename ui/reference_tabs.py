"""The reference of Correct DEM: survey points, laser data, a download or another DEM. The tab in front is used."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from qgis import core, gui
from qgis.PyQt import QtWidgets, sip
from qgis.PyQt.QtCore import pyqtSignal

from ..algorithms.core.text import tr
from ..algorithms.toolbox.download._shared import testing_notice
from . import tasks
from .file_list import FileList
from .form import Form, lasting
from .sources import DOWNLOAD, LASER_FILES, LASER_LAYER, RASTER, SURVEY
from .table_columns import TableColumns
from .widgets import column, paragraph

if TYPE_CHECKING:
    from ..algorithms.toolbox.run import Run
    from ..algorithms.workflows.preview import Contents

_KINDS = (SURVEY, LASER_FILES, LASER_LAYER, DOWNLOAD, RASTER)


def _look_into(paths: list[str], run: Run) -> Contents:
    from ..algorithms.workflows.preview import contents_of

    return contents_of(paths, run.job)


class ReferenceTabs(QtWidgets.QTabWidget):
    """One panel stands on whichever tab is in front, and shows the rows of that source.

    ``PARAMETERS`` are those that it sets without a widget of the form. ``replaced`` says that the points have become
    other ones.
    """

    PARAMETERS = ("FILES", "DOWNLOAD", *TableColumns.PARAMETERS)
    changed = pyqtSignal()
    replaced = pyqtSignal()

    def __init__(self, form: Form) -> None:
        super().__init__()
        self.form, self.reader = form, tasks.Runner(self)
        self.survey_files = FileList(
            tr("Survey points"),
            tr("Drop a file of ground control points here: a text table, spreadsheet, GCP list, vector or LAS file."),
            folders=False,
        )
        self.files = FileList(
            tr("Laser files"),
            tr("ICESat-2 or GEDI granules, tables of points, folders or zips. You can drop them here."),
        )
        self._lists = {SURVEY: self.survey_files, LASER_FILES: self.files}
        download = tr(
            "AltiDEM downloads ICESat-2 ground heights and land cover for the area of the DEM, and for bare earth also "
            'canopy heights. No login is needed. When you click "Download and correct", the extent of the DEM is sent '
            "to SlideRule and to Amazon S3. Nothing is sent before that."
        )
        self._download = column(paragraph(download), paragraph(testing_notice()), margin=0)
        labels = {"POINTS": tr("Point layer"), "REFERENCE": tr("DEM"), "REFERENCE_DATUM": tr("Vertical datum")}
        self._rows = form.rows(labels, **labels)
        self.columns = TableColumns(form, self._rows)
        self._panel = column(self.survey_files, self.files, self._download, self._rows, margin=0)
        for title in (tr("Survey points"), tr("Laser files"), tr("Laser layer"), tr("Download"), tr("Reference DEM")):
            self.addTab(column(), title)
        self.currentWidget().layout().addWidget(self._panel)
        self.setSizePolicy(QtWidgets.QSizePolicy.Policy.Preferred, QtWidgets.QSizePolicy.Policy.Maximum)
        self.setAcceptDrops(True)
        self._last_kind = self.kind
        self._datums: dict[str, int] = {}
        self._listed: list[str] = []
        self._last_points: list[str] = []
        self._sorted: set[str] = set()
        self.currentChanged.connect(self._turned)
        self.columns.changed.connect(self.changed)
        form.changed.connect(lambda name: self._points_changed() if name == "POINTS" else None)
        for kind, files in self._lists.items():
            files.added.connect(partial(self.choose, kind))
            files.changed.connect(self._points_changed)

    @property
    def kind(self) -> str:
        return _KINDS[self.currentIndex()]

    def choose(self, kind: str) -> None:
        self.setCurrentIndex(_KINDS.index(kind))

    def page(self, kind: str) -> QtWidgets.QWidget:
        return self.widget(_KINDS.index(kind))

    def paths(self) -> list[str]:
        return self._lists[self.kind].paths() if self.kind in self._lists else []

    @property
    def from_layer(self) -> bool:
        """Survey points come from the layer while there is no file."""
        has_layer = self.kind == SURVEY and not self.paths() and self.form.value("POINTS") is not None
        return has_layer or self.kind == LASER_LAYER

    @property
    def parameter(self) -> str:
        """The id of the parameter that gives the reference."""
        if self.kind != SURVEY:
            return self.kind
        return "POINTS" if self.from_layer else "FILES"

    def show_all_but(self, unused: Collection[str]) -> None:
        """The form has hidden its own rows of the ``unused`` parameters."""
        self.survey_files.setVisible(self.kind == SURVEY and not self.from_layer)
        self.files.setVisible(self.kind == LASER_FILES)
        self._download.setVisible(self.kind == DOWNLOAD)
        if self.kind == SURVEY and not self.paths():
            self._rows.show_row(self.form.widget("POINTS"), True)
        self.columns.show_all_but(unused)

    def _turned(self) -> None:
        """Each source keeps its own vertical datum: that of a survey would put laser heights tens of metres out."""
        self.currentWidget().layout().addWidget(self._panel)
        self._datums[self._last_kind] = self.form.value("REFERENCE_DATUM")
        self._last_kind = self.kind
        self.form.set(REFERENCE_DATUM=self._datums.get(self.kind, 0))
        self._points_changed()

    def _points_changed(self) -> None:
        layer = self.form.value("POINTS") if self.from_layer else None
        before = self._listed
        self._listed = [lasting(layer)] if layer is not None else self.paths()
        if self._listed != before:
            self._list_columns(layer)
        if self._listed:
            if not set(self._listed) & set(self._last_points):  # other points have other columns, and another CRS
                self.columns.set({})
                self.form.reset(["CRS"])
                self.columns.fold()
                self.replaced.emit()
            self._last_points = self._listed
        self.changed.emit()

    def _list_columns(self, layer: Any) -> None:
        self.reader.stop()
        if layer is not None:
            fields = (tasks.layer_of(layer) or core.QgsVectorLayer(lasting(layer))).fields()
            self.columns.offer({name: name for name in fields.names()})
        elif self.paths():
            inspection = tasks.Inspection(tr("Reading column names"), [], partial(_look_into, self.paths()))
            self.reader.start(inspection, {}, self._looked_into)
        else:
            self.columns.offer({})

    def _looked_into(self, outcome: tasks.Outcome) -> None:
        """Files that are all of the other kind move to its tab. If the user adds them here again, they stay."""
        contents = outcome.value
        paths = self.paths()
        self.columns.offer(contents.columns if contents else {})
        are_new = self._sorted.isdisjoint(paths)
        self._sorted.update(paths)
        if contents is None or contents.is_laser is None or not are_new:
            return
        kind = LASER_FILES if contents.is_laser else SURVEY
        wrong_list = self._lists[self.kind]
        if kind != self.kind:
            self._datums[kind] = self.form.value("REFERENCE_DATUM")
            self.form.reset(["REFERENCE_DATUM"])
            self._lists[kind].set_paths(paths)
            self.choose(kind)
            wrong_list.set_paths([])

    def add(self, paths: Iterable[str]) -> None:
        self._lists.get(self.kind, self.survey_files).add(paths)

    def dragEnterEvent(self, event: Any) -> None:
        event.setAccepted(event.mimeData().hasUrls())

    def dropEvent(self, event: Any) -> None:
        self.add(url.toLocalFile() for url in event.mimeData().urls())

    def suggest_crs_of(self, dem: Any) -> None:
        """List the DEM's CRS in the tables' drop-down, since points are often in the same one."""
        layer = tasks.layer_of(dem)
        widget = self.form.widget("CRS")
        if not widget.inherits("QgsProjectionSelectionWidget"):
            return
        box = sip.cast(widget, gui.QgsProjectionSelectionWidget)  # PyQt hands it over as a plain QWidget
        if layer is None and isinstance(dem, str) and self.columns.isVisible():
            layer = core.QgsRasterLayer(dem)
        if layer is not None and not box.crs().isValid():
            box.setLayerCrs(layer.crs())
            box.setOptionVisible(gui.QgsProjectionSelectionWidget.CrsOption.LayerCrs, True)

    def values(self) -> dict[str, Any]:
        """Of ``PARAMETERS``, whichever source they apply to."""
        values = {"FILES": self.paths(), "DOWNLOAD": True, **self.columns.values()}
        return {name: value for name, value in values.items() if value}

    def editors(self) -> dict[str, QtWidgets.QWidget]:
        return {**self.columns.editors, "FILES": self._lists.get(self.kind, self.files).list}

    def state(self) -> dict[str, Any]:
        lists = {kind: files.paths() for kind, files in self._lists.items()}
        return {**lists, "reference": self.kind, "columns": self.columns.values(), "sorted": sorted(self.paths())}

    def restore(self, state: dict[str, Any]) -> None:
        """After the form's own values, of which it sets again those that depend on the points."""
        self._sorted = set(state.get("sorted", ()))
        self._datums.clear()
        self._listed = []
        for kind, files in self._lists.items():
            files.set_paths(filter(os.path.exists, state.get(kind, [])))
        self.choose(state.get("reference", LASER_FILES if state.get(LASER_FILES) else SURVEY))
        self.columns.set(state.get("columns", {}))
        if self.from_layer and state.get("HEIGHT_FIELD"):  # as version 0.2 saved it
            self.columns.set({"HEIGHT_FIELD": state["HEIGHT_FIELD"]})
        self.form.set(CRS=state.get("CRS"), REFERENCE_DATUM=state.get("REFERENCE_DATUM", 0))
