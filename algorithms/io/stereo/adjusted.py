"""Writing adjusted sensor models."""

from __future__ import annotations

import os
from collections.abc import Sequence

from osgeo import gdal

from ...core.stereo.rpc import Rpc
from ..system.files import PathLike, write_failure, write_text
from ..system.gdal_errors import guarded, need
from .rpc_files import rpc_metadata, rpc_text
from .text import stem
from .views import View


def model_names(views: Sequence[View]) -> list[str]:
    """The name that each view's files get. Images of one name in different folders are numbered."""
    names = [stem(view.files[0]) for view in views]
    names = [name[:-4] if name.lower().endswith("_rpc") else name for name in names]
    repeated = len({name.casefold() for name in names}) < len(names)
    return [f"{name}_{number}" for number, name in enumerate(names, 1)] if repeated else names


def write_model(folder: PathLike, name: str, view: View, rpc: Rpc) -> None:
    """``name_RPC.TXT``, and ``name.vrt``: the image under that model, which GDAL and QGIS open without a copy."""
    write_text(os.path.join(folder, f"{name}_RPC.TXT"), rpc_text(rpc, *view.size))
    if not view.image.bands:
        return
    source = view.image.bands[0].path
    target = os.path.join(folder, f"{name}.vrt")
    with guarded(lambda reason: write_failure(target, reason)):
        copy = need(gdal.Translate("", os.path.abspath(source) if os.path.exists(source) else source, format="VRT"))
        copy.SetMetadata(rpc_metadata(rpc), "RPC")
        tree = gdal.ParseXMLString(copy.GetMetadata("xml:VRT")[0])
        # GDAL would place the image by any of these rather than by its RPC.
        placing = ("GeoTransform", "SRS", "GCPList")
        write_text(target, gdal.SerializeXMLTree(tree[:2] + [node for node in tree[2:] if node[1] not in placing]))
