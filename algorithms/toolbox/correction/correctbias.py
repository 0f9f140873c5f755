from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputString

from ...core.meaning import Content
from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from ..reference import read_reference, reference_parameters

if TYPE_CHECKING:
    from ..run import Run


class CorrectBias(Algorithm):
    def displayName(self) -> str:
        return tr("Correct height bias")

    def help(self) -> str:
        return tr(
            "Removes a DEM's vertical bias, measured at laser points or against a reference DEM. Use it after "
            "co-registration, when a tilt, a warp or a bias that follows the terrain remains.\n\n"
            "Constant adds one offset. Plane and quadratic follow position. Terrain adds elevation, slope, aspect, "
            "curvature and your own rasters, such as canopy cover. Kriging interpolates what the terrain model "
            "leaves. Elevation follows height alone. Undulation finds the direction and length of waves, such as a "
            "satellite's jitter leaves. Automatic fits all of these together, and applies each as far as the points "
            "show it. A plane needs 5 points and a quadratic 10. Trees and buildings are kept out of the "
            "fit.\n\n"
            "Zones get a correction each, blended at their borders. For a narrow strip such as a coast, give the wide "
            "DEM and the strip as the area to cut out: the fit then has control on all sides.\n\n"
            "Example: a stereo DSM lies 22 m low and sags 3 m in the middle. With eight ICESat-2 tracks, automatic "
            "finds a quadratic, and the report shows the RMSE at check points falling from 23 m to 1 m."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        models = [tr("Automatic"), tr("Constant"), tr("Plane"), tr("Quadratic"), tr("Terrain"), tr("Kriging")]
        models += [tr("Elevation"), tr("Undulation")]
        self.add(
            parameters.raster("INPUT", tr("DEM")),
            *reference_parameters(),
            parameters.choice("MODEL", tr("Model"), models),
            parameters.rasters(
                "COVARIATES",
                tr("Covariates (other rasters that may explain the bias)"),
                optional=True,
                holds=Content.VALUES,
            ),
            parameters.features("ZONES", tr("Zones to correct separately"), "polygon", optional=True),
            parameters.features("CLIP", tr("Area to clip the output to"), "polygon", optional=True),
            *parameters.advanced(
                parameters.choice("STATISTIC", tr("Constant offset"), [tr("Mean"), tr("Median")]),
                parameters.flag("REJECT_BLUNDERS", tr("Reject outliers"), True),
                parameters.field("TRACK_FIELD", tr("Track field (default: 'track')"), "POINTS"),
                parameters.field("ZONE_FIELD", tr("Field that groups polygons into zones"), "ZONES"),
                parameters.number("FEATHER", tr("Width of the blend between zones (m; default: 20 cells)"), None, 0),
            ),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", tr("Corrected DEM")),
            parameters.raster_output("CORRECTION", tr("Correction added (m)"), optional=True),
            *parameters.records(),
            *parameters.figures(
                RMSE_BEFORE=tr("RMSE before (m)"),
                RMSE_AFTER=tr("RMSE after (m)"),
                NMAD_BEFORE=tr("NMAD before (m)"),
                NMAD_AFTER=tr("NMAD after (m)"),
                COUNT=tr("Points"),
            ),
            QgsProcessingOutputString("CHOSEN_MODEL", tr("Model used")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.correction.bias import correct_bias
        from ...workflows.correction.bias_models import MODELS, BiasSettings

        dem = run.raster("INPUT")
        track_field = run.text("TRACK_FIELD")
        settings = BiasSettings(
            run.choice("MODEL", tuple(MODELS)),
            run.choice("STATISTIC", (False, True)),
            run.flag("REJECT_BLUNDERS"),
            track_field or "track",
            tuple(run.rasters("COVARIATES")),
            run.shapes("ZONES"),
            run.text("ZONE_FIELD"),
            run.optional_number("FEATHER"),
        )
        result = correct_bias(
            dem,
            read_reference(run, [track_field]),
            settings,
            run.outputs.raster("OUTPUT", styles.ELEVATION),
            run.job,
            correction_output=run.outputs.optional_raster("CORRECTION", styles.DIFFERENCE),
            clip=run.shapes("CLIP"),
            records=run.records(),
        )
        return result.figures
