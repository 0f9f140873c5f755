"""Straight stripes, as the detectors of a pushbroom camera leave them: any profile across one direction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...progress import checkpoint
from ...statistics import TINY
from ...text import tr
from ..adjustment import Adjustment
from ..bases import Basis
from ..checked import named_numbers, require
from ..model import Model
from ..places import UP, Places
from ..terms import Prior, Term
from .base import Component, PartView, Site

# The profile has at most this many nodes, and each needs this many points on open ground.
_MOST_NODES = 320
_POINTS_PER_NODE = 12
# Wider stripes are smooth errors.
_LEAST_NODES = 60
# A stripe must show in separate stretches of its length, which a patch does not.
_STRETCHES = 4
# This share of the stripes must have points in two stretches. Tracks that run along them do not give that.
_LEAST_COVERED = 0.6
# Standard deviations. Among some hundred directions, chance gives a higher score about once in a thousand runs.
_LEAST_SCORE = 5.0


@dataclass(frozen=True)
class StripeProfile(Basis):
    """Values at ``count`` nodes, ``spacing`` metres apart from ``start`` along the unit vector at ``angle`` from x."""

    angle: float
    start: float
    spacing: float
    count: int
    mark = "profile"

    @property
    def size(self) -> int:
        return self.count

    def position(self, places: Places) -> np.ndarray:
        """Where places lie along the profile, counted in nodes."""
        metres = float(np.cos(self.angle)) * places.x + float(np.sin(self.angle)) * places.y
        return (metres - self.start) / self.spacing

    def columns(self, places: Places) -> np.ndarray:
        return np.maximum(1 - np.abs(self.position(places)[:, None] - np.arange(self.count)), 0)

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        values = np.interp(self.position(places), np.arange(-1, self.count + 1), np.pad(coefficients, 1))
        return values.astype(places.x.dtype)

    def record(self) -> dict[str, Any]:
        return {"profile": vars(self)}

    @classmethod
    def restore(cls, record: Any) -> StripeProfile:
        angle, start, spacing, count = named_numbers(record["profile"], "angle", "start", "spacing", "count")
        require(spacing > 0 and count >= 1)
        return cls(angle, start, spacing, int(count))


class Stripes(Component):
    step = "stripes"
    bases = (StripeProfile,)

    def label(self) -> str:
        return tr("Stripes")

    def revised(self, site: Site, fit: Adjustment, own: list[Term]) -> list[Term]:
        area = site.points.area
        nodes = min(_MOST_NODES, int(fit.is_open.sum()) // _POINTS_PER_NODE, int(area.span / area.cell))
        if own or nodes < _LEAST_NODES:
            return own
        search = _StripeSearch(fit.places, fit.residuals * fit.weights, area.span / nodes)
        # Over a stretch, a stripe that is half such a step askew strays by less than its own width.
        step = _STRETCHES / nodes / 2
        angle = max(np.arange(0, np.pi, step), key=search.score)
        angle = float(max(angle + np.linspace(-step, step, 17), key=search.score))
        if search.score(angle) < _LEAST_SCORE:
            return own
        left, top, right, bottom = area.bounds
        corners = Places(np.array([left, right, left, right]), np.array([top, top, bottom, bottom]))
        ends = StripeProfile(angle, 0.0, 1.0, 1).position(corners)
        profile = StripeProfile(angle, float(ends.min()), search.spacing, int(np.ptp(ends) / search.spacing) + 2)
        return [Term.of(self.step, self.axes, profile, Prior(chance=0.5, size=0.3, relative=True))]

    def describe(self, model: Model, view: PartView) -> str:
        angle = model.parts[0].basis.record()["profile"]["angle"]
        return tr(
            "Stripes of {typical:.2f} m RMS, running towards azimuth {azimuth:.0f}°.",
            typical=np.std(model.along(UP, view.places)),
            azimuth=(view.azimuth(np.cos(angle), np.sin(angle)) + 90) % 180,
        )


@dataclass(frozen=True)
class _StripeSearch:
    places: Places
    values: np.ndarray
    spacing: float

    def score(self, angle: float) -> float:
        """By how many standard deviations the stretches of each stripe agree with each other."""
        checkpoint()
        across = np.cos(angle) * self.places.x + np.sin(angle) * self.places.y
        along = np.cos(angle) * self.places.y - np.sin(angle) * self.places.x
        stripe = ((across - across.min()) / self.spacing).astype(np.intp)
        stretch = ((along - along.min()) / (np.ptp(along) + self.spacing) * _STRETCHES).astype(np.intp)
        sums = np.bincount(stripe * _STRETCHES + stretch, self.values, (stripe.max() + 1) * _STRETCHES)
        sums = sums.reshape(-1, _STRETCHES)
        if np.mean(np.count_nonzero(sums, axis=1) >= 2) < _LEAST_COVERED:
            return 0.0
        # Differences between stripes keep a smooth error, or a wave, from agreeing with itself.
        sums = sums[2:] - sums[:-2]
        products = np.sum(sums, axis=1) ** 2 - np.sum(sums**2, axis=1)
        variances = 2 * (np.sum(sums**2, axis=1) ** 2 - np.sum(sums**4, axis=1))
        return float(products.sum() / np.sqrt(2 * variances.sum() + TINY))
