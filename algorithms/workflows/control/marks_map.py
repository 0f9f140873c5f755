"""The map of a survey: each point with its name, its role and its residual."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.grid import Grid, Window
from ...core.survey import CHECK, CONTROL, OFF, role_labels
from ...core.text import tr
from ...io.geodesy.crs import ground_scale
from ...io.reports import plots
from ...io.reports.point_labels import label_points
from ...io.reports.report import Report
from .marks import Marks

_RELIEF_CELLS = 700
# The map shows the points and this share of their extent around them, if that is under half of the DEM's length and
# no more than this many cells. Otherwise it shows the whole DEM.
_SURROUND = 0.15
_MOST_CELLS = 16_000_000
_LEAST_SURROUND_CELLS = 20
# Inches: the width of the map itself, the room for its axes and legend, and the limits of the figure's height.
_MAP_WIDTH = 7.3
_MARGINS = 1.0
_LOWEST = 3.5
_HIGHEST = 10.0
# Small labels need more dots than other figures do.
_DPI = 170
# For these numbers of points, the size of the font and the radius of a symbol, in points.
_COUNTS = (40, 300)
_FONT_SIZES = (10.0, 6.5)
_RADII = (5.5, 3.0)
# Surveyors draw control as triangles.
_SYMBOLS = {CONTROL: "^", CHECK: "o", OFF: "s"}


def add_marks_map(report: Report, marks: Marks, roles: np.ndarray) -> None:
    """``roles`` are those to show. Where names are crowded, blunders and the largest residuals keep theirs."""
    heights, grid = _relief(marks)
    scale = ground_scale(grid)
    places = np.column_stack(scale.to_metres(*grid.to_pixel(marks.x, marks.y))) / 1000
    wide, high = np.ptp(scale.to_metres(*grid.to_pixel(*grid.outline(2))), axis=1)
    figure, axes = plots.new_figure(height=float(np.clip(_MAP_WIDTH * high / wide + _MARGINS, _LOWEST, _HIGHEST)))
    plots.draw_raster(axes, plots.hillshade(heights, grid), grid, cmap="gray", vmin=-2.0, vmax=1.0)
    radius = float(np.interp(len(marks), _COUNTS, _RADII))
    _draw_symbols(axes, marks, roles, places, radius)
    order = np.lexsort((-np.abs(np.nan_to_num(marks.dh)), ~marks.is_blunder))
    font_size = float(np.interp(len(marks), _COUNTS, _FONT_SIZES))
    unnamed = label_points(axes, places[order], marks.name[order].tolist(), font_size, radius)
    caption = tr("The points and their residuals: red where the DEM is too high, and blue where it is too low.")
    if unnamed:
        caption += " " + tr("There is no room for {count:,} of the names. The table lists every point.", count=unnamed)
    report.figure(figure, caption, _DPI)


def _relief(marks: Marks) -> tuple[np.ndarray, Grid]:
    dem = marks.dem
    window = Window.around(marks.column, marks.row)
    window = window.padded(max(int(_SURROUND * max(window.shape)), _LEAST_SURROUND_CELLS))
    if 2 * max(window.shape) > max(dem.grid.window.shape) or window.width * window.height > _MOST_CELLS:
        return dem.overview(_RELIEF_CELLS)
    step = max(window.shape) // _RELIEF_CELLS + 1
    return dem.read(window)[::step, ::step], dem.grid.cut(window).coarsened(step)


def _draw_symbols(axes: Any, marks: Marks, roles: np.ndarray, places: np.ndarray, radius: float) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.lines import Line2D

    limit = plots.symmetric_limit(marks.dh[(roles != OFF) & ~marks.is_blunder])
    colours = ScalarMappable(Normalize(-limit, limit), plots.DIVERGING)
    fills = colours.to_rgba(np.nan_to_num(marks.dh))
    fills[np.isnan(marks.dh) | (roles == OFF)] = (0.5, 0.5, 0.5, 1.0)
    keys = []
    for role, symbol in _SYMBOLS.items():
        if (shown := roles == role).any():
            style = {"marker": symbol, "s": (2 * radius) ** 2, "edgecolors": "black", "linewidths": 0.6}
            axes.scatter(*places[shown].T, c=fills[shown], zorder=3, clip_on=False, **style)
            keys.append(Line2D([], [], marker=symbol, color="black", mfc="white", ls="", label=role_labels()[role]))
    if marks.is_blunder.any():
        ring = {"marker": "o", "color": plots.RED, "mfc": "none", "mew": 1.5, "ls": "", "label": tr("Blunder")}
        keys += axes.plot(*places[marks.is_blunder].T, ms=3.2 * radius, scalex=False, scaley=False, **ring)
    axes.legend(handles=keys, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=len(keys), frameon=False)
    label = tr("Residual (m)") if marks.dh_after is None else tr("Residual after (m)")
    axes.figure.colorbar(colours, ax=axes, label=label, extend="both", shrink=0.7)
