"""The accuracy certificate that can open a report."""

from __future__ import annotations

import datetime
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ...core.text import tr
from ..geodesy.definitions import crs_label
from ..rasters.raster import Raster, open_raster


@dataclass(frozen=True)
class TitleBlock:
    """Whose work a report is, and of which day. All three are the user's own texts."""

    project: str = ""
    author: str = ""
    date: str = field(default_factory=lambda: datetime.date.today().isoformat())

    def facts(self) -> list[tuple[str, str]]:
        return [(tr("Project"), self.project), (tr("Author"), self.author), (tr("Date"), self.date)]


@dataclass(frozen=True)
class Certificate:
    """What was tested (``dem``, called ``subject``), how (``facts``), and the table of the figures.

    ``datum_note`` says how the heights were compared, and ``note`` how far the figures can be trusted.
    """

    dem: Raster
    subject: str
    datum_note: str
    facts: Sequence[tuple[str, str]]
    header: Sequence[str]
    figures: Sequence[Sequence[Any]]
    digits: int
    note: str

    def all_facts(self, block: TitleBlock, raster_output: str) -> list[tuple[str, str]]:
        """If the run wrote a DEM, that file is what the certificate is for. Empty fields are filled in by hand."""
        dem = open_raster(raster_output, placed=False) if raster_output else self.dem
        subject = f"{os.path.basename(raster_output)} ({self.subject})" if raster_output else self.subject
        datum = dem.datum.label if dem.datum.known else tr("Not declared")
        return [
            *block.facts(),
            ("DEM", subject),
            (tr("Cell size"), f"{self.dem.scale.cell_size:.3g} m"),
            ("CRS", crs_label(dem.grid.crs)),
            (tr("Vertical datum"), f"{datum}\n{self.datum_note}"),
            *self.facts,
        ]
