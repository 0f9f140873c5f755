"""The volumes of zones above and below a base, from one survey."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.columns import chosen_column
from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.points import as_numbers
from ...core.text import tr
from ...core.units import FOOT, METRE
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import values_on
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ...io.vectors.faces import Faces
from ...io.vectors.shapes import Shapes, invalid_shapes, outlines_on, overlapping_shapes
from ..runtime.blocks import run_blocks, write_blocks
from ..runtime.job import Job, Records
from .bases import BaseKind
from .design import Design, place_design
from .pile import Pile, Yard
from .quantities import Quantities
from .volume_report import volume_report, volume_summary

# t/m³, from loose wood chips to lead. A larger number is in kg/m³ or lb/ft³.
LEAST_DENSITY, MOST_DENSITY = 0.01, 12.0
# Metres. A given base that lies further from the survey on average is likely in another datum or unit.
_FAR_BASE = 25.0
# It is in another unit if converting it between feet and metres leaves less than this share of that distance.
_UNIT_FIT = 0.2
_DEPTH_TILE = 1024


@dataclass(frozen=True)
class VolumeSettings:
    """``level`` is in the DEM's own unit, ``density`` in t/m³, and the ``accuracy`` of the heights in metres.

    ``design_unit`` is the metres of the heights of faces, if the user has chosen it. Things over a pile are left out by
    default only where the base follows the toe, since earthworks may have narrow forms of their own.
    """

    base: BaseKind = BaseKind.TOE
    level: float | None = None
    design: Raster | Faces | None = None
    design_unit: float | None = None
    name_field: str = ""
    density: float | None = None
    density_field: str = ""
    accuracy: float = 0.0
    leaves_things_out: bool | None = None
    in_yards: bool = False


def measure_volumes(
    dem: Raster, zones: Shapes, settings: VolumeSettings, depth: PathLike | None, records: Records, job: Job
) -> tuple[Result, Shapes]:
    """The result, and the zones with their volumes. ``depth`` is a raster of the heights above the bases."""
    names = zones.labels(settings.name_field)
    _check_zones(zones, names, job)
    densities = _densities(zones, settings)
    leaves_out = settings.base.follows_the_toe if settings.leaves_things_out is None else settings.leaves_things_out
    yard = Yard(dem, outlines_on(zones, dem.grid), settings.base, _given_base(dem, settings, job), leaves_out)
    piles = [pile for _, pile in run_blocks(yard.measure, range(len(zones)), job.part(0, 0.5 if depth else 0.9))]
    if not any(pile.is_measured for pile in piles):
        raise AltiDemError(
            tr(
                "No zone of {zones} lies on valid cells of {name}, with its outline and its base. Check the CRS of "
                "both, and the selection.",
                zones=zones.name,
                name=dem.name,
            )
        )
    _check_given_base(yard, piles, job)
    # An offset of the whole survey moves a toe with its pile.
    of_heights = 0.0 if settings.base.follows_the_toe else settings.accuracy
    quantities = Quantities(names, piles, densities, of_heights, settings.in_yards)
    quantities.warn(leaves_out, job)
    if depth:
        _write_depth(yard, piles, depth, job.part(0.5, 0.9))

    rows = quantities.rows()
    inputs = {"dem": dem.path, "zones": zones.name, "design": settings.design and settings.design.name}
    chosen = {"base": settings.base.value, "level": settings.level, "density": settings.density, "accuracy": of_heights}
    result = Result("measurevolume", inputs, chosen, quantities.figures(), {"zones": rows})
    job.info(volume_summary(quantities))
    return records.write(result, partial(volume_report, yard, quantities, job), job), zones.with_rows(rows)


def _check_zones(zones: Shapes, names: list[str], job: Job) -> None:
    if invalid := invalid_shapes(zones):
        raise AltiDemError(
            tr(
                "These zones of {name} have invalid geometry, such as an outline that crosses itself: {names}. Repair "
                "them with Fix geometries.",
                name=zones.name,
                names=", ".join(names[index] for index in invalid[:10]),
            )
        )
    if pairs := overlapping_shapes(zones):
        listed = "; ".join(f"{names[first]}, {names[second]}" for first, second in pairs[:10])
        job.warn(tr("These zones overlap, so the totals count their shared part twice: {names}.", names=listed))


def _densities(zones: Shapes, settings: VolumeSettings) -> np.ndarray:
    """A zone's own, or else the one for all."""
    densities = np.full(len(zones), settings.density or math.nan)
    if not settings.density_field:
        return densities
    column = chosen_column(list(zones.fields), settings.density_field, zones.name, "DENSITY_FIELD")
    own = as_numbers(zones.fields[column])
    if (is_wrong := (own < LEAST_DENSITY) | (own > MOST_DENSITY)).any():
        raise AltiDemError(
            tr(
                "The field {field} holds the density {value:g}. Give densities in tonnes per cubic metre, such as 1.6.",
                field=column,
                value=own[is_wrong][0],
            )
        )
    return np.where(np.isnan(own), densities, own)


def _given_base(dem: Raster, settings: VolumeSettings, job: Job) -> float | Design | None:
    for kind, value, parameter in (
        (BaseKind.LEVEL, settings.level, "LEVEL"),
        (BaseKind.DESIGN, settings.design, "DESIGN"),
    ):
        if settings.base is kind and value is None:
            raise AltiDemError(tr("This base needs {name}. Give it, or choose another BASE.", name=parameter))
        if settings.base is not kind and value is not None:
            job.warn(tr("{name} is not used, because BASE names another base.", name=parameter))
    if settings.base is BaseKind.DESIGN and settings.design is not None:
        return place_design(settings.design, dem, settings.design_unit, job)
    return (
        settings.level * (dem.unit or METRE) if settings.base is BaseKind.LEVEL and settings.level is not None else None
    )


def _check_given_base(yard: Yard, piles: list[Pile], job: Job) -> None:
    """A design is never moved, so one in another unit or datum would give a plausible wrong volume."""
    area = sum(pile.sums.area for pile in piles)
    depth = sum(pile.net for pile in piles) / area
    if not isinstance(yard.given, Design) or abs(depth) < _FAR_BASE:
        return
    surface = sum(pile.sums.of_surface for pile in piles) / area
    values = {"design": yard.given.name, "name": yard.dem.name, "base": surface - depth, "surface": surface}
    found = tr("The design {design} lies at {base:,.1f} m on average, and {name} at {surface:,.1f} m.", **values)
    if min(abs(surface - (surface - depth) * factor) for factor in (FOOT, 1 / FOOT)) < _UNIT_FIT * abs(depth):
        cure = tr("One of them seems to be in feet and the other in metres. Choose HEIGHT_UNIT and DESIGN_UNIT.")
        raise AltiDemError(f"{found} {cure}")
    job.warn(f"{found} " + tr("Check that both are in the same vertical datum."))


def _write_depth(yard: Yard, piles: list[Pile], path: PathLike, job: Job) -> None:
    """Over the part of the DEM that the zones span."""
    boxes = yard.outlines.boxes[[pile.is_measured for pile in piles]]
    span = Window.around(boxes[:, ::2], boxes[:, 1::2]).intersection(yard.dem.grid.window)
    grid = yard.dem.grid.cut(span)
    tiles = list(grid.window.tiles(_DEPTH_TILE, _DEPTH_TILE))
    write_blocks(partial(_depth, yard, piles, span), [values_on(path, grid)], job, windows=tiles)


def _depth(yard: Yard, piles: list[Pile], span: Window, window: Window) -> tuple[np.ndarray]:
    window = window._replace(column=window.column + span.column, row=window.row + span.row)
    depth = np.full(window.shape, np.nan, np.float32)
    for index in yard.outlines.meeting(window):
        base = piles[index].base
        part = yard.outlines.window(index).intersection(window)
        if base and not part.empty:
            cells = yard.cells(index, base, part)
            np.copyto(depth[part.within(window)], cells.depth, where=cells.shares >= 0.5)
    return (depth,)
