"""Control points that are placed on a DEM, with their differences from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.laser.overpasses import overpasses
from ...core.laser.rules import canopy_heights
from ...core.points import Points, concatenate, factorise
from ...core.survey import BLUNDER, CONTROL, ROLE
from ...io.geodesy.datums import UNKNOWN, Datum
from ...io.rasters.raster import Raster
from .filters import Filtering
from .frames import as_laser_points

# The attribute that keeps the order of a survey's marks while some are set aside.
ORDER = "altidem_order"


@dataclass(frozen=True)
class Control:
    """Reference points near a DEM. Use its ``dem``, whose datum and height unit have been settled.

    ``points.z`` is in metres in ``datum``: the DEM's, unless that is unknown. ``column, row`` are pixel positions on
    the DEM, and ``dh`` is DEM − reference there, NaN at voids, on level water and off the grid. ``under_trees`` are
    the points that failed the canopy limit alone. If the points are a raster's cells, ``cell`` is their size in metres.
    A survey's check points, its blunders and the points that are switched off are ``set_aside``. A ``datum`` that
    ``is_guessed`` labels no output.
    """

    dem: Raster
    points: Points
    column: np.ndarray
    row: np.ndarray
    dh: np.ndarray
    datum: Datum
    datum_note: str
    on_water: bool = False
    filtering: Filtering | None = None
    under_trees: Control | None = None
    cell: float = 0.0
    is_survey: bool = False
    is_guessed: bool = False
    # An earlier run has fitted the DEM closely to these points.
    is_spent: bool = False
    set_aside: Control | None = None

    def __len__(self) -> int:
        return len(self.points)

    @property
    def ground(self) -> Raster:
        """The DEM as fits read it: without its level water, unless the points had to be taken ``on_water``."""
        return self.dem if self.on_water else self.dem.land

    @property
    def dem_to_correct(self) -> Raster:
        """The DEM under the datum that its heights are in once they are fitted to these points, even an unknown one."""
        return replace(self.dem, datum=self.label)

    @property
    def label(self) -> Datum:
        """The datum that an output may declare."""
        return UNKNOWN if self.is_guessed else self.datum

    @property
    def order(self) -> np.ndarray:
        """Rising numbers of the points that have roles."""
        return self.points.fields[ORDER]

    @property
    def canopy(self) -> np.ndarray | None:
        """Canopy heights in metres, NaN where none was found; None if the points do not say."""
        return canopy_heights(self.points)

    @property
    def passes(self) -> np.ndarray:
        """A code per point for its ICESat-2 pass or GEDI orbit; for its track, if no more is known."""
        return np.zeros(len(self), np.intp) if self.is_survey else overpasses(self.points)

    @property
    def metres(self) -> tuple[np.ndarray, np.ndarray]:
        """East and north of the DEM's centre."""
        return self.dem.scale.to_metres(self.column, self.row)

    def tracks(self, field: str = "track") -> tuple[np.ndarray, list[str]]:
        """A code per point and the tracks' names; one track named '' if the points do not say."""
        values = None if self.is_survey and field == "track" else self.points.column(field)
        return (np.zeros(len(self), np.int32), [""]) if values is None else factorise(values)

    def as_laser_points(self, points: Points) -> Points:
        """Our points, ready to be written: like all laser points, with ellipsoidal heights where those are known."""
        return as_laser_points(points, self.datum)

    def take(self, selection: Any) -> Control:
        chosen = {name: getattr(self, name)[selection] for name in ("column", "row", "dh")}
        return replace(self, points=self.points.take(selection), **chosen)

    def leaving_out(self, is_blunder: np.ndarray) -> Control:
        """With these points marked as blunders, and set aside."""
        everything = self.with_all_roles()
        marked = everything.points.with_fields(**{BLUNDER: np.isin(everything.order, self.order[is_blunder])})
        return replace(everything, points=marked).by_role()

    def by_role(self) -> Control:
        """With all but the control points set aside."""
        fields = self.points.fields
        is_used = (fields[ROLE] == CONTROL) & ~fields.get(BLUNDER, np.zeros(len(self), bool))
        return self if is_used.all() else replace(self.take(is_used), set_aside=self.take(~is_used))

    def with_all_roles(self) -> Control:
        """With the points that were set aside back in their places."""
        if self.set_aside is None:
            return self
        parts = (self, self.set_aside)
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ("column", "row", "dh")}
        whole = replace(self, points=concatenate([part.points for part in parts]), set_aside=None, **joined)
        return whole.take(np.argsort(whole.order))
