"""The rate of elevation change through a dated stack of DEMs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ...core.change.bins import ChangeCells
from ...core.change.dates import Epoch
from ...core.change.propagation import VolumeErrors
from ...core.change.rates import DateSeries, fit_cells, learn_series
from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.progress import checkpoint
from ...core.statistics import median
from ...core.terrain import one_sided_gradient
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import TILE, RasterSpec, values_on
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ..runtime.blocks import write_blocks
from ..runtime.job import Job, Records
from .align import Aligned, align_stack
from .alignment_report import alignment_details, log_alignment
from .dating import interval_labels
from .regions import Regions
from .stable import AUTOMATIC, NONE, Stability, find_stable_ground
from .stack import Stack, stack_of
from .survey import CellSample, MarkedGround, survey
from .trend_report import summary, trend_report
from .zones import Zones, ZoneTables

_CACHED_VALUES = 200_000


@dataclass(frozen=True)
class TrendOutputs:
    rate: PathLike
    sigma: PathLike | None = None
    anomalies: PathLike | None = None
    steps: PathLike | None = None
    cumulative: PathLike | None = None
    gradient: PathLike | None = None


def elevation_trend(
    dated: Sequence[tuple[Epoch, Raster]],
    outputs: TrendOutputs,
    job: Job,
    *,
    stability: Stability | None = None,
    zones: Zones | None = None,
    strict: bool = True,
    records: Records | None = None,
) -> tuple[Result, ZoneTables | None]:
    """``dated`` is from `date_layers`. ``strict`` drops extreme rates that rest on two visits only.

    Without ``zones`` no volumes are measured.
    """
    stability = stability or Stability(AUTOMATIC)
    years = np.array([epoch.year for epoch, _ in dated])
    stack = stack_of([layer for _, layer in dated])
    regions = zones.regions_on(stack.grid, job) if zones else None
    ground = find_stable_ground(stack, stability, regions.zones if regions else None, job.part(0, 0.05))
    aligned = align_stack(ground, stability, job.part(0.05, 0.25), with_errors=zones is not None)
    log_alignment(aligned, job)
    stack = aligned.stack
    stable = aligned.after
    everywhere = _survey_all(stack, job.part(0.25, 0.3)) if aligned.is_marked else stable
    series = learn_series(
        years, (stable.heights, stable.tangent), (everywhere.heights, everywhere.tangent), strict, aligned.step
    )
    sample = series.rates(everywhere.heights, everywhere.tangent)
    if not np.isfinite(sample.rate).any():
        raise AltiDemError(tr("No DEMs of clearly different dates overlap. Use DEMs of the same ground, years apart."))

    specs = _specs(outputs, stack, dated)
    # Smaller blocks for more layers keep the memory about level.
    side = max(int(job.block_size / math.sqrt(max(len(dated) / 3, 1))) // TILE * TILE, min(TILE, job.block_size))
    task = partial(_trend, stack, series, outputs, regions)
    extras = write_blocks(task, specs, replace(job, block_size=side).part(0.3, 0.92), like=stack.dems[0])
    counts = np.sum([own for own, _ in extras], axis=0)
    _warn(stability.align == AUTOMATIC and aligned.mode == NONE, series, counts, dated, job)
    tables = None
    if zones and regions:
        shares = chain.from_iterable(own for _, own in extras)
        volumes, total = regions.volumes(shares, _volume_errors(aligned, series), job.part(0.92, 0.97))
        tables = ZoneTables(zones, regions, volumes, total, float(np.ptp(years)), of_rates=True)
        tables.warn(job)

    measured, rejected, _, anomalous = counts.tolist()
    steps = np.diff(everywhere.heights, axis=0)
    result = Result(
        "elevationtrend",
        {"layers": [layer.path for _, layer in dated], "zones": zones and zones.source, **stability.describe()},
        {"dates": [epoch.label for epoch, _ in dated], "align": aligned.mode, "strict": strict}
        | {"surfaces": stability.surfaces, **(zones.describe() if zones else {})},
        {"MEDIAN_RATE": float(np.nanmedian(sample.rate)), "MEDIAN_SIGMA": float(np.nanmedian(sample.sigma))}
        | (tables.figures() if tables else {}),
        {
            "layers": [
                {"name": layer.name, "date": epoch.label, "year": epoch.year, "shift": (s.dx, s.dy, s.dz)}
                | {"sigma": sigma * np.median(series.by_slope(stable.tangent)), "rejected": out / max(cells, 1)}
                for (epoch, layer), s, sigma, out, cells in zip(
                    dated, (layer.shift for layer in stack.layers), series.sigmas, rejected, measured
                )
            ],
            "intervals": [
                {"interval": label, "median_change": median(step), "anomalous": count / max(cells, 1)}
                for label, step, count, cells in zip(interval_labels(dated), steps, anomalous[1:], measured[1:])
            ],
            "plausible_rates": series.plausible,
            **alignment_details(aligned),
            **({"zones": tables.zone_rows(), "bands": tables.band_rows()} if tables else {}),
        },
    )
    job.info(summary(result, tables))
    compose = partial(trend_report, result, aligned, everywhere, tables, outputs.rate)
    return (records or Records()).write(result, compose, job), tables


def _survey_all(stack: Stack, job: Job) -> CellSample:
    """Aligned heights at a sample of all land, stable or not."""
    cells = survey(stack, MarkedGround(), job)
    for heights, layer in zip(cells.heights, stack.layers):
        heights += layer.lift_at(stack.grid, cells.column, cells.row, heights)
    return cells


def _volume_errors(aligned: Aligned, series: DateSeries) -> VolumeErrors:
    if not aligned.alignments:
        raise AltiDemError(
            tr(
                "Too little stable ground has a rate, so the errors of the volumes cannot be measured. Mark stable "
                "ground that DEMs of different dates cover, or leave out the zones and their outputs."
            )
        )
    return aligned.volume_errors(series.factors)


def _specs(outputs: TrendOutputs, stack: Stack, dated: Sequence[tuple[Epoch, Raster]]) -> list[RasterSpec | None]:
    bands = {
        "anomalies": [tr("Most anomalous interval"), tr("Its change beyond the trend (m)")],
        "steps": interval_labels(dated),
        "cumulative": [f"{dated[0][0].label} → {epoch.label}" for epoch, _ in dated[1:]],
    }
    return [
        values_on(path, stack.grid, bands=bands.get(name, [""])) if path else None
        for name, path in vars(outputs).items()
    ]


def _trend(
    stack: Stack, series: DateSeries, outputs: TrendOutputs, regions: Regions | None, window: Window
) -> list[Any]:
    """The outputs, and then the block's tally from `fit_cells` and its shares of the regions."""
    around = window.padded(1)
    padded = stack.read(around.padded(1))
    east, north = stack.gradient(padded.values, around)
    heights = padded.values[:, 1:-1, 1:-1]
    tangent = np.hypot(east, north)
    inner = np.pad(np.ones(window.shape, bool), 1)
    maps = np.empty((4, *around.shape), np.float32)
    counts = np.zeros((4, len(heights)), np.int64)
    for strip in around.tiles(around.width, max(_CACHED_VALUES // (around.width * len(heights)), 1)):
        checkpoint()
        rows = strip.within(around)[0]
        values, tally = fit_cells(
            series, heights[:, rows].reshape(len(heights), -1), tangent[rows].ravel(), inner[rows].ravel()
        )
        maps[:, rows] = values.reshape(4, *strip.shape)
        counts += tally
    heights = heights[:, 1:-1, 1:-1]
    rate, sigma = maps[:2, 1:-1, 1:-1]
    anomalies = maps[2:, 1:-1, 1:-1]
    inverse = stack.scale.inverse_over(*window.pixels())
    shares = []
    if regions and regions.meets(window):
        earliest = np.take_along_axis(heights, np.isfinite(heights).argmax(axis=0)[None], axis=0)[0]
        rises = east[1:-1, 1:-1], north[1:-1, 1:-1]
        shares = regions.shares(ChangeCells(window, rate, sigma, earliest, *rises, padded.is_water[2:-2, 2:-2]))
    return [
        rate,
        sigma,
        anomalies,
        np.diff(heights, axis=0) if outputs.steps else None,
        heights[1:] - heights[0] if outputs.cumulative else None,
        1000 * np.hypot(*one_sided_gradient(maps[0], inverse)) if outputs.gradient else None,
        (counts, shares),
    ]


def _warn(
    is_assumed_aligned: bool, series: DateSeries, counts: np.ndarray, dated: Sequence[tuple[Epoch, Raster]], job: Job
) -> None:
    if is_assumed_aligned:
        job.warn(
            tr(
                "The DEMs are taken as co-registered, since no ground is marked as stable or unstable; any offset "
                "between them counts as change. Give EXCLUDE or STABLE to have them co-registered."
            )
        )
    if len(series.visits) < 3:
        job.warn(tr("With only two distinct dates, an outlier cannot be told from change. Add a third DEM."))
    if counts[2].any():
        job.warn(
            tr(
                "Some cells are left as NoData: only two dates cover them, and their rate lies outside {low:.2f} to "
                "{high:.2f} m/yr, as an outlier's would. Turn on KEEP_UNCHECKED to keep them.",
                low=series.plausible[0],
                high=series.plausible[1],
            )
        )
    for (_, layer), cells in zip(dated, counts[0]):
        if not cells:
            job.warn(tr("{name} overlaps no DEM of another date, and adds nothing to the trend.", name=layer.name))
