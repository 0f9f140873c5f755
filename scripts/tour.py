"""Runs inside QGIS for scripts/screenshots.py: installs the zip and follows the tutorial, taking pictures."""

import os
import shutil
import sys
import time
import traceback

import pyplugin_installer
from PIL import Image
from qgis import utils
from qgis.core import QgsApplication, QgsProject, QgsSettings
from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import QEventLoop, Qt, QTimer


def settle():
    """Until no task has run, and the map has not drawn, for a second."""
    loop, quiet_since = QEventLoop(), time.monotonic()
    while time.monotonic() - quiet_since < 1:
        QTimer.singleShot(50, loop.quit)
        loop.exec()
        if QgsApplication.taskManager().countActiveTasks() or utils.iface.mapCanvas().isDrawing():
            quiet_since = time.monotonic()


def picture(widget, name):
    settle()
    path = os.path.join(os.environ["ALTIDEM_PICTURES"], f"{name}.png")
    widget.grab().save(path)
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def detail(widget, name):
    """A picture that the manual does not show."""
    if os.environ.get("ALTIDEM_EVERY_PAGE"):
        picture(widget, name)


def press(button):
    button.click()
    settle()


def correct_the_sample(menu):
    menu.load_sample()
    settle()
    dialog = menu.windows["correct"]
    dialog.pages.setCurrentIndex(1)
    picture(dialog, "filters")
    dialog.pages.setCurrentIndex(0)
    press(dialog.run_button)
    picture(dialog, "result")
    dialog.close()


def certify_a_survey(menu, dem, table):
    """From a drone DEM and a table with no header to a PDF, with no typing but the project's name."""
    utils.iface.newProject(False)
    dialog = menu.correct()
    dialog.use(utils.iface.addRasterLayer(dem, "drone").id(), [])
    detail(dialog, "survey-empty")
    dialog.reference.add([table])
    dialog.form.set(PROJECT="North quarry")
    settle()
    points = dialog.survey.table
    for row in (2, 9, 14):
        points.selectRow(row)
        points.role_menu.actions()[1].trigger()
    points.scrollToTop()
    points.clearSelection()
    picture(dialog, "survey")
    press(dialog.run_button)
    detail(dialog, "survey-result")
    folder = os.environ["ALTIDEM_PICTURES"] if os.environ.get("ALTIDEM_EVERY_PAGE") else os.path.dirname(table)
    QgsSettings().setValue("AltiDEM/folder", folder)
    QTimer.singleShot(500, lambda: QtWidgets.QApplication.activeModalWidget().accept())
    press(dialog.pdf_button)
    if not os.path.isfile(os.path.join(folder, "North quarry.pdf")):
        raise RuntimeError(f"no certificate was written: {dialog.notice.toPlainText()}")
    detail(dialog, "survey-saved")
    dialog.views.setCurrentIndex(0)
    points.selectRow(5)
    points.role_menu.actions()[2].trigger()
    press(dialog.survey.zoom_button)
    dialog.reference.columns.all_button.click()
    detail(dialog, "survey-changed")
    if os.environ.get("ALTIDEM_EVERY_PAGE"):
        every_tab(dialog, "survey")
    detail(utils.iface.mainWindow(), "survey-map")
    dialog.close()


def correct_own_files(menu, dem, table, height_column):
    """What a user does with the mouse alone. The table is in the DEM's CRS, and the DEM's heights are above EGM96."""
    utils.iface.newProject(False)
    layer = utils.iface.addRasterLayer(dem, os.path.basename(dem))
    dialog = menu.correct()
    dialog.use(layer.id(), [table])
    dialog.form.set(DEM_DATUM=2)
    picture(dialog, "own-question")
    dialog.reference.columns.all_button.setChecked(True)
    box = dialog.reference.columns.boxes["HEIGHT_FIELD"]
    box.setCurrentIndex(box.findData(height_column))
    crs = dialog.form.widget("CRS").findChild(QtWidgets.QComboBox)
    crs.setCurrentIndex(crs.findText(layer.crs().authid(), Qt.MatchFlag.MatchContains))
    picture(dialog, "own-preview")
    press(dialog.run_button)
    picture(dialog, "own-result")
    shutil.copy(dialog.report, os.path.join(os.environ["ALTIDEM_PICTURES"], "own-report.html"))
    dialog.close()
    utils.iface.zoomFull()
    picture(utils.iface.mainWindow(), "own-map")


def tour():
    window = utils.iface.mainWindow()
    window.setGeometry(0, 0, 1366, 768)
    window.findChild(QtWidgets.QDockWidget, "Browser").hide()
    pyplugin_installer.instance().installFromZipFile(os.environ["ALTIDEM_ZIP"])
    menu = utils.plugins["altidem"].menu
    correct_the_sample(menu)

    rasters = [layer for layer in QgsProject.instance().mapLayers().values() if layer.providerType() == "gdal"]
    if len(rasters) != 2 or any(layer.renderer().type() == "singlebandgray" for layer in rasters):
        raise RuntimeError("the corrected DEM did not load with its style")
    utils.iface.messageBar().clearWidgets()
    profile = menu.profile()
    settle()
    profile.dems.selectAllOptions()
    profile.chart.fit_heights(4, 10)
    settle()
    profile.chart.hovered.emit(6.0)
    utils.iface.zoomFull()
    picture(window, "profile")

    fuse = menu.fuse()
    fuse.table.add([layer.id() for layer in rasters])
    fuse.form.set(POINTS=profile.layers.currentLayer().id())
    picture(fuse, "fuse")
    if os.environ.get("ALTIDEM_EVERY_PAGE"):
        every_page(menu)
    fuse.close()
    profile.hide()
    certify_a_survey(menu, *os.environ["ALTIDEM_SURVEY"].split(os.pathsep))
    if os.environ.get("ALTIDEM_OWN_FILES"):
        correct_own_files(menu, *os.environ["ALTIDEM_OWN_FILES"].split(","))

    utils.reloadPlugin("altidem")
    utils.unloadPlugin("altidem")
    settle()
    left = [widget for widget in QtWidgets.QApplication.allWidgets() if type(widget).__module__.startswith("altidem")]
    left += [action for action in utils.iface.rasterMenu().actions() if "AltiDEM" in action.text()]
    if left:
        raise RuntimeError(f"unloading left {left} behind")


def every_tab(dialog, name):
    for number, tabs in enumerate(dialog.findChildren(QtWidgets.QTabWidget)):
        first = tabs.currentIndex()
        for index in sorted(set(range(tabs.count())) - {first}):
            tabs.setCurrentIndex(index)
            picture(dialog, f"{name}-{number}-{index}")
        tabs.setCurrentIndex(first)


def every_page(menu):
    """What the manual does not show, for checking a layout or a translation."""
    for name in ("correct", "fuse"):
        every_tab(getattr(menu, name)(), name)
    manual = menu.help()
    picture(manual, "help")
    manual.open_page("reference", "correctdem")
    picture(manual, "reference")
    manual.close()
    designer = menu.edit_model("checked_fusion")
    designer.resize(1366, 768)
    picture(designer, "model")
    designer.hide()


def main():
    try:
        tour()
        status = 0
    except Exception:
        traceback.print_exc(file=sys.__stderr__)
        status = 1
    os._exit(status)


# QGIS shows a plugin's uncaught errors in a box that would wait for a click.
sys.excepthook = lambda *error: (traceback.print_exception(*error, file=sys.__stderr__), os._exit(1))
QTimer.singleShot(0, main)
