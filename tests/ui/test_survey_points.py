"""Survey points in Correct DEM, driven as a surveyor would."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from qgis import core, gui
from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import QMimeData, QPoint, QPointF, Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QDragEnterEvent, QDropEvent
from qgis.PyQt.QtTest import QTest

from altidem.ui.correct import Mode
from altidem.ui.point_table import AFTER, BEFORE, NAME, REMARK, ROLE
from support.drone import CRS, Site
from support.files import reproject
from support.window import add_layer, layer_named, settle

BLUNDER = 5


@pytest.fixture
def site(tmp_path):
    """The height of P106 is mistyped by 2 m."""
    site = Site(tmp_path)
    site.z[BLUNDER] += 2
    return site


@pytest.fixture
def dialog(window, site):
    dialog = window.menu.correct()
    dialog.form.set(INPUT=add_layer(site.dem(), "dem").id())
    return dialog


@pytest.fixture
def filled(dialog, site):
    """With a table that has no header and no CRS."""
    dialog.reference.survey_files.add([str(site.table(header=""))])
    settle(dialog)
    return dialog


def cells(dialog, column):
    table = dialog.survey.table
    return [table.item(row, column).text() for row in range(table.rowCount())]


def residuals(dialog, column):
    return np.array(cells(dialog, column), float)


def click(dialog, row, column):
    table = dialog.survey.table
    table.scrollToItem(table.item(row, column))
    place = table.visualItemRect(table.item(row, column)).center()
    QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=place)


def give_role(dialog, row, label):
    click(dialog, row, ROLE)
    menu = dialog.survey.table.role_menu
    assert menu.isVisible()
    next(action for action in menu.actions() if action.text() == label).trigger()
    menu.close()


def drop(widget, path):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path))])
    how = Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    QtWidgets.QApplication.sendEvent(widget, QDragEnterEvent(QPoint(5, 5), *how))
    QtWidgets.QApplication.sendEvent(widget, QDropEvent(QPointF(5, 5), *how))


def fields_in_view(dialog):
    """Everything that takes a value. The text field of a drop-down or a spin box is a part of it."""
    kinds = (QtWidgets.QComboBox, QtWidgets.QLineEdit, QtWidgets.QAbstractSpinBox, QtWidgets.QCheckBox)
    fields = dialog.findChildren((*kinds, QtWidgets.QListWidget, QtWidgets.QTableWidget))
    return [field for field in fields if field.isVisible() and not isinstance(field.parent(), kinds)]


def offered(dialog):
    """The parameters that have a field on any page."""
    found = set()
    for index in reversed(range(dialog.pages.count())):
        dialog.pages.setCurrentIndex(index)
        found |= {name for name in dialog.form.wrappers if dialog.form.widget(name).isVisible()}
    return found


def test_the_table_fills_by_itself_and_marks_the_blunder(filled, site):
    assert cells(filled, NAME) == site.names
    planted = np.where(np.arange(site.count) == BLUNDER, -2, 0)
    assert residuals(filled, BEFORE) == pytest.approx(planted + site.offset, abs=0.07)
    assert residuals(filled, AFTER) == pytest.approx(planted, abs=0.07)
    assert [bool(remark) for remark in cells(filled, REMARK)] == (planted != 0).tolist()
    assert "P106" in filled.notice.toPlainText()
    assert len(core.QgsProject.instance().mapLayers()) == 1


@pytest.mark.parametrize("mode", [Mode.SURFACE, Mode.SHIFT_ONLY])
def test_roles_are_refitted_as_a_run_would_and_an_older_dem_is_flagged(filled, tmp_path, mode):
    filled.mode.setCurrentIndex(mode)
    filled.form.set(RESULT=str(tmp_path / "result.json"))
    give_role(filled, BLUNDER, "Switched off")
    give_role(filled, 2, "Check point")
    settle(filled)
    assert not filled.notice.isVisible()
    filled.run_button.click()
    settle(filled)
    points = json.loads((tmp_path / "result.json").read_text("utf-8"))["details"]["points"]
    roles = {point["name"]: point["role"] for point in points if point["role"] != "control"}
    assert roles == {"P106": "off", "P103": "check"}
    written = residuals(filled, AFTER)
    assert written == pytest.approx([point["dh_after"] for point in points], abs=0.00051)
    assert not filled.outdated.isVisible()

    filled.views.setCurrentIndex(0)
    for row in (0, 1, 4):
        give_role(filled, row, "Switched off")
    settle(filled)
    assert (residuals(filled, AFTER) != written).any()
    assert filled.outdated.isVisible()
    assert len(core.QgsProject.instance().mapLayers()) == 2


def test_with_every_point_off_the_table_stays_and_roles_can_be_restored(filled, site):
    filled.survey.table.selectAll()
    filled.survey.table.role_menu.actions()[-1].trigger()
    settle(filled)
    assert filled.notice.kind == "error"
    assert cells(filled, AFTER) == ["–"] * site.count
    filled.survey.reset_button.click()
    settle(filled)
    assert np.median(np.abs(residuals(filled, AFTER))) < 0.05


def test_a_mended_file_is_read_again(filled, site):
    site.z[BLUNDER] -= 2
    path = site.table(header="")
    os.utime(path, (0, 0))
    filled.edited()  # as when the user comes back from the editor
    settle(filled)
    assert not any(cells(filled, REMARK))


def test_roles_stay_with_their_file(window, filled, site):
    give_role(filled, 2, "Check point")
    filled.close()
    again = type(filled)(window)
    assert again.inputs()["CHECK_POINTS"] == "P103;"
    again.reference.survey_files.set_paths([str(site.layer())])
    assert "CHECK_POINTS" not in again.inputs()


def test_a_layer_brings_its_roles_and_a_name_may_hold_a_comma(dialog, site):
    site.names[0] = "Gate, <b>north</b>"
    layer = add_layer(site.layer(role=["GCP"] * 13 + ["check"] * 3), "marks")
    dialog.form.set(POINTS=layer.id())
    settle(dialog)
    give_role(dialog, 0, "Switched off")
    give_role(dialog, 15, "Control point")
    settle(dialog)
    assert cells(dialog, NAME) == site.names
    assert [point["role"] for point in dialog.survey.table.points] == [
        "off",
        *["control"] * 12,
        "check",
        "check",
        "control",
    ]
    assert len(fields_in_view(dialog)) <= 10


def test_zoom_to_a_point_on_a_map_in_another_crs(window, filled, site):
    window.canvas.setDestinationCrs(core.QgsCoordinateReferenceSystem("EPSG:3857"))
    click(filled, 7, NAME)
    filled.survey.zoom_button.click()
    place = [axis[7] for axis in reproject(site.x, site.y, CRS, "EPSG:3857")]
    for shown in (window.canvas.center(), filled.marks.markers[0].center()):
        assert [shown.x(), shown.y()] == pytest.approx(place, abs=0.05)
    assert 50 < window.canvas.extent().height() < 200
    filled.close()
    assert not any(isinstance(item, gui.QgsVertexMarker) for item in window.canvas.scene().items())


def test_a_dropped_file_goes_to_the_tab_of_its_kind(dialog, site, tmp_path):
    tabs, table = dialog.reference, str(site.table(header=""))
    tabs.choose("FILES")
    drop(tabs, table)
    settle(dialog)
    assert (tabs.kind, tabs.survey_files.paths(), tabs.files.paths()) == ("SURVEY", [table], [])
    assert cells(dialog, NAME) == site.names

    laser = tmp_path / "atl08.csv"
    laser.write_text("longitude,latitude,h_te_best_fit\n9,49,100\n")
    tabs.survey_files.set_paths([])
    drop(tabs, laser)
    settle(dialog)
    assert (tabs.kind, tabs.survey_files.paths(), tabs.files.paths()) == ("FILES", [], [str(laser)])


def test_only_the_columns_that_the_reader_asks_for_are_shown(dialog, site, tmp_path):
    rows = "".join(f"{x},{y},{z},{z + 1.8}\n" for x, y, z in zip(site.x, site.y, site.z))
    (tmp_path / "two.csv").write_text("easting,northing,elevation_a,elevation_b\n" + rows)
    dialog.reference.add([str(tmp_path / "two.csv")])
    settle(dialog)
    editors = dialog.reference.columns.editors
    assert [name for name, editor in editors.items() if editor.isVisible()] == ["HEIGHT_FIELD"]
    editors["HEIGHT_FIELD"].setCurrentText("elevation_a")
    settle(dialog)
    assert np.median(residuals(dialog, BEFORE)) == pytest.approx(site.offset, abs=0.03)


@pytest.mark.parametrize("mode", list(Mode))
def test_at_most_ten_fields_are_in_view(filled, mode):
    filled.mode.setCurrentIndex(mode)
    for index in range(filled.reference.count()):
        filled.reference.setCurrentIndex(index)
        assert 5 <= len(fields_in_view(filled)) <= 10


def test_only_what_applies_to_the_source_is_offered_or_passed_on(filled):
    of_laser = {"MAX_CANOPY", "MIN_SENSITIVITY", "NIGHT_ONLY", "FILTER_POINTS", "SEGMENTS_20M", "CANOPY"}
    of_survey, of_all = {"PROJECT", "AUTHOR", "DATE"}, {"EXCLUDE", "STABLE", "SEARCH_RANGE"}
    filled.form.set(MAX_CANOPY=9, PROJECT="Quarry", REFERENCE_DATUM=5)
    for source, own in {"REFERENCE": {"REFERENCE_BAND"}, "FILES": of_laser, "SURVEY": of_survey}.items():
        filled.reference.choose(source)
        assert offered(filled) & (of_laser | of_survey | of_all | {"REFERENCE_BAND"}) == own | of_all
        assert ("MAX_CANOPY" in filled.inputs()) == (source == "FILES")
        assert ("PROJECT" in filled.inputs()) == (source == "SURVEY")
        assert filled.inputs().get("REFERENCE_DATUM") == (5 if source == "SURVEY" else None)


def last_command():
    if hasattr(gui.QgsGui, "historyProviderRegistry"):
        return gui.QgsGui.historyProviderRegistry().queryEntries(providerId="processing")[-1].entry["python_command"]
    from processing.core.ProcessingLog import ProcessingLog

    return ProcessingLog.getLogEntries()[-1].text


def test_the_run_is_in_the_history_and_runs_again_without_the_project(filled):
    import processing

    filled.form.set(CRS=core.QgsCoordinateReferenceSystem(CRS), PROJECT='O\'Neill "采石场"')
    give_role(filled, 0, "Switched off")
    filled.run_button.click()
    settle(filled)
    first = Path(layer_named("Corrected DEM").source()).read_bytes()
    core.QgsProject.instance().clear()
    again = eval(last_command(), {"processing": processing, **vars(core)})
    assert Path(again["OUTPUT"]).read_bytes() == first
    assert "采石场" in Path(again["REPORT"]).read_text("utf-8")


def test_a_certificate_needs_only_the_name_of_the_project(filled, tmp_path):
    QTest.keyClicks(filled.form.widget("PROJECT"), "Quarry 3/4")
    assert not filled.pdf_button.isEnabled()
    filled.run_button.click()
    settle(filled)
    core.QgsSettings().setValue("AltiDEM/folder", str(tmp_path))
    QTimer.singleShot(0, lambda: QtWidgets.QApplication.activeModalWidget().accept())
    filled.pdf_button.click()
    settle(filled)
    assert (tmp_path / "Quarry 3_4.pdf").read_bytes().startswith(b"%PDF")
    report = Path(filled.report).read_text("utf-8")
    assert "Accuracy certificate" in report
    assert "Quarry 3/4" in report
