"""From triangulated pixels to a grid: outlier filters, gridding, and the merging of several pairs."""

from __future__ import annotations

import numpy as np

from ..grid import Grid
from ..progress import checkpoint
from .filters import blur, median_of_neighbours

# Half of the twelve nearest pixels; the others lie opposite.
_NEIGHBOURS = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0))
# The statistical filter drops a point whose neighbours are this many standard deviations farther than usual.
_DEVIATIONS = 6.0
# The radius filter needs this many neighbours within these pixels.
_RADIUS = 4.0
_LEAST_NEIGHBOURS = 3
# Pixels of disparity from the median of its neighbours at which a point is a spike.
_SPIKE = 3.0
# Points are added between pixels that lie this many spacings apart, and differ by less than this disparity.
_WIDE_GAP = 1.3
_SAME_SURFACE = 1.2
# A gap is cut into at most this many parts.
_MOST_PARTS = 6
# A cell this many spacings wide is the mean of its own points.
_LARGE_CELL = 2.5
# Points may lie this many cells farther apart than they are spread.
_UNREACHED = 0.25
# A large cell needs the first share of the points that would fill it, and a small one the second.
_LEAST_COVER_OF_LARGE = 0.25
_LEAST_COVER_OF_SMALL = 0.08
# Errors are shared across the pixels of the matching window, and only average out in larger cells.
_WINDOW_PIXELS = 25
# Pairs share images, so all together weigh no more than this many times the best.
_MOST_GAIN = 1.5


def without_outliers(x: np.ndarray, y: np.ndarray, z: np.ndarray, cell: float, step: np.ndarray) -> np.ndarray:
    """Which points of a rectified image pass the statistical, radius and neighbourhood filters.

    A point's neighbours are the twelve nearest pixels, so no search tree is needed. Distances are counted in pixels:
    ``cell`` metres across, and upwards ``step``, the metres of one pixel of disparity.
    """
    known = np.isfinite(z)
    if not known.any():
        return known
    height, width = z.shape
    units = (cell, cell, float(np.median(step[known])))
    cloud = np.stack([((v - v[known][0]) / unit).astype(np.float32) for v, unit in zip((x, y, z), units)])
    padded = np.pad(cloud, ((0, 0), (2, 2), (2, 2)), constant_values=np.nan)
    total = np.zeros(z.shape, np.float32)
    count = np.zeros(z.shape, np.uint8)
    near = np.zeros(z.shape, np.uint8)
    for down, across in (*_NEIGHBOURS, *((-a, -b) for a, b in _NEIGHBOURS)):
        checkpoint()
        gap = cloud - padded[:, 2 + down : 2 + down + height, 2 + across : 2 + across + width]
        distance = np.sqrt(np.einsum("ijk,ijk->jk", gap, gap))
        total += np.fmax(distance, 0)
        count += np.isfinite(distance)
        near += distance < _RADIUS
    spacing = total / np.maximum(count, 1)
    statistical = spacing <= max(spacing[known].mean() + _DEVIATIONS * spacing[known].std(), _RADIUS)
    spike = np.abs(cloud[2] - median_of_neighbours(cloud[2])) > _SPIKE
    return known & statistical & (near >= _LEAST_NEIGHBOURS) & ~spike


def between_neighbours(points: np.ndarray, disparity: np.ndarray, spacing: float) -> np.ndarray:
    """Rows of (x, y, z, sigma) between neighbouring pixels of one surface that lie far apart on the ground.

    A slope that faces away from the camera gets fewer pixels than it has cells. ``points`` is (4, rows, columns).
    """
    found = []
    everything = slice(None)
    head = slice(None, -1)
    tail = slice(1, None)
    for here, there in (((head, everything), (tail, everything)), ((everything, head), (everything, tail))):
        first, second = points[(everything, *here)], points[(everything, *there)]
        squares = ((first[0] - second[0]) ** 2 + (first[1] - second[1]) ** 2) / spacing**2
        apart = (squares > _WIDE_GAP**2) & (np.abs(disparity[here] - disparity[there]) < _SAME_SURFACE)
        first, second = first[:, apart], second[:, apart]
        parts = np.minimum(np.ceil(np.sqrt(squares[apart])), _MOST_PARTS)
        for part in range(1, _MOST_PARTS):
            more = parts > part
            found.append((first[:, more] + (second[:, more] - first[:, more]) * part / parts[more]).T)
    return np.concatenate(found)


def grid_points(points: np.ndarray, grid: Grid, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Heights and standard errors from rows of (x, y, z, sigma) that lie about ``spacing`` metres apart.

    A cell much larger than the spacing is the mean of its points. Otherwise points are shared between the four cells
    around them, which reaches no further than one cell and so fills no hole. The error includes the points' scatter.
    """
    shape = (grid.height, grid.width)
    per_cell = abs(grid.transform[1]) / spacing
    reach = int(np.ceil(1 / per_cell - _UNREACHED))
    column, row = grid.to_pixel(points[:, 0], points[:, 1])
    if per_cell >= _LARGE_CELL:
        column, row = np.round(column), np.round(row)
    on = (column > -reach - 1) & (column < grid.width + reach) & (row > -reach - 1) & (row < grid.height + reach)
    if not on.any():
        return np.full(shape, np.nan, np.float32), np.full(shape, np.nan, np.float32)
    edge = reach + 1
    level = float(points[on, 2].mean())
    column = column[on] + edge
    row = row[on] + edge
    z = points[on, 2] - level
    sigma = points[on, 3]
    stride = grid.width + 2 * edge + 1
    sums = np.zeros((4, (grid.height + 2 * edge + 1) * stride))
    across, down = column % 1, row % 1
    corner = row.astype(np.intp) * stride + column.astype(np.intp)
    for offset, weight in (
        (0, (1 - across) * (1 - down)),
        (1, across * (1 - down)),
        (stride, (1 - across) * down),
        (stride + 1, across * down),
    ):
        checkpoint()
        for total, value in zip(sums, (weight, weight * z, weight * z * z, weight * sigma)):
            total += np.bincount(corner + offset, value, len(total))
    layers = [blur(layer, reach) if reach > 1 else layer for layer in sums.reshape(4, -1, stride)]
    weight, first, second, error = (layer[edge : edge + grid.height, edge : edge + grid.width] for layer in layers)
    least_cover = _LEAST_COVER_OF_LARGE if per_cell >= _LARGE_CELL else _LEAST_COVER_OF_SMALL
    weight = np.where(weight > least_cover * per_cell**2, weight, np.nan)
    mean = first / weight
    scatter = np.maximum(second / weight - mean * mean, 0) / np.maximum(weight, 1)
    variance = (error / weight) ** 2 / np.clip(weight / _WINDOW_PIXELS, 1, 4) + scatter
    return (mean + level).astype(np.float32), np.sqrt(variance).astype(np.float32)


def merge(heights: np.ndarray, sigmas: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """One surface from those of several pairs, stacked: the inverse-variance mean of the heights that agree.

    Heights agree within three standard errors plus ``tolerance``. A cell is void unless most of its heights agree.
    """
    if len(heights) == 1:
        return heights[0], sigmas[0]
    weights = np.nan_to_num(1 / sigmas**2)
    agree = np.abs(heights[:, None] - heights) <= 3 * np.hypot(sigmas[:, None], sigmas) + tolerance
    support = agree.sum(axis=1) + weights / (1 + weights.sum(axis=0))
    chosen = np.take_along_axis(agree, support.argmax(axis=0)[None, None], axis=0)[0]
    weights = weights * chosen
    total = np.where(2 * chosen.sum(axis=0) > np.isfinite(heights).sum(axis=0), weights.sum(axis=0), np.nan)
    known = np.nan_to_num(heights).astype(np.float64)
    mean = (weights * known).sum(axis=0) / total
    scatter = (weights * (known - mean) ** 2).sum(axis=0) / total / np.maximum(chosen.sum(axis=0), 1)
    variance = 1 / np.minimum(total, _MOST_GAIN * weights.max(axis=0)) + scatter
    return mean.astype(np.float32), np.sqrt(variance).astype(np.float32)
