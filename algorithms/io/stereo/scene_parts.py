"""Images that are part of a larger scene, a tile of a delivery or a crop, under the RPC of the whole scene."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.progress import warn
from ...core.stereo.rpc import Rpc
from ...core.text import tr
from ..rasters.raster import Raster, open_raster
from .rpc_files import TILE_MARK, scene_name
from .text import files_beside, read_text, stem

# An RPC's range of pixels may fall short of its scene by this factor.
_RANGE_MARGIN = 1.1


def rpc_of_part(rpc: Rpc, image: Raster, model: str) -> Rpc:
    """The RPC for the image's own pixels. ``model`` is its file, or empty if GDAL found it."""
    cropped = _for_crop(rpc, image.grid, embedded=not model)
    if cropped is not rpc:
        return cropped
    size = np.array(image.grid.window[2:])
    mark = TILE_MARK.search(stem(image.path))
    if mark is None:
        _warn_if_renamed_tile(rpc, image, model)
        return rpc
    tiles_before = np.array([int(mark["column"]), int(mark["row"])]) - 1
    if not (tiles_before > 0).any():
        return rpc
    corner = _tile_corner(image.path, model, tiles_before)
    # The tiles before this one are at least as large as it is.
    least = tiles_before * size if corner is None else corner
    if not (_holds(rpc, least + size) and _starts_at_scene(rpc, least)):
        return rpc
    if corner is None:
        raise AltiDemError(
            tr(
                "{name} is one tile of a scene, and its RPC is that of the whole scene. The place of the tile is in "
                "the delivery's DIM_*.XML or .TIL file, which is missing. Put that file beside the tile.",
                name=image.name,
            )
        )
    return rpc.cropped(*corner)


def _holds(rpc: Rpc, far_corner: np.ndarray) -> bool:
    return bool((far_corner <= _RANGE_MARGIN * (rpc.image_offset + np.abs(rpc.image_scale))).all())


def _starts_at_scene(rpc: Rpc, corner: np.ndarray) -> bool:
    """A whole scene's offsets are near its scales. GDAL takes the corner off them when it moves a model to a part."""
    as_scene = np.abs(rpc.image_offset - rpc.image_scale).sum()
    as_part = np.abs(rpc.image_offset + corner - rpc.image_scale).sum()
    return bool(as_scene <= as_part)


def _for_crop(rpc: Rpc, grid: Grid, embedded: bool) -> Rpc:
    """A crop with the whole scene's model has its place in the scene, in pixels, as its geotransform."""
    column, across, turn, row, _, down = grid.transform
    pixels = not grid.crs and not turn and across >= 1 and float(across).is_integer() and abs(down) == across
    if not pixels or (column, row, across) == (0, 0, 1) or (down < 0 and row == grid.height and not column):
        return rpc
    corner = np.array([column, abs(row)])
    holds_it = _holds(rpc, corner + across * np.array(grid.window[2:]))
    whole = holds_it and (not embedded or _starts_at_scene(rpc, corner / across))
    return rpc.cropped(column, abs(row), across) if whole else rpc


def _tile_corner(image: str, model: str, tiles_before: np.ndarray) -> np.ndarray | None:
    """The tile's first column and row in the scene: from the delivery's list of tiles, else from the first tile."""
    beside = {**files_beside(model or image), **files_beside(image)}
    tile = stem(image).lower()
    for name, path in beside.items():
        if name.endswith(".til") and (corner := _listed_by_maxar(read_text(path), tile)) is not None:
            return corner
        if name.startswith("dim_") and name.endswith(".xml"):
            text = read_text(path)
            lists_it = tile in text.lower() or scene_name(path) == scene_name(image)
            if lists_it and (step := _dimap_step(text)) is not None:
                return tiles_before * step
    first = beside.get(TILE_MARK.sub("_r1c1", os.path.basename(image).lower()))
    return tiles_before * open_raster(first, placed=False).grid.window[2:] if first else None


def _listed_by_maxar(text: str, tile: str) -> np.ndarray | None:
    for group in text.lower().split("begin_group"):
        if tile in group:
            return _whole_numbers(group, [r"ulcoloffset\s*=\s*", r"ulrowoffset\s*=\s*"])
    return None


def _dimap_step(text: str) -> np.ndarray | None:
    """Columns and rows from one tile's corner to the next one's."""
    size = _whole_numbers(text, [rf"<NTILES_SIZE[^>]*\b{axis}\s*=\s*[\"']" for axis in ("ncols", "nrows")])
    overlap = _whole_numbers(text, [r"<OVERLAP_COL>\s*", r"<OVERLAP_ROW>\s*"])
    return size if size is None or overlap is None else size - overlap


def _whole_numbers(text: str, prefixes: Sequence[str]) -> np.ndarray | None:
    found = [match[1] for prefix in prefixes if (match := re.search(prefix + r"(\d+)", text))]
    return np.array(found, int) if len(found) == len(prefixes) else None


def _warn_if_renamed_tile(rpc: Rpc, image: Raster, model: str) -> None:
    """A DIMAP model is always a whole scene's, so an image of under half its size is some part of that."""
    is_small = (np.array(image.grid.window[2:]) < np.abs(rpc.image_scale)).any()
    if is_small and model and "<Dimap_Document" in read_text(model):
        warn(
            tr(
                "{name} is much smaller than the scene of its RPC, and is taken to be the scene's upper left corner. "
                "If it is another tile, give it back its delivered name, which ends in a mark such as _R2C1.",
                name=image.name,
            )
        )
