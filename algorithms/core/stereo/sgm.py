"""Census cost and semi-global matching along eight paths.

Hirschmüller (2008), Stereo processing by semiglobal matching and mutual information, doi:10.1109/TPAMI.2007.1166.

Volumes are bytes shaped (rows, disparities, columns): a step along a path is then a few numpy calls on one contiguous
slab that fits the processor's cache.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from ..grid import Window
from ..progress import checkpoint

# Penalties in bits of Hamming distance. Three paths of at most 24 + _JUMP must add up within a byte.
_STEP = 12
_JUMP = 56
_JUMP_AT_EDGE = 16
# Between a true match (about 5) and a chance one (12), so that a pixel whose partner is off the image finds none.
_UNSEEN_COST = np.uint8(10)
# The census compares a pixel with the others of a square this wide, so a cost is at most this many bits.
_CENSUS_SIDE = 5
_WORST_COST = 24
# A larger cost volume is matched in strips, which overlap by these rows so that the paths have settled.
_MOST_CELLS = 80_000_000
_STRIP_HALO = 24
# The low bits of a key, which hold its offset.
_INDEX_BITS = 16
_INDEX_MASK = 2**_INDEX_BITS - 1
# The bits of a byte, and the bytes of a word.
_BYTE = _WORD = 8
# Every other bit, pair of bits and four bits of a word, with which its set bits are counted in parallel.
_COUNTING_MASKS = [np.uint64(byte * 0x0101010101010101) for byte in (0x55, 0x33, 0x0F)]
# Keeps the unit of brightness defined in a blank image.
_BLANK = 1e-30


def match(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For each left pixel the sub-pixel offset ``k`` at which ``right[row, column + k]`` shows the same thing.

    ``right`` is wider than ``left`` by the greatest offset. The result is NaN where either image is, where the best
    offset is the first or the last, and where the right pixel prefers another left one.
    """
    height, width = left.shape
    count = right.shape[1] - width + 1
    pad = ((0, 0), (0, -width % _WORD))
    left, right = (np.pad(image.astype(np.float32), pad, constant_values=np.nan) for image in (left, right))
    strips = math.ceil(height / max(_MOST_CELLS // (width * count), 4 * _STRIP_HALO))
    whole = Window(0, 0, width, height)
    result = np.empty((height, width), np.float32)
    for strip in whole.tiles(width, math.ceil(height / strips)):
        outer = strip.padded(_STRIP_HALO).intersection(whole)
        rows = outer.within(whole)[0]
        result[strip.within(whole)] = _match_strip(left[rows], right[rows])[strip.within(outer)]
    return result


def _match_strip(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    cost = census_cost(left, right)
    guide = _in_typical_steps(left)
    across = _transposed(_aggregate_across(_transposed(cost), np.ascontiguousarray(guide.T)))
    down = np.empty_like(cost)
    for row, paths in enumerate(_paths(cost, guide, (-1, 0, 1))):
        np.add.reduce(paths, axis=0, out=down[row])
    chooser = _Chooser(*cost.shape)
    for row, paths in zip(range(len(cost) - 1, -1, -1), _paths(cost[::-1], guide[::-1], (-1, 0, 1))):
        chooser.add(row, np.add.reduce(paths, axis=0, dtype=np.uint8), down[row], across[row])
    offset, whole = chooser.offsets()
    seen = np.take_along_axis(np.isfinite(right), whole + np.arange(left.shape[1]), axis=1)
    return np.where(seen & np.isfinite(left), offset, np.nan)


def _census(image: np.ndarray) -> np.ndarray:
    """Which of its 24 neighbours each pixel outshines, as (rows, 3, columns) bytes."""
    height, width = image.shape
    padded = np.pad(image, 2, mode="edge")
    planes = np.zeros((3, height, width), np.uint8)
    for bit, (row, column) in enumerate(place for place in np.ndindex(_CENSUS_SIDE, _CENSUS_SIDE) if place != (2, 2)):
        plane = planes[bit // _BYTE]
        plane += plane
        plane += (image > padded[row : row + height, column : column + width]).view(np.uint8)
    return planes.transpose(1, 0, 2)


def census_cost(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Hamming distances of the 5 × 5 census. The left width is a multiple of 8, as bits are counted in 64-bit words."""
    height, width = left.shape
    ours = _census(left)
    theirs = sliding_window_view(_census(right), width, axis=2)
    left_void, right_void = np.isnan(left), np.isnan(right)
    cost = np.empty((height, theirs.shape[2], width), np.uint8)
    differing = np.empty(theirs.shape[1:], np.uint8)
    words = differing.view(np.uint64).reshape(3, -1)
    spare = np.empty_like(words)
    ones, twos, fours = _COUNTING_MASKS
    for row in range(height):
        checkpoint()
        np.bitwise_xor(ours[row][:, None], theirs[row], out=differing)
        words -= np.bitwise_and(np.right_shift(words, np.uint64(1), out=spare), ones, out=spare)
        np.bitwise_and(np.right_shift(words, np.uint64(2), out=spare), twos, out=spare)
        words &= twos
        words += spare
        nibbles = words[0] + words[1] + words[2]
        np.add(nibbles & fours, (nibbles >> np.uint64(4)) & fours, out=cost[row].view(np.uint64).reshape(-1))
        if right_void[row].any():
            np.copyto(cost[row], _UNSEEN_COST, where=sliding_window_view(right_void[row], width))
        if left_void[row].any():
            np.maximum(cost[row], left_void[row] * np.uint8(_WORST_COST), out=cost[row])
    return cost


def _in_typical_steps(image: np.ndarray) -> np.ndarray:
    """The image in units of the mean difference between neighbours, so that penalties suit any radiometry."""
    steps = np.abs(np.diff(image[::3], axis=1))
    steps = steps[np.isfinite(steps)]
    return np.nan_to_num(image / max(float(steps.mean()) if steps.size else 1.0, _BLANK))


def _jump_penalties(guide: np.ndarray, lean: int) -> np.ndarray:
    """Heights jump where brightness does, so a jump costs less there."""
    change = np.abs(guide - np.roll(guide, (1, lean), axis=(0, 1)))
    return np.maximum(_JUMP / (1 + 0.5 * change), _JUMP_AT_EDGE).astype(np.uint8)


def _paths(cost: np.ndarray, guide: np.ndarray, leans: tuple[int, ...]) -> Iterator[np.ndarray]:
    """Row by row, the costs of the paths that come down moving ``lean`` columns a row; the array is reused.

    ``L(p, d) = C(p, d) + min(L(q, d), L(q, d ± 1) + P1, min L(q) + P2) − min L(q)``, with q the pixel before p.
    """
    _, count, width = cost.shape
    jumps = np.stack([_jump_penalties(guide, lean) for lean in leans], axis=1)[:, :, None]
    paths, before, stepped = (np.zeros((len(leans), count, width), np.uint8) for _ in range(3))
    flat = paths.reshape(len(leans), -1)
    flat_before = before.reshape(len(leans), -1)
    for row in range(len(cost)):
        checkpoint()
        for index, lean in enumerate(leans):
            if lean > 0:
                flat_before[index, 1:] = flat[index, :-1]
                before[index, :, 0] = 0
            elif lean < 0:
                flat_before[index, :-1] = flat[index, 1:]
                before[index, :, -1] = 0
            else:
                before[index] = paths[index]
        before -= before.min(axis=1, keepdims=True)
        np.add(before, np.uint8(_STEP), out=stepped)
        np.minimum(before, jumps[row], out=paths)
        np.minimum(paths[:, 1:], stepped[:, :-1], out=paths[:, 1:])
        np.minimum(paths[:, :-1], stepped[:, 1:], out=paths[:, :-1])
        paths += cost[row]
        yield paths


def _aggregate_across(cost: np.ndarray, guide: np.ndarray) -> np.ndarray:
    total = np.empty_like(cost)
    for row, paths in enumerate(_paths(cost, guide, (0,))):
        total[row] = paths[0]
    for row, paths in enumerate(_paths(cost[::-1], guide[::-1], (0,))):
        total[-1 - row] += paths[0]
    return total


def _transposed(volume: np.ndarray) -> np.ndarray:
    result = np.empty(volume.shape[::-1], np.uint8)
    for index in range(volume.shape[1]):
        checkpoint()
        result[:, index] = np.ascontiguousarray(volume[:, index]).T
    return result


class _Chooser:
    """Winner takes all, for both images. With its offset in the low bits of a cost, the minimum names the winner."""

    def __init__(self, height: int, count: int, width: int) -> None:
        self.count = count
        self.columns = np.arange(width)
        self.numbers = np.arange(count, dtype=np.uint32)[:, None]
        padded = np.full((count, width + 2 * count), np.iinfo(np.uint32).max, np.uint32)
        self.keys = padded[:, count:-count]
        # Read with this slant, a column holds every left pixel that could be the partner of one right pixel.
        self.slanted = as_strided(padded[:, count:], (count, width + count - 1), (padded.strides[0] - 4, 4))
        self.left = np.empty((height, width), np.uint32)
        self.right = np.empty((height, width + count - 1), np.uint32)
        self.beside = np.empty((2, height, width), np.float32)

    def add(self, row: int, *parts: np.ndarray) -> None:
        total = parts[0].astype(np.uint16)
        for part in parts[1:]:
            total += part
        self.keys[:] = total
        self.keys <<= np.uint32(_INDEX_BITS)
        self.keys |= self.numbers
        self.keys.min(axis=0, out=self.left[row])
        self.slanted.min(axis=0, out=self.right[row])
        place = (self.left[row] & _INDEX_MASK) * len(self.columns) + self.columns
        self.beside[0, row] = total.take(place - len(self.columns), mode="clip")
        self.beside[1, row] = total.take(place + len(self.columns), mode="clip")

    def offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """Sub-pixel offsets from a V through three costs, NaN where a check fails; and the whole offsets."""
        whole = (self.left & _INDEX_MASK).astype(np.int32)
        best = (self.left >> _INDEX_BITS).astype(np.float32)
        lower, upper = self.beside
        fraction = (lower - upper) / np.maximum(2 * (np.maximum(lower, upper) - best), 1)
        back = np.take_along_axis(self.right & _INDEX_MASK, whole + self.columns, axis=1).astype(np.int32)
        good = (np.abs(back - whole) <= 1) & (whole > 0) & (whole < self.count - 1)
        return np.where(good, whole.astype(np.float32) + fraction, np.nan), whole
