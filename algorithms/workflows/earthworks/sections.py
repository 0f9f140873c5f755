"""Sections through one or more DEMs: along lines, or across them at stations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.earthworks.sections import area_above, end_area_volumes, line_length, places_across, places_at, stations_on
from ...core.errors import AltiDemError
from ...core.points import Points
from ...core.text import tr
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import horizontal, to_grid
from ...io.rasters.raster import Raster
from ...io.reports import plots
from ...io.reports.report import Report
from ...io.reports.result import Result
from ...io.vectors.lines import lines_on
from ...io.vectors.shapes import Shapes, line_wkb
from ..control.sampling import sample
from ..runtime.job import Job, Records
from .section_plot import draw_section

# More rows come from a wrong interval or spacing, and no table of them could be opened.
_MOST_ROWS = 2_000_000
_MOST_DRAWN = 60
# A section with a larger share of its length off the data is named.
_MOST_MISSING = 0.02


@dataclass(frozen=True)
class SectionSettings:
    """In metres. With an ``interval`` the sections cross the lines, and are ``width`` long in all.

    Their points are ``spacing`` apart, by default one of the finest cells.
    """

    interval: float | None = None
    width: float = 50.0
    spacing: float | None = None
    name_field: str = ""


@dataclass(frozen=True)
class Section:
    """Its points' ``stations`` and ``offsets``, their ``places`` east and north, and a row of ``heights`` per DEM."""

    line: int
    name: str
    stations: np.ndarray
    offsets: np.ndarray
    places: np.ndarray
    heights: np.ndarray

    @property
    def is_across(self) -> bool:
        return bool(self.offsets.any())

    @property
    def along(self) -> np.ndarray:
        return self.offsets if self.is_across else self.stations

    @property
    def depths(self) -> np.ndarray:
        """Of the first DEM above the second; NaN if there is only one."""
        return self.heights[0] - (self.heights[1] if len(self.heights) > 1 else np.nan)

    @property
    def coverage(self) -> float:
        return float(np.isfinite(self.heights[:2]).all(axis=0).mean())

    @property
    def title(self) -> str:
        return (
            tr("{name}, station {station:,.1f} m", name=self.name, station=self.stations[0])
            if self.is_across
            else self.name
        )


def cross_sections(
    dems: Sequence[Raster], lines: Shapes, settings: SectionSettings, records: Records, job: Job
) -> tuple[Result, Points, Shapes]:
    """The result, a point for each station and offset, and a line for each section with its cut and fill areas."""
    first = dems[0]
    spacing = settings.spacing or min(dem.scale.cell_size for dem in dems)
    sections = _with_heights(_laid_out(first, lines, settings, spacing), dems, job.part(0, 0.8))
    for number, dem in enumerate(dems):
        if not any(np.isfinite(section.heights[number]).any() for section in sections):
            raise AltiDemError(
                tr(
                    "No line of {lines} lies on valid cells of {name}. Check the CRS of both.",
                    lines=lines.name,
                    name=dem.name,
                )
            )
    if count := sum(section.coverage < 1 - _MOST_MISSING for section in sections):
        job.warn(
            tr("{count:,} sections lie partly off the data. Their areas are those of the part on it.", count=count)
        )

    rows = _area_rows(sections)
    figures = {
        "COUNT": len(sections),
        **{key.upper(): sum(row[f"{key}_m3"] for row in rows) for key in ("cut", "fill")},
    }
    inputs = {"layers": [dem.path for dem in dems], "lines": lines.name}
    result = Result(
        "crosssections", inputs, {"sections": replace(settings, spacing=spacing)}, figures, {"sections": rows}
    )
    job.info(_summary(figures))
    result = records.write(result, partial(_report, dems, sections, rows, figures, job), job)
    wkb = tuple(
        line_wkb(*_on_map(first, section.places[[0, -1]] if section.is_across else section.places))
        for section in sections
    )
    return result, _points(sections, first), Shapes(wkb, horizontal(first.grid.crs)).with_rows(rows)


def _laid_out(dem: Raster, lines: Shapes, settings: SectionSettings, spacing: float) -> list[Section]:
    named = [
        (name, np.column_stack(dem.scale.to_metres(*part.T)))
        for name, parts in zip(lines.labels(settings.name_field), lines_on(lines, dem.grid))
        for part in parts
    ]
    named = [(name, line) for name, line in named if line_length(line) > 0]
    if not named:
        raise AltiDemError(tr("{name} holds no line. Check its selection and its geometry.", name=lines.name))
    count = (
        sum(line_length(line) for _, line in named)
        / spacing
        * (settings.width / settings.interval if settings.interval else 1)
    )
    if count > _MOST_ROWS:
        raise AltiDemError(
            tr(
                "The sections would have {count:,.0f} points, over the limit of {most:,}. Choose a larger INTERVAL or "
                "SPACING, and check the CRS of the lines.",
                count=count,
                most=_MOST_ROWS,
            )
        )

    sections = []
    unknown = np.zeros((0, 0))
    right = stations_on(np.array([[0, 0], [settings.width / 2, 0]]), spacing)
    offsets = np.append(-right[:0:-1], right)
    for number, (name, line) in enumerate(named):
        stations = stations_on(line, settings.interval or spacing)
        if not settings.interval:
            sections.append(Section(number, name, stations, 0 * stations, places_at(line, stations), unknown))
            continue
        for station, places in zip(stations, places_across(line, stations, offsets)):
            sections.append(Section(number, name, np.full(len(offsets), station), offsets, places, unknown))
    return sections


def _on_map(dem: Raster, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return dem.grid.to_map(*dem.scale.to_pixel(*places.T))


def _with_heights(sections: list[Section], dems: Sequence[Raster], job: Job) -> list[Section]:
    """In metres, and in the first vertical datum that is known."""
    x, y = _on_map(dems[0], np.concatenate([section.places for section in sections]))
    crs = horizontal(dems[0].grid.crs)
    datum = next((dem.datum for dem in dems if dem.datum.known), dems[0].datum)
    heights = [
        sample(dem, *to_grid(dem.grid, x, y, crs), job.part(number / len(dems), (number + 1) / len(dems)))
        + datum_offset(x, y, crs, dem.datum, datum, source_crs=dem.grid.crs)
        for number, dem in enumerate(dems)
    ]
    ends = np.cumsum([len(section.places) for section in sections])[:-1]
    return [replace(section, heights=own) for section, own in zip(sections, np.split(np.array(heights), ends, axis=1))]


def _area_rows(sections: list[Section]) -> list[dict[str, Any]]:
    """Each volume is that from the station before."""
    rows: list[dict[str, Any]] = []
    for number, section in enumerate(sections):
        row = {"line": section.name, "station": float(section.stations[0]), "coverage": section.coverage}
        follows = number > 0 and sections[number - 1].line == section.line
        for key, sign in (("cut", 1), ("fill", -1)):
            area = area_above(section.along, sign * section.depths) if len(section.heights) > 1 else math.nan
            before = rows[-1] if follows else {**row, f"{key}_m2": area}
            ends = np.array([before["station"], row["station"]]), np.array([before[f"{key}_m2"], area])
            row[f"{key}_m2"] = area
            row[f"{key}_m3"] = float(end_area_volumes(*ends)[1]) if section.is_across else math.nan
        rows.append(row)
    return rows


def _points(sections: list[Section], dem: Raster) -> Points:
    heights = np.hstack([section.heights for section in sections])
    fields = {
        "line": np.repeat(np.array([section.name for section in sections], object), [len(s.places) for s in sections]),
        "station": np.concatenate([section.stations for section in sections]),
        "offset": np.concatenate([section.offsets for section in sections]),
        **{f"z_{number}": values for number, values in enumerate(heights, 1)},
    }
    if len(heights) > 1:
        fields["dz"] = heights[1] - heights[0]
    x, y = _on_map(dem, np.concatenate([section.places for section in sections]))
    return Points(x, y, heights[0], horizontal(dem.grid.crs), fields)


def _summary(figures: dict[str, Any]) -> str:
    summary = tr("{count:,} sections were made.", count=figures["COUNT"])
    if math.isnan(figures["CUT"]):
        return summary
    volumes = tr(
        "By their mean end areas, the cut is {cut:,.0f} m³ and the fill {fill:,.0f} m³.",
        cut=figures["CUT"],
        fill=figures["FILL"],
    )
    return f"{summary} {volumes}"


def _report(
    dems: Sequence[Raster], sections: list[Section], rows: list[dict[str, Any]], figures: dict[str, Any], job: Job
) -> Report:
    report = Report(tr("Cross-sections"))
    report.verdict(_summary(figures), good=not job.warnings)
    if len(dems) > 1:
        report.paragraph(
            tr(
                "Cut (red) is where {first} lies above {second}, and fill (blue) where it lies below.",
                first=dems[0].name,
                second=dems[1].name,
            )
        )
        header = [tr("Line"), tr("Station (m)"), tr("Cut (m²)"), tr("Fill (m²)"), tr("Cut (m³)"), tr("Fill (m³)")]
        keys = ("line", "station", "cut_m2", "fill_m2", "cut_m3", "fill_m3")
        report.table(header if sections[0].is_across else header[:-2], [[row[key] for key in keys] for row in rows])
    report.heading(tr("Drawings"))
    if len(sections) > _MOST_DRAWN:
        report.paragraph(tr("{shown} of the {count:,} sections are drawn.", shown=_MOST_DRAWN, count=len(sections)))
    for index in np.unique(np.linspace(0, len(sections) - 1, _MOST_DRAWN).round().astype(int)):
        section = sections[index]
        figure, axes = plots.new_figure(height=2.8)
        heights = {
            f"{number}: {dem.name}": values for number, (dem, values) in enumerate(zip(dems, section.heights), 1)
        }
        draw_section(
            axes, section.along, heights, tr("Offset to the right (m)") if section.is_across else tr("Distance (m)")
        )
        report.figure(figure, section.title)
    return report
