"""Hidden working folders, and the clearing of those that a killed run left.

A run holds a lock on a file in its folder, which the system releases however the process ends. Locks do not always
reach across a network, so the file also names the machine, and only that machine clears the folder.
"""

from __future__ import annotations

import os
import platform
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from .patience import delete

PREFIX = ".altidem-"
OWNER = ".altidem-owner"


@contextmanager
def scratch_folder(parent: str, private: bool = False) -> Iterator[str]:
    """A new folder in ``parent`` that lasts as long as the block.

    Unless ``private`` it has the usual permissions, which a cluster's workers need and files moved out of it keep.
    """
    os.makedirs(parent, exist_ok=True)
    _clear_abandoned(parent)
    folder = os.path.join(parent, PREFIX + secrets.token_hex(5))
    os.mkdir(folder, 0o700 if private else 0o777)
    try:
        with open(os.path.join(folder, OWNER), "wb", buffering=0) as owner:
            if _lock(owner):
                owner.write(_machine())
            yield folder
    finally:
        _remove(folder)


def _machine() -> bytes:
    return b"host " + platform.node().encode(errors="replace")


def _lock(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _clear_abandoned(parent: str) -> None:
    with suppress(OSError):
        for folder in (os.path.join(parent, name) for name in os.listdir(parent) if name.startswith(PREFIX)):
            if not os.path.islink(folder) and _is_abandoned(folder):
                _remove(folder)


def _is_abandoned(folder: str) -> bool:
    try:
        with open(os.path.join(folder, OWNER), "r+b", buffering=0) as owner:
            return _lock(owner) and owner.read(1000) == _machine()
    except OSError:
        return False


def _remove(folder: str) -> None:
    """If a file cannot go yet, as on Windows while it is open, the owner's mark stays for a later run to try again."""
    with suppress(OSError):
        for path in (os.path.join(folder, name) for name in os.listdir(folder) if name != OWNER):
            delete(path)
        delete(folder)
