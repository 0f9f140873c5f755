"""A report as a PDF file. Qt's text engine sets the pages, so it needs no browser and works on any thread."""

from __future__ import annotations

import re
from pathlib import Path

from qgis.PyQt.QtCore import QCoreApplication, QMarginsF, QRectF, QSizeF, Qt
from qgis.PyQt.QtGui import (
    QAbstractTextDocumentLayout,
    QColor,
    QFontMetrics,
    QGuiApplication,
    QPageLayout,
    QPageSize,
    QPainter,
    QPalette,
    QPdfWriter,
    QTextDocument,
)

from ..core.errors import AltiDemError
from ..core.progress import checkpoint, warn
from ..core.text import tr
from ..io.system.files import PathLike, check_room, staged, write_failure
from .page_breaks import pages_of
from .page_layout import CELL_PADDING, DOTS_PER_INCH, FOOTER_COLOUR, TEXT_COLOUR, footer_font, typeset
from .pdf_text import mend_radicals

_MARGIN_MILLIMETRES = 16
_FOOTER_DOTS = DOTS_PER_INCH // 3
# A message names no more of the characters that no font has.
_MOST_MISSING = 10


def write_pdf(report: PathLike, target: PathLike) -> None:
    """Write an AltiDEM report on A4 pages. ``report`` is the path of its HTML file, or the HTML itself."""
    check_pdf_support()
    page = _html_of(report)
    with staged(target) as path:
        writer = QPdfWriter(path)
        writer.setResolution(DOTS_PER_INCH)
        writer.setPageSize(QPageSize(QPageSize.PageSizeId.A4))
        writer.setPageMargins(QMarginsF(*[_MARGIN_MILLIMETRES] * 4), QPageLayout.Unit.Millimeter)
        size = QSizeF(writer.width(), writer.height() - _FOOTER_DOTS)
        document = typeset(page, size)
        writer.setTitle(document.metaInformation(QTextDocument.MetaInformation.DocumentTitle))
        writer.setCreator("AltiDEM")
        painter = QPainter()
        if not painter.begin(writer):
            raise write_failure(target, tr("the file cannot be opened"))
        try:
            _paint_pages(painter, writer, document, size)
        finally:
            painter.end()
        check_room(path)
        mend_radicals(path, f"{document.toPlainText()}{_page_number(1, 1)}", document.defaultFont())
    _warn_of_missing_fonts(document)


def check_pdf_support() -> None:
    """Qt ends the whole process if text is set without an application that has fonts."""
    if not isinstance(QCoreApplication.instance(), QGuiApplication):
        raise AltiDemError(
            tr("A PDF can be written only while QGIS is running. Start a QgsApplication first, or write HTML.")
        )


def _html_of(report: PathLike) -> str:
    if isinstance(report, str) and report.startswith("<"):
        page = report
        name = "HTML"
    else:
        name = str(report)
        try:
            page = Path(report).read_text(encoding="utf-8", errors="replace")
        except OSError as error:
            raise AltiDemError(
                tr("The report {path} cannot be read: {reason}. Run the job again.", path=name, reason=error.strerror)
            ) from error
    if "<footer>AltiDEM" not in page:
        raise AltiDemError(
            tr("{name} is not an AltiDEM report. Choose the HTML file that a run wrote as REPORT.", name=name)
        )
    return page


def _paint_pages(painter: QPainter, writer: QPdfWriter, document: QTextDocument, size: QSizeF) -> None:
    title = document.metaInformation(QTextDocument.MetaInformation.DocumentTitle)
    pages = pages_of(document, size.height())
    painter.setRenderHint(QPainter.RenderHint.LosslessImageRendering)
    for number, strips in enumerate(pages, 1):
        checkpoint()
        if number > 1:
            writer.newPage()
        painter.save()
        for top, bottom in strips:
            _paint_strip(painter, document, QRectF(0, top, size.width(), bottom - top))
            painter.translate(0, bottom - top)
        painter.restore()
        footer = QRectF(0, size.height(), size.width(), _FOOTER_DOTS)
        _paint_footer(painter, footer, title, _page_number(number, len(pages)))


def _page_number(number: int, count: int) -> str:
    return tr("Page {number} of {count}", number=number, count=count)


def _paint_strip(painter: QPainter, document: QTextDocument, strip: QRectF) -> None:
    context = QAbstractTextDocumentLayout.PaintContext()
    context.palette.setColor(QPalette.ColorRole.Text, QColor(TEXT_COLOUR))  # whatever the theme of QGIS
    # Rows that only touch the strip would be in the PDF as hidden text.
    context.clip = strip.adjusted(0, CELL_PADDING[0], 0, -CELL_PADDING[0])
    painter.save()
    painter.translate(0, -strip.top())
    painter.setClipRect(strip)
    document.documentLayout().draw(painter, context)
    painter.restore()


def _paint_footer(painter: QPainter, area: QRectF, title: str, number: str) -> None:
    painter.setFont(footer_font())
    painter.setPen(QColor(FOOTER_COLOUR))
    metrics = painter.fontMetrics()
    room = int(area.width()) - 2 * metrics.horizontalAdvance(number)
    title = metrics.elidedText(title, Qt.TextElideMode.ElideRight, room)
    painter.drawText(area.bottomLeft(), title)
    painter.drawText(int(area.right()) - metrics.horizontalAdvance(number), int(area.bottom()), number)


def _warn_of_missing_fonts(document: QTextDocument) -> None:
    metrics = QFontMetrics(document.defaultFont())
    letters = sorted(set(re.findall(r"\w", document.toPlainText())))
    missing = [letter for letter in letters if not metrics.inFontUcs4(ord(letter))]
    if missing:
        warn(
            tr(
                "No installed font has characters such as {characters}, so the PDF does not show them. Install a font "
                "that has them, such as Noto Sans CJK for Chinese, or write the report as HTML.",
                characters="".join(missing[:_MOST_MISSING]),
            )
        )
