"""Working out a text table's encoding, delimiter, header and decimal marks from its first lines."""

from __future__ import annotations

import csv
import os
import re
from collections import Counter
from itertools import islice

from ...core.errors import AltiDemError
from ...core.text import tr
from ...core.units import METRE, unit_named
from ..system.files import PathLike
from .angles import SPACED_ANGLE, parse_angle
from .cells import decimal_marks, decimal_places, is_missing, looks_numeric
from .tables import APOSTROPHES, COMMENT, Table, reading, requoted, split_records, with_angles_joined
from .text_files import checked_lines, detect_encoding, ends_with_line_break
from .titles import crs_in_title

_DELIMITERS = ("\t", ";", ",", "|", "，", "；")
_SAMPLE_LINES = 300
# A code and a description may be missing from a row. A row that lacks more columns is damaged.
_MOST_DESCRIPTIONS = 2
_WKT_POINT = re.compile(r"\s*(SRID=\d+;)?POINT\s*[ZM]*\s*\(.*\)", re.IGNORECASE)
# What a row of units may hold besides units of length.
_OTHER_UNIT = re.compile(r"[(\[]?(deg(rees?)?(_\w+)?|°|s|utc|-|度)?[)\]]?", re.IGNORECASE)


def open_table(path: PathLike, name: str = "") -> Table:
    """Work out a table's layout from its first lines. Titles, comments and a row of units may stand above the data."""
    path = os.fspath(path)
    name = name or os.path.basename(path)
    with reading(name):
        with open(path, "rb") as raw:
            encoding = detect_encoding(raw)
            is_whole = ends_with_line_break(raw)
        with open(path, encoding=encoding, errors="replace", newline="") as stream:
            numbered = enumerate(checked_lines(stream, name), 1)
            sample = list(islice(((n, line) for n, line in numbered if line.strip('\r\n\t ,;"')), _SAMPLE_LINES))
    apostrophes = any(APOSTROPHES.match(line.lstrip()) for _, line in sample)
    sample = [(number, requoted(line) if apostrophes else line) for number, line in sample]
    plain = [line for _, line in sample if not COMMENT.match(line)] or [line for _, line in sample]
    delimiter = _delimiter(plain[len(plain) // 2 :][-40:])
    spaced_angles = delimiter == " " and any(len(SPACED_ANGLE.findall(line)) > 1 for line in plain)
    if spaced_angles:
        sample = [(number, with_angles_joined(line)) for number, line in sample]
        plain = list(map(with_angles_joined, plain))
    rows = [_cells(COMMENT.sub("", line, count=1) if COMMENT.match(line) else line, delimiter) for _, line in sample]
    start = _first_row(rows, [line for _, line in sample], [_cells(line, delimiter) for line in plain])
    if start is None:
        raise AltiDemError(tr("{name} has no rows of numbers. Give a table with one point per line.", name=name))
    data = [cells for cells, (_, line) in zip(rows[start:], sample[start:]) if not COMMENT.match(line)] or rows[start:]
    titles = tuple(line.strip() for _, line in sample[:start])
    measured = _measured_columns(data)
    above = [row for row, title in zip(rows, titles) if not crs_in_title(title)]
    fixed = _columns_before_description(data, measured)
    usual = Counter(map(len, data)).most_common(1)[0][0]
    header, units = _header(above, usual, delimiter)
    if fixed and delimiter == " " and len(header) <= fixed:  # a description's words are not columns
        header, units = max(_header(above, fixed + 1, delimiter), (header, units), key=lambda found: len(found[0]))
    if not _could_head(header, measured):
        header = []
        units = []
    if fixed and not header:
        usual = fixed + 1 if delimiter == " " else max(usual, fixed + 1)
    names = _names(header or [""] * usual, units)
    columns = {key: [row[index] for row in data if index < len(row)] for index, key in enumerate(names)}
    return Table(
        path,
        name,
        encoding,
        delimiter,
        names,
        tuple(header),
        sample[start][0],
        _decimals(columns, delimiter),
        apostrophes,
        spaced_angles,
        fixed if 0 < len(names) - fixed <= _MOST_DESCRIPTIONS else 0,
        titles,
        () if is_whole else data[:-1],
    )


def _measured_columns(data: list[list[str]]) -> list[int]:
    """Where most rows have an angle, or a number with decimals."""
    counts = Counter(place for row in data for place, cell in enumerate(row) if _is_measurement(cell))
    return sorted(place for place, count in counts.items() if 2 * count >= len(data))


def _could_head(row: list[str], measured: list[int]) -> bool:
    """A title leaves most columns of measurements without a word above them."""
    return 2 * sum(place < len(row) and bool(row[place].strip()) for place in measured) > len(measured) - 1


def _columns_before_description(data: list[list[str]], measured: list[int]) -> int:
    """The columns up to the last number, if what follows is text or is not in every row; else 0."""
    if len(measured) < 2:
        return 0
    rows = data[:-1] or data  # the last one may be cut
    fixed = measured[-1] + 1
    while all(len(row) > fixed and looks_numeric(row[fixed]) for row in rows):
        fixed += 1
    rest = [cell for row in data for cell in row[fixed:] if cell.strip()]
    is_described = any(not looks_numeric(cell) for cell in rest) or not any(map(_is_measurement, rest))
    return fixed if fixed > 2 and rest and is_described else 0


def _is_measurement(cell: str) -> bool:
    return decimal_places(cell) > 0 if looks_numeric(cell) else parse_angle(cell) is not None


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(split_records([line], delimiter), (0, []))[1]
    except csv.Error:
        return line.rstrip("\r\n").split(delimiter)


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or parse_angle(cell) is not None or _WKT_POINT.match(cell) is not None


def _delimiter(lines: list[str]) -> str:
    """The mark that sets most values free. Blanks, which also occur inside cells, count only if no mark does well."""

    def freed(delimiter: str) -> int:
        rows = [_cells(line, delimiter) for line in lines]
        return sum(_is_value(cell) for row in rows for cell in row if len(row) > 1 or not looks_numeric(cell))

    def holds_several(cell: str) -> bool:
        words = cell.split()
        if parse_angle(cell):
            return False
        return len(words) > 1 and all(map(looks_numeric, words)) and (best == "," or not looks_numeric(cell))

    best = max(_DELIMITERS, key=freed)
    lumped = sum(holds_several(cell) for line in lines for cell in _cells(line, best))
    clean = freed(best) > len(lines) and 2 * lumped < len(lines)
    wkt = any("POINT" in line.upper() and '"' not in line for line in lines)
    return best if clean or wkt or freed(best) >= freed(" ") else " "


def _first_row(rows: list[list[str]], lines: list[str], plain: list[list[str]]) -> int | None:
    """The first row that has numbers, or gaps, in most of the columns where the later rows have numbers."""
    later = plain[len(plain) // 2 :]
    counts = Counter(index for row in later for index, cell in enumerate(row) if _is_value(cell))
    numeric = [index for index, count in counts.items() if 2 * count >= max(counts.values())]
    commented = all(map(COMMENT.match, lines))
    for index, row in enumerate(rows):
        cells = [row[column] for column in numeric if column < len(row)]
        values = sum(map(_is_value, cells))
        gaps = sum(map(is_missing, cells))
        headed = index > 0 and values + gaps == len(numeric) and len(rows[index - 1]) == len(row)
        headed = headed and not any(map(is_missing, rows[index - 1][1:]))
        if values and (2 * values > len(numeric) or headed) and (commented or not COMMENT.match(lines[index])):
            return index
    return None


def _header(above: list[list[str]], width: int, delimiter: str) -> tuple[list[str], list[str]]:
    """Of the rows above the data, the fullest (and then the last), and the row of units if there is one."""
    units: list[str] = []
    if len(above) > 1 and all(unit_named(cell) or _OTHER_UNIT.fullmatch(cell.strip()) for cell in above[-1]):
        above, units = above[:-1], above[-1]

    def fullness(row: list[str]) -> int:
        count = sum(bool(cell.strip()) for cell in row)
        fits = len(row) == width if delimiter == " " else count >= min(2, width)
        return min(count, width) * 2 + (len(row) == width) if fits else 0

    best = max(reversed(above), key=fullness, default=[])
    return (best, units) if fullness(best) else ([], [])


def _names(header: list[str], units: list[str]) -> tuple[str, ...]:
    names: list[str] = []
    for index, cell in enumerate(header):
        name = " ".join(cell.split()) or f"field_{index + 1}"
        if index < len(units) and unit_named(units[index]) not in (None, METRE):
            name += f" ({units[index].strip('()[] ')})"
        taken = name.casefold() in map(str.casefold, names)
        names.append(f"{name} ({index + 1})" if taken else name)
    return tuple(names)


def _decimals(columns: dict[str, list[str]], delimiter: str) -> dict[str, tuple[str, bool]]:
    own = {name: decimal_marks(cells) for name, cells in columns.items()}
    marks = set().union(*own.values())
    commas = any("," in cell and looks_numeric(cell) for cells in columns.values() for cell in cells)
    usual = "," if marks == {","} or (not marks and commas and delimiter == ";") else "."
    return {name: (min(found), True) if len(found) == 1 else (usual, False) for name, found in own.items()}
