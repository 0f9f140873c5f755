"""What every report says about its run: date, CRS, vertical datum, inputs, assumptions and settings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ...core.meaning import Answer, aspect_labels, assumed
from ...core.text import tr
from ..geodesy.datums import UNKNOWN
from ..geodesy.definitions import crs_label
from ..rasters.raster import open_raster
from .result import Result, plain

Meanings = Mapping[str, Mapping[str, Answer]]
# A mosaic may have hundreds of tiles. The section on how the data were read has them all.
_MOST_NAMES = 6


@dataclass(frozen=True)
class RunDescription:
    """Inputs and settings as (label, value), and the path of the main output if that is a raster."""

    inputs: Sequence[tuple[str, str]] = ()
    settings: Sequence[tuple[str, str]] = ()
    raster_output: str = ""

    @classmethod
    def of(cls, result: Result) -> RunDescription:
        """For runs from Python, which have no labels."""
        return cls(list(_flatten(plain(result.inputs))), list(_flatten(plain(result.settings))))


def key_facts(run: RunDescription, meanings: Meanings) -> list[tuple[str, str]]:
    """The rows that follow a report's conclusion."""
    crs = _per_input(meanings, "crs")
    datum = _per_input(meanings, "datum")
    if run.raster_output:
        output = open_raster(run.raster_output, placed=False)
        crs = crs_label(output.grid.crs) if output.grid.crs else crs
        datum = output.datum.label if output.datum.known else datum
    facts = [
        (tr("Date"), datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z")),
        ("CRS", crs),
        (tr("Vertical datum"), datum),
        *run.inputs,
        (tr("Assumptions"), "\n".join(_assumptions(meanings)) or tr("None. All inputs declare how to read them.")),
    ]
    return [(name, text) for name, text in facts if text]


def meaning_header() -> list[str]:
    """The columns of `meaning_rows`."""
    return [tr("Data"), tr("Property"), tr("Taken as"), tr("Source of the answer")]


def meaning_rows(meanings: Meanings) -> list[tuple[str, str, str, str]]:
    """Every answer about every input."""
    return [
        (name, label, answers[aspect].value, answers[aspect].source)
        for name, answers in meanings.items()
        for aspect, label in aspect_labels().items()
        if aspect in answers
    ]


def name_list(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    listed = ", ".join(names[:_MOST_NAMES])
    hidden = len(names) - _MOST_NAMES
    return tr("{names} and {count:,} more", names=listed, count=hidden) if hidden > 0 else listed


def _per_input(meanings: Meanings, aspect: str) -> str:
    """One value if all inputs share it; otherwise a line for each value, with its inputs."""
    groups = _names_by_value(meanings, aspect)
    if len(groups) == 1:
        return next(iter(groups))
    return "\n".join(f"{name_list(names)}: {value}" for value, names in groups.items())


def _names_by_value(meanings: Meanings, aspect: str, source: str = "") -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name, answers in meanings.items():
        if aspect in answers and answers[aspect].source.startswith(source):
            groups.setdefault(answers[aspect].value, []).append(name)
    return groups


def _assumptions(meanings: Meanings) -> Iterator[str]:
    for aspect, label in aspect_labels().items():
        for value, names in _names_by_value(meanings, aspect, assumed()).items():
            yield tr("{property} of {names}: taken as {value}.", property=label, names=name_list(names), value=value)
    if names := _names_by_value(meanings, "datum").get(UNKNOWN.label, []):
        yield tr(
            "The vertical datum of {names} is not known, so its heights were not converted.", names=name_list(names)
        )


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        elif value not in (None, "", []):
            yield prefix + key, ", ".join(map(str, value)) if isinstance(value, list) else str(value)
