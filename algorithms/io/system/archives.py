"""Deliveries that come as a zip or tar archive, under any name."""

from __future__ import annotations

import os
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO

from ...core.errors import AltiDemError
from ...core.progress import checkpoint
from ...core.text import tr

_CHUNK = 2**22
_SIGNATURES = (b"PK\x03\x04", b"\x1f\x8b", b"BZh", b"\xfd7zXZ")
_TAR_SIGNATURE_AT = 257


def is_archive(path: str) -> bool:
    """By its first bytes."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as stream:
        start = stream.read(_TAR_SIGNATURE_AT + 5)
    return start.startswith(_SIGNATURES) or start[_TAR_SIGNATURE_AT:] == b"ustar"


def unpack(path: str, folder: str) -> None:
    """Its plain files, all inside the folder. Links are left out."""
    try:
        for name, source in _members(path):
            parts = [part for part in PurePosixPath(name.replace("\\", "/")).parts if part not in ("/", "..")]
            target = os.path.join(folder, *(part.replace(":", "_") for part in parts))
            os.makedirs(os.path.dirname(target), exist_ok=True)
            with open(target, "wb") as copy:
                while chunk := source.read(_CHUNK):
                    checkpoint()
                    copy.write(chunk)
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise AltiDemError(
            tr(
                "The archive {name} cannot be unpacked: {reason}. Get it again, or unpack it and choose its folder.",
                name=os.path.basename(path),
                reason=error,
            )
        ) from error


def _members(path: str) -> Iterator[tuple[str, IO[bytes]]]:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as zipped:
            for item in zipped.infolist():
                if not item.is_dir():
                    with zipped.open(item) as source:
                        yield item.filename, source
        return
    with tarfile.open(path, "r|*") as tarred:
        for member in tarred:
            if member.isfile() and (content := tarred.extractfile(member)):
                yield member.name, content
