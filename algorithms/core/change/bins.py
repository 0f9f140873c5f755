"""A zone's change as sums over coarse bins of its cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..grid import Window
from ..variogram import gaussian

# The layers of `SquareSums.sums`. CELLS counts the zone's cells, and VOID is the area of those without a value. The
# others are sums of area × quantity over the measured cells: of 1, the change, its square, its sigma, the height, and
# the rise per metre east and north. WATER is the measured area that is the same constant water in all DEMs.
CELLS, VOID, AREA, CHANGE, SQUARES, SIGMA, HEIGHT, RISE_EAST, RISE_NORTH, WATER = range(10)
# The volume of the cells that rose, and the sum of sigma over the cells that may not have changed at all.
GAIN = 10
QUIET = 11
# The area of the cells that rose; and the area and volume of those that rose and that fell by a detectable amount.
GAIN_AREA, DETECTED_GAIN_AREA, DETECTED_GAIN, DETECTED_LOSS_AREA, DETECTED_LOSS = range(12, 17)
LAYERS = 17


@dataclass(frozen=True)
class ChangeCells:
    """A block: the ``change``, its ``sigma``, the terrain's ``height`` and rise per metre, and constant water.

    With ``detection_sigmas``, the multiple of sigma that a change must pass, the sums for a budget are made too.
    """

    window: Window
    change: np.ndarray
    sigma: np.ndarray
    height: np.ndarray
    rise_east: np.ndarray
    rise_north: np.ndarray
    is_water: np.ndarray
    detection_sigmas: float | None = None

    def layers(self, part: Window, whole: np.ndarray) -> dict[int, np.ndarray]:
        """What the cells of a part add to each layer. ``whole`` is the area of each that lies in the zone, in m²."""
        place = part.within(self.window)
        change = self.change[place]
        sigma = self.sigma[place]
        area = whole * np.isfinite(change)
        land = area * ~self.is_water[place] if self.is_water.any() else area
        moved = _times(area, change)
        layers = {
            CELLS: whole > 0,
            VOID: whole - area,
            AREA: area,
            CHANGE: moved,
            SQUARES: _times(moved, change),
            SIGMA: _times(land, sigma),
            HEIGHT: _times(area, self.height[place]),
            RISE_EAST: _times(land, self.rise_east[place]),
            RISE_NORTH: _times(land, self.rise_north[place]),
            WATER: area - land,
            GAIN: np.maximum(moved, 0),
        }
        if self.detection_sigmas is not None:
            scores = np.nan_to_num(change / sigma)
            rose = scores > self.detection_sigmas
            fell = scores < -self.detection_sigmas
            layers[QUIET] = layers[SIGMA] * gaussian(scores**2, np.sqrt(2)) * np.sqrt(2)  # its mean is 1 for noise
            layers[GAIN_AREA] = area * (scores > 0)
            layers.update({DETECTED_GAIN_AREA: area * rose, DETECTED_GAIN: moved * rose})
            layers.update({DETECTED_LOSS_AREA: area * fell, DETECTED_LOSS: moved * fell})
        return layers


def _times(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The products, with zero where a value is NaN."""
    products = weights * values
    np.copyto(products, 0, where=np.isnan(products))
    return products


def binned(layers: dict[int, np.ndarray], part: Window, zone: Window, factor: int) -> tuple[Window, np.ndarray]:
    """The bins of ``factor`` cells a side that a part of the zone's window touches, and its sums in them."""
    column, row = part.column - zone.column, part.row - zone.row
    across = np.maximum(np.arange(-(column % factor), part.width, factor), 0)
    down = np.maximum(np.arange(-(row % factor), part.height, factor), 0)
    sums = np.zeros((LAYERS, len(down), len(across)))
    for layer, values in layers.items():
        if values.any():
            sums[layer] = np.add.reduceat(np.add.reduceat(values, across, 1, np.float64), down, 0)
    return Window(column // factor, row // factor, len(across), len(down)), sums


@dataclass(frozen=True)
class SquareSums:
    """Sums (layers, rows, columns) over squares of ``factor`` cells a side.

    ``corner`` is the first cell's centre and ``cell`` its size, as (x, y) in metres along columns and rows.
    """

    sums: np.ndarray
    factor: int
    corner: tuple[float, float]
    cell: tuple[float, float]

    @classmethod
    def of(
        cls, parts: Sequence[tuple[Window, np.ndarray]], zone: Window, factor: int, cell: tuple[float, float]
    ) -> SquareSums:
        """From what `binned` gave for each part of the zone's window."""
        whole = Window(0, 0, -(-zone.width // factor), -(-zone.height // factor))
        sums = np.zeros((LAYERS, *whole.shape))
        for bins, values in parts:
            sums[(slice(None), *bins.within(whole))] += values
        return cls(sums, factor, (zone.column * cell[0], zone.row * cell[1]), cell)

    def total(self, layer: int) -> float:
        """The sum of one layer over all squares, in that layer's unit."""
        return float(self.sums[layer].sum())

    def centres(self, axis: int) -> np.ndarray:
        """Of the bins along x (axis 0) or y (axis 1)."""
        steps = np.arange(self.sums.shape[2 - axis]) * self.factor + (self.factor - 1) / 2
        return self.corner[axis] + steps * self.cell[axis]

    @property
    def mean_heights(self) -> np.ndarray:
        """NaN in the bins without a measured cell."""
        return self.sums[HEIGHT] / np.where(self.sums[AREA] > 0, self.sums[AREA], np.nan)

    def correlation(self, axis: int, reach: float) -> np.ndarray:
        """The mean of ``exp(−d²/reach²)`` over all pairs of cells of two bins, along one axis."""
        count = self.sums.shape[2 - axis]
        offsets = np.arange(1 - self.factor, self.factor)
        distances = (np.arange(count)[:, None] * self.factor + offsets) * self.cell[axis]
        by_lag = gaussian(distances**2, reach) @ ((self.factor - np.abs(offsets)) / self.factor**2)
        return by_lag[np.abs(np.subtract.outer(np.arange(count), np.arange(count)))]
