"""A report's HTML in the subset that Qt's text engine knows, broken into pages.

Every size is in dots of the PDF. Sizes in points would depend on the resolution of the user's screen.
The report escapes all text, so each ``<`` in it starts one of the report's own tags.
"""

from __future__ import annotations

import base64
import re

from qgis.PyQt.QtCore import QSizeF, QUrl
from qgis.PyQt.QtGui import QFont, QImage, QTextBlock, QTextCursor, QTextDocument, QTextFormat, QTextTable

from ..io.reports.report import FIGURE_WIDTH

DOTS_PER_INCH = 192
TEXT_COLOUR, FOOTER_COLOUR = "#1c2530", "#55606c"
# 9.4 and 7.5 points.
_TEXT_DOTS, _FOOTER_TEXT_DOTS = 25, 20
_FONTS = ["Segoe UI", "Helvetica Neue", "Noto Sans", "Liberation Sans", "Arial", "DejaVu Sans"]
_CHINESE_FONTS = ["Microsoft YaHei", "PingFang SC", "Noto Sans CJK SC"]
# A figure leaves this share of the page to its heading and caption.
_BESIDE_FIGURE = 0.15
# A table of more rows than this may run over the end of a page. This many rows stay with its header.
_MOST_ROWS_TOGETHER, _LEAST_ROWS = 16, 3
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
.text, .number { font-size: 22px; padding: 5px 12px; border-bottom: 1px solid #d5dbe1; }
td.number { white-space: nowrap; }
th { background-color: #f1f4f7; }
.term, .meaning { font-size: 23px; padding: 4px 16px 4px 0; }
.meaning { white-space: pre-wrap; }
.term, .small { color: #55606c; }
.small { font-size: 22px; }
.box { padding: 12px 18px; }
.blank { font-size: 22px; color: #55606c; padding-top: 6px; border-top: 2px solid #55606c; }
"""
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


def paginated(page: str, size: QSizeF) -> QTextDocument:
    """The report ``page`` on pages of ``size`` dots."""
    document = QTextDocument()
    document.setUndoRedoEnabled(False)
    document.setUseDesignMetrics(True)
    document.setDocumentMargin(0)
    document.setDefaultFont(_font(_TEXT_DOTS))
    document.setDefaultStyleSheet(_STYLE)
    page = _FIGURE.sub(lambda found: _figure(found, document, size), page)
    page = _BOX.sub(_box, page)
    for pattern, replacement in _REWRITES:
        page = re.sub(pattern, replacement, page, flags=re.DOTALL)
    document.setHtml(page)
    document.setPageSize(size)
    _keep_together(document)
    return document


def _font(dots: int) -> QFont:
    font = QFont()
    font.setFamilies([*_FONTS, *_CHINESE_FONTS])
    font.setStyleHint(QFont.StyleHint.SansSerif)
    font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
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


def _keep_together(document: QTextDocument) -> None:
    """Qt ends a page anywhere. Move figures, short tables and their headings to the next page whole."""
    heading = None
    for part in _parts(document):
        if isinstance(part, QTextBlock) and _is_heading(part):
            heading = heading or part
            continue
        first, last = _ends(part)
        if _page(document, heading or first, False) != _page(document, last, True):
            _start_page(heading or part)
        heading = None


def _parts(document: QTextDocument) -> list[QTextBlock | QTextTable]:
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


def _is_heading(block: QTextBlock) -> bool:
    return bool(QTextCursor(block).charFormat().font().bold())


def _ends(part: QTextBlock | QTextTable) -> tuple[QTextBlock, QTextBlock]:
    """The first and the last paragraph of what must be on one page."""
    if isinstance(part, QTextBlock):
        return part, part
    row = part.rows() - 1 if part.rows() <= _MOST_ROWS_TOGETHER else _LEAST_ROWS
    return part.firstCursorPosition().block(), part.cellAt(row, part.columns() - 1).lastCursorPosition().block()


def _page(document: QTextDocument, block: QTextBlock, at_end: bool) -> int:
    document.pageCount()  # completes the layout
    area = document.documentLayout().blockBoundingRect(block)
    return int((area.bottom() - 1 if at_end else area.top() + 1) // document.pageSize().height())


def _start_page(part: QTextBlock | QTextTable) -> None:
    before = QTextFormat.PageBreakFlag.PageBreak_AlwaysBefore
    if isinstance(part, QTextBlock):
        style = part.blockFormat()
        style.setPageBreakPolicy(before)
        QTextCursor(part).setBlockFormat(style)
    else:
        style = part.format()
        style.setPageBreakPolicy(before)
        part.setFormat(style)
