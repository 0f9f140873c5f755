"""Where a photograph was taken, which way it looked, and with which camera, from its EXIF and XMP tags."""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass

from osgeo import gdal

from ...core.text import tr
from ..rasters.raster import unreadable
from ..system.gdal_errors import guarded, need

# Degrees. A gimbal that is this near −90° looks straight down.
_NADIR_TOLERANCE = 3.0
# The diagonal of 35 mm film in millimetres, and the greatest ratio of a sensor's sides.
_FILM_DIAGONAL = 43.27
_WIDEST_SENSOR = 1.6


@dataclass(frozen=True)
class Geotag:
    """Degrees in WGS 84, and metres in whatever datum the receiver uses."""

    longitude: float
    latitude: float
    altitude: float
    looks_down: bool


@dataclass(frozen=True)
class Camera:
    """What photographs with one lens have in common. The ``focal`` length is in pixels, and 0 if it is not given."""

    model: str
    width: int
    height: int
    focal: float


def read_geotag(path: str) -> Geotag | None:
    with guarded(lambda reason: unreadable(os.path.basename(path), reason)):
        dataset = need(gdal.Open(path))
        tags = {**dataset.GetMetadata(), **dataset.GetMetadata("EXIF")}
        xmp = "".join(dataset.GetMetadata_List("xml:XMP") or ())

    def number(name: str, negative: str) -> float | None:
        parts = re.findall(r"\(([-\d.e]+)\)", tags.get(f"EXIF_GPS{name}", ""))
        size = sum(float(part) / 60**place for place, part in enumerate(parts))
        return None if not parts else -size if tags.get(f"EXIF_GPS{name}Ref", "").strip() == negative else size

    longitude = number("Longitude", "W")
    latitude = number("Latitude", "S")
    altitude = number("Altitude", "0x01")
    if longitude is None or latitude is None or altitude is None or not (longitude or latitude):
        return None
    pitch = re.search(r'GimbalPitchDegree(?:="|>)([-+]?\d+\.?\d*)', xmp)
    return Geotag(longitude, latitude, altitude, bool(pitch and abs(float(pitch[1]) + 90) < _NADIR_TOLERANCE))


def read_camera(path: str) -> Camera:
    """The 35 mm equivalent compares diagonals. A picture that is wider than any sensor was cut from one of 4:3."""
    with guarded(lambda reason: unreadable(os.path.basename(path), reason)):
        dataset = need(gdal.Open(path))
        tags = {**dataset.GetMetadata(), **dataset.GetMetadata("EXIF")}
        width, height = dataset.RasterXSize, dataset.RasterYSize
    longer = max(width, height)
    shorter = min(width, height)
    diagonal = math.hypot(longer, longer * 3 / 4 if longer > _WIDEST_SENSOR * shorter else shorter)
    equivalent = re.search(r"\d+", tags.get("EXIF_FocalLengthIn35mmFilm", ""))
    focal = float(equivalent[0]) * diagonal / _FILM_DIAGONAL if equivalent else 0.0
    return Camera(tags.get("EXIF_Model", "") + tags.get("EXIF_FocalLength", ""), width, height, focal)


def require_whole(path: str) -> None:
    """libjpeg only warns of a file that is cut short, and fills the rest of the picture with grey."""
    with guarded(lambda reason: unreadable(os.path.basename(path), reason)):
        dataset = need(gdal.Open(path))
        gdal.ErrorReset()
        need(dataset.GetRasterBand(1).ReadRaster(0, dataset.RasterYSize - 1, dataset.RasterXSize, 1))
        if "Premature end" in gdal.GetLastErrorMsg():
            raise unreadable(os.path.basename(path), tr("it is cut short"))
