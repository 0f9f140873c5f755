"""The frame of a map in a report: real coordinates on its axes, and a scale bar."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.grid import Grid
from ...core.text import tr
from ...core.units import METRE, same_unit, unit_symbol
from ..geodesy.crs import ground_scale, horizontal, is_geographic, spatial_reference

_FRAMED = "map"
# Eastings have six to eight digits, so that more labels would touch on a map that shares the page with another.
_MOST_X_INTERVALS, _MOST_Y_INTERVALS = 3, 4
# The scale bar's greatest length and its margin, as shares of the map's width.
_BAR_SHARE = 0.3
_BAR_MARGIN = 0.05
_LABEL_POINTS = 8
# Kilometres. A smaller site is measured in metres.
_SMALL_SITE = 5.0


def map_frame(axes: Any, grid: Grid) -> None:
    """Show the grid's extent on axes whose data are kilometres east and north of the grid's centre."""
    if axes.get_gid() == _FRAMED:
        return
    axes.set_gid(_FRAMED)
    scale = ground_scale(grid)
    x, y = grid.outline(2)
    east, north = (metres / 1000 for metres in scale.to_metres(*grid.to_pixel(x, y)))
    axes.set(xlim=(east.min(), east.max()), ylim=(north.min(), north.max()), aspect="equal")
    axes.tick_params(labelsize=_LABEL_POINTS)
    if is_geographic(grid.crs) and _is_small(axes):
        offset_frame(axes)
    else:
        _show_coordinates(axes, grid)
    _scale_bar(axes, float(np.ptp(east)))


def offset_frame(axes: Any) -> None:
    """Label axes whose data are kilometres east and north of a centre; in metres, if they show a small site."""
    unit, factor = ("m", 1000) if _is_small(axes) else ("km", 1)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda kilometres, _: _labels(np.array([factor * kilometres]))[0])
    axes.set(xlabel=tr("East ({unit})", unit=unit), ylabel=tr("North ({unit})", unit=unit), aspect="equal")


def _is_small(axes: Any) -> bool:
    return bool(max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())) < _SMALL_SITE)


def _show_coordinates(axes: Any, grid: Grid) -> None:
    scale = ground_scale(grid)
    x, y = grid.outline(2)
    centre_x, centre_y = grid.to_map(*grid.centre)
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    x_ticks = _round_values(x, _MOST_X_INTERVALS)
    y_ticks = _round_values(y, _MOST_Y_INTERVALS)
    axes.set_xticks(scale.to_metres(*grid.to_pixel(x_ticks, centre_y))[0] / 1000)
    axes.set_yticks(scale.to_metres(*grid.to_pixel(centre_x, y_ticks))[1] / 1000)
    axes.set_xticklabels(_labels(x_ticks))
    axes.set_yticklabels(_labels(y_ticks), rotation=90, va="center")
    x_label, y_label = axis_titles(grid.crs)
    axes.set(xlabel=x_label, ylabel=y_label, **limits)


def _round_values(coordinates: np.ndarray, intervals: int) -> np.ndarray:
    from matplotlib.ticker import MaxNLocator

    low, high = coordinates.min(), coordinates.max()
    values = MaxNLocator(intervals, steps=[1, 2, 5, 10]).tick_values(low, high)
    return values[(values >= low) & (values <= high)]


def _labels(values: np.ndarray) -> list[str]:
    return [f"{round(value, 8) + 0.0:.12g}".replace("-", "−") for value in values.tolist()]


def axis_titles(crs: str) -> tuple[str, str]:
    """The names of the coordinates, with their unit."""
    reference = spatial_reference(horizontal(crs))
    if reference.IsGeographic():
        return tr("Longitude (°)"), tr("Latitude (°)")
    unit = reference.GetLinearUnits()
    symbol = "m" if same_unit(unit, METRE) else unit_symbol(unit)
    return tr("Easting ({unit})", unit=symbol), tr("Northing ({unit})", unit=symbol)


def _scale_bar(axes: Any, width_km: float) -> None:
    """A bar of 1, 2 or 5 times a power of ten, in the lower left corner."""
    from matplotlib.patheffects import withStroke

    power = 10 ** np.floor(np.log10(_BAR_SHARE * width_km))
    length_km = max(step * power for step in (1, 2, 5) if step * power <= _BAR_SHARE * width_km or step == 1)
    text = f"{length_km:g} km" if length_km >= 1 else f"{1000 * length_km:g} m"
    start, end = _BAR_MARGIN, _BAR_MARGIN + length_km / width_km
    on_top = {"transform": axes.transAxes, "color": "black", "zorder": 10, "in_layout": False}
    halo = [withStroke(linewidth=4, foreground="white")]
    axes.plot([start, end], [_BAR_MARGIN] * 2, linewidth=2, solid_capstyle="butt", path_effects=halo, **on_top)
    middle = ((start + end) / 2, _BAR_MARGIN)
    place = {"xycoords": on_top.pop("transform"), "xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
    axes.annotate(text, middle, fontsize=_LABEL_POINTS, path_effects=halo, **place, **on_top)
