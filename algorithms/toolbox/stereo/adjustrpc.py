from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from ...core.errors import AltiDemError
from ...core.meaning import Content
from ...core.text import tr
from .. import parameters
from ..base import Algorithm
from . import _images

if TYPE_CHECKING:
    from ..run import Run

_MODEL_FILES = (".txt", ".rpb", ".rpc", ".geom", ".xml")


def _is_model(item: object) -> bool:
    """Whether an entry of IMAGES is an RPC file. GDAL opens a DIMAP product's DIM file as the image itself."""
    named = isinstance(item, str) and item.lower().endswith(_MODEL_FILES)
    return named and not os.path.basename(str(item)).upper().startswith("DIM_")


class AdjustRpc(Algorithm):
    def displayName(self) -> str:
        return tr("Adjust RPCs")

    def help(self) -> str:
        return tr(
            "Corrects the RPCs of two or more overlapping satellite images by a shift and a drift of each. Use it "
            "to bring in ground control before making a DSM or an orthoimage. Without control the images come to "
            "agree with each other, but keep their common error.\n\n"
            "Tie points are found automatically unless you give a table of id, row1, col1, row2, col2, …, counted from "
            "0 at the centre of the first pixel. Control is a table of id, latitude, longitude and height; its points "
            "are measured in the tie table under the same ids, or in row and column fields of its own.\n\n"
            "The output folder gets an _RPC.TXT file for each image, and a VRT: the image under its new model.\n\n"
            "Example: with 7 control points, a ZY-3 pair that was 74 m off comes within about 5 m."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.rasters("IMAGES", tr("Images"), optional=True, holds=Content.IMAGE),
            _images.product(),
            parameters.file("TIES", tr("Tie point table (default: found automatically)"), optional=True),
            parameters.file("CONTROL", tr("Ground control table"), optional=True),
            parameters.file("CHECK", tr("Check point table"), optional=True),
            *parameters.advanced(
                parameters.files(
                    "CAMERAS", tr("RPC files, one for each image (default: those of the images)"), optional=True
                ),
                parameters.crs("CONTROL_CRS", tr("CRS of control and check points (default: WGS 84 degrees)")),
                parameters.datum(
                    "CONTROL_DATUM", tr("Vertical datum of control and check points (default: ellipsoid)")
                ),
                parameters.height_unit("CONTROL_UNIT", tr("Height unit of control and check points")),
                parameters.geoid(),
            ),
            parameters.folder_output("OUTPUT", tr("Folder of adjusted models")),
            *parameters.records(),
            *parameters.figures(
                RMSE_BEFORE=tr("Image residual before (pixels)"),
                RMSE_AFTER=tr("Image residual after (pixels)"),
                RMSE_PLAN=tr("Horizontal RMSE at check points (m)"),
                RMSE_HEIGHT=tr("Height RMSE at check points (m)"),
                COUNT=tr("Points used"),
            ),
        )

    def checkParameterValues(self, values: dict[str, Any], context: Any) -> tuple[bool, str]:
        """With a tie table no pixel is read, so scripts may give RPC files in place of the images."""
        if not self._models(values):
            return super().checkParameterValues(_images.deliveries_apart(values), context)
        for definition in self.parameterDefinitions():
            if definition.name() != "IMAGES" and not definition.checkValueIsAcceptable(
                values.get(definition.name()), context
            ):
                return False, tr("The value of {name} is missing or not valid.", name=definition.name())
        return True, ""

    @staticmethod
    def _models(values: dict[str, Any]) -> list[str]:
        images = values.get("IMAGES")
        return list(images) if isinstance(images, list) and all(map(_is_model, images)) else []

    def execute(self, run: Run) -> dict[str, Any]:
        from ...io.stereo.observations import ControlOptions
        from ...io.stereo.views import open_views
        from ...io.system.files import same_file
        from ...workflows.stereo.adjust import Tables, adjust_rpcs

        views = open_views(self._models(run.parameters) or _images.read_images(run), run.files("CAMERAS"))
        if not views[0].is_rpc:
            raise AltiDemError(tr("Only RPCs are adjusted here. Give frame cameras straight to the stereo DSM."))
        run.outputs.protect(path for view in views for path in view.files)
        ties, control, check = (run.file(name) for name in ("TIES", "CONTROL", "CHECK"))
        options = ControlOptions(run.crs("CONTROL_CRS"), run.datum("CONTROL_DATUM"), run.height_unit("CONTROL_UNIT"))
        tables = Tables(ties, control, check, options)
        folder = run.outputs.folder("OUTPUT")
        if any(same_file(os.path.dirname(view.files[0]) or ".", run.outputs.written["OUTPUT"]) for view in views):
            raise AltiDemError(
                tr("OUTPUT is the images' own folder, where new models would pass for the vendor's. Choose another.")
            )
        return adjust_rpcs(views, tables, folder, run.records(), run.job).figures
