"""Random projects for Correct DEM: relief, forest, errors and control are all drawn from one seed."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from . import headless
from .files import ORIGIN, north_up, read_raster, write_points, write_raster
from .scores import valid_rms
from .terrain import Relief, cell_centres, correlated_noise

SIZE = 220
# The largest share of projects that may have each fault, and the largest geometric mean of the error over the noise.
LIMITS = {"too sure": 0.1, "silently wrong": 0.03, "too unsure": 0.1, "made worse": 0.04, "false alarm": 0.1}
MOST_ERROR = 1.75


class Project:
    """A DEM of part of Jacksboro with some errors, and laser tracks or surveyed points on the true ground."""

    def __init__(self, seed):
        random = self.random = np.random.default_rng([seed, 24])
        self.cell = float(random.choice([8, 20]))
        self.side = SIZE * self.cell
        east, south = random.uniform(0, 15_000, 2)
        self.relief = Relief(4.5 * self.cell, (ORIGIN[0] - east, ORIGIN[1] + south))
        self.steepness = random.choice([0.04, 0.3, 1.0]) * self.cell / 20
        self.noise = float(random.choice([0.25, 0.6, 1.2]))
        self.story = [f"{self.cell:g} m cells, steepness {self.steepness:.2f}, noise {self.noise}"]
        self.x, self.y = cell_centres(SIZE, self.cell)
        trees = self._trees()
        self.is_open = ~ndimage.binary_dilation(trees > 0, iterations=4)
        self.is_open &= np.pad(np.ones((SIZE - 12,) * 2, bool), 6)
        self.heights = self._distorted() + ndimage.gaussian_filter(trees, 0.6) + self.noise * self._field(1.2)
        self.control = self._surveyed() if self._has("surveyed points", 0.35) else self._passes()

    def ground(self, x, y):
        return 300 + self.steepness * self.relief(x, y)

    def _has(self, name, chance):
        found = self.random.random() < chance
        self.story += [name] * found
        return found

    def _field(self, cells):
        return correlated_noise(self.random, (SIZE, SIZE), cells)

    def _trees(self):
        share = self.random.choice([0, 0, 0.25, 0.6])
        self.story += [f"{share:.0%} forest"] * bool(share)
        stands = self._field(7)
        return (stands < np.quantile(stands, share)) * (16 + 3.5 * self._field(1.5)).clip(4)

    def _distorted(self):
        normal, uniform = self.random.normal, self.random.uniform
        u, v = 2 * (self.x - self.x.mean()) / self.side, 2 * (self.y - self.y.mean()) / self.side
        move = np.zeros((2, SIZE, SIZE)) + self._has("shift", 0.8) * normal(0, self.cell, (2, 1, 1))
        move += self._has("rotation", 0.2) * normal(0, 0.5 * self.cell) * np.array([v, -u])
        move += self._has("warp", 0.15) * 0.3 * self.cell * np.array([self._field(45), self._field(45)])
        ground = self.ground(self.x + move[0], self.y + move[1])
        heading, waves = normal(0, 0.5), uniform(3, 8)
        errors = {
            "tilt": (0.4, normal(0, 1.2) * u + normal(0, 1.2) * v),
            "dome": (0.3, normal(0, 1.5) * (u**2 + uniform(0.5, 1) * v**2)),
            "height bias": (0.2, normal(0, 0.008) * (ground - ground.mean())),
            "jitter": (0.2, uniform(0.6, 2) * np.cos(np.pi * waves * (u * np.sin(heading) + v * np.cos(heading)))),
            "blotches": (0.3, uniform(0.3, 1) * self._field(uniform(10, 30))),
        }
        return ground + normal(0, 4) + sum(self._has(name, chance) * error for name, (chance, error) in errors.items())

    def _surveyed(self):
        count = self.random.choice([10, 20, 60])
        self.story.append(f"{count} points")
        cells = self.random.choice(np.flatnonzero(self.is_open), count, replace=False)
        x, y = (axis.flat[cells] + self.random.uniform(-0.5, 0.5, count) * self.cell for axis in (self.x, self.y))
        z = self.ground(x, y) + self.random.normal(0, 0.02, count)
        z[-1] -= self._has("a blunder", 0.25) * 25 * self.noise
        return x, y, z, {}

    def _passes(self):
        count = self.random.choice([2, 3, 6])
        self.story.append(f"{count} passes")
        width = 0.45 if self._has("on one side", 0.15) else 0.84
        south, rows, names = np.arange(0.03 * self.side, 0.97 * self.side, 1.5 * self.cell), [], []
        for number in range(count):
            east = self.side * (0.08 + width * self.random.random())
            lean, offset = self.random.choice([-0.08, 0.08]), self.random.normal(0, 0.1)
            for beam, apart in ("gt2l", 0), ("gt2r", 90):
                x, y = ORIGIN[0] + east + apart + lean * (south - self.side / 2), ORIGIN[1] - south
                rows.append([x, y, self.ground(x, y) + offset + self.random.normal(0, 0.25, len(x))])
                names += [f"2021-0{number + 1}-05 0{number}77 {beam}"] * len(x)
        return *np.concatenate(rows, axis=1), {"track": np.array(names)}


@dataclass
class Score:
    """``error`` is the RMS on open ground over the DEM's noise, and ``held`` the share within two UNCERTAINTY."""

    story: str
    error: float
    held: float
    faults: set


def score(seed, folder):
    project, files = Project(seed), {"OUTPUT": folder / "out.tif", "UNCERTAINTY": folder / "uncertainty.tif"}
    *position, fields = project.control
    points = write_points(folder / f"points {seed}.gpkg", *position, **fields)
    dem = write_raster(folder / "dem.tif", project.heights, north_up(project.cell))
    warned = bool(headless.run("correctdem", INPUT=dem, POINTS=points, **files).warnings)
    corrected = read_raster(files["OUTPUT"])
    error = (corrected.values - project.ground(*corrected.centres()))[project.is_open]
    claimed = read_raster(files["UNCERTAINTY"]).values[project.is_open]
    held = np.mean((np.abs(error) < 2 * claimed)[np.isfinite(error)])
    before = valid_rms((project.heights - project.ground(project.x, project.y))[project.is_open])
    faults = {
        "too sure": held < 0.8,
        "silently wrong": held < 0.8 and not warned,
        "too unsure": valid_rms(claimed) > 3 * valid_rms(error),
        "made worse": valid_rms(error) > 1.1 * before,
        "false alarm": warned and held >= 0.8 and valid_rms(error) < 1.2 * project.noise,
    }
    story = f"{seed}: {', '.join(project.story)}"
    return Score(story, valid_rms(error) / project.noise, held, {name for name, found in faults.items() if found})


def totals(scores):
    """The geometric mean of the errors, and the share of the projects that have each fault."""
    shares = {name: np.mean([name in each.faults for each in scores]) for name in LIMITS}
    return np.exp(np.mean(np.log([each.error for each in scores]))), shares
