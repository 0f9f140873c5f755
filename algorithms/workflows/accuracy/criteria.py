"""What a DEM is judged against, and what a judgement consists of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Callable

from ...core import accuracy
from ...io.reports.report import Report

# Beside these, a standard is the number of a level of Wang et al.
ASPRS = "asprs"
NO_STANDARD = "none"


@dataclass(frozen=True)
class Criteria:
    """``limits`` are RMSEs in metres. They overrule a ``level``, for all terrain classes or for each.

    For ASPRS the one limit is the accuracy class, and ``survey_error`` is the RMSE of the check points themselves.
    """

    level: int | str = 3
    limits: Sequence[float] = ()
    relative: bool = False
    survey_error: float = 0.0
    terrain_classes: Sequence[float] = accuracy.TERRAIN_CLASSES
    slope_classes: Sequence[float] = accuracy.SLOPE_CLASSES
    canopy_classes: Sequence[float] = accuracy.CANOPY_CLASSES


@dataclass(frozen=True)
class Verdict:
    """``passed`` is None if nothing was judged. ``add_to`` writes the section of the report that supports it.

    ``standard`` names what was tested against. Unless the test ``is_decided``, there were too few points to pass.
    """

    passed: bool | None
    text: str
    details: dict[str, Any] = field(default_factory=dict)
    add_to: Callable[[Report], None] = lambda report: None
    standard: str = ""
    is_decided: bool = True
