"""A surface model from overlapping images."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.stereo.rpc import HIGHEST_GROUND, LOWEST_GROUND
from ...core.stereo.sensor import finite_median
from ...core.text import tr
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import crs_name, to_grid, transform
from ...io.geodesy.datums import Datum, crs_with_datum
from ...io.rasters.raster import Raster, open_raster
from ...io.rasters.raster_writer import RasterSpec, create_raster, values_on
from ...io.reports.result import Result
from ...io.stereo.clouds import create_cloud
from ...io.stereo.images import Image
from ...io.stereo.views import View
from ...io.system.files import PathLike
from ...io.vectors.shapes import Shapes, outlines_on
from ..control.sampling import sample
from ..runtime.blocks import run_blocks
from ..runtime.job import Job, Records
from ..runtime.scratch import scratch_beside
from . import report
from .dense import Stereo, StereoScene, match_tile
from .orient import Block, Orientation, orient
from .pairs import Hints, ImagePair, find_pairs, pair_failure
from .ties import find_ties

# Matched pixels along a tile's side. It is not the job's block size, because the result depends on it.
_TILE_PIXELS = 720
_ROUND_SIZES = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10])
_FINEST = 0.25
_PIXELS_PER_CELL = 4
_SEARCH_PIXELS = 200
_WEAK_BASE = 0.1
_NOTABLE_OFFSET = 20.0


@dataclass(frozen=True)
class DsmSettings:
    """``resolution`` and ``tallest`` are metres."""

    resolution: float | None = None
    extent: Grid | None = None
    initial: Raster | None = None
    water: Shapes | None = None
    adjust: bool = True
    tallest: float = 0.0


@dataclass(frozen=True)
class DsmPaths:
    heights: PathLike
    sigma: PathLike | None = None
    cloud: PathLike | None = None


def stereo_dsm(views: Sequence[View], settings: DsmSettings, paths: DsmPaths, records: Records, job: Job) -> Result:
    with scratch_beside(paths.heights) as scratch:
        copies = [(view.image, scratch.path(str(number))) for number, view in enumerate(views)]
        images = [image for _, image in run_blocks(_decoded, copies, job.part(0, 0.03))]
        views = [replace(view, image=image) for view, image in zip(views, images)]
        return _matched(views, settings, paths, records, job.part(0.03, 1))


def _decoded(copy: tuple[Image, str]) -> Image:
    return copy[0].decoded(copy[1])


def _matched(views: Sequence[View], settings: DsmSettings, paths: DsmPaths, records: Records, job: Job) -> Result:
    crs = views[0].sensor.crs
    datum = views[0].datum
    if not datum.known:
        job.info(tr("The heights are in the datum of the camera positions, which is not stated. Set CAMERA_DATUM."))
    hints = Hints(_bounds(settings.extent, crs), _initial_range(settings.initial, views, job))
    pairs = find_pairs(views, hints, job.part(0, 0.05))
    seen, ground = find_ties(views, pairs, job.part(0.05, 0.12))
    block = Block(seen, ground, np.zeros(len(ground), bool))
    outcome = orient(views, block, job, automatic=True, change=settings.adjust)
    resolution = _resolution(settings.resolution, pairs)
    stereos = _stereos(outcome, pairs, resolution, hints, job)
    grid = _output_grid(stereos, resolution, hints.bounds, crs_with_datum(crs, datum))
    job.info(
        tr(
            "Stereo pairs: {count}. The DSM has {width:,} × {height:,} cells of {size:g} m in {crs}.",
            count=len(stereos),
            width=grid.width,
            height=grid.height,
            size=resolution,
            crs=crs_name(crs),
        )
    )
    water = outlines_on(settings.water, grid) if settings.water else None
    scene = StereoScene(tuple(stereos), grid, water, settings.tallest, bool(paths.cloud))
    figures = {**outcome.figures, "RESOLUTION": resolution, **_write(scene, datum, paths, job.part(0.15, 0.97))}
    details = report.orientation_details(views, outcome)
    details.update(crs=crs, datum=datum.label, pairs_matched=report.pair_details(stereos))
    if settings.initial is not None:
        details["offset_from_initial_dem"] = _initial_offset(settings.initial, outcome, datum, job)
    inputs = {"images": [view.name for view in views], "initial_dem": settings.initial and settings.initial.name}
    chosen = {"resolution": resolution, "adjust": settings.adjust, "tallest": settings.tallest, "extent": hints.bounds}
    result = Result("stereodsm", inputs, chosen, figures, details)
    rasters = [open_raster(path) for path in (paths.heights, paths.sigma) if path and records.wanted]
    return records.write(result, lambda: report.dsm_report(result, outcome, rasters), job)


def _bounds(extent: Grid | None, crs: str) -> tuple[float, float, float, float] | None:
    if extent is None:
        return None
    x, y = transform(*extent.outline(), extent.crs or crs, crs)
    if not np.isfinite(x).any():
        raise pair_failure("extent", "", "")
    return float(np.nanmin(x)), float(np.nanmin(y)), float(np.nanmax(x)), float(np.nanmax(y))


def _heights_at(dem: Raster, x: np.ndarray, y: np.ndarray, crs: str, job: Job) -> np.ndarray:
    return sample(dem, *to_grid(dem.grid, x, y, crs), job.part(0, 0))


def _initial_range(dem: Raster | None, views: Sequence[View], job: Job) -> tuple[float, float] | None:
    """The DEM's heights under the first image, with room for the geoid, buildings and the models' bias."""
    if dem is None:
        return None
    view = views[0]
    crs = views[0].sensor.crs
    level = float(np.mean(view.sensor.height_limits))
    heights = np.empty(0)
    if view.station is not None:
        level = finite_median(_heights_at(dem, view.station[:1], view.station[1:2], crs, job))
    for _ in range(2):
        heights = _heights_at(dem, *view.sensor.locate(*view.lattice(33), level), crs, job)
        level = finite_median(heights)
    if np.isnan(level):
        job.warn(tr("{name} has no heights under the images and is not used.", name=dem.name))
        return None
    low, high = np.nanmin(heights), np.nanmax(heights)
    margin = 200.0 if view.station is None else 0.2 * abs(view.station[2] - high)
    return float(low - margin), float(high + margin)


def _initial_offset(dem: Raster, outcome: Orientation, datum: Datum, job: Job) -> float:
    x, y, z = outcome.solution.ground[outcome.used].T
    crs = outcome.views[0].sensor.crs
    comparable = {dem.datum.kind, datum.kind} <= {"ellipsoid", "egm96", "egm2008"}
    lift = datum_offset(x, y, crs, dem.datum, datum, source_crs=dem.grid.crs) if comparable else 0.0
    offset = finite_median(z - _heights_at(dem, x, y, crs, job) - lift)
    if abs(offset) > _NOTABLE_OFFSET:
        job.warn(
            tr(
                "The surface lies {offset:+.0f} m from {name}. Unless their vertical datums differ by that much, the "
                "sensor models are biased: correct the DSM with laser points, or adjust the models with control.",
                offset=offset,
                name=dem.name,
            )
        )
    return offset


def _resolution(wanted: float | None, pairs: Sequence[ImagePair]) -> float:
    """By default the round number nearest to the images' pixel size."""
    pixel = float(np.median([pair.cell for pair in pairs]))
    if not wanted:
        sizes = _ROUND_SIZES * 10 ** np.floor(np.log10(pixel))
        return round(float(sizes[np.argmin(np.abs(np.log(sizes / pixel)))]), 6)
    if wanted < _FINEST * pixel:
        raise AltiDemError(
            tr(
                "RESOLUTION is {size:g} m, far finer than the {pixel:.2g} m pixels. Give it in metres, at least "
                "{least:.2g}, or leave it empty.",
                size=wanted,
                pixel=pixel,
                least=_FINEST * pixel * 1.05,
            )
        )
    return wanted


def _stereos(
    outcome: Orientation, pairs: Sequence[ImagePair], resolution: float, hints: Hints, job: Job
) -> list[Stereo]:
    seen = outcome.block.seen
    stereos = []
    for pair in pairs:
        views = outcome.views[pair.first], outcome.views[pair.second]
        shared = np.intersect1d(seen.point[seen.image == pair.first], seen.point[seen.image == pair.second])
        ties = outcome.solution.ground[shared[outcome.used[shared]]]
        if len(ties) < 5:
            continue
        # Coarse cells need no fine matching, but the images must stay large enough to have a pyramid.
        cell = float(np.clip(resolution / _PIXELS_PER_CELL, pair.cell, pair.cell * max(min(views[0].size) / 400, 1)))
        low, high = np.percentile(ties[:, 2], [1, 99])
        margin = max(high - low, _SEARCH_PIXELS * pair.cell / pair.base_to_height)
        known = hints.heights or (low, high)
        floor = min(LOWEST_GROUND, low - 100)
        ceiling = max(HIGHEST_GROUND, high + 100)
        if not views[0].is_rpc:
            floor = -np.inf
            ceiling = high + 0.4 * (min(view.sensor.height_limits[1] for view in views) - high)
        heights = max(min(low - margin, known[0]), floor), min(max(high + margin, known[1]), ceiling)
        stereos.append(Stereo(views, cell, ties, heights, pair.base_to_height, _shared_bounds(*views, ties)))
    if not stereos:
        raise pair_failure("match", outcome.views[0].name, outcome.views[1].name)
    best = max(stereo.base_to_height for stereo in stereos)
    if best < _WEAK_BASE:
        job.warn(tr("The base is only {ratio:.2f} of the height, so the heights are noisy.", ratio=best))
    return stereos


def _shared_bounds(first: View, second: View, ties: np.ndarray) -> tuple[float, ...]:
    """Around the ground that both see, at about the height of the nearest ties."""
    pixels = np.column_stack(first.lattice(65))
    nearest = cKDTree(np.nan_to_num(np.column_stack(first.sensor.project(*ties.T)))).query(pixels, 5)[1]
    z = np.median(ties[nearest, 2], axis=1) + np.array([[-0.2], [0.2]]) * np.ptp(ties[:, 2])
    x, y = first.sensor.locate(pixels[:, 0], pixels[:, 1], z)
    shared = second.sees(x, y, z, margin=max(*first.size, *second.size) / 64)
    corners = np.concatenate([np.column_stack([x[shared], y[shared]]), ties[:, :2]])
    return (*corners.min(axis=0), *corners.max(axis=0))


def _output_grid(stereos: Sequence[Stereo], size: float, bounds: Sequence[float] | None, crs: str) -> Grid:
    """The ground that some pair shares, within the bounds, on whole multiples of the cell size."""
    boxes = np.array([stereo.bounds for stereo in stereos])
    low, high = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    if bounds:
        low, high = np.maximum(low, bounds[:2]), np.minimum(high, bounds[2:])
    if (high <= low).any():
        raise pair_failure("extent", "", "")
    left, bottom = np.floor(low / size + 1e-6)
    right, top = np.ceil(high / size - 1e-6)
    transform = (float(left * size), size, 0.0, float(top * size), 0.0, -size)
    return Grid(max(int(right - left), 1), max(int(top - bottom), 1), transform, crs)


def _tiles(scene: StereoScene) -> list[Window]:
    grid = scene.grid
    side = max(_TILE_PIXELS * min(pair.cell for pair in scene.pairs) / grid.transform[1], 1)
    side = min(side, 2 * _TILE_PIXELS)
    return list(grid.window.tiles(*(int(np.ceil(length / np.ceil(length / side))) for length in grid.window[2:])))


def _write(scene: StereoScene, datum: Datum, paths: DsmPaths, job: Job) -> dict[str, float]:
    """Fill the outputs, and return the percentage of the shared ground that has heights, and its typical error."""
    specs = [RasterSpec(paths.heights, scene.grid, unit=1.0, datum=datum)]
    specs += [replace(values_on(paths.sigma, scene.grid), unit=1.0)] if paths.sigma else []
    missed = 0.0
    counts = []
    errors = []
    with ExitStack() as stack:
        writers = [stack.enter_context(create_raster(spec, job.creation_options)) for spec in specs]
        append = stack.enter_context(create_cloud(paths.cloud, scene.grid)) if paths.cloud else None
        for window, tile in stack.enter_context(closing(run_blocks(partial(match_tile, scene), _tiles(scene), job))):
            for writer, values in zip(writers, (tile.heights, tile.sigmas)):
                writer.write(window, values)
            if append:
                append(tile.points)
            missed += tile.missed
            counts.append(int(np.isfinite(tile.heights).sum()))
            errors.append(np.nan_to_num(finite_median(tile.sigmas)))
        if not sum(counts):
            raise AltiDemError(
                tr("No ground could be matched here. Check EXTENT, RESOLUTION and the masks, and look for cloud.")
            )
    coverage = 100 * sum(counts) / (sum(counts) + missed)
    if coverage < 50:
        job.warn(tr("Only {share:.0f} % of the ground that the images share could be matched.", share=coverage))
    return {"COVERAGE": coverage, "TYPICAL_SIGMA": float(np.average(errors, weights=counts))}
