"""The Reference as one pool of points in the working datum, split into those to learn from and those held out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.errors import AltiDemError
from ...core.fusion.error_model import Residuals, height_at, smooth_height_at, terrain_terms
from ...core.grid import Grid, Window
from ...core.holdout import folds, spatial_blocks
from ...core.interpolate import bilinear
from ...core.points import Points, concatenate
from ...core.progress import checkpoint
from ...core.squares import square_keys
from ...core.survey import is_laser
from ...core.text import tr
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import ground_scale, to_grid, transform
from ...io.geodesy.datums import ELLIPSOID, SAME_AS_DEM, UNKNOWN, Datum, declared_datum
from ...io.rasters.raster import Raster, with_datum
from ...io.rasters.regrid import footprint_on
from ..control.placed import Control
from ..control.reference import NoControl, Reference, load_control, reference_points
from ..control.sampling import map_points
from ..registration import Settings
from ..runtime.job import Job
from .sources import Source, in_window

_FOLDS, _BLOCKS = 5, 60
_LEAST_TO_HOLD_OUT = 50
_MOST_POINTS, _MOST_A_SOURCE, _LEAST_A_SOURCE = 600_000, 40_000, 2_000
# Points on a huge DEM are taken from this many squares of it, so that each pass over them reads little.
_MOST_SQUARES, _SQUARE = 100, 1024


# The attribute that gives a control point's place among the training points of the pool.
POOL_INDEX = "altidem_pool_index"
# Points of different sources that agree to this share of a cell are the same point.
_SAME_PLACE = 1e-5


@dataclass(frozen=True)
class Pool:
    """Points in the CRS of the output grid, and for each source its control without the held-out points.

    ``under_trees`` is a pool of the points that failed only the canopy limit, held out by the same squares.
    """

    training: Points
    held_out: Points
    controls: Sequence[Control | None] = ()
    under_trees: Pool | None = None

    def with_points_under_trees(self) -> Pool:
        if self.under_trees is None:
            return self
        training = concatenate([self.training, self.under_trees.training])
        return Pool(training, concatenate([self.held_out, self.under_trees.held_out]), self.controls)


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
) -> tuple[list[Source], Pool]:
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
    return settled, _pooled(controls, grid, datum, job)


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


def _pooled(controls: Sequence[Control | None], grid: Grid, datum: Datum, job: Job) -> Pool:
    """Each point once, however many sources it lies on; about a fifth is held out, in whole squares."""
    kept = [control for control in controls if control]
    wooded = [control.under_trees for control in kept if control.under_trees]
    points = concatenate([_on_grid(control, grid, datum) for control in [*kept, *wooded]])
    column, row = to_grid(grid, points.x, points.y, points.crs)
    _, first, same = np.unique(np.round((column + 1j * row) / _SAME_PLACE), return_index=True, return_inverse=True)
    on_data = np.bincount(same, np.isfinite(np.concatenate([control.dh for control in [*kept, *wooded]]))) > 0
    is_open = first < sum(map(len, kept))
    held = np.zeros(len(first), bool)
    if (count := int((on_data & is_open).sum())) >= _LEAST_TO_HOLD_OUT:
        metres = ground_scale(grid).to_metres(column[first[on_data]], row[first[on_data]])
        held[on_data] = folds(spatial_blocks(*metres, _BLOCKS), _FOLDS) == 0
    else:
        job.warn(
            tr(
                "There are only {count} reference points, so none is kept as a check point and no accuracy is given.",
                count=count,
            )
        )

    def pool_of(members: np.ndarray) -> Pool:
        return Pool(points.take(first[members & ~held]), points.take(first[members & held]))

    position, start, training = np.cumsum(is_open & ~held) - 1, 0, list(controls)
    for index, control in enumerate(controls):
        if control:
            own, start = same[start : start + len(control)], start + len(control)
            indexed = replace(control, points=control.points.with_fields(**{POOL_INDEX: position[own]}))
            training[index] = replace(indexed.take(~held[own]), under_trees=None)
    return replace(pool_of(is_open), controls=training, under_trees=pool_of(~is_open) if wooded else None)


def _on_grid(control: Control, grid: Grid, datum: Datum) -> Points:
    points = control.points
    z = points.z + datum_offset(points.x, points.y, points.crs, control.datum, datum, target_crs=grid.crs)
    return Points(*transform(points.x, points.y, points.crs, grid.crs), z, grid.crs, points.fields, points.name)


def on_source(source: Source, points: Points) -> np.ndarray:
    """The indices of the points inside the source's outline."""
    return np.flatnonzero(source.dem.grid.contains(*to_grid(source.dem.grid, points.x, points.y, points.crs)))


def heights_at(source: Source, points: Points, datum: Datum, job: Job) -> np.ndarray:
    """The source's bilinear heights at points, in ``datum``."""
    column, row = to_grid(source.dem.grid, points.x, points.y, points.crs)
    heights = map_points(partial(_bilinear, source), source.dem, column, row, np.full(len(points), np.nan), job)
    on = np.isfinite(heights)
    heights[on] += source.datum_offset_at(points.take(on), datum)
    return heights


def _bilinear(source: Source, dem: Raster, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    window = Window.around(column, row)
    return bilinear(source.heights(source.cells, window, source.datum), column - window.column, row - window.row)


def residuals(source: Source, points: Points, grid: Grid, datum: Datum, job: Job) -> Residuals:
    """The source's errors at points, as it will be resampled on ``grid``; NaN beside voids."""
    column, row = to_grid(grid, points.x, points.y, points.crs)
    own = to_grid(source.dem.grid, points.x, points.y, points.crs)
    table = map_points(partial(_measure, grid, source.land), source.dem, *own, np.full((len(points), 4), np.nan), job)
    heights = table[:, :2].T + source.datum_offset_at(points, datum)
    dh, smooth = heights - points.z
    offset = (column - np.round(column)) ** 2 + (row - np.round(row)) ** 2
    return Residuals(dh, smooth, table[:, 2], table[:, 3], offset)


def _measure(grid: Grid, source: Source, dem: Raster, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    column, row = to_grid(grid, *dem.grid.to_map(column, row), dem.grid.crs)
    centres = np.round(column), np.round(row)
    down, across = np.divmod(np.arange(9), 3)
    patches = source.heights_of_cells(grid, centres[0][:, None] + across - 1, centres[1][:, None] + down - 1)
    patches = patches.reshape(-1, 3, 3).astype(np.float64)
    inverse = ground_scale(grid).inverse_at(column, row)[:, :, None, None]
    tangent, roughness = terrain_terms(patches, list(inverse))
    heights = [at(patches, column - centres[0], row - centres[1]) for at in (height_at, smooth_height_at)]
    return np.column_stack([*heights, tangent.ravel(), roughness.ravel()])
