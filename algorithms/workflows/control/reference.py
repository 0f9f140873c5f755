"""From the user's Reference to control points on the DEM's grid and in the DEM's vertical datum."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Callable

import numpy as np

from ...core.errors import AltiDemError
from ...core.fingerprint import fingerprint
from ...core.grid import Grid, Window
from ...core.laser.rules import FilterSettings
from ...core.points import Points
from ...core.survey import CONTROL, ROLE, Naming, is_laser, is_survey
from ...core.text import tr
from ...io.geodesy.crs import WGS84, horizontal, lonlat_bounds, on_earth, to_grid, transform
from ...io.geodesy.datums import SAME_AS_DEM, UNKNOWN, Datum
from ...io.rasters.raster import Raster, with_datum
from ...io.rasters.regrid import footprint_on
from ...io.vectors.shapes import Shapes
from ..runtime.job import Job
from .comparison import check_units, explain_datums, in_metres, settle_doubtful_units, with_heights
from .datum import Settled, datum_by_fit, stated_datum
from .errors import NoControl
from .filters import PlacedPoints, filter_control
from .frames import in_datum_of, in_frame_of
from .independence import is_spent
from .mask import Mask, StablePolygons
from .placed import ORDER, Control
from .sampling import sample
from .survey import as_marks, no_control, with_names, without_placeholders

if TYPE_CHECKING:
    from ..laser.importing import LaserOptions


@dataclass(frozen=True)
class Reference:
    """Points, point ``files`` (read as ``reading`` says) or a raster to compare a DEM with.

    An unknown datum here means: as the data declare. Without ``filters``, points are used as they are. Points that
    come from a user have a ``naming``, and may then be a survey; others that declare no datum are ellipsoidal.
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
    stable: Shapes | None = None
    naming: Naming | None = None

    @property
    def polygons(self) -> StablePolygons:
        return StablePolygons(self.stable, self.exclude)

    @property
    def given(self) -> bool:
        return self.points is not None or self.raster is not None or bool(self.files)

    @property
    def name(self) -> str:
        source = self.points if self.points is not None else self.raster
        return source.name if source is not None else ", ".join(map(os.path.basename, self.files[:1]))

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
        if self.stable is not None:
            described.update(stable=self.stable.name)
        if self.mask is not None:
            described.update(exclude_raster=self.mask.raster.path, exclude_values=list(self.mask.values))
        return described | ({"files": list(self.files)} if self.files else {})


def load_control(
    dem: Raster,
    reference: Reference,
    job: Job,
    *,
    margin: float = 0.0,
    least: int = 1,
    cells: int = 200_000,
    fits: bool = True,
) -> Control:
    """Place the reference on the DEM, keeping the points within ``margin`` cells of it that can be trusted.

    Fewer than ``least`` points on valid cells is an error. Of a reference raster, at most ``cells`` cells are taken.
    A caller that ``fits`` nothing gets the points of every role.
    """
    dem = with_datum(dem, reference.dem_datum)
    reference = reference.with_files_read(dem, margin, job.part(0, 0.4))
    area = dem.grid.cut(dem.grid.window.padded(int(margin)))
    points, stated = _all_points(reference, area, dem, job.part(0, 0.4), cells, least)
    dem, points = settle_doubtful_units(dem, points, job)
    settled = Settled(stated) if stated is not None else datum_by_fit(points, dem, job)
    datum = settled.datum
    points = in_frame_of(dem, points, datum)
    column, row = to_grid(dem.grid, points.x, points.y, points.crs)
    keep = dem.grid.contains(column, row, margin)
    if not keep.any():
        raise _no_overlap(dem, points)
    if reference.polygons.given:
        keep[keep] = _on_stable_ground(reference, dem.grid, column[keep], row[keep], job)
    if reference.mask is not None:
        keep[keep] = _unmasked(reference.mask, points.take(keep), job.part(0.4, 0.5))
    if not keep.all():
        points = points.take(keep)
        column = column[keep]
        row = row[keep]
    points = in_datum_of(dem, points, datum)
    heights, on_water = _heights_on_land(dem, column, row, least, job.part(0.5, 1))
    _require_points(dem, reference, points, int(np.isfinite(heights).sum()), least)
    check_units(dem, heights, points)
    compared = dem.datum if dem.datum.known and datum.known else datum
    cell = reference.raster.scale.cell_size if reference.raster is not None else 0.0
    control = Control(dem, points, column, row, heights - points.z, compared, "", on_water, cell=cell)
    are_marks = ROLE in points.fields and is_survey(points)
    control = replace(control, is_survey=are_marks, is_guessed=settled.is_guessed)
    if reference.filters is not None and reference.raster is None:
        control = _filtered(control, reference.filters, margin, least, job.part(1, 1))
    control = replace(control, datum_note=explain_datums(dem, datum, control.points, control.dh, job))
    if fits and ROLE in points.fields:
        control = control.by_role()
        if not np.isfinite(control.dh).any():
            raise no_control(points.name)
        _require_points(dem, reference, points, int(np.isfinite(control.dh).sum()), least)
    if reference.raster is None:
        job.fitted_points.update(fingerprint(control.points.x, control.points.y))
    return replace(control, is_spent=fits and is_spent(dem, control.points, job))


def _on_stable_ground(reference: Reference, grid: Grid, column: np.ndarray, row: np.ndarray, job: Job) -> np.ndarray:
    is_stable = reference.polygons.holds(grid, column, row)
    count = int((~is_stable).sum())
    if reference.stable is None:
        job.info(tr("{count:,} points lie in the excluded polygons.", count=count))
    else:
        job.info(tr("{count:,} points lie outside the stable ground.", count=count))
    if is_stable.any():
        return is_stable
    if reference.stable is None:
        raise NoControl(tr("Every reference point on the DEM lies inside EXCLUDE. Exclude less ground."))
    raise NoControl(
        tr("No reference point on the DEM lies inside STABLE and outside EXCLUDE. Check the polygons and their CRS.")
    )


def _filtered(control: Control, filters: FilterSettings, margin: float, least: int, job: Job) -> Control:
    placed = PlacedPoints(control.ground, control.column, control.row, control.dh + control.points.z, margin)
    screening, filtering = filter_control(control.points, filters, placed, job, least)
    wooded = screening.failing_only("MAX_CANOPY") & np.isfinite(control.dh)
    kept = control if screening.kept.all() else control.take(screening.kept)
    if ROLE in control.points.fields:
        wooded &= control.points.fields[ROLE] == CONTROL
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


def reference_points(
    reference: Reference, grid: Grid, job: Job, margin: float, cells: int, dem: Raster | None = None
) -> tuple[Points, Datum]:
    """The filtered and masked control points, where they are not placed on a DEM. See `_all_points`.

    A ``dem`` only helps to settle their datum, which is unknown if nothing shows it.
    """
    points, stated = _all_points(reference, grid.cut(grid.window.padded(int(margin))), dem, job, cells, least=1)
    datum = stated if stated is not None else datum_by_fit(points, dem, job).datum
    if ROLE in points.fields:
        points = points.take(points.fields[ROLE] == CONTROL)
        if not len(points):
            raise no_control(points.name)
    if reference.mask is not None:
        points = points.take(_unmasked(reference.mask, points, job.part(1, 1)))
    if reference.filters is not None and reference.raster is None:
        points = points.take(filter_control(points, reference.filters, None, job)[0].kept)
    return points, datum


def _all_points(
    reference: Reference, area: Grid, dem: Raster | None, job: Job, cells: int, least: int
) -> tuple[Points, Datum | None]:
    """The reference as points with heights in metres, and their datum if it is stated.

    A raster gives its cells over ``area``, and a survey its marks.
    """
    if (reference.points is None) == (reference.raster is None):
        raise AltiDemError(tr("Give one reference: either laser points in POINTS or a raster in REFERENCE."))
    dem_datum = dem.datum if dem else reference.dem_datum
    if reference.raster is not None:
        raster = with_datum(reference.raster, reference.datum)
        datum = dem_datum if raster.datum.kind == SAME_AS_DEM.kind else raster.datum
        return _raster_points(raster, area, job, cells, least), datum
    points = reference.points
    naming = reference.naming
    if points is not None and naming is not None:
        points = with_names(points, naming)
    points = with_heights(points, job)
    stated = stated_datum(points, reference.datum, dem_datum, naming is None or is_laser(points), job)
    points = in_metres(points)
    if naming is not None:
        points = as_marks(without_placeholders(points, dem, naming, job), dem, naming, job)
    if naming is not None and ROLE in points.fields:
        points = points.with_fields(**{ORDER: np.arange(len(points))})
    return points, stated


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


def _require_points(dem: Raster, reference: Reference, points: Points, count: int, least: int) -> None:
    if count == 0:
        raise NoControl(
            tr(
                "No reference point of {reference} falls on valid cells of {dem}: they overlap only where one has "
                "NoData. Use data that cover the same ground.",
                reference=reference.name,
                dem=dem.name,
            )
        )
    if count >= least:
        return
    shortage = tr(
        "Too few points: {count} of {reference} fall on valid cells of {dem}, and at least {least} are needed.",
        count=count,
        reference=reference.name,
        dem=dem.name,
        least=least,
    )
    if ROLE in points.fields:
        cure = tr("Add control points. Repeated measurements of one mark count once, and check points are not fitted.")
    else:
        cure = tr("Add more passes, loosen the filters or use a larger DEM.")
    raise NoControl(f"{shortage} {cure}")
