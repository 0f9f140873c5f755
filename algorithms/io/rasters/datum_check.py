"""Whether the vertical datum in our metadata item still holds.

Other programs copy metadata along while they change the heights; gdalwarp does so when it reprojects a compound CRS.
So beside the datum we store the grid and a few heights, and compare them with the file when we read it.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, field

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.meaning import Answer
from ...core.progress import warn
from ...core.statistics import nmad
from ...core.text import tr
from ..geodesy.conversion import datum_offset
from ..geodesy.crs import horizontal, to_grid
from ..geodesy.datums import ELLIPSOID, UNKNOWN, Datum, declared_datum, noted_datum
from .raster import DATUM_ITEM, Raster

CHECK_ITEM = "ALTIDEM_HEIGHT_CHECK"
_PROBES_ACROSS = 7
# Text formats and lossy compression change a height by less than this (m).
_UNCHANGED = 0.02
# Resampling moves the median of the probes by less than this (m), plus three standard errors.
_RESAMPLED = 0.25
_LEAST_PROBES = 3


@dataclass
class HeightProbes:
    """Heights in metres by (column, row), on a lattice of cells of a raster that is being written."""

    grid: Grid
    heights: dict[tuple[int, int], float] = field(default_factory=dict)

    def collect(self, window: Window, values: np.ndarray, unit: float) -> None:
        shares = (np.arange(_PROBES_ACROSS) + 0.5) / _PROBES_ACROSS
        columns, rows = ((shares * size).astype(int).tolist() for size in (self.grid.width, self.grid.height))
        for row in (row for row in rows if 0 <= row - window.row < window.height):
            for column in (column for column in columns if 0 <= column - window.column < window.width):
                height = float(values[row - window.row, column - window.column]) * unit
                if np.isfinite(height):
                    self.heights[column, row] = round(height, 3)

    def text(self) -> str:
        grid = self.grid
        probes = [[*cell, height] for cell, height in sorted(self.heights.items())]
        crs = horizontal(grid.crs) if grid.crs else ""
        return json.dumps(
            {"size": [grid.width, grid.height], "transform": grid.transform, "crs": crs, "probes": probes}
        )

    @classmethod
    def parse(cls, text: str) -> HeightProbes | None:
        try:
            record = json.loads(text)
            width, height = map(int, record["size"])
            transform = tuple(float(record["transform"][index]) for index in range(6))
            heights = {(int(column), int(row)): float(value) for column, row, value in record["probes"]}
            return cls(Grid(width, height, transform, str(record["crs"])), heights)
        except (ValueError, KeyError, IndexError, TypeError, OverflowError):
            return None


def settle_datum(raster: Raster, crs_source: str, has_band_unit: bool) -> tuple[Datum, Answer]:
    """The datum from the raster's CRS, else from our metadata item as far as that can be trusted."""
    items = raster.metadata()
    declared = declared_datum(raster.grid.crs)
    noted = noted_datum(items.get(DATUM_ITEM))
    probes = HeightProbes.parse(items.get(CHECK_ITEM, ""))
    if declared.known:
        if noted.known and not noted.same_as(declared) and probes and _fits(_changes(raster, probes)[0], 0.0):
            doubt = tr(
                "The CRS of {name} declares the vertical datum {declared}, but its heights are still those that "
                "AltiDEM wrote in {noted}.",
                name=raster.name,
                declared=declared.label,
                noted=noted.label,
            )
            _warn(doubt, declared)
        return declared, Answer(declared.label, crs_source)
    if not noted.known:
        return UNKNOWN, Answer(UNKNOWN.label, tr("not declared"))
    if probes is None:
        # Release 0.1 stored no heights. It wrote a band unit with every compound CRS, so here that CRS may be lost.
        is_as_written = not (has_band_unit and noted.kind in ("egm96", "egm2008"))
    else:
        is_as_written = _is_as_written(raster, probes)
    if is_as_written:
        return noted, Answer(noted.label, tr("noted in the file by AltiDEM"))
    datum = _datum_now(raster, probes, noted) if probes else noted
    doubt = tr(
        "AltiDEM wrote {name} in the vertical datum {noted}, but another program may have changed its heights since.",
        name=raster.name,
        noted=noted.label,
    )
    _warn(doubt, datum)
    return datum, Answer(datum.label, tr("from AltiDEM's note in a file that has changed"))


def _warn(doubt: str, taken: Datum) -> None:
    advice = tr("Its datum is taken as {datum}. If that is wrong, choose its vertical datum.", datum=taken.label)
    warn(f"{doubt} {advice}")


def _is_as_written(raster: Raster, probes: HeightProbes) -> bool:
    grid = raster.grid
    written = probes.grid
    if grid.window != written.window or not np.allclose(grid.transform, written.transform, rtol=1e-6, atol=1e-9):
        return False
    cells = [Window(*cell, 1, 1) for cell in probes.heights]
    if any(cell.intersection(grid.window).empty for cell in cells):
        return False
    changes = np.ravel(raster.read_each(cells)) - list(probes.heights.values())
    return not (np.abs(changes) > _UNCHANGED).any()


def _changes(raster: Raster, probes: HeightProbes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How much higher the raster now is at the probes that it still covers, and their x and y as written."""
    x, y = probes.grid.to_map(*np.reshape(list(probes.heights), (-1, 2)).T)
    try:
        column, row = to_grid(raster.grid, x, y, probes.grid.crs)
    except AltiDemError:
        column = row = np.full(len(x), np.nan)
    covered = raster.grid.contains(column, row)
    cells = np.floor(np.column_stack([column, row])[covered] + 0.5).astype(int).tolist()
    changes = np.full(len(x), np.nan)
    changes[covered] = np.ravel(raster.read_each(Window(column, row, 1, 1) for column, row in cells))
    changes -= list(probes.heights.values())
    known = np.isfinite(changes)
    return changes[known], x[known], y[known]


def _fits(changes: np.ndarray, expected: np.ndarray | float) -> bool:
    if len(changes) < _LEAST_PROBES:
        return False
    misfit = changes - expected
    return bool(abs(np.median(misfit)) < _RESAMPLED + 3 * nmad(misfit) / np.sqrt(len(misfit)))


def _datum_now(raster: Raster, probes: HeightProbes, noted: Datum) -> Datum:
    changes, x, y = _changes(raster, probes)
    if len(changes) < _LEAST_PROBES or _fits(changes, 0.0):
        return noted
    try:
        return ELLIPSOID if _fits(changes, datum_offset(x, y, probes.grid.crs, noted, ELLIPSOID)) else UNKNOWN
    except AltiDemError:  # the geoid's grid is not at hand
        return UNKNOWN
