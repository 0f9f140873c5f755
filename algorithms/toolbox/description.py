"""A run's inputs and settings as the user saw them in the dialog, for the report."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import QgsProcessingUtils

from ..core.text import tr
from ..io.geodesy.definitions import crs_label
from ..io.reports.certificate import TitleBlock
from ..io.reports.run_record import RunDescription, name_list
from . import compat
from .parameters import TITLE_BLOCK
from .values import ParameterValues

_INPUT_TYPES = ("raster", "source", "vector", "multilayer", "file", "pointcloud", "layer")


def read_title_block(run: ParameterValues) -> TitleBlock | None:
    """The values of `parameters.title_block`; None if the algorithm has none, or if all are empty."""
    entered = {name.lower(): run.text(name) for name in TITLE_BLOCK if run.algorithm.parameterDefinition(name)}
    entered = {name: text for name, text in entered.items() if text}
    return TitleBlock(**entered) if entered else None


def describe_run(run: ParameterValues, main_raster: str) -> RunDescription:
    """Every input that was given, and every setting but the advanced ones and the switches that were left alone.

    Those would include limits of filters that could not run, which the report must not seem to have applied, and
    sources of control that the run did not use.
    """
    inputs = []
    settings = []
    for definition in run.algorithm.parameterDefinitions():
        name = definition.name()
        label = definition.description()
        if definition.isDestination() or name in TITLE_BLOCK or not run.given(name):
            continue
        if definition.type() in _INPUT_TYPES:
            inputs.append((label, _input_names(run.parameters.get(name), run.context)))
        elif not (_is_minor(definition) and _is_default(run, definition)):
            settings.append((label, _setting_text(run, definition)))
    return RunDescription(inputs, settings, main_raster)


def _input_names(value: Any, context: Any) -> str:
    if isinstance(value, (list, tuple)):
        return name_list([_input_names(item, context) for item in value])
    if hasattr(value, "selectedFeaturesOnly"):
        name = _input_names(value.source, context)
        return tr("{name} (selected features only)", name=name) if value.selectedFeaturesOnly else name
    if hasattr(value, "valueAsString"):
        value = value.valueAsString(context.expressionContext())[0]
    if hasattr(value, "providerType"):
        return str(value.name())
    path = str(value).partition("|")[0]
    if os.path.exists(path):
        return os.path.basename(os.path.normpath(path))
    # A data source's address may hold a password, so only a layer's name or the last part of a path is shown.
    layer = QgsProcessingUtils.mapLayerFromString(str(value), context, False)
    return str(layer.name()) if layer else os.path.basename(path.partition("?")[0])


def _is_minor(definition: Any) -> bool:
    is_switched_off = definition.type() == "boolean" and not definition.defaultValue()
    return is_switched_off or bool(definition.flags() & compat.ADVANCED)


def _is_default(run: ParameterValues, definition: Any) -> bool:
    default = definition.defaultValue()
    return bool(run.parameters.get(definition.name(), default) == default)


def _setting_text(run: ParameterValues, definition: Any) -> str:
    name = definition.name()
    kind = definition.type()
    if kind == "enum" and not definition.allowMultiple():
        return str(run.choice(name, definition.options()))
    if kind == "boolean":
        return tr("yes") if run.flag(name) else tr("no")
    if kind in ("number", "distance"):
        return f"{run.number(name):.10g}"
    if kind == "crs":
        return crs_label(run.crs(name)) if run.crs(name) else ""
    value = run.parameters.get(name)
    if kind == "extent" and not isinstance(value, str):
        return str(run.algorithm.parameterAsExtent(run.parameters, name, run.context).toString())
    return ", ".join(run.items(name)) if isinstance(value, (list, tuple)) else run.text(name)
