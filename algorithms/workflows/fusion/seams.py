"""The seam check: every pair of DEMs that overlap or abut, against 1.5 or 2 times the tolerance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.accuracy import STANDARDS, TERRAIN_CLASSES
from ...core.fusion.conflicts import BETWEEN_BLOCKS, WITHIN_BLOCK
from ...core.fusion.contact import LEAST_OVERLAP
from ...core.fusion.places import FailingSquares
from ...core.fusion.seams import STEP_REACH, abutting_steps, excess, failing_steps
from ...core.grid import Grid, Window
from ...core.terrain import ground_gradient, pixel_gradient, slope_degrees
from ...core.text import tr
from ...io.geodesy.crs import ground_scale, horizontal, to_grid, transform
from ...io.geodesy.datums import Datum
from ...io.reports import plots
from ...io.reports.map_frame import offset_frame
from ...io.reports.report import Report
from ...io.reports.result import Result
from ...io.vectors.shapes import Shapes, union_wkb
from ..runtime.blocks import block_shape, run_blocks
from ..runtime.job import Job, Records
from .frame import GridChoice, common_datum, output_grid
from .pairs import SourcePair, touching
from .sources import Source, checked, no_overlap

# Failing cells are gathered in squares, larger on large overlaps, so that their number is bounded.
_LEAST_SQUARE = 8
_MOST_SQUARES = 20_000


@dataclass(frozen=True)
class SeamLimits:
    """The tolerance is ``tolerance`` sigmas of the less accurate DEM; differences are averaged over ``window`` cells.

    A DEM without a sigma has the accuracy standard's for its ``level``, in the slope classes that ``slopes`` part.
    """

    tolerance: float = 1.0
    window: int = 5
    level: int = 3
    slopes: tuple[float, ...] = TERRAIN_CLASSES


@dataclass(frozen=True)
class Seam:
    """One pair's figures, in metres, of first − second in the user's order."""

    first: str
    second: str
    kind: str
    factor: float
    cells: int
    mean: float
    rms: float
    largest: float
    beyond_limit: int
    failing: int


def check_seams(sources: Sequence[Source], rule: SeamLimits, records: Records, job: Job) -> tuple[Result, Shapes]:
    """The result, and the failing places as polygons in the finest DEM's CRS."""
    inputs = {"sources": {source.number: source.describe() for source in sources}}
    sources = checked(sources)
    datum = common_datum(sources)
    crs = horizontal(sources[0].dem.grid.crs)
    _state_assumptions(sources, datum, rule, job)
    span = output_grid(sources, GridChoice(resolution=max(source.cell for source in sources)))
    pairs = sorted(touching(sources, span), key=lambda pair: sorted((pair.first.number, pair.second.number)))
    seams = []
    places = []
    met: set[int] = set()
    for index, pair in enumerate(pairs):
        seam, squares = _check(pair, rule, datum, job.part(0.95 * index / len(pairs), 0.95 * (index + 1) / len(pairs)))
        if seam:
            seams.append(seam)
            met.update(pair.indices)
            places += [_place(pair, seam, part, crs) for part in squares.places()]
    if not seams:
        raise no_overlap()
    if alone := ", ".join(source.name for index, source in enumerate(sources) if index not in met):
        job.warn(tr("These DEMs meet no other, and were not checked: {names}.", names=alone))
    fields: dict[str, np.ndarray] = {
        name: np.array([place[name] for place in places], kind) for name, kind in _FIELDS.items()
    }
    shapes = Shapes(tuple(place["wkb"] for place in places), crs, fields)
    job.info(_verdict(seams, len(places)))
    figures = {"PASSED": not places, "COUNT": len(places), "PAIRS": len(seams)}
    result = Result("checkseams", inputs, vars(rule), figures, {"pairs": seams})
    return records.write(result, partial(_report, sources, span, seams, places), job), shapes


def _state_assumptions(sources: Sequence[Source], datum: Datum, rule: SeamLimits, job: Job) -> None:
    if any(source.sigma is None and source.sigma_raster is None for source in sources):
        job.warn(
            tr(
                "For DEMs without a sigma the accuracy standard's level {level} is assumed: {sigmas} m from flat "
                "ground to high mountains. Give SIGMAS if yours differ.",
                level=rule.level,
                sigmas=", ".join(map(str, STANDARDS[rule.level][1])),
            )
        )
    if datum.known and not all(source.dem.datum.known for source in sources):
        job.warn(tr("Some DEMs have no known vertical datum, and are taken as they are. Set DATUMS if they differ."))


def _factor(pair: SourcePair) -> float:
    return WITHIN_BLOCK if pair.first.block == pair.second.block else BETWEEN_BLOCKS


def _check(pair: SourcePair, rule: SeamLimits, datum: Datum, job: Job) -> tuple[Seam | None, FailingSquares]:
    side = max(_LEAST_SQUARE, math.ceil(math.sqrt(pair.region.width * pair.region.height / _MOST_SQUARES)))
    windows = pair.region.tiles(*block_shape(job, pair.second.dem))
    sums = np.zeros(5)
    largest = 0.0
    parts = []
    for _, (own, most, squares) in run_blocks(partial(_compare, pair, rule, datum, side), windows, job):
        sums = sums + own
        largest = max(largest, most, key=abs)
        parts.append(squares)
    squares = FailingSquares.joined(parts)
    cells, overlapping, total, power, beyond = sums.tolist()
    if cells < LEAST_OVERLAP and not squares.count.sum():  # too few to pass on
        return None, squares
    names = [source.name for source in sorted((pair.first, pair.second), key=lambda source: source.number)]
    figures = int(cells), total / cells, math.sqrt(power / cells), largest, int(beyond), int(squares.count.sum())
    return Seam(names[0], names[1], "overlap" if overlapping else "abutting", _factor(pair), *figures), squares


def _compare(
    pair: SourcePair, rule: SeamLimits, datum: Datum, side: int, block: Window
) -> tuple[np.ndarray, float, FailingSquares]:
    window = block.padded(max(STEP_REACH, rule.window)).intersection(pair.region.padded(3))
    heights = pair.read(window, datum)
    sigmas = _sigmas(pair, heights, rule, window)
    limit = _factor(pair) * rule.tolerance * np.fmax(*sigmas)
    difference = heights[0] - heights[1]
    overlapping = np.isfinite(difference)
    failing = excess(difference, limit, np.hypot(*sigmas), (rule.window, rule.window))
    for steps in abutting_steps(*heights):
        here = steps.row, steps.column
        own = _factor(pair) * rule.tolerance * np.fmax(sigmas[0][here], sigmas[1][steps.beyond])
        difference[here] = steps.step
        limit[here] = own
        failing[here] |= failing_steps(steps, own)
    inner = block.within(window)
    difference = difference[inner] * (1 if pair.first.number < pair.second.number else -1)
    known = difference[np.isfinite(difference)].astype(np.float64)
    sums = len(known), overlapping[inner].sum(), known.sum(), known @ known, (np.abs(difference) > limit[inner]).sum()
    row, column = np.nonzero(failing[inner])
    squares = FailingSquares.of(
        column + block.column, row + block.row, difference[row, column], limit[inner][row, column], side
    )
    return np.array(sums), float(known[np.abs(known).argmax()]) if len(known) else 0.0, squares


def _sigmas(pair: SourcePair, heights: Sequence[np.ndarray], rule: SeamLimits, window: Window) -> list[np.ndarray]:
    """Both DEMs' sigmas on the window. Heights are voided where a sigma raster says that they are not to be used."""
    sigmas = []
    for source, own in zip((pair.first, pair.second), heights):
        sigma = source.sigmas(pair.grid, window, own)
        if sigma is None:
            surface = np.pad(np.where(np.isnan(heights[1]), heights[0], heights[1]), 1, mode="edge")
            inverse = ground_scale(pair.grid).inverse_over(*window.pixels())
            slope = slope_degrees(*ground_gradient(*pixel_gradient(surface), inverse))
            # Beside a void the slope is unknown, and falls in the last, most lenient class.
            sigma = np.array(STANDARDS[rule.level][1], np.float32)[np.digitize(slope, rule.slopes)]
        sigmas.append(np.broadcast_to(np.asarray(sigma, np.float32), window.shape))
    for own, sigma in zip(heights, sigmas):
        own[np.isnan(sigma)] = np.nan
    return sigmas


_FIELDS = {
    **dict.fromkeys(("first", "second", "kind"), object),
    "cells": np.int64,
    **dict.fromkeys(("mean", "largest", "limit"), np.float64),
}


def _place(pair: SourcePair, seam: Seam, squares: FailingSquares, crs: str) -> dict[str, Any]:
    left, top, right, bottom = squares.bounds.T
    columns, rows = np.column_stack([left - 0.5, right + 0.5]), np.column_stack([top - 0.5, bottom + 0.5])
    x, y = transform(*pair.grid.to_map(columns[:, [0, 1, 1, 0]], rows[:, [0, 0, 1, 1]]), pair.grid.crs, crs)
    cells = int(squares.count.sum())
    return {
        "wkb": union_wkb(x, y),
        "centres": (x.mean(axis=1), y.mean(axis=1)),
        "first": seam.first,
        "second": seam.second,
        "kind": seam.kind,
        "cells": cells,
        "mean": squares.total.sum() / cells,
        "largest": max(squares.highest.max(), squares.lowest.min(), key=abs),
        "limit": squares.limit.sum() / cells,
    }


def _verdict(seams: Sequence[Seam], places: int) -> str:
    if not places:
        return tr("Passed: all {count} pairs of DEMs that meet are within their limits.", count=len(seams))
    failed = sum(seam.failing > 0 for seam in seams)
    return tr(
        "Failed: {failed} of {count} pairs of DEMs exceed their limits, in {places:,} places.",
        failed=failed,
        count=len(seams),
        places=places,
    )


def _report(sources: Sequence[Source], span: Grid, seams: Sequence[Seam], places: Sequence[dict[str, Any]]) -> Report:
    report = Report(tr("Seam check"))
    report.verdict(_verdict(seams, len(places)), not places)
    figure, axes = plots.new_figure(height=4.5)

    def kilometres(x: np.ndarray, y: np.ndarray, crs: str) -> np.ndarray:
        return np.divide(ground_scale(span).to_metres(*to_grid(span, x, y, crs)), 1000)

    for source in sources:
        axes.plot(*kilometres(*source.dem.grid.outline(), source.dem.grid.crs), color=plots.BLUE, linewidth=0.8)
    if places:
        centres = np.concatenate([place["centres"] for place in places], axis=1)
        axes.scatter(*kilometres(centres[0], centres[1], span.crs), s=8, marker="s", color=plots.RED, linewidths=0)
    offset_frame(axes)
    report.figure(figure, tr("The outlines of the DEMs, and the failing places in red."))
    kinds = {"overlap": tr("overlap"), "abutting": tr("abutting")}
    header = [tr("First DEM"), tr("Second DEM"), tr("Contact"), tr("Factor"), tr("Cells"), tr("Mean (m)"), "RMS (m)"]
    header += [tr("Maximum (m)"), tr("Cells over the limit"), tr("Failing cells")]
    worst_first = sorted(seams, key=lambda seam: -seam.failing)
    report.table(header, [tuple({**vars(seam), "kind": kinds[seam.kind]}.values()) for seam in worst_first])
    report.paragraph(
        tr(
            "Differences are first − second. Noise alone carries single cells over the limit, so a cell fails only if "
            "its surroundings are over it too, or if it is too far out for noise."
        )
    )
    return report
