"""The bias models of which `selection` chooses one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..progress import Progress
from ..statistics import median
from ..variogram import Lags, Variogram, empirical_variogram, fit_variogram
from . import steps
from .bases import Places, Wave
from .covariates import ELEVATION
from .kriging import Field, Lattice, krige
from .model import UP, UPWARDS, Part
from .samples import Area, Samples
from .trend import ACROSS, ALONG, PLANE, QUADRATIC, Trend, fit_trend, frame_of, terrain_terms
from .undulation import MOST_WAVES, Residuals, find_wave, refine_wave

AUTOMATIC = "automatic"
# In the order of the MODEL parameter. A plane has three unknowns and a quadratic six.
LEAST_POINTS = {
    "constant": 1,
    "plane": 5,
    "quadratic": 10,
    "terrain": 50,
    "kriging": 50,
    "elevation": 10,
    "undulation": 100,
}
MODELS = tuple(LEAST_POINTS)
# What automatic compares, from the simplest to the most flexible. The terrain model includes elevation.
COMPARED = ("constant", "plane", "quadratic", "terrain", "undulation", "kriging")
# A fold of a few points may leave a plane its three and no more.
_LEAST_FOR_A_TREND = 3
# In a bias model, a wave must explain this share of what is left.
_LEAST_EXPLAINED = 0.15
# Trend and variogram are fitted in turn, and so are trend and waves. These rounds let each pair settle.
_VARIOGRAM_ROUNDS, _BACKFITTING_ROUNDS = 2, 3
# Waves are searched for in a sample of this many points.
_MOST_SEARCHED = 10_000


@dataclass(frozen=True)
class Structure:
    """The spatial correlation of what the trend leaves, and the lattice that resolves it."""

    lags: Lags
    variogram: Variogram
    lattice: Lattice


@dataclass(frozen=True)
class Bias:
    """A fitted model of ``DEM − reference`` in metres."""

    model: str
    trend: Trend
    field: Field | None = None
    waves: tuple[Part, ...] = ()

    def at(self, samples: Samples) -> np.ndarray:
        """Trend, kriged field and waves together, in metres."""
        kriged = self.field.at(samples.x, samples.y) if self.field else 0.0
        return self.trend.at(samples) + kriged + self.undulation(samples.x, samples.y)

    def undulation(self, x: np.ndarray, y: np.ndarray) -> Any:
        return sum((wave.along(UP, Places(x, y)) for wave in self.waves), 0.0)


def learn_structure(samples: Samples, area: Area) -> Structure:
    """The trend needs the variogram and the variogram the trend's residuals, so they are fitted in turn."""
    terms, variogram = terrain_terms(samples), None
    for _ in range(_VARIOGRAM_ROUNDS + 1):
        residuals = samples.dh - fit_trend(samples, terms, area, variogram).at(samples)
        lags = empirical_variogram(samples.x, samples.y, residuals)
        variogram = fitted = fit_variogram(lags, float(residuals.var()))
    return Structure(lags, fitted, Lattice.covering(samples.x, samples.y, fitted, area))


@dataclass(frozen=True)
class Fitter:
    """What all fits over one area share. ``structure`` is needed for kriging, and ``median`` is for the constant."""

    area: Area
    structure: Structure | None = None
    median: bool = False

    def __call__(self, model: str, samples: Samples, progress: Progress, only: Samples | None = None) -> Bias:
        """Fit one model. With ``only``, a kriged field holds just at those points."""
        if model == "constant" or len(samples) < _LEAST_FOR_A_TREND:
            return Bias(model, Trend(float((median if self.median else np.mean)(samples.dh))))
        if model == "undulation":
            return _fit_undulation(samples, self.area)
        terms = {"plane": PLANE, "quadratic": QUADRATIC}.get(model) or terrain_terms(samples)
        if model == "elevation":
            terms = [term for term in terms if ELEVATION in term]
        if model != "kriging" or self.structure is None:
            return Bias(model, fit_trend(samples, terms, self.area))
        variogram, lattice = self.structure.variogram, self.structure.lattice
        trend = fit_trend(samples, terms, self.area, variogram)
        places = None if only is None else (only.x, only.y)
        field = krige(samples.x, samples.y, samples.dh - trend.at(samples), variogram, lattice, progress, places)
        return Bias(model, trend, field)


def _fit_undulation(samples: Samples, area: Area) -> Bias:
    """A quadratic and plane waves. Each wave is searched in what the rest leaves, and the rest is then fitted again."""
    samples = samples.thinned(_MOST_SEARCHED)
    bias = Bias("undulation", fit_trend(samples, QUADRATIC, area))
    frame = frame_of(samples, area)
    while len(bias.waves) < MOST_WAVES and {ALONG, ACROSS} <= set(frame.scales):
        left = Residuals(samples.x, samples.y, samples.dh - bias.at(samples), np.ones(len(samples)))
        wave = find_wave(left, area.cell)
        if wave is None or wave.explained < _LEAST_EXPLAINED:
            break
        without_waves = replace(samples, dh=samples.dh - bias.undulation(samples.x, samples.y))
        for _ in range(_BACKFITTING_ROUNDS):
            trend = fit_trend(replace(samples, dh=without_waves.dh - wave.at(samples.x, samples.y)), QUADRATIC, area)
            wave = refine_wave(replace(left, values=without_waves.dh - trend.at(samples)), wave.wavenumber)
        part = Part(steps.UNDULATION, UPWARDS, Wave(wave.wavenumber, frame), np.array([[wave.cosine, wave.sine]]))
        bias = replace(bias, trend=trend, waves=(*bias.waves, part))
    return bias
