"""Fusion from start to end: adjust before, control during, verify after."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace

from ...core.errors import AltiDemError
from ...core.fusion.blend import Rules
from ...core.fusion.conflicts import WITHIN_BLOCK
from ...core.text import tr
from ...io.geodesy.crs import ground_scale, to_grid
from ...io.rasters.raster import open_raster
from ...io.rasters.regrid import footprint_on
from ...io.reports.result import Result
from ..control.reference import Reference
from ..runtime.job import Job
from ..runtime.scratch import scratch_beside
from . import weights
from .bare import on_bare_earth
from .findings import FusionOutcome
from .learning import SourceStudy
from .mosaic import Mosaic
from .prepare import Prepared, prepare
from .report import fusion_report
from .settings import BARE_EARTH, Destinations, FusionSettings
from .sources import Source, checked
from .unpacking import unpacked
from .verify import continuity, held_out_accuracy
from .writing import write_fusion

__all__ = ["Destinations", "FusionSettings", "fuse"]

# Cells. By default feathering spans three cells of the coarsest source, within these bounds.
_LEAST_FEATHER, _MOST_FEATHER = 12, 64
# Patches of conflict are made of squares of at least this many cells a side, and of larger ones on a grid that would
# else hold more than so many.
_LEAST_SQUARE = 8
_MOST_SQUARES = 1_000_000
# Cells. A wider gap between scenes that were moved apart is ground that neither saw, and stays NoData.
_WIDEST_CRACK = 8


def fuse(
    sources: Sequence[Source], reference: Reference, settings: FusionSettings, to: Destinations, job: Job
) -> Result:
    """Fuse DEMs. A reference with neither points nor raster may still carry ground to exclude from alignment."""
    inputs = {"sources": {source.number: source.describe() for source in sources}, **reference.describe()}
    if settings.surface == BARE_EARTH and not reference.given:
        raise AltiDemError(
            tr(
                "Bare earth is learnt from ground heights, and none are given. Choose laser ground points (POINTS), or "
                'another option under "Surface of the result" (SURFACE).'
            )
        )
    if settings.by_priority and all(source.priority is None for source in sources):
        sources = [replace(source, priority=source.number) for source in sources]
    sources = checked(sources)
    before = 0.5 if reference.given else 0.25
    with ExitStack() as stack:
        if reference.given:
            scratch = stack.enter_context(scratch_beside(to.heights))
            sources = unpacked(sources, scratch, job.part(0, 0.1 * before))
        is_lowered = settings.surface == BARE_EARTH
        prepared, found = prepare(sources, reference, settings, job.part(0.1 * before, (1 - 0.4 * is_lowered) * before))
        if is_lowered:
            prepared = on_bare_earth(prepared, scratch, job.part(0.6 * before, 0.9 * before))
            found = prepared.studied(settings, job.part(0.9 * before, before))
        written = write_fusion(_mosaic(prepared, found, settings), prepared, to, job.part(before, 0.92))
        mosaic = written.mosaic
        tally = written.tally
        held_out = held_out_accuracy(prepared, written, settings, to.records.wanted, job.part(0.92, 0.96))
        surface = continuity(mosaic, tally, job.part(0.96, 0.99)) if to.records.wanted else None
    findings = FusionOutcome(mosaic, prepared.label, open_raster(to.heights), tally, held_out, surface, found.suspected)
    findings.announce(job)
    used = {**asdict(settings), "feather": mosaic.rules.feather}
    result = Result("fusedems", inputs, used, findings.figures(), findings.details())
    return to.records.write(result, lambda: fusion_report(findings), job)


def _mosaic(prepared: Prepared, found: SourceStudy, settings: FusionSettings) -> Mosaic:
    sources = weights.with_sigmas(prepared.aligned, found)
    grid = prepared.grid
    roles = weights.roles(sources, found, settings)
    feather = settings.feather
    if feather is None:
        coarsest = max(source.cell for source in sources) / max(sources[0].cell, ground_scale(grid).cell_size)
        feather = min(max(_LEAST_FEATHER, round(3 * coarsest)), _MOST_FEATHER)
    square = max(_LEAST_SQUARE, math.ceil(math.sqrt(grid.width * grid.height / _MOST_SQUARES)))
    crack = min(math.ceil(prepared.crack / ground_scale(grid).cell_size), _WIDEST_CRACK)
    rules = Rules(WITHIN_BLOCK * settings.tolerance, feather, square, crack)
    footprints = tuple(footprint_on(source.dem.grid, grid) for source in sources)
    points = prepared.pool.points if prepared.pool else None
    checks = to_grid(grid, points.x, points.y, points.crs) if points else None
    return Mosaic(tuple(sources), tuple(roles), footprints, grid, prepared.datum, rules, checks)
