"""Finding the direction and wavelength of a plane wave in scattered residuals, such as a satellite's jitter leaves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len, rfft2

from ..progress import checkpoint
from ..statistics import TINY
from .penalised import NormalEquations

# Jitter comes with a harmonic or a second direction, but more waves than this are a warp.
MOST_WAVES = 3
# The residuals are summed in at most this many bins along the control's longer side. A wave must span three of them.
_MOST_BINS, _BINS_PER_WAVE = 384, 3
# A longer wave does not repeat within the control, and is left to the dome and to kriging.
_LEAST_CYCLES = 2.0
# Tracks sample a wave so unevenly that the periodogram has several high peaks. Those above this share are refined.
_PEAK_SHARE, _MOST_PEAKS = 0.5, 8
# Gauss–Newton steps from a peak of the periodogram, which is already close.
_REFINEMENTS = 3
# Parallel tracks cannot tell a wave from its aliases, which explain this share as much or more. The longest is taken,
# but only if it is this much longer than the next.
_TIE, _CLEARLY_LONGER = 0.95, 1.15


@dataclass(frozen=True)
class Residuals:
    """Values in metres at (x, y), with weights."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    def take(self, selection: np.ndarray) -> Residuals:
        return Residuals(*(column[selection] for column in vars(self).values()))


@dataclass(frozen=True)
class PlaneWave:
    """``cosine·cos(k·p) + sine·sin(k·p)``, and the share of the residuals' variance that it explains."""

    wavenumber: tuple[float, float]
    cosine: float
    sine: float
    explained: float

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        phase = self.wavenumber[0] * x + self.wavenumber[1] * y
        return self.cosine * np.cos(phase) + self.sine * np.sin(phase)


def find_wave(residuals: Residuals, cell: float) -> PlaneWave | None:
    """The wave that explains most, at least a few ``cell`` sizes long; None if its direction is ambiguous.

    >>> x, y = np.random.default_rng(0).uniform(0, 5000, (2, 500))
    >>> wave = find_wave(Residuals(x, y, 2 * np.sin(2 * np.pi * y / 800), np.ones(500)), 10.0)
    >>> round(float(2 * np.pi / np.hypot(*wave.wavenumber))), round(abs(wave.sine), 1)
    (800, 2.0)
    """
    residuals = residuals.take(residuals.weights > 0)
    span = float(max(np.ptp(residuals.x), np.ptp(residuals.y))) if len(residuals.x) else 0.0
    if span < _LEAST_CYCLES * _BINS_PER_WAVE * cell:
        return None
    waves = [refine_wave(residuals, peak) for peak in _peaks(residuals, span, max(cell, span / _MOST_BINS))]
    most = max((wave.explained for wave in waves), default=0.0)
    tied = sorted((w for w in waves if w.explained >= _TIE * most > 0), key=lambda w: np.hypot(*w.wavenumber))
    if not tied:
        return None
    longest = np.array(tied[0].wavenumber)
    for rival in (np.array(wave.wavenumber) for wave in tied[1:]):
        is_the_same = min(np.hypot(*(rival - longest)), np.hypot(*(rival + longest))) < np.pi / span
        if not is_the_same and np.hypot(*rival) < _CLEARLY_LONGER * np.hypot(*longest):
            return None
    return tied[0] if np.hypot(*longest) * span >= 2 * np.pi * _LEAST_CYCLES else None


def _peaks(residuals: Residuals, span: float, spacing: float) -> list[tuple[float, float]]:
    """The wavenumbers of the periodogram's high peaks, the longest waves first."""
    checkpoint()
    column, row = (np.round((v - v.min()) / spacing).astype(np.intp) for v in (residuals.x, residuals.y))
    # Padding to twice the size samples every peak near its top.
    height, width = (next_fast_len(2 * int(index.max()) + 2, real=True) for index in (row, column))
    centred = residuals.values - np.average(residuals.values, weights=residuals.weights)
    sums = np.bincount(row * width + column, residuals.weights * centred, height * width).reshape(height, width)
    power = np.abs(rfft2(sums.astype(np.float32))) ** 2
    along_x, along_y = 2 * np.pi * np.fft.rfftfreq(width, spacing), 2 * np.pi * np.fft.fftfreq(height, spacing)
    wavenumber = np.hypot(along_x.astype(np.float32), along_y.astype(np.float32)[:, None])
    power[(wavenumber < 2 * np.pi * _LEAST_CYCLES / span) | (wavenumber > 2 * np.pi / (_BINS_PER_WAVE * spacing))] = 0
    row, column = np.nonzero(power > _PEAK_SHARE * power.max())
    is_peak = np.ones(len(row), bool)
    for down, across in np.ndindex(3, 3):
        beside = (row + down - 1) % height, np.clip(column + across - 1, 0, len(along_x) - 1)
        is_peak &= power[row, column] >= power[beside]
    row, column = row[is_peak], column[is_peak]
    highest = np.argsort(-power[row, column])[: _MOST_PEAKS // 2]
    chosen = np.union1d(highest, np.argsort(wavenumber[row, column])[: _MOST_PEAKS // 2])
    return list(zip(along_x[column[chosen]].tolist(), along_y[row[chosen]].tolist()))


def refine_wave(residuals: Residuals, wavenumber: tuple[float, float]) -> PlaneWave:
    """The least-squares wave near a first guess, by Gauss–Newton steps."""
    x, y, values, weights = vars(residuals).values()
    centred = values - np.average(values, weights=weights)
    arms = np.column_stack([x - x.mean(), y - y.mean()])
    # A longer step would leave the periodogram's peak.
    longest_step = np.pi / max(float(np.ptp(arms, axis=0).max()), 1.0)
    k = np.array(wavenumber)
    for done in range(_REFINEMENTS + 1):
        phase = k[0] * x + k[1] * y
        design = np.column_stack([np.cos(phase), np.sin(phase), np.ones(len(x))])
        equations = NormalEquations.of(design, centred, weights)
        solution = equations.solve()
        if done < _REFINEMENTS:
            per_radian = solution[1] * design[:, 0] - solution[0] * design[:, 1]
            step = NormalEquations.of(np.column_stack([design, arms * per_radian[:, None]]), centred, weights).solve()
            k += np.clip(step[-2:], -longest_step, longest_step)
    explained = solution @ equations.vector / max(weights @ centred**2, TINY)
    return PlaneWave((float(k[0]), float(k[1])), float(solution[0]), float(solution[1]), float(explained))
