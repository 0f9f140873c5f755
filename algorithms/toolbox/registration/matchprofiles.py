from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from . import _profiles, _shared

if TYPE_CHECKING:
    from ..run import Run


class MatchProfiles(Algorithm):
    def displayName(self) -> str:
        return tr("Match profiles")

    def help(self) -> str:
        return tr(
            "Slides laser profiles over a DEM to find the shift at which they fit best, for all tracks together and "
            "for each by itself. Use it with a few dense tracks, such as ground photons, or to see how well the "
            "terrain fixes the shift and whether the tracks agree.\n\n"
            "The standard deviation and the difference about the median ignore a vertical offset. The plain mean "
            "absolute difference does not, so use it only when that offset is small. Doubtful matches are flagged.\n\n"
            "Example: three ATL03 tracks over a stereo DSM, searched ±50 m in steps of 0.5 m, give a correction such "
            "as 13.5 m east, 12 m south and 22 m up."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            *_profiles.inputs(),
            *_profiles.search_parameters(),
            _shared.keep_grid(),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", tr("Co-registered DEM"), optional=True, by_default=True),
            parameters.feature_output("TRACKS", tr("Shift of each track"), "line", optional=True, by_default=True),
            parameters.raster_output("SURFACE", tr("Error surface"), optional=True),
            *parameters.records(),
            *_shared.shift_outputs(),
            *parameters.figures(
                SIGMA_MATCH=tr("Roughness of the error surface, σ_match (m)"),
                UNCERTAINTY_X=tr("Matching uncertainty east (m)"),
                UNCERTAINTY_Y=tr("Matching uncertainty north (m)"),
            ),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.profiles.matching import match_profiles
        from ...workflows.profiles.report import record_matching
        from ...workflows.registration import write_shifted

        settings = _profiles.search_settings(run)
        dem = run.raster("INPUT")
        reference = _profiles.reference(run)
        output = run.outputs.optional_raster("OUTPUT", styles.ELEVATION)
        surface = run.outputs.optional_raster("SURFACE", styles.SEQUENTIAL)
        records = run.records()
        matching = match_profiles(dem, reference, settings, run.text("TRACK_FIELD"), run.job.part(0, 0.5))
        if surface:
            matching.write_surface(surface, run.job)
        if output:
            job = run.job.part(0.6, 0.9)
            write_shifted(matching.control.dem_to_correct, matching.joint.shift, output, job, run.flag("KEEP_GRID"))
        run.outputs.features("TRACKS", matching.lines(), styles.Style("classes", "track"), "LineString")
        return record_matching(matching, reference, records, run.job).figures
