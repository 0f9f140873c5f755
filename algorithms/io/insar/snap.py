"""Products saved by SNAP as BEAM-DIMAP (.dim) or ZNAP, alone or as a coregistered stack."""

from __future__ import annotations

import json
import os
import re
from dataclasses import dataclass, replace
from typing import Any

from ...core.errors import AltiDemError
from ...core.insar.geometry import DAY, LIGHT, Geometry
from ...core.insar.orbit import missing_orbit
from ...core.text import tr
from .documents import Xml, entries, read_text
from .slc import (
    Slc,
    amplitude_only,
    choose_polarisation,
    day_of,
    describe_pixels,
    look_side,
    make_geometry,
    parse_time,
    raw_tops,
    reading,
)

METADATA = "SNAP/product_metadata.json"
_EPOCH = day_of(2000, 1, 1)
# SNAP has renamed master and slave, and products of both ages are about.
_OTHERS = ("Slave_Metadata", "Secondary_Metadata")
_RESAMPLED = re.compile(r"_(slv|sec)\d*_")
_REFERENCE = re.compile(r"_(mst|ref)_")
_DATE = re.compile(r"\d\d[A-Za-z]{3}\d{4}$")


@dataclass(frozen=True)
class Element:
    """A node of SNAP's metadata. Values are text, or lists of numbers from ZNAP."""

    values: dict[str, Any]
    children: dict[str, Element]

    def number(self, key: str) -> float:
        value = self.values[key]
        return float(value[0] if isinstance(value, list) else value)

    def time(self, key: str) -> tuple[int, float]:
        value = self.values[key]
        return (_EPOCH + value[0], value[1] + value[2] / 1e6) if isinstance(value, list) else parse_time(value)

    def flag(self, key: str) -> bool:
        return self.values.get(key) in ("1", "AQ==", [1])  # ZNAP writes bytes in base 64


def _from_json(attributes: list[Any], elements: list[Any]) -> Element:
    children = {e["name"]: _from_json(e.get("attributes", []), e.get("elements", [])) for e in elements}
    return Element({each["name"]: each["data"].get("elems") for each in attributes}, children)


def _from_xml(element: Xml) -> Element:
    children = {child.text("name"): _from_xml(child) for child in element.all("MDElem")}
    return Element({each.text("name"): each.text() for each in element.all("MDATTR")}, children)


def open_snap(path: str, product: str, secondary: bool, polarisation: str = "", band: str = "") -> Slc:
    """``product`` is a .dim file or a ZNAP folder. Of a stack, the picked ``band`` is read, or else the reference
    image for the primary and the first other image for the secondary.
    """
    name = os.path.basename(path)
    with reading(name):
        root, sources = read_product(product)
        reference = root.children["Abstracted_Metadata"]
        band = _choose_band(name, sources, secondary, polarisation, band)
        pixels, size, files = describe_pixels(name, sources[band], sources[f"q{band[1:]}"])
        tops = reference.values.get("ACQUISITION_MODE") in ("IW", "EW")
        stacked = reference.flag("coregistered_stack")
        if tops and not (stacked and _one_strip(reference, size[1])):
            raise raw_tops(name)
        frame = replace(geometry_of(reference, name), width=size[0], height=size[1])
        own = _owner(root, band) if stacked else reference
        geometry = frame if own is reference else geometry_of(own, name)
        passive = own is not reference if reference.flag("bistatic_stack") else None
    return Slc(name, path, geometry, pixels, (product, *files), stacked, frame if stacked else None, passive, tops)


def read_product(product: str) -> tuple[Element, dict[str, str]]:
    """The metadata, and the GDAL dataset of each band."""
    if product.lower().endswith(".dim"):
        root = Xml.read(product, "Dimap_Document")
        folder = f"{product[:-4]}.data"
        headers = [each.text("href") for each in root.all("Data_Access/Data_File/DATA_FILE_PATH")]
        images = [os.path.join(os.path.dirname(product), f"{header[:-4]}.img") for header in headers]
        images = [each if os.path.exists(each) else os.path.join(folder, os.path.basename(each)) for each in images]
        return _from_xml(root.child("Dataset_Sources/MDElem")), {os.path.basename(i)[:-4]: i for i in images}
    elements = json.loads(read_text(f"{product}/{METADATA}"))
    wanted = [each for each in elements if each["name"] in ("Abstracted_Metadata", "Processing_Graph", *_OTHERS)]
    return _from_json([], wanted), {band: f'ZARR:"{product}":/{band}' for band in entries(product)}


def _choose_band(name: str, sources: dict[str, str], secondary: bool, polarisation: str, picked: str) -> str:
    bands = [band for band in sources if band[:2] in ("i", "i_") and f"q{band[1:]}" in sources]
    if bands and all("_ifg" in band for band in bands):
        raise AltiDemError(
            tr(
                '{name} is already an interferogram. Give it to "Phase to height" (phasetoheight), or give the '
                "coregistered stack that it was made from.",
                name=name,
            )
        )
    if not bands:
        raise amplitude_only(name)
    if f"i{picked[1:]}" in bands and picked:
        return f"i{picked[1:]}"
    channels = [next(iter(re.findall(r"_([HV]{2})(?:_|$)", band)), "") for band in bands if "_ifg" not in band]
    chosen = choose_polarisation(name, channels, polarisation)
    bands = [band for band in bands if chosen in band and "_ifg" not in band]
    return next(filter((_RESAMPLED if secondary else _REFERENCE).search, bands), bands[0])


def _secondaries(root: Element) -> list[Element]:
    return [each for key in _OTHERS if key in root.children for each in root.children[key].children.values()]


def secondary_of(root: Element, band: str) -> Element:
    """The metadata of an interferogram's second image, whose date ends the band's name."""
    date = _DATE.search(band)
    others = _secondaries(root)
    dated = [each for each in others if not date or each.time("first_line_time")[0] == parse_time(date[0])[0]]
    if not dated:
        raise missing_orbit(band)
    return dated[0]


def _owner(root: Element, band: str) -> Element:
    """The metadata of the acquisition that a band of a stack came from."""
    reference = root.children["Abstracted_Metadata"]
    others = _secondaries(root)
    for other in others:
        if any(band in str(value).split() for key, value in other.values.items() if key.endswith("_bands")):
            return other
    date = _DATE.search(band)
    candidates = others if _RESAMPLED.search(band) else [reference, *others]
    for candidate in candidates:
        if not date or candidate.time("first_line_time")[0] == parse_time(date[0])[0]:
            return candidate
    raise missing_orbit(band)


def _one_strip(metadata: Element, lines: int) -> bool:
    """Whether lines follow each other evenly in time. Bursts overlap, so their lines outnumber their duration."""
    return abs(_duration(metadata) / metadata.number("line_time_interval") + 1 - lines) < 3


def _duration(metadata: Element) -> float:
    first_day, first = metadata.time("first_line_time")
    last_day, last = metadata.time("last_line_time")
    return (last_day - first_day) * DAY + last - first


def _lateness(metadata: Element) -> float:
    """The seconds by which ``first_line_time`` lies after the zero-Doppler time of the first line."""
    late = 0.0
    lines = metadata.number("num_output_lines")
    if "subset_offset_y" in metadata.values and lines > 1 and not metadata.flag("multilook_flag"):
        # A subset counts the lines before it in even steps from the first time to the last, not in their own interval.
        late += metadata.number("subset_offset_y") * (
            _duration(metadata) / (lines - 1) - metadata.number("line_time_interval")
        )
    if "bistatic_correction_applied" in metadata.values and not metadata.flag("bistatic_correction_applied"):
        # The lines have the time at which the echo came back.
        across = metadata.number("num_samples_per_line") * metadata.number("range_spacing")
        late += (metadata.number("slant_range_to_first_pixel") + across / 2) / LIGHT
    return late


def geometry_of(metadata: Element, name: str) -> Geometry:
    if metadata.flag("srgr_flag") or metadata.flag("is_terrain_corrected"):
        raise ValueError(tr("it is no longer in slant-range geometry"))
    day, start = metadata.time("first_line_time")
    vectors = list(metadata.children.get("Orbit_State_Vectors", Element({}, {})).children.values())
    times = [(then - day) * DAY + seconds for then, seconds in (vector.time("time") for vector in vectors)]
    positions, velocities = (
        [[vector.number(f"{axis}_{kind}") for axis in "xyz"] for vector in vectors] for kind in ("pos", "vel")
    )
    return make_geometry(
        name,
        (times, positions, velocities),
        width=int(metadata.number("num_samples_per_line")),
        height=int(metadata.number("num_output_lines")),
        day=day,
        first_time=start - _lateness(metadata),
        line_interval=metadata.number("line_time_interval"),
        near_range=metadata.number("slant_range_to_first_pixel"),
        range_spacing=metadata.number("range_spacing"),
        wavelength=LIGHT / (1e6 * metadata.number("radar_frequency")),
        side=look_side(metadata.values["antenna_pointing"]),
    )
