"""Smooth functions of column, row and height as polynomials, so that exact geometry is solved at few points only."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..grid import Window

# Over a swath of 250 km and 9 km of relief these give the phase to better than a milliradian.
_COLUMN_TERMS = 13
_ROW_TERMS = 8
_HEIGHT_TERMS = 5
# The heights in metres between which the polynomials hold: all land, with a margin.
_LOWEST, _HIGHEST = -1000.0, 9000.0


@dataclass(frozen=True, eq=False)
class ChebyshevField:
    """Chebyshev series in row and column for each power of the height."""

    window: Window
    coefficients: np.ndarray

    @classmethod
    def fit(cls, function: Callable[[Any, Any, Any], Any], window: Window) -> list[ChebyshevField]:
        """A field for each array that ``function(columns, rows, heights)`` returns; its arguments broadcast."""
        across, down, up = (chebyshev.chebpts1(terms) for terms in (_COLUMN_TERMS, _ROW_TERMS, _HEIGHT_TERMS))
        heights = _LOWEST + (up + 1) / 2 * (_HIGHEST - _LOWEST)
        columns = window.column - 0.5 + (across + 1) / 2 * window.width
        rows = window.row - 0.5 + (down + 1) / 2 * window.height
        by_height = np.linalg.inv(np.vander(heights / _HIGHEST, increasing=True))
        by_height /= _HIGHEST ** np.arange(_HEIGHT_TERMS)[:, None]
        by_row, by_column = (np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)) for nodes in (down, across))
        fields = []
        for values in function(columns[None, None, :], rows[None, :, None], heights[:, None, None]):
            values = np.broadcast_to(values, (_HEIGHT_TERMS, _ROW_TERMS, _COLUMN_TERMS))
            fields.append(cls(window, np.tensordot(by_height, by_row @ values @ by_column.T, 1)))
        return fields

    @property
    def finite(self) -> bool:
        """Whether all coefficients are finite."""
        return bool(np.isfinite(self.coefficients).all())

    def _terms(self, columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        across = (np.ravel(columns) - self.window.column + 0.5) * 2 / self.window.width - 1
        down = (np.ravel(rows) - self.window.row + 0.5) * 2 / self.window.height - 1
        by_row = chebyshev.chebvander(down, _ROW_TERMS - 1) @ self.coefficients
        return by_row, chebyshev.chebvander(across, _COLUMN_TERMS - 1)

    def _powers(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        by_row, by_column = self._terms(columns, rows)
        return by_row @ by_column.T

    def at(self, column: np.ndarray, row: np.ndarray, height: Any) -> np.ndarray:
        """Values at a list of points."""
        return _horner(np.einsum("hpc,pc->hp", *self._terms(column, row)), height)

    def on(self, columns: np.ndarray, rows: np.ndarray, heights: Any) -> np.ndarray:
        """Values on the lattice of these columns and rows, at one height or at one for each node."""
        return _horner(self._powers(columns, rows), heights)

    def heights(self, columns: np.ndarray, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The heights at which the field has these values, and its change per metre there."""
        powers = self._powers(columns, rows)
        rates = powers[1:] * np.arange(1, _HEIGHT_TERMS)[:, None, None]
        heights = (values - powers[0]) / powers[1]
        for _ in range(3):
            rate = _horner(rates, heights)
            heights += (values - _horner(powers, heights)) / rate
        return heights, rate


def _horner(powers: np.ndarray, heights: Any) -> np.ndarray:
    result = powers[-1].copy()
    for term in powers[-2::-1]:
        result *= heights
        result += term
    return result
