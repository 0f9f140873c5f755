"""The reference of every algorithm, as Markdown in the present language. docs/reference.md is its English copy."""

from __future__ import annotations

import html
from collections.abc import Iterator
from pathlib import Path
from string import Template
from typing import Any

from qgis.core import QgsApplication

from ..core.text import tr
from ..io.system.resources import ROOT, resource
from . import compat
from .wording import group_names, paragraphs


def reference(provider: Any) -> str:
    groups = [*group_names(), "models"]
    algorithms = sorted(provider.algorithms(), key=lambda item: (groups.index(item.groupId()), item.name()))
    lines = [f"# {tr('Algorithm reference')}", ""]
    lines += [tr("Brackets mark optional parameters, and † advanced ones."), ""]
    lines += _table(
        [tr("Group"), tr("Algorithm"), "Id"],
        [[item.group(), item.displayName(), f"[`{item.name()}`](#{item.name()})"] for item in algorithms],
    )
    for item in algorithms:
        lines += [f"## {item.name()}", "", f"**{item.displayName()}**, `{item.id()}`", "", item.help(), ""]
        for header, rows in _tables(item):
            lines += _table(header, rows)
    return "\n".join(lines)


def help_url(algorithm: Any) -> str:
    """For the Help button of a Processing dialog: a page in the user's profile, which needs no network."""
    body = [paragraphs(algorithm.help())]
    for header, rows in _tables(algorithm):
        lines = [_html_row("th", header), *(_html_row("td", row) for row in rows)]
        body.append(f"<table>{''.join(lines)}</table>")
    body.append(paragraphs(tr("Brackets mark optional parameters, and † advanced ones.")))
    footer = tr("The whole manual is in QGIS under Raster > AltiDEM > Help.")
    page = Template(resource("report.html").read_text(encoding="utf-8")).safe_substitute(
        title=html.escape(algorithm.displayName()), body="\n".join(body), footer=html.escape(footer)
    )
    path = Path(QgsApplication.qgisSettingsDirPath(), "altidem", "help", f"{algorithm.name()}.html").absolute()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8")
    except OSError:
        path = ROOT / "docs" / "reference.md"
    return path.as_uri()


def _tables(algorithm: Any) -> Iterator[tuple[list[str], list[list[str]]]]:
    """The headings and rows of an algorithm's parameters, and of its figures if it has any."""
    rows = [_parameter(definition) for definition in algorithm.parameterDefinitions()]
    yield [tr("Parameter"), tr("Meaning"), tr("Type"), tr("Default")], rows
    figures = [output for output in algorithm.outputDefinitions() if not algorithm.parameterDefinition(output.name())]
    if figures:
        yield [tr("Output"), tr("Meaning")], [[f"`{output.name()}`", output.description()] for output in figures]


def _html_row(tag: str, cells: list[str]) -> str:
    texts = (html.escape(cell.replace("`", "")) for cell in cells)
    return "<tr>" + "".join(f'<{tag} class="text">{text}</{tag}>' for text in texts) + "</tr>"


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |" for cells in (header, *rows)]
    return [lines[0], "|---" * len(header) + "|", *lines[1:], ""]


def _parameter(definition: Any) -> list[str]:
    name = f"[{definition.name()}]" if definition.flags() & compat.OPTIONAL else definition.name()
    default = definition.defaultValue()
    text = "" if compat.is_null(default) else f"{default:g}" if isinstance(default, float) else str(default)
    return [
        f"`{name}`" + " †" * bool(definition.flags() & compat.ADVANCED),
        definition.description(),
        _kind(definition),
        text,
    ]


def _kind(definition: Any) -> str:
    if definition.type() == "enum":
        return "; ".join(f"{index} {option}" for index, option in enumerate(definition.options()))
    if definition.type() == "multilayer":
        return tr("files") if definition.layerType() == compat.source_type("file") else tr("rasters")
    kinds = {
        "raster": tr("raster"),
        "source": tr("vector layer"),
        "mesh": tr("mesh layer"),
        "field": tr("field"),
        "file": tr("file"),
        "number": tr("number"),
        "boolean": tr("true or false"),
        "string": tr("text"),
        "extent": tr("extent"),
        "crs": "CRS",
        "rasterDestination": tr("output raster"),
        "sink": tr("output layer"),
        "fileDestination": tr("output file"),
        "folderDestination": tr("output folder"),
    }
    return str(kinds.get(definition.type(), definition.type()))
