"""Rasters that live only as long as one job."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from typing import Any, Callable

from ...core.grid import Grid, Window
from ...io.rasters.raster import Raster, open_raster
from ...io.rasters.raster_writer import TILE, RasterSpec
from ...io.system.files import PathLike, working_folder
from .blocks import write_blocks
from .job import Job

_STRIP_CELLS = 1_000_000
Task = Callable[[Window], Sequence[Any]]


class Scratch:
    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._numbers = count()

    def path(self, name: str) -> str:
        return os.path.join(self._folder, f"{name}.tif")

    def open(self, name: str) -> Raster:
        return open_raster(self.path(name), placed=False)

    def write(
        self, task: Task, grid: Grid, job: Job, needs_data: str = "", windows: Sequence[Window] | None = None
    ) -> tuple[Raster, list[Any]]:
        """The raster that ``task`` fills, and its extra items, as in `write_blocks`."""
        path = self.path(str(next(self._numbers)))
        spec = RasterSpec(path, replace(grid, crs=""), nodata=None)
        extras = write_blocks(task, [spec], lossless(job), needs_data=needs_data, windows=windows)
        return Raster(path, needs_data, grid), extras

    def write_strips(
        self, task: Task, names: Sequence[str], window: Window, job: Job
    ) -> tuple[list[Raster], list[Any]]:
        """Fill rasters in strips of whole rows; returns them, and what else the tasks gave."""
        outputs = [RasterSpec(self.path(name), Grid(window.width, window.height)) for name in names]
        strips = list(window.tiles(window.width, min(max(_STRIP_CELLS // window.width, 16), TILE)))
        extras = write_blocks(task, outputs, lossless(job), windows=strips)
        return [self.open(name) for name in names], extras


def lossless(job: Job) -> Job:
    """The user's creation options may be lossy, and are for outputs only."""
    return replace(job, creation_options=())


@contextmanager
def scratch_beside(output: PathLike) -> Iterator[Scratch]:
    """On the output's disk, which has room for such rasters and which a cluster's workers can reach."""
    with working_folder(output) as folder:
        yield Scratch(folder)
