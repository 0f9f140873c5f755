"""Fusing one window of the output. Only the sources that reach it are opened."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core.fusion.blend import Blend, Rules, blend
from ...core.fusion.conflicts import VERDICTS
from ...core.fusion.continuity import seam_cells
from ...core.fusion.layer import FusionLayer, Role
from ...core.fusion.patches import ConflictSums, gather
from ...core.grid import Grid, Window
from ...core.interpolate import bilinear, cubic
from ...core.progress import checkpoint
from ...core.terrain import squared_tangent
from ...io.geodesy.crs import ground_scale
from ...io.geodesy.datums import Datum
from .sources import Source, in_window

NO_VERDICT = 255
SOURCES_A_BAND = 32
SEAM_SQUARE = 128
_TILE = 256
_CACHED_CELLS = 65_536
_MOST_CELLS_READ = 6_000_000


class CheckHeights(NamedTuple):
    """Heights at some reference ``points`` (indices): of the result, and of each source there, with its share.

    ``sigma`` is the result's. ``bulge`` is its cubic less its bilinear height, which shows how far that can be trusted.
    """

    points: np.ndarray
    fused: np.ndarray
    sigma: np.ndarray
    bulge: np.ndarray
    sources: dict[int, np.ndarray]
    shares: dict[int, np.ndarray]


@dataclass(frozen=True)
class Tally:
    """Cells that each source covers and is used in, cells of each verdict, and the squares that hold a seam.

    ``evidence`` is that on patches of conflict, for each pair of source indices.
    """

    covered: np.ndarray
    used: np.ndarray
    verdicts: np.ndarray
    seams: set[tuple[int, int]] = field(default_factory=set)
    evidence: dict[tuple[int, int], list[ConflictSums]] = field(default_factory=dict)
    checks: list[CheckHeights] = field(default_factory=list)

    @classmethod
    def total(cls, sources: int, parts: Iterable[Tally] = ()) -> Tally:
        total = cls(np.zeros(sources, np.int64), np.zeros(sources, np.int64), np.zeros(len(VERDICTS), np.int64))
        for part in parts:
            for name in ("covered", "used", "verdicts"):
                getattr(total, name)[:] += getattr(part, name)
            total.seams.update(part.seams)
            total.checks.extend(part.checks)
            for pair, evidence in part.evidence.items():
                total.evidence.setdefault(pair, []).extend(evidence)
        return total


@dataclass(frozen=True)
class BlendedTile:
    """The blend of a tile and its halo (``window``), and the layers that went in, by their sources' indices."""

    tile: Window
    window: Window
    layers: dict[int, FusionLayer]
    blend: Blend


@dataclass(frozen=True)
class Mosaic:
    """All that a block task needs. ``checks`` are the columns and rows of the reference points."""

    sources: tuple[Source, ...]
    roles: tuple[Role, ...]
    footprints: tuple[Window, ...]
    grid: Grid
    datum: Datum
    rules: Rules
    checks: tuple[np.ndarray, np.ndarray] | None = None

    @cached_property
    def halo(self) -> int:
        return self.rules.reach(self.roles) + 2

    @property
    def bit_type(self) -> str:
        return "uint8" if len(self.sources) <= 8 else "uint16" if len(self.sources) <= 16 else "uint32"

    @property
    def bit_bands(self) -> int:
        return -(-len(self.sources) // SOURCES_A_BAND)

    def block(self, with_sources: bool, window: Window) -> tuple[Any, ...]:
        """Heights, sigma, a bit for each source used, verdicts, and a `Tally`."""
        heights, sigma = (np.full(window.shape, np.nan, np.float32) for _ in range(2))
        bits = np.zeros((self.bit_bands if with_sources else 0, *window.shape), self.bit_type)
        verdict = np.full(window.shape, NO_VERDICT, np.uint8)
        tally = Tally.total(len(self.sources))
        for piece in self.pieces(window):
            inner = piece.tile.within(piece.window)
            place = piece.tile.within(window)
            heights[place] = piece.blend.heights[inner]
            sigma[place] = piece.blend.sigma[inner]
            np.copyto(verdict[place], piece.blend.settled.verdict[inner], where=np.isfinite(heights[place]))
            for (index, layer), kept in zip(piece.layers.items(), piece.blend.settled.kept):
                tally.covered[index] += np.count_nonzero(layer.present[inner])
                tally.used[index] += np.count_nonzero(kept[inner])
                if with_sources:
                    band, bit = divmod(self.sources[index].number - 1, SOURCES_A_BAND)
                    bits[band][place] |= kept[inner] * bits.dtype.type(1 << bit)
            tally.seams.update(_seam_squares(piece))
            for pair, evidence in self._evidence(piece):
                tally.evidence.setdefault(pair, []).append(evidence)
            if self.checks and (checks := _checks(piece, *self.checks)):
                tally.checks.append(checks)
        tally.verdicts[:] = [np.count_nonzero(verdict == value) for value in range(len(tally.verdicts))]
        return heights, sigma, bits, verdict, tally

    def pieces(self, window: Window) -> Iterator[BlendedTile]:
        """The window in tiles that fit the processor's cache. Under a deep stack of sources it is read in parts."""
        padded = window.padded(self.halo)
        side = max(_TILE, 6 * self.halo)
        parts = {i: part for i, own in enumerate(self.footprints) if not (part := own.intersection(padded)).empty}
        if sum(part.width * part.height for part in parts.values()) > _MOST_CELLS_READ and max(window.shape) > side:
            for quarter in window.tiles(*(max(-(-size // 2), side) for size in (window.width, window.height))):
                yield from self.pieces(quarter)
            return
        held = {index: self._read(index, part, len(parts) == 1) for index, part in parts.items()}
        for tile in window.tiles(2 * side, side):
            checkpoint()
            around = tile.padded(self.halo).intersection(self.grid.window)
            cuts = (
                (i, _cut(held[i], part, around)) for i, part in parts.items() if not part.intersection(around).empty
            )
            if layers := {index: layer for index, layer in cuts if layer.present.any()}:
                yield BlendedTile(tile, around, layers, blend(layers, around, self.rules))

    def _evidence(self, piece: BlendedTile) -> Iterator[tuple[tuple[int, int], ConflictSums]]:
        indices = list(piece.layers)
        layers = list(piece.layers.values())
        settled = piece.blend.settled
        for dispute in settled.disputes:
            if evidence := gather(layers, settled, dispute, piece.window, piece.tile, self.rules.square):
                yield (indices[dispute.first], indices[dispute.second]), evidence

    def _read(self, index: int, window: Window, is_alone: bool) -> FusionLayer:
        checkpoint()
        source = self.sources[index]
        role = self.roles[index]
        scale: Any = 1.0
        if role.errors.by_slope:
            padded = source.heights(self.grid, window.padded(1), self.datum)
            heights = padded[1:-1, 1:-1]
            scale = self._scale_by_slope(role, padded, window)
        else:
            heights = source.heights(self.grid, window, self.datum)
        if source.sigma_raster is not None:
            scale = source.sigmas(self.grid, window, heights) ** 2 / role.errors.variance
            heights[np.isnan(scale)] = np.nan
            scale = np.nan_to_num(scale, copy=False, nan=1.0)
        if is_alone or not source.dem.water:
            return FusionLayer(heights, scale, role)
        is_water = np.isfinite(heights) & np.isnan(source.land.heights(self.grid, window, self.datum))
        return FusionLayer(heights, scale, role, is_water)

    def _scale_by_slope(self, role: Role, padded: np.ndarray, window: Window) -> np.ndarray:
        scale = np.empty(window.shape, np.float32)
        for strip in window.tiles(window.width, max(_CACHED_CELLS // window.width, 1)):
            inverse = ground_scale(self.grid).inverse_over(*strip.pixels())
            heights = padded[strip.padded(1).within(window.padded(1))]
            scale[strip.within(window)] = role.errors.scale(squared_tangent(heights, inverse))
        return scale


def _cut(layer: FusionLayer, held: Window, wanted: Window) -> FusionLayer:
    """The layer on another window, padded with no data."""
    common = held.intersection(wanted)

    def cut(values: Any, outside: Any) -> Any:
        if not np.ndim(values):
            return values
        if common == wanted:
            return values[wanted.within(held)]
        result = np.full(wanted.shape, outside, values.dtype)
        result[common.within(wanted)] = values[common.within(held)]
        return result

    return FusionLayer(cut(layer.heights, np.nan), cut(layer.scale, 1), layer.role, cut(layer.is_water, False))


def _checks(piece: BlendedTile, column: np.ndarray, row: np.ndarray) -> CheckHeights | None:
    points = np.flatnonzero(in_window(piece.tile, column, row))
    if not len(points):
        return None
    place = column[points] - piece.window.column, row[points] - piece.window.row
    fused = cubic(piece.blend.heights, *place)
    sources = {index: cubic(layer.heights, *place) for index, layer in piece.layers.items()}
    cells = np.clip(np.round(place[::-1]).T, 0, np.subtract(piece.window.shape, 1)).astype(np.intp).T
    shares = [np.broadcast_to(share, piece.window.shape)[cells[0], cells[1]] for share in piece.blend.shares]
    bulge = fused - bilinear(piece.blend.heights, *place)
    return CheckHeights(
        points, fused, bilinear(piece.blend.sigma, *place), bulge, sources, dict(zip(piece.layers, shares))
    )


def _seam_squares(piece: BlendedTile) -> set[tuple[int, int]]:
    if len(piece.layers) == 1 or all(layer.present.all() for layer in piece.layers.values()):
        return set()
    present = [layer.present for layer in piece.layers.values()]
    down, across = (seam_cells(piece.blend.heights, present, axis) for axis in (0, 1))
    row, column = np.nonzero((down | across)[piece.tile.within(piece.window)])
    squares = np.unique((column + piece.tile.column) // SEAM_SQUARE + 1j * ((row + piece.tile.row) // SEAM_SQUARE))
    return {(int(square.real), int(square.imag)) for square in squares}
