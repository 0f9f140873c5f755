"""A report's HTML in the subset that Qt's text engine knows, as one long column.

Every size is in dots of the PDF. Sizes in points would depend on the resolution of the user's screen.
The report escapes all text, so each ``<`` in it starts one of the report's own tags.
"""

from __future__ import annotations

import base64
import re

import numpy as np
from qgis.PyQt.QtCore import QSizeF, QUrl
from qgis.PyQt.QtGui import (
    QFont,
    QFontMetricsF,
    QImage,
    QTextBlock,
    QTextCharFormat,
    QTextCursor,
    QTextDocument,
    QTextFormat,
    QTextLength,
    QTextTable,
)

from ..io.reports.report import FIGURE_WIDTH

DOTS_PER_INCH = 192
TEXT_COLOUR = "#1c2530"
FOOTER_COLOUR = "#55606c"
# 9.4, 8.3 and 7.5 points.
_TEXT_DOTS = 25
_TABLE_DOTS = 22
_FOOTER_TEXT_DOTS = 20
_FONTS = ["Segoe UI", "Helvetica Neue", "Noto Sans", "Liberation Sans", "Arial", "DejaVu Sans"]
_CHINESE_FONTS = ["Microsoft YaHei", "PingFang SC", "Noto Sans CJK SC"]
# A figure leaves this share of the page to its heading and caption.
_BESIDE_FIGURE = 0.15
# Above and beside the text of a table's cell, and for the rounding of a column's width.
CELL_PADDING = (5, 12)
_SLACK = 4
# A word that is longer than this share of the page, such as a path, may be broken. Chinese breaks anywhere.
_LONGEST_WORD = 0.22
_WORD = re.compile(r"[^\s\u3000-\u9fff\uff00-\uffef]+|\S")
# The background and the edge of each kind of box, as in the report's own style sheet.
_BOXES = {
    "verdict good": ("#e8f3fa", "#0072b2"),
    "verdict bad": ("#fcece2", "#d55e00"),
    "warning": ("#fdf5e2", "#e69f00"),
}
_STYLE = """
.title { font-size: 42px; font-weight: bold; margin-top: 0; margin-bottom: 16px; }
.heading { font-size: 30px; font-weight: bold; margin-top: 36px; margin-bottom: 10px; }
p { margin-top: 12px; margin-bottom: 12px; }
table { border-collapse: collapse; margin-top: 12px; margin-bottom: 12px; }
.text, .number { border-bottom: 1px solid #d5dbe1; }
th { background-color: #f1f4f7; }
.term, .meaning { font-size: 23px; padding: 4px 16px 4px 0; }
.meaning { white-space: pre-wrap; }
.term, .small { color: #55606c; }
.small { font-size: 22px; }
.box { padding: 12px 18px; }
.blank { font-size: 22px; color: #55606c; padding-top: 6px; border-top: 2px solid #55606c; }
"""
_CELL_STYLE = f".text, .number {{ font-size: {_TABLE_DOTS}px; padding: {CELL_PADDING[0]}px {CELL_PADDING[1]}px; }}"
_REWRITES = (
    (r"<style>.*?</style>|<summary>.*?</summary>|</?details[^>]*>", ""),
    # Qt scales the fonts of h1 and h2 by its own factors.
    (r"<h1>(.*?)</h1>", r'<p class="title">\1</p>'),
    (r'<h2 class="new-page">(.*?)</h2>', r'<p class="heading" style="page-break-before: always">\1</p>'),
    (r"<h2>(.*?)</h2>", r'<p class="heading">\1</p>'),
    (r"<footer>(.*?)</footer>", r'<p class="small">\1</p>'),
    (r'<(t[hd]) class="text">', r'<\1 class="text" align="left">'),
    (r'<(t[hd]) class="number">', r'<\1 class="number" align="right">'),
    (r'<tr class="marked">', r'<tr bgcolor="#fcece2">'),
    (r"<dl>(.*?)</dl>", r'<table width="100%">\1</table>'),
    (r"<dt>(.*?)</dt>", r'<tr><td class="term" width="27%">\1</td>'),
    (r"<dd>(.*?)</dd>", r'<td class="meaning">\1</td></tr>'),
    (
        r'<p class="signature"><span>(.*?)</span><span>(.*?)</span></p>',
        r'<table width="100%" style="margin-top: 130px"><tr><td class="blank" width="45%">\1</td>'
        r'<td width="10%"></td><td class="blank" width="45%">\2</td></tr></table>',
    ),
)
_BOX = re.compile(rf'<p class="({"|".join(_BOXES)})">(.*?)</p>', re.DOTALL)
_FIGURE = re.compile(
    r'<figure><img [^>]*?(?:width="(?P<width>\d+)" )?src="data:image/png;base64,(?P<data>[^"]*)">'
    r"<figcaption>(?P<caption>.*?)</figcaption></figure>",
    re.DOTALL,
)


def footer_font() -> QFont:
    return _font(_FOOTER_TEXT_DOTS)


def typeset(page: str, size: QSizeF) -> QTextDocument:
    """The report ``page``, as wide as pages of ``size`` dots, and with figures that fit on them."""
    document = QTextDocument()
    document.setUndoRedoEnabled(False)
    document.setUseDesignMetrics(True)
    document.setDocumentMargin(0)
    document.setDefaultFont(_font(_TEXT_DOTS))
    document.setDefaultStyleSheet(_STYLE + _CELL_STYLE)
    page = _FIGURE.sub(lambda found: _figure(found, document, size), page)
    page = _BOX.sub(_box, page)
    for pattern, replacement in _REWRITES:
        page = re.sub(pattern, replacement, page, flags=re.DOTALL)
    document.setHtml(page)
    for part in parts_of(document):
        if isinstance(part, QTextTable) and part.format().headerRowCount():
            _fit_columns(part, size.width())
    document.setTextWidth(size.width())
    return document


def _font(dots: int) -> QFont:
    font = QFont()
    font.setFamilies([*_FONTS, *_CHINESE_FONTS])
    font.setStyleHint(QFont.StyleHint.SansSerif)
    font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
    # Any spacing turns off ligatures, with which a search would not find "certificate".
    font.setLetterSpacing(QFont.SpacingType.PercentageSpacing, 100)
    font.setPixelSize(dots)
    return font


def _box(found: re.Match[str]) -> str:
    background, edge = _BOXES[found[1]]
    cell = f'<td class="box" bgcolor="{background}" style="border-left: 10px solid {edge}">{found[2]}</td>'
    return f'<table width="100%"><tr>{cell}</tr></table>'


def _figure(found: re.Match[str], document: QTextDocument, size: QSizeF) -> str:
    """A table that holds the picture and its caption. The widest figures of a report fill the page's width."""
    image = QImage.fromData(base64.b64decode(found["data"]), "PNG").convertToFormat(QImage.Format.Format_RGB32)
    name = f"figure-{found.start()}"
    document.addResource(QTextDocument.ResourceType.ImageResource, QUrl(name), image)
    share = min(int(found["width"] or image.width()) / FIGURE_WIDTH, 1)
    scale = min(share * size.width() / image.width(), (1 - _BESIDE_FIGURE) * size.height() / image.height())
    picture = f'<img src="{name}" width="{int(scale * image.width())}" height="{int(scale * image.height())}">'
    return f'<table width="100%"><tr><td>{picture}</td></tr><tr><td class="small">{found["caption"]}</td></tr></table>'


def parts_of(document: QTextDocument) -> list[QTextBlock | QTextTable]:
    """The paragraphs and the tables, in order."""
    parts: list[QTextBlock | QTextTable] = []
    block = document.begin()
    while block.isValid():
        table = QTextCursor(block).currentTable()
        if table is not None:
            parts.append(table)
            block = table.lastCursorPosition().block()
        elif block.text():
            parts.append(block)
        block = block.next()
    return parts


def _fit_columns(table: QTextTable, width: float) -> None:
    """Left to itself, Qt narrows a wide table by breaking the names in it, rather than its long headings."""
    least, for_cells, for_all = np.transpose([_widths(table, column, width) for column in range(table.columns())])
    if for_all.sum() <= width:
        return
    if least.sum() > width:
        padding = 2 * CELL_PADDING[1] * table.columns()
        _set_font_size(table, int(_TABLE_DOTS * (width - padding) / (least.sum() - padding)))
    narrow, wide = (least, for_cells) if for_cells.sum() > width else (for_cells, for_all)
    widths = narrow + (wide - narrow) * max(width - narrow.sum(), 0) / max((wide - narrow).sum(), 1)
    style = table.format()
    shares = (100 * widths / widths.sum()).tolist()
    style.setColumnWidthConstraints([QTextLength(QTextLength.Type.PercentageLength, share) for share in shares])
    table.setFormat(style)


def _widths(table: QTextTable, column: int, page_width: float) -> tuple[float, float, float]:
    """What a column needs so that no word is broken, so that no cell is, and so that its heading is not either."""
    heading, *cells = (table.cellAt(row, column).firstCursorPosition().block().text() for row in range(table.rows()))
    font = _font(_TABLE_DOTS)
    plain = QFontMetricsF(font).horizontalAdvance
    font.setBold(True)
    bold = QFontMetricsF(font).horizontalAdvance
    words = [*map(bold, _WORD.findall(heading)), *map(plain, _WORD.findall(" ".join(cells)))]
    least = min(max(words, default=0), _LONGEST_WORD * page_width)
    for_cells = max([least, *map(plain, cells)])
    padding = 2 * CELL_PADDING[1] + _SLACK
    return least + padding, for_cells + padding, max(for_cells, bold(heading)) + padding


def _set_font_size(table: QTextTable, dots: int) -> None:
    style = QTextCharFormat()
    style.setProperty(QTextFormat.Property.FontPixelSize, dots)
    cursor = table.firstCursorPosition()
    cursor.setPosition(table.lastPosition(), QTextCursor.MoveMode.KeepAnchor)
    cursor.mergeCharFormat(style)
