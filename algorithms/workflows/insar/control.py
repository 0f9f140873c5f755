"""Tying unwrapped phase to laser points, a reference DEM or the coarse DEM."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.errors import AltiDemError
from ...core.fingerprint import fingerprint
from ...core.grid import Grid, Window
from ...core.holdout import folds, spatial_blocks
from ...core.insar.calibration import Calibration, Ties, baseline_terms, calibrate
from ...core.insar.field import ChebyshevField
from ...core.insar.geometry import Geometry, to_cartesian, to_geodetic
from ...core.insar.neighbourhood import CYCLE
from ...core.insar.pair import Pair
from ...core.insar.relief import UNSURVEYED, VISIBLE
from ...core.statistics import nmad
from ...core.text import tr
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import WGS84, to_grid, transform, utm_crs
from ...io.geodesy.datums import ELLIPSOID, Datum
from ...io.insar.scene import Scene
from ...io.rasters.raster import Raster
from ..control.frames import in_frame
from ..control.independence import is_spent
from ..control.mask import StablePolygons
from ..control.reference import Reference, reference_points
from ..control.sampling import read_patches, sample
from ..runtime.job import Job
from .surface import RadarSurface, misses_scene

_MOST_POINTS, _LEAST_POINTS = 30_000, 3
# Cells between the places at which polygons are looked up.
_POLYGON_STEP = 2


@dataclass(frozen=True, eq=False)
class PhaseModel:
    """The phase of a point in a radar frame, and what a baseline error adds to it."""

    pair: Pair
    phase: ChebyshevField
    look: ChebyshevField

    @classmethod
    def of(cls, pair: Pair) -> PhaseModel:
        frame = pair.frame

        def exact(column: Any, row: Any, height: Any) -> tuple[np.ndarray, np.ndarray]:
            points = frame.locate(column, row, height)
            return pair.observe(points)[0], frame.look_angle(points, frame.time(row))

        return cls(pair, *ChebyshevField.fit(exact, frame.window))

    def terms(self, look: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Radians for a unit of each of the baseline's errors."""
        frame = self.pair.frame
        middle = self.look.on(np.array(frame.centre[0]), np.array(frame.centre[1]), 0.0).item()
        per_metre = (2 if self.pair.bistatic else 4) * np.pi / frame.wavelength
        return -per_metre * baseline_terms(look - middle, (row - frame.centre[1]) * frame.line_interval)

    def corrected(self, errors: np.ndarray) -> ChebyshevField:
        def function(columns: np.ndarray, rows: np.ndarray, heights: np.ndarray) -> list[np.ndarray]:
            phase, look = (np.array([f.on(columns, rows, h) for h in heights]) for f in (self.phase, self.look))
            return [phase + self.terms(look, rows) @ errors]

        return ChebyshevField.fit(function, self.phase.window)[0]


@dataclass(frozen=True, eq=False)
class Unwrapped:
    """Phase with its components. ``removed`` was flattened out of it, and ``coarse`` says what the radar can see."""

    scene: Scene
    model: PhaseModel
    phase: Raster
    coherence: Raster
    components: Raster
    count: int
    removed: RadarSurface | None
    coarse: RadarSurface | None


@dataclass(frozen=True, eq=False)
class Known:
    """Ellipsoidal heights at positions in a radar frame."""

    column: np.ndarray
    row: np.ndarray
    height: np.ndarray

    def take(self, selection: Any) -> Known:
        return Known(self.column[selection], self.row[selection], self.height[selection])


@dataclass(frozen=True, eq=False)
class Tied:
    """The fit, and height differences (InSAR − control) at held-out points without and with the baseline's part."""

    calibration: Calibration
    points: Known
    before: np.ndarray
    after: np.ndarray


def footprint(frame: Geometry) -> Grid:
    """A map grid around all the ground that a frame could see, whatever its height."""
    crs = utm_crs(*frame.place)
    columns, rows = np.array([0, frame.width]), np.array([[0], [frame.height]])
    x, y = transform(
        *to_geodetic(frame.locate(columns, rows, np.array([-500.0, 9000.0])[:, None, None]))[:2], WGS84, crs
    )
    return Grid(int(np.ptp(x) / 10) + 1, int(np.ptp(y) / 10) + 1, (x.min(), 10.0, 0.0, y.max(), 0.0, -10.0), crs)


def place_reference(reference: Reference, frame: Geometry, dem: Raster | None, job: Job) -> tuple[Known, Datum]:
    """The reference's points inside the frame, and the datum that they came in. A coarse ``dem`` may show that."""
    grid = footprint(frame)
    reference = reference.with_files_read(Raster("", tr("the scene"), grid), 0, job)
    points, datum = reference_points(reference, grid, job, 0, 400_000, dem)
    points = in_frame(grid.crs, points, datum)
    if reference.raster is None:
        job.fitted_points.update(fingerprint(points.x, points.y))
    if dem:
        is_spent(dem, points, job)
    column, row = to_grid(grid, points.x, points.y, points.crs)
    points = points.take(grid.contains(column, row) & np.isfinite(points.z))
    points = points.take(_thinned(len(points), 10 * _MOST_POINTS))
    longitude, latitude = transform(points.x, points.y, points.crs, WGS84)
    height = points.z + datum_offset(longitude, latitude, WGS84, datum, ELLIPSOID)
    known = Known(*frame.project(to_cartesian(longitude, latitude, height)), height)
    known = known.take(Grid(frame.width, frame.height).contains(known.column, known.row))
    if not len(known.height):
        raise misses_scene(reference.name, frame)
    return _stable(known.take(_thinned(len(known.height), _MOST_POINTS)), frame, reference.polygons), datum


def _thinned(count: int, most: int) -> Any:
    return slice(None) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def _stable(known: Known, frame: Geometry, polygons: StablePolygons) -> Known:
    return known.take(_is_stable(known, frame, polygons)) if polygons.given else known


def _is_stable(known: Known, frame: Geometry, polygons: StablePolygons) -> np.ndarray:
    grid = footprint(frame)
    longitude, latitude, _ = to_geodetic(frame.locate(known.column, known.row, known.height))
    return polygons.holds(grid, *to_grid(grid, longitude, latitude, WGS84))


def stable_heights(surface: RadarSurface, frame: Geometry, polygons: StablePolygons, window: Window) -> np.ndarray:
    """The DEM's heights where the radar sees them on stable ground, and else NaN."""
    heights = surface.visible(window)
    if not polygons.given:
        return heights
    column, row = (axis[::_POLYGON_STEP, ::_POLYGON_STEP] for axis in np.broadcast_arrays(*window.pixels()))
    nodes = np.nan_to_num(heights[::_POLYGON_STEP, ::_POLYGON_STEP], nan=surface.level)
    is_stable = _is_stable(Known(column.ravel(), row.ravel(), nodes.ravel()), frame, polygons).reshape(nodes.shape)
    is_stable = is_stable.repeat(_POLYGON_STEP, 0).repeat(_POLYGON_STEP, 1)[: window.height, : window.width]
    return np.where(is_stable, heights, np.float32("nan"))


def _dem_samples(surface: RadarSurface, frame: Geometry, polygons: StablePolygons, job: Job) -> Known:
    stride = max(int(np.sqrt(frame.width * frame.height / _MOST_POINTS) + 0.99), 1)
    lattice = np.meshgrid(*(np.arange(stride // 2, size, stride, dtype=float) for size in (frame.width, frame.height)))
    column, row = (each.ravel() for each in lattice)
    height, state = (sample(raster, column, row, job, interpolate=False) for raster in (surface.heights, surface.state))
    return _stable(Known(column, row, height).take(state == VISIBLE), frame, polygons)


def _ties(unwrapped: Unwrapped, known: Known, coarse: np.ndarray, job: Job) -> tuple[Ties, Known]:
    column = known.column
    row = known.row
    model = unwrapped.model
    component = np.nan_to_num(sample(unwrapped.components, column, row, job, interpolate=False)).astype(int)
    removed = sample(unwrapped.removed.heights, column, row, job) if unwrapped.removed else 0.0
    phase = sample(unwrapped.phase, column, row, job) + model.phase.at(column, row, removed)
    phase -= model.phase.at(column, row, known.height)
    usable = np.isfinite(phase) & (component > 0)
    if unwrapped.coarse:
        state = read_patches(unwrapped.coarse.state, column, row, 0, job)
        usable &= ~(state > UNSURVEYED).any(axis=(1, 2))
    terms = model.terms(model.look.at(column, row, known.height), row)
    return Ties(phase, terms, component, coarse).take(usable), known.take(usable)


def tie_phase(
    unwrapped: Unwrapped, points: Known | None, polygons: StablePolygons, name: str, fit_baseline: bool, job: Job
) -> Tied:
    """Fit the phase to ``points``, supported by the coarse DEM; without points, to that DEM. ``name`` is theirs."""
    model = unwrapped.model
    frame = unwrapped.model.pair.frame
    sources = [points] if points else []
    if unwrapped.coarse:
        sources.append(_dem_samples(unwrapped.coarse, frame, polygons, job.part(0, 0.1)))
    known = Known(*(np.concatenate([getattr(each, key) for each in sources]) for key in ("column", "row", "height")))
    ties, known = _ties(unwrapped, known, np.arange(len(known.height)) >= len(sources[0].height), job.part(0.1, 0.2))
    if (~ties.coarse).sum() < _LEAST_POINTS:
        raise AltiDemError(
            tr(
                "Too few points: {count} of {name} fall on coherent ground outside EXCLUDE, and at least {least} are "
                "needed to fix the absolute phase. Add more passes, or rely on the coarse DEM alone.",
                count=int((~ties.coarse).sum()),
                name=name,
                least=_LEAST_POINTS,
            )
        )
    rates = model.phase.at(known.column, known.row, known.height + 1) - model.phase.at(
        known.column, known.row, known.height
    )
    per_metre = float(np.median(rates))
    calibration = calibrate(ties, unwrapped.count, per_metre, fit_baseline)
    before = _held_out(ties, known, unwrapped, per_metre, False, job.part(0.2, 0.6))
    after = _held_out(ties, known, unwrapped, per_metre, True, job.part(0.6, 1)) if fit_baseline else before
    _judge(calibration, ties, model, per_metre, name, points is not None, job)
    fine = ~ties.coarse
    return Tied(calibration, known.take(fine), before[fine] / rates[fine], after[fine] / rates[fine])


def _held_out(ties: Ties, known: Known, unwrapped: Unwrapped, per_metre: float, fit: bool, job: Job) -> np.ndarray:
    """Each point's phase residual under a fit that saw none of its neighbourhood."""
    across, down = unwrapped.model.pair.frame.ground_spacing()
    fine = ~ties.coarse
    fold = np.full(len(ties.phase), -1)
    residuals = np.full(len(ties.phase), np.nan)
    fold[fine] = folds(spatial_blocks(known.column[fine] * across, known.row[fine] * down, 25))
    for index in range(5):
        job.step(index / 5)
        held = fold == index
        if held.any() and (fine & ~held).any():
            residuals[held] = calibrate(ties.take(~held), unwrapped.count, per_metre, fit).residuals(ties.take(held))
    return residuals


def _judge(
    calibration: Calibration, ties: Ties, model: PhaseModel, per_metre: float, name: str, precise: bool, job: Job
) -> None:
    """Warn of what the heights themselves would not show."""
    residuals = calibration.residuals(ties)
    fine = ~ties.coarse
    frame = model.pair.frame
    scatter = nmad(residuals[fine])
    if scatter > CYCLE / 3:
        message = tr(
            "The heights differ from {name} by {scatter:.1f} m (NMAD), over a third of a fringe. Cycles may have been "
            "lost in unwrapping: flatten with a better DEM, and check MODE and the vertical datums.",
            name=name,
            scatter=scatter / abs(per_metre),
        )
        # A coarse DEM may itself be that far out; laser points and a reference are not.
        if precise and scatter > 0.75 * CYCLE:
            raise AltiDemError(message)
        job.warn(message)
    else:
        supporting = residuals[ties.coarse & np.isfinite(residuals)]
        checks = supporting - np.median(supporting) if len(supporting) else residuals[np.isfinite(residuals)]
        share = float(np.mean(np.abs(checks) > max(0.7 * CYCLE, 4 * nmad(checks))))
        if share > 0.01:
            job.warn(
                tr(
                    "{share:.1%} of the known heights lie about a fringe ({height:.0f} m) or more from the result. "
                    "Unless they are wrong or the ground has changed, cycles were lost there in unwrapping.",
                    share=share,
                    height=CYCLE / abs(per_metre),
                )
            )
    columns, rows = np.array([0.0, frame.width] * 2), np.repeat([0.0, frame.height], 2)
    corners = model.terms(model.look.at(columns, rows, 0.0), rows)
    corners -= corners.mean(axis=0)
    doubt = float(np.sqrt(np.einsum("pi,ij,pj->p", corners, calibration.covariance, corners).max()))
    if doubt > max(2 * scatter, 0.5):
        job.warn(
            tr(
                "The points of {name} lie too close together, or on one line, to fix the tilt: it is uncertain by "
                "{doubt:.1f} m at the corners. Add points across the whole scene.",
                name=name,
                doubt=doubt / abs(per_metre),
            )
        )
