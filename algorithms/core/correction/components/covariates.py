"""A bias that follows the slope, the aspect, or a raster of the user's such as canopy cover."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...text import tr
from ..bases import Basis, Scale
from ..layers import TERRAIN
from ..model import Model
from ..places import EAST, NORTH, Places
from ..terms import Prior, Term
from .base import Component, PartView, Site


@dataclass(frozen=True)
class Covariate(Basis):
    """One of `Places.layers`, scaled. Places that lack it get nothing."""

    name: str
    scale: Scale
    mark = "covariate"

    @property
    def size(self) -> int:
        return 1

    @property
    def layers(self) -> tuple[str, ...]:
        return (self.name,)

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        if self.name not in places.layers:
            return 0.0
        return float(coefficients[0]) * (self.scale(places.layers[self.name]) - self.scale.typical)

    def record(self) -> dict[str, Any]:
        return {"covariate": self.name, "scale": self.scale}


class Covariates(Component):
    step = "covariates"
    bases = ()  # the rasters are not stored, so neither can the part be replayed

    def label(self) -> str:
        return tr("Bias that follows the terrain or a covariate")

    def terms(self, site: Site) -> list[Term]:
        fit = site.fit
        if fit is None:
            return []
        layers = site.points.placed(fit.along(EAST), fit.along(NORTH), site.points.terrain).layers
        scales = {name: Scale.of(values[fit.is_open]) for name, values in layers.items()}
        return [self._term(name, scale) for name, scale in scales.items() if scale]

    def _term(self, name: str, scale: Scale) -> Term:
        chance = 0.1 if name in TERRAIN else 0.7  # the user has a reason to give a raster
        return Term.of(self.step, self.axes, Covariate(name, scale), Prior(chance, size=0.8, relative=True))

    def describe(self, model: Model, view: PartView) -> str:
        labels = (tr("Slope"), tr("Eastness"), tr("Northness"), tr("Rise to the east"), tr("Rise to the north"))
        names = dict(zip(TERRAIN, (*labels, tr("Curvature"))))
        return tr(
            "The error was {typical:.2f} m RMS. It follows: {names}.",
            typical=view.effects[self.step],
            names=", ".join(names.get(name, name) for part in model.parts for name in part.basis.layers),
        )
