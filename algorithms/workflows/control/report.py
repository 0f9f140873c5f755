"""How the control points were chosen, for reports and result files."""

from __future__ import annotations

from typing import Any

from ...core.text import tr
from ...io.reports.report import Report
from .filters import filtering_notes
from .placed import Control


def filtering_details(control: Control) -> dict[str, Any]:
    """For a result's ``details``."""
    filtering = control.filtering
    removals, not_applied = (filtering.removals, filtering.not_applied) if filtering else ((), ())
    return {
        "filtering": [{"rule": removal.label, "removed": removal.removed} for removal in removals],
        "filters_not_applied": list(not_applied),
    }


def filtering_settings(control: Control) -> dict[str, Any]:
    """For a result's ``settings``: the limits of the filters that ran, and of no others."""
    filtering = control.filtering
    if filtering is None or not filtering.removals:
        return {}
    names = [removal.parameter.lower() for removal in filtering.removals]
    return {"laser": {name: getattr(filtering.settings, name) for name in names}}


def add_filtering(report: Report, control: Control) -> None:
    """Adds nothing if filtering was off, or if the reference is a raster. A survey has no laser's filters to miss."""
    if control.filtering is None or (control.is_survey and not control.filtering.removals):
        return
    report.heading(tr("Filters on the reference points"))
    if control.filtering.removals:
        rows = [(removal.label, removal.removed, removal.left) for removal in control.filtering.removals]
        report.table([tr("Filter"), tr("Points removed"), tr("Points left")], rows)
    for note in () if control.is_survey else filtering_notes(control.filtering):
        report.paragraph(note)
