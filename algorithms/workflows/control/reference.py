"""From the user's Reference to control points on the DEM's grid and in the DEM's vertical datum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Callable

import numpy as np

from ...core.errors import AltiDemError
from ...core.fingerprint import fingerprint
from ...core.grid import Grid, Window
from ...core.laser.overpasses import overpasses
from ...core.laser.rules import FilterSettings, canopy_heights
from ...core.points import Points, factorise
from ...core.text import tr
from ...io.geodesy.crs import WGS84, horizontal, lonlat_bounds, on_earth, to_grid, transform
from ...io.geodesy.datums import UNKNOWN, Datum
from ...io.rasters.raster import Raster, with_datum
from ...io.rasters.regrid import footprint_on
from ...io.vectors.shapes import Shapes, outlines_on
from ..runtime.job import Job
from .comparison import check_units, explain_datums, in_metres, settle_doubtful_units
from .errors import NoControl
from .filters import Filtering, Placed, filter_control
from .frames import as_laser_points, in_datum_of, in_frame_of
from .mask import Mask
from .sampling import sample

if TYPE_CHECKING:
    from ..laser.importing import LaserOptions


@dataclass(frozen=True)
class Reference:
    """Points, laser ``files`` (read as ``reading`` says) or a raster to compare a DEM with.

    An unknown datum here means: as the data declare. Without ``filters``, points are used as they are.
    """

    points: Points | None = None
    raster: Raster | None = None
    exclude: Shapes | None = None
    dem_datum: Datum = UNKNOWN
    datum: Datum = UNKNOWN
    mask: Mask | None = None
    filters: FilterSettings | None = None
    files: tuple[str, ...] = ()
    reading: LaserOptions | None = None

    @property
    def given(self) -> bool:
        return self.points is not None or self.raster is not None or bool(self.files)

    @property
    def name(self) -> str:
        source = self.points if self.points is not None else self.raster
        return source.name if source is not None else ""

    def keeping_trees(self) -> Reference:
        """Without the canopy limit, for work on the ground under trees."""
        return replace(self, filters=self.filters and replace(self.filters, max_canopy=None))

    def keeping_blunders(self) -> Reference:
        """No point is rejected for being far from the DEM, where it is the DEM that is under test."""
        return replace(self, filters=self.filters and replace(self.filters, against_dem=False))

    def with_files_read(
        self, dem: Raster, margin: float, job: Job, read: Callable[..., Points] | None = None
    ) -> Reference:
        """With the files' points within ``margin`` cells of the DEM. ``read`` may be a cache of `import_laser`."""
        if self.points is not None or not self.files:
            return self
        from ..laser.control import read_near
        from ..laser.importing import LaserOptions, import_laser

        options = replace(self.reading or LaserOptions(), filters=self.filters or FilterSettings(drop_water=False))
        return replace(self, points=read_near(self.files, dem, options, margin, job, read or import_laser))

    def describe(self) -> dict[str, Any]:
        """For a result's ``inputs``."""
        described: dict[str, Any] = {
            "reference": self.raster.path if self.raster else self.name,
            "exclude": self.exclude.name if self.exclude is not None else None,
        }
        if self.mask is not None:
            described.update(exclude_raster=self.mask.raster.path, exclude_values=list(self.mask.values))
        return described | ({"files": list(self.files)} if self.files else {})


@dataclass(frozen=True)
class Control:
    """Reference points near a DEM. Use its ``dem``, whose datum and height unit have been settled.

    ``points.z`` is in metres in ``datum``: the DEM's, unless that is unknown. ``column, row`` are pixel positions on
    the DEM, and ``dh`` is DEM − reference there, NaN at voids, on level water and off the grid. ``under_trees`` are
    the points that failed the canopy limit alone. If the points are a raster's cells, ``cell`` is their size in metres.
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

    def __len__(self) -> int:
        return len(self.points)

    @property
    def ground(self) -> Raster:
        """The DEM as fits read it: without its level water, unless the points had to be taken ``on_water``."""
        return self.dem if self.on_water else self.dem.land

    @property
    def dem_to_correct(self) -> Raster:
        """The DEM under the datum that its heights are in once they are fitted to these points, even an unknown one."""
        return replace(self.dem, datum=self.datum)

    @property
    def canopy(self) -> np.ndarray | None:
        """Canopy heights in metres, NaN where none was found; None if the points do not say."""
        return canopy_heights(self.points)

    @property
    def passes(self) -> np.ndarray:
        """A code per point for its ICESat-2 pass or GEDI orbit; for its track, if no more is known."""
        return overpasses(self.points)

    @property
    def metres(self) -> tuple[np.ndarray, np.ndarray]:
        """East and north of the DEM's centre."""
        return self.dem.scale.to_metres(self.column, self.row)

    def tracks(self, field: str = "track") -> tuple[np.ndarray, list[str]]:
        """A code per point and the tracks' names; one track named '' if the points do not say."""
        values = self.points.column(field)
        return (np.zeros(len(self), np.int32), [""]) if values is None else factorise(values)

    def as_laser_points(self, points: Points) -> Points:
        """Our points, ready to be written: like all laser points, with ellipsoidal heights where those are known."""
        return as_laser_points(points, self.datum)

    def take(self, selection: Any) -> Control:
        chosen = {name: getattr(self, name)[selection] for name in ("column", "row", "dh")}
        return replace(self, points=self.points.take(selection), **chosen)


def load_control(
    dem: Raster, reference: Reference, job: Job, *, margin: float = 0.0, least: int = 1, cells: int = 200_000
) -> Control:
    """Place the reference on the DEM, keeping the points within ``margin`` cells of it that can be trusted.

    Fewer than ``least`` points on valid cells is an error. Of a reference raster, at most ``cells`` cells are taken.
    """
    dem = with_datum(dem, reference.dem_datum)
    reference = reference.with_files_read(dem, margin, job.part(0, 0.4))
    area = dem.grid.cut(dem.grid.window.padded(int(margin)))
    points, datum = _all_points(reference, area, job.part(0, 0.4), cells, least)
    dem, points = settle_doubtful_units(dem, points, job)
    points = in_frame_of(dem, points, datum)
    column, row = to_grid(dem.grid, points.x, points.y, points.crs)
    keep = dem.grid.contains(column, row, margin)
    if not keep.any():
        raise _no_overlap(dem, points)
    if reference.exclude is not None:
        excluded = keep & (outlines_on(reference.exclude, dem.grid).label_points(column, row) >= 0)
        keep &= ~excluded
        job.info(tr("{count:,} points lie in the excluded polygons.", count=int(excluded.sum())))
        if not keep.any():
            raise NoControl(tr("Every reference point on the DEM lies inside EXCLUDE. Exclude less ground."))
    if reference.mask is not None:
        keep[keep] = _unmasked(reference.mask, points.take(keep), job.part(0.4, 0.5))
    if not keep.all():
        points, column, row = points.take(keep), column[keep], row[keep]
    points = in_datum_of(dem, points, datum)
    heights, on_water = _heights_on_land(dem, column, row, least, job.part(0.5, 1))
    _require_points(dem, reference, int(np.isfinite(heights).sum()), least)
    check_units(dem, heights, points)
    compared = dem.datum if dem.datum.known and datum.known else datum
    cell = reference.raster.scale.cell_size if reference.raster is not None else 0.0
    control = Control(dem, points, column, row, heights - points.z, compared, "", on_water, cell=cell)
    if reference.filters is not None and reference.raster is None:
        control = _filtered(control, reference.filters, margin, least, job.part(1, 1))
    if reference.raster is None:
        job.fitted_points.update(fingerprint(control.points.x, control.points.y))
    return replace(control, datum_note=explain_datums(dem, datum, control.points, control.dh, job))


def _filtered(control: Control, filters: FilterSettings, margin: float, least: int, job: Job) -> Control:
    placed = Placed(control.ground, control.column, control.row, control.dh + control.points.z, margin)
    screening, filtering = filter_control(control.points, filters, placed, job, least)
    wooded = screening.failing_only("MAX_CANOPY") & np.isfinite(control.dh)
    kept = control if screening.kept.all() else control.take(screening.kept)
    return replace(kept, filtering=filtering, under_trees=control.take(wooded) if wooded.any() else None)


def _unmasked(mask: Mask, points: Points, job: Job) -> np.ndarray:
    covered = mask.covers(points, job)
    if covered.all():
        raise NoControl(
            tr(
                "Every reference point lies in an excluded class of {name}. Name the classes to leave out under "
                '"Classes to exclude" (EXCLUDE_VALUES); by default they are all but 0.',
                name=mask.raster.name,
            )
        )
    return ~covered


def _heights_on_land(
    raster: Raster, column: np.ndarray, row: np.ndarray, least: int, job: Job, interpolate: bool = True
) -> tuple[np.ndarray, bool]:
    """Heights at the points, and whether level water had to be included to find ``least`` of them."""
    land = raster.land
    heights = sample(land, column, row, job, interpolate)
    if np.isfinite(heights).sum() >= least or land == raster:
        return heights, False
    with_water = sample(raster, column, row, job.part(1, 1), interpolate)
    if np.isfinite(with_water).sum() < least:
        return with_water, False
    job.warn(
        tr(
            "Nearly all points lie where {name} has one constant height, as a sea or a lake has. Such level water is "
            "normally left out, but too few points lie elsewhere, so it is used. Check that it is real ground.",
            name=raster.name,
        )
    )
    return with_water, True


def reference_points(reference: Reference, grid: Grid, job: Job, margin: float, cells: int) -> tuple[Points, Datum]:
    """The filtered and masked reference, where there is no DEM to place it on. See `_all_points`."""
    points, datum = _all_points(reference, grid.cut(grid.window.padded(int(margin))), job, cells, least=1)
    if reference.mask is not None:
        points = points.take(_unmasked(reference.mask, points, job.part(1, 1)))
    if reference.filters is not None and reference.raster is None:
        points = points.take(filter_control(points, reference.filters, None, job)[0].kept)
    return points, datum


def _all_points(reference: Reference, area: Grid, job: Job, cells: int, least: int) -> tuple[Points, Datum]:
    """The reference as points with heights in metres, and their datum. A raster gives its cells over ``area``."""
    if (reference.points is None) == (reference.raster is None):
        raise AltiDemError(tr("Give one reference: either laser points in POINTS or a raster in REFERENCE."))
    if reference.raster is not None:
        raster = with_datum(reference.raster, reference.datum)
        return _raster_points(raster, area, job, cells, least), raster.datum
    return in_metres(reference.points, reference.datum, job)


def _raster_points(raster: Raster, grid: Grid, job: Job, cells: int, least: int) -> Points:
    """The centres of the raster's valid cells over the grid: all of them, or a seeded sample."""
    window = footprint_on(grid, raster.grid)
    if window.empty:
        window = Window(raster.grid.width // 2, raster.grid.height // 2, 1, 1)
    total = window.width * window.height
    stride = max(total / cells, 1.0)
    # One cell at random from each run of cells: even, and not in step with any pattern in the terrain.
    edges = np.ceil(np.arange(min(total, cells) + 1) * stride).clip(max=total).astype(np.int64)
    row, column = np.divmod(np.random.default_rng(0).integers(edges[:-1], edges[1:]), window.width)
    column, row = (column + window.column).astype(float), (row + window.row).astype(float)
    heights, _ = _heights_on_land(raster, column, row, least, job, interpolate=False)
    x, y = raster.grid.to_map(column, row)
    points = Points(x, y, heights, horizontal(raster.grid.crs), name=raster.name, unit_doubt=raster.unit_doubt)
    return points.take(np.isfinite(heights)) if np.isfinite(heights).any() else points


def _no_overlap(dem: Raster, points: Points) -> AltiDemError:
    if not (on_earth(dem.grid.crs) and on_earth(points.crs)):
        return NoControl(
            tr(
                "{reference} and {dem} do not overlap. Check that both use the same local coordinates.",
                reference=points.name,
                dem=dem.name,
            )
        )
    west, south, east, north = lonlat_bounds(dem.grid)
    middle = len(points) // 2
    longitude, latitude = transform(points.x[middle], points.y[middle], points.crs, WGS84)
    return NoControl(
        tr(
            "{reference} and {dem} do not overlap: the DEM spans longitude {west:.3f} to {east:.3f} and latitude "
            "{south:.3f} to {north:.3f}, and the reference lies near {longitude:.3f}, {latitude:.3f}. Check the CRS of "
            "both, or use data of the same area.",
            reference=points.name,
            dem=dem.name,
            west=west,
            east=east,
            south=south,
            north=north,
            longitude=float(longitude),
            latitude=float(latitude),
        )
    )


def _require_points(dem: Raster, reference: Reference, count: int, least: int) -> None:
    if count == 0:
        raise NoControl(
            tr(
                "No reference point of {reference} falls on valid cells of {dem}: they overlap only where one has "
                "NoData. Use data that cover the same ground.",
                reference=reference.name,
                dem=dem.name,
            )
        )
    if count < least:
        raise NoControl(
            tr(
                "Too few points: {count} of {reference} fall on valid cells of {dem}, and at least {least} are needed. "
                "Add more passes, loosen the filters or use a larger DEM.",
                count=count,
                reference=reference.name,
                dem=dem.name,
                least=least,
            )
        )
