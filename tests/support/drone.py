"""A simulated drone survey: a DEM with planted errors, and named marks on the true ground."""

from dataclasses import dataclass

import numpy as np

from .files import read_raster, write_points, write_raster

CRS, WEST, NORTH = "EPSG:32632", 500_000.0, 5_500_000.0
# Metres: the height of EGM96 there.
GEOID = 48.24
CELL, SIZE = 1.0, 240


def ground(x, y):
    east, south = x - WEST, NORTH - y
    return 100 + 3 * np.sin(east / 31) * np.cos(south / 43) + 1.5 * np.sin((east + 2 * south) / 57)


@dataclass
class Site:
    """``count`` marks of 2 cm on a jittered grid, and a DEM that is too high by ``offset`` and by a ``dome``."""

    folder: object
    count: int = 16
    offset: float = 0.4
    dome: float = 0.0
    seed: int = 0

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        side = int(np.ceil(np.sqrt(self.count)))
        east, south = (each.ravel()[: self.count] for each in np.meshgrid(*[np.linspace(15, 225, side)] * 2))
        self.x = WEST + east + rng.uniform(-6, 6, self.count)
        self.y = NORTH - south + rng.uniform(-6, 6, self.count)
        self.z = (ground(self.x, self.y) + rng.normal(0, 0.02, self.count)).round(3)
        self.names = [f"P{101 + number}" for number in range(self.count)]
        self.noise = rng.normal(0, 0.01, (SIZE, SIZE))

    def dem(self, crs=CRS, name="dem.tif"):
        east, south = np.meshgrid(*[(np.arange(SIZE) + 0.5) * CELL] * 2)
        bulge = self.dome * (1 - ((east - 120) ** 2 + (south - 120) ** 2) / 120**2)
        heights = ground(WEST + east, NORTH - south) + self.offset + bulge + self.noise
        return write_raster(self.folder / name, heights, (WEST, CELL, 0, NORTH, 0, -CELL), crs)

    def layer(self, name="marks.gpkg", **fields):
        return write_points(self.folder / name, self.x, self.y, self.z, CRS, **{"name": self.names, **fields})

    def table(self, header="name,easting,northing,elevation\n"):
        path = self.folder / "marks.csv"
        rows = zip(self.names, self.x, self.y, self.z)
        path.write_text(header + "".join(f"{name},{x:.3f},{y:.3f},{z:.3f}\n" for name, x, y, z in rows))
        return path

    def error(self, path):
        """Of each cell of a corrected DEM."""
        image = read_raster(path)
        west, across, _, north, _, down = image.transform
        x, y = np.meshgrid(west + (np.arange(SIZE) + 0.5) * across, north + (np.arange(SIZE) + 0.5) * down)
        return image.values - ground(x, y)
