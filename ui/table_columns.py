"""Drop-downs of the columns of the reference's tables or layer. Each is hidden until it is asked for."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import pyqtSignal

from ..algorithms.core.text import tr
from .form import Form
from .widgets import FieldRows, shrinkable


class ColumnBox(QtWidgets.QComboBox):
    """A choice among columns, or "Automatic"."""

    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.names: Mapping[str, str] = {}
        self.offer({})
        self.currentIndexChanged.connect(lambda: self.changed.emit())
        shrinkable(self)

    def column(self) -> str:
        return str(self.currentData() or "")

    def offer(self, names: Mapping[str, str], chosen: str | None = None) -> None:
        """``names`` gives each column's label. The chosen column, by default the present one, stays in the list."""
        self.names, before = names, self.column()
        chosen = before if chosen is None else chosen
        self.blockSignals(True)
        self.clear()
        for name in dict.fromkeys(["", *names, chosen]):
            self.addItem(names.get(name, name) or tr("Automatic"), name)
        self.setCurrentIndex(self.findData(chosen))
        self.blockSignals(False)
        self.view().setMinimumWidth(self.view().sizeHintForColumn(0) + 2 * self.fontMetrics().height())
        if chosen != before:
            self.changed.emit()


class TableColumns(QtWidgets.QWidget):
    """The widget is the button that shows every column. The drop-downs and the CRS become part of ``rows``."""

    PARAMETERS = ("X_FIELD", "Y_FIELD", "HEIGHT_FIELD", "NAME_FIELD", "ROLE_FIELD", "TRACK_FIELD", "TIME_FIELD")
    changed = pyqtSignal()

    def __init__(self, form: Form, rows: FieldRows) -> None:
        super().__init__()
        self.form = form
        self.rows = rows
        self._asked: set[str] = set()
        self._unused: Collection[str] = ()
        self._has_columns = False
        self.all_button = QtWidgets.QToolButton()
        self.all_button.setCheckable(True)
        self.all_button.toggled.connect(self._toggled)
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.all_button)
        layout.addStretch()
        rows.add(self)
        labels = (
            *(tr("Easting column"), tr("Northing column"), tr("Height column")),
            *(tr("Name column"), tr("Role column"), tr("Track column"), tr("Time column")),
        )
        self.boxes = {name: ColumnBox() for name in self.PARAMETERS}
        for box, label in zip(self.boxes.values(), labels):
            rows.add(box, QtWidgets.QLabel(label))
            box.changed.connect(self.changed)
        self.boxes["X_FIELD"].setToolTip(tr("Longitude, easting or WKT"))
        self.boxes["Y_FIELD"].setToolTip(tr("Latitude or northing"))
        form.rows(["CRS"], rows, CRS=tr("CRS of X and Y"))
        self.editors = {**self.boxes, "CRS": form.widget("CRS")}

    def offer(self, names: Mapping[str, str]) -> None:
        self._has_columns = bool(names)
        for box in self.boxes.values():
            box.offer(names)
        self.show_all_but(self._unused)

    def ask(self, names: Iterable[str]) -> None:
        """Show the rows of those of these parameters that are ours."""
        self._asked.update(names)
        self.show_all_but(self._unused)

    def show_all_but(self, unused: Collection[str]) -> None:
        """``unused`` are the parameters that do not apply to the source."""
        self._unused = unused
        applying = [name for name in self.editors if name not in unused]
        chosen = [name for name in applying if self.values().get(name) or (name == "CRS" and self.form.value(name))]
        is_open = self.all_button.isChecked()
        for name, editor in self.editors.items():
            self.rows.show_row(editor, name in applying and (is_open or name in self._asked))
        title = tr("Columns and CRS") if "CRS" in applying else tr("Columns")
        self.all_button.setText(tr("{title} ({count} chosen)", title=title, count=len(chosen)) if chosen else title)
        self.setVisible(bool(applying) and (self._has_columns or is_open or bool(chosen)))

    def fold(self) -> None:
        self.all_button.setChecked(False)
        self._toggled()

    def _toggled(self) -> None:
        self._asked.clear()
        self.show_all_but(self._unused)

    def values(self) -> dict[str, str]:
        return {name: box.column() for name, box in self.boxes.items()}

    def set(self, values: Mapping[str, str]) -> None:
        for name, box in self.boxes.items():
            box.offer(box.names, values.get(name, ""))
