"""The coloured banner under a window. It never scrolls, so no warning can be out of sight."""

from __future__ import annotations

import html
import re
from collections.abc import Collection, Sequence
from typing import Any, Callable

from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import Qt, QUrl, pyqtSignal

from ..algorithms.core.text import tr
from .widgets import button

COLOURS = {"error": "#fbe3d6", "warning": "#fdf1d0", "good": "#dcf2ea", "plain": "#e8eef3"}
# Text on those colours stays dark under a dark theme.
INK = "#222"
# More lines would leave the rest of a dialog too little of a screen that is 768 pixels high.
_MOST_LINES = 8
# Wrapping at whole words leaves the end of each line empty.
_LINE_FILL = 0.85
# A parameter's id anywhere, or an algorithm's id in brackets: that is how messages name their cures.
_ID = re.compile(r"\b[A-Z][A-Z0-9_]{2,}\b|(?<=[(（])[a-z0-9_]+(?=[)）])", re.ASCII)


def ids_in(messages: Sequence[str]) -> set[str]:
    return {found for message in messages for found in _ID.findall(message)}


class Notice(QtWidgets.QFrame):
    """Ids in a message become links if they are among ``targets()``; ``followed`` gives the one that was clicked.

    Messages that do not fit are each shortened, and a button shows them in full.
    """

    followed = pyqtSignal(str)

    def __init__(self, targets: Callable[[], Collection[str]] = tuple) -> None:
        super().__init__()
        self.kind = ""
        self.targets = targets
        self.messages: Sequence[str] = ()
        self._action: Callable[[], object] = tuple
        self.text = self._browser()
        self.text.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.text.installEventFilter(self)
        self.offer_button = button("", lambda: self._action())
        self.all_button = button(tr("Show in full"), self.show_in_full)
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(2, 0, 4, 0)
        for widget in (self.text, self.offer_button, self.all_button):
            layout.addWidget(widget)
        self.setSizePolicy(QtWidgets.QSizePolicy.Policy.Preferred, QtWidgets.QSizePolicy.Policy.Fixed)
        self.setObjectName("notice")
        self.hide()

    def say(self, kind: str, *messages: str) -> None:
        """``kind`` is error, warning, good or plain. Without messages the banner is hidden."""
        self.kind = kind if messages else ""
        self.messages = messages
        self.setStyleSheet(f"#notice, QTextBrowser {{ background: {COLOURS[kind]}; color: {INK}; border: 0 }}")
        self.offer_button.hide()
        self.setVisible(bool(messages))
        self._fit()

    def offer(self, label: str, action: Callable[[], object], tip: str = "") -> None:
        """Put a button that cures the present message beside it."""
        self._action = action
        self.offer_button.setText(label)
        self.offer_button.setToolTip(tip)
        self.offer_button.show()

    def toPlainText(self) -> str:
        return "\n".join(self.messages)

    def show_in_full(self) -> QtWidgets.QDialog:
        window = QtWidgets.QDialog(self)
        page = self._browser()
        window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        window.setWindowTitle(tr("Messages"))
        page.setHtml(self._html(self.messages))
        QtWidgets.QVBoxLayout(window).addWidget(page)
        window.resize(40 * self.fontMetrics().height(), 24 * self.fontMetrics().height())
        window.show()
        return window

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == event.Type.Resize and event.size().width() != event.oldSize().width():
            self._fit()
        return False

    def _browser(self) -> QtWidgets.QTextBrowser:
        browser = QtWidgets.QTextBrowser()
        browser.setOpenLinks(False)
        browser.document().setDefaultStyleSheet("a { color: #005a9c }")
        browser.anchorClicked.connect(self._follow)
        return browser

    def _follow(self, url: QUrl) -> None:
        self.followed.emit(url.fragment())

    def _fit(self) -> None:
        fits = self._display(self.messages) <= (_MOST_LINES + 1) * self.fontMetrics().lineSpacing()
        self.all_button.setVisible(not fits)
        if not fits:
            self._display(self._shortened())

    def _display(self, messages: Sequence[str]) -> int:
        """Returns the height that they take."""
        self.text.setHtml(self._html(messages))
        page = self.text.document().clone()
        page.setTextWidth(self.text.width())
        height = int(page.size().height()) + 2
        self.text.setFixedHeight(height)
        return height

    def _shortened(self) -> list[str]:
        shown = self.messages if len(self.messages) <= _MOST_LINES else self.messages[: _MOST_LINES - 1]
        room = int(_LINE_FILL * self.text.width() * (_MOST_LINES // len(shown)))
        lines = [self.fontMetrics().elidedText(" ".join(m.split()), Qt.TextElideMode.ElideRight, room) for m in shown]
        if len(shown) < len(self.messages):
            lines.append(tr("{count} more messages follow.", count=len(self.messages) - len(shown)))
        return lines

    def _html(self, messages: Sequence[str]) -> str:
        targets = self.targets()

        def linked(found: re.Match[str]) -> str:
            return f'<a href="#{found[0]}">{found[0]}</a>' if found[0] in targets else found[0]

        texts = [_ID.sub(linked, html.escape(message)).replace("\n", "<br>") for message in messages]
        return "<br>".join(f"• {text}" if len(texts) > 1 else text for text in texts)
