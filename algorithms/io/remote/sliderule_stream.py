"""SlideRule's reply: a stream of records, with alerts first and one file last.

A record is a big-endian header, a name that ends in NUL, and a little-endian payload.
"""

from __future__ import annotations

import re
import struct
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import IO, NamedTuple

import numpy as np

from ...core.progress import Progress
from ...core.text import tr
from .client import Reply
from .errors import DownloadError, Interrupted, cut_short, oversized, unusable
from .services import SLIDERULE

# Eight million points, ten times what the largest request that we make can hold.
LARGEST_FILE_BYTES = 2**31
# The server gives up after 600 s. One that is still sending only signs of life after twice that will never finish.
LONGEST_WORK_SECONDS = 1200.0
_HEADER = struct.Struct(">hhi")  # version, length of the name, length of the payload
_VERSION = 2
_ALERT = struct.Struct("<iI")  # code and level, before the text
_FILE_NAME_BYTES = 128
_NUMBER_BYTES = 8
_LARGEST_PAYLOAD = 32 * 2**20 + _FILE_NAME_BYTES
_MOST_ALERTS = 100_000
# Of a request's time, about this share passes before the file starts to arrive.
_WORK_SHARE = 0.8


class Severity(IntEnum):
    DEBUG = 0
    INFO = 1
    WARNING = 2
    ERROR = 3
    CRITICAL = 4


class Alert(NamedTuple):
    code: int
    level: int
    text: str


@dataclass
class Stream:
    """``size`` is the length that the server announced for its file, and None if it announced no file."""

    alerts: list[Alert] = field(default_factory=list)
    size: int | None = None


def read_stream(reply: Reply, file: IO[bytes], progress: Progress) -> Stream:
    """Write the stream's file, whole and checked, to ``file``. The name that the server gives it is not used."""
    stream = Stream()
    byte_sum = 0
    granules_done = 0
    deadline = time.monotonic() + LONGEST_WORK_SECONDS
    for name, payload in _records(reply.chunks(2 * LARGEST_FILE_BYTES)):
        content = memoryview(payload)[_FILE_NAME_BYTES:]
        if name == "exceptrec":
            stream.alerts.append(_alert(payload))
            if counted := re.search(r"\[\d+ out of ([1-9]\d*)\]", stream.alerts[-1].text):
                granules_done += 1  # they finish in any order
                progress.step(_WORK_SHARE * min(granules_done / int(counted[1]), 1))
        elif name == "arrowrec.meta":
            if stream.size is not None:
                raise _malformed()
            stream.size = _number(content)
            if stream.size > LARGEST_FILE_BYTES:
                raise oversized(SLIDERULE, LARGEST_FILE_BYTES)
        elif name == "arrowrec.data":
            if stream.size is None or file.tell() + len(content) > stream.size:
                raise unusable(SLIDERULE, tr("its file is larger than the server announced"))
            file.write(content)
            byte_sum += int(np.frombuffer(content, np.uint8).sum(dtype=np.uint64))
            progress.step(_WORK_SHARE + (1 - _WORK_SHARE) * file.tell() / max(stream.size, 1))
        elif name == "arrowrec.eof" and file.tell() == stream.size and _number(content) != byte_sum:
            raise Interrupted(tr("the file was damaged on the way (wrong checksum)"))
        if len(stream.alerts) > _MOST_ALERTS or (stream.size is None and time.monotonic() > deadline):
            raise unusable(SLIDERULE, tr("it does not come to an end"))
    if file.tell() < (stream.size or 0):
        raise cut_short()
    return stream


def _records(chunks: Iterator[bytes]) -> Iterator[tuple[str, bytearray]]:
    """Each record's name and payload. Records straddle the chunks."""
    buffer = bytearray()
    for chunk in chunks:
        buffer += chunk
        while len(buffer) >= _HEADER.size:
            version, name_length, payload_length = _HEADER.unpack_from(buffer)
            if version != _VERSION or name_length < 1 or payload_length < 0:
                raise _malformed()
            if payload_length > _LARGEST_PAYLOAD:
                raise oversized(SLIDERULE, _LARGEST_PAYLOAD)
            start = _HEADER.size + name_length
            end = start + payload_length
            if len(buffer) < end:
                break
            name = _text(buffer[_HEADER.size : start])
            payload = buffer[start:end]
            del buffer[:end]
            yield name, payload
    if buffer:
        raise cut_short()


def _alert(payload: bytearray) -> Alert:
    if len(payload) < _ALERT.size:
        raise _malformed()
    code, level = _ALERT.unpack_from(payload)
    return Alert(code, level, _text(payload[_ALERT.size : _ALERT.size + 256]))


def _number(content: memoryview) -> int:
    if len(content) < _NUMBER_BYTES:
        raise _malformed()
    return int.from_bytes(content[:_NUMBER_BYTES], "little")


def _text(padded: bytearray) -> str:
    """What follows the NUL is left over from the server's memory."""
    return padded.partition(b"\0")[0].decode(errors="replace")


def _malformed() -> DownloadError:
    return unusable(SLIDERULE, tr("it is not a SlideRule record stream"))
