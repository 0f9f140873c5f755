"""Algorithms run in the background, on copies of their layers, so that nothing the user does meanwhile can harm."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Callable

from qgis import core
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..algorithms.toolbox.base import Algorithm
from .loading import load_results

if TYPE_CHECKING:
    from ..algorithms.toolbox.run import Run

TEMPORARY = "TEMPORARY_OUTPUT"
# What a task uses must outlive it, whatever becomes of the window that started it.
_running: set[_Task] = set()


def algorithm(name: str) -> Any:
    return core.QgsApplication.processingRegistry().algorithmById(f"altidem:{name}")


def project_context() -> Any:
    context = core.QgsProcessingContext()
    context.setProject(core.QgsProject.instance())
    return context


class Inspection(Algorithm):
    """Calls a function as an algorithm would, with the same parameters, errors and Cancel, and keeps what it gives."""

    def __init__(self, title: str, definitions: list[Any], function: Callable[[Run], Any]) -> None:
        super().__init__()
        self.title = title
        self.function = function
        self.definitions = [definition for definition in definitions if not definition.isDestination()]
        self.found: list[Any] = []

    def createInstance(self) -> Inspection:
        twin = Inspection(self.title, self.definitions, self.function)
        twin.found = self.found
        return twin

    def displayName(self) -> str:
        return self.title

    def group(self) -> str:
        return ""

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(*(definition.clone() for definition in self.definitions))

    def execute(self, run: Run) -> dict[str, Any]:
        self.found.append(self.function(run))
        return {}


@dataclass
class Outcome:
    """``value`` is an algorithm's outputs or what an inspection found; None if it failed or was cancelled.

    If it failed for lack of a national geoid grid, ``geoid_wanted`` is the compound CRS that needs it.
    """

    value: Any = None
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    geoid_wanted: str = ""


class _Feedback(core.QgsProcessingFeedback):
    def __init__(self, outcome: Outcome) -> None:
        super().__init__(False)
        self.outcome = outcome

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.outcome.errors.append(error.strip())

    def pushWarning(self, warning: str) -> None:
        self.outcome.warnings.append(warning)

    def note_error(self, error: Exception) -> None:
        """`Algorithm` calls this before the error becomes mere text."""
        from ..algorithms.io.geodesy.conversion import MissingGeoid

        if isinstance(error, MissingGeoid):
            self.outcome.geoid_wanted = error.datum.vertical


def private_copy(layer: Any) -> Any:
    """The layer as it is saved, with its filter and all that its heights mean, but no part of the project."""
    copy = layer.clone()
    if isinstance(layer, core.QgsVectorLayer) and copy.subsetString() != layer.subsetString():
        copy.setSubsetString(layer.subsetString())
    return _meaning_the_same(layer, copy)


def _meaning_the_same(layer: Any, copy: Any) -> Any:
    from ..algorithms.toolbox.layer_heights import copy_height_settings

    copy_height_settings(layer, copy)
    return copy


def detached(parameters: dict[str, Any]) -> dict[str, Any]:
    """With a private copy in place of each of the project's layers."""
    return {name: _detached(value) for name, value in parameters.items()}


def layer_of(value: Any) -> Any:
    """The project's layer that a parameter's value names by id, or None."""
    key = value.source.staticValue() if isinstance(value, core.QgsProcessingFeatureSourceDefinition) else value
    return core.QgsProject.instance().mapLayer(key) if isinstance(key, str) else None


def fingerprint(parameters: dict[str, Any]) -> dict[str, Any]:
    """Changes when the parameters do, or anything that a run would read from their layers and files."""
    from ..algorithms.toolbox.layer_heights import height_settings

    marks = {}
    for name, value in parameters.items():
        layer = layer_of(value)
        selected = getattr(value, "selectedFeaturesOnly", False)
        marks[name] = [value, height_settings(layer) if layer is not None and layer.isValid() else None]
        if name == "FILES":
            marks[name] += [os.path.getmtime(path) for path in value if os.path.isfile(path)]
        if isinstance(layer, core.QgsVectorLayer):
            marks[name] += [layer.subsetString(), layer.featureCount(), selected and layer.selectedFeatureIds()]
    return marks


def _detached(value: Any) -> Any:
    if isinstance(value, list):
        return [_detached(item) for item in value]
    layer = layer_of(value)
    if layer is None:
        return value
    if not layer.isValid():
        return layer.source()
    if not isinstance(value, str) or (isinstance(layer, core.QgsVectorLayer) and layer.isModified()):
        context = project_context()
        definition = core.QgsProcessingParameterFeatureSource("INPUT")
        context.setInvalidGeometryCheck(core.QgsFeatureRequest().invalidGeometryCheck())
        source = core.QgsProcessingParameters.parameterAsSource(definition, {"INPUT": value}, context)
        return _meaning_the_same(layer, source.materialize(core.QgsFeatureRequest()))
    return private_copy(layer)


class _Task:
    def __init__(self, prototype: Any, parameters: dict[str, Any], done: Callable[[Outcome], None]) -> None:
        self.prototype = prototype
        self.outcome = Outcome()
        self.done: Callable[[Outcome], None] | None = done
        self.parameters = detached(parameters)
        # With no project in it, the context cannot lead the worker thread to the project's layers.
        self.context, self.feedback = core.QgsProcessingContext(), _Feedback(self.outcome)
        self.context.setTransformContext(core.QgsProject.instance().transformContext())
        self.task = core.QgsProcessingAlgRunnerTask(prototype, self.parameters, self.context, self.feedback)
        self.task.executed.connect(self._executed)

    def start(self) -> None:
        _running.add(self)
        core.QgsApplication.taskManager().addTask(self.task)

    def abandon(self) -> None:
        self.done = None
        if self in _running and not sip.isdeleted(self.task):
            self.task.cancel()

    def _executed(self, succeeded: bool, results: dict[str, Any]) -> None:
        _running.discard(self)
        self.parameters.clear()  # the private layers must not outlive QGIS's providers
        if self.done is None:
            return
        if self.feedback.isCanceled():
            self.outcome.errors.clear()
        elif succeeded:
            self.outcome.value = self.prototype.found.pop() if isinstance(self.prototype, Inspection) else results
            load_results(self.context, self.feedback)
        done = self.done
        self.done = None
        done(self.outcome)


class Runner(QObject):
    """One task at a time: starting another, or stopping, cancels the last, whose ``done`` is then never called."""

    progressed = pyqtSignal(float)
    started_or_ended = pyqtSignal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._task: _Task | None = None

    @property
    def busy(self) -> bool:
        return self._task is not None and self._task.done is not None

    def start(self, prototype: Any, parameters: dict[str, Any], done: Callable[[Outcome], None]) -> None:
        def ended(outcome: Outcome) -> None:
            done(outcome)
            self.started_or_ended.emit()

        self.stop()
        self._task = _Task(prototype, parameters, ended)
        self._task.task.progressChanged.connect(self.progressed)
        self._task.start()
        self.started_or_ended.emit()

    def stop(self) -> None:
        if self._task is not None:
            self._task.abandon()
            self._task = None
            self.started_or_ended.emit()


def finish_all() -> None:
    """Cancel every task and wait for it, before the plugin's code goes."""
    tasks = list(_running)
    for task in tasks:
        task.abandon()
    for task in tasks:
        if task in _running and not sip.isdeleted(task.task):
            task.task.waitForFinished()
