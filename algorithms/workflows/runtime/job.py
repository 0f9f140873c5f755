"""How a workflow is run, and how it hands in its record."""

from __future__ import annotations

import gc
import os
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Callable

from ...core.errors import AltiDemError
from ...core.progress import Progress
from ...core.text import tr
from ...io.reports.result import CREDITS, MEANINGS, VERDICT, Result, write_result
from ...io.system.files import PathLike, write_text
from ...io.system.libraries import advice, package_of

if TYPE_CHECKING:
    from ...io.reports.certificate import TitleBlock
    from ...io.reports.report import Report
    from ...io.reports.run_record import RunDescription


@dataclass(frozen=True)
class Job(Progress):
    """Progress callbacks, and the settings that never change a result.

    ``executor`` runs the blocks; without one, ``workers`` threads do (0 for one a core). ``block_size`` is in cells,
    and ``creation_options`` are GDAL's, for raster outputs. ``local`` keeps the blocks on this process's threads
    whatever executor was chosen, for tasks that hold more data than is worth sending.
    """

    executor: Executor | None = None
    workers: int = 0
    block_size: int = 1024
    creation_options: tuple[str, ...] = ()
    local: bool = False


@dataclass(frozen=True)
class Records:
    """Where an analysis writes its report and its JSON result; None for not at all.

    ``describe`` gives the inputs and settings under the labels that the user saw. Without it the report lists those
    of the result, under their keys. ``write_pdf`` takes the HTML and the path of a report whose name ends in .pdf.
    ``title_block`` is for the certificate, if the user has filled it in. ``figures`` is a folder for the report's.
    """

    report: PathLike | None = None
    result: PathLike | None = None
    describe: Callable[[], RunDescription] | None = None
    write_pdf: Callable[[str, PathLike], None] | None = None
    title_block: TitleBlock | None = None
    figures: PathLike | None = None

    def __post_init__(self) -> None:
        if is_pdf(self.report) and self.write_pdf is None:
            raise AltiDemError(
                tr("Only the Processing algorithms can write a PDF. Run one, or write the report as HTML.")
            )

    @property
    def wanted(self) -> bool:
        """Whether anything is written, so that figures which only these files hold are worth their time."""
        return bool(self.report or self.result or self.figures)

    def write(self, result: Result, compose: Callable[[], Report], job: Job) -> Result:
        """Add the job's warnings, answers and credits, and write both files. ``compose`` runs only for a report."""
        job.check()
        report = _composed(compose, result, job) if self.report or self.figures else None
        details = {**result.details, MEANINGS: job.meanings, CREDITS: list(job.credits)}
        if self.title_block:
            details["title_block"] = self.title_block
        if report and report.conclusion:
            details.setdefault(VERDICT, report.conclusion)
        result = replace(result, warnings=list(job.warnings), details=details)
        if report and self.report:
            page = report.as_html(result, self.describe() if self.describe else None, self.title_block)
            if self.write_pdf and is_pdf(self.report):
                self.write_pdf(page, self.report)
            else:
                write_text(self.report, page)
        if report and self.figures:
            report.save_figures(self.figures)
        if report:
            # matplotlib's parsers leave cycles that hold the callers' frames. Their layers would keep files locked.
            gc.collect()
        if self.result:
            write_result(self.result, result)
        return result


def is_pdf(report: PathLike | None) -> bool:
    return report is not None and os.fspath(report).lower().endswith(".pdf")


def _composed(compose: Callable[[], Report], result: Result, job: Job) -> Report:
    """Without matplotlib the report shrinks to a table, so that the job's other outputs are not lost."""
    from ...io.reports.report import Report, cell_text

    try:
        return compose()
    except ImportError as error:
        if package_of(error) != "matplotlib":
            raise
    job.warn(tr("The report has no plots, and gives only the main figures.") + " " + advice("matplotlib"))
    report = Report(tr("Report"))
    report.table([tr("Name"), tr("Value")], [(name, cell_text(value)) for name, value in result.figures.items()])
    return report
