"""What the windows draw on the map canvas: a track with a cursor that runs along it, and marked points."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from qgis import core, gui
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtGui import QColor

from ..algorithms.io.reports.plots import RED

_MOST_VERTICES = 2000
_REACH_PIXELS = 25


def _marker(canvas: Any) -> Any:
    marker = gui.QgsVertexMarker(canvas)
    marker.setIconType(gui.QgsVertexMarker.IconType.ICON_CIRCLE)
    marker.setColor(QColor("white"))
    marker.setFillColor(QColor(RED))
    marker.setPenWidth(2)
    marker.setIconSize(13)
    return marker


class MapMarks(QObject):
    """Points that the canvas has been zoomed to."""

    def __init__(self, canvas: Any, parent: QObject) -> None:
        super().__init__(parent)
        self.canvas = canvas
        self.markers: list[Any] = []
        canvas.destinationCrsChanged.connect(self.clear)

    def zoom_to(self, places: Sequence[tuple[float, float]], crs: str, margin: float) -> None:
        """``margin`` is the ground to show around them, in the unit of ``crs``."""
        self.clear()
        source = core.QgsCoordinateReferenceSystem(crs)
        target = self.canvas.mapSettings().destinationCrs()
        to_map = core.QgsCoordinateTransform(source, target, core.QgsProject.instance())
        x, y = np.array(places).T
        area = core.QgsRectangle(x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin)
        with suppress(core.QgsCsException):  # the map's CRS cannot show this place
            self.canvas.setExtent(to_map.transformBoundingBox(area))
            for place in places:
                self.markers.append(_marker(self.canvas))
                self.markers[-1].setCenter(to_map.transform(*place))
        self.canvas.refresh()

    def clear(self) -> None:
        while self.markers:
            self.canvas.scene().removeItem(self.markers.pop())


class MapCursor(QObject):
    """``moved`` gives the distance along the track that the mouse is next to on the map, or None."""

    moved = pyqtSignal(object)

    def __init__(self, canvas: Any, parent: QObject) -> None:
        super().__init__(parent)
        self.canvas = canvas
        self.marker: Any = None
        self._line: Any = None
        self._track = np.zeros((3, 0))
        self._distance, self._x, self._y = self._track
        canvas.xyCoordinates.connect(self._mouse_at)
        canvas.destinationCrsChanged.connect(self._draw)

    def follow(self, distance: np.ndarray, longitude: np.ndarray, latitude: np.ndarray) -> None:
        shown = np.unique(np.linspace(0, len(distance) - 1, _MOST_VERTICES).astype(int))
        track = np.array([distance, longitude, latitude])[:, shown]
        self._track = track[:, np.isfinite(track).all(axis=0)]  # a local CRS has no longitudes
        self._draw()

    def clear(self) -> None:
        """Takes the items off the canvas."""
        self._track = np.zeros((3, 0))
        self._draw()

    def _draw(self) -> None:
        for item in filter(None, (self._line, self.marker)):
            self.canvas.scene().removeItem(item)
        self._line = self.marker = None
        source = core.QgsCoordinateReferenceSystem("EPSG:4326")
        target = self.canvas.mapSettings().destinationCrs()
        to_map = core.QgsCoordinateTransform(source, target, core.QgsProject.instance())
        places = []
        for distance, longitude, latitude in self._track.T.tolist():
            with suppress(core.QgsCsException):
                point = to_map.transform(longitude, latitude)
                places.append((distance, point.x(), point.y()))
        self._distance, self._x, self._y = np.array(places).reshape(-1, 3).T
        if not places:
            return
        self._line, self.marker = gui.QgsRubberBand(self.canvas), _marker(self.canvas)
        self._line.setToGeometry(core.QgsGeometry.fromPolylineXY([core.QgsPointXY(*p[1:]) for p in places]), None)
        self._line.setColor(QColor(RED))
        self._line.setWidth(2)
        self.marker.hide()

    def mark(self, distance: float | None) -> None:
        if self.marker is not None:
            self.marker.setVisible(distance is not None)
            if distance is not None:
                x, y = (float(np.interp(distance, self._distance, values)) for values in (self._x, self._y))
                self.marker.setCenter(core.QgsPointXY(x, y))

    def _mouse_at(self, point: Any) -> None:
        if len(self._distance) < 2:
            return
        across = np.diff(self._x)
        up = np.diff(self._y)
        x = point.x() - self._x[:-1]
        y = point.y() - self._y[:-1]
        share = ((x * across + y * up) / np.maximum(across**2 + up**2, 1e-30)).clip(0, 1)
        apart = np.hypot(x - share * across, y - share * up)
        best = int(apart.argmin())
        distance = float(np.interp(share[best], (0, 1), self._distance[best : best + 2]))
        self.moved.emit(distance if apart[best] < _REACH_PIXELS * self.canvas.mapUnitsPerPixel() else None)
