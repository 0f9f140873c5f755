"""After fusion: cross-validated accuracy, seam steps, slope consistency and jumps."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.fusion.continuity import jumps, seam_steps, slopes
from ...core.grid import Window
from ...core.open_ground import find_open_ground
from ...core.points import Points
from ...core.statistics import Accuracy, rms
from ...io.geodesy.crs import ground_scale, to_grid
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from .checkpoints import heights_at
from .mosaic import SEAM_SQUARE, BlendedTile, Mosaic, Tally
from .prepare import Prepared
from .settings import FusionSettings
from .sources import scattered_windows
from .writing import Written

_SQUARES = 24


@dataclass(frozen=True)
class SourceAccuracy:
    """One source as given and as aligned, and the result, on the same points.

    The first takes a further pass over the source, and is None unless there is a report or a result file to hold it.
    """

    given: Accuracy | None
    aligned: Accuracy
    fused: Accuracy


@dataclass(frozen=True)
class HeldOut:
    """``dh`` is the result − reference at ``points``, and ``expected`` its sigma, with that of the reference.

    ``is_open`` leaves out the points over which the result shows trees, which are no error of a surface model.
    """

    points: Points
    dh: np.ndarray
    expected: np.ndarray
    sigma: np.ndarray
    is_open: np.ndarray
    sources: list[SourceAccuracy]

    @property
    def within_two_sigmas(self) -> float:
        return float(np.mean(np.abs(self.dh[self.is_open]) < 2 * self.expected[self.is_open]))


def held_out_accuracy(
    prepared: Prepared, written: Written, settings: FusionSettings, as_given: bool, job: Job
) -> HeldOut | None:
    """From the heights that were taken at the points while the blocks were fused, and each source's `Optimism`."""
    checks = written.tally.checks
    if prepared.pool is None or not checks or any(control and control.is_spent for control in prepared.pool.controls):
        return None
    points = prepared.pool.points

    def collected(parts: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        values = np.full(len(points), np.nan)
        for indices, part in parts:
            values[indices] = part
        return np.where(written.spent, np.nan, values)

    fused, sigma, bulge = (
        collected((c.points, getattr(c, name)) for c in checks) for name in ("fused", "sigma", "bulge")
    )
    dh = fused - points.z
    accuracies = []
    for index, optimism in enumerate(prepared.optimism):
        share = collected((c.points, c.shares[index]) for c in checks if index in c.shares)
        dh += np.where(share > 0, share * optimism.over(len(points)), 0)
    if not np.isfinite(dh).any():
        return None
    for index, source in enumerate(prepared.given):
        aligned = collected((c.points, c.sources[index]) for c in checks if index in c.sources) - points.z
        aligned += prepared.optimism[index].over(len(points))
        common = np.isfinite(aligned + dh)
        given = None
        if as_given:
            part = job.part(index / len(prepared.given), (index + 1) / len(prepared.given))
            given = Accuracy.of(heights_at(source, points.take(common), prepared.datum, part) - points.z[common])
        accuracies.append(SourceAccuracy(given, Accuracy.of(aligned[common]), Accuracy.of(dh[common])))
    expected = np.sqrt(sigma**2 + settings.reference_sigma**2 + bulge**2)
    is_open = np.isfinite(dh)
    if any(source.shows_trees for source in prepared.aligned):
        grid = written.mosaic.grid
        east, north = ground_scale(grid).to_metres(*to_grid(grid, points.x, points.y, points.crs))
        is_open = find_open_ground(dh, east, north).is_open
    return HeldOut(points, dh, expected, sigma, is_open, accuracies)


@dataclass(frozen=True)
class Continuity:
    """Figures from a sample of the result, in metres and degrees.

    A step is the RMS of `excess_rise` between neighbours: across seams, and two cells away on their rougher
    side. A jump is a cell more than five sigmas from the median of its 3×3 neighbourhood. ``slope_differences``
    is each source's RMS difference in slope from the result.
    """

    cells: int
    seam_pairs: int
    seam_step: float
    ordinary_step: float
    jumps: int
    largest_jump: float
    slope_differences: list[float]


def continuity(mosaic: Mosaic, tally: Tally, job: Job) -> Continuity:
    squares = sorted(tally.seams)
    chosen = [squares[index] for index in np.random.default_rng(0).permutation(len(squares))[:_SQUARES]]
    windows = [Window(c * SEAM_SQUARE, r * SEAM_SQUARE, SEAM_SQUARE, SEAM_SQUARE) for c, r in chosen]
    items = [(window.intersection(mosaic.grid.window), True) for window in windows]
    items += [(window, False) for window in scattered_windows(mosaic.grid.window, _SQUARES)]
    found: dict[Any, list[np.ndarray]] = defaultdict(lambda: [np.zeros(0)])
    for _, measures in run_blocks(partial(_measure, mosaic), items, job):
        for key, values in measures:
            found[key].append(values[np.isfinite(values)])
    seam, jump, *sides = (np.concatenate(found[key]) for key in ("seam", "jump", "fuller", "thinner"))
    ordinary = float(np.fmax.reduce([rms(side) for side in sides]))
    of_slopes = [rms(np.concatenate(found[index])) for index in range(len(mosaic.sources))]
    largest = float(jump.max(initial=0))
    return Continuity(len(jump), len(seam), rms(seam), ordinary, np.count_nonzero(jump), largest, of_slopes)


def _measure(mosaic: Mosaic, item: tuple[Window, bool]) -> list[tuple[Any, np.ndarray]]:
    window, at_seam = item
    pieces = mosaic.pieces(window)
    return [found for piece in pieces for found in (_steps(piece) if at_seam else _surface(mosaic, piece))]


def _steps(piece: BlendedTile) -> list[tuple[Any, np.ndarray]]:
    inner = piece.tile.within(piece.window)
    present = [layer.present for layer in piece.layers.values()]
    steps = (seam_steps(piece.blend.heights, present, axis) for axis in (0, 1))
    return [(key, values[inner]) for each in steps for key, values in zip(("seam", "fuller", "thinner"), each)]


def _surface(mosaic: Mosaic, piece: BlendedTile) -> list[tuple[Any, np.ndarray]]:
    inner = piece.tile.within(piece.window)
    inverse = ground_scale(mosaic.grid).inverse_over(*piece.window.pixels())
    fused = slopes(piece.blend.heights, inverse)
    differences = [(index, (slopes(layer.heights, inverse) - fused)[inner]) for index, layer in piece.layers.items()]
    return [("jump", jumps(piece.blend.heights, piece.blend.sigma)[inner]), *differences]
