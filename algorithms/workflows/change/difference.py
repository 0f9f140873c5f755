"""The difference of two DEMs, where it is significant, and its volumes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ...core.change.bins import ChangeCells
from ...core.change.level import Level
from ...core.correction.noise import Noise
from ...core.grid import Window
from ...core.statistics import Accuracy
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import values_on
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ..runtime.blocks import write_blocks
from ..runtime.job import Job, Records
from .align import Aligned, align_stack
from .alignment_report import alignment_details, log_alignment
from .change_report import change_report, summary
from .regions import Regions
from .stable import NONE, Stability, find_stable_ground
from .stack import Stack, stack_of
from .zones import Zones, ZoneTables

# An offset of this many sigmas is worth a warning when it is left in.
_NOTABLE_OFFSET = 0.5
# The result lists the noise at so many slopes, up to one that nearly all stable ground stays under.
_SLOPES_LISTED = 7
_STEEPEST_PERCENTILE = 99


@dataclass(frozen=True)
class ChangeOutputs:
    """``AFTER − BEFORE`` in metres, the same where it passes the level of detection, that level, and the rate."""

    change: PathLike
    significant: PathLike | None = None
    detection: PathLike | None = None
    rate: PathLike | None = None


@dataclass(frozen=True)
class _Differencing:
    """The block task. The level of detection is ``detection_sigmas`` times the ``noise`` at a cell's slope."""

    stack: Stack
    regions: Regions
    noise: Noise
    detection_sigmas: float
    outputs: ChangeOutputs
    years: float | None
    with_budgets: bool


def elevation_change(
    before: Raster,
    after: Raster,
    outputs: ChangeOutputs,
    job: Job,
    *,
    stability: Stability | None = None,
    zones: Zones | None = None,
    years: float | None = None,
    records: Records | None = None,
    with_budgets: bool = False,
) -> tuple[Result, ZoneTables]:
    """``years`` is the time between the DEMs, which rates need. A report or a result file always has budgets."""
    stability = stability or Stability()
    zones = zones or Zones()
    stack = stack_of([before, after])
    regions = zones.regions_on(stack.grid, job)
    ground = find_stable_ground(stack, stability, regions.zones, job.part(0, 0.1))
    design = None if ground.is_marked else ground.design()
    if design:
        _warn_of_design(design, job)
        stability = replace(stability, align=NONE)
        ground = find_stable_ground(stack.without_water(), stability, None, job.part(0.1, 0.1))
    aligned = align_stack(ground, stability, job.part(0.1, 0.3))
    log_alignment(aligned, job)
    stack = aligned.stack
    (level,) = (alignment.level for alignment in aligned.alignments.values())
    if not design:
        _warn_of_assumptions(aligned, zones, level, job)

    with_budgets = with_budgets or (records or Records()).wanted
    task = _Differencing(stack, regions, level.noise, level.detection_sigmas, outputs, years, with_budgets)
    specs = [values_on(path, stack.grid) if path else None for path in vars(outputs).values()]
    shares = write_blocks(partial(_difference, task), specs, job.part(0.3, 0.9), like=before)

    errors = aligned.volume_errors(np.array([-1.0, 1.0]))
    volumes, total = regions.volumes(chain(*shares), errors, job.part(0.9, 0.97), with_budgets)
    tables = ZoneTables(zones, regions, volumes, total, years)
    tables.warn(job)

    accuracy = Accuracy.of(aligned.after.heights[1] - aligned.after.heights[0])
    shift = stack.layers[1].shift
    sigma = float(np.median(level.noise.sigma_at(aligned.after.tangent)))
    figures = {"DX": shift.dx, "DY": shift.dy, "DZ": shift.dz}
    figures.update(STABLE_MEDIAN=accuracy.median, STABLE_NMAD=accuracy.nmad)
    figures.update(LOD=level.detection_sigmas * sigma, **tables.figures(), **({"YEARS": years} if years else {}))
    result = Result(
        "elevationchange",
        {"before": before.path, "after": after.path, "zones": zones.source, **stability.describe()},
        {"align": aligned.mode, "surfaces": stability.surfaces, **zones.describe()},
        figures,
        {
            "stable_before": Accuracy.of(aligned.before.heights[1] - aligned.before.heights[0]),
            "stable_after": accuracy,
            "sigma_by_slope": _sigma_by_slope(level.noise, aligned.after.tangent),
            "detection_sigmas": level.detection_sigmas,
            "variogram": level.variogram,
            **alignment_details(aligned),
            "zones": tables.zone_rows(),
            "bands": tables.band_rows(),
        },
    )
    job.info(summary(result, tables))
    compose = partial(change_report, result, aligned, level, tables, outputs.change)
    return (records or Records()).write(result, compose, job), tables


def _difference(task: _Differencing, window: Window) -> tuple[Any, ...]:
    """The rasters of `ChangeOutputs`, and the block's shares of the regions."""
    needs_sigma = bool(task.outputs.significant or task.outputs.detection or task.regions.meets(window))
    # Only slopes need a halo, and it makes the files' neighbouring tiles be decoded.
    around = window.padded(1) if needs_sigma else window
    heights = task.stack.read(around)
    inner = window.within(around)
    earlier, later = (values[inner] for values in heights.values)
    dh = later - earlier
    rate = dh / task.years if task.outputs.rate and task.years else None
    if not needs_sigma:
        return dh, None, None, rate, []
    east, north = task.stack.gradient(heights.values, window)
    sigma = task.noise.sigma_at(np.hypot(east, north))
    detection = np.where(np.isnan(dh), np.float32("nan"), task.detection_sigmas * sigma)
    significant = np.where(np.abs(dh) > detection, dh, np.float32("nan"))
    terrain = np.where(np.isnan(earlier), later, earlier), east, north, heights.is_water[inner]
    cells = ChangeCells(window, dh, sigma, *terrain, task.detection_sigmas if task.with_budgets else None)
    return dh, significant, detection, rate, task.regions.shares(cells)


def _sigma_by_slope(noise: Noise, tangent: np.ndarray) -> dict[str, np.ndarray]:
    """At slopes in degrees that span those of the stable ground."""
    tangents = np.linspace(0, np.percentile(np.nan_to_num(tangent), _STEEPEST_PERCENTILE), _SLOPES_LISTED)
    return {"slopes": np.degrees(np.arctan(tangents)), "sigmas": noise.sigma_at(tangents)}


def _warn_of_design(design: Raster, job: Job) -> None:
    job.warn(
        tr(
            "{name} is made of planes, like a design, so it is neither moved nor levelled. Cut and fill are right, but "
            'their intervals are not: use "Measure volumes" (measurevolume) with it as the design. If it is a survey, '
            "mark stable ground (STABLE or EXCLUDE) to co-register it.",
            name=design.name,
        )
    )


def _warn_of_assumptions(aligned: Aligned, zones: Zones, level: Level, job: Job) -> None:
    offset = -level.lift
    if not aligned.is_marked and zones.shapes is None:
        job.warn(
            tr(
                "No ground is marked as stable or unstable, so most of it is assumed stable. If most of it changed, "
                'give EXCLUDE or STABLE. For cut and fill against a design, use "Measure volumes" (measurevolume).'
            )
        )
    if aligned.mode == NONE and abs(offset) > _NOTABLE_OFFSET * level.noise.sigma:
        job.warn(
            tr(
                "The DEMs differ by {offset:+.2f} m on stable ground. With ALIGN off that counts as change, and is not "
                "part of the uncertainty.",
                offset=offset,
            )
        )
