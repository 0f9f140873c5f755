"""The services that AltiDEM can contact. Each base address is a setting, which an environment variable overrules."""

from __future__ import annotations

from typing import NamedTuple


class Service(NamedTuple):
    """``setting`` names both the Processing setting and the environment variable.

    An HTTP 500 whose text matches ``lasting_error`` is the service's answer, and not a fault that may pass.
    """

    title: str
    setting: str
    default_address: str
    lasting_error: str = ""


LISTING_TOO_LONG = r'"code"\s*:\s*-5\b'
SLIDERULE = Service("SlideRule", "ALTIDEM_SLIDERULE_URL", "https://sliderule.slideruleearth.io", LISTING_TOO_LONG)
CMR = Service("NASA CMR", "ALTIDEM_CMR_URL", "https://cmr.earthdata.nasa.gov")
HARMONY = Service("NASA Harmony", "ALTIDEM_HARMONY_URL", "https://harmony.earthdata.nasa.gov")
COPERNICUS = Service("Copernicus DEM", "ALTIDEM_COPERNICUS_URL", "https://copernicus-dem-30m.s3.amazonaws.com")
WORLDCOVER = Service("ESA WorldCover", "ALTIDEM_WORLDCOVER_URL", "https://esa-worldcover.s3.amazonaws.com")
CANOPY = Service("Meta/WRI CHM", "ALTIDEM_CANOPY_URL", "https://dataforgood-fb-data.s3.amazonaws.com")
GEOIDS = Service("PROJ CDN", "ALTIDEM_GEOID_URL", "https://cdn.proj.org")
SERVICES = (SLIDERULE, CMR, HARMONY, COPERNICUS, WORLDCOVER, CANOPY, GEOIDS)

CACHE_FOLDER = "ALTIDEM_DOWNLOAD_CACHE"
CACHE_MEGABYTES = "ALTIDEM_DOWNLOAD_CACHE_MB"
DEFAULT_CACHE_MEGABYTES = 2000
