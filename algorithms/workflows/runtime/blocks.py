"""The one block runner.

A task is a picklable callable (a module-level function in `functools.partial`) that opens its own datasets, reads its
own halo and returns arrays. It may call `warn` and `checkpoint`.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, Callable, NamedTuple, TypeVar

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.progress import Progress
from ...core.text import tr
from ...io.geodesy.operations import Operation, chosen_operations, using_operations
from ...io.geodesy.proj_data import user_folder, using_folder
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import TILE, RasterSpec, create_raster
from .cluster import Cluster
from .job import Job

Item = TypeVar("Item")
Value = TypeVar("Value")

_MOST_THREADS = 8
_POLL_SECONDS = 0.1
_chosen_executor: ContextVar[Executor | None] = ContextVar("altidem_executor", default=None)


class _Geodesy(NamedTuple):
    """What the user set up for PROJ, which a task takes along to its thread or machine."""

    operations: tuple[Operation, ...]
    grid_folder: str


@contextmanager
def blocks_on(executor: Executor | str) -> Iterator[None]:
    """Run the blocks of every job started inside on this executor, or on the Dask scheduler at this address."""
    with ExitStack() as stack:
        chosen = stack.enter_context(Cluster(executor)) if isinstance(executor, str) else executor
        stack.callback(_chosen_executor.reset, _chosen_executor.set(chosen))
        yield


def worker_count(job: Job) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return job.workers or min(cores, _MOST_THREADS)


def block_shape(job: Job, like: Raster | None = None) -> tuple[int, int]:
    """Width and height of a block. A file stored in rows is read in wide blocks, since each row is decoded whole."""
    if like is not None and like.striped and job.block_size > TILE:
        return 2 * job.block_size**2 // TILE, TILE
    return job.block_size, job.block_size


def block_windows(grid: Grid, job: Job, like: Raster | None = None) -> list[Window]:
    return list(grid.window.tiles(*block_shape(job, like)))


def run_blocks(
    task: Callable[[Item], Value], items: Iterable[Item], job: Job
) -> Generator[tuple[Item, Value], None, None]:
    """Yield ``(item, task(item))`` in the items' order, with progress and Cancel, holding few results at a time."""
    items = list(items)
    workers = worker_count(job)
    stop = threading.Event()
    given = None if job.local else job.executor or _chosen_executor.get()
    executor = given or ThreadPoolExecutor(workers, thread_name_prefix="altidem")
    call = partial(_run_task, task, _Geodesy(chosen_operations(), user_folder()), None if given else stop)
    ahead = 2 * getattr(given, "threads", workers) if given else workers + 1
    pending: deque[Future] = deque()
    try:
        job.step(0)
        for done, item in enumerate(items):
            while len(pending) < min(ahead, len(items) - done):
                pending.append(executor.submit(call, items[done + len(pending)]))
            while not wait([pending[0]], _POLL_SECONDS).done:
                job.check()
            value, warnings = pending.popleft().result()
            for message in warnings:
                job.warn(message)
            yield item, value
            job.step((done + 1) / len(items))
    finally:
        stop.set()
        for future in pending:
            future.cancel()
        if not given:
            # Running tasks stop at their next checkpoint; one that has none must not hold up Cancel.
            wait([future for future in pending if future.running()], timeout=1.0)
            executor.shutdown(wait=False)


def _run_task(
    task: Callable[[Item], Value], geodesy: _Geodesy, stop: threading.Event | None, item: Item
) -> tuple[Value, list[str]]:
    progress = Progress(on_warning=lambda message: None, is_cancelled=stop.is_set if stop else lambda: False)
    with progress.active(), using_operations(geodesy.operations), using_folder(geodesy.grid_folder):
        return task(item), progress.warnings


def write_blocks(
    task: Callable[[Window], Sequence[Any] | np.ndarray],
    outputs: Sequence[RasterSpec | None],
    job: Job,
    like: Raster | None = None,
    needs_data: str = "",
    windows: Sequence[Window] | None = None,
) -> list[Any]:
    """Fill rasters of one grid. ``task(window)`` returns an array per output; outputs that are None are not written.

    A task may return one item more than there are outputs (counts, say); those items are returned, one a block.
    With an input's name in ``needs_data``, a first array that is NaN everywhere is an error that names that input.
    ``windows`` replaces the job's blocks, for tasks that need whole rows or fixed tiles.
    """
    grid = next(spec.grid for spec in outputs if spec)
    windows = block_windows(grid, job, like) if windows is None else windows
    extras: list[Any] = []
    satisfied = not needs_data
    with ExitStack() as stack:
        writers = [stack.enter_context(create_raster(s, job.creation_options)) if s else None for s in outputs]
        for window, values in stack.enter_context(closing(run_blocks(task, windows, job))):
            for writer, block in zip(writers, values):
                if writer:
                    writer.write(window, block)
            extras.extend(values[len(outputs) :])
            satisfied = satisfied or bool(np.isfinite(values[0]).any())
        if not satisfied:
            raise AltiDemError(
                tr(
                    "{name} has too few valid cells to give any result. Check its extent and its NoData value.",
                    name=needs_data,
                )
            )
    return extras
