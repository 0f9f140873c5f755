"""The ways in which a download fails."""

from __future__ import annotations

import re

from ...core.errors import AltiDemError
from ...core.text import tr
from .services import Service

_LONGEST_QUOTATION = 300


class DownloadError(AltiDemError):
    """A service did not deliver."""


class Unreachable(DownloadError):
    """Every attempt failed in a way that may pass. An older answer from the cache may serve instead."""


class TimedOut(Unreachable):
    """The server ran out of time. It may manage a smaller request."""


class Refused(DownloadError):
    """An HTTP error that another attempt would not mend. ``body`` is the start of the server's own text."""

    def __init__(self, message: str, status: int, body: str) -> None:
        super().__init__(message)
        self.status = status
        self.body = body


class Interrupted(Exception):
    """One attempt failed, and another is worth making: after ``wait`` seconds, if the server named a time."""

    def __init__(self, reason: str, wait: float | None = None, timed_out: bool = False) -> None:
        super().__init__(reason)
        self.wait = wait
        self.timed_out = timed_out


def cut_short() -> Interrupted:
    return Interrupted(tr("the answer was cut short"))


def unusable(service: Service, reason: str) -> DownloadError:
    return DownloadError(
        tr(
            "The answer from {service} cannot be used: {reason}. Try again later. If this happens again, check the "
            "service's address ({setting}) in the Processing settings.",
            service=service.title,
            reason=reason,
            setting=service.setting,
        )
    )


def oversized(service: Service, limit: int) -> DownloadError:
    return DownloadError(
        tr(
            "The answer from {service} is too large: the limit for one request is {limit:,.0f} MB. Use a smaller "
            "extent or a shorter period.",
            service=service.title,
            limit=limit / 2**20,
        )
    )


def quoted(text: object) -> str:
    """A server's words as one short line without markup, fit for a message.

    >>> quoted("<h1>Not  found</h1>\\nSorry.")
    'Not found Sorry'
    """
    plain = re.sub(r"<[^<>]*>|[<>]", " ", str(text))
    printable = "".join(character if character.isprintable() else " " for character in plain)
    return " ".join(printable.split())[:_LONGEST_QUOTATION].rstrip(". ")
