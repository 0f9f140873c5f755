from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class FlattenWater(Algorithm):
    def displayName(self) -> str:
        return tr("Flatten water")

    def help(self) -> str:
        return tr(
            "Replaces the noise and voids that stereo and radar leave on water. Lakes become level at their shore's "
            "height; rivers and ditches fall steadily to their outlet, through branches, bridges and reservoirs. "
            "Islands and bars, drawn as holes in the polygons, and all land keep their heights. So does a dam or "
            "weir inside an outline, and the water on each side of it gets its own level.\n\n"
            "Lakes and rivers are told apart by their shape and their shores, unless a field says which is which. "
            "Outlines of several dates may be combined, from a second layer or by a date field.\n\n"
            "Example: with a reservoir and its river as polygons, the reservoir gets one height and the river runs "
            "into it without a step."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        dates = [tr("Water at any date"), tr("Water at most dates"), tr("Water at every date")]
        self.add(
            parameters.raster("INPUT", tr("DEM")),
            parameters.features("WATER", tr("Water outlines"), "polygon"),
            parameters.field("KIND_FIELD", tr("Field that marks lakes and rivers (default: automatic)"), "WATER"),
            parameters.field("LEVEL_FIELD", tr("Field with known levels, in the DEM's unit and datum"), "WATER"),
            *parameters.advanced(
                parameters.field("DATE_FIELD", tr("Field with each outline's date"), "WATER"),
                parameters.features("MORE_WATER", tr("Outlines of another date"), "polygon", optional=True),
                parameters.choice("COMBINE", tr("How to combine the dates"), dates),
            ),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", tr("DEM with flattened water")),
            *parameters.records(report_by_default=False),
            *parameters.figures(LAKE_COUNT=tr("Lakes"), RIVER_COUNT=tr("Rivers")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.bareearth.water import ALL, ANY, MOST, WaterSettings, flatten_water

        dem = run.raster("INPUT")
        layers = [shapes for shapes in map(run.shapes, ("WATER", "MORE_WATER")) if shapes is not None]
        fields = map(run.text, ("DATE_FIELD", "KIND_FIELD", "LEVEL_FIELD"))
        settings = WaterSettings(run.choice("COMBINE", (ANY, MOST, ALL)), *fields)
        output = run.outputs.raster("OUTPUT", styles.ELEVATION)
        return flatten_water(dem, layers, settings, output, run.records(), run.job).figures
