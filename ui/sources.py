"""The sources of reference heights in Correct DEM, and the parameters that apply to each."""

from __future__ import annotations

from ..algorithms.toolbox.laser import _options
from ..algorithms.toolbox.parameters import TITLE_BLOCK, band_id, unit_id
from ..algorithms.toolbox.reference import ROLE_LISTS

# But for the first, a source is named after the parameter that gives it. Survey points come from files or a layer.
SURVEY = "SURVEY"
LASER_FILES = "FILES"
LASER_LAYER = "POINTS"
DOWNLOAD = "DOWNLOAD"
RASTER = "REFERENCE"

_OF_FILES = ("FILES", "HEIGHT_FIELD", "X_FIELD", "Y_FIELD", "CRS", "TABLE_UNIT", "REFERENCE_DATUM")
_OF_LAYER = ("POINTS", "HEIGHT_FIELD", unit_id("POINTS"), "REFERENCE_DATUM")
_OF_SURVEY = ("NAME_FIELD", "ROLE_FIELD", *ROLE_LISTS.values(), *TITLE_BLOCK)
_OF_LASER_FILES = ("TRACK_FIELD", "TIME_FIELD", "SEGMENTS_20M")
_OF_RASTER = ("REFERENCE", band_id("REFERENCE"), unit_id("REFERENCE"), "REFERENCE_DATUM")
_CANOPY = ("CANOPY", band_id("CANOPY"), unit_id("CANOPY"))
_OF_BARE_EARTH = (*_CANOPY, "LANDCOVER", band_id("LANDCOVER"))


def laser_filters() -> list[str]:
    groups = _options.atl08_parameters(), _options.gedi_parameters(), _options.shared_filter_parameters()
    return ["FILTER_POINTS", *(definition.name() for group in groups for definition in group)]


def not_applying(source: str, from_layer: bool, bare_earth: bool) -> set[str]:
    """The parameters to hide, and to leave out of a run. One that is not listed here applies to every source."""
    of_laser = (*laser_filters(), *_CANOPY)
    by_source = {
        SURVEY: (*_OF_SURVEY, *(_OF_LAYER if from_layer else _OF_FILES)),
        LASER_FILES: (*of_laser, *_OF_FILES, *_OF_LASER_FILES),
        LASER_LAYER: (*of_laser, *_OF_LAYER),
        DOWNLOAD: (*of_laser, "DOWNLOAD"),
        RASTER: _OF_RASTER,
    }
    applying = {*by_source[source], *(_OF_BARE_EARTH if bare_earth else ())}
    return set(_OF_BARE_EARTH).union(*by_source.values()) - applying
