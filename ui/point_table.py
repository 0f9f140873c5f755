"""The table of survey points: each one's role, which the user can change, and its residuals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor

from ..algorithms.core.survey import CONTROL, OFF, role_labels
from ..algorithms.core.text import tr
from ..algorithms.toolbox.reference import ROLE_LISTS
from .notice import COLOURS, INK
from .widgets import Figures

NAME, ROLE, BEFORE, AFTER, REMARK = range(5)
# An entry of ``details["points"]`` in a result file.
Point = Mapping[str, Any]


class PointTable(Figures):
    """``roles`` holds, by the point's name, the roles that the user has chosen. They overrule those of the file."""

    roles_changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.points: Sequence[Point] = ()
        self.roles: dict[str, str] = {}
        self.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setWordWrap(False)
        self.setColumnCount(REMARK + 1)
        self.setHorizontalHeaderLabels([tr("Point"), tr("Role"), tr("Before (m)"), tr("After (m)"), tr("Remark")])
        tips = {
            ROLE: tr("Control points are fitted. Check points only test the result. Click a role to change it."),
            BEFORE: tr("The residual: the DEM's height minus the surveyed height."),
            AFTER: tr("The residual after the correction. For a control point it comes from a fit without that point."),
        }
        for place, tip in tips.items():
            self.horizontalHeaderItem(place).setToolTip(tip)
        self.horizontalHeader().setStretchLastSection(True)
        self.role_menu = QtWidgets.QMenu(self)
        for role, label in role_labels().items():
            self.role_menu.addAction(label).triggered.connect(lambda _=False, role=role: self._give_selected(role))
        self.cellClicked.connect(self._offer_roles)
        self.cellActivated.connect(self._offer_roles)

    def display(self, points: Sequence[Point]) -> None:
        """The order, the selection and the scroll position stay while the points are the same ones."""
        places = {point["name"]: index for index, point in enumerate(self.points)}
        if len(points) == len(places) and {point["name"] for point in points} == set(places):
            points = sorted(points, key=lambda point: places[point["name"]])
        else:
            self.setRowCount(0)
        self.points = points
        self.setRowCount(len(points))
        for index, point in enumerate(points):
            for place, item in enumerate(self._items(point)):
                self.setItem(index, place, item)
        for place in (NAME, ROLE, BEFORE, AFTER):
            self.resizeColumnToContents(place)
            self.setColumnWidth(place, max(self.columnWidth(place), 5 * self.fontMetrics().height()))

    def role_of(self, point: Point) -> str:
        return self.roles.get(point["name"]) or point["role"]

    def set_roles(self, roles: Mapping[str, str]) -> None:
        self.roles = dict(roles)
        self.display(self.points)
        self.roles_changed.emit()

    def role_parameters(self) -> dict[str, str]:
        """Every name ends in a semicolon, so that a comma stays part of a name."""
        lists: dict[str, str] = {}
        for name, role in sorted(self.roles.items()):
            lists[ROLE_LISTS[role]] = lists.get(ROLE_LISTS[role], "") + f"{name};"
        return lists

    def selected_points(self) -> list[Point]:
        return [self.points[index.row()] for index in self.selectionModel().selectedRows()]

    def _give_selected(self, role: str) -> None:
        self.set_roles({**self.roles, **{point["name"]: role for point in self.selected_points()}})

    def _offer_roles(self, index: int, place: int) -> None:
        is_selecting = QtWidgets.QApplication.keyboardModifiers() != Qt.KeyboardModifier.NoModifier
        if place == ROLE and not is_selecting:
            cell = self.visualItemRect(self.item(index, ROLE))
            self.role_menu.popup(self.viewport().mapToGlobal(cell.bottomLeft()))

    def contextMenuEvent(self, event: Any) -> None:
        if self.selected_points():
            self.role_menu.popup(event.globalPos())

    def _items(self, point: Point) -> list[QtWidgets.QTableWidgetItem]:
        role = self.role_of(point)
        residuals = _metres(point["dh_before"]), _metres(point["dh_after"])
        texts = point["name"], f"▾ {role_labels()[role]}", *residuals, _remark(point)
        items = list(map(QtWidgets.QTableWidgetItem, texts))
        for place in (BEFORE, AFTER):
            items[place].setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        for item in items:
            if role == OFF:
                item.setForeground(QColor("gray"))
            elif point["blunder"]:
                item.setBackground(QColor(COLOURS["error"]))
                item.setForeground(QColor(INK))
        return items


def _is_known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _metres(value: float | None) -> str:
    return f"{value:+.3f}" if _is_known(value) else "–"


def _remark(point: Point) -> str:
    if not _is_known(point["dh_before"]):
        return tr("The DEM has no height here")
    if point["blunder"]:
        return tr("Blunder, left out of the fit") if point["role"] == CONTROL else tr("Blunder")
    return tr("Measured {count} times", count=point["repeats"]) if point["repeats"] > 1 else ""
