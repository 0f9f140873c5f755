"""Progress, messages and Cancel for a running job."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Callable, TypeVar

from .errors import Cancelled
from .meaning import Answer, aspect_labels
from .text import tr

_log = logging.getLogger("altidem")
_active: ContextVar[Progress | None] = ContextVar("altidem_progress", default=None)
Self = TypeVar("Self", bound="Progress")


@dataclass(frozen=True)
class Progress:
    """A span of the progress bar, with the callbacks of whoever runs the job. The defaults log and never cancel."""

    on_progress: Callable[[float], object] = lambda fraction: None
    on_info: Callable[[str], object] = _log.info
    on_warning: Callable[[str], object] = _log.warning
    is_cancelled: Callable[[], bool] = lambda: False
    warnings: list[str] = field(default_factory=list)
    start: float = 0.0
    end: float = 1.0
    meanings: dict[str, dict[str, Answer]] = field(default_factory=dict)
    credits: list[str] = field(default_factory=list)
    # The `fingerprint` of all points that the job, or the making of its inputs, has fitted heights to.
    fitted_points: set[int] = field(default_factory=set)
    # For each of those fits that follows its points closely, its RMSE in metres between them.
    close_fits: list[float] = field(default_factory=list)
    # Puts a warning into the terms of whoever runs the job, such as the labels of a dialog.
    reword: Callable[[str], str] = str

    def part(self: Self, start: float, end: float) -> Self:
        """The same job, with its 0 to 1 mapped onto this stretch of ours."""
        span = self.end - self.start
        return replace(self, start=self.start + start * span, end=self.start + end * span)

    def silenced(self: Self) -> Self:
        """The same job, for a step whose messages and warnings would mislead the user."""
        return replace(self, on_info=_log.debug, on_warning=_log.debug, warnings=[], meanings={})

    def untracked(self: Self) -> Self:
        """The same job, for work that may come at any time and so has no place on the progress bar."""
        return replace(self, on_progress=lambda fraction: None)

    def step(self, fraction: float) -> None:
        """Report how far this part has come, and stop here if the user has cancelled."""
        self.on_progress(self.start + min(fraction, 1.0) * (self.end - self.start))
        self.check()

    def check(self) -> None:
        """Raise `Cancelled` if the user has pressed Cancel."""
        if self.is_cancelled():
            raise Cancelled

    def info(self, message: str) -> None:
        """Write a line to the log."""
        self.on_info(message)

    def warn(self, message: str) -> None:
        """Tell the user, once; the report and the result file repeat it."""
        message = self.reword(message)
        if message not in self.warnings:
            self.warnings.append(message)
            self.on_warning(message)

    def credit(self, *texts: str) -> None:
        """Name the source of data that the job uses. The report, the result file and raster outputs repeat it."""
        for text in texts:
            if text not in self.credits:
                self.credits.append(text)
                self.info(tr("Data credit: {text}", text=text))

    def declare(self, name: str, **answers: Answer) -> None:
        """Put on record what the numbers of the input ``name`` mean; the keys are those of `aspect_labels`."""
        known = self.meanings.setdefault(name, {})
        labels = aspect_labels()
        news = [f"{labels[aspect]}: {answer}." for aspect, answer in answers.items() if known.get(aspect) != answer]
        known.update(answers)
        if news:
            self.info(" ".join([f"{name} –", *news]))

    @contextmanager
    def active(self: Self) -> Iterator[Self]:
        """Make this the job that :func:`warn` and :func:`checkpoint` talk to in the current thread."""
        token = _active.set(self)
        try:
            yield self
        finally:
            _active.reset(token)


def warn(message: str) -> None:
    """Warn the running job from code that was not handed it, block tasks included."""
    running_job().warn(message)


def declare(name: str, **answers: Answer) -> None:
    """`Progress.declare` for the running job. Block tasks cannot use it."""
    running_job().declare(name, **answers)


def credit(*texts: str) -> None:
    """`Progress.credit` for the running job. Block tasks cannot use it."""
    running_job().credit(*texts)


def running_job() -> Progress:
    """The job that is active in this thread, or else one that only logs."""
    return _active.get() or Progress()


def checkpoint() -> None:
    """Stop here if the running job was cancelled. For inner loops that have no progress to report."""
    progress = _active.get()
    if progress is not None:
        progress.check()
