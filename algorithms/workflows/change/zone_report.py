"""Zones in a report: the map with their outlines, their conclusion, and their tables."""

from __future__ import annotations

import math

import numpy as np

from ...core.change.estimates import Measurement
from ...core.change.volume import Volume
from ...core.grid import Grid
from ...core.text import tr
from ...io.geodesy.crs import ground_scale
from ...io.rasters.raster import open_raster
from ...io.reports import plots
from ...io.reports.report import Numeral, Report
from ...io.system.files import PathLike
from ...io.vectors.shapes import Outlines
from . import zones
from .zones import Quantity, ZoneTables

_MAP_CELLS = 700
# Of the change's sizes, this percentile ends the colour scale.
_COLOUR_PERCENTILE = 99
_MOST_PLOTTED_ZONES = 6
# Exact data still show no more decimals than this.
_MOST_DECIMALS = 4


def interval_text(estimate: Measurement) -> str:
    """The value and its 95 % interval, both rounded to two significant digits of the interval.

    >>> interval_text(Measurement(-5_654_867.0, 63_000.0)), interval_text(Measurement(0.1234, 0.01))
    ('-5,650,000 ± 120,000', '+0.123 ± 0.020')
    """
    if not math.isfinite(estimate.value + estimate.sigma):
        return "–"
    return f"{_rounded(estimate.value, estimate.ci95, '+')} ± {_rounded(estimate.ci95, estimate.ci95)}"


def _rounded(value: float, interval: float, sign: str = "") -> str:
    decimals = min(1 - math.floor(math.log10(interval)), _MOST_DECIMALS) if interval > 0 else _MOST_DECIMALS
    return f"{round(value, decimals) + 0.0:{sign},.{max(decimals, 0)}f}"


def _labels() -> dict[Quantity, str]:
    return {
        zones.VOLUME: tr("Volume (m³)"),
        zones.MEAN_CHANGE: tr("Mean change (m)"),
        zones.MASS_BALANCE: tr("Mass balance (m w.e.)"),
        zones.VOLUME_RATE: tr("Volume per year (m³/yr)"),
        zones.MEAN_RATE: tr("Mean rate (m/yr)"),
        zones.MASS_BALANCE_RATE: tr("Mass balance per year (m w.e./yr)"),
    }


def conclusion(tables: ZoneTables) -> str:
    """Whether the change in all zones together differs from zero, and how large it is."""
    volume = tables.total.volume
    if not tables.total.coverage:
        return tr("No change was measured, because the zones hold no cell with data.")
    if not volume.is_significant:
        sentences = [tr("The change is not significant: its 95 % confidence interval includes zero.")]
    else:
        sentences = [tr("There is a significant loss.") if volume.value < 0 else tr("There is a significant gain.")]
    texts = {quantity: interval_text(estimate) for quantity, estimate in tables.quantities(tables.total).items()}
    if zones.VOLUME in texts:
        sentences.append(tr("The net change is {volume} m³ (95 %).", volume=texts[zones.VOLUME]))
    if zones.VOLUME_RATE in texts:
        rates = {"volume": texts[zones.VOLUME_RATE], "height": texts[zones.MEAN_RATE]}
        sentences.append(tr("The rate is {volume} m³/yr, or {height} m/yr on average.", **rates))
    if zones.MASS_BALANCE_RATE in texts:
        sentences.append(tr("The mass balance is {mass} m w.e./yr.", mass=texts[zones.MASS_BALANCE_RATE]))
    elif zones.MASS_BALANCE in texts:
        sentences.append(tr("The mass balance is {mass} m w.e.", mass=texts[zones.MASS_BALANCE]))
    if len(tables.volumes) > 1:
        count = sum(zone.volume.is_significant for zone in tables.volumes)
        sentences.append(
            tr("The change is significant in {count} of the {total} zones.", count=count, total=len(tables.volumes))
        )
    return " ".join(sentences)


def add_map(report: Report, path: PathLike, label: str, outlines: Outlines | None) -> None:
    """A signed raster that has just been written, over grey for no data."""
    raster = open_raster(path)
    values, grid = raster.overview(_MAP_CELLS)
    sizes = np.abs(values[np.isfinite(values)])
    limit = max(float(np.percentile(sizes, _COLOUR_PERCENTILE)), 0.01) if sizes.size else 1.0
    figure, axes = plots.new_figure(height=float(np.clip(7 * grid.height / grid.width, 3, 6.5)))
    axes.set_facecolor("#bbbbbb")
    image = plots.draw_raster(axes, values, grid, cmap=plots.LOSS_RED_GAIN_BLUE, vmin=-limit, vmax=limit)
    figure.colorbar(image, ax=axes, label=label, extend="both", shrink=0.8)
    caption = tr("Red shows loss and blue shows gain. Grey is NoData.")
    if outlines is not None:
        axes.plot(*_outline_kilometres(outlines, raster.grid), color="black", linewidth=0.7)
        caption += " " + tr("Black lines are the outlines of the zones.")
    report.figure(figure, caption)


def _outline_kilometres(outlines: Outlines, grid: Grid) -> np.ndarray:
    """All rings as one line, broken by NaN."""
    rings = [ring for parts in outlines.polygons for part in parts for ring in part]
    column, row = np.vstack([np.vstack([ring, [np.nan, np.nan]]) for ring in rings]).T
    return np.array(ground_scale(grid).to_metres(column, row)) / 1000


def _measured_zones(tables: ZoneTables) -> list[tuple[str, Volume]]:
    named = [(name, zone) for name, zone in zip(tables.zones.names, tables.volumes) if zone.coverage]
    return [(tr("All zones"), tables.total), *named] if len(named) > 1 else named


def add_budgets(report: Report, tables: ZoneTables) -> None:
    report.heading(tr("Erosion and deposition"))
    header = [tr("Zone"), tr("Cells"), tr("Erosion (m³)"), tr("Deposition (m³)"), tr("Net change (m³)")]
    header += [tr("Area of erosion (m²)"), tr("Area of deposition (m²)")]
    rows = []
    for name, zone in _measured_zones(tables):
        for cells, budget in zip((tr("All"), tr("Above the level of detection")), zone.budgets):
            volumes = (Numeral(interval_text(each)) for each in (budget.erosion, budget.deposition, budget.net))
            rows.append([name, cells, *volumes, round(budget.erosion_area), round(budget.deposition_area)])
    report.table(header, rows)
    report.paragraph(
        tr(
            "These figures are for the measured cells, with their 95 % confidence intervals. Noise adds to both "
            "erosion and deposition, and their intervals allow for that. The level of detection removes most noise, "
            "but also real change that is thin. For the net change, the figure from all cells is the better one."
        )
    )


def add_zones(report: Report, tables: ZoneTables) -> None:
    labels = _labels()
    present = list(tables.quantities(tables.total))
    report.heading(tr("Volumes"))
    # Sums and rates have a table each, so that both fit the page.
    first = [quantity for quantity in present if tables.of_rates or quantity not in zones.RATES]
    rates = [quantity for quantity in present if quantity not in first]
    header = [tr("Zone"), tr("Area (m²)"), tr("Measured (%)"), *map(labels.__getitem__, first)]
    rows = []
    rate_rows = []
    for name, zone in _measured_zones(tables):
        texts = {quantity: interval_text(estimate) for quantity, estimate in tables.quantities(zone).items()}
        sizes = [name, round(zone.area), round(100 * zone.coverage)]
        rows.append([*sizes, *map(texts.get, first), zone.volume.is_significant])
        rate_rows.append([name, *map(texts.get, rates)])
    report.table([*header, tr("Significant")], rows)
    report.paragraph(
        tr(
            "Figures are given with their 95 % confidence interval, and a change is significant if that does not "
            "include zero. The interval allows for correlated errors, for the co-registration and for interpolated "
            "NoData cells, but not for outliers inside a zone."
        )
    )
    if rates:
        report.paragraph(tr("The DEMs are {years:.2f} years apart.", years=tables.years))
        report.table([tr("Zone"), *map(labels.__getitem__, rates)], rate_rows)
    if tables.zones.density is not None:
        report.paragraph(
            tr(
                "The mass balance is in metres water equivalent (m w.e.), for a density of {density.value:g} ± "
                "{density.sigma:g} kg/m³.",
                density=tables.zones.density,
            )
        )
    _add_bands(report, tables)


def _add_bands(report: Report, tables: ZoneTables) -> None:
    named = [(name, zone) for name, zone in zip(tables.zones.names, tables.volumes) if zone.bands and zone.coverage]
    largest = sorted(named, key=lambda pair: -pair[1].area)[:_MOST_PLOTTED_ZONES]
    if not largest:
        return
    report.heading(tr("Change by elevation band"))
    figure, (left, right) = plots.new_figure(1, 2, height=4, sharey=True, gridspec_kw={"width_ratios": [2, 1]})
    for (name, zone), colour in zip(largest, plots.PALETTE):
        middle = [(band.low + band.high) / 2 for band in zone.bands]
        means = [band.volume.per(band.area) for band in zone.bands]
        mean, interval = np.array([(estimate.value, estimate.ci95) for estimate in means]).T
        left.fill_betweenx(middle, mean - interval, mean + interval, color=colour, alpha=0.2, linewidth=0)
        left.plot(mean, middle, ".-", color=colour, label=plots.literal(name))
        right.plot([100 * band.area / zone.area for band in zone.bands], middle, ".-", color=colour)
    left.axvline(0, color="black", linewidth=0.8)
    left.set(xlabel=_labels()[zones.MEAN_RATE if tables.of_rates else zones.MEAN_CHANGE], ylabel=tr("Elevation (m)"))
    left.legend(frameon=False)
    right.set(xlabel=tr("Share of the zone's area (%)"), xlim=(0, None))
    report.figure(
        figure,
        tr(
            "The mean of each elevation band with its 95 % confidence interval, for the largest zones. The output "
            '"Change by elevation band" (BANDS) has the figures for all zones.'
        ),
    )
