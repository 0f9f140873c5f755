"""Algorithms are found under the usual words, and their Help button needs no network."""

import html
from pathlib import Path

import pytest
from qgis.PyQt.QtCore import QUrl


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("ICESat-2", "aligndem"),
        ("co-registration", "registernuthkaab"),
        ("coregistration", "aligndem"),
        ("vertical datum", "convertheights"),
        ("NoData", "fillvoids"),
        ("glacier DoD", "elevationchange"),
        ("DTM", "dsmtodtm"),
        ("配准", "registerlzd"),
        *(
            (words, name)
            for words in ("drone", "UAV", "GCP", "GCPs", "check point", "checkpoint", "无人机", "控制点", "检查点")
            for name in ("correctdem", "aligndem", "correctbias", "assessaccuracy")
        ),
        ("certificate", "assessaccuracy"),
    ],
)
def test_the_toolbox_search_finds(qgis, words, name):
    from qgis.gui import QgsProcessingToolboxProxyModel

    model = QgsProcessingToolboxProxyModel(None, qgis.processingRegistry())
    model.setFilterString(words)

    def found(parent):
        for row in range(model.rowCount(parent)):
            index = model.index(row, 0, parent)
            algorithm = model.toolboxModel().algorithmForIndex(model.mapToSource(index))
            yield from [algorithm.id()] if algorithm else found(index)

    assert f"altidem:{name}" in list(found(model.index(-1, -1)))


def test_every_help_button_opens_a_local_page(qgis):
    for algorithm in qgis.processingRegistry().providerById("altidem").algorithms():
        page = Path(QUrl(algorithm.helpUrl()).toLocalFile()).read_text(encoding="utf-8")
        assert html.escape(algorithm.displayName()) in page
        assert all(parameter.name() in page for parameter in algorithm.parameterDefinitions())
