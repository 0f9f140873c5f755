"""What the definition of a CRS says. A CRS is passed around as text: WKT, or ``EPSG:n``."""

from __future__ import annotations

from functools import lru_cache

from osgeo import osr

from ...core.errors import AltiDemError
from ...core.text import tr
from ..system.gdal_errors import quiet

WGS84 = "EPSG:4326"


def spatial_reference(crs: str) -> osr.SpatialReference:
    """A new OSR object, with x as easting or longitude."""
    reference = osr.SpatialReference()
    with quiet():
        try:
            failed = not crs or reference.SetFromUserInput(crs) != 0
        except RuntimeError:
            failed = True
    if failed:
        raise AltiDemError(tr("'{crs}' is not a CRS that GDAL knows. Give one such as EPSG:32611.", crs=crs[:80]))
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def to_wkt(reference: osr.SpatialReference) -> str:
    return str(reference.ExportToWkt(["FORMAT=WKT2_2018"]))


@lru_cache(maxsize=256)
def horizontal(crs: str) -> str:
    """The CRS without its vertical part."""
    reference = spatial_reference(crs)
    if reference.GetAxesCount() > 2:
        reference.DemoteTo2D(None)
    return to_wkt(reference)


@lru_cache(maxsize=256)
def same_horizontal(first: str, second: str) -> bool:
    if first == second or not first or not second:
        return first == second
    options = ["IGNORE_DATA_AXIS_TO_SRS_AXIS_MAPPING=YES", "CRITERION=EQUIVALENT_EXCEPT_AXIS_ORDER_GEOGCRS"]
    return bool(spatial_reference(horizontal(first)).IsSame(spatial_reference(horizontal(second)), options))


@lru_cache(maxsize=256)
def is_geographic(crs: str) -> bool:
    return bool(spatial_reference(crs).IsGeographic())


def crs_name(crs: str) -> str:
    return str(spatial_reference(crs).GetName()) if crs else ""


def crs_label(crs: str) -> str:
    """The name of the horizontal CRS, with its code if it has one."""
    reference = spatial_reference(horizontal(crs))
    authority = reference.GetAuthorityName(None)
    code = reference.GetAuthorityCode(None)
    return f"{reference.GetName()} ({authority}:{code})" if code else str(reference.GetName())


@lru_cache(maxsize=256)
def on_earth(crs: str) -> bool:
    """False for a local CRS, such as a site grid, which has no longitude and latitude."""
    if not crs:
        return False
    reference = spatial_reference(horizontal(crs))
    return bool(reference.IsGeographic() or reference.IsProjected())


@lru_cache(maxsize=256)
def geographic(crs: str) -> str:
    """Longitude and latitude on the datum of a CRS that is `on_earth`."""
    return to_wkt(spatial_reference(horizontal(crs)).CloneGeogCS())
