"""Photons from ATL03 granules, in stretches. Only the rows near the extent are read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.laser.products import ATL03, is_photon_artefact
from ...core.points import as_numbers
from ...core.progress import checkpoint, warn
from ...core.text import tr
from ...core.tracks import on_ellipsoid
from ..system.hdf5 import Hdf5
from .granules import BeamReader, usable_beams
from .layouts import ICESAT2_BEAMS, GranuleLayout

LAYOUT = GranuleLayout(ATL03, ICESAT2_BEAMS, "/heights", ("lon_ph", "lat_ph", "h_ph"), ())
LAND, OCEAN, SEA_ICE, LAND_ICE, INLAND_WATER = range(5)
ECHO = -2
UNASSESSED = -1
# The ground finder draws on the photons this many metres beyond those that it decides.
_MARGIN = 300.0
_FEWEST_ROWS = 20_000
Bounds = tuple[float, float, float, float]


@dataclass(frozen=True)
class Photons:
    """Consecutive rows of a beam. ``confidence`` has a column per surface type; what the file lacks is neutral.

    ``sound`` photons have a position, and are no afterpulse, transmitter echo or badly geolocated.
    """

    longitude: np.ndarray
    latitude: np.ndarray
    height: np.ndarray
    delta_time: np.ndarray | None
    confidence: np.ndarray | None
    sound: np.ndarray


def photon_beams(file: Hdf5) -> list[PhotonBeam]:
    beams = [PhotonBeam(file, name) for name in usable_beams(file, LAYOUT)]
    lacking = sorted(set().union(*(beam.lacking for beam in beams)))
    if lacking:
        warn(
            tr(
                "{name} lacks {variables}. Its points are read, but cannot be filtered or named by that.",
                name=file.name,
                variables=", ".join(lacking),
            )
        )
    return beams


class PhotonBeam:
    def __init__(self, file: Hdf5, name: str) -> None:
        about = BeamReader(file, LAYOUT, name, fine=False)
        self.file = file
        self.name = name
        self.root = about.root
        self.count = about.count
        self.track = about.track
        self.strength = about.strength
        shapes = {"delta_time": (self.count,), "quality_ph": (self.count,), "signal_conf_ph": (self.count, 5)}
        self.lacking = about.lacking | {key for key, shape in shapes.items() if self._shape("heights", key) != shape}
        if self.count and self._ends is None:
            self.lacking.add("segment_ph_cnt")

    def _shape(self, group: str, variable: str) -> tuple[int, ...]:
        path = f"{self.name}/{group}/{variable}"
        return self.file.shape(path) if self.file.exists(path) else ()

    @cached_property
    def _ends(self) -> np.ndarray | None:
        """The row after each 20 m segment's last. Subsetters get ``ph_index_beg`` wrong, so the counts decide."""
        if len(self._shape("geolocation", "segment_ph_cnt")) != 1:
            return None
        counts = np.nan_to_num(as_numbers(self.file.read(f"{self.name}/geolocation/segment_ph_cnt"))).astype(np.int64)
        return np.cumsum(counts) if counts.sum() == self.count and (counts >= 0).all() else None

    def per_photon(self, group: str, variable: str, rows: slice) -> np.ndarray | None:
        """A variable of the 20 m segments, repeated for their photons in ``rows``."""
        if self._ends is None or self._shape(group, variable)[:1] != self._ends.shape:
            return None
        first, last = (int(np.searchsorted(self._ends, row, "right")) for row in (rows.start, rows.stop - 1))
        counts = np.diff(np.minimum(self._ends[first : last + 1], rows.stop), prepend=rows.start)
        values = self.file.read(f"{self.name}/{group}/{variable}", slice(first, last + 1))
        return np.repeat(as_numbers(values) if values.dtype.kind == "f" else values, counts, axis=0)

    def segment_starts(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The ids of the segments, and the row at which each starts, with the beam's length appended."""
        if self._ends is None or self._shape("geolocation", "segment_id") != self._ends.shape:
            return None
        return self.file.read(f"{self.name}/geolocation/segment_id"), np.concatenate([[0], self._ends])

    def place(self, row: int) -> tuple[float, float]:
        longitude, latitude = (float(self.file.read(self.root + name, row)) for name in LAYOUT.position[:2])
        return (longitude, latitude) if abs(latitude) <= 90 and abs(longitude) <= 360 else (np.nan, np.nan)

    def spans(self, bounds: Bounds | None) -> list[slice]:
        """The runs of rows that come near the bounds, found by probing: a track hardly bends between two photons."""
        if bounds is None or not self.count:
            return [slice(0, self.count)] if self.count else []
        spans: list[slice] = []
        for first, last in self._near(bounds, 0, self.count - 1, self.place(0), self.place(self.count - 1)):
            start = spans.pop().start if spans and spans[-1].stop > first else first
            spans.append(slice(start, last + 1))
        return spans

    def _near(
        self, bounds: Bounds, first: int, last: int, start: tuple[float, float], end: tuple[float, float]
    ) -> Iterator[tuple[int, int]]:
        checkpoint()
        length = float(np.linalg.norm(np.diff(on_ellipsoid(*np.transpose([start, end])), axis=0)))
        gaps = _distance_to(bounds, *start), _distance_to(bounds, *end)
        if sum(gaps) > 1.2 * length + 2 * _MARGIN:
            return
        if last - first < _FEWEST_ROWS or (max(gaps) == 0 and length < 50_000):
            yield first, last
            return
        # Most of the way to the bounds from the farther end, so that the stretch up to there is ruled out at once.
        share = float(np.clip(0.8 * max(gaps) / length, 0.1, 0.9)) if sum(gaps) > 0 and length > 0 else 0.5
        middle = first + int((last - first) * (share if gaps[0] > gaps[1] else 1 - share))
        between = self.place(middle)
        yield from self._near(bounds, first, middle, start, between)
        yield from self._near(bounds, middle, last, between, end)

    def read(self, rows: slice) -> Photons:
        def optional(name: str) -> np.ndarray | None:
            return None if name in self.lacking else self.file.read(self.root + name, rows)

        longitude, latitude, height = (self.file.read(self.root + name, rows) for name in LAYOUT.position)
        sound = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360) & (np.abs(height) < 9_990)
        confidence = optional("signal_conf_ph")
        if confidence is not None:
            sound &= confidence[:, LAND] != ECHO
        if (quality := optional("quality_ph")) is not None:
            sound &= ~is_photon_artefact(quality)
        if (flag := self.per_photon("geolocation", "podppd_flag", rows)) is not None:
            sound &= (flag == 0) | (flag == 4)  # 4 is a calibration scan with nominal orbit and pointing
        return Photons(longitude, latitude, height, optional("delta_time"), confidence, sound)


def _distance_to(bounds: Bounds, longitude: float, latitude: float) -> float:
    """No more than the metres from a place to the bounds; NaN for no place."""
    west, south, east, north = bounds
    degrees = max(abs((longitude - (west + east) / 2 + 180) % 360 - 180) - (east - west) / 2, 0.0)
    across = np.sin(np.radians(min(degrees, 90.0))) * np.cos(np.radians(latitude))
    return 6_330_000 * max(np.radians(max(south - latitude, latitude - north, 0.0)), across)
