"""Unpacking LAZ and COPC into LAS, and packing LAS: by laspy if it is installed, else by the PDAL that QGIS brings."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

from ...core.errors import AltiDemError, Cancelled
from ...core.progress import checkpoint
from ...core.text import tr
from ..system.files import staged
from ..system.libraries import laspy_advice
from ..system.scratch import scratch_folder
from . import las

# Copies the cloud in the first path to the second, which is packed if it ends in .laz.
Converter = Callable[[str, str], None]


def find_converter(pdal: Converter | None, name: str) -> Converter:
    """The converter for the LAZ file ``name``, or an error that says how to get one."""
    try:
        import laspy
    except ImportError:
        pass
    else:
        if laspy.LazBackend.detect_available():
            return _convert_with_laspy
    if pdal is None:
        raise AltiDemError(
            tr(
                "{name} is compressed (LAZ or COPC), and this QGIS has neither PDAL nor the Python package laspy with "
                "lazrs. Install laspy, or use an uncompressed .las file, which needs neither. {advice}",
                name=name,
                advice=laspy_advice(),
            )
        )
    return pdal


@contextmanager
def laspy_failures(name: str) -> Iterator[None]:
    """laspy and its LAZ back ends raise errors of many types."""
    try:
        yield
    except (AltiDemError, Cancelled, MemoryError):
        raise
    except Exception as error:
        raise las.failure(name, error) from error


def _convert_with_laspy(source: str, target: str) -> None:
    import laspy

    def kept(records: Any) -> list[Any]:
        """A cloud-optimised file's index would no longer match, and laspy refuses to write one."""
        return [record for record in records or () if record.user_id != "copc"]

    with laspy_failures(os.path.basename(source)), laspy.open(source) as reader:
        header = reader.header.copy()
        header.vlrs = kept(header.vlrs)
        extended = kept(header.evlrs)
        with laspy.open(target, mode="w", header=header) as writer:
            for chunk in reader.chunk_iterator(las.CHUNK):
                checkpoint()
                writer.write_points(chunk)
            if extended:
                writer.write_evlrs(laspy.vlrs.vlrlist.VLRList(extended))


def _is_cut_short(path: str, header: las.Header) -> bool:
    """Packed points begin with the place of the table that follows them. PDAL hangs if that is beyond the end."""
    with open(path, "rb") as stream:
        stream.seek(header.start)
        place = stream.read(8)
    return len(place) < 8 or int.from_bytes(place, "little", signed=True) >= os.path.getsize(path)


@contextmanager
def unpacked(path: str, pdal: Converter | None) -> Iterator[str]:
    """The file itself if it is plain LAS, else a plain copy in the temporary folder."""
    name = os.path.basename(path)
    header = las.read_header(path, name)
    if not header.compressed:
        yield path
        return
    if _is_cut_short(path, header):
        raise las.failure(name, tr("it is shorter than its header says"))
    convert = find_converter(pdal, name)
    with scratch_folder(tempfile.gettempdir(), private=True) as folder:
        plain = os.path.join(folder, "unpacked.las")
        convert(path, plain)
        done = las.read_header(plain, name).count
        if done != header.count:
            raise las.failure(name, tr("it ends after {done:,} of {count:,} points", done=done, count=header.count))
        yield plain


@contextmanager
def packed(target: str, pdal: Converter | None) -> Iterator[str]:
    """A path for a plain LAS file, which becomes ``target``: packed if that ends in .laz."""
    with staged(target) as path:
        if not target.lower().endswith(".laz"):
            yield path
            return
        convert = find_converter(pdal, os.path.basename(target))
        with scratch_folder(tempfile.gettempdir(), private=True) as folder:
            plain = os.path.join(folder, f"{os.path.basename(target)[:-4]}.las")
            yield plain
            convert(plain, path)
