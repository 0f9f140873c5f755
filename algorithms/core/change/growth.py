"""Whether trees have grown between two surface models, even if that is lost in the noise of single cells.

Both DEMs step up at the edge of a wood, and if it has grown, so does their difference. A difference in sharpness or in
position also shows at such a step, but fades within a few cells of it.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Cells on each side of a step. The first two may be blurred. Growth is measured in the next two and the last three.
_SIDE = 9
_NEAR = slice(2, 4)
_FAR = slice(6, 9)
# Steps are the steepest this share of the places, if they are at least this many metres high.
_STEP_SHARE = 0.02
_LEAST_STEP = 2.5
# Fewer steps are no wood.
_LEAST_STEPS = 30
# Standard errors by which the difference must follow them. Neighbouring steps share their noise, so it is high.
_SIGNIFICANCE = 6.0
# Metres per metre of the steps. Less is a bias of the heights, and what adds more is new and has not grown.
_LEAST_GROWTH, _MOST_GROWTH = 0.04, 0.8
# Growth is as large far from a step as near it, but for this share, since some woods are narrow.
_MOST_DECAY = 0.6
# More cells would not make the answer surer.
_MOST_CELLS = 120_000


def has_grown(column: np.ndarray, row: np.ndarray, dh: np.ndarray, surface: np.ndarray) -> int:
    """1 if what stands on the ``surface`` is higher in the DEM than in its reference, −1 if lower, and else 0.

    The cells come row by row, and ``dh`` is DEM − reference there.

    >>> row, column = np.indices((90, 90)).reshape(2, -1)
    >>> woods, noise = column // 15 % 2, np.random.default_rng(0).normal(0, 1, len(row))
    >>> has_grown(column, row, 2 * woods + noise, 15 * woods + 0.01 * noise), has_grown(column, row, noise, 15 * woods)
    (1, 0)
    """
    if len(dh) < 2 * _SIDE:
        return 0
    columns, rows, dh, surface = (
        sliding_window_view(each[:_MOST_CELLS], 2 * _SIDE) for each in (column, row, dh, surface)
    )
    is_whole = (columns[:, -1] - columns[:, 0] == 2 * _SIDE - 1) & (rows[:, -1] == rows[:, 0])
    rises = np.diff(surface[is_whole])
    steps = rises[:, _SIDE - 1] - np.median(rises, axis=1)
    is_step = np.abs(steps) > max(_LEAST_STEP, np.quantile(np.abs(steps), 1 - _STEP_SHARE) if len(steps) else 0)
    if is_step.sum() < _LEAST_STEPS:
        return 0
    steps = steps[is_step]
    profiles = dh[is_whole][is_step]
    rose = np.sign(steps)[:, None] * (profiles[:, _SIDE:] - profiles[:, :_SIDE][:, ::-1])
    near = rose[:, _NEAR].mean(axis=1)
    far = rose[:, _FAR].mean(axis=1)
    growth = float(far.mean())
    is_evident = abs(growth) > _SIGNIFICANCE * far.std() / np.sqrt(len(far))
    is_likely = _LEAST_GROWTH < abs(growth) / np.abs(steps).mean() < _MOST_GROWTH
    lasts = abs(near.mean() - growth) < _MOST_DECAY * abs(growth)
    return int(np.sign(growth)) if is_evident and is_likely and lasts else 0
