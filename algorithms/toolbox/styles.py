"""How outputs look when they load into QGIS. Styling runs afterwards, on the main thread."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qgis import core
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

from ..core.earth import METRES_PER_DEGREE

_RAMPS = {
    "elevation": ("#00204d", "#414d6b", "#7c7b78", "#bcaf6f", "#ffea46"),
    "sequential": ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"),
    "diverging": ("#b2182b", "#f4a582", "#f7f7f7", "#92c5de", "#2166ac"),
    "circular": ("#e2d9e2", "#6276ba", "#2f1436", "#b25652", "#e2d9e2"),
}
_CLASS_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#f0e442", "#777777")
_FEATURES = 2000
# Light from the north-west and halfway up the sky, as on maps.
_SUN_AZIMUTH = 315
_SUN_ALTITUDE = 45


@dataclass(frozen=True)
class Style:
    """``kind`` is elevation, sequential, diverging (loss red, gain blue), circular or classes.

    A raster of elevations is shown as shaded relief. A vector layer is coloured by ``attribute``; polygons only by
    their outline. ``limits`` fixes the range, ``labels`` names the classes, and ``unit`` goes into the legend. A
    ``hidden`` layer loads switched off.
    """

    kind: str
    attribute: str = ""
    limits: tuple[float, float] | None = None
    labels: Mapping[Any, str] = field(default_factory=dict)
    unit: str = "m"
    hidden: bool = False


ELEVATION = Style("elevation")
SEQUENTIAL = Style("sequential")
DIFFERENCE = Style("diverging")
ASPECT = Style("circular", limits=(0, 360), unit="°")
SLOPE = Style("sequential", unit="°")


class _Styler(core.QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: Style) -> None:
        super().__init__()
        self.style = style

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        apply_style(layer, self.style)
        project = context.project() or core.QgsProject.instance()
        node = project.layerTreeRoot().findLayer(layer.id())
        if self.style.hidden and node is not None:
            node.setItemVisibilityChecked(False)


# QGIS does not keep a post-processor's Python half alive, and deletes the other half with the layer's details.
_stylers: set[_Styler] = set()


def style_on_load(context: Any, target: str, style: Style | None) -> None:
    if style is not None and context.willLoadLayerOnCompletion(target):
        styler = _Styler(style)
        _stylers.add(styler)
        context.layerToLoadOnCompletionDetails(target).setPostProcessor(styler)
        _stylers.difference_update([old for old in list(_stylers) if sip.isdeleted(old)])


def apply_style(layer: Any, style: Style) -> None:
    renderer = (_raster_renderer if isinstance(layer, core.QgsRasterLayer) else _vector_renderer)(layer, style)
    if renderer is not None:
        layer.setRenderer(renderer)
        layer.triggerRepaint()


def _stops(style: Style, low: float, high: float) -> list[tuple[float, QColor]]:
    if style.kind == "diverging":
        high = max(abs(low), abs(high), 0.01)
        low = -high
    step = 10.0 ** (math.floor(math.log10(max(high - low, 1e-3))) - 1)
    low, high = style.limits or (math.floor(low / step) * step, math.ceil(high / step) * step)
    colours = _RAMPS[style.kind]
    span = max(high - low, 1e-6)
    return [(low + span * index / (len(colours) - 1), QColor(colour)) for index, colour in enumerate(colours)]


def _labels(values: list[float]) -> list[str]:
    """Evenly spaced values, with two significant digits of their spacing."""
    digits = max(1 - math.floor(math.log10(max(values[1] - values[0], 1e-6))), 0)
    return [f"{value:.{digits}f}" for value in values]


def _suffix(style: Style) -> str:
    return style.unit if style.unit in ("", "°") else f" {style.unit}"


def _gradient(style: Style) -> Any:
    """What the symbology panel shows, and classifies with when the user changes the range."""
    first, *inner, last = map(QColor, _RAMPS[style.kind])
    stops = [core.QgsGradientStop((index + 1) / (len(inner) + 1), colour) for index, colour in enumerate(inner)]
    return core.QgsGradientColorRamp(first, last, False, stops)


def _class_colour(index: int) -> QColor:
    return QColor(_CLASS_COLOURS[index % len(_CLASS_COLOURS)])


def _raster_range(provider: Any) -> tuple[float, float] | None:
    """The 2nd and 98th percentiles of a thinned copy. QGIS's own cut fails on a constant, and blunders coarsen it."""
    for side in (100, 400):
        block = provider.block(1, provider.extent(), side, side)
        values = sorted(block.value(index) for index in range(side * side) if not block.isNoData(index))
        if len(values) >= 100:
            break
    return (values[len(values) // 50], values[-1 - len(values) // 50]) if values else None


def _raster_renderer(layer: Any, style: Style) -> Any:
    provider = layer.dataProvider()
    if style.kind == "classes":
        entry = core.QgsPalettedRasterRenderer.Class
        classes = [entry(value, _class_colour(i), label) for i, (value, label) in enumerate(style.labels.items())]
        return core.QgsPalettedRasterRenderer(provider, 1, classes)
    if style.kind == "elevation":
        return _relief_renderer(layer)
    limits = style.limits or _raster_range(provider)
    if limits is None:
        return None
    stops = _stops(style, *limits)
    ramp = core.QgsColorRampShader(stops[0][0], stops[-1][0], _gradient(style))
    labels = [text + _suffix(style) for text in _labels([value for value, _ in stops])]
    legend = core.QgsColorRampLegendNodeSettings()
    legend.setSuffix(_suffix(style))
    ramp.setLegendSettings(legend)
    ramp.setColorRampItemList([ramp.ColorRampItem(*stop, label) for stop, label in zip(stops, labels)])
    shader = core.QgsRasterShader()
    shader.setRasterShaderFunction(ramp)
    renderer = core.QgsSingleBandPseudoColorRenderer(provider, 1, shader)
    renderer.setClassificationMin(stops[0][0])
    renderer.setClassificationMax(stops[-1][0])
    return renderer


def _relief_renderer(layer: Any) -> Any:
    renderer = core.QgsHillshadeRenderer(layer.dataProvider(), 1, _SUN_AZIMUTH, _SUN_ALTITUDE)
    # QGIS takes the slope as height per map unit.
    if layer.crs().isGeographic():
        renderer.setZFactor(1 / METRES_PER_DEGREE)
    resampling = layer.resampleFilter()
    if resampling is not None:  # or enlarged cells would show as a grid of cliffs
        resampling.setZoomedInResampler(core.QgsBilinearRasterResampler())
    return renderer


def _symbol(layer: Any, colour: QColor) -> Any:
    symbol = core.QgsSymbol.defaultSymbol(layer.geometryType())
    if isinstance(symbol, core.QgsMarkerSymbol):
        symbol = core.QgsMarkerSymbol.createSimple({"size": "1.6", "outline_style": "no"})
    elif isinstance(symbol, core.QgsLineSymbol):
        symbol.setWidth(0.7)
    elif isinstance(symbol, core.QgsFillSymbol):
        return core.QgsFillSymbol.createSimple({"style": "no", "outline_color": colour.name(), "outline_width": "0.7"})
    symbol.setColor(colour)
    return symbol


def _sample_of(layer: Any, index: int) -> list[float]:
    """Sorted values from all through the layer: its first features may be one end of one track."""
    request = core.QgsFeatureRequest().setSubsetOfAttributes([index])
    if (count := layer.featureCount()) > _FEATURES:
        request.setFilterFids(list(range(1, count, count // _FEATURES)))
    values = (feature[index] for feature in layer.getFeatures(request.setLimit(2 * _FEATURES)))
    return sorted(value for value in values if isinstance(value, (int, float)) and math.isfinite(value))


def _vector_renderer(layer: Any, style: Style) -> Any:
    index = layer.fields().indexOf(style.attribute)
    if index < 0 or not layer.isSpatial():
        return None
    if style.kind == "classes":
        values = sorted(layer.uniqueValues(index, 200), key=str)
        categories = [
            core.QgsRendererCategory(value, _symbol(layer, _class_colour(i)), str(style.labels.get(value, value)))
            for i, value in enumerate(values)
            if isinstance(value, (int, str))
        ]
        categories.append(core.QgsRendererCategory(None, _symbol(layer, _class_colour(-1)), ""))
        return core.QgsCategorizedSymbolRenderer(style.attribute, categories)
    numbers = _sample_of(layer, index)
    if not numbers:
        return None
    stops = _stops(style, numbers[len(numbers) // 20], numbers[-1 - len(numbers) // 20])
    breaks = [(first[0] + second[0]) / 2 for first, second in zip(stops, stops[1:])]
    texts = _labels(breaks)
    labels = [f"< {texts[0]}", *(f"{low} … {high}" for low, high in zip(texts, texts[1:])), f"> {texts[-1]}"]
    ranges = [
        core.QgsRendererRange(low, high, _symbol(layer, colour), label + _suffix(style))
        for low, high, (_, colour), label in zip([-1e9, *breaks], [*breaks, 1e9], stops, labels)
    ]
    renderer = core.QgsGraduatedSymbolRenderer(style.attribute, ranges)
    renderer.setSourceColorRamp(_gradient(style))
    return renderer
