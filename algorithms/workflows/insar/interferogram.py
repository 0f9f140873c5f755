"""From two single-look complex images to flattened, multilooked phase and coherence."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.insar.field import ChebyshevField
from ...core.insar.geometry import Geometry
from ...core.insar.neighbourhood import box_mean, local_mean
from ...core.insar.pair import Baseline, Pair, check_pair
from ...core.insar.speckle import block_sums
from ...core.text import tr
from ...io.insar.scene import Flattening, Scene, foreign_flattening
from ...io.insar.slc import Slc, raw_tops
from ...io.rasters.raster import Raster, open_raster
from ...io.rasters.raster_writer import TILE, RasterSpec
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ..runtime.blocks import write_blocks
from ..runtime.job import Job, Records
from ..runtime.scratch import Scratch, scratch_beside
from . import reports
from .coregistration import (
    SMALLEST_IMAGE,
    AlignedPair,
    coregister,
    flattened_before,
    measure_spectrum,
    range_fringe_rate,
)
from .squint import settle_squint
from .surface import RadarSurface, place_dem, project_dem

_USUAL_LOOKS = 25
_LEAST_SAMPLES = 16
_TILE_PIXELS = 1300


@dataclass(frozen=True)
class PairSettings:
    """Pixels per cell, or 0 to make cells square on the ground. ``bistatic`` and ``squinted``: None to find out."""

    range_looks: int = 0
    azimuth_looks: int = 0
    bistatic: bool | None = None
    squinted: bool | None = None


@dataclass(frozen=True, eq=False)
class Interferogram:
    phase: Raster
    coherence: Raster
    scene: Scene
    surface: RadarSurface | None
    result: Result


def interferogram(
    primary: Slc,
    secondary: Slc,
    dem: Raster | None,
    outputs: tuple[PathLike, PathLike],
    settings: PairSettings,
    records: Records,
    job: Job,
) -> Result:
    """Write ``outputs``, the phase and the coherence."""
    with scratch_beside(outputs[0]) as scratch:
        check_images(primary, secondary, settings)
        primary, secondary = settle_squint((primary, secondary), dem, settings.squinted, scratch, job)
        formed = form_interferogram(primary, secondary, dem, outputs, settings, scratch, job.part(0, 0.97))
        compose = partial(reports.interferogram_report, formed.result, formed.phase, formed.coherence)
        return records.write(formed.result, compose, job)


def form_interferogram(
    primary: Slc,
    secondary: Slc,
    dem: Raster | None,
    outputs: tuple[PathLike, PathLike],
    settings: PairSettings,
    scratch: Scratch,
    job: Job,
    guide: RadarSurface | None = None,
) -> Interferogram:
    """The phase of the ``dem`` is removed; or, without one, that of the ``guide`` or the ellipsoid."""
    pair, looks = check_images(primary, secondary, settings)
    cells = pair.frame.multilooked(*looks)
    surface, flattening = _flattening(dem, cells, scratch, job.part(0, 0.15)) if dem else (guide, None)
    alignment = _align(primary, secondary, pair, surface, looks, settings, job.part(0.15, 0.3))
    if alignment.in_place and flattened_before(alignment, job.part(0.3, 0.3)):
        job.warn(foreign_flattening(secondary.name))
        alignment = replace(alignment, flatten=False)
        flattening = None
    baseline = _announce(alignment, job)
    # A few pixels give no usable coherence, so it is then estimated over a square of cells.
    span = math.ceil(math.sqrt(_LEAST_SAMPLES / (looks[0] * looks[1]))) | 1
    independent = alignment.spectra[0].independent
    samples = independent(span * looks[0], span * looks[1])
    scene = Scene(alignment.pair.multilooked(*looks), independent(*looks), samples, flattening, not alignment.flatten)
    grid = Grid(cells.width, cells.height)
    specs = [
        RasterSpec(outputs[0], grid, bands=["phase (radians)"], metadata=scene.metadata()),
        RasterSpec(outputs[1], grid, bands=["coherence"], metadata=replace(scene, coherence=True).metadata()),
    ]
    tiles = list(grid.window.tiles(*(min(max(_TILE_PIXELS // count, 1), 2 * TILE) for count in looks)))
    counts = write_blocks(partial(_form_tile, alignment, span, samples), specs, job.part(0.3, 1), windows=tiles)
    median = _judge_coherence(alignment, sum(each[0] for each in counts), sum(each[1] for each in counts), job)
    result = _result(alignment, scene, baseline, median, dem)
    phase, coherence = (open_raster(path, name=primary.name, placed=False) for path in outputs)
    return Interferogram(phase, coherence, scene, surface, result)


def check_images(primary: Slc, secondary: Slc, settings: PairSettings) -> tuple[Pair, tuple[int, int]]:
    """The pair and its looks, if the metadata allow an interferogram."""
    for image in (primary, secondary):
        if min(image.frame.window.shape) < SMALLEST_IMAGE:
            raise AltiDemError(
                tr(
                    "{name} is too small: it needs {least} pixels each way. Use a larger part of the scene.",
                    name=image.name,
                    least=SMALLEST_IMAGE,
                )
            )
    bistatic = bool(secondary.passive if settings.bistatic is None else settings.bistatic)
    if (primary.passive and not secondary.passive) or (primary.coregistered and not secondary.coregistered):
        raise AltiDemError(
            tr(
                "{name} is marked as a passive or resampled image, so it must be the secondary. Swap PRIMARY and "
                "SECONDARY.",
                name=primary.name,
            )
        )
    pair = Pair(primary.frame, primary.geometry, secondary.geometry, bistatic)
    check_pair(pair, primary.name, secondary.name)
    if secondary.coregistered and not _same_pixels(primary.frame, secondary):
        raise AltiDemError(
            tr(
                "{secondary} is marked as coregistered, but is not on the pixels of {primary}. Take both from one "
                "stack and one subset.",
                primary=primary.name,
                secondary=secondary.name,
            )
        )
    return pair, _choose_looks(pair.frame, settings)


def _same_pixels(frame: Geometry, secondary: Slc) -> bool:
    stack = secondary.stack
    origin = frame.pixel(stack.first_time, stack.near_range) if stack else (0, 0)
    return frame.window == secondary.frame.window and bool(np.abs(origin).max() < 0.1)


def _choose_looks(frame: Geometry, settings: PairSettings) -> tuple[int, int]:
    """Pixels across and down a cell. What is not set makes cells about square on the ground, of about 25 pixels."""
    spacing = frame.ground_spacing()
    across = settings.range_looks
    down = settings.azimuth_looks
    ratio = spacing[1] / spacing[0]
    if not across and not down:
        fewer = max(int(math.sqrt(_USUAL_LOOKS / max(ratio, 1 / ratio)) + 0.4), 1)
        across, down = (0, fewer) if ratio > 1 else (fewer, 0)
    across, down = across or max(round(down * ratio), 1), down or max(round(across / ratio), 1)
    if 2 * across > frame.width or 2 * down > frame.height:
        raise AltiDemError(
            tr(
                "{across} × {down} looks leave under two cells of an image of {width} × {height} pixels. Lower "
                "RANGE_LOOKS and AZIMUTH_LOOKS.",
                across=across,
                down=down,
                width=frame.width,
                height=frame.height,
            )
        )
    return across, down


def _flattening(dem: Raster, cells: Geometry, scratch: Scratch, job: Job) -> tuple[RadarSurface, Flattening]:
    terrain = place_dem(dem, cells, job.part(0, 0.2))
    if terrain.coverage < 0.95:
        job.warn(
            tr(
                "{name} covers only {share:.0%} of the scene. Elsewhere its edge heights stand in, and "
                "fringes are denser.",
                name=dem.name,
                share=terrain.coverage,
            )
        )
    path = os.path.abspath(dem.path) if os.path.exists(dem.path) else dem.path
    flattening = Flattening(path, dem.grid.crs, dem.datum, terrain.probes)
    return project_dem(terrain, scratch, "removed", job.part(0.2, 1)), flattening


def _align(
    primary: Slc,
    secondary: Slc,
    pair: Pair,
    surface: RadarSurface | None,
    looks: tuple[int, int],
    settings: PairSettings,
    job: Job,
) -> AlignedPair:
    spectra = measure_spectrum(primary, job.part(0, 0.1)), measure_spectrum(secondary, job.part(0.1, 0.2))

    def aligned(model: Pair, part: Job) -> AlignedPair:
        fields = ChebyshevField.fit(model.at, model.frame.window)
        if not all(field.finite for field in fields):
            raise AltiDemError(
                tr(
                    "The orbit of {secondary} does not reach over all of {primary}. Crop the primary to their overlap.",
                    primary=primary.name,
                    secondary=secondary.name,
                )
            )
        return coregister(AlignedPair(primary, secondary, model, fields, spectra, surface, looks), part)

    undeclared = settings.bistatic is None and secondary.passive is None
    if not (undeclared and pair.is_simultaneous):
        return aligned(pair, job.part(0.2, 1))
    both = [aligned(pair, job.part(0.2, 0.55)), aligned(replace(pair, bistatic=True), job.part(0.55, 0.9))]
    chosen = min(both, key=lambda alignment: range_fringe_rate(alignment, 2, job.part(0.9, 0.9)))
    job.warn(
        tr(
            "The images were taken together, and do not say whether one antenna transmitted for both. By their "
            "fringes the pair is taken as {mode}; set MODE if that is wrong.",
            mode=tr("bistatic") if chosen.pair.bistatic else tr("monostatic"),
        )
    )
    return chosen


def _announce(alignment: AlignedPair, job: Job) -> Baseline:
    level = alignment.surface.level if alignment.surface else 0.0
    baseline = alignment.pair.baseline(*alignment.pair.frame.centre, level)
    job.info(reports.baseline_text(baseline.perpendicular, baseline.ambiguity, baseline.days))
    if baseline.ambiguity > 250:
        job.warn(
            tr(
                "The baseline is short: one fringe is {height:,.0f} m, so phase noise and the atmosphere will give "
                "large height errors. A longer baseline gives a better DEM.",
                height=baseline.ambiguity,
            )
        )
    return baseline


def _form_tile(alignment: AlignedPair, span: int, samples: float, tile: Window) -> tuple[np.ndarray, np.ndarray, Any]:
    """Phase and coherence; then a histogram of the coherence, and how many cells are more coherent than chance."""
    across, down = alignment.looks
    cells = tile.padded(span // 2).intersection(alignment.pair.frame.multilooked(across, down).window)
    first, second = alignment.read(Window(*np.multiply(cells, (across, down, across, down)).tolist()))
    layers = first * second.conj(), np.abs(first) ** 2, np.abs(second) ** 2
    product, *powers = (block_sums(layer, across, down) for layer in layers)
    empty = 2 * block_sums(first != 0, across, down) < across * down
    summed, *powers = (box_mean(layer.astype(np.result_type(layer, np.float64)), span) for layer in (product, *powers))
    ratio = np.minimum(np.abs(summed) / np.sqrt(np.maximum(powers[0] * powers[1], 1e-300)), 1)
    phase, coherence = (np.where(empty, np.nan, layer)[tile.within(cells)] for layer in (np.angle(product), ratio))
    histogram = np.histogram(coherence[np.isfinite(coherence)], 1000, (0, 1))[0]
    return phase, coherence, (histogram, int((local_mean(coherence**2, 7 * span) > 1.6 / max(samples, 2.5)).sum()))


def _judge_coherence(alignment: AlignedPair, histogram: np.ndarray, coherent: int, job: Job) -> float:
    """The median coherence, if there is any."""
    primary = alignment.primary
    secondary = alignment.secondary
    total = int(histogram.sum())
    if coherent <= 0.02 * total:
        if alignment.spectra[1].swept and not secondary.coregistered:
            raise raw_tops(secondary.name)
        raise AltiDemError(
            tr(
                "{primary} and {secondary} have no coherence: their phase is noise. Choose a pair with a shorter time "
                "span or baseline, and check that both have the same polarisation.",
                primary=primary.name,
                secondary=secondary.name,
            )
        )
    if not alignment.in_place and not alignment.matches:
        job.warn(tr("Too few patches match to refine the coregistration, so it rests on the orbits."))
    if coherent < 0.5 * total:
        job.warn(tr("Only {share:.0%} of the scene is coherent; the rest gives no heights.", share=coherent / total))
    return (int(np.searchsorted(np.cumsum(histogram), total / 2)) + 0.5) / len(histogram)


def _result(alignment: AlignedPair, scene: Scene, baseline: Baseline, median: float, dem: Raster | None) -> Result:
    frame = alignment.pair.frame
    middle = Window(frame.width // 2, frame.height // 2, 1, 1)
    column, row = (float(each[0, 0]) for each in alignment.positions(middle, alignment.heights(middle)))
    return Result(
        "interferogram",
        {"primary": alignment.primary.path, "secondary": alignment.secondary.path, "dem": dem.path if dem else None},
        {"range_looks": alignment.looks[0], "azimuth_looks": alignment.looks[1], "bistatic": alignment.pair.bistatic},
        {
            "BASELINE": baseline.perpendicular,
            "HEIGHT_OF_AMBIGUITY": baseline.ambiguity,
            "MEDIAN_COHERENCE": median,
            "LOOKS": scene.looks,
            "RANGE_OFFSET": column - middle.column,
            "AZIMUTH_OFFSET": row - middle.row,
        },
        {
            "baseline": baseline,
            "cell_size": scene.pair.frame.ground_spacing(),
            "coregistration": {
                "resampled": not alignment.in_place,
                "correction": alignment.correction @ [1, middle.column, middle.row],
                "patches": alignment.matches,
                "scatter": alignment.scatter,
            },
        },
    )
