"""Height differences by class of point, and on a map."""

from __future__ import annotations

import numpy as np

from ...core.accuracy import LEAST_TO_JUDGE, Classes, canopy_classes, classify
from ...core.statistics import Accuracy
from ...core.text import tr
from ...io.reports import plots
from ...io.reports.report import Report
from ..control.placed import Control
from .criteria import Criteria

_RELIEF_CELLS = 500
# Inches: the width that maps share on a page, the room for their titles and axes, and the limits of their height.
_MAPS_WIDTH = 7.4
_MARGINS = 0.9
_LOWEST_MAP = 2.8
_HIGHEST_MAP = 6.5


def point_classes(control: Control, slope: np.ndarray, criteria: Criteria) -> dict[str, Classes]:
    """The ways to break accuracy down that the points' attributes allow."""
    classes = {"slope": classify(slope, criteria.slope_classes, "°", tr("at an edge or beside NoData"))}
    if (canopy := control.canopy) is not None:
        classes["canopy"] = canopy_classes(canopy, criteria.canopy_classes)
    if control.points.column("track") is not None and not control.is_survey:
        classes["track"] = Classes(*control.tracks())
    return classes


def is_worth_comparing(classes: list[Accuracy], control: Control) -> bool:
    """A small survey has only a few points in each class, and its report has a row for every point."""
    return not control.is_survey or sum(each.count >= LEAST_TO_JUDGE for each in classes) > 1


def class_titles() -> dict[str, str]:
    return {"slope": tr("Slope"), "canopy": tr("Canopy height"), "track": tr("Track"), "zone": tr("Zone")}


def add_histograms(report: Report, series: dict[str, np.ndarray]) -> None:
    figure, axes = plots.new_figure(height=3)
    plots.draw_histograms(axes, series)
    report.figure(figure, tr("Differences within four NMADs of the median."))


def add_residual_map(report: Report, control: Control, panels: dict[str, np.ndarray], caption: str) -> None:
    """Maps of height differences over the DEM's relief, all on the colour scale of the first."""
    heights, grid = control.dem.overview(_RELIEF_CELLS)
    wide, high = np.ptp(control.dem.scale.to_metres(*control.dem.grid.to_pixel(*control.dem.grid.outline(2))), axis=1)
    height = float(np.clip(_MAPS_WIDTH / len(panels) * high / wide + _MARGINS, _LOWEST_MAP, _HIGHEST_MAP))
    figure, axes = plots.new_figure(1, len(panels), height=height, squeeze=False, sharey=True)
    limit = plots.symmetric_limit(next(iter(panels.values())))
    for panel, (title, dh) in zip(axes[0], panels.items()):
        plots.draw_hillshade(panel, heights, grid)
        points = plots.draw_residuals(panel, *control.metres, dh, limit)
        panel.set_title(title)
        panel.label_outer()
    figure.colorbar(points, ax=axes[0].tolist(), label=tr("DEM − reference (m)"), extend="both", shrink=0.8)
    report.figure(figure, caption)
