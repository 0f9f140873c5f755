"""Reading the rows of a text table as people save it. `table_layout.open_table` makes a `Table`."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice, tee

import numpy as np

from ...core.errors import AltiDemError
from ...core.points import FILL_LIMIT
from ...core.progress import Progress, checkpoint, running_job, warn
from ...core.text import tr
from .angles import SPACED_ANGLE, parse_angle
from .cells import looks_numeric, parse_number, seems_cut
from .text_files import checked_lines

Record = tuple[int, list[str]]
_CHUNK_CELLS = 300_000
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!A])|//|%)+\s*")
APOSTROPHES = re.compile(r"(?<![^\s,;])'([^'\"]*)'(?![^\s,;])")


@dataclass(frozen=True)
class Rows:
    """Some rows of a table: the text of each column's cells, and each row's line number."""

    table: Table
    cells: dict[str, Sequence[str]]
    lines: Sequence[int]

    def __len__(self) -> int:
        return len(self.lines)

    def texts(self, name: str) -> np.ndarray:
        """Stripped text, None where it is empty."""
        shared = {cell: cell.strip() or None for cell in set(self.cells[name])}
        return np.array([shared[cell] for cell in self.cells[name]], object)

    def numbers(self, name: str, angles: bool = False) -> np.ndarray:
        """Float64, with NaN for missing values and float fills. Any other text is an error that names its line.

        With ``angles``, degrees, minutes and seconds are read as degrees.
        """
        cells = self.cells[name]
        decimal, proven = self.table.decimals[name]
        values = None
        joined = "\n".join(cells)
        if "_" not in joined and ("," if decimal == "." else ".") not in joined:
            with suppress(ValueError):
                plain = cells if decimal == "." else joined.replace(",", ".").split("\n")
                values = np.array([float(cell or "nan") for cell in plain], np.float64)
        if values is None or len(values) != len(cells):
            values = np.empty(len(cells))
            for index, cell in enumerate(cells):
                try:
                    values[index] = parse_number(cell, decimal, proven)
                except ValueError:
                    angle = parse_angle(cell) if angles else None
                    if angle is None:
                        raise self.bad_number(name, index) from None
                    values[index] = angle.degrees
        values[np.abs(values) > FILL_LIMIT] = np.nan
        return values

    def values(self, name: str) -> np.ndarray:
        """Exact integers (masked where missing) if the column holds only those, else floats, else text."""
        cells = self.cells[name]
        if re.search(r"^\s*0\d+\s*$", "\n".join(cells), re.MULTILINE):  # codes with leading zeros are not numbers
            return self.texts(name)
        try:
            numbers = self.numbers(name)
        except AltiDemError:
            return self.texts(name)
        missing = np.isnan(numbers)
        try:
            whole = np.array([0 if absent else int(cell) for cell, absent in zip(cells, missing.tolist())], np.int64)
        except (ValueError, OverflowError):
            return numbers
        return np.ma.masked_array(whole, missing) if missing.any() else whole

    def bad_number(self, name: str, index: int) -> AltiDemError:
        return AltiDemError(
            tr(
                "{name}, line {line}: '{value}' in the column {column} is not a number, or not clearly one. Write "
                "plain numbers, with one kind of decimal mark and no thousands separators or units.",
                name=self.table.name,
                line=self.lines[index],
                value=self.cells[name][index].strip()[:60],
                column=name,
            )
        )


@dataclass(frozen=True)
class Table:
    """A file's layout. Columns without a heading are named ``field_1``, ``field_2``, … by their place.

    ``decimals`` gives each column's decimal mark, and whether its own cells prove it. ``apostrophes`` says that
    those stand for quotation marks, and ``spaced_angles`` that blanks part both the cells and the parts of angles.
    If the first ``fixed`` columns are followed by a description, that may be missing or hold the delimiter.
    ``titles`` are the lines above the rows. If the last line has no end, ``examples`` are earlier rows to check it by.
    """

    path: str
    name: str
    encoding: str
    delimiter: str
    names: tuple[str, ...]
    header: tuple[str, ...]
    first_line: int
    decimals: dict[str, tuple[str, bool]]
    apostrophes: bool
    spaced_angles: bool = False
    fixed: int = 0
    titles: tuple[str, ...] = ()
    examples: Sequence[Sequence[str]] = field(default=(), repr=False)

    @property
    def has_header(self) -> bool:
        return bool(self.header)

    @cached_property
    def first_rows(self) -> Rows:
        """The first chunk, to see what the columns hold. Its warnings are left to the reading of the whole."""
        with running_job().silenced().active():
            return next(self.chunks())

    def chunks(self, progress: Progress | None = None) -> Iterator[Rows]:
        """The rows, some tens of thousands at a time; at least one chunk."""
        size = max(_CHUNK_CELLS // len(self.names), 1)
        with reading(self.name), open(self.path, encoding=self.encoding, errors="replace", newline="") as stream:
            lines: Iterable[str] = islice(checked_lines(stream, self.name), self.first_line - 1, None)
            lines = map(requoted, lines) if self.apostrophes else lines
            records = self._records(map(with_angles_joined, lines) if self.spaced_angles else lines)
            while True:
                rows = self._rows(islice(records, size))
                checkpoint()
                if progress:
                    progress.step(os.lseek(stream.fileno(), 0, os.SEEK_CUR) / os.path.getsize(self.path))
                yield rows
                if len(rows) < size:
                    return

    def _rows(self, records: Iterable[Record]) -> Rows:
        # One flat list: a list for each row would keep Python's garbage collector busy.
        lines = []
        cells = []
        for line, own in records:
            lines.append(line)
            cells += own
        width = len(self.names)
        return Rows(self, {name: cells[place::width] for place, name in enumerate(self.names)}, lines)

    def read(
        self, numbers: Sequence[str] = (), texts: Sequence[str] = (), progress: Progress | None = None
    ) -> dict[str, np.ndarray]:
        """Whole columns by name, as `Rows.numbers` and `Rows.texts` give them."""
        parts = [
            {**{name: rows.numbers(name) for name in numbers}, **{name: rows.texts(name) for name in texts}}
            for rows in self.chunks(progress)
        ]
        return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}

    def _records(self, lines: Iterable[str]) -> Iterator[Record]:
        width = len(self.names)
        header = list(self.header)
        short: list[int] = []
        for (count, cells), following in _with_next(split_records(lines, self.delimiter)):
            line = count + self.first_line - 1
            if not following and self._ends_in_a_cut_number(cells):
                warn(_cut_short(self.name, line, cells[-1]))
                yield line, cells[:-1] + [""] * (width - len(cells) + 1)
                continue
            if len(cells) == width and cells[-1][-1:].isdigit() and cells[0][:1] not in "#/%" and cells != header:
                yield line, cells
                continue
            filled = [cell for cell in cells if cell.strip()]
            if not filled or cells == header or (COMMENT.match(cells[0]) and not self._is_row(cells)):
                continue
            if self._is_note(cells, filled):
                warn(tr("{name}, line {line}: a line of text is skipped.", name=self.name, line=line))
            elif self._differs_in_description(cells, is_last=not following):
                description = self.delimiter.join(cells[width - 1 :]).rstrip(self.delimiter)
                yield line, [*(cells + [""] * width)[: width - 1], description]
            elif any(cell.strip() for cell in cells[width:]) or (len(cells) < width and self.delimiter == " "):
                raise _ragged(self.name, line, len(cells), width)
            elif len(cells) < width:
                short.append(line)
                whole = cells if following or len(short) > 1 else cells[:-1]  # a download may have ended mid-number
                yield line, whole + [""] * (width - len(whole))
            else:
                yield line, cells[:width]
        if short:
            warn(
                tr(
                    "{name}: {count:,} rows have fewer cells than the table has columns, the first on line {line}. "
                    "Check that the file is whole.",
                    name=self.name,
                    count=len(short),
                    line=short[0],
                )
            )

    def _ends_in_a_cut_number(self, cells: list[str]) -> bool:
        place = len(cells) - 1
        earlier = [row[place] for row in self.examples if 0 <= place < len(row)]
        return 0 <= place < len(self.names) and not COMMENT.match(cells[0]) and seems_cut(cells[place], earlier)

    def _differs_in_description(self, cells: list[str], is_last: bool) -> bool:
        """Not so a last line that lacks its end and is shorter than all others, or one with a split number."""
        is_cut = is_last and self.examples and len(cells) < min(map(len, self.examples))
        has_decimal_comma = self.delimiter == "," and len(cells) > len(self.names) and cells[self.fixed].isdecimal()
        return 0 < self.fixed <= len(cells) and not (is_cut or has_decimal_comma)

    def _is_row(self, cells: list[str]) -> bool:
        """Whether a line that starts like a comment is a row whose label does, such as ``#12``."""
        label = COMMENT.sub("", cells[0], count=1)
        numbered = label.isdigit() and len(cells) == len(self.names) and self.delimiter != " "
        return numbered and any(map(looks_numeric, cells[1:]))

    def _is_note(self, cells: list[str], filled: list[str]) -> bool:
        if self.delimiter == " ":
            cells = cells[: self.fixed or None]
            return len(filled) != len(self.names) and 2 * sum(map(looks_numeric, cells)) < len(cells)
        return len(self.names) > 2 and filled == cells[:1] and not looks_numeric(cells[0])


def requoted(line: str) -> str:
    return APOSTROPHES.sub(r'"\1"', line)


def with_angles_joined(line: str) -> str:
    return SPACED_ANGLE.sub(lambda angle: re.sub(r"(?<=\d) (?=\d)", ":", angle[0]).replace(" ", ""), line)


@contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError, csv.Error) as error:
        raise AltiDemError(
            tr(
                "The table {name} cannot be read: {reason}. Check its path, and that its quotation marks are paired.",
                name=name,
                reason=getattr(error, "strerror", None) or error,
            )
        ) from error


def split_records(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    """Each record's last line, counted from 1, and its cells."""
    if delimiter == " ":
        for count, line in enumerate(lines, 1):
            yield count, [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
        return
    # A strict reader fails on a quotation mark that is never closed, where a lenient one would swallow the rows.
    padded = re.compile(f'" +(?=[{delimiter}\r\n]|$)')
    trimmed = (padded.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    for cells in reader:
        yield reader.line_num, cells


def _with_next(records: Iterator[Record]) -> Iterator[tuple[Record, Record | None]]:
    current, ahead = tee(records)
    return zip(current, chain(islice(ahead, 1, None), [None]))


def _cut_short(name: str, line: int, cell: str) -> str:
    return tr(
        "{name} seems to end in the middle of a number: '{value}' on line {line} has fewer decimals than the numbers "
        "above it, and is left out. Copy the file again. If the number is right, add a line break after it.",
        name=name,
        value=cell.strip(),
        line=line,
    )


def _ragged(name: str, line: int, count: int, width: int) -> AltiDemError:
    return AltiDemError(
        tr(
            "{name}, line {line}: there are {count} cells, but the table has {width} columns. Correct the line; if "
            "numbers have decimal commas, separate the columns with semicolons.",
            name=name,
            line=line,
            count=count,
            width=width,
        )
    )
