"""Height differences to fit a bias to, and the ground that the fit must serve.

Positions ``x, y`` are metres along the DEM's columns and rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from ..progress import checkpoint
from ..statistics import inliers, median, nmad

# A point is judged by the median of its neighbours, which a few blunders among this many do not move.
_NEIGHBOURS = 15
# Under this many points, as with surveyed GCPs, each is held out by itself, and none has neighbours to be judged by.
FEW_POINTS = 2 * _NEIGHBOURS
# Points whose neighbours are looked up at once.
_CHUNK = 50_000
# A cloud can hide a long stretch of a track, whose points then agree with each other.
GROSS_NMADS, GROSS_METRES = 8.0, 30.0
# A point that differs from its neighbours by more is a blunder.
_LOCAL_NMADS = 5.0
# Metres. The NMAD of a few points can be near zero by chance.
_LEAST_NMAD_OF_FEW = 1.0
# Metres. A point this near its neighbours' median is within the laser's noise, however exact they are.
_LEAST_LOCAL_NMAD = 0.2
_PLANE_TERMS, _QUADRATIC_TERMS = 3, 6
# More points change neither a share measured between neighbours nor a hull; and more than the second, no mean distance.
_ENOUGH_POINTS, _ENOUGH_FOR_THE_GAP = 20_000, 100_000
# Points are widened by this share of the area's shorter side, which gives a single straight track a hull too.
_HULL_MARGIN = 0.03
# Square metres; keeps the ratio defined on a plane.
_NO_BULGE = 1e-9


@dataclass(frozen=True)
class Samples:
    """``dh = DEM − reference`` in metres, with covariates by name, a track and a spatial block per point."""

    x: np.ndarray
    y: np.ndarray
    dh: np.ndarray
    covariates: dict[str, np.ndarray]
    track: np.ndarray
    block: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    @property
    def places(self) -> np.ndarray:
        return np.column_stack([self.x, self.y])

    def take(self, selection: Any) -> Samples:
        covariates = {name: values[selection] for name, values in self.covariates.items()}
        x, y, dh, track, block = (values[selection] for values in (self.x, self.y, self.dh, self.track, self.block))
        return Samples(x, y, dh, covariates, track, block)

    def thinned(self, most: int) -> Samples:
        """A seeded sample of at most this many."""
        return self if len(self) <= most else self.take(thin(len(self), most))


@dataclass(frozen=True)
class Area:
    """The ground to correct: its bounds (left, top, right, bottom), the cell size, and places spread over it.

    ``heights`` are the DEM's at those places, where they have been read.
    """

    bounds: tuple[float, float, float, float]
    cell: float
    probes: np.ndarray
    heights: np.ndarray | None = None


def thin(count: int, most: int) -> np.ndarray:
    """Sorted indices of a seeded sample of at most ``most``."""
    return np.arange(count) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def group_means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each value, the mean of its group."""
    return (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]


def blunders(samples: Samples) -> np.ndarray:
    """Points far from the median of their neighbours, or very far from the median of all.

    A test against the overall spread alone would throw away a real local bias.
    """
    dh = samples.dh
    if len(dh) < FEW_POINTS:
        return _blunders_among_few(samples)
    wrong = np.abs(dh - median(dh)) > max(GROSS_NMADS * nmad(dh), GROSS_METRES)
    places, dh = samples.places[~wrong], dh[~wrong]
    tree, local = cKDTree(places, balanced_tree=False), np.empty(len(dh))
    for start in range(0, len(dh), _CHUNK):
        checkpoint()
        near = tree.query(places[start : start + _CHUNK], _NEIGHBOURS)[1][:, 1:]
        local[start : start + _CHUNK] = np.median(dh[near], axis=1)
    wrong[~wrong] = ~inliers(dh - local, _LOCAL_NMADS, floor=_LEAST_LOCAL_NMAD)
    return wrong


def _blunders_among_few(samples: Samples) -> np.ndarray:
    """Points far from the median, unless a plane or a quadratic through the others explains most of that."""
    wrong = ~inliers(samples.dh, _LOCAL_NMADS, floor=_LEAST_NMAD_OF_FEW)
    x, y = ((samples.places - samples.places.mean(axis=0)) / max(float(np.ptp(samples.places)), 1.0)).T
    terms, deviation = np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y]), samples.dh - median(samples.dh)
    for index, count in product(np.flatnonzero(wrong), (_PLANE_TERMS, _QUADRATIC_TERMS)):
        others = np.arange(len(x)) != index
        if others.sum() > count:
            surface = np.linalg.lstsq(terms[others, :count], deviation[others], rcond=None)[0]
            wrong[index] &= abs(deviation[index] - terms[index, :count] @ surface) > abs(deviation[index]) / 2
    return wrong


def interpolation_error(samples: Samples, bulge: np.ndarray) -> np.ndarray:
    """The part of ``dh`` that comes from reading the DEM bilinearly, which cuts ridges and fills valleys.

    It is not in the cells, yet would pass for an effect of elevation or curvature. ``bulge`` is how far a smooth
    surface lies above the bilinear one; differences between neighbouring points show what share of it is real.
    """
    if len(samples) < FEW_POINTS:
        return np.zeros(len(samples))
    places, first = samples.places, thin(len(samples), _ENOUGH_POINTS)
    second = cKDTree(places, balanced_tree=False).query(places[first], 2)[1][:, 1]
    steps, bulges = samples.dh[first] - samples.dh[second], bulge[first] - bulge[second]
    kept = inliers(steps, _LOCAL_NMADS)
    return -bulge * float(np.clip(-steps[kept] @ bulges[kept] / (bulges[kept] @ bulges[kept] + _NO_BULGE), 0, 1))


@dataclass(frozen=True)
class Coverage:
    """How control lies over an area.

    ``enclosed`` is the share of the area inside the points' convex hull, ``gap`` the mean distance in metres to the
    nearest point, and ``one_sided`` says that the middle of the area lies outside the hull.
    """

    enclosed: float
    gap: float
    one_sided: bool

    @classmethod
    def of(cls, samples: Samples, area: Area) -> Coverage:
        places = samples.thinned(_ENOUGH_FOR_THE_GAP).places
        gap = float(cKDTree(places, balanced_tree=False).query(area.probes)[0].mean())
        pad = max(area.cell, _HULL_MARGIN * float(np.ptp(area.probes, axis=0).min()))
        steps = pad * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
        widened = (places[thin(len(places), _ENOUGH_POINTS), None] + steps).reshape(-1, 2)
        sides = ConvexHull(widened).equations
        asked = np.vstack([area.probes, area.probes.mean(axis=0)])
        inside = (asked @ sides[:, :2].T + sides[:, 2] <= 0).all(axis=1)
        return cls(float(inside[:-1].mean()), gap, not inside[-1])
