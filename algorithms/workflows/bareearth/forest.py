"""Lowering a DSM's forest by a height that the user gives, that a canopy raster gives, or that its edge shows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.bareearth.features import LEAST_CANOPY
from ...core.bareearth.smoothing import blur
from ...core.bareearth.stands import broken_edge, edge_steps, gap_halo, seen_through, stand_heights
from ...core.earth import TALLEST_TREE
from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import read_on
from ...io.vectors.shapes import Outlines
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from .areas import covered
from .cover import PlacedCover
from .infill import fixed_tiles

_EDGE_METRES = 8.0
_CROWN_METRES = 4.0
_LEAST_EDGE_CELLS = 5


@dataclass(frozen=True)
class Forest:
    """The stands' outlines, a canopy raster, or both. ``source`` is height, canopy or edge.

    ``levels`` holds each stand's height, and last that of cells in no stand. If the ground filter runs afterwards,
    the parts where the DSM shows the ground between the trees are ``left_to_filter``.
    """

    dsm: Raster
    stands: Outlines
    canopy: Raster | None
    levels: np.ndarray
    source: str
    left_to_filter: bool

    @property
    def coarse_canopy(self) -> float:
        """The canopy raster's cell size in metres, if it is too coarse to show single crowns as the DSM does."""
        size = self.canopy.scale.cell_size if self.canopy else 0.0
        return size if size > 1.5 * self.dsm.scale.cell_size else 0.0

    def lower(self, window: Window) -> np.ndarray:
        """The heights with the forest lowered; NaN where its ground must be interpolated."""
        cell = self.dsm.scale.cell_size
        width = min(max(round(max(_EDGE_METRES, 1.5 * self.coarse_canopy) / cell), 1), 60)
        sigma = min(_CROWN_METRES / cell, 20)
        outer = window.padded(2 * width + 1 + math.ceil(3 * sigma) + (gap_halo(cell) if self.left_to_filter else 0))
        heights = self.dsm.read(outer)
        stand = self.stands.label_cells(outer)
        trees = self.levels[stand]
        forest = (stand >= 0) & np.isfinite(heights)
        if self.canopy:
            trees = read_canopy(self.canopy, self.dsm, outer)
            forest = (forest & (trees != 0)) if len(self.stands) else (trees > 0) & np.isfinite(heights)
        if forest.any() and self.left_to_filter:
            forest &= ~seen_through(heights, np.where(forest, trees, 0), cell)
        if forest.any():
            lowered = np.where(forest, heights - np.maximum(trees, 0), heights)
            edge = broken_edge(lowered, forest, width, cell)
            if (not self.canopy or self.coarse_canopy) and sigma > 0.6:
                lowered = blur(lowered, forest & ~edge & np.isfinite(lowered), (sigma, sigma))
            heights = np.where(edge, np.nan, lowered)
        return heights[window.within(outer)]


def read_canopy(canopy: Raster, dsm: Raster, window: Window) -> np.ndarray:
    """Canopy heights on the DSM's cells: 0 on open ground, and NaN where they are unknown."""
    heights = read_on(canopy, dsm.grid, window, "bilinear")
    return np.where(
        heights > TALLEST_TREE, np.float32(np.nan), np.where(heights < LEAST_CANOPY, np.float32(0), heights)
    )


def marked_forest(dsm: Raster, cover: PlacedCover, left_to_filter: bool, job: Job) -> Forest | None:
    """None if no forest is marked. The trees' height is the one given, else the canopy's, else that of the edge."""
    given = cover.given
    stands = cover.stands
    if not (cover.has_stands or (given.canopy and given.forest is None)):
        return None
    forest = Forest(dsm, stands, given.canopy, np.zeros(len(stands) + 1), "canopy", left_to_filter)
    if given.canopy:
        return forest
    if given.tree_height is not None:
        return replace(forest, levels=forest.levels + given.tree_height, source="height")
    tiles = [window for window in fixed_tiles(dsm.grid) if len(stands.meeting(window))]
    found = [rows for _, rows in run_blocks(partial(_edges, forest, cover.buildings), tiles, job)]
    steps, stand = np.concatenate(found).T
    if len(steps) < _LEAST_EDGE_CELLS:
        raise AltiDemError(
            tr(
                'The forest has no edge with open ground on {name}, so its height is unknown. Give a "Mean tree '
                'height" (TREE_HEIGHT), a "Canopy height raster" (CANOPY) or laser ground points (POINTS).',
                name=dsm.name,
            )
        )
    job.warn(
        tr(
            "The height of closed forest is measured at its edge ({height:.1f} m), and may differ inside. Laser ground "
            "points (POINTS) or a canopy height raster (CANOPY) give a more reliable result.",
            height=np.median(steps),
        )
    )
    return replace(forest, levels=stand_heights(steps, stand.astype(int), len(stands)), source="edge")


def _edges(forest: Forest, buildings: Outlines, window: Window) -> np.ndarray:
    """Rows of step and stand."""
    dsm = forest.dsm
    reach = min(max(round(_EDGE_METRES / 2 / dsm.scale.cell_size), 1), 30)
    outer = window.padded(3 * reach)
    stand = forest.stands.label_cells(outer)
    steps = edge_steps(np.where(covered(buildings, outer), np.nan, dsm.read(outer)), stand >= 0, reach)
    steps = steps[window.within(outer)]
    stand = stand[window.within(outer)]
    return np.column_stack([steps[np.isfinite(steps)], stand[np.isfinite(steps)]])
