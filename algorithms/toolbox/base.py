"""What every algorithm shares: its place in the toolbox, its errors, and outputs that appear only on success."""

from __future__ import annotations

import os
import pkgutil
from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException, QgsProcessingOutputDefinition
from qgis.PyQt.QtGui import QIcon

from ..core.errors import AltiDemError, Cancelled
from ..core.text import tr
from ..io.system.libraries import advice, package_of
from ..io.system.resources import resource
from .labels import with_labels
from .parameters import companions
from .tags import search_tags
from .wording import group_names, paragraphs

if TYPE_CHECKING:
    from .run import Run


class Algorithm(QgsProcessingAlgorithm):
    """An algorithm's id is the name of its file, and its group the folder.

    A subclass gives `displayName`, `help`, `initAlgorithm` and `execute`.
    """

    def name(self) -> str:
        return type(self).__module__.split(".")[-1]

    def groupId(self) -> str:
        return type(self).__module__.split(".")[-2]

    def group(self) -> str:
        return group_names()[self.groupId()]

    def createInstance(self) -> Algorithm:
        return type(self)()

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        own = resource("icons", f"{self.groupId()}.svg")
        return str(own if own.exists() else resource("icons", "altidem.svg"))

    def help(self) -> str:
        """Plain text in paragraphs: what it does, when to use it, and a small example."""
        raise NotImplementedError

    def shortHelpString(self) -> str:
        return paragraphs(self.help())

    def tags(self) -> list[str]:
        return search_tags(self.groupId(), self.name())

    def helpUrl(self) -> str:
        from .manual import help_url

        return help_url(self)

    def add(self, *definitions: Any) -> None:
        """Declare parameters and outputs. Inputs of heights get their band and unit parameters with them."""
        for definition in definitions:
            if isinstance(definition, QgsProcessingOutputDefinition):
                self.addOutput(definition)
            else:
                self.addParameter(definition)
        for definition in self.parameterDefinitions():
            for companion in companions(definition):
                if self.parameterDefinition(companion.name()) is None:
                    self.addParameter(companion)

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        """QGIS says of a damaged file that it was not found. A table in POINTS is for our own readers to judge."""
        points = parameters.get("POINTS")
        definition = self.parameterDefinition("POINTS")
        if definition and self.parameterDefinition("FILES") and isinstance(points, str) and os.path.isfile(points):
            parameters = {**parameters, "POINTS": None}
        accepted, message = super().checkParameterValues(parameters, context)
        for definition in () if accepted else self.parameterDefinitions():
            value = parameters.get(definition.name())
            if definition.type() in ("raster", "source", "multilayer"):
                for path in value if isinstance(value, list) else [value]:
                    exists = isinstance(path, str) and os.path.isfile(path)
                    if exists and not definition.checkValueIsAcceptable(path, context):
                        return False, tr(
                            "QGIS cannot open {path} for {name}. Check that the file is whole, and the kind of layer "
                            "that is asked for.",
                            path=path,
                            name=definition.name(),
                        )
        return accepted, message

    def execute(self, run: Run) -> dict[str, Any]:
        """Do the job and return its figures. Destinations that ``run`` handed out are added to them."""
        raise NotImplementedError

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        outcome = self._attempt(parameters, context, feedback)
        if isinstance(outcome, str):
            # QGIS never frees this frame once it has raised. Layers kept by it would lock their files, and crash
            # QGIS when it closes.
            del self, parameters, context, feedback
            raise QgsProcessingException(outcome)
        return outcome

    def _attempt(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any] | str:
        """The outputs, or the message that says why there are none."""
        try:
            from .run import Run

            with Run(self, parameters, context, feedback) as run:
                figures = self.execute(run)
            return {**{key: _plain(value) for key, value in figures.items()}, **run.outputs.written}
        except AltiDemError as error:
            message = with_labels(str(error), self)
            if hasattr(feedback, "note_error"):  # our dialogs offer a cure for some kinds of error
                feedback.note_error(error)
        except Cancelled:
            message = tr("Cancelled. No output was written.")
        except MemoryError:
            message = tr("There is not enough memory for this job. Use a smaller extent or larger cells.")
        except ImportError as error:
            if not package_of(error):
                raise
            message = advice(package_of(error))
        except OSError as error:
            message = tr(
                "A file could not be read or written: {reason}. Check the path and the free space.", reason=error
            )
        return message


def _plain(value: Any) -> Any:
    """Qt cannot carry numpy's numbers."""
    return value.item() if hasattr(value, "dtype") else value


def algorithm_classes() -> Iterator[type[Algorithm]]:
    for group in pkgutil.iter_modules(import_module(__package__).__path__):
        if group.ispkg:
            package = import_module(f"{__package__}.{group.name}")
            for entry in pkgutil.iter_modules(package.__path__):
                if not entry.name.startswith("_"):
                    module = import_module(f"{package.__name__}.{entry.name}")
                    for item in vars(module).values():
                        if (
                            isinstance(item, type)
                            and issubclass(item, Algorithm)
                            and item.__module__ == module.__name__
                        ):
                            yield item
