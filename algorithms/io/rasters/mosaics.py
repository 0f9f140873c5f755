"""Opening just the tiles of a VRT mosaic that a window needs.

GDAL takes time for every tile whenever it opens a VRT, and each block is read through a dataset of its own. Left at
that, the time for a whole mosaic would grow with the square of its area.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.grid import Window

_MANY_TILES = 16
_TILES = ("SimpleSource", "ComplexSource")


@dataclass(frozen=True)
class _BandXml:
    """A band's XML as GDAL's nested lists: ``own`` without the tiles, which lie at ``places`` (x, y, width, height)."""

    own: list
    tiles: list
    places: np.ndarray

    def near(self, window: Window) -> list:
        first = self.places[:, :2]
        sizes = self.places[:, 2:]
        meets = (first <= np.add(window[:2], window[2:])) & (first + sizes >= window[:2])
        return self.own + [self.tiles[index] for index in np.flatnonzero(meets.all(axis=1))]


def open_for(path: str, window: Window) -> Any:
    """A dataset that reads, inside the window and at full resolution, just as the file does."""
    # A mask in a side file would be lost.
    if path.lower().endswith(".vrt") and os.path.isfile(path) and not os.path.exists(f"{path}.msk"):
        status = os.stat(path)
        if mosaic := _mosaic(path, status.st_mtime_ns, status.st_size):
            text = gdal.SerializeXMLTree(mosaic[0] + [band.near(window) for band in mosaic[1]])
            return gdal.OpenEx(text, gdal.OF_RASTER, open_options=[f"ROOT_PATH={os.path.dirname(path)}"])
    return gdal.Open(path)


@lru_cache(maxsize=16)
def _mosaic(path: str, changed: int, size: int) -> tuple[list, list[_BandXml]] | None:
    """The dataset's XML without its bands, and the bands; None unless it is a plain mosaic of many tiles."""
    try:
        with open(path, encoding="utf-8") as stream:
            text = stream.read()
        if os.path.islink(path) or "subclass" in text.lower() or text.count("<DstRect") < _MANY_TILES:
            return None
        root = gdal.ParseXMLString(text[text.index("<VRTDataset") :])
        bands = [_band(node) for node in root[2:] if node[1] == "VRTRasterBand"]
    except (OSError, ValueError, KeyError, IndexError, TypeError):
        return None
    return (root[:2] + [node for node in root[2:] if node[1] != "VRTRasterBand"], bands) if bands else None


def _band(node: list) -> _BandXml:
    tiles = [child for child in node[2:] if child[1] in _TILES]
    rectangles = (_children(_children(tile)["DstRect"]) for tile in tiles)
    places = [[float(each[key][2][1]) for key in ("xOff", "yOff", "xSize", "ySize")] for each in rectangles]
    if any(min(place[2:]) <= 0 for place in places):  # GDAL's mark for "everywhere"
        raise ValueError
    own = node[:2] + [child for child in node[2:] if child[1] not in _TILES]
    return _BandXml(own, tiles, np.reshape(places, (-1, 4)))


def _children(node: list) -> dict[str, list]:
    return {child[1]: child for child in node[2:]}
