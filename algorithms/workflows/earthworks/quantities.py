"""The piles of a yard as figures, rows and warnings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.text import some_of, tr
from ...core.units import FOOT
from ..runtime.job import Job
from .pile import Pile

CUBIC_YARD = (3 * FOOT) ** 3
# A zone with a smaller share of measured cells, or a larger share of its toe hidden, is named.
_LEAST_COVERAGE = 0.8
_MOST_HIDDEN = 0.5
# Any larger share that lies off the survey or the design is named. It is far more than rounding gives.
_MOST_MISSING = 0.005
# Things are named from this share of their pile's volume.
_NOTABLE_THINGS = 0.002


@dataclass(frozen=True)
class Quantities:
    """``densities`` are in t/m³, NaN if unknown. All piles share the error ``of_heights``, in metres."""

    names: Sequence[str]
    piles: Sequence[Pile]
    densities: np.ndarray
    of_heights: float
    in_yards: bool

    def rows(self) -> list[dict[str, Any]]:
        return [self._row(*each) for each in zip(self.names, self.piles, self.densities.tolist())]

    def _row(self, name: str, pile: Pile, density: float) -> dict[str, Any]:
        sums = pile.sums
        sigma = math.hypot(pile.sigma, self.of_heights * pile.sums.area)
        volumes = {"above": sums.above, "below": sums.below, "net": pile.net, "sigma": sigma}
        volumes = {key: value if pile.is_measured else math.nan for key, value in volumes.items()}
        row = {
            "zone": name,
            **{f"{key}_m3": value for key, value in volumes.items()},
            "tonnes": volumes["net"] * density,
        }
        if self.in_yards:
            row.update({f"{key}_yd3": value / CUBIC_YARD for key, value in volumes.items()})
        hidden = pile.base.toe.hidden_share if pile.base and pile.base.toe else math.nan
        return {
            **row,
            "area_m2": pile.area,
            "coverage": pile.coverage,
            "toe_hidden": hidden,
            "things_m3": sums.things_volume,
        }

    def figures(self) -> dict[str, float]:
        measured = [pile for pile in self.piles if pile.is_measured]
        above, below, area = (sum(getattr(pile.sums, key) for pile in measured) for key in ("above", "below", "area"))
        tonnes = [row["tonnes"] for row, pile in zip(self.rows(), self.piles) if pile.is_measured]
        return {
            "ABOVE": above,
            "BELOW": below,
            "VOLUME": above - below,
            "VOLUME_SIGMA": math.hypot(*(pile.sigma for pile in measured), self.of_heights * area),
            "TONNES": sum(tonnes),
        }

    def warn(self, leaves_things_out: bool, job: Job) -> None:
        piles = self.piles
        if names := self._named([not pile.is_measured for pile in piles]):
            job.warn(
                tr(
                    "These zones have no volume, because they or their outlines lie off the data: {names}. They are "
                    "not in the totals.",
                    names=names,
                )
            )
        if names := self._named([0 < pile.sums.area < (1 - _MOST_MISSING) * pile.area for pile in piles]):
            job.warn(
                tr(
                    "These zones reach beyond the DEM or the design, and only their part on it counts: {names}.",
                    names=names,
                )
            )
        if names := self._named([pile.sums.holes > (1 - _LEAST_COVERAGE) * pile.area for pile in piles]):
            job.warn(tr("Much of these zones is NoData, and was interpolated: {names}.", names=names))
        if names := self._named([row["toe_hidden"] > _MOST_HIDDEN for row in self.rows()]):
            job.warn(
                tr(
                    "More than half of the toe of these zones is hidden: {names}. For a pile in a bay, measure from "
                    "the level of its floor (LEVEL) or from a survey of the empty bay (DESIGN).",
                    names=names,
                )
            )
        names = self._named([pile.sums.things_volume > _NOTABLE_THINGS * pile.sums.above for pile in piles])
        if names and leaves_things_out:
            job.info(tr("Narrow things such as conveyors and machines were left out of: {names}.", names=names))
        elif names:
            job.warn(
                tr(
                    "Narrow things such as conveyors and machines are counted in the volume of: {names}. The field "
                    "things_m3 gives their size. To leave them out, change THINGS.",
                    names=names,
                )
            )

    def _named(self, chosen: Sequence[bool]) -> str:
        names = [name for name, is_chosen in zip(self.names, chosen) if is_chosen]
        return some_of(names)
