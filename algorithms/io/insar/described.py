"""AltiDEM's own JSON geometry: beside any complex raster, and inside the rasters that it writes."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

from ...core.insar.geometry import LIGHT, Geometry
from ...core.insar.orbit import missing_orbit
from ...core.text import tr
from .documents import read_text
from .slc import Slc, describe_pixels, look_side, make_geometry, parse_time, reading, seconds_from

_OPTIONAL = (
    "image",
    "frequency",
    "doppler_centroid",
    "squint",
    "bistatic",
    "coregistered",
    "comment",
    "width",
    "height",
)
_REQUIRED = ("wavelength", "look_side", "first_line_time", "line_interval", "near_range", "range_spacing", "orbit")
_IMAGE_TYPES = (".tif", ".tiff", ".vrt", ".cos", ".img", ".slc")


def geometry_file(path: str) -> str | None:
    """The JSON that is, or belongs to, this file: ``a.tif.json`` or ``a.json``."""
    if path.lower().endswith(".json"):
        return path
    return next(filter(os.path.isfile, (f"{path}.json", f"{os.path.splitext(path)[0]}.json")), None)


def open_described(path: str, description: str) -> Slc:
    name = os.path.basename(path)
    with reading(os.path.basename(description)):
        record = {key: value for key, value in json.loads(read_text(description)).items() if value is not None}
        if "orbit" not in record:
            raise missing_orbit(name)
        for key in sorted(record.keys() - {*_OPTIONAL, *_REQUIRED}):
            raise ValueError(tr("the entry {key} is not one of a geometry file", key=key))
        for key in ("bistatic", "coregistered"):
            if not isinstance(record.get(key, False), bool):
                raise ValueError(tr("{key} must be true or false", key=key))
        pixels, size, files = describe_pixels(name, _image_of(description, record) if path == description else path)
        geometry = decode({**record, "width": size[0], "height": size[1]}, name)
    coregistered = record.get("coregistered", False)
    passive = record.get("bistatic")
    return Slc(name, path, geometry, pixels, (description, *files), coregistered, passive=passive)


def _image_of(description: str, record: Mapping[str, Any]) -> str:
    if "image" in record:
        return os.path.join(os.path.dirname(description), record["image"])
    for ending in ("", *_IMAGE_TYPES):
        if os.path.isfile(description[:-5] + ending):
            return description[:-5] + ending
    raise KeyError("image")


def decode(record: Mapping[str, Any], name: str) -> Geometry:
    day, start = parse_time(record["first_line_time"])
    vectors = record["orbit"] or []
    velocities = [each["velocity"] for each in vectors] if all("velocity" in each for each in vectors) else None
    return make_geometry(
        name,
        ([seconds_from(day, each["time"]) for each in vectors], [each["position"] for each in vectors], velocities),
        width=int(record["width"]),
        height=int(record["height"]),
        day=day,
        first_time=start,
        line_interval=float(record["line_interval"]),
        near_range=float(record["near_range"]),
        range_spacing=float(record["range_spacing"]),
        wavelength=LIGHT / float(record["frequency"]) if "frequency" in record else float(record["wavelength"]),
        side=look_side(record["look_side"]),
        doppler=float(record.get("doppler_centroid", 0)),
        squint=tuple(map(float, record.get("squint", ()))),
    )


def encode(geometry: Geometry) -> dict[str, Any]:
    orbit = geometry.orbit
    vectors = [
        {"time": _time_text(geometry.day, time), "position": position}
        for time, position in zip(orbit.times.tolist(), orbit.positions.tolist())
    ]
    for vector, velocity in zip(vectors, [] if orbit.velocities is None else orbit.velocities.tolist()):
        vector["velocity"] = velocity
    return {
        "width": geometry.width,
        "height": geometry.height,
        "wavelength": geometry.wavelength,
        "look_side": "right" if geometry.side > 0 else "left",
        "first_line_time": _time_text(geometry.day, geometry.first_time),
        "line_interval": geometry.line_interval,
        "near_range": geometry.near_range,
        "range_spacing": geometry.range_spacing,
        "squint": geometry.squint,
        "orbit": vectors,
    }


def _time_text(day: int, seconds: float) -> str:
    minutes, picoseconds = divmod(round(seconds * 1e12), 60 * 10**12)
    days, minutes = divmod(minutes, 1440)
    then = date(1970, 1, 1) + timedelta(day + days)
    return f"{then}T{minutes // 60:02}:{minutes % 60:02}:{picoseconds / 1e12:015.12f}"
