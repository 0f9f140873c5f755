"""GF-3 (Gaofen-3) level 1A products: a .meta.xml file, and a TIFF of I and Q for each polarisation."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ...core.insar.geometry import LIGHT, Geometry
from ...core.text import tr
from .documents import Xml
from .slc import (
    Slc,
    amplitude_only,
    choose_polarisation,
    describe_pixels,
    look_side,
    make_geometry,
    parse_time,
    reading,
    seconds_from,
)

_IMAGE = re.compile(r"_([HV]{2})_[^_]*\.tiff?$", re.IGNORECASE)


def annotation_in(folder: str) -> str | None:
    """The .meta.xml file, if this is the folder of one product."""
    found = list(Path(folder).glob("*.meta.xml"))
    return str(found[0]) if len(found) == 1 else None


def open_gaofen3(path: str, annotation: str, polarisation: str) -> Slc:
    name = os.path.basename(path)
    with reading(name):
        product = Xml.read(annotation, "product")
        if product.text("productinfo/productType") != "SLC":
            raise amplitude_only(name)
        images = {
            found[1].upper(): each for each in Path(annotation).parent.iterdir() if (found := _IMAGE.search(each.name))
        }
        if not images:
            raise ValueError(tr("its TIFF files are missing"))
        picked = _IMAGE.search(name)
        image = images[choose_polarisation(name, list(images), polarisation or (picked[1].upper() if picked else ""))]
        geometry = _geometry(product, name)
        pixels, size, files = describe_pixels(name, str(image))
        if size != (geometry.width, geometry.height):
            raise ValueError(tr("its image is not the size that it describes"))
    return Slc(name, path, geometry, pixels, (annotation, *files))


def _geometry(product: Xml, name: str) -> Geometry:
    """The sampling rate is in megahertz, and the radar's frequency in gigahertz."""
    day, start = parse_time(product.text("imageinfo/imagingTime/start"))
    vectors = list(product.all("GPS/GPSParam"))
    times = [seconds_from(day, vector.text("TimeStamp")) for vector in vectors]
    positions = [[vector.number(f"{axis}Position") for axis in "xyz"] for vector in vectors]
    centroids = list(product.all("processinfo/DopplerCentroidCoefficients/d0"))
    return make_geometry(
        name,
        (times, positions, None),
        width=int(product.text("imageinfo/width")),
        height=int(product.text("imageinfo/height")),
        day=day,
        first_time=start,
        line_interval=1 / product.number("imageinfo/eqvPRF"),
        near_range=product.number("imageinfo/nearRange"),
        range_spacing=LIGHT / 2 / (1e6 * product.number("imageinfo/eqvFs")),
        wavelength=LIGHT / (1e9 * product.number("sensor/RadarCenterFrequency")),
        side=look_side(product.text("sensor/lookDirection")),
        doppler=centroids[0].number("") if centroids else 0.0,
    )
