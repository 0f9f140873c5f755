"""Downloads kept on disk, so that a rerun needs no network.

An entry is a folder, named by a hash of the request, that holds the downloaded files and a manifest. A run works on
links to those files in a folder of its own, so another run may evict the entry meanwhile.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
import shutil
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

from ...core.progress import Progress, checkpoint
from ...core.text import tr
from ..system.patience import discard, patiently
from .errors import Unreachable

_MANIFEST = "altidem-download.json"
_NAME_LENGTH = 32
_ENTRY_NAME = re.compile(f"[0-9a-f]{{{_NAME_LENGTH}}}")
# Changes with the layout of entries, so that older ones are not found.
_LAYOUT = 1
Notes = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    """Downloaded files, and the notes that their download returned. The note ``failed`` marks a partial answer."""

    files: Sequence[Path]
    notes: Notes
    downloaded: float


class Cache:
    """``working`` is this run's own folder, on the same disk as ``folder``. ``limit`` is in bytes."""

    def __init__(self, folder: Path, limit: float, working: Path, progress: Progress) -> None:
        self._folder = folder
        self._limit = limit
        self._working = working
        self._progress = progress
        self._pending: dict[str, Entry] = {}
        self._offline = False
        self.hits = 0

    def new_folder(self) -> Path:
        """An empty folder that lasts as long as the run."""
        return Path(tempfile.mkdtemp(dir=self._working))

    def get(self, request: object, download: Callable[[Path], Notes], fresh_for: float = math.inf) -> Entry:
        """The answer to ``request`` (anything that JSON can hold), from the cache or from ``download(folder)``.

        An answer that is partial, or older than ``fresh_for`` seconds, is used only if the service is unreachable.
        """
        name = hashlib.sha256(json.dumps([_LAYOUT, request], default=str).encode()).hexdigest()[:_NAME_LENGTH]
        stored = self._load(name)
        fresh = stored and not stored.notes.get("failed") and time.time() - stored.downloaded < fresh_for
        if stored and (fresh or self._offline):
            self.hits += 1
            return stored
        folder = self.new_folder()
        try:
            notes = download(folder)
        except Unreachable:
            if stored is None:
                raise
            self._offline = True
            self._progress.info(tr("The service cannot be reached, so the earlier download is used."))
            return stored
        self._pending[name] = Entry(sorted(folder.iterdir()), notes, time.time())
        return self._pending[name]

    def keep(self) -> None:
        """Store what was downloaded so far. Call it once that has proved readable, so that no fault is stored."""
        for name, entry in self._pending.items():
            if sum(file.stat().st_size for file in entry.files) < self._limit:
                with suppress(OSError):  # the disk is full, or another run has just stored the same
                    self._store(name, entry)
        self._pending.clear()
        self._trim()

    def _load(self, name: str) -> Entry | None:
        """None if there is no such entry, or if it is damaged."""
        stored = self._folder / name
        folder = self.new_folder()
        try:
            manifest = json.loads((stored / _MANIFEST).read_bytes())
            files = [_link(file, folder) for file in sorted(stored.iterdir()) if file.name in manifest["files"]]
            if {file.name: checksum(file) for file in files} != manifest["files"]:
                return None
            with suppress(OSError):
                os.utime(stored / _MANIFEST)
            return Entry(files, dict(manifest["notes"]), float(manifest["downloaded"]))
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _store(self, name: str, entry: Entry) -> None:
        folder = self.new_folder()
        files = {file.name: checksum(_link(file, folder)) for file in entry.files}
        manifest = {"files": files, "notes": entry.notes, "downloaded": entry.downloaded}
        (folder / _MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")
        discard(self._folder / name)
        patiently(os.rename, folder, self._folder / name)

    def _trim(self) -> None:
        """Delete the entries that were used longest ago until the rest fit. Nothing else in the folder is touched."""
        last_used = {}
        sizes = {}
        for entry in self._folder.iterdir():
            if _ENTRY_NAME.fullmatch(entry.name):
                with suppress(OSError):
                    sizes[entry] = sum(file.stat().st_size for file in entry.iterdir())
                    last_used[entry] = (entry / _MANIFEST).stat().st_mtime
        total = 0
        for entry in sorted(last_used, key=last_used.__getitem__, reverse=True):
            total += sizes[entry]
            if total > self._limit:
                discard(entry)


def checksum(path: Path) -> str:
    """The file's SHA-256."""
    digest = hashlib.sha256()
    with open(path, "rb") as stream:
        while block := stream.read(2**22):
            checkpoint()
            digest.update(block)
    return digest.hexdigest()


def _link(file: Path, folder: Path) -> Path:
    try:
        os.link(file, folder / file.name)
    except OSError:  # some file systems have no hard links
        shutil.copyfile(file, folder / file.name)
    return folder / file.name
