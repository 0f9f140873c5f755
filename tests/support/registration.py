"""Planted shifts on real relief under several kinds of error."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from .files import write_points, write_raster
from .terrain import correlated_noise, tracks

CELL = 10.0


@dataclass
class Case:
    heights: np.ndarray
    transform: tuple
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    track: np.ndarray
    correction: np.ndarray

    def write(self, folder):
        """The parameters INPUT and POINTS."""
        (folder / "points.gpkg").unlink(missing_ok=True)
        return {
            "INPUT": write_raster(folder / "dem.tif", self.heights, self.transform),
            "POINTS": write_points(folder / "points.gpkg", self.x, self.y, self.z, track=self.track),
        }


def rough_sigma(tangent):
    return 0.5 + 3 * tangent


def planted(relief, seed, kind, size=800, count=21, spacing=100.0):
    """A 10 m DEM that is off by up to two cells; by default about 1,500 points, 100 m apart as ATL08's are.

    clean: 0.5 m of noise in the DEM, smoothed over two cells.
    rough: DEM noise that grows with slope, 15 % of the points under 2 to 15 m of canopy, 3 % cloud returns.
    tracks: as clean, with a 0.3 m bias per track and a 0.5 m error that wanders along it over 300 m.
    undulating: 0.5 m of noise smoothed over 25 cells, as a satellite's jitter leaves it.
    """
    random = np.random.default_rng(seed)
    correction = np.array([*random.uniform(-20, 20, 2), random.uniform(-5, 5)])
    heights, transform = relief.dem(size, CELL, correction)
    x, y, track = tracks(size * CELL, count, spacing)
    z = relief(x, y)
    noise = correlated_noise(random, heights.shape, 25 if kind == "undulating" else 2)
    if kind == "rough":
        heights += noise * rough_sigma(np.hypot(*np.gradient(heights, CELL)))
        heights_off = (random.random(len(x)) < 0.15) * random.uniform(2, 15, len(x))
        z += (random.random(len(x)) < 0.03) * random.uniform(50, 800, len(x)) - heights_off
    else:
        heights += 0.5 * noise
    if kind == "tracks":
        memory = np.exp(-spacing / 300)
        for name in np.unique(track):
            steps = random.standard_normal((track == name).sum() + 100)
            wander = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], steps)[100:]
            z[track == name] += 0.3 * random.standard_normal() + 0.5 * wander
    return Case(heights, transform, x, y, z, track, correction)
