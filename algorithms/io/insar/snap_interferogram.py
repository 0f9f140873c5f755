"""Interferograms that SNAP has made and left in radar geometry, wrapped or unwrapped."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from html import escape
from pathlib import Path

from ...core.errors import AltiDemError
from ...core.insar.noise import INDEPENDENT_SHARE
from ...core.insar.pair import Pair
from ...core.text import tr
from ..geodesy.datums import UNKNOWN
from ..rasters.raster import Raster, open_raster
from .scene import Flattening, Scene
from .slc import reading
from .snap import METADATA, Element, geometry_of, read_product, secondary_of

_COMPLEX = """<VRTDataset rasterXSize="{width}" rasterYSize="{height}">
<VRTRasterBand dataType="CFloat32" subClass="VRTDerivedRasterBand"><PixelFunctionType>complex</PixelFunctionType>
{sources}</VRTRasterBand></VRTDataset>"""


def product_of(path: str) -> str | None:
    """The .dim file or the ZNAP folder that this is, or that this file or ZARR band lies in."""
    found = re.match(r'ZARR:"(.*)"', path)
    for place in (Path(found[1] if found else path), *Path(path).parents[:2]):
        if place.suffix.lower() in (".dim", ".data") and place.with_suffix(".dim").is_file():
            return str(place.with_suffix(".dim"))
        if os.path.isfile(place / METADATA):
            return str(place)
    return None


def open_interferogram(product: str, picked: str = "") -> tuple[Raster, Raster, Scene]:
    """The phase, its coherence and their geometry. The phase is the ``picked`` band, or else the unwrapped one."""
    name = os.path.basename(product)
    with reading(name):
        root, sources = read_product(product)
        phases = [band for start in ("Unw_", "i_ifg", "Phase_ifg") for band in sources if band.startswith(start)]
        coherences = [band for band in sources if band.startswith("coh")]
        if not phases or not coherences:
            raise ValueError(tr("it holds no interferogram with its coherence"))
        band = next((each for each in phases if each[1:] in picked), phases[0])
        dates = "_".join(band.split("_")[-2:])
        coherence = next((each for each in coherences if each.endswith(dates)), coherences[0])
        coherence_raster = open_raster(sources[coherence], name=coherence, placed=False)
        scene = _scene(root, band, coherence_raster)
    source = sources[band]
    if band.startswith("i_"):
        parts = (escape(sources[part + band[1:]]) for part in "iq")
        listed = "".join(f"<SimpleSource><SourceFilename>{part}</SourceFilename></SimpleSource>" for part in parts)
        source = _COMPLEX.format(width=scene.pair.frame.width, height=scene.pair.frame.height, sources=listed)
    return open_raster(source, name=name, placed=False, phase=True), coherence_raster, scene


def _scene(root: Element, band: str, coherence: Raster) -> Scene:
    reference = root.children["Abstracted_Metadata"]
    frame = replace(geometry_of(reference, band), width=coherence.grid.width, height=coherence.grid.height)
    secondary = geometry_of(secondary_of(root, band), band)
    pair = Pair(frame, frame, secondary, reference.flag("bistatic_stack"))

    nodes = root.children["Processing_Graph"].children.values()
    operators = {str(node.values.get("operator")): node.children.get("parameters", Element({}, {})) for node in nodes}
    options = operators["Interferogram"].values
    if options.get("subtractFlatEarthPhase") == "false":
        raise AltiDemError(
            tr("{name} still holds the flat-earth phase. Make it again in SNAP, and subtract that phase.", name=band)
        )
    removal = operators.get("TopoPhaseRemoval")
    if options.get("subtractTopographicPhase") == "true":
        removal = operators["Interferogram"]
    flattening = Flattening(str(removal.values.get("demName", "")), "", UNKNOWN, []) if removal else None

    looks = max(INDEPENDENT_SHARE * reference.number("azimuth_looks") * reference.number("range_looks"), 1)
    window = INDEPENDENT_SHARE * float(options.get("cohWinAz", 1)) * float(options.get("cohWinRg", 1))
    return Scene(pair, looks, max(looks, window), flattening)
