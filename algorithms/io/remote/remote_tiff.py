"""A GeoTIFF on a server, of which only the needed blocks are downloaded.

GDAL's own ``/vsicurl/`` would bypass QGIS's proxy and certificates, and cannot be cancelled while it waits. So the
client fetches the bytes, and GDAL reads them as a ``/vsisparse/`` file, in which each lies at its true offset.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from osgeo import gdal

from ...core.grid import Window
from ...core.progress import Progress
from ...core.text import tr
from ..system.gdal_errors import need
from .client import Client, Reply
from .errors import DownloadError, cut_short, unusable
from .files import part_of
from .services import Service
from .transport import Request

# Bytes are fetched in whole pages. One or two hold the header of most cloud-optimised files.
_PAGE_BYTES = 2**14
# 8 MB, so that a broken connection loses little.
_MOST_PAGES_AT_ONCE = 512
# The largest that we know, of the canopy heights, is under 1 MB.
_LARGEST_HEADER_BYTES = 2**24
# An image, its overviews and their masks.
_MOST_DIRECTORIES = 64
# Bytes in one value, by TIFF field type (TIFF 6.0, section 2, and BigTIFF). Other types have one.
_VALUE_BYTES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}


class Span(NamedTuple):
    offset: int
    length: int


class _Dialect(NamedTuple):
    """Where the offset of the first directory lies, and the `struct` codes of a directory's parts."""

    first_directory: int
    entry_count: str
    entry: str
    offset: str


_DIALECTS = {42: _Dialect(4, "H", "HHII", "I"), 43: _Dialect(8, "Q", "HHQQ", "Q")}  # TIFF and BigTIFF
_BYTE_ORDERS = {b"II": "<", b"MM": ">"}


class RemoteTiff:
    """Fetches the header at once. ``folder`` is an empty one for its working files."""

    def __init__(self, client: Client, service: Service, url: str, folder: Path) -> None:
        self._client = client
        self._service = service
        self._url = url
        self._bytes = folder / "pages"
        self._index = folder / "pages.xml"
        self._bytes.touch()
        self._stored_at: dict[int, int] = {}  # by page number
        self._size = 0
        self._version = ""
        self._fetch_pages(0, 1)
        try:
            self._fetch_directories()
        except (KeyError, struct.error):
            raise self.damaged(tr("it is not a GeoTIFF")) from None

    def damaged(self, reason: str) -> DownloadError:
        return unusable(self._service, self._client.quoted(reason.replace(f"/vsisparse/{self._index}", "")))

    def open(self) -> Any:
        """A GDAL dataset in which the blocks that were fetched so far can be read. Call it inside `guarded`."""
        regions = "".join(
            f'<SubfileRegion><Filename relative="1">{self._bytes.name}</Filename>'
            f"<DestinationOffset>{first * _PAGE_BYTES}</DestinationOffset>"
            f"<SourceOffset>{stored_at}</SourceOffset><RegionLength>{length}</RegionLength></SubfileRegion>"
            for first, stored_at, length in self._regions()
        )
        self._index.write_text(f"<VSISparseFile><Length>{self._size}</Length>{regions}</VSISparseFile>", "ascii")
        return need(gdal.OpenEx(f"/vsisparse/{self._index}", gdal.OF_RASTER, ["GTiff"], sibling_files=[""]))

    def _regions(self) -> Iterator[tuple[int, int, int]]:
        """The first page, the place in our file and the length of each stretch that is stored in one piece."""
        for _, stretch in groupby(self._stored_at.items(), lambda item: item[1] - item[0] * _PAGE_BYTES):
            (first, stored_at), *rest = stretch
            yield first, stored_at, min((1 + len(rest)) * _PAGE_BYTES, self._size - first * _PAGE_BYTES)

    def fetch(self, spans: Iterable[Span], progress: Progress | None = None) -> None:
        """Download what is still missing of these spans, with one request for each run of neighbouring pages."""
        wanted: set[int] = set()
        for offset, length in spans:
            if offset + length > self._size:
                raise self.damaged(tr("the file on the server is truncated"))
            wanted.update(range(offset // _PAGE_BYTES, (offset + length - 1) // _PAGE_BYTES + 1))
        missing = sorted(wanted - self._stored_at.keys())
        for _, numbered in groupby(enumerate(missing), lambda item: item[1] - item[0]):
            run = list(numbered)
            for start in range(0, len(run), _MOST_PAGES_AT_ONCE):
                done, first = run[start]
                if progress:
                    progress.step(done / len(missing))
                self._fetch_pages(first, min(len(run) - start, _MOST_PAGES_AT_ONCE))

    def _fetch_pages(self, first: int, count: int) -> None:
        start = first * _PAGE_BYTES
        length = count * _PAGE_BYTES

        def receive(reply: Reply) -> bytes:
            part = part_of(reply)
            version = reply.headers.get("etag", "")
            whole_file = "content-range" not in reply.headers
            if part.start != start or not part.file_size or (whole_file and part.file_size > length):
                raise self.damaged(tr("the server, or a proxy on the way, does not send parts of files"))
            if self._size and (part.file_size, version) != (self._size, self._version):
                raise self.damaged(tr("the file changed on the server during the download"))
            self._size = part.file_size
            self._version = version
            data = b"".join(reply.chunks(length))
            if len(data) < min(length, self._size - start):
                raise cut_short()
            return data

        request = Request(self._url, headers={"Range": f"bytes={start}-{start + length - 1}"})
        data = self._client.call(self._service, request, receive)
        with open(self._bytes, "ab") as file:
            self._stored_at.update({first + page: file.tell() + page * _PAGE_BYTES for page in range(count)})
            file.write(data)

    def _read(self, offset: int, length: int) -> bytes:
        self._fetch_header([Span(offset, length)])
        pages = range(offset // _PAGE_BYTES, (offset + length - 1) // _PAGE_BYTES + 1)
        data = b""
        with open(self._bytes, "rb") as file:
            for page in pages:
                file.seek(self._stored_at[page])
                data += file.read(_PAGE_BYTES)
        return data[offset % _PAGE_BYTES :][:length]

    def _fetch_header(self, spans: list[Span]) -> None:
        if sum(span.length for span in spans) > _LARGEST_HEADER_BYTES:
            raise self.damaged(tr("it is not a GeoTIFF"))
        self.fetch(spans)

    def _fetch_directories(self) -> None:
        """Walk the chain of image file directories, and fetch every value that is stored outside its entry."""
        order = _BYTE_ORDERS[self._read(0, 2)]

        def number(code: str, offset: int) -> int:
            return int(struct.unpack(order + code, self._read(offset, struct.calcsize(order + code)))[0])

        dialect = _DIALECTS[number("H", 2)]
        entry = struct.Struct(order + dialect.entry)
        inline_bytes = struct.calcsize(order + dialect.offset)
        directory = number(dialect.offset, dialect.first_directory)
        values = []
        for _ in range(_MOST_DIRECTORIES):
            if not directory:
                break
            start = directory + struct.calcsize(order + dialect.entry_count)
            length = number(dialect.entry_count, directory) * entry.size
            for _tag, kind, count, offset in entry.iter_unpack(self._read(start, length)):
                values.append(Span(offset, count * _VALUE_BYTES.get(kind, 1)))
            directory = number(dialect.offset, start + length)
        self._fetch_header([span for span in values if span.length > inline_bytes])


def block_spans(band: Any, window: Window) -> list[Span]:
    """Where in the file a band's blocks under the window lie. A block that was never written has no place."""
    width, height = band.GetBlockSize()
    spans = []
    for row in range(window.row // height, (window.row + window.height - 1) // height + 1):
        for column in range(window.column // width, (window.column + window.width - 1) // width + 1):
            offset = band.GetMetadataItem(f"BLOCK_OFFSET_{column}_{row}", "TIFF")
            if offset:
                spans.append(Span(int(offset), int(band.GetMetadataItem(f"BLOCK_SIZE_{column}_{row}", "TIFF"))))
    return spans
