"""Applying a shift, and describing it for a result file."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.grid import Grid, Window
from ...core.registration.shift import Shift
from ...core.statistics import Accuracy
from ...io.geodesy.crs import ground_scale, to_grid
from ...io.geodesy.datums import Datum
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import heights_like
from ...io.rasters.regrid import read_at, read_on
from ...io.system.files import PathLike
from ..runtime.blocks import write_blocks
from ..runtime.job import Job


def shifted(dem: Raster, shift: Shift, frame: Grid | None = None) -> Raster:
    """The DEM under a translation, without a copy. ``frame`` is the grid that the shift was found on, if another."""
    if frame is None:
        columns, rows = dem.scale.cells(shift.dx, shift.dy)
    else:
        centre = dem.grid.centre
        column, row = to_grid(frame, *dem.grid.to_map(*centre), dem.grid.crs)
        move = ground_scale(frame).cells(shift.dx, shift.dy)
        x, y = frame.to_map([column, column + move[0]], [row, row + move[1]])
        columns, rows = (end - start for start, end in to_grid(dem.grid, x, y, frame.crs))
    return replace(dem, grid=dem.grid.moved(float(columns), float(rows)), lift=dem.lift + shift.dz)


def write_shifted(
    dem: Raster, shift: Shift, output: PathLike, job: Job, keep_grid: bool = False, frame: Grid | None = None
) -> None:
    """A translation moves the georeference, unless ``keep_grid``; rotations and scale always keep the grid."""
    if shift.is_translation:
        moved = shifted(dem, shift, frame)
        grid = dem.grid if keep_grid else moved.grid
        task = partial(_read, moved, grid)
    else:
        grid = dem.grid
        task = partial(_transformed, dem, shift, frame or dem.grid)
    write_blocks(task, [heights_like(output, dem, grid)], job, like=dem, needs_data=dem.name)


def _read(dem: Raster, grid: Grid, window: Window) -> tuple[np.ndarray]:
    return (dem.read(window) if grid == dem.grid else read_on(dem, grid, window, "extended"),)


def _transformed(dem: Raster, shift: Shift, frame: Grid, window: Window) -> tuple[np.ndarray]:
    scale = ground_scale(frame)
    east, north = scale.to_metres(*to_grid(frame, *dem.grid.to_map(*window.pixels()), dem.grid.crs))
    up = np.full(window.shape, shift.pivot[2] + shift.dz)
    # Under a tilt, which cell lands here depends on its height; each round gains a factor of tilt × slope.
    for _ in range(3):
        from_east, from_north, from_up = shift.undo(east, north, up)
        position = to_grid(dem.grid, *frame.to_map(*scale.to_pixel(from_east, from_north)), frame.crs)
        change = (read_at(dem, *position, "extended") - from_up) * shift.scale
        up += np.nan_to_num(change)
    return (np.where(np.isnan(change), np.nan, up).astype(np.float32),)


def shift_figures(shift: Shift, before: Accuracy, after: Accuracy) -> dict[str, float]:
    """The Shift outputs under their Processing ids."""
    return {
        "DX": shift.dx,
        "DY": shift.dy,
        "DZ": shift.dz,
        "SIGMA_X": shift.sigma_x,
        "SIGMA_Y": shift.sigma_y,
        "SIGMA_Z": shift.sigma_z,
        "RMSE_BEFORE": before.rmse,
        "RMSE_AFTER": after.rmse,
        "NMAD_BEFORE": before.nmad,
        "NMAD_AFTER": after.nmad,
        "COUNT": after.count,
    }


def shift_details(shift: Shift, dem: Raster, datum: Datum | None = None) -> dict[str, Any]:
    """What a result's ``details`` need, beside DX, DY and DZ, for the shift to apply to other rasters.

    ``dem`` is the input with its unit and datum settled, and ``datum`` is that of the corrected heights.
    """
    transform = {"rotation": shift.rotation, "scale": shift.scale, "pivot": shift.pivot, "frame": dem.grid}
    return {"transform": transform, **height_details(dem, dem.datum if datum is None else datum)}


def height_details(dem: Raster, datum: Datum) -> dict[str, Any]:
    """What the run took the DEM's heights to be, and what they are after it."""
    return {"heights": {"unit": dem.unit, "datum_before": dem.datum.note, "datum_after": datum.note}}
