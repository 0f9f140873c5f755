"""The DEMs that go into a fusion or a seam check, and reading them on another grid and in another datum."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.correction.noise import Noise
from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.points import Points
from ...core.progress import checkpoint, warn
from ...core.registration.shift import Shift
from ...core.text import some_of, tr
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import horizontal, is_geographic
from ...io.geodesy.datums import UNKNOWN, Datum
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import datum_offset_on, footprint_on, read_on
from ..correction import CorrectedDem
from ..registration import shifted

_PATCH_SIDE = 128
_PATCHES_COMPARED = 8
# Their squares must fit single precision.
_LEAST_SIGMA, _MOST_SIGMA = 1e-6, 1e6


@dataclass(frozen=True)
class Source:
    """A DEM and what the user says of it; ``number`` is its place in the user's list, from 1.

    ``sigma_raster`` overrules ``sigma`` (both in metres). Priority 1 comes first, and ``year`` is its date. The
    fields after that are what fusion has found.
    """

    dem: Raster
    number: int
    sigma: float | None = None
    sigma_raster: Raster | None = None
    priority: float | None = None
    block: str = ""
    year: float | None = None
    # ``dem`` and ``sigma_raster`` have been moved by this, and ``dem`` lifted. ``note`` says why there is no shift.
    shift: Shift = field(default_factory=Shift)
    note: str = ""
    # Whether the reference has fixed its position.
    placed: bool = False
    # The datum of the reference that it is levelled on.
    level_datum: Datum = UNKNOWN
    # Metres. How far from their middle lay the equally good DEMs that gave it its level.
    level_doubt: float = 0.0
    # A correction that is more than a shift gives the heights in place of ``dem``. ``steps`` names its parts.
    correction: CorrectedDem | None = None
    steps: tuple[str, ...] = ()
    # By how many metres a tilt or dome among those parts varies over the DEM.
    tilt: float = 0.0
    # None while unknown. ``tree_rms`` is by how many metres the trees raise it above a terrain model.
    shows_trees: bool | None = None
    tree_rms: float = 0.0
    # Its noise at the reference points, and where its ``sigma`` came from.
    noise: Noise | None = None
    basis: str = ""
    cell: float = 0.0

    def __post_init__(self) -> None:
        # Measuring a cell takes milliseconds, so copies inherit it.
        object.__setattr__(self, "cell", self.cell or self.dem.scale.cell_size)

    @property
    def name(self) -> str:
        return self.dem.name

    @property
    def datum(self) -> Datum:
        """The datum that its corrected heights are in."""
        return self.dem.datum.otherwise(self.level_datum)

    def datum_offset_at(self, points: Points, datum: Datum) -> np.ndarray:
        """What brings its heights into ``datum``, in the reference frame of the points."""
        return datum_offset(points.x, points.y, points.crs, self.datum, datum, source_crs=self.dem.grid.crs)

    @property
    def cells(self) -> Grid:
        """Its grid, without a vertical CRS."""
        return replace(self.dem.grid, crs=horizontal(self.dem.grid.crs))

    @property
    def land(self) -> Source:
        """The source without its seas and lakes of one constant height, which are never stable ground."""
        correction = self.correction and replace(self.correction, dem=self.correction.dem.land)
        return replace(self, dem=self.dem.land, correction=correction)

    def moved(self, shift: Shift) -> Source:
        """The source moved east and north."""
        shift = Shift(shift.dx, shift.dy, sigma_x=shift.sigma_x, sigma_y=shift.sigma_y)
        source = replace(self, shift=replace(shift, dz=self.shift.dz))
        if not (shift.dx or shift.dy):
            return source
        sigma_raster = self.sigma_raster and shifted(self.sigma_raster, shift, self.dem.grid)
        return replace(source, dem=shifted(self.dem, shift), sigma_raster=sigma_raster)

    def lifted(self, metres: float) -> Source:
        dem = replace(self.dem, lift=self.dem.lift + metres)
        return replace(self, dem=dem, shift=replace(self.shift, dz=self.shift.dz + metres))

    def heights(self, grid: Grid, window: Window, datum: Datum) -> np.ndarray:
        """The corrected heights on these cells, resampled once."""
        if self.correction is None:
            values = read_on(self.dem, grid, window, "extended")
        else:
            values = self.correction.read_on(grid, window, "extended")
        if np.any(offset := datum_offset_on(grid, window, self.datum, datum, self.dem.grid.crs)):
            values += offset
        return values

    def sigmas(self, grid: Grid, window: Window, heights: np.ndarray) -> Any:
        """The sigma raster on these cells, NaN where the source is not to be used; else the constant."""
        if self.sigma_raster is None:
            return self.sigma
        values = read_on(self.sigma_raster, grid, window, "bilinear")
        if np.fmin.reduce(values, axis=None) <= 0 and (wrong := (values <= 0) & np.isfinite(heights)).any():
            raise AltiDemError(
                tr(
                    "The sigma raster {name} holds zero or negative values, such as {value:g}; a sigma must be "
                    "positive. If those cells are not to be used, declare their value as NoData.",
                    name=self.sigma_raster.name,
                    value=float(values[wrong].min()),
                )
            )
        return np.clip(values, _LEAST_SIGMA, _MOST_SIGMA, out=values)

    def describe(self) -> dict[str, Any]:
        """For a result's ``inputs``."""
        return {
            "path": self.dem.path,
            "datum": self.dem.datum.label,
            "sigma": self.sigma,
            "sigma_raster": self.sigma_raster.path if self.sigma_raster else None,
            "priority": self.priority,
            "block": self.block,
            "year": self.year,
        }


def listed_names(sources: Sequence[Source]) -> str:
    return some_of([source.name for source in sources])


def require_two(count: int) -> None:
    if count < 2:
        raise AltiDemError(tr("At least two DEMs are needed in LAYERS, and it holds {count}.", count=count))


def checked(sources: Sequence[Source]) -> list[Source]:
    """The sources, finest and then largest first, in an order that owes nothing to the user's."""
    require_two(len(sources))
    for source in sources:
        if source.sigma is not None and not _LEAST_SIGMA <= source.sigma <= _MOST_SIGMA:
            raise AltiDemError(
                tr(
                    "The sigma of {name} is {sigma:g}, but a sigma must be a positive number of metres, not zero or "
                    "negative. Correct SIGMAS, or leave that entry blank.",
                    name=source.name,
                    sigma=source.sigma,
                )
            )
        if source.sigma_raster and footprint_on(source.sigma_raster.grid, source.dem.grid).empty:
            raise AltiDemError(
                tr(
                    "The sigma raster {sigma} does not overlap its DEM {name}. Check the order of SIGMA_LAYERS.",
                    sigma=source.sigma_raster.name,
                    name=source.name,
                )
            )
    if len({source.dem.path for source in sources}) < len(sources):
        warn(tr("A DEM is listed twice in LAYERS. Remove the copy, which adds nothing."))
    alike = Counter(map(_order, sources))
    return sorted(sources, key=lambda source: (_order(source), alike[_order(source)] > 1 and _content(source)))


def _order(source: Source) -> tuple:
    grid = source.dem.grid
    fineness = round(100 * math.log(source.cell))
    return fineness, is_geographic(grid.crs), -grid.width * grid.height, source.sigma or math.inf, grid.transform


def _content(source: Source) -> bytes:
    """Orders DEMs on the same grid by their heights, since a file's name says nothing about them."""
    return scattered_values(source.dem, patches=_PATCHES_COMPARED).tobytes()


def no_overlap() -> AltiDemError:
    return AltiDemError(
        tr(
            "The DEMs in LAYERS do not overlap: no two of them have valid cells on the same ground or side by side. "
            "Check their CRSs, extents and NoData values."
        )
    )


def in_window(window: Window, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Which pixel positions lie on the window's cells."""
    across = (column >= window.column - 0.5) & (column < window.column + window.width - 0.5)
    return across & (row >= window.row - 0.5) & (row < window.row + window.height - 0.5)


def scattered_windows(region: Window, most: int, side: int = _PATCH_SIDE) -> Iterator[Window]:
    """Up to ``most`` of the patches that tile a region, in a seeded random order."""
    if region.empty:
        return
    width = min(region.width, max(side, side**2 // region.height))
    height = side**2 // width
    across, down = -(-region.width // width), -(-region.height // height)
    for index in np.random.default_rng(0).choice(across * down, min(most, across * down), replace=False).tolist():
        row, column = divmod(index, across)
        yield Window(region.column + column * width, region.row + row * height, width, height).intersection(region)


def scattered_values(raster: Raster, patches: int = 32, tries: int = 2000) -> np.ndarray:
    """The valid values of a few scattered patches."""
    found = [np.zeros(0, np.float32)]
    for window in scattered_windows(raster.grid.window, tries):
        checkpoint()
        values = raster.read(window)
        if np.isfinite(values).any():
            found.append(values[np.isfinite(values)])
        if len(found) > patches:
            break
    return np.concatenate(found)
