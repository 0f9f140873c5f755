"""A bias that follows the height: a wrong height scale, snow, or the penetration of radar."""

from __future__ import annotations

import numpy as np

from ...text import tr
from ..bases import ELEVATION, Polynomial, Scale
from ..model import Model
from ..places import UP
from ..terms import Prior, Term
from .base import Component, PartView, Site

# With less relief than this many times its errors, a DEM's heights are mostly errors, and the fit would flatten it.
_LEAST_RELIEF = 4.0
# A bend is expected to be this share of the straight part.
_BEND = 0.3


class HeightBias(Component):
    step = "height-dependent bias"

    def label(self) -> str:
        return tr("Height-dependent bias")

    def terms(self, site: Site) -> list[Term]:
        fit = site.fit
        if fit is None or np.std(site.points.up[fit.is_open]) < _LEAST_RELIEF * fit.scatter:
            return []
        heights = fit.places.height[fit.is_open]
        on_dem = site.points.area.heights
        scale = Scale.of(heights if on_dem is None else np.concatenate([heights, on_dem]))
        if scale is None:
            return []
        basis = Polynomial(((ELEVATION,), (ELEVATION, ELEVATION)), {ELEVATION: scale})
        prior = Prior(chance=0.25, size=0.8, spread=0.8, relative=True)
        return [Term.of(self.step, self.axes, basis, prior, np.diag([1.0, _BEND]))]

    def describe(self, model: Model, view: PartView) -> str:
        heights = view.places.height
        known = np.isfinite(heights)
        if not (known.any() and np.ptp(heights[known])):
            return super().describe(model, view)
        rate = -100 * np.polyfit(heights[known], model.along(UP, view.places)[known], 1)[0]
        return (
            tr("The error changed by {rate:+.2f} m per 100 m of height.", rate=rate)
            + " "
            + super().describe(model, view)
        )
