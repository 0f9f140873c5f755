"""Converting heights between vertical datums, through geoid grids that we sample ourselves."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import AltiDemError
from ...core.text import tr
from ..system.resources import resource
from .crs import WGS84, transform
from .datums import ELLIPSOID, UNKNOWN, Datum
from .frames import DEFAULT_EPOCH, frame_of, height_change
from .geoid import find_grid, sample_geoid
from .geoid_catalogue import GeoidModel, model_named, models_of

# PROJ's own EGM2008 is not rounded, so it goes before the built-in one.
_EGM2008_FILES = ("us_nga_egm08_25.tif", "egm08_25.gtx")


class MissingGeoid(AltiDemError):
    """The grid of ``datum`` is not installed."""

    def __init__(self, message: str, datum: Datum = UNKNOWN) -> None:
        super().__init__(message)
        self.datum = datum


def geoid_files(datum: Datum, longitude: np.ndarray, latitude: np.ndarray) -> list[str]:
    """The grids of the datum's height above the ellipsoid, best first, or an error that says which file to get."""
    if datum.kind == "egm96":
        return [str(resource("geoid", "egm96_15.tif"))]
    if datum.kind == "grid" and not datum.grid:
        raise AltiDemError(tr("The datum is set to a geoid grid, but none is given. Choose the file in GEOID."))
    if datum.grid and os.path.isfile(datum.grid):
        return [datum.grid]
    if datum.kind == "egm2008" and not datum.grid:
        return [find_grid(_EGM2008_FILES) or str(resource("geoid", "egm2008_25.tif"))]
    models = [GeoidModel(datum.grid, None, -180, -90, 180, 90)] if datum.grid else list(models_of(datum.vertical))
    installed = {model: find_grid(list(filter(None, model[:2]))) for model in models}
    local = [model for model in models if model.serves(longitude, latitude)]
    if not any(installed[model] for model in local or models):
        message = tr(
            "Heights in {datum} need a geoid grid that is not installed. Get {files} and choose it under GEOID, or "
            'install it with "Download reference raster" (fetchraster) and its geoid grid data set. If an error of a '
            "metre or two is acceptable, set the vertical datum to EGM96 instead.",
            datum=datum.label,
            files=" / ".join(list(dict.fromkeys(m.name for m in local))[:3]) or tr("the national geoid model"),
        )
        raise MissingGeoid(message, datum)
    return list(dict.fromkeys(filter(None, installed.values())))


def datum_offset(
    x: Any, y: Any, crs: str, source: Datum, target: Datum, *, source_crs: str = "", target_crs: str = ""
) -> np.ndarray:
    """What to add to heights in ``source`` to have them in ``target``: zero if either is unknown.

    Ellipsoidal heights belong to the reference frame of their data's CRS. That is ``crs``, in which the places are
    given, unless ``source_crs`` or ``target_crs`` says otherwise.
    """
    source_crs = source_crs or crs
    target_crs = target_crs or crs
    if not heights_differ(source, target, source_crs, target_crs):
        return np.zeros(np.broadcast(x, y).shape)
    longitude, latitude = transform(x, y, crs, WGS84)
    source_geoid = _geoid_height(_own_file(source, target), longitude, latitude, source_crs)
    target_geoid = _geoid_height(_own_file(target, source), longitude, latitude, target_crs)
    return source_geoid + height_change(longitude, latitude, source_crs, target_crs, DEFAULT_EPOCH) - target_geoid


def heights_differ(source: Datum, target: Datum, source_crs: str, target_crs: str) -> bool:
    """Whether `datum_offset` has anything to add."""
    if not source.known or not target.known:
        return False
    if source.kind == target.kind == "ellipsoid":
        return frame_of(source_crs).plates != frame_of(target_crs).plates
    return not source.same_as(target)


def ellipsoid_offset(x: Any, y: Any, source: str, target: str, epoch: Any = DEFAULT_EPOCH) -> np.ndarray | float:
    """What to add to ellipsoidal heights at places in the CRS ``source`` to have them in the frame of ``target``."""
    if not heights_differ(ELLIPSOID, ELLIPSOID, source, target):
        return 0.0
    return height_change(*transform(x, y, source, frame_of(source).base), source, target, epoch)


def _geoid_height(datum: Datum, longitude: np.ndarray, latitude: np.ndarray, crs: str) -> np.ndarray | float:
    if datum.kind == "ellipsoid":
        return 0.0
    return sample_geoid(geoid_files(datum, longitude, latitude), longitude, latitude, crs, _model_frame(datum))


def _model_frame(datum: Datum) -> str:
    """The CRS from whose ellipsoid the datum's geoid is measured, as far as its name tells."""
    if datum.kind == "named":
        return next((model.frame for model in models_of(datum.vertical)), "")
    if model := model_named(datum.label):
        return model.frame
    return WGS84 if "egm" in datum.label.lower() else ""


def _own_file(datum: Datum, other: Datum) -> Datum:
    """The user's one file cannot be both geoids: it goes to the grid datum, else to the national one."""
    claims = ("egm2008", "named", "grid")
    if datum.kind not in claims or other.kind not in claims or datum.grid != other.grid or datum.kind == "grid":
        return datum
    return datum if claims.index(datum.kind) > claims.index(other.kind) else replace(datum, grid="")
