from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.meaning import Content
from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from ..reference import read_reference, reference_parameters

if TYPE_CHECKING:
    from ..run import Run


class DsmToDtm(Algorithm):
    def displayName(self) -> str:
        return tr("DSM to DTM")

    def help(self) -> str:
        return tr(
            "Removes trees and buildings from a surface model (DSM) with cells of 0.5 to 90 m, and leaves open ground "
            "as it is.\n\n"
            "With laser ground points, such as ICESat-2 ATL08, it learns the height of what stands on the ground from "
            "the DSM's own shape and from every layer that you give. Each layer is used only as far as it helps in "
            "cross-validation, so a canopy map may be biased or blurred. Keep the points under trees, and co-register "
            "the DSM first.\n\n"
            "Without points, a ground filter finds buildings and small woods on cells of up to 12 m. Closed forest is "
            "then lowered by the canopy raster, by the mean tree height, or by the height measured at its edge.\n\n"
            "Levees, dams, embankments and terraces are kept. To be sure of one, draw a line along its crest or a "
            "polygon around it, and give that as ground to keep.\n\n"
            "Example: a Copernicus tile, ATL08 points and a canopy height map give a terrain model (DTM), the heights "
            "above ground, and the standard error of each cell."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.raster("INPUT", "DSM"),
            parameters.features("BUILDINGS", tr("Building footprints"), "polygon", optional=True),
            parameters.features("FOREST", tr("Forest outlines"), "polygon", optional=True),
            parameters.raster("CANOPY", tr("Canopy height raster"), optional=True, holds=Content.LENGTHS),
            parameters.number("TREE_HEIGHT", tr("Mean tree height (m)"), None, 0, 120),
            parameters.features("KEEP", tr("Ground to keep, such as levees"), "line", "polygon", optional=True),
            *reference_parameters(keep_trees=True),
            parameters.raster("LANDCOVER", tr("Land cover classes (used with points)"), True, Content.VALUES),
            parameters.rasters(
                "COVARIATES", tr("Imagery and other covariates (used with points)"), True, Content.IMAGE
            ),
            parameters.choice(
                "FILTER",
                tr("Find objects with the ground filter"),
                [tr("Unless both buildings and forest are marked"), tr("Always"), tr("Never")],
            ),
            *parameters.advanced(
                parameters.number("RADIUS", tr("Maximum radius of objects (m)"), 50.0, 1, 200),
                parameters.number("MIN_HEIGHT", tr("Minimum object height (m)"), 1.0, 0.5, 100),
                parameters.number("OFFSET", tr("DSM minus reference on open ground (m; default: estimated)"), None),
            ),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", "DTM"),
            parameters.raster_output("HEIGHTS", tr("Heights above ground"), optional=True),
            parameters.raster_output("SIGMA", tr("Standard error of the DTM"), optional=True),
            *parameters.records(report_by_default=False),
            *parameters.figures(
                LOWERED_COUNT=tr("Cells lowered"),
                RMSE_BEFORE=tr("RMSE of the DSM at the points (m)"),
                RMSE_AFTER=tr("RMSE of the DTM in cross-validation (m)"),
            ),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.bareearth.terrain_model import Cover, TerrainOutputs, TerrainSettings, dsm_to_dtm

        dsm = run.raster("INPUT")
        cover = Cover(
            run.shapes("BUILDINGS"),
            run.shapes("FOREST"),
            run.optional_raster("CANOPY"),
            run.optional_number("TREE_HEIGHT"),
            run.optional_raster("LANDCOVER"),
            run.rasters("COVARIATES"),
            run.shapes("KEEP"),
        )
        reference = read_reference(run) if run.has_reference() else None
        settings = TerrainSettings(
            run.choice("FILTER", (None, True, False)),
            run.number("RADIUS"),
            run.number("MIN_HEIGHT"),
            run.optional_number("OFFSET"),
        )
        outputs = TerrainOutputs(
            run.outputs.raster("OUTPUT", styles.ELEVATION),
            run.outputs.optional_raster("HEIGHTS", styles.SEQUENTIAL),
            run.outputs.optional_raster("SIGMA", styles.SEQUENTIAL),
        )
        return dsm_to_dtm(dsm, reference, cover, settings, outputs, run.records(), run.job).figures
