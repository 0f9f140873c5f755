from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters
from ..base import Algorithm
from ..styles import Style

if TYPE_CHECKING:
    from ..run import Run


class GroundPhotons(Algorithm):
    def displayName(self) -> str:
        return tr("Find ground photons")

    def help(self) -> str:
        return tr(
            "Picks the photons that came from the ground out of ICESat-2 ATL03 granules or tables, leaving out noise, "
            "canopy, cloud and water. On snow and ice it takes the top of the surface. "
            "Use it for profiles that are denser than ATL08's, such as for profile matching.\n\n"
            "With the matching ATL08 granules, their photon classes are used. Without them the ground is found from "
            "the photons' density, on weak beams by day too. A whole granule holds millions of ground photons: give "
            "an extent, or a spacing to average them as they are read.\n\n"
            "Example: give three ATL03 granules and the extent of a stereo DSM, then run Match profiles on the result."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.files("FILES", tr("ATL03 granules, photon tables, folders or zips")),
            parameters.files("ATL08", tr("Matching ATL08 granules"), optional=True),
            parameters.extent("EXTENT", tr("Extent")),
            parameters.number("SPACING", tr("Thin to this spacing (m)"), None, 0.01, 1e6),
            *parameters.advanced(
                parameters.flag("STRONG_ONLY", tr("Use only strong beams")),
                parameters.flag("DROP_WATER", tr("Leave out water"), True),
                parameters.features("EXCLUDE", tr("Other water or ground to leave out"), "polygon", optional=True),
                parameters.features("STABLE", tr("Ground to keep (default: all)"), "polygon", optional=True),
                parameters.flag("LOW_VEGETATION", tr("Take the lower edge of dense low vegetation"), True),
            ),
            parameters.feature_output("OUTPUT", tr("Ground photons"), "point"),
            *parameters.figures(COUNT=tr("Points")),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.control.mask import StablePolygons
        from ...workflows.laser.photons import PhotonOptions, read_ground_photons

        options = PhotonOptions(
            strong_only=run.flag("STRONG_ONLY"),
            drop_water=run.flag("DROP_WATER"),
            low_vegetation=run.flag("LOW_VEGETATION"),
            spacing=run.optional_number("SPACING"),
            polygons=StablePolygons(run.shapes("STABLE"), run.shapes("EXCLUDE")),
        )
        job = run.job.part(0, 0.6)
        points = read_ground_photons(run.files("FILES"), run.files("ATL08"), run.extent("EXTENT"), options, job)
        run.outputs.features("OUTPUT", points, Style("elevation", "height"))
        return {"COUNT": len(points)}
