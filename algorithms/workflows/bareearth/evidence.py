"""The features of a DSM's cells, a tile at a time, and their values at the ground points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from ...core.bareearth.evidence import GroundEvidence
from ...core.bareearth.features import LAYER_HALO, CoverLayer, FeatureLayout, describe_cells, halo_for
from ...core.bareearth.objects import SIDES
from ...core.bareearth.regression import CellProbes
from ...core.correction.samples import Area, Samples
from ...core.correction.validation import hold_out
from ...core.grid import Window
from ...core.holdout import spatial_blocks
from ...core.squares import members_by_key, square_keys
from ...io.rasters.raster import Raster
from ...io.vectors.shapes import Outlines
from ..control.placed import Control
from ..control.sampling import sample
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from ..runtime.scratch import Scratch
from .cutting import built_cells
from .infill import Infill, fixed_tiles
from .layers import LayerSource

# The tiles are fixed to the grid, so the job's block size has no say in the result.
_TILE = 640
# With more bands in the layers, each of which gives two features, the tiles are smaller.
_FEW_BANDS = 8
_SMALL_TILE = 384
# Cells spread over the DSM, which show what the points have not sampled.
_PROBES = 8000
# A probe's own cell, and the four cells around it at each of two lags.
_STEPS = np.array([(0, 0), *((lag * across, lag * down) for lag in (1, 3) for across, down in SIDES)])
_BLOCKS = 30


@dataclass(frozen=True)
class Describer:
    """``land`` is the DSM without the marked buildings, about which there is nothing to learn.

    ``surface`` is the same with its voids filled and, if it ``is_cut``, without the objects that were found on it.
    """

    land: Raster
    surface: Raster
    is_cut: bool
    sources: list[LayerSource]

    @property
    def side(self) -> int:
        """Of a tile, in cells."""
        return _TILE if sum(source.bands for source in self.sources) <= _FEW_BANDS else _SMALL_TILE

    @property
    def tiles(self) -> list[Window]:
        return list(self.land.grid.window.tiles(self.side, self.side))

    def over(self, window: Window) -> tuple[np.ndarray, FeatureLayout]:
        """An array per feature."""
        cell = self.land.scale.cell_size
        inner, margins = self._padded(window, halo_for(cell))
        surface = self.surface.read(inner)
        cut = None
        if self.is_cut:
            cut = np.pad(np.nan_to_num(self.land.read(inner) - surface), margins, "symmetric")
        # Past the raster's edge the slope goes on, where a mirror image would make a ridge or a valley.
        surface = np.pad(np.nan_to_num(surface), margins, "reflect", reflect_type="odd")
        inner, margins = self._padded(window, LAYER_HALO)
        layers = [
            CoverLayer(source.key, [np.pad(band, margins, "symmetric") for band in source.read(inner)])
            for source in self.sources
        ]
        return describe_cells(surface, cut, layers, cell)

    def rows_over(self, window: Window) -> tuple[np.ndarray, FeatureLayout]:
        """A row of features per cell."""
        features, layout = self.over(window)
        return features.reshape(len(features), -1).T, layout

    def _padded(self, window: Window, halo: int) -> tuple[Window, list[tuple[int, int]]]:
        """The part of the padded window that lies on the raster, and the cells that it lacks on each side."""
        outer = window.padded(halo)
        inner = outer.intersection(self.land.grid.window)
        return inner, [(part.start, size - part.stop) for part, size in zip(inner.within(outer), outer.shape)]


def filled_surface(land: Raster, infill: Infill, scratch: Scratch, job: Job) -> Raster:
    """Voids are filled too, so that the features of the cells beside them see no cliff."""
    return scratch.write(partial(_filled, land, infill), land.grid, job, windows=fixed_tiles(land.grid))[0]


def without_buildings(land: Raster, surface: Raster, buildings: Outlines, scratch: Scratch, job: Job) -> Raster:
    task = partial(_without_buildings, land, surface, buildings)
    return scratch.write(task, land.grid, job, windows=fixed_tiles(land.grid))[0]


def _without_buildings(land: Raster, surface: Raster, buildings: Outlines, window: Window) -> tuple[np.ndarray]:
    heights = land.read(window)
    return (np.where(built_cells(land, buildings, window) & np.isfinite(heights), surface.read(window), heights),)


def _filled(land: Raster, infill: Infill, window: Window) -> tuple[np.ndarray]:
    return (np.fmin(infill.over(window, np.isnan(infill.raster.read(window))), land.read(window)),)


def gather_evidence(describer: Describer, control: Control, job: Job) -> GroundEvidence:
    """Every point of ``control`` must lie on valid cells."""
    land = describer.land
    count = len(control)
    cells = _probe_cells(land, control, job.part(0, 0.03))
    last = np.array([land.grid.width - 1, land.grid.height - 1])
    around = np.clip(cells + _STEPS[:, None], 0, last).reshape(-1, 2).T
    column, row = np.hstack([[control.column, control.row], around])
    features, layout = _features_at(describer, column, row, job.part(0.03, 0.94))
    surface = sample(describer.surface, around[0], around[1], job.part(0.94, 0.97))
    probed = features[count:].reshape(len(_STEPS), len(cells), -1)
    probes = CellProbes(probed[0].copy(), _bends(probed), _bends(np.nan_to_num(surface).reshape(len(_STEPS), -1)))
    x, y = land.scale.along_axes(control.column, control.row)
    dh = sample(land, control.column, control.row, job.part(0.97, 1)) - control.points.z
    samples = Samples(x, y, dh, control.tracks()[0], spatial_blocks(x, y, _BLOCKS))
    right, bottom = land.scale.along_axes(*last)
    places = np.column_stack(land.scale.along_axes(*cells.T))
    area = Area((0.0, 0.0, float(right), float(bottom)), land.scale.cell_size, places)
    holdout = hold_out(samples, area, control.passes)
    return GroundEvidence(samples, control.passes, features[:count].copy(), layout, area, probes, holdout)


def _probe_cells(land: Raster, control: Control, job: Job) -> np.ndarray:
    """Rows of (column, row) of valid cells at seeded places; the points' own, if the DSM has too few to be hit."""
    size = np.array([land.grid.width, land.grid.height])
    margin = _STEPS.max()
    cells = np.random.default_rng(0).integers(0, size, (min(_PROBES, size.prod()), 2)).astype(float)
    valid = np.isfinite(sample(land, cells[:, 0], cells[:, 1], job, interpolate=False))
    valid &= ((cells >= margin) & (cells < size - margin)).all(axis=1)
    return cells[valid] if valid.sum() > _BLOCKS else np.column_stack([control.column, control.row])[:_PROBES].round()


def _bends(values: np.ndarray) -> np.ndarray:
    """Per lag, the values at the probes less the mean of the four around them. The first axis runs over `_STEPS`."""
    return values[0] - values[1:].reshape(-1, 4, *values.shape[1:]).mean(axis=1)


def _features_at(
    describer: Describer, column: np.ndarray, row: np.ndarray, job: Job
) -> tuple[np.ndarray, FeatureLayout]:
    """A row of features per position, interpolated as the DSM's height was."""
    groups = members_by_key(square_keys(column, row, describer.side))
    positions = [(column[group], row[group]) for group in groups]
    results = (result for _, result in run_blocks(partial(_interpolated, describer), positions, job))
    first, layout = next(results)
    rows = np.empty((len(column), first.shape[1]), np.float32)
    rows[groups[0]] = first
    for (found, _), group in zip(results, groups[1:]):
        rows[group] = found
    return rows, layout


def _interpolated(describer: Describer, positions: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, FeatureLayout]:
    window = Window.around(*positions)
    features, layout = describer.over(window)
    column, row = positions[0] - window.column, positions[1] - window.row
    found = [ndimage.map_coordinates(feature, [row, column], order=1, mode="nearest") for feature in features]
    return np.column_stack(found), layout
