"""One source, as the blend sees it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .error_model import ErrorModel


@dataclass(frozen=True)
class Role:
    """A source's ``errors``, and how it stands to the others.

    It is used only where none of a lower ``rank`` has data. Among equal ranks, a lower ``precedence`` wins a conflict
    that has no majority, in which each ``family`` has one vote. ``blur`` is its cell size in output cells if finer
    sources exist, else 0; a source that is not ``comparable`` is too coarse to be checked against those.
    ``shows_trees`` marks a surface model among terrain models. ``further_variance`` (m²) is that of its
    trees where it stands in for one, and of a level that nothing fixes.
    """

    errors: ErrorModel
    family: int
    rank: int = 0
    precedence: int = 0
    blur: int = 0
    comparable: bool = True
    shows_trees: bool = False
    further_variance: float = 0.0


@dataclass(frozen=True)
class FusionLayer:
    """Heights, and the local variance over the role's typical one, as an array without voids or as a number.

    ``is_water`` marks the cells of a sea or a lake of one constant height, if the source has any.
    """

    heights: np.ndarray
    scale: Any
    role: Role
    is_water: np.ndarray | None = None

    @cached_property
    def present(self) -> np.ndarray:
        """Which cells have a height."""
        return np.isfinite(self.heights)

    @cached_property
    def variance(self) -> Any:
        """Of its own error in m². What it shares with another source does not show in their difference."""
        return self.scale * self.role.errors.variance

    def variance_at(self, cells: Any) -> np.ndarray:
        """At the rows and columns of some cells."""
        return np.broadcast_to(self.variance, self.heights.shape)[cells]
