"""Points from ATL08, ATL06 and GEDI L2A granules. Beyond the coordinates, only rows near the extent are read."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.errors import AltiDemError
from ...core.laser.products import ATL03, ATL08, GEDI, GEDI_POWER_BEAMS, constant_text
from ...core.laser.times import mission_times
from ...core.meaning import Answer
from ...core.points import Points, as_numbers
from ...core.progress import Progress, declare, warn
from ...core.text import tr
from ...core.units import METRE, unit_label
from ..geodesy.crs import WGS84
from ..geodesy.datums import ELLIPSOID
from ..system.hdf5 import Hdf5
from ..tables.heights import product_definition
from .layouts import ATL08_20M, ATL08_20M_CANOPY, ICESAT2_BEAMS, LAYOUTS, GranuleLayout, Variable
from .selection import NotLaser, Selection

_CHUNK = 50_000
_INTEGER_FILLS = {"flag": (127, 255, 32767, 2**31 - 1), "count": (2**31 - 1, 2**32 - 1)}
_SECONDS_PER_20M = 20 / 6_900


def granule_product(file: Hdf5) -> str:
    """The product, told by the variables; by the ``short_name`` attribute only for a subset that holds no data."""
    for layout in LAYOUTS:
        marks = [f"{beam}{layout.group}/{name}" for beam in layout.beams for name in layout.position]
        if any(map(file.exists, marks)):
            return layout.product
    if any(file.exists(f"{beam}/heights") for beam in ICESAT2_BEAMS):
        return ATL03
    declared = str(file.attribute("", "short_name")).replace("_", " ")
    if declared in (layout.product for layout in LAYOUTS):
        return declared
    raise NotLaser(
        tr(
            "{name} is an HDF5 file, but not a laser product that AltiDEM reads. Give ICESat-2 ATL03, ATL06 or ATL08, "
            "or GEDI L2A.",
            name=file.name,
        )
    )


def declare_granule(name: str) -> None:
    """Put on record what the heights of every product that is read mean."""
    source = product_definition()
    declare(name, unit=Answer(unit_label(METRE), source), datum=Answer(ELLIPSOID.label, source))


def read_granule(file: Hdf5, product: str, selection: Selection, fine: bool, progress: Progress) -> list[Points]:
    """The points, beam by beam. ``fine`` takes ATL08's 20 m segments in place of the 100 m ones."""
    layout = next(layout for layout in LAYOUTS if layout.product == product)
    beams = usable_beams(file, layout)
    parts: list[Points] = []
    lacking: set[str] = set()
    for index, beam in enumerate(beams):
        reader = BeamReader(file, layout, beam, fine and product == ATL08)
        parts += reader.chunks(selection, progress.part(index / len(beams), (index + 1) / len(beams)))
        lacking |= reader.lacking
    if lacking:
        warn(
            tr(
                "{name} lacks {variables}. Its points are read, but cannot be filtered or named by that.",
                name=file.name,
                variables=", ".join(sorted(lacking)),
            )
        )
    return parts


def usable_beams(file: Hdf5, layout: GranuleLayout) -> list[str]:
    absent = {
        beam: [name for name in layout.position if not file.exists(f"{beam}{layout.group}/{name}")]
        for beam in layout.beams
    }
    usable = [beam for beam in absent if not absent[beam]]
    fewest = min(absent.values(), key=len)
    if 0 < len(fewest) < len(layout.position):
        raise AltiDemError(
            tr(
                "{name} lacks the variable {variable}. Download the granule again with that variable included.",
                name=file.name,
                variable=", ".join(fewest),
            )
        )
    if len(usable) < len(layout.beams):
        missing = ", ".join(beam for beam in layout.beams if beam not in usable)
        warn(tr("{name} has no heights for the beams {beams}.", name=file.name, beams=missing))
    return usable


class BeamReader:
    """Looks for all but the coordinates only once some of its rows are wanted."""

    def __init__(self, file: Hdf5, layout: GranuleLayout, beam: str, fine: bool) -> None:
        self.file = file
        self.layout = layout
        self.beam = beam
        self.root = f"{beam}{layout.group}/"
        shapes = {file.shape(self.root + name) for name in layout.position}
        if len(shapes) > 1 or len(min(shapes)) != 1:
            raise AltiDemError(
                tr(
                    "{name}: the coordinates and heights of {beam} differ in length. Download the granule again.",
                    name=file.name,
                    beam=beam,
                )
            )
        self.count = min(shapes)[0]
        self.fine = fine and all(self._has_fifths(name) for name in ATL08_20M)
        if fine and not self.fine:
            warn(tr("{name} has no 20 m segments (release 006 has), so its 100 m ones are read.", name=file.name))
        self.lacking: set[str] = set()

    @cached_property
    def paths(self) -> dict[Variable, str]:
        paths = {variable: self._locate(variable) for variable in self.layout.variables}
        self.lacking |= {variable.name for variable, path in paths.items() if variable.needed and not path}
        return {variable: path for variable, path in paths.items() if path}

    def _locate(self, variable: Variable) -> str:
        for path in (self.root + name for name in (variable.path, *variable.others)):
            shape = self.file.shape(path) if self.file.exists(path) else ()
            wide = len(shape) == 1 if variable.column is None else len(shape) == 2 and shape[1] > variable.column
            if wide and shape[0] == self.count:
                return path
        return ""

    def _has_fifths(self, name: str) -> bool:
        return self.file.exists(self.root + name) and self.file.shape(self.root + name) == (self.count, 5)

    def _first(self, path: str) -> float | None:
        """The first real value of a variable, if it has one near its start."""
        if not self.file.exists(path):
            return None
        values = as_numbers(self.file.read(path, *[slice(1000)][: len(self.file.shape(path))]).ravel())
        return next(iter(values[np.isfinite(values)].tolist()), None)

    @cached_property
    def strength(self) -> str | None:
        if self.layout.product == GEDI:
            return "strong" if self.beam in GEDI_POWER_BEAMS else "weak"
        if not self.file.exists("orbit_info"):
            self.lacking.add("orbit_info")
        declared = str(self.file.attribute(self.beam, "atlas_beam_type")).lower()
        if declared in ("strong", "weak"):
            return declared
        path = "orbit_info/sc_orient"
        orientations = set(self.file.read(path).ravel().tolist()) if self.file.exists(path) else set()
        if orientations in ({0}, {1}):
            return "strong" if self.beam[-1] == "lr"[int(orientations.pop())] else "weak"
        self.lacking.add("atlas_beam_type")
        return None

    @cached_property
    def track(self) -> str:
        """The date, the reference ground track or GEDI's orbit, and the beam; the time of day if there is no number."""
        start = self._first(self.root + "delta_time")
        if start is None:
            return f"{os.path.splitext(os.path.basename(self.file.name))[0]} {self.beam}"
        if self.layout.product == GEDI:
            number = (self._first(self.root + "shot_number") or 0) // 10**13
        else:
            named = re.search(r"ATL\d\d_\d{14}_(\d{4})\d{4}_", self.file.name)
            number = self._first(self.root + "rgt") or self._first("orbit_info/rgt") or (int(named[1]) if named else 0)
        moment = str(mission_times(np.array([start]))[0])
        return f"{moment[:10]} {number:04.0f} {self.beam}" if number else f"{moment[:16]} {self.beam}"

    def chunks(self, selection: Selection, progress: Progress) -> Iterator[Points]:
        for start in range(0, self.count, _CHUNK):
            progress.step(start / self.count)
            longitude, latitude = (
                self._floats(name, slice(start, start + _CHUNK)) for name in self.layout.position[:2]
            )
            near = np.flatnonzero(selection.near(longitude, latitude))
            if len(near):
                points = self._points(slice(start + int(near[0]), start + int(near[-1]) + 1), near - near[0])
                points = points.take(selection.wanted(points.x, points.y, points.z))
                if len(points):
                    yield replace(points, x=np.where(points.x > 180, points.x - 360, points.x))

    def _points(self, span: slice, rows: np.ndarray) -> Points:
        position = ATL08_20M if self.fine else self.layout.position
        x, y, z = (self._floats(name, span)[rows].ravel() for name in position)
        each = np.repeat(rows, 5) if self.fine else rows
        own = {variable.name: self._values(variable, path, span)[each] for variable, path in self.paths.items()}
        canopy = own.get(self.layout.canopy)
        if self.fine and self._has_fifths(ATL08_20M_CANOPY):
            canopy = own["h_canopy_20m"] = self._floats(ATL08_20M_CANOPY, span)[rows].ravel()
        if self.fine and "delta_time" in own:
            own["delta_time"] = own["delta_time"] + np.tile(np.arange(-2, 3), len(rows)) * _SECONDS_PER_20M
        if "shot_number" in own and own["shot_number"].dtype.kind == "f":
            del own["shot_number"]
            warn(tr("{name}: shot_number is left out, since it could not be read exactly.", name=self.file.name))
        fields = {
            "height": z,
            "track": constant_text(self.track, len(z)),
            "time": mission_times(own["delta_time"]) if "delta_time" in own else None,
            "canopy": canopy,
            "product": constant_text(self.layout.product, len(z)),
            "beam": constant_text(self.beam, len(z)),
            "beam_type": constant_text(self.strength, len(z)) if self.strength else None,
            **own,
        }
        return Points(x, y, z, WGS84, {name: values for name, values in fields.items() if values is not None})

    def _floats(self, name: str, span: slice) -> np.ndarray:
        return self._values(Variable(name), self.root + name, span)

    def _values(self, variable: Variable, path: str, span: slice) -> np.ndarray:
        """Floats with NaN, or masked integers, whatever type a subsetter stored them in."""
        stored = self.file.read(path, span, *([] if variable.column is None else [variable.column]))
        numbers = as_numbers(stored)
        declared = self.file.attribute(path, "_FillValue")
        fills: list[float] = [*_INTEGER_FILLS.get(variable.kind, (-9999, -999999))]
        # A fill of zero would hide the flags' commonest value.
        fills += [declared] if isinstance(declared, (int, float)) and declared else []
        numbers[np.isin(numbers, fills)] = np.nan
        missing = np.isnan(numbers)
        if variable.kind == "float" or (stored.dtype.kind == "f" and (np.abs(numbers) > 2**53).any()):
            return numbers
        whole = stored if stored.dtype.kind in "iu" else np.where(missing, 0, numbers)
        whole = whole.astype(np.int64 if variable.name == "shot_number" else np.int32)
        return np.ma.masked_array(whole, missing) if missing.any() else whole
