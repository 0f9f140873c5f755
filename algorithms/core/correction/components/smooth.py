"""Smooth errors of any shape, such as the atmosphere leaves in InSAR, at several scales."""

from __future__ import annotations

from ...text import tr
from ..bases import Bumps, Nodes, lattice_around, lattice_over
from ..kriging import KrigingLattice
from ..terms import Prior, Term
from .base import Component, Site

# The intervals of each scale's lattice across the DEM.
SCALES = (2, 4, 8, 16)
# A further lattice has at most this many nodes, which are at least this many cells apart. Finer errors are detail.
_MOST_NODES = 350
_LEAST_CELLS = 3


class BroadErrors(Component):
    step = "broad kriging"
    bases = (Bumps, Nodes)

    def label(self) -> str:
        return tr("Broad warp (kriging)")

    def terms(self, site: Site) -> list[Term]:
        prior = Prior(chance=0.25, size=0.4, spread=0.7, relative=True)
        lattices = [lattice_over(site.points.area, intervals) for intervals in SCALES]
        lattices += _around_the_points(site, lattices[-1].spacing / 2)
        return [site.field(self.step, self.axes, lattice, prior) for lattice in lattices]


def _around_the_points(site: Site, spacing: float) -> list[KrigingLattice]:
    """Ever finer lattices, where the points are dense in a small part of the DEM."""
    x, y = site.points.places.x, site.points.places.y
    lattice = lattice_around((x.min() - spacing, y.min() - spacing, x.max() + spacing, y.max() + spacing), spacing)
    if (
        Bumps(lattice).size > _MOST_NODES
        or not site.resolves(lattice)
        or spacing < _LEAST_CELLS * site.points.area.cell
    ):
        return []
    return [lattice, *_around_the_points(site, spacing / 2)]


class LocalErrors(Component):
    """Finer scales have too many unknowns for the joint fit, which takes them as correlated noise. See `local`."""

    step = "local kriging"
    bases = (Nodes,)

    def label(self) -> str:
        return tr("Local bias (kriging)")
