"""Smoothing and morphology at scales that double, on arrays without NaN.

Each step looks at three cells that lie ``step`` apart (the "à trous" scheme), so a wide window costs no more than a
narrow one. Cells nearer to the array's edge than a filter's reach hold no true result: give the arrays a halo.
"""

from __future__ import annotations

import numpy as np


def spread(values: np.ndarray, choose: np.ufunc, step: int) -> np.ndarray:
    """The least or greatest of the nine cells that lie ``step`` apart."""
    result = _combined(_combined(values, choose, step, 0), choose, step, 1)
    return _with_edges_of(values, result, step)


def smooth_step(values: np.ndarray, step: int) -> np.ndarray:
    """The weights ¼, ½, ¼ along both axes, on cells that lie ``step`` apart."""
    result = _combined(_combined(values, np.add, step, 0), np.add, step, 1)
    result *= 1 / 4**2  # the weights add up to four along each axis
    return _with_edges_of(values, result, step)


def _combined(values: np.ndarray, combine: np.ufunc, step: int, axis: int) -> np.ndarray:
    """``combine(combine(before, cell), combine(cell, after))`` along one axis. The outer cells are not valid.

    The array is taken as one long line, on which numpy is twice as fast.
    """
    line = values.ravel()
    lag = step * values.shape[1] if axis == 0 else step
    pairs = combine(line[:-lag], line[lag:])
    result = np.empty_like(line)
    result[:lag] = 0
    result[-lag:] = 0
    combine(pairs[:-lag], pairs[lag:], out=result[lag:-lag])
    return result.reshape(values.shape)


def _with_edges_of(values: np.ndarray, result: np.ndarray, width: int) -> np.ndarray:
    for edge in (np.s_[:width], np.s_[-width:], np.s_[:, :width], np.s_[:, -width:]):
        result[edge] = values[edge]
    return result


def smoothings(values: np.ndarray, octaves: int) -> list[np.ndarray]:
    """The values, and ``octaves`` ever smoother copies. Copy k is a tent-shaped mean that reaches 2ᵏ − 1 cells.

    >>> spike = np.zeros((15, 15)); spike[7, 7] = 256
    >>> smoothings(spike, 2)[2][7, 3:12].tolist()
    [0.0, 4.0, 8.0, 12.0, 16.0, 12.0, 8.0, 4.0, 0.0]
    """
    found = [values]
    for octave in range(octaves):
        found.append(smooth_step(found[-1], 2**octave))
    return found


def smoothed(values: np.ndarray, octaves: int) -> np.ndarray:
    """The last of `smoothings`."""
    return smoothings(values, octaves)[-1]


def opening(values: np.ndarray, octave: int) -> np.ndarray:
    """The highest surface under the values that a level square of radius 2^octave cells can trace.

    >>> ridge = np.tile([0.0, 0, 0, 5, 5, 0, 0, 0], (5, 1))
    >>> float(opening(ridge, 0)[2].max())
    0.0
    """
    steps = [1, *(2**number for number in range(octave))]
    for choose in (np.minimum, np.maximum):
        for step in steps:
            values = spread(values, choose, step)
    return values
