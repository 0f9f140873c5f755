"""A bias model for every zone of a DEM, and the blend between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from ...core.correction.samples import thin
from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.points import factorise
from ...core.statistics import Accuracy
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.vectors.shapes import outlines_on
from ..control.marks import Marks
from ..control.placed import Control
from ..runtime.job import Job
from .area import area_of
from .bias_models import BiasSettings, fit_model
from .corrected import CorrectedDem
from .find import MOST_CHECKED, FoundCorrection
from .zones import LEAST_ZONE_POINTS, OUTSIDE, Zoning, warn_of_poor_zones

# The width of the blend by default, and at most.
_FEATHER_CELLS = 20
_MOST_FEATHER_CELLS = 2000
# A running mean leaves smaller weights where there should be none.
_NO_WEIGHT = 1e-9


@dataclass(frozen=True)
class ZoneFit:
    """The ``model`` that serves the points ``members``. It was fitted to the points ``used``, which include them."""

    name: str
    members: np.ndarray
    used: np.ndarray
    model: str
    found: FoundCorrection


@dataclass(frozen=True)
class ZonedDem:
    """The DEM under the correction of each zone. A zone with none of its own takes that of `OUTSIDE`. Picklable.

    ``feather`` is half the width of the blend, in columns and rows.
    """

    dem: Raster
    corrected: dict[int, CorrectedDem]
    zoning: Zoning | None
    feather: tuple[int, int]

    def read(self, window: Window) -> np.ndarray:
        grid = self.dem.grid
        if self.zoning is None:
            return self.corrected[OUTSIDE].read_on(grid, window)
        across, down = self.feather
        # Past the DEM's edge the zones continue as they end, so one that is drawn to the edge does not fade there.
        around = window.padded(max(across, down)).intersection(grid.window)
        zones = self.zoning.over(around)
        zones[~np.isin(zones, list(self.corrected))] = OUTSIDE
        total = np.zeros(window.shape)
        for zone in np.unique(zones).tolist():
            weight = uniform_filter(1.0 * (zones == zone), (2 * down + 1, 2 * across + 1), mode="nearest")
            weight = weight[window.within(around)]
            rows, columns = (np.flatnonzero((weight > _NO_WEIGHT).any(axis=axis)) for axis in (1, 0))
            if len(rows):
                corner = window.column + int(columns[0]), window.row + int(rows[0])
                part = Window(*corner, int(np.ptp(columns)) + 1, int(np.ptp(rows)) + 1)
                total[part.within(window)] += weight[part.within(window)] * self.corrected[zone].read_on(grid, part)
        return total.astype(np.float32)


@dataclass(frozen=True)
class ZonedBias:
    """``held_out`` is each point's ``dh`` under a model that was fitted without it, or NaN."""

    control: Control
    zones: list[ZoneFit]
    blend: ZonedDem
    held_out: np.ndarray
    survey: Marks | None = None

    @property
    def marks(self) -> Marks | None:
        return self.survey.if_few if self.survey else None

    @property
    def dh_after(self) -> np.ndarray:
        return self.held_out

    def differences(self, control: Control) -> np.ndarray:
        """Corrected DEM − reference at any points, each under the model of its zone."""
        fits = dict(zip(self.blend.corrected, self.zones))
        zone = self.blend.zoning.at(control.column, control.row) if self.blend.zoning else np.zeros(len(control), int)
        zone = np.where(np.isin(zone, list(fits)), zone, OUTSIDE)
        dh = np.full(len(control), np.nan)
        for number in np.unique(zone).tolist():
            dh[zone == number] = fits[number].found.differences(control.take(zone == number))
        return dh

    @property
    def before(self) -> Accuracy:
        return self.survey.before if self.survey else Accuracy.of(self.control.dh[np.isfinite(self.held_out)])

    @property
    def after(self) -> Accuracy:
        return self.survey.after if self.survey else Accuracy.of(self.held_out)

    @property
    def models(self) -> list[str]:
        return list(dict.fromkeys(zone.model for zone in self.zones if len(zone.members)))


def fit_zones(control: Control, settings: BiasSettings, job: Job) -> ZonedBias:
    """Fit and cross-validate; nothing is written."""
    usable = np.flatnonzero(np.isfinite(control.dh))
    if len(usable) > MOST_CHECKED:
        job.info(tr("A random {most:,} of the {count:,} points are used.", most=MOST_CHECKED, count=len(usable)))
    control = control.take(usable[thin(len(usable), MOST_CHECKED)])
    dem = control.dem
    zoning, names = _zoning(dem, settings)
    feather = _feather(dem, settings) if zoning else (0, 0)
    plan = _plan(zoning.at(control.column, control.row) if zoning else np.full(len(control), OUTSIDE), names, job)
    ends = np.cumsum([0, *(len(used) for _, used in plan.values())]) / sum(len(used) for _, used in plan.values())

    zones = {}
    held_out = np.full(len(control), np.nan)
    for index, (number, (members, used)) in enumerate(plan.items()):
        part = job.part(ends[index], ends[index + 1])
        if zoning and number != OUTSIDE:
            name = names[number]
            polygons = np.flatnonzero(zoning.zone_of == number).tolist()
            area = area_of(dem, part.part(0, 0), zoning.outlines, polygons, max(feather))
        else:
            name = tr("Outside the zones") if zoning else dem.name
            area = area_of(dem, part.part(0, 0))
        model, found = fit_model(control.take(used), settings, area, name, part if len(members) else part.silenced())
        held_out[members] = found.dh_after[np.searchsorted(used, members)]
        zones[number] = ZoneFit(name, members, used, model, found)
    blend = ZonedDem(dem, {number: zone.found.corrected for number, zone in zones.items()}, zoning, feather)
    return ZonedBias(control, list(zones.values()), blend, held_out)


def _zoning(dem: Raster, settings: BiasSettings) -> tuple[Zoning | None, list[str]]:
    """Each polygon is a zone, unless a field groups them."""
    if settings.zones is None:
        return None, []
    names = settings.zones.labels(settings.zone_field)
    zone_of, names = factorise(np.array(names, object)) if settings.zone_field else (np.arange(len(names)), names)
    return Zoning(outlines_on(settings.zones, dem.grid), zone_of), names


def _feather(dem: Raster, settings: BiasSettings) -> tuple[int, int]:
    width = _FEATHER_CELLS * dem.scale.cell_size if settings.feather is None else settings.feather
    cells = width / np.hypot(*dem.scale.matrix)
    if not 0 <= cells.max() <= _MOST_FEATHER_CELLS:
        raise AltiDemError(
            tr("FEATHER may span at most {most:,} cells. Choose a narrower one.", most=_MOST_FEATHER_CELLS)
        )
    across, down = np.round(cells / 2).astype(int).tolist()
    return across, down


def _plan(zone: np.ndarray, names: list[str], job: Job) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """Per zone: its points, and the points to fit on. Zones with too few points join the ground outside."""
    counts = np.bincount(zone + 1, minlength=len(names) + 1)[1:]
    warn_of_poor_zones(names, counts, job)
    rich = np.flatnonzero(counts >= LEAST_ZONE_POINTS).tolist()
    outside = np.flatnonzero(~np.isin(zone, rich))
    plan = {number: (np.flatnonzero(zone == number), np.flatnonzero(zone == number)) for number in rich}
    return {**plan, OUTSIDE: (outside, outside if len(outside) >= LEAST_ZONE_POINTS else np.arange(len(zone)))}
