"""Small widgets that the windows share."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any, Callable

from qgis.core import QgsApplication, QgsProject, QgsRasterLayer, QgsSettings
from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices

_NOT_IN_FILE_NAMES = re.compile(r'[\\/:*?"<>|]')


def button(text: str, action: Callable[[], object], icon: str = "", tip: str = "") -> QtWidgets.QPushButton:
    """``icon`` names one of QGIS's own."""
    made = QtWidgets.QPushButton(text)
    made.setAutoDefault(False)
    made.setToolTip(tip)
    if icon:
        made.setIcon(QgsApplication.getThemeIcon(icon))
    made.clicked.connect(lambda: action())
    return made


def row(*items: Any) -> QtWidgets.QHBoxLayout:
    """Widgets and labels side by side; None takes up the slack."""
    layout = QtWidgets.QHBoxLayout()
    for item in items:
        if item is None:
            layout.addStretch()
        else:
            layout.addWidget(QtWidgets.QLabel(item) if isinstance(item, str) else item)
    return layout


def column(*items: Any, margin: int = 6) -> QtWidgets.QWidget:
    page = QtWidgets.QWidget()
    layout = QtWidgets.QVBoxLayout(page)
    layout.setContentsMargins(*[margin] * 4)
    for item in items:
        (layout.addLayout if isinstance(item, QtWidgets.QLayout) else layout.addWidget)(item)
    return page


class FieldRows(QtWidgets.QGridLayout):
    """Labelled fields, one under another. Unlike a QFormLayout, it leaves no gap where a row is hidden."""

    def __init__(self) -> None:
        super().__init__()
        self._labels: dict[QtWidgets.QWidget, QtWidgets.QLabel] = {}
        self.setColumnStretch(1, 1)
        self.setAlignment(Qt.AlignmentFlag.AlignTop)

    def add(self, field: QtWidgets.QWidget, label: QtWidgets.QLabel | None = None) -> None:
        """A label that wraps stands above its field."""
        if label is not None:
            self._labels[field] = label
        if label is not None and not label.wordWrap():
            place = self.rowCount()
            label.setMinimumHeight(QtWidgets.QComboBox().sizeHint().height())  # level with a field's first line
            self.addWidget(label, place, 0, Qt.AlignmentFlag.AlignTop)
            self.addWidget(field, place, 1)
            return
        for widget in (field,) if label is None else (label, field):
            self.addWidget(widget, self.rowCount(), 0, 1, 2)

    def show_row(self, field: QtWidgets.QWidget, is_shown: bool) -> None:
        for widget in (field, self._labels.get(field, field)):
            widget.setHidden(not is_shown)


def paragraph(text: str, bold: bool = False) -> QtWidgets.QLabel:
    label = QtWidgets.QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    if bold:
        label.setStyleSheet("font-weight: bold")
    return label


def shrinkable(widget: QtWidgets.QWidget, lines: int = 5) -> None:
    """Keep a long entry from setting the width of the window. ``lines`` is the minimum width, in lines of text."""
    widget.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Fixed)
    widget.setMinimumWidth(lines * widget.fontMetrics().height())


def reveal(widget: QtWidgets.QWidget) -> None:
    """Turn to the tabs that hold a widget, scroll to it, and give it the focus."""
    parent = widget
    while (parent := parent.parentWidget()) is not None and not parent.isWindow():
        if isinstance(parent, QtWidgets.QTabWidget):
            pages = map(parent.widget, range(parent.count()))
            parent.setCurrentWidget(next(page for page in pages if page is widget or page.isAncestorOf(widget)))
    parent = widget
    while (parent := parent.parentWidget()) is not None and not parent.isWindow():
        if isinstance(parent, QtWidgets.QScrollArea):
            parent.ensureWidgetVisible(widget)
    fields = widget.findChildren((QtWidgets.QComboBox, QtWidgets.QLineEdit))
    (fields[0] if fields and not isinstance(widget, QtWidgets.QComboBox) else widget).setFocus()


def scrolling(widget: QtWidgets.QWidget) -> QtWidgets.QScrollArea:
    area = QtWidgets.QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
    area.setWidget(widget)
    return area


def open_file(path: str) -> None:
    QDesktopServices.openUrl(QUrl.fromLocalFile(path))


def project_rasters() -> list[Any]:
    """Those in files, in the order of the layer tree. Web maps hold no heights."""
    layers = (node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers())
    return [layer for layer in layers if isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"]


def choose_files(parent: QtWidgets.QWidget, title: str, file_filter: str = "") -> list[str]:
    settings = QgsSettings()
    paths = QtWidgets.QFileDialog.getOpenFileNames(parent, title, settings.value("AltiDEM/folder", ""), file_filter)[0]
    if paths:
        settings.setValue("AltiDEM/folder", os.path.dirname(paths[0]))
    return list(paths)


def choose_output(parent: QtWidgets.QWidget, title: str, file_type: str, name: str = "") -> str:
    """A path with the extension ``file_type``, or nothing. The dialog suggests ``name``, and asks before replacing."""
    extension = file_type.lower()
    dialog = QtWidgets.QFileDialog(parent, title, QgsSettings().value("AltiDEM/folder", ""))
    dialog.setNameFilter(f"{file_type} (*.{extension})")
    dialog.setAcceptMode(QtWidgets.QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(extension)
    if name:
        dialog.selectFile(f"{_NOT_IN_FILE_NAMES.sub('_', name)}.{extension}")
    path = dialog.selectedFiles()[0] if dialog.exec() else ""
    dialog.deleteLater()
    return str(path)


class Figures(QtWidgets.QTableWidget):
    """A read-only table: names on the left, numbers flush right."""

    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)

    def fill(self, header: Sequence[str], rows: Sequence[Sequence[str]], most: int = 10) -> None:
        self.setColumnCount(len(header))
        self.setRowCount(len(rows))
        self.setHorizontalHeaderLabels(header)
        for index, texts in enumerate(rows):
            for place, text in enumerate(texts):
                item = QtWidgets.QTableWidgetItem(text)
                item.setToolTip(text)
                if place:
                    item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                self.setItem(index, place, item)
        heading = self.horizontalHeader()
        heading.setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.ResizeToContents)
        heading.setSectionResizeMode(0, QtWidgets.QHeaderView.ResizeMode.Stretch)
        self.fit_height(most)

    def fit_height(self, most: int = 10) -> None:
        """Be as high as the rows, or as the first ``most`` of them."""
        heading = 0 if self.horizontalHeader().isHidden() else self.horizontalHeader().sizeHint().height()
        lines = min(self.rowCount(), most) * self.verticalHeader().defaultSectionSize()
        self.setFixedHeight(heading + lines + 2 * self.frameWidth())
