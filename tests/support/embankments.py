"""Seeded flood plains with levees, road embankments, dams and terraces among houses, hedges and woods.

Shapes are drawn on finer cells and averaged, as a real DSM's cells average what they hold.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from .files import UTM, Image, north_up, write_raster
from .scores import valid_rms
from .sites import write_tracks
from .terrain import correlated_noise

CELLS = (1.0, 2.0, 5.0, 10.0, 20.0, 30.0)
_SIZE, _FINER = 360, 3


@dataclass
class Plain:
    """``crest`` holds the height of the form on each cell of a crest, and 0 elsewhere. ``objects`` has masks."""

    cell: float
    ground: np.ndarray
    surface: np.ndarray
    crest: np.ndarray
    objects: dict
    lines: list
    has_points: bool
    what: str

    def given(self, folder, seed=0):
        given = {"INPUT": write_raster(folder / "plain.tif", self.surface, north_up(self.cell))}
        if self.has_points:
            truth = Image(self.ground, north_up(self.cell), UTM)
            spacing = _SIZE * self.cell / 4
            given["POINTS"] = write_tracks(folder / f"{seed}.gpkg", truth, np.random.default_rng(seed), spacing)
        return given

    def kept(self, dtm):
        """The share of the crests within 0.5 m, or 10 % of their height, of the DSM."""
        on = self.crest > 0
        return float(np.mean((self.surface - dtm)[on] < np.maximum(0.5, 0.1 * self.crest[on])))

    def left(self, dtm, kind=None):
        """The RMS in metres that is left of the objects."""
        cells = self.objects[kind] if kind else np.any(list(self.objects.values()), axis=0)
        return valid_rms((dtm - self.ground)[cells]) if cells.any() else 0.0


class _Canvas:
    def __init__(self, cell, random):
        self.cell, self.random, self.side = cell, random, _SIZE * cell
        self.y, self.x = (np.indices((_SIZE * _FINER,) * 2) + 0.5) * cell / _FINER

    def noise(self, metres):
        coarse = correlated_noise(self.random, (_SIZE,) * 2, max(metres / self.cell, 0.5))
        return ndimage.zoom(coarse, _FINER, order=1)

    def line(self, length, bends):
        """Vertices through a random place, the metres from each fine cell to them, and the metres along them."""
        along = np.arange(-length / 2, length / 2, self.cell / _FINER)
        aside = bends * self.side / 25 * np.sin(along / self.side * 5 + self.random.uniform(0, 6))
        turn = np.exp(1j * self.random.uniform(0, np.pi))
        line = (along + 1j * aside) * turn + complex(*self.random.uniform(0.2, 0.8, 2)) * self.side
        line = np.column_stack([line.real, line.imag])
        coarse = np.s_[1::_FINER, 1::_FINER]
        nearest = cKDTree(line[::_FINER]).query(np.dstack([self.x[coarse], self.y[coarse]]), eps=0.002)[1] * _FINER
        nearest = np.kron(nearest, np.ones((_FINER,) * 2, int))
        tangent = np.gradient(line, axis=0)
        tangent = (tangent / np.hypot(*tangent.T)[:, None])[nearest]
        east, south = self.x - line[nearest, 0], self.y - line[nearest, 1]
        along = along[nearest] + east * tangent[..., 0] + south * tangent[..., 1]
        across = east * tangent[..., 1] - south * tangent[..., 0]
        return line, np.where(np.abs(along) < length / 2, across, np.copysign(1e6, across)), along

    @staticmethod
    def cells(values):
        return values.reshape(_SIZE, _FINER, _SIZE, _FINER).mean(axis=(1, 3))


def flood_plain(seed, cell=None, has_points=None):
    random = np.random.default_rng(seed)
    cell = cell or CELLS[seed % len(CELLS)]
    has_points = (cell > 12 or random.random() < 0.5) if has_points is None else has_points
    canvas = _Canvas(cell, random)
    base = 20 + random.uniform(0.2, 1.5) * canvas.noise(40 * cell) + random.uniform(0, 0.01) * canvas.x
    forms, crest, clear = np.zeros((3, *base.shape))
    lines, names = [], []
    for kind in ("levee", random.choice(["road", "dam", "terrace"])):
        length = canvas.side * (2 if kind in ("terrace", "levee") else 0.6)
        line, across, along = canvas.line(2 * canvas.side, random.random())
        height, top, slope = _section(kind, cell, random)
        away = np.abs(across)
        if kind == "terrace":
            base += np.clip(height + across * slope, 0, height)
            away = np.abs(across - top / 2)
        else:
            away = np.hypot(away, np.maximum(np.abs(along) - length / 2, 0))
            forms = np.maximum(forms, np.clip(height - (away - top / 2) * slope, 0, height))
        crest = np.maximum(crest, height * (away < max(top, cell) / 2))
        clear = np.maximum(clear, away < top / 2 + height / slope + random.uniform(1, 3) * cell)
        lines.append(line)
        names.append(f"{kind} {height:.1f} m at 1:{1 / slope:.1f}")
    ground = base + forms
    objects = {kind: canvas.cells(heights * (1 - clear)) for kind, heights in _objects(canvas, base).items()}
    noise = random.uniform(0.03, 0.1) * np.sqrt(cell) * correlated_noise(random, (_SIZE,) * 2, 0.6)
    ground = canvas.cells(ground)
    surface = ground + np.max(list(objects.values()), axis=0) + noise
    masks = {kind: heights > 1 for kind, heights in objects.items()}
    what = f"{cell:g} m, {'points' if has_points else 'no points'}, {', '.join(names)}"
    return Plain(cell, ground, surface, crest[1::_FINER, 1::_FINER], masks, lines, has_points, what)


def _section(kind, cell, random):
    """The height, the width of the top, and the slope of the flanks."""
    heights = {"levee": (2.5, 7), "road": (3, 10), "dam": (10, 20), "terrace": (2, 5)}[kind]
    tops = {"levee": (3, 8), "road": (10, 25), "dam": (6, 12), "terrace": (4, 6)}[kind]
    return random.uniform(*heights), random.uniform(*tops) + cell / 2, 1 / random.uniform(1, 3)


def _objects(canvas, ground):
    random, cell = canvas.random, canvas.cell
    cover = canvas.noise(random.uniform(6, 12) + 1.5 * cell)
    trees = np.clip(random.uniform(8, 18) * (1 + 0.2 * canvas.noise(2 + cell)), 3, None)
    woods = (cover > np.quantile(cover, random.uniform(0.7, 0.9))) * trees
    hedges, rows, houses = np.zeros((3, *ground.shape))
    for _ in range(3):
        across = canvas.line(random.uniform(0.3, 1) * canvas.side, random.random() / 2)[1]
        height = random.uniform(2.5, 8) + cell / 4
        plants = np.clip(height * (1 + 0.2 * canvas.noise(random.uniform(1.5, 6))), 1, None)
        hedges = np.maximum(hedges, (np.abs(across) < random.uniform(0.4, 0.7) * height) * plants)
    for _ in range(2):
        _, across, along = canvas.line(random.uniform(0.3, 0.6) * canvas.side, 0)
        block, half = random.uniform(40, 150), random.uniform(5, 7)
        built = (np.abs(across) < half) & (along % (block + 18) < block)
        rows = np.maximum(rows, built * (random.uniform(5, 8) + 0.7 * (half - np.abs(across))))
    for _ in range(round(10 * cell**0.7)):
        x, y = random.uniform(0, canvas.side, 2)
        half = random.uniform(5, 12 + cell)
        box = np.s_[tuple(slice(*(int(max(at + side * half, 0) * _FINER / cell) for side in (-1, 1))) for at in (y, x))]
        houses[box] = random.uniform(5, 12)
    return {"woods": woods, "hedges": hedges, "rows": rows, "houses": houses}
