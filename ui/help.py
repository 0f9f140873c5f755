"""The manual that ships with the plugin, read without a network."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import QSize, QUrl
from qgis.PyQt.QtGui import QDesktopServices, QImageReader, QTextCursor, QTextDocument, QTextTable

from ..algorithms.core.text import tr
from ..algorithms.io.system.resources import ROOT
from ..algorithms.toolbox.manual import reference
from .widgets import column

_DOCS = ROOT / "docs"
_FIRST = ("tutorial", "reference", "recipes", "troubleshooting")


def _anchor(block: Any) -> str:
    """What a link to this block says after the #, if it is a heading."""
    return re.sub(r"[^\w-]", "", block.text().lower().replace(" ", "-")) if block.blockFormat().headingLevel() else ""


class _HelpPage(QtWidgets.QTextBrowser):
    _document: Any = None

    def loadResource(self, kind: int, url: QUrl) -> Any:
        """Pictures are narrowed to the window."""
        reader = QImageReader(str(_DOCS / url.path()))
        ratio = self.devicePixelRatioF()
        size = reader.size()
        room = int((self.viewport().width() - 50) * ratio)
        if not size.width() * ratio > room > 0:
            return reader.read()
        # QImage's own scaling holds Python's lock while it waits for threads that our tasks may all be using.
        reader.setScaledSize(QSize(room, round(size.height() * room / size.width())))
        image = reader.read()
        image.setDevicePixelRatio(ratio)
        return image

    def display(self, markdown: str) -> None:
        """The page is built before it is shown. A document on screen is laid out again for every cell of a table."""
        document = QTextDocument(self)
        previous = self._document
        document.setDefaultFont(self.font())
        document.setMarkdown(markdown)
        document.setDocumentMargin(12)
        for table in document.rootFrame().childFrames():
            if isinstance(table, QTextTable):
                style = table.format()
                style.setCellSpacing(0)
                style.setCellPadding(3)
                style.setBottomMargin(12)
                table.setFormat(style)
        self.setDocument(document)
        self._document = document
        if previous is not None:
            previous.deleteLater()

    def go_to(self, anchor: str) -> None:
        block = self.document().begin()
        while block.isValid() and _anchor(block) != anchor:
            block = block.next()
        if block.isValid():
            self.setTextCursor(QTextCursor(block))
            self.verticalScrollBar().setValue(int(self.document().documentLayout().blockBoundingRect(block).top()))


class HelpWindow(QtWidgets.QDialog):
    def __init__(self, parent: QtWidgets.QWidget | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("AltiDEM help"))
        self.names = [*_FIRST, *sorted(path.stem for path in _DOCS.glob("*.md") if path.stem not in _FIRST)]
        self.contents = QtWidgets.QListWidget()
        self.page = _HelpPage()
        self.contents.setWordWrap(True)
        self.contents.setSpacing(2)
        self.contents.addItems([self._text(name).split("\n")[0].lstrip("# ") for name in self.names])
        self.contents.currentRowChanged.connect(lambda index: self.page.display(self._text(self.names[index])))
        self.page.setOpenLinks(False)
        self.page.anchorClicked.connect(self._follow)
        note = QtWidgets.QLabel(
            tr("The Chinese interface was translated by a language model. The manual is in English.")
        )
        note.setWordWrap(True)
        body = QtWidgets.QSplitter()
        body.addWidget(column(self.contents, note, margin=0))
        body.addWidget(self.page)
        body.setSizes([2200, 7800])
        QtWidgets.QVBoxLayout(self).addWidget(body)
        self.resize(1040, 620)

    def _text(self, name: str) -> str:
        if name == "reference":
            return reference(QgsApplication.processingRegistry().providerById("altidem"))
        return (_DOCS / f"{name}.md").read_text(encoding="utf-8")

    def open_page(self, name: str, anchor: str = "") -> None:
        self.contents.setCurrentRow(self.names.index(name))
        if anchor:
            self.page.go_to(anchor)

    def _follow(self, url: QUrl) -> None:
        name = url.path().removesuffix(".md") or self.names[self.contents.currentRow()]
        if url.scheme() in ("http", "https"):
            QDesktopServices.openUrl(url)
        elif name in self.names:
            self.open_page(name, url.fragment())
