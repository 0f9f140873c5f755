"""The images in a folder: a satellite delivery such as GF-7's or ZY-3's, or the photographs of a flight."""

from __future__ import annotations

import os
import re
from pathlib import Path

from osgeo import gdal

from ...core.errors import AltiDemError
from ...core.text import tr
from ..system.gdal_errors import quiet
from .rpc_files import find_side_file

PHOTOGRAPHS = (".jpg", ".jpeg")
_SCENES = (".tif", ".tiff", ".ntf", ".jp2", ".img")
# The coarser, multispectral image of a delivery.
_MULTISPECTRAL = re.compile(r"MUX|MSS|(?<![A-Z])(MS|MUL)(?![A-Z])")


def images_in(source: str) -> list[str]:
    """Of a folder and those in it, or of the folder that a file lies in. Scenes with RPCs come before photographs."""
    if not os.path.exists(source):
        raise AltiDemError(tr("The file {path} does not exist. Check its path.", path=source))
    folder = Path(source) if os.path.isdir(source) else Path(source).parent
    files = sorted(path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
    rasters = [path for path in files if path.suffix.lower() in _SCENES]
    scenes = [path for path in rasters if _has_rpc(str(path))]
    panchromatic = [path for path in scenes if not _MULTISPECTRAL.search(path.stem)]
    photographs = [path for path in files if path.suffix.lower() in PHOTOGRAPHS]
    if not (found := panchromatic or scenes or photographs or rasters):
        raise AltiDemError(
            tr("{name} holds no images. Choose the folder of a delivery or of a flight.", name=folder.name)
        )
    return list(map(str, found))


def _has_rpc(path: str) -> bool:
    if find_side_file(path):
        return True
    try:
        with quiet():
            dataset = gdal.Open(path)
    except RuntimeError:
        return False
    return bool(dataset and dataset.GetMetadata("RPC"))
