"""OpenDroneMap's gcp_list.txt: a CRS, and then ``x y z column row image [name]`` for each photograph of a point."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass, fields
from itertools import islice

from ...core.errors import AltiDemError
from ...core.progress import Progress, warn
from ...core.text import tr
from ..tables.cells import is_missing, looks_numeric
from ..tables.tables import COMMENT, Record, Rows, Table, reading, split_records
from ..tables.text_files import checked_lines

_NAMES = ("x", "y", "z", "name")
_NUMBERS = 5
_IMAGE = re.compile(r".+\.(jpe?g|tiff?|png|dng|raw|nef)", re.IGNORECASE)


@dataclass(frozen=True)
class GcpList(Table):
    """A row for each point, however many photographs show it."""

    def chunks(self, progress: Progress | None = None) -> Iterator[Rows]:
        marks: dict[tuple[str, ...], Record] = {}
        records = list(_records(self))
        for line, cells in records:
            if _is_sighting(cells):
                own = marks.setdefault(tuple(cells[:3]), (line, [*cells[:3], ""]))[1]
                own[-1] = own[-1] or "".join(cells[_NUMBERS + 1 : _NUMBERS + 2])
            elif line == records[-1][0] and self.examples:
                warn(tr("{name} ends in the middle of line {line}, which is left out.", name=self.name, line=line))
            else:
                raise AltiDemError(
                    tr(
                        "{name}, line {line}: a GCP list needs x, y, z, two pixel coordinates and the name of an image "
                        "on every line. Correct the line.",
                        name=self.name,
                        line=line,
                    )
                )
        yield self._rows(marks.values())


def sightings(table: Table) -> list[list[str]]:
    """The cells of each line of a list."""
    return [cells for _, cells in _records(table) if _is_sighting(cells)]


def as_gcp_list(table: Table) -> Table:
    """The table itself if it is something else. A list has no headings, but a title may have been taken for them."""
    records = _records(table)
    is_list = _is_sighting(next(records, (0, []))[1])
    records.close()
    has_headings = table.has_header and len(table.header) > _NUMBERS and table.delimiter != " "
    if not is_list or has_headings:
        return table
    layout = {field.name: getattr(table, field.name) for field in fields(table)}
    decimals = dict.fromkeys(_NAMES, next(iter(table.decimals.values())))
    return GcpList(**{**layout, "names": _NAMES, "header": _NAMES, "decimals": decimals})


def _records(table: Table) -> Generator[Record, None, None]:
    """Tabs and blanks come mixed."""
    with reading(table.name), open(table.path, encoding=table.encoding, errors="replace", newline="") as stream:
        lines = islice(checked_lines(stream, table.name), table.first_line - 1, None)
        for count, cells in split_records(lines, table.delimiter.replace("\t", " ")):
            if any(cells) and not COMMENT.match(cells[0]):
                yield count + table.first_line - 1, cells


def _is_sighting(cells: list[str]) -> bool:
    numbers = cells[:_NUMBERS]
    has_image = len(cells) > _NUMBERS and _IMAGE.fullmatch(cells[_NUMBERS].strip()) is not None
    return has_image and all(looks_numeric(cell) or is_missing(cell) for cell in numbers)
