"""Uncompressed LAS files (ASPRS LAS 1.0 to 1.4), read and reclassified in place of a library, since QGIS ships none.

LAZ and COPC files have the same header and records before their points; `laz.py` unpacks those points.
"""

from __future__ import annotations

import os
import shutil
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, Callable, NamedTuple

import numpy as np

from ...core.errors import AltiDemError
from ...core.points import Points
from ...core.progress import Progress
from ...core.text import tr

EXTENSIONS = (".las", ".laz")
MAX_POINTS = 200_000_000
CHUNK = 500_000
# The attribute that marks points which their vendor has deleted.
WITHHELD = "withheld"

# Gives the new x, y and z of points.
Move = Callable[[np.ndarray, np.ndarray, np.ndarray], Sequence[np.ndarray]]

_SIGNATURE = b"LASF"
# Minor version, header size, start of the points, records, point format and length, count, scales and offsets.
_HEADER = struct.Struct("<25xB68xHIIBHI20x6d")
# From version 1.4: the start and number of the extended records, and the count in 64 bits.
_HEADER_1_4 = struct.Struct("<235xQIQ")
# Where the header has the offsets, which the greatest and least x, y and z follow.
_OFFSETS_AT = 155
_OFFSETS_AND_BOUNDS = struct.Struct("<9d")
# Points are moved in pieces that stay in the processor's cache.
_PIECE = 32_768
# User, id and length.
_RECORD = struct.Struct("<2x16sHH32x")
_EXTENDED_RECORD = struct.Struct("<2x16sHQ32x")
_PROJECTION_USERS = (b"LASF_Projection", b"liblas")
_LARGEST_PROJECTION_RECORD = 2**20
_COMPRESSED_BITS = 0xC0
_FIRST_WIDE_FORMAT = 6
_SHORTEST_POINT = 20


class _Bits(NamedTuple):
    """An attribute that takes ``width`` bits of one byte of a point, from bit ``first``."""

    byte: int
    first: int
    width: int

    @property
    def mask(self) -> int:
        return (2**self.width - 1) << self.first

    def read(self, points: np.ndarray) -> np.ndarray:
        return (points[:, self.byte] & np.uint8(self.mask)) >> np.uint8(self.first)

    def write(self, points: np.ndarray, values: np.ndarray) -> None:
        others = points[:, self.byte] & np.uint8(0xFF ^ self.mask)
        points[:, self.byte] = others | (values << np.uint8(self.first))


_FORMATS_0_TO_5 = {
    "return_number": _Bits(14, 0, 3),
    "number_of_returns": _Bits(14, 3, 3),
    "classification": _Bits(15, 0, 5),
    WITHHELD: _Bits(15, 7, 1),
}
_FORMATS_6_TO_10 = {
    "return_number": _Bits(14, 0, 4),
    "number_of_returns": _Bits(14, 4, 4),
    "classification": _Bits(16, 0, 8),
    WITHHELD: _Bits(15, 2, 1),
}
_XYZ_BYTES = slice(0, 12)
_INTENSITY_BYTES = slice(12, 14)


@dataclass(frozen=True)
class Header:
    """``start`` and ``length`` are the bytes before the points and of each; ``projection`` has the CRS's records."""

    count: int
    start: int
    length: int
    compressed: bool
    attributes: dict[str, _Bits]
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    projection: dict[int, bytes]


def is_las(path: str) -> bool:
    with open(path, "rb") as stream:
        return stream.read(4) == _SIGNATURE or path.lower().endswith(EXTENSIONS)


def limit_points(count: int, name: str) -> None:
    if count > MAX_POINTS:
        raise AltiDemError(
            tr("{name} has more than {limit:,} points. Cut it into tiles that overlap.", name=name, limit=MAX_POINTS)
        )


def failure(name: str, reason: object) -> AltiDemError:
    return AltiDemError(
        tr(
            "The point cloud {name} cannot be read or written: {reason}. Check that the file is whole and that the "
            "disk has room.",
            name=name,
            reason=reason,
        )
    )


@contextmanager
def _failing(name: str) -> Iterator[None]:
    try:
        yield
    except struct.error as error:
        raise failure(name, tr("its header is cut short")) from error
    except (OSError, ValueError, OverflowError) as error:
        raise failure(name, error) from error


def read_header(path: str, name: str) -> Header:
    """The header of a LAS, LAZ or COPC file."""
    with _failing(name), open(path, "rb") as stream:
        content = stream.read(_HEADER_1_4.size)
        minor, size, start, records, point_format, length, count, *scaling = _HEADER.unpack_from(content)
        if not content.startswith(_SIGNATURE) or length < _SHORTEST_POINT or not np.isfinite(scaling).all():
            raise ValueError(tr("it does not begin as a LAS file does"))
        projection = _projection_records(stream, size, records, _RECORD)
        if minor >= 4:
            extended_start, extended_records, long_count = _HEADER_1_4.unpack_from(content)
            projection.update(_projection_records(stream, extended_start, extended_records, _EXTENDED_RECORD))
            count = long_count or count
    limit_points(count, name)
    wide = point_format & ~_COMPRESSED_BITS >= _FIRST_WIDE_FORMAT
    attributes = _FORMATS_6_TO_10 if wide else _FORMATS_0_TO_5
    compressed = bool(point_format & _COMPRESSED_BITS)
    return Header(count, start, length, compressed, attributes, tuple(scaling[:3]), tuple(scaling[3:]), projection)


def _projection_records(stream: BinaryIO, start: int, count: int, layout: struct.Struct) -> dict[int, bytes]:
    found = {}
    for _ in range(count):
        stream.seek(start)
        user, identifier, length = layout.unpack(stream.read(layout.size))
        if user.startswith(_PROJECTION_USERS) and length < _LARGEST_PROJECTION_RECORD:
            found[identifier] = stream.read(length)
        start += layout.size + length
    return found


def _chunks(stream: BinaryIO, header: Header, progress: Progress) -> Iterator[tuple[slice, np.ndarray]]:
    """The points' numbers, and their bytes in rows."""
    stream.seek(header.start)
    for first in range(0, header.count, CHUNK):
        progress.step(first / header.count)
        rows = slice(first, min(first + CHUNK, header.count))
        points = np.empty((rows.stop - first, header.length), np.uint8)
        size = stream.readinto(points.data)  # type: ignore[attr-defined]
        if size < points.size:
            done = first + size // header.length
            raise ValueError(tr("it ends after {done:,} of {count:,} points", done=done, count=header.count))
        yield rows, points


def read_las(path: str, name: str, attributes: bool, progress: Progress) -> Points:
    """The points, without a CRS. With ``attributes``, also the few that are of use in a layer."""
    header = read_header(path, name)
    positions = np.empty((3, header.count))
    wanted = header.attributes if attributes else [WITHHELD]
    fields: dict[str, np.ndarray] = {key: np.empty(header.count, np.uint8) for key in wanted}
    intensity = np.empty(header.count if attributes else 0, np.uint16)
    with _failing(name), open(path, "rb") as stream:
        for rows, points in _chunks(stream, header, progress):
            positions[:, rows] = _positions(points, header)
            for key, values in fields.items():
                values[rows] = header.attributes[key].read(points)
            if attributes:
                intensity[rows] = points[:, _INTENSITY_BYTES].copy().view("<u2").ravel()
    if not fields[WITHHELD].any():
        del fields[WITHHELD]
    fields = {"intensity": intensity, **fields} if attributes else fields
    return Points(positions[0], positions[1], positions[2], "", fields, name)


def read_class(path: str, name: str, wanted: int, progress: Progress) -> Iterator[np.ndarray]:
    """The x, y and z of the points of one class that are not withheld, a chunk at a time."""
    header = read_header(path, name)
    with _failing(name), open(path, "rb") as stream:
        for _, points in _chunks(stream, header, progress):
            is_wanted = header.attributes["classification"].read(points) == wanted
            is_wanted &= header.attributes[WITHHELD].read(points) == 0
            if is_wanted.any():
                yield _positions(points[is_wanted], header)


def _positions(points: np.ndarray, header: Header) -> np.ndarray:
    return (points[:, _XYZ_BYTES].copy().view("<i4") * header.scales + header.offsets).T


def copy_las(source: str, target: str, classes: np.ndarray, progress: Progress) -> None:
    """Copy every byte but the points' classes."""
    name = os.path.basename(target)
    header = read_header(source, name)
    with _failing(name), open(source, "rb") as stream, open(target, "wb") as copy:
        copy.write(stream.read(header.start))
        for rows, points in _chunks(stream, header, progress):
            header.attributes["classification"].write(points, classes[rows])
            copy.write(points.data)
        shutil.copyfileobj(stream, copy)


def move_las(source: str, target: str, name: str, move: Move, progress: Progress) -> None:
    """Copy every byte but the points' positions, and the header's offsets and bounds."""
    header = read_header(source, name)
    scales = np.array(header.scales)[:, None]
    offsets = np.array(header.offsets)[:, None]
    extremes = []
    with _failing(name), open(source, "rb") as stream, open(target, "wb") as copy:
        copy.write(stream.read(header.start))
        new_offsets = None
        for _, points in _chunks(stream, header, progress):
            positions: np.ndarray = np.ndarray((3, len(points)), "<i4", points, 0, (4, header.length))
            for start in range(0, len(points), _PIECE):
                stored = positions[:, start : start + _PIECE]
                before = np.ascontiguousarray(stored) * scales + offsets
                after = np.array(move(*before))
                if new_offsets is None:  # they take the move, so that the stored integers cannot overflow
                    new_offsets = offsets + np.round(np.nanmedian(after - before, axis=1, keepdims=True))
                steps = np.rint((after - new_offsets) / scales)
                extremes += [steps.min(axis=1), steps.max(axis=1)]
                if not np.abs(extremes[-2:]).max() < 2**31:
                    raise ValueError(tr("its corrected coordinates do not fit its scale, or lie outside its CRS"))
                stored[:] = steps
            copy.write(points.data)
        shutil.copyfileobj(stream, copy)
        if new_offsets is not None:
            bounds = np.column_stack([np.max(extremes, axis=0), np.min(extremes, axis=0)]) * scales + new_offsets
            copy.seek(_OFFSETS_AT)
            copy.write(_OFFSETS_AND_BOUNDS.pack(*new_offsets.ravel(), *bounds.ravel()))
