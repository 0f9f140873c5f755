"""DEMs with a planted bias, and laser tracks on the true ground."""

import numpy as np

from .files import ORIGIN, north_up, read_raster, write_points, write_raster
from .terrain import cell_centres


def kilometres(x, y):
    """East and south of the north-west corner."""
    return (x - ORIGIN[0]) / 1000, (ORIGIN[1] - y) / 1000


def mixed_bias(x, y, z):
    """A tilt, a height-dependent bias and a warp of 2 to 3 km wavelength: together about 4 m RMS."""
    east, south = kilometres(x, y)
    warp = 4 * np.sin(2 * np.pi * east / 2.6 + 0.5) * np.cos(2 * np.pi * south / 3.1) + 1.5 * np.sin(
        2 * east + 2.5 * south
    )
    return 1.2 * (east - 3) - 0.9 * (south - 3) + 0.025 * (z - 500) + warp


class Scene:
    """A square of real relief, and tracks that lean 3° from north at ``eastings`` metres from its west edge."""

    def __init__(self, relief, folder, size=300, cell=20.0, eastings=None, spacing=20.0):
        self.relief, self.folder, self.cell, side = relief, folder, cell, size * cell
        self.x, self.y = cell_centres(size, cell)
        self.truth = relief(self.x, self.y)
        eastings = np.arange(200, side, 400) if eastings is None else eastings
        along = np.arange(2 * cell, side - 2 * cell, spacing)
        self.track_x = ORIGIN[0] + np.concatenate([east + 0.05 * (along - side / 2) for east in eastings])
        self.track_y = ORIGIN[1] - np.tile(along, len(eastings))
        self.names = np.repeat([f"gt{index}" for index in range(len(eastings))], len(along))

    def dem(self, bias):
        return write_raster(self.folder / "biased dem 高程.tif", self.truth + bias, north_up(self.cell))

    def points(self, noise=0.3, seed=0, extra=0.0, named=True):
        z = (
            self.relief(self.track_x, self.track_y)
            + extra
            + np.random.default_rng(seed).normal(0, noise, len(self.names))
        )
        fields = {"track": self.names} if named else {}
        return write_points(self.folder / f"points {seed}.gpkg", self.track_x, self.track_y, z, **fields)

    def error(self, outcome):
        return read_raster(outcome["OUTPUT"]).values - self.truth
