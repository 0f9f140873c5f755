from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class FillVoids(Algorithm):
    def displayName(self) -> str:
        return tr("Fill voids (NoData)")

    def help(self) -> str:
        return tr(
            "Fills a DEM's holes with a smooth surface that continues the slopes at their rims. Valid cells are not "
            "changed, and the NoData margin around a DEM is left unless you ask for it.\n\n"
            "For large holes give a second DEM, on any grid: it is co-registered, and its relief is put in, raised or "
            "lowered so that no step is left. Polygons mark cells to redo, such as clouds and outliers.\n\n"
            "Example: a stereo DSM has a cloud hole of 2 km. With SRTM as the second DEM the hole takes SRTM's "
            "valleys, and meets the DSM at the rim even if the two differ by 20 m."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.raster("INPUT", tr("DEM")),
            parameters.raster("FILL", tr("Second DEM to fill from"), optional=True),
            parameters.features("AREAS", tr("Areas to replace"), "polygon", optional=True),
            parameters.number("MAX_AREA", tr("Maximum area of a void (m²)"), None, 0),
            *parameters.advanced(
                parameters.flag("MARGINS", tr("Also extrapolate into the NoData margin around the data")),
                parameters.number("STIFFNESS", tr("Spline stiffness in cells (default: automatic)"), None, 0, 1000),
                parameters.flag("REGISTER", tr("Co-register the second DEM first"), True),
            ),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", tr("Filled DEM")),
            *parameters.records(report_by_default=False),
            *parameters.figures(FILLED_COUNT=tr("Cells filled"), VOID_COUNT=tr("Cells left as NoData")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.bareearth.voids import VoidSettings, fill_voids

        settings = VoidSettings(
            run.optional_number("MAX_AREA"), run.flag("MARGINS"), run.optional_number("STIFFNESS"), run.flag("REGISTER")
        )
        dem = run.raster("INPUT")
        fill = run.optional_raster("FILL")
        areas = run.shapes("AREAS")
        output = run.outputs.raster("OUTPUT", styles.ELEVATION)
        return fill_voids(dem, fill, areas, settings, output, run.records(), run.job).figures
