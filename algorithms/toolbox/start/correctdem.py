from __future__ import annotations

from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputString

from ...core.errors import AltiDemError
from ...core.meaning import Content
from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from ..download._shared import download_flag, testing_notice
from ..reference import read_reference, reference_parameters
from ..registration import _shared

if TYPE_CHECKING:
    from ..run import Run


class CorrectDem(Algorithm):
    def displayName(self) -> str:
        # QGIS sorts a group by these names, so in every language this one must come before that of aligndem.
        return tr("Correct DEM")

    def help(self) -> str:
        text = tr(
            "Start here. Finds what is wrong with a DEM and corrects it in one run. It fits these errors together: a "
            "shift, a rotation and scale, a horizontal shift that varies, a tilt and a dome, a height-dependent bias, "
            "undulations, stripes, smooth errors, and noise or blur. Each is corrected only as far as the reference "
            "shows it. The report says what was found, how large it was, and what is left. The uncertainty map gives "
            "the standard error of each corrected height.\n\n"
            "Give one reference: ICESat-2 or GEDI files, a point layer, a reference DEM, or let it download ICESat-2 "
            "heights. Trees, buildings and clouds are kept out of the fit; exclude glaciers and other ground that has "
            "changed. If you know the DEM's vertical datum, choose it: SRTM is EGM96 and Copernicus DEM is EGM2008. "
            "Otherwise the corrected DEM takes on the datum of the reference.\n\n"
            "For a mosaic, give the outlines of its scenes as zones. To remove trees and buildings too, choose the "
            "target 'Bare earth'. The DEM is resampled once if its horizontal shift varies, and otherwise not at "
            "all. To keep its fine detail as it is, turn off 'Correct noise and blur'.\n\n"
            "Example: a stereo DSM and ten ICESat-2 tracks give the steps 'shift, tilt and dome, undulation', and the "
            "RMSE at check points falls from 4.6 m to 0.5 m."
        )
        return f"{text}\n\n{testing_notice()}"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.raster("INPUT", tr("DEM")),
            download_flag(),
            *reference_parameters(files=True),
            parameters.choice("TARGET", tr("Target"), [tr("Keep the surface"), tr("Bare earth")]),
            parameters.features("ZONES", tr("Zones (scenes with their own shifts)"), "polygon", optional=True),
            *parameters.advanced(
                parameters.raster("CANOPY", tr("Canopy height raster"), True, Content.LENGTHS),
                parameters.raster("LANDCOVER", tr("Land cover classes (for bare earth)"), True, Content.VALUES),
                parameters.features("KEEP", tr("Ground to keep, such as levees"), "line", "polygon", optional=True),
                _shared.search_range(25),
                parameters.flag("RESOLUTION", tr("Correct noise and blur"), True),
                *parameters.title_block(),
            ),
            _shared.keep_grid(),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", tr("Corrected DEM")),
            parameters.raster_output("CORRECTION", tr("Correction added (m)"), optional=True),
            parameters.raster_output("SIGMA", tr("Standard error of the correction (m)"), optional=True),
            parameters.raster_output("UNCERTAINTY", tr("Uncertainty of the corrected heights (m)"), optional=True),
            parameters.feature_output("RESIDUALS", tr("Residuals"), "point", optional=True),
            *parameters.records(),
            QgsProcessingOutputString("STEPS", tr("Steps that were applied")),
            *_shared.shift_outputs(),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...core.correction import steps
        from ...workflows.bareearth.terrain_model import Cover
        from ...workflows.correction.whole_job import DemSettings, correct_dem
        from ...workflows.correction.writing import RasterOutputs
        from ..network import download_session

        dem = run.raster("INPUT")
        reference = read_reference(run)
        if not (reference.given or run.flag("DOWNLOAD")):
            raise AltiDemError(
                tr(
                    'No reference is given. Choose "Laser files" (FILES), "Reference points" (POINTS) or a '
                    '"Reference DEM" (REFERENCE), or switch on "Download" (DOWNLOAD).'
                )
            )
        settings = DemSettings(
            allowed=steps.automatic(run.flag("RESOLUTION")),
            zones=run.shapes("ZONES"),
            search=run.integer("SEARCH_RANGE"),
            keep_grid=run.flag("KEEP_GRID"),
            bare_earth=run.choice("TARGET", (False, True)),
            cover=Cover(
                canopy=run.optional_raster("CANOPY"),
                landcover=run.optional_raster("LANDCOVER"),
                keep=run.shapes("KEEP"),
            ),
        )
        outputs = RasterOutputs(
            run.outputs.raster("OUTPUT", styles.ELEVATION),
            run.outputs.optional_raster("CORRECTION", styles.DIFFERENCE),
            run.outputs.optional_raster("SIGMA", styles.SEQUENTIAL),
            run.outputs.optional_raster("UNCERTAINTY", styles.SEQUENTIAL),
        )
        with download_session(run) if run.flag("DOWNLOAD") else nullcontext() as session:
            outcome = correct_dem(dem, reference, settings, outputs, run.records(), run.job.part(0, 0.95), session)
        _shared.write_residuals(run, outcome.residuals)
        return outcome.correction.figures
