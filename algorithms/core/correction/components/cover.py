"""Trees and buildings, whose heights a model has learnt from the DSM's shape. The fit says how far that holds."""

from __future__ import annotations

import numpy as np

from ...text import tr
from ..bases import Scale
from ..terms import Prior, Term
from .base import Component, Site
from .covariates import Covariate

# The one of `Places.layers` that holds the learnt heights, in metres.
LEARNT_COVER = "learnt cover"
# A model that was checked on other points is too high or too low by about this share.
_SCALE_ERROR = Prior(chance=0.5, size=0.1)


class LearntCover(Component):
    step = "cover"
    rigid = True
    bases = ()  # the learnt heights are not stored, so neither can the part be replayed

    def label(self) -> str:
        return tr("Trees and buildings")

    def terms(self, site: Site) -> list[Term]:
        if LEARNT_COVER not in site.points.places.layers:
            return []
        return [Term.of(self.step, self.axes, Covariate(LEARNT_COVER, Scale(0.0, 1.0, reach=np.inf)), _SCALE_ERROR)]
