"""Applying a correction to a raster that it may not have been fitted on."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.correction import steps
from ...core.correction.places import EAST, NORTH
from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.meaning import Answer
from ...core.text import tr
from ...core.units import unit_label
from ...io.geodesy.crs import ground_scale, same_horizontal, to_grid
from ...io.geodesy.datums import Datum
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import copy_raster
from ...io.rasters.regrid import footprint_on
from ...io.system.files import PathLike
from ..registration.apply import shifted, write_shifted
from ..runtime.job import Job
from .corrected import CorrectedDem
from .correction import Correction, StoredHeights
from .writing import RasterOutputs, write_corrected

# The key in a result's details for what applying it leaves out.
NOT_REPLAYED = "not_replayed"
# A raster is probed at this many places along each side of its outline.
_PROBES = 65
# Cells. A tile's edge that lies further inside the fitted DEM than this has a neighbour.
_SEAM = 0.5
# The filter of the resolution step holds for cells whose sides are within this share of those that it was fitted on.
_SAME_CELLS = 0.01


def not_replayed() -> str:
    """What the result file of a run with the target bare earth leaves out."""
    return tr(
        "The result file holds the correction of the surface, but not the removal of trees and buildings. After "
        'applying it, run "DSM to DTM" (dsmtodtm) with the same points.'
    )


def apply_shift(
    raster: Raster, correction: Correction, output: PathLike, job: Job, heights: bool, keep_grid: bool
) -> None:
    """Apply a correction to a DEM, or with ``heights=False`` move an image and leave its values alone."""
    shift = correction.shift
    frame = correction.frame
    if frame is not None and not same_horizontal(frame.crs, raster.grid.crs):
        job.info(tr("The shift was found in another CRS, and is turned into this raster's."))
    if not np.isfinite(shifted(raster, shift, frame).grid.transform).all():
        raise AltiDemError(
            tr("{name} lies outside the CRS of the shift. Use a shift of the same area.", name=raster.name)
        )
    if not heights:
        if keep_grid or not shift.is_translation or not correction.model.is_constant(EAST):
            raise AltiDemError(
                tr(
                    "{name} is treated as an image, which can only be moved as a whole. Turn off KEEP_GRID, and use a "
                    "correction with one horizontal shift and no rotation.",
                    name=raster.name,
                )
            )
        copy_raster(shifted(raster, shift, frame), output, job, job.creation_options)
        return
    if steps.BARE_EARTH in str(correction.figures.get("STEPS")):
        job.warn(not_replayed())
    if correction.heights is not None:
        raster = _as_in_the_run(raster, correction.heights, job)
    if correction.model.is_plain_shift:
        write_shifted(raster, shift, output, job, keep_grid, frame)
        return
    corrected = CorrectedDem(raster, _for_its_cells(correction, raster, job))
    _warn_if_beyond(corrected, job)
    grid = raster.grid if keep_grid else _with_room_at_seams(corrected)
    write_corrected(corrected, RasterOutputs(output), job, grid)


def _for_its_cells(correction: Correction, raster: Raster, job: Job) -> Correction:
    sides = [np.hypot(*ground_scale(grid).matrix) for grid in (correction.grid, raster.grid)]
    is_alike = same_horizontal(correction.grid.crs, raster.grid.crs) and (
        np.allclose(sides[0], sides[1], rtol=_SAME_CELLS)
        or np.allclose(correction.grid.matrix, raster.grid.matrix, atol=0)
    )
    if is_alike or not correction.model.has(steps.RESOLUTION):
        return correction
    job.info(
        tr("The resolution step is left out, because {name} has other cells than the fitted DEM.", name=raster.name)
    )
    return replace(correction, model=correction.model.without(steps.RESOLUTION))


def _warn_if_beyond(corrected: CorrectedDem, job: Job) -> None:
    grid = corrected.dem.grid
    column, row = np.meshgrid(np.linspace(0, grid.width - 1, _PROBES), np.linspace(0, grid.height - 1, _PROBES))
    share = float(np.mean(corrected.correction.beyond(corrected.places(grid, column, row)) > 0))
    if footprint_on(corrected.frame, grid).empty:
        share = 1.0
    if share > 1 / _PROBES:
        job.warn(
            tr(
                "{share:.0%} of {name} lies outside the DEM that this correction was fitted on. The correction fades "
                "to its mean there, and is unchecked. To correct that part too, fit on a DEM that covers it.",
                share=share,
                name=corrected.dem.name,
            )
        )


def _with_room_at_seams(corrected: CorrectedDem) -> Grid:
    """The output's grid. A resampled tile is widened towards its neighbours, to hold all of its moved ground."""
    grid = corrected.dem.grid
    frame = corrected.frame
    if not corrected.resamples:
        return corrected.grid
    x, y = grid.outline(_PROBES)
    column, row = to_grid(frame, x, y, grid.crs)
    has_neighbour = frame.contains(column, row, -_SEAM)
    if not has_neighbour.any():
        return grid
    places = corrected.correction.places(column, row)
    across, down = ground_scale(frame).cells(*(corrected.correction.along(axis, places) for axis in (EAST, NORTH)))
    moved = to_grid(grid, *frame.to_map(column + across, row + down), frame.crs)
    # The outline runs along the top, the right, the bottom and the left side.
    sides = np.split(has_neighbour, 4)
    beyond = (-0.5 - moved[1], moved[0] - grid.width + 0.5, moved[1] - grid.height + 0.5, -0.5 - moved[0])
    top, right, bottom, left = (
        math.ceil(max(np.nanmax(cells), 0)) if side[1:-1].any() else 0 for side, cells in zip(sides, beyond)
    )
    return grid.cut(Window(-left, -top, grid.width + left + right, grid.height + top + bottom))


def _as_in_the_run(raster: Raster, heights: StoredHeights, job: Job) -> Raster:
    """With the unit that the run settled, if this raster's is in the same doubt, and labelled with its new datum."""
    doubt = raster.unit_doubt
    if doubt and heights.unit and np.isclose(doubt.other, heights.unit, rtol=1e-4):
        job.declare(raster.name, unit=Answer(unit_label(doubt.other), tr("as in the run that found the correction")))
        raster = replace(raster, unit=doubt.other, unit_doubt=None)
    before, after = heights.datum_before, heights.datum_after
    if before.known and after.same_as(before):  # the correction holds no difference of datums, so it serves for any
        return raster if raster.datum.known else replace(raster, datum=after)
    warn_of_other_datum(raster.name, raster.datum, heights, job)
    return replace(raster, datum=after)


def warn_of_other_datum(name: str, own: Datum, heights: StoredHeights, job: Job) -> None:
    """If the correction holds a difference of datums, from another one than the input ``name`` declares."""
    before, after = heights.datum_before, heights.datum_after
    if own.known and not own.same_as(before) and not (before.known and after.same_as(before)):
        job.warn(
            tr(
                "{name} declares the vertical datum {own}, but that of the DEM in the result file was {before}, and "
                "the correction includes its difference to {after}. The output is right only if both rasters had the "
                "same datum.",
                name=name,
                own=own.label,
                before=before.label,
                after=after.label,
            )
        )
