"""Metadata files and XML, on disk or inside a zip. GDAL parses the XML, and resolves no external entity."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from osgeo import gdal

from ...core.text import tr
from ..system.gdal_errors import quiet

_LARGEST = 256 * 2**20


def entries(folder: str) -> list[str]:
    with quiet():
        return sorted(set(gdal.ReadDir(folder) or ()) - {".", ".."})


def exists(path: str) -> bool:
    with quiet():
        return gdal.VSIStatL(path) is not None


def read_text(path: str, most: int | None = None) -> str:
    """The file, or its first ``most`` bytes. Only ASCII matters in these formats, so other bytes are let through."""
    with quiet():
        status = gdal.VSIStatL(path)
        if status is None or status.IsDirectory():
            raise OSError(tr("{name} is missing or is no metadata file", name=os.path.basename(path)))
        if (most or status.size) > _LARGEST:
            raise OSError(
                tr(
                    "{name} is over {limit} MB, too large for metadata",
                    name=os.path.basename(path),
                    limit=_LARGEST >> 20,
                )
            )
        stream = gdal.VSIFOpenL(path, "rb")
        if stream is None:
            raise OSError(gdal.VSIGetLastErrorMsg() or path)
        try:
            data = bytes(gdal.VSIFReadL(1, most or status.size, stream) or b"")
        finally:
            gdal.VSIFCloseL(stream)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")


@dataclass(frozen=True)
class Xml:
    """An element, over GDAL's nested lists. Attributes are found like child elements."""

    node: list

    @classmethod
    def read(cls, path: str, root: str) -> Xml:
        text = read_text(path)
        try:
            with quiet():
                tree = gdal.ParseXMLString(text[max(text.find(f"<{root}"), 0) :])
        except RuntimeError:
            tree = None
        if not tree:
            raise ValueError(tr("{name} is not valid XML", name=os.path.basename(path)))
        return cls(tree) if tree[1] == root else cls(tree).child(root)

    def all(self, path: str) -> Iterator[Xml]:
        """The descendants at a path such as ``orbitList/orbit``."""
        name, _, rest = path.partition("/")
        for node in self.node[2:]:
            if node[0] in (gdal.CXT_Element, gdal.CXT_Attribute) and node[1] == name:
                yield from Xml(node).all(rest) if rest else [Xml(node)]

    def child(self, path: str) -> Xml:
        for found in self.all(path):
            return found
        raise KeyError(path)

    def text(self, path: str = "") -> str:
        node = self.child(path).node if path else self.node
        return "".join(part[1] for part in node[2:] if part[0] == gdal.CXT_Text).strip()

    def number(self, path: str) -> float:
        return float(self.text(path))


def root_name(path: str) -> str:
    """Of an XML file; empty if it is none."""
    found = re.search(r"<([A-Za-z_][\w.-]*)", read_text(path, 2048)) if os.path.isfile(path) else None
    return found[1] if found else ""
