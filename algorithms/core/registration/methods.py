"""The registration methods. Each turns height differences into weighted linear equations for the next step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..statistics import nmad
from .robust import flat_topped
from .whitening import Whitening

LZD, SLOPE_WEIGHTED, NUTH_KAAB = METHODS = ("lzd", "slope-weighted", "nuth-kaab")

# Functions of tan(slope). The first is Zhang et al.'s; the last is the inverse variance of dh/tan(slope).
SLOPE_WEIGHTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "1/sin": lambda tangent: np.hypot(1, tangent) / tangent,
    "equal": np.ones_like,
    "sin": lambda tangent: tangent / np.hypot(1, tangent),
    "tan2": np.square,
}
# These keep divisions finite: for standardised residuals that are all equal, and for level ground.
_LEAST_NMAD = 1e-3
_LEVEL_TANGENT = 1e-6


@dataclass(frozen=True)
class Settings:
    """``search`` is the coarse search's reach in cells, ``min_slope`` is in degrees and ``outliers`` in NMADs.

    ``rotations``, ``scale`` and ``decorrelate`` apply to LZD; ``min_slope`` and ``outliers`` to the other two methods;
    ``weights`` to the slope-weighted one. With ``fallback``, only the height is corrected where the ground fixes no
    horizontal shift, or where that is not significant.
    """

    method: str = LZD
    search: int = 25
    rotations: bool = False
    scale: bool = False
    decorrelate: bool = True
    weights: str = "1/sin"
    min_slope: float = 3.0
    outliers: float = 3.0
    fallback: bool = False


@dataclass(frozen=True)
class Differences:
    """Per point: dh less its robust mean ``offset``, its expected scatter, and the DEM's gradient. NaN at voids."""

    dh: np.ndarray
    offset: float
    scatter: np.ndarray
    east: np.ndarray
    north: np.ndarray


@dataclass(frozen=True)
class Equations:
    """``design · step ≈ observed``, a row per point and all zero for unused ones. The step starts with DX and DY."""

    design: np.ndarray
    observed: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, columns: list[np.ndarray], observed: np.ndarray, weights: np.ndarray) -> Equations:
        """A point that has a NaN or no weight keeps its row, filled with zeros."""
        design = np.array(columns)
        used = np.isfinite(design.sum(axis=0) + observed) & (weights > 0)
        return cls(np.where(used, design, 0).T, np.where(used, observed, 0), np.where(used, weights, 0))

    def normal(self) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations ``AᵀWA`` and ``AᵀWy``."""
        weighted = self.design.T * self.weights
        return weighted @ self.design, weighted @ self.observed


def least_z_difference(differences: Differences, partials: list[np.ndarray], whitening: Whitening | None) -> Equations:
    """The least Z-difference (LZD) equations of Rosenholm and Torlegård (1988): ``dh = gx·DX + gy·DY − DZ``.

    dh, DX, DY and DZ are in metres, and gx and gy are the DEM's rise per metre east and north. ``partials`` adds a
    column for each rotation and for the scale. A DEM that must move 3 m east and 1 m south:

    >>> gx, gy = np.array([0.2, 0.0, -0.2, 0.0]), np.array([0.0, 0.2, 0.0, -0.2])
    >>> differences = Differences(dh=3 * gx - 1 * gy, offset=0.0, scatter=np.ones(4), east=gx, north=gy)
    >>> np.linalg.solve(*least_z_difference(differences, [], None).normal())[:2].round(2)
    array([ 3., -1.])
    """
    columns = [differences.east, differences.north, np.ones_like(differences.dh), *partials]
    columns = [column / differences.scatter for column in columns]
    observed = differences.dh / differences.scatter
    if whitening is None:
        return Equations.of(columns, observed, flat_topped(observed))
    observed = whitening.apply(observed)
    weights = flat_topped(observed / max(nmad(observed), _LEAST_NMAD))
    return Equations.of([whitening.apply(column) for column in columns], observed, weights)


def cosine_fit(differences: Differences, settings: Settings) -> Equations:
    """Nuth and Kääb (2011) in Zhang et al.'s (2025) linear form: ``dh/tan α = −DX·sin φ − DY·cos φ + c``.

    α is the slope and φ the downhill aspect, so ``−sin φ = gx/tan α`` and ``−cos φ = gy/tan α``. dh, DX and DY are in
    metres. Zhang et al. weight each point by ``1/sin α``. A DEM that must move 3 m east and 1 m south:

    >>> gx, gy = np.array([0.2, 0.0, -0.2, 0.0]), np.array([0.0, 0.2, 0.0, -0.2])
    >>> differences = Differences(dh=3 * gx - 1 * gy, offset=0.0, scatter=np.ones(4), east=gx, north=gy)
    >>> np.linalg.solve(*cosine_fit(differences, Settings(NUTH_KAAB)).normal())[:2].round(2)
    array([ 3., -1.])
    """
    tangent = np.hypot(differences.east, differences.north)
    tangent[tangent <= max(np.tan(np.radians(settings.min_slope)), _LEVEL_TANGENT)] = np.nan
    weights = SLOPE_WEIGHTS[settings.weights if settings.method == SLOPE_WEIGHTED else "equal"](tangent)
    weights = weights * (np.abs(differences.dh) <= settings.outliers * differences.scatter)
    columns = [differences.east / tangent, differences.north / tangent, np.ones_like(tangent)]
    return Equations.of(columns, differences.dh / tangent, weights)
