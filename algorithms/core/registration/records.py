"""What goes into a registration, and what comes out."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..open_ground import OpenGround
from .methods import Differences
from .shift import Shift

# Each fold's shift is fitted on four fifths of the points, which is nearly as good as on all.
FOLDS = 5
# Eight blocks to a fold let every fold sample all parts of the DEM.
BLOCKS_TO_HOLD_OUT = 8 * FOLDS


@dataclass(frozen=True)
class ShiftObservations:
    """Reference points in metres from the DEM's centre, DEM − reference before any move, and codes of their groups."""

    east: np.ndarray
    north: np.ndarray
    up: np.ndarray
    dh: np.ndarray
    tracks: np.ndarray
    passes: np.ndarray

    def take(self, selection: np.ndarray) -> ShiftObservations:
        """Those that an index array, a mask or a slice selects."""
        return ShiftObservations(*(values[selection] for values in vars(self).values()))


@dataclass(frozen=True)
class ShiftFit:
    """``held_out[k]`` is the shift fitted without the points whose ``fold`` is k.

    The fit was made on ``points``, which are the rows ``sample`` of all. ``differences`` are those left there, NaN
    where a point was not used, and ``ground`` says which are open if there is forest; ``with_trees`` then has the
    differences at the others too. ``vertical_only`` says why no horizontal shift is applied, and is empty if one is.
    ``disagreement`` is how many metres the plain and the generalised fit lie apart, if chance cannot explain that.
    A shift ``by_estimator`` is that of the joint fit, because the points were too few for the chosen method.
    """

    shift: Shift
    points: ShiftObservations
    fold: np.ndarray
    held_out: list[Shift]
    fitted: int
    rejected: int
    differences: Differences
    rounds: int = 0
    decorrelated: bool = False
    disagreement: float = 0.0
    vertical_only: str = ""
    by_estimator: bool = False
    sample: np.ndarray = field(default_factory=lambda: np.zeros(0, np.intp))
    ground: OpenGround | None = None
    with_trees: Differences | None = None

    def on(self, ground: OpenGround) -> ShiftFit:
        """Fitted on this open ground."""
        return replace(self, ground=ground if ground.one_sided else None)
