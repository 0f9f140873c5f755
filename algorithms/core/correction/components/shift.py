"""One translation of the whole DEM: a geolocation error, or another datum."""

from __future__ import annotations

import numpy as np

from ...registration.shift import horizontal_move, vertical_move
from ...text import tr
from ..bases import Constant
from ..model import Model, Part
from ..places import SIDEWAYS
from ..terms import Prior, Term
from .base import Component, PartView, Site


class Offset(Component):
    step = "vertical shift"
    rigid = True
    bases = (Constant,)

    def label(self) -> str:
        return tr("Vertical shift")

    def terms(self, site: Site) -> list[Term]:
        return [Term.of(self.step, self.axes, Constant(), None)]

    def describe(self, model: Model, view: PartView) -> str:
        return vertical_move(view.shift)


class Translation(Component):
    step = "shift"
    axes = SIDEWAYS
    rigid = True
    bases = (Constant,)

    def label(self) -> str:
        return tr("Shift")

    def terms(self, site: Site) -> list[Term]:
        return [Term.of(self.step, self.axes, Constant(), Prior(chance=0.9, size=0.6 * site.cell, spread=1.0))]

    def describe(self, model: Model, view: PartView) -> str:
        return f"{horizontal_move(view.shift)} {vertical_move(view.shift)}"


def translation(east: float, north: float, up: float) -> Model:
    """The model that adds so many metres everywhere."""
    offset = Part(Offset.step, Offset.axes, Constant(), np.array([[up]]))
    sideways = Part(Translation.step, Translation.axes, Constant(), np.array([[east], [north]]))
    return Model((offset, sideways) if east or north else (offset,))
