"""Errors of the control, which all points of a pass or of a beam share. They are fitted and never applied."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...text import tr
from ..bases import PerGroup
from ..places import SIDEWAYS, UPWARDS
from ..terms import Prior, Term
from .base import Component, Site

# Metres. Orbits are good to a decimetre, but snow and tides can add metres.
_PASS_OFFSET = Prior(chance=1.0, size=0.12, spread=1.2)
_BEAM_OFFSET = Prior(chance=0.3, size=0.08, spread=1.2)
# Metres on each axis. ICESat-2's footprints are a few metres out of place, and GEDI's about 10 m in all.
_PASS_SHIFT = Prior(chance=0.3, size=2.0, spread=0.8)
_GEDI_ORBIT_SHIFT = Prior(chance=1.0, size=7.0, spread=0.5)
# Fewer points with one label are no pass or track, but the numbers or dates of single points.
_LEAST_POINTS = 10
# More groups share this many numbers, which bounds the unknowns. So many average each other's errors out.
_MOST_GROUPS = 64


def numbered(labels: np.ndarray) -> np.ndarray:
    """A number from 1 for each group of points, and 0 for a point that is in none."""
    _, group, counts = np.unique(labels, return_inverse=True, return_counts=True)
    is_group = counts >= _LEAST_POINTS
    return np.where(is_group, (np.cumsum(is_group) - 1) % _MOST_GROUPS + 1, 0)[group]


class ControlErrors(Component):
    step = "control"
    rigid = True
    bases = ()

    def label(self) -> str:
        return tr("Errors of the reference")

    def terms(self, site: Site) -> list[Term]:
        places = site.points.places
        is_gedi = site.points.is_gedi
        passes = int(np.max(places.overpass))
        tracks = int(np.max(places.track))
        terms = []
        if passes > 1 or (passes and is_gedi):
            terms.append(self._term("overpass", passes, UPWARDS, _PASS_OFFSET))
            terms.append(self._term("overpass", passes, SIDEWAYS, _GEDI_ORBIT_SHIFT if is_gedi else _PASS_SHIFT))
        if tracks > max(passes, 1):
            terms.append(self._term("track", tracks, UPWARDS, _BEAM_OFFSET))
        return terms

    def _term(self, label: str, count: int, axes: tuple[int, ...], prior: Prior) -> Term:
        modes = np.kron(np.eye(len(axes)), np.eye(count + 1)[:, 1:])
        term = Term.of(self.step, axes, PerGroup(count + 1, label), prior, modes)
        return replace(term, applied=False, of_control=True)
