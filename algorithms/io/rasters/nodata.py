"""Which cells of a band hold no value, beyond what its file declares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.fills import FRINGE, Fill, fill_cells, judge_fill
from ...core.points import FILL_LIMIT
from ...core.progress import warn
from ...core.text import tr

# These need no terrain to stand out from, so they also serve for single cells, empty tiles and values of any kind.
_CUSTOMARY = (-32767.0, -32768.0, -9999.0, -99999.0, -999999.0)
# In scaled integers, all but the first two are as likely a real value as any other.
_CUSTOMARY_IF_SCALED = _CUSTOMARY[:2]
# QGIS shows a number to about seven digits, and the user types what it shows.
_SHOWN_PRECISION = 1e-6


@dataclass(frozen=True)
class NoDataRules:
    """All values are as QGIS shows them: after the band's scale and offset, in the band's unit.

    ``use_declared`` is off if the layer ignores the file's NoData value, and ``ranges`` are the layer's own.
    ``surveyed`` is the range of the terrain where only samples of it were searched for ``fills``. Unless it
    ``guesses``, no height is NoData without being declared. ``has_own`` says that the file declares a value.
    """

    use_declared: bool = True
    ranges: tuple[tuple[float, float], ...] = ()
    fills: tuple[Fill, ...] = ()
    surveyed: tuple[float, float] | None = None
    guesses: bool = True
    has_own: bool = False

    @property
    def halo(self) -> int:
        return FRINGE if any(fill.smeared for fill in self.fills) else 0

    def apply(self, shown: np.ndarray, name: str, unit: float) -> None:
        """Set the cells that hold no value to NaN."""
        for low, high in self.ranges:
            slack = _SHOWN_PRECISION * abs(low) if low == high else 0.0
            shown[(shown >= np.float64(low - slack)) & (shown <= np.float64(high + slack))] = np.nan
        for fill in self.fills:
            shown[fill_cells(shown, fill)] = np.nan
        if self.surveyed:
            for extreme in (np.fmin.reduce(shown, axis=None), np.fmax.reduce(shown, axis=None)):
                is_new = extreme < self.surveyed[0] or extreme > self.surveyed[1]
                if is_new and judge_fill(shown, float(extreme), unit, has_nodata=self.has_own, is_block=True):
                    warn_of_fill(name, float(extreme))
                    shown[shown == extreme] = np.nan


def drop_customary_fills(stored: np.ndarray, name: str, scaled: bool, guesses: bool) -> None:
    """Set the usual NoData values to NaN where the file has not declared them. Huge numbers are never a guess."""
    if not (np.fmin.reduce(stored, axis=None) <= max(_CUSTOMARY) or np.fmax.reduce(stored, axis=None) > FILL_LIMIT):
        return
    found = np.abs(stored) > FILL_LIMIT
    if guesses:
        found |= np.isin(stored, _CUSTOMARY_IF_SCALED if scaled else _CUSTOMARY)
    for fill in np.unique(stored[found])[:3]:
        warn_of_fill(name, float(fill))
    stored[found] = np.nan


def warn_of_fill(name: str, value: float) -> None:
    warn(
        tr(
            "{name} holds the value {fill:g} far from its other values, without declaring it as NoData. Those cells "
            'are taken as NoData. If they are real ground, turn off "Guess undeclared NoData values" in the Processing '
            "settings of AltiDEM.",
            name=name,
            fill=value,
        )
    )
