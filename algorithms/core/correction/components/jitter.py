"""Plane waves, such as a satellite's jitter leaves.

Tracks often cannot tell a wave from its aliases, or fix its direction well. A term therefore holds every wave vector
that may be the true one, each as far as it is likely, and lets its amplitude and phase drift over the DEM.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...statistics import TINY, rms
from ...text import tr
from ..adjustment import Adjustment
from ..bases import ACROSS, ALONG, Basis, Polynomial
from ..checked import numbers, require
from ..model import Model
from ..periodogram import aliases, band, peaks
from ..places import UP, Places
from ..search import Lookout
from ..terms import Prior, Term
from .base import Component, PartView, Site

# Jitter comes with a harmonic or a second direction, but more waves than this are a smooth error.
_MOST_WAVES = 3
# Fewer points on open ground fit some wave by chance.
_LEAST_POINTS = 35
# The chance that a DEM has a wave at all.
_CHANCE = 0.2
# So many peaks of the periodogram are scored, and so many of them refined by so many Gauss–Newton steps.
_SCORED = 32
_REFINED = 10
_STEPS = 2
# So many aliases of the best one are refined too.
_ALIASES = 4
# A wave whose odds are lower is not worth its columns. Nor is an alias with a smaller share of the odds.
_LEAST_ODDS = 0.3
_LEAST_SHARE = 0.02
# From the DEM's middle to its edge, a wave's amplitude and phase may always drift by this share.
_LEAST_DRIFT = 0.05
# A wave that release f598b24 stored keeps its height out to this many half spans, and fades over as many again.
_STORED_REACH = 2.0
_FUNCTIONS = 6


@dataclass(frozen=True)
class Waves(Basis):
    """For each of the ``wavenumbers`` k, in radians per metre: ``cos(k·p)`` and ``sin(k·p)``, times 1, u and v.

    u and v are the terms of ``frame``, and p is measured from where they are zero.
    """

    wavenumbers: tuple[tuple[float, ...], ...]
    frame: Polynomial
    mark = "wavenumbers"

    @property
    def size(self) -> int:
        return _FUNCTIONS * len(self.wavenumbers)

    def columns(self, places: Places) -> np.ndarray:
        across, down = self._phases(places)
        u, v = self.frame.products(places)
        drifts = np.column_stack([np.ones(len(u)), u, v])
        waves = np.stack([np.cos(across + down), np.sin(across + down)], axis=-1)
        return (waves[:, :, None, :] * drifts[:, None, :, None]).reshape(len(u), -1)

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        pairs = coefficients.reshape(-1, 3, 2)
        level, per_u, per_v = (pairs[..., 0] - 1j * pairs[..., 1]).T
        across, down = (np.exp(1j * phase) for phase in self._phases(places))
        u, v = (values[..., None] for values in self.frame.products(places))
        # Each product is of a function of x and one of y, so a grid takes one matrix product.
        by_x = np.concatenate([across * (level + per_u * u), across], axis=-1)
        by_y = np.concatenate([down, down * per_v * v], axis=-1)
        by_x = np.concatenate([by_x.real, by_x.imag], axis=-1).astype(places.x.dtype)
        by_y = np.concatenate([by_y.real, -by_y.imag], axis=-1).astype(places.x.dtype)
        return by_y[:, 0] @ by_x[0].T if places.is_grid else np.einsum("...j,...j->...", by_x, by_y)

    def _phases(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        per_x, per_y = np.transpose(self.wavenumbers)
        x, y = places.x - self.frame.scales[ALONG].middle, places.y - self.frame.scales[ACROSS].middle
        return x[..., None] * per_x, y[..., None] * per_y

    def record(self) -> dict[str, Any]:
        return {"wavenumbers": self.wavenumbers, "frame": self.frame.record()}

    @classmethod
    def restore(cls, record: Any) -> Waves:
        frame = Polynomial.restore(record["frame"])
        require(record["wavenumbers"] and frame.terms == ((ALONG,), (ACROSS,)))
        return cls(tuple(numbers(each, 2) for each in record["wavenumbers"]), frame)


@dataclass(frozen=True)
class StoredWave(Basis):
    """``a·cos(k·p) + b·sin(k·p)`` as release f598b24 stored it, fading beyond the control that ``frame`` spans."""

    wavenumber: tuple[float, ...]
    frame: Polynomial
    mark = "wavenumber"

    @property
    def size(self) -> int:
        return 2

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        phase = self.wavenumber[0] * places.x + self.wavenumber[1] * places.y
        along, across = self.frame.products(places)
        envelope = np.minimum(2 - np.maximum(np.abs(along), np.abs(across)) / _STORED_REACH, 1)
        return (float(coefficients[0]) * np.cos(phase) + float(coefficients[1]) * np.sin(phase)) * envelope

    def record(self) -> dict[str, Any]:
        return {"wavenumber": self.wavenumber, "direction": self.frame.direction, "scales": self.frame.scales}

    @classmethod
    def restore(cls, record: Any) -> StoredWave:
        frame = Polynomial.restore({**record, "terms": [[ALONG], [ACROSS]]})
        scales = {name: replace(scale, reach=2 * _STORED_REACH) for name, scale in frame.scales.items()}
        return cls(numbers(record["wavenumber"], 2), replace(frame, scales=scales))


class Jitter(Component):
    step = "undulation"
    rigid = True
    bases = (Waves, StoredWave)

    def label(self) -> str:
        return tr("Undulation")

    def revised(self, site: Site, fit: Adjustment, own: list[Term]) -> list[Term]:
        """Each wave as it looks now that the rest is better known, or else one more."""
        if fit.is_open.sum() < _LEAST_POINTS:
            return own
        again = [self._strongest(site, Lookout.of(fit, term), fit.scatter) for term in own]
        # Shared noise always holds some wave. Once fitted, that would hide the correlation, and so confirm itself.
        further = [self._strongest(site, Lookout.of(fit.in_full()), fit.scatter)] if len(own) < _MOST_WAVES else []
        return [term for term in again + further if term]

    def _strongest(self, site: Site, lookout: Lookout, scatter: float) -> Term | None:
        area = site.points.area
        places = lookout.places
        frame = Polynomial.over(area, (ALONG,), (ACROSS,))
        # A reference raster averages a shorter wave away. A laser's segment does so along its track only.
        cell = max(area.cell, site.points.is_raster * site.points.footprint)
        wavenumbers = peaks(places.x, places.y, lookout.residuals, lookout.weights, cell, _SCORED)
        if not len(wavenumbers):
            return None
        search = _WaveSearch(lookout, frame, area.span / 2, scatter)
        wavenumbers = wavenumbers[np.argsort(-search.gains(wavenumbers))[:_REFINED]]
        for _ in range(_STEPS):
            wavenumbers = wavenumbers + search.step(wavenumbers)[0]
        # The best wave's longest alias may be hidden by other errors, or be too long to be searched for.
        best = wavenumbers[search.gains(wavenumbers).argmax()]
        wavenumbers = np.vstack([wavenumbers, aliases(places.x, places.y, best, lookout.weights, cell, _ALIASES)])
        step, covariance = search.step(wavenumbers)
        wavenumbers = wavenumbers + step

        # The prior is uniform in direction and in the logarithm of the wavelength.
        least, most = band(places.x, places.y, cell)
        lengths = np.maximum(np.hypot(*wavenumbers.T), least)
        masses = 2 * np.sqrt(np.linalg.det(covariance)) / (search.half * lengths) ** 2 / np.log(most / least)
        odds = search.gains(wavenumbers) + np.log(_CHANCE * masses)
        odds[search.repeats(wavenumbers, odds)] = -np.inf
        if np.logaddexp.reduce(odds) < np.log(_LEAST_ODDS):
            return None
        odds -= 2 * np.log(lengths)  # jitter runs along the orbit, as tracks do, and aliases are shorter across them
        shares = np.exp(odds - np.logaddexp.reduce(odds))
        kept = [index for index in np.argsort(-shares) if shares[index] > _LEAST_SHARE]
        modes = block_diag(*(np.sqrt(shares[index]) * _drifts(covariance[index]) for index in kept))
        basis = Waves(tuple(map(tuple, wavenumbers[kept].tolist())), frame)
        chance = _CHANCE * min(float(masses[kept].sum()), 1.0)
        return Term.of(self.step, self.axes, basis, Prior(chance, size=0.7, spread=0.7, relative=True), modes)

    def describe(self, model: Model, view: PartView) -> str:
        sentences = []
        for part in model.parts:
            if isinstance(part.basis, Waves):
                amplitudes = np.linalg.norm(part.coefficients.reshape(-1, _FUNCTIONS)[:, :2], axis=1)
                wavenumber = part.basis.wavenumbers[amplitudes.argmax()]
                sentence = tr(
                    "A wave of ±{amplitude:.2f} m, {wavelength:,.0f} m long, running towards azimuth {azimuth:.0f}°.",
                    amplitude=np.sqrt(2) * rms(part.along(UP, view.places)),
                    wavelength=2 * np.pi / np.hypot(*wavenumber),
                    azimuth=view.azimuth(*wavenumber) % 180,
                )
                sentences.append(sentence)
                if amplitudes.max() < amplitudes.sum() * 3 / 4:
                    sentences.append(tr("The points do not settle its direction, so it is uncertain between them."))
        return " ".join(sentences)


def _drifts(covariance: np.ndarray) -> np.ndarray:
    """The modes of one wave, whose phase drifts with this covariance per unit of u and v."""
    drift = np.linalg.cholesky(covariance + _LEAST_DRIFT**2 * np.eye(2))
    return np.kron(block_diag(1.0, drift), np.eye(2))


@dataclass(frozen=True)
class _WaveSearch:
    """Many wave vectors at once. ``half`` is the metres in a unit of u and v, and ``scatter`` a likely amplitude."""

    lookout: Lookout
    frame: Polynomial
    half: float
    scatter: float

    def _equations(self, wavenumbers: np.ndarray, functions: int) -> tuple[np.ndarray, np.ndarray]:
        columns = Waves(tuple(map(tuple, wavenumbers)), self.frame).columns(self.lookout.places)
        return self.lookout.equations(columns.reshape(len(columns), -1, _FUNCTIONS)[..., :functions])

    def _solve(self, matrices: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cosine's and the sine's amplitude, and their precision."""
        precision = matrices[:, :2, :2] + np.eye(2) / self.scatter**2
        return np.linalg.solve(precision, vectors[:, :2, None])[..., 0], precision

    def gains(self, wavenumbers: np.ndarray) -> np.ndarray:
        """The logarithm of the factor by which each wave raises the marginal likelihood."""
        matrices, vectors = self._equations(wavenumbers, 2)
        amplitudes, precision = self._solve(matrices, vectors)
        return (np.sum(amplitudes * vectors, axis=1) - np.linalg.slogdet(precision * self.scatter**2)[1]) / 2

    def step(self, wavenumbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A Gauss–Newton step, and the covariance of the phase's drift per unit of u and v.

        A prior of one radian keeps the step inside the periodogram's peak.
        """
        matrices, vectors = self._equations(wavenumbers, _FUNCTIONS)
        cosine, sine = self._solve(matrices, vectors)[0].T
        linear = np.zeros((len(wavenumbers), _FUNCTIONS, 4))
        linear[:, :2, :2] = np.eye(2)
        linear[:, 2:4, 2] = linear[:, 4:6, 3] = np.column_stack([sine, -cosine])
        precision = linear.transpose(0, 2, 1) @ matrices @ linear + np.diag([self.scatter**-2] * 2 + [1.0, 1.0])
        covariance = np.linalg.inv(precision + TINY * np.eye(4))
        drift = (covariance @ linear.transpose(0, 2, 1) @ vectors[..., None])[:, 2:, 0]
        return np.clip(drift, -1, 1) / self.half, covariance[:, 2:, 2:]

    def repeats(self, wavenumbers: np.ndarray, odds: np.ndarray) -> np.ndarray:
        """Which waves have come within a radian over the DEM of a better one, or of its opposite."""
        apart = np.minimum(*(np.linalg.norm(wavenumbers[:, None] + side * wavenumbers, axis=-1) for side in (1, -1)))
        rank = np.argsort(np.argsort(-odds))
        return ((apart * self.half < 1) & (rank < rank[:, None])).any(axis=1)
