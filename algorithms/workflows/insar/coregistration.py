"""Where each pixel of the primary lies in the secondary: predicted from the orbits, refined by correlation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Callable

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.insar import speckle
from ...core.insar.field import ChebyshevField
from ...core.insar.neighbourhood import phasors
from ...core.insar.pair import Pair
from ...core.insar.speckle import ImageSpectrum
from ...core.progress import checkpoint
from ...core.statistics import inliers, rms
from ...core.text import tr
from ...io.insar.slc import Slc, raw_tops
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from .surface import RadarSurface

SMALLEST_IMAGE = 24
_PIECE = 320
_LEAST_PEAK = 6.0
# Images that match in place to this many pixels have been coregistered already.
_IN_PLACE = 0.04


@dataclass(frozen=True, eq=False)
class AlignedPair:
    """Reads the two images on one frame, with the phase of the ellipsoid or of ``surface`` removed.

    ``fields`` give that phase, and the secondary's column and row. ``correction`` adds planes in (1, column, row) to
    those two. ``in_place`` leaves the secondary's pixels as they are, and without ``flatten`` so is its phase.
    """

    primary: Slc
    secondary: Slc
    pair: Pair
    fields: list[ChebyshevField]
    spectra: tuple[ImageSpectrum, ImageSpectrum]
    surface: RadarSurface | None
    looks: tuple[int, int]
    in_place: bool = False
    flatten: bool = True
    correction: np.ndarray = field(default_factory=lambda: np.zeros((2, 3)))
    matches: int = 0
    scatter: float = float("nan")

    def heights(self, window: Window) -> Any:
        if self.surface is None:
            return 0.0
        cells = [(pixels - (count - 1) / 2) / count for pixels, count in zip(window.pixels(), self.looks)]
        return self.surface.heights_at(*cells)

    def positions(self, window: Window, heights: Any) -> list[np.ndarray]:
        """The secondary's columns and rows."""
        columns, rows = window.pixels()
        if self.in_place:
            return list(np.broadcast_arrays(columns, rows))
        planes = zip(self.fields[1:], self.correction)
        return [each.on(columns, rows, heights) + (a + b * columns + c * rows) for each, (a, b, c) in planes]

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Both images, each zero wherever either has no data."""
        first = self.primary.read(window)
        heights = np.broadcast_to(self.heights(window), window.shape)
        needed = window if self.in_place else self._needed(window, heights)
        source = self.secondary.read(needed)
        second = np.empty_like(first)
        for piece in window.tiles(_PIECE, _PIECE):
            checkpoint()
            place = piece.within(window)
            values = source[place] if self.in_place else self._resample(source, needed, piece, heights[place])
            second[place] = (
                values * phasors(self.fields[0].on(*piece.pixels(), heights[place])) if self.flatten else values
            )
        missing = (first == 0) | (second == 0)
        first[missing] = second[missing] = 0
        return first, second

    def _needed(self, window: Window, heights: np.ndarray) -> Window:
        columns, rows = (np.linspace(pixels.min(), pixels.max(), 5) for pixels in window.pixels())
        corners = [
            np.array([each.on(columns, rows, height) for height in (heights.min(), heights.max())])
            + (a + b * columns + c * rows[:, None])
            for each, (a, b, c) in zip(self.fields[1:], self.correction)
        ]
        return Window.around(*corners).padded(speckle.TAPS)

    def _resample(self, source: np.ndarray, held: Window, piece: Window, heights: np.ndarray) -> np.ndarray:
        column, row = self.positions(piece, heights)
        part = Window.around(column, row).padded(speckle.TAPS // 2 + 1)
        image = source[part.within(held)]
        centre = self.spectra[1].centre(column.mean(), row.mean())
        column, row = column - part.column, row - part.row
        values = speckle.resample(image, column, row, centre)
        if not image.all():
            values[_without_data(image)[np.rint(row).astype(int), np.rint(column).astype(int)]] = 0
        return values


def _without_data(image: np.ndarray) -> np.ndarray:
    """Zeros beside another zero: a lone one is only a faint echo, rounded."""
    zero = image == 0
    return zero & (np.roll(zero, 1, 0) | np.roll(zero, -1, 0)) & (np.roll(zero, 1, 1) | np.roll(zero, -1, 1))


def patches(window: Window, size: int, most: int) -> list[Window]:
    """Up to ``most`` × ``most`` equal squares, spread evenly without overlap."""
    sides = [min(size, extent) for extent in (window.width, window.height)]
    starts = []
    for extent, side in zip((window.width, window.height), sides):
        count = min(extent // side, most)
        starts.append([int((index + 0.5) * extent / count - side / 2) for index in range(count)])
    return [Window(window.column + column, window.row + row, *sides) for row in starts[1] for column in starts[0]]


def _centre(window: Window) -> tuple[float, float]:
    return window.column + (window.width - 1) / 2, window.row + (window.height - 1) / 2


def _each(task: Callable[[Window], Any], windows: list[Window], job: Job) -> list[Any]:
    return [value for _, value in run_blocks(task, windows, job)]


def measure_spectrum(image: Slc, job: Job) -> ImageSpectrum:
    frame = image.frame
    windows = patches(frame.window, 96, 7)
    found = [(w, values) for w, values in zip(windows, _each(image.read, windows, job)) if values.any()]
    if not found:
        raise AltiDemError(tr("{name} is empty: its pixels are all zero. Get the image again.", name=image.name))
    places = np.array([_centre(window) for window, _ in found])
    return speckle.measure_spectrum([v for _, v in found], places, image.geometry.doppler * frame.line_interval)


def coregister(alignment: AlignedPair, job: Job) -> AlignedPair:
    """Settle ``in_place`` and ``correction``."""
    primary = alignment.primary
    secondary = alignment.secondary
    frame = primary.frame.window
    same_size = primary.frame.window == secondary.frame.window
    swept = [image for image, band in zip((primary, secondary), alignment.spectra) if band.swept or image.tops]
    if secondary.coregistered or (swept and same_size):
        return replace(alignment, in_place=True)
    if swept:
        raise raw_tops(swept[0].name)
    size = 128 if min(frame.width, frame.height) >= 1024 else 64
    if same_size:
        as_stored = replace(alignment, in_place=True)
        offsets = _offsets(as_stored, patches(frame, size, 4), True, job.part(0, 0.15))[1]
        if len(offsets) and np.median(np.abs(offsets), axis=0).max() < _IN_PLACE:
            return as_stored
    shared = _overlap(alignment)
    for side, most in ((256, 3), (1024, 2)):
        offsets = _offsets(alignment, patches(shared, side, most), False, job.part(0.15, 0.4))[1]
        if len(offsets):
            alignment = replace(alignment, correction=np.outer(np.median(offsets, axis=0), [1, 0, 0]))
            break
    places, offsets = _offsets(alignment, patches(shared, size, 10), True, job.part(0.4, 1))
    return _refined(alignment, places, offsets) if len(offsets) else alignment


def _overlap(alignment: AlignedPair) -> Window:
    frame = alignment.primary.frame
    other = alignment.secondary.frame
    columns, rows = np.meshgrid(np.linspace(0, frame.width - 1, 65), np.linspace(0, frame.height - 1, 65))
    level = alignment.surface.level if alignment.surface else 0.0
    positions = [each.on(columns[0], rows[:, 0], level) for each in alignment.fields[1:]]
    inside = Grid(other.width, other.height).contains(positions[0], positions[1])
    shared = Window.around(columns[inside], rows[inside]).intersection(frame.window) if inside.any() else None
    if shared is None or min(shared.shape) < SMALLEST_IMAGE:
        raise AltiDemError(
            tr(
                "{primary} and {secondary} do not overlap: they are from different tracks or frames. Use two images "
                "of the same ground.",
                primary=alignment.primary.name,
                secondary=alignment.secondary.name,
            )
        )
    return shared


def _offsets(alignment: AlignedPair, windows: list[Window], fine: bool, job: Job) -> tuple[np.ndarray, np.ndarray]:
    """The centres of the patches that match, and their offsets, both as (column, row)."""
    found = np.array(_each(partial(_match, alignment, fine), windows, job))
    matched = found[:, 2] >= _LEAST_PEAK
    return np.array([_centre(window) for window in windows])[matched], found[matched, :2]


def _match(alignment: AlignedPair, fine: bool, window: Window) -> tuple[float, float, float]:
    images = replace(alignment, flatten=False).read(window)
    if np.count_nonzero(images[0]) < (0.9 if fine else 0.3) * images[0].size:
        return 0.0, 0.0, 0.0
    if not fine:
        return speckle.correlate(np.abs(images[0]), np.abs(images[1]), max(window.shape))
    first, second = (speckle.detect(i, band.centre(*_centre(window))) for i, band in zip(images, alignment.spectra))
    across, down, peak = speckle.correlate(first, second, 16)
    return across / 2, down / 2, peak


def _refined(alignment: AlignedPair, places: np.ndarray, offsets: np.ndarray) -> AlignedPair:
    """Add a plane through the offsets, or their mean if they are few."""
    middle = places.mean(axis=0)
    kept = np.ones(len(places), bool)
    design = np.column_stack([np.ones(len(places)), (places - middle) * (len(places) >= 9)])
    residuals = offsets - np.median(offsets, axis=0)
    for _ in range(4):
        agreeing = inliers(residuals[:, 0], floor=0.02) & inliers(residuals[:, 1], floor=0.02)
        kept = agreeing if agreeing.any() else kept
        planes = np.linalg.lstsq(design[kept], offsets[kept], rcond=1e-9)[0]
        residuals = offsets - design @ planes
    planes[0] -= middle @ planes[1:]
    scatter = rms(residuals[kept])
    return replace(alignment, correction=alignment.correction + planes.T, matches=int(kept.sum()), scatter=scatter)


def range_fringe_rate(alignment: AlignedPair, step: int, job: Job) -> float:
    """Radians per pixel across the interferogram, from cells ``step`` wide: near zero if it is rightly flattened."""
    steps = _each(partial(_fringe_steps, alignment, step), patches(alignment.primary.frame.window, 256, 4), job)
    return abs(float(np.angle(sum(steps)))) / step


def _fringe_steps(alignment: AlignedPair, step: int, window: Window) -> complex:
    first, second = alignment.read(window._replace(width=window.width // step * step, height=window.height // 8 * 8))
    cells = speckle.block_sums(first * second.conj(), step, 8)
    cells /= np.maximum(np.abs(cells), 1e-30)
    return complex((cells[:, 1:] * cells[:, :-1].conj()).sum())


def flattened_before(alignment: AlignedPair, job: Job) -> bool:
    """Whether the pair lacks the ellipsoid's fringes, which no terrain can cancel: some stacks are saved so."""
    frame = alignment.pair.frame
    span = abs(np.diff(alignment.fields[0].on(np.array([0, frame.width]), np.array(frame.centre[1]), 0.0)).item())
    expected = span / frame.width
    step = int(np.clip(0.5 / max(expected, 1e-3), 1, 12))
    return (
        span > np.pi
        and range_fringe_rate(replace(alignment, flatten=False), step, job) < 0.25 * expected
        and range_fringe_rate(alignment, step, job) > 0.6 * expected
    )
