"""Lines of a text file in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator
from typing import BinaryIO, TextIO

from ...core.errors import AltiDemError
from ...core.text import tr

LONGEST_LINE = 100_000
_BLOCK = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(stream: BinaryIO) -> str:
    """By the byte-order mark, else UTF-16, UTF-8, GBK or Windows-1252 by the first bytes that are not ASCII."""
    block = stream.read(_BLOCK)
    for mark, encoding in _MARKS:
        if block.startswith(mark):
            return encoding
    even = block[0::2].count(0)
    odd = block[1::2].count(0)
    if max(even, odd) > len(block) / 4 and min(even, odd) < len(block) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    while block and block.isascii():
        block = stream.read(_BLOCK)
    block += stream.readline(LONGEST_LINE)
    if _decodes(block, "utf-8"):
        return "utf-8"
    # Chinese comes in runs of byte pairs; accented letters come singly, or inside Latin words.
    runs = re.findall(rb"[\x80-\xff]+", re.sub(rb"(?<=[A-Za-z])[\xc0-\xff]{2}(?=[a-z])", b"\xff", block))
    chinese = sum(len(run) for run in runs if len(run) > 1)
    return "gb18030" if 2 * chinese > sum(map(len, runs)) and _decodes(block, "gb18030") else "cp1252"


def ends_with_line_break(stream: BinaryIO) -> bool:
    """In any encoding. Blanks may follow it."""
    stream.seek(max(stream.seek(0, os.SEEK_END) - 64, 0))
    return stream.read().rstrip(b"\0\x1a \t").endswith((b"\n", b"\r"))


def _decodes(block: bytes, encoding: str) -> bool:
    try:
        block.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def checked_lines(stream: TextIO, name: str) -> Iterator[str]:
    """The lines with their ends. Binary content and endless lines are refused before they take memory."""
    while line := stream.readline(LONGEST_LINE + 1):
        if "\0" in line:
            raise AltiDemError(
                tr("{name} is not a text table. If it is a spreadsheet, save it as CSV first.", name=name)
            )
        if len(line) > LONGEST_LINE:
            raise AltiDemError(
                tr(
                    "{name} has a line of more than {limit:,} characters, so it is not a table. Save it as CSV with "
                    "one point per line.",
                    name=name,
                    limit=LONGEST_LINE,
                )
            )
        yield line.lstrip("\ufeff").rstrip("\x1a")
