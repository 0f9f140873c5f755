from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class SlopeAspect(Algorithm):
    def displayName(self) -> str:
        return tr("Slope and aspect")

    def help(self) -> str:
        return tr(
            "Computes slope and downhill aspect in degrees, in one pass. Use it on any grid: longitude/latitude, Web "
            "Mercator and feet need no scale factor, since each cell's size on the ground is computed.\n\n"
            "Horn's method suits rough or noisy DEMs, Zevenbergen and Thorne's smooth ones. Aspect runs clockwise "
            "from the grid's north. Level cells have no aspect; cells at an edge or beside NoData have neither.\n\n"
            "Example: on an SRTM tile in degrees, a hillside that falls 10 m per 100 m towards the east has a slope "
            "of 5.7° and an aspect of 90°."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.raster("INPUT", tr("DEM")),
            parameters.choice("METHOD", tr("Method"), [tr("Horn"), tr("Zevenbergen–Thorne")]),
            parameters.creation_options(),
            parameters.raster_output("SLOPE", tr("Slope"), optional=True, by_default=True),
            parameters.raster_output("ASPECT", tr("Aspect"), optional=True, by_default=True),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...core.terrain import HORN, ZEVENBERGEN_THORNE
        from ...workflows.terrain import slope_aspect

        dem = run.raster("INPUT")
        slope = run.outputs.optional_raster("SLOPE", styles.SLOPE)
        aspect = run.outputs.optional_raster("ASPECT", styles.ASPECT)
        slope_aspect(dem, slope, aspect, run.choice("METHOD", (HORN, ZEVENBERGEN_THORNE)), run.job)
        return {}
