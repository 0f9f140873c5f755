"""Simulated stockpiles of known volume on uneven ground."""

import numpy as np

from .files import ORIGIN, UTM, north_up, write_features, write_raster
from .terrain import correlated_noise


def polygon(x, y):
    return "POLYGON ((" + ", ".join(f"{a:.17g} {b:.17g}" for a, b in zip([*x, x[0]], [*y, y[0]])) + "))"


class Stockyard:
    """A row of piles at the angle of repose, each in a square of its own. ``x`` and ``y`` are metres from `ORIGIN`."""

    SIDE = 60.0

    def __init__(self, folder, count=1, seed=0, cell=0.25, uneven=0.1, noise=0.02):
        self.folder = folder
        self.cell = cell
        random = np.random.default_rng(seed)
        row, column = np.indices((round(self.SIDE / cell), round(count * self.SIDE / cell)))
        self.x, self.y = (column + 0.5) * cell, -(row + 0.5) * cell
        waves = correlated_noise(random, row.shape, 8 / cell)
        self.ground = 200 + 0.01 * self.x + 0.03 * self.y + uneven * waves
        self.depth = np.zeros(row.shape)
        self.outlines, self.volumes = [], []
        for number in range(count):
            self._add_pile((number + 0.5) * self.SIDE, -self.SIDE / 2, random)
        self.heights = self.ground + self.depth + noise * correlated_noise(random, row.shape, 1)

    def _add_pile(self, east, north, random):
        radius, lobes, turn = random.uniform(12, 20), random.uniform(0, 0.15), random.uniform(0, np.pi)
        near = np.abs(self.x[0] - east) < self.SIDE / 2
        place = self.x[:, near] - east + 1j * (self.y[:, near] - north)
        toe = radius * (1 + lobes * np.cos(2 * (np.angle(place) - turn)))
        depth = 0.7 * radius * np.maximum(1 - np.abs(place) / toe, 0)
        self.depth[:, near] = depth
        self.volumes.append(depth.sum() * self.cell**2)
        angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
        ring = (radius * (1 + lobes * np.cos(2 * (angles - turn))) + 1) * np.exp(1j * angles)
        self.outlines.append((east + ring.real, north + ring.imag))

    def given(self, name="yard"):
        zones = [polygon(ORIGIN[0] + x, ORIGIN[1] + y) for x, y in self.outlines]
        names = [f"Pile {number + 1}" for number in range(len(zones))]
        return {
            "INPUT": self.raster(name, self.heights),
            "ZONES": write_features(self.folder / f"{name} zones.gpkg", zones, UTM, name=names),
            "OUTPUT": self.folder / f"{name} volumes.gpkg",
        }

    def raster(self, name, heights):
        return write_raster(self.folder / f"{name}.tif", heights, north_up(self.cell))
