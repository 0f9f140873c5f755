"""Load sample data: a DEM with a planted shift and a simulated granule, kept in the user's QGIS profile."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, Callable

from qgis import core

from ..algorithms.core.text import tr
from ..algorithms.toolbox import styles
from . import tasks
from .form import revived

if TYPE_CHECKING:
    from ..algorithms.toolbox.run import Run
    from ..algorithms.workflows.sample import Sample

_POINTS = "laser_points.gpkg"


def _make(folder: str, run: Run) -> Sample:
    from ..algorithms.io.system.files import staged
    from ..algorithms.toolbox.feature_table import write_file
    from ..algorithms.toolbox.loaded_layers import released
    from ..algorithms.workflows.laser.importing import LaserOptions, import_laser
    from ..algorithms.workflows.sample import DEM_FILE, make_sample

    with released([os.path.join(folder, name) for name in (DEM_FILE, _POINTS)], run.context):
        sample = make_sample(folder)
        with staged(os.path.join(folder, _POINTS)) as path:
            write_file(path, import_laser([sample.laser], LaserOptions(), run.job), run.context)
    return sample


class SampleLoader:
    """``ready`` is given the DEM layer's id and the sample; ``failed``, the messages."""

    def __init__(self, runner: tasks.Runner, ready: Callable[[str, Sample], None], failed: Callable[..., None]) -> None:
        self.runner = runner
        self.ready = ready
        self.failed = failed
        self.folder = os.path.normpath(os.path.join(core.QgsApplication.qgisSettingsDirPath(), "altidem", "sample"))
        self.sample: Sample | None = None

    def load(self) -> None:
        if self.sample and all(map(os.path.exists, (self.sample.dem, self.sample.laser, self._points))):
            self._add(tasks.Outcome(self.sample))
        elif not self.runner.busy:
            folder = self.folder
            self.runner.start(
                tasks.Inspection(tr("Load sample data"), [], lambda run: _make(folder, run)), {}, self._add
            )

    @property
    def _points(self) -> str:
        return os.path.join(self.folder, _POINTS)

    def _add(self, outcome: tasks.Outcome) -> None:
        self.sample = sample = outcome.value
        if sample is None:
            self.failed(*outcome.errors)
            return
        dem = _layer(core.QgsRasterLayer, sample.dem, tr("Sample DEM"), styles.ELEVATION)
        _layer(core.QgsVectorLayer, self._points, tr("Sample tracks (simulated)"), styles.Style("classes", "track"))
        self.ready(dem.id(), sample)


def _layer(kind: Any, path: str, name: str, style: styles.Style) -> Any:
    project = core.QgsProject.instance()
    layer = project.mapLayer(revived(path) or "")
    if layer is None:
        layer = kind(path, name)
        styles.apply_style(layer, style)
        project.addMapLayer(layer)
    return layer
