"""A single-look complex image, whatever its format, and the checks that all formats share."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Any, Callable

import numpy as np
from osgeo import gdal

from ...core.calendar import MONTHS
from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.insar.geometry import DAY, Geometry
from ...core.insar.orbit import Orbit
from ...core.text import tr
from ..rasters.raster import unreadable
from ..system.gdal_errors import guarded, need

_CLOCK = r"(?:[T\s]+(\d\d?):(\d\d):(\d\d(?:\.\d*)?))?\s*(?:Z|UTC|([+-])(\d\d):?(\d\d))?"


@dataclass(frozen=True, eq=False)
class Slc:
    """``pixels`` reads a window inside the image; it is picklable and opens its own files.

    An image that has been resampled onto another's pixels is ``coregistered``; ``stack`` is then that other's
    geometry, if the product records it. A ``passive`` antenna only received. ``tops`` is Sentinel-1's burst mode.
    ``squint`` is that of `Geometry`, for a product that claims zero Doppler but may have been focused otherwise.
    """

    name: str
    path: str
    geometry: Geometry
    pixels: Callable[[Window], np.ndarray]
    files: tuple[str, ...]
    coregistered: bool = False
    stack: Geometry | None = None
    passive: bool | None = None
    tops: bool = False
    squint: tuple[float, ...] = ()

    @property
    def frame(self) -> Geometry:
        """The geometry of the stored pixels."""
        return self.stack or self.geometry

    def read(self, window: Window) -> np.ndarray:
        """Complex64, zero outside the image and where it has no data."""
        values = np.zeros(window.shape, np.complex64)
        inner = window.intersection(self.frame.window)
        if not inner.empty:
            with np.errstate(over="ignore", invalid="ignore"):
                values[inner.within(window)] = self.pixels(inner)
                values[~(np.abs(values) < 1e15)] = 0
        return values


@dataclass(frozen=True)
class GdalPixels:
    """One complex band, or an in-phase and a quadrature band, each as (dataset, band number)."""

    name: str
    bands: tuple[tuple[str, int], ...]

    def __call__(self, window: Window) -> np.ndarray:
        parts = []
        with guarded(lambda reason: unreadable(self.name, reason)):
            for path, number in self.bands:
                dataset = need(gdal.Open(path))
                band = dataset.GetRasterBand(number)
                values = need(band.ReadAsArray(*window))
                nodata = band.GetNoDataValue()
                parts.append(np.where(values == nodata, np.nan, values) if nodata else values)
        return parts[0] if len(parts) == 1 else parts[0] + np.complex64(1j) * parts[1]


def describe_pixels(name: str, path: str, quadrature: str = "") -> tuple[GdalPixels, tuple[int, int], list[str]]:
    """The reader, the width and height, and the files of a complex raster, or of two that hold its parts."""
    with guarded(lambda reason: unreadable(name, reason)):
        datasets = [need(gdal.Open(each)) for each in (path, quadrature) if each]
        first = datasets[0]
        files = [file for dataset in datasets for file in dataset.GetFileList() or ()]
        if not first.RasterCount:
            raise not_an_slc(name)
        if any(map(_cut_short, datasets)):
            raise unreadable(name, tr("it is shorter than its header says"))
        if quadrature:
            bands: tuple[tuple[str, int], ...] = ((path, 1), (quadrature, 1))
        elif gdal.DataTypeIsComplex(first.GetRasterBand(1).DataType):
            bands = ((path, 1),)
        elif first.RasterCount == 2 and _signed(first):
            bands = ((path, 1), (path, 2))
        else:
            raise amplitude_only(name)
        return GdalPixels(name, bands), (first.RasterXSize, first.RasterYSize), files


def _cut_short(dataset: Any) -> bool:
    """GDAL reads the missing end of an ENVI file as zeros, without a word."""
    bits = gdal.GetDataTypeSize(dataset.GetRasterBand(1).DataType) * dataset.RasterCount
    needed = dataset.RasterXSize * dataset.RasterYSize * bits // 8
    return dataset.GetDriver().ShortName == "ENVI" and gdal.VSIStatL(dataset.GetDescription()).size < needed


def _signed(dataset: Any) -> bool:
    """Whether both bands take negative values, as I and Q do and amplitudes never."""
    lines = need(dataset.ReadAsArray(0, dataset.RasterYSize // 2, dataset.RasterXSize, 1))
    return bool((lines < 0).any(axis=(1, 2)).all() or not lines.any())


def day_of(year: int, month: int, day: int) -> int:
    return (date(year, month, day) - date(1970, 1, 1)).days


def parse_time(text: str) -> tuple[int, float]:
    """Days since 1970 and seconds of that day, from UTC as 2023-03-31T05:50:35.8 or 31-MAR-2023 05:50:35.8."""
    text = text.strip().removeprefix("UTC=")
    if found := re.fullmatch(r"(\d{4})[-./](\d\d?)[-./](\d\d?)" + _CLOCK, text):
        day = day_of(int(found[1]), int(found[2]), int(found[3]))
    elif found := re.fullmatch(r"(\d\d?)-?([A-Za-z]{3})-?(\d{4})" + _CLOCK, text):
        day = day_of(int(found[3]), MONTHS.index(found[2].lower()) + 1, int(found[1]))
    else:
        raise ValueError(tr("'{text}' is not a UTC time such as 2023-03-31T05:50:35.812250", text=text[:40]))
    zone = int(f"{found[7]}60") * (60 * int(found[8]) + int(found[9])) if found[7] else 0
    return day, 3600 * float(found[4] or 0) + 60 * float(found[5] or 0) - zone + float(found[6] or 0)


def seconds_from(day: int, text: str) -> float:
    then, seconds = parse_time(text)
    return (then - day) * DAY + seconds


def look_side(text: str) -> int:
    sides = {"right": 1, "r": 1, "left": -1, "l": -1}
    if text.strip().lower() not in sides:
        raise ValueError(tr("the look side '{text}' is neither right nor left", text=text))
    return sides[text.strip().lower()]


def make_geometry(name: str, vectors: tuple[Any, Any, Any], **values: Any) -> Geometry:
    """A checked `Geometry` from its fields and the state vectors' times, positions and velocities (or None)."""
    limits = {
        "width": (1, 1e6),
        "height": (1, 1e7),
        "line_interval": (1e-6, 10),
        "near_range": (1e3, 5e7),
        "range_spacing": (0.01, 1e4),
        "wavelength": (0.005, 1),
    }
    for key, (least, most) in limits.items():
        if not least <= values[key] <= most:
            raise ValueError(tr("{key} is {value:g}, which no radar has in SI units", key=key, value=values[key]))
    if not math.isfinite(values.setdefault("doppler", 0.0)):
        values["doppler"] = 0.0
    start = values["first_time"]
    orbit = Orbit.around(*vectors, start, start + (values["height"] - 1) * values["line_interval"], name)
    geometry = Geometry(orbit=orbit, **values)
    if not np.isfinite(geometry.locate(-0.5, 0, -1000.0)).all():
        raise ValueError(tr("its near range does not reach the ground"))
    return geometry


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn what missing or malformed metadata raise into our error."""
    try:
        yield
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError, OSError, RecursionError) as error:
        reason = tr("the entry {key} is missing", key=error.args[0]) if isinstance(error, KeyError) else error
        raise AltiDemError(
            tr(
                "The metadata of {name} cannot be read: {reason}. Check that the product is whole, or export it again.",
                name=name,
                reason=reason,
            )
        ) from error


def choose_polarisation(name: str, present: list[str], wanted: str) -> str:
    """The wanted one, or else a co-polarised one, which has the higher coherence."""
    if wanted and wanted not in present:
        raise AltiDemError(
            tr(
                "{name} has no {wanted} image. Set POLARISATION to one of: {present}.",
                name=name,
                wanted=wanted,
                present=", ".join(sorted(set(present))),
            )
        )
    return wanted or min(present, key=lambda each: (each not in ("HH", "VV"), each))


def amplitude_only(name: str) -> AltiDemError:
    return AltiDemError(
        tr(
            "{name} holds amplitudes only, and interferometry needs the phase. Use the single-look complex (SLC) "
            "product, not a detected one such as GRD or MLI.",
            name=name,
        )
    )


def raw_tops(name: str) -> AltiDemError:
    return AltiDemError(
        tr(
            "{name} holds raw TOPS bursts or spotlight data, which AltiDEM takes only already coregistered. In SNAP "
            "run TOPSAR-Split, Apply Orbit File, Back Geocoding and TOPSAR-Deburst, and give the saved stack as both "
            "PRIMARY and SECONDARY.",
            name=name,
        )
    )


def not_an_slc(name: str) -> AltiDemError:
    return AltiDemError(
        tr(
            "{name} is not a radar image that AltiDEM reads. Choose a NISAR RSLC, a GAMMA .slc with its .par, a "
            "Sentinel-1 SAFE, a TerraSAR-X, TanDEM-X or GF-3 SLC product, a SNAP .dim or .znap, or a "
            "complex raster with a JSON geometry.",
            name=name,
        )
    )
