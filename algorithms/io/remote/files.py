"""Downloading a whole file, and carrying on where a broken connection left off."""

from __future__ import annotations

import re
from pathlib import Path
from typing import IO, NamedTuple

from ...core.progress import Progress
from ...core.text import tr
from .client import FORBIDDEN, Client, Reply
from .errors import Interrupted, Refused, cut_short
from .services import HARMONY, Service
from .transport import Request

_PARTIAL_CONTENT = 206
_IMPOSSIBLE_RANGE = 416


class ReplyRange(NamedTuple):
    """Where a reply's body starts in its file, and that file's whole size (0 if the server does not say)."""

    start: int
    file_size: int


def part_of(reply: Reply) -> ReplyRange:
    stated = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", reply.headers.get("content-range", ""))
    if reply.status == _PARTIAL_CONTENT and stated:
        return ReplyRange(int(stated[1]), int(stated[2]))
    length = reply.headers.get("content-length", "")
    return ReplyRange(0, int(length) if length.isdecimal() else 0)


def download_file(client: Client, service: Service, url: str, path: Path, limit: int, progress: Progress) -> None:
    """Each attempt starts again from ``url``, which gives it a freshly signed address. ``limit`` is in bytes."""

    def attempt() -> None:
        headers = {"Range": f"bytes={file.tell()}-"} if file.tell() else {}
        try:
            with client.open(service, Request(url, headers=headers), with_token=service == HARMONY) as reply:
                _append(reply, file, limit, progress)
        except Refused as refusal:
            if refusal.status == _IMPOSSIBLE_RANGE:
                file.seek(0)
                raise cut_short() from None
            if refusal.status == FORBIDDEN and "<Error>" in refusal.body:  # from the storage, not from the login
                raise Interrupted(tr("the address of the file has expired")) from None
            raise

    with open(path, "wb") as file:
        client.retrying(service, attempt)


def _append(reply: Reply, file: IO[bytes], limit: int, progress: Progress) -> None:
    part = part_of(reply)
    if part.start > file.tell():
        raise cut_short()
    file.seek(part.start)
    file.truncate()
    for chunk in reply.chunks(limit - part.start):
        file.write(chunk)
        progress.step(file.tell() / part.file_size if part.file_size else 0)
    if file.tell() < part.file_size:
        raise cut_short()
