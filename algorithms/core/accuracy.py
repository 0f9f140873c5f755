"""Accuracy by class, and the verdict against a standard."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .errors import AltiDemError
from .statistics import Accuracy
from .text import tr

# The limits between the classes of a report: slope in degrees, and canopy height in metres.
SLOPE_CLASSES = (15.0, 30.0, 45.0)
CANOPY_CLASSES = (5.0, 10.0, 15.0)
# Our default degrees of slope between the standard's flat ground, hills, mountains and high mountains.
TERRAIN_CLASSES = (2.0, 6.0, 25.0)
# Wang et al. (2025): grid spacing, and RMSE limits in metres for flat ground, hills, mountains and high mountains.
STANDARDS = {3: (5.0, (1.4, 1.4, 2.3, 4.0)), 4: (2.0, (0.9, 1.4, 1.9, 2.5))}
# The RMSE of fewer points is uncertain by over a fifth, so a class gets no verdict.
LEAST_TO_JUDGE = 10


@dataclass(frozen=True)
class Classes:
    """A class code per point, −1 for none, and the classes' names."""

    codes: np.ndarray
    labels: Sequence[str]

    def members(self) -> list[tuple[str, np.ndarray]]:
        """The name and the point indices of each class that has any."""
        order = np.argsort(self.codes, kind="stable")
        starts = np.searchsorted(self.codes[order], np.arange(len(self.labels) + 1))
        return [(label, order[a:b]) for label, a, b in zip(self.labels, starts, starts[1:]) if b > a]

    def accuracy(self, dh: np.ndarray) -> list[tuple[str, Accuracy]]:
        """Each class's name, and the figures of its differences ``dh`` in metres."""
        return [(label, Accuracy.of(dh[members])) for label, members in self.members()]


def classify(values: np.ndarray, breaks: Sequence[float], unit: str, missing: str) -> Classes:
    """Classes from zero upwards, each including its lower break; NaN goes to a last class named ``missing``."""
    if not breaks or min(breaks) <= 0 or (np.diff(breaks) <= 0).any():
        raise AltiDemError(
            tr(
                "Class limits must be positive and increasing, such as 15, 30, 45. You gave {breaks}.",
                breaks=list(breaks),
            )
        )
    labels = [f"{low:g}–{high:g}{unit}" for low, high in zip((0, *breaks), breaks)] + [
        f"≥ {breaks[-1]:g}{unit}",
        missing,
    ]
    return Classes(np.where(np.isnan(values), len(breaks) + 1, np.searchsorted(breaks, values, side="right")), labels)


def canopy_classes(canopy: np.ndarray, breaks: Sequence[float] = CANOPY_CLASSES) -> Classes:
    """Classes of canopy height, with ``breaks`` in metres. Points without a height get a class of their own."""
    return classify(canopy, breaks, " m", tr("no canopy found"))


@dataclass(frozen=True)
class Judgement:
    """One terrain class against its limit. ``passed`` is None with too few points to say."""

    terrain: str
    count: int
    rmse: float
    relative_rmse: float
    limit: float
    passed: bool | None


def exceeds_every_limit(dh: np.ndarray, limits: Sequence[float], relative: bool) -> bool:
    """Whether the RMSE of all points is above the loosest limit. Some class then fails, however few its points are."""
    return Accuracy.of(dh - np.nanmean(dh) if relative else dh).rmse > max(limits)


def judge(dh: np.ndarray, terrain: Classes, limits: Sequence[float], relative: bool) -> list[Judgement]:
    """The relative RMSE is that left when the whole DEM's mean error is taken out."""
    classes = len(terrain.labels) - 1
    if len(limits) not in (1, classes) or min(limits) <= 0:
        raise AltiDemError(
            tr(
                "Give one positive RMSE limit in LIMITS, or one for each of the {count} classes that TERRAIN_CLASSES "
                "makes. The built-in standards need four classes.",
                count=classes,
            )
        )
    judgements = []
    bias = float(np.nanmean(dh))
    for code, limit in enumerate(np.broadcast_to(limits, classes).tolist()):
        values = dh[terrain.codes == code]
        absolute = Accuracy.of(values)
        centred = Accuracy.of(values - bias)
        passed = (centred if relative else absolute).rmse <= limit if absolute.count >= LEAST_TO_JUDGE else None
        judgements.append(Judgement(terrain.labels[code], absolute.count, absolute.rmse, centred.rmse, limit, passed))
    return judgements
