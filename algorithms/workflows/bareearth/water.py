"""Flattening the water of a DEM."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.bareearth.dams import find_dams, split_at
from ...core.bareearth.water import LAKE, RIVER, UNKNOWN, Water, water_surface
from ...core.columns import chosen_column
from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.points import as_numbers, factorise
from ...core.squares import AROUND, cell_keys, position_in
from ...core.text import tr
from ...io.bareearth.exact import exact_like, with_changes
from ...io.rasters.raster import Raster
from ...io.reports.report import Report
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ...io.vectors.shapes import Outlines, Shapes, outlines_on
from ..runtime.blocks import write_blocks
from ..runtime.job import Job, Records
from .summary import summary_report
from .water_cells import WaterCells, WaterMap, gather_water

ANY = "any"
MOST = "most"
ALL = "all"
_WORDS = {
    LAKE: ("lake", "pond", "reservoir", "basin", "lagoon", "sea", "湖", "库", "塘", "池", "海"),
    RIVER: ("river", "stream", "ditch", "canal", "drain", "creek", "河", "江", "溪", "沟", "渠"),
}


@dataclass(frozen=True)
class WaterSettings:
    """In how many dates a cell must be water, and the fields that hold a polygon's date, kind and level."""

    combine: str = ANY
    date_field: str = ""
    kind_field: str = ""
    level_field: str = ""


@dataclass(frozen=True)
class _WaterSurface:
    factor: int
    numbers: np.ndarray
    heights: np.ndarray
    flows: np.ndarray
    dams: np.ndarray
    cell_bodies: np.ndarray
    polygon_bodies: np.ndarray

    def _cells(self, column: np.ndarray, row: np.ndarray, body: np.ndarray) -> np.ndarray:
        """A thinned cell that two bodies share belongs to one; the other takes a cell of its own next to it."""
        numbers = cell_keys(column // self.factor, row // self.factor)
        cell = position_in(self.numbers, numbers)
        for step in AROUND:
            foreign = np.flatnonzero(self.cell_bodies[cell] != body)
            other = position_in(self.numbers, numbers[foreign] + step)
            cell[foreign] = np.where((other >= 0) & (self.cell_bodies[other] == body[foreign]), other, cell[foreign])
        return cell

    def at(self, column: np.ndarray, row: np.ndarray, polygon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The heights at cells of the DEM, and which are dams.

        On a thinned grid, rivers are interpolated between their cells.
        """
        cell = self._cells(column, row, self.polygon_bodies[polygon])
        heights = self.heights[cell]
        flowing = self.flows[cell]
        if self.factor > 1 and flowing.any():
            across, down = ((axis[flowing] + 0.5) / self.factor - 0.5 for axis in (column, row))
            total = np.zeros(len(across))
            weights = np.zeros(len(across))
            for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
                left, top = np.floor(across).astype(int) + i, np.floor(down).astype(int) + j
                corner = position_in(self.numbers, cell_keys(left, top))
                weight = (1 - np.abs(across - left)) * (1 - np.abs(down - top)) * ((corner >= 0) & self.flows[corner])
                total = total + weight * np.nan_to_num(self.heights[corner])
                weights = weights + weight
            heights[flowing] = total / weights
        return heights, self.dams[cell]


def flatten_water(
    dem: Raster, layers: Sequence[Shapes], settings: WaterSettings, output: PathLike, records: Records, job: Job
) -> Result:
    """Each layer is a date of its own; the fields are those of the first."""
    water = _water_map(dem, layers, settings)
    cells = gather_water(dem, water, job.part(0, 0.3))
    if cells is None:
        raise AltiDemError(
            tr(
                "No water in {name} covers the centre of a cell of {dem}. Check that the layer holds polygons, and "
                "check its CRS and COMBINE.",
                name=layers[0].name,
                dem=dem.name,
            )
        )
    dams = find_dams(cells.water)
    split = split_at(cells.water, dams)
    heights, flows = water_surface(split, dams)
    job.step(0.7)
    if np.isnan(heights[~dams]).any():
        job.warn(
            tr("Some water has no valid cell on its shore or inside, and stays NoData. Give its level in LEVEL_FIELD.")
        )
    surface = _WaterSurface(cells.factor, cells.numbers, heights, flows, dams, cells.water.body, cells.bodies)
    task = partial(_flatten_block, dem, water, surface)
    count = sum(write_blocks(task, [exact_like(output, dem)], job.part(0.7, 1), like=dem, needs_data=dem.name))
    bodies = _describe(cells, split, dams, heights, flows, [label for layer in layers for label in layer.labels()])
    rivers = sum(body["kind"] == "river" for body in bodies)
    verdict = tr(
        "{lakes:,} lakes were made level, and {rivers:,} rivers were made to fall downstream.",
        lakes=len(bodies) - rivers,
        rivers=rivers,
    )
    dam_count = len(np.unique(cells.water.channel.pieces(dams)[dams]))
    if dam_count:
        verdict += " " + tr(
            "{count:,} dams or weirs lie inside the outlines. They keep their heights, and the water on each side has "
            "its own level.",
            count=dam_count,
        )
    job.info(verdict)
    figures = {"LAKE_COUNT": len(bodies) - rivers, "RIVER_COUNT": rivers}
    inputs = {"dem": dem.path, "water": [layer.name for layer in layers]}
    result = Result(
        "flattenwater", inputs, {"water": settings}, figures, {"cells": count, "bodies": bodies, "dams": dam_count}
    )

    def compose() -> Report:
        report = summary_report(tr("Flatten water"), {tr("Cells of water"): count}, dem, output, verdict)
        kinds = {"lake": tr("Lake"), "river": tr("River")}
        rows = [(body["name"], kinds[body["kind"]], body["lowest"], body["highest"]) for body in bodies]
        report.table([tr("Name"), tr("Kind"), tr("Lowest (m)"), tr("Highest (m)")], rows)
        return report

    return records.write(result, compose, job)


def _water_map(dem: Raster, layers: Sequence[Shapes], settings: WaterSettings) -> WaterMap:
    placed = [outlines_on(layer, dem.grid) for layer in layers]
    first = layers[0]
    outlines = Outlines(sum((part.polygons for part in placed), ()), np.concatenate([part.boxes for part in placed]))

    def column(chosen: str, parameter: str) -> np.ndarray:
        return first.fields[chosen_column(list(first.fields), chosen, first.name, parameter)]

    dates = np.repeat(-np.arange(len(layers)), [len(layer) for layer in layers])
    kinds = np.full(len(dates), UNKNOWN, np.int8)
    levels = np.full(len(dates), np.nan)
    if settings.date_field:
        dates[: len(first)] = factorise(column(settings.date_field, "DATE_FIELD"))[0]
    if settings.kind_field:
        kinds[: len(first)] = [_kind(value) for value in column(settings.kind_field, "KIND_FIELD").tolist()]
    if settings.level_field:
        levels[: len(first)] = as_numbers(column(settings.level_field, "LEVEL_FIELD")) * (dem.unit or 1.0)
    count = len(np.unique(dates))
    least = {ANY: 1, MOST: count // 2 + 1, ALL: count}[settings.combine]
    # The first layer is drawn last, so that its fields hold where the dates overlap.
    return WaterMap(outlines, dates - dates.min(initial=0), max(least, 1), kinds, levels)


def _kind(value: Any) -> int:
    text = str(value).casefold()
    return next((kind for kind, words in _WORDS.items() if any(word in text for word in words)), UNKNOWN)


def _flatten_block(dem: Raster, water: WaterMap, surface: _WaterSurface, window: Window) -> tuple[np.ndarray, int]:
    labels = water.label(window)[0]
    heights = np.zeros(window.shape)
    wet = labels >= 0
    row, column = np.nonzero(wet)
    heights[wet], is_dam = surface.at(column + window.column, row + window.row, labels[wet])
    wet[row[is_dam], column[is_dam]] = False
    return with_changes(dem, window, heights, wet), int(wet.sum())


def _describe(
    cells: WaterCells, split: Water, dams: np.ndarray, heights: np.ndarray, flows: np.ndarray, names: list[str]
) -> list[dict[str, Any]]:
    """A row for each body of water, and for each of its sides if a dam stands in it."""
    is_dammed = np.isin(split.body, split.body[dams])
    side = np.where(is_dammed, split.channel.pieces(split.body) + 1, 0)
    _, first, body = np.unique(cell_keys(side, split.body)[~dams], return_index=True, return_inverse=True)
    heights = heights[~dams]
    flows = flows[~dams]
    polygons = cells.polygons[~dams]
    lowest, highest = np.full(len(first), np.nan), np.full(len(first), np.nan)
    np.fmin.at(lowest, body, heights)
    np.fmax.at(highest, body, heights)
    return [
        {"name": names[polygon], "kind": "river" if flowing else "lake", "lowest": low, "highest": high}
        for polygon, flowing, low, high in zip(polygons[first], np.bincount(body, flows) > 0, lowest, highest)
    ]
