"""The report of volumes: a table of all zones, and a page for each with its map and a section."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...core.grid import Window
from ...core.interpolate import nearest
from ...core.rounding import plus_minus, rounded_to
from ...core.statistics import Z95
from ...core.text import tr
from ...io.geodesy.crs import ground_scale
from ...io.reports import plots
from ...io.reports.report import Numeral, Report
from ..runtime.job import Job
from .bases import Base, BaseKind
from .pile import Yard
from .quantities import CUBIC_YARD, Quantities
from .section_plot import draw_section

# More pages would take minutes, and a report that no one can send.
_MOST_PAGES = 100
# A larger zone is drawn from its middle so many cells wide.
_MOST_DRAWN = 3000
_SECTION_POINTS = 400


def _unit(quantities: Quantities) -> tuple[str, float]:
    return ("yd³", CUBIC_YARD) if quantities.in_yards else ("m³", 1.0)


def volume_summary(quantities: Quantities) -> str:
    figures = quantities.figures()
    unit, size = _unit(quantities)
    interval = Z95 * figures["VOLUME_SIGMA"] / size
    summary = tr(
        "The net volume is {net} {unit} (95 % confidence): {above} {unit} lie above the base, and {below} {unit} "
        "below it.",
        net=plus_minus(figures["VOLUME"] / size, interval),
        above=rounded_to(figures["ABOVE"] / size, interval),
        below=rounded_to(figures["BELOW"] / size, interval),
        unit=unit,
    )
    if math.isnan(figures["TONNES"]):
        return summary
    return f"{summary} " + tr("That is {tonnes} t.", tonnes=rounded_to(figures["TONNES"], interval * size))


def volume_report(yard: Yard, quantities: Quantities, job: Job) -> Report:
    report = Report(tr("Volumes on {name}", name=yard.dem.name))
    report.verdict(volume_summary(quantities), good=not job.warnings)
    figures = quantities.figures()
    rows = quantities.rows()
    total = {"zone": tr("Total"), "area_m2": sum(pile.sums.area for pile in quantities.piles)}
    keys = {
        "above_m3": "ABOVE",
        "below_m3": "BELOW",
        "net_m3": "VOLUME",
        "sigma_m3": "VOLUME_SIGMA",
        "tonnes": "TONNES",
    }
    _add_table(report, quantities, [*rows, {**total, **{key: figures[name] for key, name in keys.items()}}], len(rows))
    report.paragraph(_base_note(yard.kind, quantities.of_heights))
    measured = [(index, pile.base) for index, pile in enumerate(quantities.piles) if pile.is_measured and pile.base]
    if len(measured) > _MOST_PAGES:
        report.paragraph(tr("The first {count} zones have a page of their own.", count=_MOST_PAGES))
    for index, base in measured[:_MOST_PAGES]:
        report.heading(quantities.names[index], new_page=True)
        _add_table(report, quantities, [rows[index]])
        _add_drawing(report, yard, index, base)
    return report


def _add_table(report: Report, quantities: Quantities, rows: list[dict[str, Any]], marked: int = -1) -> None:
    unit, size = _unit(quantities)
    volumes = (tr("Above the base"), tr("Below the base"), tr("Net"), tr("95 % interval"))
    header = [tr("Zone"), tr("Area (m²)"), *(f"{label} ({unit})" for label in volumes), tr("Mass (t)")]
    table = []
    for row in rows:
        interval = Z95 * row["sigma_m3"] / size
        texts = [rounded_to(row[key] / size, interval) for key in ("above_m3", "below_m3", "net_m3")]
        texts += [f"± {rounded_to(interval, interval)}", rounded_to(row["tonnes"], interval * size)]
        table.append([row["zone"], row["area_m2"], *map(Numeral, texts)])
    has_mass = np.isfinite(quantities.densities).any()
    report.table(header if has_mass else header[:-1], table, 1, marked=[marked], unfolded=True)


def _base_note(kind: BaseKind, of_heights: float) -> str:
    bases = {
        BaseKind.TOE: tr("The base is a smooth surface through the toe."),
        BaseKind.PLANE: tr("The base is the best plane through the toe."),
        BaseKind.LOWEST: tr("The base is level with the lowest point of the toe."),
        BaseKind.LEVEL: tr("The base is the given level."),
        BaseKind.DESIGN: tr("The base is the design. What lies above it is cut, and what lies below it is fill."),
    }
    if kind.follows_the_toe:
        holds = tr("The interval includes the uncertainty of the base, of filled holes, and the survey's noise.")
    elif of_heights:
        holds = tr("The interval includes the survey's stated vertical accuracy, filled holes, and its noise.")
    else:
        holds = tr(
            "The interval includes only filled holes and the survey's noise. An offset of the whole survey is not in "
            "it, because no vertical accuracy was given."
        )
    return f"{bases[kind]} {holds} " + tr("The uncertainty of the density is not included.")


def _add_drawing(report: Report, yard: Yard, index: int, base: Base) -> None:
    window = base.window.padded(max(base.window.width, base.window.height) // 10 + 1).intersection(yard.dem.grid.window)
    middle = Window(window.column + window.width // 2, window.row + window.height // 2, 0, 0)
    window = window.intersection(middle.padded(_MOST_DRAWN // 2))
    cells = yard.cells(index, base, window)
    grid = yard.dem.grid.cut(window)
    depth = np.where(cells.shares >= 0.5, cells.depth, np.nan)
    figure, (plan, section) = plots.new_figure(2, 1, height=8.0, gridspec_kw={"height_ratios": [2, 1]})

    def draw(column: np.ndarray, row: np.ndarray, *style: str, **more: Any) -> None:
        east, north = ground_scale(grid).to_metres(column - window.column, row - window.row)
        plan.plot(east / 1000, north / 1000, *style, scalex=False, scaley=False, **more)

    plots.draw_hillshade(plan, cells.surface, grid)
    limit = max(float(np.nanmax(np.abs(depth), initial=0)), 0.01)
    image = plots.draw_raster(plan, depth, grid, cmap=plots.DIVERGING, vmin=-limit, vmax=limit, alpha=0.8)
    figure.colorbar(image, ax=plan, label=tr("Height above the base (m)"), shrink=0.8)
    for ring in (ring for rings in yard.outlines.polygons[index] for ring in rings):
        draw(*ring.T, color="black", linewidth=0.7)
    if base.toe is not None:
        per_cell = np.hypot(*yard.dem.scale.at(*base.window[:2]))
        draw(*(base.toe.places / per_cell)[~base.toe.is_ground].T, "x", color="black", markersize=5)

    column, row = _long_section(depth)
    draw(column + window.column, row + window.row, "--", color="black", linewidth=0.9)
    east, north = ground_scale(grid).to_metres(column, row)
    surface = nearest(cells.surface, column, row)
    heights = {tr("Survey"): surface, tr("Base"): surface - nearest(depth, column, row)}
    draw_section(section, np.hypot(east - east[0], north - north[0]), heights, tr("Distance (m)"))
    report.figure(figure, tr("The dashed line is the section. Crosses mark where the toe is hidden and was not used."))


def _long_section(depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns and rows from edge to edge, along the zone's long axis and through its deepest cell."""
    sizes = np.nan_to_num(np.abs(depth), nan=-1)
    cells = np.argwhere(sizes >= min(sizes.max(), 0))[:, ::-1]
    centred = cells - cells.mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, 1]
    deepest = np.array(np.unravel_index(sizes.argmax(), sizes.shape)[::-1])
    reach = math.copysign(math.hypot(*depth.shape), direction[0])
    line = deepest + np.linspace(-reach, reach, 2 * _SECTION_POINTS + 1)[:, None] * direction
    column, row = line[((line >= 0) & (line <= np.array(depth.shape[::-1]) - 1)).all(axis=1)].T
    return column, row
