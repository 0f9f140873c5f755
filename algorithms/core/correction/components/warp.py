"""A horizontal shift that varies smoothly: distorted images, or scenes whose outlines are not known."""

from __future__ import annotations

from ...text import tr
from ..adjustment import Adjustment
from ..bases import Bumps, Nodes, lattice_over
from ..places import SIDEWAYS
from ..terms import Prior, Term
from .base import Component, Site

# The intervals of each scale's lattice across the DEM. The finest have many unknowns, and are rarely needed.
_BROAD = (2, 4)
_FINE = (8, 16)


class Warp(Component):
    step = "varying shift"
    axes = SIDEWAYS
    bases = (Bumps, Nodes)

    def label(self) -> str:
        return tr("Varying horizontal shift")

    def terms(self, site: Site) -> list[Term]:
        return [self._scale(site, intervals) for intervals in _BROAD]

    def revised(self, site: Site, fit: Adjustment, own: list[Term]) -> list[Term]:
        """With the next finer scale, if the finest so far is evident."""
        finer = _FINE[len(own) - len(_BROAD) :]
        if not (own and finer and fit.shows(own[-1])):
            return own
        return [*own, self._scale(site, finer[0])]

    def _scale(self, site: Site, intervals: int) -> Term:
        prior = Prior(chance=0.25, size=0.12 * site.cell, spread=0.9)
        return site.field(self.step, self.axes, lattice_over(site.points.area, intervals), prior)
