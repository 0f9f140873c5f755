"""The result in Correct DEM: the conclusion, the figures, the steps that were kept, and plots of the differences."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import pyqtSignal

from ..algorithms.core.text import tr
from ..algorithms.io.reports.plots import BLUE, ORANGE, RED
from ..algorithms.io.reports.report import digits_for
from .chart import Chart, ChartSeries
from .widgets import Figures, paragraph, row


class ResultView(QtWidgets.QWidget):
    """The table has a column for each method that has been run. All else shows the chosen column."""

    chosen = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.results: dict[str, dict[str, Any]] = {}
        self.verdict = paragraph("", bold=True)
        self.steps = paragraph("")
        self.table = Figures()
        self.table.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectionBehavior.SelectColumns)
        self.table.setToolTip(
            tr("The correction is added to the DEM; ± is one standard error. RMSE and NMAD are from cross-validation.")
        )
        self.table.itemSelectionChanged.connect(self._column_chosen)
        self.histogram = Chart(tr("DEM − reference (m)"), tr("Points"))
        self.aspect = Chart(tr("Aspect (°)"), tr("dh / tan(slope) (m)"))
        layout = QtWidgets.QVBoxLayout(self)
        for widget in (self.verdict, self.steps, self.table):
            layout.addWidget(widget)
        layout.addLayout(row(self.histogram, self.aspect), 1)

    def display(self, results: dict[str, dict[str, Any]], current: str) -> None:
        """``results`` are by the heading of their column. One that failed holds only ``error``."""
        self.results = results
        names = [
            *(tr("Moved east (m)"), tr("Moved north (m)"), tr("Moved up (m)")),
            *(tr("RMSE before → after (m)"), tr("NMAD before → after (m)"), tr("Check points")),
        ]
        # While the table changes, its selection still points at the columns of the last results.
        self.table.blockSignals(True)
        self.table.clearSelection()
        self.table.fill(["", *results], list(zip(names, *map(_cells, results.values()))))
        self.table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
        self.table.horizontalHeader().setSectionResizeMode(0, QtWidgets.QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setVisible(len(results) > 1)
        self.table.fit_height()
        if len(results) > 1:
            self.table.selectColumn(1 + list(results).index(current))
        self.table.blockSignals(False)
        if results:
            self._show(results[current])

    def _column_chosen(self) -> None:
        columns = [index.column() for index in self.table.selectedIndexes()]
        if columns and columns[0] > 0:
            self._show(list(self.results.values())[columns[0] - 1])

    def _show(self, result: dict[str, Any]) -> None:
        details = result.get("details", {})
        self.verdict.setText(details.get("verdict", ""))
        self.steps.setText("\n".join(f"{step['label']}: {step['size']}" for step in details.get("steps", [])))
        self.steps.setVisible(bool(self.steps.text()))
        for chart, series in ((self.histogram, _bars(details)), (self.aspect, _curves(details))):
            chart.plot(series)
            chart.setVisible(bool(series))
        self.chosen.emit(result)


def _cells(result: dict[str, Any]) -> list[str]:
    if "error" in result:
        return ["–"] * 6
    figures = {name: np.nan if value is None else value for name, value in result["figures"].items()}
    style = f".{digits_for(figures['RMSE_AFTER'], figures['NMAD_AFTER'])}f"
    moves = (f"{figures['D' + axis]:+{style}} ± {figures['SIGMA_' + axis]:{style}}" for axis in "XYZ")
    return [
        *(move.removesuffix(" ± nan") for move in moves),
        *(f"{figures[name + '_BEFORE']:{style}} → {figures[name + '_AFTER']:{style}}" for name in ("RMSE", "NMAD")),
        f"{figures['COUNT']:,}",
    ]


def _stages(kind: str, x: Any, values: dict[str, Any], size: float = 3.0) -> list[ChartSeries]:
    places = np.array(x, float)
    return [
        ChartSeries(kind, places, np.array(values["before"], float), ORANGE, tr("Before"), size),
        ChartSeries(kind, places, np.array(values["after"], float), BLUE, tr("After"), size),
    ]


def _bars(details: dict[str, Any]) -> list[ChartSeries]:
    histogram = details.get("histogram")
    return _stages("bars", histogram["edges"], histogram) if histogram else []


def _curves(details: dict[str, Any]) -> list[ChartSeries]:
    """Nuth and Kääb's plot, which only a plain shift has."""
    aspect = details.get("aspect")
    if not aspect:
        return []
    fit = ChartSeries("line", np.array(aspect["degrees"], float), np.array(aspect["fit"], float), RED, tr("Fit"), 1.5)
    return [*_stages("points", aspect["degrees"], aspect, 6), fit]
