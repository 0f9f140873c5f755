"""The zones of a DEM that are corrected each by itself."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.correction.checked import numbers, require
from ...core.grid import Window
from ...core.text import some_of, tr
from ...io.vectors.shapes import Outlines, Shapes, outlines_on
from ..control.placed import Control
from ..runtime.job import Job

OUTSIDE = -1
LEAST_ZONE_POINTS = 10
# Each zone adds three unknowns to the fit.
_MOST_ZONES = 150
# Positions are sparse if there is one to this many cells, or fewer.
_SPARSE = 16


@dataclass(frozen=True)
class Zoning:
    """Polygons on the DEM's grid, and the zone of each."""

    outlines: Outlines
    zone_of: np.ndarray

    def at(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        return np.append(self.zone_of, OUTSIDE)[self.outlines.label_points(column, row)]

    def over(self, window: Window) -> np.ndarray:
        return np.append(self.zone_of, OUTSIDE).astype(np.int32)[self.outlines.label_cells(window)]

    def nearest(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """The zone of the cell nearest to each pixel position. Faster than `at` where the positions are dense."""
        column, row = np.broadcast_arrays(np.floor(column + 0.5), np.floor(row + 0.5))
        window = Window.around(column, row)
        if window.width * window.height > _SPARSE * column.size:
            return self.at(column.ravel(), row.ravel()).reshape(column.shape)
        return self.over(window)[row.astype(np.intp) - window.row, column.astype(np.intp) - window.column]

    def record(self) -> list[dict[str, Any]]:
        return [{"zone": zone, "rings": rings} for zone, rings in zip(self.zone_of.tolist(), self.outlines.polygons)]

    @classmethod
    def restore(cls, records: Any) -> Zoning:
        polygons = tuple(tuple(tuple(_ring(ring) for ring in part) for part in zone["rings"]) for zone in records)
        boxes = np.full((len(polygons), 4), math.nan)
        for box, polygon in zip(boxes, polygons):
            if polygon:
                corners = np.concatenate([ring for part in polygon for ring in part])
                box[:] = *corners.min(axis=0), *corners.max(axis=0)
        zone_of = np.array([int(zone["zone"]) for zone in records])
        require(zone_of.min() >= OUTSIDE)
        return cls(Outlines(polygons, boxes), zone_of)


def _ring(corners: Any) -> np.ndarray:
    return np.reshape(numbers(np.ravel(corners), 2 * len(corners)), (-1, 2))


def zones_with_points(zones: Shapes, control: Control, job: Job) -> Zoning | None:
    """Each polygon with enough points is a zone, and the others join the ground outside. None if no zone is left."""
    outlines = outlines_on(zones, control.dem.grid)
    counts = np.bincount(outlines.label_points(control.column, control.row) + 1, minlength=len(outlines) + 1)[1:]
    warn_of_poor_zones(zones.labels(""), counts, job)
    rich = np.flatnonzero(counts >= LEAST_ZONE_POINTS)
    if len(rich) > _MOST_ZONES:
        job.warn(tr("Only the {most} zones with the most points get a shift of their own.", most=_MOST_ZONES))
        rich = np.sort(np.argsort(-counts, kind="stable")[:_MOST_ZONES])
    zone_of = np.full(len(outlines), OUTSIDE)
    zone_of[rich] = np.arange(len(rich))
    return Zoning(outlines, zone_of) if len(rich) else None


def warn_of_poor_zones(names: list[str], counts: np.ndarray, job: Job) -> None:
    poor = [name for name, count in zip(names, counts) if count < LEAST_ZONE_POINTS]
    if poor:
        job.warn(
            tr(
                "{count} zones hold under {least} points, and are corrected like the ground outside: {names}.",
                count=len(poor),
                least=LEAST_ZONE_POINTS,
                names=some_of(poor),
            )
        )
