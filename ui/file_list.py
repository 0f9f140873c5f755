"""A list of files of points."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter

from ..algorithms.core.text import tr
from .widgets import button, choose_files, row


class _HintedList(QtWidgets.QListWidget):
    """While it is empty, it shows its tool tip."""

    def paintEvent(self, event: Any) -> None:
        super().paintEvent(event)
        if not self.count():
            with QPainter(self.viewport()) as painter:
                painter.setPen(QColor("gray"))
                painter.drawText(self.viewport().rect().adjusted(4, 2, -4, 0), Qt.TextFlag.TextWordWrap, self.toolTip())


class FileList(QtWidgets.QWidget):
    """Files, and ``folders`` too, with buttons that add and remove them."""

    added = pyqtSignal()
    changed = pyqtSignal()

    def __init__(self, title: str, hint: str, folders: bool = True) -> None:
        super().__init__()
        self.list = _HintedList()
        self.list.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.ExtendedSelection)
        self.list.setFixedHeight(3 * self.fontMetrics().height() + 6)
        self.list.setToolTip(hint)
        buttons = [button(tr("Add files…"), lambda: self.add(choose_files(self, title)))]
        if folders:
            buttons += [button(tr("Add folder…"), lambda: self.add([QtWidgets.QFileDialog.getExistingDirectory(self)]))]
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.list)
        layout.addLayout(row(*buttons, button(tr("Remove"), self._remove)))

    def paths(self) -> list[str]:
        return [self.list.item(index).toolTip() for index in range(self.list.count())]

    def set_paths(self, paths: Iterable[str]) -> None:
        self.list.clear()
        for path in dict.fromkeys(filter(None, paths)):
            item = QtWidgets.QListWidgetItem(os.path.basename(os.path.normpath(path)))
            item.setToolTip(path)
            self.list.addItem(item)
        self.changed.emit()

    def add(self, paths: Iterable[str]) -> None:
        self.set_paths([*self.paths(), *paths])
        self.added.emit()

    def _remove(self) -> None:
        chosen = {item.toolTip() for item in self.list.selectedItems()} or set(self.paths()[-1:])
        self.set_paths([path for path in self.paths() if path not in chosen])
