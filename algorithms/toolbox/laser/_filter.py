"""What the products' filter algorithms share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters
from ..base import Algorithm
from ..styles import Style
from ._options import filter_settings, shared_filter_parameters

if TYPE_CHECKING:
    from ..run import Run


class LaserFilter(Algorithm):
    def declare(self, *own: Any) -> None:
        self.add(
            parameters.features("INPUT", tr("Laser points"), "point"),
            *own,
            *shared_filter_parameters(),
            parameters.raster("DEM", tr("DEM to test against (default: the product's own)"), optional=True),
            *parameters.advanced(
                parameters.field(
                    "HEIGHT_FIELD", tr("Height column (default: 'height', a recognised name, or Z)"), "INPUT"
                )
            ),
            parameters.feature_output("OUTPUT", tr("Filtered points"), "point"),
            parameters.feature_output("REJECTED", tr("Rejected points"), "point", optional=True),
            *parameters.figures(COUNT=tr("Points kept")),
        )

    def filter(self, run: Run, product: str) -> dict[str, Any]:
        from ...workflows.laser.filtering import filter_points

        settings = filter_settings(run)
        dem = run.optional_raster("DEM")
        points = run.points("INPUT", run.text("HEIGHT_FIELD"))
        kept, rejected = filter_points(points, product, settings, dem, run.job.part(0.3, 0.6))
        run.outputs.features("OUTPUT", kept, Style("elevation", "height"))
        run.outputs.features("REJECTED", rejected, Style("classes", "rejected_by"))
        return {"COUNT": len(kept)}
