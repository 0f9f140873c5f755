from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputBoolean

from ...core.errors import AltiDemError
from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from . import _sources

if TYPE_CHECKING:
    from ..run import Run


class CheckSeams(Algorithm):
    def displayName(self) -> str:
        return tr("Check seams")

    def help(self) -> str:
        return tr(
            "Checks every pair of DEMs that overlap or abut, as they are, and maps where they differ by more than 1.5 "
            "times the tolerance of the less accurate one, or 2 times between adjustment blocks. Use it to accept "
            "tiles or strips before a mosaic.\n\n"
            "The tolerance is the DEM's sigma; without one it is the accuracy standard's for the slope. Differences "
            "are averaged over 5×5 cells, so that noise alone does not fail; set WINDOW to 1 to judge every cell. "
            "Where DEMs only abut, the step beyond the slope on both sides is judged.\n\n"
            "Example: with SIGMAS 1, 2 the limit is 3 m, so strips that differ by 2 m pass and by 4 m fail."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        levels = [tr("Wang et al. (2025), level 3: 5 m grid"), tr("Wang et al. (2025), level 4: 2 m grid")]
        self.add(
            *_sources.declare(),
            parameters.text("BLOCKS", tr("Adjustment block of each DEM (comma-separated; default: one block)")),
            *parameters.advanced(
                parameters.number("TOLERANCE", tr("Tolerance, in sigmas"), 1.0, 0.1, 1000),
                parameters.integer("WINDOW", tr("Window in cells (odd)"), 5, 1, 99),
                parameters.choice("STANDARD", tr("Accuracy standard, for DEMs without a sigma"), levels),
                parameters.text(
                    "TERRAIN_CLASSES", tr("Slope limits of its four terrain classes (degrees)"), "2, 6, 25"
                ),
                parameters.datum("DEM_DATUM", tr("Vertical datum of the DEM")),
                parameters.geoid(),
            ),
            parameters.feature_output("OUTPUT", tr("Places that fail"), "polygon"),
            *parameters.records(),
            QgsProcessingOutputBoolean("PASSED", tr("All seams pass")),
            *parameters.figures(COUNT=tr("Places that fail"), PAIRS=tr("Pairs checked")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.fusion.seams import SeamLimits, check_seams

        slopes = tuple(run.numbers("TERRAIN_CLASSES")) or SeamLimits.slopes
        if len(slopes) != 3 or not 0 < slopes[0] < slopes[1] < slopes[2] < 90:
            raise AltiDemError(tr("TERRAIN_CLASSES must be three rising slopes in degrees, such as 2, 6, 25."))
        rule = SeamLimits(run.number("TOLERANCE"), run.integer("WINDOW") | 1, run.choice("STANDARD", (3, 4)), slopes)
        result, places = check_seams(_sources.read(run, blocks="BLOCKS"), rule, run.records(), run.job)
        run.outputs.features("OUTPUT", places, styles.Style("diverging", "mean"), "MultiPolygon")
        return result.figures
