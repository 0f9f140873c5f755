"""Applying rules to points, and accounting for what each removed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..points import Points
from ..progress import checkpoint
from ..text import tr
from .products import rows_of
from .rules import EVERY_PRODUCT, Rule


@dataclass(frozen=True)
class Removal:
    """``failed`` points break the rule; it ``removed`` those that no earlier rule had, and ``left`` remain."""

    parameter: str
    label: str
    failed: int
    removed: int
    left: int


@dataclass(frozen=True)
class Screening:
    """``failures`` has a row per removal and a column per point. ``skipped`` rules lacked their attribute."""

    failures: np.ndarray
    removals: tuple[Removal, ...]
    skipped: tuple[Rule, ...]

    @property
    def kept(self) -> np.ndarray:
        """Which points pass every rule."""
        return ~self.failures.any(axis=0)

    def reasons(self) -> np.ndarray:
        """For each point that is not kept, the label of the first rule that it breaks."""
        labels = np.array([removal.label for removal in self.removals], object)
        return labels[self.failures[:, ~self.kept].argmax(axis=0)] if len(labels) else labels

    def failing_only(self, parameter: str) -> np.ndarray:
        """Which points would be kept but for this parameter's rule."""
        others = np.array([removal.parameter != parameter for removal in self.removals], bool)
        return ~self.kept & ~self.failures[others].any(axis=0)

    def blame(self) -> str:
        """The rules that rejected most, for a message that too few points are left."""
        worst = sorted((removal for removal in self.removals if removal.failed), key=lambda r: -r.failed)
        total = self.failures.shape[1]
        blamed = [removal for removal in worst if removal.failed == total] or [r for r in worst if r.removed]
        causes = (
            tr("{parameter} ({label}) rejects {count:,}", parameter=r.parameter, label=r.label, count=r.failed)
            for r in blamed
        )
        return "; ".join(causes)


def screen(points: Points, rules: Sequence[Rule]) -> Screening:
    """Test each rule on the points of its products. A rule that concerns none of them is left out."""
    kept = np.ones(len(points), bool)
    failures = []
    removals = []
    skipped = []
    subsets: dict[tuple[str, ...], tuple[np.ndarray, Points]] = {}
    for rule in rules:
        checkpoint()
        if rule.products not in subsets:
            rows = np.ones(len(points), bool) if rule.products == EVERY_PRODUCT else rows_of(points, rule.products)
            subsets[rule.products] = rows, points if rows.all() else points.take(rows)
        rows, concerned = subsets[rule.products]
        if not rows.any():
            continue
        result = rule.fails(concerned)
        if result is None:
            skipped.append(rule)
            continue
        failing = np.zeros(len(points), bool)
        failing[rows] = result
        removed = int((failing & kept).sum())
        kept &= ~failing
        failures.append(failing)
        removals.append(Removal(rule.parameter, rule.label, int(failing.sum()), removed, int(kept.sum())))
    return Screening(np.array(failures, bool).reshape(len(failures), len(points)), tuple(removals), tuple(skipped))
