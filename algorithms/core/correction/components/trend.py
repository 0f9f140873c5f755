"""A tilt, from an attitude error, and a dome, from lens distortion."""

from __future__ import annotations

import numpy as np

from ...text import tr
from ..bases import ACROSS, ALONG, Polynomial
from ..model import Model
from ..places import UP
from ..terms import Prior, Term
from .base import Component, PartView, Site, azimuth

# The coefficients of x², xy and y² in a round dome, and in the two saddles, which are expected to be smaller.
_DOME_MODES = np.array([[1.0, 0.0, 1.0], [0.4, 0.0, -0.4], [0.0, 0.8, 0.0]]).T

# A DEM that is true along the tracks may still tilt or bend across them, and by more than the scatter on them shows.
_UNSEEN = Prior(chance=0.1, size=1.5, spread=1.1, relative=True, only_feared=True)


class Tilt(Component):
    step = "tilt"
    rigid = True

    def label(self) -> str:
        return tr("Tilt")

    def terms(self, site: Site) -> list[Term]:
        basis = Polynomial.over(site.points.area, (ALONG,), (ACROSS,))
        anyhow = Term.of(self.step, self.axes, basis, Prior(chance=0.5, size=0.9, spread=1.0, relative=True))
        return [anyhow, Term.of(self.step, self.axes, basis, _UNSEEN, _across(site)[0][:, None])]

    def describe(self, model: Model, view: PartView) -> str:
        rise = -view.gradient(model, UP)
        tilt = tr(
            "The DEM rose {rate:.2f} m per km towards azimuth {azimuth:.0f}°.",
            rate=1000 * np.hypot(*rise),
            azimuth=azimuth(*rise),
        )
        return f"{tilt} {super().describe(model, view)}"


class Dome(Component):
    """Its name stands for the tilt too."""

    step = "tilt and dome"
    rigid = True

    def label(self) -> str:
        return tr("Tilt and dome")

    def terms(self, site: Site) -> list[Term]:
        basis = Polynomial.over(site.points.area, (ALONG, ALONG), (ALONG, ACROSS), (ACROSS, ACROSS))
        prior = Prior(chance=0.35, size=0.9, spread=0.7, relative=True)
        (a, b), c = _across(site)
        bend = Polynomial.over(site.points.area, *basis.terms, (ALONG,), (ACROSS,))
        # The square of the distance a·u + b·v − c from the points' long axis, but for its constant.
        mode = np.array([[a * a, 2 * a * b, b * b, -2 * a * c, -2 * b * c]]).T
        return [
            Term.of(self.step, self.axes, basis, prior, _DOME_MODES),
            Term.of(self.step, self.axes, bend, _UNSEEN, mode),
        ]


def _across(site: Site) -> tuple[np.ndarray, float]:
    """The unit vector across the points' long axis, and how far along it they lie from the middle, in half spans."""
    places = site.points.places
    area = site.points.area
    offsets = (np.column_stack([places.x, places.y]) - area.middle) / (area.span / 2)
    centred = offsets - offsets.mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    return direction, float(offsets.mean(axis=0) @ direction)
