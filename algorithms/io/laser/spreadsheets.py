"""The sheets of a workbook as text tables, so that titles, headings and numbers are read as in any other table."""

from __future__ import annotations

import csv
import os

from osgeo import gdal

from ...core.errors import AltiDemError
from ...core.progress import checkpoint
from ...core.text import tr
from ..system.gdal_errors import guarded, need
from .vector_tables import configured

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
_DRIVERS = ["XLSX", "XLS", "ODS"]
_EVERY_CELL_AS_TEXT = {
    f"OGR_{driver}_{option}": value
    for driver in _DRIVERS
    for option, value in (("HEADERS", "DISABLE"), ("FIELD_TYPES", "STRING"))
}
# A spreadsheet shows this many digits, and stores 0.1 + 0.2 with more.
_DIGITS = 15


def write_sheets(path: str, name: str, folder: str) -> dict[str, str]:
    """The path in ``folder`` of each sheet that is not empty, by the sheet's name."""
    sheets: dict[str, str] = {}
    with guarded(lambda reason: _unreadable(name, reason)), configured(_EVERY_CELL_AS_TEXT):
        book = need(gdal.OpenEx(path, gdal.OF_VECTOR, allowed_drivers=_DRIVERS))
        for sheet in map(book.GetLayer, range(book.GetLayerCount())):
            if not sheet.GetFeatureCount():
                continue
            sheets[sheet.GetName()] = target = os.path.join(folder, f"{len(sheets)}.tsv")
            with open(target, "w", encoding="utf-8-sig", errors="replace", newline="") as stream:
                writer = csv.writer(stream, delimiter="\t")
                for row in iter(sheet.GetNextFeature, None):
                    checkpoint()
                    writer.writerow(_as_shown(row.GetFieldAsString(place)) for place in range(row.GetFieldCount()))
    return sheets


def _as_shown(cell: str) -> str:
    if len(cell) > _DIGITS and cell.lstrip("-").replace(".", "", 1).isdecimal() and "." in cell:
        return f"{float(cell):.{_DIGITS}g}"
    return " ".join(cell.split())


def _unreadable(name: str, reason: str) -> AltiDemError:
    return AltiDemError(
        tr(
            "The spreadsheet {name} cannot be read: {reason}. Check that it is whole and has no password, or save it "
            "as CSV.",
            name=name,
            reason=reason,
        )
    )
