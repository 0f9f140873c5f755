from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.errors import AltiDemError
from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class CrossSections(Algorithm):
    def displayName(self) -> str:
        return tr("Cross-sections")

    def help(self) -> str:
        return tr(
            "Gives the heights of one or more DEMs along lines, as a table and as drawings. With an interval, each "
            "line is a centre line, and the sections cross it at those stations. Offsets are negative to the left.\n\n"
            "With two or more DEMs, each section has a cut area, where the first DEM lies above the second, and a fill "
            "area, where it lies below. So put the survey first and the design second. The DEMs are not co-registered. "
            "All lengths and heights are in metres.\n\n"
            "Example: a survey, a road design, its centre line, an interval of 20 m and a width of 40 m give a drawing "
            "at every station, and the volumes of cut and fill."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.rasters("LAYERS", tr("DEMs")),
            parameters.features("LINES", tr("Section lines or centre lines"), "line"),
            parameters.field("NAME_FIELD", tr("Line name field"), "LINES"),
            parameters.number(
                "INTERVAL", tr("Interval of the stations (m; default: one section along each line)"), None, 0
            ),
            parameters.omissible(parameters.number("WIDTH", tr("Whole width of each cross-section (m)"), 50.0, 0.01)),
            *parameters.advanced(
                parameters.number(
                    "SPACING", tr("Spacing of the points (m; default: the finest cell size)"), None, 0.001
                )
            ),
            parameters.feature_output("OUTPUT", tr("Section points"), "point"),
            parameters.feature_output(
                "AREAS", tr("Sections with cut and fill"), "line", optional=True, by_default=True
            ),
            *parameters.records(),
            *parameters.figures(COUNT=tr("Sections"), CUT=tr("Cut (m³)"), FILL=tr("Fill (m³)")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.earthworks.sections import SectionSettings, cross_sections

        dems = run.rasters("LAYERS")
        if not dems:
            raise AltiDemError(tr("Choose at least one DEM under LAYERS."))
        settings = SectionSettings(
            run.optional_number("INTERVAL"), run.number("WIDTH"), run.optional_number("SPACING"), run.text("NAME_FIELD")
        )
        result, points, areas = cross_sections(
            dems, run.required_shapes("LINES"), settings, run.records(), run.job.part(0, 0.9)
        )
        style = styles.Style("diverging", "dz") if len(dems) > 1 else styles.Style("sequential", "z_1")
        run.outputs.features("OUTPUT", points, style)
        run.outputs.features("AREAS", areas, styles.Style("sequential", "cut_m2", unit="m²"), "LineString")
        return result.figures
