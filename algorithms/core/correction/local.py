"""Smooth errors that are finer than the joint fit holds, where the control is dense enough to show them.

The joint fit takes them as correlated noise. Their posterior mean is then the kriging of what that fit leaves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..progress import Progress
from ..statistics import BLUNDER_SIGMAS, inliers
from ..variogram import Variogram, empirical_variogram, fit_variogram
from . import steps
from .bases import Nodes, lattice_over
from .components.smooth import SCALES
from .kriging import KrigingLattice, krige
from .model import Part
from .places import UPWARDS, Places
from .samples import Area, thin
from .uncertainty import Uncertainty
from .validation import BLOCKS, HoldOut

# Fewer points give no usable variogram.
_LEAST_POINTS = 300
# An error with a shorter range than so many gaps would be painted along the tracks; than so many cells, it is detail.
_LEAST_GAPS = 5.0
_LEAST_CELLS = 6.0
# The joint fit holds every error whose range is this many spacings of its finest lattice.
_RANGE_PER_SPACING = 1.6
# A smaller share of the variance is within the error of a variogram.
_LEAST_SHARE = 0.1
# To take a smaller share of the variance away from points that were left out is not worth a step.
_NEGLIGIBLE = 0.03
# Cells. A smaller error is within that of interpolating the DEM.
_LEAST_SIGMA = 0.002
# Folds of small blocks each reach every patch of the lattice, so they are joined into this many.
_FOLDS_OF_BLOCKS = 3
# The distance from a cell to control is measured to this many of the points.
_MOST_POINTS_SEARCHED = 20_000


@dataclass(frozen=True)
class Plan:
    """Ranges under ``shortest`` metres are noise, and kriging must take ``least_gain`` of the variance away.

    The lattice may be given the nodes along a ``side``. With ``checked_patches``, cross-validation is done in only so
    many patches of it, and is NaN elsewhere.
    """

    shortest: float
    least_gain: float = _NEGLIGIBLE
    side: float | None = None
    checked_patches: int | None = None

    @classmethod
    def for_errors(cls, area: Area, gap: float) -> Plan:
        """For the errors of a DEM. ``gap`` is the `Coverage.inner_gap`."""
        return cls(max(_LEAST_GAPS * gap, _LEAST_CELLS * area.cell))


@dataclass(frozen=True)
class LocalBias:
    """The kriged part, and its value at each point when that point's fold was held out.

    ``signal`` is the variogram of what is kriged, and ``left`` is how much of its sill stays among the points.
    """

    part: Part
    held_out: np.ndarray
    signal: Variogram
    left: float
    known: np.ndarray
    lattice: KrigingLattice

    def unknown(self, places: Places) -> np.ndarray:
        """The variance of the signal that stays at places: ``left`` among the points, and its sill far from them."""
        sill = sum(self.signal.sills)
        distance = cKDTree(self.known, balanced_tree=False).query(np.column_stack([places.x, places.y]))[0]
        return sill - (sill - self.left) * (self.signal.covariance(distance**2) / sill) ** 2

    def within(self, uncertainty: Uncertainty) -> Uncertainty:
        """The uncertainty after this part. Its sill is no longer noise, but comes back away from the points."""
        unknown = self.unknown(uncertainty.nodes.places)
        share = self.signal.nugget / self.signal.variance
        return replace(uncertainty.adding(unknown), level=uncertainty.level * share, steep=uncertainty.steep * share)


def local_bias(
    x: np.ndarray, y: np.ndarray, dh: np.ndarray, holdout: HoldOut, area: Area, plan: Plan, progress: Progress
) -> LocalBias | None:
    """Krige the residuals ``dh``, which are NaN off open ground."""
    usable = np.isfinite(dh)
    if usable.sum() < _LEAST_POINTS or plan.shortest > _RANGE_PER_SPACING * lattice_over(area, SCALES[-1]).spacing:
        return None
    known = x[usable], y[usable], dh[usable]
    variogram = fit_variogram(empirical_variogram(*known), float(known[2].var()))
    sills = np.array(variogram.sills)
    ranges = np.array(variogram.ranges)
    is_long = ranges >= plan.shortest
    sill = float(sills[is_long].sum())
    if sill < max(_LEAST_SHARE * variogram.variance, (_LEAST_SIGMA * area.cell) ** 2):
        return None
    signal = Variogram(variogram.variance - sill, tuple(sills[is_long].tolist()), tuple(ranges[is_long].tolist()))
    lattice = KrigingLattice.covering(known[0], known[1], signal, area, plan.side)

    splits = holdout.splits
    if holdout.kind == BLOCKS:
        splits = replace(holdout, fold=holdout.fold % _FOLDS_OF_BLOCKS).splits
    is_checked = lattice.in_some_patches(x, y, plan.checked_patches or len(dh))
    held_out = np.where(is_checked, 0.0, np.nan)
    for number, (held, training) in enumerate(splits):
        rows = training & usable
        held = held & is_checked
        if rows.any() and held.any():
            own = progress.part(0, 0.7).part(number / len(splits), (number + 1) / len(splits))
            field = krige(x[rows], y[rows], dh[rows], signal, lattice, own, (x[held], y[held]))
            held_out[held] = field.at(x[held], y[held])
    explained = float(dh[usable & is_checked].var() - (dh - held_out)[usable & is_checked].var())
    if explained < plan.least_gain * variogram.variance:
        return None
    # A form that stands out only now, such as a mound among blotches, is no part of a smooth error.
    smooth = inliers((dh - held_out)[usable], BLUNDER_SIGMAS) | ~is_checked[usable]
    field = krige(x[usable][smooth], y[usable][smooth], known[2][smooth], signal, lattice, progress.part(0.7, 1))
    left = float(np.clip(sill - explained, _LEAST_SHARE * sill, sill))
    part = Part(steps.LOCAL_KRIGING, UPWARDS, Nodes(lattice), -field.values.reshape(1, -1))
    places = np.column_stack(known[:2])[thin(len(known[0]), _MOST_POINTS_SEARCHED)]
    return LocalBias(part, -held_out, signal, left, places, lattice)
