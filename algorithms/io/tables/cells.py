"""The text of a table's cells as numbers, however people and spreadsheets write them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

MISSING = frozenset(
    {"", "nan", "na", "n/a", "#n/a", "null", "none", "nil", "nodata", "-", "--", "–", "—", "?", "\\n", "<na>", "nat"}
    | {"#value!", "#div/0!", "#num!", "#ref!", "无", "空"}
)
_SHAPE = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_GROUP_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING


def _normal(cell: str) -> str:
    """Without full-width digits, typographic minus signs, grouping spaces, a degree sign or a spreadsheet's guards."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").strip()
    return _GROUP_SPACE.sub("", text.lstrip("'=").strip('"').rstrip("°"))


def looks_numeric(cell: str) -> bool:
    return _SHAPE.fullmatch(_normal(cell)) is not None


def decimal_places(cell: str) -> int:
    """The digits after a number's decimal mark."""
    found = re.search(r"[.,](\d*)$", _normal(cell))
    return len(found[1]) if found else 0


def seems_cut(cell: str, earlier: Sequence[str]) -> bool:
    """Whether a number has lost its last digits, to judge by the earlier ones of its column.

    Where those vary in their decimals, closing zeros have been dropped, and one place fewer means nothing.

    >>> seems_cut("106.7", ["102.513", "99.020"]), seems_cut("106.7", ["102.513", "99.02"])
    (True, False)
    """
    places = [decimal_places(other) for other in earlier if looks_numeric(other)]
    if len(places) < 2 or not min(places):
        return False
    if cell.strip() == "-" or (looks_numeric(cell) and not decimal_places(cell) and max(places) > 1):
        return True
    return looks_numeric(cell) and decimal_places(cell) < min(places) == max(places)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use. ``1,234`` and ``1.234`` prove nothing."""
    marks = set()
    for text in map(_normal, cells):
        if _SHAPE.fullmatch(text) and not _EITHER.fullmatch(text):
            grouped = [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text)]
            marks.update(grouped or [mark for mark in ".," if text.count(mark) == 1])
    return marks


def parse_number(cell: str, decimal: str, proven: bool) -> float:
    """NaN for a missing value; ValueError for text, and for a mark that could group thousands or be the decimal one.

    ``decimal`` is the mark expected, and ``proven`` says that the cell's own column shows it.

    >>> parse_number("1.466,5", ",", False), parse_number("1,466", ".", True)
    (1466.5, 1466.0)
    """
    if is_missing(cell):
        return float("nan")
    text = _normal(cell)
    if _EITHER.fullmatch(text):
        if decimal not in text and not proven:
            raise ValueError(cell)
        mark = decimal
    else:
        grouped = (mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text))
        mark = next(grouped, "," if "," in text else ".")
    if _GROUPED[mark].fullmatch(text):
        text = text.replace("," if mark == "." else ".", "")
    if "_" in text:
        raise ValueError(cell)
    return float(text.replace(",", "."))
