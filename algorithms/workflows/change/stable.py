"""Finding the stable ground of a stack."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from ...core.designs import is_design
from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.statistics import height_step
from ...core.text import tr
from ...io.geodesy.crs import to_grid
from ...io.rasters.raster import Raster
from ...io.vectors.shapes import Outlines, Shapes, outlines_on
from ..control.mask import Mask
from ..runtime.job import Job
from .stack import Stack, no_overlap
from .survey import CellSample, MarkedGround, survey

AUTOMATIC = "automatic"
SHIFT = "shift"
LEVEL = "level"
NONE = "none"
ALWAYS = "always"
# The fewest cells on which errors are measured, and on which a horizontal shift is.
LEAST_CELLS = 30
LEAST_SHIFT_CELLS = 200
# A look for relief or for rounding reads squares of this many cells a side; for rounding, this many of them.
_GLANCE = 64
_GLANCES = 3


@dataclass(frozen=True)
class Stability:
    """Stable ground lies in ``stable``, if given, and outside ``exclude`` and ``mask``.

    ``align`` says what is done there: automatic is a shift if any ground is marked, and else nothing. ``surfaces`` says
    when a tilt, dome or undulation may be removed: automatic, never (`NONE`) or always.
    """

    align: str = SHIFT
    stable: Shapes | None = None
    exclude: Shapes | None = None
    mask: Mask | None = None
    surfaces: str = AUTOMATIC

    def describe(self) -> dict[str, Any]:
        """For a result's ``inputs``."""
        names = {"stable": getattr(self.stable, "name", None), "exclude": getattr(self.exclude, "name", None)}
        return {**names, "exclude_raster": self.mask.raster.path if self.mask else None}


@dataclass(frozen=True)
class StableGround:
    """A sample of it. ``is_marked`` says that the user told it from unstable ground, and it is not just assumed."""

    stack: Stack
    ground: MarkedGround
    cells: CellSample
    is_marked: bool

    def rounding_step(self) -> float:
        """The coarsest step in metres to which the heights of any DEM are rounded; 0 if none are."""
        glances = (self._glances(index, dem.land) for index, dem in enumerate(self.stack.dems))
        return max(map(height_step, chain(*glances)), default=0.0)

    def design(self) -> Raster | None:
        """The DEM that is made of planes while the others are not."""
        designs = [dem for index, dem in enumerate(self.stack.dems) if all(map(is_design, self._glances(index, dem)))]
        return designs[0] if len(designs) == 1 else None

    def _glances(self, index: int, dem: Raster) -> Iterator[np.ndarray]:
        """Squares of a layer's stored cells, which neither resampling nor a change of datum has blurred."""
        known = np.flatnonzero(np.isfinite(self.cells.heights[index]))
        for cell in known[:: len(known) // _GLANCES + 1]:
            x, y = self.stack.grid.to_map(self.cells.column[cell], self.cells.row[cell])
            column, row = to_grid(dem.grid, x, y, self.stack.grid.crs)
            yield dem.read(Window(int(column), int(row), 0, 0).padded(_GLANCE // 2))


def find_stable_ground(stack: Stack, stability: Stability, zones: Outlines | None, job: Job) -> StableGround:
    """``zones`` count as unstable, unless stable ground is given. A constant sea or lake is never stable ground.

    But level ground is all that a flat site has: its stack comes back with no water.
    """
    inside = outlines_on(stability.stable, stack.grid) if stability.stable is not None else None
    excluded = [outlines_on(stability.exclude, stack.grid)] if stability.exclude is not None else []
    marked = MarkedGround(inside, excluded, stability.mask)
    is_marked = bool(inside is not None or excluded or stability.mask)
    if any(dem.water for dem in stack.dems) and not all(map(_has_relief, stack.dems)):
        stack = stack.without_water()
    if zones is not None and inside is None:
        found = _outside_zones(stack, replace(marked, outside=[*excluded, zones]), job)
        if found is not None:
            return found
        job.warn(
            tr(
                "ZONES leave almost no ground outside them, so most of their own ground is assumed stable. Mark what "
                "changed in EXCLUDE, or what did not in STABLE. For cut and fill against a design, use "
                '"Measure volumes" (measurevolume).'
            )
        )
        job = job.part(1, 1)
    cells = survey(stack, marked, job)
    if len(cells) < LEAST_CELLS and (level := _on_level_ground(stack, marked, job.part(1, 1))):
        return replace(level, is_marked=is_marked)
    found = StableGround(stack, marked, cells, is_marked)
    require_cells(found, job.part(1, 1))
    return found


def _outside_zones(stack: Stack, ground: MarkedGround, job: Job) -> StableGround | None:
    cells = survey(stack, ground, job)
    if len(cells) >= LEAST_SHIFT_CELLS:
        return StableGround(stack, ground, cells, is_marked=True)
    return _on_level_ground(stack, ground, job.part(1, 1))


def _on_level_ground(stack: Stack, ground: MarkedGround, job: Job) -> StableGround | None:
    """Where piles stand on an exactly level yard in every DEM, the yard cannot be told from a lake."""
    if not any(dem.water for dem in stack.dems):
        return None
    stack = stack.without_water()
    cells = survey(stack, ground, job)
    if len(cells) < LEAST_SHIFT_CELLS:
        return None
    job.warn(
        tr(
            "The only stable ground is exactly level, and is used for lack of any other. If it is a sea or a lake, the "
            "DEMs' offset and errors are unknown, and the uncertainty is too small. Mark stable land if there is any."
        )
    )
    return StableGround(stack, ground, cells, is_marked=True)


def _has_relief(dem: Raster) -> bool:
    column, row = (max(size - _GLANCE, 0) // 2 for size in (dem.grid.width, dem.grid.height))
    return _varies(dem.read(Window(column, row, _GLANCE, _GLANCE))) or _varies(dem.overview()[0])


def _varies(heights: np.ndarray) -> bool:
    known = heights[np.isfinite(heights)]
    return bool(known.size and np.ptp(known) > 0)


def require_cells(found: StableGround, job: Job) -> None:
    if len(found.cells) >= LEAST_CELLS:
        return
    if not len(survey(found.stack, MarkedGround(), job) if found.is_marked else found.cells):
        raise no_overlap(found.stack.dems)
    raise AltiDemError(
        tr(
            "The DEMs overlap on too little stable ground: {count} cells were found, and {least} are needed to measure "
            "their errors. Use DEMs that overlap more, exclude less ground, or widen STABLE.",
            count=len(found.cells),
            least=LEAST_CELLS,
        )
    )
