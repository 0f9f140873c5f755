"""The Raster menu's entries and the toolbar button. A window's code loads when it is first opened."""

from __future__ import annotations

from functools import partial
from importlib import import_module
from typing import Any, Callable

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt import QtWidgets, sip
from qgis.PyQt.QtCore import QObject, Qt
from qgis.PyQt.QtGui import QIcon

from ..algorithms.core.text import tr
from ..algorithms.io.system.libraries import advice, package_of
from ..algorithms.io.system.resources import resource
from . import processing_windows, tasks

_TITLE = "&AltiDEM"


def _icon(name: str) -> QIcon:
    return QgsApplication.getThemeIcon(name) if name.endswith(".svg") else QIcon(str(resource("icons", f"{name}.svg")))


class Menu(QObject):
    def __init__(self, iface: Any) -> None:
        super().__init__()
        self.iface = iface
        self.windows: dict[str, Any] = {}
        self._sample: Any = None
        self.entries = QtWidgets.QMenu()
        self.models = QtWidgets.QMenu(tr("Edit a copy of a model"))
        self._add("altidem", tr("Correct DEM…"), self.correct)
        self._add_algorithm("assessaccuracy")
        self._add_algorithm("correctbias")
        self._add("fusion", tr("Fuse DEMs…"), self.fuse)
        self._add_algorithm("elevationchange")
        self._add_algorithm("stereodsm")
        self.entries.addSeparator()
        self._add("profile", tr("Profile viewer"), self.profile)
        self._add("laser", tr("Load sample data"), self.load_sample)
        self.entries.addMenu(self.models).setIcon(_icon("/processingModel.svg"))
        self.models.aboutToShow.connect(self._list_models)
        self._add("/mActionHelpContents.svg", tr("Help"), self.help)
        for action in self.entries.actions():
            iface.addPluginToRasterMenu(_TITLE, action)
        self.button = QtWidgets.QToolButton()
        self.button.setIcon(_icon("altidem"))
        self.button.setToolTip("AltiDEM")
        self.button.setMenu(self.entries)
        self.button.setPopupMode(QtWidgets.QToolButton.ToolButtonPopupMode.InstantPopup)
        self._button_action = iface.addToolBarWidget(self.button)

    def _add(self, icon: str, text: str, function: Callable[[], object]) -> None:
        self.entries.addAction(_icon(icon), text).triggered.connect(lambda: self._attempt(function))

    def _add_algorithm(self, name: str) -> None:
        """An entry that opens Processing's own dialog."""
        algorithm = tasks.algorithm(name)
        self._add(algorithm.groupId(), f"{algorithm.displayName()}…", partial(processing_windows.open_algorithm, name))

    def _attempt(self, function: Callable[[], object]) -> None:
        try:
            function()
        except ImportError as error:
            if not package_of(error):
                raise
            self._complain(advice(package_of(error)))

    def _complain(self, *messages: str) -> None:
        for message in messages:
            self.iface.messageBar().pushCritical("AltiDEM", message)

    def _window(self, module: str, name: str, anchor: str = "") -> Any:
        """``anchor`` is the heading in the tutorial that its Help button opens."""
        if module not in self.windows:
            window = self.windows[module] = getattr(import_module(f".{module}", __package__), name)(
                self.iface.mainWindow()
            )
            window.setWindowIcon(_icon("altidem"))
            if hasattr(window, "help_wanted"):
                window.help_wanted.connect(partial(self.help, anchor))
        window = self.windows[module]
        window.show()
        window.raise_()
        window.activateWindow()
        return window

    def correct(self) -> Any:
        window = self._window("correct", "CorrectDialog", "correct-a-dem")
        window.use_canvas(self.iface.mapCanvas())
        return window

    def fuse(self) -> Any:
        return self._window("fuse", "FuseDialog", "fuse-dems")

    def help(self, anchor: str = "") -> Any:
        window = self._window("help", "HelpWindow")
        window.open_page("tutorial", anchor)
        return window

    def profile(self) -> Any:
        from .profile import ProfileDock

        if "profile" not in self.windows:
            self.windows["profile"] = ProfileDock(self.iface.mapCanvas(), self.iface.mainWindow())
            self.iface.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self.windows["profile"])
            self.iface.mainWindow().resizeDocks([self.windows["profile"]], [300], Qt.Orientation.Vertical)
        self.windows["profile"].setUserVisible(True)
        return self.windows["profile"]

    def load_sample(self) -> None:
        from .sample import SampleLoader

        self._sample = self._sample or SampleLoader(tasks.Runner(self), self._sample_ready, self._complain)
        self._sample.load()

    def _sample_ready(self, dem: str, sample: Any) -> None:
        self.iface.setActiveLayer(QgsProject.instance().mapLayer(dem))
        self.iface.zoomToActiveLayer()
        self.correct().use(dem, [sample.laser])
        east, north, up = sample.planted
        message = tr(
            "The sample DEM is misplaced. It must move {east:.1f} m east, {south:.1f} m south and {up:.1f} m up.",
            east=east,
            south=-north,
            up=up,
        )
        self.iface.messageBar().pushInfo("AltiDEM", message)

    def _list_models(self) -> None:
        self.models.clear()
        for model in QgsApplication.processingRegistry().providerById("altidem").algorithms():
            if model.groupId() == "models":
                action = self.models.addAction(model.displayName())
                name = model.name()
                action.triggered.connect(lambda _=False, name=name: self.edit_model(name))

    def edit_model(self, name: str) -> Any:
        return processing_windows.edit_model(name, self.iface)

    def remove(self) -> None:
        for window in self.windows.values():
            window.close()
        if "profile" in self.windows:
            self.windows["profile"].stop()
            self.iface.removeDockWidget(self.windows["profile"])
        tasks.finish_all()
        for action in self.entries.actions():
            self.iface.removePluginRasterMenu(_TITLE, action)
        self.iface.removeToolBarIcon(self._button_action)
        # At once, not later: a reload would meet the old widgets, and their code would be gone.
        for item in (*self.windows.values(), self._button_action, self.button, self.models, self.entries):
            if isinstance(item, QObject) and not sip.isdeleted(item):
                sip.delete(item)
        self.windows.clear()
