"""The profile viewer: laser heights and DEMs along one track, tied to the map."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Callable

import numpy as np
from qgis import core, gui
from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import Qt, QTimer

from ..algorithms.core.errors import AltiDemError
from ..algorithms.core.text import tr
from ..algorithms.io.reports.plots import BLUE, GREEN, ORANGE, PURPLE, RED, SKY
from ..algorithms.toolbox import compat, parameters
from . import leaving_out, tasks
from .chart import Box, Chart, ChartSeries
from .form import lasting, recall, remember, revived
from .map_cursor import MapCursor
from .notice import Notice
from .widgets import button, choose_output, column, project_rasters, row, shrinkable

if TYPE_CHECKING:
    from ..algorithms.toolbox.run import Run
    from ..algorithms.workflows.preview import TrackedPoints, TrackSection

_DEM_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY)
_ID = "$id"


def _read_survey(run: Run) -> TrackedPoints:
    from ..algorithms.workflows.laser.tracks import TRACK_CLUES
    from ..algorithms.workflows.preview import survey

    points = run.points("POINTS", fields=("track", "time", *TRACK_CLUES))
    ids: list[int] = []
    for feature in run.source("POINTS").getFeatures(core.QgsFeatureRequest().setNoAttributes(), compat.SKIP_VALIDITY):
        run.job.check()
        geometry = feature.geometry()
        ids += [] if geometry.isEmpty() else [feature.id()] * geometry.constGet().nCoordinates()
    return survey(points.with_fields(**{_ID: np.array(ids, np.int64)}), run.job)


def _read_sections(laser: TrackedPoints, index: int, run: Run) -> list[TrackSection]:
    from ..algorithms.workflows.preview import section

    dems = [replace(dem, datum=dem.datum.otherwise(run.datum("DEM_DATUM"))) for dem in run.rasters("LAYERS")]
    return [section(dem, laser, laser.tracks[index], run.job) for dem in dems]


class ProfileDock(gui.QgsDockWidget):
    def __init__(self, canvas: Any, parent: QtWidgets.QWidget | None = None) -> None:
        super().__init__(tr("Profile viewer"), parent)
        self.setObjectName("AltiDemProfileViewer")
        self.survey: TrackedPoints | None = None
        self.sections: list[TrackSection] = []
        self._layer: Any = None
        self._rows = self._distance = self._shown = np.zeros(0)
        self._own_change = False
        self.reader, self.sampler, self.map_cursor = tasks.Runner(self), tasks.Runner(self), MapCursor(canvas, self)
        self.chart = Chart(tr("Distance along the track (km)"), "")
        self.notice = Notice()
        self.chart.setToolTip(tr("Wheel: zoom. Ctrl+wheel: zoom heights. Drag: pan. Double click: show all."))
        self._make_controls()
        top = row(tr("Point layer"), self.layers, tr("Track"), self.tracks, tr("DEMs"), self.dems, self.datum)
        for box in (self.layers, self.dems):
            top.setStretchFactor(box, 1)
        buttons = self.select, self.leave_button, self.back_button, self.plot_button, self.values_button
        bottom = row(self.differences, self.readout, None, *buttons)
        self.setWidget(column(top, self.notice, self.chart, bottom, margin=3))
        self._rereading = QTimer(self)
        self._rereading.setSingleShot(True)
        self._rereading.timeout.connect(self._read)
        self._restore(recall("profile"))
        self.layers.layerChanged.connect(self._reread)
        self.tracks.currentIndexChanged.connect(lambda: self._sample(keep_view=False))
        self.dems.checkedItemsChanged.connect(lambda: self._sample())
        self.datum.currentIndexChanged.connect(lambda: self._sample())
        self.differences.toggled.connect(lambda: self._plot(refit=True))
        self.select.toggled.connect(lambda on: setattr(self.chart, "selecting", on))
        self.chart.boxed.connect(self._select)
        self.chart.hovered.connect(self._hover)
        self.map_cursor.moved.connect(self._hover)
        project = core.QgsProject.instance()
        project.layersWillBeRemoved.connect(self._layers_going)
        project.layersRemoved.connect(self._list_dems)
        project.layerTreeRoot().addedChildren.connect(self._list_dems)

    def _make_controls(self) -> None:
        self.layers = gui.QgsMapLayerComboBox()
        self.dems = gui.QgsCheckableComboBox()
        self.layers.setFilters(getattr(core.Qgis, "LayerFilter", core.QgsMapLayerProxyModel).PointLayer)
        self.tracks = QtWidgets.QComboBox()
        self.datum = QtWidgets.QComboBox()
        self.datum.addItems([tr("Automatic (from the file)"), *parameters.datum("", "").options()[1:4]])
        self.datum.setToolTip(tr("The vertical datum of those DEMs whose files declare none."))
        shrinkable(self.layers)
        shrinkable(self.dems)
        self.tracks.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.differences = QtWidgets.QCheckBox(tr("Differences"))
        self.readout = QtWidgets.QLabel()
        self.readout.setTextFormat(Qt.TextFormat.PlainText)
        self.select = button(tr("Select"), lambda: None, "/mActionSelectRectangle.svg", tr("Drag a box; Shift adds."))
        self.select.setCheckable(True)
        tip = tr("Filters the selected points out of the layer, for every algorithm. Its file is not changed.")
        self.leave_button = button(tr("Leave out"), self.leave_out, tip=tip)
        self.back_button = button(tr("Put back"), self.put_back)
        self.plot_button = button(tr("Save plot…"), self.save_plot)
        self.values_button = button(tr("Save values…"), self.save_values)

    def _restore(self, state: dict[str, Any]) -> None:
        if layer := core.QgsProject.instance().mapLayer(revived(state.get("layer")) or ""):
            self.layers.setLayer(layer)
        self.differences.setChecked(bool(state.get("differences")))
        self._fill_dems([revived(source) for source in state.get("dems", [])])

    def _chosen_dems(self) -> list[str]:
        checked = (i for i in range(self.dems.count()) if self.dems.itemCheckState(i) == Qt.CheckState.Checked)
        return [self.dems.itemData(index) for index in checked]

    def _fill_dems(self, chosen: list[Any]) -> None:
        rasters = project_rasters()
        chosen = [layer.id() for layer in rasters if layer.id() in chosen] or [layer.id() for layer in rasters[:1]]
        self.dems.blockSignals(True)
        self.dems.clear()
        for layer in rasters:
            state = Qt.CheckState.Checked if layer.id() in chosen else Qt.CheckState.Unchecked
            self.dems.addItem(layer.name(), layer.id())
            self.dems.setItemCheckState(self.dems.count() - 1, state)
        self.dems.blockSignals(False)

    def _list_dems(self) -> None:
        before = self._chosen_dems()
        self._fill_dems(before)
        if self._chosen_dems() != before:
            self._sample()

    def _reread(self) -> None:
        if not self._own_change:
            self.reader.stop()
            self.sampler.stop()
            self.survey = None
            self._rereading.start(0)

    def _watch(self, layer: Any) -> None:
        for watched, change in ((self._layer, "disconnect"), (layer, "connect")):
            if watched is not None:
                for signal in (watched.subsetStringChanged, watched.afterCommitChanges, watched.crsChanged):
                    getattr(signal, change)(self._reread)
                getattr(watched.selectionChanged, change)(self._selection_changed)
        self._layer = layer

    def _layers_going(self, ids: list[str]) -> None:
        if self._layer is not None and self._layer.id() in ids:
            self._watch(None)
            self._reread()

    def _selection_changed(self) -> None:
        self._plot()

    def _read(self) -> None:
        layer = self.layers.currentLayer() if self.isVisible() else None
        same = layer is self._layer
        self._watch(layer)
        self.survey = None
        self.sections = []
        self._plot()
        self.map_cursor.clear()
        if layer is None or not layer.isValid():
            self.notice.say(
                "plain", tr("Add a layer of laser points, from Import laser points or Find ground photons.")
            )
            return
        self.notice.say("plain", tr("Reading…"))
        inspection = tasks.Inspection(tr("Profile viewer"), [parameters.features("POINTS", "", "point")], _read_survey)
        self.reader.start(inspection, {"POINTS": tasks.private_copy(layer)}, partial(self._list_tracks, same))

    def _list_tracks(self, same_layer: bool, outcome: tasks.Outcome) -> None:
        self.notice.say("error", *outcome.errors)
        self.survey, current = outcome.value, self.tracks.currentText()
        self.tracks.blockSignals(True)
        self.tracks.clear()
        self.tracks.addItems([track.name for track in self.survey.tracks] if self.survey else [])
        self.tracks.setCurrentText(current)
        self.tracks.blockSignals(False)
        self._sample(keep_view=same_layer and self.tracks.currentText() == current)

    def _sample(self, keep_view: bool = True) -> None:
        if self.survey is None:
            return
        track = self.survey.tracks[self.tracks.currentIndex()]
        self._rows = track.rows
        self._distance = track.distance / 1000
        self.sections = []
        self.map_cursor.follow(self._distance, *self.survey.lonlat(track))
        self._plot()
        if not keep_view:
            self.chart.look_at(self.chart.everything())
        definitions = [parameters.rasters("LAYERS", "", True), parameters.datum("DEM_DATUM", ""), parameters.geoid()]
        function = partial(_read_sections, self.survey, self.tracks.currentIndex())
        values = {"LAYERS": self._chosen_dems(), "DEM_DATUM": self.datum.currentIndex()}
        self.sampler.start(tasks.Inspection(tr("Profile viewer"), definitions, function), values, self._show_sections)

    def _show_sections(self, outcome: tasks.Outcome) -> None:
        self.sections = outcome.value or []
        missed = [item.name for item in self.sections if np.isnan(item.heights).all()]
        warnings = [*outcome.warnings, *(tr("{name} has no heights along this track.", name=name) for name in missed)]
        self.notice.say("error" if outcome.errors else "warning", *outcome.errors or warnings)
        self._plot(refit=True)

    def _plot(self, refit: bool = False) -> None:
        selected = self._layer.selectedFeatureIds() if self._layer is not None else []
        self.leave_button.setEnabled(bool(selected))
        self.back_button.setEnabled(self._layer is not None and leaving_out.left_out(self._layer) > 0)
        self.plot_button.setEnabled(self.survey is not None)
        self.values_button.setEnabled(self.survey is not None)
        if self.survey is None:
            self.chart.plot([], keep_view=True)
            return
        heights = self.survey.points.z[self._rows]
        series = []
        differences = self.differences.isChecked() and bool(self.sections)
        for index, item in enumerate(self.sections):
            colour = _DEM_COLOURS[index % len(_DEM_COLOURS)]
            if differences:
                series.append(ChartSeries("points", self._distance, item.at_points - heights, colour, item.label))
            else:
                series.append(ChartSeries("line", item.distance / 1000, item.heights, colour, item.label, 1.5))
        if not differences:
            series.append(ChartSeries("points", self._distance, heights, "#222222", tr("Laser")))
        self._shown = np.array([item.y for item in series if item.kind == "points"])
        chosen = np.isin(self._ids(), selected)
        series += [ChartSeries("points", self._distance[chosen], y[chosen], RED, size=6) for y in self._shown]
        heading = tr("Height, {datum} (m)", datum=self.survey.datum.label)
        self.chart.y_label = tr("DEM − laser (m)") if differences else heading
        self.chart.plot(series, keep_view=True)
        if refit:
            self.chart.fit_heights(*self.chart.view[:2])

    def _ids(self) -> np.ndarray:
        return self.survey.points.fields[_ID][self._rows] if self.survey else np.zeros(0, np.int64)

    def _hover(self, distance: float | None) -> None:
        self.chart.mark(distance)
        self.map_cursor.mark(distance)
        if distance is None or self.survey is None:
            self.readout.clear()
            return
        nearest = int(np.abs(self._distance - distance).argmin())
        height = self.survey.points.z[self._rows[nearest]]
        dh = [f"{item.at_points[nearest] - height:+.2f}".replace("+nan", "–") for item in self.sections]
        place = f"{self._distance[nearest]:.3f} km   {height:.2f} m"
        self.readout.setText(f"{place}   dh {' / '.join(dh)} m" if dh else place)

    def _select(self, box: Box) -> None:
        if self.survey is None:
            return
        left, right, bottom, top = box
        level = ((self._shown >= bottom) & (self._shown <= top)).any(axis=0)
        ids = self._ids()[level & (self._distance >= left) & (self._distance <= right)].tolist()
        adding = QtWidgets.QApplication.keyboardModifiers() & Qt.KeyboardModifier.ShiftModifier
        self._layer.selectByIds([*ids, *(self._layer.selectedFeatureIds() if adding else ())])

    def save_plot(self) -> None:
        self._save(tr("Save plot…"), "PNG", self.chart.save)

    def save_values(self) -> None:
        from ..algorithms.workflows.preview import write_profile

        if self.survey is not None:
            track = self.survey.tracks[self.tracks.currentIndex()]
            writer = partial(write_profile, laser=self.survey, track=track, sections=self.sections)
            self._save(tr("Save values…"), "CSV", writer)

    def _save(self, title: str, file_type: str, write: Callable[[str], None]) -> None:
        path = choose_output(self, title, file_type)
        if not path:
            return
        try:
            write(path)
        except AltiDemError as error:
            self.notice.say("error", str(error))
        else:
            self.notice.say("good", tr("Saved as {path}.", path=path))

    def leave_out(self) -> None:
        self._change_filter(partial(leaving_out.leave_out, ids=self._layer.selectedFeatureIds()))

    def put_back(self) -> None:
        self._change_filter(leaving_out.put_back)

    def _change_filter(self, change: Any) -> None:
        self._own_change = True
        try:
            change(self._layer)
        except AltiDemError as error:
            self.notice.say("error", str(error))
            return
        finally:
            self._own_change = False
        self._layer.removeSelection()
        self._reread()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if not event.spontaneous():
            self._reread()

    def hideEvent(self, event: Any) -> None:
        super().hideEvent(event)
        if not event.spontaneous():
            self.stop()

    def stop(self) -> None:
        """Let go of the layer, the points and the map."""
        if self._layer is not None:
            layers = {"layer": lasting(self._layer.id()), "dems": list(map(lasting, self._chosen_dems()))}
            remember("profile", {**layers, "differences": self.differences.isChecked()})
        self._reread()
        self._rereading.stop()
        self._watch(None)
        self.map_cursor.clear()
