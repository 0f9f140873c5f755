"""The files behind what the user gave: single files, folders, and zip or gzip archives."""

from __future__ import annotations

import gzip
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO, Any

from ...core.errors import AltiDemError
from ...core.progress import checkpoint
from ...core.text import tr
from ..bareearth import las
from ..system.files import PathLike
from ..system.hdf5 import is_hdf5
from ..system.scratch import scratch_folder
from ..tables.table_layout import open_table
from ..tables.tables import Table
from . import spreadsheets
from .gcp_lists import as_gcp_list
from .selection import NotLaser
from .vector_tables import is_layer_file, open_layer, point_layers

LAYER_SUFFIXES = (".parquet", ".geoparquet", ".gpkg", ".shp", ".geojson", ".fgb")
_GRANULE_SUFFIXES = (".h5", ".hdf5", ".he5")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".xyz", ".dat")
_LASER_SUFFIXES = (*_TEXT_SUFFIXES, ".zip", ".gz", *_GRANULE_SUFFIXES, *LAYER_SUFFIXES)
_DATABASE_SUFFIX = ".gdb"
_DRAWN_SUFFIXES = (".kml", ".gpx", ".dxf", ".dgn", ".gml", ".mif")
# Beside granules such files are outlines, maps or lists, so there they are not read.
_SURVEY_SUFFIXES = (
    *(*_DRAWN_SUFFIXES, ".kmz", ".tab", ".sqlite", ".geojsonl", ".geojsons"),
    *(_DATABASE_SUFFIX, *spreadsheets.SUFFIXES, *las.EXTENSIONS),
)
_SUFFIXES = (*_LASER_SUFFIXES, *_SURVEY_SUFFIXES)
_SIDE_SUFFIXES = (".prj", ".dbf", ".shx", ".cpg", ".nc", ".map", ".id", ".ind", ".mid", ".xsd", ".gfs", "")
# As QGIS names one layer or sheet of a file.
_PART_MARK = "|layername="
_KMZ_MEMBER = "doc.kml"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_DEEPEST_ARCHIVE = 3
_SPARE_BYTES = 2**26
# Tables of laser points shrink to a tenth or a twentieth, and granules hardly at all.
MOST_EXPANSION = 200
_ALWAYS_UNPACKED = 2**26


@dataclass(frozen=True)
class PointFile:
    """A file on disk. ``kind`` is granule, cloud, layer or table; ``named`` says that the user gave this very file.

    ``layer`` is the name of a layer in it. One of several layers or sheets of a file has its own name in ``part``.
    """

    path: str
    name: str
    kind: str
    named: bool
    layer: str = ""
    part: str = ""

    def open_table(self) -> Table:
        """The rows of a layer or a table."""
        if self.kind == "layer":
            return open_layer(self.path, self.name, self.layer)
        try:
            return as_gcp_list(open_table(self.path, self.name))
        except AltiDemError as error:
            raise NotLaser(str(error)) from error


@dataclass
class _Allowance:
    """The bytes that an archive, with the archives inside it, may still unpack to."""

    left: int

    @classmethod
    def of(cls, path: str) -> _Allowance:
        return cls(max(MOST_EXPANSION * os.path.getsize(path), _ALWAYS_UNPACKED))

    def spend(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise ValueError(tr("it would grow to over {limit} times its size", limit=MOST_EXPANSION))


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))


def file_and_part(path: PathLike) -> tuple[str, str]:
    """The file, and the one of its layers or sheets that the path may name."""
    file, _, part = os.fspath(path).partition(_PART_MARK)
    return file, part


def folder_files(folder: PathLike) -> Iterator[str]:
    """The files in and below a folder that could hold points, in a fixed order. A file geodatabase counts as a file."""
    for parent, folders, names in os.walk(folder):
        checkpoint()
        databases = sorted(name for name in folders if _suffix(name) == _DATABASE_SUFFIX)
        folders[:] = sorted(name for name in folders if not _hidden(name) and name not in databases)
        yield from (os.path.join(parent, name) for name in databases)
        mapinfo_data = {name[:-4].lower() + ".dat" for name in names if _suffix(name) == ".map"}
        for name in sorted(name for name in names if not _hidden(name) and name.lower() not in mapinfo_data):
            path = os.path.join(parent, name)
            if os.path.isfile(path) and (_suffix(path) in _SUFFIXES or is_hdf5(path)):
                yield path


@contextmanager
def gathered(paths: Iterable[PathLike]) -> Iterator[list[PointFile]]:
    """Each file once. Archives are unpacked into a temporary folder, which lasts as long as the block."""
    with scratch_folder(tempfile.gettempdir(), private=True) as scratch:
        sources: dict[tuple[str, str], PointFile] = {}
        for path, part in dict.fromkeys(map(file_and_part, paths)):
            name = os.path.basename(os.path.normpath(path))
            found = list(_expand(path, name, True, scratch, 0, None))
            for source in _only(part, found, name) if part else found:
                sources.setdefault((os.path.normcase(os.path.realpath(source.path)), source.layer), source)
        yield list(sources.values())


def _only(part: str, sources: list[PointFile], name: str) -> list[PointFile]:
    chosen = [replace(source, named=True, part="") for source in sources if source.layer == part]
    if not chosen:
        names = ", ".join(source.layer for source in sources)
        raise AltiDemError(
            tr("{name} has no points under '{part}'. Choose one of: {names}.", name=name, part=part, names=names)
        )
    return chosen


def _expand(
    path: str, name: str, named: bool, scratch: str, depth: int, room: _Allowance | None
) -> Iterator[PointFile]:
    if os.path.isdir(path) and _suffix(name) == _DATABASE_SUFFIX and is_layer_file(path):
        yield from _parts(dict.fromkeys(point_layers(path), path), name, "layer", named)
        return
    if os.path.isdir(path):
        members = list(folder_files(path))
        has_granules = any(_suffix(member) in _GRANULE_SUFFIXES for member in members)
        for member in members:
            if not (has_granules and _suffix(member) in _SURVEY_SUFFIXES):
                yield from _expand(member, os.path.basename(member), False, scratch, depth, room)
        return
    if not os.path.isfile(path):
        raise AltiDemError(tr("The file {path} does not exist. Check its path.", path=path))
    with open(path, "rb") as stream:
        start = stream.read(15)
    is_packed = start.startswith((b"PK\3\4", b"PK\5\6", b"\x1f\x8b")) or _suffix(path) == ".zip"
    if _suffix(path) in spreadsheets.SUFFIXES and (is_packed or start.startswith(_OLD_OFFICE)):
        if is_packed:
            _unpack(path, name, "", False, 0, room or _Allowance.of(path))
        sheets = spreadsheets.write_sheets(path, name, tempfile.mkdtemp(dir=scratch))
        yield from _parts(sheets, name, "table", named)
    elif is_packed:
        folder = tempfile.mkdtemp(dir=scratch)
        room = room or _Allowance.of(path)
        _unpack(path, name, folder, start.startswith(b"\x1f\x8b"), depth, room)
        for source in _expand(folder, "", False, scratch, depth + 1, room):
            yield replace(source, name=source.name.replace(_KMZ_MEMBER, name))
    elif is_hdf5(path) or _suffix(path) in _GRANULE_SUFFIXES:
        yield PointFile(path, name, "granule", named)
    elif las.is_las(path):
        yield PointFile(path, name, "cloud", named)
    elif _is_layer(path, start):
        yield from _parts(dict.fromkeys(point_layers(path), path), name, "layer", named)
    else:
        yield PointFile(path, name, "table", named)


def _is_layer(path: str, start: bytes) -> bool:
    """A file with the suffix of a layer is one even if it is damaged, so that GDAL says what is wrong with it."""
    if start.startswith((b"PAR1", b"SQLite format 3")) or _suffix(path) in (*LAYER_SUFFIXES, *_DRAWN_SUFFIXES):
        return True
    return _suffix(path) not in _TEXT_SUFFIXES and is_layer_file(path)


def _parts(paths: dict[str, str], name: str, kind: str, named: bool) -> Iterator[PointFile]:
    """A source for each layer or sheet of the file ``name``."""
    for layer, path in paths.items():
        if len(paths) == 1:
            yield PointFile(path, name, kind, named, layer)
        else:
            yield PointFile(path, f"{name} ({layer})", kind, False, layer, layer)


def _unpack(path: str, name: str, folder: str, gzipped: bool, depth: int, room: _Allowance) -> None:
    """Without a ``folder``, a zip file is only checked, as a workbook is before GDAL unpacks it."""
    try:
        if depth >= _DEEPEST_ARCHIVE:
            raise ValueError(tr("it lies inside too many other archives"))
        if gzipped:
            with gzip.open(path) as stream:
                _copy(stream, os.path.join(folder, os.path.splitext(name)[0]), room)
            return
        with zipfile.ZipFile(path) as archive:
            if folder and {"xl/workbook.xml", "mimetype"} & set(archive.namelist()):
                raise AltiDemError(
                    tr("{name} is not a text table. If it is a spreadsheet, save it as CSV first.", name=name)
                )
            room.spend(sum(entry.file_size for entry in archive.infolist()))
            if folder:
                _unzip(archive, folder)
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise AltiDemError(
            tr(
                "The archive {name} cannot be unpacked: {reason}. Get it again, or unpack it and give the folder.",
                name=name,
                reason=error,
            )
        ) from error


def _unzip(archive: zipfile.ZipFile, folder: str) -> None:
    """Folders are numbered and not named, so no entry can lead outside ``folder``. A geodatabase keeps its name."""
    parents: dict[tuple[str, ...], str] = {}
    for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
        *above, name = entry.filename.replace("\\", "/").replace(":", "_").split("/")
        database = _DATABASE_SUFFIX if above and _suffix(above[-1]) == _DATABASE_SUFFIX else ""
        is_wanted = database or _suffix(name) in (*_SUFFIXES, *_SIDE_SUFFIXES)
        if name and not _hidden(name) and "__MACOSX" not in above and is_wanted:
            parent = parents.setdefault(tuple(above), os.path.join(folder, f"{len(parents):06}"))
            parent = os.path.join(parent, above[-1]) if database else parent
            os.makedirs(parent, exist_ok=True)
            _need_room(folder, entry.file_size)
            with archive.open(entry) as stream:
                _copy(stream, os.path.join(parent, name))


def _need_room(folder: str, size: int) -> None:
    if shutil.disk_usage(folder).free < size + _SPARE_BYTES:
        raise OSError(tr("the temporary folder has too little room"))


def _copy(stream: IO[Any] | gzip.GzipFile, path: str, room: _Allowance | None = None) -> None:
    """Give ``room`` for a stream that does not declare its size."""
    with open(path, "wb") as target:
        while block := stream.read(2**23):
            checkpoint()
            if room:
                room.spend(len(block))
            _need_room(os.path.dirname(path), len(block))
            target.write(block)
