"""From calibrated phase to heights in radar geometry, and from there onto a map grid."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core import interpolate
from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.insar.calibration import Calibration
from ...core.insar.field import ChebyshevField
from ...core.insar.geometry import Geometry, to_cartesian, to_geodetic
from ...core.insar.noise import combine_baselines, measured_noise
from ...core.insar.relief import LAYOVER, find_columns, order_feet
from ...core.progress import checkpoint
from ...core.text import tr
from ...io.geodesy.crs import WGS84, crs_name, horizontal, spatial_reference, to_grid, transform, utm_crs
from ...io.geodesy.datums import ELLIPSOID, Datum, crs_with_datum
from ...io.rasters.raster import Raster, open_raster
from ...io.rasters.raster_writer import values_on
from ...io.rasters.regrid import datum_offset_on
from ..runtime.blocks import write_blocks
from ..runtime.job import Job
from ..runtime.scratch import Scratch, lossless
from .atmosphere import Geocoded
from .blending import RadarHeights
from .control import Unwrapped

_HALO = 8
_PIECE = 256
_LEAST_SIGMA = 0.01


@dataclass(frozen=True, eq=False)
class SlantHeights:
    """Rasters in radar geometry. ``feet`` are the columns of each cell's point moved down to the ellipsoid.

    ``rows`` and ``reach`` are the first and last row and foot with a height, and ``lead`` the least and most that a
    foot lies beyond its column. ``count`` cells have a height.
    """

    frame: Geometry
    radar: RadarHeights
    feet: Raster
    coherence: Raster
    rows: tuple[float, float]
    reach: tuple[float, float]
    lead: tuple[float, float]
    count: int


def invert_phase(
    unwrapped: Unwrapped,
    calibration: Calibration,
    least_coherence: float,
    earlier: RadarHeights | None,
    scratch: Scratch,
    job: Job,
) -> tuple[RadarHeights, int, int]:
    """The heights, combined with the ``earlier`` ones of other baselines; and the cells with phase and unseen ones."""
    field = unwrapped.model.corrected(calibration.errors)
    task = partial(_invert_strip, unwrapped, field, calibration.offsets, least_coherence, earlier)
    rasters, counts = scratch.write_strips(task, ["inverted", "inverted-sigma"], unwrapped.phase.grid.window, job)
    with_phase, unseen = np.sum(counts, axis=0).tolist()
    return RadarHeights(rasters[0], rasters[1]), with_phase, unseen


def _invert_strip(
    unwrapped: Unwrapped,
    field: ChebyshevField,
    offsets: np.ndarray,
    least_coherence: float,
    earlier: RadarHeights | None,
    strip: Window,
) -> tuple[np.ndarray, np.ndarray, Any]:
    scene = unwrapped.scene
    window = strip.padded(_HALO).intersection(scene.pair.frame.window)
    pixels = window.pixels()
    core = strip.within(window)
    measured = unwrapped.phase.read(window)
    sample_coherence = unwrapped.coherence.read(window)
    phase = measured + unwrapped.model.phase.on(
        *pixels, unwrapped.removed.heights.read(window) if unwrapped.removed else 0
    )
    phase -= offsets[np.nan_to_num(unwrapped.components.read(window)).astype(int)]
    unseen = unwrapped.coarse.state.read(window) >= LAYOVER if unwrapped.coarse else np.zeros(window.shape, bool)
    sigma = measured_noise(measured, sample_coherence, scene.samples, scene.looks, least_coherence)
    phase[unseen | np.isnan(sigma)] = np.nan
    heights, per_metre = field.heights(*pixels, phase)
    heights = heights[core]
    sigma = np.maximum(sigma / np.abs(per_metre), _LEAST_SIGMA)[core]
    if earlier:
        heights, sigma = combine_baselines(heights, sigma, earlier.heights.read(strip), earlier.sigma.read(strip))
    return heights, sigma + 0 * heights, (np.isfinite(measured[core]).sum(), unseen[core].sum())


def slant_heights(radar: RadarHeights, frame: Geometry, coherence: Raster, scratch: Scratch, job: Job) -> SlantHeights:
    """The heights that the radar can have seen, with their feet."""
    task = partial(_place_strip, radar, frame, ChebyshevField.fit(partial(_foot, frame), frame.window)[0])
    (heights, sigma, feet), extras = scratch.write_strips(task, ["heights", "sigma", "feet"], frame.window, job)
    count = sum(each[0] for each in extras)
    if not count:
        raise AltiDemError(
            tr("No cell is coherent enough to give a height. Lower MIN_COHERENCE, or use a pair with more coherence.")
        )
    ranges = np.array([each[1] for each in extras if each[1]])
    rows, reach, lead = zip(ranges[..., 0].min(axis=0).tolist(), ranges[..., 1].max(axis=0).tolist())
    return SlantHeights(frame, replace(radar, heights=heights, sigma=sigma), feet, coherence, rows, reach, lead, count)


def _foot(frame: Geometry, column: Any, row: Any, height: Any) -> list[np.ndarray]:
    return [frame.project(to_cartesian(*to_geodetic(frame.locate(column, row, height))[:2], 0.0))[0]]


def _place_strip(radar: RadarHeights, frame: Geometry, foot: ChebyshevField, strip: Window) -> tuple[Any, ...]:
    window = strip.padded(_HALO).intersection(frame.window)
    pixels = window.pixels()
    core = strip.within(window)
    heights = radar.heights.read(window)
    sigma = radar.sigma.read(window)
    incidence = float(frame.incidence(*frame.centre, 0.0))
    feet, stretch = order_feet(foot.on(*pixels, heights), sigma * np.cos(incidence) / frame.range_spacing, incidence)
    # A height error also moves the point in range, which on a slope adds to the error or takes from it.
    sigma = np.maximum(sigma / np.clip(stretch, 0.5, 1.5), _LEAST_SIGMA)
    seen = np.isfinite(feet[core])
    spans = (np.broadcast_to(pixels[1], feet.shape), feet, feet - pixels[0])
    ranges = [(each[core][seen].min(), each[core][seen].max()) for each in spans] if seen.any() else None
    heights, sigma = (np.where(seen, each[core], np.nan) for each in (heights, sigma))
    return heights, sigma, feet[core], (int(seen.sum()), ranges)


def require_projected(crs: str) -> None:
    if crs and not spatial_reference(crs).IsProjected():
        raise AltiDemError(
            tr("{crs} is not a projected CRS. Choose one in CRS, or leave it empty for UTM.", crs=crs_name(crs))
        )


def map_grid(slant: SlantHeights, crs: str, resolution: float | None) -> Grid:
    """A north-up grid on multiples of its cell size, by default in UTM and as fine as the radar's cells."""
    frame = slant.frame
    crs = horizontal(crs or utm_crs(*frame.place))
    spacing = math.sqrt(math.prod(frame.ground_spacing()))
    cell = (resolution or round(spacing, 0 if spacing > 3 else 1)) / spatial_reference(crs).GetLinearUnits()
    points = frame.locate(np.linspace(*slant.reach, 9), np.linspace(*slant.rows, 9)[:, None], 0.0)
    x, y = (each / cell for each in transform(*to_geodetic(points)[:2], WGS84, crs))
    if not np.isfinite(x).all():
        raise _outside(crs)
    left, top = math.floor(x.min()), math.ceil(y.max())
    size = math.floor(x.max()) - left + 1, top - math.ceil(y.min()) + 1
    return Grid(*size, (left * cell, cell, 0.0, top * cell, 0.0, -cell), crs)


def _outside(crs: str) -> AltiDemError:
    return AltiDemError(
        tr("The scene cannot be mapped in {crs} at this cell size. Change CRS or RESOLUTION.", crs=crs_name(crs))
    )


def geocode(slant: SlantHeights, grid: Grid, datum: Datum, scratch: Scratch, job: Job) -> Geocoded:
    """With the heights in ``datum``."""
    frame = slant.frame
    fields = ChebyshevField.fit(partial(_from_map, frame, grid), grid.window)
    if not all(field.finite for field in fields):
        raise _outside(grid.crs)
    paths = [scratch.path(f"map-{name}") for name in ("heights", "sigma", "coherence", "removed")]
    task = partial(_geocode_block, slant, grid, datum, fields)
    write_blocks(task, [values_on(path, grid) for path in paths], lossless(job), needs_data=tr("The interferogram"))
    heights, sigma, coherence, removed = map(open_raster, paths)
    heights = replace(heights, grid=replace(grid, crs=crs_with_datum(grid.crs, datum)), unit=1.0, datum=datum)
    radar = replace(slant.radar, heights=heights, sigma=sigma, removed=slant.radar.removed and removed)

    longitude, latitude, _ = to_geodetic(frame.locate(*frame.centre, np.array([0.0, 1.0])))
    across, down = (float(np.diff(axis)[0]) for axis in to_grid(grid, longitude, latitude, WGS84))
    return Geocoded(radar, partial(_same_sight, across, down), coherence)


def _same_sight(across: float, down: float, _: Window) -> tuple[float, float]:
    return across, down


def _from_map(frame: Geometry, grid: Grid, column: Any, row: Any, height: Any) -> tuple[np.ndarray, np.ndarray]:
    longitude, latitude = transform(*grid.to_map(column, row), grid.crs, WGS84)
    foot = frame.project(to_cartesian(longitude, latitude, 0.0))[0]
    return foot, frame.project(to_cartesian(longitude, latitude, height))[1]


def _geocode_block(
    slant: SlantHeights, grid: Grid, datum: Datum, fields: list[ChebyshevField], window: Window
) -> np.ndarray:
    layers = np.full((4, *window.shape), np.nan, np.float32)
    side = int(np.clip(_PIECE * min(slant.frame.ground_spacing()) / abs(grid.transform[1]) * 2, 8, _PIECE))
    for piece in window.tiles(side, side):
        checkpoint()
        layers[(..., *piece.within(window))] = _geocode_piece(slant, fields, piece)
    layers[0] += datum_offset_on(grid, window, ELLIPSOID, datum, source_crs=WGS84)
    return layers


def _geocode_piece(slant: SlantHeights, fields: list[ChebyshevField], piece: Window) -> Any:
    """A map cell's foot does not depend on its height, and its row hardly: so the row is searched for that foot."""
    pixels = piece.pixels()
    foot = fields[0].on(*pixels, 0.0)
    level = float(np.mean(slant.lead)) * slant.frame.range_spacing
    rows = np.array([fields[1].on(*pixels, height) for height in (-500.0, 9000.0)])
    columns = np.array([foot.min() - slant.lead[1], foot.max() - slant.lead[0]])
    window = Window.around(columns, rows).padded(_HALO).intersection(slant.frame.window)
    if window.empty:
        return np.nan
    feet = slant.feet.read(window)
    heights = slant.radar.heights.read(window)
    height: Any = level
    for method in (partial(interpolate.bilinear, to_edges=True), interpolate.cubic):
        row = fields[1].on(*pixels, np.nan_to_num(height, nan=level)) - window.row
        column = find_columns(feet, foot, row)
        height = method(heights, column, row)
    rasters = (slant.radar.sigma, slant.coherence, slant.radar.removed or slant.radar.sigma)
    others = [interpolate.bilinear(raster.read(window), column, row) for raster in rasters]
    return np.where(np.isfinite(height), [height, *others], np.nan)
