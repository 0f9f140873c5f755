"""What the numbers of a user's raster mean. Every raster input of every algorithm passes through `resolve_raster`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from osgeo import gdal

from ...core.meaning import Answer, Content
from ...core.progress import declare
from ...core.text import tr
from ..geodesy.crs import to_wkt
from ..geodesy.datums import declared_unit, warn_if_depths, with_vertical_of
from ..geodesy.definitions import crs_label
from ..geodesy.units import UnitClaim, settle_unit, unit_doubt
from ..system.files import PathLike
from ..system.gdal_errors import guarded, quiet
from .bands import alpha_band, choose_band, choose_sublayer, data_bands, the_one_with_heights
from .datum_check import settle_datum
from .nodata import NoDataRules
from .provenance import inherit_provenance
from .raster import Raster, absolute, open_dataset, open_raster, unreadable
from .survey import surveyed

_ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tgz": "/vsitar/", ".tar.gz": "/vsitar/", ".gz": "/vsigzip/"}
_MOST_MEMBERS = 50
_MOST_LEVELS_LISTED = 3


@dataclass(frozen=True)
class LayerSettings:
    """What a QGIS layer says beyond its file. ``crs`` is empty if it is the file's; ``nodata`` is by band."""

    name: str = ""
    crs: str = ""
    options: tuple[str, ...] = ()
    nodata: Mapping[int, NoDataRules] = field(default_factory=dict)
    unit: UnitClaim | None = None


@dataclass(frozen=True)
class RasterRequest:
    """What an algorithm wants of a raster, and what the user chose for it.

    ``placed=False`` admits images with no georeference, and ``phase`` complex numbers. A choice that serves for
    ``several`` rasters at once applies only to those that need it.
    """

    holds: Content = Content.ELEVATIONS
    placed: bool = True
    phase: bool = False
    band: int | None = None
    unit: float | None = None
    several: bool = False
    band_parameter: str = "BAND"
    guesses_nodata: bool = True


def resolve_raster(
    source: PathLike, request: RasterRequest | None = None, layer: LayerSettings | None = None
) -> Raster:
    """Settle a raster's band, NoData, unit and vertical datum, and put each answer on record with its source."""
    request = request or RasterRequest()
    layer = layer or LayerSettings()
    name = layer.name or os.path.basename(source)
    path = _readable_path(absolute(source), name, layer.options)
    with guarded(lambda reason: unreadable(name, reason)):
        dataset = open_dataset(path, layer.options)
        number, band_answer = _band(dataset, name, request)
        band = dataset.GetRasterBand(number)
        band_unit = UnitClaim.named(band.GetUnitType() or "", tr("the band's unit"))
        nodata = layer.nodata.get(number, NoDataRules())
        nodata = replace(nodata, guesses=request.guesses_nodata, has_own=band.GetNoDataValue() is not None)
        nodata_answers = _declared_nodata(dataset, band, nodata)
        stored_crs = to_wkt(dataset.GetSpatialRef()) if dataset.GetSpatialRef() else ""
        inherit_provenance(dataset)
    crs = with_vertical_of(layer.crs, stored_crs)
    raster = open_raster(
        path, name=name, crs=crs, band=number, placed=request.placed, phase=request.phase, options=layer.options
    )
    raster = replace(raster, nodata=nodata, files=(*raster.files, *filter(None, [_archive_of(path)])))
    if request.holds is Content.IMAGE:
        return raster
    answers = {"band": band_answer}
    if request.holds is not Content.VALUES:
        raster = surveyed(_with_unit(raster, band_unit, layer, request), request.holds is Content.ELEVATIONS)
    answers["nodata"] = _nodata_answer(nodata_answers, raster.nodata)
    if request.holds is Content.ELEVATIONS:
        warn_if_depths(raster.grid.crs, name)
        crs_source = tr("the layer's CRS") if declared_unit(layer.crs) else tr("the file's CRS")
        if raster.grid.crs:
            origin = tr("the layer's CRS") if layer.crs else tr("the file's CRS")
            answers["crs"] = Answer(crs_label(raster.grid.crs), origin)
        datum, answers["datum"] = settle_datum(raster, crs_source, bool(band_unit.text))
        raster = replace(raster, datum=datum)
    if raster.water:
        levels = [f"{level:g}" for level in raster.water.levels[:_MOST_LEVELS_LISTED]]
        more = ["…"] if len(raster.water.levels) > len(levels) else []
        answers["water"] = Answer(", ".join(levels + more), tr("one constant height, which is not used as control"))
    declare(name, **answers)
    return raster


def _band(dataset: Any, name: str, request: RasterRequest) -> tuple[int, Answer]:
    if request.holds is Content.IMAGE:
        return 1, Answer("", "")
    chosen = request.band if len(data_bands(dataset)) > 1 or not request.several else None
    return choose_band(dataset, name, request.holds, chosen, request.band_parameter)


def _with_unit(raster: Raster, band_unit: UnitClaim, layer: LayerSettings, request: RasterRequest) -> Raster:
    # The CRS comes before the band, since gdalwarp converts the heights to the new CRS and copies the old band unit.
    claims = [*filter(None, [layer.unit]), UnitClaim.of_crs(raster.grid.crs), band_unit]
    crs = raster.grid.crs
    stated = [claim.unit for claim in claims if claim.unit]
    is_clear = bool(stated) and unit_doubt(stated[0], claims, crs) is None
    chosen = None if request.several and is_clear else request.unit
    unit = settle_unit(raster.name, claims, crs, chosen, like_crs=False)
    return replace(raster, unit=unit, unit_doubt=None if chosen else unit_doubt(unit, claims, crs))


def _declared_nodata(dataset: Any, band: Any, rules: NoDataRules) -> list[Answer]:
    answers = []
    if band.GetNoDataValue() is not None and rules.use_declared:
        answers.append(Answer(f"{band.GetNoDataValue():g}", tr("declared in the file")))
    if alpha_band(dataset):
        answers.append(Answer(tr("transparent cells"), tr("the alpha band")))
    elif not band.GetMaskFlags() & (gdal.GMF_ALL_VALID | gdal.GMF_NODATA):
        answers.append(Answer(tr("masked cells"), tr("the file's mask")))
    for low, high in rules.ranges:
        answers.append(Answer(f"{low:g}" if low == high else f"{low:g} … {high:g}", tr("the layer's setting")))
    return answers


def _nodata_answer(declared: list[Answer], rules: NoDataRules) -> Answer:
    answers = declared + [Answer(f"{fill.value:g}", tr("found in the values")) for fill in rules.fills]
    if not answers:
        return Answer(tr("none"), tr("not declared"))
    return Answer("; ".join(answer.value for answer in answers), "; ".join(answer.source for answer in answers))


def _readable_path(path: str, name: str, options: tuple[str, ...]) -> str:
    """GDAL's name for the raster in a file, in an archive or among a file's sub-layers."""
    archive = _archive_of(path)
    whole_archive = archive and path.rstrip("/").endswith(archive)
    # Some drivers read their own archives, and need to, since the name tells them where the tile lies.
    for candidate in (archive, path) if whole_archive else (path,):
        dataset = _opened(candidate, options)
        if dataset is not None:
            has_sublayers = not dataset.RasterCount and dataset.GetSubDatasets()
            return choose_sublayer(dataset, name) if has_sublayers else candidate
    return (whole_archive and _member(archive, name, options)) or path


def _member(archive: str, name: str, options: tuple[str, ...]) -> str:
    root = next(prefix for ending, prefix in _ARCHIVES.items() if archive.lower().endswith(ending)) + archive
    with quiet():
        members = [f"{root}/{member}" for member in gdal.ReadDirRecursive(root) or []]
    rasters = [path for path in [root, *members[:_MOST_MEMBERS]] if not path.endswith(("/", ".ovr", ".msk"))]
    rasters = [path for path in rasters if _opened(path, options) is not None]
    rasters = [path for path in rasters if path != root] or rasters
    return the_one_with_heights({os.path.basename(path): path for path in rasters}, name) if rasters else ""


def _archive_of(path: str) -> str:
    """The archive on disk that a path names or leads into; empty if there is none."""
    for prefix in _ARCHIVES.values():
        path = path.removeprefix(prefix)
    while path and not os.path.exists(path) and os.path.dirname(path) != path:
        path = os.path.dirname(path)
    return path if os.path.isfile(path) and path.lower().endswith(tuple(_ARCHIVES)) else ""


def _opened(path: str, options: tuple[str, ...]) -> Any:
    with quiet():
        try:
            return open_dataset(path, options)
        except RuntimeError:
            return None
