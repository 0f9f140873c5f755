"""A DEM from a geocoded, unwrapped interferogram, whose phase gives the heights above the DEM that it was made with."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.insar.calibration import Calibration, Ties, calibrate, ramp_terms
from ...core.insar.noise import beyond_noise, measured_noise, sign_evidence
from ...core.text import tr
from ...io.geodesy.crs import horizontal, to_grid
from ...io.geodesy.datums import ELLIPSOID, crs_with_datum
from ...io.insar.unwrapped_products import UnwrappedProduct, open_unwrapped
from ...io.rasters.raster import Raster, open_raster, with_datum
from ...io.rasters.raster_writer import values_on
from ...io.rasters.regrid import read_on
from ...io.reports.report import Report
from ...io.reports.result import Result
from ...io.system.files import same_file
from ..control.mask import StablePolygons
from ..control.reference import Reference, load_control
from ..control.sampling import sample
from ..runtime.blocks import run_blocks, write_blocks
from ..runtime.job import Job, Records
from ..runtime.scratch import Scratch, lossless, scratch_beside
from . import reports
from .atmosphere import Geocoded, fit_atmosphere, write_heights
from .blending import GivenDem, RadarHeights, blend_with_dem
from .heights import HeightSettings, Paths

_TILE = 512
_HALO = 8
# So many cells tie the phase to the DEM.
_MOST_TIES = 30_000
# The control decides the sign of the heights if it shows it by this many standard errors.
_SIGN_SIGMAS = 3.0


@dataclass(frozen=True)
class _Phase:
    """A product over its DEM. With a ``sign`` of −1 its phase falls where the usual one rises."""

    product: UnwrappedProduct
    dem: Raster
    polygons: StablePolygons
    least_coherence: float
    sign: float = 1.0

    def read_dem(self, window: Window) -> np.ndarray:
        return read_on(self.dem, self.product.phase.grid, window)

    def read_stable(self, window: Window) -> np.ndarray:
        """The DEM, and NaN where the user says that the ground has changed."""
        heights = self.read_dem(window)
        if self.polygons.given:
            column, row = map(np.ravel, np.broadcast_arrays(*window.pixels()))
            heights[~self.polygons.holds(self.product.phase.grid, column, row).reshape(window.shape)] = np.nan
        return heights

    def sight(self, window: Window) -> tuple[float, float]:
        middle = window.column + window.width / 2, window.row + window.height / 2
        _, east, north = self.product.viewing.at(*self.product.phase.grid.to_map(*middle))
        across, down = np.linalg.solve(self.product.phase.scale.at(*middle), [east, north])
        return float(across), float(down)

    def read(self, window: Window) -> tuple[Ties, np.ndarray]:
        """Each cell as a tie, and the standard error of its phase. Both are NaN where the cell is of no use."""
        product = self.product
        grid = self.product.phase.grid
        around = window.padded(_HALO)
        phase = product.phase.read(around)
        coherence = product.coherence.read(around)
        phase[~(coherence > 0)] = np.nan
        noise = measured_noise(phase, coherence + 0 * phase, product.looks, product.looks, self.least_coherence)
        phase = phase[window.within(around)]
        noise = noise[window.within(around)]
        component = np.nan_to_num(product.components.read(window)) if product.components else np.ones(window.shape)
        noise[component <= 0] = np.nan
        column, row = window.pixels()
        terms = ramp_terms(2 * column / grid.width - 1, 2 * row / grid.height - 1)
        return Ties(phase + 0 * noise, terms, np.maximum(component, 0).astype(int), np.zeros(window.shape, bool)), noise

    def ties(self, stride: int, window: Window) -> Ties:
        ties = self.read(window)[0]
        column, row = window.pixels()
        return ties.take(
            (column % stride == 0) & (row % stride == 0) & np.isfinite(ties.phase + self.read_stable(window))
        )

    def heights(self, calibration: Calibration, window: Window) -> tuple[np.ndarray, np.ndarray]:
        ties, noise = self.read(window)
        ties.component[ties.component >= len(calibration.offsets)] = 0
        per_metre = self.product.viewing.at(*self.product.phase.grid.to_map(*window.pixels()))[0]
        heights = self.read_dem(window) + self.sign * calibration.residuals(ties) / per_metre
        return heights, noise / np.abs(per_metre) + 0 * heights


def residual_heights(
    path: str,
    dem: Raster | None,
    reference: Reference,
    paths: Paths,
    settings: HeightSettings,
    records: Records,
    job: Job,
) -> Result:
    """Write heights and their sigma on the product's own grid. ``path`` is its `main_file`."""
    if settings.resolution or settings.crs:
        job.warn(tr("RESOLUTION and CRS are not used, because a geocoded product keeps its own grid."))
    with scratch_beside(paths[0]) as scratch:
        product = open_unwrapped(path, scratch.path)
        phase = _Phase(
            product, _removed_dem(product, dem, reference, job), reference.polygons, settings.least_coherence
        )
        calibration = _calibration(phase, settings.fit_baseline, job.part(0, 0.2))
        radar = _heights(phase, calibration, scratch, job.part(0.2, 0.35))
        if _has_other_sign(phase, radar, reference, job.part(0.35, 0.4)):
            radar = _heights(replace(phase, sign=-1.0), calibration, scratch, job.part(0.4, 0.5))

        found = None
        unremoved = 0.0
        placed = radar.heights
        if settings.corrects:
            given = GivenDem(phase.read_stable, phase.dem.scale.cell_size)
            radar = blend_with_dem(radar, given, placed.scale.cell_size, math.inf, scratch, job.part(0.5, 0.65))
            radar = replace(radar, heights=replace(placed, path=radar.heights.path))
            found = fit_atmosphere(radar, reference, job.part(0.65, 0.8)) if reference.given else None
        if not radar.removed and not found:
            heights, grid = placed.overview()
            unremoved = beyond_noise(heights - read_on(phase.dem, grid, grid.window), radar.sigma.overview()[0])
        sigma = paths[1] or scratch.path("sigma-of-result")
        geocoded = Geocoded(radar, phase.sight, placed_at=phase.read_dem)
        write_heights(geocoded, found, unremoved, (paths[0], sigma, None), job.part(0.8, 0.95))

        coverage = np.isfinite(placed.overview()[0]).sum() / max((product.coherence.overview()[0] > 0).sum(), 1)
        figures = dict.fromkeys(("RMSE_BEFORE", "RMSE_AFTER", "NMAD_BEFORE", "NMAD_AFTER", "BASELINE_ERROR"), math.nan)
        figures.update(COUNT=found.after.count if found else 0, COVERAGE=min(float(coverage), 1.0))
        for stage, accuracy in {"BEFORE": found.before, "AFTER": found.after}.items() if found else ():
            figures.update({f"RMSE_{stage}": accuracy.rmse, f"NMAD_{stage}": accuracy.nmad})
        details = {"control": reference.name, "datum": placed.datum.label, "atmosphere": radar.atmosphere}
        inputs = {"product": path, "dem": phase.dem.path, **reference.describe()}
        result = Result(
            "phasetoheight", inputs, vars(settings), figures, {**details, "baseline": product.viewing.baseline}
        )
        job.info(reports.height_text(result))

        def compose() -> Report:
            report = Report(tr("InSAR DEM"))
            report.verdict(reports.height_text(result), not job.warnings)
            reports.add_maps(report, paths[0], sigma)
            return report

        return records.write(result, compose, job)


def _removed_dem(product: UnwrappedProduct, given: Raster | None, reference: Reference, job: Job) -> Raster:
    """HyP3 has brought its own DEM onto the ellipsoid."""
    if product.dem and (given is None or same_file(given.path, product.dem.path)):
        return replace(product.dem, datum=reference.dem_datum.otherwise(ELLIPSOID))
    if given is None:
        raise AltiDemError(
            tr(
                "{name} gives heights above the DEM that it was made with, and does not hold that DEM. Give it in DEM. "
                "For most products it is Copernicus GLO-30.",
                name=product.name,
            )
        )
    job.info(tr("{dem} is taken to be the DEM that {name} was made with.", dem=given.name, name=product.name))
    return with_datum(given, reference.dem_datum)


def _calibration(phase: _Phase, fits_ramp: bool, job: Job) -> Calibration:
    """Each component's whole cycles, and the ramp that an error of the orbits leaves."""
    grid = phase.product.phase.grid
    stride = math.ceil(math.sqrt(grid.width * grid.height / _MOST_TIES))
    parts = [ties for _, ties in run_blocks(partial(phase.ties, stride), grid.window.tiles(_TILE, _TILE), job)]
    ties = Ties(*(np.concatenate(values) for values in zip(*(vars(part).values() for part in parts))))
    if not len(ties.phase):
        raise AltiDemError(
            tr(
                "{name} has no coherent cell on {dem}. Check that the DEM covers it, or lower MIN_COHERENCE.",
                name=phase.product.name,
                dem=phase.dem.name,
            )
        )
    per_metre = float(phase.product.viewing.at(*phase.product.viewing.centre)[0])
    return calibrate(ties, int(ties.component.max()), per_metre, fits_ramp)


def _heights(phase: _Phase, calibration: Calibration, scratch: Scratch, job: Job) -> RadarHeights:
    grid = phase.product.phase.grid
    datum = phase.dem.datum
    paths = [scratch.path(f"{name}{phase.sign:+.0f}") for name in ("heights", "sigma")]
    tiles = list(grid.window.tiles(_TILE, _TILE))
    write_blocks(partial(phase.heights, calibration), [values_on(p, grid) for p in paths], lossless(job), windows=tiles)
    heights, sigma = (open_raster(path, name=phase.product.name) for path in paths)
    grid = replace(grid, crs=crs_with_datum(horizontal(grid.crs), datum))
    return RadarHeights(replace(heights, grid=grid, unit=1.0, datum=datum), sigma)


def _has_other_sign(phase: _Phase, radar: RadarHeights, reference: Reference, job: Job) -> bool:
    """Processors differ in the sign of the baseline, and the wrong one would double the DEM's errors."""
    evidence = 0.0
    if reference.given:
        control = load_control(phase.dem, reference.keeping_blunders(), job.silenced(), fits=False)
        column, row = to_grid(radar.heights.grid, control.points.x, control.points.y, control.points.crs)
        rise = sample(radar.heights, column, row, job) - control.points.z - control.dh
        evidence = sign_evidence(rise, -control.dh, *radar.heights.scale.along_axes(column, row))
    if evidence > _SIGN_SIGMAS:
        job.info(tr("The reference confirms the sign of the heights."))
    elif evidence < -_SIGN_SIGMAS:
        job.warn(
            tr("The reference shows that this product's phase has the opposite sign to the usual one. It is reversed.")
        )
    else:
        job.warn(
            tr(
                "The sign of the heights follows the usual convention, and no reference confirms it. If it is wrong, a "
                "pit comes out as a hill. Check a place that you know, or add points where the ground has changed."
            )
        )
    return evidence < -_SIGN_SIGMAS
