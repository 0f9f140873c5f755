"""What the alignment on stable ground did, for the log, the result file and the report."""

from __future__ import annotations

from typing import Any

from ...core.change.level import Level
from ...core.correction import steps
from ...core.text import tr
from ...io.reports.report import Report
from ..runtime.job import Job
from .align import Aligned
from .stable import NONE

# A smaller share of changed ground is not worth the user's search. With a larger one, the wrong ground may be level.
_NOTABLE_CHANGE = 0.05
_MOST_CHANGE = 0.5
# Sigmas of a cell. Less doubt about the level is not worth a warning.
_NOTABLE_GROWTH = 0.2


def _removed(aligned: Aligned) -> list[tuple[str, str, str]]:
    """The DEM's name, the step's name and its size, for each step beyond a shift."""
    return [
        (aligned.stack.layers[index].name, steps.label(step), size)
        for index, alignment in aligned.alignments.items()
        for step, size in alignment.removed.items()
    ]


def log_alignment(aligned: Aligned, job: Job) -> None:
    say = job.info if aligned.is_marked else job.warn
    for name, step, size in _removed(aligned):
        say(tr("Removed from {name}: {step}. {size}", name=name, step=step.lower(), size=size))
    if aligned.mode != NONE:
        for index, alignment in aligned.alignments.items():
            _log_changed_ground(aligned.stack.layers[index].name, alignment.level, aligned.is_marked, job)


def _log_changed_ground(name: str, level: Level, is_marked: bool, job: Job) -> None:
    if level.by_growth is not None:
        say = job.warn if level.by_growth > _NOTABLE_GROWTH * level.noise.sigma else job.info
        say(
            tr(
                "Trees have grown on the stable ground, so {name} was levelled on the ground that has grown least. "
                "The intervals allow for {metres:.2f} m of doubt about that level. For a surer result, add the forest "
                'to "Unstable ground to leave out" (EXCLUDE).',
                name=name,
                metres=level.by_growth,
            )
        )
    elif level.changed >= (_NOTABLE_CHANGE if is_marked else _MOST_CHANGE):
        say = job.warn if level.changed >= _MOST_CHANGE else job.info
        say(
            tr(
                "About {share:.0%} of the stable ground has changed in {name}. It was not used for levelling, and its "
                "change is kept in the output. Check on the map that the right ground is level. If not, add the "
                'changed ground to "Unstable ground to leave out" (EXCLUDE).',
                share=level.changed,
                name=name,
            )
        )


def alignment_details(aligned: Aligned) -> dict[str, Any]:
    """``removed`` has a list of steps for each DEM."""
    found = map(aligned.alignments.get, range(len(aligned.stack.layers)))
    removed = [list(alignment.removed) if alignment else [] for alignment in found]
    return {"removed": removed, "changed_share_of_stable": aligned.changed_share}


def add_alignment(report: Report, aligned: Aligned) -> None:
    report.heading(tr("Co-registration on stable ground"))
    report.table(
        [tr("DEM"), "DX (m)", "DY (m)", "DZ (m)"],
        [(layer.name, layer.shift.dx, layer.shift.dy, layer.shift.dz) for layer in aligned.stack.layers],
    )
    removed = _removed(aligned)
    if not removed:
        report.paragraph(tr("No tilt, dome or undulation was removed."))
        return
    report.paragraph(tr("These errors were also removed. The stable ground shows them."))
    report.table([tr("DEM"), tr("Error"), tr("Size")], removed)
