"""Correct DEM: the dialog of ``altidem:correctdem`` and, for a shift only, of ``altidem:aligndem``."""

from __future__ import annotations

from enum import IntEnum
from functools import partial
from typing import Any

from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import QEvent

from ..algorithms.core.text import tr
from ..algorithms.io.system.patience import discard
from ..algorithms.toolbox.parameters import TITLE_BLOCK
from ..algorithms.toolbox.reference import ROLE_LISTS
from . import sources, tasks
from .coverage_view import CoverageView
from .dialog import AlgorithmDialog, result_of
from .form import lasting, recall
from .map_cursor import MapMarks
from .notice import Notice, ids_in
from .overwriting import destination_text
from .reference_tabs import ReferenceTabs
from .result_view import ResultView
from .table_columns import TableColumns
from .widgets import FieldRows, button, column, scrolling

# These describe one DEM. Kept for the next, they could put it tens of metres out.
_OF_ONE_DEM = ("DEM_DATUM", "BAND", "HEIGHT_UNIT")
_MASKS = ("EXCLUDE", "STABLE", "EXCLUDE_RASTER", "EXCLUDE_VALUES")


class Mode(IntEnum):
    """The first two are the values of ``correctdem``'s TARGET."""

    SURFACE = 0
    BARE_EARTH = 1
    SHIFT_ONLY = 2


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """The settings of the dialog that ran ``aligndem`` alone, as settings of this one."""
    if not state:
        return {}
    reference = ("FILES", "POINTS", "REFERENCE")[state.get("kind", 0)]
    columns = {name: state.get(name, "") for name in TableColumns.PARAMETERS}
    columns["HEIGHT_FIELD"] = state.get("column", "")
    return {**state, "mode": Mode.SHIFT_ONLY, "reference": reference, "columns": columns}


class CorrectDialog(AlgorithmDialog):
    def __init__(self, parent: QtWidgets.QWidget | None = None) -> None:
        super().__init__(["correctdem", "aligndem"], tr("Correct DEM"), tr("Correct"), parent)
        self.methods: list[str] = self.form.definition("METHOD").options()
        self._dem: Any = None
        self._compared: tuple[Any, dict[str, Any]] = None, {}
        self.coverage = CoverageView(self.algorithm.parameterDefinitions())
        self.survey = self.coverage.survey
        self.marks: MapMarks | None = None
        self._written: Any = None
        self.outdated = Notice()
        self.result_view = ResultView()
        self.views = QtWidgets.QTabWidget()
        self.views.addTab(self.coverage, tr("Preview"))
        self.views.addTab(self.result_view, tr("Result"))
        self.views.setTabEnabled(1, False)
        self.coverage.inspected.connect(self._previewed)
        self.survey.fitted.connect(self._tell)
        self.survey.zoom_wanted.connect(self._zoom_to)
        self.result_view.chosen.connect(self._announce)
        tip = tr("Runs all three co-registration methods on these inputs, and keeps no DEM.")
        self.compare_button = button(tr("Compare methods"), self.compare, tip=tip)
        self.run_buttons.insert(0, self.compare_button)
        self.pages = QtWidgets.QTabWidget()
        self.pages.addTab(scrolling(self._main_page()), tr("Inputs"))
        self.pages.addTab(scrolling(self._filter_page()), tr("Filters"))
        self.pages.addTab(scrolling(self._output_page()), tr("Other outputs"))
        self.pages.addTab(scrolling(self._advanced_page()), tr("Advanced"))
        body = QtWidgets.QSplitter()
        body.addWidget(self.pages)
        body.addWidget(column(self.outdated, self.views, margin=0))
        body.setChildrenCollapsible(False)
        body.setSizes([4700, 5300])
        self.arrange(body, (68, 39))
        self._dem = lasting(self.form.value("INPUT"))
        self.reference.changed.connect(self.edited)
        self.reference.replaced.connect(self._forget_points)
        self.survey.table.roles_changed.connect(self.edited)
        self.mode.currentIndexChanged.connect(lambda: self.edited())
        self.edited()

    def _main_page(self) -> QtWidgets.QWidget:
        dem = self.form.rows(["INPUT", "DEM_DATUM"], DEM_DATUM=tr("Vertical datum"))
        self.reference = ReferenceTabs(self.form)
        self.mode = QtWidgets.QComboBox()
        self.mode.addItems(
            [
                tr("All errors that are found"),
                tr("Bare earth: also remove trees and buildings"),
                tr("Shift only (co-registration)"),
            ]
        )
        job = FieldRows()
        job.add(self.mode, QtWidgets.QLabel(tr("Correct")))
        self.form.rows(["METHOD", "PROJECT", "OUTPUT"], job, PROJECT=tr("Project name"))
        self.form.widget("PROJECT").setPlaceholderText(tr("For the accuracy certificate"))
        page = column(dem, self.reference, job)
        page.layout().addStretch()
        return page

    def _filter_page(self) -> QtWidgets.QWidget:
        names = sources.laser_filters()
        defaults = button(tr("Restore defaults"), lambda: self.form.reset(names))
        self.filters = column(self.form.rows(names, spanning=["CLOUD"]), defaults, margin=0)
        page = column(self.form.rows(_MASKS[:2]), self.filters, self.form.rows(_MASKS[2:]))
        page.layout().addStretch()
        return page

    def _output_page(self) -> QtWidgets.QWidget:
        outputs = self.form.rows(["REPORT", "AUTHOR", "DATE"])
        return column(self.form.rows(self.form.remaining(destinations=True), outputs))

    def _advanced_page(self) -> QtWidgets.QWidget:
        return column(self.form.rows(self.form.remaining(["TARGET", *self.reference.PARAMETERS, *ROLE_LISTS.values()])))

    def use_canvas(self, canvas: Any) -> None:
        self.marks = self.marks or MapMarks(canvas, self)

    def use(self, dem: str, files: list[str]) -> None:
        """Start afresh with these inputs."""
        self.cancel()
        self.form.reset(self.form.inputs())
        self.form.set(INPUT=dem)
        self.mode.setCurrentIndex(Mode.SURFACE)
        self.reference.restore({"FILES": files})
        self.forget_outputs()

    def remembered(self) -> dict[str, Any]:
        return super().remembered() or _from_version_1(recall("aligndem"))

    def state(self) -> dict[str, Any]:
        state = {**super().state(), **self.reference.state(), "mode": self.mode.currentIndex()}
        state.pop("DATE", None)  # the next certificate is of another day
        return {**state, "roles": self.survey.table.roles}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.reference.restore(state)
        self.mode.setCurrentIndex(state.get("mode", Mode.SURFACE))
        if self.reference.parameter in self.inputs():
            self.survey.table.set_roles(state.get("roles", {}))
        if lasting(self.form.value("INPUT")) != state.get("INPUT"):
            self.form.reset(_OF_ONE_DEM)

    @property
    def is_survey(self) -> bool:
        return bool(self.reference.kind == sources.SURVEY)

    @property
    def shift_only(self) -> bool:
        return bool(self.mode.currentIndex() == Mode.SHIFT_ONLY)

    def edited(self, name: str = "") -> None:
        if name == "INPUT" and (dem := lasting(self.form.value("INPUT"))) != self._dem:
            self._dem = dem
            self.form.reset(_OF_ONE_DEM)
            self.forget_outputs()
        self.algorithm = tasks.algorithm("aligndem" if self.shift_only else "correctdem")
        unused = self._unused()
        self.form.show_only(set(self.form.wrappers) - unused - {"CRS"})
        self.reference.show_all_but(unused)
        self.compare_button.setVisible(self.shift_only)
        self.filters.setVisible("FILTER_POINTS" not in unused)
        self.run_button.setText(tr("Download and correct") if self.reference.kind == "DOWNLOAD" else tr("Correct"))
        self._say_if_outdated()
        super().edited(name)

    def _unused(self) -> set[str]:
        """The parameters that the algorithm lacks, or that do not apply to the source."""
        bare_earth = self.mode.currentIndex() == Mode.BARE_EARTH
        lacking = {
            name for name in (*self.form.wrappers, "DOWNLOAD", "TARGET") if not self.algorithm.parameterDefinition(name)
        }
        return lacking | sources.not_applying(self.reference.kind, self.reference.from_layer, bare_earth)

    def _forget_points(self) -> None:
        self.survey.table.set_roles({})
        self.survey.display(())
        if self.marks is not None:
            self.marks.clear()

    def _job(self) -> Any:
        """Changes when a run would write another DEM or another report."""
        inputs = {name: value for name, value in self.inputs().items() if name not in self.form.outputs()}
        return self.algorithm.name(), tasks.fingerprint(inputs)

    def _say_if_outdated(self) -> None:
        message = tr(
            "The corrected DEM and its report were made before your last change, and no longer match. Click Correct "
            "to write them again."
        )
        self.outdated.say("warning", *([] if self._written in (None, self._job()) else [message]))

    def forget_outputs(self) -> None:
        self._compared = None, {}
        self._written = None
        self.result_view.display({}, "")
        self.views.setTabEnabled(1, False)
        self.coverage.forget()
        super().forget_outputs()

    def inputs(self) -> dict[str, Any]:
        values = {**self.form.values(), **self.reference.values(), **self.survey.table.role_parameters()}
        values["TARGET"] = self.mode.currentIndex()
        unused = self._unused()
        return {name: value for name, value in values.items() if name not in unused}

    def _inputs_without(self, *names: str) -> dict[str, Any]:
        """Also without what only says where and for whom the outputs are written."""
        others = {*names, *TITLE_BLOCK, *self.form.outputs()}
        return {name: value for name, value in self.inputs().items() if name not in others}

    def _sources(self) -> dict[str, Any]:
        """The inputs that decide which points meet the DEM."""
        return self._inputs_without("METHOD", "TARGET")

    def area(self) -> Any:
        return self.form.value("INPUT")

    def editors(self) -> dict[str, QtWidgets.QWidget]:
        ours = {
            **self.reference.editors(),
            **dict.fromkeys(ROLE_LISTS.values(), self.survey.table),
            "TARGET": self.mode,
        }
        unused = self._unused() - {"TARGET"}
        editors = {name: editor for name, editor in {**super().editors(), **ours}.items() if name not in unused}
        return {**editors, "DOWNLOAD": self.reference.page(sources.DOWNLOAD)}

    def follow(self, target: str) -> None:
        modes = {"correctdem": Mode.SURFACE, "aligndem": Mode.SHIFT_ONLY}
        if target in modes:
            self.mode.setCurrentIndex(modes[target])
        self.reference.columns.ask([target])
        super().follow("TARGET" if target in modes else target)

    def problem(self) -> str:
        inputs = self.inputs()
        if "INPUT" not in inputs:
            return tr("Choose the DEM to correct. To try AltiDEM, use Raster > AltiDEM > Load sample data.")
        if self.reference.kind == "DOWNLOAD" and "DOWNLOAD" not in inputs:
            return tr(
                '"Shift only" cannot download. Choose another entry under "Correct" (TARGET), or get the points first '
                'with "Download laser points" (fetchlaser).'
            )
        if self.reference.parameter not in inputs:
            return tr(
                "Add laser files or survey points, or choose a point layer or a reference DEM. If you have none, "
                "download ICESat-2 heights (DOWNLOAD)."
            )
        if inputs["INPUT"] == inputs.get("REFERENCE"):
            return tr("The reference is the DEM itself. Choose another.")
        return ""

    def check(self) -> None:
        self.reference.suggest_crs_of(self.form.value("INPUT"))
        has_changed = self.coverage.inspect(self._sources(), self.is_survey)
        self._refit()
        if has_changed or self.notice.kind == "plain" or self.problem():
            super().check()
        if has_changed and not self.runner.busy:
            self.views.setCurrentIndex(0)

    def _refit(self) -> None:
        """Once the preview has listed the survey points."""
        if self.survey.table.points and self.coverage.found is not None and not self.coverage.reader.busy:
            self.survey.refit(self.algorithm, self._inputs_without())

    def _zoom_to(self, points: list[Any]) -> None:
        found = self.coverage.found
        if self.marks is not None and found is not None and points:
            self.marks.zoom_to([(point["x"], point["y"]) for point in points], found.crs, found.surroundings)

    def complain(self, outcome: tasks.Outcome) -> None:
        self.reference.columns.ask(ids_in(outcome.errors))
        super().complain(outcome)

    def pdf_name(self) -> str:
        return str(self.inputs().get("PROJECT", "")).strip() or super().pdf_name()

    def _previewed(self, outcome: tasks.Outcome) -> None:
        self._refit()
        self._tell(outcome)

    def _tell(self, outcome: tasks.Outcome) -> None:
        """The errors and warnings of the preview or its fit, unless those of a run are wanted."""
        if self.runner.busy or self.views.currentIndex() != 0:
            return
        if outcome.errors:
            self.complain(outcome)
        elif outcome.warnings:
            self.notice.say("warning", *outcome.warnings, *filter(None, [self.problem()]))

    def geoid_installed(self) -> None:
        self.coverage.forget()
        self.coverage.inspect(self._sources(), self.is_survey)

    def _results(self) -> dict[str, Any]:
        """The results so far for the present inputs, by the heading of their column."""
        job = tasks.fingerprint(self._sources()), self.mode.currentIndex()
        if self._compared[0] != job:
            self._compared = job, {}
        return self._compared[1]

    def _heading(self) -> str:
        return self.methods[self.form.value("METHOD")] if self.shift_only else tr("Corrected DEM")

    def run(self) -> None:
        self.check()
        results = self._results()
        heading = self._heading()
        if destination_text(self.form.value("OUTPUT")) == tasks.TEMPORARY:
            note = tr("The corrected DEM is a temporary file. To keep it, export the layer or name the file (OUTPUT).")
        else:
            note = tr("The corrected DEM is saved as {path}.", path=destination_text(self.form.value("OUTPUT")))
        job = self._job()

        def written(result: dict[str, Any]) -> None:
            self._written = job
            self._say_if_outdated()
            self._add(results, heading, {**result, "note": note})

        self.start(written)

    def _add(self, results: dict[str, Any], heading: str, result: dict[str, Any], current: str = "") -> None:
        results[heading] = result
        self.views.setTabEnabled(1, True)
        self.views.setCurrentIndex(1)
        ordered = {name: results[name] for name in (*self.methods, heading) if name in results}
        self.result_view.display(ordered, current if current in results else heading)

    def compare(self) -> None:
        self.check()
        self._compare_next(self._results(), tasks.detached(self._sources()), self._heading())

    def _compare_next(self, results: dict[str, Any], sources: dict[str, Any], current: str) -> None:
        method = next((name for name in self.methods if name not in results), None)
        if method is None:
            self._add(results, current, results[current])
            return
        outputs = dict.fromkeys(("OUTPUT", "REPORT", "RESULT"), tasks.TEMPORARY)
        parameters = {**sources, **outputs, "METHOD": self.methods.index(method)}
        self.launch(
            tasks.algorithm("aligndem"), parameters, partial(self._compared_one, results, sources, current, method)
        )

    def _compared_one(
        self, results: dict[str, Any], sources: dict[str, Any], current: str, method: str, outcome: tasks.Outcome
    ) -> None:
        if outcome.value is None and (outcome.geoid_wanted or not outcome.errors):
            self.complain(outcome)
            return
        result: dict[str, Any] = {"error": outcome.errors}
        if outcome.value is not None:
            note = tr('The comparison keeps no DEM. To get one, choose its "Method" (METHOD) and click Correct.')
            result = {**result_of(outcome), "note": note}
            discard(outcome.value["OUTPUT"])
        self._add(results, method, result, current)
        self._compare_next(results, sources, current)

    def _announce(self, result: dict[str, Any]) -> None:
        if "error" in result:
            self.set_report("")
            self.notice.say("error", *result["error"])
        else:
            self.announce(result["note"], result)

    def changeEvent(self, event: Any) -> None:
        """The user may have been away to select features or to change a layer's properties."""
        super().changeEvent(event)
        if event.type() == QEvent.Type.ActivationChange and self.isActiveWindow():
            self.edited()

    def done(self, code: int) -> None:
        self.coverage.forget(files_too=True)
        self._compared = None, {}
        self.reference.columns.fold()
        if self.marks is not None:
            self.marks.clear()
        super().done(code)
