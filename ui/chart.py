"""A plot of points, lines and bars that can be zoomed and panned. It needs no matplotlib."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen, QPixmap, QPolygonF, QTransform
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from ..algorithms.core.text import tr
from ..algorithms.io.system.files import staged, write_failure

# Pixels of a saved picture per pixel of the screen: about 300 dots per inch.
_PRINT_RATIO = 3.0
_INK = QColor("#333333")
_GRID = QColor("#e6e6e6")
_MOST_VERTICES = 4000
Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class ChartSeries:
    """``kind`` is points, line (``x`` rises; NaN breaks it) or bars (``x`` holds the edges). Sizes are in pixels."""

    kind: str
    x: np.ndarray
    y: np.ndarray
    colour: str
    label: str = ""
    size: float = 3.0


def ticks(low: float, high: float, most: float) -> list[tuple[float, str]]:
    """Round values in a range, with their labels."""
    least = (high - low) / max(most, 2)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
    digits = max(-math.floor(math.log10(step) + 1e-9), 0)
    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(count * step, f"{count * step:.{digits}f}") for count in counts]


def _polygon(x: np.ndarray, y: np.ndarray) -> QPolygonF:
    return QPolygonF(list(map(QPointF, x.tolist(), y.tolist())))


def _span(values: list[np.ndarray]) -> tuple[float, float]:
    finite = np.concatenate([[], *(part[np.isfinite(part)] for part in values)])
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    margin = 0.03 * (high - low) or 0.5
    return low - margin, high + margin


class Chart(QWidget):
    """The wheel zooms (with Ctrl, heights alone), a drag pans or draws a box, and a double click shows everything."""

    hovered = pyqtSignal(object)
    boxed = pyqtSignal(object)

    def __init__(self, x_label: str, y_label: str, is_map: bool = False) -> None:
        super().__init__()
        self.x_label = x_label
        self.y_label = y_label
        self.is_map = is_map
        self.series: list[ChartSeries] = []
        self.view: Box = (0.0, 1.0, 0.0, 1.0)
        self.selecting = False
        self.marked: float | None = None
        self._picture: tuple[QImage, np.ndarray] | None = None
        self._drawn: QPixmap | None = None
        self._drag: QRectF | None = None
        self.setMouseTracking(True)
        self.setMinimumSize(200, 130)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def plot(self, series: list[ChartSeries], keep_view: bool = False) -> None:
        self.series = series
        self.look_at(self.view if keep_view else self.everything())

    def set_picture(self, light: np.ndarray | None, corners: np.ndarray | None = None) -> None:
        """A hillshade, with the x and y of its top left, top right and bottom left corners."""
        self._picture = None
        if light is not None and corners is not None:
            grey = np.nan_to_num(60 + 200 * light, nan=255).clip(0, 255).astype(np.uint8)
            cells = grey.tobytes()
            height, width = grey.shape
            self._picture = QImage(cells, width, height, width, QImage.Format.Format_Grayscale8).copy(), corners

    def everything(self) -> Box:
        if self._picture:
            x, y = (np.append(values, values[1] + values[2] - values[0]) for values in self._picture[1])
            return (*_span([x]), *_span([y]))
        low, high = _span([series.y for series in self.series])
        grounded = any(series.kind == "bars" for series in self.series)
        return (*_span([series.x for series in self.series]), *((0.0, 1.15 * high) if grounded else (low, high)))

    def look_at(self, view: Box) -> None:
        if all(1e-6 < span < 1e9 for span in (view[1] - view[0], view[3] - view[2])):
            self.view = view
        self._drawn = None
        self.update()

    def fit_heights(self, left: float, right: float) -> None:
        """Show this stretch, from the lowest to the highest value in it."""
        inside = [s.y[(s.x >= left) & (s.x <= right)] for s in self.series if s.kind != "bars"]
        self.look_at((left, right, *(_span(inside) if any(np.isfinite(y).any() for y in inside) else self.view[2:])))

    def mark(self, x: float | None) -> None:
        self.marked = x
        self.update()

    def area(self) -> QRectF:
        line = self.fontMetrics().height()
        left = line + 10 + self.fontMetrics().horizontalAdvance("-000" if self.is_map else "-000.0")
        return QRectF(self.rect()).adjusted(left, line + 6, -line, -2 * line - 6)

    def to_screen(self) -> QTransform:
        area = self.area()
        left, right, bottom, top = self.view
        across = max(area.width(), 1) / (right - left)
        up = max(area.height(), 1) / (top - bottom)
        if self.is_map:
            across = up = min(across, up)
        x, y = area.center().x() - across * (left + right) / 2, area.center().y() + up * (bottom + top) / 2
        return QTransform(across, 0, 0, -up, x, y)

    def _box(self, rectangle: QRectF) -> Box:
        box = self.to_screen().inverted()[0].mapRect(rectangle.normalized())
        return box.left(), box.right(), box.top(), box.bottom()

    def save(self, target: str) -> None:
        """As a PNG file, without the cursor."""
        with staged(target) as path:
            if not self._rendered(_PRINT_RATIO).save(path, "PNG"):
                raise write_failure(target, tr("the picture could not be saved"))

    def _rendered(self, ratio: float) -> QPixmap:
        picture = QPixmap(self.size() * ratio)
        picture.setDevicePixelRatio(ratio)
        picture.fill(QColor("white"))
        with QPainter(picture) as painter:
            self._draw(painter)
        return picture

    def paintEvent(self, event: Any) -> None:
        ratio = self.devicePixelRatioF()
        if self._drawn is None or self._drawn.size() != self.size() * ratio:
            self._drawn = self._rendered(ratio)
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._drawn)
            painter.setClipRect(area := self.area())
            painter.setPen(QPen(_INK, 1, Qt.PenStyle.DashLine))
            if self.marked is not None:
                x = self.to_screen().map(QPointF(self.marked, 0)).x()
                painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
            if self.selecting and self._drag is not None:
                painter.drawRect(self._drag.normalized())

    def _draw(self, painter: QPainter) -> None:
        painter.setFont(self.font())
        self._draw_axes(painter)
        self._draw_legend(painter)
        painter.setClipRect(self.area())
        painter.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform)
        if self._picture:
            image, (x, y) = self._picture
            across, down = (np.array([x[i] - x[0], y[i] - y[0]]) for i in (1, 2))
            placed = QTransform(*across / image.width(), *down / image.height(), x[0], y[0])
            painter.setTransform(placed * self.to_screen())
            painter.drawImage(0, 0, image)
            painter.resetTransform()
        for series in self.series:
            self._draw_series(painter, series)

    def _draw_axes(self, painter: QPainter) -> None:
        area = self.area()
        line = self.fontMetrics().height()
        to_screen = self.to_screen()
        left, right, bottom, top = self._box(area)
        centred = Qt.AlignmentFlag.AlignCenter
        flush = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        for value, label in ticks(left, right, area.width() / (3 * line)) if right > left else ():
            x = to_screen.map(QPointF(value, 0)).x()
            painter.setPen(_GRID if value or self.is_map else QColor("gray"))
            painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
            painter.setPen(_INK)
            painter.drawText(QRectF(x - 50, area.bottom() + 2, 100, line), centred, label)
        for value, label in ticks(bottom, top, area.height() / (1.7 * line)) if top > bottom else ():
            y = to_screen.map(QPointF(0, value)).y()
            painter.setPen(_GRID if value or self.is_map else QColor("gray"))
            painter.drawLine(QPointF(area.left(), y), QPointF(area.right(), y))
            painter.setPen(_INK)
            painter.drawText(QRectF(0, y - line / 2, area.left() - 4, line), flush, label)
        painter.setPen(_INK)
        painter.drawRect(area)
        painter.drawText(QRectF(area.left(), area.bottom() + line + 3, area.width(), line), centred, self.x_label)
        painter.rotate(-90)
        painter.drawText(QRectF(-area.center().y() - 300, 3, 600, line), centred, self.y_label)
        painter.resetTransform()

    def _draw_legend(self, painter: QPainter) -> None:
        metrics = self.fontMetrics()
        named = [series for series in self.series if series.label]
        line = metrics.height()
        needed = sum(metrics.horizontalAdvance(series.label) + 1.6 * line for series in named)
        x = max(min(self.area().left(), self.width() - needed), 4)
        room = self.width() if needed < self.width() else self.width() // len(named) - 2 * line
        for series in named:
            label = metrics.elidedText(series.label, Qt.TextElideMode.ElideMiddle, room)
            thickness = 3 if series.kind == "line" else 0.55 * line
            painter.fillRect(QRectF(x, 3 + (line - thickness) / 2, 0.55 * line, thickness), QColor(series.colour))
            painter.drawText(QPointF(x + 0.8 * line, 3 + metrics.ascent()), label)
            x += metrics.horizontalAdvance(label) + 1.6 * line

    def _draw_series(self, painter: QPainter, series: ChartSeries) -> None:
        area = self.area()
        scale = self.to_screen()
        colour = QColor(series.colour)
        x, y = scale.m11() * series.x + scale.dx(), scale.m22() * series.y + scale.dy()
        if series.kind == "bars":
            colour.setAlphaF(0.7)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(colour)
            painter.drawPolygon(_polygon(np.repeat(x, 2), np.r_[scale.dy(), np.repeat(y, 2), scale.dy()]))
            return
        painter.setPen(QPen(colour, series.size, Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap))
        if series.kind == "points":
            seen = (x >= area.left()) & (x <= area.right()) & (y >= area.top()) & (y <= area.bottom())
            # However many points there are, a pixel is drawn once.
            pixels = np.zeros((self.width() + 1, self.height() + 1), bool)
            pixels[x[seen].round().astype(int), y[seen].round().astype(int)] = True
            across, down = np.nonzero(pixels)
            if len(across) > 5 * _MOST_VERTICES:
                painter.setPen(QPen(colour, 1))
            painter.drawPoints(_polygon(across.astype(float), down.astype(float)))
            return
        first, last = np.searchsorted(x, [area.left(), area.right()])
        shown = slice(max(first - 1, 0), last + 1, (last - first) // _MOST_VERTICES + 1)
        x, y = x[shown].clip(-1e6, 1e6), y[shown].clip(-1e6, 1e6)
        joined = np.flatnonzero(np.isfinite(y[:-1] + y[1:]))
        # As separate strokes: Qt takes seconds over one long, wide, jagged line.
        ends = np.column_stack([joined, joined + 1]).ravel()
        if len(ends):
            painter.drawLines(list(map(QPointF, x[ends].tolist(), y[ends].tolist())))

    def wheelEvent(self, event: Any) -> None:
        factor = 0.8 ** (event.angleDelta().y() / 120)
        at = self.to_screen().inverted()[0].map(event.position())
        left, right = (at.x() + (edge - at.x()) * factor for edge in self.view[:2])
        bottom, top = (at.y() + (edge - at.y()) * factor for edge in self.view[2:])
        if self.is_map or any(series.kind == "bars" for series in self.series):
            self.look_at((left, right, *((bottom, top) if self.is_map else self.view[2:])))
        elif event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.look_at((*self.view[:2], bottom, top))
        else:
            self.fit_heights(left, right)

    def mousePressEvent(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._drag = QRectF(QPointF(event.pos()), QPointF(event.pos()))

    def mouseMoveEvent(self, event: Any) -> None:
        here = QPointF(event.pos())
        to_data = self.to_screen().inverted()[0]
        if self._drag is None:
            self.hovered.emit(to_data.map(here).x() if self.area().contains(here) else None)
        elif self.selecting:
            self._drag.setBottomRight(here)
            self.update()
        else:
            move = to_data.map(self._drag.topLeft()) - to_data.map(here)
            left, right, bottom, top = self.view
            self._drag = QRectF(here, here)
            self.look_at((left + move.x(), right + move.x(), bottom + move.y(), top + move.y()))

    def mouseReleaseEvent(self, event: Any) -> None:
        drag = self._drag
        self._drag = None
        if self.selecting and drag is not None:
            drag.setBottomRight(QPointF(event.pos()))
            self.boxed.emit(self._box(drag.normalized().adjusted(-2, -2, 2, 2)))
            self.update()

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self.look_at(self.everything())

    def leaveEvent(self, event: Any) -> None:
        self.hovered.emit(None)
