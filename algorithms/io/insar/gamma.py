"""GAMMA's SLC: big-endian complex samples, described by a parameter file."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.insar.geometry import DAY, LIGHT, Geometry, shifted
from ...core.insar.orbit import missing_orbit
from ...core.text import tr
from .documents import read_text
from .slc import Slc, amplitude_only, day_of, make_geometry, reading

_SAMPLE_TYPES = {"FCOMPLEX": ">f4", "SCOMPLEX": ">i2"}


def parameter_file(path: str) -> str | None:
    """The .par that is, or belongs to, this file: ``a.slc.par``, ``a.par`` or ``a_slc.par``."""
    stem, extension = os.path.splitext(path)
    if extension.lower() == ".par":
        return path
    names = (f"{path}.par", f"{path}.PAR", f"{stem}_{extension[1:]}.par", f"{stem}.par")
    return next(filter(os.path.isfile, names), None)


class ParameterFile(dict):
    """The words after each keyword."""

    def __init__(self, path: str) -> None:
        lines = (line.partition(":") for line in read_text(path).splitlines())
        super().__init__((key.strip(), value.split()) for key, _, value in lines if value.split())

    def number(self, key: str) -> float:
        return float(self[key][0])

    def word(self, key: str, default: str) -> str:
        return str(self.get(key, [default])[0]).upper()


def read_geometry(path: str, name: str = "") -> Geometry:
    name = name or os.path.basename(path)
    with reading(name):
        return _geometry(ParameterFile(path), name)


def _geometry(values: ParameterFile, name: str) -> Geometry:
    if values.word("image_geometry", "SLANT_RANGE") != "SLANT_RANGE":
        raise ValueError(tr("it is no longer in slant-range geometry"))
    width = int(values["range_samples"][0])
    start = values.number("start_time")
    count = int(values.get("number_of_state_vectors", [0])[0])
    if count < 1 or "state_vector_position_1" not in values:
        raise missing_orbit(name)
    positions, velocities = (
        [[float(word) for word in values[f"state_vector_{kind}_{index + 1}"][:3]] for index in range(count)]
        for kind in ("position", "velocity")
    )
    times = values.number("time_of_first_state_vector") + np.arange(count) * values.number("state_vector_interval")
    return make_geometry(
        name,
        (times + DAY * round((start - times[0]) / DAY), positions, velocities),  # they may begin before midnight
        width=width,
        height=int(values["azimuth_lines"][0]),
        day=day_of(*map(int, values["date"][:3])),
        first_time=start,
        line_interval=values.number("azimuth_line_time"),
        near_range=values.number("near_range_slc"),
        range_spacing=values.number("range_pixel_spacing"),
        wavelength=LIGHT / values.number("radar_frequency"),
        side=1 if float(values.word("azimuth_angle", "90")) > 0 else -1,
        doppler=float(values.word("doppler_polynomial", "0")),
        squint=() if values.word("azimuth_deskew", "ON") == "ON" else _centroid(values),
    )


def _centroid(values: ParameterFile) -> tuple[float, ...]:
    """GAMMA gives the polynomial about the middle of the swath."""
    half = (values.number("range_samples") - 1) / 2 * values.number("range_pixel_spacing")
    return shifted(tuple(map(float, values["doppler_polynomial"][:4])), -half)


@dataclass(frozen=True)
class _GammaPixels:
    path: str
    line: np.dtype

    def __call__(self, window: Window) -> np.ndarray:
        lines = np.memmap(self.path, self.line, "r", window.row * self.line.itemsize, (window.height,))
        parts = np.array(lines["samples"][:, window.column : window.column + window.width], np.float32)
        return parts.view(np.complex64)[..., 0]


def open_gamma(path: str, parameters: str) -> Slc:
    name = os.path.basename(path)
    with reading(name):
        values = ParameterFile(parameters)
        geometry = _geometry(values, name)
        kind = values["image_format"][0].upper()
        if kind not in _SAMPLE_TYPES:
            raise amplitude_only(name)
        header = int(values.word("line_header_size", "0"))
        line = np.dtype([("header", np.uint8, (header,)), ("samples", _SAMPLE_TYPES[kind], (geometry.width, 2))])
    image = _image_of(parameters) if path == parameters else path
    size = os.path.getsize(image)
    expected = line.itemsize * geometry.height
    if size != expected:
        raise AltiDemError(
            tr(
                "{name} has {size:,} bytes, but its parameter file describes {expected:,}. The image is truncated, or "
                "the two do not belong together; get both again.",
                name=os.path.basename(image),
                size=size,
                expected=expected,
            )
        )
    return Slc(name, path, geometry, _GammaPixels(image, line), (image, parameters))


def _image_of(parameters: str) -> str:
    stem = parameters[:-4]
    for path in (stem, ".".join(stem.rsplit("_", 1)), f"{stem}.slc", f"{stem}.rslc"):
        if os.path.isfile(path):
            return path
    raise AltiDemError(
        tr(
            "The image that {name} describes is not beside it. Put it in the same folder.",
            name=os.path.basename(parameters),
        )
    )
