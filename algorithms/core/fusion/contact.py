"""How two DEMs differ where they overlap or abut."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..correction.samples import thin
from ..grid import Grid, Window
from ..points import Points
from ..statistics import median, nmad
from .seams import SlightShift, slight_shift
from .surfaces import find_trees

# Of the common cells, this many serve for statistics, and this many for a co-registration.
_MOST_CELLS = 60_000
_MOST_POINTS = 6_000
# Metres. Two DEMs that differ by no more than this in their overlap are cut from one.
_IDENTICAL = 1e-3
# A step between tiles of one DEM scatters like those beside the seam. Between scenes it does so by this factor more.
_ROUGH_SEAM = 1.5
LEAST_OVERLAP = 10
# Where nothing else is known, a sigma is this share of a cell.
SIGMA_PER_CELL = 0.1
# Differences cannot show an error that two DEMs share. It is taken to be as large as their difference.
_UNSEEN_SHARED = 2.0


@dataclass(frozen=True)
class Contact:
    """How far the first source of a pair lies above the second, as a median with its standard error.

    Where they overlap, ``scatter`` is the NMAD of the difference. Unless identical, they have a ``shift``, in cells of
    the second, or ``points`` to find a larger one from: sampled heights of each. Where they only abut, a step that the
    terrain could explain is given as zero.

    ``upper`` is the index of the source that shows trees which the other does not, and ``tree_rms`` their RMS height.
    Step and scatter are then those of open ground. ``seamless`` says that the two look like tiles of one DEM.
    """

    indices: tuple[int, int]
    step: float
    error: float
    count: int
    scatter: float = float("nan")
    points: tuple[Points, Points] | None = None
    shift: SlightShift | None = None
    upper: int | None = None
    tree_rms: float = 0.0
    seamless: bool = False

    @property
    def overlaps(self) -> bool:
        """Whether the two were compared on common cells."""
        return bool(np.isfinite(self.scatter))

    @property
    def identical(self) -> bool:
        """Whether the two have the same heights in their overlap, but for an offset."""
        return self.scatter <= _IDENTICAL


def _median_error(scatter: float, count: int) -> float:
    """The standard error of a median. Errors are correlated, so no sample counts as more than 400 values."""
    return max(1.25 * scatter / np.sqrt(min(count, 400)), 1e-3)


def common_cells(heights: np.ndarray, patch: Window) -> np.ndarray:
    """Rows of column, row, both heights, and both gradients, from heights that have a margin of one cell."""
    inner = heights[:, 1:-1, 1:-1]
    across, down = (
        (heights[:, 1:-1, 2:] - heights[:, 1:-1, :-2]) / 2,
        (heights[:, 2:, 1:-1] - heights[:, :-2, 1:-1]) / 2,
    )
    fields = np.stack([*np.broadcast_arrays(*patch.pixels()), *inner, across[0], down[0], across[1], down[1]])
    return fields.reshape(len(fields), -1).compress(np.isfinite(inner[0] + inner[1]).ravel(), axis=1)


def in_overlap(indices: tuple[int, int], cells: np.ndarray, grid: Grid, cell: float) -> Contact:
    """From `common_cells` of ``grid``, which are ``cell`` metres wide."""
    count = cells.shape[1]
    cells = _sample(cells, _MOST_CELLS)
    difference = cells[2] - cells[3]
    step = median(difference)
    scatter = nmad(difference)
    seamless = max(abs(step), scatter) <= _IDENTICAL
    contact = Contact(indices, step, _median_error(scatter, count), count, scatter, seamless=seamless)
    inner = cells.compress(np.isfinite(cells).all(axis=0), axis=1)
    contact = _on_open_ground(contact, cell, inner)
    if contact.identical:
        return contact
    if shift := slight_shift(inner[2] - inner[3], inner[4:6], inner[6:]):
        return replace(contact, shift=shift)
    column, row, first, second = _sample(cells, _MOST_POINTS)[:4].copy()
    x, y = grid.to_map(column, row)
    return replace(contact, points=(Points(x, y, first, grid.crs), Points(x, y, second, grid.crs)))


def _sample(cells: np.ndarray, most: int) -> np.ndarray:
    return cells if cells.shape[1] <= most else cells[:, thin(cells.shape[1], most)]


def _on_open_ground(contact: Contact, cell: float, cells: np.ndarray) -> Contact:
    """The contact on open ground alone, if one of the two shows trees that the other does not."""
    gradients = (cells[4:6].T, cells[6:].T)
    places = cells[:2] * cell
    for side, sign in enumerate((1, -1)):
        if trees := find_trees(sign * (cells[2] - cells[3]), gradients[side], gradients[1 - side], *places):
            error = _median_error(trees.scatter, contact.count)
            upper = contact.indices[side]
            step = sign * trees.level
            return replace(contact, step=step, error=error, scatter=trees.scatter, upper=upper, tree_rms=trees.rms)
    return contact


def at_seam(indices: tuple[int, int], steps: np.ndarray) -> Contact:
    """``steps`` has a row for each cell of the seam: the step across it, and the same measure on either side."""
    step, *terrain = map(median, steps.T)
    scatter, *roughness = map(nmad, steps.T)
    error = _median_error(scatter, len(steps))
    # Five standard errors of what the terrain gives, were every fourth cell independent.
    chance = 5 * np.sqrt(4 * np.mean(steps[:, 1:] ** 2) / len(steps))
    if len(steps) >= LEAST_OVERLAP and abs(step) > max(6 * error, chance, 3 * np.abs(terrain).max()):
        return Contact(indices, step, error, len(steps))
    # The scatter of a short seam is itself uncertain.
    if scatter > (_ROUGH_SEAM + 10 / np.sqrt(len(steps))) * max(*roughness, _IDENTICAL):
        return Contact(indices, 0.0, error, len(steps))
    return Contact(indices, 0.0, _IDENTICAL, len(steps), seamless=True)


def assumed_errors(
    contacts: Sequence[Contact], sigmas: Sequence[float | None], cells: Sequence[float]
) -> list[tuple[float, float]]:
    """For each DEM, its own sigma in metres and the variance that it may share. A sigma that is known stays.

    Beside a DEM of known sigma it is the rest of their scatter, and otherwise it is in proportion to the cell size.
    """
    overlaps = [contact for contact in contacts if contact.overlaps and not contact.identical]
    ratios = [contact.scatter / math.hypot(*(cells[index] for index in contact.indices)) for contact in overlaps]
    per_cell = float(np.median(ratios)) if ratios else SIGMA_PER_CELL
    errors = []
    for index, (sigma, cell) in enumerate(zip(sigmas, cells)):
        beside = [(each.scatter, sigmas[sum(each.indices) - index]) for each in overlaps if index in each.indices]
        left = [max(scatter**2 - other**2, scatter**2 / 2) for scatter, other in beside if other]
        if sigma or left:
            errors.append((sigma or math.sqrt(np.median(left)), 0.0))
        else:
            errors.append((per_cell * cell, _UNSEEN_SHARED * (per_cell * cell) ** 2 * bool(beside)))
    return errors
