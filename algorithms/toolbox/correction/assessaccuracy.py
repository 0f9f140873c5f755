from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputBoolean

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from ..reference import read_reference, reference_parameters

if TYPE_CHECKING:
    from ..run import Run


class AssessAccuracy(Algorithm):
    def displayName(self) -> str:
        return tr("Assess accuracy")

    def help(self) -> str:
        return tr(
            "Measures a DEM against check points or a better DEM: mean error, RMSE, standard deviation, NMAD and "
            "LE90, overall and by slope, canopy height, track and your own zones. Use it last, with points that the "
            "correction did not use. It warns if AltiDEM has fitted the DEM to the same points.\n\n"
            "Wang et al. (2025) limit the RMSE on flat ground, hills, mountains and high mountains. Their level 3 "
            "allows 1.4, 1.4, 2.3 and 4.0 m, and their level 4 allows 0.9, 1.4, 1.9 and 2.5 m. Your own limits "
            "replace these. For ASPRS Edition 2, give the accuracy class as the limit: the non-vegetated accuracy is "
            "then tested, and the vegetated accuracy is reported.\n\n"
            "The first page of the report is an accuracy certificate with your project, author and date. Give the "
            "report a name that ends in .pdf to get a PDF.\n\n"
            "Example: a corrected DEM, GNSS check points and the limit 0.5 give a report that says whether every "
            "terrain class is within 0.5 m."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        standards = [tr("Wang et al. (2025), level 3: 5 m grid"), tr("Wang et al. (2025), level 4: 2 m grid")]
        standards += [tr("ASPRS Edition 2 (2023)"), tr("None")]
        self.add(
            parameters.raster("INPUT", tr("DEM")),
            *reference_parameters(keep_trees=True),
            parameters.features("ZONES", tr("Zones to report on"), "polygon", optional=True),
            parameters.field("ZONE_FIELD", tr("Zone name field"), "ZONES"),
            parameters.choice("STANDARD", tr("Accuracy standard"), standards),
            parameters.text("LIMITS", tr("RMSE limits (m): one, one for each terrain class, or the ASPRS class")),
            *parameters.title_block(),
            *parameters.advanced(
                parameters.features("VEGETATED", tr("ASPRS: vegetated areas"), "polygon", optional=True),
                parameters.number("SURVEY_ERROR", tr("ASPRS: RMSE of the check points (m)"), 0.0, 0),
                parameters.flag("RELATIVE", tr("Judge the RMSE without the DEM's mean error")),
                parameters.text("TERRAIN_CLASSES", tr("Slope limits of the terrain classes (degrees)"), "2, 6, 25"),
                parameters.text("SLOPE_CLASSES", tr("Slope limits of the reported classes (degrees)"), "15, 30, 45"),
                parameters.text("CANOPY_CLASSES", tr("Canopy height limits of the reported classes (m)"), "5, 10, 15"),
            ),
            parameters.feature_output("RESIDUALS", tr("Residuals"), "point", optional=True),
            *parameters.records(),
            *parameters.figures(
                ME=tr("Mean error (m)"),
                RMSE="RMSE (m)",
                STD=tr("Standard deviation (m)"),
                NMAD="NMAD (m)",
                LE90="LE90 (m)",
                COUNT=tr("Number of points"),
            ),
            QgsProcessingOutputBoolean("PASSED", tr("Meets the limits")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.accuracy.assess import Areas, assess
        from ...workflows.accuracy.criteria import ASPRS, NO_STANDARD, Criteria

        levels: list[int | str] = [3, 4, ASPRS, NO_STANDARD]
        criteria = Criteria(
            level=run.choice("STANDARD", levels),
            limits=run.numbers("LIMITS"),
            relative=run.flag("RELATIVE"),
            survey_error=run.number("SURVEY_ERROR"),
            terrain_classes=run.numbers("TERRAIN_CLASSES") or Criteria.terrain_classes,
            slope_classes=run.numbers("SLOPE_CLASSES") or Criteria.slope_classes,
            canopy_classes=run.numbers("CANOPY_CLASSES") or Criteria.canopy_classes,
        )
        areas = Areas(run.shapes("ZONES"), run.text("ZONE_FIELD"), run.shapes("VEGETATED"))
        result, residuals = assess(run.raster("INPUT"), read_reference(run), areas, criteria, run.records(), run.job)
        run.outputs.features("RESIDUALS", residuals, styles.Style("diverging", "dh"))
        return result.figures
