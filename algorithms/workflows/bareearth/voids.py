"""Filling a DEM's voids, from a second DEM where there is one and from the rim elsewhere."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.bareearth.spline import MEMBRANE
from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.registration.methods import Settings
from ...core.registration.shift import NoHorizontalSolution, Shift
from ...core.text import tr
from ...io.bareearth.exact import exact_like, with_changes
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import datum_offset_on, footprint_on, read_on
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ...io.vectors.shapes import Outlines, Shapes
from ..control.errors import NoControl
from ..control.reference import Reference
from ..registration.apply import shifted
from ..registration.find import find_shift
from ..runtime.blocks import write_blocks
from ..runtime.job import Job, Records
from ..runtime.scratch import Scratch, scratch_beside
from .areas import covered, place_polygons
from .infill import Infill, fixed_tiles, prepare_infill
from .stiffness import choose_stiffness, sample_windows
from .summary import summary_report
from .void_map import VoidMap, map_voids

# A shift is applied if it leaves at most this share of the misfit in detail. That is measured over this many cells of
# the coarser DEM, in this many squares of this side.
_BETTER_FIT = 0.95
_LAG_CELLS = 2
_PATCHES = 24
_PATCH = 96


@dataclass(frozen=True)
class VoidSettings:
    """The largest void in square metres; whether margins are filled too; the spline's stiffness in cells; and
    whether a second DEM is co-registered first."""

    max_area: float | None = None
    margins: bool = False
    stiffness: float | None = None
    register: bool = True


def fill_voids(
    dem: Raster,
    fill: Raster | None,
    areas: Shapes | None,
    settings: VoidSettings,
    output: PathLike,
    records: Records,
    job: Job,
) -> Result:
    outlines = place_polygons(areas, dem, job)
    most_cells = math.inf if settings.max_area is None else settings.max_area / dem.scale.cell_size**2
    with scratch_beside(output) as scratch:
        holed = scratch.write(partial(_cut, dem, outlines), dem.grid, job.part(0, 0.1), dem.name)[0]
        borrowed = 0
        shift = None
        if fill is not None:
            shift = _horizontal_shift(fill, dem, areas, job.part(0.1, 0.2)) if settings.register else None
            second = shifted(fill, shift) if shift else fill
            holed, borrowed = _borrow(dem, holed, second, outlines, most_cells, scratch, job.part(0.2, 0.4))
        voids = map_voids(holed, most_cells, settings.margins, job.part(0.4, 0.45))
        stiffness = (
            choose_stiffness(holed if dem.water is None else dem.land)
            if settings.stiffness is None
            else settings.stiffness
        )
        infill = prepare_infill(holed, stiffness, scratch, job.part(0.45, 0.55))
        task = partial(_fill_tile, dem, infill, voids, outlines)
        spec = exact_like(output, dem)
        counts = write_blocks(task, [spec], job.part(0.55, 1), windows=fixed_tiles(dem.grid))
    filled, left = np.sum(counts, axis=0).tolist()
    verdict = tr(
        "{count:,} cells were filled, {borrowed:,} of them from the second DEM.", count=filled, borrowed=borrowed
    )
    job.info(verdict)
    if left:
        job.warn(
            tr(
                "{count:,} cells remain NoData: they are a margin around the data, or their void is larger than "
                "MAX_AREA. Tick MARGINS or raise the limit to fill them.",
                count=left,
            )
        )
    result = Result(
        "fillvoids",
        {"dem": dem.path, "fill": fill and fill.path, "areas": areas.name if areas is not None else None},
        {
            "max_area": settings.max_area,
            "margins": settings.margins,
            "stiffness": stiffness,
            "register": settings.register,
        },
        {"FILLED_COUNT": filled, "VOID_COUNT": left},
        {"from_fill": borrowed, "fill_shift": shift and {"dx": shift.dx, "dy": shift.dy}},
    )
    rows = {tr("Cells filled"): filled, tr("Cells from the second DEM"): borrowed, tr("Cells left as NoData"): left}
    return records.write(result, lambda: summary_report(tr("Fill voids (NoData)"), rows, dem, output, verdict), job)


def _horizontal_shift(fill: Raster, dem: Raster, areas: Shapes | None, job: Job) -> Shift | None:
    """What lays the second DEM on the first; None if it lies there already, or if the ground cannot tell.

    Its height is left alone, since the delta surface matches that at every rim.
    """
    reference = Reference(raster=dem.land, exclude=areas)
    try:
        shift = find_shift(fill, reference, Settings(fallback=True), job.silenced()).shift
    except (NoControl, NoHorizontalSolution):
        job.warn(
            tr(
                "{fill} could not be co-registered with {dem}, and is used where it lies. Check that both show the "
                "same ground around the voids.",
                fill=fill.name,
                dem=dem.name,
            )
        )
        return None
    shift = replace(shift, dz=0.0)
    # A tilt between the two DEMs can pass for a small shift, which would then lay their detail further apart.
    if not _detail_misfit(dem.land, shifted(fill, shift)) < _BETTER_FIT * _detail_misfit(dem.land, fill):
        return None
    job.info(
        tr(
            "{fill} was co-registered: it is moved {dx:+.2f} m east and {dy:+.2f} m north.",
            fill=fill.name,
            dx=shift.dx,
            dy=shift.dy,
        )
    )
    return shift


def _detail_misfit(dem: Raster, fill: Raster) -> float:
    """The median second difference of DEM − second DEM: what a delta surface cannot carry into a void."""
    lag = min(math.ceil(_LAG_CELLS * max(fill.scale.cell_size / dem.scale.cell_size, 1)), _PATCH // 4)
    found = []
    for window in sample_windows(footprint_on(fill.grid, dem.grid), _PATCH, _PATCHES):
        difference = dem.read(window) - read_on(fill, dem.grid, window)
        found += [np.diff(difference[::lag, ::lag], 2, axis).ravel() for axis in (0, 1)]
    bends = np.abs(np.concatenate(found))
    return float(np.median(bends[np.isfinite(bends)])) if np.isfinite(bends).any() else math.inf


def _cut(dem: Raster, areas: Outlines, window: Window) -> tuple[np.ndarray]:
    return (np.where(covered(areas, window), np.nan, dem.read(window)),)


def _borrow(
    dem: Raster, holed: Raster, fill: Raster, areas: Outlines, most_cells: float, scratch: Scratch, job: Job
) -> tuple[Raster, int]:
    """Grohman, Kroenung and Strebeck's delta surface: the second DEM plus the two DEMs' interpolated difference."""
    difference, shared = scratch.write(partial(_difference, dem, holed, fill), dem.grid, job.part(0, 0.3))
    if not any(shared):
        raise AltiDemError(
            tr(
                "{fill} and {dem} have no valid cell in common, so their heights cannot be matched. Use a second DEM "
                "that covers the voids and the ground around them.",
                fill=fill.name,
                dem=dem.name,
            )
        )
    voids = map_voids(holed, most_cells, True, job.part(0.3, 0.35))
    task = partial(
        _borrow_tile, dem, fill, prepare_infill(difference, MEMBRANE, scratch, job.part(0.35, 0.5)), voids, areas
    )
    merged, counts = scratch.write(task, dem.grid, job.part(0.5, 1), windows=fixed_tiles(dem.grid))
    return merged, sum(counts)


def _second(dem: Raster, fill: Raster, window: Window) -> np.ndarray:
    offset = datum_offset_on(dem.grid, window, fill.datum, dem.datum, source_crs=fill.grid.crs)
    return read_on(fill, dem.grid, window, "extended") + offset


def _difference(dem: Raster, holed: Raster, fill: Raster, window: Window) -> tuple[np.ndarray, bool]:
    difference = holed.read(window) - _second(dem, fill, window)
    return difference, bool(np.isfinite(difference).any())


def _wanted(voids: VoidMap, areas: Outlines, heights: np.ndarray, window: Window) -> np.ndarray:
    return voids.wanted(window) | (covered(areas, window) & np.isnan(heights))


def _borrow_tile(
    dem: Raster, fill: Raster, difference: Infill, voids: VoidMap, areas: Outlines, window: Window
) -> tuple[np.ndarray, int]:
    heights = voids.raster.read(window)
    wanted = _wanted(voids, areas, heights, window)
    if wanted.any():
        second = _second(dem, fill, window)
        wanted &= np.isfinite(second)
        heights[wanted] = (second + difference.over(window, wanted))[wanted]
    return heights, int(np.isfinite(heights[wanted]).sum())


def _fill_tile(
    dem: Raster, infill: Infill, voids: VoidMap, areas: Outlines, window: Window
) -> tuple[np.ndarray, tuple[int, int]]:
    heights = infill.raster.read(window)
    wanted = _wanted(voids, areas, heights, window)
    heights = np.where(wanted, infill.over(window, wanted), heights)
    changed = np.isnan(dem.read(window)) | covered(areas, window)
    void = np.isnan(heights)
    return with_changes(dem, window, heights, changed), (int((changed & ~void).sum()), int(void.sum()))
