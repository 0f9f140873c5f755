"""Renaming and deleting on Windows, where a virus scanner or a sync client holds each new file open for a moment."""

from __future__ import annotations

import os
import shutil
import time
from contextlib import suppress
from typing import Any, Callable

# Scanners let go of an ordinary file within a second. One that is held for longer is open in some program.
LONGEST_HOLD_SECONDS = 2.0
_PAUSE_SECONDS = 0.05


def patiently(action: Callable[..., object], *paths: Any) -> None:
    """Rename or delete with ``action``, and try again for a short time while another program holds the file."""
    end = time.monotonic() + LONGEST_HOLD_SECONDS
    while True:
        try:
            action(*paths)
            return
        except PermissionError:
            if time.monotonic() >= end:
                raise
        time.sleep(_PAUSE_SECONDS)


def delete(path: Any) -> None:
    """Delete a file, or a folder with all that is in it."""
    patiently(shutil.rmtree if os.path.isdir(path) else os.remove, path)


def discard(path: Any) -> None:
    """Delete what does no harm if it has to stay, or may be gone already."""
    with suppress(OSError):
        delete(path)
