"""The Reference: its parameters, and how a run reads them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProviderRegistry

from ..core.errors import AltiDemError
from ..core.meaning import Content
from ..core.text import tr
from . import parameters
from .laser import _options, _tables

if TYPE_CHECKING:
    from ..core.points import Points
    from ..core.survey import Naming
    from ..workflows.control.mask import Mask
    from ..workflows.control.reference import Reference
    from .run import Run

TABLE_CRS = "TABLE_CRS"
# The parameter that lists the points of each role of `core.survey`, which QGIS's start does not load.
ROLE_LISTS = {"control": "CONTROL_POINTS", "check": "CHECK_POINTS", "off": "UNUSED_POINTS"}
_SURVEY_TABLE_PARAMETERS = ("CRS", "X_FIELD", "Y_FIELD", "TABLE_UNIT")


def reference_parameters(keep_trees: bool = False, files: bool = False, table_crs: str = "CRS") -> list[Any]:
    """Points, files or a raster, the stable ground, the roles of surveyed points, filters, and the vertical datums.

    ``keep_trees`` declares no canopy limit. ``files`` puts the files first, and adds the limits of every filter.
    ``table_crs`` is `TABLE_CRS` in an algorithm whose CRS is that of its output.
    """
    point_files = parameters.files("FILES", tr("Laser files or survey tables"), optional=True)
    if files:
        extras = _options.laser_parameters()
    else:
        tables = [each for each in _tables.table_parameters() if each.name() in _SURVEY_TABLE_PARAMETERS]
        tables[0].setName(table_crs)
        extras = [*([] if keep_trees else [_options.canopy_limit()]), point_files, *tables]
    return [
        *([point_files] if files else []),
        parameters.features("POINTS", tr("Reference points"), "point", optional=True),
        parameters.field("HEIGHT_FIELD", tr("Height column (default: 'height', a recognised name, or Z)"), "POINTS"),
        parameters.raster("REFERENCE", tr("Reference DEM, instead of points"), optional=True),
        *polygon_parameters(),
        parameters.datum("DEM_DATUM", tr("Vertical datum of the DEM")),
        *parameters.advanced(
            parameters.datum("REFERENCE_DATUM", tr("Vertical datum of the reference"), of_reference=True),
            parameters.geoid(),
            parameters.text("NAME_FIELD", tr("Survey: column of the points' names")),
            parameters.text("ROLE_FIELD", tr("Survey: column of the points' roles (control, check or off)")),
            parameters.text("CONTROL_POINTS", tr("Survey: names of control points")),
            parameters.text("CHECK_POINTS", tr("Survey: names of check points")),
            parameters.text("UNUSED_POINTS", tr("Survey: names of points that are switched off")),
            *mask_parameters(),
            parameters.flag("FILTER_POINTS", tr("Filter the points by their laser attributes"), True),
            *extras,
        ),
    ]


def polygon_parameters() -> list[Any]:
    return [
        parameters.features("EXCLUDE", tr("Unstable ground to leave out"), "polygon", optional=True),
        parameters.features(
            "STABLE", tr("Stable ground (default: all that is not excluded)"), "polygon", optional=True
        ),
    ]


def mask_parameters() -> list[Any]:
    return [
        parameters.raster(
            "EXCLUDE_RASTER", tr("Mask or land cover raster to exclude"), optional=True, holds=Content.VALUES
        ),
        parameters.text("EXCLUDE_VALUES", tr("Classes to exclude, such as 10, 50 (default: all but 0)")),
    ]


def read_reference(run: Run, fields: Sequence[str] = ()) -> Reference:
    """Its points carry ``fields`` and what the filters need. If it is optional, see `Reference.given`."""
    from ..workflows.control.reference import Reference

    if run.given("FILES") and (run.given("POINTS") or run.given("REFERENCE")):
        raise one_reference()
    files = run.files("FILES") or _table_in_points(run)
    reference = Reference(
        _points(run, fields) if run.given("POINTS") and not files else None,
        run.optional_raster("REFERENCE"),
        run.shapes("EXCLUDE"),
        run.datum("DEM_DATUM"),
        run.datum("REFERENCE_DATUM"),
        mask=read_mask(run),
        filters=_options.filter_settings(run) if run.flag("FILTER_POINTS") else None,
        stable=run.shapes("STABLE"),
        naming=_naming(run),
    )
    if files:
        reading = _options.laser_options(run)
        if _options.declares(run, TABLE_CRS):
            reading = replace(reading, tables=replace(reading.tables, crs=run.crs(TABLE_CRS)))
        reference = replace(reference, files=tuple(files), reading=reading)
    return reference if _options.declares(run, "MAX_CANOPY") else reference.keeping_trees()


def one_reference() -> AltiDemError:
    return AltiDemError(
        tr("Give one reference: laser files in FILES, a point layer in POINTS or a raster in REFERENCE.")
    )


def _table_in_points(run: Run) -> list[str]:
    """The file behind POINTS, if QGIS finds no geometry in it or cannot open it. It is then read as FILES are."""
    if not run.given("POINTS"):
        return []
    layer = run.vector_layer("POINTS")
    value = run.parameters["POINTS"]
    if layer is not None and layer.isSpatial():
        return []
    path = (
        QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path") if layer else value
    )
    if not (isinstance(path, (str, os.PathLike)) and os.path.isfile(path)):
        return []
    run.outputs.protect([os.fspath(path)])
    return [os.fspath(path)]


def _naming(run: Run) -> Naming:
    from ..core.survey import Naming

    roles = {role: tuple(filter(None, run.items(name))) for role, name in ROLE_LISTS.items()}
    return Naming(run.text("NAME_FIELD"), run.text("ROLE_FIELD"), roles, run.given("HEIGHT_FIELD"))


def _points(run: Run, fields: Sequence[str]) -> Points:
    """A survey's points keep all their attributes. Of many points, only those are read that are needed."""
    from ..core.columns import first_column
    from ..core.laser.overpasses import PASS_ATTRIBUTES
    from ..core.laser.rules import RULE_ATTRIBUTES
    from ..core.survey import NAME_COLUMNS, ROLE_COLUMNS, SURVEYED, is_survey
    from ..io.geodesy.noted_frames import FRAME_FIELD
    from ..workflows.control.survey import MOST_MEASUREMENTS
    from .run import in_declared_unit

    source = run.source("POINTS")
    naming = _naming(run)
    wanted = [
        *RULE_ATTRIBUTES,
        *PASS_ATTRIBUTES,
        FRAME_FIELD,
        *ROLE_COLUMNS,
        *(NAME_COLUMNS if naming.is_given else ()),
    ]
    known = (first_column(source.fields().names(), [name]) for name in wanted)
    needed = list(filter(None, (*known, *fields, naming.name_field, naming.role_field)))
    is_small = source.featureCount() <= MOST_MEASUREMENTS
    stored, unit = run.stored_points("POINTS", run.text("HEIGHT_FIELD"), None if is_small else needed)
    points = in_declared_unit(stored, unit)
    return points.with_fields(**{SURVEYED: stored.z}) if is_small and is_survey(points) else points


def read_mask(run: Run) -> Mask | None:
    from ..workflows.control.mask import Mask

    raster = run.optional_raster("EXCLUDE_RASTER")
    values = tuple(run.numbers("EXCLUDE_VALUES"))
    if values and raster is None:
        raise AltiDemError(
            tr('"Classes to exclude" (EXCLUDE_VALUES) needs the raster of those classes. Choose it in EXCLUDE_RASTER.')
        )
    return Mask(raster, values) if raster is not None else None
