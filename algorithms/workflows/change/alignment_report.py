"""What the alignment on stable ground did, for the log, the result file and the report."""

from __future__ import annotations

from typing import Any

from ...core.correction import steps
from ...core.text import tr
from ...io.reports.report import Report
from ..runtime.job import Job
from .align import NOTABLE_CHANGE, Aligned


def _removed(aligned: Aligned) -> list[tuple[str, str, str]]:
    """The DEM's name, the step's name and its size, for each tilt, dome or undulation."""
    surfaces = [(layer.name, layer.surface) for layer in aligned.stack.layers if layer.surface]
    return [(name, steps.label(step), size) for name, surface in surfaces for step, size in surface.sizes.items()]


def log_alignment(aligned: Aligned, job: Job) -> None:
    say = job.info if aligned.is_marked else job.warn
    for name, step, size in _removed(aligned):
        say(tr("Removed from {name}: {step}. {size}", name=name, step=step.lower(), size=size))
    if aligned.is_marked and aligned.changed.mean() >= NOTABLE_CHANGE:
        job.warn(
            tr(
                "About {share:.0%} of the stable ground has changed, or holds outliers. It was not used for the "
                'co-registration, and its change is kept in the output. If it is real, add it to "Unstable ground to '
                'leave out" (EXCLUDE).',
                share=aligned.changed.mean(),
            )
        )


def alignment_details(aligned: Aligned) -> dict[str, Any]:
    """``removed`` has a list of steps for each DEM."""
    removed = [list(layer.surface.sizes) if layer.surface else [] for layer in aligned.stack.layers]
    return {"removed": removed, "changed_share_of_stable": float(aligned.changed.mean())}


def add_alignment(report: Report, aligned: Aligned) -> None:
    report.heading(tr("Co-registration on stable ground"))
    report.table(
        [tr("DEM"), "DX (m)", "DY (m)", "DZ (m)"],
        [(layer.name, shift.dx, shift.dy, shift.dz) for layer, shift in zip(aligned.stack.layers, aligned.shifts)],
    )
    removed = _removed(aligned)
    if not removed:
        report.paragraph(tr("No tilt, dome or undulation was removed."))
        return
    report.paragraph(tr("These errors were also removed. Most of the stable ground shows them."))
    report.table([tr("DEM"), tr("Error"), tr("Size")], removed)
