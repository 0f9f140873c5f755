"""Simple kriging of residuals in local neighbourhoods, onto a lattice that cells are interpolated from.

Points are averaged in square bins. Each patch of the lattice is kriged from the bins under it and from ever coarser
bins further out, so that it sees the tracks on all sides and not only the nearest stretch of one. Overlapping patches
are blended, which leaves no seams. Far from all points the result is zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.spatial.distance import cdist

from ..interpolate import cubic, cubic_over
from ..progress import Progress, checkpoint
from ..variogram import Variogram, gaussian
from .samples import Area, thin

# In bins: from one patch's centre to the next, and how far out each level of bins is used.
PATCH = 4
_RINGS = (6, 8, 12, 24, 48, 96, 192, 384)
# A patch takes no further ring once it has this many bins, since the cost grows with their cube.
_ENOUGH_BINS = 120
# A square lattice has about this many nodes a side for each √point, within these limits. A strip may be longer.
_SIDE_PER_ROOT_POINT = 1.25
_LEAST_SIDE = 48
_MOST_SIDE = 512
_LONGEST_STRIP = 8
# A Gaussian correlation has fallen to 0.2 % at this many ranges.
_REACH_IN_RANGES = 2.5
# The lattice resolves each term that has this share of the sill, with this many nodes to its range.
_LEAST_SILL_SHARE = 0.01
_NODES_PER_RANGE = 8
# As a share of the variance: it keeps a smooth variogram without a nugget from making the system singular.
_LEAST_NOISE = 1e-4
# Bins. A position on the lattice's far edge is moved this far in, so that it lies in the last bin.
_INSIDE = 1e-3
# Progress is reported, and Cancel looked for, after this many patches.
_PATCHES_PER_STEP = 64


@dataclass(frozen=True)
class KrigingLattice:
    """Nodes ``spacing`` metres apart from (``left``, ``top``), a whole number of patches each way."""

    left: float
    top: float
    spacing: float
    columns: int
    rows: int

    def position(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Metres as columns and rows of the lattice. A position beyond it takes the nearest edge."""
        column, row = (x - self.left) / self.spacing, (y - self.top) / self.spacing
        return np.clip(column, 0, self.columns - _INSIDE), np.clip(row, 0, self.rows - _INSIDE)

    def patch(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The patch whose centre lies at or before each position, as (across, down)."""
        column, row = self.position(x, y)
        return (column // PATCH).astype(np.intp), (row // PATCH).astype(np.intp)

    def in_some_patches(self, x: np.ndarray, y: np.ndarray, most: int) -> np.ndarray:
        """Which positions lie in a seeded sample of at most so many of the patches that hold any."""
        across, down = self.patch(x, y)
        patches, patch = np.unique(down * (self.columns + 1) + across, return_inverse=True)
        return np.isin(patch, thin(len(patches), most))

    @classmethod
    def covering(
        cls, x: np.ndarray, y: np.ndarray, variogram: Variogram, area: Area, side: float | None = None
    ) -> KrigingLattice:
        """Over the points and as much of the area as they reach, as fine as the variogram and their number warrant."""
        reach = _REACH_IN_RANGES * max(variogram.ranges, default=0.0)
        left, top = (min(v.min(), max(v.min() - reach, edge)) for v, edge in zip((x, y), area.bounds[:2]))
        right, bottom = (max(v.max(), min(v.max() + reach, edge)) for v, edge in zip((x, y), area.bounds[2:]))
        width, height = float(right - left), float(bottom - top)
        side = side or float(np.clip(_SIDE_PER_ROOT_POINT * math.sqrt(len(x)), _LEAST_SIDE, _MOST_SIDE))
        least_sill = _LEAST_SILL_SHARE * sum(variogram.sills)
        ranges = [length for sill, length in zip(variogram.sills, variogram.ranges) if sill > least_sill]
        finest = max(area.cell, math.sqrt(width * height) / side, max(width, height) / (_LONGEST_STRIP * side))
        spacing = max(finest, min(ranges, default=width) / _NODES_PER_RANGE)
        columns, rows = (PATCH * math.ceil((length / spacing + 4) / PATCH) for length in (width, height))
        return cls(float(left) - 2 * spacing, float(top) - 2 * spacing, spacing, columns, rows)


@dataclass(frozen=True)
class KrigedField:
    """Kriged values in metres at the nodes of a lattice."""

    lattice: KrigingLattice
    values: np.ndarray

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The field at positions in metres, by cubic interpolation."""
        return cubic(self.values, *self.lattice.position(x, y))

    def over(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Cubic interpolation onto a grid, from its columns' ``x`` and its rows' ``y``, one axis at a time."""
        column, row = self.lattice.position(x.ravel(), y.ravel())
        first = max(int(row.min()) - 1, 0)
        return cubic_over(self.values[first : int(row.max()) + 4], column, row - first)


def krige(
    x: np.ndarray,
    y: np.ndarray,
    residuals: np.ndarray,
    variogram: Variogram,
    lattice: KrigingLattice,
    progress: Progress,
    only: tuple[np.ndarray, np.ndarray] | None = None,
) -> KrigedField:
    """The field of zero-mean residuals, kept within their range. With ``only`` it holds just around those (x, y)."""
    ranges = np.array(variogram.ranges)
    sills = np.array(variogram.sills)
    resolved = ranges >= lattice.spacing
    values = np.zeros((lattice.rows + 1 + 2 * PATCH, lattice.columns + 1 + 2 * PATCH))
    if resolved.any():
        signal = Variogram(0.0, tuple(sills[resolved].tolist()), tuple(ranges[resolved].tolist()))
        levels = _bin_levels(x, y, residuals, variogram, lattice)
        ramp = 1 - np.abs(np.arange(1 - PATCH, PATCH)) / PATCH
        blend = np.outer(*[ramp**2 * (3 - 2 * ramp)] * 2)
        patches = _patches(lattice, only) * PATCH
        for done, (row, column) in enumerate(patches.tolist()):
            if done % _PATCHES_PER_STEP == 0:
                progress.step(done / len(patches))
            bins = _neighbourhood(levels, column, row, _REACH_IN_RANGES * ranges.max() / lattice.spacing)
            if len(bins):
                patch = _krige_patch(bins, column, row, signal, lattice.spacing)
                values[row + 1 : row + 2 * PATCH, column + 1 : column + 2 * PATCH] += blend * patch
    values = np.clip(values[PATCH:-PATCH, PATCH:-PATCH], min(residuals.min(), 0), max(residuals.max(), 0))
    return KrigedField(lattice, values.astype(np.float32))


def _patches(lattice: KrigingLattice, only: tuple[np.ndarray, np.ndarray] | None) -> np.ndarray:
    """Rows of (down, across)."""
    wanted = np.full((lattice.rows // PATCH + 1, lattice.columns // PATCH + 1), only is None)
    if only is not None:
        for east, south in product((-1, 1), repeat=2):  # cubic interpolation reaches one node further
            across, down = lattice.patch(only[0] + east * lattice.spacing, only[1] + south * lattice.spacing)
            for right, below in product((0, 1), repeat=2):
                wanted[down + below, across + right] = True
    return np.argwhere(wanted)


def _bin_levels(
    x: np.ndarray, y: np.ndarray, residuals: np.ndarray, variogram: Variogram, lattice: KrigingLattice
) -> list[np.ndarray]:
    """Per level, bins twice as wide: (rows, columns, 4) of mean x, mean y, mean residual and noise (0 if empty)."""
    column, row = lattice.position(x, y)
    index = row.astype(np.intp) * lattice.columns + column.astype(np.intp)
    x, y = x - lattice.left, y - lattice.top
    moments = (np.ones(len(x)), x, y, residuals, x * x + y * y)
    sums = np.stack([np.bincount(index, moment, lattice.rows * lattice.columns) for moment in moments], axis=-1)
    sums = sums.reshape(lattice.rows, lattice.columns, -1)
    levels = []
    for _ in _RINGS:
        checkpoint()
        count = np.maximum(sums[..., 0], 1)
        means = sums[..., 1:] / count[..., None]
        spread = np.maximum(means[..., 3] - means[..., 0] ** 2 - means[..., 1] ** 2, 0)
        means[..., 3] = _bin_noise(count, spread, variogram, lattice.spacing) * (sums[..., 0] > 0)
        levels.append(means)
        sums = np.pad(sums, ((0, sums.shape[0] % 2), (0, sums.shape[1] % 2), (0, 0)))
        sums = sums[::2, ::2] + sums[1::2, ::2] + sums[::2, 1::2] + sums[1::2, 1::2]
    return levels


def _bin_noise(count: np.ndarray, spread: np.ndarray, variogram: Variogram, spacing: float) -> np.ndarray:
    """The variance of a bin's mean about the resolved field at its centroid; ``spread`` is its mean squared radius."""
    noise = variogram.nugget / count + _LEAST_NOISE * variogram.variance
    for sill, reach in zip(variogram.sills, variogram.ranges):
        ratio = spread / reach**2
        own = np.maximum(1 / (1 + 2 * ratio), 1 / count)
        noise += sill * (own if reach < spacing else 1 + own - 2 / (1 + ratio))
    return noise


def _neighbourhood(levels: list[np.ndarray], column: int, row: int, reach: float) -> np.ndarray:
    """The occupied bins in rings around a node. Each ring ends on the next level's edges, so no point counts twice."""
    found = []
    count = 0
    inner = (0, 0, 0, 0)
    for level, (bins, ring) in enumerate(zip(levels, _RINGS)):
        left, top = (2 * (max(centre - ring, 0) >> (level + 1)) for centre in (column, row))
        right, bottom = (-2 * (-(centre + ring) >> (level + 1)) for centre in (column, row))
        box = bins[top:bottom, left:right]
        occupied = box[..., 3] > 0
        if level:
            occupied[inner[1] - top : inner[3] - top, inner[0] - left : inner[2] - left] = False
        found.append(box[occupied])
        count += len(found[-1])
        inner = (left // 2, top // 2, right // 2, bottom // 2)
        if ring >= reach + PATCH or (count >= _ENOUGH_BINS and level >= 2):
            break
    return np.concatenate(found)


def _krige_patch(bins: np.ndarray, column: int, row: int, signal: Variogram, spacing: float) -> np.ndarray:
    """Dual kriging: one solve gives weights for all nodes, and each Gaussian splits into a row and a column factor."""
    # The exponential is several times faster in single precision, whose error is far below each bin's noise.
    covariance = signal.covariance(cdist(bins[:, :2], bins[:, :2], "sqeuclidean").astype(np.float32))
    covariance.flat[:: len(bins) + 1] += bins[:, 3]
    weights = dposv(covariance.T, bins[:, 2], overwrite_a=True)[1]
    steps = np.arange(1 - PATCH, PATCH)[:, None]
    across, down = ((column + steps) * spacing - bins[:, 0]) ** 2, ((row + steps) * spacing - bins[:, 1]) ** 2
    ranges = np.array(signal.ranges)[:, None, None]
    across, down = (gaussian(squares, ranges) for squares in (across, down))
    return np.einsum("k,kij->ij", signal.sills, (down * weights) @ across.transpose(0, 2, 1))
