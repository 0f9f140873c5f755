"""The REPORT: one self-contained HTML page. Every text that is put in is escaped."""

from __future__ import annotations

import base64
import html
import io
import math
import numbers
import os
import re
from collections.abc import Collection, Iterable, Sequence
from string import Template
from typing import Any

from ...core.progress import checkpoint
from ...core.statistics import Accuracy
from ...core.text import tr
from ..system.files import PathLike, write_text
from ..system.resources import resource, version
from .certificate import Certificate, TitleBlock
from .glossary import terms_in
from .result import CREDITS, MEANINGS, Result
from .run_record import RunDescription, key_facts, meaning_header, meaning_rows

# More rows than this belong in the result file or a layer.
_MOST_ROWS = 500
# About half of a laptop's screen.
_MOST_UNFOLDED_ROWS = 15
# Pixels to an inch of a figure on the screen, and those of a figure that fills the page's width.
_SCREEN_DPI = 110
FIGURE_WIDTH = 9 * _SCREEN_DPI
# What journals ask for.
_PRINT_DPI = 300
# Metres. Errors below this are given in millimetres, so that they keep three digits.
_SMALL_ERROR = 0.2


def accuracy_digits(*accuracies: Accuracy) -> int:
    """How many decimals of a metre show the best of these accuracies, even if a blunder swells its RMSE."""
    return digits_for(*(error for each in accuracies for error in (each.rmse, each.nmad)))


def digits_for(*errors: float) -> int:
    return 3 if any(error < _SMALL_ERROR for error in errors) else 2


class Numeral(str):
    """A number that is already written out. Tables align it as a number."""


def cell_text(value: Any, digits: int = 2) -> str:
    """A value as tables show it; a dash for what is missing."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return tr("yes") if value else tr("no")
    if isinstance(value, numbers.Integral):
        return f"{int(value):,}"
    if isinstance(value, numbers.Real):
        return f"{round(float(value), digits) + 0.0:,.{digits}f}" if math.isfinite(value) else "–"
    return str(value)


class Report:
    """Parts are added in reading order. What comes before the first heading is the opening, and should be short."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.conclusion = ""
        self.certificate: Certificate | None = None
        self._top: list[str] = []
        self._parts: list[str] = []
        self._first_section: int | None = None
        self._figures: list[tuple[Any, str]] = []

    def heading(self, text: str, new_page: bool = False) -> None:
        if self._first_section is None:
            self._first_section = len(self._parts)
        self._parts.append(('<h2 class="new-page">' if new_page else "<h2>") + f"{html.escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{html.escape(text)}</p>")

    def verdict(self, text: str, good: bool = True) -> None:
        """The conclusion in plain words. The first one opens the page; later ones conclude their sections."""
        parts = self._parts if self.conclusion else self._top
        self.conclusion = self.conclusion or text
        parts.append(_paragraph(text, "verdict good" if good else "verdict bad"))

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[Any]],
        digits: int = 2,
        marked: Collection[int] = (),
        unfolded: bool = False,
    ) -> None:
        """Numbers get ``digits`` decimals, and the rows ``marked`` stand out. A long table can be folded away."""
        rows = list(rows)
        textual = [any(_is_text(row[i]) for row in rows) for i in range(len(header))]

        def line(tag: str, values: Sequence[Any], is_marked: bool = False) -> str:
            cells = (
                f'<{tag} class="{"text" if is_text else "number"}">{html.escape(cell_text(value, digits))}</{tag}>'
                for value, is_text in zip(values, textual)
            )
            return ('<tr class="marked">' if is_marked else "<tr>") + "".join(cells) + "</tr>"

        body = "\n".join(line("td", row, index in marked) for index, row in enumerate(rows[:_MOST_ROWS]))
        table = f"<table>\n<thead>{line('th', header)}</thead>\n{body}\n</table>"
        if len(rows) > _MOST_UNFOLDED_ROWS:
            summary = html.escape(tr("Table of {count:,} rows", count=len(rows)))
            table = f"<details{' open' if unfolded else ''}><summary>{summary}</summary>\n{table}</details>"
        self._parts.append(table)
        if len(rows) > _MOST_ROWS:
            self.paragraph(tr("The first {shown} of {count:,} rows are shown.", shown=_MOST_ROWS, count=len(rows)))

    def accuracy_table(self, first: str, rows: Iterable[tuple[str, Accuracy]]) -> None:
        """A row of accuracy figures per label, under the column heading ``first``."""
        header = [first, tr("Points"), "ME (m)", tr("Median (m)"), "RMSE (m)", "STD (m)", "NMAD (m)", "LE90 (m)"]
        rows = list(rows)
        figures = [(label, a.count, a.me, a.median, a.rmse, a.std, a.nmad, a.le90) for label, a in rows]
        self.table(header, figures, accuracy_digits(*(accuracy for _, accuracy in rows)))

    def figure(self, figure: Any, caption: str, dpi: int = _SCREEN_DPI) -> None:
        """Embed a matplotlib ``Figure`` from `plots.new_figure`. A higher ``dpi`` makes it sharper, not larger."""
        checkpoint()
        self._figures.append((figure, caption))
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=dpi)
        data = base64.b64encode(picture.getvalue()).decode("ascii")
        text = html.escape(caption)
        width = round(figure.get_figwidth() * _SCREEN_DPI)
        image = f'<img alt="{text}" width="{width}" src="data:image/png;base64,{data}">'
        self._parts.append(f"<figure>{image}<figcaption>{text}</figcaption></figure>")

    def save_figures(self, folder: PathLike) -> None:
        """Write each figure as PNG for print and as SVG, numbered as in the report, and a list of their captions."""
        captions = []
        for number, (figure, caption) in enumerate(self._figures, 1):
            name = f"figure_{number:02}"
            captions.append(f"{name}: {caption}\n")
            for ending in ("png", "svg"):
                checkpoint()
                figure.savefig(os.path.join(folder, f"{name}.{ending}"), dpi=_PRINT_DPI)
        write_text(os.path.join(folder, "captions.txt"), "".join(captions))

    def as_html(self, result: Result, run: RunDescription | None, block: TitleBlock | None) -> str:
        """The page: the conclusion, the warnings, any certificate, the opening, what was run, the rest, the records."""
        run = run or RunDescription.of(result)
        meanings = result.details.get(MEANINGS, {})
        opening_ends = self._first_section if self._first_section is not None else len(self._parts)
        page = Report(self.title)
        page._parts = [*self._top, *(_paragraph(text, "warning") for text in result.warnings)]
        if self.certificate:
            page._certify(self.certificate, block or TitleBlock(), run)
        elif block:
            page._facts((name, text) for name, text in block.facts() if text)
        page._parts += self._parts[:opening_ends]
        page._facts(key_facts(run, meanings))
        page._parts += self._parts[opening_ends:]
        page._section(tr("How the data were read"), meaning_header(), meaning_rows(meanings))
        page._section(tr("Settings"), [tr("Setting"), tr("Value")], run.settings)
        terms = terms_in(re.sub(r"<img [^>]*>", "", "".join(page._parts)))
        if terms:
            page.heading(tr("Terms used in this report"))
            page._facts(terms)
        if result.details.get(CREDITS):
            page.heading(tr("Data credits"))
            for text in result.details[CREDITS]:
                page.paragraph(text)
        template = Template(resource("report.html").read_text(encoding="utf-8"))
        footer = html.escape(f"AltiDEM {version()} · altidem:{result.algorithm}")
        return template.substitute(title=html.escape(self.title), body="\n".join(page._parts), footer=footer)

    def _certify(self, certificate: Certificate, block: TitleBlock, run: RunDescription) -> None:
        """The certificate ends the first page, so that this can be handed over by itself."""
        self.heading(tr("Accuracy certificate"))
        self._facts(certificate.all_facts(block, run.raster_output))
        self.table(certificate.header, certificate.figures, certificate.digits)
        self.paragraph(certificate.note)
        blanks = "".join(f"<span>{html.escape(text)}</span>" for text in (tr("Place and date"), tr("Signature")))
        self._parts.append(f'<p class="signature">{blanks}</p>')
        self.heading(tr("Details of the run"), new_page=True)

    def _section(self, title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        if rows:
            self.heading(title)
            self.table(header, rows)

    def _facts(self, facts: Iterable[tuple[str, str]]) -> None:
        items = (f"<dt>{html.escape(name)}</dt><dd>{html.escape(text)}</dd>" for name, text in facts)
        self._parts.append(f"<dl>{''.join(items)}</dl>")


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and not isinstance(value, Numeral)


def _paragraph(text: str, style: str) -> str:
    return f'<p class="{style}">{html.escape(text)}</p>'
