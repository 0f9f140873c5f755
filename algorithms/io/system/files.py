"""Outputs appear whole or not at all, and never in place of an input."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Union

from ...core.errors import AltiDemError
from ...core.text import tr
from .patience import discard, patiently
from .scratch import OWNER, scratch_folder

PathLike = Union[str, "os.PathLike[str]"]

# Statistics, overviews, masks and journals of the file being replaced would be taken for the new file's.
_STALE_SUFFIXES = (".aux.xml", ".ovr", ".msk", "-wal", "-shm", "-journal")
_STALE_SHAPEFILE_PARTS = (".qix", ".sbn", ".sbx", ".prj", ".qpj", ".cpg")


def same_file(first: PathLike, second: PathLike) -> bool:
    with suppress(OSError, ValueError):
        # Some network and cloud drives give every file the inode 0.
        if os.stat(first).st_ino and os.stat(second).st_ino:
            return os.path.samefile(first, second)
    return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


def refuse_overwrite(target: PathLike, inputs: Iterable[PathLike]) -> None:
    if any(same_file(target, source) for source in inputs):
        raise AltiDemError(
            tr("The output {path} is also an input, and inputs are never changed. Choose another name.", path=target)
        )


def refuse_repeat(target: PathLike, other_outputs: Iterable[PathLike]) -> None:
    if any(same_file(target, other) for other in other_outputs):
        raise AltiDemError(tr("Two outputs are both named {path}. Give each its own name.", path=target))


def write_failure(target: PathLike, reason: object) -> AltiDemError:
    return AltiDemError(
        tr(
            "Could not write {path}: {reason}. Check that the folder is writable, that the disk has room and that "
            "no other program holds the file open.",
            path=target,
            reason=str(getattr(reason, "strerror", None) or reason).rstrip(". "),
        )
    )


@contextmanager
def working_folder(target: PathLike, parent: str = "", shown: str = "") -> Iterator[str]:
    """A hidden folder for the making of ``target``: beside it, where there is room and a cluster's workers can read."""
    virtual = re.match(r"/vsi\w+/", os.fspath(target))
    if virtual and not os.path.isdir(virtual[0]):
        raise AltiDemError(tr("{path} is not on a disk. Write the output to a folder, then copy it.", path=target))
    with ExitStack() as stack:
        try:
            scratch = stack.enter_context(scratch_folder(parent or os.path.dirname(os.path.abspath(target))))
        except OSError as error:
            raise write_failure(target, error) from error
        try:
            yield scratch
        except AltiDemError as error:  # messages name the folder that the user chose
            error.args = (str(error).replace(scratch, shown or os.path.dirname(scratch)),)
            raise


def check_writable(target: PathLike) -> None:
    """Fail now, rather than after the work, if nothing can be written where ``target`` is to be."""
    nearest = os.path.abspath(target)
    while not os.path.isdir(nearest) and nearest != os.path.dirname(nearest):
        nearest = os.path.dirname(nearest)
    with working_folder(target, nearest):
        pass


def is_held_open(target: PathLike) -> bool:
    """Windows can neither replace nor rename a file that is open, not even to the name that it has."""
    try:
        if os.path.isfile(target):
            patiently(os.rename, target, target)
    except PermissionError:
        return True
    except OSError:  # a file system that does not take such a rename
        pass
    return False


def refuse_held_open(target: PathLike) -> None:
    if is_held_open(target):
        raise AltiDemError(
            tr(
                "{path} is open in QGIS or in another program, so it cannot be replaced. Close it, or choose another "
                "name for the output.",
                path=target,
            )
        )


@dataclass(frozen=True)
class _Change:
    """``new`` takes the place of ``target``, which is deleted if there is no new file. The old one goes to ``kept``."""

    new: str | None
    target: str
    kept: str


class Publication:
    """Outputs that are made in hidden folders beside their targets, and take their places together or not at all.

    It is a context manager. Without a call of `publish` inside it, nothing changes.
    """

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._files: dict[str, str] = {}
        self._folders: dict[str, tuple[str, Iterable[PathLike]]] = {}

    def __enter__(self) -> Publication:
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def file(self, target: PathLike) -> str:
        """The path to write to. It has the target's name, so that drivers which make several files work."""
        target = os.path.abspath(target)
        if os.path.isdir(target):
            raise write_failure(target, tr("it is a folder"))
        scratch = self._stack.enter_context(working_folder(target))
        self._files[scratch] = target
        return os.path.join(scratch, os.path.basename(target))

    def folder(self, target: PathLike, protected: Iterable[PathLike]) -> str:
        """A folder to fill. Its files will join those in ``target``, unless one would replace a ``protected`` file."""
        target = os.path.abspath(target)
        existed = os.path.isdir(target)
        if os.path.exists(target) and not existed:
            raise write_failure(target, tr("it is a file, where a folder is needed"))
        scratch = self._stack.enter_context(working_folder(target, target if existed else "", target))
        self._folders[scratch] = target, protected
        return scratch

    def publish(self) -> None:
        changes = []
        for scratch, (folder, protected) in self._folders.items():
            names = _written(scratch)
            protected = list(protected)
            for name in names:
                refuse_overwrite(os.path.join(folder, name), protected)
            changes += _changes(scratch, folder, names)
        for scratch, target in self._files.items():
            changes += _changes(scratch, os.path.dirname(target), [os.path.basename(target)])
        for change in changes:
            if os.path.isdir(change.target) and change.new and not os.path.isdir(change.new):
                raise write_failure(change.target, tr("it is a folder"))
            refuse_held_open(change.target)
        with ExitStack() as undoing:
            for change in changes:
                try:
                    _carry_out(change, undoing)
                except OSError as error:
                    raise write_failure(change.target, error) from error
            undoing.pop_all()


def _changes(scratch: str, folder: str, names: list[str]) -> list[_Change]:
    """What it takes to publish the files ``names``, with the side files that were written beside them."""
    written = _written(scratch)
    stale = [part for name in names if name in written for part in _stale(name) if part not in written]
    stale = [part for part in stale if os.path.exists(os.path.join(folder, part))]
    return [
        _Change(
            os.path.join(scratch, entry) if entry in written else None,
            os.path.join(folder, entry),
            os.path.join(scratch, f".old-{number}"),
        )
        for number, entry in enumerate([*stale, *written])
    ]


def _carry_out(change: _Change, undoing: ExitStack) -> None:
    os.makedirs(os.path.dirname(change.target), exist_ok=True)
    if not os.path.exists(change.target):
        undoing.callback(discard, change.target)
    elif os.path.isfile(change.target):
        if not (change.new and _linked(change.target, change.kept)):
            patiently(os.replace, change.target, change.kept)
        undoing.callback(_put_back, change.kept, change.target)
    if change.new:
        patiently(os.replace, change.new, change.target)


def _linked(path: str, link: str) -> bool:
    """With a second name for the old file, the target is never missing, even if the process is killed."""
    try:
        os.link(path, link)
    except OSError:
        return False
    return True


def _put_back(kept: str, target: str) -> None:
    with suppress(OSError):
        patiently(os.replace, kept, target)


@contextmanager
def staged(target: PathLike) -> Iterator[str]:
    """Yield a path to write to; on success, what was written there and its side files replace ``target``."""
    with Publication() as publication:
        yield publication.file(target)
        publication.publish()


def _written(scratch: str) -> list[str]:
    return sorted(entry for entry in os.listdir(scratch) if entry != OWNER)


def check_room(path: str) -> None:
    """Fail if a file just staged, or one beside it, cannot grow: many drivers stop at a full disk without a word."""
    folder = os.path.dirname(path)
    try:
        for file in filter(os.path.isfile, (os.path.join(folder, entry) for entry in _written(folder))):
            size = os.path.getsize(file)
            with open(file, "ab") as stream:
                stream.write(bytes(4096))
            os.truncate(file, size)
    except OSError as error:
        raise write_failure(path, error) from error


def _stale(name: str) -> list[str]:
    stem, extension = os.path.splitext(name)
    parts = _STALE_SHAPEFILE_PARTS if extension.lower() == ".shp" else ()
    return [*(name + suffix for suffix in _STALE_SUFFIXES), *(stem + part for part in parts)]


def write_text(target: PathLike, text: str) -> None:
    with staged(target) as path:
        try:
            with open(path, "w", encoding="utf-8", newline="") as stream:
                stream.write(text)
        except OSError as error:
            raise write_failure(target, error) from error
