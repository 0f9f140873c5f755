from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters
from ..base import Algorithm
from ..styles import Style
from ._options import laser_options, reading_parameters

if TYPE_CHECKING:
    from ..run import Run


class ImportLaser(Algorithm):
    def displayName(self) -> str:
        return tr("Import laser points")

    def help(self) -> str:
        return tr(
            "Reads ICESat-2 and GEDI L2A granules and tables of points into one layer, with ellipsoidal heights in "
            "metres, tracks, times and the products' quality attributes. Use it to look at laser data, or to filter "
            "them yourself. Files may be mixed, and may come as folders or zips. Give an extent to read only that part."
            "\n\nTables may be text in any common encoding, spreadsheets, or point files of any format. Their "
            "columns are recognised by name; where that is unclear, the message says which parameter to set. A "
            "projected CRS selects the easting and northing columns.\n\n"
            "Example: give a folder of ATL08 granules, take the extent from your DEM, then run Filter ATL08 points."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        crs, *table_columns, fine = reading_parameters()
        self.add(
            parameters.files("FILES", tr("Granules, tables, folders or zips")),
            parameters.extent("EXTENT", tr("Extent")),
            fine,
            crs,
            parameters.text("HEIGHT_FIELD", tr("Tables: height column")),
            *parameters.advanced(
                *table_columns,
                parameters.datum("DATUM", tr("Tables: vertical datum (ellipsoid if undeclared)")),
                parameters.geoid(),
            ),
            parameters.feature_output("OUTPUT", tr("Laser points"), "point"),
            *parameters.figures(COUNT=tr("Points")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.laser.importing import import_laser

        points = import_laser(run.files("FILES"), laser_options(run), run.job.part(0, 0.6), run.extent("EXTENT"))
        run.outputs.features("OUTPUT", points, Style("elevation", "height"))
        return {"COUNT": len(points)}
