"""How two or three DEMs of the same ground differ, band by band. Differences hold no terrain, only errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..correction.samples import thin
from ..interpolate import bilinear, cubic
from ..progress import checkpoint
from ..squares import square_keys
from ..statistics import LEAST_SCALE, median, nmad
from .bands import FIRST_LONG, smoothed, split

# A larger difference is a blunder, and no part of a sigma.
_BLUNDER_NMADS = 6.0
# More cells add little, since neighbours share their errors.
_MOST_CELLS = 40_000
# Cells. The errors of squares this wide are nearly independent, so their scatter gives standard errors.
_SQUARE = 32


@dataclass(frozen=True)
class Patch:
    """The ``heights`` of the DEMs as (DEMs, rows, columns), and the ``squared_tangent`` of the slope.

    Reference ``points``, named by their indices, lie at ``column`` and ``row`` of it.
    """

    heights: np.ndarray
    squared_tangent: np.ndarray
    points: np.ndarray
    column: np.ndarray
    row: np.ndarray


@dataclass(frozen=True)
class AtPoints:
    """The ``mean`` of the DEMs at reference ``points``, and each one's deviation from it as (bands, DEMs, points).

    ``bulge`` is the cubic less the bilinear height, which shows how far interpolation can be trusted.
    """

    points: np.ndarray
    mean: np.ndarray
    bulge: np.ndarray
    bands: np.ndarray


@dataclass(frozen=True)
class Overlap:
    """Each DEM's deviation from their mean at a sample of cells, in ``bands`` shaped (bands, DEMs, cells).

    ``local_power`` is the mean squared deviation around each cell, and ``square`` labels groups of cells.
    """

    bands: np.ndarray
    local_power: np.ndarray
    squared_tangent: np.ndarray
    square: np.ndarray
    at_points: AtPoints

    @classmethod
    def of(cls, patches: Sequence[Patch], levels: int) -> Overlap:
        """Each patch must hold a cell that all DEMs have."""
        deviations = [patch.heights - patch.heights.mean(axis=0) for patch in patches]
        stride = sum(np.isfinite(each[0]).sum() for each in deviations) // _MOST_CELLS + 1
        sample = np.hstack([each[:, np.isfinite(each[0])][:, ::stride] for each in deviations])
        middle = np.array([median(row) for row in sample])[:, None, None]
        limit = _BLUNDER_NMADS * np.array([max(nmad(row), LEAST_SCALE) for row in sample])[:, None, None]
        cells = []
        points = []
        for number, (patch, deviation) in enumerate(zip(patches, deviations)):
            checkpoint()
            deviation[:, (np.abs(deviation - middle) > limit).any(axis=0)] = np.nan
            bands = np.stack([split(each, levels) for each in deviation], axis=1)
            power = np.array([smoothed(each**2, FIRST_LONG) for each in deviation])
            row, column = np.nonzero(np.isfinite(deviation[0]))
            row, column = (values[thin(len(values), len(values) // stride + 1)] for values in (row, column))
            square = square_keys(column, row, _SQUARE) * len(patches) + number
            cells.append((bands[..., row, column], power[:, row, column], patch.squared_tangent[row, column], square))
            points.append(_at_points(patch, bands))
        bands, power, tangent, square = (np.concatenate(parts, axis=-1) for parts in zip(*cells))
        known = [np.concatenate(parts, axis=-1) for parts in zip(*points)]
        at_points = AtPoints(*(values[..., np.isfinite(known[-1].sum(axis=(0, 1)))] for values in known))
        return cls(bands.astype(float), power, tangent, np.unique(square, return_inverse=True)[1], at_points)

    @cached_property
    def deviations(self) -> np.ndarray:
        """Metres, over all bands, shaped (DEMs, cells)."""
        return self.bands.sum(axis=0)

    @cached_property
    def covariances(self) -> np.ndarray:
        """Between the DEMs in each band, in m²."""
        return band_covariances(self.bands)

    def apart(self, first: int, second: int) -> np.ndarray:
        """The variance in m² of the difference of two DEMs, in each band."""
        own = self.covariances[:, first, first] + self.covariances[:, second, second]
        return np.maximum(own - 2 * self.covariances[:, first, second], 0)

    def collocated(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Triple collocation: the variance of one of three DEMs in each band, and the standard error of that.

        If the errors of a, b and c are independent, the variance of a's is the mean of ``(a − b)·(a − c)``.
        """
        first, second = (self.bands[:, index] - self.bands[:, (index + turn) % 3] for turn in (1, 2))
        products = (first * second.sum(axis=0) + second * first.sum(axis=0)) / 2
        means = products.mean(axis=1)
        by_square = [np.bincount(self.square, row - mean) for row, mean in zip(products, means)]
        return means, np.linalg.norm(by_square, axis=1) / products.shape[1]


def band_covariances(bands: np.ndarray) -> np.ndarray:
    """Shaped (bands, DEMs, DEMs). Bands overlap, so each is taken with the whole: they then add up to the whole."""
    products = bands @ bands.sum(axis=0).T / max(bands.shape[-1], 1)
    return (products + products.transpose(0, 2, 1)) / 2


def _at_points(patch: Patch, bands: np.ndarray) -> tuple[np.ndarray, ...]:
    """The fields of `AtPoints`."""
    if not len(patch.points):
        return patch.points, patch.column, patch.row, np.zeros((*bands.shape[:2], 0))
    surface = patch.heights.mean(axis=0)
    mean = cubic(surface, patch.column, patch.row)
    values = [[cubic(each, patch.column, patch.row) for each in band] for band in bands]
    return patch.points, mean, mean - bilinear(surface, patch.column, patch.row), np.array(values)
