"""A rotation and a scale error about the DEM's middle, as drone surveys and old maps have."""

from __future__ import annotations

import numpy as np

from ...text import tr
from ..bases import ACROSS, ALONG, Polynomial
from ..model import Model
from ..places import EAST, NORTH, SIDEWAYS
from ..terms import Prior, Term
from .base import Component, PartView, Site

# A stretch along one axis, or a shear, is expected to be this share of a rotation.
_STRAIN = 0.4


class Rotation(Component):
    step = "rotation and scale"
    axes = SIDEWAYS
    rigid = True

    def label(self) -> str:
        return tr("Rotation and scale")

    def terms(self, site: Site) -> list[Term]:
        (a, b), (c, d) = site.points.axes
        # Each mode gives east and then north, per unit of x and of y.
        turn = np.array([-c, -d, a, b])
        scale = np.array([a, b, c, d])
        stretch = np.array([a, b, -c, -d])
        shear = np.array([c, d, a, b])
        modes = np.column_stack([turn, 2 * _STRAIN * scale, _STRAIN * stretch, _STRAIN * shear])
        basis = Polynomial.over(site.points.area, (ALONG,), (ACROSS,))
        return [Term.of(self.step, self.axes, basis, Prior(chance=0.2, size=0.4 * site.cell), modes)]

    def describe(self, model: Model, view: PartView) -> str:
        east, north = (view.gradient(model, axis) for axis in (EAST, NORTH))
        angle = np.degrees(north[0] - east[1]) / 2
        turn = tr(
            "Rotated {angle:.3f}° {sense} and scaled by {stretch:+.3%}.",
            angle=abs(angle),
            sense=tr("anticlockwise") if angle > 0 else tr("clockwise"),
            stretch=(east[0] + north[1]) / 2,
        )
        return f"{turn} {super().describe(model, view)}"
