"""Laser scans and surface models of scenes whose ground is known, and the scores of a ground filter."""

from dataclasses import dataclass

import numpy as np
from osgeo import gdal, ogr
from scipy.spatial import cKDTree

from .files import ORIGIN, box, north_up
from .terrain import Relief, cell_centres, correlated_noise


@dataclass
class Scan:
    """Points in metres from (0, 0), with the true ground height under each."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    floor: np.ndarray

    @classmethod
    def of(cls, terrain, side=240.0, density=1.0, seed=0):
        random = np.random.default_rng(seed)
        x, y = random.uniform(0, side, (2, int(side * side * density)))
        return cls(x, y, terrain(x, y) + random.normal(0, 0.04, len(x)), terrain(x, y))

    @property
    def ground(self):
        return np.abs(self.z - self.floor) < 0.25

    @property
    def xyz(self):
        return np.column_stack([self.x, self.y, self.z])

    def within(self, left, bottom, right, top):
        return (self.x > left) & (self.x < right) & (self.y > bottom) & (self.y < top)

    def build(self, left, bottom, right, top, height):
        inside = self.within(left, bottom, right, top)
        self.z[inside] = self.floor[inside].max() + height
        return inside

    def plant(self, where, penetration):
        random = np.random.default_rng(1)
        hit = where & (random.random(len(self.x)) > penetration)
        self.z[hit] += random.uniform(3, 22, hit.sum())

    def save(self, path):
        np.savetxt(path, self.xyz + np.array([*ORIGIN, 0]), fmt="%.3f")
        return path


def hills(x, y):
    """Real relief, shrunk five times in all three directions."""
    return Relief()(ORIGIN[0] + 5 * x, ORIGIN[1] - 5 * y) / 5


def town(side=240.0, density=1.0):
    """Hills with a house every 60 m and patches of forest."""
    scan = Scan.of(hills, side, density)
    column, row = scan.x // 60, scan.y // 60
    house = (scan.x % 60 < 14 + 4 * (row % 4)) & (scan.y % 60 < 12 + 5 * (column % 3))
    scan.z[house] = hills(60 * column[house] + 12, 60 * row[house] + 12) + 14
    scan.plant(~house & (np.sin(scan.x / 37) * np.cos(scan.y / 53) > 0.3), 0.25)
    return scan


def scores(found, truth):
    """Type I, type II and total error and Cohen's kappa, in per cent, as Sithole and Vosselman define them."""
    agreement = np.mean(found == truth)
    chance = found.mean() * truth.mean() + (1 - found.mean()) * (1 - truth.mean())
    kappa = (agreement - chance) / (1 - chance)
    return 100 * np.array([np.mean(~found[truth]), np.mean(found[~truth]), 1 - agreement, kappa])


@dataclass
class Landscape:
    """A DSM of real relief with houses and a wood; the polygons are WKT."""

    ground: np.ndarray
    surface: np.ndarray
    canopy: np.ndarray
    built: np.ndarray
    transform: tuple
    buildings: list
    forest: list

    @property
    def open(self):
        return ~self.built & (self.canopy == 0)


def landscape(cell=2.0, size=300, terrain=None):
    x, y = cell_centres(size, cell)
    ground = Relief()(x, y) if terrain is None else terrain[:size, :size].astype(float)
    random = np.random.default_rng(2)
    surface, built, buildings = ground.copy(), np.zeros(ground.shape, bool), []

    def outline(row, column, rows, columns):
        left, top = ORIGIN[0] + column * cell, ORIGIN[1] - row * cell
        return box(left, top - rows * cell, left + columns * cell, top)

    for row in range(size // 20, size - size // 8, size // 7):
        for column in range(size // 20, size // 3, size // 7):
            rows, columns = np.clip(random.uniform(10, 36, 2) // cell, 1, size // 10).astype(int)
            place = np.s_[row : row + rows, column : column + columns]
            surface[place], built[place] = ground[place].max() + random.uniform(5, 15), True
            buildings.append(outline(row, column, rows, columns))
    canopy = np.zeros(ground.shape)
    wood = np.s_[size // 5 : size // 5 + size // 2, size // 2 : size // 2 + size // 3]
    canopy[wood] = (16 + 1.5 * correlated_noise(random, ground.shape, 25) + random.normal(0, 1, ground.shape))[wood]
    forest = [outline(size // 5, size // 2, size // 2, size // 3)]
    return Landscape(ground, surface + canopy, canopy, built, north_up(cell), buildings, forest)


def valley(lines, shape, half_width=4.0):
    """Heights of valleys along lines of (column, row, water level) rows, and the cells that are water."""
    line = np.concatenate(lines)
    distance, nearest = cKDTree(line[:, :2]).query(np.moveaxis(np.indices(shape)[::-1], 0, -1))
    return line[nearest, 2] + 0.3 * np.maximum(distance - half_width, 0), distance < half_width


def outline(cells, transform):
    """WKT of each connected patch of True cells, with its holes."""
    raster = gdal.GetDriverByName("MEM").Create("", cells.shape[1], cells.shape[0], 1, gdal.GDT_Byte)
    raster.SetGeoTransform(transform)
    band = raster.GetRasterBand(1)
    band.WriteArray(cells.astype(np.uint8))
    source = ogr.GetDriverByName("Memory").CreateDataSource("")
    layer = source.CreateLayer("patches")
    gdal.Polygonize(band, band, layer, -1)
    return [feature.GetGeometryRef().ExportToWkt() for feature in layer]
