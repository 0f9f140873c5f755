"""Processing's own widgets for an algorithm's parameters, placed as a dialog likes, with values that are remembered."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from qgis import core, gui
from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..algorithms.toolbox import compat
from .tasks import project_context
from .widgets import FieldRows, shrinkable

_LAYER_TYPES = ("raster", "source")


def recall(window: str) -> dict[str, Any]:
    try:
        return dict(json.loads(core.QgsSettings().value(f"AltiDEM/{window}", "{}")))
    except (TypeError, ValueError):
        return {}


def remember(window: str, state: dict[str, Any]) -> None:
    core.QgsSettings().setValue(f"AltiDEM/{window}", json.dumps(state))


def lasting(value: Any) -> Any:
    """A layer's id as its source, which means the same in another project; a CRS as text."""
    if isinstance(value, core.QgsProcessingFeatureSourceDefinition):
        value = value.source.staticValue()
    if isinstance(value, core.QgsCoordinateReferenceSystem):
        return value.authid() or value.toWkt()
    layer = core.QgsProject.instance().mapLayer(value) if isinstance(value, str) else None
    if layer is not None:
        return layer.source() if layer.providerType() in ("gdal", "ogr") else value
    return value if isinstance(value, (str, int, float)) else None


def revived(source: Any) -> str | None:
    """The id of the project's layer with this source, else the path if the file is still there."""
    for layer in core.QgsProject.instance().mapLayers().values():
        if source in (layer.source(), layer.id()):
            return str(layer.id())
    return source if isinstance(source, str) and os.path.isfile(source) else None


class _Contexts(gui.QgsProcessingContextGenerator):
    def __init__(self) -> None:
        super().__init__()
        self.context = project_context()

    def processingContext(self) -> Any:
        return self.context


class Form(QObject):
    """The parameters of one algorithm or of several. Where two have the same one, that of the first is shown."""

    changed = pyqtSignal(str)

    def __init__(self, algorithms: Sequence[Any], parent: QtWidgets.QWidget) -> None:
        super().__init__(parent)
        self.algorithms = [algorithm.create() for algorithm in algorithms]
        self.wrappers: dict[str, Any] = {}
        self._layouts: dict[str, FieldRows] = {}
        self._blank_outputs: dict[str, Any] = {}
        self._contexts = _Contexts()

    def definition(self, name: str) -> Any:
        return next(filter(None, (algorithm.parameterDefinition(name) for algorithm in self.algorithms)))

    def rows(
        self, names: Iterable[str], into: FieldRows | None = None, /, spanning: Iterable[str] = (), **labels: str
    ) -> FieldRows:
        """A row for each parameter, with its own label or the one given. Long and ``spanning`` ones take two."""
        layout = FieldRows() if into is None else into
        for name in names:
            widget = self._make(name)
            definition = self.definition(name)
            self._layouts[name] = layout
            if definition.type() == "boolean":
                widget.setText(labels.get(name, definition.description()))
                layout.add(widget)
                continue
            label = QtWidgets.QLabel(labels.get(name, definition.description()))
            label.setToolTip(definition.toolTip())
            label.setWordWrap(name in spanning or label.sizeHint().width() > 13 * label.fontMetrics().height())
            layout.add(widget, label)
        return layout

    def remaining(self, placed_elsewhere: Iterable[str] = (), destinations: bool = False) -> list[str]:
        """The inputs or the destinations that have no widget yet, so that a new parameter appears by itself."""
        skipped = {*self.wrappers, *placed_elsewhere}
        definitions = (item for algorithm in self.algorithms for item in algorithm.parameterDefinitions())
        names = dict.fromkeys(item.name() for item in definitions if item.isDestination() == destinations)
        return [name for name in names if name not in skipped]

    def show_only(self, names: Collection[str]) -> None:
        for name, layout in self._layouts.items():
            layout.show_row(self.widget(name), name in names)

    def widget(self, name: str) -> QtWidgets.QWidget:
        return self.wrappers[name].wrappedWidget()

    def _make(self, name: str) -> QtWidgets.QWidget:
        definition = self.definition(name)
        definition.setMetadata({**definition.metadata(), "widget_wrapper": {"decimals": 2}})
        mode = getattr(core.Qgis, "ProcessingMode", None) or gui.QgsProcessingGui.WidgetType
        wrapper = gui.QgsGui.processingGuiRegistry().createParameterWidgetWrapper(definition, mode.Standard)
        wrapper.setParent(self)
        wrapper.registerProcessingContextGenerator(self._contexts)
        setting = gui.QgsProcessingParameterWidgetContext()
        setting.setProject(core.QgsProject.instance())
        wrapper.setWidgetContext(setting)
        widget = wrapper.createWrappedWidget(self._contexts.context)
        if definition.type() == "source":
            for item in widget.findChildren(QtWidgets.QToolButton):
                item.setHidden(item.isCheckable())  # "iterate over this layer", which these dialogs do not
        shrinkable(widget, 7)
        if definition.isDestination():
            self._blank_outputs[name] = wrapper.parameterValue()
        wrapper.widgetValueHasChanged.connect(lambda: self.changed.emit(name))
        self.wrappers[name] = wrapper
        return widget

    def link(self) -> None:
        """Once every row is made: let field lists follow their layers."""
        for wrapper in self.wrappers.values():
            wrapper.postInitialize(list(self.wrappers.values()))

    def value(self, name: str) -> Any:
        value = self.wrappers[name].parameterValue()
        if isinstance(value, core.QgsCoordinateReferenceSystem) and not value.isValid():
            return None
        return None if compat.is_null(value) or value == "" else value

    def loads(self, name: str) -> bool:
        """Whether the output is a layer that should join the project."""
        return name in self.wrappers and bool(self.wrappers[name].customProperties().get("OPEN_AFTER_RUNNING"))

    def set(self, **values: Any) -> None:
        for name, value in values.items():
            self.wrappers[name].setParameterValue(value, self._contexts.context)

    def reset(self, names: Iterable[str]) -> None:
        self.set(**{name: self._blank_outputs.get(name, self.definition(name).defaultValue()) for name in names})

    def inputs(self) -> list[str]:
        return [name for name in self.wrappers if name not in self._blank_outputs]

    def outputs(self) -> list[str]:
        return list(self._blank_outputs)

    def values(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        values = {name: self.value(name) for name in self.wrappers}
        return {k: v for k, v in values.items() if v is not None and v != self.definition(k).defaultValue()}

    def state(self) -> dict[str, Any]:
        """Output names are left out, or the next run would replace the last one's files."""
        return {name: lasting(value) for name, value in self.values().items() if name in self.inputs()}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self.inputs():
            is_layer = self.definition(name).type() in _LAYER_TYPES
            value = revived(state.get(name)) if is_layer else state.get(name)
            if value is not None:
                self.set(**{name: value})
