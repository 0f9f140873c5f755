from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterFileDestination

from ...core.text import tr
from .. import parameters
from ..base import Algorithm
from . import _images

if TYPE_CHECKING:
    from ..run import Run


class OrientPhotos(Algorithm):
    def displayName(self) -> str:
        return tr("Orient drone photographs")

    def help(self) -> str:
        return tr(
            "Finds the position and the rotation of each geotagged photograph of a flight, and writes them as a camera "
            "file for 'DSM from stereo images'. It needs the Python package pycolmap.\n\n"
            "The photographs' GNSS positions place the block on the map, to a few metres. Ground control places it "
            "exactly: give OpenDroneMap's gcp_list.txt, or a table of points with their pixel positions. If all "
            "photographs look straight down, the focal length is taken from their EXIF tags.\n\n"
            "Example: choose the folder of a flight with 80 % overlap and its gcp_list.txt. Then give the same folder "
            "and the camera file to 'DSM from stereo images'."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.files("IMAGES", tr("Photographs"), optional=True),
            _images.product(),
            parameters.file("CONTROL", tr("Ground control table"), optional=True),
            *parameters.advanced(
                parameters.crs("CONTROL_CRS", tr("CRS of the control (default: as its file says, or WGS 84 degrees)")),
                parameters.height_unit("CONTROL_UNIT", tr("Height unit of the control")),
            ),
            QgsProcessingParameterFileDestination("OUTPUT", tr("Camera file"), "JSON files (*.json)"),
            *parameters.records(),
            *parameters.figures(
                COUNT=tr("Photographs oriented"),
                RMSE_IMAGE=tr("Image residual (pixels)"),
                RMSE_GNSS=tr("RMS distance from the GNSS positions (m)"),
                RMSE_PLAN=tr("Horizontal RMSE at check points (m)"),
                RMSE_HEIGHT=tr("Height RMSE at check points (m)"),
            ),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...io.stereo.observations import ControlOptions
        from ...workflows.stereo.photos import orient_photos

        paths = _images.expanded(run, run.files("IMAGES"))
        run.outputs.protect(paths)
        options = ControlOptions(run.crs("CONTROL_CRS"), unit=run.height_unit("CONTROL_UNIT"))
        control = run.file("CONTROL")
        output = run.outputs.file_like("OUTPUT", "cameras.json")
        return orient_photos(paths, control, options, output, run.records(), run.job).figures
