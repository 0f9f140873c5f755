"""Parameters that say how to read tables of points, shared by the algorithms that take laser files."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters

if TYPE_CHECKING:
    from ...io.laser.table_points import TableOptions
    from ..run import Run


def table_parameters() -> list[Any]:
    """CRS first. HEIGHT_FIELD is not among them, since the Reference declares it too."""
    return [
        parameters.crs("CRS", tr("Tables: CRS, if not longitude and latitude")),
        parameters.text("X_FIELD", tr("Tables: longitude, easting or WKT column")),
        parameters.text("Y_FIELD", tr("Tables: latitude or northing column")),
        parameters.text("TRACK_FIELD", tr("Tables: track column")),
        parameters.text("TIME_FIELD", tr("Tables: time column")),
        parameters.height_unit("TABLE_UNIT", tr("Height unit of tables")),
    ]


def table_options(run: Run) -> TableOptions:
    from ...io.laser.table_points import TableOptions

    def declares(name: str) -> bool:
        return run.algorithm.parameterDefinition(name) is not None

    datum = run.datum("DATUM" if declares("DATUM") else "REFERENCE_DATUM")
    # A Reference's chosen geoid is applied when it is placed on the DEM, and must not be applied twice.
    applied_later = not declares("DATUM") and datum.kind not in ("unknown", "ellipsoid")
    x, y, height, track, time = (run.text(f"{name}_FIELD") for name in ("X", "Y", "HEIGHT", "TRACK", "TIME"))
    unit = run.height_unit("TABLE_UNIT")
    return TableOptions(run.crs("CRS"), x, y, height, track, time, datum, unit, keeps_datum=applied_later)
