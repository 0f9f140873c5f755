from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class ConvertHeights(Algorithm):
    def displayName(self) -> str:
        return tr("Convert vertical datum")

    def help(self) -> str:
        return tr(
            "Converts a DEM between heights above the ellipsoid and heights above a geoid. Use it before comparing "
            "DEMs in other software, or to deliver a laser-controlled DEM in a national datum. The output keeps the "
            "grid, is in metres, and declares its new datum.\n\n"
            "EGM96 and EGM2008 are built in. For a national geoid, choose its grid file, unless PROJ has it installed. "
            "Without a grid the conversion is refused, never skipped.\n\n"
            "Example: SRTM is in EGM96. In Idaho, where that geoid lies 16 m below the ellipsoid, a height of 1,500 m "
            "becomes 1,484 m when converted from EGM96 to the ellipsoid."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.raster("INPUT", tr("DEM")),
            parameters.datum("FROM_DATUM", tr("Source vertical datum")),
            parameters.datum("TO_DATUM", tr("Target vertical datum")),
            parameters.geoid(),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", tr("Converted DEM")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.heights import convert_heights

        dem = run.raster("INPUT")
        source = run.datum("FROM_DATUM")
        target = run.datum("TO_DATUM")
        convert_heights(dem, source, target, run.outputs.raster("OUTPUT", styles.ELEVATION), run.job)
        return {}
