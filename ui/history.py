"""A dialog's runs in Processing > History, from where they can be opened and run again."""

from __future__ import annotations

from typing import Any

from qgis import gui

from .overwriting import destination_text
from .tasks import project_context


def add_to_history(algorithm: Any, parameters: dict[str, Any]) -> None:
    """The entry is the one that Processing's own dialog would write."""
    context = project_context()
    outputs = {definition.name() for definition in algorithm.destinationParameterDefinitions()}
    parameters = {name: destination_text(value) if name in outputs else value for name, value in parameters.items()}
    command = algorithm.asPythonCommand(parameters, context)
    if not hasattr(gui.QgsGui, "historyProviderRegistry"):  # QGIS 3.22
        from processing.core.ProcessingLog import ProcessingLog

        ProcessingLog.addToLog(command)
        return
    entry = {
        "python_command": command,
        "algorithm_id": algorithm.id(),
        "parameters": algorithm.asMap(parameters, context),
    }
    shell_command, is_possible = algorithm.asQgisProcessCommand(parameters, context)
    if is_possible:
        entry["process_command"] = shell_command
    gui.QgsGui.historyProviderRegistry().addEntry("processing", entry)
