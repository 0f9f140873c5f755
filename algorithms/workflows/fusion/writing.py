"""Writing the fused rasters: one pass over all blocks, and a second over those where a patch was ruled on."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.text import tr
from ...io.geodesy.datums import Datum
from ...io.rasters.raster_writer import RasterSpec, RasterWriter, create_raster, values_on
from ..runtime.blocks import block_windows, run_blocks
from ..runtime.job import Job
from .disputes import is_affected, judge
from .frame import heights_spec
from .mosaic import NO_VERDICT, SOURCES_A_BAND, Mosaic, Tally
from .prepare import Prepared
from .settings import Destinations
from .sources import no_overlap


@dataclass(frozen=True)
class Written:
    """``mosaic`` holds the rulings that were applied, and ``spent`` is as in `Judgement`."""

    mosaic: Mosaic
    tally: Tally
    spent: np.ndarray


def write_fusion(mosaic: Mosaic, prepared: Prepared, to: Destinations, job: Job) -> Written:
    windows = block_windows(mosaic.grid, job, mosaic.sources[0].dem)
    with ExitStack() as stack:
        specs = _outputs(mosaic, prepared.label, to)
        writers = [stack.enter_context(create_raster(spec, job.creation_options)) if spec else None for spec in specs]
        tallies = _write_blocks(mosaic, windows, writers, bool(to.sources), job.part(0, 0.85))
        tally = Tally.total(len(mosaic.sources), tallies.values())
        _check_cover(mosaic, tally, bool(prepared.contacts or prepared.crack), job)
        judgement = judge(mosaic, tally, prepared.pool, job.part(0.85, 0.87))
        if judgement.rulings:
            mosaic = replace(mosaic, rules=replace(mosaic.rules, rulings=judgement.rulings))
            again = [window for window in windows if is_affected(mosaic, window)]
            tallies.update(_write_blocks(mosaic, again, writers, bool(to.sources), job.part(0.87, 1)))
            tally = Tally.total(len(mosaic.sources), tallies.values())
    return Written(mosaic, tally, judgement.spent)


def _outputs(mosaic: Mosaic, datum: Datum, to: Destinations) -> list[RasterSpec | None]:
    grid = mosaic.grid
    sources = mosaic.sources
    starts = range(0, len(sources), SOURCES_A_BAND)
    bands = [f"{start + 1}-{min(start + SOURCES_A_BAND, len(sources))}" for start in starts]
    legend = {f"SOURCE_{source.number}": source.name for source in sources}
    bits = {"dtype": mosaic.bit_type, "nodata": 0, "bands": bands, "metadata": legend}
    return [
        heights_spec(to.heights, sources, grid, datum),
        values_on(to.sigma, grid, unit=1.0) if to.sigma else None,
        values_on(to.sources, grid, **bits) if to.sources else None,
        values_on(to.conflicts, grid, dtype="uint8", nodata=NO_VERDICT) if to.conflicts else None,
    ]


def _write_blocks(
    mosaic: Mosaic, windows: Sequence[Window], writers: Sequence[RasterWriter | None], with_sources: bool, job: Job
) -> dict[Window, Tally]:
    tallies = {}
    with closing(run_blocks(partial(mosaic.block, with_sources), windows, job)) as blocks:
        for window, (*arrays, tally) in blocks:
            tallies[window] = tally
            for writer, values in zip(writers, arrays):
                if writer:
                    writer.write(window, values)
    return tallies


def _check_cover(mosaic: Mosaic, tally: Tally, in_contact: bool, job: Job) -> None:
    empty = ", ".join(source.name for source, cells in zip(mosaic.sources, tally.covered) if not cells)
    if (tally.covered > 0).sum() < 2:
        raise AltiDemError(
            tr(
                "At least two DEMs must have valid cells on the output grid, but these have none: {names}. Check "
                "their NoData values, their sigma rasters and EXTENT.",
                names=empty,
            )
        )
    if not in_contact and not tally.seams and tally.covered.sum() == tally.verdicts.sum():
        raise no_overlap()
    if empty:
        job.warn(tr("These DEMs have no valid cell on the output grid: {names}.", names=empty))
