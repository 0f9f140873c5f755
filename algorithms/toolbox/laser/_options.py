"""Parameters for reading and filtering laser files, shared by the algorithms that do either."""

from __future__ import annotations

import re
from datetime import date
from typing import TYPE_CHECKING, Any

from ...core.errors import AltiDemError
from ...core.text import tr
from .. import parameters
from ._tables import table_options, table_parameters

if TYPE_CHECKING:
    from ...core.laser.rules import FilterSettings
    from ...workflows.laser.importing import LaserOptions
    from ..run import Run

_LIMITS = ("MAX_CANOPY", "MAX_TERRAIN_UNCERTAINTY", "MAX_CANOPY_UNCERTAINTY", "MIN_SENSITIVITY", "MAX_DEM_DISTANCE")
_FLAGS = (
    *("DROP_SNOW", "DROP_WATER", "DROP_TERRAIN_FLAG", "DROP_POOR_QUALITY", "DROP_DEGRADED"),
    *("STRONG_ONLY", "NIGHT_ONLY"),
)


def reading_parameters() -> list[Any]:
    """All but HEIGHT_FIELD, which the Reference declares too."""
    return [*table_parameters(), parameters.flag("SEGMENTS_20M", tr("ATL08: 20 m segments in place of 100 m ones"))]


def canopy_limit() -> Any:
    return parameters.number("MAX_CANOPY", tr("Maximum canopy height (m)"), 5.0, 0)


def atl08_parameters() -> list[Any]:
    clouds = [tr("Keep all"), tr("Drop under low or layered cloud"), tr("Drop under any cloud")]
    return [
        canopy_limit(),
        parameters.number("MAX_TERRAIN_UNCERTAINTY", tr("Maximum terrain uncertainty (m)"), None, 0),
        parameters.number("MAX_CANOPY_UNCERTAINTY", tr("Maximum canopy uncertainty (m)"), None, 0),
        parameters.choice("CLOUD", tr("Cloud"), clouds, 1),
        parameters.flag("DROP_SNOW", tr("Drop snow and ice"), True),
        parameters.flag("DROP_WATER", tr("Drop water"), True),
        parameters.flag("DROP_TERRAIN_FLAG", tr("Drop segments with the terrain flag set")),
    ]


def gedi_parameters() -> list[Any]:
    return [
        parameters.flag("DROP_POOR_QUALITY", tr("Drop what the product flags as poor"), True),
        parameters.flag("DROP_DEGRADED", tr("Drop GEDI shots with degraded orbit or pointing"), True),
        parameters.number("MIN_SENSITIVITY", tr("Minimum GEDI sensitivity (0 for any)"), 0.95, 0, 1),
    ]


def shared_filter_parameters() -> list[Any]:
    return [
        parameters.flag("STRONG_ONLY", tr("Strong beams only")),
        parameters.flag("NIGHT_ONLY", tr("Night only")),
        parameters.text("START_DATE", tr("First day (yyyy-mm-dd)")),
        parameters.text("END_DATE", tr("Last day (yyyy-mm-dd)")),
        parameters.number(
            "MAX_DEM_DISTANCE", tr("Maximum difference from the DEM, after the median is removed (m)"), None, 0
        ),
    ]


def laser_parameters() -> list[Any]:
    """The advanced extras of an algorithm that takes FILES beside a Reference."""
    filters = [*atl08_parameters(), *gedi_parameters(), *shared_filter_parameters()]
    return parameters.advanced(*reading_parameters(), *filters)


def declares(run: Run, name: str) -> bool:
    return run.algorithm.parameterDefinition(name) is not None


def filter_settings(run: Run) -> FilterSettings:
    """From whichever filter parameters the algorithm declares."""
    from ...core.laser.rules import CLOUD_LEVELS, FilterSettings

    values: dict[str, Any] = {name.lower(): run.flag(name) for name in _FLAGS if declares(run, name)}
    for name in _LIMITS:
        if declares(run, name):
            required = run.algorithm.parameterDefinition(name).defaultValue() is not None
            values[name.lower()] = run.number(name) if required else run.optional_number(name)
    values |= {name.lower(): _day(run, name) for name in ("START_DATE", "END_DATE") if declares(run, name)}
    if declares(run, "CLOUD"):
        values["cloud"] = run.choice("CLOUD", CLOUD_LEVELS)
    return FilterSettings(**values)


def _day(run: Run, name: str) -> str:
    value: Any = run.parameters.get(name)
    text = value.toString("yyyy-MM-dd") if hasattr(value, "daysTo") else run.text(name)
    match = re.fullmatch(r"(\d{4})[-/.]?(\d\d?)[-/.]?(\d\d?)([T ].*)?", text)
    try:
        return text and date(*map(int, match.groups()[:3] if match else (0, 0, 0))).isoformat()
    except ValueError:
        raise AltiDemError(
            tr("{name} must be a date such as 2020-08-21; it is '{text}'.", name=name, text=text)
        ) from None


def laser_options(run: Run) -> LaserOptions:
    """Also keeps outputs from replacing files inside the folders in FILES."""
    from ...io.laser.sources import file_and_part, folder_files
    from ...workflows.laser.importing import LaserOptions
    from ..bareearth._point_clouds import find_pdal

    files = [file_and_part(given)[0] for given in run.files("FILES")]
    run.outputs.protect(path for file in files for path in (file, *folder_files(file)))
    return LaserOptions(table_options(run), run.flag("SEGMENTS_20M"), filter_settings(run), pdal=find_pdal())
