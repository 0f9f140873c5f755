"""Ground points to the cells of a DTM. Positions are rows of (column, row, height), whole numbers at cell centres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..grid import Window
from ..interpolate import bilinear
from ..squares import square_keys
from .tin import Tin

# In cells: how far ground points give way to a constraint, and how far the surface reaches past the last point.
_CLEARANCE = 2.0
_OVERHANG = 1.5
# Control points that share cells pull on each other, so the cells are corrected this many times.
_CONTROL_ROUNDS = 8


@dataclass(frozen=True)
class Constraints:
    """Points along breaklines, and control points."""

    lines: np.ndarray
    control: np.ndarray

    def near(self, window: Window) -> Constraints:
        """Those that lie in the window."""
        return Constraints(self.lines[in_window(self.lines, window)], self.control[in_window(self.control, window)])


def in_window(points: np.ndarray, window: Window) -> np.ndarray:
    """Which rows of (column, row, …) lie in a cell of the window."""
    offset = np.floor(points[:, :2] + 0.5) - (window.column, window.row)
    return ((offset >= 0) & (offset < (window.width, window.height))).all(axis=1)


def along(line: np.ndarray, step: float = 0.5) -> np.ndarray:
    """A line's vertices with others between, so close that a triangulation follows the line."""
    counts = np.maximum(np.ceil(np.hypot(*np.diff(line[:, :2], axis=0).T) / step), 1).astype(int)
    pieces = [np.linspace(start, end, count, endpoint=False) for start, end, count in zip(line, line[1:], counts)]
    return np.concatenate([*pieces, line[-1:]])


def cell_means(points: np.ndarray) -> np.ndarray:
    """The centroid of each cell's points, which averages out ranging noise and stays on a sloping surface."""
    cell = np.unique(square_keys(points[:, 0] + 0.5, points[:, 1] + 0.5, 1.0), return_inverse=True)[1]
    return np.column_stack([np.bincount(cell, values) / np.bincount(cell) for values in points.T])


def grid_ground(ground: np.ndarray, constraints: Constraints, window: Window, gap: float, spacing: float) -> np.ndarray:
    """Linear interpolation in the TIN; no data under triangles with a side of over ``gap`` cells."""
    fixed = np.concatenate([constraints.lines, constraints.control])
    if len(fixed) and len(ground):
        ground = ground[cKDTree(fixed[:, :2]).query(ground[:, :2], distance_upper_bound=_CLEARANCE)[0] > _CLEARANCE]
    if not len(fixed) + len(ground):
        return np.full(window.shape, np.nan)
    tin = Tin(np.concatenate([ground, fixed]))
    outer = window.padded(_CONTROL_ROUNDS + 1 if len(fixed) else 0)
    facets = tin.locate(np.stack(np.broadcast_arrays(*outer.pixels()), axis=-1).reshape(-1, 2))
    corners = tin.vertices[facets.corners, :2]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    covered = (facets.inside & (longest <= gap)) | (facets.distance <= _OVERHANG * max(spacing, 1))
    heights = np.where(covered, facets.height, np.nan).reshape(outer.shape)
    local = constraints.near(outer.padded(-1))
    corner = np.array([outer.column, outer.row, 0])
    if len(local.lines):
        column, row, z = cell_means(local.lines - corner).T
        heights[np.floor(row + 0.5).astype(int), np.floor(column + 0.5).astype(int)] = z
    if len(local.control):
        _honour(heights, local.control - corner)
    return heights[window.within(outer)]


def _honour(heights: np.ndarray, control: np.ndarray) -> None:
    """Move the four cells around each point until the grid, read bilinearly, passes through it."""
    column, row, z = control.T
    cells = (row.astype(int) * heights.shape[1] + column.astype(int))[:, None]
    cells = (cells + np.array([0, 1, heights.shape[1], heights.shape[1] + 1])).ravel()
    count = np.maximum(np.bincount(cells, minlength=heights.size), 1)
    for _ in range(_CONTROL_ROUNDS):
        miss = np.nan_to_num(z - bilinear(heights, column, row))
        heights += (np.bincount(cells, np.repeat(miss, 4), heights.size) / count).reshape(heights.shape)
