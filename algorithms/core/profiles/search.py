"""The error surface over a lattice of shifts, and its minimum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import AltiDemError
from ..text import tr
from .terrain import LaserProfile

STANDARD_DEVIATION, MEAN_ABSOLUTE, ABOUT_MEDIAN = CRITERIA = ("std", "mean absolute", "mean absolute about median")
# Steps in each direction: four million shifts, which bounds the memory.
_MOST_STEPS = 1000
# The search refines this many minima of the coarse lattice, since the lowest of them need not hold the best shift.
_BASINS = 4
Node = tuple[int, int]
# In steps: it keeps a range that is a whole number of steps from losing one to rounding.
_ROUNDING = 1e-9
# The coarse lattice's nodes lie about a cell apart, since the DEM holds no finer detail, within these many intervals.
_FEWEST_INTERVALS = 16
_MOST_INTERVALS = 40
# Between nodes the surface may dip by this share of what it rises from one node to the next.
_DIP_SHARE = 0.3
# An exhaustive search goes in pieces of about this many nodes times points.
_PIECE = 2_000_000


@dataclass(frozen=True)
class SearchSettings:
    """Shifts of up to ``reach`` metres each way are tried every ``step``. ``outliers`` is in NMADs; 0 keeps all."""

    reach: float = 50.0
    step: float = 0.5
    criterion: str = STANDARD_DEVIATION
    exhaustive: bool = False
    outliers: float = 5.0

    def __post_init__(self) -> None:
        if not (self.step > 0 and 2 - _ROUNDING <= self.reach / self.step <= _MOST_STEPS):
            raise AltiDemError(
                tr(
                    "RANGE must be between 2 and {most:,} times STEP. You gave {reach:g} m with a step of {step:g} m.",
                    most=_MOST_STEPS,
                    reach=self.reach,
                    step=self.step,
                )
            )

    @property
    def shifts(self) -> np.ndarray:
        """The shifts that are tried along each axis, in metres."""
        count = int(self.reach / self.step + _ROUNDING)
        return np.arange(-count, count + 1) * self.step


def _median(values: np.ndarray) -> np.ndarray:
    middle = values.shape[-1] // 2
    return np.partition(values, middle, axis=-1)[..., middle, None]


def losses(dh: np.ndarray, criterion: str) -> np.ndarray:
    """Each point's term, along the last axis. The error is their mean, or for the standard deviation its root.

    With dh in metres, Zhou et al. minimise the standard deviation ``√mean((dh − mean dh)²)``, and Zeng et al. the mean
    absolute difference ``mean |dh|``. Only the latter sees a vertical offset:

    >>> dh = np.array([9.0, 10.0, 11.0])
    >>> losses(dh, STANDARD_DEVIATION), losses(dh, MEAN_ABSOLUTE)
    (array([1., 0., 1.]), array([ 9., 10., 11.]))
    """
    if criterion == STANDARD_DEVIATION:
        return np.square(dh - dh.mean(axis=-1, keepdims=True))
    return np.abs(dh - _median(dh) if criterion == ABOUT_MEDIAN else dh)


def _errors(dh: np.ndarray, criterion: str) -> np.ndarray:
    if criterion != STANDARD_DEVIATION:
        return losses(dh, criterion).mean(axis=-1)
    dh -= (np.einsum("ij->i", dh) / dh.shape[1])[:, None]
    return np.sqrt((dh[:, None] @ dh[:, :, None])[:, 0, 0] / dh.shape[1])


class ErrorSurface:
    """``values[j, i]`` is the error at the shift (``shifts[i]``, ``shifts[j]``); NaN until it has been computed."""

    def __init__(self, profile: LaserProfile, shifts: np.ndarray, criterion: str) -> None:
        self.profile = profile
        self.shifts = shifts
        self.criterion = criterion
        self.values = np.full((len(shifts), len(shifts)), np.nan, np.float32)
        steps = len(shifts) - 1
        steps_per_cell = profile.tiles.cell_size / (shifts[1] - shifts[0])
        spacing = np.clip(steps_per_cell, steps / _MOST_INTERVALS, steps / _FEWEST_INTERVALS)
        self.stride = max(int(spacing), 1)
        self.coarse = np.unique(np.linspace(0, steps, steps // self.stride + 1).round().astype(np.intp))

    def over(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The errors in metres at these rows and columns of the lattice. Each is computed once."""
        unknown = np.isnan(self.values[np.ix_(rows, columns)])
        down, across = rows[unknown.any(axis=1)], columns[unknown.any(axis=0)]
        if len(down):
            for part, index, dh in self.profile.differences(self.shifts[across], self.shifts[down]):
                self.values[down[part], across[index]] = _errors(dh, self.criterion)
        return self.values[np.ix_(rows, columns)]

    def at(self, node: Node) -> float:
        """The error at one node, which is computed if it is not known yet."""
        return float(self.over(np.array(node[:1]), np.array(node[1:]))[0, 0])

    def complete(self) -> np.ndarray:
        """The errors at every shift: the exhaustive search."""
        every = np.arange(len(self.shifts))
        for rows in np.array_split(every, len(every) * len(self.profile) // _PIECE + 1):
            self.over(rows, every)
        return self.values

    def shift(self, node: Node) -> tuple[float, float]:
        """A node's shift in metres east and north."""
        return float(self.shifts[node[1]]), float(self.shifts[node[0]])

    def minimum(self) -> Node:
        """Coarse to fine: every low basin is searched again at half the stride, down to single steps."""
        self._descend(self.coarse, self.coarse, self.stride, _BASINS)
        row, column = divmod(int(np.nanargmin(self.values)), len(self.shifts))
        return row, column

    def _descend(self, rows: np.ndarray, columns: np.ndarray, stride: int, basins: int) -> None:
        values = self.over(rows, columns)
        if stride == 1:
            return
        j, i = divmod(int(values.argmin()), len(columns))
        rise = values[max(j - 1, 0) : j + 2, max(i - 1, 0) : i + 2].max() - values[j, i]
        labels, count = ndimage.label(values <= values[j, i] + _DIP_SHARE * rise, np.ones((3, 3)))
        boxes = ndimage.find_objects(labels)
        finer = (stride + 2) // 3
        for label in np.argsort(ndimage.minimum(values, labels, np.arange(1, count + 1)))[:basins]:
            spans = [nodes[box][[0, -1]] for nodes, box in zip((rows, columns), boxes[label])]
            down, across = (self.between(first - stride, last + stride, finer) for first, last in spans)
            self._descend(down, across, finer, max(basins // 2, 1))

    def between(self, first: int, last: int, stride: int) -> np.ndarray:
        """Nodes from first to last, both included, kept inside the lattice."""
        first, last = max(first, 0), min(last, len(self.shifts) - 1)
        return np.append(np.arange(first, last, stride), last)

    def rival(self, best: Node) -> Node:
        """About the lowest node that is at least half the search range from the best one."""
        rows = columns = self.coarse
        for _ in range(2):
            far = np.hypot(rows[:, None] - best[0], columns - best[1]) >= (len(self.shifts) - 1) / 4
            j, i = np.unravel_index(np.where(far, self.over(rows, columns), np.inf).argmin(), far.shape)
            node = (int(rows[j]), int(columns[i]))
            stride = max(self.stride // 4, 1)
            rows, columns = (self.between(at - 3 * stride, at + 3 * stride, stride) for at in node)
            rows, columns = np.union1d(rows, node[0]), np.union1d(columns, node[1])
        return node
