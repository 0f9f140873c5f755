"""From whichever file or folder a user picks to the reader of its format."""

from __future__ import annotations

import os
from pathlib import Path

from osgeo import gdal

from ...core.errors import AltiDemError
from ...core.text import tr
from ..system.gdal_errors import quiet
from ..system.hdf5 import is_hdf5
from . import described, gamma, gaofen3, sentinel1, snap, terrasar
from .documents import entries, exists
from .nisar import open_nisar
from .slc import Slc, describe_pixels, not_an_slc

_PRODUCT_FILES = (".h5", ".hdf5", ".par", ".dim", ".json", ".xml")


def open_slc(source: str | os.PathLike[str], secondary: bool = False, polarisation: str = "") -> Slc:
    """``secondary`` says which image to take from a stack that holds both."""
    path = os.path.abspath(source)
    if not os.path.exists(path):
        raise AltiDemError(tr("The file {path} does not exist. Check its path.", path=path))
    if os.path.isfile(path) and (image := _open_file(path, polarisation)):
        return image
    for folder in _enclosing(path):
        if image := _open_product(path, folder, secondary, polarisation):
            return image
    if os.path.isdir(path):
        inside = [each for each in Path(path).iterdir() if not each.name.startswith((".", "__"))]
        if len(inside) == 1 and inside[0].is_dir():  # as an archive unpacks
            return open_slc(inside[0], secondary, polarisation)
        return open_slc(_only_product(path), secondary, polarisation)
    return _refuse(path)


def _open_file(path: str, polarisation: str) -> Slc | None:
    lower = path.lower()
    if lower.endswith((".dim", ".zip", ".safe")) or Path(path).as_posix().endswith(snap.METADATA):
        return None
    if parameters := gamma.parameter_file(path):
        return gamma.open_gamma(path, parameters)
    if is_hdf5(path):
        return open_nisar(path, polarisation)
    if description := described.geometry_file(path):
        return described.open_described(path, description)
    if lower.endswith(".xml") and sentinel1.is_annotation(path):
        return sentinel1.open_sentinel1(path, path)
    annotation = sentinel1.annotation_of(path)
    return sentinel1.open_sentinel1(path, annotation, path) if annotation else None


def _enclosing(path: str) -> list[str]:
    """The path and the folders that a product could begin at: file dialogs let users pick only what is inside."""
    if path.lower().endswith(".zip"):
        archive = f"/vsizip/{Path(path).as_posix()}"
        return [archive, *(f"{archive}/{entry}" for entry in entries(archive)[:3])]
    return [path, *map(str, list(Path(path).parents)[:2])]


def _open_product(path: str, folder: str, secondary: bool, polarisation: str) -> Slc | None:
    stem, extension = os.path.splitext(folder)
    band = os.path.splitext(path[len(folder) + 1 :].split(os.sep)[0])[0] if path.startswith(folder) else ""
    if extension.lower() in (".dim", ".data") and os.path.isfile(f"{stem}.dim"):
        return snap.open_snap(path, f"{stem}.dim", secondary, polarisation, band)
    if exists(f"{folder}/{snap.METADATA}"):
        return snap.open_snap(path, folder, secondary, polarisation, band)
    if any(map(sentinel1.FILE_NAME.match, entries(f"{folder}/annotation"))):
        return sentinel1.open_sentinel1(path, sentinel1.annotation_in(folder, os.path.basename(path), polarisation))
    if annotation := terrasar.annotation_in(folder):
        return terrasar.open_terrasar(path, annotation, secondary, polarisation)
    if annotation := gaofen3.annotation_in(folder):
        return gaofen3.open_gaofen3(path, annotation, polarisation)
    return None


def is_read_in_place(path: str) -> bool:
    """Whether this is a zipped product of Sentinel-1 or SNAP, of which only a small part is needed."""
    marks = ("annotation", snap.METADATA)
    return path.lower().endswith(".zip") and any(exists(f"{at}/{mark}") for at in _enclosing(path) for mark in marks)


def _only_product(folder: str) -> str:
    for ending in _PRODUCT_FILES:
        found = [each for each in entries(folder) if each.lower().endswith(ending) and not each.endswith(".aux.xml")]
        if len(found) == 1 and os.path.isfile(os.path.join(folder, found[0])):
            return os.path.join(folder, found[0])
        if found:
            break
    raise not_an_slc(os.path.basename(folder))


def _refuse(path: str) -> Slc:
    name = os.path.basename(path)
    if not path.lower().endswith((".slc", ".rslc")):
        if not _is_raster(path):
            raise not_an_slc(name)
        describe_pixels(name, path)
    raise AltiDemError(
        tr(
            "{name} has no orbit or timing with it. Put its GAMMA .par file or a JSON geometry of the same name "
            "beside it; the InSAR page of the manual describes the JSON.",
            name=name,
        )
    )


def _is_raster(path: str) -> bool:
    with quiet():
        return gdal.IdentifyDriverEx(path, gdal.OF_RASTER) is not None
