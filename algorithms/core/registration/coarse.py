"""The whole-cell search that gives the fit its start."""

from __future__ import annotations

import numpy as np

from ..progress import checkpoint
from ..squares import square_keys
from ..statistics import GROSS_NMADS, LEAST_SCALE, height_step, inliers, median, nmad
from .surface import PatchReader

# The widest search in cells. The points are thinned so that it holds this many differences at most.
MOST_CELLS = 200
_MOST_VALUES = 20_000_000
# Fewer points fit many shifts by chance.
_LEAST_POINTS = 10
# Moves that are tried for a sharper peak: those within about eight cells of the least RMSE.
_CANDIDATES = 200
# The narrowest of that many peaks is narrower than a typical one by up to this over √n, by chance alone.
_WIDTH_BY_CHANCE = 12.0
# The search needs only the right cell, for which so many points are enough. A wide search takes the fewer.
_FEWEST_SAMPLED = 120
_MOST_SAMPLED = 1000
# Only the points that have data at every move are compared, if they are a quarter of all and at least this many.
_LEAST_WHOLE = 30
# Metres. RMSEs that differ by less are equal but for rounding.
_SAME_RMSE = 1e-4
# The sample comes from at most this many squares of this many cells, so that a search on a huge DEM reads little of it.
_MOST_SQUARES = 40
_SQUARE_CELLS = 256


def coarse_search(
    read: PatchReader, column: np.ndarray, row: np.ndarray, heights: np.ndarray, reach: int
) -> np.ndarray:
    """The move in columns and rows, up to ``reach`` each way, with the least RMSE of dh about its mean.

    Forest and clouds pull that minimum aside, so a move near it is preferred if its dh have a much sharper peak.
    """
    if reach == 0:
        return np.zeros(2)
    count = int(np.clip(_MOST_VALUES // (2 * reach + 2) ** 2, _FEWEST_SAMPLED, _MOST_SAMPLED))
    chosen = _clustered_sample(column, row, count)
    column = column[chosen]
    row = row[chosen]
    heights = heights[chosen]
    patches = read(column, row, reach)
    rounding = max(height_step(patches), height_step(heights))
    across, down = ((position % 1).astype(np.float32)[:, None, None] for position in (column, row))
    patches = patches[:, :, :-1] * (1 - across) + patches[:, :, 1:] * across
    checkpoint()
    dh = patches[:, :-1] * (1 - down) + patches[:, 1:] * down - heights.astype(np.float32)[:, None, None]
    dh = dh[inliers(dh[:, reach, reach].astype(np.float64), limit=GROSS_NMADS)]
    # Shifts are compared on the same points where enough have data throughout, or moving off the DEM would pay.
    whole = np.isfinite(dh).all(axis=(1, 2))
    dh = dh[whole] if whole.sum() >= max(len(dh) // 4, _LEAST_WHOLE) else dh
    if len(dh) < _LEAST_POINTS:
        return np.zeros(2)
    error = _clipped_rmse(dh, dh[:, reach, reach].astype(np.float64), rounding)
    checkpoint()
    # Of moves that the sample cannot tell from the best, take the shortest.
    rows, columns = np.nonzero(error <= error.min() * (1 + 1 / np.sqrt(len(dh))) + _SAME_RMSE)
    shortest = np.argmin(np.hypot(columns - reach, rows - reach))
    best = int(np.ravel_multi_index((rows[shortest], columns[shortest]), error.shape))
    best = _sharpest(dh.reshape(len(dh), -1), error.ravel(), best, rounding)
    return reach - np.array(np.unravel_index(best, error.shape)[::-1], float)


def _clipped_rmse(dh: np.ndarray, unmoved: np.ndarray, rounding: float) -> np.ndarray:
    """For each move. A cloud counts as no more than a large error, so that moving away from it gains little."""
    limit = max(GROSS_NMADS * nmad(unmoved), rounding, LEAST_SCALE)
    errors = dh - np.float32(median(unmoved))
    np.clip(errors, -limit, limit, out=errors)
    missing = np.isnan(errors)
    errors[missing] = 0
    counts = len(dh) - missing.sum(axis=0)
    mean, square = (total / np.maximum(counts, 1) for total in (errors.sum(axis=0), np.square(errors).sum(axis=0)))
    # About the mean, a move that puts every point beyond the limit on one side would seem perfect.
    variance = np.where(np.abs(mean) < limit / 2, np.maximum(square - mean**2, 0), square)
    return np.where(counts >= max(len(dh) // 2, _LEAST_POINTS), np.sqrt(variance), np.inf)


def _sharpest(dh: np.ndarray, error: np.ndarray, best: int, rounding: float) -> int:
    """Among the moves of least error, that whose densest quarter of dh is narrowest; ``best`` unless by far."""
    moves = np.append(best, np.argsort(error)[:_CANDIDATES])
    moves = moves[np.isfinite(error[moves])]
    ordered = np.sort(dh[:, moves].T, axis=1)
    quarter = len(dh) // 4
    widths = np.fmin.reduce(ordered[:, quarter:] - ordered[:, :-quarter], axis=1) + rounding
    by_chance = 1 + _WIDTH_BY_CHANCE / np.sqrt(len(dh))
    return int(moves[widths.argmin()]) if len(moves) and widths.min() * by_chance < widths[0] else best


def _clustered_sample(column: np.ndarray, row: np.ndarray, count: int) -> np.ndarray:
    """The indices of ``count`` points, from few squares of the DEM."""
    generator = np.random.default_rng(0)
    squares = np.unique(square_keys(column, row, _SQUARE_CELLS), return_inverse=True)[1]
    rank = generator.permutation(squares.max() + 1)[squares]
    pool = np.flatnonzero(rank <= max(_MOST_SQUARES - 1, np.sort(rank)[min(count, len(rank)) - 1]))
    return generator.choice(pool, min(count, len(pool)), replace=False)
