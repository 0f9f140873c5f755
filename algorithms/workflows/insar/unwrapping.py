"""Unwrapping a raster of phase in overlapping tiles."""

from __future__ import annotations

from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from typing import Callable

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.insar.neighbourhood import CYCLE, phasors
from ...core.insar.stitching import Stitcher
from ...core.insar.unwrap import SMALLEST_COMPONENT, components, unwrap_cycles
from ...core.interpolate import nearest_known
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import RasterSpec, create_raster, values_on
from ...io.system.files import PathLike
from ..runtime.blocks import run_blocks, worker_count, write_blocks
from ..runtime.job import Job
from ..runtime.scratch import Scratch, scratch_beside
from .inputs import Fringes

Engine = Callable[[np.ndarray, np.ndarray, float], np.ndarray]
TILE_SIZE = 1024
# Tiles reach this far past their seams, and vote on the half of that which is nearer the seam.
_OVERLAP = 64
# A tile takes about 400 MB.
_MOST_WORKERS = 4


def whirlwind_cycles(phase: np.ndarray, coherence: np.ndarray, looks: float) -> np.ndarray:
    import whirlwind

    known = np.isfinite(phase)
    if min(phase.shape) < 8 or not known.any():
        return unwrap_cycles(phase, coherence, looks)
    unwrapped = whirlwind.unwrap(phasors(phase), np.nan_to_num(coherence).astype(np.float32), looks, known)[0]
    return np.nan_to_num(np.round((unwrapped - phase) / CYCLE)).astype(np.int32)


def choose_engine(name: str) -> Engine:
    if name != "whirlwind":
        return unwrap_cycles
    if find_spec("whirlwind") is None:
        raise AltiDemError(
            tr("whirlwind-insar is not installed in QGIS's Python. Install it with pip, or choose the built-in ENGINE.")
        )
    return whirlwind_cycles


@dataclass(frozen=True)
class Unwrapping:
    """``engine`` gives a tile's cycles; None takes the phase as unwrapped, and only finds its components."""

    engine: Engine | None = unwrap_cycles
    tile_size: int = TILE_SIZE


def unwrap_phase(
    fringes: Fringes, output: PathLike, labels: PathLike | None, settings: Unwrapping, job: Job
) -> tuple[int, float]:
    """Write the unwrapped phase and its components; returns their number, and their share of the cells with data."""
    with scratch_beside(output) as scratch:
        stitcher, cells = _unwrap_tiles(fringes, settings, scratch, job.part(0, 0.92))
        cycles, numbers = stitcher.solve()
        if cells and not numbers.any():
            _refuse_noise(fringes, cells, job)
        outputs = [fringes.output(output), None]
        if labels:
            outputs[1] = values_on(labels, fringes.phase.grid, dtype="int32", nodata=0, bands=["component"])
        task = partial(_join, fringes, scratch.open("cycles"), scratch.open("codes"), cycles, numbers)
        write_blocks(task, outputs, job.part(0.92, 1), needs_data=fringes.phase.name)
    return int(numbers.max()), sum(stitcher.sizes) / cells


def _refuse_noise(fringes: Fringes, cells: int, job: Job) -> None:
    """A raster too small or too sparse to hold a component is only warned of."""
    message = tr(
        "No part of {name} is coherent enough to unwrap. Take more looks, check LOOKS and the coherence raster, or "
        "use another pair.",
        name=fringes.phase.name,
    )
    if cells >= 4 * SMALLEST_COMPONENT:
        raise AltiDemError(message)
    job.warn(message)


def _even_tiles(window: Window, size: int) -> list[Window]:
    return list(window.tiles(*(-(-extent // -(-extent // size)) for extent in (window.width, window.height))))


def _unwrap_tiles(fringes: Fringes, settings: Unwrapping, scratch: Scratch, job: Job) -> tuple[Stitcher, int]:
    whole = fringes.phase.grid.window
    stitcher = Stitcher()
    cells = 0
    seams: dict[Window, np.ndarray] = {}
    job = replace(job, workers=min(worker_count(job), _MOST_WORKERS))
    tiles = run_blocks(partial(_unwrap_tile, fringes, settings.engine), _even_tiles(whole, settings.tile_size), job)
    with ExitStack() as stack:
        specs = [
            RasterSpec(scratch.path(n), Grid(whole.width, whole.height), "int32", None) for n in ("cycles", "codes")
        ]
        writers = [stack.enter_context(create_raster(spec)) for spec in specs]
        for tile, layers in stack.enter_context(closing(tiles)):
            held = tile.padded(_OVERLAP).intersection(whole)
            core = layers[(..., *tile.within(held))]
            codes = layers[1]
            sizes = np.bincount(core[1].ravel(), minlength=max(codes.max() | 1, 3) + 1)[3::2]
            codes[codes > 0] += stitcher.add_tile(sizes)
            cells += np.count_nonzero(core[1])
            for writer, layer in zip(writers, core):
                writer.write(tile, layer)
            for seam in _seams(tile, whole):
                strip = layers[(..., *seam.within(held))].copy()
                if seam in seams:
                    stitcher.compare(seams.pop(seam), strip)
                else:
                    seams[seam] = strip
    return stitcher, cells


def _seams(tile: Window, whole: Window) -> list[Window]:
    """A strip along each side that the tile shares with another."""
    reach = _OVERLAP // 2
    columns = [at for at in (tile.column, tile.column + tile.width) if 0 < at < whole.width]
    rows = [at for at in (tile.row, tile.row + tile.height) if 0 < at < whole.height]
    strips = [Window(at - reach, tile.row, 2 * reach, tile.height) for at in columns]
    strips += [Window(tile.column, at - reach, tile.width, 2 * reach) for at in rows]
    return [strip.intersection(whole) for strip in strips]


def _unwrap_tile(fringes: Fringes, engine: Engine | None, tile: Window) -> np.ndarray:
    """Cycles, and the codes that `Stitcher` describes."""
    held = tile.padded(_OVERLAP).intersection(fringes.phase.grid.window)
    phase, coherence = fringes.read_wrapped(held) if engine else fringes.read(held)
    cycles = engine(phase, coherence, fringes.looks) if engine else np.zeros(phase.shape, np.int32)
    labels = components(phase + CYCLE * cycles, coherence, fringes.looks)
    nearest = labels[nearest_known(labels > 0)] if labels.max() > 1 else 1
    return np.array([cycles, (2 * nearest + (labels > 0)) * np.isfinite(phase)], np.int32)


def _join(
    fringes: Fringes, cycles: Raster, codes: Raster, more: np.ndarray, numbers: np.ndarray, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    piece, inside = np.divmod(codes.read(window).astype(np.int32), 2)
    total = cycles.read(window).astype(np.float64) + more[piece]
    return fringes.read(window)[0] + CYCLE * total, numbers[piece] * inside
