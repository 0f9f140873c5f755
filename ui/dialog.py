"""What the dialogs share: checking in place, running with progress and Cancel, remembering, and Copy as Python."""

from __future__ import annotations

import json
import re
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

from qgis import core
from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import QTimer, pyqtSignal

from ..algorithms.core.text import tr
from . import processing_windows, tasks
from .form import Form, recall, remember
from .history import add_to_history
from .missing_geoid import offer_geoid
from .notice import Notice
from .overwriting import destination_text, existing_outputs, may_replace
from .widgets import button, choose_output, open_file, reveal, row

if TYPE_CHECKING:
    from ..algorithms.toolbox.run import Run

# Milliseconds without an edit, after which the user is taken to have stopped typing.
_SETTLING_TIME = 200


def result_of(outcome: tasks.Outcome) -> dict[str, Any]:
    """The run's result file, with the path of its report and all its warnings."""
    record = json.loads(Path(outcome.value["RESULT"]).read_text(encoding="utf-8"))
    warnings = list(dict.fromkeys([*record["warnings"], *outcome.warnings]))
    return {**record, "report": outcome.value["REPORT"], "warnings": warnings}


def _as_pdf(report: str, target: str, run: Run) -> str:
    from ..algorithms.io.system.files import staged
    from ..algorithms.toolbox.pdf import write_pdf
    from ..algorithms.workflows.runtime.job import is_pdf

    if is_pdf(report):
        with staged(target) as path:
            shutil.copyfile(report, path)
    else:
        write_pdf(report, target)
    return target


class AlgorithmDialog(QtWidgets.QDialog):
    """A subclass makes its widgets, calls `arrange`, and gives `inputs`, `problem`, `area` and `run`.

    Its form has the parameters of all the algorithms in ``names``. It runs ``algorithm``, at first the first of them.
    """

    help_wanted = pyqtSignal()

    def __init__(self, names: Sequence[str], title: str, verb: str, parent: QtWidgets.QWidget | None) -> None:
        super().__init__(parent)
        self.name = names[0]
        self.report = ""
        self.setWindowTitle(title)
        self.algorithm = tasks.algorithm(self.name)
        self.form, self.runner = Form(list(map(tasks.algorithm, names)), self), tasks.Runner(self)
        self.notice = Notice(self.link_targets)
        self.progress = QtWidgets.QProgressBar()
        self.notice.followed.connect(self.follow)
        self.run_button = button(verb, self.run, "/mActionStart.svg")
        self.cancel_button = button(tr("Cancel"), self.cancel)
        self.report_button = button(tr("Open report"), lambda: open_file(self.report))
        self.pdf_button = button(tr("Save as PDF…"), self.save_pdf)
        self.copy_button = button(tr("Copy as Python"), self.copy_as_python)
        self.run_buttons = [self.run_button]
        self.runner.progressed.connect(lambda percent: self.progress.setValue(round(percent)))
        self.runner.started_or_ended.connect(self._update_buttons)
        self.settling = QTimer(self)
        self.settling.setSingleShot(True)
        self.settling.setInterval(_SETTLING_TIME)
        self.settling.timeout.connect(self.check)

    def arrange(self, body: QtWidgets.QWidget, size: tuple[int, int]) -> None:
        """``size`` is in lines of text."""
        layout = QtWidgets.QVBoxLayout(self)
        layout.addWidget(body, 1)
        layout.addWidget(self.notice)
        left = button(tr("Help"), self.help_wanted.emit), self.copy_button, self.progress, self.cancel_button
        right = self.report_button, self.pdf_button, *self.run_buttons, button(tr("Close"), self.reject)
        layout.addLayout(row(*left, None, *right))
        screen = self.screen().availableGeometry()
        line = max(self.fontMetrics().height(), 17)
        self.resize(min(size[0] * line, screen.width() - 40), min(size[1] * line, screen.height() - 90))
        self.form.link()
        self.restore(self.remembered())
        self.form.changed.connect(self.edited)
        core.QgsProject.instance().cleared.connect(self.forget_outputs)
        self._update_buttons()

    def remembered(self) -> dict[str, Any]:
        return recall(self.name)

    def state(self) -> dict[str, Any]:
        return self.form.state()

    def restore(self, state: dict[str, Any]) -> None:
        self.form.restore(state)

    def inputs(self) -> dict[str, Any]:
        """The algorithm's parameters; layers are given by id or by path."""
        raise NotImplementedError

    def problem(self) -> str:
        """What must be mended before a run can start."""
        raise NotImplementedError

    def area(self) -> Any:
        """A layer that covers the area of the job."""
        raise NotImplementedError

    def run(self) -> None:
        raise NotImplementedError

    def parameters(self) -> dict[str, Any]:
        """With destinations, of which the layers will join the project."""
        parameters = {"REPORT": tasks.TEMPORARY, "RESULT": tasks.TEMPORARY, **self.inputs()}
        for name, value in parameters.items():
            if self.form.loads(name):
                parameters[name] = core.QgsProcessingOutputLayerDefinition(value)
                parameters[name].destinationProject = core.QgsProject.instance()
        return parameters

    def editors(self) -> dict[str, QtWidgets.QWidget]:
        """Where the user sets each parameter, by its id."""
        return {name: self.form.widget(name) for name in self.form.wrappers if self.algorithm.parameterDefinition(name)}

    def link_targets(self) -> set[str]:
        return {*self.editors(), *processing_windows.algorithm_ids()}

    def follow(self, target: str) -> None:
        """Go to the parameter or the algorithm that a message names."""
        if target in self.editors():
            reveal(self.editors()[target])
        elif target in processing_windows.algorithm_ids():
            processing_windows.open_algorithm(target)

    def edited(self, name: str = "") -> None:
        self._update_buttons()
        if self.isVisible() and name not in self.form.outputs():
            self.settling.start()

    def check(self) -> None:
        """Called when the user has stopped typing."""
        if not self.runner.busy:
            self.notice.say("plain", *filter(None, [self.problem()]))

    def forget_outputs(self) -> None:
        """The job has become another one, which must not take the last one's file names or show its results."""
        self.form.reset(self.form.outputs())
        self.set_report("")
        if not self.runner.busy:
            self.notice.say("plain")
        self.edited()

    def _update_buttons(self) -> None:
        busy = self.runner.busy
        ready = not self.problem()
        for item in self.run_buttons:
            item.setEnabled(ready and not busy)
        self.copy_button.setEnabled(ready)
        self.report_button.setEnabled(bool(self.report))
        self.pdf_button.setEnabled(bool(self.report) and not busy)
        self.progress.setVisible(busy)
        self.progress.setValue(self.progress.value() if busy else 0)
        self.cancel_button.setVisible(busy)

    def start(self, then: Callable[[dict[str, Any]], None]) -> None:
        """Run the algorithm as the dialog stands, and hand its result on if it succeeds."""

        def done(outcome: tasks.Outcome) -> None:
            if outcome.value is None:
                self.complain(outcome)
            else:
                then(result_of(outcome))

        if may_replace(self, existing_outputs(self.algorithm, self.parameters())):
            add_to_history(self.algorithm, self.parameters())
            self.launch(self.algorithm, self.parameters(), done)

    def launch(self, algorithm: Any, parameters: dict[str, Any], done: Callable[[tasks.Outcome], None]) -> None:
        def ended(outcome: tasks.Outcome) -> None:
            self.settling.stop()  # loading the outputs stirs the layer lists, which is no edit of the user's
            done(outcome)

        remember(self.name, self.state())
        self.notice.say("plain")
        self.runner.start(algorithm, parameters, ended)

    def complain(self, outcome: tasks.Outcome) -> None:
        """Say why a task gave nothing, and offer the cure if a click can give it."""
        self.notice.say("error" if outcome.errors else "plain", *outcome.errors or [tr("Cancelled.")])
        offer_geoid(self.notice, outcome, self.area(), self.runner, self.geoid_installed)

    def geoid_installed(self) -> None:
        """For a dialog that has more to do then than to wait for the next run."""

    def announce(self, summary: str, result: dict[str, Any]) -> None:
        self.set_report(result["report"])
        self.notice.say("warning" if result["warnings"] else "good", summary, *result["warnings"])

    def set_report(self, path: str) -> None:
        self.report = path
        self._update_buttons()

    def save_pdf(self) -> None:
        target = choose_output(self, tr("Save the report as PDF"), "PDF", self.pdf_name())
        if not target:
            return

        def done(outcome: tasks.Outcome) -> None:
            if outcome.value is None:
                self.complain(outcome)
            else:
                self.notice.say(
                    "warning" if outcome.warnings else "good",
                    tr("The report is saved as {path}.", path=target),
                    *outcome.warnings,
                )
                self.notice.offer(tr("Open the PDF"), lambda: open_file(target))

        self.runner.start(tasks.Inspection(tr("Save as PDF…"), [], partial(_as_pdf, self.report, target)), {}, done)

    def pdf_name(self) -> str:
        """The name that "Save as PDF" suggests, without an extension."""
        return tr("Report")

    def cancel(self) -> None:
        if self.runner.busy:
            self.runner.stop()
            self.notice.say("plain", tr("Cancelled."))

    def python(self) -> str:
        context = tasks.project_context()
        lines = []
        for name, value in self.parameters().items():
            definition = self.algorithm.parameterDefinition(name)
            value = destination_text(value) if definition.isDestination() else value
            lines.append(f"    {name!r}: {definition.valueAsPythonString(value, context)},\n")
        call = f"result = processing.run({self.algorithm.id()!r}, {{\n{''.join(lines)}}})\n"
        classes = sorted(name for name in set(re.findall(r"\bQg\w+", call)) if hasattr(core, name))
        imports = f"from qgis.core import {', '.join(classes)}\n" if classes else ""
        return f"import processing\n{imports}\n{call}"

    def copy_as_python(self) -> None:
        QtWidgets.QApplication.clipboard().setText(self.python())
        # Not in the banner, where it would take the place of the last run's warnings.
        place = self.copy_button.mapToGlobal(self.copy_button.rect().topRight())
        QtWidgets.QToolTip.showText(place, tr("Copied. Paste it into the Python console or a script."))

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if not event.spontaneous():
            self.edited()

    def done(self, code: int) -> None:
        """Closing cancels a run, which then leaves no output."""
        remember(self.name, self.state())
        self.settling.stop()
        self.cancel()
        super().done(code)
