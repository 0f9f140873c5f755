"""Where the pages of a report end. Qt would cut through a row, or part a heading from what it heads."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from qgis.PyQt.QtGui import QTextBlock, QTextCursor, QTextDocument, QTextFormat, QTextTable

from .page_layout import CELL_PADDING, parts_of

# A table of more rows than this may run over the end of a page, if this many rows stand on each page.
_MOST_ROWS_TOGETHER = 16
_LEAST_ROWS = 3

# From how far down the document to how far, in dots.
Strip = tuple[float, float]


@dataclass(frozen=True)
class _Break:
    """A page may begin at ``top``, or must if it ``is_forced``. Inside a table it then repeats the ``header``."""

    top: float
    header: Strip | None = None
    is_forced: bool = False


def pages_of(document: QTextDocument, height: float) -> list[list[Strip]]:
    """For each page of this height, the strips of the document that it shows."""
    end = document.size().height()
    breaks = [*_breaks(document), _Break(end)]
    pages = []
    start = _Break(0.0)
    while start.top < end:
        lowest = start.top + height - (start.header[1] - start.header[0] if start.header else 0)
        possible = [each for each in breaks if start.top < each.top <= lowest] or [_Break(lowest)]
        chosen = next((each for each in possible if each.is_forced), possible[-1])
        pages.append([*filter(None, [start.header]), (start.top, chosen.top)])
        start = chosen
    return pages


def _breaks(document: QTextDocument) -> Iterator[_Break]:
    follows_heading = False
    for part in parts_of(document):
        if isinstance(part, QTextBlock):
            is_forced = bool(part.blockFormat().pageBreakPolicy() & QTextFormat.PageBreakFlag.PageBreak_AlwaysBefore)
            if not follows_heading:
                yield _Break(document.documentLayout().blockBoundingRect(part).top(), is_forced=is_forced)
            follows_heading = QTextCursor(part).charFormat().font().bold()
        else:
            if not follows_heading:
                yield _Break(document.documentLayout().frameBoundingRect(part).top())
            yield from _between_rows(document, part)
            follows_heading = False


def _between_rows(document: QTextDocument, table: QTextTable) -> Iterator[_Break]:
    def top(row: int) -> float:
        block = table.cellAt(row, 0).firstCursorPosition().block()
        return float(document.documentLayout().blockBoundingRect(block).top() - CELL_PADDING[0])

    if table.rows() > _MOST_ROWS_TOGETHER:
        header = (top(0), top(1)) if table.format().headerRowCount() else None
        for row in range(1 + _LEAST_ROWS, table.rows() - _LEAST_ROWS + 1):
            yield _Break(top(row), header)
