"""TerraSAR-X, TanDEM-X and PAZ: single-look slant-range complex products (SSC), and coregistered pairs of them (CoSSC).

The entries are those of DLR's Level 1b Product Format Specification, TX-GS-DD-3307.
"""

from __future__ import annotations

import os
import struct
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.grid import Window
from ...core.insar.geometry import LIGHT, Geometry
from ...core.text import tr
from ..rasters.raster import unreadable
from .documents import Xml, root_name
from .slc import (
    Slc,
    amplitude_only,
    choose_polarisation,
    look_side,
    make_geometry,
    parse_time,
    raw_tops,
    reading,
    seconds_from,
)

_SSC = "level1Product"
_COSSC = "cossc_product"
_RASTER = "productInfo/imageDataInfo/imageRaster/"
_SCENE = "productInfo/sceneInfo/"
# Samples in range and in azimuth, the signature and the version.
_COSAR_HEADER = struct.Struct(">8x2i12x4si")
# A file starts with four lines of annotation, and each line with the numbers of its first and last valid sample.
_ANNOTATION_LINES = 4
_LINE_START = 2
# Version 2, which coregistered pairs use, holds floats of 16 bits.
_SAMPLE_TYPES = {1: ">i2", 2: ">f2"}


@dataclass(frozen=True)
class _Cosar:
    """GDAL reads the second version only from 3.8 on."""

    path: str
    width: int
    sample_type: str

    def __call__(self, window: Window) -> np.ndarray:
        line = np.dtype([("valid", ">i4", _LINE_START), ("samples", self.sample_type, (self.width, 2))])
        lines = np.memmap(self.path, line, "r", (_ANNOTATION_LINES + window.row) * line.itemsize, window.height)
        samples = lines["samples"][:, window.column : window.column + window.width].astype(np.float32)
        number = np.arange(window.width) + window.column + 1
        is_valid = (number >= lines["valid"][:, :1]) & (number <= lines["valid"][:, 1:])
        return np.where(is_valid, samples[..., 0] + np.complex64(1j) * samples[..., 1], 0)


def annotation_in(folder: str) -> str | None:
    """The main XML file, if this is the folder of a product."""
    found = (path for path in sorted(Path(folder).glob("*.[xX][mM][lL]")) if root_name(str(path)) in (_SSC, _COSSC))
    return next(map(str, found), None)


def open_terrasar(path: str, annotation: str, secondary: bool, polarisation: str) -> Slc:
    """Of a pair, the image that ``path`` lies in; or else the reference image for the primary, and the other one."""
    name = os.path.basename(path)
    with reading(name):
        outer = annotation if root_name(annotation) == _COSSC else annotation_in(str(Path(annotation).parents[1]))
        if not outer or root_name(outer) != _COSSC:
            return _open_ssc(name, path, annotation, polarisation)
        reference, other, is_bistatic = _images_of_pair(outer)
        if annotation == outer:
            annotation = other if secondary else reference
        image = _open_ssc(name, path, annotation, polarisation)
        stack = read_geometry(reference, name)
        if is_bistatic and "_BRX" in os.path.basename(reference):
            raise ValueError(tr("its reference image is that of the antenna that only received"))
    passive = is_bistatic and annotation != reference
    return replace(image, files=(outer, *image.files), coregistered=True, stack=stack, passive=passive)


def _images_of_pair(annotation: str) -> tuple[str, str, bool]:
    """The annotations of the reference image and of the other, and whether only one antenna transmitted."""
    common = Xml.read(annotation, _COSSC).child("commonAcquisitionInfo")
    satellite = common.text(f"satelliteID{common.text('inSARmasterID').lower()}")
    folders = sorted(path for path in Path(annotation).parent.iterdir() if path.is_dir())
    images = [found for folder in folders if (found := annotation_in(str(folder)))]
    own = [image for image in images if Xml.read(image, _SSC).text("generalHeader/mission") == satellite]
    if len(images) != 2 or len(own) != 1:
        raise ValueError(tr("it does not hold one image of each satellite"))
    images.remove(own[0])
    return own[0], images[0], "bistatic" in common.text("cooperativeMode").lower()


def _open_ssc(name: str, path: str, annotation: str, polarisation: str) -> Slc:
    product = Xml.read(annotation, _SSC)
    if product.text("productInfo/imageDataInfo/imageDataType") != "COMPLEX":
        raise amplitude_only(name)
    if product.text("productInfo/acquisitionInfo/imagingMode") == "SC":
        raise raw_tops(name)
    layers = {
        layer.text("polLayer"): layer.child("file/location") for layer in product.all("productComponents/imageData")
    }
    location = layers[choose_polarisation(name, list(layers), polarisation)]
    image = os.path.join(os.path.dirname(annotation), location.text("path"), location.text("filename"))
    geometry = read_geometry(annotation, name)
    return Slc(name, path, geometry, _open_cosar(image, geometry), (annotation, image))


def _open_cosar(path: str, geometry: Geometry) -> _Cosar:
    if not os.path.isfile(path):
        raise unreadable(os.path.basename(path), tr("it is missing from the product"))
    if os.path.getsize(path) < 4 * (geometry.width + _LINE_START) * (geometry.height + _ANNOTATION_LINES):
        raise unreadable(os.path.basename(path), tr("it is shorter than its header says"))
    with open(path, "rb") as stream:
        width, height, signature, version = _COSAR_HEADER.unpack(stream.read(_COSAR_HEADER.size))
    if (width, height, signature) != (geometry.width, geometry.height, b"CSAR") or version not in _SAMPLE_TYPES:
        raise ValueError(tr("its image is not the COSAR file that it describes"))
    return _Cosar(path, width, _SAMPLE_TYPES[version])


def read_geometry(annotation: str, name: str) -> Geometry:
    """``rowSpacing`` is the two-way time along a row, and ``columnSpacing`` the time from one row to the next."""
    product = Xml.read(annotation, _SSC)
    if product.text("productSpecific/complexImageInfo/imageDataStartWith") != "EARLYAZNEARRG":
        raise ValueError(tr("its image does not start at near range and at the first line"))
    day, start = parse_time(product.text(_SCENE + "start/timeUTC"))
    vectors = list(product.all("platform/orbit/stateVec"))
    times = [seconds_from(day, vector.text("timeUTC")) for vector in vectors]
    positions = [[vector.number(f"pos{axis}") for axis in "XYZ"] for vector in vectors]
    velocities = [[vector.number(f"vel{axis}") for axis in "XYZ"] for vector in vectors]
    centroids = list(product.all("processing/doppler/dopplerCentroid/dopplerEstimate/combinedDoppler"))
    return make_geometry(
        name,
        (times, positions, velocities),
        width=int(product.text(_RASTER + "numberOfColumns")),
        height=int(product.text(_RASTER + "numberOfRows")),
        day=day,
        first_time=start,
        line_interval=product.number(_RASTER + "columnSpacing"),
        near_range=(product.number(_SCENE + "rangeTime/firstPixel") - _delay(annotation)) * LIGHT / 2,
        range_spacing=product.number(_RASTER + "rowSpacing") * LIGHT / 2,
        wavelength=LIGHT / product.number("instrument/radarParameters/centerFrequency"),
        side=look_side(product.text("productInfo/acquisitionInfo/lookDirection")),
        doppler=centroids[len(centroids) // 2].number("coefficient") if centroids else 0.0,
    )


def _delay(annotation: str) -> float:
    """The two-way seconds that the troposphere and the ionosphere add to a range, if the product gives them."""
    path = os.path.join(os.path.dirname(annotation), "ANNOTATION", "GEOREF.xml")
    if not os.path.isfile(path):
        return 0.0
    delays = Xml.read(path, "geoReference").all("signalPropagationEffects/rangeDelay")
    return sum(delay.number("coefficient") for delay in delays)
