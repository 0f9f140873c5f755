"""The most likely ground line, by dynamic programming over heights and slopes.

A line is scored by how well it explains the photons: a thin layer on it, any vegetation above it, and only noise below.
So the lowest coherent layer wins, though the canopy may return ten times as much.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..statistics import TINY
from .layer import COLUMN, FOOTPRINT, ROOT_TWO_PI, PhotonLayer, columns_of, histogram

# Heights are in steps of 1 m, from 48 m below the densest layer, which may be a tall canopy, to 16 m above it.
_BELOW = 48
_HEIGHTS = 64
# The metres by which a line may rise or fall within a column. Steep layers are thick, so they need fewer choices.
_STEEPER = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 28])
_RISES = np.concatenate([-_STEEPER[::-1], [0], _STEEPER])
_SLOPES = _RISES / COLUMN
# Costs in log-likelihood: of a bend per radian, and of a step such as a cliff.
_BEND = 14.0
_STEP = 18.0
# The log-likelihood of a column at which the reward for a dense layer starts to level off.
_LAYER_CAP = 8.0
# Photons above the line count in its favour once they exceed the noise by this factor.
_NOISE_MARGIN = 1.3
# Metres. The steepest line ends this far above or below its middle.
_HALF_RISE = int(_STEEPER.max()) // 2 + 1
# The search expects this share of the signal from the ground, and the other from vegetation this many metres high.
_GROUND_SHARE = 0.3
_VEGETATION_SHARE = 0.7
_VEGETATION_HEIGHT = 25
# The ground's photons lie these metres about a line on whole metres, and on slopes this share of the footprint more.
_LINE_SPREAD = 0.55
_FOOTPRINT_SHARE = 0.8


@dataclass(frozen=True)
class Path:
    """Per column: the line's height at its start, its slope, and whether it starts with a step."""

    start: np.ndarray
    slope: np.ndarray
    step: np.ndarray

    def at(self, along: np.ndarray) -> np.ndarray:
        """The line's height at distances along the track; both in metres."""
        column = np.minimum((along / COLUMN).astype(np.intp), len(self.start) - 1)
        return self.start[column] + self.slope[column] * (along - column * COLUMN)


def ground_path(along: np.ndarray, height: np.ndarray, layer: PhotonLayer) -> Path:
    """The line of greatest likelihood less the costs of its bends and steps, near the densest layer."""
    base = np.round(layer.height).astype(np.intp) - _BELOW
    values = _scores(along, height, base, layer)
    bend = (_BEND * np.arctan(_SLOPES)).astype(np.float32)[:, None]
    _accumulate(values, base, bend)
    return _trace_back(values, base, np.abs(bend - bend.T))


def _trace_back(totals: np.ndarray, base: np.ndarray, bends: np.ndarray) -> Path:
    """From the best end, follow the slope that joins on best, or step to the column's own best line."""
    flat = totals.reshape(len(base), -1)
    peaks = flat.argmax(axis=1).tolist()
    step_values = (flat.max(axis=1) - _STEP).tolist()
    # For each height at which the next column may start: where each slope's line lies, and what joining it costs.
    lowest = -int(_RISES.max())
    places = np.arange(lowest, _HEIGHTS - lowest)[:, None] - _RISES + _RISES // 2
    cells = np.arange(len(_RISES)) * _HEIGHTS + places % _HEIGHTS
    costs = np.where(((places < 0) | (places >= _HEIGHTS))[:, None], np.float32(np.inf), bends)
    lines: list[tuple[int, int]] = []
    step = np.ones(len(base), bool)
    halves = (_RISES // 2).tolist()
    for column, floor in reversed(list(enumerate(base.tolist()))):
        slope, place = divmod(peaks[column], _HEIGHTS)
        if lines and 0 <= (node := lines[-1][0] - floor - lowest) < len(places):
            joined = flat[column].take(cells[node]) - costs[node, lines[-1][1]]
            choice = int(joined.argmax())
            if joined[choice] >= step_values[column]:
                slope = choice
                place = int(places[node, choice])
                step[column + 1] = False
        lines.append((floor + place - halves[slope], slope))
    starts, slopes = np.array(lines[::-1]).T
    return Path(starts.astype(float), _SLOPES[slopes], step)


def _scores(along: np.ndarray, height: np.ndarray, base: np.ndarray, layer: PhotonLayer) -> np.ndarray:
    """Log-likelihoods by column, slope and height; a line starts half its rise, rounded down, below that height."""
    column, offset = columns_of(along)
    place = (height - base[column] + 0.5).astype(np.float32)
    near = (place > -_HALF_RISE) & (place < _HEIGHTS + _HALF_RISE)
    column = column[near]
    place = place[near]
    run = (offset[near] / COLUMN + 0.5).astype(np.float32)
    noise = layer.background
    typical = float(np.median(noise))
    vegetation = _VEGETATION_SHARE * layer.signal / _VEGETATION_HEIGHT
    credit = float(np.log1p(vegetation / typical))
    expected = (_NOISE_MARGIN * COLUMN * noise).astype(np.float32)[:, None]
    lags = np.arange(1 - _HEIGHTS, _HEIGHTS)
    spread = np.hypot(_LINE_SPREAD, _FOOTPRINT_SHARE * FOOTPRINT * _SLOPES)[:, None]
    ground = _GROUND_SHARE * layer.signal * np.exp(-0.5 * (lags / spread) ** 2) / (ROOT_TWO_PI * spread)
    gains = np.log1p(ground / (typical + vegetation * ndtr(lags / spread))).astype(np.float32) / np.float32(_LAYER_CAP)
    below = (credit * ndtr(-lags / spread - 1)).astype(np.float32)
    gains[gains < TINY] = below[below < TINY] = 0  # subnormal numbers would slow the products
    above = np.subtract.outer(np.arange(_HEIGHTS), np.arange(_HEIGHTS)) + _HEIGHTS - 1
    scores = np.empty((len(base), len(_RISES), _HEIGHTS), np.float32)
    for index, rise in enumerate(_RISES.tolist()):
        counts = histogram(column, place + (rise // 2 - rise * run), (len(base), _HEIGHTS)).astype(np.float32)
        # The reward for a dense layer levels off, or a closed canopy would outweigh the sparse ground under it.
        on_line = _LAYER_CAP * np.log(1 + counts @ gains[index].take(above))
        # Photons in excess of the noise, from the line up to wherever that excess is greatest. Heights run downwards.
        total = below[index].take(above.T[::-1]) @ (counts - expected).T
        scores[:, index] = on_line + (_running_maximum(total.copy()) - total)[::-1].T
    return scores


def _running_maximum(values: np.ndarray) -> np.ndarray:
    """Down the rows, in place. Doubling the stride is several times faster than ``np.maximum.accumulate``."""
    stride = 1
    while stride < len(values):
        values[stride:] = np.maximum(values[stride:], values[:-stride])
        stride *= 2
    return values


def _accumulate(values: np.ndarray, base: np.ndarray, bend: np.ndarray) -> None:
    """Add to each score the best total of a line that leads to it (Viterbi), in place."""
    margin = 2 * _HEIGHTS
    width = _HEIGHTS + 2 * margin
    padded = np.full((len(_RISES), width), -np.inf, np.float32)
    rows = np.arange(len(_RISES))[:, None]
    reach = int(_RISES.max()) // 2
    nodes = np.arange(-reach, _HEIGHTS + reach)
    ending = rows * width + margin + nodes - (_RISES - _RISES // 2)[:, None]
    starting = reach + np.arange(_HEIGHTS) - (_RISES // 2)[:, None]
    # A bend costs its angle, so the best flatter line is a running maximum; upside down, so is the best steeper one.
    ending = np.hstack([ending, ending[::-1]])
    bend = np.hstack([bend, -bend[::-1]]).repeat(len(nodes), axis=1)
    flatter = starting + 2 * rows * len(nodes)
    steeper = starting + (2 * rows[::-1] + 1) * len(nodes)
    for column, move in enumerate(np.diff(base).tolist(), 1):
        previous = values[column - 1]
        previous -= previous.max()
        if abs(move) > _HEIGHTS + 2 * reach:
            continue
        padded[:, margin:-margin] = previous
        best = _running_maximum(padded.take(ending + move) + bend) - bend
        values[column] += np.maximum(np.maximum(best.take(flatter), best.take(steeper)), -_STEP)
