"""NISAR's range–Doppler SLC (RSLC), which ISCE3 also writes for other sensors."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import numpy as np

from ...core.grid import Window
from ...core.insar.geometry import DAY, LIGHT, Geometry
from ...core.insar.orbit import missing_orbit
from ..system.hdf5 import Hdf5
from .slc import Slc, amplitude_only, choose_polarisation, look_side, make_geometry, not_an_slc, parse_time, reading

_POLARISATIONS = ("HH", "VV", "HV", "VH", "RH", "RV", "LH", "LV")
_MOST_SUB_SWATHS = 5


@dataclass(frozen=True)
class _NisarPixels:
    """``valid_ranges`` name a variable for each sub-swath, with the first valid sample of each line and that after the
    last. Samples outside them all, as in the gaps while the radar transmits, are only partly focused and read as zero.
    """

    path: str
    variable: str
    valid_ranges: tuple[str, ...] = ()

    def __call__(self, window: Window) -> np.ndarray:
        lines, samples = window.within(Window(0, 0, 0, 0))
        with Hdf5(self.path) as file:
            values = file.read(self.variable, lines, samples)
            ranges = [file.read(variable, lines) for variable in self.valid_ranges]
        if not ranges:
            return values
        column = np.arange(samples.start, samples.stop)
        valid = np.any([(column >= ends[:, :1]) & (column < ends[:, 1:]) for ends in ranges], axis=0)
        return np.where(valid, values, 0)


def _valid_ranges(file: Hdf5, band: str, lines: int) -> tuple[str, ...]:
    """Ranges that do not fit the image, or that are all empty, are a converter's placeholders and mask nothing."""
    count = f"{band}/numberOfSubSwaths"
    most = int(file.read(count).item()) if file.exists(count) else 0
    names = (f"{band}/validSamplesSubSwath{number}" for number in range(1, (most or _MOST_SUB_SWATHS) + 1))
    fitting = tuple(name for name in names if file.exists(name) and file.shape(name) == (lines, 2))
    return fitting if any((ends[:, 1] > ends[:, 0]).any() for ends in map(file.read, fitting)) else ()


def open_nisar(path: str, polarisation: str = "") -> Slc:
    name = os.path.basename(path)
    with Hdf5(path) as file, reading(name):
        products = [f"science/{radar}/{kind}" for radar in ("LSAR", "SSAR") for kind in ("RSLC", "SLC")]
        bands = [(each, f"{each}/swaths/frequency{letter}") for letter in "AB" for each in products]
        product, band = next((found for found in bands if file.exists(found[1])), ("", ""))
        present = [each for each in file.children(band) if each in _POLARISATIONS] if band else []
        if not present:
            raise not_an_slc(name)
        image = f"{band}/{choose_polarisation(name, present, polarisation)}"
        if not np.iscomplexobj(file.read(image, 0, slice(1))):
            raise amplitude_only(name)
        geometry = _geometry(file, product, band, file.shape(image))
        pixels = _NisarPixels(path, image, _valid_ranges(file, band, geometry.height))
        centroid = _centroid(file, product, band, geometry)
        mission = f"{product.rpartition('/')[0]}/identification/missionId"
        # Images of other missions have been put into this layout without being deskewed, and nothing in it says so.
        converted = file.exists(mission) and "NISAR" not in str(file.read(mission)).upper()
    geometry = replace(geometry, doppler=float(np.polyval(centroid[::-1], geometry.width / 2 * geometry.range_spacing)))
    squint = centroid if converted and any(centroid) else ()
    return Slc(name, path, geometry, pixels, (path,), squint=squint)


def _centroid(file: Hdf5, product: str, band: str, geometry: Geometry) -> tuple[float, ...]:
    """The Doppler centroid in hertz, as a polynomial in metres beyond the near range."""
    parameters = f"{product}/metadata/processingInformation/parameters"
    table = f"{parameters}/{band.rpartition('/')[2]}"
    axis = next(filter(file.exists, (f"{table}/slantRange", f"{parameters}/slantRange")), None)
    if axis is None or not file.exists(f"{table}/dopplerCentroid"):
        return (0.0,)
    ranges = file.read(axis) - geometry.near_range
    hertz = np.median(file.read(f"{table}/dopplerCentroid"), axis=0)
    if ranges.shape != np.shape(hertz) or not np.isfinite(hertz).all():
        return (0.0,)
    swath = np.linspace(0, geometry.width * geometry.range_spacing, 33)
    return tuple(np.polyfit(swath, np.interp(swath, ranges, hertz), 2)[::-1].tolist())


def _geometry(file: Hdf5, product: str, band: str, shape: tuple[int, ...]) -> Geometry:
    def times(variable: str) -> tuple[int, np.ndarray]:
        units = file.attribute(variable, "units")
        if units is None:
            raise KeyError(f"{variable}/units")
        day, seconds = parse_time(units.partition("since")[2])
        return day, seconds + file.read(variable).astype(np.float64)

    orbit = f"{product}/metadata/orbit"
    if not (file.exists(f"{orbit}/time") and file.exists(f"{orbit}/position")):
        raise missing_orbit(file.name)
    epoch, lines = times(f"{product}/swaths/zeroDopplerTime")
    orbit_epoch, orbit_times = times(f"{orbit}/time")
    day = epoch + int(lines[0] // DAY)
    ranges = file.read(f"{band}/slantRange")
    velocities = file.read(f"{orbit}/velocity") if file.exists(f"{orbit}/velocity") else None
    return make_geometry(
        file.name,
        (orbit_times + (orbit_epoch - day) * DAY, file.read(f"{orbit}/position"), velocities),
        width=shape[1],
        height=shape[0],
        day=day,
        first_time=float(lines[0] % DAY),
        line_interval=float(lines[-1] - lines[0]) / (len(lines) - 1),
        near_range=float(ranges[0]),
        range_spacing=float(ranges[-1] - ranges[0]) / (len(ranges) - 1),
        wavelength=LIGHT / file.read(f"{band}/processedCenterFrequency").item(),
        side=look_side(file.read(f"{product.rpartition('/')[0]}/identification/lookDirection").item()),
    )
