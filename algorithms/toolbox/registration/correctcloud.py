from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterFileDestination

from ...core.errors import AltiDemError
from ...core.text import tr
from .. import parameters
from ..bareearth import _point_clouds
from ..base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class CorrectCloud(Algorithm):
    def displayName(self) -> str:
        return tr("Correct a point cloud")

    def help(self) -> str:
        return tr(
            "Applies the correction in the result file of 'Correct DEM' (correctdem) or of a co-registration to the "
            "point cloud that the DEM was made from, so that both agree. The cloud may be a LAS, LAZ or XYZ file of "
            "any size. Every attribute, the CRS and the order of the points stay as they are.\n\n"
            "Example: correct a drone DEM with its ground control points and save the result file, then apply it to "
            "the LAZ file of the same flight."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        clouds = "Point clouds (*.las *.laz *.xyz *.txt *.csv);;All files (*.*)"
        formats = "LAS (*.las);;LAZ (*.laz);;XYZ (*.xyz *.txt *.csv)"
        self.add(
            parameters.file("FILE", tr("LAS, LAZ or XYZ file"), file_filter=clouds),
            parameters.file("SHIFT", tr("Result file of a correction"), file_filter="JSON files (*.json)"),
            *parameters.advanced(
                parameters.crs("CRS", tr("CRS of the points (if it is missing or wrong)")),
                parameters.height_unit("HEIGHT_UNIT", tr("Height unit")),
                parameters.text("X_FIELD", tr("X column of a text file (name or number)")),
                parameters.text("Y_FIELD", tr("Y column of a text file (name or number)")),
                parameters.text("HEIGHT_FIELD", tr("Height column (default: a recognised name, or Z)")),
            ),
            QgsProcessingParameterFileDestination("OUTPUT", tr("Corrected point cloud"), formats),
            *parameters.figures(COUNT=tr("Points")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...io.bareearth.clouds import CloudOptions
        from ...workflows.correction import Correction
        from ...workflows.correction.cloud import correct_cloud

        path = run.file("FILE")
        correction = Correction.load(run.file("SHIFT"))
        if not os.path.isfile(path):
            raise AltiDemError(tr("The point cloud {path} does not exist. Check its path.", path=path))
        columns = run.text("X_FIELD"), run.text("Y_FIELD"), run.text("HEIGHT_FIELD")
        options = CloudOptions(run.crs("CRS"), run.height_unit("HEIGHT_UNIT"), columns)
        output = run.outputs.file_like("OUTPUT", path)
        return {"COUNT": correct_cloud(path, correction, output, options, _point_clouds.find_pdal(), run.job)}
