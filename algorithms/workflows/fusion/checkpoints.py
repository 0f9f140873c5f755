"""The Reference as one pool of points in the working datum, which all sources share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.interpolate import cubic
from ...core.laser.overpasses import overpasses
from ...core.points import Points, concatenate
from ...core.progress import checkpoint
from ...core.squares import square_keys
from ...core.survey import is_laser
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import to_grid, transform
from ...io.geodesy.datums import ELLIPSOID, SAME_AS_DEM, UNKNOWN, Datum, declared_datum
from ...io.rasters.raster import Raster, with_datum
from ...io.rasters.regrid import footprint_on
from ..control.placed import Control
from ..control.reference import NoControl, Reference, load_control, reference_points
from ..control.sampling import map_points
from ..registration import Settings
from ..runtime.job import Job
from .sources import Source, in_window

_MOST_POINTS = 600_000
_MOST_A_SOURCE = 20_000
_LEAST_A_SOURCE = 2_000
# Points on a huge DEM are taken from this many squares of it, so that each pass over them reads little.
_MOST_SQUARES = 100
_SQUARE = 1024


# The attribute that gives a control point's place in the pool.
POOL_INDEX = "altidem_pool_index"
# Points of different sources that agree to this share of a cell are the same point.
_SAME_PLACE = 1e-5


@dataclass(frozen=True)
class PointPool:
    """``points`` in the output's CRS, and each source's control. ``under_trees`` failed only the canopy limit."""

    points: Points
    controls: Sequence[Control | None]
    under_trees: Points
    is_survey: bool

    @property
    def passes(self) -> np.ndarray:
        return np.zeros(len(self.points), np.intp) if self.is_survey else overpasses(self.points)


@dataclass(frozen=True)
class Optimism:
    """A correction fits its own ``points`` of the pool better than the ground between them.

    ``metres`` is each one's error under a correction that was fitted without it, less that under the whole correction.
    ``under_trees`` are those of the points that say nothing of the source's own error.
    """

    points: np.ndarray = field(default_factory=lambda: np.zeros(0, np.intp))
    metres: np.ndarray = field(default_factory=lambda: np.zeros(0))
    under_trees: np.ndarray = field(default_factory=lambda: np.zeros(0, np.intp))

    def over(self, count: int) -> np.ndarray:
        """For all points of the pool: 0 for those that the source was not fitted to."""
        metres = np.zeros(count)
        metres[self.points] = self.metres
        return metres


def settled_reference(sources: Sequence[Source], reference: Reference, grid: Grid, job: Job) -> Reference:
    """With its files read, and with the roles and the datum of points that are no laser's settled once for all sources.

    The first source that has a known datum is the witness for points that declare none.
    """
    dems = [with_datum(source.dem, reference.dem_datum) for source in sources]
    witness = next((dem for dem in dems if dem.datum.known), dems[0])
    reference = reference.with_files_read(replace(witness, grid=grid), Settings().search, job)
    if reference.datum.kind == SAME_AS_DEM.kind and witness.datum.known:
        reference = replace(reference, datum=witness.datum)
    if reference.points is None or reference.naming is None or is_laser(reference.points):
        return reference
    points, datum = reference_points(replace(reference, mask=None, filters=None), grid, job, 0, 0, witness)
    return replace(reference, points=points, datum=datum if datum.known else SAME_AS_DEM, naming=None)


def reference_datum(reference: Reference) -> Datum:
    if reference.datum.kind == SAME_AS_DEM.kind:  # and no source declares one
        return UNKNOWN
    if reference.raster is not None:
        return reference.datum.otherwise(reference.raster.datum)
    datum = reference.datum.otherwise(declared_datum(reference.points.crs if reference.points is not None else ""))
    return datum if datum.known else ELLIPSOID


def gather(
    sources: Sequence[Source], reference: Reference, grid: Grid, datum: Datum, job: Job
) -> tuple[list[Source], PointPool]:
    """The sources with their height units settled, and the pool. A reference that meets no source is an error."""
    most = int(np.clip(_MOST_POINTS // len(sources), _LEAST_A_SOURCE, _MOST_A_SOURCE))
    controls: list[Control | None] = []
    failures = []
    # A point that is far from one DEM may lie under that DEM's cloud, and is then the evidence against it.
    for index, near in enumerate(_nearby(sources, reference.keeping_blunders(), grid, most)):
        part = job.part(index / len(sources), (index + 1) / len(sources))
        try:
            controls.append(load_control(sources[index].dem, near, part, margin=Settings().search, cells=most))
        except NoControl as failure:
            failures.append(failure)
            controls.append(None)
    if len(failures) == len(sources):
        raise AltiDemError(str(failures[0]))
    settled = [replace(source, dem=control.dem) if control else source for source, control in zip(sources, controls)]
    return settled, _pooled(controls, grid, datum)


def _nearby(sources: Sequence[Source], reference: Reference, grid: Grid, most: int) -> list[Reference]:
    """For each source, the reference cut down to at most ``most`` points near it. Overlapping sources share theirs."""
    points = reference.points
    if points is None or not points.crs or not len(points):
        return [reference] * len(sources)
    column, row = to_grid(grid, points.x, points.y, points.crs)
    order = np.random.default_rng(0).permutation(np.flatnonzero(grid.contains(column, row)))
    column, row = column[order].astype(np.float32), row[order].astype(np.float32)
    references = []
    for source in sources:
        checkpoint()
        inside = np.flatnonzero(in_window(footprint_on(source.dem.grid, grid), column, row))[: 50 * most]
        side = _SQUARE * max(source.cell / sources[0].cell, 1)
        squares = square_keys(column[inside], row[inside], side)
        if len(inside) > most:
            inside = inside[np.isin(squares, list(dict.fromkeys(squares[:most].tolist()))[:_MOST_SQUARES])][:most]
        # With none near, any one point lets `load_control` say where the reference lies.
        references.append(replace(reference, points=points.take(np.sort(order[inside]) if len(inside) else [0])))
    return references


def _pooled(controls: Sequence[Control | None], grid: Grid, datum: Datum) -> PointPool:
    """Each point once, however many sources it lies on."""
    kept = [control for control in controls if control]
    wooded = [control.under_trees for control in kept if control.under_trees]
    points = concatenate([_on_grid(control, grid, datum) for control in [*kept, *wooded]])
    column, row = to_grid(grid, points.x, points.y, points.crs)
    _, first, same = np.unique(np.round((column + 1j * row) / _SAME_PLACE), return_index=True, return_inverse=True)
    is_open = first < sum(map(len, kept))
    position = np.cumsum(is_open) - 1
    start = 0
    indexed = list(controls)
    for index, control in enumerate(controls):
        if control:
            own = same[start : start + len(control)]
            start = start + len(control)
            numbered = control.points.with_fields(**{POOL_INDEX: position[own]})
            indexed[index] = replace(control, points=numbered, under_trees=None)
    return PointPool(points.take(first[is_open]), indexed, points.take(first[~is_open]), kept[0].is_survey)


def _on_grid(control: Control, grid: Grid, datum: Datum) -> Points:
    points = control.points
    z = points.z + datum_offset(points.x, points.y, points.crs, control.datum, datum, target_crs=grid.crs)
    return Points(*transform(points.x, points.y, points.crs, grid.crs), z, grid.crs, points.fields, points.name)


def heights_at(source: Source, points: Points, datum: Datum, job: Job) -> np.ndarray:
    """The source's cubic heights at points, in ``datum``."""
    column, row = to_grid(source.dem.grid, points.x, points.y, points.crs)
    heights = map_points(partial(_cubic, source), source.dem, column, row, np.full(len(points), np.nan), job)
    on = np.isfinite(heights)
    heights[on] += source.datum_offset_at(points.take(on), datum)
    return heights


def _cubic(source: Source, dem: Raster, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    window = Window.around(column, row).padded(1)
    return cubic(source.heights(source.cells, window, source.datum), column - window.column, row - window.row)
