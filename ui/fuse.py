"""Fuse DEMs: the dialog of ``altidem:fusedems``, with a row for each source."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass
from typing import Any

from qgis import core, gui
from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import pyqtSignal

from ..algorithms.core.text import tr
from .dialog import AlgorithmDialog
from .form import lasting, revived
from .processing_windows import open_algorithm
from .widgets import button, choose_files, column, project_rasters, row, scrolling

_DATUMS = ("", "ellipsoid", "EGM96", "EGM2008", "grid")
_LISTS = ("LAYERS", "SIGMAS", "SIGMA_LAYERS", "SIGMA_LAYERS_FOR", "DATUMS", "PRIORITIES", "DEM_DATUM")


@dataclass
class SourceRow:
    """Rasters are layer ids or paths. A sigma or a priority of 0 is none, and ``datum`` indexes the datum list."""

    dem: str
    sigma: float = 0.0
    quality: str = ""
    datum: int = 0
    priority: int = 0


def _name(raster: str) -> str:
    layer = core.QgsProject.instance().mapLayer(raster)
    return str(layer.name()) if layer is not None else os.path.basename(raster)


class SourceTable(QtWidgets.QTableWidget):
    changed = pyqtSignal()

    def __init__(self, datums: list[str]) -> None:
        super().__init__(0, 5)
        self.datums = [tr("Automatic"), *datums[1:]]
        self.sources: list[SourceRow] = []
        self.setHorizontalHeaderLabels(
            [tr("DEM"), tr("Accuracy, σ (m)"), tr("Quality raster, σ (m)"), tr("Vertical datum"), tr("Priority")]
        )
        self.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
        self.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectionBehavior.SelectRows)
        project = core.QgsProject.instance()
        project.layersRemoved.connect(self._layers_removed)
        project.layerTreeRoot().addedChildren.connect(self.refill)

    def set_sources(self, sources: list[SourceRow]) -> None:
        self.sources = sources
        self.refill()
        self.changed.emit()

    def add(self, rasters: list[str]) -> None:
        present = {lasting(source.dem) for source in self.sources}
        self.set_sources([*self.sources, *(SourceRow(raster) for raster in rasters if lasting(raster) not in present)])

    def remove_chosen(self) -> None:
        chosen = {index.row() for index in self.selectedIndexes()} or {len(self.sources) - 1}
        self.set_sources([source for index, source in enumerate(self.sources) if index not in chosen])

    def _layers_removed(self, ids: list[str]) -> None:
        for source in self.sources:
            source.quality = "" if source.quality in ids else source.quality
        self.set_sources([source for source in self.sources if source.dem not in ids])

    def refill(self) -> None:
        self.setRowCount(len(self.sources))
        for index, source in enumerate(self.sources):
            item = QtWidgets.QTableWidgetItem(_name(source.dem))
            item.setToolTip(lasting(source.dem))
            self.setItem(index, 0, item)
            for place, editor in enumerate(self._editors(source), 1):
                self.setCellWidget(index, place, editor)

    def _editors(self, source: SourceRow) -> list[QtWidgets.QWidget]:
        def store(name: str, value: Any) -> None:
            setattr(source, name, value)
            self.changed.emit()

        sigma = gui.QgsDoubleSpinBox()
        priority = gui.QgsSpinBox()
        for name, box, most, unset in (("sigma", sigma, 1000, tr("Estimate")), ("priority", priority, 999, "–")):
            box.setRange(0, most)
            box.setSpecialValueText(unset)
            box.setValue(getattr(source, name))
            box.valueChanged.connect(lambda value, name=name: store(name, value))
        priority.setToolTip(tr("1 comes first. It settles conflicts, and decides every cell in priority mode."))
        quality = QtWidgets.QComboBox()
        datum = QtWidgets.QComboBox()
        for raster in dict.fromkeys(["", *(layer.id() for layer in project_rasters()), source.quality]):
            if raster != source.dem:
                quality.addItem(_name(raster) or "–", raster)
        quality.setCurrentIndex(quality.findData(source.quality))
        quality.currentIndexChanged.connect(lambda: store("quality", quality.currentData()))
        datum.addItems(self.datums)
        datum.setCurrentIndex(source.datum)
        datum.currentIndexChanged.connect(lambda index: store("datum", index))
        return [sigma, quality, datum, priority]


class FuseDialog(AlgorithmDialog):
    def __init__(self, parent: QtWidgets.QWidget | None = None) -> None:
        super().__init__(["fusedems"], tr("Fuse DEMs"), tr("Fuse"), parent)
        self.table = SourceTable(self.form.definition("DEM_DATUM").options())
        self.layer_menu = QtWidgets.QMenu(self)
        self.layer_menu.aboutToShow.connect(self._list_layers)
        layers = QtWidgets.QPushButton(tr("Add layer"))
        layers.setAutoDefault(False)
        layers.setMenu(self.layer_menu)
        rasters = core.QgsProviderRegistry.instance().fileRasterFilters
        tip = tr("Turns coherence, an image or matching confidence into a quality raster.")
        buttons = row(
            layers,
            button(tr("Add files…"), lambda: self.table.add(choose_files(self, tr("DEMs"), rasters()))),
            button(tr("Remove"), self.table.remove_chosen),
            None,
            button(tr("Make a quality raster…"), lambda: open_algorithm("qualitysigma"), tip=tip),
        )
        rows = self.form.rows
        pages = QtWidgets.QTabWidget()
        labels = {
            "HEIGHT_FIELD": tr("Height column"),
            "REFERENCE": tr("Reference DEM"),
            "EXCLUDE": tr("Exclude"),
            "STABLE": tr("Stable ground"),
        }
        reference = rows(["POINTS", *labels], **labels)
        settings = rows(["MODE", "BIAS", "REGISTER", "OUTPUT"])
        pages.addTab(scrolling(self._side_by_side(reference, settings)), tr("Reference and method"))
        others = self.form.remaining(destinations=True)
        outputs = self._side_by_side(rows(others[::2]), rows(others[1::2]))
        pages.addTab(scrolling(outputs), tr("Other outputs"))
        pages.addTab(scrolling(column(rows(self.form.remaining(_LISTS)))), tr("Advanced"))
        pages.setFixedHeight(pages.tabBar().sizeHint().height() + pages.widget(0).widget().sizeHint().height() + 12)
        self.arrange(column(self.table, buttons, pages, margin=0), (56, 32))
        self._dems = {source.dem for source in self.table.sources}
        self.table.changed.connect(self._table_changed)

    @staticmethod
    def _side_by_side(*layouts: QtWidgets.QLayout) -> QtWidgets.QWidget:
        halves = QtWidgets.QHBoxLayout()
        for layout in layouts:
            halves.addWidget(column(layout), 1)
        return column(halves, margin=0)

    def _list_layers(self) -> None:
        self.layer_menu.clear()
        ids = [layer.id() for layer in project_rasters()]
        for name, chosen in [*((_name(key), [key]) for key in ids), (tr("All raster layers"), ids)]:
            action = self.layer_menu.addAction(name.replace("&", "&&"))
            action.triggered.connect(lambda _=False, chosen=chosen: self.table.add(chosen))

    def _table_changed(self) -> None:
        before = self._dems
        self._dems = {source.dem for source in self.table.sources}
        if before - self._dems:
            self.forget_outputs()
        self.edited()

    def area(self) -> Any:
        return self.table.sources[0].dem if self.table.sources else None

    def editors(self) -> dict[str, QtWidgets.QWidget]:
        return {**super().editors(), **dict.fromkeys(_LISTS, self.table)}

    def state(self) -> dict[str, Any]:
        sources = [{key: lasting(value) for key, value in asdict(source).items()} for source in self.table.sources]
        return {**super().state(), "sources": sources}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        entries = (
            {**e, "dem": revived(e["dem"]), "quality": revived(e["quality"]) or ""} for e in state.get("sources", [])
        )
        self.table.set_sources([SourceRow(**entry) for entry in entries if entry["dem"]])

    def inputs(self) -> dict[str, Any]:
        sources = self.table.sources
        lists = {
            "SIGMAS": [f"{source.sigma:g}" if source.sigma else "" for source in sources],
            "DATUMS": [_DATUMS[source.datum] for source in sources],
            "PRIORITIES": [str(source.priority or "") for source in sources],
            "SIGMA_LAYERS_FOR": [str(number) for number, source in enumerate(sources, 1) if source.quality],
        }
        inputs: dict[str, Any] = {"LAYERS": [source.dem for source in sources]}
        inputs |= {name: ",".join(entries) for name, entries in lists.items() if any(entries)}
        if qualities := [source.quality for source in sources if source.quality]:
            inputs["SIGMA_LAYERS"] = qualities
        return {**inputs, **self.form.values()}

    def problem(self) -> str:
        if len(self.table.sources) < 2:
            return tr("Add two DEMs or more. With laser points as the reference, their accuracies can be estimated.")
        if self.form.value("POINTS") and self.form.value("REFERENCE"):
            return tr("Choose reference points or a reference DEM, not both.")
        if not self.form.value("GEOID") and any(_DATUMS[source.datum] == "grid" for source in self.table.sources):
            return tr('Choose the "Geoid grid file" (GEOID).')
        return ""

    def run(self) -> None:
        self.start(self._announce)

    def _announce(self, result: dict[str, Any]) -> None:
        figures = result["figures"]
        conflicts = tr("The sources conflict in {share:.2%} of the cells.", share=figures["CONFLICT_SHARE"])
        self.announce(f"{result['details'].get('verdict', '')} {conflicts}".strip(), result)
