"""What a QGIS layer says about its heights: its whole CRS, its elevation scale and its NoData."""

from __future__ import annotations

import math
from typing import Any

from qgis.core import QgsProviderRegistry

from ..core.meaning import Content
from ..core.progress import warn
from ..core.text import tr
from ..core.units import CENTIMETRE, DECIMETRE, FOOT, MILLIMETRE, US_FOOT
from ..io.geodesy.crs import same_horizontal
from ..io.geodesy.datums import declared_unit
from ..io.geodesy.units import UnitClaim
from ..io.rasters.nodata import NoDataRules
from ..io.rasters.resolver import LayerSettings
from ..io.vectors.point_columns import stored_crs
from .drawn_rasters import saved_copy

# A copy in memory has no file to ask for its vertical CRS, so it carries that in this custom property.
_CRS_PROPERTY = "altidem/whole_crs"
_SCALES = (FOOT, US_FOOT, DECIMETRE, CENTIMETRE, MILLIMETRE)
# Users type a foot as 0.305.
_SCALE_TOLERANCE = 1e-3


def crs_text(crs: Any) -> str:
    """A compound CRS may have lost its vertical part in QGIS's code for it, or in QGIS's WKT of it."""
    if not crs.isValid():
        return ""
    wkt = str(crs.toWkt(crs.WKT_PREFERRED))
    code = str(crs.authid())
    code_says_all = code.startswith("EPSG:") and declared_unit(wkt) in (None, declared_unit(code))
    return code if code_says_all else wkt


def whole_crs(crs: str, layer: Any) -> str:
    """QGIS gives a layer only the horizontal part of most compound CRSs, and the rest says what its heights mean."""
    if layer is None or not crs or declared_unit(crs) is not None:
        return crs
    whole = str(layer.customProperty(_CRS_PROPERTY, ""))
    if hasattr(layer, "verticalCrs") and layer.verticalCrs().isValid():  # from QGIS 3.38, where users can set one
        whole = str(layer.crs3D().toWkt(layer.crs().WKT_PREFERRED))
    elif not whole and layer.providerType() == "ogr":
        whole = stored_crs(*file_of(layer))
    return whole if declared_unit(whole) is not None and same_horizontal(whole, crs) else crs


def file_of(layer: Any) -> tuple[str, str]:
    """The path of a vector layer's file, and the layer's name in it."""
    place = QgsProviderRegistry.instance().decodeUri("ogr", layer.source())
    return place["path"], place.get("layerName") or ""


def height_settings(layer: Any) -> tuple[Any, ...]:
    """All that this module reads from a layer, to tell when it has changed."""
    elevation = _elevation(layer)
    scale = (elevation.zScale(), elevation.zOffset()) if elevation is not None else None
    vertical = layer.verticalCrs() if hasattr(layer, "verticalCrs") else None
    return layer.crs(), vertical, scale, _nodata_by_band(layer) if layer.providerType() == "gdal" else None


def copy_height_settings(layer: Any, copy: Any) -> None:
    """Give a copy of a layer all that this module reads from the layer."""
    copy.setCustomProperty(_CRS_PROPERTY, whole_crs(crs_text(layer.crs()), layer))
    if _elevation(layer) is not None and _elevation(copy) is not None:
        _elevation(copy).setZScale(_elevation(layer).zScale())
        _elevation(copy).setZOffset(_elevation(layer).zOffset())
    if layer.providerType() == "gdal":
        source = layer.dataProvider()
        target = copy.dataProvider()
        for band in range(1, layer.bandCount() + 1):
            target.setUserNoDataValue(band, source.userNoDataValues(band))
            target.setUseSourceNoDataValue(band, source.useSourceNoDataValue(band))


def elevation_scale(layer: Any) -> UnitClaim | None:
    """The unit that the scale in a layer's elevation properties stands for. Other scales are for display."""
    properties = _elevation(layer)
    scale, offset = (properties.zScale(), properties.zOffset()) if properties is not None else (1.0, 0.0)
    unit = min(_SCALES, key=lambda known: abs(scale - known))
    is_unit = abs(scale / unit - 1) < _SCALE_TOLERANCE
    if offset or not (is_unit or scale == 1):
        warn(
            tr(
                "The elevation properties of {name} have a scale of {scale:g} and an offset of {offset:g}. Only a "
                "scale that converts a height unit to metres is used. Apply any other to the values first.",
                name=layer.name(),
                scale=scale,
                offset=offset,
            )
        )
    return UnitClaim(unit, tr("the layer's elevation scale")) if is_unit else None


def _elevation(layer: Any) -> Any:
    """Raster and vector layers have elevation properties from QGIS 3.26."""
    properties = layer.elevationProperties() if layer is not None else None
    return properties if hasattr(properties, "zScale") else None


def raster_settings(layer: Any, holds: Content) -> tuple[str, LayerSettings]:
    """GDAL's name for a raster layer's source or for a copy of it, and what the layer adds to it."""
    provider = layer.dataProvider()
    source = provider.dataSourceUri() if layer.providerType() == "gdal" else saved_copy(layer)
    path, *options = source.split("|option:")
    crs = whole_crs(crs_text(layer.crs()), layer)
    assigned = crs if crs != crs_text(provider.crs()) else ""
    unit = elevation_scale(layer) if holds in (Content.ELEVATIONS, Content.LENGTHS) else None
    return path, LayerSettings(layer.name(), assigned, tuple(options), _nodata_by_band(layer), unit)


def _nodata_by_band(layer: Any) -> dict[int, NoDataRules]:
    """The NoData settings in a raster layer's transparency properties."""
    provider = layer.dataProvider()
    rules = {}
    for band in range(1, layer.bandCount() + 1):
        ranges = tuple(
            (-math.inf if math.isnan(item.min()) else item.min(), math.inf if math.isnan(item.max()) else item.max())
            for item in provider.userNoDataValues(band)
            if not (math.isnan(item.min()) and math.isnan(item.max()))
        )
        ignored = provider.sourceHasNoDataValue(band) and not provider.useSourceNoDataValue(band)
        rules[band] = NoDataRules(not ignored, ranges)
    return rules
