"""Applying a correction to a point cloud, a chunk at a time, so that the cloud and its corrected DEM agree."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np

from ...core.correction import steps
from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.text import tr
from ...core.units import METRE
from ...io.bareearth import las, laz
from ...io.bareearth.clouds import CloudOptions, declared_by_las
from ...io.bareearth.text_cloud import TextCloud
from ...io.geodesy.crs import ground_scale, horizontal, same_horizontal, to_grid, transform
from ...io.geodesy.datums import declared_datum
from ...io.geodesy.units import UnitClaim, settle_unit
from ..runtime.job import Job
from .correction import Correction
from .moves import Moves
from .replay import warn_of_other_datum

# A larger share of the points outside the fitted DEM is worth a warning.
_NOTABLE_SHARE = 0.02
# Points count as outside from this share of the DEM's longer side beyond its edge.
_MARGIN = 0.02


@dataclass
class _Mover:
    """Moves chunks of (x, y, z) in the cloud's own ``crs``, with heights in ``unit`` metres, and counts the points."""

    correction: Correction
    crs: str
    unit: float
    moves: Moves | None = None
    count: int = 0
    outside: int = 0

    def __call__(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self.moves = self.moves or Moves.of(self.correction, self.correction.frame or self._frame_at(x, y))
        frame = self.moves.frame
        column, row = to_grid(frame, x, y, self.crs or frame.crs)
        self.count += len(x)
        if self.correction.frame is not None:
            self.outside += int(np.sum(~frame.contains(column, row, _MARGIN * max(frame.width, frame.height))))
        east, north, up = self.moves.at(column, row, z * self.unit)
        across, down = ground_scale(frame).cells(east, north)
        if not self.crs or same_horizontal(self.crs, frame.crs):
            (a, b), (c, d) = frame.matrix
            return x + (a * across + b * down), y + (c * across + d * down), z + up / self.unit
        start, end = (
            transform(*frame.to_map(*at), frame.crs, self.crs) for at in ((column, row), (column + across, row + down))
        )
        return x + (end[0] - start[0]), y + (end[1] - start[1]), z + up / self.unit

    def _frame_at(self, x: np.ndarray, y: np.ndarray) -> Grid:
        """For a shift of the first release, which does not say where it was found."""
        if not self.crs:
            raise AltiDemError(tr("Neither the cloud nor the result file has a CRS. Give that of the cloud under CRS."))
        return Grid(1, 1, (float(np.nanmedian(x)), 1e-4, 0.0, float(np.nanmedian(y)), 0.0, -1e-4), horizontal(self.crs))


def correct_cloud(
    path: str, correction: Correction, output: str, options: CloudOptions, pdal: laz.Converter | None, job: Job
) -> int:
    """Write the corrected copy, in the cloud's own format or between LAS and LAZ. It returns the number of points."""
    name = os.path.basename(path)
    if las.is_las(path) != output.lower().endswith(las.EXTENSIONS):
        raise AltiDemError(
            tr(
                "A cloud keeps its format, so that no attribute is lost. Save a LAS or LAZ cloud as .las or .laz, and "
                "a text cloud as .xyz, .txt or .csv."
            )
        )
    _warn_of_steps(correction, job)
    if las.is_las(path):
        crs, claim = declared_by_las(path, name, options.crs)
        mover = _mover(correction, name, crs, [claim], options, job)
        with laz.unpacked(path, pdal) as plain, laz.packed(output, pdal) as target:
            las.move_las(plain, target, name, mover, job)
    else:
        cloud = TextCloud.open(path, options.columns, options.crs, correction.frame.crs if correction.frame else "")
        mover = _mover(correction, name, cloud.crs, cloud.claims, options, job)
        cloud.write_moved(output, mover, job)
    _check_place(mover, name, job)
    return mover.count


def _mover(
    correction: Correction, name: str, crs: str, claims: list[UnitClaim], options: CloudOptions, job: Job
) -> _Mover:
    frame = correction.frame
    heights = correction.heights
    if frame and not crs:
        job.info(
            tr("{name} has no CRS, so it is taken to be in that of {other}.", name=name, other=tr("the corrected DEM"))
        )
    if heights and frame and not any(claim.unit for claim in claims) and (not crs or same_horizontal(crs, frame.crs)):
        claims = [UnitClaim(heights.unit or METRE, tr("as in the run that found the correction"))]
    if heights:
        warn_of_other_datum(name, declared_datum(crs), heights, job)
    return _Mover(correction, crs, settle_unit(name, claims, crs, options.unit) or METRE)


def _warn_of_steps(correction: Correction, job: Job) -> None:
    if correction.model.has(steps.RESOLUTION):
        job.warn(
            tr(
                "The DEM was also corrected for noise and blur, which cannot be done to points, so the cloud differs "
                "from it in fine detail. To make them agree, correct the DEM with that step turned off."
            )
        )
    if steps.BARE_EARTH in str(correction.figures.get("STEPS")):
        job.warn(tr("The cloud keeps its trees and buildings, which were removed from the DEM."))


def _check_place(mover: _Mover, name: str, job: Job) -> None:
    if not mover.count:
        raise AltiDemError(tr("{name} has no points. Check its selection and its filter.", name=name))
    if mover.outside == mover.count:
        raise AltiDemError(
            tr(
                "{name} lies outside the DEM that this correction was fitted on. Choose the result file of the same "
                "site, and check the cloud's CRS.",
                name=name,
            )
        )
    if mover.outside > _NOTABLE_SHARE * mover.count:
        job.warn(
            tr(
                "{share:.0%} of {name} lies outside the DEM that this correction was fitted on. The correction fades "
                "to its mean there, and is unchecked. To correct that part too, fit on a DEM that covers it.",
                share=mover.outside / mover.count,
                name=name,
            )
        )
