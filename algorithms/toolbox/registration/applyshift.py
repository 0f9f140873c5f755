from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.meaning import Content
from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from . import _shared

if TYPE_CHECKING:
    from ..run import Run


class ApplyShift(Algorithm):
    def displayName(self) -> str:
        return tr("Apply a shift")

    def help(self) -> str:
        return tr(
            "Applies the correction in the result file of 'Correct DEM' (correctdem) or of a co-registration to "
            "another raster, in any CRS. Use it for what was made together with the DEM: its other tiles, a finer "
            "version, an orthoimage or a quality layer.\n\n"
            "For anything that is not a DEM, untick 'The values are heights'. The raster is then only moved, and keeps "
            "its bands and values; a colour image always is. An image can only be moved as a whole, so the correction "
            "must have one horizontal shift.\n\n"
            "Example: correct a stereo DSM and save the result file, then apply it to the orthoimage of the same pair."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.raster("INPUT", tr("Raster")),
            parameters.file("SHIFT", tr("Result file of a correction"), file_filter="JSON files (*.json)"),
            parameters.flag("HEIGHTS", tr("The values are heights"), True),
            _shared.keep_grid(),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", tr("Shifted raster")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.correction import Correction
        from ...workflows.correction.replay import apply_shift

        raster = run.raster("INPUT", holds=Content.IMAGE)
        heights = run.flag("HEIGHTS") and run.has_height_band("INPUT", raster)
        if heights:
            raster = run.raster("INPUT")
        elif run.flag("HEIGHTS"):
            run.job.warn(
                tr("{name} has several bands, so it is moved as an image and DZ is not added.", name=raster.name)
            )
        output = run.outputs.raster("OUTPUT", styles.ELEVATION if heights else None)
        apply_shift(raster, Correction.load(run.file("SHIFT")), output, run.job, heights, run.flag("KEEP_GRID"))
        return {}
