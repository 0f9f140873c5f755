"""The scenes of a mosaic, each with a shift and an offset of its own."""

from __future__ import annotations

from ...text import tr
from ..bases import PerGroup
from ..places import SIDEWAYS
from ..terms import Prior, Term
from .base import Component, Site


class _PerZone(Component):
    rigid = True
    bases = (PerGroup,)

    def _terms(self, site: Site, prior: Prior) -> list[Term]:
        zones = site.points.zones
        return [Term.of(self.step, self.axes, PerGroup(zones.count), prior)] if zones else []


class ZoneShifts(_PerZone):
    step = "zone shifts"
    axes = SIDEWAYS

    def label(self) -> str:
        return tr("Horizontal shift per zone")

    def terms(self, site: Site) -> list[Term]:
        return self._terms(site, Prior(chance=0.7, size=0.6 * site.cell))


class ZoneOffsets(_PerZone):
    step = "zone offsets"

    def label(self) -> str:
        return tr("Vertical shift per zone")

    def terms(self, site: Site) -> list[Term]:
        return self._terms(site, Prior(chance=0.7, size=1.0, relative=True))
