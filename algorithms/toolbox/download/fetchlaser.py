from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterAuthConfig

from ...core.text import tr
from .. import parameters
from ..base import Algorithm
from ..styles import Style
from ._shared import extent_parameter, read_extent, testing_notice

if TYPE_CHECKING:
    from ..run import Run


class FetchLaser(Algorithm):
    def displayName(self) -> str:
        return tr("Download laser points")

    def help(self) -> str:
        text = tr(
            "Downloads ICESat-2 ground heights or GEDI shots for an extent, as laser points with ellipsoidal heights, "
            "canopy heights, tracks, times and quality attributes. Use it when you have a DEM but no control points. "
            "The extent and the dates are sent to the service.\n\n"
            "SlideRule needs no login, and gives ICESat-2 heights every 20 m. Earthdata gives NASA's own ATL08 "
            "segments of 100 m. It needs a free token from urs.earthdata.nasa.gov: under Earthdata token, add an entry "
            "of the type Basic, with any user name and the token as the password.\n\n"
            "By default the download stops at enough passes for correcting a DEM, spread over the tracks and the "
            "years. The log says how many were left out.\n\n"
            "Example: take the extent from your DEM, then give the points to Correct DEM."
        )
        return f"{text}\n\n{testing_notice()}"

    def initAlgorithm(self, config: Any = None) -> None:
        most_passes = tr("Maximum passes in each 1° tile (empty for automatic; 0 for all)")
        self.add(
            extent_parameter(),
            parameters.choice("PRODUCT", tr("Product"), [tr("ICESat-2 ground heights"), "GEDI"]),
            parameters.choice("SERVICE", tr("Service"), [tr("SlideRule (no login)"), tr("Earthdata (needs a token)")]),
            parameters.text("START_DATE", tr("First day (yyyy-mm-dd)")),
            parameters.text("END_DATE", tr("Last day (yyyy-mm-dd)")),
            # Its value is the id of an entry in QGIS's encrypted store, so the token itself is never a parameter.
            QgsProcessingParameterAuthConfig("AUTHENTICATION", tr("Earthdata token"), optional=True),
            *parameters.advanced(parameters.integer("MAX_PASSES", most_passes, None)),
            parameters.feature_output("OUTPUT", tr("Laser points"), "point"),
            *parameters.figures(COUNT=tr("Points")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...io.remote.queries import Mission
        from ...workflows.download.laser import LaserOrder, fetch_laser
        from ...workflows.download.routes import EARTHDATA_ROUTE, SLIDERULE_ROUTE
        from ..laser._options import filter_settings
        from ..network import download_session

        period = filter_settings(run)
        order = LaserOrder(
            mission=run.choice("PRODUCT", (Mission.ICESAT2, Mission.GEDI)),
            route=run.choice("SERVICE", (SLIDERULE_ROUTE, EARTHDATA_ROUTE)),
            first_day=period.start_date,
            last_day=period.end_date,
            most_passes=run.integer("MAX_PASSES") if run.given("MAX_PASSES") else None,
        )
        extent = read_extent(run)
        style = Style("elevation", "height")
        with download_session(run, run.text("AUTHENTICATION") if order.route is EARTHDATA_ROUTE else "") as session:
            points = fetch_laser(extent, order, session, run.job.part(0, 0.85))
            if path := run.outputs.feature_file("OUTPUT", (".gpkg",), style):
                points.write_geopackage(path, run.job.part(0.85, 1))
            else:
                run.outputs.features("OUTPUT", points.whole(), style)
        return {"COUNT": len(points)}
